"""Other holes and maps against the band and the unit square, and escape times against pynamicalsys."""

import math
from functools import partial

import numpy as np

import ulamlab as ul

from . import references
from .effort import steps_made
from .timing import best, rate, show


def in_radians(q, p, K):
    p += K * ul.sin2pi(q * (1 / math.tau))
    return q + p, p


def on_the_square(x, y, K):
    y = (y + K / math.tau * ul.sin2pi(x)) % 1
    return (x + y) % 1, y


def run():
    standard = ul.StandardMap()
    holes = {"band": None, "box": ul.Box((-0.2, 0.2), (0, 0.05)), "disc": ul.Disc((0, 0), 0.05)}
    works = [
        partial(ul.survival_mc, standard, hole=hole, N_i=1e4, t_max=5e5, start=(0.0625, 0.0625))
        for hole in holes.values()
    ]
    rates = [steps_made(work()).sum() for work in works] / np.array(best([(work, 1) for work in works], 2))
    for name, own in zip(list(holes)[1:], rates[1:], strict=True):
        show(f"survival with a {name}", rate(own, 1), f"{own / rates[0]:.0%} of the band")

    turn = (0, math.tau)
    maps = (
        ul.CustomMap(in_radians, 1.5, orbit_start=(0, 0), x_range=turn, y_range=turn, wrap="xy"),
        ul.CustomMap(on_the_square, 1.5, orbit_start=(0, 0)),
    )
    wrapped, square = best([(partial(ul.ulam_matrix, map, 200, 2e8), 1) for map in maps], 3)
    show("counting with wrap= and period 2π", rate(2e8, wrapped), f"{square / wrapped:.0%} of the unit square")

    if not references.DiscreteDynamicalSystem:
        return show("pynamicalsys escape_analysis", "not timed", references.MISSING)
    work = partial(ul.escape_times, standard, shape=(60, 120))
    points = np.stack(np.meshgrid(work().x, work().y), axis=-1).reshape(-1, 2)
    references.escape_times(points[:1], 10)
    ours, theirs = best([(work, 1), (partial(references.escape_times, points, 10**4), 1)], 2)
    show("escape_times of 60 × 120 points, one thread", f"{ours:.2f} s", f"{theirs / ours:.0f} × pynamicalsys")
