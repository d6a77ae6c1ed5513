"""Active adversaries, who send voltages of their choosing. Both then let the run finish."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from msgspec import structs

import securepf.plugin as pf

KICK_AT, KICK = 200, 0.05 + 0.05j  # a bus's voltage message, and what it adds to that one
_SETTLING = 8  # more votes that it holds back, so that the run goes on past the kick
_SWINGS, _SWING_VM, _SWING_VA = 6, 0.04, 0.02  # the first exchanges, in p.u. and radians


def kick(message: Any, receiver: str, count: int) -> Any:
    kind = type(message).__name__
    if kind in ("Voltage", "Polar") and count == KICK_AT:
        one, other = structs.astuple(message)
        return type(message)(one + KICK.real, other + KICK.imag)
    if kind == "Vote" and count < KICK_AT + _SETTLING:
        return structs.replace(message, settled=False)
    return message


def swing(message: Any, receiver: str, count: int) -> Any:
    if type(message).__name__ != "BoundaryVoltage" or count >= _SWINGS or message.last:
        return message
    turn = np.exp(2.4j * (1 + count) * np.arange(1, len(message.vm) + 1))  # never repeats
    vm, va = message.vm + _SWING_VM * turn.real, message.va + _SWING_VA * turn.imag
    return structs.replace(message, vm=vm, va=va)


def _as(role: str, change: Callable[[Any, str, int], pf.Message], party: pf.Party) -> pf.Party:
    if party.name.partition(":")[0] != role or getattr(party.input, "kind", pf.PQ) == pf.REF:
        raise pf.InputError(f"{party.name} cannot probe: it must be a {role} that sends voltages")
    return pf.altered(party, change)


def from_response(view: pf.View) -> pf.Estimate:
    """A PQ neighbour's injection in D-ACPF, from nothing but the prober's own line.

    Its answer to the kick is y / G times the kick, where G is the sum of its admittances. Its first
    move from a flat start is conj(S) / G, if its other neighbours are PQ buses too.
    """
    n = len(view.buses)
    found = {}
    heard = dict[tuple[str, str], list[complex]]()
    for message in view.messages("Polar"):
        heard.setdefault((message.sender, message.receiver), []).append(
            complex(*message.fields.values())
        )
    for me, own in view.inputs.items():
        for line in own.get("lines", ()):  # a relay has none
            peer = line["to"]
            (i,) = view.positions_of(line["to"])
            mine, z = heard.get((me, peer), []), heard.get((peer, me), [])
            around = [
                view.positions_of(p)[0]
                for p in (peer, *view.parties[peer].peers)
                if p not in (me, "relay")
            ]
            if min(len(mine), len(z)) > KICK_AT + 1 and (view.kinds[around] == pf.PQ).all():
                push, answer = _jump(mine, KICK_AT), _jump(z, KICK_AT + 1)
                if abs(push) > abs(KICK) / 2:
                    y = -complex(*line["back"])
                    s = (y * push / answer * (z[1] - z[0]) - y * (mine[0] - z[0])).conjugate()
                    found[i], found[n + i] = s.real, s.imag
    return pf.prior(view).measured(
        list(found), list(found.values()), max(1e-5, 100 * view.blur) * view.size
    )


def _jump(z: list[complex], k: int) -> complex:
    """Beyond the trend. On a tree, odd and even iterates each follow their own."""
    return z[k] - (3 * z[k - 2] - 3 * z[k - 4] + z[k - 6])


KICKING_BUS = pf.Probe(
    name="kick",
    summary=f"A bus adds a step to its voltage message number {KICK_AT}.",
    protocols=("gauss-seidel", "sa", "pa", "dacpf"),
    replace=partial(_as, "bus", kick),
)
SWINGING_TSO = pf.Probe(
    name="swing",
    summary=(
        f"The transmission operator swings the boundary voltages in its first {_SWINGS} exchanges."
    ),
    protocols=("mssm", "mssm-equivalent", "siam", "boundary-newton"),
    replace=partial(_as, "tso", swing),
)
PROBE_RESPONSE = pf.Attack(
    name="probe-response",
    summary="After a probe, recovers a neighbour's injection with no knowledge of its lines.",
    run=from_response,
    protocols=("dacpf",),
)
