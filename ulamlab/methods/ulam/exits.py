"""How long it takes from each cell to be absorbed, and which of two regions is reached first."""

from __future__ import annotations

from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy import ndarray
from scipy import sparse

from ..._kernels.gauss_seidel import flow_order, relax
from ...errors import BadArgumentError, ConvergenceWarning, UlamLabWarning
from ...runtime.blas import one_blas_thread
from ...runtime.observer import warn
from ...runtime.progress import Progress
from ...systems.holes import Hole, Leak
from .classical import steps_off_the_map
from .matrix import UlamMatrix, check_leaks, check_matrix

if TYPE_CHECKING:
    import xarray as xr

_TARGET_RESIDUAL = 1e-9  # the solver for mean exit times stops at this residual
_WARNING_RESIDUAL = 1e-6  # a larger residual of the mean exit times gives a warning
_FRACTION_ROUNDING = 1e-12  # a smaller fraction of a cell is rounding error, and counts as 0
_GAUSS_SEIDEL_PASSES = 3
_MAX_LU_SIZE = 20_000  # LU factorisation is the fallback up to this many cells. Beyond that its factors fill in badly.


def mean_exit_time(S: UlamMatrix) -> xr.DataArray:
    """The mean number of steps from each cell until absorption, so at least 1.

    It is the sum of P(t) from that cell, or from its part outside the hole, and solves (1 - S^T) tau = 1.
    A cell from which some of the density never leaves gets inf. `attrs["residual"]` bounds the relative error
    of every value.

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
    leaky = (S.retention == 1) @ S.counts < S.visits  # the cells from which some steps end in the hole or off the map
    # The time is infinite from a cell that can reach a cell from which no path leads out.
    finite = ~can_reach(S.matrix, ~can_reach(S.matrix, leaky))
    tau = np.full(S.size, np.inf)
    residual = 0.0
    if finite.any():
        kept = S.matrix if finite.all() else S.matrix[finite][:, finite]
        tau[finite], residual = _solve(sparse.csr_array(kept.T), np.ones(kept.shape[0]), _TARGET_RESIDUAL)
    if not residual <= _WARNING_RESIDUAL:
        warn(
            f"The mean exit times may be off by {residual:.1g} of themselves: the slowest cells are almost closed. "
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
    # These are fractions of a cell's part outside the hole, which is where the matrix's steps land.
    in_a = S._region_fractions(a or "nothing", "a") / S.retention  # type: ignore[arg-type]
    in_b = S._region_fractions(b or "nothing", "b") / S.retention  # type: ignore[arg-type]
    region_a = Leak.of(S.map, hole=a)
    region_b = Leak.of(S.map, hole=b)
    test_points = Leak.of(S.map, hole=a | b).mesh_points
    if (region_a.contains(*test_points) & region_b.contains(*test_points)).any():
        raise BadArgumentError(
            f"a={a!r} and b={b!r} overlap, so a point in both reaches neither first. Give b & ~a, or move one."
        )
    in_neither = 1 - in_a - in_b
    in_neither[in_neither * S.retention < _FRACTION_ROUNDING] = 0
    # chance = in_b + in_neither * (the mean chance a step later). The solver finds the second term.
    source = in_neither * (in_b @ S.matrix + _chance_of_leaving_into(S, in_neither > 0, region_a, region_b))
    transitions = S.matrix.copy()  # weighted by the fraction of the source cell that is in neither region
    transitions.data *= in_neither[transitions.indices]
    transitions.eliminate_zeros()
    unknown = can_reach(transitions, source > 0)  # in all other cells the second term is 0
    chance = in_b.copy()
    residual = 0.0
    if unknown.any():
        later, residual = _solve(sparse.csr_array(transitions[unknown][:, unknown].T), source[unknown], 1e-12)
        chance[unknown] += later
    if not residual <= 1e-11:
        warn(
            f"The committor's residual is {residual:.1g}: some cells are almost closed. Try a smaller M.",
            ConvergenceWarning,
        )
    return S.field(chance.clip(0, 1), "committor", a=repr(a), b=repr(b), residual=residual)


def _chance_of_leaving_into(S: UlamMatrix, sources: ndarray, a: Leak, b: Leak) -> ndarray:
    """The chance, from each cell in the mask `sources`, of a step off an open map that lands in b and not in a.

    The matrix does not record where such steps land, so they are made again.
    """
    landings_in_b = np.zeros(S.grid.cells)
    leaky = S.cells[sources & (S.counts.sum(axis=0) < S.visits)] if S.map.open and b.sticks_out else S.cells[:0]
    if leaky.size and S.blocks:
        raise BadArgumentError(
            f"b={b.hole!r} sticks out of the ranges, where no step is counted. Widen them to hold it."
        )
    if leaky.size and not S.map.rule.can_step:
        warn(
            f"b={b.hole!r} sticks out of the map, but a file does not hold the rule that says which steps land in it "
            "there. They count as lost, so the chance may be too low. Make the matrix again from the CustomMap.",
            UlamLabWarning,
        )
    elif leaky.size:
        for cells, x, y in steps_off_the_map(S, leaky):
            kept = np.where(S.leak.catches(x, y), S.reflectivity, 1) if S.leak else 1
            np.add.at(landings_in_b, cells, kept * (b.catches(x, y) & ~a.catches(x, y)))
    return landings_in_b[S.cells] / S.visits


def can_reach(matrix: sparse.csr_array, goal: ndarray) -> ndarray:
    """Whether a path leads from each cell to a cell of the goal. A row of the matrix lists the steps into its cell."""
    from scipy.sparse.csgraph import breadth_first_order

    # Search backwards from one extra cell, to which every cell of the goal steps.
    n = goal.size
    row_starts = np.append(matrix.indptr, matrix.nnz + goal.sum())
    sources = np.append(matrix.indices, np.flatnonzero(goal))
    graph = sparse.csr_array((np.ones(sources.size), sources, row_starts), (n + 1, n + 1))
    reached = np.zeros(n + 1, bool)
    reached[breadth_first_order(graph, n, return_predecessors=False)] = True
    return reached[:n]


def solve_visits(A: sparse.csr_array, sources: ndarray) -> ndarray:
    """(1 + A + A² + ...) times a vector, or times each column, for chances A under which everything leaves at last."""
    columns = sources.reshape(len(sources), -1).T
    return np.transpose([_solve(A, column, 1e-12)[0] for column in columns]).reshape(sources.shape)


def _solve(A: sparse.csr_array, source: ndarray, target: float) -> tuple[ndarray, float]:
    """The x with (1 - A) x = source, and its largest residual, by iterative refinement until that is below `target`.

    BiCGSTAB is preconditioned by a few Gauss-Seidel passes, and then needs a fifth of the matrix products.
    """
    from scipy.sparse.linalg import LinearOperator, bicgstab, spsolve

    order = flow_order(A.indptr.astype(np.int64), A.indices.astype(np.uint32), A.data.copy())
    A = A[order][:, order]
    source = source[order]
    n = order.size
    rows = (A.indptr.astype(np.int64), A.indices.astype(np.uint32), A.data)
    zeros = np.zeros(n)

    def gauss_seidel(source: ndarray, start: ndarray) -> ndarray:
        values = np.array(start, float)
        relax(*rows, source, values, _GAUSS_SEIDEL_PASSES)
        return values

    operator = LinearOperator((n, n), lambda values: values - gauss_seidel(zeros, values), dtype=float)
    x = np.zeros(n)
    residual = source
    typical_iterations = 3 * n**0.5
    # The number of iterations is not known in advance, so the progress bar only tends to 1.
    fractions_done = (done / (done + typical_iterations / 16) for done in count(1))
    random = np.random.default_rng(0)
    with one_blas_thread(), Progress("Finding exit times", 1) as progress, np.errstate(all="ignore"):
        options: dict[str, Any] = {"rtol": 0, "atol": target, "maxiter": int(2 * typical_iterations) + 100}
        options["callback"] = lambda _: progress.update(next(fractions_done))
        for _ in range(8):
            # A random start, since BiCGSTAB can break down, and does so at once on a right side of ones.
            start = abs(residual).max() * random.random(n)
            refined = x + bicgstab(operator, gauss_seidel(residual, zeros), start, **options)[0]
            new_residual = source - refined + A @ refined
            if abs(new_residual).max() < abs(residual).max():
                x = refined
                residual = new_residual
            if abs(residual).max() <= max(target, 1e-15 * x.max()):
                break
        if abs(residual).max() > 1000 * target and n <= _MAX_LU_SIZE:
            x = spsolve((sparse.eye_array(n) - A).tocsc(), source)
    return x[np.argsort(order)], float(abs(source - x + A @ x).max())
