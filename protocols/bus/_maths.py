"""What one bus computes. Equation numbers are those of Tan, Peng, Wu and Jiang.

Everything is a scalar, so that the parties and the compiled engine can share these functions.

    v       the bus's voltage
    s       its specified injection
    own     Y_ii
    inflow  the sum of Y_ij v_j over its neighbours
    f       its mismatch, specified minus computed (3)
    a, m    the derivatives of its computed power by its own angle and magnitude: D = -[a m] (6)
"""

import cmath
import math

from securepf.plugin import PQ, PV

_LOWEST, _HIGHEST = 0.1, 3.0  # p.u.


def power(v: complex, own: complex, inflow: complex) -> complex:
    return v * (own * v + inflow).conjugate()


def mismatch(
    kind: int, s: complex, v: complex, own: complex, inflow: complex, before: complex
) -> float:
    """The largest error in what is specified for the bus."""
    f = s - power(v, own, inflow)
    if kind == PQ:
        return max(abs(f.real), abs(f.imag))
    return abs(f.real) if kind == PV else 0.0


def magnitude(v: complex) -> float:
    return math.sqrt(v.real * v.real + v.imag * v.imag)


def linearise(
    s: complex, v: complex, own: complex, inflow: complex
) -> tuple[complex, complex, complex]:
    """f, a and m."""
    vm = magnitude(v)
    across = v * inflow.conjugate()
    at_home = vm * vm * own.conjugate()
    return s - at_home - across, 1j * across, (2 * at_home + across) * (1 / vm)


def step(kind: int, f: complex, a: complex, m: complex) -> tuple[float, float]:
    """-inv(D) f: the change of angle and magnitude that would clear the mismatch (12), (17)."""
    if kind == PV:
        return f.real / a.real, 0.0
    determinant = a.real * m.imag - a.imag * m.real
    angle = (f.real * m.imag - f.imag * m.real) / determinant
    return angle, (a.real * f.imag - a.imag * f.real) / determinant


def moved(v: complex, change: tuple[float, float]) -> complex:
    return v * cmath.rect(1 + change[1] / magnitude(v), change[0])


def drift(v: complex, change: tuple[float, float]) -> complex:
    """`moved(v, change) - v`, to first order."""
    return v * complex(change[1] / magnitude(v), change[0])


def foreseen(f: complex, v: complex, inflow_drift: complex) -> complex:
    """The mismatch once the neighbours have taken their steps: the bracket of (14) and (15)."""
    return f - v * inflow_drift.conjugate()


def sa_update(kind: int, s: complex, v: complex, own: complex, inflow: complex) -> complex:
    """(12)."""
    f, a, m = linearise(s, v, own, inflow)
    return moved(v, step(kind, f, a, m))


def gs_update(kind: int, s: complex, v: complex, own: complex, inflow: complex) -> complex:
    """A PV bus takes the Q that it has now, and keeps its magnitude."""
    if kind == PV:
        s = complex(s.real, power(v, own, inflow).imag)
    new = ((s * _inverse(v)).conjugate() - inflow) * _inverse(own)
    return new * (magnitude(v) / magnitude(new)) if kind == PV else new


def _inverse(z: complex) -> complex:
    """numba's complex division raises on zero, where this gives NaN."""
    return z.conjugate() * (1 / (z.real * z.real + z.imag * z.imag))


def astray(v: complex, neighbour: complex) -> bool:
    """Whether the iteration has run away: no solution has 90 degrees across a line."""
    square = v.real * v.real + v.imag * v.imag
    return not (_LOWEST**2 < square < _HIGHEST**2 and (v * neighbour.conjugate()).real > 0)


# Pourbabak, Ajao, Chen and Su. Here v is V + j delta, own is G_k + j B_k, and s is net of shunts.


def linear_update(kind: int, s: complex, v: complex, own: complex, inflow: complex) -> complex:
    """(27) and (28). The paper has no PV rule: such a bus holds V and solves (22) for delta."""
    if kind == PV:
        return complex(v.real, (own.real * v.real + inflow.real - s.real) / own.imag)
    return (s.conjugate() - inflow) * _inverse(own)


def linear_step(
    kind: int, s: complex, v: complex, own: complex, inflow: complex, before: complex
) -> float:
    return max(abs(v.real - before.real), abs(v.imag - before.imag))


def linear_astray(v: complex, neighbour: complex) -> bool:
    return not (_LOWEST < v.real < _HIGHEST and abs(v.imag - neighbour.imag) < math.pi)
