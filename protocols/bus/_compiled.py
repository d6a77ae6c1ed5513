"""The compiled engine: real parties set up, and a kernel fast-forwards their sweeps.

In a run, the parties' own code still plays each event, and each iteration that is recorded. In a
replay, a Trace says which of the kernel's notes each message would carry.
"""

import math
from collections.abc import Callable, Coroutine, Iterator, Sequence
from typing import Any

import numpy as np
from msgspec import structs

from securepf.plugin import PV, REF, Complexes, Floats, Ints, Job, Network, Party, Rehearsal, Track

from . import _kernels as kernels
from ._bus import Bus
from ._kernels import AHEAD, BY_P, BY_Q, FIRST, HEARD, INFLOW, MISMATCH, VOLTAGE
from ._meeting import meet_neighbours
from ._records import BusResult
from ._scheme import ForesightKernel, Kernel, Scheme
from ._tree import Verdict, Vote

_LINES_PER_REPORT = 20_000_000


def run(job: Job, scheme: Scheme) -> dict[str, BusResult]:
    results: dict[str, BusResult] = {}
    for parties in job.islands():  # each stops on its own
        results |= _Island(parties, job, scheme).solve()
    return {party.name: results[party.name] for party in job.parties}


def _meet(rehearsal: Rehearsal, parties: Sequence[Party], scheme: Scheme) -> dict[str, Bus]:
    inputs: dict[str, Any] = {p.name: structs.replace(p.input, summed=False) for p in parties}
    return dict(rehearsal.play(lambda link: meet_neighbours(inputs[link.name], link, scheme.form)))


async def _vote(bus: Bus) -> None:
    """The stop test's messages in one iteration."""
    link, (parent, children, *_) = bus.link, bus.tree
    link.broadcast(filter(None, [parent]), Vote(False))
    link.broadcast(children, Verdict(False))
    for child in children:
        await link.receive(child, Vote)
    if parent:
        await link.receive(parent, Verdict)


def _arrays(buses: Sequence[Bus]) -> kernels.Arrays:
    index = {bus.link.name: i for i, bus in enumerate(buses)}
    lines = [n for bus in buses for n in bus.neighbours]
    return kernels.Arrays(
        moving=np.flatnonzero([bus.moves for bus in buses]),
        kind=np.array([bus.me.kind for bus in buses]),
        s=np.array([bus.s for bus in buses], dtype=complex),
        own=np.array([bus.own for bus in buses], dtype=complex),
        start=np.cumsum([0, *(len(bus.neighbours) for bus in buses)]),
        to=np.array([index[line.name] for line in lines], dtype=np.int64),
        y=np.array([line.y for line in lines], dtype=complex),
        turn=np.array([line.turn for line in lines], dtype=float),
    )


class _Island:
    def __init__(self, parties: Sequence[Party], job: Job, scheme: Scheme) -> None:
        self._job, self._scheme, self._rehearsal = job, scheme, Rehearsal(parties, job)
        self._advance = kernels.compiled(scheme.kernel, scheme.form)
        self._events: dict[int, dict[str, Any]] = {}
        for party in parties:
            for iteration, changed in party.events:
                self._events.setdefault(iteration, {})[party.name] = changed
        self._buses = _meet(self._rehearsal, parties, scheme)
        self._rehearsal.enter(0, job.recorded.next(0) == 0)
        self._done, self._before = 0, np.full(len(parties), complex(math.inf))
        self._take_up_inputs()
        self._play(_vote)
        self._votes = self._rehearsal.pattern(lagging=True)

    def solve(self) -> dict[str, BusResult]:
        first = next(iter(self._buses.values()))
        cap, tolerance = first.me.max_iterations, first.me.tolerance
        settled = not self._events and max(self._residuals()) < tolerance
        self._observe()
        while not settled and self._done < cap:
            settled = self._run(cap, tolerance)
        results = {
            name: BusResult(*bus.form.polar(bus.v), self._done, settled, residual)
            for (name, bus), residual in zip(self._buses.items(), self._residuals(), strict=True)
        }
        end = self._done + 2 * first.tree.height  # the sweeps that pass while the verdict spreads
        while self._done < end:
            self._run(self._done + 1, 0, self._done >= end - self._job.recorded.last)
        return results

    def _run(self, cap: int, tolerance: float, record: bool = False) -> bool:
        """Sweep up to the next thing that needs the parties. Whether all have settled."""
        job, start = self._job, self._done
        changed = self._events.pop(start, None)
        listed = job.recorded.next(start + 1)
        record = record or listed == start + 1
        if single := record or changed is not None:
            self._rehearsal.count(self._votes)
            if changed is not None:
                self._play(lambda bus: bus.rewire(changed.get(bus.link.name, bus.me)))
                self._rehearsal.enter(start + 1, record)
                self._take_up_inputs()
            self._play(self._scheme.sweep)
            self._rehearsal.enter(start + 1, record)
        most = 1 if single else 1 + _LINES_PER_REPORT // len(self._arrays.start)
        stops = [cap, start + most, *self._events]
        stops += [listed - 1] if listed and not single else []
        stops += [(start // job.observer.every + 1) * job.observer.every] if job.observer else []
        tolerance = 0.0 if self._events else float(tolerance)
        self._done, outcome, i = self._advance(
            self._arrays, self._v, self._before, self._notes, start, min(stops), tolerance
        )
        if not single:
            self._rehearsal.count(self._votes, self._sweep, times=self._done - start)
        if outcome == kernels.ASTRAY:
            raise list(self._buses.values())[i].diverged(self._v[i], self._done)
        self._observe()
        job.progress(f"iteration {self._done:,}")
        return bool(outcome == kernels.SETTLED and tolerance)

    def _take_up_inputs(self) -> None:
        self._v = np.array([bus.v for bus in self._buses.values()])
        self._arrays = _arrays(list(self._buses.values()))
        self._notes = kernels.blank_notes(self._arrays)
        self._play(self._scheme.sweep)
        self._sweep = self._rehearsal.pattern()

    def _play(self, act: Callable[[Bus], Coroutine[Any, Any, None]]) -> None:
        """Let the parties act on the kernel's voltages."""
        self._share()
        self._rehearsal.play(lambda link: act(self._buses[link.name]))

    def _share(self) -> None:
        voltages = dict(zip(self._buses, self._v.tolist(), strict=True))
        for name, bus in self._buses.items():
            bus.v = voltages[name]
            for neighbour in bus.neighbours:
                neighbour.v = voltages[neighbour.name]

    def _residuals(self) -> list[float]:
        self._share()
        return list(map(Bus.residual, self._buses.values(), self._before.tolist()))

    def _observe(self) -> None:
        if (observer := self._job.observer) and self._done % observer.every == 0:
            for bus, residual in zip(self._buses.values(), self._residuals(), strict=True):
                observer(self._done, bus.me.number, *bus.form.polar(bus.v), residual)


class Trace:
    def __init__(self, network: Network, parties: Sequence[Party], scheme: Scheme) -> None:
        """The parties inject nothing, so a replay only adds its own injections to theirs."""
        met = _meet(Rehearsal(parties), parties, scheme)
        self._scheme, self._islands = scheme, network.islands()
        kernel = scheme.kernel
        self._schedule = kernel.schedule if isinstance(kernel, ForesightKernel) else None
        self._in_turn = isinstance(kernel, Kernel) and kernel.in_turn
        self._names, self._buses = list(met), list(met.values())
        self._lags = np.array([2 * bus.tree.height for bus in self._buses])
        self._arrays = _arrays(self._buses)
        self._start = np.array([bus.v for bus in self._buses])
        self._notes = kernels.blank_notes(self._arrays)

    @property
    def unanalysed(self) -> str | None:
        if not self._buses[0].me.tolerance:
            return None
        return "the votes to stop change with the secrets"

    def iterations(self, sbus: Complexes) -> dict[str, int]:
        whole, counts = self._arrays._replace(s=self._arrays.s + sbus), self._lags.copy()
        advance = kernels.compiled(self._scheme.kernel, self._scheme.form)
        me = self._buses[0].me
        for island in np.unique(self._islands):  # each stops on its own
            g = whole._replace(moving=whole.moving[self._islands[whole.moving] == island])
            v, before = self._start.copy(), np.full(len(sbus), complex(math.inf))
            limits = 0, me.max_iterations, float(me.tolerance)
            done, outcome, _ = advance(g, v, before, self._notes, *limits)
            here = self._islands == island
            counts[here] = done if outcome == kernels.ASTRAY else done + counts[here]
        return dict(zip(self._names, counts.tolist(), strict=True))

    def follow(self, sbus: Complexes, slots: Ints, iterations: int) -> Iterator[Floats]:
        record = kernels.recorder(self._scheme.kernel)
        runs = [(self._arrays._replace(s=self._arrays.s + s), self._start.copy()) for s in sbus]
        notes = kernels.blank_notes(self._arrays)
        flat = notes.view(float).ravel()
        while True:
            tapes = np.empty((len(runs), len(slots), iterations))
            for (g, v), tape in zip(runs, tapes, strict=True):
                record(g, v, notes, flat, slots, tape)
            yield tapes

    def tracks(self, summed: bool) -> list[Track]:
        foresees = self._schedule is not None
        hides_voltages = summed and self._schedule not in ("latest", "stepped")
        tracks: list[Track] = []
        for i in range(len(self._buses)):
            tracks += self._currents(i) if hides_voltages else self._voltages(i)
            if foresees and self._buses[i].moves:
                tracks += self._drifts(i) if summed else self._partials(i)
        return tracks

    def _voltages(self, i: int) -> Iterator[Track]:
        rows = (FIRST, VOLTAGE) if self._schedule == "stepped" else (VOLTAGE,)
        kind = self._scheme.form.message.__name__
        for neighbour in self._buses[i].neighbours if self._buses[i].moves else ():
            yield Track(self._names[i], neighbour.name, kind, 1, self._slots(rows, i))

    def _currents(self, i: int) -> Iterator[Track]:
        in_turn = self._in_turn and self._buses[i].moves
        if self._buses[i].neighbours:
            yield Track(
                None,
                self._names[i],
                "Current",
                1,
                self._slots((HEARD, INFLOW) if in_turn else (INFLOW,), i),
            )

    def _drifts(self, i: int) -> Iterator[Track]:
        if self._buses[i].moving:
            yield Track(None, self._names[i], "Drift", 0, self._slots([AHEAD], i))

    def _partials(self, i: int) -> Iterator[Track]:
        g = self._arrays
        for k in range(g.start[i], g.start[i + 1]):
            if g.kind[j := g.to[k]] != REF:
                at = j if self._schedule == "synchronous" else k
                slots = self._slots((MISMATCH, BY_P, BY_Q), at)
                sent = slots[:2, 0] if g.kind[j] == PV else slots
                yield Track(self._names[j], self._names[i], "Partials", 0, sent.reshape(1, -1))

    def _slots(self, rows: Sequence[int], at: int) -> Ints:
        """For each row of the notes, where the real and the imaginary part of an entry are."""
        entries = np.array(rows) * self._notes.shape[1] + at
        return np.column_stack([2 * entries, 2 * entries + 1])
