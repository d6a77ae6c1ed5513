"""How a result shows itself: in one line, in a notebook, as a data frame and as a figure."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from html import escape
from importlib import import_module
from typing import Any, ClassVar

Rows = Sequence[Mapping[str, Any]]
_MOST_ROWS = 30  # that a notebook shows


class Shown(ABC):
    """A dataclass that derives from this needs `repr=False`."""

    _BRIEF: ClassVar[tuple[str, ...]] = ()  # the columns that a notebook shows, if not all

    @abstractmethod
    def _summary(self) -> str:
        """What it found, in one line."""

    @abstractmethod
    def _rows(self) -> Rows:
        """Its table."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._summary()}>"

    def to_frame(self) -> Any:
        """As a pandas DataFrame. What was not measured is missing, and never 0."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_frame needs pandas: pip install pandas") from error
        return pandas.DataFrame([dict(row) for row in self._rows()])

    def _repr_html_(self) -> str:
        rows = self._rows()
        columns = [
            column
            for column in self._BRIEF or (rows[0] if rows else ())
            if any(row.get(column) not in (None, "") for row in rows)
        ]
        lines = [_line("th", columns)]
        lines += [_line("td", [row.get(key) for key in columns]) for row in rows[:_MOST_ROWS]]
        html = f"<p><b>{type(self).__name__}</b>: {escape(self._summary())}</p>"
        html += f"<table>{''.join(lines)}</table>"
        if len(rows) > _MOST_ROWS:
            html += f"<p><code>to_frame()</code> has all {len(rows):,} rows.</p>"
        return html


class Plotted(Shown):
    def plot(self, ax: Any = None) -> Any:
        """Draw on matplotlib's axes, or on new ones, and return them."""
        # By name, since figures stand above results, and matplotlib is slow to import.
        return import_module("securepf.report.results").plot(self, ax)


def _line(tag: str, values: Sequence[object]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(_cell(value))}</{tag}>' for value in values)}</tr>"


def _cell(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def recovery_beside_floor(recovery: float, floor: float, lower_bound: bool) -> str:
    if math.isnan(recovery):
        return "no recovery was measured"
    at_least = "at least " if lower_bound and round(recovery, 2) < 1 else ""
    return f"recovery {at_least}{recovery:.2f}, floor {floor:.2f}"
