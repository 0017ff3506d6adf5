"""The images or preimages of a smooth curve, with points added where it stretches or bends.

A curve's rows are x, y, the length so far in shares of the sizes, and that in the map's own units.
"""

import math
from typing import Any

import numpy as np
from numpy import ndarray

from .jit import inline, rule_kernel, shared
from .plane import Plane, image, nearest, preimage

MAX_SPACING = 2e-3  # between points, at the most, as a share of the sizes
_MAX_SAG = 1e-6  # how far the curve may be from the middle of a chord, likewise
_FINEST = 2.0**-30
# The state of `grow_curve`: the steps made, the length to which a curve is carried, for how many steps it has been long
# enough, for how many it has been broken, and for how many its end has been at rest.
STEPS_MADE, TARGET_LENGTH, STEPS_LONG_ENOUGH, STEPS_BROKEN, STEPS_AT_REST = range(5)


@inline
def _cubic(curve: ndarray, first: int, axis: int, gaps: tuple[float, ...]) -> tuple[float, float, float, float]:
    """Newton's divided differences through four points. The gaps are the reciprocals of the lengths between."""
    a = (curve[first + 1, axis] - curve[first, axis]) * gaps[0]
    b = (curve[first + 2, axis] - curve[first + 1, axis]) * gaps[1]
    c = (curve[first + 3, axis] - curve[first + 2, axis]) * gaps[2]
    bend = (b - a) * gaps[3]
    return curve[first, axis], a, bend, ((c - b) * gaps[4] - bend) * gaps[5]


@inline
def _map_curve(
    rule: Any, plane: Plane, backward: bool, curve: ndarray, out: ndarray, length: float
) -> tuple[int, bool]:
    """Continue `out` from its first row along the image of `curve`, up to this length.

    Returns the rows filled, and whether the image broke off or has no room.
    """
    n = 1
    x, y = out[0, 0], out[0, 1]
    along = so_far = 0.0  # the image's length, in units of the sizes and in the map's own
    per_x, per_y = 1 / plane.x_size, 1 / plane.y_size
    most_sag = max(_MAX_SAG, 100 * plane.rounding_error)
    at, stride = 0.0, MAX_SPACING  # along the curve itself
    segment = 0
    known = -1  # the first of the four points through which the present cubics go
    s0 = s1 = s2 = 0.0
    across = up = (0.0, 0.0, 0.0, 0.0)
    end = curve[-1, 2]
    while at < end and so_far < length and len(curve) > 3:
        stride = min(stride, end - at, curve[min(segment + 2, len(curve) - 1), 2] - at, max(end / 4, 1e-300))
        near_x, near_y, middle_x, middle_y, place = x, y, 0.0, 0.0, segment
        for half in range(2):
            s = at + stride * (half + 1) / 2
            while place < len(curve) - 2 and curve[place + 1, 2] < s:
                place += 1
            first = max(min(place - 1, len(curve) - 4), 0)
            if first != known:
                known = first
                s0, s1 = curve[first, 2], curve[first + 1, 2]
                s2, s3 = curve[first + 2, 2], curve[first + 3, 2]
                gaps = 1 / (s1 - s0), 1 / (s2 - s1), 1 / (s3 - s2), 1 / (s2 - s0), 1 / (s3 - s1), 1 / (s3 - s0)
                across, up = _cubic(curve, first, 0, gaps), _cubic(curve, first, 1, gaps)
            u = across[0] + (s - s0) * (across[1] + (s - s1) * (across[2] + (s - s2) * across[3]))
            v = up[0] + (s - s0) * (up[1] + (s - s1) * (up[2] + (s - s2) * up[3]))
            middle_x, middle_y = (near_x - x) * per_x, (near_y - y) * per_y
            near_x, near_y = preimage(rule, plane, u, v, near_x, near_y) if backward else image(rule, plane, u, v, x, y)
        dx, dy = (near_x - x) * per_x, (near_y - y) * per_y
        chord, sag = math.sqrt(dx * dx + dy * dy), abs(middle_x * dy - middle_y * dx)
        if not (chord <= MAX_SPACING and abs(middle_x) + abs(middle_y) <= 2 * MAX_SPACING and sag <= most_sag * chord):
            stride /= 2
            if stride < _FINEST * MAX_SPACING:
                return n, True
            continue
        if n == len(out):
            return n, True
        at, segment = (end if stride >= end - at else at + stride), place
        # A stride that is lost in rounding must grow, or it would be repeated for ever.
        stride *= (
            min(2.0, 0.9 * MAX_SPACING / chord, 0.9 * math.sqrt(most_sag * chord / (sag + 1e-300)) + 0.01)
            if chord
            else 2
        )
        if along + chord > along:
            along, so_far = along + chord, so_far + math.sqrt((near_x - x) ** 2 + (near_y - y) ** 2)
            x, y = near_x, near_y
            out[n, 0], out[n, 1], out[n, 2], out[n, 3] = x, y, along, so_far
            n += 1
    return n, len(curve) <= 3


@inline
def is_growing(state: ndarray, kept: int) -> bool:
    """A curve that breaks off, at a pole or an escape, gets no longer. Nor does one whose end is a periodic point."""
    return state[STEPS_LONG_ENOUGH] < kept and state[STEPS_BROKEN] <= 3 * kept and state[STEPS_AT_REST] < kept


@rule_kernel
def grow_curve(
    rule: Any,
    plane: Plane,
    backward: bool,
    points: ndarray,
    ring: ndarray,
    rows: ndarray,
    length: float,
    rest_distance: float,
    state: ndarray,
) -> bool:
    """Map a curve along a periodic orbit for some milliseconds. A ring buffer keeps its last images, of so many `rows`.

    Its end is at rest if a round of the ring moves it by less than `rest_distance`, as a share of the sizes.
    Returns whether the ring has room.
    """
    work, kept = 0, len(ring) - 1
    while work < (2000 if backward else 20_000) and is_growing(state, kept):
        step, target_length = int(state[STEPS_MADE]) + 1, state[TARGET_LENGTH]
        curve, out = ring[(step - 1) % len(ring), : rows[(step - 1) % len(ring)]], ring[step % len(ring)]
        out[0, 0], out[0, 1], out[0, 2], out[0, 3] = points[step % len(points), 0], points[step % len(points), 1], 0, 0
        n, broke = _map_curve(rule, plane, backward, curve, out, target_length)
        if n == len(out):
            return False
        if out[n - 1, 3] < length and state[STEPS_LONG_ENOUGH] and not state[STEPS_BROKEN]:
            state[TARGET_LENGTH] *= 2  # some steps shorten it, even several in a row
        state[STEPS_MADE] = step
        rows[step % len(ring)] = n
        work += n
        state[STEPS_LONG_ENOUGH] = state[STEPS_LONG_ENOUGH] + 1 if out[n - 1, 3] >= length else 0
        state[STEPS_BROKEN] += broke or state[STEPS_BROKEN] > 0
        if step >= kept:
            oldest = (step + 1) % len(ring)
            before = ring[oldest, rows[oldest] - 1]
            moved = abs(out[n - 1, 0] - before[0]) / plane.x_size + abs(out[n - 1, 1] - before[1]) / plane.y_size
            state[STEPS_AT_REST] = state[STEPS_AT_REST] + 1 if moved < rest_distance and not broke else 0
    return True


@shared
def _folded(rule: Any, plane: Plane, x: float, y: float) -> tuple[float, float]:
    """The equivalent point on the map's grid, or NaN. A point just outside an edge counts as on it."""
    tiny_x, tiny_y = 1e-13 * plane.x_size, 1e-13 * plane.y_size
    x = nearest(x, plane.x_min + plane.x_period / 2 - tiny_x, plane.x_period)
    y = nearest(y, plane.y_min + plane.y_period / 2 - tiny_y, plane.y_period)
    x = plane.x_min if abs(x - plane.x_min) < 10 * tiny_x else x
    y = plane.y_min if abs(y - plane.y_min) < 10 * tiny_y else y
    x, y = rule.fold(x, y)
    return (x, y) if rule.holds(x, y) else (np.nan, np.nan)


@rule_kernel
def fold(rule: Any, plane: Plane, points: ndarray) -> ndarray:
    folded = np.empty((len(points), 2))
    for i in range(len(points)):
        folded[i, 0], folded[i, 1] = _folded(rule, plane, points[i, 0], points[i, 1])
    return folded


@rule_kernel
def fold_curves(rule: Any, plane: Plane, ring: ndarray, rows: ndarray, length: float) -> ndarray:
    """The curves cut to this length and folded, with a row of NaN after each and at each break."""
    out, n = np.full((2 * rows.sum() + len(rows), 2), np.nan), 0
    for which in range(len(rows)):
        curve, last_x, last_y = ring[which], 0.0, 0.0
        for i in range(rows[which]):
            x, y = curve[i, 0], curve[i, 1]
            if i and curve[i, 3] > length:
                back = (curve[i, 3] - length) / (curve[i, 3] - curve[i - 1, 3])
                x, y = x + back * (curve[i - 1, 0] - x), y + back * (curve[i - 1, 1] - y)
            u, v = _folded(rule, plane, x, y)
            if i:  # a fold keeps the length of a chord, unless the chord crosses it
                before = ((x - curve[i - 1, 0]) / plane.x_size) ** 2 + ((y - curve[i - 1, 1]) / plane.y_size) ** 2
                after = ((u - last_x) / plane.x_size) ** 2 + ((v - last_y) / plane.y_size) ** 2
                n += abs(math.sqrt(after) - math.sqrt(before)) > 1e-9 + 100 * plane.rounding_error
            out[n, 0] = last_x = u
            out[n, 1] = last_y = v
            n += 1
            if curve[i, 3] >= length:
                break
        n += rows[which] > 0
    return out[:n].copy()
