"""The controls that every explorer shares: the map, its parameters, M and y_cut."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import ipywidgets as w

from .. import checks
from ..checks import Point
from ..gallery import EXHIBITS
from ..holes import Box, Hole, Leak
from ..maps import Map, SeparatrixMap, StandardMap
from ..maps.base import check_map
from ..ulam.counting import check_M
from .widgets import Ladder, button, on_change, placed, row

_M = (8, 16, 25, 35, 50, 70, 100, 140, 200, 280, 400, 560, 800, 1120, 1600, 2240, 3200)
_MEANINGS = {"K": "The strength of the kick", "Lambda": "The twist of the separatrix map, which sets its layer's width"}


class MapControls:
    """Calls `changed` with "map", "parameters", "M" or "y_cut", once for each move. The last is any change of hole."""

    def __init__(
        self, map: Map | None, M: int, y_cut: float | None, ranges: Mapping[str, Point] | None, hole: Hole | None = None
    ) -> None:
        map = StandardMap() if map is None else map
        check_map(map)
        leak = Leak.of(map, y_cut, hole)
        self.changed: Callable[[str], None] = lambda what: None
        self.hole: Hole | None = None  # in place of the band
        self._ranges = {name: sorted(checks.pair(f"ranges[{name!r}]", span)) for name, span in (ranges or {}).items()}
        homes: dict[str, Callable[[], Map]] = {StandardMap.name: StandardMap, SeparatrixMap.name: SeparatrixMap}
        homes |= {name: exhibit.make for name, exhibit in EXHIBITS.items()}
        name = map.name
        if homes.get(name) is not type(map):  # the user's own, which Reset goes back to
            name += " (given)" * (name in homes)
            homes[name] = lambda: map
        self._homes, self._given, self._quiet = list(homes.values()), map, False
        self._own = list(homes).index(name)
        self.choice = w.Dropdown(
            options=[(name, n) for n, name in enumerate(homes)], value=self._own, description="map",
            tooltip="Which map to explore", layout={"max_width": "190px"},
        )  # fmt: skip
        self._menu = placed(self.choice)
        self.M = Ladder("M", _M, M, check_M, "Columns of cells in the Ulam matrix")
        self.y_cut = w.FloatSlider(
            description="y_cut", tooltip="The hole is all below this y. Moving it drops any other hole"
        )
        self.drawing = w.ToggleButton(
            description="Draw hole", tooltip="Then drag on the picture, and that box is the hole"
        )
        self.reset = button("", self._reset, "Back to the map's own parameters")
        self.sliders: dict[str, w.FloatSlider] = {}
        self.widget = row()
        self.widget.layout.flex = "1 1 500px"
        self._rebuild(map)
        self.y_cut.value = map.check_y_cut(leak.y_cut)
        self._use(hole)
        on_change(self._chosen, self.choice)
        on_change(lambda: self._moved("M"), self.M)
        self.y_cut.observe(self._cut_moved, "value")

    def map(self) -> Map:
        """The map that the controls show. Making one can take a moment, so call this in a lane."""
        home, parameters = self._state
        if self.choice.value == self._own and parameters == self._given.parameters:
            return self._given
        return home.with_parameters(**parameters)

    def opening(self) -> dict[str, Any]:
        """The hole, as the argument of a method."""
        return {"y_cut": _exact(self.y_cut)} if self.hole is None else {"hole": self.hole}

    def draw_hole(self, x: Point, y: Point) -> None:
        """Make this box the hole, to the digits that a hand can draw."""
        self.drawing.value, (x0, x1), (y0, y1) = False, _rounded(x), _rounded(y)
        if x0 < x1 and y0 < y1:
            self._use(Box((x0, x1), (y0, y1)))
            self.changed("y_cut")

    def _use(self, hole: Hole | None) -> None:
        self.hole = hole
        (self.y_cut.add_class if hole else self.y_cut.remove_class)("ulamlab-unused")

    def _cut_moved(self, change: Any) -> None:
        if not self._quiet and abs(change.new - change.old) > 0.51 * self.y_cut.step * bool(self.hole):
            self._use(None)
            self.changed("y_cut")

    def _rebuild(self, map: Map) -> None:
        self._quiet, self.sliders = True, {}
        for name, value in map.parameters.items():
            known = {**map.slider_ranges, **(EXHIBITS[map.name].ranges if map.name in EXHIBITS else {}), **self._ranges}
            low, high = known.get(name) or sorted((0, 2 * value or 1))
            step = 1 if name in map.whole_numbers else _round_step((high - low) / 20_000)
            self.sliders[name] = w.FloatSlider(
                value, min=min(low, value), max=max(high, value), step=step,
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
        self.reset.description = "Critical value" if map.slider_ranges else "Reset"
        self.widget.children = (self._menu, *self.sliders.values(), *([self.reset] if self.sliders else []))
        self._state, self._quiet = (map, map.parameters), False

    def _chosen(self) -> None:
        map = self._homes[self.choice.value]()
        self._rebuild(map)
        self._use(EXHIBITS[map.name].hole if map.name in EXHIBITS else None)
        self.changed("map")

    def _moved(self, what: str) -> None:
        if not self._quiet:
            home, before = self._state
            # The page rounds a slider to its step and sends that back, which must not move K off K_g.
            after = {
                name: before[name] if abs(slider.value - before[name]) < 0.51 * slider.step else _exact(slider)
                for name, slider in self.sliders.items()
            }
            if what != "parameters" or after != before:
                self._state = home, after
                self.changed(what)

    def _reset(self) -> None:
        home, self._quiet = self._homes[self.choice.value](), True
        for name, value in home.parameters.items():
            self.sliders[name].value = value
        self._state, self._quiet = (home, home.parameters), False
        self.changed("parameters")


def _exact(slider: w.FloatSlider) -> float:
    """The page's arithmetic turns 5 into 5.000000000000001, which would be another map to the cache."""
    return min(max(float(f"{slider.value:.12g}"), slider.min), slider.max)


def _rounded(span: Point) -> Point:
    digits = 2 - math.floor(math.log10(span[1] - span[0] or 1))
    return round(float(span[0]), digits), round(float(span[1]), digits)


def _round_step(about: float) -> float:
    return 10.0 ** math.floor(math.log10(about or 1))


def _readout(step: float) -> str:
    """With every digit that the slider can set, so that what is shown is what is used."""
    return f".{max(-round(math.log10(step)), 0)}f" if 1e-7 <= step <= 100 else ".4e"
