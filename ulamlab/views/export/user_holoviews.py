"""A user's HoloViews object as a matplotlib figure or a Bokeh model. The current backend stays as it is."""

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
_SPACING = {"hspace": 0.9, "vspace": 0.45, "sublabel_position": (-0.35, 1.12), "sublabel_size": 13}


def _render(plot: Any, backend: str) -> Any:
    if any(len(frames) > 1 and not isinstance(frames, hv.DynamicMap) for frames in plot.traverse(specs=[hv.HoloMap])):
        raise BadArgumentError("This holds a HoloMap of several frames. Choose one, or give the map to export_movie.")
    try:
        return hv.render(plot, backend=backend)
    except Exception as error:
        cure = f"Give something that hv.render(..., backend={backend!r}) can draw"
        raise BadArgumentError(f"HoloViews cannot draw this {type(plot).__name__} ({error}). {cure}.") from error


def _is_portable(value: Any) -> bool:
    """Whether both backends read the value alike. A hollow marker's fill_alpha of 0 would hide all of it."""
    if isinstance(value, str):
        return value in ("solid", "dashed", "dotted", "dashdot") or value.startswith("#")
    return isinstance(value, int | float) and value > 0


def _with_bokeh_options(part: Any) -> Any:
    """A copy of an element or a container whose options for Bokeh also apply to matplotlib, unless it has its own."""
    given, own = (part.opts.get(backend=name, defaults=False).kwargs for name in ("bokeh", "matplotlib"))
    groups = hv.Store.options("matplotlib")[type(part).__name__].groups.values()
    allowed = {name for group in groups for name in group.allowed_keywords}
    options = {name: value for name, value in given.items() if name in _COMMON.split()}
    options |= {_RENAMED[name]: value for name, value in given.items() if name in _RENAMED and _is_portable(value)}
    options |= _SPACING if isinstance(part, hv.Layout) else {}
    options = {name: value for name, value in options.items() if name in allowed and name not in own}
    return part.opts(clone=True, backend="matplotlib", **options) if options else part


def matplotlib_figure(plot: Any) -> Any:
    from matplotlib import pyplot

    renderer()
    renderer("matplotlib")
    with pyplot.ioff():
        fig = _render(plot.map(_with_bokeh_options, [hv.Element, hv.Overlay, hv.NdOverlay, hv.Layout]), "matplotlib")
    pyplot.close(fig)
    for axes in fig.axes:  # HoloViews makes all axes square. Only where that has a meaning must they stay so.
        if not axes.images and axes.get_aspect() != 1:
            axes.set_position(axes.get_position())
            axes.set_aspect("auto")
    if fig.get_suptitle():  # It may lie above the figure's edge.
        fig.suptitle(fig.get_suptitle(), y=0.99, va="top")
    return fig


def bokeh_model(plot: Any, size: Point | None) -> Any:
    from bokeh.models import GridPlot, Plot

    renderer()
    model = _render(plot, "bokeh")
    if size:
        cells = model.children if isinstance(model, GridPlot) else [(model, 0, 0)]
        rows, columns = (1 + max(cell[n] for cell in cells) for n in (1, 2))
        pixels = {"width": int(96 * size[0] / columns), "height": int(96 * size[1] / rows)}
        for panel in model.select({"type": Plot}):
            panel.update(**pixels, frame_width=None, frame_height=None)
    return model
