"""A legend on matplotlib's axes, where it covers nothing."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.font_manager import FontProperties
from matplotlib.transforms import offset_copy

from ..scene import BESIDE, INSIDE
from .room import Ink, free_place

Entries = Sequence[tuple[Any, str]]  # each artist with its label
TIGHT = {"handlelength": 1.3, "handletextpad": 0.4, "columnspacing": 0.9, "borderpad": 0.2, "labelspacing": 0.15}
_MARGIN = 0.05  # inches between a legend and the frame
_SMALLER = 0.87  # of the legend's type, which makes 6.5 points of 7.5


def legend_of(owner: Any, entries: Entries, **look: Any) -> Any:
    return owner.legend(*zip(*entries, strict=True), **look)


def place_inside(axes: Any, entries: Entries, wanted: bool | str) -> bool:
    """Where it is wanted, or in free room, if need be set tighter or in two columns. Returns whether it is placed."""
    from matplotlib import rcParams

    if wanted is not True:
        return wanted in INSIDE and bool(legend_of(axes, entries, loc=wanted))
    if axes.images or any(one.get_array() is not None and one.get_rasterized() for one in axes.collections):
        return False
    axes.apply_aspect()
    inks = list(_inks(axes))
    small = TIGHT | {"fontsize": _SMALLER * FontProperties(size=rcParams["legend.fontsize"]).get_size_in_points()}
    margin = _MARGIN * axes.figure.dpi / axes.bbox.size
    for look in {}, small, small | {"ncols": 2}:
        legend = legend_of(axes, entries, loc="lower left", **look)
        size = legend.get_window_extent().size / axes.bbox.size
        if place := free_place(inks, size, margin, anywhere=bool(look)):
            legend.borderaxespad = _MARGIN * 72 / legend.prop.get_size_in_points()
            legend.set_loc(place)
            legend.set_in_layout(False)
            return True
        legend.remove()
    return False


def place_outside(axes: Any, entries: Entries, wanted: bool | str) -> None:
    """Under the axes, unless it is wanted beside them."""
    box = axes.get_tightbbox()
    dpi = axes.figure.dpi
    if wanted == BESIDE:
        shift = offset_copy(axes.transAxes, axes.figure, x=(box.x1 - axes.bbox.x1) / dpi)
        legend_of(axes, entries, loc="upper left", bbox_to_anchor=(1, 1), bbox_transform=shift, borderaxespad=0.2)
        return
    shift = offset_copy(axes.transAxes, axes.figure, y=(box.y0 - axes.bbox.y0) / dpi)  # which stays as the axes shrink
    look = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": shift, "borderaxespad": 0}
    widest(axes, entries, 1.05 * axes.bbox.width, **look)


def widest(owner: Any, entries: Entries, width: float, **look: Any) -> Any:
    """The legend of the fewest rows that keeps within so many pixels."""
    for columns in sorted({-(-len(entries) // rows) for rows in range(1, len(entries) + 1)}, reverse=True):
        legend = legend_of(owner, entries, ncols=columns, **TIGHT, **look)
        if columns == 1 or legend.get_window_extent().width <= width:
            return legend
        legend.remove()


def _inks(axes: Any) -> Iterator[Ink]:
    """The user's own lines, dots, areas and bars too."""
    shares = axes.transAxes.inverted()
    for line in axes.lines:
        points = (line.get_transform() + shares).transform(line.get_xydata())
        yield Ink(points, "markers" if line.get_linestyle() == "None" else "line")
    for one in axes.collections:
        if isinstance(one, PathCollection):
            yield Ink((one.get_offset_transform() + shares).transform(np.asarray(one.get_offsets())), "markers")
        else:
            yield from (Ink((axes.transData + shares).transform(path.vertices), "area") for path in one.get_paths())
    for bar in (patch for group in axes.containers for patch in getattr(group, "patches", ())):
        yield Ink(shares.transform(bar.get_verts()), "area")
