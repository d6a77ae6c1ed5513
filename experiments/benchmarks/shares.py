"""The protocol `mpc`: its size and speed, and the same iteration in MPyC."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import securepf
import securepf.plugin as pf
from securepf.parties.codec import pack, unpack
from securepf.report.cells import size
from securepf.sheets import Benchmark, Sheet
from securepf.workers import spread

from . import _mpyc
from ._measure import HEADINGS, cpu_seconds, duration, faster, peak_memory, seconds

_ITERATIONS = 30
_REPEATS = 3
_SECONDS = {"case118": 3, "case1354pegase": 45, "case2383wp": 120}
_ROUNDS, _MEMORY = 80, 4e9
_ERROR = 1e-6  # p.u. A run that is further from Newton's method is not timed.


class Cost(pf.Record, frozen=True):
    seconds: float
    memory: int
    rounds: int
    online: int  # bytes
    offline: int


def run(full: bool) -> Iterator[Sheet]:
    headings = ("case", "rounds", "dealer sends", "others send", "memory", "time", "target")
    note = (
        "A whole run with its logs, with all parties on one core of a new process. Memory is that "
        f"process's peak. The targets are also {_ROUNDS} rounds and {_MEMORY / 1e9:.0f} GB."
    )
    rows = [_sized(*target) for target in (_SECONDS if full else {"case9": 3}).items()]
    yield Sheet("At size", (*headings, "verdict"), rows, note)

    cases = ("case14", "case30") if full else ("case4gs",)
    note = (
        f"Both take {_ITERATIONS} iterations, and are checked against Newton's method. The trust "
        "differs: MPyC's three parties need no dealer, and are safe while no two collude. It has "
        f"{_mpyc.FRACTION_BITS} fraction bits, no logs, and one party that gives all injections. "
        "Ours is a whole run in one process, with the buses, the dealer and the logs, and MPyC's "
        "three processes are timed once they are connected over loopback."
    )
    yield Sheet("Beside MPyC", HEADINGS, [_in_memory(case, full) for case in cases], note)

    if full:
        note = (
            "In CPU time, with that of all child processes. Each side imports securepf once and "
            "forks its processes from there: up to 16 with TLS and logs for ours, and three with "
            "neither for MPyC."
        )
        yield Sheet("Beside MPyC, over TCP", HEADINGS, list(map(_over_tcp, cases)), note)


def _sized(case: str, target: int) -> list[str]:
    ((_, answer),) = spread(measure, [case.encode()], workers=1)
    cost = unpack(answer, Cost)
    met = cost.seconds <= target and cost.rounds <= _ROUNDS and cost.memory <= _MEMORY
    sizes = map(size, (cost.offline, cost.online, cost.memory))
    verdict = "met" if met else "missed"
    return [case, str(cost.rounds), *sizes, duration(cost.seconds), f"{target} s", verdict]


def measure(case: bytes) -> bytes:
    """A task for a child process."""
    start = time.perf_counter()
    result = _ours(securepf.load_case(case.decode()))
    taken, offline = time.perf_counter() - start, result.offline["dealer"]["bytes"]
    return pack(Cost(taken, peak_memory(), result.rounds, result.bytes - offline, offline))


def _in_memory(case: str, full: bool) -> list[str]:
    grid, repeats = securepf.load_case(case), _REPEATS if full else 1
    theirs = min(_theirs(case).seconds for _ in range(repeats))
    return faster(f"mpc, {case}", seconds(partial(_ours, grid), repeats), theirs, 10)


def _over_tcp(case: str) -> list[str]:
    ours = _least_cpu(partial(_ours, securepf.load_case(case), "tcp"))
    return faster(f"mpc over TCP, {case}", ours, _least_cpu(partial(_theirs, case)), 1)


def _least_cpu(work: Callable[[], object]) -> float:
    return min(cpu_seconds(work) for _ in range(_REPEATS))


def _theirs(case: str) -> _mpyc.Solved:
    solved, exact = _mpyc.solve(case, _ITERATIONS), securepf.solve(case)
    v = exact.vm_pu * np.exp(1j * np.radians(exact.va_deg))
    if not (solved.converged and np.abs(solved.v - v).max() < _ERROR):
        raise securepf.RunError(f"MPyC does not solve {case}")
    return solved


def _ours(grid: pf.Grid, transport: str = "memory") -> securepf.Run:
    result = securepf.run("mpc", grid, settings={"iterations": _ITERATIONS}, transport=transport)
    if not max(result.error_vm_pu, np.radians(result.error_va_deg)) < _ERROR:
        raise securepf.RunError(f"mpc does not solve {grid.name}")
    return result


SHARES = Benchmark(name="mpc", summary="Power flow on secret shares.", run=run)
