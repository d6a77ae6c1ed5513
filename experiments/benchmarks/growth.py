"""Time and memory, from a usual size to about ten times that."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import securepf
from securepf.report.cells import size
from securepf.sheets import Benchmark, Sheet

from ._measure import duration, peak_bytes, seconds

Work = Callable[[], object]
_SWEEPS = {"max_iterations": 30, "tolerance": 0}


class Subject(NamedTuple):
    name: str
    sizes: tuple[Any, Any]
    prepare: Callable[[Any], Work]  # does what is not to be measured


def run(full: bool) -> Iterator[Sheet]:
    rows = []
    for subject in _subjects(full):
        works = [subject.prepare(one) for one in subject.sizes]
        works[0]()  # so that imports are not counted
        times = [seconds(work, 2) for work in works]
        peaks = [peak_bytes(work) for work in works]
        span = " to ".join(str(one).removesuffix("pegase") for one in subject.sizes)
        rows.append([subject.name, span, _grown(times, duration), _grown(peaks, size)])
    note = (
        "Runs include their set-up and logs. Memory is the peak that tracemalloc sees, which "
        "counts numpy's arrays but not SuperLU's factors. The large cases are the pegase ones."
    )
    yield Sheet("Growth", ("what", "size", "time", "memory"), rows, note)


def _subjects(full: bool) -> list[Subject]:
    small = ("case14", "case118") if full else ("case9", "case14")
    usual = ("case118", "case1354pegase") if full else small
    large = ("case1354pegase", "case13659pegase") if full else small
    return [
        Subject("reading", large, lambda case: partial(securepf.load_case, case)),
        Subject("central", usual, partial(_running, "central")),
        Subject("blind, modelled", small, partial(_running, "blind", mode="modelled")),
        Subject("diakoptics-secure", usual, partial(_running, "diakoptics-secure")),
        Subject("sa, 30 iterations", small, partial(_running, "sa", **_SWEEPS)),
        Subject("tree-newton", usual, partial(_running, "tree-newton")),
        Subject("siam, by feeders", (4, 40) if full else (1, 2), _with_feeders),
        Subject("log verify of sa", small, _verifying),
        Subject("leakage, diakoptics", small, _analysing),
    ]


def _running(protocol: str, case: Any, **settings: object) -> Work:
    return partial(securepf.run, protocol, securepf.load_case(case), settings=settings)


def _with_feeders(count: int) -> Work:
    feeders = [{"case": "case33bw", "buses": [k + 1]} for k in range(count)]
    return _running("siam", {"transmission": "case118", "feeder": feeders})


def _verifying(case: str) -> Work:
    return partial(securepf.verify, securepf.run("sa", case, settings=_SWEEPS))


def _analysing(case: str) -> Work:
    return partial(securepf.leakage, securepf.run("diakoptics-secure", case), "coordinator")


def _grown(values: list[Any], shown: Callable[[Any], str]) -> str:
    return f"{shown(values[0])} to {shown(values[1])} ({values[1] / values[0]:.0f}x)"


GROWTH = Benchmark(name="growth", summary="How time and memory grow with size.", run=run)
