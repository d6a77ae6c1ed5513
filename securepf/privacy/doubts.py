"""What keeps a view from the floor whatever twins show, and what in it has no slope."""

from collections.abc import Collection

from securepf.audit.manifest import Manifest
from securepf.privacy import shapes
from securepf.privacy.ciphertexts import doubtful_ciphertexts
from securepf.privacy.masks.check import MaskCheck
from securepf.privacy.reasons import RUN_LENGTH, Code, Reason
from securepf.replay.adversary import Access, Adversary
from securepf.replay.inputs import dealt
from securepf.replay.replays import Replays

# These say that replays miss part of the run, so no attack on replays can make up for them.
OF_THE_RUN = {Code.BROKE_DOWN, Code.CUT_SHORT, Code.NOT_REPEATED, Code.OTHER_SECRETS}


def of_run(replays: Replays, aborted: bool, strays: Collection[str]) -> set[Reason]:
    """`strays` are the kinds of logged message that replays do not repeat."""
    found = of_replays(replays)
    if (error := replays.samples.first.abort) or aborted:
        found.add(Reason(Code.BROKE_DOWN, detail=f" ({error})" if error else ""))
    if strays:
        found.add(Reason(Code.NOT_REPEATED, detail=", ".join(sorted(strays))))
    return found


def of_replays(replays: Replays) -> set[Reason]:
    found = set()
    if replays.cut:
        found.add(Reason(Code.CUT_SHORT, detail=f"{replays.rounds:,}"))
    if _plan_reads_more(replays):
        found.add(Reason(Code.OTHER_SECRETS))
    return found


def of_views(replays: Replays, masks: MaskCheck, runs: list[Manifest]) -> list[set[Reason]]:
    """For each adversary, whose run is the one at its position."""
    found = [set(masks.of(i).reasons) for i in range(len(runs))]
    for i in replays.sees_stop:
        found[i].add(RUN_LENGTH)
    for i, reason in doubtful_ciphertexts(replays.samples.first, replays.adversaries):
        found[i].add(reason)
    for i, run in enumerate(runs):
        if run.insecure and _relies_on_paillier(replays, replays.adversaries[i]):
            found[i].add(Reason(Code.INSECURE_KEY, "the channel's traffic"))
    return found


def unsloped(replays: Replays, masks: MaskCheck, among: Collection[int]) -> dict[int, set[Reason]]:
    """The parts of each view that change with the secrets, and that slopes cannot measure."""
    if not among:
        return {}
    samples, adversaries = replays.samples, replays.adversaries.only(among)
    changes = in_shapes(replays, among)
    noisy = shapes.changes(samples.first, samples.renoised, adversaries, "the noise")
    found = {}
    for i in among:
        masked = {one.reason for one in masks.of(i).left if one.varies and not one.bare}
        found[i] = changes[i] | noisy[i] | masked
        if replays.unanalysed and i in replays.sees_stop and adversaries[i].inside:
            found[i].add(Reason(Code.UNSLOPED, detail=replays.unanalysed))
    return found


def in_shapes(replays: Replays, among: Collection[int]) -> list[set[Reason]]:
    """Of those parts, the ones that are neither real numbers nor Residues."""
    samples, adversaries = replays.samples, replays.adversaries.only(among)
    changes = shapes.changes(samples.first, samples.others, adversaries)
    if not any(reasons - {RUN_LENGTH} for reasons in changes):
        return changes
    random = shapes.changes(samples.first, [samples.repeated], adversaries)
    return [_put_down_to(*pair) for pair in zip(changes, random, strict=True)]


def _put_down_to(changes: set[Reason], random: set[Reason]) -> set[Reason]:
    """Where a part changes even with the same secrets, that is what to tell its author."""
    places = {(reason.kind, reason.sender) for reason in random}
    others = {reason for reason in changes if (reason.kind, reason.sender) not in places}
    return others | {Reason(Code.OWN_RANDOMNESS, *place) for place in places}


def _plan_reads_more(replays: Replays) -> bool:
    """Whether an input depends on a part of the grid that a replay has to make up, such as the
    loads apart from the generation, or the file's solved voltages."""
    replayer, point = replays.replayer, replays.samples.home
    if replays.samples.first.abort:
        return False
    grids = replayer.problem.join(point), replayer.problem.join(point)
    plans = map(replayer.plan, (*grids, replayer.problem.lookalike(point)))
    first, again, other = ({p.name: dealt(p, keys) for p in parties} for parties, keys in plans)
    return any(again.get(name) == given != other.get(name) for name, given in first.items())


def _relies_on_paillier(replays: Replays, adversary: Adversary) -> bool:
    """Whether only the channel's Paillier keys keep it from reading something."""
    if adversary.channel.shows_lengths:
        return False
    hidden = Access.SHAPES if adversary.summed else Access.FRAMES
    return any(adversary.access(stream) is hidden for stream in replays.samples.first.streams)
