"""Naming the buses of a coupled system.

Inside, a bus is always one whole number. A feeder's bus is negative, and holds the feeder's number
and its own. Users see it as `dso:1/45`.
"""

from typing import Any

import numpy as np

from securepf.arrays import Ints
from securepf.errors import InputError

Labels = np.ndarray[Any, Any]  # whole numbers, and text for the buses of feeders

_SPAN = 2**40


def in_feeder(feeder: int, bus: Any) -> Any:
    """The inner number of a feeder's bus, or of an array of them."""
    if np.any(np.asarray(bus) >= _SPAN):
        raise InputError(f"a feeder's bus numbers must be below {_SPAN}")
    return -(feeder * _SPAN + bus)


def owners(buses: Ints) -> Ints:
    """Each bus's feeder, or 0 for the transmission grid."""
    return np.maximum(-buses, 0) // _SPAN


def label(bus: int) -> int | str:
    return int(bus) if bus >= 0 else "dso:{}/{}".format(*divmod(-int(bus), _SPAN))


def labels(buses: Ints) -> Labels:
    if (buses >= 0).all():
        return buses
    return np.array([label(bus) for bus in buses.tolist()], dtype=object)


def number(name: int | str) -> int:
    """The reverse of `label`."""
    feeder, slash, bus = str(name).strip().removeprefix("dso:").rpartition("/")
    if not bus.isdecimal() or (slash and not feeder.isdecimal()):
        raise InputError(f"{name!r} is not a bus, such as 14 or dso:1/45")
    return int(in_feeder(int(feeder), int(bus))) if slash else int(bus)
