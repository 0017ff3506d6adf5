"""An orbit from the centre of each pixel of a window, with checkpoints, on threads or on a cluster."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ... import checks
from ..._kernels.chaos_fields import END, X, Y
from ...checks import Point
from ...errors import BadArgumentError
from ...runtime import loop, memory
from ...storage.cache import Entry
from ...storage.files import Result, array
from ...systems.grid import Grid
from ...systems.map import Map, runnable_rule

_BATCH_SIZE = 8192  # The orbits of this many pixels fit in the second-level cache.
_LEAST_WORK = 2**19  # A chunk of fewer steps does not repay the copying of the running orbits.

# `run(table, t, steps)` advances the table's running orbits in place from time t, and returns the steps that it made.
_Advance = Callable[[ndarray, int, int], int]


def pixel_grid(map: Map, x_range: Point | None, y_range: Point | None, shape: Point | None, table_rows: int) -> Grid:
    """The grid of pixels for a user's arguments, if a table of `table_rows` numbers for each pixel fits in memory."""
    side = math.isqrt(runnable_rule(map).default_size("pixels"))
    rows, columns = (
        checks.count("shape", n, 1, 10**10) for n in checks.pair("shape", (side, 2 * side) if shape is None else shape)
    )
    left, right = _window("x_range", x_range, map.x_range)
    bottom, top = _window("y_range", y_range, map.y_range)
    pixel_bytes = 33 * table_rows  # with the copies that a checkpoint takes
    if (needs := pixel_bytes * rows * columns) > (free := memory.available()):
        raise BadArgumentError(
            f"shape=({rows}, {columns}) needs about {needs / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is free. "
            f"Choose a shape of at most {free / pixel_bytes:.2g} pixels."
        )
    return Grid(left, bottom, columns / (right - left), rows / (top - bottom), columns, rows)


def _window(name: str, given: Point | None, map_range: Point) -> Point:
    """The range that the user gave, checked, or by default the map's range."""
    low, high = map_range if given is None else checks.pair(name, given)
    if not map_range[0] <= low < high <= map_range[1]:
        raise BadArgumentError(
            f"{name}={given!r} is not within the map. Give (low, high) within {map_range[0]:g} to {map_range[1]:g}."
        )
    return low, high


@dataclass(frozen=True, eq=False, repr=False)
class _Pixels(Result, kind="pixel orbits"):
    """A checkpoint. `ends` is the table of `follow_pixels`, and `reached` is the time that each batch has reached."""

    ends: ndarray = array("t_x_y", "pixel")
    reached: ndarray = array("batch")


@dataclass
class _Batch:
    """A unit of work: some columns of the table, which are all at time t."""

    map: Map
    run: _Advance
    t_max: int
    t: int
    table: ndarray

    @property
    def left(self) -> int:
        """The most steps that remain, summed over the running orbits."""
        return int(np.isinf(self.table[END]).sum()) * (self.t_max - self.t)

    def advance(self, work: int) -> None:
        running = int(np.isinf(self.table[END]).sum())
        min_work = runnable_rule(self.map).default_size("pixel steps at a time", _LEAST_WORK * len(self.table) / 3)
        self.t += self.run(self.table, self.t, min(self.t_max - self.t, max(work, min_work) // (running + 64) + 1))


class _PixelJob(loop.Job[_Pixels]):
    label = "Following every pixel"
    keeps_result = False

    def __init__(self, map: Map, run: _Advance, t_max: int, start: _Pixels) -> None:
        self.shape = start.ends.shape
        n = len(start.reached)
        # Taking every n-th pixel spreads the long-lived orbits over the batches, but is slow for a table of many rows.
        self.parts = [
            slice(i, None, n) if self.shape[0] <= 3 else slice(i * _BATCH_SIZE, (i + 1) * _BATCH_SIZE) for i in range(n)
        ]
        times = start.reached.tolist()
        self.units = [
            _Batch(map, run, t_max, t, start.ends[:, part].copy()) for part, t in zip(self.parts, times, strict=True)
        ]

    def gather(self) -> tuple[_Pixels, int]:
        table = np.empty(self.shape)
        for part, unit in zip(self.parts, self.units, strict=True):
            table[:, part] = unit.table
        return _Pixels(table, np.array([unit.t for unit in self.units])), 0


def follow_pixels(
    map: Map,
    grid: Grid,
    t_max: int,
    rows: int,
    run: _Advance,
    entry: Entry,
    pixels: ndarray | None = None,
) -> ndarray:
    """Follow each pixel's orbit up to `t_max` with `run`. Returns a table of `rows` rows, and a column for each pixel.

    The first rows are END, X and Y, and the others are `run`'s own. END is inf while an orbit is running, and NaN for a
    pixel outside the map. If `pixels` gives some indices, the table has columns for those pixels alone.
    """
    if (start := entry.find()) is None:
        pixels = np.arange(grid.cells) if pixels is None else pixels
        table = np.zeros((rows, pixels.size))
        table[X], table[Y] = grid.centers(pixels)
        table[END] = np.where(runnable_rule(map).covers(table[X], table[Y]), np.inf, np.nan)
        start = _Pixels(table, np.zeros(-(-pixels.size // _BATCH_SIZE), np.int64))
    return loop.run(_PixelJob(map, run, t_max, start), entry).ends
