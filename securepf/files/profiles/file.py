"""A file of profiles, with what its user must say of it."""

import os
from dataclasses import dataclass

from securepf.errors import unknown

UNITS = ("W", "kW", "MW", "GW", "Wh", "kWh", "MWh", "GWh")
COLUMNS = ("buses", "areas", "shapes")
MOST_CELLS = 50_000_000  # times by buses


@dataclass(frozen=True)
class ProfileFile:
    """A CSV file of profiles, and what the file itself does not say."""

    path: str | os.PathLike[str]
    unit: str | None = None  # a power such as kW, or the energy of each interval such as kWh
    columns: str | None = None  # buses, areas or shapes
    meters: str | os.PathLike[str] | None = None  # a CSV file of meter,bus
    fill_gaps: bool = False

    def __post_init__(self) -> None:
        for name, choices in (("unit", UNITS), ("columns", COLUMNS)):
            if (given := getattr(self, name)) is not None:
                spelt = {choice.lower(): choice for choice in choices}.get(str(given).lower())
                if spelt is None:
                    raise unknown(f"--profile-{name}", str(given), choices)
                object.__setattr__(self, name, spelt)
