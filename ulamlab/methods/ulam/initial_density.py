"""The density at t = 0 on a matrix's cells: from a point, a region or a field."""

from typing import Any

import numpy as np
from numpy import ndarray

from ...checks import Point
from ...errors import BadArgumentError
from ...systems.holes import Hole
from .coverage import cell_areas
from .matrix import UlamMatrix

OWN_DENSITY = "own density"  # how a result records a start that is a field
_ROUNDING = 1e-6  # a negative value below this share of the peak is the rounding of a mode or of a late density


def initial_density(S: UlamMatrix, start: Any) -> tuple[ndarray, Point | str]:
    """The density with sum 1, and the start as a result records it."""
    if isinstance(start, Hole):
        areas = S._region_fractions(start, "start")
        if not S._uses_whole_cells:
            areas[areas > 0] *= cell_areas(S.map, S.M, S.cells[areas > 0])
        return areas / areas.sum(), repr(start)
    if getattr(start, "ndim", 0) >= 2:
        return _from_field(S, start), OWN_DENSITY
    index, point = S.locate(start)
    return (np.arange(S.size) == index) * 1.0, point


def _from_field(S: UlamMatrix, field: Any) -> ndarray:
    own = S.field(np.zeros(S.size))
    field = field.transpose("y", "x") if set(getattr(field, "dims", ())) == {"x", "y"} else field
    coordinates = getattr(field, "coords", {})
    scales = {"x": S.grid.x_scale, "y": S.grid.y_scale}
    if field.shape != own.shape or any(
        abs(coordinates[axis].values - own[axis].values).max() * scales[axis] > 0.01
        for axis in scales.keys() & coordinates.keys()
    ):
        raise BadArgumentError(
            f"start is a field on another grid. The matrix has {own.shape[0]} rows and {own.shape[1]} columns of cells "
            f"over {S.map.x_range} and {S.map.y_range}. Make the start with S.field(values), or put it onto those "
            "cells with start.interp_like(S.field(S.visits))."
        )
    values = np.ma.filled(np.asanyarray(field), 0).ravel()[S.cells]
    if values.dtype.kind not in "biuf" or np.isinf(values).any():
        raise BadArgumentError("start is not a density, since it is not real and finite. Give one such as abs(mode).")
    density = np.nan_to_num(values.astype(float))
    if density.min() < -_ROUNDING * density.max():
        raise BadArgumentError(
            f"start is not a density, since it falls to {density.min():.3g}. Give values of at least 0."
        )
    if not density.any():
        raise BadArgumentError("start is 0 or NaN in every cell of the matrix. Put some of it where the orbits go.")
    return density.clip(0) / density.clip(0).sum()
