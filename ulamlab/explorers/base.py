"""What every explorer is: settings, panels, a status line, Stop, and a bar that exports."""

import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import MappingProxyType
from typing import Any

import ipywidgets as w
from IPython.display import display

from .. import checks
from ..checks import Point
from ..errors import BadArgumentError
from ..views import View
from ..views.backends.raster import DATASHADER
from .engine.runner import Mover, Panel, Runner
from .engine.script import Script, slug
from .engine.unscheduled import finished
from .engine.work import Settings, Work
from .page import notebook
from .page.binder import Board
from .page.export_bar import ExportBar
from .page.movies import Film, filmable, stops
from .page.plot import Plot
from .page.screen import Screen
from .page.widgets import aside, button, close_all, fold, row

_FIRST_PICTURE = 1.5  # seconds for which the cell waits for it, so that later cells do not hold it up


class Explorer:
    """Controls, and the pictures that follow them. Make one with `explore`, or as one of the subclasses.

    It shows itself as the last line of a notebook cell.

    Attributes
    ----------
    widget : ipywidgets.VBox
        All of it, to go into a layout of your own.
    status : ipywidgets.HTML
        The status line.
    plots : dict
        Each plot by its name. Its ``view`` is the picture without the zoom, and ``as_seen()`` with it.

    Examples
    --------
    >>> explorer = explorers.EvolutionExplorer(M=35)
    >>> explorer.set(K=1.5, t=20)
    >>> explorer.wait()
    >>> explorer.shown[0].attrs["K"], explorer.settings["t"]
    (1.5, 20)
    >>> explorer.close()
    """

    name = "figure"

    def __init__(self, *, taken: Collection[str] = ()) -> None:
        self._board = Board(self, taken)
        self._bind = self._board.bind
        self._hold = self._board.hold
        self._panels: dict[str, Panel] = {}
        self._runner = Runner(self._panels, lambda: self._screen.draw(), lambda: self._screen.tell())
        self._screen: Screen = Screen(self._runner, self._board, self.resume)
        self._closed = False
        self.plots = self._screen.plots
        self.status = self._screen.status
        self.bar = bar = ExportBar(self.name, self._board, self._screen, self)
        self.what = bar.what
        self.format = bar.format
        self.file = bar.file
        self.overwrite = bar.overwrite
        self.exported = bar.exported

    @property
    def settings(self) -> Mapping[str, Any]:
        """The controls' values by name, read-only. Give them to another explorer's `set` for the same pictures."""
        return MappingProxyType(dict(self._board.settings))

    @property
    def shown(self) -> list[View]:
        """The views on the screen as they are zoomed, the main picture first."""
        return [view for plot in self.plots.values() if (view := plot.as_seen())]

    def set(self, **values: Any) -> None:
        """Change several controls at once, as if by hand. `wait` for the pictures.

        Parameters
        ----------
        **values
            New values, by the names in `settings`. ``map`` is a map or a name from the menu. A new map comes
            with its own parameters and hole, unless they are given too.
        """
        with self._board.lock:
            self._change(self._checked(values))

    def wait(self, timeout: float = 600) -> None:
        """Block until all background work is done.

        Parameters
        ----------
        timeout : float, default 600
            Seconds, after which it raises TimeoutError.
        """
        deadline = time.monotonic() + timeout
        while self._runner.busy or self.bar.busy:
            if time.monotonic() > deadline:
                raise TimeoutError(f"The explorer is still busy after {timeout} s: {self.status.value}")
            notebook.step_if_between_cells()
            time.sleep(0.005)

    def stop(self) -> None:
        """End all background work. A long run keeps its checkpoint, and `resume` carries on from it."""
        self._runner.stop()
        self.bar.stop()

    def resume(self) -> None:
        """Carry on with work that was stopped, or start work that is waiting because it is long."""
        self._runner.resume()

    def close(self) -> None:
        """Stop all background work and take the widgets off the page. The results stay at hand."""
        self.stop()
        self._closed = True
        with suppress(TimeoutError):  # a thread that is compiling ends later
            self.wait(0.5)
        close_all(self._screen.link, *self.plots.values(), *vars(self).values())

    def code(self) -> str:
        """The plain Python that makes the pictures now shown.

        Returns
        -------
        str
            A program. It names each view after its plot, writes the file that the bar is set to, and shows the
            picture. If another file has that name, it takes the next free one.
        """
        return self.bar.program()

    def export(self) -> None:
        """Write the file that the export bar is set to. The bar says what became of it.

        It waits up to half a minute for the picture. One that is still a draft then is refused.
        """
        with suppress(TimeoutError):
            self.wait(30)
        self.bar.export()
        while self.bar.busy and threading.current_thread() is threading.main_thread():
            notebook.step_if_between_cells()

    def frames(self, over: str, values: Iterable[Any] | None = None) -> Iterator[tuple[Any, Any]]:
        """The main picture at each value of a slider, for `views.export_movie`. The other controls stay as they are.

        Parameters
        ----------
        over : str
            The slider's name in `settings`.
        values : iterable, optional
            By default up to 30, evenly along the slider. One that has no picture is left out, with a warning.

        Returns
        -------
        iterator of (value, picture)
            Each is computed when it is asked for.
        """
        sliders = filmable(self._sliders())
        if over not in sliders:
            raise BadArgumentError(f"over={over!r:.60} is no slider of this explorer. Choose from {list(sliders)}.")
        values = stops(sliders[over]) if values is None else [self._board.checked(over, one) for one in values]
        film = self.bar.film(over, values)
        return film.pairs(self._framer(film))

    def _sliders(self) -> dict[str, Any]:
        return self._board.widgets

    def _moved(self, settings: Settings, name: str, value: Any) -> Settings:
        return {**settings, name: value}

    def _filmed(self, film: Film) -> list[tuple[int, Any]]:
        """The panels that may make this film, by their numbers."""
        return list(enumerate(self._panels.values()))

    def _framer(self, film: Film) -> Callable[[Any], Any]:
        """What gives the frame at a value. It is of the first plot that this slider changes."""
        last: Work | None = None
        panels = self._filmed(film)

        def frame(value: Any) -> View:
            nonlocal last
            while True:
                n, panel = panels[0]
                last = finished(panel, self._moved(film.settings, film.over, value), last)
                if film.over in last.reads and last.view:
                    return film.dressed(last.view, n)
                if film.over in last.reads or len(panels) == 1:
                    raise BadArgumentError(f"No picture depends on {film.over} as the other controls stand.")
                del panels[0]

        return frame

    def _film_code(self, script: Script, film: Film) -> str:
        """What a picture is computed from may change with the slider, so the code leaves that to an explorer."""
        given = {name: script.expression(value) for name, value in self.settings.items() if value is not None}
        script.lines += ["from ulamlab import explorers", "", f"explorer = explorers.{type(self).__name__}()"]
        script.lines += ["explorer.set(", *(f"    {name}={value}," for name, value in given.items()), ")"]
        script.lines.append("explorer.close()  # only its frames are wanted")
        return f"explorer.frames({film.over!r}, {film.values!r})"

    def _checked(self, values: dict[str, Any]) -> dict[str, Any]:
        return {name: self._board.checked(name, value) for name, value in values.items()}

    def _follow_on(self, before: Settings, changes: dict[str, Any]) -> dict[str, Any]:
        """The settings after these changes, with all else that must change with them."""
        return {**before, **changes}

    def _change(self, changes: dict[str, Any], mover: Mover = Mover.HAND) -> None:
        with self._board.lock:
            settings = MappingProxyType(self._follow_on(self._board.settings, changes))
            self._board.show(settings)
            if changes.keys() <= {self._board.own("pixels")}:
                mover = Mover.PAGE
            if mover is not Mover.PAGE:
                self._screen.refusal = ""
                self.bar.put_preview_away()
            if not self._closed:
                self._runner.move(settings, mover)

    def _refuse(self, message: str) -> None:
        self._screen.refuse(message)

    def _panel(self, name: str, function: Callable[[Work], Any], *, drafts: bool = True) -> Plot:
        """Declare a plot, and return it. The first is the main one."""
        main = not self._panels
        self._panels[name] = Panel(function, drafts)
        plot = self.plots[name] = Plot(name)
        key = self._screen.zoom_keys[name] = self._board.own("zoom" if main else f"zoom_{slug(name)}")
        self._bind(key, plot, partial(_check_window, key), "window")
        if main:
            self._bind(self._board.own("pixels"), plot, _check_pixels, "pixels")
        else:
            plot.observe(lambda _: self._change({}), "pixels")
        return plot

    def _result(self, name: str) -> Any:
        """A step's result, from the first picture that rests on it."""
        results = (panel.picture.result(name) for panel in self._panels.values() if panel.picture)
        return next((result for result in results if result is not None), None)

    def _assemble(self, top: list[Any], *rows: w.HBox, more: list[Any], places: list[tuple[Any, ...]]) -> None:
        """Lay it all out and start. A place is a share of the width, then the plots that take turns in it."""
        self._board.controls = frozenset(self._board.initial)
        self._board.settings = MappingProxyType(dict(self._board.initial))
        folded = fold("More", "Show the rarer controls", row(*more)) if more else ()
        stop = aside(button("Stop", self.stop, "End the work in the background"))
        first = row(*top, *folded[:1], stop, aside(self._screen.carry_on))
        plots = self._screen.link.page(places)
        below = self._screen.outputs, self.status, self.bar.widget
        self.widget = w.VBox([first, *rows, *folded[1:], plots, *below]).add_class("ulamlab")
        self._with_still = w.Box([self.widget]).add_class("ulamlab-with-still")
        self.bar.offer_plots()
        notebook.made_here(self)
        self._change(self._opening_changes(), Mover.PAGE)

    def _opening_changes(self) -> dict[str, Any]:
        return {}

    def _ipython_display_(self) -> None:
        notebook.shown_here(self)
        words = {"text/plain": "An explorer, with no picture yet"}
        if notebook.is_unattended():
            from ..views.backends.matplotlib_figure import thumbnail

            self.wait()
            picture, size = thumbnail(self.shown, dpi=130) if self.shown else (None, {})
            picture = picture or next((one.get("png") for one in self._screen.link.drawings), None)
            return display({"image/png": picture} if picture else words, metadata={"image/png": size}, raw=True)
        display(self._with_still)
        display(words, metadata={"ulamlab": self._screen.link.model_id}, raw=True)  # the page keeps this up to date
        deadline = time.monotonic() + _FIRST_PICTURE
        while self._runner.busy and not self.shown and time.monotonic() < deadline:
            notebook.step_if_between_cells()
            time.sleep(0.01)
        with DATASHADER:  # if a plot is importing it, the user's next cell could trip over that
            pass


def _check_pixels(size: Any) -> tuple[int, ...]:
    return tuple(checks.count("pixels", side, 10, 10_000) for side in checks.pair("pixels", size))


def _check_window(name: str, window: Any) -> tuple[Point, Point] | None:
    if window is None:
        return None
    if not isinstance(window, tuple | list) or len(window) != 2:
        raise BadArgumentError(f"{name}={window!r:.60} cannot be used. Give ((left, right), (bottom, top)), or None.")
    zoomed = View((), "", "").zoom(*window)
    return zoomed.limits("x"), zoomed.limits("y")
