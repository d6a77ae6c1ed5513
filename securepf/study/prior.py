"""What an adversary believes before any message, and how secrets are drawn to match."""

from dataclasses import replace

import numpy as np

from securepf.arrays import Complexes, Floats, as_complex, stacked
from securepf.audit.view import View
from securepf.errors import InputError
from securepf.grid.model import REF, Grid
from securepf.solvers.reference import reference
from securepf.study.inference import Estimate

SPREAD = 0.2  # of a drawn injection, as a share of its nominal value
_UNINFORMED = 1.0  # p.u., around zero, without nominal loads
_VAGUE = 10  # times all the secrets' deviations together, for what a solve decides


def drawn(grid: Grid, seed: int, snapshots: int = 1) -> Grid:
    """The grid with every specified P and Q scaled by its own Gaussian factor."""
    if seed < 0:
        raise InputError(f"a draw's seed cannot be negative: {seed}")
    random = np.random.default_rng(seed)

    def one() -> Grid:
        p, q = 1 + SPREAD * random.standard_normal((2, len(grid.network)))

        def scaled(s: Complexes) -> Complexes:
            return as_complex(p * s.real, q * s.imag)

        return replace(grid, generation=scaled(grid.generation), load=scaled(grid.load))

    return replace(one(), later=tuple(one() for _ in range(snapshots - 1)))


def prior(view: View) -> Estimate:
    """Independent Gaussians, with the adversary's own injections and stated zeros known."""
    n = len(view.buses)
    if view.nominal is None:
        mean, deviation = np.zeros(2 * n), np.full(2 * n, _UNINFORMED)
    else:
        mean = stacked(view.nominal)
        deviation = SPREAD * np.abs(mean)
    decided = ~view.specified
    deviation[decided] = _VAGUE * max(deviation.sum(), _UNINFORMED)
    if view.nominal is not None:
        mean[decided] = _decided_at(view, view.nominal)[decided]

    known = dict.fromkeys([] if view.zeros is None else view.zeros.tolist(), 0j) | dict(view.own)
    rows = np.array([*known, *(n + i for i in known)], dtype=int)
    values, exact = stacked(np.array([*known.values()], dtype=complex)), ~decided[rows]
    nothing = Estimate(mean, deviation, np.zeros(2 * n, dtype=bool))
    return nothing.measured(rows[exact], values[exact], 0.0)


def completed(belief: Estimate, view: View) -> Estimate:
    """With what the solve decides worked out too, if the network and all else is known."""
    network = view.network
    rows = np.flatnonzero(~view.specified)
    if network is None or not belief.determined[view.specified].all():
        return belief
    solved = reference(network, view.model, as_complex(*np.split(belief.mean, 2))).injections
    return belief.measured(
        rows, solved[rows], max(view.resolution, belief.deviation[view.specified].sum())
    )


def _decided_at(view: View, nominal: Complexes) -> Floats:
    """The slacks' P and the generators' Q at nominal load, or a lossless guess without lines."""
    share = -nominal.real.sum() / (view.kinds == REF).sum()
    guess = np.repeat([share, 0.0], len(nominal))
    if view.network is None:
        return guess
    solved = reference(view.network, view.model, nominal).injections
    return np.where(np.isnan(solved), guess, solved)
