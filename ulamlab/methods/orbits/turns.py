"""What a rule's steps say about the turns of its angle."""

from contextlib import suppress

import numpy as np
from numpy import ndarray

from ...systems.angles import turning_axis
from ...systems.length_scales import lifted
from ...systems.map import Map, cached_per_map

_LINES = 5  # round the angle
_POINTS = 4096  # on each


def _lines(map: Map, axis: int, points: int) -> ndarray:
    """x and y of closed lines round the angle, one a row."""
    lines = np.empty((2, _LINES, points + 1))
    lines[axis] = np.linspace(*map.domain.ranges[axis], points + 1)
    lines[1 - axis] = np.interp(np.arange(1, _LINES + 1) * 0.618034 % 1, (0, 1), map.domain.ranges[1 - axis])[:, None]
    return lines


def _turns(map: Map, axis: int, lines: ndarray) -> ndarray:
    """The angle of each point's image, in turns."""
    return lifted(map.noiseless.probe, lines.reshape(2, -1))[axis].reshape(lines.shape[1:]) / map.domain.periods[axis]


@cached_per_map
def _commutes_with_a_turn(map: Map) -> bool:
    """Whether a point that is a turn further has an image that is a turn further."""
    if (axis := turning_axis(map)) is None:
        return False
    lines = _lines(map, axis, 7)
    beyond = lines.copy()
    beyond[axis] += map.domain.periods[axis]
    with suppress(IndexError), np.errstate(invalid="ignore"):  # a table need not reach beyond the ranges
        gains = _turns(map, axis, beyond) - _turns(map, axis, lines)
        gains = gains[np.isfinite(gains)]
        return bool(gains.size and np.mean(abs(gains - 1) < 1e-3) > 0.75)
    return False


def shows_whole_turns(map: Map) -> bool:
    """Whether the rule's own advance of the angle is the true one. On a torus that depends on where y is cut."""
    return not map.domain.fold and _commutes_with_a_turn(map) and not all(map.domain.periods)


@cached_per_map
def has_no_winding(map: Map) -> bool:
    """Whether a loop round the angle has an image that does not go once round it, as under the web map or the cat map.

    The mean advance of the angle then depends on where the angle is cut, and so is no rotation number.
    """
    if map.domain.fold or (axis := turning_axis(map)) is None or _commutes_with_a_turn(map):
        return False
    with np.errstate(invalid="ignore"):
        gains = np.diff(_turns(map, axis, _lines(map, axis, _POINTS)))
        gains -= np.rint(gains)
        is_smooth = abs(gains).max(axis=1) < 0.1
        return bool(is_smooth.any() and (abs(gains[is_smooth].sum(axis=1) - 1) > 0.5).all())
