"""The edges of a field's cells, and the conversion of any 2-D array to a field."""

from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..checks import Point
from ..errors import BadArgumentError

_MIN_LOG_RATIO = 30  # the least ratio of the last value to the first, for a log axis


def is_even(centers: np.ndarray) -> bool:
    """Whether the cells are evenly spaced."""
    steps = np.diff(centers)
    return steps.size > 0 and np.ptp(steps) <= 1e-2 * abs(steps[0]) / steps.size


def cell_edges(centers: np.ndarray, log: bool = False) -> tuple[int, np.ndarray]:
    """The index of the first cell that the axis can show, and the edges from there on, halfway between centres."""
    first = int(np.searchsorted(centers, 0, "right")) if log else 0
    if first == len(centers):
        raise BadArgumentError("No cell of the field lies above 0, so a log axis cannot show it. Set log=''.")
    positions = np.log(centers[first:]) if log else np.asarray(centers, float)
    steps = np.diff(positions) if positions.size > 1 else [1.0 if log else abs(positions[0]) / 5 or 1.0]
    borders = np.r_[positions[0] - steps[0] / 2, positions[:-1] + np.diff(positions) / 2, positions[-1] + steps[-1] / 2]
    return first, np.exp(borders) if log else borders


def edges(centers: Any) -> Point:
    """The two outer edges, without their rounding errors."""
    values = np.asarray(centers, float)
    low = values[0] - (values[1] - values[0]) / 2
    high = values[-1] + (values[-1] - values[-2]) / 2
    digits = 12 - min(int(np.log10(abs(high - low) / 2)), 0)
    return round(float(low), digits), round(float(high), digits)


def spans_decades(values: np.ndarray) -> bool:
    """Whether these rising values lie more evenly on a log axis, and span enough to be worth one."""

    def unevenness(positions: np.ndarray) -> float:
        return float(np.ptp(np.diff(positions)) / np.ptp(positions))

    return bool(0 < _MIN_LOG_RATIO * values[0] <= values[-1]) and unevenness(np.log(values)) < unevenness(values)


def drop_padding(field: Any, name: str | None = None) -> Any:
    """One result of a sweep, without the coordinates that were added to align it with the other results.

    Of a Dataset, `name` is the variable that counts.
    """
    for dim in getattr(field, "dims", ()):
        if (own := f"{name or field.name}_has_{dim}") in field.coords:
            field = field.assign_coords({f"has_{dim}": field[own].variable}).drop_vars(own)
        if (has := field.coords.get(f"has_{dim}")) is not None and has.dims == (dim,) and has.any():
            field = field.isel({dim: has.values}).drop_vars(has.name)
    return field


def as_field(given: Any, x_range: Point | None, y_range: Point | None) -> xr.DataArray:
    """The array over ("y", "x"), both increasing. Dimensions of other names keep those as their axes' labels."""
    if not isinstance(given, xr.DataArray):
        given = _from_array(given, x_range, y_range)
    elif x_range is not None or y_range is not None:
        raise BadArgumentError("A DataArray has its own coordinates. Leave out x_range and y_range, or give .values.")
    if given.ndim != 2 or min(given.shape) < 2 or given.dtype.kind not in "biufc":
        raise BadArgumentError(
            f"This is not a field: it holds {given.dtype} in the shape {given.shape}. "
            "Give numbers in two rows and two columns or more, such as evolve(S, t)."
        )
    given = given.transpose(*given.dims[::-1]) if given.dims[0] == "x" or given.dims[1] == "y" else given
    given = drop_padding(given)
    coords: dict[Any, Any] = {name: one.variable for name, one in given.coords.items() if not one.ndim}
    for axis, dim in zip("yx", given.dims, strict=True):
        values = given[dim].values
        if values.dtype.kind not in "iuf" or not np.isfinite(values).all() or np.unique(values).size < values.size:
            raise BadArgumentError(f"The coordinate {dim} cannot be an axis. Give it finite numbers, each once.")
        coords[axis] = axis, values, ({} if dim == axis else {"long_name": str(dim)}) | given[dim].attrs
    values = given.values.astype(np.result_type(given.dtype, float), copy=False)
    return xr.DataArray(values, coords, ("y", "x"), given.name or "value", given.attrs).sortby(["y", "x"])


def _from_array(given: Any, x_range: Point | None, y_range: Point | None) -> xr.DataArray:
    try:
        field = xr.DataArray(given)  # which turns masked values into NaN, and keeps a pandas table's labels
    except (TypeError, ValueError):
        raise BadArgumentError(f"A {type(given).__name__} is not a field. Give a 2-D array or a DataArray.") from None
    if field.ndim != 2:
        return field
    field = field.rename({dim: axis for dim, axis in zip(field.dims, "yx", strict=True) if str(dim).startswith("dim_")})
    for dim, name, span in zip(field.dims, ("y_range", "x_range"), (y_range, x_range), strict=True):
        if span is not None:
            low, high = checks.pair(name, span)
            field = field.assign_coords({dim: np.linspace(low, high, 2 * field.sizes[dim] + 1)[1::2]})
    return field
