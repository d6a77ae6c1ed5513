"""`securepf compare`: a first time, beside an earlier release, and again after an edit."""

import io
import os
import subprocess
import sys
import time
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import securepf
from securepf.sheets import Benchmark, Sheet

from ._measure import HEADINGS, LIMITS, cpu_seconds, faster, within

_SOURCE = Path(securepf.__file__).parent.parent
_RELEASE = "a3b8088"
_WAITS = {"case14": 45, "case33bw": 120, "case118": 360}  # seconds on two cores
_BESIDE_RELEASE = ("case14", "case118")


class _Time(NamedTuple):
    cpu: float
    wall: float


def run(full: bool) -> Iterator[Sheet]:
    cases = _WAITS if full else {"case4gs": 45}
    few = () if full else ("--protocol", "central")
    small = next(iter(cases))
    with TemporaryDirectory() as name:
        folder = Path(name)
        command = partial(_timed, folder, _SOURCE)
        first = {case: command("compare", case, "--out", case, *few) for case in cases}
        size = sum(file.stat().st_size for file in (folder / small).rglob("*"))
        limits = [within(f"waiting for {case}", first[case].wall, cases[case]) for case in cases]
        limits.append(within(f"the folder of {small}", size / 1e6, 25, "MB"))
        yield Sheet("A first comparison", LIMITS, limits, "The whole command, on all cores.")

        command("new", "mine")
        again = ("compare", small, "--out", small, "--plugin", "mine.py", *few)
        if not full:
            again += ("--protocol", "mine")
        command(*again)
        with (folder / "mine.py").open("a", encoding="utf-8") as file:
            print("# An edit.", file=file)
        rows = [faster("after an edit to a plug-in", command(*again).cpu, first[small].cpu, 5)]
        for problem in ("dc-opf", "dispatch") if full else ():
            other = command("compare", small, "--problem", problem, "--out", problem)
            rows.append(faster(f"--problem {problem}", other.cpu, first[small].cpu, 1))
        note = "In CPU time, of all cores together. The plug-in is that of `securepf new`."
        yield Sheet(f"Beside the first of {small}", HEADINGS, rows, note)

        if full and _extract_release(folder / _RELEASE):
            earlier = partial(_timed, folder, folder / _RELEASE, "compare")
            rows = [
                faster(case, first[case].cpu, earlier(case, "--out", f"old-{case}").cpu, 1 / 0.8)
                for case in _BESIDE_RELEASE
            ]
            yield Sheet(f"Beside commit {_RELEASE}", HEADINGS, rows, "In CPU time.")


def _timed(folder: Path, source: Path, *arguments: str) -> _Time:
    """Run a command of the securepf that lies in `source`."""
    command = partial(
        subprocess.run,
        [sys.executable, "-m", "securepf", *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(source)},
        check=True,
        capture_output=True,
    )
    start = time.perf_counter()
    return _Time(cpu_seconds(command), time.perf_counter() - start)


def _extract_release(folder: Path) -> bool:
    """From git's history, which only a clone has."""
    command = ["git", "-C", str(_SOURCE), "archive", "--format=zip", _RELEASE]
    try:
        archive = subprocess.run(command, check=True, capture_output=True).stdout  # noqa: S603
    except (OSError, subprocess.CalledProcessError):
        return False
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        files.extractall(folder)
    return True


COMPARING = Benchmark(
    name="compare", summary="A comparison: the first time, and after an edit.", run=run
)
