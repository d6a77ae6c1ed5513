"""The sentences that sum up a report. They speak only of what was analysed."""

from collections.abc import Iterator, Sequence

from securepf.report.cells import marked, ratio, size
from securepf.report.outcomes import ACCURATE, NOTICEABLE, AdversaryOutcome, Outcome
from securepf.report.wording import at_least, counted, listed, named, recovered, recovers, sentence
from securepf.tolerances import TRUSTED

_NEARLY_ALL = 0.95
_MOST_NAMED = 3
_MOST_LETTERS = 70  # of the names in one clause


def opening(outcomes: Sequence[Outcome], noun: str, where: str) -> list[str]:
    """Three short sentences: what ran, what leaks, and what does not or what it costs.

    `noun` says what each outcome is of, such as a protocol.
    """
    every = [one for one in outcomes if not one.repeated]
    what = every[0].name if len(every) == 1 else counted(len(every), noun)
    inside = [one for one in outcomes if one.insiders]
    who = "party" if inside else "tap"
    judged = inside or list(outcomes)
    said = [f"We ran {what} on {where}."]
    if leaking := [one for one in judged if _leaks(one) and not one.repeated]:
        said.append(
            f"A {who} learns more than its own results imply{_among(leaking, every, noun)}."
        )
    rest = [one for one in judged if not _leaks(one)]
    if private := [one for one in rest if one.verdict == "at-floor" and not _told_all(one)]:
        does = "does" if leaking else "learns more than its own results imply"
        claim = f"no {who} that we tested {does}{_but_a_tap(private)}"
        said.append(sentence(_where(private, judged, noun) + claim))
    said += _of_the_rest([one for one in rest if one not in private], judged, noun, who)
    return [*said, _of_cost(every, noun)][:3]


def _but_a_tap(private: Sequence[Outcome]) -> str:
    """A warning, if no channel that one of these ran over kept a tap from recovering something."""
    taps = (filter(None, map(one.tap, (False, True))) for one in private)
    most = max(min((tap.rounded for tap in these), default=0) for these in taps)
    return f", but a tap recovers {ratio(most)}" if most > NOTICEABLE else ""


def in_detail(outcomes: Sequence[Outcome], noun: str) -> list[str]:
    """The sentences that stand above a report's first table."""
    every = [one for one in outcomes if not one.repeated]
    if any(adversary.recovery is not None for one in every for adversary in one.adversaries):
        aim = [
            "Recovery is of the others' "
            f"{recovered([one.first for one in every])}, "
            "from 0 (no more than an adversary could guess) to 1 (everything)."
        ]
    else:
        aim = _of_attacks(every)
    return [*aim, *findings(outcomes, noun), _of_cost(every, noun)]


def findings(outcomes: Sequence[Outcome], noun: str) -> list[str]:
    """Those of the sentences that are about privacy."""
    every = [one for one in outcomes if not one.repeated]
    inside = [one for one in outcomes if one.insiders]
    judged = inside or outcomes
    return [
        *_of_taps(every, noun),
        *_of_leaks([one for one in every if one.insiders], noun),
        *_of_the_rest(judged, judged, noun, "party" if inside else "tap"),
    ]


def _of_attacks(every: Sequence[Outcome]) -> list[str]:
    """What there is to say where recovery was not measured."""
    errors = []
    for one in every:
        where = f" in {one.name}" if len(every) > 1 else ""
        for adversary in one.adversaries:
            if adversary.error_ratio is not None:
                errors.append((adversary.error_ratio, named(adversary.who) + where))
    if not errors:
        return []
    error, who = min(errors)
    return [
        f"Recovery was not measured. The best attack on other buses' power injections, by {who}, "
        f"is left with {ratio(error)} of the error of its prior guess."
    ]


def _measured_taps(
    every: Sequence[Outcome], encrypted: bool
) -> list[tuple[Outcome, AdversaryOutcome]]:
    taps = [(one, one.tap(encrypted)) for one in every]
    return [(one, tap) for one, tap in taps if tap and tap.recovery is not None]


def _of_taps(every: Sequence[Outcome], noun: str) -> Iterator[str]:
    plain = _measured_taps(every, encrypted=False)
    encrypted = _measured_taps(every, encrypted=True)
    whole = [one for one, tap in plain if tap.rounded >= _NEARLY_ALL]
    parts = []
    if whole:
        where = _among(whole, [one for one, _ in plain], noun)
        parts.append(f"on unencrypted links recovers nearly everything{where}")
    elif plain:
        parts.append(f"on unencrypted links {_best([tap for _, tap in plain])}")
    if encrypted:
        subject = "it " if plain else ""
        parts.append(f"on encrypted links {subject}{_best([tap for _, tap in encrypted])}")
    if parts:
        yield f"A tap {'; '.join(parts)}."


def _best(taps: Sequence[AdversaryOutcome]) -> str:
    """What the best tap recovers, with a warning unless all of each view was analysed."""
    best = max(taps, key=lambda tap: tap.recovery or 0)
    figure = f"up to {ratio(best.recovery)}" if len(taps) > 1 else ratio(best.recovery)
    if not any(tap.lower_bound or tap.verdict == "unknown" for tap in taps):
        return f"recovers {figure if best.recovery else 'nothing'}"
    return f"recovered {figure if best.recovery else 'nothing'} in our tests, though more may leak"


def _told_all(one: Outcome) -> bool:
    """Whether some floor is nearly 1. A verdict of at-floor then says little about privacy."""
    return any((adversary.floor or 0) >= TRUSTED for adversary in one.adversaries)


def _leaks(one: Outcome) -> bool:
    return bool(one.most_severe and one.most_severe.leaks) and not _told_all(one)


def _of_leaks(every: Sequence[Outcome], noun: str) -> Iterator[str]:
    worst = [(one, one.worst) for one in every if _leaks(one) and one.worst]
    leaking = sorted(worst, key=lambda pair: pair[1].rounded)
    if not leaking:
        return
    best, low = leaking[0]
    _, high = leaking[-1]
    if len(leaking) == 1:
        how = recovers(low.who, low.recovery, low.floor, low.lower_bound)
    elif low.rounded == high.rounded:
        how = f"the worst recovers {_figure(high)}"
    else:
        how = f"the worst recovers between {_figure(low)} (in {best.name}) and {_figure(high)}"
    claim = f"a party learns more than its own results imply: {how}"
    yield sentence(_where([one for one, _ in worst], every, noun) + claim)


def _figure(adversary: AdversaryOutcome) -> str:
    return (
        "everything"
        if adversary.rounded == 1
        else at_least(adversary.recovery, adversary.lower_bound)
    )


def _of_the_rest(
    some: Sequence[Outcome], every: Sequence[Outcome], noun: str, who: str
) -> Iterator[str]:
    """Of those among `some` that were not found to leak."""

    def claim(one: Outcome) -> str:
        if _told_all(one):
            return "one party is told nearly everything by design"
        return {
            "at-floor": f"no {who} that we tested learns more than its own results imply",
            "unknown": f"we cannot tell whether a {who} learns more than it must",
        }.get(one.verdict or "", "no verdict was reached")

    alike: dict[str, list[Outcome]] = {}
    for one in sorted(some, key=lambda one: (not _told_all(one), one.verdict == "at-floor")):
        if not _leaks(one):
            alike.setdefault(claim(one), []).append(one)
    if alike:
        yield sentence(
            "; ".join(_where(these, every, noun) + text for text, these in alike.items())
        )


def _of_cost(every: Sequence[Outcome], noun: str) -> str:
    done = sorted((o for o in every if o.converged and o.bytes), key=lambda o: o.bytes or 0)
    if not done:
        return "Not every run converged, so costs cannot be compared."
    low, high = (marked(size(one.bytes), "about ", one.estimated) for one in (done[0], done[-1]))
    sent = f"A run sends {low}"
    if low != high:
        sent = f"A run sends between {low} (in {done[0].name}) and {high} (in {done[-1].name})"
    if failed := [one for one in every if not one.converged]:
        return f"{sent}, but some runs failed to converge{_among(failed, every, noun)}."
    if rough := [one for one in done if not one.accurate and one.error is not None]:
        where = _among(rough, every, noun)
        return f"{sent}, and voltage angles are off by more than {ACCURATE}°{where}."
    if all(one.accurate for one in done):
        return f"{sent}, and gives every voltage angle to within {ACCURATE}°."
    return f"{sent}."


def _among(some: Sequence[Outcome], every: Sequence[Outcome], noun: str) -> str:
    """Where something holds, such as " in sa and pa". It never says "in all but sa", which would
    praise a protocol that may be no better."""
    if len(some) == len(every):
        return f" in every {noun}" if len(every) > 1 else ""
    if len(some) > _MOST_NAMED or sum(len(one.name) for one in some) > _MOST_LETTERS:
        if any(one.repeated for one in every):  # then `every` counts some protocols twice
            return f" in {counted(len(some), noun)}"
        return f" in {len(some)} of the {len(every)} {noun}s"
    return f" in {listed([one.name for one in some])}"


def _where(some: Sequence[Outcome], every: Sequence[Outcome], noun: str) -> str:
    """The same, to start a clause."""
    place = _among(some, every, noun)
    return f"{place.lstrip()}, " if place else ""
