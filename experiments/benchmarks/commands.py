"""Whole commands: the slow ones against a target, and a sweep on two workers."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import securepf
from securepf.sheets import Benchmark, Sheet

from ._measure import HEADINGS, duration, faster, seconds

_SWEEP = """
cases = ["case14"]
protocols = ["pa"]
adversaries = ["eavesdropper"]
attack = "voltages"
leakage = false
draws = {draws}
"""


def run(full: bool) -> Iterator[Sheet]:
    large, huge = ("case118", "case2383wp") if full else ("case4gs", "case9")
    work: list[tuple[str, Callable[[], object], int]] = [
        (f"run tree-newton {huge}", partial(securepf.run, "tree-newton", huge), 60)
    ]
    analyses = [("diakoptics-secure", large, "coordinator"), ("pa", large, "bus:4")]
    for protocol, case, adversary in analyses + [("siam", "tang-c3", "tso")] * full:
        analysis = partial(securepf.leakage, securepf.run(protocol, case, draw=1), adversary)
        work.append((f"leakage of {protocol} {case} to {adversary}", analysis, 60))
    rows = []
    for what, task, target in work:
        time = seconds(task, 1)
        rows.append([what, duration(time), f"{target} s", "met" if time < target else "missed"])
    note = "These alone have no peer. Every leakage figure is of the whole run."
    yield Sheet("Whole commands", ("what", "time", "target", "verdict"), rows, note)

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


COMMANDS = Benchmark(name="commands", summary="Leakage, tree-newton and a sweep.", run=run)
