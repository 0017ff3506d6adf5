"""Captures and renders what a user's function draws with matplotlib or HoloViews. None of this is thread-safe."""

import io
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from IPython import get_ipython
from IPython.display import display

from ...errors import UlamLabError
from ..engine.work import UserFigure

_PIXEL_RATIO = 1.5  # Pixels of the PNG for each pixel of the page.


def _is_holoviews(value: Any) -> bool:
    """This does not import HoloViews, which is slow to load."""
    return isinstance(value, getattr(sys.modules.get("holoviews.core"), "Dimensioned", ()))


def figures_in(value: Any) -> list[Any]:
    """The figures and HoloViews objects in a returned value, such as (figure, axes) or the lines of `plot`."""
    from matplotlib.artist import Artist
    from matplotlib.backend_bases import FigureCanvasBase

    if _is_holoviews(value):
        return [value]
    if isinstance(value, Artist | FigureCanvasBase):
        return [value.figure.figure] if value.figure else []  # The first `figure` may be a subfigure.
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.flat)
    return [figure for part in value for figure in figures_in(part)] if isinstance(value, list | tuple) else []


def capture(function: Callable[[], Any]) -> tuple[Any, list[Any]]:
    """The function's result, and the figures that it opens, displays or returns. Those that it opens are closed."""
    from matplotlib import pyplot as plt

    def open_figures() -> list[Any]:
        return [plt.figure(number) for number in plt.get_fignums()]

    current = plt.gcf() if plt.get_fignums() else None
    earlier = open_figures()
    if earlier:
        plt.figure()  # Otherwise `plt.plot` would draw into one of the user's figures.
    try:
        with _intercept_display() as displayed:
            value = function()
    finally:
        still_open = open_figures()
        opened = [figure for figure in still_open if figure not in earlier]
        for figure in opened:
            plt.close(figure)
        if current in still_open:
            plt.figure(current)
    for figure in earlier:
        if figure in displayed and figure not in still_open:  # `plt.show` has taken it. It belongs to the user's cell.
            displayed.remove(figure)
            display(figure)
    # A figure with one child is blank, as `plt.clf()` leaves it.
    figures = [figure for figure in displayed + opened if len(figure.get_children()) > 1] + figures_in(value)
    return value, list({id(figure): figure for figure in figures}.values())


@contextmanager
def _intercept_display() -> Iterator[list[Any]]:
    """Collect the figures that are displayed, since in a notebook `plt.show` displays and then closes them."""
    from matplotlib.backend_bases import FigureCanvasBase
    from matplotlib.figure import Figure

    figures: list[Any] = []
    with ExitStack() as undo:
        if shell := get_ipython():
            formatter = shell.display_formatter.ipython_display_formatter
            for kind in Figure, FigureCanvasBase:
                earlier = formatter.for_type(kind, lambda shown: figures.extend(figures_in(shown)))
                undo.callback(formatter.for_type, kind, earlier) if earlier else undo.callback(formatter.pop, kind)
        yield figures


def render(figure: Any) -> UserFigure:
    """The figure as a PNG or as Bokeh's JSON, for js/user_figures.js."""
    drawn = figure
    if _is_holoviews(figure):
        import holoviews as hv
        from bokeh.embed import json_item

        if any(holomap.kdims for holomap in figure.traverse(specs=[hv.HoloMap])):
            raise UlamLabError("The function returned a map with sliders of its own. Return one of its frames.")
        if hv.Store.current_backend != "matplotlib" or "matplotlib" not in hv.Store.renderers:
            return UserFigure(figure, {"item": json.dumps(json_item(hv.render(figure, backend="bokeh")))})
        drawn = hv.render(figure, backend="matplotlib")
    file = io.BytesIO()
    try:
        drawn.savefig(file, format="png", dpi=_PIXEL_RATIO * drawn.dpi, bbox_inches="tight")
    except Exception as error:
        raise UlamLabError(f"The function's figure cannot be drawn. {type(error).__name__}: {error}") from None
    return UserFigure(figure, {"png": file.getvalue(), "scale": _PIXEL_RATIO})
