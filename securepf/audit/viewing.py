"""From a run folder to an adversary's View."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from msgspec import msgpack, structs

from securepf import tolerances
from securepf.arrays import Floats
from securepf.audit.folder import RunFolder
from securepf.audit.key_ring import key_ring
from securepf.audit.manifest import Manifest
from securepf.audit.threat import Threat
from securepf.audit.transcript import Seen, opening, seen
from securepf.audit.verify import check
from securepf.audit.view import View
from securepf.channels import find_channel
from securepf.errors import InputError
from securepf.grid.admittance import ybus
from securepf.grid.model import PQ, Network
from securepf.parties.codec import plain, records_in
from securepf.problems import problem_of
from securepf.problems.layout import Layout
from securepf.problems.problem import Problem
from securepf.problems.secrets import INJECTION, LINE
from securepf.solvers.optimal import POWER_FLOW


def view_of(
    folder: RunFolder,
    threat: Threat,
    effort: float | None = None,
    until: int | None = None,
    digits: float = tolerances.DIGITS,
    keep: bool = True,
) -> View:
    """Verify the logs that the adversary holds, and give it no others. `until` is a last round.

    The messages are read once, for all attacks. Without `keep`, each pass reads them anew.
    """
    run = folder.manifest
    check_limits(effort, until, digits)
    if threat.parties and not (folder.path / "parties").is_dir():
        raise InputError(f"{folder.path} has no parties/, which an attack by a party needs")
    verified = check(folder, threat.parties, every_wire=threat.eavesdrops)
    openings = {party: opening(folder, party) for party in threat.parties}
    inputs = {party: msgpack.decode(first.input) for party, first in openings.items()}
    channel = find_channel(run.scenario.channel)
    ring = key_ring(channel, [first.key for first in openings.values()], list(inputs.values()))
    before = view_before(run, threat, _holds(list(inputs.values()), run.scenario.network))

    own, own_noise, held = {}, {}, dict[int, float]()
    for party, first in openings.items():
        buses = folder.member(party).buses
        for bus, (p, q, p_noise, q_noise) in zip(buses, first.injections, strict=True):
            own[before.position[bus]] = complex(p, q)
            own_noise[before.position[bus]] = complex(p_noise, q_noise)
        if first.secrets:
            rows = np.flatnonzero(before.layout.secret & before.layout.held_by(buses))
            held.update(zip(rows.tolist(), first.secrets, strict=True))

    def transcript() -> Iterator[Seen]:
        messages = _once(seen(folder, threat.parties, threat.taps if threat.eavesdrops else None))
        if until is not None:
            messages = (message for message in messages if message.round <= until)
        return ring.opened(messages)

    return replace(
        before,
        digits=digits,
        effort=effort or 1,
        limited=effort is not None,
        aborted=not verified.complete,
        inputs=inputs,
        until=until,
        random_keys={party: first.random_key for party, first in openings.items()},
        own=own,
        own_noise=own_noise,
        held=held,
        transcript=list(transcript()).__iter__ if keep else transcript,
    )


def check_limits(effort: float | None, rounds: int | None, digits: float) -> None:
    if effort is not None and not 0 < effort <= 1e9:
        raise InputError(f"effort must be positive, and at most 1e9; not {effort}")
    if rounds is not None and rounds < 1:
        raise InputError(f"rounds must be positive, not {rounds}")
    if not 1 <= digits <= 16:
        raise InputError(
            f"digits must be from 1 to 16, which is all that a float has; not {digits}"
        )


def view_before(run: Manifest, threat: Threat, has_network: bool = False) -> View:
    """What the adversary knows before it opens any log."""
    network, knows, problem = run.scenario.network, threat.knows, _problem(_ByIdentity(run))
    expected = run.expectation if "nominal" in knows else None
    granted = has_network or "network" in knows
    is_true = LINE not in run.scenario.secrets
    coarsest = max(tolerances.ROUNDING_MARGIN * run.precision, run.blur)
    return View(
        protocol=run.scenario.protocol,
        model=run.model,
        settings=run.scenario.settings,
        parties={party.name: party for party in run.parties},
        base_mva=network.base_mva,
        buses=network.buses,
        kinds=network.kinds,
        size=run.size,
        resolution=max(tolerances.RESOLUTION * run.size, coarsest),
        voltage_resolution=max(tolerances.RESOLUTION, coarsest),
        rounding=run.precision,
        blur=run.blur,
        fresh=run.fresh_noise,
        input_noise=run.input_noise,
        given_layout=problem.layout,
        threat=threat,
        network=network if granted and is_true else None,
        problem=problem if granted else None,
        scenario=(run.unrepeatable or run.scenario) if granted else "the network is unknown",
        line=_one_line(network) if "line" in knows and is_true else None,
        zeros=run.zeros if "zeros" in knows else None,
        nominal=expected.mean if expected else None,
        spread=expected.deviation if expected else None,
        history=run.expectation.history if run.expectation and "history" in knows else None,
        limits=_limits(run, problem.layout, knows),
        inputs={},
        own={},
        own_noise={},
        transcript=lambda: iter(()),
        aborted=False,
        partial=run.partial,
        digits=tolerances.DIGITS,
        effort=1,
        limited=False,
    )


class _ByIdentity:
    """A manifest as the key of a cache. Its arrays cannot be hashed."""

    def __init__(self, run: Manifest) -> None:
        self.run = run

    def __hash__(self) -> int:
        return id(self.run)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and other.run is self.run


@lru_cache(maxsize=8)
def _problem(key: _ByIdentity) -> Problem:
    """One for the views of all parties of a run."""
    return problem_of(key.run.public)


def narrowed(view: View, run: Manifest, injections_only: bool) -> View:
    """As an attack gets it: about the first snapshot, and perhaps only about its injections."""
    public = structs.replace(run.public, snapshots=1)
    if injections_only and public.problem == POWER_FLOW:
        public = structs.replace(public, secrets=(INJECTION,), generation=None, load=None)
    if (public.snapshots, public.secrets) == (run.scenario.snapshots, run.scenario.secrets):
        return view
    problem = problem_of(public)
    count = len(problem.layout)  # the entries that it keeps come first
    usable = view.network is not None if injections_only else view.problem is not None

    def kept(values: Floats | None) -> Floats | None:
        return None if values is None else values[..., :count]

    return replace(
        view,
        given_layout=problem.layout,
        problem=problem if usable else None,
        nominal=kept(view.nominal),
        spread=kept(view.spread),
        history=kept(view.history),
        limits=view.limits and (view.limits[0][:count], view.limits[1][:count]),
        held={row: value for row, value in view.held.items() if row < count},
    )


def _holds(inputs: list[Any], network: Network) -> bool:
    """An operator cannot forget the network that it computes with, whatever `--knows` says."""
    networks = [part for part in records_in(inputs) if tuple(part) == Network.__struct_fields__]
    return bool(networks) and plain(network) in networks


def _once(messages: Iterator[Seen]) -> Iterator[Seen]:
    """Without the copies that were sent again after a loss."""
    lost: dict[tuple[str, str], int] = {}
    for message in messages:
        if not lost or lost.get((message.sender, message.receiver)) != message.seq:
            yield message
        if message.lost:
            lost[message.sender, message.receiver] = message.seq


def _one_line(network: Network) -> tuple[int, int, complex] | None:
    """The first between two PQ buses."""
    for i, j in zip(
        network.branches.source.tolist(), network.branches.target.tolist(), strict=True
    ):
        if network.kinds[i] == network.kinds[j] == PQ:
            return i, j, complex(ybus(network)[i, j])
    return None


def _limits(run: Manifest, layout: Layout, knows: Collection[str]) -> tuple[Floats, Floats] | None:
    if "signs" not in knows and "bounds" not in knows:
        return None
    low, high = np.full(len(layout), -np.inf), np.full(len(layout), np.inf)
    if "bounds" in knows and run.expectation:
        given = ~layout.result
        low[given], high[given] = run.expectation.low[given], run.expectation.high[given]
    if "signs" in knows:
        signs = np.pad(run.signs, (0, len(layout) - len(run.signs)))
        low = np.where(signs > 0, low.clip(0), low)
        high = np.where(signs < 0, high.clip(max=0), high)
    return low, high
