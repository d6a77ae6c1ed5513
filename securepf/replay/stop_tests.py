"""Finding out whether a stop test ends a run, and which messages show that.

A run that stops when it has converged has a length that depends on the secrets, even if no replay
happens to end elsewhere. The declared tolerance is such a test if the run goes on without it. Any
other setting is one if there is a value of it at which the secrets decide the length.
"""

import math
from collections import Counter

from msgspec import structs

from securepf import tolerances
from securepf.replay.adversary import Stream
from securepf.replay.replay import Replay
from securepf.replay.samples import Samples


def stopped_streams(samples: Samples) -> set[Stream]:
    """Those that would have another length if a stop test passed at another moment."""
    replayer = samples.replayer
    first = samples.first
    found: set[Stream] = set()
    for name, value in structs.asdict(replayer.settings).items():
        if not (isinstance(value, float) and value > 0):
            continue
        if name == replayer.protocol.setting_names.tolerance:
            endless = replayer.play(
                samples.home, first.rounds + tolerances.ROUNDS_PAST_STOP, stops=False
            )
            found |= _longer(endless, first)
        else:
            found |= _stopped_by(samples, name, value)
    return found


def _stopped_by(samples: Samples, name: str, value: float) -> set[Stream]:
    """The streams that this setting cuts short, if it is the threshold of a stop test.

    It is only ever loosened, since a tighter one may keep a party's own loop going.
    """
    replayer = samples.replayer
    first = samples.first

    def replay(setting: float, point: int = 0) -> Replay:
        secrets = samples.points[point] if point else samples.home
        return replayer.play(secrets, samples.longest, settings=replayer.changed(name, setting))

    allowed = [k * value for k in tolerances.LOOSER_SETTINGS if replayer.changed(name, k * value)]
    if not allowed:
        return set()
    shorter = replay(allowed[0])
    if shorter.abort or shorter.rounds >= first.rounds:
        return set()
    # The length may merely follow the setting. So go to where it changes, and vary the secrets.
    low = value
    high = allowed[0]
    for _ in range(tolerances.STOP_BISECTIONS):
        middle = math.sqrt(low * high)
        if replay(middle).rounds == first.rounds:
            low = middle
        else:
            high = middle
    for setting in (low, high):
        if len({replay(setting, point).rounds for point in range(len(samples.points))}) > 1:
            return _longer(first, shorter)
    return set()


def _longer(one: Replay, other: Replay) -> set[Stream]:
    """The streams with more messages in `one`, if that replay is the longer."""
    if one.rounds <= other.rounds:
        return set()
    sent = Counter(stream for stream, _ in one.order)
    return set(sent - Counter(stream for stream, _ in other.order))
