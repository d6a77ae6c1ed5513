"""Reading dates and times of day, however a profile's columns split and spell them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple

import numpy as np

from securepf.arrays import Floats, Ints

HOUR, DAY = 3_600, 86_400

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?:(?P<date>\d{8}|\w{1,9}[-/. ]\w{1,9}(?:[-/. ]|, )\d{1,4})(?:$|t|,? +))?"
    r"(?:(?P<h>\d\d?):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|utc|gmt|(?:utc|gmt)?(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?)?",
    re.ASCII,
)
_PERIODS = (24, 48, 96, 144, 288, 1_440)  # in a day
_Cells = Sequence[str]


class Stamps(NamedTuple):
    local: Ints  # seconds by the clock. With dates, `local // DAY` is the date's ordinal
    offsets: Ints | None = None  # from UTC
    dated: bool = False
    is_clock: bool = True  # or else `local` only counts the rows


class _Column(NamedTuple):
    dates: list[str] | None
    seconds: Ints | None
    offsets: Ints | None


def read(headings: list[str], rows: list[tuple[str, ...]]) -> Stamps | None:
    columns = dict(zip(headings, zip(*rows, strict=True), strict=True))
    parsed = [one for cells in columns.values() if (one := _parsed(cells))]
    parsed.sort(key=lambda one: one.offsets is not None and not one.offsets.any())  # UTC is last
    numbers = {name: x for name, cells in columns.items() if (x := _numbers(cells)) is not None}
    if not parsed and (serial := _serial(numbers)):
        return serial
    clock = next((one for one in parsed if one.seconds is not None), _Column(None, None, None))
    dates = clock.dates or next((one.dates for one in parsed if one.dates), _from_parts(numbers))
    seconds = clock.seconds if clock.seconds is not None else _counted(numbers, dates)
    if dates is not None:
        days = _days(dates, within_days=seconds is not None)
        if days is not None and seconds is not None:
            return _rounded(Stamps(days * DAY + seconds, clock.offsets, dated=True))
        if days is not None and len(set(dates)) == len(dates):
            return Stamps(days * DAY, dated=True)
    elif seconds is not None:
        midnights = np.cumsum(np.diff(seconds, prepend=seconds[0]) < -HOUR)
        return _rounded(Stamps(midnights * DAY + seconds, clock.offsets))
    counts = (x for x in numbers.values() if len(set(x)) == len(x) and not (x % 1).any())
    return next((Stamps(x.astype(np.int64), is_clock=False) for x in counts), None)


def _parsed(cells: _Cells) -> _Column | None:
    found = []
    for cell in cells:
        if not cell or not (match := _STAMP.fullmatch(cell)) or int(match["h"] or 0) > 24:
            return None
        found.append(match)
    dated = all(match["date"] for match in found)
    # Spreadsheets leave out the time at midnight.
    timed = [match for match in found if match["h"]]
    if not dated and len(timed) < len(found):
        return None
    zoned = all(match["zone"] for match in found)
    return _Column(
        [match["date"] for match in found] if dated else None,
        np.array(list(map(_seconds, found))) if timed else None,
        np.array(list(map(_offset, found))) if zoned else None,
    )


def _seconds(match: re.Match[str]) -> int:
    hour = int(match["h"] or 0)
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "pm")
    return hour * HOUR + int(match["m"] or 0) * 60 + round(float(match["s"] or 0))


def _offset(match: re.Match[str]) -> int:
    seconds = int(match["zh"] or 0) * HOUR + int(match["zm"] or 0) * 60
    return -seconds if match["sign"] == "-" else seconds


def _numbers(cells: _Cells) -> Floats | None:
    with suppress(ValueError):
        values = np.array([float(cell.replace(",", ".")) for cell in cells])
        return values if (np.abs(values) < 1e14).all() else None
    return None


def _named(numbers: dict[str, Floats], pattern: str) -> Floats | None:
    return next((x for name, x in numbers.items() if re.fullmatch(pattern, name)), None)


def _serial(numbers: dict[str, Floats]) -> Stamps | None:
    """Days and their fractions, as a spreadsheet saves dates that have lost their format."""
    days = _named(numbers, r"time(stamp)?|date([ _]?time)?")
    if days is None or not 30_000 < days.min() <= days.max() < 70_000 or not (days % 1).any():
        return None
    seconds = np.round((days + date(1899, 12, 30).toordinal()) * DAY).astype(np.int64)
    found = _rounded(Stamps(seconds, dated=True))
    return None if (found.local % 60).any() else found


def _from_parts(numbers: dict[str, Floats]) -> list[str] | None:
    parts = [x for name in ("year|yr", "month", "day") if (x := _named(numbers, name)) is not None]
    if len(parts) < 3:
        return None
    return ["{:04.0f}-{:.0f}-{:.0f}".format(*row) for row in zip(*parts, strict=True)]


def _counted(numbers: dict[str, Floats], dates: list[str] | None) -> Ints | None:
    """The time of day from columns that count hours and minutes, or the periods of each date."""
    if (hours := _named(numbers, r"h|hr|hours?|hour[ _]of[ _]day|time \(h\)")) is not None:
        minutes = _named(numbers, "min|minutes?")
        from_1 = hours.min() == 1 and hours.max() % 24 == 0
        seconds = (hours - from_1) * HOUR + (0 if minutes is None else minutes * 60)
        return np.asarray(np.round(seconds), dtype=np.int64)
    periods = _named(numbers, "period|interval|step")
    # Only a whole day shows how long a period is.
    if periods is None or dates is None or len(set(dates)) < 2 or periods.min() not in (0, 1):
        return None
    count = periods.max() - periods.min() + 1
    if count not in _PERIODS:
        return None
    return np.asarray((periods - periods.min()) * (DAY // count), dtype=np.int64)


def _days(dates: list[str], within_days: bool) -> Ints | None:
    """01/02 may be either way round. Rows within days settle it, if only one way has no holes."""
    distinct = list(dict.fromkeys(dates))
    readings = [*dict.fromkeys(_readings(distinct))]
    if len(readings) > 1 and len(distinct) > 1:
        readings = [r for r in readings if within_days and max(r) - min(r) < len(set(r))]
    if not readings:
        return None
    ordinal = dict(zip(distinct, readings[0], strict=True))
    return np.array([ordinal[text] for text in dates])


def _readings(dates: list[str]) -> Iterator[tuple[int, ...]]:
    for day_first in (True, False):
        with suppress(ValueError):
            yield tuple(_date(text, day_first).toordinal() for text in dates)


def _date(text: str, day_first: bool) -> date:
    a, b, c = (text[:4], text[4:6], text[6:]) if text.isdecimal() else re.split("[-/., ]+", text)
    if len(a) == 4 and a.isdecimal():
        year, month, day = a, b, c
    elif not a.isalpha() and (day_first or b.isalpha() or "." in text):
        day, month, year = a, b, c
    else:
        month, day, year = a, b, c
    number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
    return date(int(year) + 2_000 * (len(year) <= 2), number, int(day))


def usual_step(times: Ints) -> int:
    """The commonest distance between neighbours, and of several the least. 0 if there is none."""
    counts = Counter(np.diff(np.unique(times)).tolist())
    return int(min(counts, key=lambda step: (-counts[step], step), default=0))


def _rounded(stamps: Stamps) -> Stamps:
    """A spreadsheet's fractions of a day, or a logger's clock, can be off by seconds."""
    if usual_step(stamps.local) < 240:
        return stamps
    return stamps._replace(local=(stamps.local + 30) // 60 * 60)
