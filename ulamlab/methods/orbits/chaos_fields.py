"""Where a map is chaotic: three averages along the orbit of each pixel.

The Lyapunov exponent comes from a *shadow*, a second orbit close by, whose distance is renormalized every few steps
(Benettin's method).
"""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING, Any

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
from ...systems.angles import turning_axis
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

_LONGEST_INTERVAL = 8  # steps, between two renormalizations
_LINEAR = 1e-3  # of the map's lengths: how far a shadow may get, with a hundredfold room for the worst steps
_LOST = 30  # times the rule's rounding error: a shadow that comes nearer to its orbit is lost in rounding
_SHRUNK = 0.05  # a shadow that shrinks to this share between renormalizations, in the mean, has too few digits left
_CENTRE_STEPS = 300  # steps in which an orbit's centre is found
_WEIGHTS_AT_ONCE = 2**16  # weights
_MOST_DIGITS = 16.0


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
    converges faster than any power of `t_max`, so its digits tell chaos sooner than the exponent does (Sander and
    Meiss 2020). After an interruption the same call carries on from its checkpoint.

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
        ``rotation`` is NaN too if the map turns its angles into each other, as the web map does.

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
    if not map.open and (left := np.sum(np.isnan(table[END]) & runnable_rule(map).covers(table[X], table[Y]))):
        warn(
            f"The orbits of {left} pixels get off the ranges of {map!r}, or to NaN, and are left blank. Widen the "
            "ranges, give wrap= for an angle, or give open=True if that is an escape.",
            UlamLabWarning,
        )
    rest = np.hypot((table[SHADOW_X] - table[X]) / settings.x_gap, (table[SHADOW_Y] - table[Y]) / settings.y_gap)
    with np.errstate(divide="ignore"):
        lyapunov = (table[kernels.GROWTH] * math.log(2) + np.log(rest)) / t_max
    contracting = np.flatnonzero(np.isinf(table[END]) & ~(lyapunov * settings.renormalize_every > math.log(_SHRUNK)))
    if settings.least and contracting.size:
        run = partial(run_tangents, map.unbounded)
        tangent_table = follow_pixels(map, grid, t_max, tangents.ROWS, run, Entry("tangents", **key), contracting)
        warn_of_unresolved(map, tangent_table)
        lyapunov[contracting] = tangent_table[tangents.GROWTH] / t_max
    found = {"lyapunov": lyapunov, **_rotation(map, grid, table, settings, t_max)}
    attrs = provenance(map, t_max=t_max, version=__version__)
    stayed = np.flatnonzero(np.isinf(table[END]))
    return xr.Dataset({name: grid.field(stayed, one[stayed], name, attrs) for name, one in found.items()}, attrs=attrs)


@cached_per_map
def _field_settings(map: Map) -> FieldSettings:
    """The more a step stretches, the more often the shadow is renormalized."""
    sizes, rounding_error = basin_scales(map)
    share = min(max(1e-10, 1e5 * rounding_error), 1e-5)
    gaps = share * np.array(sizes)
    try:
        periods = map.domain.periods
        axis = turning_axis(map)
    except BadArgumentError:  # the exponent needs no angles
        periods = (0.0, 0.0)
        axis = None
    low, high = np.transpose(map.domain.ranges)
    points = np.random.default_rng(0).uniform(low, high, (256, 2)).T
    with np.errstate(all="ignore"):
        here = lifted(map.probe, points)
        slopes = np.array([(lifted(map.probe, points + gap[:, None]) - here) / gaps[:, None] for gap in np.diag(gaps)])
        stretches = np.sqrt((slopes**2).sum(axis=(0, 1)))
    stretch = np.quantile(np.append(stretches[np.isfinite(stretches)], 2), 0.9)
    renormalize_every = int(np.clip(math.log(_LINEAR / share) / math.log(max(stretch, 2)), 1, _LONGEST_INTERVAL))
    return FieldSettings(
        *periods,
        x_gap=float(gaps[0]),
        y_gap=float(gaps[1]),
        least=0.0 if runnable_rule(map).keeps_area else _LOST * rounding_error / share,
        most=100 * _LINEAR / share,
        renormalize_every=renormalize_every,
        axis=TUNE if axis is None else axis,
        hides_turns=axis is None or not shows_whole_turns(map),
    )


def _advance(map: Map, settings: FieldSettings, t_max: int, table: ndarray, t: int, steps: int) -> int:
    running = np.flatnonzero(np.isinf(table[END]))
    columns = table if running.size == table.shape[1] else np.ascontiguousarray(table[:, running])
    if t == 0:
        columns[SHADOW_X], columns[SHADOW_Y] = columns[X] + 0.6 * settings.x_gap, columns[Y] + 0.8 * settings.y_gap
        if not map.domain.fold:
            kernels.estimate_turns(map.probe, settings, columns, min(t_max, _CENTRE_STEPS))
    half = t_max // 2
    begin, length = (0, half) if t < half else (half, t_max - half)
    times = np.arange(t, min(t + min(steps, _WEIGHTS_AT_ONCE), begin + length))
    kernels.advance_fields(
        map.probe,
        settings,
        columns,
        t,
        t_max,
        np.column_stack([_bump_weights(times - begin, length), _bump_weights(times, t_max)]),
    )
    if columns is not table:
        table[:, running] = columns
    return times.size


def _bump_weights(times: ndarray, length: int) -> ndarray:
    """exp(-1 / s (1 - s)), by arithmetic alone, so that its bits are the same on every machine."""
    share = (times + 0.5) / length
    weights = 1 / (1 + 1 / (1024 * share * (1 - share)))
    for _ in range(10):
        weights *= weights
    return weights


def _sum_of_weights(length: int) -> float:
    parts = (np.arange(first, min(first + _WEIGHTS_AT_ONCE, length)) for first in range(0, length, _WEIGHTS_AT_ONCE))
    return math.fsum(math.fsum(_bump_weights(times, length).tolist()) for times in parts)


def _rotation(map: Map, grid: Grid, table: ndarray, settings: FieldSettings, t_max: int) -> dict[str, Any]:
    lengths = t_max // 2, t_max - t_max // 2, t_max
    first, second, whole = (table[row] / _sum_of_weights(n) for row, n in enumerate(lengths, kernels.FIRST_HALF))
    with np.errstate(all="ignore"):
        digits = np.clip(-np.log10(abs(first - second)), 0, _MOST_DIGITS)
        if settings.axis == TUNE:  # which has no sign
            return {"rotation": np.where(table[kernels.LARGEST_DEVIATION] < 0.25, abs(whole), np.nan), "digits": digits}
        if has_no_winding(map):
            return {"rotation": np.full_like(whole, np.nan), "digits": digits}
        # In an island of whole turns the mean is just to either side of an integer. The difference is within its
        # error, or far below the variation between single steps.
        off = abs(whole - np.rint(whole))
        is_near = (off < 1 / t_max) & np.isinf(table[END])
        is_whole = is_near & (off < 10 * np.maximum(abs(first - whole), abs(second - whole)) + 1e-13)
        unclear = np.flatnonzero(is_near & ~is_whole)
        angles = unfolded(map, *grid.centers(unclear), min(t_max, 4), probing=True)[settings.axis]
        turns = np.diff(angles, axis=0) / map.domain.periods[settings.axis]
        is_whole[unclear] = off[unclear] < abs(turns - np.rint(turns)).max(axis=0) / 100
        return {"rotation": np.where(is_whole, 0, whole % 1), "digits": digits}
