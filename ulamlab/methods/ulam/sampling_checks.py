"""What can be wrong with a matrix that was counted along orbits, and what the user is told of it."""

import numpy as np
from numpy import ndarray

from ..._kernels.orbits import trail
from ...errors import BadArgumentError, SamplingWarning
from ...runtime.observer import drafting, warn
from ...systems.orbit_checks import chaotic_orbits, check_no_sink, preserves_area, unreached
from ..orbits.chaotic_starts import LONGEST_DRAFT, plan_for, spread_orbits
from ..survival.start import warn_of_loose_ranges
from .matrix import UlamMatrix

_FEW_VISITS = 30
_RARE_CELLS = 0.02  # a matrix is thin if this share of its cells had fewer visits than that
_SHORTEST_ORBIT = 10_000  # steps, of those that leave one point
_BLOCKS = 32  # each way, in which the visits are compared with those of evenly spread orbits
_MISSED = 0.04  # of the component, which may lie in blocks that had under half their due
_LATE = 0.1  # of the blocks, which may lie where no start was. Those at the rim always do.


def judge(S: UlamMatrix, default_steps: int) -> None:
    """Raise an error if the matrix is not that of a chaotic component, and warn if it has not settled."""
    least_steps = _SHORTEST_ORBIT * S.orbit_x.size if S.starts is None else LONGEST_DRAFT
    if S.map.rule.can_step:
        check_no_sink(S.map, S.orbit_x, S.orbit_y)
    if S.map.rule.can_step and not (S.map.rule.keeps_area or S.map.is_noisy) and S.steps >= least_steps:
        _check_no_drain(S)
    rows, columns = (np.unique(one).size for one in np.divmod(S.closed_cells, S.grid.columns))
    used = (columns / S.grid.columns, rows / S.grid.rows) if S.steps >= least_steps else (1, 1)
    warn_of_loose_ranges(S.map, S.M, used=used)
    if S.size < 2:
        raise BadArgumentError(
            f"After steps={S.steps:.3g} the orbits have not gone round two cells and come back. Ask for more steps."
        )
    rare = np.mean(S.visits < _FEW_VISITS)
    if rare > _RARE_CELLS or S.steps < least_steps:
        why = "each orbit is under 1e4 steps long" if S.starts is None else "it has under 5e6 steps in all"
        if rare > _RARE_CELLS:
            why = f"{rare:.0%} of its cells were visited under {_FEW_VISITS} times"
        cure = f"Try steps={max(default_steps, 10 * S.steps):.2g}{', and leave out orbits=' * (S.starts is None)}"
        warn(f"This matrix is too thinly sampled to trust: {why}. {cure}.", SamplingWarning)
    elif not drafting() and (doubt := _unfilled(S) or unreached(S.map, _heights(S))):
        warn(doubt, SamplingWarning)


def _heights(S: UlamMatrix) -> ndarray:
    """Where the orbits have been in y. Spread orbits show that more exactly than the edges of the cells do."""
    if S.starts is not None:
        return np.append(S.starts[1], S.orbit_y)
    return np.add.outer(S.centers[:, 1], np.array([-0.5, 0.5]) / S.grid.y_scale).ravel()


def _unfilled(S: UlamMatrix) -> str:
    """Whether the visits are far from those of orbits that are spread evenly."""
    if not preserves_area(S.map):
        return ""
    starts = spread_orbits(S.map, S.seed, plan_for(S.map, LONGEST_DRAFT)) if S.starts is None else S.starts
    x, y = trail(S.map.compiled, *starts.copy(), 100).reshape(2, -1)
    due, seen = _shares(S, S.grid.cell(x[~np.isnan(x)], y[~np.isnan(x)]))
    if (missed := due[seen < due / 2].sum()) > _MISSED:
        return (
            f"{missed:.0%} of the chaotic component has had under half of its share of the steps, because too few "
            "orbits have got behind a barrier. Slow rates and exit times may be far off. "
            + ("Leave out orbits=." if S.starts is None else f"Ask for steps={100 * S.steps:.2g} or more.")
        )
    if (late := np.mean(due[seen > 0] == 0)) > _LATE:
        return (
            f"A few orbits have got through an all but closed barrier, into {late:.0%} of the matrix. They cannot fill "
            "that part, so slow rates and exit times may be far off. Move the parameter further from where it opens."
        )
    return ""


def _shares(S: UlamMatrix, cells: ndarray) -> tuple[ndarray, ndarray]:
    """Of points in these cells, and of the matrix's visits, in each block of the rectangle round them all."""
    places = np.array(np.divmod(np.append(cells, S.cells), S.grid.columns))
    places -= places.min(axis=1, keepdims=True)
    row, column = places // (places.max(axis=1, keepdims=True) // _BLOCKS + 1)
    theirs, own = np.split(row * _BLOCKS + column, [cells.size])
    due = np.bincount(theirs, minlength=_BLOCKS**2)
    seen = np.bincount(own, S.visits, _BLOCKS**2)
    return due / due.sum(), seen / seen.sum()


def _check_no_drain(S: UlamMatrix) -> None:
    """Orbits may leave the start's component for good, and yet stay chaotic."""
    visits = np.bincount(S.transition % S.grid.cells, S.tally, S.grid.cells)
    visits[S.closed_cells] = 0
    often = visits >= _FEW_VISITS
    drained = visits[often].sum() > 1e-3 * S.steps and often.sum() > 0.05 * S.N_d
    if S.map.rule.can_step and S.orbit_x.size >= 256 and not drained:  # or the two parts share cells
        first = np.array(chaotic_orbits(S.map, 512, S.seed))
        last = np.array([S.orbit_x, S.orbit_y])
        edges = [np.histogram_bin_edges(both, 8) for both in np.hstack([first, last])]
        early = np.histogramdd(first.T, edges)[0]
        late = np.histogramdd(last.T, edges)[0]
        drained = early[late == 0].sum() > early.sum() / 2 and np.count_nonzero(late) < np.count_nonzero(early)
    if drained:
        raise BadArgumentError(
            f"The orbits of {S.map!r} drain out of the component of orbit_start and do not come back, so the matrix "
            "would be that of the sink. A wall or a fold that makes the rule two to one does this. Remove it, start "
            "in the sink if you mean it, or use classical_ulam_matrix."
        )
