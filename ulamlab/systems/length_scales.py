"""The lengths over which a rule changes, and how exact it is. Neither depends on the units or on loose ranges."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .._kernels import orbits
from ..checks import Point
from ..errors import UlamLabError
from .map import Map, cached_per_map, runnable_rule

Image = Callable[[ndarray], ndarray]  # maps points to their images, each as a row of x and a row of y
_MAX_RANGE_RATIO = 4  # a length scale is the range's width, but at most this multiple of the measured length
_POWERS_OF_HALF = 2.0 ** -np.arange(40)


class LengthScales(NamedTuple):
    sizes: Point  # the lengths in x and in y by which distances are divided, to make them comparable
    rounding_error: float = 2e-16  # the rounding error of an image, relative to the sizes


def lifted(compiled: Any, points: ndarray) -> ndarray:
    """The images of the points before they are wrapped or folded. Both are a row of x and a row of y."""
    return orbits.lift(compiled, *np.array(points, order="C"))


@cached_per_map
def length_scales(map: Map) -> LengthScales:
    """The lengths in which distances on this map are measured, and its rounding error."""
    if map.noiseless is not map:
        return length_scales(map.noiseless)
    if map.domain.bounded:
        return length_scales(map.from_parts(map.domain.bounded, map.rule))
    if map.domain.fold:
        return LengthScales((1.0, 1.0))
    periods = map.domain.widths
    if not map.rule.can_step:
        return LengthScales(periods)
    with suppress(UlamLabError):  # the widths will do here, if the angles are unknown
        periods = map.domain.periods
    return _measure(partial(lifted, map.probe), map.domain.ranges, periods, map.orbit_start)


def lasting_extent(map: Map) -> Point:
    """The fraction of each range that the orbits which stay for some steps keep within, or 1 if that is not known."""
    fractions = np.divide(length_scales(map).sizes, map.domain.widths)
    x, y = np.where((fractions < 1) & ~map.domain.wrapped.any(), fractions / _MAX_RANGE_RATIO, 1).tolist()
    return x, y


def _measure(image: Image, ranges: tuple[Point, Point], periods: Point, start: Point) -> LengthScales:
    """Measure the length scales, in the way that suits a torus, a cylinder or a plane. A period of 0 is no angle."""
    low, high = np.transpose(ranges)
    with np.errstate(all="ignore"):
        if all(periods):
            lengths = np.array(periods)
        elif any(periods):
            lengths = _lengths_from_twist(image, low, high, int(periods[0] == 0), start)
        else:
            lengths = _lengths_from_orbits(image, low, high, start)
        sizes = np.where(lengths > 0, np.minimum(high - low, _MAX_RANGE_RATIO * lengths), high - low)
    return with_rounding_error(image, ranges, start, sizes)


def with_rounding_error(image: Image, ranges: tuple[Point, Point], start: Point, sizes: ndarray) -> LengthScales:
    """Length scales with these `sizes`, and with the rule's rounding error in a box of that size round the start."""
    low, high = np.transpose(ranges)
    with np.errstate(all="ignore"):
        rounding = _rounding_error(image, np.clip(start - sizes / 2, low, high - sizes), sizes)
    return LengthScales((float(sizes[0]), float(sizes[1])), rounding)


def keeps_area_at(map: Map, points: ndarray) -> bool:
    """Whether the Jacobian's determinant is ±1 at most of the points. The others may straddle a wrap or a fold."""
    image = partial(lifted, map.probe)
    sizes, rounding = length_scales(map)
    relative_step = rounding ** (1 / 3) / 4  # at this step the errors of rounding and of curvature are alike
    steps = relative_step * np.array(sizes)
    with np.errstate(all="ignore"):
        (a, c), (b, d) = (image(points + step[:, None]) - image(points - step[:, None]) for step in np.diag(steps))
        determinant = (a * d - b * c) / (4 * steps.prod())
    tolerance = 1e-6 + 1000 * (rounding / relative_step + runnable_rule(map).area_error)
    return bool(np.mean(abs(abs(determinant) - 1) < tolerance) > 0.75)


def _lengths_from_twist(image: Image, low: ndarray, high: ndarray, angle: int, start: Point) -> ndarray:
    """The lengths in x and y on a cylinder, whose axis `angle` is the angle.

    The angle's length is its period. The other coordinate, the action, gets the distance over which the angle's advance
    changes by about a turn, or the size of the kick if that is larger.
    """
    action = 1 - angle
    period, height = (high - low)[[angle, action]]
    # Sixteen angles at the start's action, and at ever smaller distances from it.
    points = np.empty((2, 1 + _POWERS_OF_HALF.size, 16))
    points[angle] = low[angle] + period * (np.arange(16) + 0.37) / 16
    inwards = 0.49 if start[action] < low[action] + height / 2 else -0.49
    points[action] = start[action] + inwards * height * np.append(0, _POWERS_OF_HALF)[:, None]
    images = image(points.reshape(2, -1)).reshape(points.shape)
    advance_change = abs(((images[angle, 1:] - images[angle, 0]) / period + 0.5) % 1 - 0.5)
    twisted = np.flatnonzero((advance_change > 0.15).mean(axis=1) > 0.5)  # distances that change it by over 0.15 turns
    kick = np.nan_to_num(abs(images[action, 0] - start[action]), posinf=0).max()
    lengths = np.full(2, period)
    lengths[action] = max(2.5 * height * _POWERS_OF_HALF[twisted[-1]], kick) if twisted.size else height
    return lengths


def _lengths_from_orbits(image: Image, low: ndarray, high: ndarray, start: Point) -> ndarray:
    """The extent in x and y of the orbits that stay within the ranges for 12 steps.

    They begin at every distance from `start`, and their steps 3 to 5 are measured. If too few stay, the result is the
    widths of the ranges.
    """
    offsets = np.random.default_rng(0).uniform(-1, 1, (2, 16, 128)) * _POWERS_OF_HALF[:16, None]
    points = np.array(start)[:, None] + (high - low)[:, None] * offsets.reshape(2, -1)
    history = list[ndarray]()
    for _ in range(12):
        inside = ((points >= low[:, None]) & (points <= high[:, None])).all(axis=0)
        history = [earlier[:, inside] for earlier in (*history, points)]
        points = image(history[-1])
    return np.ptp(np.hstack(history[3:6]), axis=1) if points.shape[1] > 20 else high - low


def _rounding_error(image: Image, corner: ndarray, sizes: ndarray) -> float:
    """The rounding error of an image relative to `sizes`, in the box of that size whose lower left is `corner`.

    The sixth difference of seven close points removes all that is smooth, and leaves the rounding, amplified.
    """
    random = np.random.default_rng(0)
    starts = random.uniform(0.05, 0.95, (2, 32, 1))
    steps = random.uniform(3e-6, 1e-5, (2, 32, 1))
    points = corner[:, None, None] + sizes[:, None, None] * (starts + steps * np.arange(7))
    residuals = abs(np.diff(image(points.reshape(2, -1)).reshape(points.shape), 6)[..., 0] / sizes[:, None]).max(axis=0)
    residuals = residuals[np.isfinite(residuals)]
    return max(float(np.median(residuals)) / 15 if residuals.size else 0, 2e-16)
