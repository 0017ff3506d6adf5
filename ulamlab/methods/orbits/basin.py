"""The lengths of a map whose orbits collapse onto a point."""

from functools import partial

import numpy as np

from ...systems.length_scales import LengthScales, length_scales, lifted, with_rounding_error
from ...systems.map import Map, cached_per_map, runnable_rule

_STEPS = 12
_SMALL = 0.05  # of the basin: a length that is below this may only be what a few steps leave of it
_COLLAPSED = 1e-3  # of a length: orbits that end as close together as this have fallen onto one point


@cached_per_map
def basin_scales(map: Map) -> LengthScales:
    """The map's length scales. In a coordinate that a sink collapses, the length is that of the sink's basin.

    `length_scales` takes the extent of orbits after a few steps, which on a strong sink is next to nothing.
    """
    found = length_scales(map)
    sizes = np.array(found.sizes)
    low, high = np.transpose(map.domain.ranges)
    if runnable_rule(map).keeps_area or (sizes > _SMALL * (high - low)).all():
        return found
    image = partial(lifted, map.noiseless.probe)
    offsets = np.random.default_rng(0).uniform(-1, 1, (2, 16, 32)) * 2.0 ** -np.arange(16)[:, None]
    starts = points = np.array(map.orbit_start)[:, None] + (high - low)[:, None] * offsets.reshape(2, -1)
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            inside = map.domain.contains(*points)
            starts = starts[:, inside]
            points = image(points[:, inside])
        if not points.size:
            return found
        basin = np.ptp(starts, axis=1)
        collapsed = (sizes < _SMALL * basin) & (np.ptp(points, axis=1) < _COLLAPSED * sizes)
    if not collapsed.any():
        return found
    return with_rounding_error(image, map.domain.ranges, map.orbit_start, np.where(collapsed, basin, sizes))
