"""How each adversary's view moves with the secrets, as linear equations in unit noise.

A row of the Jacobian has one number's slopes, divided by the precision to which that number is
known. Its singular value decomposition gives the *directions* among the secrets that the view
shows. A direction's singular value is its *gain*: the ratio of signal to noise in it.

A whole run has millions of numbers. They are folded into a triangular factor (`factor.py`) for each
set of readers as they come, so memory does not grow with the run.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack

from securepf import tolerances
from securepf.arrays import Floats, Ints
from securepf.privacy.gaussian import Equations
from securepf.privacy.reasons import USE_LINK
from securepf.privacy.slopes.factor import Factor
from securepf.privacy.slopes.neighbourhood import Neighbourhood
from securepf.privacy.slopes.stencil import CURVED, STEPS, STRAIGHT, Slopes, Stencil, Survey
from securepf.replay.numbers import Numbers, Span

_MEMORY = 1 << 27  # numbers in the factors of one pass. Further adversaries wait for another pass.
_BLOCK = 32  # columns that LAPACK takes at a time
_TINY = 1e-300  # against division by zero

# Called with each group of numbers: the adversaries that read them, their places among all numbers,
# their rows of the Jacobian, and each one's size over its precision.
Listener = Callable[[tuple[int, ...], Ints, Floats, Floats], None]

_UNANALYSED = {
    "missing": "numbers of {} are not sent in every replay, and were not analysed",
    "stepped": "numbers of {} move in jumps, as if they were rounded, and may say more",
    "faint": "numbers of {} move only in their last digits, which were not analysed",
    "broken": "numbers of {} jump or bend sharply, so their slopes may say too much or too little",
    "random": "numbers of {} hold a party's own randomness, and may say more than was found; "
    + USE_LINK,
}


@dataclass
class Jacobian:
    """Of one adversary's view. Its table has a row for each number or mix of numbers, and the
    columns of `Slopes.table`."""

    stencil: Stencil
    noisy: bool  # the samples are of noise that has too many directions to sample them all
    table: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    regular: Floats | None = None  # the table of the regular numbers alone, if any is not
    numbers: int = 0
    linear: bool = True
    kinds: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))  # by _UNANALYSED
    unconfirmed: bool = False  # `equations` dropped a direction that may have been real
    # The entries of the point that are other parties' draws of noise.
    draws: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))

    # Those of them that make a number jump, as a mask does modulo 1. They may then hide more than
    # their deviation says, so slopes count only where they cancel.
    wrapping: set[int] = field(default_factory=set)

    @property
    def gaps(self) -> list[str]:
        """Why more may leak than `equations` shows."""
        gaps = [_UNANALYSED[k].format(", ".join(sorted(v))) for k, v in sorted(self.kinds.items())]
        if self.noisy and self.numbers:
            gaps.append("the noise was sampled, in the secrets' directions only")
        if self.unconfirmed:
            gaps.append("the faintest slopes were lost in the error of differencing")
        return gaps

    def equations(self, secrets: Ints, sharpest: float = tolerances.SHARPEST) -> Equations:
        """`gains * (directions @ change) = left.T @ change of the table's rows`, in unit noise,
        where `change` is that of these secrets in reaches.

        The error of differencing looks like further directions. So one counts only as far as the
        checks, which are replays of their own, find the same slope in it.
        """
        stencil = self.stencil
        chosen = np.searchsorted(stencil.around.secrets, secrets)
        if not len(self.table) or not len(chosen):
            return Equations(
                np.zeros((len(self.table), 0)), np.zeros(0), np.zeros((0, len(chosen)))
            )
        count = len(stencil.around.secrets)
        draws = np.searchsorted(stencil.around.secrets, self.draws)
        widths = np.where(np.isin(draws, list(self.wrapping)), tolerances.WRAPPING_WIDTH, 1)
        table = _marginalised(self.table, draws, widths)
        slopes, misses, noise = np.hsplit(table, [count, count + len(stencil.checks)])
        slopes = slopes[:, chosen]
        if stencil.samples:
            mix = _whitening(slopes, noise, self.noisy)
            left, gains, directions = Equations.of(mix.T @ slopes)
            left = mix @ left
        else:
            left, gains, directions = Equations.of(slopes)

        predicted = gains * np.linalg.norm(directions @ stencil.checks[:, chosen].T, axis=1)
        with np.errstate(over="ignore"):
            miss = np.linalg.norm(left.T @ misses, axis=1) / np.maximum(predicted, _TINY)
        above_rounding = gains > tolerances.FLOAT_NOISE * gains.max(initial=0)
        real = (miss < tolerances.FALSE_MISS) & above_rounding
        margin = tolerances.DOUBTFUL_MISS / np.clip(miss, 1 / tolerances.SHARPEST, 1)
        trusted = np.minimum(gains, margin**tolerances.CONFIRMATION_POWER).clip(max=sharpest)

        # A number's own rounding is a limit of the view, and not of the analysis.
        rounding = 1.0
        if not self.draws.size:
            rounding = tolerances.DROPPED_GAIN * self.numbers**0.5 / stencil.rule.step
        if (gains[~real] > rounding).any():
            self.unconfirmed = True
        weights = trusted[real] / gains[real]
        return Equations(left[:, real] * weights, trusted[real], directions[real])


def _marginalised(table: Floats, columns: Ints, deviations: Floats) -> Floats:
    """What the rows still say once some unknowns are averaged over.

    Their prior is a row of its own for each. A rotation gathers all that involves them into those
    rows, and leaves the others free of them. That covers noise that cancels or is repeated, too.
    """
    involved = table[:, columns].any(axis=0)
    noise = (table[:, columns] * deviations)[:, involved]
    if not noise.size:
        return table
    count = noise.shape[1]
    rest = np.setdiff1d(np.arange(table.shape[1]), columns)
    _, reflectors, blocks, _ = lapack.dtpqrt(0, min(count, _BLOCK), np.eye(count), noise)
    rotated = np.zeros_like(table)
    top = np.zeros((count, len(rest)))
    rotated[:, rest] = lapack.dtpmqrt(0, reflectors, blocks, top, table[:, rest], trans="T")[1]
    return rotated


def _note(found: Mapping[int, Jacobian], slopes: Slopes, spans: Sequence[Span]) -> None:
    """Tell each adversary's Jacobian how many numbers it reads, and what is amiss with them."""
    starts = [span.at.start for span in spans]
    # For each flag, whether any number of each span has it.
    flags = {
        name: np.logical_or.reduceat(getattr(slopes, name), starts).tolist()
        for name in ("bent", *_UNANALYSED)
    }
    for k, span in enumerate(spans):
        flaws = [name for name in _UNANALYSED if flags[name][k]]
        for jacobian in (found[i] for i, _ in span.audience if i in found):
            jacobian.numbers += span.at.stop - span.at.start
            if flags["bent"][k]:
                jacobian.linear = False
            for flaw in flaws:
                jacobian.kinds[flaw].add(span.kind)
            if "broken" in flaws:
                jacobian.wrapping.update(np.flatnonzero(slopes.wrapping).tolist())


def _whitening(slopes: Floats, noise: Floats, projected: bool) -> Floats:
    """Columns that mix the rows so that their sampled noise is at most 1, and independent.

    Masks then drop out, and sums in which they cancel stay. Noise on messages has more directions
    than could be sampled, so only those of the slopes are kept, which can only lose information.
    """
    basis = Equations.of(slopes if projected else np.hstack([slopes, noise])).left
    along, deviations, _ = np.linalg.svd(basis.T @ noise)
    samples = noise.shape[1]
    rank = np.count_nonzero(deviations > samples**0.5)
    scale = np.ones(len(along))
    # With these degrees of freedom, it is the inverse of the covariance that has no bias.
    scale[: len(deviations)] = np.maximum(deviations / max(samples - rank - 2, 1) ** 0.5, 1)
    return np.asarray(basis @ (along / scale))


def _joined(tables: Iterable[Floats]) -> Floats:
    whole = Factor()
    for table in tables:
        whole.add(table)
    return whole.rows()


class Differencing:
    """One set of replays, for all adversaries."""

    def __init__(
        self,
        replays: Numbers,
        around: Neighbourhood,
        digits: float,
        blur: float,
        drawn: bool = False,
        scans: bool = True,
    ) -> None:
        """Survey the numbers, to choose a difference formula and how many samples of noise to take.

        Two kinds of noise are sampled: the `blur` on messages, and noise that is `drawn` from
        `link.random` but is not among the unknowns. With `scans`, irregular numbers are told apart.
        """
        self._replays = replays
        self._digits = digits
        self._blur = blur
        self._random = Counter[int]()  # by adversary: numbers with randomness from outside the link
        curved_count = 0
        settled_counts = np.zeros(len(STEPS) - 1)  # of the curved numbers, at each step
        for values, spans in replays.blocks(Survey.points(around)):
            random, curved, settled = Survey.of(values)
            curved_count += curved.sum()
            settled_counts += settled[:, curved].sum(axis=1)
            if random.any():
                for span in spans:
                    self._random.update({i: int(random[span.at].sum()) for i, _ in span.audience})

        rule = STRAIGHT
        if curved_count:
            # The longest step that suits half of the curved numbers, or else that suits most.
            step = STEPS[np.argmax(np.minimum(2 * settled_counts, curved_count))]
            rule = CURVED._replace(step=step)

        numbers = sum(replays.counts.values())
        self._sampled = bool(blur) or drawn
        self._weighed = drawn and numbers > tolerances.MOST_RANDOM_NUMBERS
        self._noisy = bool(blur) or self._weighed
        if self._noisy:
            directions = 2 * len(around.secrets)
        elif drawn:
            directions = numbers
        else:
            few = (n for n in self._random.values() if n <= tolerances.MOST_RANDOM_NUMBERS)
            directions = max(few, default=0)
        samples = directions + tolerances.SPARE_SAMPLES if directions else 0
        self.stencil = Stencil(around, rule, samples, scans)

    def jacobians(self, adversaries: int, listener: Listener | None = None) -> Iterator[Jacobian]:
        """In the adversaries' order."""
        for batch in self._batches(adversaries):
            found = {i: Jacobian(self.stencil, self._noisy) for i in batch}
            # By their readers, and by whether they are irregular.
            factors: dict[tuple[tuple[int, ...], bool], Factor] = defaultdict(Factor)
            done = 0
            for slopes, spans in self._slopes(shown=True):
                _note(found, slopes, spans)
                places = done + np.arange(len(slopes.size))
                done += len(places)
                for span in spans:
                    for readers, at, precision in self._precisions(slopes, span, batch):
                        rows = (slopes.table[:, at] / precision).T
                        misleads = slopes.irregular[at]
                        if misleads.any():
                            factors[readers, True].add(rows[misleads])
                            factors[readers, False].add(rows[~misleads])
                        else:
                            factors[readers, False].add(rows)
                        if listener:
                            listener(readers, places[at], rows, slopes.size[at] / precision)
            for i in batch:
                own = [(key[1], factor) for key, factor in factors.items() if i in key[0]]
                found[i].table = _joined(x.rows() for misleads, x in own if not misleads)
                if rest := [factor.rows() for misleads, factor in own if misleads]:
                    found[i].regular = found[i].table
                    found[i].table = _joined([found[i].table, *rest])
                yield found.pop(i)

    def unfolded(self, around: Neighbourhood) -> tuple[Jacobian, Floats]:
        """For a single adversary, at any point: a row for each number, and its precision."""
        self.stencil = Stencil(around, self.stencil.rule, self.stencil.samples, scans=False)
        found = Jacobian(self.stencil, self._noisy)
        tables = []
        precisions = []
        for slopes, spans in self._slopes(shown=False):
            precision = np.full(len(slopes.precision), np.inf)
            _note({0: found}, slopes, spans)
            for span in spans:
                for _, at, known_to in self._precisions(slopes, span, range(1)):
                    precision[at] = known_to
            tables.append(slopes.table.T / precision[:, None])
            precisions.append(precision)
        found.table = np.vstack(tables)
        return found, np.concatenate(precisions)

    def _slopes(self, shown: bool) -> Iterator[tuple[Slopes, list[Span]]]:
        noisy = self.stencil.samples if self._sampled else 0
        for values, spans in self._replays.blocks(self.stencil.points, noisy, shown):
            slopes = self.stencil.slopes(values, self._digits)
            if self._weighed:  # so that the noisier numbers count for less
                scatter = slopes.table[-noisy:].std(axis=0)
                np.maximum(slopes.precision, scatter, out=slopes.precision)
            yield slopes, spans

    def _precisions(
        self, slopes: Slopes, span: Span, batch: range
    ) -> Iterator[tuple[tuple[int, ...], slice | Ints, Floats]]:
        """Who reads which of a span's numbers, and how finely. Most are the same to all."""
        alike: dict[tuple[float, bool], list[int]] = defaultdict(list)
        for i, rounding in span.audience:
            if i in batch:
                swamped = self._random[i] > tolerances.MOST_RANDOM_NUMBERS
                alike[max(rounding, self._blur), swamped].append(i)
        if not alike:
            return
        own = slopes.precision[span.at]
        scatter = slopes.scatter[span.at]
        apart = (scatter > 0) | (own < max(noise for noise, _ in alike))
        everyone = tuple(sorted(i for readers in alike.values() for i in readers))
        if not apart.any():
            yield everyone, span.at, own
            return
        at = np.arange(span.at.start, span.at.stop)
        yield everyone, at[~apart], own[~apart]
        for (noise, swamped), readers in alike.items():
            # Where there are too many to sample together, each number's randomness stands alone.
            alone = np.maximum(own, tolerances.SCATTER * scatter) if swamped else own
            yield tuple(readers), at[apart], np.maximum(alone[apart], noise)

    def _batches(self, adversaries: int) -> Iterator[range]:
        """The adversaries, in groups whose factors fit in memory together."""
        width = self.stencil.width
        needs = np.zeros(adversaries)
        for audience, count in self._replays.counts.items():
            for i, _ in audience:
                needs[i] += min(count, 2 * width) * width / len(audience)
        passes = np.cumsum(needs) // max(_MEMORY, 4 * width**2)
        for number in np.unique(passes):
            (members,) = np.nonzero(passes == number)
            yield range(members[0], members[-1] + 1)
