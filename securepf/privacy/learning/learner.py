"""Learning the secrets from whatever has no slope, by running the protocol on draws of one's own.

Only the prior goes in, so an attack may do this as well as the analysis.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec import structs

from securepf import cost, tolerances
from securepf.arrays import Floats, Ints
from securepf.audit.transcript import Seen
from securepf.audit.view import View
from securepf.channels import find_channel
from securepf.privacy.estimate import Estimate
from securepf.privacy.learning import features
from securepf.privacy.learning.models import Fitted, fit
from securepf.privacy.prior import prior, unknown_secrets
from securepf.replay.adversary import Access, Adversaries, Adversary, Route, Stream, address
from securepf.replay.logged import own_randomness
from securepf.replay.randomness import Randomness
from securepf.replay.replay import Replay
from securepf.replay.replayer import NoReplayError, Replayer
from securepf.replay.replays import check_count, replayer_of
from securepf.runs.progress import Progress, bar, silent

_LINK = ""  # in place of a kind, for what a tap sees of all the messages on a link


class Source(NamedTuple):
    """What a group of features is read from."""

    sender: str
    receiver: str
    kind: str
    # For a stream, the holders of the keys that open it. For a link, whether lengths show.
    reading: tuple[str, ...] | bool


Heard = dict[Source, Mapping[Any, float]]  # each source's features, by name
_END = Source("", "", _LINK, False)  # of the run, which everyone sees


class Scope(NamedTuple):
    """What is learnt from, beside the counts and lengths of messages."""

    reals: bool = True
    kinds: Collection[str] | None = None  # the fields of these messages, or of all
    rounds: float = math.inf
    # A fast way to each party's number of iterations. If it is given, only those are learnt from.
    iterations: Callable[[Floats], Mapping[str, int]] | None = None


class Learner:
    """One set of draws, for all adversaries."""

    def __init__(
        self,
        replayer: Replayer,
        adversaries: Adversaries,
        belief: Estimate,
        secrets: Ints,
        seconds: float,
        scope: Scope,
        input_noise: Floats | float = 0,
        progress: Progress = silent,
    ) -> None:
        self._replayer = replayer
        self._adversaries = adversaries
        self._scope = scope
        self.secrets = secrets[belief.deviation[secrets] > 0]
        self._sources: dict[int, set[Source]] = defaultdict(set)
        self._fits: dict[bytes, Fitted] = {}
        self._last: dict[Source, tuple[object, Mapping[Any, float]]] = {}
        self._belief = belief
        self._seconds = seconds
        points, heard = zip(*self._drawn(input_noise, progress), strict=True)
        self._points = np.array(points)
        self._columns = _columns(heard)

    def _drawn(self, noise: Floats | float, progress: Progress) -> Iterator[tuple[Floats, Heard]]:
        """As many draws as the time allows, each with what is heard of its run."""
        source = np.random.default_rng(0)
        root = self._belief.of(self.secrets).root
        show = bar(progress, "learning")
        fewest = tolerances.FEWEST_DRAWS
        kept = failed = 0
        spent = 0.0
        while kept < fewest or (kept < tolerances.MOST_DRAWS and spent < self._seconds):
            point = self._belief.mean.copy()
            steps = source.normal(size=root.shape[1])
            point[self.secrets] += root @ steps.clip(-tolerances.FURTHEST, tolerances.FURTHEST)
            used = point + noise * source.normal(size=len(point))
            if self._scope.iterations:
                heard, seconds = self._counted(used)
            else:
                heard, seconds = self._replayed(used, kept + failed)
            spent += seconds
            if heard:
                kept += 1
            else:
                failed += 1
            if failed > kept + tolerances.SPARE_FAILURES:
                raise NoReplayError("most draws from the prior have no solution; run with --draw")
            if spent / (kept + failed) * fewest > tolerances.OVERRUN * self._seconds:
                raise NoReplayError(
                    f"{fewest} replays would take too long; raise --budget or --effort"
                )
            show(max(kept / tolerances.MOST_DRAWS, min(kept / fewest, spent / self._seconds)))
            if heard:
                yield point, heard

    @property
    def draws(self) -> int:
        return len(self._points)

    @property
    def deviation(self) -> Floats:
        """Of each secret, under the prior."""
        return self._belief.deviation[self.secrets]

    def _replayed(self, point: Floats, seed: int) -> tuple[Heard, float]:
        """Nothing is heard of a run that has no solution, or whose failure is a rightful output."""
        replayer = self._replayer
        randomness = structs.replace(replayer.randomness, centred=False).anew(seed)
        rounds = self._scope.rounds
        most = math.inf
        if (
            seed == 0
        ):  # the first replay is cut short if it shows that the draws cannot fit the time
            most = cost.messages_in(tolerances.OVERRUN * self._seconds / tolerances.FEWEST_DRAWS)
        replay = replayer.play(point, rounds, most=most, randomness=randomness, taped=False)
        if replay.cut and replay.rounds < rounds:
            return {}, math.inf
        if replay.abort and (
            replayer.protocol.failure_is_output or not replayer.problem.solve(point)
        ):
            return {}, replay.seconds
        for i in self._adversaries.present:
            self._sources[i].add(_END)
        heard: Heard = {_END: {"abort": bool(replay.abort)}}
        heard.update(self._of_replay(replay))
        return heard, replay.seconds

    def _counted(self, point: Floats) -> tuple[Heard, float]:
        problem = self._replayer.problem
        if not (self._scope.iterations and problem.solve(point)):
            return {}, problem.seconds
        counts = self._scope.iterations(point)
        if not self._sources:
            for i in self._adversaries.present:
                met = _met(self._adversaries[i], counts)
                self._sources[i] = {Source("", name, _LINK, False) for name in met}
        heard: Heard = {Source("", name, _LINK, False): {"count": n} for name, n in counts.items()}
        return heard, problem.seconds + cost.of_compiled(sum(counts.values()))

    def _of_replay(self, replay: Replay) -> Iterator[tuple[Source, Mapping[Any, float]]]:
        links: dict[Source, set[Stream]] = defaultdict(set)
        for stream in (stream for stream in replay.streams if stream.route is not Route.TOTAL):
            for i in self._adversaries.told(stream):
                shows_lengths = _sees_lengths(self._adversaries[i], stream)
                link = Source(stream.sender, stream.receiver, _LINK, shows_lengths)
                links[link].add(stream)
                self._sources[i].add(link)
        for link, streams in links.items():
            messages = sorted(m for stream in streams for m in replay.streams[stream])
            lengths = [len(m.payload) for m in messages] if link.reading else None
            rounds = [m.round for m in messages]
            named = features.of_link(lengths, rounds)
            yield link, self._unless_same(link, (lengths, rounds), named)
        opened: dict[Source, Stream] = {}
        for (stream, _, holders), audience in replay.readings(self._adversaries):
            if self._scope.kinds is not None and stream.kind not in self._scope.kinds:
                continue
            source = Source(*address(stream), holders)
            for i, _ in audience:
                if stream.sender not in self._adversaries[i].inside or self._scope.reals:
                    opened[source] = stream
                    self._sources[i].add(source)
        for source, stream in opened.items():
            holders = source.reading if isinstance(source.reading, tuple) else ()
            messages = replay.streams[stream]
            fields = (replay.fields(stream, k, holders) for k in range(len(messages)))
            named = features.of_stream(fields, self._scope.reals)
            yield source, self._unless_same(source, messages, named)

    def _unless_same(
        self, source: Source, messages: object, named: features.Features
    ) -> Mapping[Any, float]:
        """The features, which are not worked out again if it said the same in the last draw."""
        if source not in self._last or self._last[source][0] != messages:
            self._last[source] = messages, dict(named)
        return self._last[source][1]

    def fitted(self, adversary: int, view: View, observed: Heard | None = None) -> Fitted:
        """A column for each of `secrets`. A feature that was `observed` far outside the range of
        the draws is one that replays do not give as the log does, and is left out."""
        columns: dict[bytes, tuple[Floats, set[str]]] = {}
        for source in sorted(self._sources[adversary], key=str):
            for name, values in self._columns.get(source, {}).items():
                seen = values[0] if observed is None else observed[source].get(name, 0)
                if abs(seen - np.median(values)) <= tolerances.FEATURE_RANGE * np.ptp(values):
                    scaled = (values - values[0]) / np.ptp(values)
                    key = np.round(scaled, tolerances.FEATURE_DECIMALS).tobytes()
                    _, names = columns.setdefault(key, (np.append(values, seen), set()))
                    names.add(source.sender)
        own = self.secrets[view.own_rows[self.secrets]].tolist()
        known = []
        if len(columns) > tolerances.SHARED_FIT_FEATURES:
            known = [np.append(self._points[:, k], 0) for k in own]
        matrix = np.column_stack(
            [np.zeros(self.draws + 1), *(x for x, _ in columns.values()), *known]
        )
        key = matrix.tobytes()
        if key not in self._fits:
            senders = [set(), *(names for _, names in columns.values())]
            self._fits[key] = self._fit(matrix, senders, view) if columns else self._nothing()
        return self._fits[key]

    def _fit(self, matrix: Floats, senders: Sequence[set[str]], view: View) -> Fitted:
        """For each secret, the features of its holders' messages are the likeliest to tell it."""
        sent: dict[int, list[int]] = defaultdict(list)  # by bus
        for k, names in enumerate(senders):
            if len(names) == 1 and (member := view.parties.get(min(names))):
                for bus in member.buses:
                    sent[bus].append(k)
        holders = view.layout.holders[self.secrets].tolist()
        owned = [np.union1d(sent[one], sent[other]).astype(int) for one, other in holders]
        return fit(matrix, self._standard(), owned)

    def _nothing(self) -> Fitted:
        errors = self._standard()
        return Fitted(errors, errors, np.zeros(len(self.secrets)))

    def _standard(self) -> Floats:
        at = self.secrets
        belief = self._belief
        return np.asarray((self._points[:, at] - belief.mean[at]) / belief.deviation[at])

    def of_log(self, view: View, adversary: int = 0) -> Heard:
        """The features of a view, under the names that those of the replays have."""
        overhead = self._adversaries[adversary].channel.overhead or 0
        groups: dict[tuple[str, ...], list[Seen]] = defaultdict(list)
        for m in view.transcript():
            groups[m.sender, m.receiver, _LINK].append(m)
            groups[m.sender, m.receiver, m.kind or "?"].append(m)
        found: Heard = {}
        for source in self._sources[adversary]:
            messages = sorted(groups[source[:3]], key=lambda m: m.seq)
            if source.kind == _LINK:
                lengths = [len(m.payload) - (overhead if m.kind is None else 0) for m in messages]
                named = features.of_link(lengths, [m.round for m in messages])
            else:
                named = features.of_stream([m.fields for m in messages], self._scope.reals)
            found[source] = dict(named)
        return found | {_END: {"abort": view.aborted}}


def _met(adversary: Adversary, parties: Mapping[str, int]) -> set[str]:
    """The parties whose number of iterations it can count."""
    links = adversary.threat.links
    is_relay = adversary.summed and adversary.inside - parties.keys()
    met = set(adversary.inside)
    if is_relay or (adversary.threat.eavesdrops and links is None):
        met.update(parties)
    elif adversary.threat.eavesdrops and links is not None:
        met.update(name for link in links for name in link)
    return met & parties.keys()


def _sees_lengths(adversary: Adversary, stream: Stream) -> bool:
    return adversary.access(stream) is Access.EVERYTHING or adversary.channel.shows_lengths


def _columns(heard: Sequence[Heard]) -> dict[Source, dict[Any, Floats]]:
    """Each feature that varies, over the draws. One that a draw lacks is 0 there."""
    found: dict[Source, dict[Any, Floats]] = {}
    for source in dict.fromkeys(source for draw in heard for source in draw):
        draws = [draw.get(source, {}) for draw in heard]
        if all(draw is draws[0] for draw in draws):
            continue
        names = list(dict.fromkeys(name for draw in draws for name in draw))
        table = np.array([[draw.get(name, 0) for name in names] for draw in draws], dtype=float)
        columns = (
            np.nan_to_num(table).clip(-tolerances.LARGEST_FEATURE, tolerances.LARGEST_FEATURE).T
        )
        found[source] = {name: x for name, x in zip(names, columns, strict=True) if np.ptp(x)}
    return found


def learn(view: View) -> Estimate:
    """What models that are fitted to draws from the prior make of a view. Its facts are the
    recovery on the draws that were held out, with a 95% interval."""
    start = prior(view)
    secrets = unknown_secrets(start, view)
    secrets = secrets[view.layout.modelled[secrets]]
    replayer = replayer_of(view, Randomness(held=own_randomness(view)))
    check_count(len(secrets))
    if view.partial:
        raise NoReplayError("the logs hold only part of the run")
    if not start.deviation[secrets].any():
        return start
    adversaries = Adversaries([Adversary(view.threat, find_channel(replayer.scenario.channel))])
    seconds = tolerances.ATTACK_SECONDS * view.effort
    scope = Scope(rounds=view.until or math.inf)
    learner = Learner(replayer, adversaries, start, secrets, seconds, scope)
    fitted = learner.fitted(0, view, learner.of_log(view))
    rows = learner.secrets
    sure = fitted.beats(np.zeros(len(rows)))
    mean = start.mean.copy()
    deviation = start.deviation.copy()
    mean[rows[sure]] += fitted.guess[sure] * deviation[rows[sure]]
    deviation[rows[sure]] *= 1 - fitted.recovery[sure]
    counted = (view.layout.scored & view.layout.of_kind(view.layout.kinds[0]))[rows]
    low, high = fitted.interval(counted)
    facts = {
        "held_out_recovery": float(fitted.recovery[counted].mean()),
        "held_out_low": low,
        "held_out_high": high,
        "draws": learner.draws,
    }
    return Estimate(mean, deviation, start.determined, facts, size=start.size)
