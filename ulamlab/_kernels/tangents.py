"""The growth of a tangent vector along orbits, however strongly a step contracts.

On a sink, the distance to a second orbit, which orbits.py and chaos_fields.py measure, is lost in rounding. Here each
step's derivative is a finite difference of its own, which is widened until it is well above the rule's rounding error.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .elementary import log_of_positive
from .jit import inline, rule_kernel, shared
from .plane import nearest
from .rules import add_noise, fold_or_halt

# The rows of the orbits' table. END is inf while an orbit goes on. The tangent is in units of the length scales, GROWTH
# is the log of its growth, and UNRESOLVED counts the steps whose contraction was lost in rounding.
END, X, Y, TANGENT_X, TANGENT_Y, GROWTH, UNRESOLVED = range(7)
ROWS = 7
_PRECISE_RATIO = 1e4  # a derivative of this many times its error needs no wider difference
_RESOLVED_RATIO = 10  # a derivative below this many times its error is lost in rounding
_JUMP = 0.01  # a larger relative difference has crossed a discontinuity
_WIDENING = 1000  # the ratio of one width to the width before
_MAX_WIDTH = 0.01  # the largest relative width


class Lengths(NamedTuple):
    """The length scales, the periods (0 where a coordinate is no angle), and an image's relative rounding error."""

    x_size: float
    y_size: float
    x_period: float
    y_period: float
    rounding_error: float


@inline
def _norm(vector: complex) -> float:
    return np.sqrt(vector.real * vector.real + vector.imag * vector.imag)


@shared
def _offsets(rule: Any, lengths: Lengths, table: ndarray, images: ndarray, width: float, offsets: ndarray) -> None:
    """Move each point by `width` along its tangent, and write the relative change of its image as dx + i dy."""
    x = np.empty(offsets.size)
    y = np.empty(offsets.size)
    for i in range(x.size):
        x[i] = table[X, i] + width * lengths.x_size * table[TANGENT_X, i]
        y[i] = table[Y, i] + width * lengths.y_size * table[TANGENT_Y, i]
    new_x = np.empty(offsets.size)
    new_y = np.empty(offsets.size)
    rule.lift_many(x, y, 0, x.size, new_x, new_y)
    for i in range(x.size):
        dx = nearest(new_x[i] - images[0, i], 0.0, lengths.x_period) / lengths.x_size
        dy = nearest(new_y[i] - images[1, i], 0.0, lengths.y_period) / lengths.y_size
        offsets[i] = complex(dx, dy)


@inline
def _difference(forward: complex, backward: complex, is_narrowest: bool) -> complex:
    """The mean of the two one-sided differences, or just one of them at a jump, a kink or the edge of the rule."""
    ahead = _norm(forward)
    behind = _norm(backward)
    if not (ahead < _JUMP and behind < _JUMP):
        return forward if ahead < behind or np.isnan(behind) else backward
    if is_narrowest and _norm(forward - backward) > _norm(forward + backward) / 2:
        return forward if ahead > behind else backward
    return (forward + backward) * 0.5


@inline
def _differentiate(
    rule: Any, lengths: Lengths, table: ndarray, images: ndarray, slopes: ndarray, errors: ndarray
) -> None:
    """Write the Jacobian times each tangent into `slopes`, and its error into `errors`. The orbits are independent."""
    forward = np.empty_like(slopes)
    backward = np.empty_like(slopes)
    settled = np.zeros(slopes.size, np.bool_)
    narrowest = width = min(max(1e-8, 1e5 * lengths.rounding_error), 1e-4)
    while True:
        _offsets(rule, lengths, table, images, width, forward)
        _offsets(rule, lengths, table, images, -width, backward)
        for i in range(slopes.size):
            if settled[i]:
                continue
            slope = _difference(forward[i], -backward[i], width == narrowest) * (1 / width)
            change = _norm(slope - slopes[i])
            # A change beyond the error means that curvature has spoilt the wider difference.
            if width > narrowest and not change < _RESOLVED_RATIO * errors[i]:
                settled[i] = True
                continue
            # Near the origin floats are finer than the rounding error. Two widths then agree, and bound the error.
            is_confirmed = width > narrowest and change * _PRECISE_RATIO < _norm(slope)
            slopes[i] = slope
            errors[i] = change if is_confirmed else lengths.rounding_error / width
            settled[i] = not _norm(slope) < _PRECISE_RATIO * errors[i]
        if width >= _MAX_WIDTH or settled.all():
            return
        width = min(width * _WIDENING, _MAX_WIDTH)


@rule_kernel
def advance_tangents(rule: Any, lengths: Lengths, table: ndarray, steps: int) -> None:
    """Advance orbits and tangents in place, for a rule without a fold. One that would leave the grid halts."""
    x = table[X]
    y = table[Y]
    images = np.empty((2, x.size))
    slopes = np.zeros(x.size, np.complex128)
    errors = np.zeros(x.size)
    for _ in range(steps):
        rule.lift_many(x, y, 0, x.size, images[0], images[1])
        _differentiate(rule, lengths, table, images, slopes, errors)
        add_noise(rule, images[0], images[1], x.size)
        for i in range(x.size):
            u, v = images[0, i], images[1, i]
            new_x, new_y = rule.fold(u, v)
            stretch = _norm(slopes[i])
            if rule.is_on_grid(new_x, new_y) and stretch < np.inf:
                table[GROWTH, i] += log_of_positive(max(stretch, _RESOLVED_RATIO * errors[i]))
                table[UNRESOLVED, i] += stretch <= _RESOLVED_RATIO * errors[i]
                if stretch > 0:
                    table[TANGENT_X, i] = slopes[i].real / stretch
                    table[TANGENT_Y, i] = slopes[i].imag / stretch
            x[i], y[i] = fold_or_halt(rule, x[i], y[i], u, v)
