"""How long it takes from each cell to be absorbed, and which of two regions is reached first."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy import ndarray
from scipy import sparse

from ..._kernels.relaxation import flow_order, relax
from ...errors import BadArgumentError, ConvergenceWarning, UlamLabWarning
from ...runtime.blas import one_blas_thread
from ...runtime.observer import warn
from ...runtime.progress import Progress
from ...systems.holes import Hole, Leak
from .classical import steps_off_the_map
from .matrix import UlamMatrix, check_leaks, check_matrix

if TYPE_CHECKING:
    import xarray as xr

_AIM = 1e-9
_TOLERANCE = 1e-6
_ROUNDING = 1e-12  # of a cell's shares, when they should add up to 1
_SWEEPS = 3
_DIRECT = 20_000  # cells, up to which a factorisation is the fallback. Beyond that it fills in badly.


def mean_exit_time(S: UlamMatrix) -> xr.DataArray:
    """The mean number of steps from each cell until absorption, so at least 1.

    It is the sum of P(t) from that cell, or from its part outside the hole, and solves (1 - S^T) tau = 1.
    A cell from which some of the density never leaves gets inf. No value is further off, as a share of itself, than
    `attrs["residual"]`.

    Parameters
    ----------
    S : UlamMatrix
        A matrix, such as ``ulam_matrix(map, M).absorb()``.

    Returns
    -------
    xarray.DataArray
        Over ("y", "x"), with NaN outside the matrix. In steps.

    Examples
    --------
    >>> S = ul.ulam_matrix(ul.StandardMap(), M=50).absorb()
    >>> ul.mean_exit_time(S).dims
    ('y', 'x')
    """
    check_leaks(S)
    leaky = (S.retention == 1) @ S.counts < S.visits
    finite = ~_can_reach(S.matrix, ~_can_reach(S.matrix, leaky))
    tau = np.full(S.size, np.inf)
    residual = 0.0
    if finite.any():
        kept = S.matrix if finite.all() else S.matrix[finite][:, finite]
        tau[finite], residual = _solve(sparse.csr_array(kept.T), np.ones(kept.shape[0]), _AIM)
    if not residual <= _TOLERANCE:
        warn(
            f"The mean exit times may be off by {residual:.1g} of themselves: the slowest cells are all but closed. "
            "Try a larger hole or a smaller M.",
            ConvergenceWarning,
        )
    return S.field(np.maximum(tau, 1), "mean_exit_time", residual=residual)


def committor(S: UlamMatrix, a: Hole, b: Hole) -> xr.DataArray:
    """The chance from each cell of reaching the region b before the region a, so 0 in a and 1 in b.

    Parameters
    ----------
    S : UlamMatrix
        Usually a closed one. On an open one, what is absorbed first has not reached b.
    a, b : Box, Disc or a combination
        They must not overlap. A cell that they cover in part gets the mean over its parts. A step off an open map
        reaches a region that sticks out to where it lands.

    Returns
    -------
    xarray.DataArray
        Over ("y", "x"). ``attrs["residual"]`` is the most by which a value differs from the mean of those a step later.

    Examples
    --------
    >>> S = ul.ulam_matrix(ul.StandardMap(K=2), M=50)
    >>> chance = ul.committor(S, ul.Box(y=(0, 0.05)), ul.Box(y=(0.45, 0.5)))
    >>> float(chance.min()), float(chance.max())
    (0.0, 1.0)
    """
    check_matrix(S)
    # These are shares of a cell's part outside the hole, which is where the matrix's steps land.
    in_a = S._within(a or "nothing", "a") / S.retention  # type: ignore[arg-type]
    in_b = S._within(b or "nothing", "b") / S.retention  # type: ignore[arg-type]
    one = Leak.of(S.map, hole=a)
    other = Leak.of(S.map, hole=b)
    probes = Leak.of(S.map, hole=a | b).probes
    if (one.contains(*probes) & other.contains(*probes)).any():
        raise BadArgumentError(f"a={a!r} and b={b!r} overlap, so neither is first there. Give b & ~a, or move one.")
    free = 1 - in_a - in_b
    free[free * S.retention < _ROUNDING] = 0
    # chance = in_b + free * (the mean chance a step later). The solver finds the second term.
    source = free * (in_b @ S.matrix + _chance_beyond(S, free > 0, one, other))
    onward = S.matrix.copy()
    onward.data *= free[onward.indices]
    onward.eliminate_zeros()
    between = _can_reach(onward, source > 0)
    chance = in_b.copy()
    residual = 0.0
    if between.any():
        later, residual = _solve(sparse.csr_array(onward[between][:, between].T), source[between], 1e-12)
        chance[between] += later
    if not residual <= 1e-11:
        warn(
            f"The committor's residual is {residual:.1g}: some cells are all but closed. Try a smaller M.",
            ConvergenceWarning,
        )
    return S.field(chance.clip(0, 1), "committor", a=repr(a), b=repr(b), residual=residual)


def _chance_beyond(S: UlamMatrix, free: ndarray, a: Leak, b: Leak) -> ndarray:
    """The chance from each free cell of a step off an open map into b. A matrix does not record where those land."""
    caught = np.zeros(S.grid.cells)
    leaky = S.cells[free & (S.counts.sum(axis=0) < S.visits)] if S.map.open and b.sticks_out else S.cells[:0]
    if leaky.size and not S.map.rule.can_step:
        warn(
            f"b={b.hole!r} sticks out of the map, but a file does not hold the rule that says which steps land in it "
            "there. They count as lost, so the chance may be too low. Make the matrix again from the CustomMap.",
            UlamLabWarning,
        )
    elif leaky.size:
        for cells, x, y in steps_off_the_map(S, leaky):
            absorbed = S.leak.catches(x, y) if S.leak else False
            np.add.at(caught, cells[b.catches(x, y) & ~(a.catches(x, y) | absorbed)], 1)
    return caught[S.cells] / S.visits


def _can_reach(matrix: sparse.csr_array, goal: ndarray) -> ndarray:
    """The cells from which some way leads to the goal. A row of the matrix lists the steps into its cell."""
    from scipy.sparse.csgraph import breadth_first_order

    n = goal.size
    found = np.zeros(goal.size + 1, bool)
    if goal.any():  # from one more cell, which all of the goal step to
        starts = np.append(matrix.indptr, matrix.nnz + goal.sum())
        links = sparse.csr_array(
            (np.ones(starts[-1]), np.append(matrix.indices, np.flatnonzero(goal)), starts), (n + 1,) * 2
        )
        found[breadth_first_order(links, n, return_predecessors=False)] = True
    return found[:n]


def _solve(back: sparse.csr_array, source: ndarray, aim: float) -> tuple[ndarray, float]:
    """(1 - back) x = source, with the largest residual. It is solved again for what is left, as long as that helps.

    BiCGSTAB seeks the fixed point of a few Gauss-Seidel sweeps, in a fifth of the products that it needs alone.
    """
    from scipy.sparse.linalg import LinearOperator, bicgstab, spsolve

    order = flow_order(back.indptr.astype(np.int64), back.indices.astype(np.uint32), back.data.copy())
    back = back[order][:, order]
    source = source[order]
    n = order.size
    done = [0]
    rows = (back.indptr.astype(np.int64), back.indices.astype(np.uint32), back.data)
    nothing = np.zeros(n)

    def swept(source: ndarray, values: ndarray) -> ndarray:
        relax(*rows, source, values := np.array(values, float), _SWEEPS)
        return values

    change = LinearOperator((n, n), lambda values: values - swept(nothing, values), dtype=float)
    found = np.zeros(n)
    left = source
    expected = 3 * n**0.5
    # Another start each time, since BiCGSTAB can break down, and does so at once on a right side of ones.
    random = np.random.default_rng(0)
    with one_blas_thread(), Progress("Finding exit times", 1) as progress, np.errstate(all="ignore"):

        def tick(_: ndarray) -> None:
            done[0] += 1
            progress.update(done[0] / (done[0] + expected / 16))

        for _ in range(8):
            worst = abs(left).max()
            start = worst * random.random(n)
            most = int(2 * expected) + 100
            better = (
                found + bicgstab(change, swept(left, nothing), start, rtol=0, atol=aim, maxiter=most, callback=tick)[0]
            )
            if abs(rest := source - better + back @ better).max() < worst:
                found = better
                left = rest
            if abs(left).max() <= max(aim, 1e-15 * found.max()):
                break
        if abs(left).max() > 1000 * aim and n <= _DIRECT:
            found = spsolve((sparse.eye_array(n) - back).tocsc(), source)
    return found[np.argsort(order)], float(abs(source - found + back @ found).max())
