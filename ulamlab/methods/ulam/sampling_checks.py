"""Errors and warnings for a matrix whose orbits have not sampled the chaotic component well."""

import numpy as np
from numpy import ndarray

from ..._kernels.orbits import trail
from ...checks import Point
from ...errors import BadArgumentError, SamplingWarning
from ...runtime.observer import is_draft, warn
from ...systems import Map
from ...systems.length_scales import length_scales
from ...systems.orbit_checks import barrier_warning, chaotic_orbits, check_no_sink, preserves_area
from ..orbits.chaotic_starts import DRAFT_STEP_LIMIT, plan_for, spread_starts
from .matrix import UlamMatrix

FEW_VISITS = 30  # a cell with fewer visits is thinly sampled
_MAX_THIN_CELLS = 0.02  # warn if a larger fraction of the cells is thinly sampled
_SHORTEST_ORBIT = 10_000  # orbits that all leave one point need this many steps each
_BLOCKS_PER_SIDE = 32  # visits are compared with evenly spread orbits on a coarse grid of blocks
_MAX_UNDERVISITED = 0.04  # warn if blocks with under half their expected visits hold more of the component than this
# Warn if a larger fraction of the visited blocks holds no spread orbit. Some blocks at the boundary never do.
_MAX_UNEXPECTED = 0.1


def check_sampling(S: UlamMatrix, default_steps: int) -> None:
    """Raise an error if the matrix is not that of a chaotic component, and warn if it has not converged."""
    is_spread = S.starts is not None
    is_long_enough = S.steps >= (DRAFT_STEP_LIMIT if is_spread else _SHORTEST_ORBIT * S.orbit_x.size)
    if S.map.rule.can_step:
        check_no_sink(S.map, S.orbit_x, S.orbit_y)
        if is_long_enough and not (S.map.rule.keeps_area or S.map.is_noisy):
            _check_no_drain(S)
    rows, columns = (np.unique(indices).size for indices in np.divmod(S.closed_cells, S.grid.columns))
    warn_of_loose_ranges(S.map, S.M, (columns / S.grid.columns, rows / S.grid.rows) if is_long_enough else (1, 1))
    if S.size < 2:
        raise BadArgumentError(
            f"After steps={S.steps:.3g} the orbits have not yet made any round trip between cells. Ask for more steps."
        )
    thin_cells = np.mean(S.visits < FEW_VISITS)
    if thin_cells > _MAX_THIN_CELLS or not is_long_enough:
        reason = "it has under 5e6 steps in all" if is_spread else "each orbit is under 1e4 steps long"
        if thin_cells > _MAX_THIN_CELLS:
            reason = f"{thin_cells:.0%} of its cells were visited under {FEW_VISITS} times"
        remedy = f"Try steps={max(default_steps, 10 * S.steps):.2g}" + ("" if is_spread else ", and leave out orbits=")
        warn(f"This matrix is too thinly sampled to trust: {reason}. {remedy}.", SamplingWarning)
    elif not is_draft() and (message := _uneven_visits_warning(S) or barrier_warning(S.map, _visited_y(S))):
        warn(message, SamplingWarning)


def warn_of_loose_ranges(map: Map, M: int, used: Point = (1, 1)) -> None:
    """Warn if the ranges are so wide that the cells cannot resolve the map.

    `used` is the fraction of each range that the orbits are known to keep within.
    """
    if map.domain.fold:
        return
    advice = "so the cells are too coarse. Make the range as tight as the orbits allow."
    for name, scale, width in zip("xy", length_scales(map).sizes, map.domain.widths, strict=True):
        if width > 32 * scale and width / M > scale / 800:
            problem = f"{name}_range is {width / scale:.0f} times the length of {scale:.2g} over which {map!r} changes"
            return warn(f"{problem}, {advice}", SamplingWarning)
    if min(used) < 1 / 8:
        name = "xy"[int(np.argmin(used))]
        warn(f"The orbits of {map!r} keep within {min(used):.0%} of {name}_range, {advice}", SamplingWarning)


def _visited_y(S: UlamMatrix) -> ndarray:
    """Values of y that span where the orbits have been. Spread orbits show that more exactly than cell edges do."""
    if S.starts is not None:
        return np.append(S.starts[1], S.orbit_y)
    return np.add.outer(S.centers[:, 1], np.array([-0.5, 0.5]) / S.grid.y_scale).ravel()


def _uneven_visits_warning(S: UlamMatrix) -> str:
    """A warning if the map preserves area and yet the visits are far from uniform over the component, or ''."""
    if not preserves_area(S.map):
        return ""
    starts = spread_starts(S.map, S.seed, plan_for(S.map, DRAFT_STEP_LIMIT)) if S.starts is None else S.starts
    x, y = trail(S.map.compiled, *starts.copy(), 100).reshape(2, -1)
    expected, observed = _block_fractions(S, S.grid.cell(x[~np.isnan(x)], y[~np.isnan(x)]))
    undervisited = expected[observed < expected / 2].sum()
    if undervisited > _MAX_UNDERVISITED:
        remedy = "Leave out orbits=" if S.starts is None else f"Ask for steps={100 * S.steps:.2g} or more"
        return (
            f"{undervisited:.0%} of the chaotic component has had under half of its share of the steps, because too "
            f"few orbits have got behind a barrier. Slow rates and exit times may be far off. {remedy}."
        )
    unexpected = np.mean(expected[observed > 0] == 0)
    if unexpected > _MAX_UNEXPECTED:
        return (
            f"A few orbits have got through an almost closed barrier, into {unexpected:.0%} of the matrix. They cannot "
            "fill that part, so slow rates and exit times may be far off. Move the parameter further from where the "
            "barrier opens."
        )
    return ""


def _block_fractions(S: UlamMatrix, sample_cells: ndarray) -> tuple[ndarray, ndarray]:
    """Cut the cells' bounding box into blocks. Returns each block's fraction of the sample and of the visits."""
    positions = np.array(np.divmod(np.append(sample_cells, S.cells), S.grid.columns))
    positions -= positions.min(axis=1, keepdims=True)
    row, column = positions // (positions.max(axis=1, keepdims=True) // _BLOCKS_PER_SIDE + 1)
    sample_blocks, matrix_blocks = np.split(row * _BLOCKS_PER_SIDE + column, [sample_cells.size])
    expected = np.bincount(sample_blocks, minlength=_BLOCKS_PER_SIDE**2)
    observed = np.bincount(matrix_blocks, S.visits, _BLOCKS_PER_SIDE**2)
    return expected / expected.sum(), observed / observed.sum()


def _check_no_drain(S: UlamMatrix) -> None:
    """Refuse orbits that leave the start's component for good, even if they stay chaotic."""
    pruned_visits = np.bincount(S.transition % S.grid.cells, S.tally, S.grid.cells)
    pruned_visits[S.closed_cells] = 0
    often_visited = pruned_visits >= FEW_VISITS
    drained = pruned_visits[often_visited].sum() > 1e-3 * S.steps and often_visited.sum() > 0.05 * S.N_d
    if S.orbit_x.size >= 256 and not drained:  # the two components may share cells, so compare the points too
        start_points = np.array(chaotic_orbits(S.map, 512, S.seed))
        end_points = np.array([S.orbit_x, S.orbit_y])
        edges = [np.histogram_bin_edges(both, 8) for both in np.hstack([start_points, end_points])]
        before = np.histogramdd(start_points.T, edges)[0]
        after = np.histogramdd(end_points.T, edges)[0]
        # Drained if most orbits start in bins where none ends, and the ends fill fewer bins than the starts.
        drained = before[after == 0].sum() > before.sum() / 2 and np.count_nonzero(after) < np.count_nonzero(before)
    if drained:
        raise BadArgumentError(
            f"The orbits of {S.map!r} drain out of the component of orbit_start and do not come back, so the matrix "
            "would be that of the sink. A wall or a fold that makes the rule two to one does this. Remove it, start "
            "in the sink if you mean it, or use classical_ulam_matrix."
        )
