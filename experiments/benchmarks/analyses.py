"""Coalitions, epsilon and a series of runs, each beside its target."""

from collections.abc import Iterator
from functools import partial
from tempfile import TemporaryDirectory

import securepf
from securepf.parties.codec import pack, unpack
from securepf.sheets import Benchmark, Sheet
from securepf.workers import spread

from ._measure import HEADINGS, LIMITS, cpu_seconds, faster, peak_memory, within

_WEEK = 672  # quarter-hours
_NOTE = "In CPU time, of all cores together."


def run(full: bool) -> Iterator[Sheet]:
    yield Sheet("Coalitions", HEADINGS, [_coalitions("case14" if full else "case4gs")], _NOTE)
    yield from _epsilon(full)
    yield _series(full)


def _coalitions(case: str) -> list[str]:
    made = securepf.run("mpc", case, draw=1)
    pairs = cpu_seconds(partial(securepf.coalitions, made, most=2))
    each = cpu_seconds(partial(securepf.leakage, made, "each"))
    return faster(f"up to two parties of mpc on {case}, beside each", pairs, each, 1 / 3)


def _epsilon(full: bool) -> Iterator[Sheet]:
    noisy = {"noise": 1e-3} if full else {"noise": 1e-3, "max_iterations": 2}
    of_admm = partial(securepf.epsilon_bound, "admm", "case14", None, "area:2", settings=noisy)
    estimate = cpu_seconds(partial(of_admm, trials=0))
    made = securepf.run("admm", "case14", draw=1, settings=noisy)
    leakage = cpu_seconds(partial(securepf.leakage, made, "area:2"))
    row = faster("admm with noise on case14, beside leakage", estimate, leakage, 1 / 2)
    yield Sheet("The estimate of epsilon", HEADINGS, [row], _NOTE)

    many, few = (2000, 400) if full else (20, 4)
    one_round = partial(
        securepf.epsilon_bound, "central", "case9", None, "operator", settings={"epsilon": 1}
    )
    rows = [
        within(
            f"{many:,} a side, central on case9", cpu_seconds(partial(one_round, trials=many)), 30
        ),
        within(f"{few} a side, admm on case14", cpu_seconds(partial(of_admm, trials=few)), 120),
    ]
    yield Sheet("Trials", LIMITS, rows, f"{_NOTE} Each includes the estimate.")


def _series(full: bool) -> Sheet:
    runs = _WEEK if full else 10
    rows, times = [], []
    for case, target in [("street", 120), ("street100", 600)][: 1 + full]:
        ((_, answer),) = spread(measure_series, [pack((case, runs))], workers=1)
        time, memory = unpack(answer, tuple[float, int])
        times.append(time)
        rows.append(within(f"{runs} runs on {case}", time, target))
        rows.append(within("its peak of memory", memory / 1e9, 2, "GB"))
    longer, _ = unpack(measure_series(pack(("street", 10 * runs))), tuple[float, int])
    rows.append(within("ten times the runs on street", longer / times[0], 12, "times"))
    note = f"{_NOTE} That is `mpc` on synthetic households, with both traits and the report."
    return Sheet("A series", LIMITS, rows, note)


def measure_series(job: bytes) -> bytes:
    """A task for a child process."""
    case, runs = unpack(job, tuple[str, int])
    with TemporaryDirectory() as folder:
        week = partial(securepf.series, "mpc", case, runs, "bus:21", profiles="households")
        return pack((cpu_seconds(partial(week, out=folder)), peak_memory()))


ANALYSES = Benchmark(name="analyses", summary="Coalitions, epsilon and a series of runs.", run=run)
