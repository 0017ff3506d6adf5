"""What a function draws with matplotlib or HoloViews, or displays. All of this runs on the thread of the cells."""

import io
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from IPython import get_ipython

from ...errors import UlamLabError
from ...views.export.user_plots import formats, is_holoviews
from ..engine.work import Drawing

_SHARPER = 1.5  # pixels of the picture for one of the page


def _is(value: Any, module: str, name: str) -> bool:
    """Without importing the library, since then nothing can be of it."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def drawings_in(value: Any) -> list[Any]:
    """The figures and HoloViews objects of a returned value, such as (figure, axes) or the lines of `plot`."""
    if is_holoviews(value) or _is(value, "matplotlib.figure", "Figure"):
        return [value]
    if _is(value, "matplotlib.artist", "Artist") or _is(value, "matplotlib.backend_bases", "FigureCanvasBase"):
        return [value.figure.figure] if value.figure else []  # the first may be a subfigure
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.flat)
    return [one for part in value for one in drawings_in(part)] if isinstance(value, list | tuple) else []


@contextmanager
def _own_pyplot(figures: list[Any]) -> Iterator[None]:
    """The user's open figures are put aside, or `plt.plot` would draw into one and `plt.show` would close them."""
    from matplotlib._pylab_helpers import Gcf

    theirs = Gcf.figs.copy()
    Gcf.figs.clear()
    try:
        yield
    finally:
        figures += [manager.canvas.figure for _, manager in sorted(Gcf.figs.items())]
        Gcf.destroy_all()
        Gcf.figs.update(theirs)


@contextmanager
def _own_display(figures: list[Any], outputs: list[dict[str, Any]]) -> Iterator[None]:
    """`plt.show` displays each figure and closes it, so this is the last chance to get hold of it."""
    from matplotlib.backend_bases import FigureCanvasBase
    from matplotlib.figure import Figure

    def take(message: dict[str, Any]) -> None:
        if message["msg_type"] == "display_data":
            outputs.append({name: message["content"][name] for name in ("data", "metadata")})

    with ExitStack() as undo:
        if shell := get_ipython():
            printers = shell.display_formatter.ipython_display_formatter
            for kind in Figure, FigureCanvasBase:
                earlier = printers.for_type(kind, lambda shown: figures.extend(drawings_in(shown)))
                undo.callback(printers.for_type, kind, earlier) if earlier else undo.callback(printers.pop, kind)
            if hasattr(shell.display_pub, "register_hook"):
                shell.display_pub.register_hook(take)
                undo.callback(shell.display_pub.unregister_hook, take)
        yield


def caught(run: Callable[[], Any]) -> tuple[Any, list[Any], list[dict[str, Any]]]:
    """What it returns, all that it draws, and what else it displays."""
    figures: list[Any] = []
    outputs: list[dict[str, Any]] = []
    with _own_pyplot(figures), _own_display(figures, outputs):
        value = run()
    # An empty figure is what `plt.clf()` leaves before `plt.figure()`.
    drawn = [figure for figure in figures if len(figure.get_children()) > 1] + drawings_in(value)
    return value, list({id(one): one for one in drawn}.values()), outputs


def drawn_by(function: Callable[..., Any], number: int = 0, /, **values: Any) -> Any:
    """The figure of this number among those that the function draws or returns. It is not shown."""
    drawn = caught(lambda: function(**values))[1]
    if number >= len(drawn):
        raise UlamLabError("The function draws no such figure at these values.")
    return drawn[number]


def rendered(thing: Any) -> Drawing:
    figure = thing
    if is_holoviews(thing):
        import holoviews as hv

        if any(one.kdims for one in thing.traverse(specs=[hv.HoloMap])):
            raise UlamLabError("The function returned a map with sliders of its own. Return one of its frames.")
        figure = hv.render(thing, backend="matplotlib" if _prefers_matplotlib(hv) else "bokeh")
    if _is(figure, "matplotlib.figure", "Figure"):
        file = io.BytesIO()
        figure.savefig(file, format="png", dpi=_SHARPER * figure.dpi, bbox_inches="tight")
        return Drawing(thing, formats(thing), {"png": file.getvalue(), "scale": _SHARPER})
    from bokeh.embed import json_item

    return Drawing(thing, formats(thing), {"item": json.dumps(json_item(figure))})


def _prefers_matplotlib(hv: Any) -> bool:
    return hv.Store.current_backend == "matplotlib" and "matplotlib" in hv.Store.renderers


def as_output(value: Any) -> dict[str, Any]:
    """A returned value, as the last line of a cell would show it."""
    shell = get_ipython()
    data, metadata = shell.display_formatter.format(value) if shell else ({"text/plain": repr(value)}, {})
    return {"data": data, "metadata": metadata}
