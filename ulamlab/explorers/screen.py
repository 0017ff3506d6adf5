"""What the user sees of the runner: the plots, greyed if they are stale, and the status line."""

import re
import threading
import time
from collections.abc import Callable
from typing import Any

import ipywidgets as w

from .._kernels.jit import compiling
from ..errors import UlamLabError
from ..views import Image, View
from ..views.live import LivePlot, legend
from ..views.text import plain
from .runner import Runner
from .widgets import button, line, on_change, toggle
from .work import Settings, Work

_GRACE = 0.4  # seconds for which a picture may lag before it is greyed, so that a drag does not flicker
_STYLE = ("cmap", "clim", "guide", "shading")


def style_of(view: View, settings: Settings, key: Callable[[str], str] = str) -> dict[str, Any]:
    """The arguments of `View.set` that the export bar's style asks for."""
    colors = {name: settings[key(name)] for name in _STYLE[:2] if settings[key(name)] and view.of_kind(Image)}
    return colors | {name: False for name in _STYLE[2:] if not settings[key(name)] and not view.is_phase_plane}


class Screen:
    def __init__(self, runner: Runner, key: Callable[[str], str], resume: Callable[[], None]) -> None:
        self.runner, self._key, self.refusal = runner, key, ""
        self.plots: dict[str, LivePlot] = {}
        self.status = w.HTML().add_class("ulamlab-status")
        self.carry_on = button("Continue", resume, "Start the work that is waiting, or carry on after Stop")
        self.drawn: dict[str, tuple[Work, dict[str, Any], Any, Any]] = {}  # each picture, its style, zoom and size
        self.on_plots: Callable[[], None] = lambda: None  # when a plot has come or gone
        self._boxes: dict[str, w.VBox] = {}
        self._true_at: dict[str, float] = {}  # when each was last drawn, or found to be current
        self._misfit, self._lock = "", threading.Lock()

    def add(self, name: str, *, absent: bool) -> LivePlot:
        plot = self.plots[name] = LivePlot(name).add_class("ulamlab-screen")
        self._boxes[name] = w.VBox([plot, w.HTML().add_class("ulamlab-legend")]).add_class("ulamlab-plot")
        self._mark(name, "ulamlab-absent", absent)
        return plot

    def lay_out(self, places: list[tuple[Any, ...]], rows: int) -> w.HBox:
        # What is left of the window after JupyterLab's own bars, the controls, the status line and the export bar.
        height = f"max(260px, min(100vh - {212 + 29 * rows}px, 29vw))"
        boxes = [
            w.VBox(self._taking_turns(names), layout={"flex": f"{share} 1 {7 * share}px", "height": height})
            for share, *names in places
        ]
        return w.HBox([box.add_class("ulamlab-place") for box in boxes]).add_class("ulamlab-plots")

    def _taking_turns(self, names: list[str]) -> list[w.Widget]:
        if len(names) == 1:
            return [self._boxes[names[0]]]
        turn = toggle(dict.fromkeys(names, "Show this plot here"))

        def switch() -> None:
            for name in names:
                self._boxes[name].layout.display = None if name == turn.value else "none"

        on_change(switch, turn)
        switch()
        return [turn, *(self._boxes[name] for name in names)]

    def draw(self, resting: bool) -> None:
        """Send every picture that has changed, or whose style, zoom or size has."""
        for name, panel in self.runner.panels.items():
            plot, picture = self.plots[name], panel.picture
            if picture is None:
                continue
            style = style_of(picture.view, self.runner.settings, self._key) if picture.view else {}
            if self.drawn.get(name) != (wanted := (picture, style, plot.window, plot.pixels)):
                came_or_went = name not in self.drawn or (plot.view is None) != (picture.view is None)
                self.drawn[name], self._true_at[name] = wanted, time.monotonic()
                self._send(name, picture, style)
                if came_or_went:
                    self._mark(name, "ulamlab-absent", picture.view is None)
                    self.on_plots()
                self._mark(name, "ulamlab-stale", bool(panel.problem(self.runner.settings)))
            if resting:
                plot.settle()

    def _send(self, name: str, picture: Work, style: dict[str, Any]) -> None:
        if (view := picture.view) is None:
            self.plots[name].view = None
            return
        try:
            view, self._misfit = view.set(**style), ""
        except UlamLabError as error:
            self._misfit = str(error)
        self.plots[name].show(view, *picture.aids, title=picture.label)
        self._boxes[name].children[1].value = legend(view)

    def _mark(self, name: str, kind: str, marked: bool) -> None:
        (self._boxes[name].add_class if marked else self._boxes[name].remove_class)(kind)

    def refuse(self, message: str) -> None:
        """Show why a click or a typed value had no effect, until the next move."""
        self.refusal = message
        self.tell()

    def tell(self) -> None:
        with self._lock:
            runner, settings, now = self.runner, self.runner.settings, time.monotonic()
            running, stopped, asking = runner.calls("running"), runner.calls("stopped"), runner.calls("asking")
            facts, remarks, errors = list[str](), list[str](), [self.refusal, self._misfit]
            for name, panel in runner.panels.items():
                errors.append(panel.problem(settings))
                self._true_at[name] = now if panel.is_current(settings) else self._true_at.get(name, 0)
                lagging = now < self._true_at[name] + _GRACE and not (errors[-1] or stopped or asking)
                self._mark(name, "ulamlab-stale", not (panel.is_current(settings) or lagging))
                if panel.picture and (panel.is_current(settings) or lagging):
                    facts, remarks = facts + panel.picture.facts, remarks + panel.picture.remarks
            facts += [call.progress for call in running]
            facts += ["Compiling, which is needed only once"] if compiling() and running else []
            facts += ["Stopped"] if stopped else []
            text = " · ".join(plain(fact) for fact in dict.fromkeys(facts) if fact) or ("Working" if running else "")
            text = re.sub(r"still \w+ing", "unfinished", text) if stopped or asking else text
            for call in asking:
                remarks.append(f"{call.problem}. Press Continue to {'carry on' if call.paused else 'start it'}.")
            lines = [(text, "line"), *((one, "notice") for one in remarks), *((one, "error") for one in errors)]
            self.status.value = "".join(line(*one) for one in dict.fromkeys(lines))
            self.carry_on.disabled = not (stopped or asking)
