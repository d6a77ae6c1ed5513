"""Each element of a tape as a linear form over masks and atoms.

An *atom* stands for the result of a product, a truncation, a large matrix or a split into bits, and
keeps the forms that went into it. A form leaves out all that holds no mask, such as secrets and
constants, since replays give those their values. A mask or an atom is named by the element at which
it was made.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache, cached_property
from itertools import cycle
from operator import methodcaller

from securepf import tolerances
from securepf.parties.modulus import bare_bits, signed
from securepf.parties.tape import Element, Op, Step, Wholes
from securepf.replay.samples import Samples

Form = dict[Element, int]  # never changed once it is made, so many elements can share one
Values = Sequence[Wholes] | Mapping[int, Wholes]  # of one replay, by step


class Forms:
    def __init__(self, samples: Samples) -> None:
        """Its replays with other masks must have the same steps."""
        self.tape = samples.first.tape
        self._samples = samples
        self._remasked = [replay.tape.values for replay in samples.remasked]
        self.public: set[int] = set()  # the steps that were taken for public factors
        self.atoms: dict[Element, Sequence[Form]] = {}  # each atom's arguments
        self._forms: list[list[Form]] = []
        self._pair_masks: dict[tuple[str, int, int], Form] = {}  # by source, modulus and count
        self._steady: dict[Element, bool] = {}
        self._rows_of = cache(methodcaller("rows"))  # a matrix is applied in every iteration
        for at, step in enumerate(self.tape.steps):
            self._forms.append(list(self._of(at, step, [self._forms[k] for k in step.operands])))
        self.inside_atoms = {x for forms in self.atoms.values() for form in forms for x in form}

    def __getitem__(self, element: Element) -> Form:
        return self._forms[element.step][element.place]

    def masks(self, element: Element) -> Form:
        return {x: k for x, k in self[element].items() if x not in self.atoms}

    def is_steady(self, element: Element) -> bool:
        """Whether its atoms add up to the same whatever the masks, as two shares of a value do.

        Truncated shares do that only up to their last bits.
        """
        if element not in self._steady:
            self._steady[element] = self._stays(element)
        return self._steady[element]

    def is_nearly_steady(self, element: Element) -> bool:
        """Whether it is only atoms, whose sum other masks move by no more than truncation does.

        A product of truncated shares is like that. Its noise grows with its factors, which may be
        secret, so this can show a leak and cannot rule one out.
        """
        form = self[element]
        if not form or not all(x in self.atoms and self._is_wide(x, k) for x, k in form.items()):
            return False
        return self._moves(form, self._remasked) < tolerances.TRUNCATION_NOISE

    def _stays(self, element: Element) -> bool:
        """Only shares that lost equally many bits may cancel roughly. Otherwise one bit of a mask,
        which is (r >> 5) - 2 (r >> 6), would pass for noise."""
        by_shift: dict[int | None, Form] = {}
        for x, k in self[element].items():
            if x in self.atoms:
                step = self.tape.steps[x.step]
                by_shift.setdefault(step.detail if step.op is Op.SHIFT else None, {})[x] = k
        exact: Form = by_shift.pop(None, {})
        for atoms in by_shift.values():
            if not all(self._is_wide(atom, k) for atom, k in atoms.items()):
                exact |= atoms
            elif self._moves(atoms, self._remasked) >= tolerances.TRUNCATION_NOISE:
                return False
        if not exact:
            return True
        # With few values to take, as a bit has, their sum may keep one by chance.
        if self._moves(exact, self._remasked) or not self._often:
            return False
        return not self._moves(exact, self._often)

    def _is_wide(self, atom: Element, coefficient: int) -> bool:
        """Whether this multiple of an atom has too many values to stay near one by chance."""
        if bare_bits(coefficient, self.tape.steps[atom.step].modulus) >= tolerances.LOSSY_BITS:
            return False
        return self._moves({atom: 1}, self._remasked) > tolerances.WIDE_ATOM

    @cached_property
    def _often(self) -> list[Values]:
        """The atoms of many replays with other masks. None if any of them takes other steps."""
        steps = {atom.step for atom in self.atoms}
        found: list[Values] = []
        for replay in self._samples.remasked_often():
            if replay.tape.steps != self.tape.steps:
                return []
            found.append({step: replay.tape.values[step] for step in steps})
        return found

    def is_noise(self, move: int) -> bool:
        """Whether truncation explains a change that came with other masks."""
        if not self.atoms:  # then nothing with a mask in it was truncated
            return move == 0
        return move <= tolerances.TRUNCATION_NOISE

    def has_hidden_masks(self, step: int) -> bool:
        """Whether a source holds masks that its form does not show."""
        for place in range(self.tape.steps[step].size):
            element = Element(step, place)
            beyond = {element: 1} | {x: -k for x, k in self.masks(element).items()}
            if not self.is_noise(self._moves(beyond, self._remasked)):
                return True
        return False

    def _moves(self, terms: Form, remasked: Sequence[Values]) -> int:
        """How far other masks move a sum of elements."""
        modulus = self.tape.steps[next(iter(terms)).step].modulus
        first, *others = (
            sum(k * values[step][place] for (step, place), k in terms.items())
            for values in (self.tape.values, *remasked)
        )
        return max(abs(signed(x - first, modulus)) for x in others)

    def _of(self, at: int, step: Step, operands: list[list[Form]]) -> Iterable[Form]:
        """The forms of a step's elements, from those of its operands."""
        modulus = step.modulus
        places = range(step.size)
        aligned = zip(places, *map(cycle, operands), strict=False)  # a single element repeats
        match step.op:
            case Op.MASK:
                return (self._mask(step, Element(at, place)) for place in places)
            case Op.SOURCE:
                return self._source(at, step)
            case Op.SENT | Op.JOIN:
                return (form for forms in operands for form in forms)
            case Op.PICK:
                return (operands[0][place] for place in step.detail)
            case Op.ADD:
                return (_combined([(1, a), (step.detail, b)], modulus) for _, a, b in aligned)
            case Op.SCALE:
                factors = zip(cycle(step.detail), aligned)
                return (_combined([(k, form)], modulus) for k, (_, form) in factors)
            case Op.SUM:
                return [_combined([(1, form) for form in operands[0]], modulus)]
            case Op.MATRIX:
                return self._times(at, step, operands[0])
            case Op.PRODUCT if (k := self._public_factor(step, operands)) is not None:
                factors = zip(cycle(self.tape.values[step.operands[k]]), aligned)
                return (_combined([(x, forms[1 - k])], modulus) for x, (_, *forms) in factors)
        return (self._atom(Element(at, place), forms) for place, *forms in aligned)

    def _mask(self, step: Step, element: Element) -> Form:
        """One that two parties draw is named by the first to draw it."""
        if not step.detail:
            return {element: 1}
        key = step.source, step.modulus, step.detail.first + element.place
        return self._pair_masks.setdefault(key, {element: 1})

    def _source(self, at: int, step: Step) -> Iterable[Form]:
        return (self[mask] if mask else {} for mask in step.detail or [None] * step.size)

    def _public_factor(self, product: Step, operands: list[list[Form]]) -> int | None:
        """Which operand, if any, is the same in all replays while the other holds masks."""
        others = [replay.tape for replay in (*self._samples.others, *self._samples.remasked)]
        for k, step in enumerate(product.operands):
            alone = any(operands[1 - k]) and not any(operands[k])
            if alone and all(self.tape.same_in(other, step) for other in others):
                self.public.add(step)
                return k
        return None

    def _times(self, at: int, step: Step, forms: list[Form]) -> Iterator[Form]:
        if step.detail.entries * max(map(len, forms), default=0) <= tolerances.MOST_MATRIX_ENTRIES:
            for row in self._rows_of(step.detail):
                yield _combined([(k, forms[column]) for column, k in row.items()], step.modulus)
        else:  # each result may hold anything that went in
            everything = self._atom(Element(at, -1), forms)
            yield from (self._atom(Element(at, place), [everything]) for place in range(step.size))

    def _atom(self, element: Element, arguments: Sequence[Form]) -> Form:
        if not any(arguments):
            return {}
        self.atoms[element] = arguments
        return {element: 1}


def _combined(terms: Sequence[tuple[int, Form]], modulus: int) -> Form:
    terms = [term for term in terms if term[1]]
    if len(terms) == 1 and terms[0][0] == 1:
        return terms[0][1]
    total: Form = {}
    for k, form in terms:
        add(total, k, form, modulus)
    return total


def add(total: Form, factor: int, form: Form, modulus: int) -> None:
    """Add a multiple of a form, in place."""
    for x, k in form.items():
        coefficient = (total.get(x, 0) + factor * k) % modulus
        if coefficient:
            total[x] = coefficient
        else:
            total.pop(x, None)
