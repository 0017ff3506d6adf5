"""The growth of a tangent vector along orbits, however strongly a step contracts.

A shadow orbit at a fixed distance shrinks into rounding on a sink. Here each step's derivative is a difference of its
own, which is widened until it stands clear of the rule's rounding error.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .elementary import log_of_positive
from .jit import inline, rule_kernel, shared
from .plane import nearest
from .rules import add_noise, land

# The rows of the orbits' table. END is inf while an orbit goes on. The tangent is in shares of the sizes, GROWTH is the
# log of its growth, and UNRESOLVED counts the steps whose contraction was lost in rounding.
END, X, Y, TANGENT_X, TANGENT_Y, GROWTH, UNRESOLVED = range(7)
ROWS = 7
_CLEAR = 1e4  # times the rounding error: a difference that is this large needs no wider one
_VISIBLE = 10  # times the rounding error: a smaller difference says nothing, unless a wider one confirms it
_JUMP = 0.01  # of the sizes: a larger difference has crossed a discontinuity
_WIDENING = 1000
_WIDEST = 0.01  # of the sizes


class Lengths(NamedTuple):
    """A period is 0 where the coordinate is no angle. The rounding error is a share of the sizes."""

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
    """From each orbit's image to that of the point which lies `width` along its tangent, in shares of the sizes."""
    x = np.empty(offsets.size)
    y = np.empty(offsets.size)
    for i in range(x.size):
        x[i] = table[X, i] + width * lengths.x_size * table[TANGENT_X, i]
        y[i] = table[Y, i] + width * lengths.y_size * table[TANGENT_Y, i]
    new_x = np.empty(offsets.size)
    new_y = np.empty(offsets.size)
    rule.lift_many(x, y, 0, x.size, new_x, new_y)
    for i in range(x.size):
        across = nearest(new_x[i] - images[0, i], 0.0, lengths.x_period) / lengths.x_size
        up = nearest(new_y[i] - images[1, i], 0.0, lengths.y_period) / lengths.y_size
        offsets[i] = complex(across, up)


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
    """The Jacobian times each tangent, and its error. No orbit's result depends on the others."""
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
            if width > narrowest and not change < _VISIBLE * errors[i]:  # curvature has spoilt the wider one
                settled[i] = True
                continue
            # Near the origin floats are finer than the rounding error, which shows in that two widths agree.
            is_confirmed = width > narrowest and change * _CLEAR < _norm(slope)
            slopes[i] = slope
            errors[i] = change if is_confirmed else lengths.rounding_error / width
            settled[i] = not _norm(slope) < _CLEAR * errors[i]
        if width >= _WIDEST or settled.all():
            return
        width = min(width * _WIDENING, _WIDEST)


@rule_kernel
def advance_tangents(rule: Any, lengths: Lengths, table: ndarray, steps: int) -> None:
    """Advance the orbits of a rule without a fold, in place. One that would get off the grid halts."""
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
            size = _norm(slopes[i])
            if rule.holds(new_x, new_y) and size < np.inf:
                table[GROWTH, i] += log_of_positive(max(size, _VISIBLE * errors[i]))
                table[UNRESOLVED, i] += size <= _VISIBLE * errors[i]
                if size > 0:
                    table[TANGENT_X, i] = slopes[i].real / size
                    table[TANGENT_Y, i] = slopes[i].imag / size
            x[i], y[i] = land(rule, x[i], y[i], u, v)
