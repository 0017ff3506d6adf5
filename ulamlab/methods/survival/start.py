"""The hole that orbits fall into, and the cell from which they start."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy import ndarray

from ..._kernels.escapes import escape
from ..._kernels.internals import WIDEST, aligned
from ..._kernels.orbits import trail
from ...checks import Point
from ...errors import BadArgumentError, SamplingWarning
from ...runtime.observer import warn
from ...systems.holes import Hole, Leak, Start, parse
from ...systems.map import Map, rule_of
from ...systems.orbit_checks import LOST_BITS, chaotic_orbits, check_inside, is_chaotic, loses_bits, stretches
from ...systems.scales import scales

START_M = 1600
TRIAL_STEPS = 10_000
_REDRAWS = 300  # enough for 1e9 points, in a cell of which a tenth is inside the map


def check_leak(map: Map, y_cut: Any, hole: Any) -> Leak:
    leak = Leak.of(map, y_cut, hole)
    if leak.is_empty and not map.open:
        raise BadArgumentError(f"{leak} leaves no hole, so nothing escapes. Choose a larger y_cut.")
    if hole is not None and leak.contains(*leak.probes).all():
        raise BadArgumentError(f"{leak} covers the whole map, so everything escapes at once. Make it smaller.")
    return leak


def warn_of_no_escape(map: Map, leak: Leak, t_max: int) -> None:
    if leak.is_empty:
        what = f"left {map!r}"
        cure = "Give a hole"
    else:
        what = f"reached {leak.place}, which may lie beyond the chaotic layer"
        cure = "Raise y_cut" if leak.hole is None else "Move the hole or make it larger"
    warn(f"Up to t_max={t_max} no orbit {what}. {cure}, or raise t_max.", SamplingWarning)


def warn_of_lost_bits(map: Map, t_max: int) -> None:
    if t_max > 40 and loses_bits(map):
        warn(f"{LOST_BITS.format(map)} Trust no later time, or use survival_mc.", SamplingWarning)


def warn_of_loose_ranges(map: Map, M: int, used: Point = (1, 1)) -> None:
    """If they leave the cells of a grid of M columns too large for what happens in it.

    `used` is the share of each range that the orbits are known to keep within.
    """
    for name, size, (low, high) in zip("xy", scales(map).sizes, (map.x_range, map.y_range), strict=True):
        if not map.domain.fold and high - low > 32 * size and (high - low) / M > size / 800:
            return warn(
                f"{name}_range is {(high - low) / size:.0f} times the length of {size:.2g} over which {map!r} "
                f"changes, so the cells are too coarse. Make the range as tight as the orbits allow.",
                SamplingWarning,
            )
    if not map.domain.fold and min(used) < 1 / 8:
        name = "xy"[int(np.argmin(used))]
        warn(
            f"The orbits of {map!r} keep within {min(used):.0%} of {name}_range, so the cells are too coarse. "
            "Make the range as tight as the orbits allow.",
            SamplingWarning,
        )


def own_cell(map: Map) -> Point | None:
    """The width and height of a start's cell, if loose ranges would make those of the grid too large."""
    (width, height), widths = scales(map).sizes, map.domain.widths
    if map.domain.fold or (width > widths[0] / 2 and height > widths[1] / 2):
        return None
    return width / START_M, height / START_M


def starts(
    map: Map, leak: Leak, start: Point | str, n: int, random: np.random.Generator, cell: Point | None = None
) -> tuple[ndarray, ndarray]:
    """Points in the start's cell, or evenly over the part of its region that is outside the hole."""
    if not isinstance(start, str):
        return points_in_cell(map, start, n, random, cell)
    region = Leak.of(map, hole=parse(start), called="start")
    found = np.empty((2, 0))
    drawn = 0
    while found.shape[1] < n:
        points = np.array(region.scatter(max(min(n, 2**20), 2**15), random))
        kept = region.contains(*points) & ~leak.contains(*points) & rule_of(map).covers(*points)
        found = np.hstack([found, points[:, kept]])
        drawn = drawn + 2**15
        if found.shape[1] < drawn / 1000:
            raise BadArgumentError(
                f"start={start} lies in {leak.place} or outside the map, or all but a sliver does, so there is "
                "nothing to start from. Choose another region."
            )
    return found[0, :n], found[1, :n]


@lru_cache(32)
def regular_share(map: Map, leak: Leak, start: str) -> float:
    """The share of a region whose orbits are regular and keep out of the hole, from up to 4096 of them."""
    x, y = starts(map, leak, start, 16 * rule_of(map).default_size("regular share orbits"), np.random.default_rng(0))
    regular = 0
    for u, v in zip(np.split(x, 16), np.split(y, 16), strict=True):
        regular += int(np.sum(~is_chaotic(map, *follow(map, leak, u, v, TRIAL_STEPS)[1:])))
    return regular / x.size


def can_escape(map: Map, leak: Leak, start: Point | str) -> bool:
    """Whether any of some orbits from the start does so within the trial."""
    x, y = starts(map, leak, start, 256, np.random.default_rng(0), own_cell(map))
    return bool(np.isfinite(follow(map, leak, x, y, TRIAL_STEPS)[0]).any())


def follow(map: Map, leak: Leak, x: ndarray, y: ndarray, steps: int) -> tuple[ndarray, ndarray, ndarray]:
    """The step at which each orbit escapes, which is inf if it lasts, and x and y of those that last."""
    orbits = aligned(x.size + WIDEST, float), aligned(x.size + WIDEST, float), np.arange(x.size)
    orbits[0][: x.size] = x
    orbits[1][: x.size] = y
    n = x.size
    ends = np.full((3, x.size), np.inf)
    t = 0
    while n and t < steps:
        part = next(stretches(map, n, steps - t))
        n = escape(map.compiled, leak.compiled, orbits, n, t, part, ends)
        t += part
    return ends[0], orbits[0][:n], orbits[1][:n]


def _cells_per_unit(map: Map, cell: Point | None) -> Point:
    grid = map.grid(START_M)
    return (1 / cell[0], 1 / cell[1]) if cell else (grid.x_scale, grid.y_scale)


def points_in_cell(
    map: Map, point: Point, n: int, random: np.random.Generator, cell: Point | None
) -> tuple[ndarray, ndarray]:
    """In the grid's cell, or in one of the given size that is centred on the point as far as the ranges allow."""
    if cell:
        low, high = np.transpose(map.domain.ranges)
        x, y = np.clip(point, low + np.divide(cell, 2), high - np.divide(cell, 2))
    else:
        grid = map.grid(START_M)
        x, y = grid.centers(grid.cell(*point))
    x_scale, y_scale = _cells_per_unit(map, cell)
    u = x + (random.random(n) - 0.5) / x_scale
    v = y + (random.random(n) - 0.5) / y_scale
    for _ in range(_REDRAWS):  # at the rim of an energy surface
        if not (outside := np.flatnonzero(~rule_of(map).covers(u, v))).size:
            break
        u[outside] = x + (random.random(outside.size) - 0.5) / x_scale
        v[outside] = y + (random.random(outside.size) - 0.5) / y_scale
    return u, v


def _is_chaotic(map: Map, point: Point) -> bool:
    x, y = points_in_cell(map, point, 32, np.random.default_rng(0), own_cell(map))
    return bool(is_chaotic(map, x, y).mean() > 0.75)


def _lasts(map: Map, leak: Leak, point: Point) -> bool:
    """Whether the point is outside the hole, and its cell spreads out before it has all escaped."""
    if leak.contains(*point):
        return False
    x, y = points_in_cell(map, point, 256, np.random.default_rng(0), own_cell(map))
    x, y = trail(map.unbounded.compiled, x, y, 200)
    alive = _alive(leak, x, y)
    alive[0] = True
    left = np.logical_and.accumulate(alive).sum(axis=1)
    return bool(left[-1] or left[left > 0][-1] < 4)


def _alive(leak: Leak, x: ndarray, y: ndarray) -> ndarray:
    return ~leak.contains(x, y) & ~np.isnan(x)


def choose_start(map: Map, leak: Leak, start: Start) -> Point | str:
    """The start to use. A chosen one is checked, and the default is moved if it has to be."""
    if isinstance(start, Hole):
        starts(map, leak, repr(start), 1, np.random.default_rng(0))
        return repr(start)
    if start is None:
        if _lasts(map, leak, map.default_start) and _is_chaotic(map, map.default_start):
            return map.default_start
        return _moved_default(map, leak)
    x, y = map.domain.check_point("start", start)
    check_inside(map, "start", (x, y))
    if leak.contains(x, y):
        raise BadArgumentError(
            f"start=({x:g}, {y:g}) lies in {leak.place}, so everything escapes at once. "
            "Choose a start outside it, or leave it out."
        )
    if not _is_chaotic(map, (x, y)):
        raise BadArgumentError(
            f"start=({x:g}, {y:g}) lies on a regular orbit, or its cell holds many. "
            "Choose a start in the chaotic layer, or leave it out."
        )
    return x, y


def _moved_default(map: Map, leak: Leak) -> Point:
    """The nearest point of the chaotic component, among those that stay out of the hole the longest."""
    x, y = _wanderers(map)
    x_scale, y_scale = _cells_per_unit(map, own_cell(map))
    clear = _alive(leak, x, y)  # and so is the rest of its cell
    for across, up in ((0, -1), (0, 1), (-1, 0), (1, 0)):
        clear &= ~leak.contains(x + across / x_scale, y + up / y_scale)
    lost = np.zeros((len(clear) + 1, clear.shape[1]), np.int16)  # the steps in the hole so far
    np.cumsum(~clear, axis=0, out=lost[1:])
    for stay in (100, 20, 5, 1):
        staying = np.flatnonzero(lost[stay:] == lost[:-stay])
        u = x.ravel()[staying]
        v = y.ravel()[staying]
        distance = ((u - map.default_start[0]) * x_scale) ** 2 + ((v - map.default_start[1]) * y_scale) ** 2
        near = np.flatnonzero(distance <= (np.partition(distance, 2047)[2047] if distance.size > 2048 else np.inf))
        for n in near[np.argsort(distance[near], kind="stable")][:2048:64]:
            point = float(u[n]), float(v[n])
            # In a thin layer every orbit passes through the hole, and no cell lasts.
            if (stay < 20 or _lasts(map, leak, point)) and _is_chaotic(map, point):
                return point
    smaller = "a smaller hole" if leak.hole or map.open else f"a y_cut well below {y.max():.3g}"
    raise BadArgumentError(
        f"With {leak} no cell outside the hole was found that lies wholly in the chaotic layer of {map!r}. "
        f"Choose {smaller}, stronger chaos, or a start of your own."
    )


def _wanderers(map: Map) -> tuple[ndarray, ndarray]:
    """Stretches of chaotic orbits, one a column. Those of an open map start anywhere, and end in NaN."""
    if map.open:
        random = np.random.default_rng(0)
        x, y = (
            random.uniform(*span, rule_of(map).default_size("open wandering orbits"))
            for span in (map.x_range, map.y_range)
        )
        chaotic = is_chaotic(map, x, y)
        x = x[chaotic]
        y = y[chaotic]
    else:
        x, y = chaotic_orbits(map, rule_of(map).default_size("wandering orbits"), 0)
    x, y = trail(map.unbounded.compiled, x, y, 400)
    return x, y
