"""Mesh lines that resolve every part of a hole, however thin."""

from itertools import pairwise

import numpy as np
from numpy import ndarray

from ...checks import Point
from .shapes import Box, Disc, finite_span


def wrap_into(values: ndarray, angle_range: Point | None) -> ndarray:
    """The values wrapped into the angle's range, or unchanged if that is None."""
    if angle_range is None:
        return values
    low, high = angle_range
    return low + (values - low) % (high - low)


def mesh_lines(shapes: list[Box | Disc], axis: int, full_range: Point, angle_range: Point | None) -> ndarray:
    """Sorted coordinates along one axis: just either side of each shape's edges, and many across each disc."""
    low, high = full_range
    gap = 1e-9 * (high - low)
    lines: list[float] = []
    edges: list[float] = []
    for shape in shapes:
        if span := shape.bounds[axis]:
            span = finite_span(span, full_range)
            across = np.linspace(*span, max(240 // len(shapes), 24) if isinstance(shape, Disc) else 2)
            lines += [*(across - gap), *(across + gap)]
            edges += span
    inner = np.clip([low, high, *wrap_into(np.array(lines), angle_range)], low + gap / 2, high - gap / 2)
    return np.union1d(inner, _sliver_lines(wrap_into(np.array(edges), angle_range), full_range, bool(angle_range), gap))


def _sliver_lines(edges: ndarray, full_range: Point, is_angle: bool, gap: float) -> ndarray:
    """Extra lines round and between edges that are too close for lines at a distance of `gap` to separate."""
    low, high = full_range
    wrapping_error = np.spacing(max(abs(low), abs(high))) if is_angle else 0
    lines: list[float] = []
    for first, second in pairwise(np.unique([low, high, *(edges if is_angle else edges.clip(low, high))])):
        width = second - first
        rounding = max(np.spacing(max(abs(first), abs(second))), wrapping_error)
        # The other lines stay gap / 2 from the range's ends, which would cut a noticeable part off a wider sliver too.
        widest = 100 * gap if first == low or second == high else 1.001 * gap
        if 8 * rounding < width < widest:  # edges that differ by rounding alone are one edge
            offset = max(width / 1000, rounding)
            lines += [first - offset, first + offset, (first + second) / 2, second - offset, second + offset]
    return np.array([line for line in lines if low <= line < high])
