"""Whether an attack beats the floor by more than chance, which makes the verdict `leaks`.

Suppose that the view holds nothing beyond the floor. Then the floor's error is Gaussian, and the
attack's guess is independent of it. A guess that removes nearly all of that error is then luck,
whose probability we bound in two ways: for each bus alone, and for all together. Neither bound
depends on how wide the prior is.
"""

from dataclasses import replace

import numpy as np
from scipy.special import betainc

from securepf import tolerances
from securepf.arrays import Floats
from securepf.privacy.reasons import Code
from securepf.privacy.result import Leakage


def p_value(errors: Floats, floor_errors: Floats, dimensions: float) -> float:
    """Errors are in prior deviations. The floor's are spread over so many dimensions."""
    if not (missed := floor_errors != 0).any():
        return 1.0
    # A Gaussian falls within a share s of any given number with a probability below s.
    alone = missed.sum() * np.abs(errors[missed] / floor_errors[missed]).min()
    # To leave a share s of the floor's error, a guess must lie within asin(s) of its direction.
    share, together = np.linalg.norm(errors) / np.linalg.norm(floor_errors), 1.0
    if share < 1 and dimensions >= 2:
        together = betainc((dimensions - 1) / 2, 1 / 2, share**2) / 2
    return float(min(1, 2 * min(alone, together)))


def with_attack(found: Leakage, attack: str, p_value: float) -> Leakage:
    """The verdict, given what an attack did. Where slopes do not hold, the floor that it was scored
    against is only a linearisation, and to beat that shows nothing."""
    if found.verdict == "leaks" or p_value > tolerances.CHANCE or not found.slopes_hold:
        return found
    reason = f"the attack {attack} beats the floor by more than chance"
    return replace(
        found,
        verdict="leaks",
        reason=reason,
        codes=(Code.ATTACK.value,),
        exact=False,
        lower_bound=True,
        notes=(*found.notes, f"{reason}, and recovery does not count what it finds"),
    )
