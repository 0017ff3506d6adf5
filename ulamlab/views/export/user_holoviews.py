"""A user's HoloViews object as a matplotlib figure or a Bokeh page. The current backend stays as it is."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import holoviews as hv

from ...checks import Point
from ...errors import BadArgumentError
from ..backends.holoviews import renderer

# Options that mean the same to both backends. Without them a print would lose its log scale or its colour bar.
_COMMON = (
    "title xlabel ylabel clabel xlim ylim clim logx logy logz cnorm symmetric cmap colorbar color alpha "
    "invert_axes invert_xaxis invert_yaxis show_grid show_legend"
)
_RENAMED = {"line_dash": "linestyle", "line_width": "linewidth", "fill_color": "facecolor", "fill_alpha": "alpha"}
# HoloViews' own layout leaves a colour bar no room, and sets each panel's letter where a long title begins.
_ROOMY = {"hspace": 0.9, "vspace": 0.45, "sublabel_position": (-0.35, 1.12), "sublabel_size": 13}


@contextmanager
def _backend(name: str, plot: Any) -> Iterator[Any]:
    """Loading a renderer can make it the current one, so the user's choice is put back."""
    if any(len(frames) > 1 and not isinstance(frames, hv.DynamicMap) for frames in plot.traverse(specs=[hv.HoloMap])):
        raise BadArgumentError("This holds a HoloMap of several frames. Choose one, or give the map to export_movie.")
    renderer()
    chosen = hv.Store.current_backend
    try:
        if name == "matplotlib":
            import holoviews.plotting.mpl  # noqa: F401
        hv.Store.set_current_backend(name)
        yield hv.Store.renderers[name]
    except Exception as error:
        cure = f"Give something that hv.render(..., backend={name!r}) can draw"
        raise BadArgumentError(f"HoloViews cannot draw this {type(plot).__name__} ({error}). {cure}.") from error
    finally:
        hv.Store.set_current_backend(chosen)


def _is_plain(value: Any) -> bool:
    """Whether both backends read it alike. A hollow marker's fill of 0 would hide all of it."""
    if isinstance(value, str):
        return value in ("solid", "dashed", "dotted", "dashdot") or value.startswith("#")
    return isinstance(value, int | float) and value > 0


def _with_bokehs_options(part: Any) -> Any:
    given, own = (part.opts.get(backend=name, defaults=False).kwargs for name in ("bokeh", "matplotlib"))
    groups = hv.Store.options("matplotlib")[type(part).__name__].groups.values()
    allowed = {name for group in groups for name in group.allowed_keywords} & {*_COMMON.split(), *_RENAMED.values()}
    given = given | {_RENAMED[name]: value for name, value in given.items() if name in _RENAMED and _is_plain(value)}
    given |= {"linewidth": 0} if given.get("line_alpha") == 0 else {}
    options = {name: value for name, value in given.items() if name in allowed and name not in own}
    if isinstance(part, hv.Layout):
        options |= {name: value for name, value in _ROOMY.items() if name not in own}
    return part.opts(clone=True, backend="matplotlib", **options) if options else part


def rendered(plot: Any) -> Any:
    from matplotlib import pyplot

    with _backend("matplotlib", plot) as draw, pyplot.ioff():
        before = pyplot.get_fignums()
        current = pyplot.gcf() if before else None
        try:
            parts = [hv.Element, hv.Overlay, hv.NdOverlay, hv.Layout]
            return draw.get_plot(plot.map(_with_bokehs_options, parts)).state
        finally:
            for number in set(pyplot.get_fignums()) - set(before):
                pyplot.close(number)
            if current:
                pyplot.figure(current)


def bokeh_page(plot: Any, size: Point | None) -> str:
    from bokeh.document import Document
    from bokeh.embed import file_html
    from bokeh.models import GridPlot, Plot
    from bokeh.resources import INLINE

    with _backend("bokeh", plot) as draw:
        drawn = draw.get_plot(plot, Document()).state
    if size:
        cells = drawn.children if isinstance(drawn, GridPlot) else [(drawn, 0, 0)]
        rows, columns = (1 + max(cell[n] for cell in cells) for n in (1, 2))
        width = int(96 * size[0] / columns)
        height = int(96 * size[1] / rows)
        for cell in cells:
            if isinstance(cell[0], Plot):
                cell[0].update(width=width, height=height, frame_width=None, frame_height=None)
    text = file_html(drawn, INLINE, plot.label or "ulamlab")
    return re.sub(r"<script[^>]* src=[^>]*></script>", "", text)  # Panel's, which the page does not use
