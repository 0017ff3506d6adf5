"""Legends on matplotlib's axes: inside if they cover no data there, and otherwise outside."""

from collections.abc import Sequence
from typing import Any

from matplotlib import rcParams
from matplotlib.font_manager import FontProperties
from matplotlib.transforms import offset_copy

from ..scene import BESIDE, INSIDE

Entries = Sequence[tuple[Any, str]]  # each artist with its label
_COMPACT = {"handlelength": 1.3, "handletextpad": 0.4, "columnspacing": 0.9, "borderpad": 0.2, "labelspacing": 0.15}


def place_inside(axes: Any, entries: Entries, location: bool | str) -> bool:
    """Draw the legend at the named location, or for True at matplotlib's best one. Returns whether it was drawn."""
    if location is not True:
        return location in INSIDE and bool(axes.legend(*zip(*entries, strict=True), loc=location))
    if axes.images or any(group.get_rasterized() for group in axes.collections):  # a field fills the axes
        return False
    small = _COMPACT | {"fontsize": 0.87 * FontProperties(size=rcParams["legend.fontsize"]).get_size_in_points()}
    for style in {}, small, small | {"ncols": 2}:
        legend = axes.legend(*zip(*entries, strict=True), loc="best", **style)
        legend.set_in_layout(False)
        if _is_clear(axes, legend.get_window_extent()):
            return True
        legend.remove()
    return False


def _is_clear(axes: Any, box: Any) -> bool:
    """Whether the box lies within the axes and covers no data. Matplotlib's best location may still cover some."""
    if axes.bbox.count_contains(box.corners()) < 4:
        return False
    for line in axes.lines:
        path = line.get_transform().transform_path(line.get_path())
        if box.count_contains(path.vertices) or (line.get_linestyle() != "None" and path.intersects_bbox(box, False)):
            return False
    for group in axes.collections:
        points = group.get_offset_transform().transform(group.get_offsets())
        paths = map(group.get_transform().transform_path, group.get_paths())
        if box.count_contains(points) or any(path.intersects_bbox(box) for path in paths):
            return False
    return not any(
        box.overlaps(bar.get_window_extent()) for bars in axes.containers for bar in getattr(bars, "patches", ())
    )


def place_outside(axes: Any, entries: Entries, location: bool | str) -> None:
    """Draw the legend under the axes' labels, or beside the axes. Constrained layout makes room for it."""
    box = axes.get_tightbbox()
    dpi = axes.figure.dpi
    if location == BESIDE:
        shift = offset_copy(axes.transAxes, axes.figure, x=(box.x1 - axes.bbox.x1) / dpi)
        anchor = {"bbox_to_anchor": (1, 1), "bbox_transform": shift, "borderaxespad": 0.2}
        axes.legend(*zip(*entries, strict=True), loc="upper left", **anchor)
    else:
        shift = offset_copy(axes.transAxes, axes.figure, y=(box.y0 - axes.bbox.y0) / dpi)
        anchor = {"bbox_to_anchor": (0.5, 0), "bbox_transform": shift, "borderaxespad": 0}
        wide_legend(axes, entries, 1.05 * axes.bbox.width, loc="upper center", **anchor)


def wide_legend(owner: Any, entries: Entries, width: float, **style: Any) -> Any:
    """Give axes or a figure the legend with the fewest rows that is at most `width` pixels wide."""
    for columns in sorted({-(-len(entries) // rows) for rows in range(1, len(entries) + 1)}, reverse=True):
        legend = owner.legend(*zip(*entries, strict=True), ncols=columns, **_COMPACT, **style)
        if columns == 1 or legend.get_window_extent().width <= width:
            return legend
        legend.remove()
