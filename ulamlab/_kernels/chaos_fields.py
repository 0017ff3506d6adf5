"""Means along many orbits at once: how they stretch, how they turn, and how far they get in y."""

from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .elementary import cos2pi, sin2pi, split_exponent
from .holes import BLOCK
from .jit import inline, rule_kernel
from .numba_internals import aligned, fma, interleave
from .rules import lift_lanes, unchanged

# The rows of the pixels' table. END is inf while an orbit goes on, and NaN once it has left.
END, X, Y, SHADOW_X, SHADOW_Y, GROWTH = range(6)
# Turns in a step: a rough mean, weighted sums over the halves and the whole time, and the largest deviation.
MEAN_TURN, FIRST_HALF, SECOND_HALF, WHOLE, LARGEST_DEVIATION = range(6, 11)
CENTRE_X, CENTRE_Y, SHEAR, STRETCH = range(11, 15)  # what turns an orbit's ellipse into a circle
ROWS = 15
_FAR = 1024  # periods of y, which are taken off only after so many, since each is a turn a step of the rotation
TUNE = -1  # in place of an axis, where orbits turn about their own centres


class FieldSettings(NamedTuple):
    """A shadow is a second orbit, one gap from the first. Periods are 0 for a coordinate that is no angle."""

    x_period: float
    y_period: float
    x_gap: float  # the shadow's distance
    y_gap: float
    least: float  # gaps, below which a shadow is lost in rounding, or 0 where that cannot happen
    most: float  # gaps, beyond which a shadow has been cut off from its orbit
    renormalize_every: int  # steps, after which the shadow is renormalized
    axis: int
    hides_turns: bool  # whether a step's advance is known only up to whole turns


@inline
def _shortest(offset: float, period: float) -> float:
    return offset - period * np.rint(offset * (1 / period if period else 0.0))


@inline
def _phase(x: float, y: float, table: ndarray, i: int) -> float:
    across = x - table[CENTRE_X, i]
    return np.arctan2((y - table[CENTRE_Y, i] - table[SHEAR, i] * across) * table[STRETCH, i], across) / (2 * np.pi)


@inline
def _turns(settings: FieldSettings, table: ndarray, first: int, lanes: int, old: Any, new: Any, turns: ndarray) -> None:
    """The advance of each orbit in one step, up to whole turns."""
    if settings.axis == TUNE:
        for i in range(lanes):
            turns[i] = _phase(new[0][i], new[1][i], table, first + i) - _phase(old[0][i], old[1][i], table, first + i)
    else:
        before = old[settings.axis]
        after = new[settings.axis]
        per_turn = 1 / (settings.y_period if settings.axis else settings.x_period)
        for i in range(lanes):
            turns[i] = (after[i] - before[i]) * per_turn


@inline
def _land(rule: Any, lanes: int, x: ndarray, y: ndarray, new_x: ndarray, new_y: ndarray, left: ndarray) -> None:
    """Without the fold of a symmetry. An orbit that would get off the grid halts, and is marked."""
    rule.wrap_many(new_x, new_y, lanes)
    for i in range(lanes):
        u, v = new_x[i], new_y[i]
        old_x, old_y, had_left = unchanged(x[i]), unchanged(y[i]), unchanged(left[i])
        held = rule.holds(u, v) if rule.is_called else True
        x[i] = u if held else old_x
        y[i] = v if held else old_y
        left[i] = had_left if held else 1.0


@inline
def _lane_buffer() -> ndarray:
    return aligned(BLOCK, np.float64)


@rule_kernel
def estimate_turns(rule: Any, settings: FieldSettings, table: ndarray, steps: int) -> None:
    """Find about how far each orbit turns in a step, so that whole turns can be told, and first any centre."""
    x = _lane_buffer()
    y = _lane_buffer()
    new_x = _lane_buffer()
    new_y = _lane_buffer()
    turns = _lane_buffer()
    left = _lane_buffer()
    for first in range(0, table.shape[1], BLOCK):
        lanes = min(BLOCK, table.shape[1] - first)
        columns = table[:, first : first + lanes]
        if settings.axis == TUNE:
            x[:lanes] = columns[X]
            y[:lanes] = columns[Y]
            sums = np.zeros((5, lanes))
            for _ in range(steps):
                lift_lanes(rule, x, y, 0, lanes, new_x, new_y)
                _land(rule, lanes, x, y, new_x, new_y, left)
                for i in range(lanes):
                    u = x[i] - columns[X, i]
                    v = y[i] - columns[Y, i]
                    for row, value in enumerate((u, v, u * u, u * v, v * v)):
                        sums[row, i] += value
            for i in range(lanes):
                u = sums[0, i] / steps
                v = sums[1, i] / steps
                uu = sums[2, i] / steps - u * u
                uv = sums[3, i] / steps - u * v
                vv = sums[4, i] / steps - v * v
                columns[CENTRE_X, i], columns[CENTRE_Y, i], columns[SHEAR, i] = (
                    columns[X, i] + u,
                    columns[Y, i] + v,
                    uv / uu,
                )
                columns[STRETCH, i] = np.sqrt(uu / (vv - uv * uv / uu))
        x[:lanes] = columns[X]
        y[:lanes] = columns[Y]
        across = np.zeros(lanes)
        up = np.zeros(lanes)
        for _ in range(min(steps, 32)):
            lift_lanes(rule, x, y, 0, lanes, new_x, new_y)
            _turns(settings, table, first, lanes, (x, y), (new_x, new_y), turns)
            _land(rule, lanes, x, y, new_x, new_y, left)
            for i in range(lanes):
                across[i] += cos2pi(turns[i])
                up[i] += sin2pi(turns[i])
        for i in range(lanes):
            columns[MEAN_TURN, i] = np.arctan2(up[i], across[i]) / (2 * np.pi)


@rule_kernel
def advance_fields(rule: Any, settings: FieldSettings, table: ndarray, t: int, t_max: int, weights: ndarray) -> None:
    """Advance from time t, by a step for each row of weights: that in its half of the time, and that in the whole."""
    x = _lane_buffer()
    y = _lane_buffer()
    near_x = _lane_buffer()
    near_y = _lane_buffer()
    new_x = _lane_buffer()
    new_y = _lane_buffer()
    per_turn = 1 / (settings.y_period if settings.axis == 1 else settings.x_period)
    turns = _lane_buffer()
    mean_turn = _lane_buffer()
    half = _lane_buffer()
    whole = _lane_buffer()
    left = _lane_buffer()
    growth = _lane_buffer()
    for first in range(0, table.shape[1], BLOCK):
        lanes = min(BLOCK, table.shape[1] - first)
        columns = table[:, first : first + lanes]
        row = FIRST_HALF if t < t_max // 2 else SECOND_HALF
        for i in range(lanes):
            x[i] = columns[X, i]
            y[i] = columns[Y, i]
            near_x[i] = columns[SHADOW_X, i]
            near_y[i] = columns[SHADOW_Y, i]
            left[i] = 0
            mean_turn[i] = columns[MEAN_TURN, i]
            half[i] = columns[row, i]
            whole[i] = columns[WHOLE, i]
            growth[i] = columns[GROWTH, i]
        for step in range(len(weights)):
            if rule.is_called:  # a built-in step is quicker within the loops
                rule.lift_many(near_x, near_y, 0, lanes, near_x, near_y)
                rule.wrap_many(near_x, near_y, lanes)
                rule.lift_many(x, y, 0, lanes, new_x, new_y)
            else:
                for i in range(lanes):
                    near_x[i], near_y[i] = rule.lift(near_x[i], near_y[i])
                    interleave(4)
            a = weights[step, 0]
            b = weights[step, 1]
            if rule.is_called and settings.axis == TUNE:
                _turns(settings, table, first, lanes, (x, y), (new_x, new_y), turns)
                for i in range(lanes):
                    turn = turns[i] - np.rint(turns[i] - mean_turn[i])
                    half[i] = fma(a, turn, half[i])
                    whole[i] = fma(b, turn, whole[i])
                    columns[LARGEST_DEVIATION, i] = max(columns[LARGEST_DEVIATION, i], abs(turn - mean_turn[i]))
            else:
                for i in range(lanes):
                    u, v = (new_x[i], new_y[i]) if rule.is_called else rule.lift(x[i], y[i])
                    turn = (v - y[i] if settings.axis else u - x[i]) * per_turn
                    turn -= np.rint(turn - mean_turn[i]) if rule.is_called and settings.hides_turns else 0.0
                    half[i] = fma(a, turn, half[i])
                    whole[i] = fma(b, turn, whole[i])
                    if not rule.is_called:
                        x[i], y[i] = u, v
                    interleave(4)
            if rule.is_called:
                _land(rule, lanes, x, y, new_x, new_y, left)
            if (t + step + 1) % settings.renormalize_every == 0 or t + step + 1 == t_max:
                _renormalize(rule, settings, lanes, x, y, near_x, near_y, growth)
        for i in range(lanes):
            columns[X, i] = x[i]
            columns[Y, i] = y[i]
            columns[SHADOW_X, i] = near_x[i]
            columns[SHADOW_Y, i] = near_y[i]
            columns[row, i] = half[i]
            columns[WHOLE, i] = whole[i]
            columns[GROWTH, i] = growth[i]
            columns[END, i] = np.nan if left[i] else columns[END, i]


@inline
def _renormalize(
    rule: Any,
    settings: FieldSettings,
    lanes: int,
    x: ndarray,
    y: ndarray,
    near_x: ndarray,
    near_y: ndarray,
    growth: ndarray,
) -> None:
    """Bring each shadow back by a power of two, which needs no root and no logarithm.

    `growth` counts the halvings, and is NaN once the shadow is lost in rounding.
    """
    x_period, y_period, x_gap, y_gap, least, most = settings[:6]
    when_lost = np.nan if least else 0.0
    per_x = 1 / x_gap
    per_y = 1 / y_gap
    for i in range(lanes):
        dx = _shortest(near_x[i] - x[i], x_period)
        dy = _shortest(near_y[i] - y[i], y_period)
        apart = abs(dx) * per_x + abs(dy) * per_y
        exponent = split_exponent(apart)[1]
        is_valid = (apart > least) & (apart < most)
        shrink = np.int64((1023 - exponent) << 52).view(np.float64)
        growth[i] += np.int32(exponent) if is_valid else 0.0 if apart >= most else when_lost
        u, v = _unwound(rule, x[i], y[i], x_period, _FAR * y_period)
        near_x[i] = u + (dx * shrink if is_valid else 0.6 * x_gap)
        near_y[i] = v + (dy * shrink if is_valid else 0.8 * y_gap)
        x[i] = u
        y[i] = v
        interleave(2)


@inline
def _unwound(rule: Any, x: float, y: float, x_period: float, y_period: float) -> tuple[float, float]:
    """An orbit that is never wrapped would lose its last digits."""
    return (x, y) if rule.is_called else (_shortest(x, x_period), _shortest(y, y_period))


@rule_kernel
def advance_diffusion(rule: Any, orbits: ndarray, steps: int, periods: Any, hides: bool) -> None:
    """Advance rows of x, y, the change of y so far without wrapping, and a mark on those that have halted."""
    x = _lane_buffer()
    y = _lane_buffer()
    new_x = _lane_buffer()
    new_y = _lane_buffer()
    left = _lane_buffer()
    far = _lane_buffer()
    for first in range(0, orbits.shape[1], BLOCK):
        lanes = min(BLOCK, orbits.shape[1] - first)
        columns = orbits[:, first : first + lanes]
        hidden = periods[1] if hides else 0.0
        for i in range(lanes):
            x[i] = columns[0, i]
            y[i] = columns[1, i]
            far[i] = columns[2, i]
            left[i] = columns[3, i]
        for _ in range(steps):
            lift_lanes(rule, x, y, 0, lanes, new_x, new_y)
            for i in range(lanes):
                far[i] += _shortest(new_y[i] - y[i], hidden)
            _land(rule, lanes, x, y, new_x, new_y, left)
            for i in range(lanes):
                x[i], y[i] = _unwound(rule, x[i], y[i], periods[0], periods[1])
        for i in range(lanes):
            columns[0, i] = x[i]
            columns[1, i] = y[i]
            columns[2, i] = far[i]
            columns[3, i] = left[i]
