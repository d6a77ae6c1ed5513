"""A pandapower net's demand, apart from the generation that pandapower nets against it."""

from typing import Any

import numpy as np

from securepf.arrays import Complexes, Ints
from securepf.errors import need
from securepf.files.tables import EMBEDDED, LOAD_INDICES, LOAD_NOTES, MERGED, Tables
from securepf.grid.model import Merged

_DEMAND = ("load", "motor", "asymmetric_load")
# A ward stands for a whole grid outside, with its generators, so it is no customer's demand.
_EMBEDDED = ("sgen", "asymmetric_sgen", "storage", "ward", "xward")


def loads_apart(net: Any, numbers: Ints) -> tuple[Complexes, Tables]:
    """The demand in MVA at each row of a solved net's bus table, and the fields that go with it."""
    index = net.bus.index.to_numpy(dtype=np.int64)
    rows = net._pd2ppc_lookups["bus"][index]
    own = _consumed(net, without=_EMBEDDED)
    demand, embedded = np.zeros((2, len(numbers)), dtype=complex)
    np.add.at(demand, rows, own)
    np.subtract.at(embedded, rows, _consumed(net, without=_DEMAND))
    merged = {
        int(bus): Merged(int(numbers[row]), complex(load), complex(demand[row]))
        for bus, row, load in sorted(zip(index, rows, own, strict=True))
        if numbers[row] != bus
    }
    return demand, {
        MERGED: merged,
        EMBEDDED: {int(numbers[row]): complex(embedded[row]) for row in np.flatnonzero(embedded)},
        LOAD_INDICES: {int(load): int(bus) for load, bus in net.load.bus.items()},
        LOAD_NOTES: _notes(net),
    }


def _consumed(net: Any, without: tuple[str, ...]) -> Complexes:
    """pandapower adds up the elements again, with a row for each bus and with some switched off."""
    build_bus = need("pandapower.build_bus", "pandapower", "reading a pandapower net")
    lookup, active = net._pd2ppc_lookups["bus"], net._is_elements
    apart = np.zeros_like(lookup)
    apart[net.bus.index] = np.arange(len(net.bus))
    table = np.zeros((len(net.bus), net._ppc["bus"].shape[1]))
    net._pd2ppc_lookups["bus"] = apart
    net._is_elements = active | {name: np.zeros(len(net[name]), dtype=bool) for name in without}
    build_bus._calc_pq_elements_and_add_on_ppc(net, net._ppc | {"bus": table})
    net._pd2ppc_lookups["bus"], net._is_elements = lookup, active
    return np.asarray(table[:, 2] + 1j * table[:, 3])


def _notes(net: Any) -> dict[int, str]:
    """Where a profile's column means something else than the p_mw of the bus's loads."""
    loads, motors, unbalanced = (net[name][net[name].in_service.astype(bool)] for name in _DEMAND)
    scaled = loads.bus[loads.scaling != 1]
    notes = dict.fromkeys(map(int, scaled), "the net's scaling is not applied to it")
    others = map(int, [*motors.bus, *unbalanced.bus])
    return notes | dict.fromkeys(others, "it replaces the motors and asymmetric loads there too")
