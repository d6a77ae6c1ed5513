"""CSV files as spreadsheets save them: any delimiter, a title, empty rows, decimal commas."""

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, product
from pathlib import Path

from securepf.errors import InputError
from securepf.files.text import MOST_BYTES, read_bytes, read_text

_MOST_LINES = 2**20  # as in a spreadsheet
_MOST_COLUMNS = 2**17
_LAST_HEADER_LINE = 100
_MOST_LINE_BREAKS = 100  # in one cell
_DELIMITERS = ",;\t|"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # how .xlsx and .ods, and .xls, begin

NUMBERED = r"(?:[ _-]*(?:id|i|idx|index|number|num|no|nr|#)\.?)?"  # as in "Bus ID" and "area_no"
BUS = rf"(?:bus|node){NUMBERED}"

NUMBER = re.compile(r"[-+]?(?:\d++([.,])?+\d*+|([.,])\d++)(?:e[-+]?\d++)?", re.ASCII)
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234
_UNDECIDED = re.compile(rf"(?:(?:{_MAYBE_GROUPED.pattern}|[-+]?\d*)\n)*+")
_DIGITS = {mark: re.compile(f"[-+0-9e{mark}\n]*") for mark in ".,"}
_GAPS = {"", "-", "?", "nan", "na", "n/a", "#n/a", "null", "none"}


@dataclass(frozen=True)
class Sheet:
    """Cells are trimmed and in lower case."""

    path: Path
    titles: list[tuple[int, str]]  # the lines above the header that are not empty, as typed
    typed: list[str]  # the header in its own letter case
    header_line: int
    delimiter: str
    lines: list[str]  # those below the header

    @cached_property
    def header(self) -> list[str]:
        return [cell.lower() for cell in self.typed]

    @property
    def above(self) -> list[str]:
        """The last row before the header, split without regard to quotes."""
        return self.titles[-1][1].split(self.delimiter) if self.titles else []

    def fault(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")

    def headed(self, header: list[str]) -> "Sheet":
        """For a file without a header: what was taken for one is the first row."""
        first = self.delimiter.join(f'"{cell}"' for cell in self.header)
        lines = [first, *self.lines]
        return replace(self, typed=header, header_line=self.header_line - 1, lines=lines)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row that is not empty, with its line, and as wide as the header."""
        width = len(self.header)
        for line, text in self._records():
            try:
                cells = _cells(text.lower(), self.delimiter)
            except csv.Error as error:
                raise self.fault(line, str(error)) from error
            if len(cells) > width:
                hint = "; with decimal commas, put ; between cells" * (self.delimiter == ",")
                raise self.fault(line, f"more cells than the header has{hint}")
            if cells:
                yield line, cells + [""] * (width - len(cells))

    def _records(self) -> Iterator[tuple[int, str]]:
        """A quoted cell may hold line breaks. Lines that could be two whole rows are never joined,
        so that a stray quote cannot swallow a row."""
        lines = enumerate(self.lines, start=self.header_line + 1)
        for line, text in lines:
            if text.count('"') % 2:
                parts = [text]
                for _, more in islice(lines, _MOST_LINE_BREAKS):
                    parts.append(more)
                    if more.count('"') % 2:
                        break
                if sum(part.count(self.delimiter) >= len(self.header) - 1 for part in parts) < 2:
                    text = " ".join(parts)
            yield line, text

    def numbers(self, columns: list[int], on_gap: str | None = "") -> Iterator[list[float]]:
        """Each row's cells in `columns`. A gap is refused with the advice `on_gap`, or with None
        it is NaN."""
        mark = self._decimal_mark(columns)
        for line, cells in self.rows():
            yield _plain_numbers([cells[i] for i in columns], mark) or [
                self._number(line, i, cells[i], mark, on_gap) for i in columns
            ]

    def _decimal_mark(self, columns: list[int]) -> str:
        """The first number that can be read only one way decides, or else the delimiter does."""
        for _, cells in self.rows():
            chosen = [cells[i] for i in columns]
            for cell in () if _UNDECIDED.fullmatch("\n".join(chosen) + "\n") else chosen:
                if (mark := _mark(cell)) and not _MAYBE_GROUPED.fullmatch(cell):
                    return mark
        return "," if self.delimiter == ";" else "."

    def _number(self, line: int, column: int, cell: str, mark: str, on_gap: str | None) -> float:
        if cell in _GAPS and on_gap is None:
            return math.nan
        if not NUMBER.fullmatch(cell) or math.isinf(value := float(cell.replace(",", "."))):
            cause = f"{cell[:40]!r} is not a plain number" if cell else "the cell is empty"
            cause += f"; {on_gap}" if on_gap and cell in _GAPS else ""
        elif _mark(cell) not in (None, mark):
            cause = f"{cell!r} is ambiguous; use {mark!r} for decimals and no thousands separator"
        else:
            return value
        raise self.fault(line, f"under {self.typed[column]!r}, {cause}")


def read_sheet(path: Path, wanted: str, *tests: Callable[[list[str]], bool]) -> Sheet:
    return find_sheet(path, read_lines(path), wanted, *tests)


def read_lines(path: Path, most: int = MOST_BYTES) -> list[str]:
    # A pipe can be read only once.
    if path.is_file() and read_bytes(path, most).startswith(_WORKBOOKS):
        raise InputError(f"{path} is a workbook or an archive; save its sheet as CSV")
    text = read_text(path, most)
    if text.count("\n") > _MOST_LINES:
        raise InputError(f"{path} has more than the limit of {_MOST_LINES:,} lines")
    return text.split("\n")


def find_sheet(
    path: Path, lines: list[str], wanted: str, *tests: Callable[[list[str]], bool]
) -> Sheet:
    """The table under its header: the first line that passes the first test, or else the next."""
    for is_header, (line, last, candidate) in product(tests, _candidates(lines)):
        for delimiter in _likely_delimiters(candidate):
            try:
                header = _cells(candidate, delimiter)
            except csv.Error:  # the wrong delimiter, or a title with a stray quote
                continue
            if is_header([cell.lower() for cell in header]):
                above = enumerate((text.strip(_DELIMITERS + " ") for text in lines[: line - 1]), 1)
                titles = [(number, text) for number, text in above if text]
                return Sheet(path, titles, header, last, delimiter, lines[last:])
    raise InputError(f"{path}: no header with {wanted}")


def _candidates(lines: list[str]) -> Iterator[tuple[int, int, str]]:
    """The first line, last line and text of each row that may be the header. A spreadsheet saves
    a wrapped heading with a line break inside its quotes."""
    top = lines[:_LAST_HEADER_LINE]
    for first, text in enumerate(top, 1):
        last = first
        while text.count('"') % 2 and last < len(top):
            text += " " + top[last]
            last += 1
        yield first, last, text


def _likely_delimiters(line: str) -> list[str]:
    """Best first. A comma beside another delimiter is probably a decimal mark."""
    present = [delimiter for delimiter in _DELIMITERS if delimiter in line]
    return sorted(present, key=",".__eq__) + [d for d in _DELIMITERS if d not in present]


def _cells(line: str, delimiter: str) -> list[str]:
    """Without the empty ones at the end."""
    if line.count(delimiter) > _MOST_COLUMNS:
        raise csv.Error(f"more than the limit of {_MOST_COLUMNS:,} columns")
    if not line.isascii():  # superscripts stay, or 10² would be 102
        line = re.sub("[\xa0\uff01-\uff5e]", lambda m: unicodedata.normalize("NFKC", m[0]), line)
        line = line.replace("\u2212", "-")
    if line.count('"') % 2:
        raise csv.Error("a quote is never closed")
    if '"' in line or len(line) > csv.field_size_limit():
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    else:
        row = line.split(delimiter)  # the same, and quicker
    cells = list(map(str.strip, row))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _plain_numbers(cells: list[str], mark: str) -> list[float] | None:
    """A whole row at once, which is several times quicker. None if a cell needs a closer look."""
    if not _DIGITS[mark].fullmatch(text := "\n".join(cells)):
        return None
    try:
        values = list(map(float, text.replace(",", ".").split("\n")))
    except ValueError:
        return None
    return values if math.isfinite(sum(values)) else None


def _mark(cell: str) -> str | None:
    match = NUMBER.fullmatch(cell)
    return (match[1] or match[2]) if match else None
