"""The properties that keep a privacy figure honest: a party learns only through its link.

Both change the secrets that a party does not hold, and look for what then changes at that party.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from msgspec import msgpack, structs

from securepf.grid.model import Grid
from securepf.grid.size import size_of
from securepf.parties.codec import read
from securepf.parties.party import Party
from securepf.runs.setup import Setup
from securepf.studies.check.script import Script, as_plain
from securepf.studies.check.subject import FaultError, Instance, NotApplicableError

# Each number, flag or text that was seen, by the party and the way to it.
Leaves = dict[tuple[Any, ...], str]


def inputs(instance: Instance) -> None:
    subject = instance.subject
    if isinstance(instance.outcome, FaultError):
        raise NotApplicableError
    with subject.guarded():
        setup = subject.setup(instance.grid)

    def given_with(names: set[str], grid: Grid) -> Leaves:
        return _given(setup.protocol.plan(grid, setup.settings), names)

    for names, held in _groups(setup.parties):
        for sign in (1, -1):
            other = _with_other_secrets(setup.grid, held, subject.seed, sign)
            with subject.guarded(subject.repeats):
                if given_with(names, other) == _given(setup.parties, names):
                    continue
                found = _dependence(partial(given_with, names), setup.grid, other, instance)
            if found:
                name, *path = found
                holds = f"those of buses={sorted(held)}" if held else "none, having no `buses`"
                raise FaultError(
                    f"the {_in_words(path)} of {name} changes with secrets that it does not hold; "
                    f"its Party holds {holds}"
                )


def _given(parties: Sequence[Party], names: set[str]) -> Leaves:
    """All that `plan` gives these parties."""
    leaves: Leaves = {}
    for party in parties:
        if party.name in names:
            given = {"input": party.input, "peers": list(party.peers)}
            if isinstance(party.program, partial):
                bound = [*enumerate(party.program.args, 1), *party.program.keywords.items()]
                given |= {f"argument {key}": value for key, value in bound}
            for what, value in given.items():
                leaves.update(_leaves((party.name, what), as_plain(value)))
    return leaves


def isolation(instance: Instance) -> None:
    """A party is given its input, its randomness and its messages again, while the others run
    beside it on other secrets. What it sends and returns must stay the same."""
    instance.converged_run()
    subject = instance.subject
    with subject.guarded():
        setup = subject.setup(instance.grid)
        script = Script(setup)
        if _assembles_from_secrets(setup, script, subject.seed):
            instance.notes.append(
                "`assemble` takes angles from the grid's own secrets, so a right answer does not "
                "show that the parties found it"
            )
    for names, held in _groups(setup.parties):
        other = _with_other_secrets(setup.grid, held, subject.seed)
        with subject.guarded(subject.repeats):
            if script.replayed(names, other) == script.actions_of(names):
                continue
            found = _dependence(partial(_outputs, script, names), setup.grid, other, instance)
        if found:
            name, *path = found
            raise FaultError(
                f"the {_in_words(path)} of {name} changes with others' secrets, though its input "
                "and the messages that it gets do not; look for a global or a closure that it reads"
            )
        instance.notes.append(
            "isolation could not judge numbers that differ each time; take randomness from "
            "link.random"
        )


def _outputs(script: Script, names: set[str], grid: Grid) -> Leaves:
    """All that these parties send and return."""
    actions = script.replayed(names, grid)
    leaves: Leaves = {}
    for one in actions.sent:
        kind, fields = read(one.frame)
        leaves.update(_leaves((one.sender, f"message {kind}", (one.receiver, one.seq)), fields))
    for name, result in actions.results.items():
        leaves.update(_leaves((name, "result"), msgpack.decode(result)))
    return leaves


def _assembles_from_secrets(setup: Setup, script: Script, seed: int) -> bool:
    """Whether `assemble` reads the secrets. That is no fault, but the user should know."""
    if not (assemble := setup.protocol.assemble) or not setup.protocol.is_power_flow:
        return False
    other = _with_other_secrets(setup.grid, set(), seed)
    one, two = (assemble(grid, script.results) for grid in (setup.grid, other))
    return not np.allclose(one.va_deg, two.va_deg, rtol=0, atol=1e-9, equal_nan=True)


def _groups(parties: Sequence[Party]) -> Iterator[tuple[set[str], set[int]]]:
    """The names of the parties that hold the same buses, and those buses."""
    groups: dict[frozenset[int], set[str]] = {}
    for party in parties:
        groups.setdefault(frozenset(map(int, party.buses)), set()).add(party.name)
    return ((names, set(held)) for held, names in groups.items())


def _with_other_secrets(grid: Grid, held: set[int], seed: int, sign: int = 1) -> Grid:
    """Every load and generator changes, but for those of `held`. The size of the injections is
    public, so the change is scaled down, or up, until that stays as it is."""
    network = grid.network
    size = size_of(network, grid.sbus)
    free = ~np.isin(network.buses, list(held))
    if len(units := grid.generators):  # a dispatch, whose demand must stay within reach
        factor = np.where(free, 1 + 0.03 * sign, 1)
        costs = {name: getattr(units, name) * factor[units.bus] for name in ("c1", "c2")}
        others = structs.replace(units, **costs)
        return replace(grid, load=grid.load * factor, generators=others, nominal_generators=units)
    shift = np.random.default_rng(seed).uniform(0.02, 0.2, (2, len(network), 2)) @ [1, 1j] * size
    for step in (s * 0.5**k for k in range(12) for s in (1, -1)):
        load = np.where(free, sign * (grid.load + step * shift[0]), grid.load)
        made = free & (grid.generation != 0)
        generation = np.where(made, sign * (grid.generation - step * shift[1]), grid.generation)
        other = replace(grid, load=load, generation=generation)
        if math.isclose(size_of(network, other.sbus), size):
            return other
    return grid


def _dependence(
    observe: Callable[[Grid], Leaves], grid: Grid, other: Grid, instance: Instance
) -> tuple[Any, ...] | None:
    """A leaf that has one value whenever it is observed on `grid`, and another on `other`. Keys
    and masks differ too, but also from one time to the next."""
    here = observe(grid)
    there = observe(other)
    suspects = [path for path in here | there if here.get(path) != there.get(path)]
    for _ in range(instance.subject.repeats):
        for where, first in ((grid, here), (other, there)):
            if not suspects:
                return None
            again = observe(where)
            suspects = [path for path in suspects if again.get(path) == first.get(path)]
    return next(iter(suspects), None)


def _leaves(path: tuple[Any, ...], value: Any) -> Iterator[tuple[tuple[Any, ...], str]]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves((*path, key), item)
    else:
        yield path, repr(value)


def _in_words(path: Sequence[Any]) -> str:
    what, *keys = path
    fields = ".".join(key for key in keys if isinstance(key, str))
    return f"field {fields} in the {what}" if fields else str(what)
