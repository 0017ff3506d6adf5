"""The base class of all explorers: settings, panels, a status line, Stop, and an export bar."""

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
from ..views.backends.raster import DATASHADER_LOCK
from .engine.runner import ChangeSource, Panel, Runner
from .engine.script import Script, slug
from .engine.unscheduled import run_panel
from .engine.work import Call, Settings, State, Work
from .page import notebook
from .page.binder import SettingsBinder
from .page.export_bar import ExportBar
from .page.movies import skip_failed_frames, slider_values, sliders_among
from .page.plot import Plot
from .page.screen import Screen, style_of
from .page.widgets import button, close_all, drawer, mark_passive, on_change, release_others, row, set_visible

_FIRST_PICTURE_SECONDS = 1.5  # The cell waits this long for the first picture, so that later cells do not delay it.
_CAPTION = "This is a picture of an explorer. Run the cell to get its controls back."
# Without its kernel, JupyterLab shows an error in place of the widget, which is the output before the caption.
_CAPTION_HTML = f"""<p class="ulamlab-caption"><i>{_CAPTION}</i></p><style>
.jp-OutputArea-child:has(+ .jp-OutputArea-child .ulamlab-caption):not(:has(.ulamlab)) {{ display: none; }}</style>"""


class Explorer:
    """Controls, and the pictures that follow them. Make one with `explore`, or as one of the subclasses.

    It shows itself as the last line of a notebook cell.

    Attributes
    ----------
    widget : ipywidgets.VBox
        The whole explorer, for use in a layout of your own.
    status : ipywidgets.HTML
        The status line.
    plots : dict
        Each plot by its name. Its ``view`` is the picture without the zoom, and ``as_seen()`` with it. If your
        function drew with matplotlib or HoloViews, that is the plot's ``figure``.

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

    def __init__(self, *, reserved: Collection[str] = ()) -> None:
        self._binder = SettingsBinder(self, reserved)
        self._bind = self._binder.bind
        self._add_setting = self._binder.add_setting
        self._panels: dict[str, Panel] = {}
        self._runner = Runner(self._panels, self._draw, lambda: self._screen.update_status())
        self._screen: Screen = Screen(self._runner, self._binder, lambda: self._is_thread_safe)
        self._closed = False
        self.plots = self._screen.plots
        self.status = self._screen.status
        self.bar = ExportBar(self, self._binder, self._screen)
        self._stop = mark_passive(button("Stop", self.stop, "End the work in the background"))
        self._continue = mark_passive(button("Continue", self.resume, "Start the work that is waiting or stopped"))
        self._screen.status_callbacks.append(self._show_buttons)
        self._show_buttons()

    @property
    def settings(self) -> Mapping[str, Any]:
        """The controls' values by name, read-only. Give them to another explorer's `set` for the same pictures."""
        return MappingProxyType(dict(self._binder.settings))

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
        with self._binder.lock:
            self._change(self._validate(values))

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
            notebook.run_pending_task()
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
        with suppress(TimeoutError):  # A thread that is compiling cannot be stopped, and ends later.
            self.wait(0.5)
        close_all(self._screen.connection, *self.plots.values(), *vars(self).values())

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
            notebook.run_pending_task()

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
        sliders = self._sliders()
        if over not in sliders:
            raise BadArgumentError(f"over={over!r:.60} is not a slider of this explorer. Choose from {list(sliders)}.")
        values = slider_values(sliders[over]) if values is None else [self._binder.validate(over, v) for v in values]
        return skip_failed_frames(over, values, self._frame_maker(self._binder.settings, over))

    @property
    def _is_thread_safe(self) -> bool:
        """Whether its pictures may be computed on a second thread."""
        return True

    def _sliders(self) -> dict[str, Any]:
        """The sliders that a movie can go over, by setting."""
        return sliders_among(self._binder.widgets)

    def _frame_settings(self, settings: Settings, over: str, value: Any) -> Settings:
        return {**settings, over: value}

    def _movie_panels(self, settings: Settings, over: str) -> list[tuple[int, Panel]]:
        """The numbered panels that may give the frames of a movie over this slider."""
        return list(enumerate(self._panels.values()))

    def _frame_maker(self, settings: Settings, over: str) -> Callable[[Any], Any]:
        """A function from a slider's value to the frame. Frames show the first plot that depends on the slider."""
        panels = self._movie_panels(settings, over)
        reusable: dict[Any, Call] = {}

        def make_frame(value: Any) -> View:
            while True:
                n, panel = panels[0]
                work = run_panel(panel, self._frame_settings(settings, over, value), reusable)
                reusable.clear()
                reusable.update(work.requested)
                if over in work.settings_read and work.view:
                    return self._styled(work.view, n, settings)
                if over in work.settings_read or len(panels) == 1:
                    raise BadArgumentError(f"No picture depends on {over} as the other controls stand.")
                del panels[0]

        return make_frame

    def _styled(self, view: View, plot_number: int, settings: Settings) -> View:
        """The view with the export bar's style and title, and with that plot's zoom."""
        view = view.set(**style_of(view, settings, self._binder.setting_key))
        title = self.bar.style.export_title(settings)
        if title is not None and plot_number == 0:
            view = view.set(title=title)
        window = settings[list(self._screen.zoom_keys.values())[plot_number]]
        return view.set(xlim=window[0], ylim=window[1]) if window else view

    def _constructor_code(self, script: Script, over: str, values: list[Any]) -> tuple[str, Settings]:
        """Code that makes an explorer like this one for a movie, and the settings that it must then be given."""
        return f"explorers.{type(self).__name__}()", self.settings

    def _validate(self, values: dict[str, Any]) -> dict[str, Any]:
        return {name: self._binder.validate(name, value) for name, value in values.items()}

    def _next_settings(self, before: Settings, changes: dict[str, Any]) -> dict[str, Any]:
        """The settings after these changes. Subclasses add the changes that follow from them."""
        return {**before, **changes}

    def _show_applicable(self, settings: Settings) -> None:
        """Hide the controls that have no effect at these settings, and show the others."""

    def _show_buttons(self) -> None:
        set_visible(self._runner.has_long_work or self.bar.busy or self._screen.connection.playing, self._stop)
        set_visible(self._runner.calls(State.STOPPED, State.NEEDS_CONFIRMATION), self._continue)

    def _draw(self) -> None:
        self._screen.draw()

    def _change(self, changes: dict[str, Any], source: ChangeSource = ChangeSource.USER) -> None:
        """Apply validated changes to the settings, the widgets and the runner."""
        with self._binder.lock:
            settings = MappingProxyType(self._next_settings(self._binder.settings, changes))
            self._binder.show(settings)
            self._show_applicable(settings)
            if changes.keys() <= {self._binder.setting_key("pixels")}:
                source = ChangeSource.LAYOUT
            if source is not ChangeSource.LAYOUT:
                self._screen.refusal = ""
                self.bar.clear_message()
            if not self._closed:
                self._runner.set_settings(settings, source)

    def _panel(self, name: str, function: Callable[[Work], Any], *, drafts: bool = True) -> Plot:
        """Declare a plot, and return it. The first is the main one."""
        main = not self._panels
        self._panels[name] = Panel(function, drafts)
        plot = self.plots[name] = Plot(name)
        key = self._screen.zoom_keys[name] = self._binder.setting_key("zoom" if main else f"zoom_{slug(name)}")
        self._bind(key, plot, partial(_check_window, key), "window")
        if main:
            self._bind(self._binder.setting_key("pixels"), plot, _check_pixels, "pixels")
        else:
            plot.observe(lambda _: self._change({}), "pixels")
        return plot

    def _result(self, name: str) -> Any:
        """A step's result, from the first picture that uses it."""
        results = (panel.picture.result(name) for panel in self._panels.values() if panel.picture)
        return next((result for result in results if result is not None), None)

    def _assemble(self, top: list[Any], *rows: w.HBox, more: list[Any], places: list[tuple[Any, ...]]) -> None:
        """Lay out the widgets and start.

        `more` goes into the drawer of that name. A place is a share of the width, then the plots that take turns in it.
        """
        self._binder.fixed_keys = frozenset(self._binder.initial)
        self._binder.settings = MappingProxyType(dict(self._binder.initial))
        self._more, self._more_drawer = drawer("More", "Show the rarer controls", *more)
        set_visible(more, self._more)
        openers = self._more, self.bar.opener
        for opener in openers:
            on_change(partial(release_others, opener, openers), opener)
        plots = self._screen.connection.make_page(places)
        stage = w.Box([plots, self._more_drawer, self.bar.widget, *self.bar.overlays]).add_class("ulamlab-stage")
        footer = row(self.status, self._continue, self._stop, *openers).add_class("ulamlab-footer")
        self.widget = w.VBox([row(*top), *rows, stage, self._screen.output, footer]).add_class("ulamlab")
        self._with_snapshot = w.Box([self.widget]).add_class("ulamlab-with-snapshot")
        self.bar.update_choices()
        notebook.register_with_cell(self)
        self._change(self._initial_changes(), ChangeSource.LAYOUT)

    def _initial_changes(self) -> dict[str, Any]:
        return {}

    def _ipython_display_(self) -> None:
        notebook.keep_open(self)
        placeholder = {"text/plain": "An explorer, with no picture yet"}
        if notebook.is_headless():
            from ..views.backends.matplotlib_figure import thumbnail

            self.wait()
            picture, size = thumbnail(self.shown, dpi=130) if self.shown else (None, {})
            picture = picture or next((figure.get("png") for figure in self._screen.connection.user_figures), None)
            return display({"image/png": picture} if picture else placeholder, metadata={"image/png": size}, raw=True)
        display(self._with_snapshot)
        display({"text/html": _CAPTION_HTML, "text/plain": _CAPTION}, raw=True)
        # js/snapshot.js replaces this output by a picture of the plots.
        display(placeholder, metadata={"ulamlab": self._screen.connection.model_id}, raw=True)
        deadline = time.monotonic() + _FIRST_PICTURE_SECONDS
        while self._runner.busy and not self.shown and time.monotonic() < deadline:
            notebook.run_pending_task()
            time.sleep(0.01)
        # Wait for a plot that is importing datashader, or the user's next cell could find it half imported.
        with DATASHADER_LOCK:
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
