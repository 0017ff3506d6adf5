"""Whether the turns of a map's angle can be counted from its rule's steps."""

from contextlib import suppress

import numpy as np
from numpy import ndarray

from ...systems.angles import rotation_axis
from ...systems.length_scales import lifted
from ...systems.map import Map, cached_per_map

_LOOPS = 5  # The rule is tested on this many closed lines round the angle.
_POINTS_PER_LOOP = 4096


def _loops(map: Map, axis: int, points: int) -> ndarray:
    """x and y of closed lines round the angle, one line in each row. The golden ratio spreads their heights."""
    loops = np.empty((2, _LOOPS, points + 1))
    loops[axis] = np.linspace(*map.domain.ranges[axis], points + 1)
    loops[1 - axis] = np.interp(np.arange(1, _LOOPS + 1) * 0.618034 % 1, (0, 1), map.domain.ranges[1 - axis])[:, None]
    return loops


def _image_angles(map: Map, axis: int, loops: ndarray) -> ndarray:
    """The angle of each point's image, in turns."""
    return lifted(map.noiseless.probe, loops.reshape(2, -1))[axis].reshape(loops.shape[1:]) / map.domain.periods[axis]


@cached_per_map
def _commutes_with_a_turn(map: Map) -> bool:
    """Whether a point that is a turn further has an image that is a turn further."""
    if (axis := rotation_axis(map)) is None:
        return False
    loops = _loops(map, axis, 7)
    shifted = loops.copy()
    shifted[axis] += map.domain.periods[axis]
    with suppress(IndexError), np.errstate(invalid="ignore"):  # A rule's lookup table may end at the ranges.
        image_shifts = _image_angles(map, axis, shifted) - _image_angles(map, axis, loops)
        image_shifts = image_shifts[np.isfinite(image_shifts)]
        return bool(image_shifts.size and np.mean(abs(image_shifts - 1) < 1e-3) > 0.75)
    return False


def shows_whole_turns(map: Map) -> bool:
    """Whether the rule's advance of the angle includes its whole turns. On a torus those depend on where y is cut."""
    return not map.domain.fold and _commutes_with_a_turn(map) and not all(map.domain.periods)


@cached_per_map
def has_no_winding(map: Map) -> bool:
    """Whether a loop round the angle has an image that does not go once round it, as under the web map or the cat map.

    The mean advance of the angle then depends on where the angle is cut, and so is no rotation number.
    """
    if map.domain.fold or (axis := rotation_axis(map)) is None or _commutes_with_a_turn(map):
        return False
    with np.errstate(invalid="ignore"):
        increments = np.diff(_image_angles(map, axis, _loops(map, axis, _POINTS_PER_LOOP)))
        increments -= np.rint(increments)
        is_smooth = abs(increments).max(axis=1) < 0.1
        return bool(is_smooth.any() and (abs(increments[is_smooth].sum(axis=1) - 1) > 0.5).all())
