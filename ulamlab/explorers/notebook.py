"""An explorer's life in a notebook cell."""

import json
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import ipywidgets as w
from bokeh.resources import Resources
from IPython import get_ipython
from IPython.display import Javascript, display

from ..views import View
from ..views.static import thumbnail

_CLOSERS: dict[str, list[Callable[[], None]]] = {}  # by cell

# Bokeh goes into the page itself, so that nothing is fetched. Its own loader would ask for Panel's scripts too.
# When HoloViews loads it a second time, Panel would go into that copy and be looked for in ours. So ours is kept.
_LOAD = """
if (!window.Bokeh) {
    document.head.append(Object.assign(document.createElement("script"), {textContent: SCRIPTS}))
    const own = window.Bokeh
    let current = own
    const keep = other => { current = other?.version == own.version ? own : other }
    Object.defineProperty(window, "Bokeh", {get: () => current, set: keep})
    Object.defineProperty(own, own.version, {get: () => own, set: () => {}})
}
"""
# Run All leaves the notebook at its last cell. This goes back to the first explorer, once it is there.
_INTO_VIEW = """
const cell = typeof element == "undefined" ? null : element
let tries = 100
const timer = setInterval(() => {
    const own = cell?.closest(".jp-OutputArea")?.querySelector(".ulamlab")
    if (own?.querySelector(".ulamlab-status") || !tries--) clearInterval(timer)
    else return
    if (own && own == own.closest(".jp-Notebook")?.querySelector(".ulamlab")) own.scrollIntoView({block: "nearest"})
}, 200)
"""


def _request() -> dict[str, Any]:
    """The message that asked for the running cell. It is empty outside a kernel."""
    kernel = getattr(get_ipython(), "kernel", None)
    return kernel.get_parent() if kernel else {}


@cache
def _watch_cells() -> None:
    def close_earlier(cell: Any) -> None:
        for close in _CLOSERS.pop(cell.cell_id or cell.raw_cell, []):
            close()

    get_ipython().events.register("pre_run_cell", close_earlier)


def when_the_cell_runs_again(close: Callable[[], None]) -> None:
    if request := _request():
        _watch_cells()
        cell = request.get("metadata", {}).get("cellId") or request["content"].get("code")
        _CLOSERS.setdefault(cell, []).append(close)


def is_unattended() -> bool:
    """Whether a program runs the notebook, such as nbconvert. It takes no output once the cell has ended."""
    return _request().get("content", {}).get("allow_stdin") is False


class Still:
    """A plain picture beside the widget. It is what a saved notebook shows without a kernel."""

    def __init__(self, views: Callable[[], list[View]], busy: Callable[[], bool]) -> None:
        self._views, self._busy = views, busy
        self._places: list[Any] = []
        self._timer: threading.Timer | None = None

    def display_with(self, widget: w.Widget) -> None:
        scripts = json.dumps("\n".join(Resources("inline", components=["bokeh"]).js_raw))
        display(Javascript(_LOAD.replace("SCRIPTS", scripts) + _INTO_VIEW), widget)
        self._places.append(display({"text/plain": "An explorer, with no picture yet"}, raw=True, display_id=True))
        self.update_soon()

    def update_soon(self) -> None:
        """Once the explorer has come to rest, since drawing it takes a moment."""
        if self._timer:
            self._timer.cancel()
        if self._places:
            self._timer = threading.Timer(1, lambda: self.update_soon() if self._busy() else self.update())
            self._timer.daemon = True
            self._timer.start()

    def update(self) -> None:
        if views := self._views():
            picture, size = thumbnail(views, dpi=130)
            for place in filter(None, self._places):
                place.update({"image/png": picture}, metadata={"image/png": size}, raw=True)
