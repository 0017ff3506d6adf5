"""The explorer's module in the page, and the line along which the two talk."""

import asyncio
import re
import sys
from collections.abc import Callable, Iterator
from functools import cache
from importlib import import_module
from importlib.resources import files
from typing import Any

import anywidget
import ipywidgets as w
import traitlets

from ...views.backends.raster import DATASHADER
from ..engine.error_messages import described
from . import notebook
from .binder import Board
from .plot import Plot

_MODULES = ("connection", "control_events", "canvas", "figure", "user_figures", "gestures", "plot", "snapshot", "main")
# What a figure needs, in steps of under a second, between which the kernel follows the hand.
_IMPORTS = ("pandas", "dask", "bokeh.plotting", "panel", "datashader", "holoviews", "holoviews.plotting.bokeh")


def _text(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _bundle() -> str:
    """anywidget takes one module, so they are joined, and no longer import from each other."""
    joined = "\n".join(_text(f"js/{name}.js") for name in _MODULES)
    return re.sub(r"^import .*\n|^export (?!default)", "", joined, flags=re.MULTILINE)


@cache
def _bokeh() -> str:
    from bokeh.resources import Resources

    return Resources("inline", components=["bokeh"]).js_raw[0]


class Page(anywidget.AnyWidget):
    """It only brings the module and the styles, and names the models that the module talks to."""

    _esm = traitlets.Unicode(_bundle()).tag(sync=True)
    _css = traitlets.Unicode(_text("style.css")).tag(sync=True)
    parts = traitlets.Dict().tag(sync=True)


class Link(w.Widget):
    """Takes what the page sends, and tells it which plots are not of the settings."""

    truth = traitlets.Any({"heard": {}, "behind": [], "wrong": []}).tag(sync=True)
    drawings = traitlets.Any([]).tag(sync=True)  # of a user's function
    bokeh = traitlets.Unicode().tag(sync=True)  # its script, once a drawing needs it

    def __init__(self, board: Board, plots: dict[str, Plot], on_message: Callable[[], None]) -> None:
        super().__init__()
        self._board = board
        self._plots = plots
        self._on_message = on_message
        self._replay: list[asyncio.TimerHandle] = []
        self._end_replay: Callable[[], None] | None = None
        self.heard: dict[str, int] = {}  # by page, the number of its last message that the settings hold
        self.on_msg(self._take)

    def page(self, places: list[tuple[Any, ...]]) -> Page:
        """A place is a share of the width, then the plots that take turns in it."""
        parts: dict[str, Any] = {
            "link": self.model_id,
            "optional": [name for name, plot in self._plots.items() if plot.optional],
            "places": [[share, [[name, self._plots[name].model_id] for name in names]] for share, *names in places],
        }
        return Page(parts=parts).add_class("ulamlab-plots")

    def show(self, drawings: list[dict[str, Any]]) -> None:
        if any("item" in one for one in drawings):
            self.bokeh = _bokeh()
        self.drawings = drawings

    def _take(self, _: Any, message: dict[str, Any], buffers: Any) -> None:
        """A drag's positions come a few at a time, and are taken at the hand's pace until the next message."""
        if "figure" in message:
            return notebook.between_cells(self._send_figure(message))
        if self._end_replay:
            self._end_replay()
        *earlier, last = message.get("trail", [None])
        if not earlier or not (loop := notebook.running_loop()):
            return self._apply(message, last)

        def end() -> None:
            for timer in self._replay:
                timer.cancel()
            self._end_replay = None
            self._apply(message, last)

        def at(step: dict[str, Any]) -> float:
            return (step["at"] - earlier[0]["at"]) / 1000

        self._replay = [loop.call_later(at(one), self._slide, one) for one in earlier]
        self._replay.append(loop.call_later(at(last), end))
        self._end_replay = end

    def _slide(self, step: dict[str, Any]) -> None:
        self._board.take_position(step["slider"], step["position"])

    def _apply(self, message: dict[str, Any], last_step: dict[str, Any] | None) -> None:
        try:
            if last_step:
                self._slide(last_step)
            if message.get("let_go"):
                self._board.let_go()
            if "plot" in message:
                self._plots[message["plot"]].take(message)
        finally:
            self.heard = self.heard | {message["page"]: message["number"]}
            self._on_message()

    def _send_figure(self, asked: dict[str, Any]) -> Iterator[None]:
        """The frame that the page shows at rest, as HoloViews draws it."""
        plot = self._plots[asked["figure"]]
        answer = {"page": asked["page"], "figure": plot.name, "number": asked["number"]}
        for module in _IMPORTS:
            if module not in sys.modules and plot.framed[0] == asked["number"]:
                with DATASHADER:
                    import_module(module)
                yield
        number, view = plot.framed
        if number == asked["number"] and view and self.comm:
            from ...views.backends.holoviews import as_json

            try:
                answer["item"] = as_json(view, plot.pixels)
            except Exception as error:  # the frame stays, and is as true
                answer["problem"] = described(error)
            self.send(answer | ({"bokeh": _bokeh()} if asked["needs_bokeh"] else {}))
