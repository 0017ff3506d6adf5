"""Finite-time Lyapunov exponents, from the product of the Jacobians along the orbit of each pixel."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy import ndarray

from ... import checks
from ..._kernels import orbits
from ..._kernels.chaos_fields import END, X, Y
from ...checks import Point
from ...errors import BadArgumentError, ConvergenceWarning, UlamLabWarning
from ...runtime.observer import warn
from ...storage.cache import Entry
from ...storage.provenance import provenance
from ...systems.map import Map, check_map, check_noiseless
from ...version import __version__
from ..orbits.basin import basin_scales
from ..orbits.pixels import follow_pixels, pixel_grid

if TYPE_CHECKING:
    import xarray as xr

# The further rows of the pixels' table. The Jacobian so far is exp(GROWTH) times the four rows of JACOBIAN.
# UNRESOLVED counts the steps whose Jacobian no finite difference could measure.
_JACOBIAN = slice(3, 7)
_GROWTH, _TIME, _UNRESOLVED, _ROWS = range(7, 11)
# The distances that follow are relative to the map's length scales.
_LINEAR_DISTANCE = 1e-5  # Images that are further apart call for a narrower difference.
_LOST_DISTANCE = 0.02  # Images that are still further apart no longer give a derivative.
_GAP_LIMITS = 1e-14, 1e-3
_GAP_FACTOR = 100


def ftle(
    map: Map,
    *,
    t_max: int = 1,
    x_range: Point | None = None,
    y_range: Point | None = None,
    shape: tuple[int, int] = (400, 800),
) -> xr.DataArray:
    """The finite-time Lyapunov exponent of the orbit from each pixel's centre.

    It is the logarithm of the Jacobian's largest singular value over `t_max` steps, divided by the time that those
    take. Lengths are in the map's own units. Its ridges mark repelling curves, or attracting ones if the map goes
    backwards in time. The Jacobian is that of the pixel's own orbit, so a value does not depend on `shape`.

    Parameters
    ----------
    map : Map
        A map without noise. For any window of time in a flow, make it with `flow_map`.
    t_max : int, default 1
        The number of steps.
    x_range, y_range : (float, float), optional
        The window, in the map's units. By default it is all of the map.
    shape : (int, int), default (400, 800)
        Rows and columns of pixels.

    Returns
    -------
    xarray.DataArray
        Over ("y", "x"), per unit of the flow's time, or per step of a map. It is NaN where the orbit escapes from an
        open map. On any other map an orbit is followed beyond the ranges too.

    Examples
    --------
    >>> cat = ul.CustomMap(lambda x, y: (2 * x + y, x + y), orbit_start=(0.1, 0.2), wrap="xy")
    >>> round(float(ul.ftle(cat, t_max=3, shape=(4, 4)).mean()), 4)
    0.9624
    """
    check_map(map)
    check_noiseless(map, "ftle")
    t_max = checks.count("t_max", t_max, 1, 10**9)
    grid = pixel_grid(map, x_range, y_range, shape, _ROWS)
    entry = Entry("ftle", map=map, t_max=t_max, frame=grid.kernel_layout)
    table = follow_pixels(map, grid, t_max, _ROWS, partial(_advance, map.unbounded), entry)
    stayed = np.flatnonzero(np.isinf(table[END]))
    if not map.open and (lost := int(np.sum(table[END] == -1))):
        warn(f"The orbits of {lost} pixels get to NaN under {map!r}, and are left blank.", UlamLabWarning)
    if unresolved := np.count_nonzero(table[_UNRESOLVED, stayed]):
        warn(
            f"At {unresolved} pixels one step of {map!r} stretches or shrinks distances by more than rounding lets "
            "one measure, so their exponents may be too near to 0. Take a shorter span of time.",
            ConvergenceWarning,
        )
    a, b, c, d = table[_JACOBIAN, stayed]
    singular_value = (np.hypot(a + d, b - c) + np.hypot(a - d, b + c)) / 2
    with np.errstate(divide="ignore"):
        exponents = (table[_GROWTH, stayed] + np.log(singular_value)) / table[_TIME, stayed]
    return grid.field(stayed, exponents, "ftle", provenance(map, t_max=t_max, version=__version__))


def _advance(map: Map, table: ndarray, t: int, steps: int) -> int:
    """Advance the table's running orbits and their Jacobians in place. An orbit that is lost gets END = -1."""
    if t == 0:
        table[_JACOBIAN] = np.eye(2).reshape(4, 1)
    for _ in range(steps):
        running = np.isinf(table[END])
        columns = table if running.all() else table[:, running]
        points = np.ascontiguousarray(columns[[X, Y]])
        *new_points, on_grid = orbits.apply(map.probe, *points)
        images = np.array(new_points)
        with np.errstate(all="ignore"):
            jacobians, is_resolved = _jacobians(map, points, images)
            product = np.einsum("ijn,jkn->ikn", jacobians, columns[_JACOBIAN].reshape(2, 2, -1)).reshape(4, -1)
            norm = np.maximum(abs(product).max(axis=0), 1e-300)
            columns[_JACOBIAN] = product / norm
        columns[_GROWTH] += np.log(norm)
        columns[_TIME] += map.rule.step_time(*points)
        columns[_UNRESOLVED] += ~is_resolved
        columns[[X, Y]] = images
        columns[END, ~(np.isfinite(norm) & (on_grid | (not map.open)))] = -1
        if columns is not table:
            table[:, running] = columns
    return steps


def _jacobians(map: Map, points: ndarray, images: ndarray) -> tuple[ndarray, ndarray]:
    """The Jacobian of one step, over (row, column, point), and for each point whether it could be measured.

    Each column is a one-sided difference. Where the two images are too far apart, as on a ridge or across a jump, it is
    taken again, narrower and to the other side. Where they are too near for rounding, it is taken wider.
    """
    sizes, rounding_error = basin_scales(map)
    scales = np.array(sizes)[:, None]
    periods = np.zeros((2, 1))
    with suppress(BadArgumentError):  # If the angles are unknown, a wrap counts as a jump.
        periods[:, 0] = map.domain.periods
    first_gap = min(rounding_error**0.5, 1e-4)
    jacobians = np.empty((2, 2, points.shape[1]))
    distances = np.empty((2, points.shape[1]))

    def measure(axis: int, which: slice | ndarray, gap: float) -> None:
        shifted = points[:, which].copy()
        shifted[axis] += gap * sizes[axis]
        change = np.array(orbits.apply(map.probe, *shifted)[:2]) - images[:, which]
        change -= periods * np.rint(change / np.where(periods, periods, 1))
        jacobians[:, axis, which] = change / (shifted[axis] - points[axis, which])
        distances[axis, which] = abs(change / scales).max(axis=0)

    is_finite = np.isfinite(images).all(axis=0)
    for axis in 0, 1:
        measure(axis, slice(None), gap := first_gap)
        finest = max(_GAP_LIMITS[0], 30 * np.spacing(abs(points[axis]).max(initial=0)) / sizes[axis])
        while abs(gap := gap / -_GAP_FACTOR) > finest:
            too_far = is_finite & ~(distances[axis] < max(_LINEAR_DISTANCE, 100 * first_gap))
            measure(axis, np.flatnonzero(too_far), gap)
    gap = first_gap
    while (gap := gap * _GAP_FACTOR) < _GAP_LIMITS[1]:
        too_near = np.flatnonzero(distances.max(axis=0) < 1e4 * rounding_error)
        for axis in 0, 1:
            measure(axis, too_near, gap)
    return jacobians, (distances.max(axis=0) < _LOST_DISTANCE) & (distances.max(axis=0) > 10 * rounding_error)
