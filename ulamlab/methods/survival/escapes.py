"""When the orbit from each point of a window escapes, and through which exit."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce
from operator import or_
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy import ndarray

from ... import checks
from ..._kernels.escapes import escape
from ...checks import Point
from ...errors import BadArgumentError, SamplingWarning
from ...runtime.observer import warn
from ...storage.cache import Entry
from ...storage.provenance import provenance
from ...systems.grid import Grid
from ...systems.holes import Hole, Leak
from ...systems.map import Map, check_map
from ...systems.orbit_checks import LOST_BITS_MESSAGE, check_orbits, loses_bits, warn_of_integration_error
from ...version import __version__
from ..orbits.pixels import follow_pixels, pixel_grid
from .start import check_leak, padded, warn_of_no_escape

if TYPE_CHECKING:
    import xarray as xr


def escape_times(
    map: Map,
    *,
    y_cut: float | None = None,
    hole: Hole | None = None,
    t_max: int | None = None,
    x_range: Point | None = None,
    y_range: Point | None = None,
    shape: tuple[int, int] | None = None,
) -> xr.DataArray:
    """The first step, from 1, at which the orbit from each pixel's centre is in the hole or has left an open map.

    These are real orbits, so the picture has the fractal detail that the cells of `mean_exit_time` blur. After an
    interruption the same call carries on from its checkpoint.

    Parameters
    ----------
    map : Map
        A map, such as ``StandardMap()``.
    y_cut : float, optional
        The hole is the band below this y, in the map's units. The default is the map's own.
    hole : Box, Disc or a combination, optional
        A hole of any shape, in place of `y_cut`.
    t_max : int, default 1e4
        The last time, in steps. For a flow or a slow rule the default is lower, down to 100.
    x_range, y_range : (float, float), optional
        The window, in the map's units. By default it is all of the map.
    shape : (int, int), default (400, 800)
        The numbers of rows and columns of pixels. For a flow or a slow rule the default is smaller.

    Returns
    -------
    xarray.DataArray
        Over ("y", "x"), in steps. It is inf where the escape is later than `t_max`, and NaN outside the map.

    Examples
    --------
    >>> float(ul.escape_times(ul.StandardMap(), t_max=100, shape=(20, 40)).min())
    1.0
    """
    check_map(map)
    leak = check_leak(map, y_cut, hole)
    grid, ends, attrs = _escapes(map, leak, t_max, x_range, y_range, shape)
    if x_range is None and y_range is None and not np.isfinite(ends[0]).any():  # a window may well lie in an island
        warn_of_no_escape(map, leak, attrs["t_max"])
    return grid.field(np.arange(grid.cells), ends[0], "escape_time", attrs)


def exit_basins(
    map: Map,
    holes: Sequence[Hole],
    *,
    t_max: int | None = None,
    x_range: Point | None = None,
    y_range: Point | None = None,
    shape: tuple[int, int] | None = None,
) -> xr.DataArray:
    """Which of several holes the orbit from each pixel's centre enters first, from its first step on.

    Parameters
    ----------
    map : Map
        Closed or open.
    holes : list of Box, Disc or combinations
        The exits. Where two overlap, the earlier in the list counts. One that sticks out of an open map takes the
        steps that land in it there too.
    t_max : int, default 1e4
        The number of steps after which an orbit is given up. For a flow or a slow rule the default is lower, down to
        100.
    x_range, y_range : (float, float), optional
        The window, in the map's units. By default it is all of the map.
    shape : (int, int), default (400, 800)
        The numbers of rows and columns of pixels. For a flow or a slow rule the default is smaller.

    Returns
    -------
    xarray.DataArray
        Over ("y", "x"): the index in `holes`; ``len(holes)`` if the orbit leaves an open map elsewhere; NaN if it
        does neither.

    Examples
    --------
    >>> exits = [ul.Box(y=(0, 0.05)), ul.Box(y=(0.45, 0.5))]
    >>> float(ul.exit_basins(ul.StandardMap(K=3), exits, shape=(20, 40)).max())
    1.0
    """
    check_map(map)
    if not isinstance(holes, list | tuple) or not holes:
        raise BadArgumentError(f"holes={holes!r:.60} cannot be used. Give a list of one hole or more.")
    exits = [
        Leak.of(map, hole="nothing" if one is None else one, argument=f"holes[{n}]") for n, one in enumerate(holes)
    ]
    grid, (t, x, y), attrs = _escapes(map, Leak.of(map, hole=reduce(or_, holes)), t_max, x_range, y_range, shape)
    escaped = np.isfinite(t)
    basin = np.where(escaped, len(holes), np.nan)
    on_the_map = map.unbounded.domain.contains(x, y)
    for n, leak in reversed(list(enumerate(exits))):
        basin[escaped & np.where(on_the_map, leak.contains(x, y), leak.catches(x, y))] = n
    return grid.field(np.arange(grid.cells), basin, "exit", attrs | {"holes": [repr(hole) for hole in holes]})


def _escapes(map: Map, leak: Leak, t_max: Any, x_range: Any, y_range: Any, shape: Any) -> tuple[Grid, ndarray, Any]:
    """The grid of pixels; rows of the time, x and y at which each pixel's orbit ended; and the result's attrs."""
    t_max = checks.count("t_max", map.rule.default_time("escape time") if t_max is None else t_max, 1, 2**53)
    grid = pixel_grid(map, x_range, y_range, shape, 3)
    if t_max > 40 and loses_bits(map):
        warn(
            f"{LOST_BITS_MESSAGE.format(map)} Longer escape times cannot be trusted. For those, use survival_mc.",
            SamplingWarning,
        )
    warn_of_integration_error(map, t_max)
    entry = Entry("escapes", map=map, **leak.attrs, t_max=t_max, frame=grid.kernel_layout)
    ends = follow_pixels(map, grid, t_max, 3, partial(_advance, map.unbounded, leak, t_max), entry)
    attrs = provenance(map, **leak.attrs, t_max=t_max, version=__version__)
    # A periodic hole wraps at the map's ranges, which the window of pixels does not show.
    attrs |= {"ranges": [list(map.x_range), list(map.y_range)]} if leak.angles else {}
    return grid, ends, attrs


def _advance(map: Map, leak: Leak, t_max: int, ends: ndarray, t: int, steps: int) -> int:
    """Step the orbits that have not escaped by time t. `ends` has rows of their escape times, x and y."""
    alive = np.flatnonzero(np.isinf(ends[0]))
    x = padded([ends[1, alive]])
    y = padded([ends[2, alive]])
    n = escape(map.probe, leak.compiled, (x, y, alive), alive.size, t, steps, ends)
    ends[1:, alive[:n]] = x[:n], y[:n]  # the kernel has moved the n survivors to the front
    if t + steps == t_max:
        check_orbits(map, x[:n], y[:n], probing=True)
    return steps
