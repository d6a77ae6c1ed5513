"""Whole commands: the slow ones against a minute, sweeps on two workers, and growth with size."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import securepf
from securepf.report.cells import size
from securepf.sheets import Benchmark, Sheet

from ._measure import HEADINGS, duration, faster, peak_bytes, seconds

_SWEEP = """
cases = ["case14"]
protocols = ["pa"]
adversaries = ["eavesdropper"]
attack = "voltages"
draws = {draws}
"""


def commands(full: bool) -> Iterator[Sheet]:
    large, huge = ("case118", "case2383wp") if full else ("case4gs", "case9")
    work: dict[str, Callable[[], object]] = {
        f"run tree-newton {huge}": partial(securepf.run, "tree-newton", huge)
    }
    analyses = [("diakoptics-secure", large, "coordinator"), ("pa", large, "bus:4")]
    for protocol, case, adversary in analyses + [("siam", "tang-c3", "tso")] * full:
        run = securepf.run(protocol, case, draw=1)
        work[f"leakage of {protocol} {case} to {adversary}"] = partial(
            securepf.leakage, run, adversary
        )
    if full:
        work["compare case14"] = partial(_in_new_folder, securepf.compare, "case14")
    taken = {what: seconds(task, 1) for what, task in work.items()}
    rows = [
        [what, duration(time), "met" if time < 60 else "missed"] for what, time in taken.items()
    ]
    yield Sheet("Under a minute", ("what", "time", "verdict"), rows, "These alone have no peer.")

    with TemporaryDirectory() as folder:
        (file := Path(folder, "sweep.toml")).write_text(_SWEEP.format(draws=60 if full else 2))
        one, two = (
            seconds(partial(_in_new_folder, securepf.experiment, file, workers=n), 1)
            for n in (1, 2)
        )
    note = "The whole command, with the workers' start and the report."
    yield Sheet("A sweep", HEADINGS, [faster("two workers beside one", two, one, 1.6)], note)


def _in_new_folder(command: Any, *arguments: object, **options: object) -> None:
    with TemporaryDirectory() as folder:
        command(*arguments, out=folder, **options)


def growth(full: bool) -> Iterator[Sheet]:
    grids = ("case118", "case1354pegase") if full else ("case9", "case14")
    small = ("case14", "case118") if full else grids
    capped: dict[str, Any] = {"settings": {"max_iterations": 30}}

    def running(protocol: str, **options: Any) -> Callable[[Any], Callable[[], object]]:
        return lambda case: partial(securepf.run, protocol, securepf.load_case(case), **options)

    def feeders(count: int) -> dict[str, Any]:
        return {
            "transmission": "case118",
            "feeder": [{"case": "case33bw", "buses": [k + 1]} for k in range(count)],
        }

    subjects: dict[str, tuple[Any, Callable[[Any], Callable[[], object]]]] = {
        "reading": (
            ("case1354pegase", "case13659pegase") if full else grids,
            lambda c: partial(securepf.load_case, c),
        ),
        "central": (grids, running("central")),
        "diakoptics-secure": (grids, running("diakoptics-secure")),
        "sa, 30 iterations": (small, running("sa", **capped)),
        "tree-newton": (grids, running("tree-newton")),
        "blind, modelled": (small, running("blind", settings={"mode": "modelled"})),
        "siam, feeders": (
            (4, 40) if full else (1, 2),
            lambda count: running("siam")(feeders(count)),
        ),
        "log verify of sa": (
            small,
            lambda c: partial(securepf.verify, securepf.run("sa", c, **capped)),
        ),
        "leakage of diakoptics-secure": (
            small,
            lambda c: partial(
                securepf.leakage, securepf.run("diakoptics-secure", c), "coordinator"
            ),
        ),
    }
    rows = []
    for what, (sizes, make) in subjects.items():
        tasks = [make(one) for one in sizes]
        cells = (
            sizes,
            [duration(seconds(task, 1)) for task in tasks],
            [size(peak_bytes(task)) for task in tasks],
        )
        rows.append([what, *(" to ".join(map(str, pair)) for pair in cells)])
    note = "From a usual size to about ten times that. Memory is the peak that tracemalloc sees."
    yield Sheet("Growth", ("what", "size", "time", "memory"), rows, note)


COMMANDS = Benchmark(
    name="commands", summary="Leakage, tree-newton, compare and a sweep.", run=commands
)
GROWTH = Benchmark(name="growth", summary="How time and memory grow with size.", run=growth)
