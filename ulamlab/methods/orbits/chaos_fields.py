"""Where a map is chaotic: three averages along the orbit of each pixel.

The Lyapunov exponent comes from a *shadow*, a second orbit close by, whose distance is renormalized every few steps
(Benettin's method).
"""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy import ndarray

from ... import checks
from ..._kernels import chaos_fields as kernels
from ..._kernels import tangents
from ..._kernels.chaos_fields import END, SHADOW_X, SHADOW_Y, TUNE, FieldSettings, X, Y
from ...checks import Point
from ...errors import BadArgumentError, SamplingWarning, UlamLabWarning
from ...runtime.observer import warn
from ...storage.cache import Entry
from ...storage.provenance import provenance
from ...systems.angles import rotation_axis
from ...systems.grid import Grid
from ...systems.length_scales import lifted
from ...systems.map import Map, cached_per_map, check_map, check_noiseless, runnable_rule
from ...systems.orbit_checks import LOST_BITS_MESSAGE, loses_bits, warn_of_integration_error
from ...version import __version__
from .basin import basin_scales
from .lyapunov import run_tangents, warn_of_unresolved
from .orbit import unfolded
from .pixels import follow_pixels, pixel_grid
from .turns import has_no_winding, shows_whole_turns

if TYPE_CHECKING:
    import xarray as xr

_MAX_INTERVAL = 8  # The most steps between two renormalizations.
_LINEAR_DISTANCE = 1e-3  # A shadow's usual limit, relative to the length scales. The hard limit is 100 times that.
_ROUNDING_MARGIN = 30  # A shadow that is nearer to its orbit than this many rounding errors is lost in rounding.
_STRONG_CONTRACTION = 0.05  # A shadow that shrinks by this mean factor between renormalizations keeps too few digits.
_CENTRE_STEPS = 300  # An orbit's centre is estimated from this many steps.
_WEIGHTS_AT_ONCE = 2**16
_MAX_DIGITS = 16.0


def chaos_fields(
    map: Map,
    *,
    t_max: int = 1000,
    x_range: Point | None = None,
    y_range: Point | None = None,
    shape: tuple[int, int] | None = None,
) -> xr.Dataset:
    """The Lyapunov exponent, the rotation number and its converged digits, for the orbit from each pixel's centre.

    The rotation number is a weighted Birkhoff average (Das, Saiki, Sander and Yorke 2017). On a regular orbit it
    converges faster than any power of `t_max`, so its digits reveal chaos sooner than the exponent does (Sander and
    Meiss 2020). After an interruption the same call carries on from its checkpoint.

    The exponent follows one arbitrary direction, so at a small `t_max` it is not the finite-time Lyapunov exponent.
    Use `ftle` for that.

    Parameters
    ----------
    map : Map
        A map without noise, such as ``StandardMap()``.
    t_max : int, default 1000
        Steps of each orbit, at least 2. The exponent is the mean over these. Neighbours on an invariant curve part in
        proportion to the time, which gives ln(t_max) / t_max. On a sink the exponent is negative.
    x_range, y_range : (float, float), optional
        The window, in the map's units. By default it is all of the map.
    shape : (int, int), default (400, 800)
        Rows and columns of pixels. A slow rule's default is smaller.

    Returns
    -------
    xarray.Dataset
        Over ("y", "x"): ``lyapunov``, per step; ``rotation``, as `orbit` gives it; and ``digits``, in which the
        averages over the two halves of the orbit agree. All are NaN where the orbit escapes, and outside the map.
        ``rotation`` is NaN too if the map rotates its angles into each other, as the web map does.

    Examples
    --------
    >>> fields = ul.chaos_fields(ul.StandardMap(K=10), shape=(20, 40))
    >>> round(float(fields["lyapunov"].median()), 1)
    1.6
    """
    import xarray as xr

    check_map(map)
    check_noiseless(map, "chaos_fields")
    t_max = checks.count("t_max", t_max, 2, 10**9)
    grid = pixel_grid(map, x_range, y_range, shape, kernels.ROWS)
    if t_max > 40 and loses_bits(map):
        warn(f"{LOST_BITS_MESSAGE.format(map)} Trust no t_max above 40.", SamplingWarning)
    warn_of_integration_error(map, t_max)
    settings = _field_settings(map)
    key = {"map": map, "t_max": t_max, "frame": grid.kernel_layout}
    entry = Entry("fields", **key)
    table = follow_pixels(map, grid, t_max, kernels.ROWS, partial(_advance, map.unbounded, settings, t_max), entry)
    if not map.open and (lost := np.sum(np.isnan(table[END]) & runnable_rule(map).covers(table[X], table[Y]))):
        warn(
            f"The orbits of {lost} pixels get off the ranges of {map!r}, or to NaN, and are left blank. Widen the "
            "ranges, give wrap= for an angle, or give open=True if that is an escape.",
            UlamLabWarning,
        )
    # GROWTH counts the doublings of the shadow's distance that were taken out. The rest is still in that distance.
    rest = np.hypot((table[SHADOW_X] - table[X]) / settings.x_gap, (table[SHADOW_Y] - table[Y]) / settings.y_gap)
    with np.errstate(divide="ignore"):
        lyapunov = (table[kernels.GROWTH] * math.log(2) + np.log(rest)) / t_max
    is_resolved = lyapunov * settings.renormalize_every > math.log(_STRONG_CONTRACTION)
    contracting = np.flatnonzero(np.isinf(table[END]) & ~is_resolved)
    if settings.min_distance and contracting.size:  # On a strong sink a tangent vector takes the place of the shadow.
        run = partial(run_tangents, map.unbounded)
        tangent_table = follow_pixels(map, grid, t_max, tangents.ROWS, run, Entry("tangents", **key), contracting)
        warn_of_unresolved(map, tangent_table)
        lyapunov[contracting] = tangent_table[tangents.GROWTH] / t_max
    fields = {"lyapunov": lyapunov, **_rotation_fields(map, grid, table, settings, t_max)}
    attrs = provenance(map, t_max=t_max, version=__version__)
    stayed = np.flatnonzero(np.isinf(table[END]))
    return xr.Dataset({name: grid.field(stayed, one[stayed], name, attrs) for name, one in fields.items()}, attrs=attrs)


@cached_per_map
def _field_settings(map: Map) -> FieldSettings:
    """The kernel's settings for a map. The more a step stretches, the more often the shadow is renormalized."""
    sizes, rounding_error = basin_scales(map)
    relative_gap = min(max(1e-10, 1e5 * rounding_error), 1e-5)
    gaps = relative_gap * np.array(sizes)
    try:
        periods = map.domain.periods
        axis = rotation_axis(map)
    except BadArgumentError:  # the exponent needs no angles
        periods = (0.0, 0.0)
        axis = None
    low, high = np.transpose(map.domain.ranges)
    points = np.random.default_rng(0).uniform(low, high, (256, 2)).T
    with np.errstate(all="ignore"):
        base = lifted(map.probe, points)
        slopes = np.array([(lifted(map.probe, points + gap[:, None]) - base) / gaps[:, None] for gap in np.diag(gaps)])
        stretches = np.sqrt((slopes**2).sum(axis=(0, 1)))
    stretch = np.quantile(np.append(stretches[np.isfinite(stretches)], 2), 0.9)
    linear_steps = math.log(_LINEAR_DISTANCE / relative_gap) / math.log(max(stretch, 2))
    return FieldSettings(
        *periods,
        x_gap=float(gaps[0]),
        y_gap=float(gaps[1]),
        min_distance=0.0 if runnable_rule(map).keeps_area else _ROUNDING_MARGIN * rounding_error / relative_gap,
        max_distance=100 * _LINEAR_DISTANCE / relative_gap,
        renormalize_every=int(np.clip(linear_steps, 1, _MAX_INTERVAL)),
        axis=TUNE if axis is None else axis,
        hides_turns=axis is None or not shows_whole_turns(map),
    )


def _advance(map: Map, settings: FieldSettings, t_max: int, table: ndarray, t: int, steps: int) -> int:
    """Advance the table's running orbits from time t, within one half of the run. Returns the steps that were made."""
    running = np.flatnonzero(np.isinf(table[END]))
    columns = table if running.size == table.shape[1] else np.ascontiguousarray(table[:, running])
    if t == 0:
        columns[SHADOW_X], columns[SHADOW_Y] = columns[X] + 0.6 * settings.x_gap, columns[Y] + 0.8 * settings.y_gap
        if not map.domain.fold:
            kernels.estimate_turns(map.probe, settings, columns, min(t_max, _CENTRE_STEPS))
    half = t_max // 2
    half_start, half_length = (0, half) if t < half else (half, t_max - half)
    times = np.arange(t, min(t + min(steps, _WEIGHTS_AT_ONCE), half_start + half_length))
    weights = np.column_stack([_bump_weights(times - half_start, half_length), _bump_weights(times, t_max)])
    kernels.advance_fields(map.probe, settings, columns, t, t_max, weights)
    if columns is not table:
        table[:, running] = columns
    return times.size


def _bump_weights(times: ndarray, length: int) -> ndarray:
    """The weights exp(-1 / (s (1 - s))) of a Birkhoff average, where s runs from 0 to 1 over `length` steps.

    exp(-z) is taken as (1 + z / 1024)^-1024. That is arithmetic alone, so its bits are the same on every machine.
    """
    s = (times + 0.5) / length
    weights = 1 / (1 + 1 / (1024 * s * (1 - s)))
    for _ in range(10):
        weights *= weights
    return weights


def _sum_of_weights(length: int) -> float:
    parts = (np.arange(first, min(first + _WEIGHTS_AT_ONCE, length)) for first in range(0, length, _WEIGHTS_AT_ONCE))
    return math.fsum(math.fsum(_bump_weights(times, length).tolist()) for times in parts)


def _rotation_fields(map: Map, grid: Grid, table: ndarray, settings: FieldSettings, t_max: int) -> dict[str, ndarray]:
    """The rotation number of each pixel, and the digits in which the means over the two halves of its orbit agree."""
    lengths = t_max // 2, t_max - t_max // 2, t_max
    first, second, mean = (table[row] / _sum_of_weights(n) for row, n in enumerate(lengths, kernels.FIRST_HALF))
    with np.errstate(all="ignore"):
        digits = np.clip(-np.log10(abs(first - second)), 0, _MAX_DIGITS)
        if settings.axis == TUNE:  # A tune has no sign, and an orbit that does not circle its centre has no tune.
            return {"rotation": np.where(table[kernels.LARGEST_DEVIATION] < 0.25, abs(mean), np.nan), "digits": digits}
        if has_no_winding(map):
            return {"rotation": np.full_like(mean, np.nan), "digits": digits}
        # In an island with an integer rotation number the mean falls just to either side of the integer, and would
        # show as 0 or 1. It is set to 0 if its offset is within its error, or far below the offsets of single steps.
        offset = abs(mean - np.rint(mean))
        is_near = (offset < 1 / t_max) & np.isinf(table[END])
        is_integer = is_near & (offset < 10 * np.maximum(abs(first - mean), abs(second - mean)) + 1e-13)
        unclear = np.flatnonzero(is_near & ~is_integer)
        angles = unfolded(map, *grid.centers(unclear), min(t_max, 4), probing=True)[settings.axis]
        turns = np.diff(angles, axis=0) / map.domain.periods[settings.axis]
        is_integer[unclear] = offset[unclear] < abs(turns - np.rint(turns)).max(axis=0) / 100
        return {"rotation": np.where(is_integer, 0, mean % 1), "digits": digits}
