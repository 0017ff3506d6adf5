"""Lyapunov exponents of maps that may contract."""

from contextlib import suppress

import numpy as np
from numpy import ndarray

from ..._kernels import tangents
from ..._kernels.tangents import END, GROWTH, TANGENT_X, TANGENT_Y, UNRESOLVED, Lengths, X, Y
from ...errors import BadArgumentError, ConvergenceWarning
from ...runtime.observer import warn
from ...systems.map import Map, cached_per_map
from ...systems.orbit_checks import step_chunks
from .basin import basin_scales

_EVALUATIONS_PER_STEP = 5  # On a strong sink one step of a tangent evaluates the rule this often.


@cached_per_map
def _lengths(map: Map) -> Lengths:
    sizes, rounding_error = basin_scales(map)
    periods = (0.0, 0.0)
    with suppress(BadArgumentError):  # the exponent needs no angles
        periods = map.domain.periods
    return Lengths(*(float(value) for value in (*sizes, *periods, rounding_error)))


def run_tangents(map: Map, table: ndarray, t: int, steps: int, *, probing: bool = True) -> int:
    """Advance the table's running orbits and their tangents from time t. Returns `steps`, for `follow_pixels`."""
    running = np.flatnonzero(np.isinf(table[END]))
    columns = np.ascontiguousarray(table[:, running])
    if t == 0:
        columns[TANGENT_X] = 0.6
        columns[TANGENT_Y] = 0.8
    tangents.advance_tangents(map.probe if probing else map.compiled, _lengths(map), columns, steps)
    table[:, running] = columns
    return steps


def tangent_growth(map: Map, x: ndarray, y: ndarray, steps: ndarray) -> ndarray:
    """The log of a tangent's growth along the orbit of each point. `steps` has the length of each orbit."""
    table = np.zeros((tangents.ROWS, x.size))
    table[X] = x
    table[Y] = y
    t = 0
    for chunk in step_chunks(map, _EVALUATIONS_PER_STEP * x.size, int(steps.max(initial=0))):
        table[END] = np.where(t < steps, np.inf, np.nan)
        t += run_tangents(map, table, t, chunk, probing=False)
    warn_of_unresolved(map, table)
    return table[GROWTH]


def warn_of_unresolved(map: Map, table: ndarray) -> None:
    if count := np.count_nonzero(table[UNRESOLVED]):
        warn(
            f"Along {count} of the orbits, a step of {map!r} shrinks distances to less than its rounding, as on a "
            "superstable cycle. Their Lyapunov exponents are upper bounds, and the true ones may be minus infinity.",
            ConvergenceWarning,
        )
