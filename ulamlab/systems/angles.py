"""Find out which coordinates a rule wraps, from the jumps in its images, and in which of them orbits rotate."""

from contextlib import suppress
from functools import partial

import numpy as np
from numpy import ndarray

from ..errors import BadArgumentError
from .domain import Domain
from .length_scales import Image, lifted
from .map import Map, cached_per_map
from .rule import Rule

_LINES = 24  # jumps are sought along this many lines across the rectangle, in each direction
_POINTS_PER_LINE = 128
_BISECTIONS = 44


def find_wraps(rule: Rule, domain: Domain) -> dict[str, bool | None]:
    """For x and y, whether the rule wraps that coordinate, or None if that cannot be told.

    A wrap shows as a jump of the image by exactly the coordinate's range. A large jump of another size gives None.
    """
    image = partial(lifted, rule.compiled(domain, probe=True))
    low, high = np.transpose(domain.ranges)[..., None]
    offsets = np.arange(1, _LINES + 1)[:, None] * 0.6180339887 % 1  # spread evenly by the golden ratio
    along, across = np.broadcast_arrays(np.linspace(1e-9, 1 - 1e-9, _POINTS_PER_LINE), offsets)
    lines = np.stack([np.concatenate([along, across]), np.concatenate([across, along])])
    starts, ends = (low + (high - low) * part.reshape(2, -1) for part in (lines[..., :-1], lines[..., 1:]))
    return {name: _wraps(image, starts, ends, axis, high - low) for axis, name in enumerate("xy")}


def _wraps(image: Image, starts: ndarray, ends: ndarray, axis: int, widths: ndarray) -> bool | None:
    """`find_wraps` for one coordinate, from its jumps on the short segments from `starts` to `ends`."""

    def relative_image(points: ndarray) -> ndarray:
        return image(points)[axis] / widths[axis]

    with np.errstate(invalid="ignore"):
        suspects = np.flatnonzero(abs(relative_image(starts) - relative_image(ends)) > 0.5)
        suspects = suspects[:: suspects.size // 200 + 1]  # at most 200 segments
        jumps = _jump_sizes(relative_image, starts[:, suspects], ends[:, suspects])
    jumps = jumps[(jumps > 0.5) & (jumps < 100)]  # a larger one is a pole, or rounding near one
    if not jumps.size:
        return _is_periodic(image, starts[:, ::101], axis, widths)
    return True if np.count_nonzero(abs(jumps - 1) < 1e-6) >= 0.3 * jumps.size else None


def _is_periodic(image: Image, points: ndarray, axis: int, widths: ndarray) -> bool:
    """Whether points one range apart have the same image. This finds a wrap that only noise would reach."""
    with suppress(IndexError), np.errstate(invalid="ignore"):  # a table need not reach beyond the ranges
        here = image(points)
        beyond = image(points + widths * np.eye(2)[:, [axis]])
        change = (beyond - here) / widths
        change[1 - axis] -= np.rint(change[1 - axis])
        return bool(np.mean(abs(change).max(axis=0) < 1e-9) > 0.9 and np.ptp(here[axis]) > widths[axis, 0] / 2)
    return False


def _jump_sizes(function: Image, starts: ndarray, ends: ndarray) -> ndarray:
    """The size of any discontinuity on each segment, by bisection towards the larger change."""
    start_value = function(starts)
    end_value = function(ends)
    for _ in range(_BISECTIONS):
        middles = (starts + ends) / 2
        middle_value = function(middles)
        in_first_half = abs(middle_value - start_value) > abs(end_value - middle_value)
        starts = np.where(in_first_half, starts, middles)
        start_value = np.where(in_first_half, start_value, middle_value)
        ends = np.where(in_first_half, middles, ends)
        end_value = np.where(in_first_half, middle_value, end_value)
    return abs(end_value - start_value)


@cached_per_map
def rotation_axis(map: Map) -> int | None:
    """The axis (0 or 1) whose turns a rotation number counts, or None if neither is an angle.

    On a torus it is x, unless only y is twisted.
    """
    map = map.noiseless
    x_is_angle = map.domain.is_angle("x")
    y_is_angle = False
    with suppress(BadArgumentError):  # a rotation can be measured in x, or round a centre, without knowing this
        y_is_angle = map.domain.is_angle("y")
    if x_is_angle and y_is_angle and map.rule.can_step:
        return int(_is_twisted(map, 1) and not _is_twisted(map, 0))
    return 0 if x_is_angle else 1 if y_is_angle else None


def y_is_the_angle(map: Map) -> bool:
    """Whether y is the angle by the user's own `wrap`. Then y_cut and crossings of y = 0 do not refer to the action."""
    return "y" in (map.domain.wrap or "") and rotation_axis(map) == 1


def _is_twisted(map: Map, axis: int) -> bool:
    """Whether this angle's image winds round a whole number of times, other than 0, as the other angle goes round."""
    points = np.repeat(np.array(map.orbit_start)[:, None], 4097, axis=1)
    points[1 - axis] = np.linspace(*map.domain.ranges[1 - axis], 4097)
    increments = np.diff(lifted(map.probe, points)[axis]) / map.domain.widths[axis]
    return bool(abs(np.nansum(increments - np.rint(increments))) > 0.5)
