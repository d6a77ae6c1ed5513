"""Making a sum readable, where the modulus is a prime.

Cancelling masks leaves some multiple of a secret, such as 8/3 of it, plus multiples of the
adversary's own numbers. That says as much as the secret does, but modulo a prime it looks like
noise, and has no slope. So we look on the tape for a value that is made of the others' numbers in
the same proportions, such as an input or a result, and turn the sum into that. A factor other than
0, and terms that the adversary has, change nothing of what the sum says. So this is always sound.
"""

from collections.abc import Iterable
from functools import cache, cached_property

from securepf.parties.modulus import is_binary, signed
from securepf.parties.tape import Element, Op, Step
from securepf.privacy.masks.forms import Form, Forms, add
from securepf.replay.samples import Samples

Proportions = tuple[tuple[Element, int], ...]


class _Contents(Forms):
    """Forms over the plain numbers that go into Residues and vary, in place of over masks."""

    def _mask(self, step: Step, element: Element) -> Form:
        return {}

    def _source(self, at: int, step: Step) -> Iterable[Form]:
        is_fixed = all(self.tape.same_in(other.tape, at) for other in self._samples.others)
        return ({} if is_fixed else {Element(at, place): 1} for place in range(step.size))


class Units:
    def __init__(self, samples: Samples, forms: Forms) -> None:
        self._samples, self._forms, self._tape = samples, forms, samples.first.tape
        self._by_proportions = cache(self._indexed)

    def readable(self, weights: Form, modulus: int, inside: frozenset[str]) -> Form:
        """The weights of a sum that holds no mask, for a coalition of these parties."""
        if is_binary(modulus):
            return weights
        content: Form = {}
        for element, k in weights.items():
            add(content, k, self._contents[element], modulus)
        makers = inside & self._makers
        proportions, scale = self._proportions(content, modulus, makers)
        if not (value := self._by_proportions(makers).get(proportions)):
            return weights
        wanted = self._contents[value]
        factor = self._proportions(wanted, modulus, makers)[1] * pow(scale, -1, modulus)
        found = dict(wanted)  # all but the adversary's own numbers cancel between these two
        add(found, -factor, content, modulus)
        add(found, factor, weights, modulus)
        return found

    @cached_property
    def _contents(self) -> Forms:
        return _Contents(self._samples)

    @cached_property
    def _makers(self) -> set[str]:
        """The parties that put varying numbers into Residues."""
        sources = (x for x in self._elements() if self._tape.steps[x.step].op is Op.SOURCE)
        return {self._tape.steps[x.step].party for x in sources}

    def _elements(self) -> Iterable[Element]:
        """Those modulo a prime that vary, and hold no mask."""
        for at, step in enumerate(self._tape.steps):
            if not is_binary(step.modulus):
                elements = (Element(at, place) for place in range(step.size))
                yield from (x for x in elements if self._contents[x] and not self._forms[x])

    def _indexed(self, makers: frozenset[str]) -> dict[Proportions, Element]:
        """Of the values with the same proportions, the one that moves least."""
        found: dict[Proportions, Element] = {}
        for x in self._elements():
            key, _ = self._proportions(self._contents[x], self._tape.steps[x.step].modulus, makers)
            if key:
                found[key] = min(found.get(key, x), x, key=self._move)
        return found

    def _proportions(
        self, content: Form, modulus: int, makers: frozenset[str]
    ) -> tuple[Proportions, int]:
        """Of the numbers that these parties did not make, and the coefficient of the first."""
        steps = self._tape.steps
        theirs = sorted(item for item in content.items() if steps[item[0].step].party not in makers)
        scale = theirs[0][1] if theirs else 1
        inverse = pow(scale, -1, modulus)
        return tuple((x, k * inverse % modulus) for x, k in theirs), scale

    def _move(self, element: Element) -> int:
        step, place = element
        usual, modulus = self._tape.values[step][place], self._tape.steps[step].modulus
        others = (other.tape.values[step : step + 1] for other in self._samples.others)
        values = (x for found in others for vector in found for x in vector[place : place + 1])
        return max((abs(signed(x - usual, modulus)) for x in values), default=0)
