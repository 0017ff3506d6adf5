"""How long it takes from each cell to be absorbed."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy import ndarray
from scipy import sparse

from .._kernels.products import Rows, power
from ..errors import ConvergenceWarning
from ..runtime.blas import one_blas_thread
from ..runtime.progress import Progress, warn
from .matrix import UlamMatrix, check_leaks

if TYPE_CHECKING:
    import xarray as xr

_AIM, _TOLERANCE = 1e-9, 1e-6
_POWER = 7
_DIRECT = 20_000  # cells, up to which a factorisation is the fallback. Beyond that it fills in badly.


def mean_exit_time(S: UlamMatrix) -> xr.DataArray:
    """The mean number of steps from each cell until absorption, so at least 1.

    It is the sum of P(t) from that cell, and solves (1 - S^T) tau = 1. A cell from which some of the
    density never leaves gets inf. No value is further off, as a share of itself, than `attrs["residual"]`.
    """
    check_leaks(S)
    leaky = S.counts.sum(axis=0) < S.visits
    finite = ~_can_reach(S.matrix, ~_can_reach(S.matrix, leaky))
    tau, residual = np.full(S.size, np.inf), 0.0
    if finite.any():
        kept = S.matrix if finite.all() else S.matrix[finite][:, finite]
        tau[finite], residual = _solve(sparse.csr_array(kept.T))
    if not residual <= _TOLERANCE:
        warn(
            f"The mean exit times may be off by {residual:.1g} of themselves: the slowest cells are all but closed. "
            "Try a larger hole or a smaller M.",
            ConvergenceWarning,
        )
    return S.field(np.maximum(tau, 1), "mean_exit_time", residual=residual)


def _can_reach(matrix: sparse.csr_array, goal: ndarray) -> ndarray:
    """The cells from which some way leads to the goal. A row of the matrix lists the steps into its cell."""
    from scipy.sparse.csgraph import dijkstra

    if not goal.any():
        return goal
    return np.isfinite(dijkstra(matrix, indices=np.flatnonzero(goal), unweighted=True, min_only=True))


def _solve(back: sparse.csr_array) -> tuple[ndarray, float]:
    """BiCGSTAB, again on what is left for as long as that helps. Also returns the largest residual.

    It solves (1 - back^p) z = 1, which takes no more products and p times less of all else. Then
    tau = (1 + back + ... + back^(p - 1)) z.
    """
    from scipy.sparse.linalg import LinearOperator, bicgstab, spsolve

    n, done, rows = back.shape[0], [0], Rows.of(back)

    def lost(z: ndarray) -> ndarray:
        later = np.array(z, float)
        power(rows, later, 1.0, np.empty(_POWER))
        return z - later

    system, leap = sparse.eye_array(n) - back, LinearOperator((n, n), lost, dtype=float)
    tau, left, expected = np.zeros(n), np.ones(n), 3 * n**0.5
    # Another start each time, since BiCGSTAB can break down, and does so at once on a right side of ones.
    random = np.random.default_rng(0)
    with one_blas_thread(), Progress("Finding exit times", 1) as progress, np.errstate(all="ignore"):

        def tick(_: ndarray) -> None:
            done[0] += 1
            progress.update(done[0] / (done[0] + expected / 16))

        for _ in range(8):
            worst = abs(left).max()
            start = worst * random.random(n)
            z = total = bicgstab(leap, left, start, rtol=0, atol=_AIM, maxiter=int(2 * expected) + 100, callback=tick)[
                0
            ]
            for _ in range(_POWER - 1):
                total = z + back @ total
            better = tau + total
            if abs(rest := 1 - system @ better).max() < worst:
                tau, left = better, rest
            if abs(left).max() <= max(_AIM, 1e-15 * tau.max()):
                break
        if abs(left).max() > _TOLERANCE and n <= _DIRECT:
            tau = spsolve(system.tocsc(), np.ones(n))
    return tau, float(abs(1 - system @ tau).max())
