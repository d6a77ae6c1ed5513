"""PYPOWER's dictionaries, whose tables may be arrays of any number type, or lists."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from securepf.arrays import Floats
from securepf.errors import InputError
from securepf.files.costs import COSTS_FAULT
from securepf.files.tables import NOT_MODELLED, Tables


def read(case: Mapping[str, Any]) -> Tables:
    tables = {key: _matrix(key, case[key]) for key in case.keys() & {"bus", "gen", "branch"}}
    others = {key: case[key] for key in NOT_MODELLED if key in case}
    try:
        tables["gencost"] = _matrix("gencost", case.get("gencost", []))
    except InputError as error:
        others[COSTS_FAULT] = str(error)
    return others | tables | {"baseMVA": _matrix("baseMVA", case.get("baseMVA", []))}


def _matrix(name: str, value: Any) -> Floats:
    try:
        array = np.array(value, ndmin=2)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length") from None
    if array.ndim > 2 or array.dtype.kind not in "biufc" or np.iscomplex(array).any():
        raise InputError(f"{name} must be a matrix of real numbers")
    return np.array(array.real, dtype=float)
