"""The protocol `mpc`: its size and speed, and the same iteration in MPyC."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np

import securepf
import securepf.plugin as pf
from securepf.parties.codec import pack, unpack
from securepf.report.cells import size
from securepf.sheets import Benchmark, Sheet
from securepf.workers import spread

from . import _mpyc
from ._measure import HEADINGS, duration, faster, peak_memory, seconds

_ITERATIONS = 30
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
        "In a row with a target, ours is a whole run in one process, with the buses, the dealer "
        "and the logs, and MPyC's three processes are timed once they are connected over loopback. "
        "Over TCP, both times include starting the processes, of which ours has up to 16."
    )
    rows = [row for case in cases for row in _beside_mpyc(case, full)]
    yield Sheet("Beside MPyC", HEADINGS, rows, note)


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


def _beside_mpyc(case: str, full: bool) -> Iterator[list[str]]:
    grid, repeats, connected = securepf.load_case(case), 3 if full else 1, []
    exact = securepf.solve(grid)
    v = exact.vm_pu * np.exp(1j * np.radians(exact.va_deg))

    def theirs() -> None:
        solved = _mpyc.solve(case, _ITERATIONS)
        if not (solved.converged and np.abs(solved.v - v).max() < _ERROR):
            raise securepf.RunError(f"MPyC does not solve {case}")
        connected.append(solved.seconds)

    whole = seconds(theirs, repeats)
    yield faster(f"mpc, {case}", seconds(partial(_ours, grid), repeats), min(connected), 10)
    if full:
        yield faster(f"mpc over TCP, {case}", seconds(partial(_ours, grid, "tcp"), 1), whole)


def _ours(grid: pf.Grid, transport: str = "memory") -> securepf.Run:
    result = securepf.run("mpc", grid, settings={"iterations": _ITERATIONS}, transport=transport)
    if not max(result.error_vm_pu, np.radians(result.error_va_deg)) < _ERROR:
        raise securepf.RunError(f"mpc does not solve {grid.name}")
    return result


SHARES = Benchmark(name="mpc", summary="Power flow on secret shares.", run=run)
