"""Defences that give up accuracy, on any protocol and channel."""

import math
import random
from collections.abc import Callable
from typing import Annotated, Any

from msgspec import Meta, msgpack
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtr, ndtri

from securepf.crypto.fixed_point import map_floats
from securepf.errors import InputError
from securepf.parties.party import Settings

_HUGE_SHIFT = 1e5  # deviations. The second term of delta is then lost in the rounding of the first.


class Defences(Settings, frozen=True):
    epsilon: Annotated[float, Meta(ge=1e-6, le=1e6)] | None = None  # of noise on the injections
    delta: Annotated[float, Meta(ge=1e-30, lt=1)] = 1e-5
    sensitivity_mw: Annotated[float, Meta(gt=0, le=1e9)] = 1.0
    message_noise: Annotated[float, Meta(ge=0, le=1e6)] = 0.0  # a deviation, in each number's units
    quantum: Annotated[float, Meta(ge=0, le=1e6)] = 0.0

    def __post_init__(self) -> None:
        if self.epsilon is None and (self.delta, self.sensitivity_mw) != (1e-5, 1):
            raise InputError("delta and sensitivity_mw calibrate noise only together with epsilon")
        if 0 < self.quantum < 1e-15:
            raise InputError("a quantum under 1e-15 is finer than the numbers themselves")

    @property
    def input_noise_mw(self) -> float:
        """The deviation of the noise that each specified P and Q gets, once."""
        if self.epsilon is None:
            return 0.0
        return self.sensitivity_mw * analytic_gaussian(self.epsilon, self.delta)

    @property
    def blur(self) -> float:
        """The deviation of what is added to each number in a message."""
        return math.hypot(self.message_noise, self.quantum / math.sqrt(12))

    def distortion(self, gauss: Callable[[float, float], Any]) -> Callable[[bytes], bytes]:
        """What one party does to each payload. A broadcast is distorted once, for all receivers."""

        def change(value: float) -> float:
            if self.message_noise:
                value += float(gauss(0, self.message_noise))
            if self.quantum and math.isfinite(value):
                value -= math.remainder(value, self.quantum)
            return value

        return lambda payload: msgpack.encode(map_floats(msgpack.decode(payload), change))


def noise_source(seed: int | None, purpose: str) -> random.Random:
    """Noise repeats with a run's draw, whose seed is as secret as the loads. Without one it comes
    from the operating system, as keys and masks always do."""
    return random.SystemRandom() if seed is None else random.Random(f"{seed} {purpose}")  # noqa: S311


def analytic_gaussian(epsilon: float, delta: float) -> float:
    """The least deviation, for a sensitivity of 1, that gives (epsilon, delta)-differential
    privacy.

    Borja Balle and Yu-Xiang Wang, "Improving the Gaussian Mechanism for Differential Privacy".
    """

    def excess(log_sigma: float) -> float:
        return _gaussian_delta(epsilon, math.exp(-log_sigma)) - delta

    return math.exp(brentq(excess, -12, 20, xtol=1e-13))


def gaussian_epsilon(shift: float, delta: float) -> float:
    """The reverse: the least epsilon, if neighbours are so many deviations apart."""
    if not shift or (delta and _gaussian_delta(0, shift) <= delta):
        return 0.0
    if not delta:
        return math.inf
    ceiling = shift * (shift / 2 - ndtri(delta))  # where the first term alone is delta
    if _gaussian_delta(ceiling, shift) >= delta or shift > _HUGE_SHIFT:
        return float(ceiling)
    return float(brentq(lambda x: _gaussian_delta(x, shift) - delta, 0, ceiling, xtol=1e-300))


def _gaussian_delta(epsilon: float, shift: float) -> float:
    """Theorem 8 of Balle and Wang."""
    half, loss = shift / 2, epsilon / shift
    return float(ndtr(half - loss) - math.exp(min(epsilon + log_ndtr(-half - loss), 0)))
