"""The length scales of a map whose orbits collapse onto a point."""

from functools import partial

import numpy as np

from ...systems.length_scales import LengthScales, length_scales, lifted, with_rounding_error
from ...systems.map import Map, cached_per_map, runnable_rule

_COLLAPSE_STEPS = 12
_SMALL_FRACTION = 0.05  # A length scale below this fraction of the basin may only be what the collapse has left.
_COLLAPSED_SPREAD = 1e-3  # Orbits that end within this fraction of a length scale have fallen onto one point.


@cached_per_map
def basin_scales(map: Map) -> LengthScales:
    """The map's length scales. In a coordinate that a sink collapses, the length is that of the sink's basin.

    `length_scales` takes the extent of orbits after a few steps, which on a strong sink is next to nothing.
    """
    scales = length_scales(map)
    sizes = np.array(scales.sizes)
    low, high = np.transpose(map.domain.ranges)
    if runnable_rule(map).keeps_area or (sizes > _SMALL_FRACTION * (high - low)).all():
        return scales
    image = partial(lifted, map.noiseless.probe)
    # 32 starts within each of 16 distances from the map's start. The basin is the extent of the starts that stay.
    offsets = np.random.default_rng(0).uniform(-1, 1, (2, 16, 32)) * 2.0 ** -np.arange(16)[:, None]
    starts = points = np.array(map.orbit_start)[:, None] + (high - low)[:, None] * offsets.reshape(2, -1)
    with np.errstate(all="ignore"):
        for _ in range(_COLLAPSE_STEPS):
            inside = map.domain.contains(*points)
            starts = starts[:, inside]
            points = image(points[:, inside])
        if not points.size:
            return scales
        basin_size = np.ptp(starts, axis=1)
        collapsed = (sizes < _SMALL_FRACTION * basin_size) & (np.ptp(points, axis=1) < _COLLAPSED_SPREAD * sizes)
    if not collapsed.any():
        return scales
    return with_rounding_error(image, map.domain.ranges, map.orbit_start, np.where(collapsed, basin_size, sizes))
