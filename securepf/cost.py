"""The one model of how long work takes, in seconds of one core.

Whatever must fit a budget of time is chosen by this model and never by a clock, so that the choice,
and with it every figure, is the same on any computer. The model is rough: it may be off by half.
"""

import math

# In a real run, with its keys and logs.
_PARTY = 2e-3
_MESSAGE = 3e-5
_ENCODED_MESSAGE = 1.2e-4  # over a channel that rounds its numbers to fixed point
_KEY_BITS = 2048  # of the real keys that the next two are for
_PAILLIER_KEY = 0.2
_PAILLIER_MESSAGE = 7e-3

# In a replay.
_REPLAY = 2e-3
_REPLAYED_PARTY = 1e-4
_REPLAYED_MESSAGE = 1e-5
_REPLAYED_BYTE = 1e-7
_COMPILED_MESSAGE = 4e-8  # which a compiled engine computes, and does not send
_REPLAYS_PER_SECRET = 4  # for the slopes of a view that is not linear

# In the ideal world: one central solve.
_SOLVE = 1e-3
_SOLVED_BUS = 2e-5


def of_run(parties: int, messages: float, key_pairs: int = 0, key_bits: int = 0) -> float:
    """`key_pairs` are the channel's Paillier keys. Their `key_bits` are 0 if they are modelled."""
    slowness = (key_bits / _KEY_BITS) ** 3
    each = _ENCODED_MESSAGE if key_pairs else _MESSAGE
    encrypting = slowness * (key_pairs * _PAILLIER_KEY + messages * _PAILLIER_MESSAGE)
    return parties * _PARTY + messages * each + encrypting


def of_replay(parties: int, messages: float, size: float = 0) -> float:
    """Through the message engine. `size` is that of all messages together, in bytes."""
    return (
        _REPLAY + parties * _REPLAYED_PARTY + messages * _REPLAYED_MESSAGE + size * _REPLAYED_BYTE
    )


def of_compiled(messages: float) -> float:
    """Of a run or a replay through a compiled engine."""
    return messages * _COMPILED_MESSAGE


def of_slopes(secrets: int, replay: float) -> float:
    """If one replay takes so many seconds."""
    return _REPLAYS_PER_SECRET * secrets * replay


def share_of_noisy_run(draws: int, replay: float, seconds: float) -> float:
    """How much of a run can be replayed once for each of its draws of noise, in so many seconds. To
    halve it halves both the draws and the time of a replay."""
    return math.sqrt(seconds / (draws * replay)) if draws else math.inf


def of_solve(buses: int) -> float:
    return _SOLVE + buses * _SOLVED_BUS


def messages_in(seconds: float) -> float:
    """How many the message engine replays in that time, at the most."""
    return seconds / _REPLAYED_MESSAGE
