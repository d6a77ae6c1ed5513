"""The answer of a protocol that has no `assemble`: what its parties return, against `learns`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from securepf.arrays import Floats
from securepf.errors import RunError
from securepf.grid.model import Grid
from securepf.parties.mistakes import defining_place
from securepf.parties.party import Party
from securepf.problems.declared import learnt, numbers_of


def returned(parties: Sequence[Party], results: Mapping[str, Any]) -> dict[str, Floats]:
    """The numbers of each party that has a function `learns`."""
    return {p.name: numbers_of(p.name, results[p.name]) for p in parties if p.learns}


def failure_of(answers: Mapping[str, Floats]) -> str | None:
    for name, numbers in answers.items():
        if not np.isfinite(numbers).all():
            return f"{name} returned NaN or infinity"
    return None


def largest_error(parties: Sequence[Party], answers: Mapping[str, Floats], grid: Grid) -> float:
    """In the units of the functions `learns`. NaN if there is no answer."""
    errors = []
    for party in parties:
        if party.learns and party.name in answers:
            ours, right = answers[party.name], learnt(party.name, party.learns, grid)
            if len(ours) != len(right):
                raise RunError(
                    f"{party.name} returned {len(ours)} numbers, and its function `learns` gives "
                    f"{len(right)}{defining_place(party.program)}"
                )
            errors.append(np.abs(ours - right).max(initial=0))
    return float(np.max(errors)) if errors else np.nan
