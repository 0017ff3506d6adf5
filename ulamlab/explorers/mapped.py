"""The base class of the explorers of a map: its menu and parameters, M, the hole, and boxes that can be drawn."""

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
from ..systems.map import check_map, runnable_rule
from ..systems.noise import NOISE_NAMES
from ..systems.recorded import RecordedMap
from ..systems.tracks.samples import Options
from .base import Explorer
from .engine.work import Settings, Work
from .page.map_controls import MapControls, affordable_M, check_start, drawn_box, largest_filled_M, map_of, noise_of
from .page.sliders import IntSlider
from .page.widgets import button, group, is_visible, mark_passive, on_change, release_others, row, set_visible


class MapExplorer(Explorer):
    """An explorer with the map's menu, its parameters, M and a hole."""

    _default_M = (200, 100)  # The default for an ordinary rule, and the largest default for a slow one.
    _takes_tracks = False  # Whether recorded tracks may stand in for the map.

    def __init__(
        self,
        map: Map | None,
        M: int | None,
        y_cut: float | None,
        ranges: Mapping[str, Point] | None,
        hole: Hole | None,
        lag: int | None = None,
        **reading: Any,
    ) -> None:
        super().__init__()
        map = StandardMap() if map is None else map
        if self._takes_tracks and not isinstance(map, Map):
            if unknown := reading.keys() - set(Options._fields[:-1]):
                raise BadArgumentError(f"{unknown.pop()}= is not an argument of this explorer, or of recorded_matrix.")
            map = recorded_map(map, Options(**reading))
            map = map if lag is None else map.with_parameters(lag=lag)
        elif given := [*reading, *["lag"] * (lag is not None)]:
            raise BadArgumentError(f"{given[0]}= is not an argument of this explorer with a map. Leave it out.")
        check_map(map)
        self._map_defaults = self._defaults_for(map.noiseless)
        self.controls = MapControls(self._binder, map, self._map_defaults["M"] if M is None else M, y_cut, ranges, hole)
        self._reset_with_map: dict[str, Any] = {}  # A new map resets these settings to these values.
        self._draw_buttons = {self.controls.drawing: "hole"}  # The setting that each button's box goes to.

    @property
    def settings(self) -> Mapping[str, Any]:
        """The controls' values by name, read-only. Give them to another explorer's `set` for the same pictures."""
        settings = dict(super().settings)
        if not any(settings[name] for name in NOISE_NAMES):
            settings = {name: value for name, value in settings.items() if name not in NOISE_NAMES}
        with suppress(BadArgumentError):  # If the parameters give no valid map, the status line says why.
            settings["map"] = self.controls.map()
        return MappingProxyType(settings)

    def _defaults_for(self, map: Map) -> dict[str, Any]:
        """The defaults that depend on the cost of a map's step, chosen so that the first full picture takes seconds."""
        ordinary, slow = self._default_M
        if self._takes_tracks and isinstance(map, RecordedMap):
            return {"M": largest_filled_M(5 * map.tracks.size)}  # Tracks are finite, so accept fewer steps per cell.
        return {"M": min(slow, affordable_M(map)) if runnable_rule(map).is_slow else ordinary}

    def _add_map_setting(self, name: str, value: Any, check: Callable[[Any], Any]) -> None:
        """Declare a setting that is reset when the map changes."""
        self._add_setting(name, value, check)
        self._reset_with_map[name] = value

    def _bind_integer(self, name: str, value: int, span: tuple[int, int], limit: int, tooltip: str) -> IntSlider:
        """A slider of integers over `span`. Typed values may go beyond that, up to `limit`."""
        check = partial(checks.count, name, low=span[0], high=limit)
        return self._bind(name, IntSlider(name, value, span, tooltip, check))

    def _add_steps_setting(self, steps: int | None) -> None:
        def check(steps: Any) -> int | None:
            return None if steps is None else checks.count("steps", steps, 1)

        self._add_setting("steps", check(steps), check)

    def _field_panel(self, name: str, function: Callable[[Work], Any]) -> Any:
        """Declare the plot of the phase plane, on which boxes can be drawn."""
        self._phase_plane_plot = self._panel(name, function)
        self._phase_plane_plot.on_box = self._on_box
        self._observe_draw_button(self.controls.drawing)
        return self._phase_plane_plot

    def _drawing_button(self, setting: str, description: str, tooltip: str) -> w.ToggleButton:
        widget = w.ToggleButton(description=description, tooltip=f"Then drag on the picture. {tooltip}")
        self._draw_buttons[widget] = setting
        self._observe_draw_button(widget)
        return widget

    def _observe_draw_button(self, drawing: w.ToggleButton) -> None:
        on_change(partial(self._on_draw_button, drawing), mark_passive(drawing))
        drawing.layout.observe(lambda _: setattr(drawing, "value", drawing.value and is_visible(drawing)), "display")

    def _on_draw_button(self, pressed: w.ToggleButton) -> None:
        release_others(pressed, [*self._draw_buttons, self._more])  # The drawer may cover the picture.
        self._phase_plane_plot.draws_box = any(widget.value for widget in self._draw_buttons)

    def _on_box(self, x: Point, y: Point) -> None:
        for pressed in [widget for widget in self._draw_buttons if widget.value]:
            pressed.value = False
            if box := drawn_box(x, y):
                self._edit(**{self._draw_buttons[pressed]: box})

    def _edit(self, **changes: Any) -> None:
        """Apply changes that were made with the mouse on the picture."""
        self._change(changes)

    def _start_controls(self) -> w.Widget:
        self._add_map_setting("start", None, check_start)
        default = button("Default start", lambda: self.set(start=None), "Undo a click or a drag that moved the start")
        return group(
            "Start",
            self._drawing_button("start", "Draw start", "Then drag a box, over which the start is spread"),
            default,
        )

    def _assemble(self, top: list[Any], *rows: w.HBox, more: list[Any], places: list[tuple[Any, ...]]) -> None:
        if self.controls.starts_with_noise:
            self._noise = row(self.controls.noise)
            super()._assemble(top, self._noise, *rows, more=more, places=places)
        else:
            self._noise = group("Noise", self.controls.noise)
            super()._assemble(top, *rows, more=[*more, self._noise], places=places)

    def _uses(self, control: str, settings: Settings) -> bool:
        """Whether "M" or the "hole" has an effect at these settings."""
        return True

    def _show_applicable(self, settings: Settings) -> None:
        controls = self.controls
        uses_hole = self._uses("hole", settings)
        set_visible(self._uses("M", settings), controls.M)
        set_visible(uses_hole, controls.drawing)
        set_visible(uses_hole and not settings["hole"], controls.y_cut)
        set_visible(uses_hole and settings["hole"], controls.remove_hole)
        set_visible(settings["map"].rule.can_step, self._noise)

    def _sliders(self) -> dict[str, Any]:
        """The map's parameters come first, since most movies go over one of them."""
        widgets = super()._sliders()
        return {name: slider for name, slider in widgets.items() if slider in self.controls.sliders.values()} | widgets

    def _frame_settings(self, settings: Settings, over: str, value: Any) -> Settings:
        return {**settings, over: value} | ({"hole": None} if over == "y_cut" else {})

    def _initial_changes(self) -> dict[str, Any]:
        return self.controls.initial

    def _validate(self, values: dict[str, Any]) -> dict[str, Any]:
        map_with_noise = self._binder.validate("map", values.get("map", self._binder.settings["map"]))
        base = map_with_noise.noiseless
        keys = self.controls.setting_keys(base)
        numbers = {key: checks.number(key, values[key]) for key in keys.values() if key in values}
        changes = super()._validate({name: value for name, value in values.items() if name not in numbers}) | numbers
        initial_values = {key: base.parameters[name] for name, key in keys.items()} | noise_of(map_with_noise)
        map = map_of({**(initial_values if "map" in values else self._binder.settings), **changes, "map": base})
        if changes.get("hole"):
            Leak.of(map, hole=changes["hole"])
        if "y_cut" in changes:
            checks.number("y_cut", changes["y_cut"], map.y_range[0], max(map.y_range[1], base.y_range[1]))
        return changes

    def _next_settings(self, before: Settings, changes: dict[str, Any]) -> dict[str, Any]:
        after = dict(before)
        if "map" in changes:
            changes = noise_of(changes["map"]) | changes | {"map": changes["map"].noiseless}
            for key in self.controls.setting_keys(before["map"]).values() if before["map"] else ():
                del after[key]
            after |= {name: None for name in after if name.startswith("zoom")} | self._reset_with_map
            after |= self.controls.switch_to(changes["map"])
            old_defaults = self._map_defaults
            self._map_defaults = self._defaults_for(changes["map"])
            # Settings that the user has not changed take the new map's defaults.
            after |= {name: value for name, value in self._map_defaults.items() if before[name] == old_defaults[name]}
        return after | ({"hole": None} if "y_cut" in changes else {}) | changes
