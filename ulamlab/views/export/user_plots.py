"""The user's own plots: matplotlib figures and axes, and HoloViews objects. An export leaves them as they were."""

import sys
import textwrap
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import xarray as xr

from ...checks import Point
from ...errors import BadArgumentError
from ..text import plain
from ..view import View
from .sizes import checked_size
from .user_plot_tables import holoviews_table, matplotlib_table

PICTURES = ("png", "pdf", "svg", "eps", "html")
NUMBERS = ("nc", "csv")
_MARGIN = 0.08  # inches


def _is(thing: Any, module: str, name: str) -> bool:
    """Like isinstance, but it imports nothing: a library that has not been imported has no instances."""
    return isinstance(thing, getattr(sys.modules.get(module), name, ()))


def is_holoviews(thing: Any) -> bool:
    return _is(thing, "holoviews.core.dimension", "Dimensioned")


def is_holomap(thing: Any) -> bool:
    return _is(thing, "holoviews", "HoloMap") and not _is(thing, "holoviews", "DynamicMap")


def is_user_plot(thing: Any) -> bool:
    return is_holoviews(thing) or _is(thing, "matplotlib.figure", "Figure") or _is(thing, "matplotlib.axes", "Axes")


def formats(what: Any) -> tuple[str, ...]:
    """The endings that `export` can write for it."""
    if is_user_plot(what):
        try:
            table(what)
        except BadArgumentError:
            return PICTURES
        return PICTURES + NUMBERS
    panels = what if isinstance(what, list | tuple) else [what]
    if panels and all(isinstance(panel, View) for panel in panels):
        return PICTURES + NUMBERS * (len(panels) == 1)
    return NUMBERS


def table(plot: Any) -> xr.Dataset:
    if is_holoviews(plot):
        return holoviews_table(plot)
    return matplotlib_table(plot.axes if isinstance(plot.axes, list) else [plot])


def title(fig: Any) -> str:
    return plain(fig.get_suptitle() or next((axes.get_title() for axes in fig.axes if axes.get_title()), ""))


@contextmanager
def figure(plot: Any, size: Point | None, dpi: float, caption: str = "") -> Iterator[Any]:
    """The plot's matplotlib figure at this size, with its layout frozen. Save it inside the block."""
    import matplotlib

    from ..backends.matplotlib_figure import EXPORT_SETTINGS

    with matplotlib.rc_context(EXPORT_SETTINGS), ExitStack() as undo:
        if is_holoviews(plot):
            from .user_holoviews import matplotlib_figure

            fig = matplotlib_figure(plot)
            size = size or tuple(fig.get_tightbbox().padded(_MARGIN).size.round(1))
        else:
            fig = plot.get_figure(root=True)
        _restore_on_exit(fig, undo)
        fig.set_size_inches(size or fig.get_size_inches(), forward=False)
        checked_size(np.clip(fig.get_size_inches(), 1.5, 100).tolist(), dpi, 1)
        if fig.get_layout_engine():
            fig.draw_without_rendering()
        fig.set_layout_engine(None)
        lines = textwrap.wrap(plain(caption), int(17 * fig.get_figwidth()) + 1)
        caption_height = min(0.14 * len(lines) + _MARGIN, fig.get_figheight() / 2) if lines else 0
        fit_axes(fig, caption_height, fill=is_holoviews(plot))
        top = (caption_height - _MARGIN / 2) / fig.get_figheight()
        undo.callback(fig.text(0.015, top, "\n".join(lines), size=7.5, va="top", parse_math=False).remove)
        yield fig


def _restore_on_exit(fig: Any, undo: ExitStack) -> None:
    undo.callback(fig.set_layout_engine, fig.get_layout_engine())
    undo.callback(fig.set_size_inches, fig.get_size_inches(), forward=False)
    undo.callback(fig.subplotpars.update, **vars(fig.subplotpars))  # which a tight layout changes
    for axes in fig.axes:
        undo.callback(axes.set_in_layout, axes.get_in_layout())
        undo.callback(axes.set_position, axes.get_position(), "active")
        undo.callback(axes.set_position, axes.get_position(original=True), "original")


def fit_axes(fig: Any, bottom: float = 0, fill: bool = False) -> None:
    """Scale all axes together so that no label is cut off and `bottom` inches stay free. `fill` also enlarges them."""
    from matplotlib.transforms import Bbox, BboxTransform

    size = fig.get_size_inches()
    top = 0.25 if fill and fig.get_suptitle() else 0
    available = Bbox([[0, bottom], size - (0, top)]).padded(-_MARGIN)
    for _ in range(3):  # Text does not scale with the axes, so one pass is not exact.
        boxes = [box for axes in fig.axes if (box := axes.get_tightbbox())]
        if not boxes or fig.subfigs:
            return
        used = Bbox.union(boxes).transformed(fig.dpi_scale_trans.inverted())
        if not fill and available.padded(_MARGIN + 0.01).count_contains(used.corners()) == 4:
            return
        goal = available if fill else Bbox.intersection(available, used) or available
        if fill and any(axes.get_aspect() != "auto" for axes in fig.axes):
            goal = used.expanded(*[min(np.divide(available.size, used.size))] * 2).anchored("C", available)
        change = BboxTransform(Bbox(used.get_points() / size), Bbox(goal.get_points() / size))
        for axes in fig.axes:
            axes.set_position(axes.get_position(original=not fill).transformed(change).frozen())
