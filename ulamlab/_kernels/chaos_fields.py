"""Averages along many orbits at once: the Lyapunov exponent, the rotation number, and the diffusion in y.

The exponent comes from a *shadow*, a second orbit that starts one *gap* from the first. It is renormalized only every
few steps, which makes this kernel faster than `orbits.stretch`. An *advance* is the change of an angle in one step, in
turns.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .elementary import cos2pi, sin2pi, split_exponent
from .holes import BLOCK
from .jit import inline, rule_kernel
from .numba_internals import aligned, fma, interleave
from .rules import fresh_copy, lift_lanes

# The rows of the pixels' table. END is inf while an orbit goes on, and NaN once it has left.
END, X, Y, SHADOW_X, SHADOW_Y, GROWTH = range(6)
# MEAN_TURN is a rough mean of the advances, and LARGEST_DEVIATION is the furthest that one has been from it. The other
# three are weighted sums of the advances, over each half of the time and over the whole.
MEAN_TURN, FIRST_HALF, SECOND_HALF, WHOLE, LARGEST_DEVIATION = range(6, 11)
CENTRE_X, CENTRE_Y, SHEAR, STRETCH = range(11, 15)  # the affine map that makes an orbit's ellipse a circle
ROWS = 15
# y is wrapped only at this many periods, since each period that is taken off changes the advance of x by a turn.
_Y_WRAP_PERIODS = 1024
TUNE = -1  # the `axis` of a map without an angle, whose orbits rotate about their own centres


class FieldSettings(NamedTuple):
    """A period is 0 for a coordinate that is no angle. The distances are in units of the gaps."""

    x_period: float
    y_period: float
    x_gap: float  # the shadow's initial distance
    y_gap: float
    min_distance: float  # a nearer shadow is lost in rounding. It is 0 where that cannot happen.
    max_distance: float  # a shadow that is further away has been cut off from its orbit
    renormalize_every: int  # the number of steps between renormalizations
    axis: int  # the angle whose rotation is measured: 0 for x, 1 for y, or TUNE
    hides_turns: bool  # whether a step's advance is known only up to whole turns


@inline
def _shortest(offset: float, period: float) -> float:
    """An offset, shifted by whole periods to lie nearest to 0. A period of 0 leaves it as it is."""
    return offset - period * np.rint(offset * (1 / period if period else 0.0))


@inline
def _phase(x: float, y: float, table: ndarray, i: int) -> float:
    """The angle of a point about the centre of orbit i, in turns, once the orbit's ellipse is made a circle."""
    dx = x - table[CENTRE_X, i]
    return np.arctan2((y - table[CENTRE_Y, i] - table[SHEAR, i] * dx) * table[STRETCH, i], dx) / (2 * np.pi)


@inline
def _advances(
    settings: FieldSettings, table: ndarray, first: int, lanes: int, old: Any, new: Any, out: ndarray
) -> None:
    """Write the advance of each orbit from `old` to `new`, each a pair (x, y), into `out`, up to whole turns."""
    if settings.axis == TUNE:
        for i in range(lanes):
            out[i] = _phase(new[0][i], new[1][i], table, first + i) - _phase(old[0][i], old[1][i], table, first + i)
    else:
        before = old[settings.axis]
        after = new[settings.axis]
        per_period = 1 / (settings.y_period if settings.axis else settings.x_period)
        for i in range(lanes):
            out[i] = (after[i] - before[i]) * per_period


@inline
def _move_all(rule: Any, lanes: int, x: ndarray, y: ndarray, new_x: ndarray, new_y: ndarray, halted: ndarray) -> None:
    """Move each orbit to its new point, wrapped but not folded. One that would leave the grid halts, and is marked."""
    rule.wrap_many(new_x, new_y, lanes)
    for i in range(lanes):
        u, v = new_x[i], new_y[i]
        old_x, old_y, was_halted = fresh_copy(x[i]), fresh_copy(y[i]), fresh_copy(halted[i])
        on_grid = rule.is_on_grid(u, v) if rule.is_called else True
        x[i] = u if on_grid else old_x
        y[i] = v if on_grid else old_y
        halted[i] = was_halted if on_grid else 1.0


@inline
def _lane_buffer() -> ndarray:
    return aligned(BLOCK, np.float64)


@rule_kernel
def estimate_turns(rule: Any, settings: FieldSettings, table: ndarray, steps: int) -> None:
    """Write each orbit's rough mean advance into the row MEAN_TURN, so that whole turns can be resolved later.

    If the axis is TUNE, first fit each orbit's ellipse, from the mean and covariance of `steps` points.
    """
    x = _lane_buffer()
    y = _lane_buffer()
    new_x = _lane_buffer()
    new_y = _lane_buffer()
    turns = _lane_buffer()
    halted = _lane_buffer()
    for first in range(0, table.shape[1], BLOCK):
        lanes = min(BLOCK, table.shape[1] - first)
        columns = table[:, first : first + lanes]
        if settings.axis == TUNE:
            x[:lanes] = columns[X]
            y[:lanes] = columns[Y]
            sums = np.zeros((5, lanes))
            for _ in range(steps):
                lift_lanes(rule, x, y, 0, lanes, new_x, new_y)
                _move_all(rule, lanes, x, y, new_x, new_y, halted)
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
        cos_sum = np.zeros(lanes)
        sin_sum = np.zeros(lanes)
        for _ in range(min(steps, 32)):
            lift_lanes(rule, x, y, 0, lanes, new_x, new_y)
            _advances(settings, table, first, lanes, (x, y), (new_x, new_y), turns)
            _move_all(rule, lanes, x, y, new_x, new_y, halted)
            for i in range(lanes):
                cos_sum[i] += cos2pi(turns[i])
                sin_sum[i] += sin2pi(turns[i])
        for i in range(lanes):
            columns[MEAN_TURN, i] = np.arctan2(sin_sum[i], cos_sum[i]) / (2 * np.pi)


@rule_kernel
def advance_fields(rule: Any, settings: FieldSettings, table: ndarray, t: int, t_max: int, weights: ndarray) -> None:
    """Advance the table's orbits and shadows from time t, by one step for each row of `weights`.

    A row holds the weight of that step's advance in the sum over its half of the time, and in the sum over the whole.
    """
    x = _lane_buffer()
    y = _lane_buffer()
    shadow_x = _lane_buffer()
    shadow_y = _lane_buffer()
    new_x = _lane_buffer()
    new_y = _lane_buffer()
    per_period = 1 / (settings.y_period if settings.axis == 1 else settings.x_period)
    turns = _lane_buffer()
    mean = _lane_buffer()
    half = _lane_buffer()
    whole = _lane_buffer()
    halted = _lane_buffer()
    growth = _lane_buffer()
    for first in range(0, table.shape[1], BLOCK):
        lanes = min(BLOCK, table.shape[1] - first)
        columns = table[:, first : first + lanes]
        half_row = FIRST_HALF if t < t_max // 2 else SECOND_HALF
        for i in range(lanes):
            x[i] = columns[X, i]
            y[i] = columns[Y, i]
            shadow_x[i] = columns[SHADOW_X, i]
            shadow_y[i] = columns[SHADOW_Y, i]
            halted[i] = 0
            mean[i] = columns[MEAN_TURN, i]
            half[i] = columns[half_row, i]
            whole[i] = columns[WHOLE, i]
            growth[i] = columns[GROWTH, i]
        for step in range(len(weights)):
            if rule.is_called:  # a built-in step is quicker within the loops
                rule.lift_many(shadow_x, shadow_y, 0, lanes, shadow_x, shadow_y)
                rule.wrap_many(shadow_x, shadow_y, lanes)
                rule.lift_many(x, y, 0, lanes, new_x, new_y)
            else:
                for i in range(lanes):
                    shadow_x[i], shadow_y[i] = rule.lift(shadow_x[i], shadow_y[i])
                    interleave(4)
            half_weight = weights[step, 0]
            whole_weight = weights[step, 1]
            if rule.is_called and settings.axis == TUNE:
                _advances(settings, table, first, lanes, (x, y), (new_x, new_y), turns)
                for i in range(lanes):
                    advance = turns[i] - np.rint(turns[i] - mean[i])
                    half[i] = fma(half_weight, advance, half[i])
                    whole[i] = fma(whole_weight, advance, whole[i])
                    columns[LARGEST_DEVIATION, i] = max(columns[LARGEST_DEVIATION, i], abs(advance - mean[i]))
            else:
                for i in range(lanes):
                    u, v = (new_x[i], new_y[i]) if rule.is_called else rule.lift(x[i], y[i])
                    advance = (v - y[i] if settings.axis else u - x[i]) * per_period
                    advance -= np.rint(advance - mean[i]) if rule.is_called and settings.hides_turns else 0.0
                    half[i] = fma(half_weight, advance, half[i])
                    whole[i] = fma(whole_weight, advance, whole[i])
                    if not rule.is_called:
                        x[i], y[i] = u, v
                    interleave(4)
            if rule.is_called:
                _move_all(rule, lanes, x, y, new_x, new_y, halted)
            if (t + step + 1) % settings.renormalize_every == 0 or t + step + 1 == t_max:
                _renormalize(rule, settings, lanes, x, y, shadow_x, shadow_y, growth)
        for i in range(lanes):
            columns[X, i] = x[i]
            columns[Y, i] = y[i]
            columns[SHADOW_X, i] = shadow_x[i]
            columns[SHADOW_Y, i] = shadow_y[i]
            columns[half_row, i] = half[i]
            columns[WHOLE, i] = whole[i]
            columns[GROWTH, i] = growth[i]
            columns[END, i] = np.nan if halted[i] else columns[END, i]


@inline
def _renormalize(
    rule: Any,
    settings: FieldSettings,
    lanes: int,
    x: ndarray,
    y: ndarray,
    shadow_x: ndarray,
    shadow_y: ndarray,
    growth: ndarray,
) -> None:
    """Shrink each shadow's distance to about one gap, by a power of two, which needs no root and no logarithm.

    `growth` counts the halvings, and is NaN once the shadow is lost in rounding. A shadow that is too near or too far
    starts afresh.
    """
    x_period, y_period, x_gap, y_gap, min_distance, max_distance = settings[:6]
    when_lost = np.nan if min_distance else 0.0
    per_x = 1 / x_gap
    per_y = 1 / y_gap
    for i in range(lanes):
        dx = _shortest(shadow_x[i] - x[i], x_period)
        dy = _shortest(shadow_y[i] - y[i], y_period)
        distance = abs(dx) * per_x + abs(dy) * per_y
        exponent = split_exponent(distance)[1]
        is_valid = (distance > min_distance) & (distance < max_distance)
        shrink = np.int64((1023 - exponent) << 52).view(np.float64)  # 2 ** -exponent
        growth[i] += np.int32(exponent) if is_valid else 0.0 if distance >= max_distance else when_lost
        u, v = _near_origin(rule, x[i], y[i], x_period, _Y_WRAP_PERIODS * y_period)
        shadow_x[i] = u + (dx * shrink if is_valid else 0.6 * x_gap)
        shadow_y[i] = v + (dy * shrink if is_valid else 0.8 * y_gap)
        x[i] = u
        y[i] = v
        interleave(2)


@inline
def _near_origin(rule: Any, x: float, y: float, x_period: float, y_period: float) -> tuple[float, float]:
    """Take whole periods off a point of a built-in map, which is never wrapped and would lose its last digits."""
    return (x, y) if rule.is_called else (_shortest(x, x_period), _shortest(y, y_period))


@rule_kernel
def advance_diffusion(rule: Any, orbits: ndarray, steps: int, periods: tuple[float, float], wraps_y: bool) -> None:
    """Advance orbits in place. Their rows are x, y, the unwrapped change of y so far, and 1 if the orbit has halted.

    `wraps_y` says that the step wraps y itself, so that each change of y is taken the short way round.
    """
    x = _lane_buffer()
    y = _lane_buffer()
    new_x = _lane_buffer()
    new_y = _lane_buffer()
    halted = _lane_buffer()
    y_change = _lane_buffer()
    for first in range(0, orbits.shape[1], BLOCK):
        lanes = min(BLOCK, orbits.shape[1] - first)
        columns = orbits[:, first : first + lanes]
        wrap_period = periods[1] if wraps_y else 0.0
        for i in range(lanes):
            x[i] = columns[0, i]
            y[i] = columns[1, i]
            y_change[i] = columns[2, i]
            halted[i] = columns[3, i]
        for _ in range(steps):
            lift_lanes(rule, x, y, 0, lanes, new_x, new_y)
            for i in range(lanes):
                y_change[i] += _shortest(new_y[i] - y[i], wrap_period)
            _move_all(rule, lanes, x, y, new_x, new_y, halted)
            for i in range(lanes):
                x[i], y[i] = _near_origin(rule, x[i], y[i], periods[0], periods[1])
        for i in range(lanes):
            columns[0, i] = x[i]
            columns[1, i] = y[i]
            columns[2, i] = y_change[i]
            columns[3, i] = halted[i]
