"""Plots that are not views: matplotlib's figures and axes, and HoloViews' objects. They are left as they were."""

import base64
import html
import io
import sys
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import xarray as xr

from ...checks import Point
from ...errors import BadArgumentError
from ..text import plain
from ..view import View
from .sizes import checked_size
from .user_plot_tables import holoviews_numbers, matplotlib_numbers

PICTURES = ("png", "pdf", "svg", "eps", "html")
NUMBERS = ("nc", "csv")
_MARGIN = 0.08  # inches


def _is(thing: Any, module: str, name: str) -> bool:
    """Without importing the library: nothing is of its kinds unless it has been imported."""
    return isinstance(thing, getattr(sys.modules.get(module), name, ()))


def is_holoviews(thing: Any) -> bool:
    return _is(thing, "holoviews.core.dimension", "Dimensioned")


def is_holomap(thing: Any) -> bool:
    return _is(thing, "holoviews", "HoloMap") and not _is(thing, "holoviews", "DynamicMap")


def is_foreign(thing: Any) -> bool:
    return is_holoviews(thing) or _is(thing, "matplotlib.figure", "Figure") or _is(thing, "matplotlib.axes", "Axes")


def formats(what: Any) -> tuple[str, ...]:
    """The endings that `export` can write for it."""
    if is_foreign(what):
        try:
            numbers(what)
        except BadArgumentError:
            return PICTURES
        return PICTURES + NUMBERS
    panels = what if isinstance(what, list | tuple) else [what]
    if panels and all(isinstance(panel, View) for panel in panels):
        return PICTURES + NUMBERS * (len(panels) == 1)
    return NUMBERS


def numbers(plot: Any) -> xr.Dataset:
    if is_holoviews(plot):
        return holoviews_numbers(plot)
    return matplotlib_numbers(plot.axes if isinstance(plot.axes, list) else [plot])


def title(drawn: Any) -> str:
    return plain(drawn.get_suptitle() or next((axes.get_title() for axes in drawn.axes if axes.get_title()), ""))


@contextmanager
def figure(plot: Any, size: Point | None, dpi: float, caption: str = "") -> Iterator[Any]:
    """A matplotlib figure of this size, which for axes is the figure that they are in. Save it inside the block."""
    import matplotlib

    # Journals refuse Type 3 fonts, and a tight box would be of another size.
    settings: Any = {"pdf.fonttype": 42, "ps.fonttype": 42, "savefig.bbox": "standard"}
    with matplotlib.rc_context(settings), ExitStack() as undo:
        if is_holoviews(plot):
            from .user_holoviews import rendered

            drawn = rendered(plot)
            size = size or tuple(drawn.get_tightbbox().padded(_MARGIN).size.round(1))
            _resize(drawn, size)
        else:
            drawn = plot.get_figure(root=True)
        undo.enter_context(_restored(drawn))
        size = size or tuple(drawn.get_size_inches())
        checked_size(np.clip(size, 1.5, 100).tolist(), dpi, 1)
        drawn.set_size_inches(size, forward=False)
        foot = 0.0
        if caption:
            lines = textwrap.wrap(plain(caption), int(17 * drawn.get_figwidth()))
            foot = min(0.14 * len(lines) + _MARGIN, drawn.get_figheight() / 2)
            drawn.draw_without_rendering()
            undo.enter_context(placed(drawn, [axes.get_position(original=True) for axes in drawn.axes]))
        if is_holoviews(plot) or not drawn.get_layout_engine():
            fit(drawn, foot, fill=is_holoviews(plot))
        if caption:
            place = 0.015, (foot - _MARGIN / 2) / drawn.get_figheight()
            undo.callback(drawn.text(*place, "\n".join(lines), size=7.5, va="top", parse_math=False).remove)
        yield drawn


def _resize(drawn: Any, size: Point) -> None:
    """HoloViews' figure. Its axes keep their inches, and are free to stretch unless their shape means something."""
    from matplotlib.transforms import Affine2D

    change = Affine2D().scale(*np.divide(drawn.get_size_inches(), size))
    for axes in drawn.axes:
        place = axes.get_position().transformed(change).frozen()
        if not axes.images and axes.get_aspect() != 1:
            axes.set_aspect("auto")
        axes.set_position(place)
    drawn.set_size_inches(size, forward=False)
    if drawn.get_suptitle():  # which may be above the figure's edge
        drawn.suptitle(drawn.get_suptitle(), y=0.99, va="top")


@contextmanager
def _restored(drawn: Any) -> Iterator[None]:
    size = drawn.get_size_inches()
    margins = dict(vars(drawn.subplotpars))  # which a tight layout changes
    before = [(axes, axes.get_position(True), axes.get_position(), axes.get_in_layout()) for axes in drawn.axes]
    try:
        yield
    finally:
        drawn.set_size_inches(size, forward=False)
        vars(drawn.subplotpars).update(margins)
        for axes, original, active, in_layout in before:
            axes.set_position(original, "original")
            axes.set_position(active, "active")
            axes.set_in_layout(in_layout)


@contextmanager
def placed(drawn: Any, places: Sequence[Any]) -> Iterator[None]:
    """With the axes held in these places, whatever the figure's layout would choose."""
    import matplotlib

    engine = drawn.get_layout_engine()
    with matplotlib.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        drawn.set_layout_engine(None)
        try:
            for axes, place in zip(drawn.axes, places, strict=True):
                _move(axes, place)
            yield
        finally:
            drawn.set_layout_engine(engine)


def _move(axes: Any, place: Any) -> None:
    in_layout = axes.get_in_layout()
    axes.set_position(place)
    axes.set_in_layout(in_layout)


def fit(drawn: Any, foot: float = 0, fill: bool = False) -> None:
    """Move the axes so that no label is cut off, and if asked so that they fill the figure."""
    from matplotlib.transforms import Bbox, BboxTransform

    width, height = drawn.get_size_inches()
    head = 0.25 if fill and drawn.get_suptitle() else 0
    room = Bbox([[_MARGIN, _MARGIN + foot], [width - _MARGIN, height - _MARGIN - head]])
    for _ in range(3):  # text does not shrink with the axes
        boxes = [box for axes in drawn.axes if (box := axes.get_tightbbox())]
        if not boxes or drawn.subfigs:
            return
        taken = Bbox.union(boxes).transformed(drawn.dpi_scale_trans.inverted())
        if not fill and all(room.padded(_MARGIN + 0.01).contains(*corner) for corner in taken.corners()):
            return
        goal = room if fill else Bbox.intersection(room, taken) or room
        if fill and any(axes.get_aspect() != "auto" for axes in drawn.axes):
            goal = taken.expanded(*[min(np.divide(room.size, taken.size))] * 2).anchored("C", room)
        shares = (Bbox(box.get_points() / (width, height)) for box in (taken, goal))
        change = BboxTransform(*shares)
        for axes in drawn.axes:
            _move(axes, axes.get_position(original=not fill).transformed(change).frozen())


def page(plot: Any, size: Point | None, dpi: float, caption: str) -> str:
    """A whole HTML page, which needs no network."""
    foot = f"<p>{html.escape(plain(caption))}</p>"
    if is_holoviews(plot):
        from .user_holoviews import bokeh_page

        head, _, end = bokeh_page(plot, size).rpartition("</body>")
        return f"{head}{foot}</body>{end}"
    stream = io.BytesIO()
    with figure(plot, size, dpi) as drawn:
        drawn.savefig(stream, format="png", dpi=dpi)
        name = html.escape(title(drawn) or "ulamlab")
        width = round(144 * drawn.get_figwidth())
    source = f"data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}"
    return (
        f'<!doctype html><meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{name}</title>'
        f'<img alt="{name}" width="{width}" style="max-width: 100%" src="{source}">{foot}'
    )
