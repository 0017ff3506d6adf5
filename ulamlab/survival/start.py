"""The cell from which the orbits start."""

import numpy as np
from numpy import ndarray

from ..checks import Point
from ..errors import BadArgumentError
from ..maps import Map

START_M = 1600


def points_in_cell(map: Map, point: Point, n: int, random: np.random.Generator) -> tuple[ndarray, ndarray]:
    grid = map.grid(START_M)
    x, y = grid.centers(grid.cell(*point))
    return x + (random.random(n) - 0.5) / grid.x_scale, y + (random.random(n) - 0.5) / grid.y_scale


def _is_chaotic(map: Map, point: Point) -> bool:
    return bool(map.is_chaotic(*points_in_cell(map, point, 32, np.random.default_rng(0))).mean() > 0.75)


def _lasts(map: Map, y_cut: float, point: Point) -> bool:
    """Whether the point is outside the hole, and its cell spreads out before it has all escaped."""
    x, y = points_in_cell(map, point, 256, np.random.default_rng(0))
    for _ in range(200):
        before = x.size
        x, y = map.step(x, y)
        x, y = x[y >= y_cut], y[y >= y_cut]
        if not x.size:
            return point[1] >= y_cut and before < 4
    return point[1] >= y_cut


def choose_start(map: Map, y_cut: float, start: Point | None) -> Point:
    """The start to use. A chosen one is checked, and the default is moved if it has to be."""
    if start is None:
        if _lasts(map, y_cut, map.default_start) and _is_chaotic(map, map.default_start):
            return map.default_start
        return _moved_default(map, y_cut)
    x, y = map.check_point("start", start)
    if y < y_cut:
        raise BadArgumentError(
            f"start=({x:g}, {y:g}) lies in the absorbing band y < {y_cut:g}, so everything escapes at once. "
            "Choose a start above y_cut, or leave it out."
        )
    if not _is_chaotic(map, (x, y)):
        raise BadArgumentError(
            f"start=({x:g}, {y:g}) lies on a regular orbit, or its cell holds many. "
            "Choose a start in the chaotic layer, or leave it out."
        )
    return x, y


def _moved_default(map: Map, y_cut: float) -> Point:
    """The nearest point of the chaotic component, among those that stay out of the hole the longest."""
    orbit = [map.chaotic_orbits(512, 0)]
    for _ in range(400):
        orbit.append(map.step(*orbit[-1]))
    x, y = np.array(orbit).transpose(1, 0, 2)
    grid = map.grid(START_M)
    above = y >= y_cut + 1 / grid.y_scale
    distance = np.hypot((x - map.default_start[0]) * grid.x_scale, (y - map.default_start[1]) * grid.y_scale)
    for stay in (100, 20, 5, 1):
        stays = np.lib.stride_tricks.sliding_window_view(above, stay, axis=0).all(axis=-1)
        rows, lanes = np.nonzero(stays)
        nearest = np.argsort(distance[rows, lanes], kind="stable")
        for n in nearest[:2048:64]:
            point = float(x[rows[n], lanes[n]]), float(y[rows[n], lanes[n]])
            # In a thin layer every orbit passes through the hole, and no cell lasts.
            if (stay < 20 or _lasts(map, y_cut, point)) and _is_chaotic(map, point):
                return point
    raise BadArgumentError(
        f"With y_cut={y_cut:g} no cell above the hole was found that lies wholly in the chaotic layer of {map!r}. "
        f"Choose a y_cut well below {y.max():.3g}, stronger chaos, or a start of your own."
    )
