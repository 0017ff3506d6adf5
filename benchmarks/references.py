"""What a researcher would otherwise use. Each function returns the map steps that it made."""

import math

import numba
import numpy as np

import ulamlab as ul

try:  # GPL, and only ever called from here
    from deeptime.markov import TransitionCountEstimator
    from deeptime.markov.tools import analysis
    from pynamicalsys import DiscreteDynamicalSystem
except ImportError:
    DiscreteDynamicalSystem = None

MISSING = "install the extra `benchmark` to time pynamicalsys"


@numba.njit
def plain_loop(steps):
    x = y = 0.016
    for _ in range(steps):
        y = (y + ul.K_GOLDEN / (2 * math.pi) * math.sin(2 * math.pi * x)) % 1.0
        x = (x + y) % 1.0
    return steps if x >= 0 else 0  # so that the loop is not optimised away


def trajectory_and_count(steps, M, orbits):
    """Several orbits run on all cores."""
    system = DiscreteDynamicalSystem(model="standard map")
    starts = 0.016 + 1e-9 * np.arange(2 * orbits).reshape(-1, 2)
    x, y = system.trajectory(starts.squeeze(), steps // orbits, parameters=ul.K_GOLDEN).T
    x, y = np.where(y > 0.5, 1 - x, x), np.minimum(y, 1 - y)
    cells = (y * M).astype(np.int32) * M + np.minimum(x * M, M - 1).astype(np.int32)
    TransitionCountEstimator(1, "sliding", sparse=True).fit_fetch(np.split(cells, orbits))
    return steps


def escape_analysis(orbits, t_max):
    """Orbits near the golden curve, whose long lives make the cost of each call negligible."""
    system = DiscreteDynamicalSystem(model="standard map")
    outside_the_hole = np.array([[0, 1], [0.05, 0.95]])
    starts = np.random.default_rng(0).uniform((0, 0.31), (0.01, 0.32), (orbits, 2))
    return sum(system.escape_analysis(start, t_max, outside_the_hole, ul.K_GOLDEN, "exiting")[1] for start in starts)


def escape_times(points, t_max):
    system, outside_the_hole = DiscreteDynamicalSystem(model="standard map"), np.array([[0, 1], [0.05, 0.95]])
    return sum(system.escape_analysis(point, t_max, outside_the_hole, ul.K_GOLDEN, "exiting")[1] for point in points)


def exit_basins(points, boxes, t_max):
    """It takes squares of one size. Its map is not folded, so each comes with its mirror image."""
    system, bounds = DiscreteDynamicalSystem(model="standard map"), np.array([box.bounds for box in boxes])
    centres, side = np.concatenate([bounds.mean(-1), 1 - bounds.mean(-1)]), np.ptp(bounds[0, 0])
    return [system.escape_analysis(point, t_max, centres, ul.K_GOLDEN, "entering", side)[0] for point in points]


def committor(S, a, b):
    """By a direct solve. Its matrices are ours transposed."""
    sets = (np.flatnonzero(region.contains(*S.centers.T)) for region in (a, b))
    return S.field(analysis.committor(S.matrix.T.tocsr(), *sets))
