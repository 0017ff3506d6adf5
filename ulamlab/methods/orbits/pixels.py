"""An orbit from the centre of each pixel of a window, with checkpoints, on threads or on a cluster."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from ... import checks
from ...checks import Point
from ...errors import BadArgumentError
from ...runtime import loop, memory
from ...storage.cache import Entry
from ...storage.files import Result, array
from ...systems.grid import Grid
from ...systems.map import Map, runnable_rule

_BATCH = 8192  # pixels, whose orbits fit in the second-level cache
_LEAST_WORK = 2**19  # steps, which repay gathering the orbits that go on


def pixel_grid(map: Map, x_range: Any, y_range: Any, shape: Any, rows_each: int) -> Grid:
    """The grid of pixels from a user's arguments. Each pixel needs `rows_each` numbers."""
    side = math.isqrt(runnable_rule(map).default_size("pixels"))
    rows, columns = (
        checks.count("shape", n, 1, 10**10) for n in checks.pair("shape", (side, 2 * side) if shape is None else shape)
    )
    left, right = _window("x_range", x_range, map.x_range)
    bottom, top = _window("y_range", y_range, map.y_range)
    each = 33 * rows_each  # bytes, with the copies that a checkpoint takes
    if (needs := each * rows * columns) > (free := memory.available()):
        raise BadArgumentError(
            f"shape=({rows}, {columns}) needs about {needs / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is free. "
            f"Choose a shape of at most {free / each:.2g} pixels."
        )
    return Grid(left, bottom, columns / (right - left), rows / (top - bottom), columns, rows)


def _window(name: str, given: Any, whole: Point) -> Point:
    low, high = whole if given is None else checks.pair(name, given)
    if not whole[0] <= low < high <= whole[1]:
        raise BadArgumentError(
            f"{name}={given!r} is no part of the map. Give (low, high) within {whole[0]:g} to {whole[1]:g}."
        )
    return low, high


@dataclass(frozen=True, eq=False, repr=False)
class _Pixels(Result, kind="pixel orbits"):
    ends: ndarray = array("t_x_y", "pixel")
    reached: ndarray = array("batch")


@dataclass
class _Batch:
    map: Map
    run: Callable[[ndarray, int, int], int]
    t_max: int
    t: int
    table: ndarray

    @property
    def left(self) -> int:
        return int(np.isinf(self.table[0]).sum()) * (self.t_max - self.t)

    def advance(self, work: int) -> None:
        running = int(np.isinf(self.table[0]).sum())
        least = runnable_rule(self.map).default_size("pixel steps at a time", _LEAST_WORK * len(self.table) / 3)
        self.t += self.run(self.table, self.t, min(self.t_max - self.t, max(work, least) // (running + 64) + 1))


class _PixelJob(loop.Job[_Pixels]):
    label = "Following every pixel"
    keeps_result = False

    def __init__(self, map: Map, run: Any, t_max: int, start: _Pixels) -> None:
        self.shape = start.ends.shape
        n = len(start.reached)
        # Taking every n-th pixel spreads those that never escape over the batches, but is slow for a tall table.
        self.parts = [
            slice(i, None, n) if self.shape[0] <= 3 else slice(i * _BATCH, (i + 1) * _BATCH) for i in range(n)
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
    run: Callable[[ndarray, int, int], int],
    entry: Entry,
    pixels: ndarray | None = None,
) -> ndarray:
    """A table with a column for each pixel. Its first row is inf while an orbit goes on, and the next two are x and y.

    The first row is NaN outside the map. `run(table, t, steps)` advances some columns in place, by up to these steps,
    and returns how many it has made. With `pixels`, the table has columns for those alone.
    """
    if (start := entry.find()) is None:
        pixels = np.arange(grid.cells) if pixels is None else pixels
        table = np.zeros((rows, pixels.size))
        table[1:3] = x, y = grid.centers(pixels)
        table[0] = np.where(runnable_rule(map).covers(x, y), np.inf, np.nan)
        start = _Pixels(table, np.zeros(-(-pixels.size // _BATCH), np.int64))
    return loop.run(_PixelJob(map, run, t_max, start), entry).ends
