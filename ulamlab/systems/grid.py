"""The grid of cells, and fields over it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy import ndarray

from .. import checks
from ..errors import BadArgumentError

if TYPE_CHECKING:
    import xarray as xr

# Points are nudged by this fraction of a cell, so that 0.29 at M = 100 lies in cell 29, whichever way it rounds.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Grid:
    """Equal cells, numbered row by row from the lower left. A scale is cells per unit."""

    x_min: float
    y_min: float
    x_scale: float
    y_scale: float
    columns: int
    rows: int

    @property
    def cells(self) -> int:
        return self.columns * self.rows

    @property
    def kernel_layout(self) -> tuple[float, ...]:
        """The grid as the kernels take it: (x_min, y_min, x_scale, y_scale, columns, rows), all as floats."""
        return tuple(map(float, (self.x_min, self.y_min, self.x_scale, self.y_scale, self.columns, self.rows)))

    def centers(self, cells: Any, *, nudged: bool = False) -> tuple[ndarray, ndarray]:
        """x and y of the centres of these cells.

        `nudged` moves them slightly up and right, so that rounding never decides their side of an edge.
        """
        row, column = np.divmod(cells, self.columns)
        middle = 0.5 + _ROUNDING * nudged
        return self.x_min + (column + middle) / self.x_scale, self.y_min + (row + middle) / self.y_scale

    def nudged(self, x: float, y: float) -> tuple[float, float]:
        """The point moved slightly up and right, as `centers` and `cell` move theirs."""
        return x + _ROUNDING / self.x_scale, y + _ROUNDING / self.y_scale

    def cell(self, x: Any, y: Any) -> Any:
        """The number of the cell that holds each point. Points off the grid go to the nearest cell."""
        column = np.clip((x - self.x_min) * self.x_scale + _ROUNDING, 0, self.columns - 1).astype(np.int64)
        row = np.clip((y - self.y_min) * self.y_scale + _ROUNDING, 0, self.rows - 1).astype(np.int64)
        return row * self.columns + column

    def field(self, cells: ndarray, values: ndarray, name: str, attrs: dict[str, Any]) -> xr.DataArray:
        """The values laid out over (y, x), with NaN on every other cell."""
        import xarray as xr  # slow to import, and a batch run never needs it

        flat = np.full(self.cells, np.nan, np.result_type(values, float))
        flat[cells] = values
        x, _ = self.centers(np.arange(self.columns))
        _, y = self.centers(np.arange(self.rows) * self.columns)
        attrs = {key: value for key, value in attrs.items() if value is not None}
        coords = {}
        for axis, centers in ("y", y), ("x", x):
            label = attrs.get(f"{axis}_label")
            coords[axis] = (axis, centers, {"long_name": label} if isinstance(label, str) else {})
        return xr.DataArray(flat.reshape(self.rows, self.columns), coords, ("y", "x"), name, attrs)


def band_profile(field: xr.DataArray, x0: float, width: float = 0.01) -> xr.DataArray:
    """The mean modulus of a field in a band of x, over y (Frahm and Shepelyansky 2013, Fig. 14).

    The band holds the columns whose centres lie within `width` / 2 of `x0`, and at least the nearest
    one. `width` is a fraction of the range of x, and the band wraps round its ends. Cells outside the
    matrix count as zero, as in the paper, and a row with no other cells is NaN.

    Parameters
    ----------
    field : xarray.DataArray
        Over ("y", "x").
    x0 : float
        The band's middle, in the map's units.
    width : float, default 0.01
        The band's width, as a fraction of the range of x.

    Returns
    -------
    xarray.DataArray
        Over "y".

    Examples
    --------
    >>> modes = ul.spectrum(ul.ulam_matrix(ul.StandardMap(), M=50).absorb(), k=10)
    >>> ul.band_profile(modes.right(0), x0=0.5).dims
    ('y',)
    """
    if getattr(field, "dims", None) != ("y", "x"):
        raise BadArgumentError("field is not a field over (y, x). Give one, such as modes.right(0).")
    x = field["x"].values
    span = (x[1] - x[0]) * x.size
    x_min = x[0] - (x[1] - x[0]) / 2
    x0 = checks.number("x0", x0, x_min - 1e-12 * span, x_min + (1 + 1e-12) * span)
    width = checks.number("width", width, 1e-9, 1)
    distance = abs(((x - x0) / span + 0.5) % 1 - 0.5)
    # This is done in NumPy, since xarray's sums change the warning filters, which is unsafe on an explorer's thread.
    band = abs(field.values[:, distance <= max(width / 2, distance.min()) + 1e-12])
    means = np.where(np.isnan(band).all(axis=1), np.nan, np.nansum(band, axis=1) / band.shape[1])
    profile = field.isel(x=0, drop=True).copy(data=means)
    return profile.rename("profile").assign_attrs(field.attrs, x0=x0, width=width)
