"""Low-voltage streets of homes, at 400 V, with a home at each bus but the slack."""

from itertools import cycle

import numpy as np

from securepf.files.tables import Tables

_BASE_MVA, _KV = 0.1, 0.4
_HOME_MW, _HOME_MVAR = 0.0005, 0.00012  # the mean of `households`, with their chargers
_MAIN, _SIDE = 0.125 + 0.08j, 0.206 + 0.08j  # ohms a km of aluminium cable of 240 and 150 mm²
_METRES = (24, 18, 31, 22, 15, 27, 20)  # between neighbours, in turn


def street() -> Tables:
    """20 homes in a row."""
    return _tables([(home - 1, _SIDE) for home in range(2, 22)], 0.25)


def street100() -> Tables:
    """A main cable past 4 homes, at each of which a side street of 24 begins."""
    cables = [(home - 1, _MAIN) for home in range(2, 6)]
    for corner in range(2, 6):
        first = len(cables) + 2
        cables += [(before, _SIDE) for before in (corner, *range(first, first + 23))]
    return _tables(cables, 0.4)


def _tables(cables: list[tuple[int, complex]], supply_mw: float) -> Tables:
    """`cables` has the bus that feeds each home, from bus 2 on, and the ohms a km between them."""
    buses: list[tuple[float, ...]] = [(1, 3, 0, 0)]
    lines = []
    for home, ((before, per_km), metres) in enumerate(zip(cables, cycle(_METRES)), start=2):
        z = per_km * metres / 1e3 * _BASE_MVA / _KV**2
        buses.append((home, 1, _HOME_MW, _HOME_MVAR))
        lines.append((before, home, z.real, z.imag, 0, 0, 0, 0, 0, 0, 1))
    tables = {
        "baseMVA": [[_BASE_MVA]],
        "bus": [(*bus, 0, 0, 1, 1, 0, _KV) for bus in buses],
        # Panels can send power back, so the supply's lower limit is negative.
        "gen": [(1, 0, 0, supply_mw, -supply_mw, 1, _BASE_MVA, 1, supply_mw, -supply_mw)],
        "branch": lines,
        "gencost": [(2, 0, 0, 3, 100, 100, 0)],
    }
    return {key: np.array(rows, dtype=float) for key, rows in tables.items()}
