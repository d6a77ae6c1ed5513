"""The iterates of a run. They are the parties' own, so they are kept with the truth."""

import csv
import io
from dataclasses import dataclass
from typing import Self

import numpy as np

from securepf.arrays import Floats, Ints, records
from securepf.audit.manifest import FORMAT
from securepf.grid.names import Labels, labels
from securepf.parties.link import Observer
from securepf.shown import Plotted, Rows


@dataclass(frozen=True, eq=False, repr=False)
class History(Plotted):
    """A row for each recorded iteration and a column for each bus. NaN marks what is missing."""

    iterations: Ints
    buses: Labels
    vm_pu: Floats
    va_deg: Floats
    residual: Floats  # what the stop test judges: a mismatch in p.u., or a step

    @classmethod
    def of(cls, observer: Observer, last: int) -> Self:
        notes = np.array([note for note in observer.notes if note[0] <= last]).reshape(-1, 5)
        (iterations, row), (buses, column) = (
            np.unique(n, return_inverse=True) for n in notes.T[:2]
        )
        values = np.full((3, len(iterations), len(buses)), np.nan)
        values[:, row, column] = np.where(np.isfinite(notes.T[2:]), notes.T[2:], np.nan)
        return cls(
            iterations.astype(int),
            labels(buses.astype(int)),
            values[0],
            np.degrees(values[1]),
            values[2],
        )

    def _summary(self) -> str:
        return f"{len(self.iterations):,} iterations of {len(self.buses):,} buses"

    def _rows(self) -> Rows:
        places = {
            "iteration": np.repeat(self.iterations, len(self.buses)),
            "bus": np.tile(self.buses, len(self.iterations)),
        }
        values = {key: getattr(self, key).ravel() for key in ("vm_pu", "va_deg", "residual")}
        return records(places | values)

    def to_csv(self) -> str:
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerow(["format", "iteration", "bus", "vm_pu", "va_deg", "residual"])
        writer.writerows([FORMAT, *row.values()] for row in self._rows())
        return text.getvalue()
