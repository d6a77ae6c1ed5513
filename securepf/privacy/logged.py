"""The real numbers in an adversary's logs, lined up with those of a replay."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
from msgspec import msgpack

from securepf.arrays import Floats
from securepf.audit.folder import RunFolder
from securepf.audit.key_ring import is_sealed
from securepf.audit.threat import Threat
from securepf.audit.transcript import Seen, opening
from securepf.audit.view import View, view_of
from securepf.channels.paillier_sum import RELAY
from securepf.crypto.fixed_point import PaillierSettings, floats_in
from securepf.errors import LogError, RunError
from securepf.replay.adversary import Address, Logged, address
from securepf.replay.randomness import Randomness
from securepf.replay.replayer import Replay, Replayer
from securepf.replay.shapes import hollow

_CHECKED = 2000  # messages
_REPEATS = 1e-4  # the most that a replay may differ from the log, as a share of its numbers


def readable(view: View) -> Iterator[Seen]:
    """Of partial logs, only each link's unbroken start: after a gap, a message has no place."""
    due: dict[tuple[str, str], int] = {}
    for message in view.transcript():
        if view.partial:
            link = message.sender, message.receiver
            if message.seq != due.setdefault(link, 0 if message.round <= 1 else -1):
                continue
            due[link] += 1
        if message.kind:
            yield message


def by_stream(messages: Iterable[Seen]) -> Logged:
    found: dict[Address, list[list[float]]] = defaultdict(list)
    for m in messages:
        found[m.sender, m.receiver, str(m.kind)].append(floats_in(m.fields))
    return dict(found)


def check_every_log(folder: RunFolder, truth: Floats) -> list[str]:
    """`check_repeats` for all parties. Those with a Paillier key are taken apart from the rest, or
    it would spend seconds on decrypting what none of them gets."""
    keyed = {
        p: bool(msgpack.decode(opening(folder, p).input).get("paillier_key")) for p in folder.names
    }
    groups = ([party for party in keyed if keyed[party] == has] for has in (False, True))
    views = (view_of(folder, Threat.parse(folder.manifest, g), keep=False) for g in groups if g)
    return sorted({gap for view in views for gap in check_repeats(folder, view, truth)})


def check_repeats(folder: RunFolder, view: View, truth: Floats) -> list[str]:
    """Raise unless a replay of the true secrets starts as the log does. Returns any gap."""
    if isinstance(view.scenario, str) or view.spoilt or view.blur:
        return []
    start = list(islice(readable(view), _CHECKED))
    last = max((message.round for message in start), default=0)
    replayer = Replayer(view.scenario)
    # With Paillier, replays use wider numbers than the run did, and so other masks.
    wider = isinstance(replayer.settings, PaillierSettings)
    keys = {} if wider else dict(_random_keys(folder))
    chances = [Randomness(held=keys).anew(seed) for seed in range(2)]
    one, other = (_messages(replayer.play(truth, last, randomness=c), view) for c in chances)
    logged, seen, strays = by_stream(start), Counter[Address](), set[str]()
    largest = {at: np.abs(np.concatenate(found)).max(initial=0) for at, found in logged.items()}
    for message in start:
        at = message.sender, message.receiver, str(message.kind)
        numbers, key = logged[at][seen[at]], (at, seen[at])
        seen[at] += 1
        (first, shape), (second, again) = (replay.get(key, ([], None)) for replay in (one, other))
        if not len(numbers) == len(first) == len(second) or (key not in one and RELAY not in at):
            strays.add(at[2])
            continue
        allowed = _REPEATS * (largest[at] + view.resolution) + 1e4 * view.rounding
        if (np.equal(first, second) & (np.abs(np.subtract(numbers, first)) > allowed)).any():
            raise RunError(
                f"a replay of the true secrets differs from the log in {at[2]} from {at[0]}; the "
                "protocol's code has changed since the run, or it reads more of the grid than "
                "`sbus` (under DC, than its real part), or the run is too unstable to repeat"
            )
        comparable = shape and not (wider and b"residues" in message.payload)
        if comparable and shape == again != hollow(message.payload):
            strays.add(at[2])
    return [f"replays do not repeat the logged {', '.join(sorted(strays))}"] * bool(strays)


def _random_keys(folder: RunFolder) -> Iterator[tuple[str, bytes]]:
    for party in folder.names:
        with suppress(OSError, LogError):  # the analyst need not have every party's log
            yield party, opening(folder, party).random_key


def _messages(replay: Replay, view: View) -> dict[tuple[Address, int], tuple[list[float], object]]:
    """The real numbers of each, and the rest of it unless that holds a ciphertext."""
    holders = replay.keys.keys() & set(view.threat.parties)
    return {
        (address(stream), k): (
            replay.numbers(stream, k, holders),
            not is_sealed(payload) and hollow(payload),
        )
        for stream, messages in replay.streams.items()
        if {stream.sender, stream.receiver} & set(view.threat.parties) or view.threat.eavesdrops
        for k, (_, _, payload) in enumerate(messages)
    }
