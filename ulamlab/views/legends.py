"""A place for the legend where it covers nothing."""

from typing import Any

import numpy as np
from matplotlib.path import Path
from matplotlib.transforms import offset_copy

_INSIDE = ("upper right", "lower left", "upper left", "lower right", "center left", "center right", "lower center")


def place_legend(axes: Any) -> bool:
    """In the first free corner, or else under the axes. Returns whether it needs room there."""
    if not axes.get_legend_handles_labels()[1]:
        return False
    axes.apply_aspect()
    drawn = [(line.get_transform().transform_path(line.get_path()), False) for line in axes.lines]
    drawn += [(axes.transData.transform_path(path), True) for band in axes.collections for path in band.get_paths()]
    for place in _INSIDE:
        box = axes.legend(loc=place).get_window_extent().padded(0.03 * axes.figure.dpi)
        covers = axes.images or any(_touches(path, box, filled) for path, filled in drawn)
        if box.height < axes.bbox.height and not covers:
            return False
    inches = (axes.xaxis.get_tightbbox().y0 - axes.bbox.y0) / axes.figure.dpi  # which stay as the axes make room
    below = {"bbox_to_anchor": (0.5, 0), "bbox_transform": offset_copy(axes.transAxes, axes.figure, y=inches)}
    columns = int(np.clip(1.1 * axes.bbox.width // box.width, 1, 4))
    axes.legend(loc="upper center", ncols=columns, borderaxespad=0, columnspacing=1, **below)
    return True


def _touches(path: Path, box: Any, filled: bool) -> bool:
    return bool(box.count_contains(path.vertices) or path.intersects_bbox(box, filled=filled))
