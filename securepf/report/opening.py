"""The three to five sentences that open a report. They speak only of what was analysed."""

from collections.abc import Iterator, Sequence

from securepf.report.cells import ratio, size
from securepf.report.outcomes import ACCURATE, Gain, Standing
from securepf.report.wording import at_least, counted, listed, named, recovers, sentence

_NEARLY_ALL = 0.95
_MOST_NAMED = 3


def opening(standings: Sequence[Standing], noun: str, where: str) -> list[str]:
    """`noun` says what a standing is, such as a protocol."""
    every = [one for one in standings if not one.again]
    what = every[0].name if len(every) == 1 else counted(len(every), noun)
    if any(gain.recovery is not None for one in every for gain in one.gains):
        aim = (
            ", and measured how much an adversary recovers of other buses' power injections, "
            "from 0 (no more than it could guess) to 1 (everything)"
        )
    else:
        aim = _of_attacks(every)
    return [f"We ran {what} on {where}{aim}.", *findings(standings, noun), _of_cost(every, noun)]


def findings(standings: Sequence[Standing], noun: str) -> list[str]:
    """Those of the sentences that are about privacy."""
    every = [one for one in standings if not one.again]
    inside = [one for one in standings if one.insiders]
    return [
        *_of_taps(every, noun),
        *_of_leaks([one for one in every if one.insiders], noun),
        *_of_the_rest(inside or standings, noun, "party" if inside else "tap"),
    ]


def _of_attacks(every: Sequence[Standing]) -> str:
    """What there is to say where recovery was not measured."""
    errors = [
        (gain.error_ratio, named(gain.adversary) + f" in {one.name}" * (len(every) > 1))
        for one in every
        for gain in one.gains
        if gain.error_ratio is not None
    ]
    if not errors:
        return ""
    error, who = min(errors)
    return (
        f" without measuring recovery; the best attack on other buses' power injections, by {who}, "
        f"is left with {ratio(error)} of the error of its prior guess"
    )


def _of_taps(every: Sequence[Standing], noun: str) -> Iterator[str]:
    bare, sealed = (
        [(one, tap) for one in every if (tap := one.tap(encrypted)) and tap.recovery is not None]
        for encrypted in (False, True)
    )
    parts = []
    if whole := [one for one, tap in bare if tap.shown >= _NEARLY_ALL]:
        where = _among(whole, [one for one, _ in bare], noun)
        parts.append(f"on unencrypted links recovers nearly everything{where}")
    elif bare:
        parts.append(f"on unencrypted links {_best([tap for _, tap in bare])}")
    if sealed:
        parts.append(f"on encrypted links {'it ' * bool(bare)}{_best([t for _, t in sealed])}")
    if parts:
        yield f"A tap {'; '.join(parts)}."


def _best(taps: Sequence[Gain]) -> str:
    """What was measured is not the most that can leak, unless all of each view was analysed."""
    best = max(taps, key=lambda tap: tap.recovery or 0)
    figure = f"up to {ratio(best.recovery)}" if taps[1:] else ratio(best.recovery)
    if not any(tap.bounded or tap.verdict == "unknown" for tap in taps):
        return f"recovers {figure if best.recovery else 'nothing'}"
    return f"recovered {figure if best.recovery else 'nothing'} in our tests, though more may leak"


def _told_all(one: Standing) -> bool:
    """Then the protocol has little to add, and its verdict alone would flatter it."""
    return any((gain.floor or 0) >= _NEARLY_ALL for gain in one.gains)


def _leaks(one: Standing) -> bool:
    return bool(one.gravest and one.gravest.leaks) and not _told_all(one)


def _of_leaks(every: Sequence[Standing], noun: str) -> Iterator[str]:
    worst = [(one, one.worst) for one in every if _leaks(one) and one.worst]
    if not (leaking := sorted(worst, key=lambda pair: pair[1].shown)):
        return
    (best, low), (_, high) = leaking[0], leaking[-1]
    if len(leaking) == 1:
        how = recovers(low.adversary, low.recovery, low.floor, low.bounded)
    elif low.shown == high.shown:
        how = f"the worst recovers {_figure(high)}"
    else:
        how = f"the worst recovers between {_figure(low)} (in {best.name}) and {_figure(high)}"
    claim = f"a party learns more than its own results imply: {how}"
    yield sentence(_where([one for one, _ in worst], every, noun) + claim)


def _figure(gain: Gain) -> str:
    return "everything" if gain.shown == 1 else at_least(gain.recovery, gain.bounded)


def _of_the_rest(every: Sequence[Standing], noun: str, who: str) -> Iterator[str]:
    def claim(one: Standing) -> str:
        if _told_all(one):
            return "one party is told nearly everything by design"
        return {
            "at-floor": f"no {who} that we tested learns more than its own results imply",
            "unknown": f"we cannot tell whether a {who} learns more than it must",
        }.get(one.verdict or "", "no verdict was reached")

    alike: dict[str, list[Standing]] = {}
    for one in sorted(every, key=lambda one: (not _told_all(one), one.verdict == "at-floor")):
        if not _leaks(one):
            alike.setdefault(claim(one), []).append(one)
    if alike:
        yield sentence("; ".join(_where(some, every, noun) + text for text, some in alike.items()))


def _of_cost(every: Sequence[Standing], noun: str) -> str:
    done = sorted((o for o in every if o.converged and o.bytes), key=lambda o: o.bytes or 0)
    if not done:
        return "Not every run converged, so costs cannot be compared."
    low, high = ("about " * one.estimated + size(one.bytes) for one in (done[0], done[-1]))
    sent = f"A run sends {low}"
    if low != high:
        sent = f"A run sends between {low} (in {done[0].name}) and {high} (in {done[-1].name})"
    if failed := [one for one in every if not one.converged]:
        return f"{sent}, but some runs failed to converge{_among(failed, every, noun)}."
    if rough := [one for one in done if not one.accurate and one.error is not None]:
        where = _among(rough, every, noun)
        return f"{sent}, and voltage angles are off by more than {ACCURATE}°{where}."
    known = all(one.accurate for one in done)
    return sent + f", and gives every voltage angle to within {ACCURATE}°" * known + "."


def _among(some: Sequence[Standing], every: Sequence[Standing], noun: str) -> str:
    """Where something holds, such as " in sa and pa". It never says "in all but sa", which would
    praise a protocol that may be no better."""
    if len(some) == len(every):
        return f" in every {noun}" if every[1:] else ""
    if len(some) > _MOST_NAMED:
        again = any(one.again for one in every)  # then `every` is no count of protocols
        return f" in {len(some)}{f' of the {len(every)}' * (not again)} {noun}s"
    return f" in {listed([one.name for one in some])}"


def _where(some: Sequence[Standing], every: Sequence[Standing], noun: str) -> str:
    """The same, to start a clause."""
    return f"{place.lstrip()}, " if (place := _among(some, every, noun)) else ""
