"""Shows the runner's state to the user: the plots and the status line."""

import html
import re
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import ipywidgets as w

from ..._kernels.numba_internals import compiling
from ...errors import UlamLabError
from ...views import Image, View
from ...views.text import plain
from ..engine.error_messages import describe_error
from ..engine.runner import ChangeSource, Runner
from ..engine.work import Fact, Settings, State, Work
from .binder import SettingsBinder
from .connection import Connection
from .plot import Plot
from .widgets import html_line, markup_line

_GRACE_SECONDS = 0.4  # A stale picture's facts stay this long in the status line, so that a drag does not flicker.


def style_of(view: View, settings: Settings, key: Callable[[str], str] = str) -> dict[str, Any]:
    """The arguments of `View.set` that the Style controls ask for. `key` gives a style's name in the settings."""
    colors = {name: settings[key(name)] for name in ("cmap", "clim") if settings[key(name)] and view.of_kind(Image)}
    hidden = {name: False for name in ("guide", "shading") if not settings[key(name)] and not view.is_phase_plane}
    return colors | hidden


class RenderedPlot(NamedTuple):
    """Everything that a plot's frame was made from."""

    picture: Work
    style: dict[str, Any]
    window: Any
    pixels: tuple[int, int]


class Screen:
    def __init__(self, runner: Runner, binder: SettingsBinder, may_replay: Callable[[], bool]) -> None:
        self._runner = runner
        self._binder = binder
        self.plots: dict[str, Plot] = {}
        self.zoom_keys: dict[str, str] = {}  # The name of each plot's zoom in the settings.
        self.connection = Connection(binder, self.plots, self._acknowledge, may_replay)
        self.status = w.HTML().add_class("ulamlab-status")
        self.output = w.Output().add_class("ulamlab-outputs")  # What a user's function prints and displays.
        self.refusal = ""
        self.rendered: dict[str, RenderedPlot] = {}
        self.on_plots_changed: Callable[[], None] = lambda: None  # Called when a plot appears or goes.
        self.status_callbacks: list[Callable[[], None]] = []
        self._attempted: dict[str, RenderedPlot] = {}  # Differs from `rendered` after a failure to draw.
        self._zoom_axes: dict[str, tuple[Any, ...]] = {}  # Each plot's window, and the axes on which it was chosen.
        self._current_at: dict[str, float] = {}  # When each plot was last drawn, or found to be current.
        self._style_error = ""
        self._lock = threading.Lock()

    def draw(self) -> None:
        """Send every picture that has changed, or whose style, zoom or size has."""
        for name, panel in self._runner.panels.items():
            if panel.picture:
                self._draw_plot(self.plots[name], panel.picture)
        figures = (rendered.picture.user_figure for rendered in self.rendered.values())
        self.connection.show_user_figures([figure.rendered for figure in figures if figure])

    def _draw_plot(self, plot: Plot, picture: Work) -> None:
        settings = self._runner.settings
        view = picture.view
        if view and picture.matches(settings) and self._reset_zoom_on_new_axes(plot, view):
            return
        style = style_of(view, settings, self._binder.setting_key) if view else {}
        rendered = RenderedPlot(picture, style, plot.window, plot.pixels)
        if self._attempted.get(plot.name) == rendered:
            return
        self._attempted[plot.name] = rendered
        earlier = self.rendered.get(plot.name)
        had = earlier and (bool(earlier.picture.view), bool(earlier.picture.user_figure))
        try:
            view = view and view.set(**style)
            self._style_error = ""
        except UlamLabError as error:
            self._style_error = str(error)
        try:
            final = not (picture.rough or picture.unfinished)
            plot.show(view, *picture.screen_layers, title=picture.label, final=final)
            picture.problem = ""
        except Exception as error:
            picture.problem = f"The picture cannot be drawn. {describe_error(error).removeprefix('Unexpected ')}"
            return
        if not earlier or earlier.picture is not picture:
            plot.figure = picture.user_figure and picture.user_figure.figure
        self.rendered[plot.name] = rendered
        self._current_at[plot.name] = time.monotonic()
        if had != (bool(view), bool(picture.user_figure)):
            self.on_plots_changed()

    def _reset_zoom_on_new_axes(self, plot: Plot, view: View) -> bool:
        """A zoom means nothing on other axes, as when a field replaces a curve. Returns whether it was reset."""
        axes = (view.xlabel, view.ylabel, view.log, view.is_phase_plane)
        window = plot.window
        earlier_window, earlier_axes = self._zoom_axes.get(plot.name, (None, None))
        self._zoom_axes[plot.name] = window, axes
        if resets := bool(window) and window == earlier_window and axes != earlier_axes:
            self._binder.change({self.zoom_keys[plot.name]: None}, ChangeSource.LAYOUT)
        return resets

    def advice_if_outdated(self, names: Iterable[str]) -> str:
        """What to do if one of these plots does not show the full picture for the current settings, or else ""."""
        runner = self._runner
        for name in names:
            panel = runner.panels[name]
            shown = self.rendered[name].picture if name in self.rendered else None
            if not (shown and shown is panel.picture and panel.is_current(runner.settings)) or shown.rough:
                if runner.calls(State.STOPPED, State.NEEDS_CONFIRMATION):
                    return "Press Continue, or choose smaller values"
                return "Mend what the status line says" if panel.problem(runner.settings) else "Wait for it"
        return ""

    def refuse(self, message: str) -> None:
        """Show why a click or a typed value had no effect, until the next change."""
        self.refusal = message
        self.update_status()

    def _acknowledge(self) -> None:
        if not self._runner.busy:  # A busy runner updates the status four times a second.
            self.update_status()

    def update_status(self) -> None:
        """Update the status line, and tell the browser which plots are stale."""
        with self._lock:
            acknowledged = self.connection.acknowledged  # Read first, so that the settings include these messages.
            runner = self._runner
            settings = runner.settings
            now = time.monotonic()
            running, stopped, unconfirmed = map(runner.calls, (State.RUNNING, State.STOPPED, State.NEEDS_CONFIRMATION))
            can_continue = bool(stopped or unconfirmed)
            facts: list[str | Fact] = []
            remarks: list[str] = []
            errors = [self.refusal, self._style_error]
            stuck = []  # The plots that are stale, with no new picture on its way.
            for name, panel in runner.panels.items():
                plot = self.plots[name]
                errors.append(panel.problem(settings))
                plot.stale = not panel.is_current(settings)
                if not plot.stale:
                    self._current_at[name] = now
                elif errors[-1] or can_continue:
                    stuck.append(name)
                if panel.picture and name not in stuck and now < self._current_at.get(name, 0) + _GRACE_SECONDS:
                    facts += panel.picture.facts
                    remarks += panel.picture.remarks
            facts += [call.progress for call in running]
            facts += ["Compiling, which is needed only once"] if compiling() and running else []
            facts += ["Stopped"] if stopped else []
            text = _facts_html([fact for fact in facts if not (can_continue and fact == "Finished")])
            text = re.sub(r"still \w+ing", "unfinished", text) if can_continue else text
            for call in unconfirmed:
                remarks.append(f"{call.problem}. Press Continue to {'carry on' if call.paused else 'start it'}.")
            remarks += [call.wait_message for call in running]
            lines = [
                markup_line(text or "Working" * bool(running)),
                *(html_line(remark, "notice") for remark in remarks),
            ]
            lines += [html_line(error, "error") for error in errors]
            self.status.value = "".join(dict.fromkeys(lines))
            self.connection.status = {
                "acknowledged": acknowledged,
                "stale": [name for name, plot in self.plots.items() if plot.stale],
                "stuck": stuck,
                "explained": any(call.wait_message or call.blocks_kernel for call in running),
            }
        for callback in self.status_callbacks:
            callback()


def _facts_html(facts: list[str | Fact]) -> str:
    parts = []
    for text, tooltip in dict.fromkeys(Fact(fact) if isinstance(fact, str) else fact for fact in facts if fact):
        escaped = html.escape(plain(text))
        parts.append(f'<span title="{html.escape(tooltip)}">{escaped}</span>' if tooltip else escaped)
    return " · ".join(parts)
