"""When the orbit from each point of a window escapes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy import ndarray

from .. import checks
from .._kernels.escapes import escape
from .._kernels.instructions import WIDEST, aligned
from ..checks import Point
from ..errors import BadArgumentError
from ..grid import Grid
from ..holes import Hole, Leak
from ..maps.base import Map, check_map
from ..runtime import loop, memory
from ..runtime.provenance import provenance
from ..version import __version__
from .start import check_leak, warn_of_lost_bits

if TYPE_CHECKING:
    import xarray as xr

_BATCH = 8192  # pixels, whose orbits fit in the second-level cache


def escape_times(
    map: Map,
    *,
    y_cut: float | None = None,
    hole: Hole | None = None,
    t_max: int = 10**4,
    x_range: Point | None = None,
    y_range: Point | None = None,
    shape: tuple[int, int] = (400, 800),
) -> xr.DataArray:
    """The first step, from 1, at which the orbit from each pixel's centre is in the hole or has left an open map.

    It is inf if that is later than `t_max`. `shape` is (rows, columns). These are real orbits, so the
    picture has the fractal detail that the cells of `mean_exit_time` blur.
    """
    check_map(map)
    leak, t_max = check_leak(map, y_cut, hole), checks.count("t_max", t_max, 1, 2**53)
    rows, columns = (checks.count("shape", side, 1, 10**9) for side in checks.pair("shape", shape))
    (left, right), (bottom, top) = _window("x_range", x_range, map.x_range), _window("y_range", y_range, map.y_range)
    if (needs := 40 * rows * columns) > (free := memory.available()):
        raise BadArgumentError(
            f"shape=({rows}, {columns}) needs about {needs / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is free. "
            f"Choose a shape of at most {free / 40:.2g} pixels."
        )
    warn_of_lost_bits(map, t_max)
    grid = Grid(left, bottom, columns / (right - left), rows / (top - bottom), columns, rows)
    times = loop.run(_Escapes(map.unbounded, leak, grid, t_max), None)
    attrs = provenance(map, **leak.attrs, t_max=t_max, version=__version__)
    attrs |= {"ranges": [list(map.x_range), list(map.y_range)]} if leak.angles else {}  # a window does not show them
    return grid.field(np.arange(grid.cells), times, "escape_time", attrs)


def _window(name: str, given: Any, whole: Point) -> Point:
    low, high = whole if given is None else checks.pair(name, given)
    if not whole[0] <= low < high <= whole[1]:
        raise BadArgumentError(
            f"{name}={given!r} is no part of the map. Give (low, high) within {whole[0]:g} to {whole[1]:g}."
        )
    return low, high


@dataclass
class _Batch:
    """Every `stride`-th pixel from `first` on, so that all batches hold alike many that never escape."""

    map: Map
    leak: Leak
    grid: Grid
    t_max: int
    first: int
    stride: int
    n: int
    t: int = 0
    orbits: Any = None
    times: Any = None

    @property
    def left(self) -> int:
        return self.n * (self.t_max - self.t)

    def advance(self, work: int) -> None:
        if self.orbits is None:
            x, y = aligned(self.n + WIDEST, float), aligned(self.n + WIDEST, float)
            x[: self.n], y[: self.n] = self.grid.centers(np.arange(self.first, self.grid.cells, self.stride))
            self.orbits, self.times = (x, y, np.arange(self.n)), np.full(self.n, np.inf)
        steps = min(self.t_max - self.t, work // (self.n + WIDEST) + 1)
        self.n = escape(self.map.probe, self.leak.compiled, self.orbits, self.n, self.t, steps, self.times)
        self.t += steps
        if not self.left:
            self.map.check_orbits(*(values[: self.n] for values in self.orbits[:2]), probing=True)
            self.orbits = ()


class _Escapes(loop.Job[ndarray]):
    label = "Following every pixel"

    def __init__(self, map: Map, leak: Leak, grid: Grid, t_max: int) -> None:
        self.cells, batches = grid.cells, -(-grid.cells // _BATCH)
        self.units = [
            _Batch(map, leak, grid, t_max, first, batches, len(range(first, grid.cells, batches)))
            for first in range(batches)
        ]

    def gather(self) -> tuple[ndarray, int]:
        times = np.full(self.cells, np.nan)
        for unit in self.units:
            times[unit.first :: unit.stride] = np.nan if unit.times is None else unit.times
        return times, 0
