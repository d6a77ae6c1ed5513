"""Whole commands: the slow ones against a minute, and a sweep on two workers."""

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
draws = {draws}
"""


def run(full: bool) -> Iterator[Sheet]:
    large, huge = ("case118", "case2383wp") if full else ("case4gs", "case9")
    work: dict[str, Callable[[], object]] = {
        f"run tree-newton {huge}": partial(securepf.run, "tree-newton", huge)
    }
    analyses = [("diakoptics-secure", large, "coordinator"), ("pa", large, "bus:4")]
    for protocol, case, adversary in analyses + [("siam", "tang-c3", "tso")] * full:
        done = securepf.run(protocol, case, draw=1)
        work[f"leakage of {protocol} {case} to {adversary}"] = partial(
            securepf.leakage, done, adversary
        )
    if full:
        work["compare case14"] = partial(_in_new_folder, securepf.compare, "case14")
    taken = {what: seconds(task, 1) for what, task in work.items()}
    rows = [
        [what, duration(time), "met" if time < 60 else "missed"] for what, time in taken.items()
    ]
    note = (
        "These alone have no peer. At the default effort, leakage replays only the start of a long "
        "run, such as that of `pa`, and gives a lower bound."
    )
    yield Sheet("Under a minute", ("what", "time", "verdict"), rows, note)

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


COMMANDS = Benchmark(name="commands", summary="Leakage, tree-newton, compare and a sweep.", run=run)
