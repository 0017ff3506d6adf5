"""The kernel's end of the connection to the explorer's JavaScript. The other end is js/connection.js."""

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

from ...views.backends.raster import DATASHADER_LOCK
from ..engine.error_messages import describe_error
from . import notebook
from .binder import SettingsBinder
from .plot import Plot

_SCRIPTS = ("connection", "control_events", "canvas", "figure", "user_figures", "gestures", "plot", "snapshot", "main")
# HoloViews is imported in these steps of under a second each, so that the kernel can follow a drag between them.
_IMPORTS = ("pandas", "dask", "bokeh.plotting", "panel", "datashader", "holoviews", "holoviews.plotting.bokeh")


def _read_resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _bundle() -> str:
    """The scripts as the single module that anywidget takes, without their imports from each other."""
    joined = "\n".join(_read_resource(f"js/{name}.js") for name in _SCRIPTS)
    return re.sub(r"^import .*\n|^export (?!default)", "", joined, flags=re.MULTILINE)


@cache
def _bokeh_script() -> str:
    from bokeh.resources import Resources

    return Resources("inline", components=["bokeh"]).js_raw[0]


class Page(anywidget.AnyWidget):
    """Brings the scripts and the styles to the browser, and names the widget models that the scripts talk to."""

    _esm = traitlets.Unicode(_bundle()).tag(sync=True)
    _css = traitlets.Unicode(_read_resource("style.css")).tag(sync=True)
    parts = traitlets.Dict().tag(sync=True)


class Connection(w.Widget):
    """Receives the browser's messages, and tells the browser which plots are stale."""

    status = traitlets.Any({"acknowledged": {}, "stale": [], "stuck": []}).tag(sync=True)
    user_figures = traitlets.Any([]).tag(sync=True)
    bokeh = traitlets.Unicode().tag(sync=True)  # Bokeh's script, once a user's figure needs it.
    playing = traitlets.Bool(False).tag(sync=True)  # While it is set, the browser keeps raising `frame_limit`.

    def __init__(
        self,
        binder: SettingsBinder,
        plots: dict[str, Plot],
        on_message: Callable[[], None],
        may_replay: Callable[[], bool],
    ) -> None:
        super().__init__()
        self._binder = binder
        self._plots = plots
        self._on_message = on_message
        self._may_replay = may_replay
        self._timers: list[asyncio.TimerHandle] = []
        self._replayed: dict[str, Any] | None = None  # The message whose positions the timers are replaying.
        self.acknowledged: dict[str, int] = {}  # For each browser page, the number of its last handled message.
        self.frame_limit = 0  # The number of the main plot's last frame that Play may send.
        self.on_msg(self._receive)

    def make_page(self, places: list[tuple[Any, ...]]) -> Page:
        """Each place is a share of the width, then the names of the plots that are its tabs."""
        parts: dict[str, Any] = {
            "connection": self.model_id,
            "optional": [name for name, plot in self._plots.items() if plot.optional],
            "places": [[share, [[name, self._plots[name].model_id] for name in names]] for share, *names in places],
        }
        return Page(parts=parts)

    def show_user_figures(self, figures: list[dict[str, Any]]) -> None:
        if any("item" in figure for figure in figures):
            self.bokeh = _bokeh_script()
        self.user_figures = figures

    def _receive(self, _: Any, message: dict[str, Any], buffers: Any) -> None:
        """A drag's positions come in batches. They are replayed with their original timing, until the next message."""
        if "figure" in message:
            return notebook.run_on_main_thread(self._send_figure(message))
        if "frame_limit" in message:
            self.frame_limit = message["frame_limit"]
            return
        self._finish_replay()
        positions = message.get("positions", [])
        loop = notebook.running_loop()
        # A user's function in the foreground must be called while the message is handled, or its Output gets nothing.
        if len(positions) < 2 or not loop or not self._may_replay():
            return self._handle(message)
        delays = [(position["at"] - positions[0]["at"]) / 1000 for position in positions]
        self._timers = [loop.call_later(delays[n], self._drag, position) for n, position in enumerate(positions[:-1])]
        self._timers.append(loop.call_later(delays[-1], self._finish_replay))
        self._replayed = message

    def _finish_replay(self) -> None:
        if message := self._replayed:
            self._replayed = None
            for timer in self._timers:
                timer.cancel()
            self._handle(message)

    def _drag(self, position: dict[str, Any]) -> None:
        self._binder.on_slider_drag(position["slider"], position["position"])

    def _handle(self, message: dict[str, Any]) -> None:
        try:
            if "positions" in message:
                self._drag(message["positions"][-1])
            if message.get("released"):
                self._binder.on_release()
            if "plot" in message:
                self._plots[message["plot"]].on_event(message)
        finally:
            self.acknowledged = self.acknowledged | {message["page"]: message["number"]}
            self._on_message()

    def _send_figure(self, request: dict[str, Any]) -> Iterator[None]:
        """Send the HoloViews figure of a plot's frame, unless a newer frame has replaced that."""
        plot = self._plots[request["figure"]]
        answer = {"page": request["page"], "figure": plot.name, "number": request["number"]}
        for module in _IMPORTS:
            if module not in sys.modules and plot.last_frame[0] == request["number"]:
                with DATASHADER_LOCK:
                    import_module(module)
                yield
        number, view = plot.last_frame
        if number == request["number"] and view and self.comm:
            from ...views.backends.holoviews import as_json

            try:
                answer["item"] = as_json(view, plot.pixels)
            except Exception as error:  # The canvas stays, and shows the same picture.
                answer["problem"] = describe_error(error)
            self.send(answer | ({"bokeh": _bokeh_script()} if request["needs_bokeh"] else {}))
