"""Array types. The codec reads the dtype from these annotations when it decodes a field."""

from typing import Any

import numpy as np

Bools = np.ndarray[Any, np.dtype[np.bool_]]
Ints = np.ndarray[Any, np.dtype[np.int64]]
Floats = np.ndarray[Any, np.dtype[np.float64]]
Complexes = np.ndarray[Any, np.dtype[np.complex128]]


def as_complex(real: Floats, imaginary: Floats) -> Complexes:
    return np.asarray(real + 1j * imaginary, dtype=np.complex128)


def stacked(s: Complexes) -> Floats:
    """All real parts, then all imaginary parts: all P, then all Q."""
    return np.concatenate([s.real, s.imag])


def locate(labels: Ints | Floats, wanted: Ints | Floats) -> Ints:
    """The position in `labels` of each wanted label, which must be there."""
    order = np.argsort(labels)
    return order[np.searchsorted(labels, wanted, sorter=order)]
