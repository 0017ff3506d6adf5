"""The inner loop of the survival Monte Carlo method."""

from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray, uint64

from .instructions import WIDEST, aligned, interleave
from .jit import inline, kernel
from .rules import cell_of, land

LANES = WIDEST  # arrays of orbits are padded to a multiple of this, so that no orbit runs on its own
SMALLEST_P = 1e-300
_BLOCK = 512  # orbits whose halfway points fit in the first-level cache


class Team(NamedTuple):
    """Realizations that share the lanes. Number r has the n[r] orbits from first[r] on, and is at time t[r]."""

    x: ndarray
    y: ndarray
    ancestor: ndarray
    first: ndarray
    n: ndarray
    t: ndarray
    P: ndarray
    random: ndarray


class Refill(NamedTuple):
    """When copies are made, and how far from their parents."""

    N_i: int
    N_f: int
    effort: int
    epsilon: float


@inline
def _uniform(states: ndarray, r: int) -> float:
    """A number in [0, 1) from the SplitMix64 generator, whose whole state fits in a checkpoint."""
    states[r] += uint64(0x9E3779B97F4A7C15)
    z = states[r]
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return ((z ^ (z >> uint64(31))) >> uint64(11)) * 2.0**-53


@inline
def _end(team: Team, r: int) -> int:
    """Where the lanes of a realization end."""
    return team.first[r + 1] if r + 1 < team.n.size else (team.first[r] + team.n[r] + LANES - 1) // LANES * LANES


@inline
def _pad(team: Team, r: int) -> None:
    """Fill a realization's spare lanes with twins of its first orbit, which can escape only when it does."""
    first = team.first[r]
    for i in range(first + team.n[r], _end(team, r)):
        team.x[i], team.y[i] = team.x[first], team.y[first]


@inline
def _renew(box: Any, team: Team, r: int, t: int, refill: Refill, flagged: ndarray) -> None:
    """Drop a realization's orbits that have escaped at time t, book the loss, and copy survivors up to the floor."""
    x_min, x_max, y_cut, y_max = box
    x, y, ancestor, first = team.x, team.y, team.ancestor, team.first[r]
    end = before = first + team.n[r]
    for block in range((before - 1) // _BLOCK, first // _BLOCK - 1, -1):
        if flagged[block]:
            for i in range(min(before, (block + 1) * _BLOCK) - 1, max(first, block * _BLOCK) - 1, -1):
                if y[i] < y_cut:
                    end -= 1
                    x[i], y[i], ancestor[i] = x[end], y[end], ancestor[end]
    if end == before:
        return
    alive = end - first  # parents are the orbits that lived through this step, never each other's copies
    team.P[r] *= alive / team.n[r]
    if team.P[r] < SMALLEST_P:  # rounding would hold a denormal P constant
        team.n[r], team.P[r] = 0, 0.0
        return
    floor = min(max((refill.effort + t - 1) // t, refill.N_f), refill.N_i)
    while end < first + floor:
        parent = first + int(_uniform(team.random, r) * alive)
        x[end] = min(max(x[parent] + refill.epsilon * (_uniform(team.random, r) - 0.5), x_min), x_max)
        y[end] = min(max(y[parent] + refill.epsilon * (_uniform(team.random, r) - 0.5), y_cut), y_max)
        ancestor[end] = ancestor[parent]
        end += 1
    team.n[r] = end - first
    _pad(team, r)


@kernel
def survive(rule: Any, box: Any, team: Team, steps: int, refill: Refill, frame: Any, histogram: ndarray) -> int:
    """Advance a team by `steps`, or until a realization has no orbit left. Returns the steps made.

    `box` is (x_min, x_max, y_cut, y_max). Unless `histogram` is empty, every step adds the
    positions that the first realization starts it from.
    """
    x, y, y_cut, members = team.x, team.y, box[2], team.n.size
    for r in range(members):
        _pad(team, r)
    padded = _end(team, members - 1)
    lifted_x, lifted_y = aligned(_BLOCK, np.float64), aligned(_BLOCK, np.float64)
    flagged = np.zeros(padded // _BLOCK + 1, np.bool_)
    for made in range(1, steps + 1):
        if histogram.size:
            for i in range(team.n[0]):
                column, row = cell_of(frame, x[i], y[i])
                histogram[row, column] += 1
        any_escaped = False
        # A step is one long chain of dependent instructions. In two halves, more of them overlap.
        for first in range(0, padded, _BLOCK):
            lanes, escaped = min(_BLOCK, padded - first), False
            for lane in range(lanes):
                own = uint64(first + lane)
                lifted_x[lane], lifted_y[lane] = rule.lift(x[own], y[own])
                interleave(8)
            for lane in range(lanes):
                own = uint64(first + lane)
                new_x, new_y = land(rule, x[own], y[own], lifted_x[lane], lifted_y[lane])
                x[own], y[own] = new_x, new_y
                escaped |= new_y < y_cut
                interleave(4)
            flagged[uint64(first) // _BLOCK] = escaped
            any_escaped |= escaped
        if any_escaped:
            for r in range(members):
                _renew(box, team, r, team.t[r] + made, refill, flagged)
            if team.n.min() == 0:
                return made
            padded = _end(team, members - 1)
    return steps
