"""Reading a year of meters, and making a year of households."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import securepf
from securepf.files.profiles import load_profiles
from securepf.sheets import Benchmark, Sheet

from ._measure import duration, seconds

_METERS, _TARGET = 100, 5  # seconds


def run(full: bool) -> Iterator[Sheet]:
    grid, days = securepf.load_case("street100"), 366 if full else 2
    with TemporaryDirectory() as folder:
        file = _written(Path(folder), 96 * days)
        reading = seconds(lambda: load_profiles(file, grid))
    making = seconds(lambda: load_profiles("households", grid, days=days))
    verdict = "met" if reading < _TARGET else "missed"
    rows = [
        [
            f"read {96 * days:,} rows of {_METERS} meters",
            duration(reading),
            f"{_TARGET} s",
            verdict,
        ],
        [f"make {days} days of {_METERS} synthetic households", duration(making), "", ""],
    ]
    note = "The file has a column for each meter, in kWh with three decimals."
    yield Sheet("Profiles", ("what", "time", "target", "verdict"), rows, note)


def _written(folder: Path, rows: int) -> securepf.ProfileFile:
    names = [f"m{k}" for k in range(_METERS)]
    times = np.datetime64("2024-01-01T00:00") + np.arange(rows) * np.timedelta64(15, "m")
    kwh = np.random.default_rng(0).exponential(0.15, (rows, _METERS)).round(3).tolist()
    lines = (",".join(map(str, (time, *row))) for time, row in zip(times, kwh, strict=True))
    (folder / "loads.csv").write_text("\n".join([",".join(["time", *names]), *lines]))
    pairs = (f"{name},{bus}" for bus, name in enumerate(names, 2))
    (folder / "meters.csv").write_text("\n".join(["meter,bus", *pairs]))
    return securepf.ProfileFile(folder / "loads.csv", "kWh", meters=folder / "meters.csv")


PROFILES = Benchmark(name="profiles", summary="A year of meters, and of households.", run=run)
