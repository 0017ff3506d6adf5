"""The controls that every explorer shares: the map, its parameters, M and y_cut."""

import math
from collections.abc import Callable, Mapping

import ipywidgets as w

from .. import checks
from ..checks import Point
from ..maps import Map, SeparatrixMap, StandardMap
from ..maps.base import check_map
from ..ulam.counting import check_M
from .widgets import Ladder, button, on_change, row

_M = (8, 16, 25, 35, 50, 70, 100, 140, 200, 280, 400, 560, 800, 1120, 1600, 2240, 3200)
_RANGES = {StandardMap: (0.0, 5.0), SeparatrixMap: (0.5, 10.0)}
_MEANINGS = {"K": "The strength of the kick", "Lambda": "The twist of the separatrix map, which sets its layer's width"}


class MapControls:
    """Calls `changed` with "map", "parameters", "M" or "y_cut", once for each move."""

    def __init__(self, map: Map | None, M: int, y_cut: float | None, ranges: Mapping[str, Point] | None) -> None:
        map = StandardMap() if map is None else map
        check_map(map)
        self.changed: Callable[[str], None] = lambda what: None
        self._ranges = {name: sorted(checks.pair(f"ranges[{name!r}]", span)) for name, span in (ranges or {}).items()}
        self._homes: list[Map] = [StandardMap(), SeparatrixMap()] if type(map) in _RANGES else [map]
        self._given, self._quiet = map, False
        index = [type(home) for home in self._homes].index(type(map))
        self.choice = w.Dropdown(
            options=[(home.name, n) for n, home in enumerate(self._homes)],
            value=index,
            description="map",
            tooltip="Which map to explore",
        )
        self.M = Ladder("M", _M, M, check_M, "Columns of cells in the Ulam matrix")
        self.y_cut = w.FloatSlider(readout_format=".3f", description="y_cut", tooltip="The hole is all below this y")
        self.reset = button(
            "Critical value" if type(map) in _RANGES else "Reset parameters",
            self._reset,
            "Back to the map's own parameters",
        )
        self.sliders: dict[str, w.FloatSlider] = {}
        self.widget = row()
        self.widget.layout.flex = "1 1 500px"
        self._rebuild(map)
        self.y_cut.value = map.check_y_cut(y_cut)
        on_change(self._chosen, self.choice)
        on_change(lambda: self._moved("M"), self.M)
        on_change(lambda: self._moved("y_cut"), self.y_cut)

    def map(self) -> Map:
        """The map that the controls show. Making one can take a moment, so call this in a lane."""
        home, parameters = self._state
        return (
            self._given
            if parameters == self._given.parameters and type(home) is type(self._given)
            else home.with_parameters(**parameters)
        )

    def _rebuild(self, map: Map) -> None:
        self._quiet, self.sliders = True, {}
        for name, value in map.parameters.items():
            low, high = self._ranges.get(name) or _RANGES.get(type(map)) or sorted((0, 2 * value or 1))
            self.sliders[name] = w.FloatSlider(
                value, min=min(low, value), max=max(high, value), step=_round_step((high - low) / 20_000),
                description="Λ" if name == "Lambda" else name, tooltip=_MEANINGS.get(name, "A parameter of the rule"),
            )  # fmt: skip
            self.sliders[name].readout_format = _readout(self.sliders[name].step)
            on_change(lambda: self._moved("parameters"), self.sliders[name])
        low, high = map.y_range
        with self.y_cut.hold_trait_notifications():
            self.y_cut.min, self.y_cut.max, self.y_cut.step, self.y_cut.value = (
                low,
                high,
                _round_step((high - low) / 400),
                map.default_y_cut,
            )
        self.y_cut.readout_format = _readout(self.y_cut.step)
        self.widget.children = (self.choice, *self.sliders.values(), *([self.reset] if self.sliders else []))
        self._state, self._quiet = (map, map.parameters), False

    def _chosen(self) -> None:
        self._rebuild(self._homes[self.choice.value])
        self.changed("map")

    def _moved(self, what: str) -> None:
        if not self._quiet:
            home, before = self._state
            # The page rounds a slider to its step and sends that back, which must not move K off K_g.
            after = {
                name: before[name] if abs(slider.value - before[name]) < 0.51 * slider.step else slider.value
                for name, slider in self.sliders.items()
            }
            if what != "parameters" or after != before:
                self._state = home, after
                self.changed(what)

    def _reset(self) -> None:
        home, self._quiet = self._homes[self.choice.value], True
        for name, value in home.parameters.items():
            self.sliders[name].value = value
        self._state, self._quiet = (home, home.parameters), False
        self.changed("parameters")


def _round_step(about: float) -> float:
    return 10.0 ** math.floor(math.log10(about or 1))


def _readout(step: float) -> str:
    """With every digit that the slider can set, so that what is shown is what is used."""
    return f".{max(-round(math.log10(step)), 0)}f" if 1e-7 <= step <= 100 else ".4e"
