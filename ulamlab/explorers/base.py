"""What every explorer is: settings, panels, a status line, Stop, and a bar that exports."""

import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import partial
from types import MappingProxyType
from typing import Any

import ipywidgets as w
from IPython.display import display

from .. import checks
from ..checks import Point
from ..errors import BadArgumentError
from ..holes import Hole, Leak
from ..maps import Map
from ..views import View, raster
from . import notebook
from .board import Board
from .controls import RESERVED, MapControls, check_start, drawn_box, map_of
from .exporting import ExportBar
from .runner import Panel, Runner
from .screen import Screen
from .script import slug
from .widgets import Ladder, button, close_all, fold, on_change, row
from .work import Settings, Work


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
        self._board = Board(self._change, taken)
        self._panels: dict[str, Panel] = {}
        self._runner = Runner(self._panels, lambda resting: self._screen.draw(resting), lambda: self._screen.tell())
        self._screen: Screen = Screen(self._runner, self._board.own, self.resume)
        self.plots, self.status = self._screen.plots, self._screen.status
        self._bind, self._hold = self._board.bind, self._board.hold
        self._page, self._closed = notebook.Page(), False
        self.bar = ExportBar(self.name, self._board, self._screen)
        bar = self.bar
        self.what, self.format, self.file, self.overwrite = bar.what, bar.format, bar.file, bar.overwrite
        self.exported = bar.exported

    @property
    def settings(self) -> Mapping[str, Any]:
        """The controls' values by name, read-only. Give them to another explorer's `set` for the same pictures."""
        return MappingProxyType({name: value for name, value in self._board.settings.items() if name != RESERVED})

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
            if self._board.own("clim") in values:
                self.bar.show_limits()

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
            notebook.run_waiting_tasks()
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
        close_all(self.widget, *vars(self).values())

    def code(self) -> str:
        """The plain Python that makes the pictures now shown.

        Returns
        -------
        str
            A program. It names each view after its plot, and ends with the export that the bar is set to,
            if that is a picture.
        """
        return self.bar.program()

    def export(self) -> None:
        """Write the file that the export bar is set to. The bar says what became of it.

        It waits up to half a minute for the picture. One that is still a draft then is refused.
        """
        with suppress(TimeoutError):
            self.wait(30)
        self.bar.export()

    def _checked(self, values: dict[str, Any]) -> dict[str, Any]:
        return {name: self._board.checked(name, value) for name, value in values.items()}

    def _follow_on(self, before: Settings, changes: dict[str, Any]) -> dict[str, Any]:
        """The settings after these changes, with all else that must change with them."""
        return {**before, **changes}

    def _change(self, changes: dict[str, Any]) -> None:
        with self._board.lock:
            before = self._board.settings
            settings = MappingProxyType(self._follow_on(before, changes))
            self._board.show(settings)
            if not self._closed:
                by_hand = bool(self._runner.settings) and bool(changes.keys() - {self._board.own("pixels")})
                self._screen.refusal = "" if by_hand else self._screen.refusal
                self._runner.move(settings, by_hand=by_hand)

    def _panel(self, name: str, function: Callable[[Work], Any], *, drafts: bool = True, absent: bool = False) -> Any:
        """Declare a plot, and return it. The first is the main one. An `absent` one takes no room until it is drawn."""
        self._panels[name], plot = Panel(function, drafts), self._screen.add(name, absent=absent)
        key = self._board.own("zoom" if len(self._panels) == 1 else f"zoom_{slug(name)}")
        self._bind(key, plot, partial(_check_window, key), "window")
        if len(self._panels) == 1:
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
        self._board.settings = MappingProxyType(self._board.initial | {RESERVED: frozenset(self._board.initial)})
        for control in (*vars(self).values(), *top, *more, getattr(getattr(self, "controls", None), "M", None)):
            if isinstance(control, Ladder):
                control.refuse = self._screen.refuse
        folded = fold("More", "Show the rarer controls", row(*more)) if more else ()
        stop = button("Stop", self.stop, "End the work in the background")
        first = row(*top, *folded[:1], stop, self._screen.carry_on)
        plots = self._screen.lay_out(places, rows=1 + len(rows))
        self.widget = w.VBox([self._page, first, *rows, *folded[1:], plots, self.status, self.bar.widget])
        self._page.root = self.widget.add_class("ulamlab").model_id
        self.bar.offer_plots()
        notebook.when_the_cell_runs_again(self.close)
        self._change(self._opening_changes())

    def _opening_changes(self) -> dict[str, Any]:
        return {}

    def _ipython_display_(self) -> None:
        notebook.when_the_cell_runs_again(self.close)
        display(self.widget)
        still, facts = {"text/plain": "An explorer, with no picture yet"}, {"ulamlab": self._page.still}
        if notebook.is_unattended():  # otherwise the page keeps this output up to date
            from ..views.static import thumbnail

            self.wait()
            if self.shown:
                picture, size = thumbnail(self.shown, dpi=130)
                still, facts = {"image/png": picture}, {"image/png": size}  # type: ignore[dict-item]
        display(still, metadata=facts, raw=True)
        deadline = time.monotonic() + 1.5
        while self._runner.busy and not self.shown and time.monotonic() < deadline:
            time.sleep(0.01)
        raster.datashader()  # after the first picture, and before the user's next cell can trip over its import


class MapExplorer(Explorer):
    """An explorer with the map's menu, its parameters, M and a hole."""

    def __init__(
        self, map: Map | None, M: int, y_cut: float | None, ranges: Mapping[str, Point] | None, hole: Hole | None
    ) -> None:
        super().__init__()
        self.controls = MapControls(self._board, map, M, y_cut, ranges, hole)
        self._of_the_map: dict[str, Any] = {}  # settings that a new map puts back to these values
        self._drawn = {self.controls.drawing: "hole"}  # the setting that a box becomes while each button is down

    @property
    def settings(self) -> Mapping[str, Any]:
        """The controls' values by name, read-only. Give them to another explorer's `set` for the same pictures."""
        with suppress(BadArgumentError):  # the status line says why these parameters make no map
            return MappingProxyType({**super().settings, "map": self.controls.map()})
        return super().settings

    def _hold_for_this_map(self, name: str, value: Any, check: Callable[[Any], Any]) -> None:
        self._hold(name, value, check)
        self._of_the_map[name] = value

    def _field_panel(self, name: str, function: Callable[[Work], Any]) -> Any:
        """Declare the plot of the phase plane, on which boxes can be drawn."""
        self._plane = self._panel(name, function)
        self._plane.on_box = self._take_box
        on_change(partial(self._arm, self.controls.drawing), self.controls.drawing)
        return self._plane

    def _drawing_button(self, setting: str, description: str, tooltip: str) -> w.ToggleButton:
        made = w.ToggleButton(description=description, tooltip=f"Then drag on the picture. {tooltip}")
        self._drawn[made] = setting
        on_change(partial(self._arm, made), made)
        return made

    def _arm(self, pressed: w.ToggleButton) -> None:
        for other in self._drawn.keys() - {pressed} if pressed.value else ():
            other.value = False
        self._plane.draws_box = any(one.value for one in self._drawn)

    def _take_box(self, x: Point, y: Point) -> None:
        for pressed in [one for one in self._drawn if one.value]:
            pressed.value = False
            if box := drawn_box(x, y):
                self._change({self._drawn[pressed]: box})

    def _start_controls(self) -> list[w.Widget]:
        self._hold_for_this_map("start", None, check_start)
        default = button("Default start", lambda: self.set(start=None), "Undo a click or a drag that moved the start")
        return [self._drawing_button("start", "Draw start", "The start is spread over that box"), default]

    def _opening_changes(self) -> dict[str, Any]:
        return self.controls.initial

    def _checked(self, values: dict[str, Any]) -> dict[str, Any]:
        base = self._board.checked("map", values.get("map", self._board.settings["map"]))
        keys = self.controls.names(base)
        numbers = {key: checks.number(key, values[key]) for key in keys.values() if key in values}
        changes = super()._checked({name: value for name, value in values.items() if name not in numbers}) | numbers
        fresh = {key: base.parameters[name] for name, key in keys.items()} if "map" in values else {}
        map = map_of({**self._board.settings, **fresh, **changes})
        if changes.get("hole"):
            Leak.of(map, hole=changes["hole"])
        if "y_cut" in changes:
            checks.number("y_cut", changes["y_cut"], map.y_range[0], max(map.y_range[1], base.y_range[1]))
        return changes

    def _follow_on(self, before: Settings, changes: dict[str, Any]) -> dict[str, Any]:
        after = dict(before)
        if "map" in changes:
            for key in self.controls.names(before["map"]).values() if before["map"] else ():
                del after[key]
            after |= {name: None for name in after if name.startswith("zoom")} | self._of_the_map
            after |= self.controls.take_up(changes["map"])
        after |= ({"hole": None} if "y_cut" in changes else {}) | changes
        (self.controls.band.add_class if after["hole"] else self.controls.band.remove_class)("ulamlab-unused")
        return after


def _check_pixels(size: Any) -> tuple[int, ...]:
    return tuple(checks.count("pixels", side, 10, 10_000) for side in checks.pair("pixels", size))


def _check_window(name: str, window: Any) -> tuple[Point, Point] | None:
    if window is None:
        return None
    if not isinstance(window, tuple | list) or len(window) != 2:
        raise BadArgumentError(f"{name}={window!r:.60} cannot be used. Give ((left, right), (bottom, top)), or None.")
    zoomed = View((), "", "").zoom(*window)
    return zoomed.limits("x"), zoomed.limits("y")
