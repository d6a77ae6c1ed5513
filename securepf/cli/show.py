"""Results as a person reads them in a terminal."""

import math
import re
import textwrap
from collections.abc import Mapping

import numpy as np

from securepf.cli.console import say, table, wrapped
from securepf.privacy.attacks.finding import CAVEAT, Finding
from securepf.privacy.coalitions import Coalitions
from securepf.privacy.result import NOT_MEASURED, Leakage
from securepf.report import overview
from securepf.report.cells import RECOVERY_MARKS, number, ratio, recovery, size, small, verdict
from securepf.report.comparison import threat_model
from securepf.report.opening import findings
from securepf.report.outcomes import of_comparison
from securepf.runs.run import Run
from securepf.solvers.solution import Dispatch, Solution
from securepf.studies.comparison import Comparison
from securepf.studies.rows import from_row

_LEARNT = 0.9
_SCREEN = 35  # lines
_SHOWN = 4  # of the numbers that a party learnt


def solution(found: Solution, branches: bool) -> None:
    if found.dispatch:
        _dispatch(found, found.dispatch)
    else:
        _voltages(found)
    if branches:
        print()
        _flows(found)
    print(f"\n{_summary(found)}")


def _dispatch(found: Solution, dispatch: Dispatch) -> None:
    def made(bus: object) -> str:
        outputs = dispatch.generator_p_mw[dispatch.generator_buses == bus]
        return " + ".join(number(p, ".4f") for p in outputs)

    buses = zip(found.buses, dispatch.price, found.p_mw, strict=True)
    table(
        ("bus", "price $/MWh", "injection MW", "generators MW"),
        ([str(bus), number(price, ".4f"), number(p, ".4f"), made(bus)] for bus, price, p in buses),
    )


def _summary(found: Solution) -> str:
    if not (dispatch := found.dispatch):
        iterations = _counted(found.iterations, "iteration")
        return f"Solved in {iterations}. Losses: {found.losses_mw:.4f} MW."
    at = np.flatnonzero(np.isin(found.branches, dispatch.binding))
    lines = ", ".join(f"{found.from_bus[k]}-{found.to_bus[k]}" for k in at)
    return wrapped(f"Cost: {dispatch.cost:.4f} $/h. Lines at their rating: {lines or 'none'}.")


def _voltages(found: Solution) -> None:
    buses = zip(found.buses, found.vm_pu, found.va_deg, found.p_mw, found.q_mvar, strict=True)
    table(
        ("bus", "V p.u.", "angle deg", "P MW", "Q Mvar"),
        (
            [str(bus), number(vm, ".5f"), *(number(x, ".4f") for x in rest)]
            for bus, vm, *rest in buses
        ),
    )


def _flows(found: Solution) -> None:
    flows = found.p_from_mw, found.q_from_mvar, found.p_to_mw, found.q_to_mvar
    table(
        ("from", "to", "P from MW", "Q from Mvar", "P to MW", "Q to Mvar"),
        (
            [str(f), str(t), *(number(x, ".4f") for x in rest)]
            for f, t, *rest in zip(found.from_bus, found.to_bus, *flows, strict=True)
        ),
    )


def run(result: Run) -> None:
    found = result.solution
    facts = {
        "protocol": f"{result.protocol} over {result.channel}",
        "result": f"{'converged' if found.converged else 'failed'} after "
        + _counted(found.iterations, "iteration"),
        "error": _errors(result),
        "traffic": f"{result.rounds:,} rounds, {result.messages:,} messages, {size(result.bytes)}",
        **{party: _offline(sent) for party, sent in result.offline.items()},
        "time": f"{result.seconds:.2f} s",
        "folder": str(result.path),
        "fingerprint": result.fingerprint,
    }
    if found.dispatch:
        facts["result"] += f", at a cost of {found.dispatch.cost:.4f} $/h"
    if result.learnt:
        facts["result"] = found.failure or _learnt_by_parties(result)
    if result.probe:
        facts["result"] += f", with lies from the probe {result.probe}"
    if result.operations["encryptions"]:
        facts["Paillier"] = ", ".join(
            _counted(count, what.removesuffix("s")) for what, count in result.operations.items()
        )
    if result.simulated_seconds is not None:
        facts["simulated"] = f"{result.simulated_seconds:.3f} s on the network"
    if result.input_noise_mw:
        facts["noise"] = f"{result.input_noise_mw:.4g} MW and Mvar on each injection"
    if taps := found.details.get("taps"):
        ratios = ", ".join(f"{tap['ratio']:g} at {tap['to']}" for tap in taps)
        facts["taps"] = f"{ratios}, after {_counted(len(found.details['tap_rounds']), 'round')}"
    for label, text in facts.items():
        print(f"{label:<12} {text}")


def _offline(sent: Mapping[str, int]) -> str:
    return f"{sent['messages']:,} of those messages, {size(sent['bytes'])}; all can go in advance"


def _learnt_by_parties(result: Run) -> str:
    (name, numbers), *others = result.learnt.items()
    text = f"{name} learnt {', '.join(f'{x:.6g}' for x in numbers[:_SHOWN])}"
    if len(numbers) > _SHOWN:
        text += f" and {len(numbers) - _SHOWN:,} more"
    return f"{text}; --json has what {len(others):,} more learnt" if others else text


def _errors(result: Run) -> str:
    if result.solution.dispatch:
        gap, breach = small(result.cost_gap), small(result.breach_mw)
        return f"{gap} of the least cost, and {breach} MW beyond a limit"
    if not math.isnan(result.error_learns):
        return f"{small(result.error_learns)} (largest, against `learns`)"
    errors = {"p.u.": result.error_vm_pu, "degrees": result.error_va_deg}
    known = [f"{small(error)} {unit}" for unit, error in errors.items() if not math.isnan(error)]
    return f"{', '.join(known)} (largest, against Newton)" if known else "not known"


def finding(found: Finding) -> None:
    exposed = set(found.score.exposed if found.score else ())
    columns = found.p_mw, found.q_mvar, found.deviation_mw, found.determined, found.sources
    table(
        ("bus", "P MW", "Q Mvar", "P deviation", "status", "source"),
        (
            [
                str(bus),
                *(number(x, ".4f") for x in (p, q)),
                number(deviation, ".3g"),
                "exposed" if bus in exposed else "determined" if determined else "",
                source,
            ]
            for bus, p, q, deviation, determined, source in zip(found.buses, *columns, strict=True)
        ),
        left=(4, 5),
    )
    print()
    say(f"Adversary: {found.threat}. Attacks tried: {', '.join(found.tried) or 'none'}.")
    say(
        f"Determined: {found.determined.sum()} of {len(found.buses)} buses, at a resolution of "
        f"{found.resolution:.0e} p.u."
    )
    for name, fact in found.facts.items():
        say(f"{name}: {fact if isinstance(fact, str) else format(fact, '.5g')}")
    for limit in found.limits:
        say(f"More may leak. {limit}.")
    if score := found.score:
        floor = len(score.floor_exposed)
        say(f"Exposed: {len(score.exposed)} of {score.targets} buses; the floor is {floor}.")
        if more := len(score.recovered) - len(score.exposed):
            say(f"Also right to 1%, though not determined: {more}.")
        say(
            f"Error in P (RMS): {score.error_mw:.3g} MW, which is {ratio(score.error_ratio)} of "
            f"the prior guess's {score.prior_error_mw:.3g} MW; the floor is "
            f"{score.floor_error_mw:.3g} MW."
        )
        if max(score.error_mw, score.floor_error_mw) > 1.01 * score.prior_error_mw:
            say("In one draw, a better-informed guess can be worse than the prior's by chance.")
    else:
        say("No score: the run folder has no truth/.")
    say(CAVEAT)


def parties(found: Leakage) -> None:
    """Every party's figures, and whose injections it learns."""
    table(
        (
            "party",
            "verdict",
            "recovery",
            "floor",
            "bits",
            f"buses of which it recovers {_LEARNT:.1f} or more",
        ),
        (
            [
                party.adversary,
                verdict(party.verdict, party.floor_recovery),
                recovery(party),
                ratio(party.floor_recovery),
                f"{party.bits:.0f}",
                textwrap.shorten(_learnt(party), 45, placeholder=" ..."),
            ]
            for party in found.parties
        ),
        left=(0, 1, 5),
    )
    print()
    say(f"The worst party is {found.threat}. {_recovery(found)}")
    say(_verdict(found))
    say(f"{RECOVERY_MARKS} --json has each party's reason, and its recovery of each bus.")
    for note in found.notes:
        say(f"Note: {note}.")


def coalitions(found: Coalitions) -> None:
    sizes = found.to_dict()["sizes"]
    table(list(sizes[0]), ([f"{count:,}" for count in size.values()] for size in sizes))
    if found.leaking:
        print()
        table(
            ("coalition", "recovery", "floor", f"buses of which it recovers {_LEARNT:.1f} or more"),
            map(_coalition_row, found.leaking[:_SCREEN]),
            left=(0, 3),
        )
        if (more := len(found.leaking) - _SCREEN) > 0:
            say(f"... and {more:,} more; --json has all.")
    print()
    names = textwrap.shorten(", ".join(found.among), 80, placeholder=" ...")
    among = "" if found.everyone else f" of the {len(found.among)} parties asked about ({names})"
    if found.cleared:
        say(f"Every coalition of up to {found.cleared}{among} is at its floor.")
        if one := found.least_tested:
            say(f"For {one.adversary}, which met the fewest twins, {one.reason}.")
    else:
        say("No size is cleared.")
    if found.leaking:
        first = found.leaking[0]
        say(f"The smallest found to leak have {found.size}. For {first.adversary}: {first.reason}.")
    else:
        say(f"None of up to {found.tried[-1].size}{among} was found to leak.")
    if found.unknown:
        first = found.unknown[0]
        say(f"{len(found.unknown):,} are unknown. For {first.adversary}: {first.reason}.")
    for tried in (tried for tried in found.tried if tried.sampled):
        say(
            f"Of {tried.coalitions:,} coalitions of {tried.size}, only a sample of "
            f"{len(tried.results)} was analysed, so that size is not cleared. --among narrows them."
        )
    say(NOT_MEASURED)


def _coalition_row(found: Leakage) -> list[str]:
    learnt = textwrap.shorten(_learnt(found), 45, placeholder=" ...")
    return [found.adversary, recovery(found), ratio(found.floor_recovery), learnt]


def _learnt(found: Leakage) -> str:
    learnt = found.bus_recovery >= _LEARNT
    if learnt.sum() == np.isfinite(found.bus_recovery).sum() > 1:
        return f"all {learnt.sum()}"
    return f"{learnt.sum()}: {', '.join(map(str, found.buses[learnt]))}" if learnt.any() else "none"


def _verdict(found: Leakage) -> str:
    trusted = ", but only as a trusted party is" if found.trusted and not found.parties else ""
    text = f"Verdict: {found.verdict}{trusted}. Reason: {found.reason}."
    if not (example := found.counterexample):
        return text
    text += f" Two grids that it has no right to tell apart differ first in {example.message}"
    if example.cases:
        return f"{text}: {' and '.join(example.cases)}."
    return f"{text}; --counterexample DIR writes them."


def _recovery(found: Leakage) -> str:
    (first, _), *others = found.by_secret.items()
    least = "at least " if found.lower_bound else ""
    if math.isnan(found.recovery):
        text = f"No other party has an uncertain {first} for it to recover."
    else:
        of_kind = f" of {first}" if others or first != "injection" else ""
        text = (
            f"Recovery{of_kind}: {least}{ratio(found.recovery)}, where 0 is the prior guess and 1 "
            f"is everything; the floor is {ratio(found.floor_recovery)}."
        )
        if not found.slopes_hold:
            text += f" Slopes promise {ratio(found.local_recovery)}, but may be far too high."
    for kind, one in others:
        if not math.isnan(one.recovery):
            floor = ratio(one.floor_recovery)
            text += f" Of {kind}: {least}{ratio(one.recovery)}; the floor is {floor}."
    if real := found.achieved:
        achieved, low, high = (number(x, ".2f") for x in (real.recovery, real.low, real.high))
        text += (
            f" On {real.draws} new draws, attacks achieve {achieved} (95% interval {low} to "
            f"{high})."
        )
    return text


def leakage(found: Leakage) -> None:
    bounded = not all(map(math.isnan, found.low_mw))
    columns = [found.prior_deviation_mw, found.deviation_mw, found.floor_deviation_mw]
    headings = ["bus", "recovery", "prior deviation MW", "after the view", "floor"]
    if bounded:
        columns += [found.low_mw, found.high_mw]
        headings += ["low MW", "high MW"]
    table(
        (*headings, "status"),
        (
            [
                str(bus),
                ratio(share),
                *(number(x, ".4g") for x in rest),
                "determined" if bus in found.determined else "",
            ]
            for bus, share, *rest in zip(
                found.buses.tolist(), found.bus_recovery, *columns, strict=True
            )
        ),
    )
    least = "at least " if found.lower_bound else ""
    print()
    say(f"Adversary: {found.threat}.")
    say(_verdict(found))
    say(_recovery(found))
    say(f"Rank: {least}{found.rank} of {found.secrets} secrets; the floor is {found.floor_rank}.")
    say(f"Information: {least}{found.bits:.1f} bits; the floor is {found.floor_bits:.1f}.")
    say(
        f"Determined: {least}{len(found.determined)} of {len(found.buses)} buses; the floor is "
        f"{len(found.floor_determined)}."
    )
    inexact = "a lower bound" if found.lower_bound else "a linearisation"
    how = "exact, since the view is linear in the secrets" if found.exact else inexact
    say(f"This is {how}, with each number known to {found.digits:g} digits.")
    for note in found.notes:
        say(f"Note: {note}.")
    say(NOT_MEASURED)


def comparison(found: Comparison) -> None:
    """With as much as fits on a screen: the reasons are shortened first."""
    results = [from_row(row) for row in found.rows]
    outcomes = of_comparison(results)
    brief = overview.table(outcomes, narrow=True)
    table(brief.headings, brief.rows, brief.text)
    said = " ".join(findings(outcomes, "protocol"))
    causes = " ".join(overview.brief_reasons(outcomes))
    always = [
        f"{overview.legend(outcomes)} {threat_model(found)}",
        *(f"Failed: {failure}." for failure in overview.failures(results)),
    ]
    if found.reused:
        always.append(
            f"Reused from this folder: the results of {_counted(len(found.reused), 'protocol')}."
        )
    if found.left_out:
        always.append(f"Left out: {'. '.join(found.left_out)}.")
    for parts in (
        [said, "", *overview.reasons(outcomes), ""],
        [said, "", causes, ""],
        [said, causes],
        [causes],
    ):
        text = re.sub(r"\n{3,}", "\n\n", "\n".join(map(wrapped, ["", *parts, *always])))
        if len(brief.rows) + len(text.splitlines()) + 3 <= _SCREEN:
            break
    print(f"{text}\nReport: {found.report}")


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"
