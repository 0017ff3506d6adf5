"""What the user sees of the runner: the plots, and the status line."""

import re
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import ipywidgets as w

from ..._kernels.internals import compiling
from ...errors import UlamLabError
from ...views import Image, View
from ...views.text import plain
from ..engine.error_messages import described
from ..engine.runner import Mover, Runner
from ..engine.work import Settings, State, Work
from .binder import Board
from .connection import Link
from .plot import Plot
from .widgets import button, line

_GRACE = 0.4  # seconds for which the facts of a picture that lags stay, so that a drag does not flicker


def style_of(view: View, settings: Settings, key: Callable[[str], str] = str) -> dict[str, Any]:
    """The arguments of `View.set` that the export bar's style asks for."""
    colors = {name: settings[key(name)] for name in ("cmap", "clim") if settings[key(name)] and view.of_kind(Image)}
    hidden = {name: False for name in ("guide", "shading") if not settings[key(name)] and not view.is_phase_plane}
    return colors | hidden


class Drawn(NamedTuple):
    """All that a frame was made from."""

    picture: Work
    style: dict[str, Any]
    window: Any
    pixels: tuple[int, int]


class Screen:
    def __init__(self, runner: Runner, board: Board, resume: Callable[[], None]) -> None:
        self.runner = runner
        self._board = board
        self.plots: dict[str, Plot] = {}
        self.zoom_keys: dict[str, str] = {}  # each plot's setting
        self.link = Link(board, self.plots, self._acknowledge)
        self.status = w.HTML().add_class("ulamlab-status")
        self.outputs = w.Output().add_class("ulamlab-outputs")  # what a user's function displays
        self.carry_on = button("Continue", resume, "Start the work that is waiting, or carry on after Stop")
        self.refusal = ""
        self.drawn: dict[str, Drawn] = {}
        self.on_plots: Callable[[], None] = lambda: None  # when a plot has come or gone
        self.on_status: Callable[[], None] = lambda: None
        self._tried: dict[str, Drawn] = {}  # which differs if the last could not be drawn
        self._zoomed_on: dict[str, tuple[Any, ...]] = {}  # each window, and the axes on which it was chosen
        self._true_at: dict[str, float] = {}  # when each was last drawn, or found to be current
        self._misfit = ""
        self._lock = threading.Lock()

    def draw(self) -> None:
        """Send every picture that has changed, or whose style, zoom or size has."""
        for name, panel in self.runner.panels.items():
            plot = self.plots[name]
            picture = panel.picture
            settings = self.runner.settings
            if picture is None:
                continue
            if picture.view and picture.holds_for(settings) and self._drops_zoom(name, picture.view):
                continue
            style = style_of(picture.view, settings, self._board.own) if picture.view else {}
            wanted = Drawn(picture, style, plot.window, plot.pixels)
            if self._tried.get(name) == wanted:
                continue
            self._tried[name] = wanted
            came_or_went = name not in self.drawn or (plot.view is None) != (picture.view is None)
            came_or_went |= bool(picture.drawing or (name in self.drawn and self.drawn[name].picture.drawing))
            try:
                self._send(plot, picture, style)
                picture.problem = ""
            except Exception as error:
                picture.problem = f"The picture cannot be drawn. {described(error).removeprefix('Unexpected ')}"
                continue
            self.drawn[name] = wanted
            self._true_at[name] = time.monotonic()
            if came_or_went:
                self.on_plots()
        pictures = [one.picture for one in self.drawn.values()]
        self.link.show([one.drawing.content for one in pictures if one.drawing])
        self.outputs.outputs = tuple(output for one in pictures for output in one.outputs)

    def _drops_zoom(self, name: str, view: View) -> bool:
        """A window means nothing on other axes, as when a curve has given way to a field."""
        window = self.plots[name].window
        axes = (view.xlabel, view.ylabel, view.log, view.is_phase_plane)
        earlier_window, earlier_axes = self._zoomed_on.get(name, (None, None))
        self._zoomed_on[name] = window, axes
        if drops := bool(window) and window == earlier_window and axes != earlier_axes:
            self._board.change({self.zoom_keys[name]: None}, Mover.PAGE)
        return drops

    def _send(self, plot: Plot, picture: Work, style: dict[str, Any]) -> None:
        view = picture.view
        try:
            view = view and view.set(**style)
            self._misfit = ""
        except UlamLabError as error:
            self._misfit = str(error)
        plot.show(view, *picture.aids, title=picture.label, final=not (picture.rough or picture.unfinished))

    def refuse(self, message: str) -> None:
        """Show why a click or a typed value had no effect, until the next move."""
        self.refusal = message
        self.tell()

    def _acknowledge(self) -> None:
        if not self.runner.busy:  # otherwise it tells four times a second
            self.tell()

    def _printed(self) -> str:
        """By the call that is under way, or else by the one that has failed or made the picture."""
        main = next(iter(self.runner.panels.values()))
        running = [call for call in self.runner.calls(State.RUNNING) if call.delay]
        shown = main.attempt if main.problem(self.runner.settings) else main.picture
        return "".join(call.printed for call in running or (list(shown.wanted.values()) if shown else ())).rstrip()

    def tell(self) -> None:
        """Renew the status line, and what the page knows of which plots are true."""
        with self._lock:
            heard = self.link.heard  # before the settings, so that they hold at least that much
            runner = self.runner
            settings = self.runner.settings
            now = time.monotonic()
            running, stopped, asking = map(runner.calls, (State.RUNNING, State.STOPPED, State.ASKING))
            facts: list[str] = []
            remarks: list[str] = []
            errors = [self.refusal, self._misfit]
            wrong = []  # not only behind, but with no picture on its way
            for name, panel in runner.panels.items():
                plot = self.plots[name]
                errors.append(panel.problem(settings))
                plot.stale = not panel.is_current(settings)
                if not plot.stale:
                    self._true_at[name] = now
                elif errors[-1] or stopped or asking:
                    wrong.append(name)
                if panel.picture and name not in wrong and now < self._true_at.get(name, 0) + _GRACE:
                    facts += panel.picture.facts
                    remarks += panel.picture.remarks
            facts += [call.progress for call in running]
            facts += ["Compiling, which is needed only once"] if compiling() and running else []
            facts += ["Stopped"] if stopped else []
            text = " · ".join(plain(fact) for fact in dict.fromkeys(facts) if fact) or ("Working" if running else "")
            text = re.sub(r"still \w+ing", "unfinished", text) if stopped or asking else text
            for call in asking:
                remarks.append(f"{call.problem}. Press Continue to {'carry on' if call.paused else 'start it'}.")
            remarks += [call.delay for call in running]
            lines = [(self._printed(), "printed"), (text, "line")]
            lines += [*((one, "notice") for one in remarks), *((one, "error") for one in errors)]
            self.status.value = "".join(line(*one) for one in dict.fromkeys(lines))
            self.carry_on.disabled = not (stopped or asking)
            behind = [name for name, plot in self.plots.items() if plot.stale]
            explained = any(call.delay for call in running)
            self.link.truth = {"heard": heard, "behind": behind, "wrong": wrong, "explained": explained}
        self.on_status()
