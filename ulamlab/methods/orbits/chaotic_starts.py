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
    """How much work goes into the starts. The values, in this order, are part of a matrix's cache key."""

    orbits: int
    side: int  # the cells along each side of the scouts' grid
    rounds: int  # the rounds of scouting. Up to three times as many are made while the component is still growing
    visits: int  # the visits to cells that each scout records in a round
    match_steps: int  # the steps within which a drawn point's orbit must pass near a scout's point
    chaos_steps: int  # the steps within which a drawn point's orbit must prove chaotic
    long_steps: int  # the length of each long orbit, where there is no scouting


FULL = Plan(orbits=2048, side=384, rounds=32, visits=2400, match_steps=1000, chaos_steps=20_000, long_steps=2**22)
DRAFT = Plan(orbits=512, side=96, rounds=8, visits=800, match_steps=200, chaos_steps=3000, long_steps=2**16)
DRAFT_STEP_LIMIT = 5 * 10**6  # A run of fewer steps is over long before the full plan would be.

_SCOUTS = 128
_LONG_ORBITS = 32
_SETTLED_GROWTH = 0.01  # Scouting ends when a quarter of the plan's rounds adds less than this fraction of the cells.
# A drawn point matches if its orbit passes within _MATCH_DISTANCE / sqrt(match_steps) cells of a scout's point. An
# orbit of the component fails to do so once in e^28 times.
_MATCH_DISTANCE = 3.0
_MIN_ACCEPTANCE = 0.5  # If a smaller fraction of the drawn points belongs, too many are matched across a thin layer.
_PERTURBATION = 1e-13  # This fraction of the length scales parts two copies of a point, but crosses no invariant curve.
_MAX_MISSED_FRACTION = 0.015  # On both built-in maps the slowest rate is this far from the rate of long trajectories.
_FILLING_TIME = 10**6  # After this many steps, orbits begin to fill the regions that the starts have missed.
_BURN_IN = 500  # After this many steps, a start no longer shows where in its cell the scout's point lay.


def plan_for(map: Map, steps: int) -> Plan:
    """The plan for a run of `steps` steps in all. A slow rule gets a smaller plan."""
    rule = runnable_rule(map)
    if steps < DRAFT_STEP_LIMIT or not rule.is_slow:
        return DRAFT if steps < DRAFT_STEP_LIMIT else FULL
    visits = rule.default_size("scouting visits", FULL.visits)
    long_steps = rule.default_size("long orbit steps", FULL.long_steps)
    return FULL._replace(orbits=1024, side=192, visits=visits, match_steps=500, chaos_steps=6000, long_steps=long_steps)


@lru_cache(256)  # At most 8 MB of starts. The drafts made while a slider is dragged do not push out the full ones.
def spread_starts(map: Map, seed: int, plan: Plan) -> ndarray:
    """The starts, as a row of x and a row of y. Cut into 16 consecutive groups, the groups are independent."""
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))
    points = np.array(chaotic_orbits(map, _SCOUTS, seed))
    visit_map = _run_scouts(map, points.copy(), plan, random) if preserves_area(map) else None
    found = _draw_evenly(map, visit_map, plan, random) if visit_map else None
    if found is None:
        found = _from_long_orbits(map, points[:, :_LONG_ORBITS].copy(), plan)
    x, y = starts = perturb(map, found, random)
    advance(map, x, y, _BURN_IN)
    check_orbits(map, x, y)
    return read_only(starts)


def missed_fraction(map: Map, starts: ndarray, steps_each: int) -> float:
    """An estimate of the fraction of the component that is still without orbits after `steps_each` steps of each.

    The missed regions are the deepest parts of the traps, and layers round islands that are all but closed. Their size
    is in proportion to the fraction of the starts that are slow to prove chaotic, and falls as a power of the time.
    """
    slow_fraction = 1 - float(is_chaotic(map, starts[0], starts[1], DRAFT.chaos_steps).mean())
    return min(2 * slow_fraction, _MAX_MISSED_FRACTION) * min(1, (_FILLING_TIME / steps_each) ** 0.5)


class _VisitMap:
    """The scouts' visits to each cell, and a sample point in it, on a grid that fits closely round the component."""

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
        """The indices of the visited cells."""
        return np.flatnonzero(self.visits > 0)

    def spans_the_ranges(self, map: Map) -> bool:
        """Whether the scouts have been in every row and every column of the whole map."""
        visits = self.visits.reshape(self.grid.rows, self.grid.columns)
        covers_map = np.array_equal(np.transpose(self.corners), [map.x_range, map.y_range])
        return bool(covers_map and visits.any(axis=0).all() and visits.any(axis=1).all())

    def is_outgrown(self, map: Map, points: ndarray) -> bool:
        """Whether the points have come near an edge of the grid that is not an edge of the map."""
        low, high = _bounds(map, points, margin=0.02)
        return bool((low < self.corners[0]).any() or (high > self.corners[1]).any())


def _bounds(map: Map, points: ndarray, margin: float) -> tuple[ndarray, ndarray]:
    """The lower left and upper right corner round the points, with a relative margin, within the map's ranges."""
    low = points.min(axis=1)
    high = points.max(axis=1)
    padding = margin * (high - low + 1e-6 * np.array(length_scales(map).sizes))
    map_low, map_high = np.transpose([map.x_range, map.y_range])
    return np.maximum(low - padding, map_low), np.minimum(high + padding, map_high)


def _run_scouts(map: Map, scouts: ndarray, plan: Plan, random: np.random.Generator) -> _VisitMap | None:
    """Map the component. Returns None if a scout leaves the ranges, which a plain orbit might never do."""
    visit_map = _VisitMap(map, plan.side, scouts, np.ones(_SCOUTS))
    cell_counts: list[int] = []  # the number of visited cells after each round on this grid
    quarter = plan.rounds // 4
    for rounds_done in range(1, 3 * plan.rounds + 1):
        for chunk in step_chunks(map, _SCOUTS * scouting.STRIDE, plan.visits):
            scouting.scout(
                map.compiled, visit_map.grid.kernel_layout, *scouts, chunk, visit_map.visits, visit_map.samples
            )
        if not map.domain.contains(*map.step(*scouts)).all():
            return None
        seen = visit_map.seen
        samples = visit_map.samples[seen].T.copy()
        visits = visit_map.visits[seen].astype(float)
        if visit_map.is_outgrown(map, samples):
            visit_map = _VisitMap(map, plan.side, samples, visits)
            cell_counts = []
        else:
            cell_counts.append(seen.size)
        if len(cell_counts) > quarter:
            gain = cell_counts[-1] - cell_counts[-1 - quarter]
            may_end_early = plan is not FULL and visit_map.spans_the_ranges(map)  # No large part is then left.
            if gain == 0 or ((rounds_done >= plan.rounds or may_end_early) and gain < _SETTLED_GROWTH * seen.size):
                break
        # Move the scouts to cells that are drawn with the weight 1 / visits³.
        cumulative = np.cumsum(1 / (visits * visits * visits))
        chosen = np.searchsorted(cumulative, (np.arange(_SCOUTS) + random.random()) / _SCOUTS * cumulative[-1])
        scouts = perturb(map, samples[:, chosen], random)
    return visit_map


def _draw_evenly(map: Map, visit_map: _VisitMap, plan: Plan, random: np.random.Generator) -> ndarray | None:
    """Points of real orbits that lie evenly over the component, or None if it is too thin for the grid."""
    grid = visit_map.grid
    seen = visit_map.seen
    found = np.empty((2, 0))
    drawn = 0
    while found.shape[1] < plan.orbits:
        if found.shape[1] < _MIN_ACCEPTANCE * drawn:
            return None
        acceptance = found.shape[1] / drawn if drawn else 1
        # Draw more than are likely to be needed, since each batch has a fixed cost.
        count = int(1.25 * (plan.orbits - found.shape[1]) / acceptance) + 32
        drawn += count
        x, y = grid.centers(seen[(random.random(count) * seen.size).astype(np.int64)])
        x += (random.random(count) - 0.5) / grid.x_scale
        y += (random.random(count) - 0.5) / grid.y_scale
        squared = np.full(count, np.inf)  # each orbit's least squared distance from a sample, in cells
        cells = np.zeros(count, np.uint32)  # the cell of that sample
        for steps in step_chunks(map, count, plan.match_steps):
            scouting.nearest_approach(map.probe, grid.kernel_layout, x, y, steps, visit_map.samples, squared, cells)
        matched = np.flatnonzero(squared * plan.match_steps < _MATCH_DISTANCE**2)
        try:
            accepted = matched[is_chaotic(map, x[matched], y[matched], plan.chaos_steps)]
        except BadArgumentError:  # One of the orbits has left the ranges.
            return None
        found = np.hstack([found, visit_map.samples[cells[accepted]].T])
    return found[:, : plan.orbits]


def _from_long_orbits(map: Map, points: ndarray, plan: Plan) -> ndarray:
    """Points at equal intervals in the second half of each long orbit. The points of one orbit are consecutive."""
    per_orbit = plan.orbits // _LONG_ORBITS
    trail = np.empty((2, _LONG_ORBITS, 2 * per_orbit))
    for n in range(2 * per_orbit):
        advance(map, points[0], points[1], plan.long_steps // (2 * per_orbit))
        check_orbits(map, *points)
        trail[..., n] = points
    return trail[..., per_orbit:].reshape(2, -1)


def perturb(map: Map, points: ndarray, random: np.random.Generator) -> ndarray:
    """Move the points at random, by a tiny distance that is still above the rule's rounding error."""
    size = max(_PERTURBATION, 10 * length_scales(map).rounding_error) * np.array(length_scales(map).sizes)[:, None]
    low, high = np.array([map.x_range, map.y_range]).T[..., None]
    return np.ascontiguousarray(np.clip(points + size * (random.random(points.shape) - 0.5), low, high))
