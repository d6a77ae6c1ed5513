"""Which of the Residues in each adversary's view a mask hides, and what is left where none does.

The elimination works on the tape of one replay. Its result holds only if other secrets lead to the
same steps, and if no mask *escapes* from Residues into a float, a flag or text, where the tape does
not follow it. Replays with other secrets and with other masks test those two things.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from securepf import tolerances
from securepf.audit.key_ring import is_sealed
from securepf.crypto.fixed_point import INTEGER_BITS, floats_in
from securepf.parties import codec
from securepf.parties.modulus import has_inverse
from securepf.parties.randomness import is_known
from securepf.parties.residues import is_wire
from securepf.parties.tape import Element, Op, Tape
from securepf.privacy import shapes
from securepf.privacy.masks.elimination import Elimination, Row
from securepf.privacy.masks.forms import Form, Forms, add
from securepf.privacy.masks.openings import openings
from securepf.privacy.masks.units import Units
from securepf.privacy.reasons import Code, Reason
from securepf.replay.adversary import Adversaries, Audience, Stream
from securepf.replay.combinations import Combination
from securepf.replay.replay import Reading, Replay
from securepf.replay.samples import Samples

_A_MASK = "a mask"  # as the cause of a change
_OPENED = -1  # in place of a step, for a value that was decrypted
_Origins = dict[Element, tuple[Stream, int]]  # the stream and the round that bring each element


class Leftover(NamedTuple):
    """A sum of Residues in view that no mask is known to hide."""

    combination: Combination
    bare: bool  # it holds no mask at all, and so is a number like any other
    varies: bool
    reason: Reason


class Checked(NamedTuple):
    left: list[Leftover]
    hidden: int  # how many elements masks hide
    reasons: set[Reason]


class _Carrier(NamedTuple):
    """What a message holds for those who read it."""

    steps: tuple[int, ...]  # of its Residues
    masks: tuple[Element | None, ...]  # for each decrypted value, the mask that it holds
    wide: tuple[int, ...]  # the other decrypted values that are too large for a real number


class MaskCheck:
    def __init__(self, samples: Samples, adversaries: Adversaries) -> None:
        self._samples = samples
        self._adversaries = adversaries
        self._tape = samples.first.tape
        self._carriers = self._carriers_of(samples.first)
        self._read_by: dict[int, list[Reading]] = defaultdict(list)
        for reading, audience in samples.first.readings(adversaries):
            if reading in self._carriers:
                for i in self._receivers(reading.stream, audience):
                    self._read_by[i].append(reading)
        self._forms: Forms | None = None
        self._reasons = self.changes(samples.others if self._read_by else [])
        self._checked: dict[object, Checked] = {}  # a party reads the same over most channels
        if self._read_by and self._tape.steps:
            self._follow_masks()

    def changes(self, others: Sequence[Replay]) -> list[set[Reason]]:
        """What in other replays would make the check of the first one void."""
        found: list[set[Reason]] = [set() for _ in self._adversaries]
        for other in (other for other in others if other.tape.steps or other.keys):
            party = self._first_to_differ(other.tape)
            if party:
                for i, read in self._read_by.items():
                    found[i].add(Reason(Code.VARYING_PROGRAM, read[0].stream.kind, detail=party))
            for reading, carrier in self._carriers_of(other).items():
                stream = reading.stream
                usual = self._carriers.get(reading)
                if usual == carrier or (usual and party):
                    continue
                for i in self._receivers(stream, self._adversaries.audience(stream)):
                    found[i].add(Reason(Code.VARYING_MASKS, stream.kind, stream.sender))
        return found

    def is_truncation_noise(self, move: int) -> bool:
        return self._forms is not None and self._forms.is_noise(move)

    def _receivers(self, stream: Stream, audience: Audience) -> list[int]:
        """The readers of a stream who did not send it themselves."""
        return [i for i, _ in audience if stream.sender not in self._adversaries[i].inside]

    def _first_to_differ(self, other: Tape) -> str | None:
        """The first party that takes another step, or has another public factor, on that tape."""
        for step, again in zip(self._tape.steps, other.steps, strict=False):
            if step != again:
                return step.party or "the plan"
        if self._forms:
            for at in self._forms.public:
                if not self._tape.same_in(other, at):
                    return self._tape.steps[at].party or "the plan"
        return None

    def of(self, adversary: int) -> Checked:
        reasons = self._reasons[adversary]
        read = self._read_by.get(adversary, [])
        if not read or self._forms is None:
            return Checked([], 0, reasons)
        key = self._adversaries[adversary].inside, tuple(read)
        if key not in self._checked:
            self._checked[key] = self._check(*key, self._forms)
        left, hidden, found = self._checked[key]
        if hidden:
            found = found | self._escapes[adversary]
        return Checked(left, hidden, reasons | found)

    def _check(self, inside: frozenset[str], read: Sequence[Reading], forms: Forms) -> Checked:
        rows, origins, reasons = self._rows(read, inside, forms)
        left = []
        for row in (row for row in Elimination(rows, forms).left() if row.parts):
            reason = self._reason(row, origins, inside, forms)
            if any(part.step == _OPENED for part in row.parts):
                reasons.add(reason)
            else:
                left.append(self._leftover(row, origins, inside, reason, forms))
        return Checked(left, len(rows) - len(left), reasons)

    def _follow_masks(self) -> None:
        first = self._samples.first
        remasked = self._samples.remasked
        if any(other.tape.steps != self._tape.steps for other in remasked):
            void = self.changes(remasked)
            for i, read in self._read_by.items():
                unknown = Reason(Code.VARYING_PROGRAM, read[0].stream.kind, detail="a party")
                self._reasons[i] |= void[i] or {unknown}
            return
        self._forms = forms = Forms(self._samples)
        self._units = Units(self._samples, forms)
        self._escapes = self.escapes(first, remasked, self._adversaries)
        steps = enumerate(self._tape.steps)
        makers = {s.party for at, s in steps if s.op is Op.SOURCE and forms.has_hidden_masks(at)}
        for i, read in self._read_by.items():
            if others := makers - self._adversaries[i].inside:
                kind = read[0].stream.kind
                self._escapes[i].add(Reason(Code.HOMEMADE_MASK, kind, detail=min(others)))

    def may_escape(self, replay: Replay, adversaries: Adversaries) -> bool:
        """Whether they hear anything but Residues in it that the first replay does not have."""
        first = self._samples.first
        changes = shapes.between(first, replay, adversaries)
        if any(change.reason.code is not Code.RUN_LENGTH for change in changes):
            return True
        return any(
            bare_reals(replay, reading) != bare_reals(first, reading)
            for reading, audience in replay.readings(adversaries)
            if self._receivers(reading.stream, audience) and first.message(*reading[:2])
        )

    def escapes(
        self, first: Replay, remasked: Sequence[Replay], adversaries: Adversaries
    ) -> list[set[Reason]]:
        """A mask that is taken out of Residues can come back in any other part of a message."""
        found = shapes.changes(first, remasked, adversaries, _A_MASK)
        for code, (stream, _, _), audience in self._reals_with_masks(first, remasked, adversaries):
            for i in self._receivers(stream, audience):
                found[i].add(Reason(code, stream.kind, stream.sender, _A_MASK))
        return found

    def _reals_with_masks(
        self, first: Replay, remasked: Sequence[Replay], adversaries: Adversaries
    ) -> Iterator[tuple[Code, Reading, Audience]]:
        """Real numbers that change with the masks, and decrypted ones that lack part of theirs."""
        read = [(r, audience, bare_reals(first, r)) for r, audience in first.readings(adversaries)]
        largest = defaultdict[str, float](float)
        for (stream, _, _), _, usual in read:
            largest[stream.kind] = max([largest[stream.kind], *map(abs, usual)])
        truncates = any(step.op is Op.SHIFT for step in self._tape.steps)
        for reading, audience, usual in read:
            noise = 0.0
            if truncates:
                noise = tolerances.DECODED_TRUNCATION_NOISE * largest[reading.stream.kind]
            if usual and not all(_close(usual, bare_reals(x, reading), noise) for x in remasked):
                yield Code.NUMBERS, reading, audience
            if reading in self._carriers and any(self._carriers[reading].masks):
                hidden = _behind_masks(first, reading)
                if any(_behind_masks(other, reading) != hidden for other in remasked):
                    yield Code.CHANGED_MASK, reading, audience

    def _carriers_of(self, replay: Replay) -> dict[Reading, _Carrier]:
        found = {}
        for reading, _ in replay.readings(self._adversaries):
            stream, k, holders = reading
            payload = replay.streams[stream][k].payload
            if b"residues" not in payload and not (holders and is_sealed(payload)):
                continue
            fields = codec.read(payload)[1]
            steps = [part.get("step", b"") for part in codec.records_in(fields) if is_wire(part)]
            opened = list(_opened(replay, fields, holders))
            masks = tuple(mask for _, _, mask in opened)
            wide = [x for x, scale, mask in opened if not mask and abs(x) >> (scale + INTEGER_BITS)]
            if steps or wide or any(masks):
                found[reading] = _Carrier(tuple(map(int.from_bytes, steps)), masks, tuple(wide))
        return found

    def _rows(
        self, read: Sequence[Reading], inside: frozenset[str], forms: Forms
    ) -> tuple[list[Row], _Origins, set[Reason]]:
        """A row for each element that is read. The shares of an opened value give way to it.

        There is a reason for each such value that keeps some noise from its masks.
        """
        origins: _Origins = {}
        decrypted: dict[Element, Element] = {}
        for stream, k, holders in read:
            carrier = self._carriers[Reading(stream, k, holders)]
            origin = stream, self._samples.first.streams[stream][k].round
            for step in carrier.steps:
                origins |= {Element(step, i): origin for i in range(self._tape.steps[step].size)}
            for mask in filter(None, carrier.masks):
                value = Element(_OPENED, len(decrypted))
                decrypted[value] = mask
                origins[value] = origin
        received = origins.keys() - decrypted.keys()
        unsteady = {x for x in received if not forms.is_steady(x)}
        reasons = set()
        for share, total in openings(self._tape, inside, {x.step for x in received}):
            if share in unsteady and (forms.is_steady(total) or forms.is_nearly_steady(total)):
                unsteady.remove(share)
                origins[total] = origins.pop(share)
                if not forms.is_steady(total):
                    stream, _ = origins[total]
                    reasons.add(Reason(Code.PRODUCT, stream.kind, stream.sender))

        def row(x: Element) -> Row:
            if x in decrypted:
                form = forms[decrypted[x]]
            elif x in unsteady:
                form = forms[x]
            else:
                form = forms.masks(x)
            terms = {y: k for y, k in form.items() if not self._held(y, inside)}
            return Row(terms, {x: 1}, self._tape.steps[decrypted.get(x, x).step].modulus)

        return list(map(row, origins)), origins, reasons

    def _held(self, symbol: Element, inside: frozenset[str]) -> bool:
        step = self._tape.steps[symbol.step]
        return step.op is Op.MASK and is_known(step.source, inside)

    def _own_masks(self, row: Row, inside: frozenset[str], forms: Forms) -> Form:
        total: Form = {}
        for part, k in row.parts.items():
            form = forms[part] if part.step != _OPENED else {}
            add(total, k, {x: c for x, c in form.items() if self._held(x, inside)}, row.modulus)
        return total

    def _leftover(
        self,
        row: Row,
        origins: _Origins,
        inside: frozenset[str],
        reason: Reason,
        forms: Forms,
    ) -> Leftover:
        weights = dict(row.parts)
        add(weights, -1, self._own_masks(row, inside, forms), row.modulus)
        if not row.terms:
            weights = self._units.readable(weights, row.modulus, inside)
        last = max(origins[part][1] for part in row.parts)
        found = Combination.of(weights, row.modulus, self._tape, last)
        usual = found.value(self._tape) or 0
        values = (found.value(other.tape) for other in self._samples.others)
        moves = (abs(value - usual) for value in values if value is not None)
        move = next(filter(None, moves), 0)
        if abs(usual) >> tolerances.OFFSET_BITS > move:
            found = found.read_from(usual)
        bare = not row.terms
        if bare and move:  # a mask that was taken out of Residues may be in it all the same
            again = (found.value(other.tape) for other in self._samples.remasked)
            blur = max(abs((x or 0) - (found.value(self._tape) or 0)) for x in again)
            if not forms.is_noise(blur) and blur << tolerances.SHORT_MASK_BITS > move:
                bare = False
                reason = reason._replace(code=Code.SHORT_MASK)
        return Leftover(found, bare, move > 0, reason)

    def _reason(
        self,
        row: Row,
        origins: _Origins,
        inside: frozenset[str],
        forms: Forms,
    ) -> Reason:
        """Why no mask hides a row. It names the last of the messages that the row adds up."""
        *earlier, (stream, _) = (origins[part] for part in sorted(row.parts))
        if any(x in forms.atoms for x in row.terms):
            code = Code.PRODUCT
        elif row.terms:
            code = Code.MASK_IN_PRODUCT
        elif not any(has_inverse(k, row.modulus) for k in row.parts.values()):
            code = Code.EVEN_MASK
        elif earlier and all(other.sender == stream.sender for other, _ in earlier):
            return Reason(Code.REUSED_MASK, stream.kind, stream.sender, earlier[0][0].kind)
        elif earlier:
            return Reason(Code.CANCELLED_MASK, stream.kind, stream.sender, earlier[0][0].kind)
        elif self._own_masks(row, inside, forms) or min(row.parts).step == _OPENED:
            code = Code.HELD_MASK
        else:
            code = Code.NO_MASK
        return Reason(code, stream.kind, stream.sender)


def _opened(
    replay: Replay, fields: object, holders: Sequence[str]
) -> Iterator[tuple[int, int, Element | None]]:
    """Each decrypted value, its fraction bits, and the mask that it holds."""
    for value, scale in replay.ring(holders).wholes(fields) if holders else ():
        yield value, scale, replay.tape.mask_in(value)


def bare_reals(replay: Replay, reading: Reading) -> list[float]:
    """The real numbers of a message, without the decrypted values that a mask hides."""
    stream, k, holders = reading
    fields = replay.fields(stream, k)
    bare = (x / (1 << scale) for x, scale, mask in _opened(replay, fields, holders) if not mask)
    return [*floats_in(fields), *bare]


def _behind_masks(replay: Replay, reading: Reading) -> list[int]:
    """Each decrypted value that holds a mask, less that mask."""
    stream, k, holders = reading
    opened = _opened(replay, replay.fields(stream, k), holders)
    return [x - replay.tape.values[mask.step][mask.place] for x, _, mask in opened if mask]


def _close(one: list[float], other: list[float], noise: float) -> bool:
    return len(one) == len(other) and np.allclose(one, other, 0, noise, equal_nan=True)
