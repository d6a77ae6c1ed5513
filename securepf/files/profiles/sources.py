"""Finding profiles by their path or name."""

import os
from pathlib import Path

from securepf.errors import InputError
from securepf.files.profiles.file import MOST_CELLS, ProfileFile
from securepf.files.profiles.homes import PER_DAY
from securepf.files.profiles.households import households
from securepf.files.profiles.reader import read_profiles
from securepf.files.profiles.simbench import simbench
from securepf.grid.model import Grid, Profiles

ProfileSource = str | os.PathLike[str] | ProfileFile

_BUILT_IN = {"households": households, "simbench": simbench}


def load_profiles(source: ProfileSource, grid: Grid, *, seed: int = 0, days: int = 28) -> Profiles:
    """`seed` and `days` are for the built-in sources. A file is read whole."""
    if not isinstance(source, str) or not _is_built_in(source, Path()):
        return read_profiles(source, grid)
    most = MOST_CELLS // (PER_DAY * len(grid.network))
    if not 1 <= days <= most:
        raise InputError(f"{source} has from 1 to {most:,} days on a grid of this size, not {days}")
    if seed < 0:
        raise InputError(f"the seed of {source} cannot be negative, as {seed} is")
    return _BUILT_IN[source](grid, seed, days)


def source_of(
    name: str | None,
    unit: str | None = None,
    columns: str | None = None,
    meters: str | os.PathLike[str] | None = None,
    fill_gaps: bool = False,
    folder: Path = Path(),
) -> ProfileSource | None:
    """From the options of a command or an experiment, whose paths are relative to `folder`."""
    if name and not _is_built_in(name, folder):
        return ProfileFile(folder / name, unit, columns, meters and folder / meters, fill_gaps)
    if unit or columns or meters or fill_gaps:
        raise InputError(
            "--profile-unit, --profile-columns, --meters and --fill-gaps need a file in --profiles"
        )
    return name or None


def _is_built_in(name: str, folder: Path) -> bool:
    """As with cases, a file of the same name comes first."""
    return name in _BUILT_IN and not (folder / name).is_file()
