"""The images or preimages of a smooth curve, with points added where it stretches or bends.

A curve has a row for each point: x, y, the relative arc length up to it, and that length in the map's own units.
"""

import math
from typing import Any

import numpy as np
from numpy import ndarray

from .jit import inline, rule_kernel, shared
from .plane import Plane, image, nearest, preimage

X, Y, ARC, LENGTH = range(4)  # the columns of a curve
MAX_SPACING = 2e-3  # the largest relative distance between neighbouring points
_MAX_SAG = 1e-6  # the largest relative distance of the curve from the middle of a chord
_MIN_STRIDE = 2.0**-30  # in units of MAX_SPACING. A curve that needs a shorter stride has broken off.
# The indices of the state of `grow_curve`. TARGET_LENGTH is the length at which each image is cut. The last three count
# the steps for which the curve has been long enough, has been broken, and has had its end at rest.
STEPS_MADE, TARGET_LENGTH, STEPS_LONG_ENOUGH, STEPS_BROKEN, STEPS_AT_REST = range(5)


@inline
def _cubic(curve: ndarray, first: int, axis: int, gaps: tuple[float, ...]) -> tuple[float, float, float, float]:
    """The coefficients of Newton's cubic for one coordinate against arc length, through four points from `first` on.

    `gaps` holds 1 / (s[j] - s[i]) of their arc lengths s, for ij = 01, 12, 23, 02, 13 and 03.
    """
    slope_01 = (curve[first + 1, axis] - curve[first, axis]) * gaps[0]
    slope_12 = (curve[first + 2, axis] - curve[first + 1, axis]) * gaps[1]
    slope_23 = (curve[first + 3, axis] - curve[first + 2, axis]) * gaps[2]
    bend = (slope_12 - slope_01) * gaps[3]
    return curve[first, axis], slope_01, bend, ((slope_23 - slope_12) * gaps[4] - bend) * gaps[5]


@inline
def _map_curve(
    rule: Any, plane: Plane, backward: bool, curve: ndarray, out: ndarray, length: float
) -> tuple[int, bool]:
    """Continue `out` from its first row along the image of `curve`, or its preimage if `backward`, up to `length`.

    It walks along cubics through the points of `curve`, and halves its stride until the image of the stride is short
    and straight enough. Returns the number of rows filled, and whether the image broke off or `out` is full.
    """
    n = 1
    x, y = out[0, X], out[0, Y]
    arc = out_length = 0.0  # the image's length so far: relative, and in the map's own units
    per_x, per_y = 1 / plane.x_size, 1 / plane.y_size
    max_sag = max(_MAX_SAG, 100 * plane.rounding_error)
    s_now, stride = 0.0, MAX_SPACING  # both are arc lengths along `curve`
    segment = 0
    cubic_start = -1  # the first of the four points through which the present cubics go
    s0 = s1 = s2 = 0.0
    cubic_x = cubic_y = (0.0, 0.0, 0.0, 0.0)
    end = curve[-1, ARC]
    while s_now < end and out_length < length and len(curve) > 3:
        stride = min(stride, end - s_now, curve[min(segment + 2, len(curve) - 1), ARC] - s_now, max(end / 4, 1e-300))
        new_x, new_y, middle_x, middle_y, index = x, y, 0.0, 0.0, segment
        for half in range(2):  # the middle of the stride, and then its end
            s = s_now + stride * (half + 1) / 2
            while index < len(curve) - 2 and curve[index + 1, ARC] < s:
                index += 1
            first = max(min(index - 1, len(curve) - 4), 0)
            if first != cubic_start:
                cubic_start = first
                s0, s1 = curve[first, ARC], curve[first + 1, ARC]
                s2, s3 = curve[first + 2, ARC], curve[first + 3, ARC]
                gaps = 1 / (s1 - s0), 1 / (s2 - s1), 1 / (s3 - s2), 1 / (s2 - s0), 1 / (s3 - s1), 1 / (s3 - s0)
                cubic_x, cubic_y = _cubic(curve, first, 0, gaps), _cubic(curve, first, 1, gaps)
            u = cubic_x[0] + (s - s0) * (cubic_x[1] + (s - s1) * (cubic_x[2] + (s - s2) * cubic_x[3]))
            v = cubic_y[0] + (s - s0) * (cubic_y[1] + (s - s1) * (cubic_y[2] + (s - s2) * cubic_y[3]))
            middle_x, middle_y = (new_x - x) * per_x, (new_y - y) * per_y
            new_x, new_y = preimage(rule, plane, u, v, new_x, new_y) if backward else image(rule, plane, u, v, x, y)
        dx, dy = (new_x - x) * per_x, (new_y - y) * per_y
        chord, sag = math.sqrt(dx * dx + dy * dy), abs(middle_x * dy - middle_y * dx)
        if not (chord <= MAX_SPACING and abs(middle_x) + abs(middle_y) <= 2 * MAX_SPACING and sag <= max_sag * chord):
            stride /= 2
            if stride < _MIN_STRIDE * MAX_SPACING:
                return n, True
            continue
        if n == len(out):
            return n, True
        s_now, segment = (end if stride >= end - s_now else s_now + stride), index
        # A stride that is lost in rounding must grow, or it would be repeated for ever.
        stride *= (
            min(2.0, 0.9 * MAX_SPACING / chord, 0.9 * math.sqrt(max_sag * chord / (sag + 1e-300)) + 0.01)
            if chord
            else 2
        )
        if arc + chord > arc:
            arc, out_length = arc + chord, out_length + math.sqrt((new_x - x) ** 2 + (new_y - y) ** 2)
            x, y = new_x, new_y
            out[n, X], out[n, Y], out[n, ARC], out[n, LENGTH] = x, y, arc, out_length
            n += 1
    return n, len(curve) <= 3


@inline
def is_growing(state: ndarray, kept: int) -> bool:
    """Whether the curve needs more steps, if its last `kept` images are wanted.

    A curve that breaks off, at a pole or an escape, gets no longer. Nor does one whose end is a periodic point.
    """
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
    """Map a curve along the periodic orbit `points` for some milliseconds. Returns False if `ring` needs more rows.

    `ring` is a ring buffer of the last images, and ring[i] has rows[i] points. The curve's end is at rest if it lies
    within the relative `rest_distance` of the end of the oldest image.
    """
    points_made, kept = 0, len(ring) - 1
    while points_made < (2000 if backward else 20_000) and is_growing(state, kept):
        step, target_length = int(state[STEPS_MADE]) + 1, state[TARGET_LENGTH]
        curve, out = ring[(step - 1) % len(ring), : rows[(step - 1) % len(ring)]], ring[step % len(ring)]
        # Each image begins at the next point of the periodic orbit, with both its lengths 0.
        out[0, 0], out[0, 1], out[0, 2], out[0, 3] = points[step % len(points), 0], points[step % len(points), 1], 0, 0
        n, broke = _map_curve(rule, plane, backward, curve, out, target_length)
        if n == len(out):
            return False
        if out[n - 1, LENGTH] < length and state[STEPS_LONG_ENOUGH] and not state[STEPS_BROKEN]:
            state[TARGET_LENGTH] *= 2  # some steps shorten the curve, even several in a row
        state[STEPS_MADE] = step
        rows[step % len(ring)] = n
        points_made += n
        state[STEPS_LONG_ENOUGH] = state[STEPS_LONG_ENOUGH] + 1 if out[n - 1, LENGTH] >= length else 0
        state[STEPS_BROKEN] += broke or state[STEPS_BROKEN] > 0
        if step >= kept:
            oldest = (step + 1) % len(ring)
            old_end = ring[oldest, rows[oldest] - 1]
            moved = abs(out[n - 1, X] - old_end[X]) / plane.x_size + abs(out[n - 1, Y] - old_end[Y]) / plane.y_size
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
    return (x, y) if rule.is_on_grid(x, y) else (np.nan, np.nan)


@rule_kernel
def fold(rule: Any, plane: Plane, points: ndarray) -> ndarray:
    """The equivalent of each point on the map's grid, or NaN."""
    folded = np.empty((len(points), 2))
    for i in range(len(points)):
        folded[i, 0], folded[i, 1] = _folded(rule, plane, points[i, 0], points[i, 1])
    return folded


@rule_kernel
def fold_curves(rule: Any, plane: Plane, ring: ndarray, rows: ndarray, length: float) -> ndarray:
    """The curves cut to this length and folded, with a row of NaN after each and at each break."""
    out, n = np.full((2 * rows.sum() + len(rows), 2), np.nan), 0
    for number in range(len(rows)):
        curve, last_x, last_y = ring[number], 0.0, 0.0
        for i in range(rows[number]):
            x, y = curve[i, X], curve[i, Y]
            if i and curve[i, LENGTH] > length:
                excess = (curve[i, LENGTH] - length) / (curve[i, LENGTH] - curve[i - 1, LENGTH])
                x, y = x + excess * (curve[i - 1, X] - x), y + excess * (curve[i - 1, Y] - y)
            u, v = _folded(rule, plane, x, y)
            if i:  # folding changes the length of a chord only where the curve jumps, and there a row stays NaN
                before = ((x - curve[i - 1, X]) / plane.x_size) ** 2 + ((y - curve[i - 1, Y]) / plane.y_size) ** 2
                after = ((u - last_x) / plane.x_size) ** 2 + ((v - last_y) / plane.y_size) ** 2
                n += abs(math.sqrt(after) - math.sqrt(before)) > 1e-9 + 100 * plane.rounding_error
            out[n, X] = last_x = u
            out[n, Y] = last_y = v
            n += 1
            if curve[i, LENGTH] >= length:
                break
        n += rows[number] > 0
    return out[:n].copy()
