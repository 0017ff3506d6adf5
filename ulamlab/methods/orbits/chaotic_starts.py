"""Starts that are spread over the chaotic component as the points of an endless orbit are.

An orbit needs millions of steps to get behind a cantorus, so many short ones from one point leave that region too
empty. Where a map preserves area, the endless orbit's points are known to lie evenly, and only the component's shape
has to be found:

1. *Scouts* map it on a grid. Again and again they are moved to real points in the cells that have had the fewest
   visits, so they get through a barrier some hundred times sooner than a plain orbit does.
2. Points are drawn evenly over those cells. One whose orbit is chaotic, and passes very near a scout's point, belongs
   to the component, and that real point takes its place. So no start lies in an island or beyond an invariant curve.

On any other map the starts are points of a few long orbits.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..._kernels import scouting
from ...errors import BadArgumentError
from ...storage.files import read_only
from ...systems import Map
from ...systems.grid import Grid
from ...systems.length_scales import length_scales
from ...systems.map import runnable_rule
from ...systems.orbit_checks import advance, chaotic_orbits, check_orbits, is_chaotic, preserves_area, step_chunks


class Plan(NamedTuple):
    """How much work goes into the starts."""

    orbits: int
    side: int  # cells of the scouts' grid, each way
    rounds: int  # of scouting, and up to three times as many while the component is still growing
    looks: int  # at each scout in a round
    trial: int  # steps in which a drawn point may pass a real one
    patience: int  # steps in which it must prove chaotic
    long_steps: int  # of each long orbit, where there is no scouting


FULL = Plan(orbits=2048, side=384, rounds=32, looks=2400, trial=1000, patience=20_000, long_steps=2**22)
DRAFT = Plan(orbits=512, side=96, rounds=8, looks=800, trial=200, patience=3000, long_steps=2**16)
DRAFT_STEP_LIMIT = 5 * 10**6  # steps. A run of fewer is over long before the full plan would be.

_SCOUTS = 128
_LONG_ORBITS = 32
_SETTLED = 0.01  # the share of its cells that the component may have gained in the last quarter of a plan's rounds
_MATCH_DISTANCE = 3.0  # in cells, times the root of the trial's steps. A true orbit stays further off once in e^28.
_LEAST_SHARE = 0.5  # of the drawn points that must belong. Below that, too many are matched across a thin layer.
_PERTURBATION = 1e-13  # of the map's lengths. It parts two copies of a point, and is far too small to cross a curve.
_MOST_MISSED = 0.015  # by this much the slowest rate differs from that of long trajectories, on both built-in maps
_FILLING_TIME = 10**6  # steps, in which orbits begin to fill what the starts have missed
_BURN_IN = 500  # steps, after which a start no longer shows where in its cell the real point lay


def plan_for(map: Map, steps: int) -> Plan:
    """The plan for a run of so many steps. A slow rule gets a smaller one."""
    rule = runnable_rule(map)
    if steps < DRAFT_STEP_LIMIT or not rule.is_slow:
        return DRAFT if steps < DRAFT_STEP_LIMIT else FULL
    looks = rule.default_size("scouting looks", FULL.looks)
    long_steps = rule.default_size("long orbit steps", FULL.long_steps)
    return FULL._replace(orbits=1024, side=192, looks=looks, trial=500, patience=6000, long_steps=long_steps)


@lru_cache(256)  # at most 8 MB of starts, and enough to outlast the drafts of a drag
def spread_orbits(map: Map, seed: int, plan: Plan) -> ndarray:
    """The starts, as a row of x and a row of y. Cut into 16 consecutive groups, those are independent of each other."""
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))
    points = np.array(chaotic_orbits(map, _SCOUTS, seed))
    visit_map = _explore(map, points.copy(), plan, random) if preserves_area(map) else None
    found = _draw_evenly(map, visit_map, plan, random) if visit_map else None
    if found is None:
        found = _from_long_orbits(map, points[:, :_LONG_ORBITS].copy(), plan)
    x, y = starts = perturb(map, found, random)
    advance(map, x, y, _BURN_IN)
    check_orbits(map, x, y)
    return read_only(starts)


def missed_share(map: Map, starts: ndarray, steps_each: int) -> float:
    """About how much of the component is still without orbits after these steps.

    That is the deepest part of the traps, and layers round islands that are all but closed. It goes with the share of
    the starts that are slow to prove chaotic, and orbits fill it as a power of the time.
    """
    slow = 1 - float(is_chaotic(map, starts[0], starts[1], DRAFT.patience).mean())
    return min(2 * slow, _MOST_MISSED) * min(1, (_FILLING_TIME / steps_each) ** 0.5)


class _VisitMap:
    """The cells in which the scouts were seen, on a grid that is as tight round them as the component allows."""

    def __init__(self, map: Map, side: int, points: ndarray, visits: ndarray) -> None:
        low, high = _bounds(map, points, margin=0.25)
        self.corners = low, high
        scale = side / (high - low)
        self.grid = Grid(low[0], low[1], scale[0], scale[1], side, side)
        cells = self.grid.cell(*points)
        self.visits = np.bincount(cells, visits, self.grid.cells).astype(np.int32)
        self.samples = np.full((self.grid.cells, 2), np.nan)
        cells, first = np.unique(cells, return_index=True)
        self.samples[cells] = points.T[first]

    @property
    def seen(self) -> ndarray:
        return np.flatnonzero(self.visits > 0)

    def spans_the_ranges(self, map: Map) -> bool:
        """Whether the scouts have been in every row and every column of the whole map."""
        visits = self.visits.reshape(self.grid.rows, self.grid.columns)
        whole = np.array_equal(np.transpose(self.corners), [map.x_range, map.y_range])
        return bool(whole and visits.any(axis=0).all() and visits.any(axis=1).all())

    def is_outgrown(self, map: Map, points: ndarray) -> bool:
        low, high = _bounds(map, points, margin=0.02)
        return bool((low < self.corners[0]).any() or (high > self.corners[1]).any())


def _bounds(map: Map, points: ndarray, margin: float) -> tuple[ndarray, ndarray]:
    """The lower left and upper right corner round the points, within the map's ranges."""
    low = points.min(axis=1)
    high = points.max(axis=1)
    room = margin * (high - low + 1e-6 * np.array(length_scales(map).sizes))
    least, most = np.transpose([map.x_range, map.y_range])
    return np.maximum(low - room, least), np.minimum(high + room, most)


def _explore(map: Map, scouts: ndarray, plan: Plan, random: np.random.Generator) -> _VisitMap | None:
    """Map the component. Returns None if a scout leaves the ranges, which a plain orbit might never do."""
    visit_map = _VisitMap(map, plan.side, scouts, np.ones(_SCOUTS))
    sizes: list[int] = []  # of the component after each round on this grid
    quarter = plan.rounds // 4
    for done in range(1, 3 * plan.rounds + 1):
        for looks in step_chunks(map, _SCOUTS * scouting.STRIDE, plan.looks):
            scouting.scout(
                map.compiled, visit_map.grid.kernel_layout, *scouts, looks, visit_map.visits, visit_map.samples
            )
        if not map.domain.contains(*map.step(*scouts)).all():
            return None
        seen = visit_map.seen
        samples = visit_map.samples[seen].T.copy()
        visits = visit_map.visits[seen].astype(float)
        if visit_map.is_outgrown(map, samples):
            visit_map = _VisitMap(map, plan.side, samples, visits)
            sizes = []
        else:
            sizes.append(seen.size)
        if len(sizes) > quarter:
            gain = sizes[-1] - sizes[-1 - quarter]
            may_end_early = plan is not FULL and visit_map.spans_the_ranges(map)  # so that no large part can be left
            if gain == 0 or ((done >= plan.rounds or may_end_early) and gain < _SETTLED * seen.size):
                break
        weights = np.cumsum(1 / (visits * visits * visits))
        chosen = np.searchsorted(weights, (np.arange(_SCOUTS) + random.random()) / _SCOUTS * weights[-1])
        scouts = perturb(map, samples[:, chosen], random)
    return visit_map


def _draw_evenly(map: Map, visit_map: _VisitMap, plan: Plan, random: np.random.Generator) -> ndarray | None:
    """Points of real orbits that lie evenly over the component, or None if it is too thin for the grid."""
    grid = visit_map.grid
    seen = visit_map.seen
    found = np.empty((2, 0))
    drawn = 0
    while found.shape[1] < plan.orbits:
        if found.shape[1] < _LEAST_SHARE * drawn:
            return None
        share = found.shape[1] / drawn if drawn else 1
        count = int(1.25 * (plan.orbits - found.shape[1]) / share) + 32  # mostly enough, since each batch has a price
        drawn += count
        x, y = grid.centers(seen[(random.random(count) * seen.size).astype(np.int64)])
        x += (random.random(count) - 0.5) / grid.x_scale
        y += (random.random(count) - 0.5) / grid.y_scale
        squared = np.full(count, np.inf)
        cells = np.zeros(count, np.uint32)
        for steps in step_chunks(map, count, plan.trial):
            scouting.nearest_approach(map.probe, grid.kernel_layout, x, y, steps, visit_map.samples, squared, cells)
        near = np.flatnonzero(squared * plan.trial < _MATCH_DISTANCE**2)
        try:
            belongs = near[is_chaotic(map, x[near], y[near], plan.patience)]
        except BadArgumentError:  # one of them has got off the ranges
            return None
        found = np.hstack([found, visit_map.samples[cells[belongs]].T])
    return found[:, : plan.orbits]


def _from_long_orbits(map: Map, points: ndarray, plan: Plan) -> ndarray:
    """Points at even times in the second half of each long orbit, with those of one orbit side by side."""
    each = plan.orbits // _LONG_ORBITS
    trail = np.empty((2, _LONG_ORBITS, 2 * each))
    for stop in range(2 * each):
        advance(map, points[0], points[1], plan.long_steps // (2 * each))
        check_orbits(map, *points)
        trail[..., stop] = points
    return trail[..., each:].reshape(2, -1)


def perturb(map: Map, points: ndarray, random: np.random.Generator) -> ndarray:
    """Move the points at random, by a tiny distance that is still above the rule's rounding error."""
    size = max(_PERTURBATION, 10 * length_scales(map).rounding_error) * np.array(length_scales(map).sizes)[:, None]
    least, most = np.array([map.x_range, map.y_range]).T[..., None]
    return np.ascontiguousarray(np.clip(points + size * (random.random(points.shape) - 0.5), least, most))
