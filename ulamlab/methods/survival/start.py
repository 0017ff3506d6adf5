"""Where the orbits of a survival run start, and short trial runs that check the start and the hole."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, islice

import numpy as np
from numpy import ndarray

from ..._kernels.escapes import escape
from ..._kernels.numba_internals import WIDEST, aligned
from ..._kernels.orbits import trail
from ...checks import Point
from ...errors import BadArgumentError, SamplingWarning
from ...runtime.observer import is_draft, warn
from ...systems.holes import Hole, Leak, Start, parse
from ...systems.length_scales import length_scales
from ...systems.map import Map, runnable_rule
from ...systems.orbit_checks import chaotic_orbits, check_inside, is_chaotic, preserves_area, step_chunks

_START_M = 1600  # a start point stands for its cell of this grid, as in the paper
TRIAL_STEPS = 10_000  # the length of a trial run
_MAX_MOVES = 32  # the most points that are tried in place of a default start beside an island
_MAX_REDRAWS = 300  # enough redraws for 1e9 points in a cell of which only a tenth is inside the map


def check_leak(map: Map, y_cut: float | None, hole: Hole | None) -> Leak:
    """The hole for these arguments. It must let something escape, and not everything at once."""
    leak = Leak.of(map, y_cut, hole)
    if leak.is_empty and not map.open:
        raise BadArgumentError(f"{leak} leaves no hole, so nothing escapes. Choose a larger y_cut.")
    if hole is not None and leak.contains(*leak.mesh_points).all():
        raise BadArgumentError(f"{leak} covers the whole map, so everything escapes at once. Make it smaller.")
    return leak


def warn_of_no_escape(map: Map, leak: Leak, t_max: int) -> None:
    if leak.is_empty:
        return warn(f"Up to t_max={t_max} no orbit left {map!r}. Give a hole, or raise t_max.", SamplingWarning)
    problem = f"Up to t_max={t_max} no orbit reached {leak.description}, which may lie beyond the chaotic layer"
    remedy = "Raise y_cut" if leak.hole is None else "Move the hole or make it larger"
    warn(f"{problem}. {remedy}, or raise t_max.", SamplingWarning)


def in_hole_error(name: str, point: Point, leak: Leak) -> BadArgumentError:
    where = f"{name}=({point[0]:g}, {point[1]:g}) lies in {leak.description}"
    return BadArgumentError(f"{where}, so everything escapes at once. Choose a point outside it.")


def start_cell_size(map: Map) -> Point | None:
    """The width and height of a start point's cell, or None if its cell of the M = 1600 grid will do.

    That cell is too large if the map's ranges are much wider than its length scales.
    """
    width, height = length_scales(map).sizes
    if map.domain.fold or (width > map.domain.widths[0] / 2 and height > map.domain.widths[1] / 2):
        return None
    return width / _START_M, height / _START_M


def starts(
    map: Map, leak: Leak, start: Point | str, n: int, random: np.random.Generator, cell_size: Point | None = None
) -> tuple[ndarray, ndarray]:
    """x and y of n random points: in the cell of a start point, or over the part of a region outside the hole.

    A region is given by its repr. `cell_size` comes from `start_cell_size`.
    """
    if not isinstance(start, str):
        return _points_in_cell(map, start, n, random, cell_size)
    region = Leak.of(map, hole=parse(start), argument="start")
    accepted = np.empty((2, 0))
    drawn = 0
    while accepted.shape[1] < n:
        points = np.array(region.scatter(max(min(n, 2**20), 2**15), random))
        is_inside = region.contains(*points) & ~leak.contains(*points) & runnable_rule(map).covers(*points)
        accepted = np.hstack([accepted, points[:, is_inside]])
        drawn += 2**15
        if accepted.shape[1] < drawn / 1000:
            raise BadArgumentError(
                f"start={start} lies in {leak.description} or outside the map, or nearly all of it does, so there is "
                "nothing to start from. Choose another region."
            )
    return accepted[0, :n], accepted[1, :n]


@lru_cache(32)
def regular_share(map: Map, leak: Leak, start: str) -> float:
    """The fraction of a region whose orbits are regular and keep out of the hole, from up to 4096 of them."""
    batch_size = runnable_rule(map).default_size("regular share orbits")
    x, y = starts(map, leak, start, 16 * batch_size, np.random.default_rng(0))
    regular = 0
    for batch_x, batch_y in zip(np.split(x, 16), np.split(y, 16), strict=True):
        regular += int(np.sum(~is_chaotic(map, *follow(map, leak, batch_x, batch_y, TRIAL_STEPS)[1:])))
    return regular / x.size


@lru_cache(32)
def island_shares(map: Map, leak: Leak, point: Point) -> tuple[float, float]:
    """The fraction of a start point's cell that is in islands clear of the hole, and that of a cell twice as wide."""
    if not preserves_area(map):
        return 0.0, 0.0
    n = 8 * runnable_rule(map).default_size("regular share orbits")
    cell = np.array(_points_in_cell(map, point, n, np.random.default_rng(0), start_cell_size(map)))
    x, y = np.hstack([cell, 2 * cell - cell.mean(axis=1, keepdims=True)])
    is_trapped = map.domain.contains(x, y) & runnable_rule(map).covers(x, y)
    # The cheapest test comes first. Chaos is judged from the start, since an orbit that sticks later looks regular.
    is_trapped[is_trapped] = np.isinf(follow(map, leak, x[is_trapped], y[is_trapped], 300)[0])
    is_trapped[is_trapped] = ~is_chaotic(map, x[is_trapped], y[is_trapped])
    is_trapped[is_trapped] = np.isinf(follow(map, leak, x[is_trapped], y[is_trapped], TRIAL_STEPS)[0])
    return float(is_trapped[:n].mean()), float(is_trapped[n:].mean())


def can_escape(map: Map, leak: Leak, start: Point | str) -> bool:
    """Whether any of 256 orbits from the start escapes in a trial run."""
    x, y = starts(map, leak, start, 256, np.random.default_rng(0), start_cell_size(map))
    return bool(np.isfinite(follow(map, leak, x, y, TRIAL_STEPS)[0]).any())


def padded(parts: list[ndarray], padding: int = WIDEST) -> ndarray:
    """The arrays end to end in aligned memory, followed by the spare lanes that a vector kernel needs."""
    size = sum(part.size for part in parts)
    joined = aligned(size + padding, parts[0].dtype)
    np.concatenate(parts, out=joined[:size])
    return joined


def follow(map: Map, leak: Leak, x: ndarray, y: ndarray, steps: int) -> tuple[ndarray, ndarray, ndarray]:
    """The step at which each orbit escapes, which is inf if it survives, and the last x and y of the survivors."""
    orbits = padded([x]), padded([y]), np.arange(x.size)
    ends = np.full((3, x.size), np.inf)
    n = x.size
    t = 0
    while n and t < steps:
        chunk = next(step_chunks(map, n, steps - t))
        n = escape(map.compiled, leak.compiled, orbits, n, t, chunk, ends)
        t += chunk
    return ends[0], orbits[0][:n], orbits[1][:n]


def _cells_per_unit(map: Map, cell_size: Point | None) -> Point:
    """The inverse width and height of a start point's cell."""
    grid = map.grid(_START_M)
    return (1 / cell_size[0], 1 / cell_size[1]) if cell_size else (grid.x_scale, grid.y_scale)


def _points_in_cell(
    map: Map, point: Point, n: int, random: np.random.Generator, cell_size: Point | None
) -> tuple[ndarray, ndarray]:
    """x and y of n random points in the cell of a start point.

    Without a `cell_size`, that is the cell of the M = 1600 grid that contains the point. With one, it is a rectangle
    of that width and height centred on the point, and shifted if need be to lie within the map's ranges.
    """
    if cell_size:
        low, high = np.transpose(map.domain.ranges)
        center_x, center_y = np.clip(point, low + np.divide(cell_size, 2), high - np.divide(cell_size, 2))
    else:
        grid = map.grid(_START_M)
        center_x, center_y = grid.centers(grid.cell(*point))
    x_scale, y_scale = _cells_per_unit(map, cell_size)
    x = center_x + (random.random(n) - 0.5) / x_scale
    y = center_y + (random.random(n) - 0.5) / y_scale
    # Redraw the points at which the map is not defined, such as outside a Poincaré section.
    for _ in range(_MAX_REDRAWS):
        if not (outside := np.flatnonzero(~runnable_rule(map).covers(x, y))).size:
            break
        x[outside] = center_x + (random.random(outside.size) - 0.5) / x_scale
        y[outside] = center_y + (random.random(outside.size) - 0.5) / y_scale
    return x, y


def _cell_is_chaotic(map: Map, point: Point) -> bool:
    """Whether over three quarters of some random points in the point's cell have chaotic orbits."""
    x, y = _points_in_cell(map, point, 32, np.random.default_rng(0), start_cell_size(map))
    return bool(is_chaotic(map, x, y).mean() > 0.75)


def _cell_survives(map: Map, leak: Leak, point: Point) -> bool:
    """Whether the point is outside the hole, and the orbits of its cell do not all escape together."""
    if leak.contains(*point):
        return False
    survivors = _survivors(map, leak, point)
    if survivors[-1]:
        return True
    # Orbits that have parted dwindle to a few. A bunch goes from over half of them to none within two steps.
    before_last, last = np.append(survivors[0], survivors[survivors > 0])[-2:]
    return bool(last < 4 and before_last < survivors[0] / 2)


def _survivors(map: Map, leak: Leak, point: Point) -> ndarray:
    """How many of 256 orbits from the point's cell are alive at each of 200 steps."""
    x, y = _points_in_cell(map, point, 256, np.random.default_rng(0), start_cell_size(map))
    alive = _is_alive(leak, *trail(map.unbounded.compiled, x, y, 200))
    alive[0] = True
    return np.logical_and.accumulate(alive).sum(axis=1)


def _is_alive(leak: Leak, x: ndarray, y: ndarray) -> ndarray:
    return ~leak.contains(x, y) & ~np.isnan(x)


def choose_start(map: Map, leak: Leak, start: Start) -> Point | str:
    """The start for `Setup`. One that the user chose is checked, and the default is moved if it has to be."""
    if isinstance(start, Hole):
        starts(map, leak, repr(start), 1, np.random.default_rng(0))
        return repr(start)
    if start is None:
        return _default_start(map, leak, avoid_islands=not is_draft())
    x, y = map.domain.check_point("start", start)
    check_inside(map, "start", (x, y))
    if leak.contains(x, y):
        raise in_hole_error("start", (x, y), leak)
    if not _cell_is_chaotic(map, (x, y)):
        raise BadArgumentError(
            f"start=({x:g}, {y:g}) lies on a regular orbit, or its cell holds many. "
            "Choose a start in the chaotic layer, or leave it out."
        )
    return x, y


@lru_cache(8)  # An explorer asks twice for each draft.
def _default_start(map: Map, leak: Leak, avoid_islands: bool) -> Point:
    """The first possible start that has no island in or beside its cell, or else the first of all.

    A later one must have orbits that last, or it would be the worse start.
    """
    candidates = _possible_starts(map, leak)
    first = next(candidates)
    if not avoid_islands:
        return first
    lasting = (point for point in islice(candidates, _MAX_MOVES) if _survivors(map, leak, point)[-1])
    points = chain([first], lasting)
    return next((point for point in points if not any(island_shares(map, leak, point))), first)


def _possible_starts(map: Map, leak: Leak) -> Iterator[Point]:
    """The map's default start if it will do, and then chaotic points near it whose orbits stay out of the hole."""
    is_possible = _cell_survives(map, leak, map.default_start) and _cell_is_chaotic(map, map.default_start)
    if is_possible:
        yield map.default_start
    x, y = trail(map.unbounded.compiled, *_chaotic_sample(map), 400)  # over (step, orbit)
    x_scale, y_scale = _cells_per_unit(map, start_cell_size(map))
    is_clear = _is_alive(leak, x, y)  # whether the point, and the rest of its cell, is outside the hole
    for dx, dy in ((0, -1), (0, 1), (-1, 0), (1, 0)):
        is_clear &= ~leak.contains(x + dx / x_scale, y + dy / y_scale)
    steps_in_hole = np.pad(np.cumsum(~is_clear, axis=0, dtype=np.int16), ((1, 0), (0, 0)))
    default_x, default_y = map.default_start
    for lifetime in (100, 20, 5, 1):
        # The candidates are the points whose orbits stay clear of the hole for `lifetime` steps.
        candidates = np.flatnonzero(steps_in_hole[lifetime:] == steps_in_hole[:-lifetime])
        candidate_x = x.ravel()[candidates]
        candidate_y = y.ravel()[candidates]
        distance = ((candidate_x - default_x) * x_scale) ** 2 + ((candidate_y - default_y) * y_scale) ** 2
        # Try every 64th of the 2048 nearest candidates, nearest first.
        nearest = np.flatnonzero(distance <= (np.partition(distance, 2047)[2047] if distance.size > 2048 else np.inf))
        for n in nearest[np.argsort(distance[nearest], kind="stable")][:2048:64]:
            point = float(candidate_x[n]), float(candidate_y[n])
            # In a thin layer every orbit passes through the hole, so no cell survives.
            if (lifetime < 20 or _cell_survives(map, leak, point)) and _cell_is_chaotic(map, point):
                is_possible = True
                yield point
    if is_possible:
        return
    remedy = "a smaller hole" if leak.hole or map.open else f"a y_cut well below {y.max():.3g}"
    raise BadArgumentError(
        f"With {leak} no cell outside the hole was found that lies wholly in the chaotic layer of {map!r}. "
        f"Choose {remedy}, stronger chaos, or a start of your own."
    )


def _chaotic_sample(map: Map) -> tuple[ndarray, ndarray]:
    """x and y of some chaotic points. An open map has no endless orbit to take them from, so they lie anywhere."""
    if not map.open:
        return chaotic_orbits(map, runnable_rule(map).default_size("test orbits"), 0)
    random = np.random.default_rng(0)
    x, y = (random.uniform(*span, runnable_rule(map).default_size("open test orbits")) for span in map.domain.ranges)
    chaotic = is_chaotic(map, x, y)
    return x[chaotic], y[chaotic]
