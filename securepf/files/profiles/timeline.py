"""Putting a profile's rows in the order of time, through daylight saving and over gaps."""

from datetime import date
from typing import NamedTuple

import numpy as np

from securepf.arrays import Floats, Ints
from securepf.errors import InputError
from securepf.files.profiles import stamps
from securepf.files.profiles.stamps import DAY, HOUR, Stamps
from securepf.files.profiles.table import FILL, Table

_FORWARD = (3, 4, 9, 10)  # the months in which clocks change, in either hemisphere
_BACK = (3, 4, 9, 10, 11)
_MONTH = 31 * DAY


class Timeline(NamedTuple):
    values: Floats
    local: Ints | None = None  # seconds by the clock
    step: int | None = None  # in seconds, if the rows are evenly spaced

    @property
    def hours(self) -> Floats | None:
        return None if self.local is None else self.local % DAY / HOUR

    @property
    def days(self) -> Ints | None:
        return None if self.local is None else self.local // DAY - self.local.min() // DAY


def as_listed(table: Table, warnings: list[str]) -> Timeline:
    """With every row where the file has it, so that `--draw N` is the file's row N."""
    times = _read(table)
    if times is None or not times.is_clock:
        return Timeline(table.values)
    steps = np.diff(elapsed := _elapsed(times, warnings))
    if (odd := (steps != stamps.usual_step(elapsed)) | (steps == 0)).any():
        warnings.append(
            f"its times skip, repeat or go back {_where(table, odd.argmax() + 1)}, and its rows "
            "are taken as they stand; --fill-gaps sorts them and fills gaps"
        )
    return Timeline(table.values, times.local)


def in_order(table: Table, fill: bool, warnings: list[str]) -> Timeline:
    if (times := _read(table)) is None:
        if table.stamps:
            shown = " ".join(table.stamps[0])[:40]
            warnings.append(
                f"times such as {shown!r} cannot be read one way only, so its rows are taken as "
                "they stand; write them like 2024-01-31 18:45"
            )
        rows = np.arange(len(table.values))
        return Timeline(_filled(table, rows, rows, fill, warnings))
    elapsed = _elapsed(times, warnings)
    order = np.argsort(elapsed, kind="stable")
    elapsed, local = elapsed[order], times.local[order]
    steps, step = np.diff(elapsed), stamps.usual_step(elapsed)
    if (steps == 0).any():
        raise InputError(f"it has two rows {_where(table, order[steps.argmin()])}")
    if (uneven := steps % step != 0).any():
        warnings.append(
            f"its times are unevenly spaced {_where(table, order[uneven.argmax() + 1])}"
        )
        values = _filled(table, order, np.arange(len(order)), fill, warnings)
        return Timeline(values, local if times.is_clock else None)
    # Sample days, such as one from each season, have nothing between them to fill.
    apart = times.dated & (steps > _MONTH) & ((steps - step) % DAY == 0) & (step < DAY)
    if apart.any():
        where = _where(table, order[apart.argmax() + 1])
        warnings.append(f"its rows are sorted by time, and jump by over a month {where}")
    slots = np.cumsum([0, *np.where(apart, 1, steps // step)])
    values = _filled(table, order, slots, fill, warnings)
    if not times.is_clock:
        return Timeline(values)
    every = np.arange(len(values))
    before = np.searchsorted(slots, every, side="right") - 1
    return Timeline(values, local[before] + (every - slots[before]) * step, step)


def _read(table: Table) -> Stamps | None:
    return stamps.read(table.time_headings, table.stamps) if table.stamps else None


def _where(table: Table, row: int | np.intp) -> str:
    return f"at {' '.join(table.stamps[row])[:40]!r}" if table.stamps else f"in row {row}"


def _elapsed(times: Stamps, warnings: list[str]) -> Ints:
    """Seconds on a clock that is never put forward or back."""
    if times.offsets is not None:
        return times.local - times.offsets
    local, step = times.local, stamps.usual_step(times.local)
    if not times.dated or not step or HOUR % step:
        return local
    distinct, counts = np.unique(local, return_counts=True)
    elapsed, changes = local.copy(), []
    for last in distinct[:-1][np.diff(distinct) == step + HOUR].tolist():
        if _may_change(last, _FORWARD):
            elapsed[local > last] -= HOUR
            changes.append(last)
    twice = distinct[counts == 2]
    for day in np.unique(twice // DAY):
        hour = twice[twice // DAY == day]
        if len(hour) * step == HOUR == np.ptp(hour) + step and _may_change(int(hour[0]), _BACK):
            second = -1 if local[0] <= local[-1] else 0  # the newest row may come first
            elapsed[[np.flatnonzero(local == time)[second] for time in hour]] += HOUR
            elapsed[local > hour[-1]] += HOUR
            changes.append(int(hour[0]))
    if changes:
        dates = ", ".join(str(date.fromordinal(time // DAY)) for time in sorted(changes))
        warnings.append(
            f"an hour that is skipped or repeated is taken for daylight saving: {dates}"
        )
    return elapsed


def _may_change(time: int, months: tuple[int, ...]) -> bool:
    """Clocks change early on a Sunday."""
    if not 1 <= time // DAY <= date.max.toordinal():
        return False
    day = date.fromordinal(time // DAY)
    return day.isoweekday() == 7 and day.month in months and time % DAY < 3.5 * HOUR


def _filled(table: Table, order: Ints, slots: Ints, fill: bool, warnings: list[str]) -> Floats:
    """The rows in `order`, each at its slot, with straight lines across the gaps."""
    values, count = table.values[order], int(slots[-1]) + 1
    known = ~np.isnan(values)
    if count == len(values) and known.all():
        return values
    if known.all():
        first = (
            f"rows are missing after the one {_where(table, order[np.argmax(np.diff(slots) > 1)])}"
        )
    else:
        row, column = np.argwhere(~known)[0]
        first = f"{_heading(table, column)} has no value {_where(table, order[row])}"
    if not fill:
        raise InputError(f"{first}; {FILL}")
    if 2 * (have := known.sum(axis=0)).min() < count:
        cause = f"{_heading(table, have.argmin())} has values at {have.min():,} of {count:,} times"
        raise InputError(f"{cause}, which is too few to fill its gaps")
    longest = max(np.diff(slots[k], prepend=-1, append=count).max() - 1 for k in known.T)
    warnings.append(
        f"gaps are filled with straight lines: {(count - have).sum():,} of "
        f"{count * len(have):,} values, and at most {longest:,} in a row. For one, {first}"
    )
    columns = zip(values.T, known.T, strict=True)
    return np.column_stack([np.interp(np.arange(count), slots[k], x[k]) for x, k in columns])


def _heading(table: Table, column: int | np.intp) -> str:
    return repr(table.sheet.typed[table.listed[column]][:40])
