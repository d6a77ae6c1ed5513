"""The real numbers in an adversary's logs, lined up with those of a replay."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
from msgspec import msgpack

from securepf import tolerances
from securepf.arrays import Floats
from securepf.audit.folder import RunFolder
from securepf.audit.key_ring import is_sealed, private_keys_in
from securepf.audit.threat import Threat
from securepf.audit.transcript import Seen, opening
from securepf.audit.view import View
from securepf.audit.viewing import view_of
from securepf.channels.paillier_sum import RELAY
from securepf.crypto.fixed_point import floats_in
from securepf.errors import LogError, RunError
from securepf.parties.link import AgreementKey
from securepf.parties.randomness import Random, pair_source
from securepf.replay.adversary import Address, Logged, address
from securepf.replay.randomness import Randomness
from securepf.replay.replay import Replay, shape_of
from securepf.replay.replays import replayer_of


def readable(view: View) -> Iterator[Seen]:
    """Of partial logs, only each link's unbroken start: after a gap, a message has no place."""
    due: dict[tuple[str, str], int] = {}
    for message in view.transcript():
        if view.partial:
            link = message.sender, message.receiver
            if link not in due:  # if its first logged message is late, no number is ever due
                due[link] = 0 if message.round <= 1 else -1
            if message.seq != due[link]:
                continue
            due[link] += 1
        if message.kind:
            yield message


def by_stream(messages: Iterable[Seen]) -> Logged:
    found: dict[Address, list[list[float]]] = defaultdict(list)
    for m in messages:
        found[m.sender, m.receiver, str(m.kind)].append(floats_in(m.fields))
    return dict(found)


def check_every_log(folder: RunFolder, point: Floats) -> set[str]:
    """`check_repeats` for all parties, in two groups: those with a Paillier key, and the rest.

    One pooled view would spend seconds on decrypting messages that no key's holder receives.
    """
    groups: dict[bool, list[str]] = defaultdict(list)
    for party in folder.names:
        keys = private_keys_in(msgpack.decode(opening(folder, party).input))
        groups[any(keys)].append(party)
    strays: set[str] = set()
    for group in groups.values():
        view = view_of(folder, Threat.parse(folder.manifest, group), keep=False)
        strays |= check_repeats(folder, view, point)
    return strays


def check_repeats(folder: RunFolder, view: View, point: Floats) -> set[str]:
    """Raise unless a replay of the true secrets starts with the numbers that the log does. Returns
    the kinds of message that it does not repeat in some other way."""
    if isinstance(view.scenario, str) or view.spoilt or view.blur:
        return set()
    start = list(islice(readable(view), tolerances.CHECKED_MESSAGES))
    last = max((message.round for message in start), default=0)
    replayer = replayer_of(view)
    randomness = Randomness(held=dict(_random_keys(folder)))
    # Two replays, since a number that they do not agree on holds randomness that the log lacks.
    one, other = (
        _messages(replayer.play(point, last, randomness=randomness.anew(seed)), view)
        for seed in range(2)
    )
    logged = by_stream(start)
    seen = Counter[Address]()
    strays: set[str] = set()
    largest = {at: np.abs(np.concatenate(found)).max(initial=0) for at, found in logged.items()}
    for message in start:
        at = message.sender, message.receiver, str(message.kind)
        numbers = logged[at][seen[at]]
        key = at, seen[at]
        seen[at] += 1
        first, shape = one.get(key, ([], None))
        second, again = other.get(key, ([], None))
        if not len(numbers) == len(first) == len(second) or (key not in one and RELAY not in at):
            strays.add(at[2])
            continue
        allowed = tolerances.REPEATS * (largest[at] + view.resolution)
        allowed += view.rounding / tolerances.REPEATS
        if (np.equal(first, second) & (np.abs(np.subtract(numbers, first)) > allowed)).any():
            raise RunError(
                f"a replay of the true secrets differs from the log in {at[2]} from {at[0]}; the "
                "protocol's code has changed since the run, or it reads a part of the grid that is "
                "not among the run's --secrets, or the run is too unstable to repeat"
            )
        if at[2] == AgreementKey.__name__:  # a replay blanks it
            continue
        if shape and shape == again and shape != shape_of(message.payload):
            strays.add(at[2])
    return strays


def own_randomness(view: View) -> dict[str, bytes]:
    """The key of each source that the adversary's parties drew from in the real run."""
    keys = dict(view.random_keys)
    for message in view.messages(AgreementKey.__name__) if keys else ():
        if own := view.random_keys.get(message.receiver):
            source = pair_source(message.sender, message.receiver)
            keys[source] = Random(own).agreed(source, message.fields["x25519"]).key
    return keys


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
            None if is_sealed(payload) else shape_of(payload),
        )
        for stream, messages in replay.streams.items()
        if {stream.sender, stream.receiver} & set(view.threat.parties) or view.threat.eavesdrops
        for k, (_, _, payload) in enumerate(messages)
    }
