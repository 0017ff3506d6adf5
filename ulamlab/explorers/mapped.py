"""What the explorers of a map share: its menu and parameters, M, the hole, and the boxes that can be drawn."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from types import MappingProxyType
from typing import Any

import ipywidgets as w

from .. import checks
from ..checks import Point
from ..errors import BadArgumentError
from ..methods.ulam.recorded import recorded_map
from ..systems import Map, StandardMap
from ..systems.holes import Hole, Leak
from ..systems.map import check_map, rule_of
from ..systems.noise import NOISE_NAMES
from ..systems.recorded import RecordedMap
from .base import Explorer
from .engine.work import Settings, Work
from .page.map_controls import MapControls, affordable_M, check_start, drawn_box, filled_M, map_of, noise_of
from .page.widgets import aside, button, on_change, row


class MapExplorer(Explorer):
    """An explorer with the map's menu, its parameters, M and a hole."""

    _default_M = (200, 100)  # of an ordinary rule, and the most of a slow one
    _takes_tracks = False  # in place of a map, if it needs no more than a matrix

    def __init__(
        self, map: Map | None, M: int | None, y_cut: float | None, ranges: Mapping[str, Point] | None, hole: Hole | None
    ) -> None:
        super().__init__()
        map = StandardMap() if map is None else map
        if self._takes_tracks and not isinstance(map, Map):
            map = recorded_map(map)
        check_map(map)
        self._suited = self._suited_to(map.noiseless)
        self.controls = MapControls(self._board, map, self._suited["M"] if M is None else M, y_cut, ranges, hole)
        self._of_the_map: dict[str, Any] = {}  # settings that a new map puts back to these values
        self._drawn = {self.controls.drawing: "hole"}  # the setting that a box becomes while each button is down

    @property
    def settings(self) -> Mapping[str, Any]:
        """The controls' values by name, read-only. Give them to another explorer's `set` for the same pictures."""
        settings = dict(super().settings)
        if not any(settings[name] for name in NOISE_NAMES):
            settings = {name: value for name, value in settings.items() if name not in NOISE_NAMES}
        with suppress(BadArgumentError):  # the status line says why these parameters make no map
            settings["map"] = self.controls.map()
        return MappingProxyType(settings)

    def _suited_to(self, map: Map) -> dict[str, Any]:
        """The settings that follow the cost of a map's step, so that its first sharp picture takes some seconds."""
        ordinary, slow = self._default_M
        if self._takes_tracks and isinstance(map, RecordedMap):
            return {"M": filled_M(5 * map.tracks.size)}  # a record is what it is, so fewer steps a cell must do
        return {"M": min(slow, affordable_M(map)) if rule_of(map).is_slow else ordinary}

    def _hold_for_this_map(self, name: str, value: Any, check: Callable[[Any], Any]) -> None:
        self._hold(name, value, check)
        self._of_the_map[name] = value

    def _hold_steps(self, steps: int | None) -> None:
        def check(steps: Any) -> int | None:
            return None if steps is None else checks.count("steps", steps, 1)

        self._hold("steps", check(steps), check)

    def _field_panel(self, name: str, function: Callable[[Work], Any]) -> Any:
        """Declare the plot of the phase plane, on which boxes can be drawn."""
        self._plane = self._panel(name, function)
        self._plane.on_box = self._take_box
        self._watch_button(self.controls.drawing)
        return self._plane

    def _drawing_button(self, setting: str, description: str, tooltip: str) -> w.ToggleButton:
        made = w.ToggleButton(description=description, tooltip=f"Then drag on the picture. {tooltip}")
        self._drawn[made] = setting
        self._watch_button(made)
        return made

    def _watch_button(self, drawing: w.ToggleButton) -> None:
        on_change(partial(self._arm, drawing), aside(drawing))
        drawing.observe(lambda _: setattr(drawing, "value", False), "disabled")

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

    def _assemble(self, top: list[Any], *rows: w.HBox, more: list[Any], places: list[tuple[Any, ...]]) -> None:
        if self.controls.opens_noisy:
            super()._assemble(top, row(self.controls.noise), *rows, more=more, places=places)
        else:
            super()._assemble(top, *rows, more=[*more, self.controls.noise], places=places)

    def _sliders(self) -> dict[str, Any]:
        """The map's parameters come first, since a film is most often over one of them."""
        widgets = super()._sliders()
        return {name: one for name, one in widgets.items() if one in self.controls.sliders.values()} | widgets

    def _moved(self, settings: Settings, name: str, value: Any) -> Settings:
        return {**settings, name: value} | ({"hole": None} if name == "y_cut" else {})

    def _opening_changes(self) -> dict[str, Any]:
        return self.controls.initial

    def _checked(self, values: dict[str, Any]) -> dict[str, Any]:
        given = self._board.checked("map", values.get("map", self._board.settings["map"]))
        base = given.noiseless
        keys = self.controls.names(base)
        numbers = {key: checks.number(key, values[key]) for key in keys.values() if key in values}
        changes = super()._checked({name: value for name, value in values.items() if name not in numbers}) | numbers
        fresh = {key: base.parameters[name] for name, key in keys.items()} | noise_of(given)
        map = map_of({**(fresh if "map" in values else self._board.settings), **changes, "map": base})
        if changes.get("hole"):
            Leak.of(map, hole=changes["hole"])
        if "y_cut" in changes:
            checks.number("y_cut", changes["y_cut"], map.y_range[0], max(map.y_range[1], base.y_range[1]))
        return changes

    def _follow_on(self, before: Settings, changes: dict[str, Any]) -> dict[str, Any]:
        after = dict(before)
        if "map" in changes:
            changes = noise_of(changes["map"]) | changes | {"map": changes["map"].noiseless}
            for key in self.controls.names(before["map"]).values() if before["map"] else ():
                del after[key]
            after |= {name: None for name in after if name.startswith("zoom")} | self._of_the_map
            after |= self.controls.take_up(changes["map"])
            old = self._suited
            self._suited = self._suited_to(changes["map"])
            after |= {name: one for name, one in self._suited.items() if before[name] == old[name]}  # unless moved
        after |= ({"hole": None} if "y_cut" in changes else {}) | changes
        (self.controls.band.add_class if after["hole"] else self.controls.band.remove_class)("ulamlab-unused")
        return after
