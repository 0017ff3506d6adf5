"""The controls that the explorers of a map share: the map, its parameters, M and the hole."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

import ipywidgets as w
import numpy as np

from ... import checks
from ...checks import Point
from ...errors import BadArgumentError, UlamLabError
from ...gallery import ENTRIES
from ...methods.orbits.orbit import orbit
from ...methods.ulam.counting import check_M, default_steps
from ...runtime.observer import OBSERVER, Observer
from ...systems import Map, SeparatrixMap, StandardMap
from ...systems.holes import Box, Hole, Leak, check_y_cut
from ...systems.map import check_map
from ...systems.noise import NOISE_NAMES
from .binder import SettingsBinder
from .sliders import DiscreteSlider, FloatSlider, Slider
from .widgets import button, close_all, on_change, row, set_visible

M_CHOICES = (8, 16, 25, 35, 50, 70, 100, 140, 200, 280, 400, 560, 800, 1120, 1600, 2240, 3200)
_STEPS_PER_CELL = 1000
_TOOLTIPS = {
    "lag": "Samples in one step",
    "K": "The strength of the kick",
    "Lambda": "The twist of the separatrix map, which sets its layer's width",
}


def _prefixed_key(map: Map, name: str) -> str:
    """The setting's name for a parameter whose own name is taken by a control: map_M for M."""
    key = f"map_{name}"
    return _prefixed_key(map, key) if key in map.parameters else key


def _key(map: Map, name: str, settings: Any) -> str:
    key = _prefixed_key(map, name)
    return key if key in settings and not name.startswith("map_") else name  # No control's name starts with map_.


def map_of(settings: Any) -> Map:
    """The map with the parameters and noise of these settings. A panel's `Work` may be given as the settings."""
    return map_and_warnings(settings)[0]


def map_and_warnings(settings: Any) -> tuple[Map, list[str]]:
    """The map, and the warnings from making it, such as that a flow cannot be integrated everywhere."""
    base = settings["map"]
    parameters = tuple((name, settings[_key(base, name, settings)]) for name in base.parameters)
    map, warnings = _with_parameters(base, parameters)
    x, y = (settings[name] for name in NOISE_NAMES)
    return _with_noise(map, x, y) if x or y else map, warnings


@lru_cache(8)
def _with_noise(map: Map, x: float, y: float) -> Map:
    return map.with_noise(x=x, y=y)


def noise_of(map: Map) -> dict[str, float]:
    """The map's noise as settings. The setting "map" itself is always without noise."""
    return {name: map.parameters[name] if map.is_noisy else 0.0 for name in NOISE_NAMES}


def noise_choices(map: Map, name: str) -> list[float]:
    """0, and then round strengths from about 1e-8 to 0.1 of that coordinate's range."""
    top = round(math.log10(map.domain.widths[NOISE_NAMES.index(name)])) - 1
    strengths = [float(f"{digit}e{power}") for power in range(top - 7, top) for digit in (1, 2, 5)]
    return [0.0, *strengths, float(f"1e{top}")]


@lru_cache(8)
def _with_parameters(base: Map, parameters: tuple[tuple[str, float], ...]) -> tuple[Map, list[str]]:
    warnings: list[str] = []
    token = OBSERVER.set(Observer(lambda _: None, lambda warning: warnings.append(str(warning))))
    try:
        return base if dict(parameters) == base.parameters else base.with_parameters(**dict(parameters)), warnings
    finally:
        OBSERVER.reset(token)


def affordable_M(map: Map) -> int:
    """The finest grid whose cells the default count can fill."""
    return max(largest_filled_M(default_steps(map, 25)), 25)


def largest_filled_M(steps: int) -> int:
    return max(M for M in M_CHOICES if M == M_CHOICES[0] or _STEPS_PER_CELL * M * M <= steps)


@lru_cache(8)
def _default_y_cut(map: Map) -> float:
    """The map's own y_cut. A closed flow's ranges have a margin, so its y_cut is raised until orbits reach it."""
    y = np.array([])
    if map.domain.margin:
        with suppress(UlamLabError):
            paths = orbit(map, [map.orbit_start], 1000)
            y = np.hstack([y, *(path.y for path in paths if not path.escaped or map.open)])
    if not y.size:
        return map.default_y_cut
    reached = rounded([0.9 * y.min() + 0.1 * y.max()], map.y_range)[0]
    return reached if map.default_y_cut < reached < map.orbit_start[1] else map.default_y_cut


def hole_of(settings: Any) -> dict[str, Any]:
    """The hole, as the argument of a method."""
    return {"hole": settings["hole"]} if settings["hole"] else {"y_cut": settings["y_cut"]}


def check_region(name: str, value: Any) -> Hole | None:
    if value is not None:
        checks.instance(name, value, Hole, "a Box, a Disc, a combination, or None")
    return value


def check_start(start: Any) -> Any:
    return start if start is None or isinstance(start, Hole) else checks.pair("start", start)


class MapControls:
    def __init__(
        self,
        binder: SettingsBinder,
        map: Map,
        M: int,
        y_cut: float | None,
        ranges: Mapping[str, Point] | None,
        hole: Hole | None,
    ) -> None:
        self._binder = binder
        hole_settings = {"y_cut": check_y_cut(map, Leak.of(map, y_cut, hole).y_cut), "hole": hole}
        is_given = hole or y_cut is not None
        # A closed flow opens with the hole that the menu would give it.
        self.initial: dict[str, Any] = {"map": map} | (hole_settings if is_given or not map.domain.margin else {})
        self._ranges = {name: sorted(checks.pair(f"ranges[{name!r}]", span)) for name, span in (ranges or {}).items()}
        self._map_factories: dict[str, Callable[[], Map]] = {make().name: make for make in (StandardMap, SeparatrixMap)}
        self._map_factories |= {name: entry.make for name, entry in ENTRIES.items()}
        self.choice = w.Dropdown(description="map", tooltip="Which map to explore", layout={"max_width": "190px"})
        self.M = binder.bind("M", DiscreteSlider("M", M_CHOICES, M, check_M, "Columns of cells in the Ulam matrix"))
        tooltip = "Then drag on the picture, and that box is the hole"
        self.drawing = w.ToggleButton(description="Draw hole", tooltip=tooltip)
        self.remove_hole = button(
            "Remove hole", lambda: binder.change({"hole": None}), "Go back to the band below y_cut"
        )
        self.reset = button("", self._reset, "Back to the map's own parameters")
        self.sliders: dict[str, Any] = {}
        self.y_cut: Any = None
        self.noise_sliders: dict[str, DiscreteSlider] = {}
        self.noise = row().add_class("ulamlab-parameters")
        self.starts_with_noise = map is not map.noiseless
        self._keys: dict[str, str] = {}
        self._given_map_and_hole = map, hole_settings if is_given else {}
        self._parameters = row().add_class("ulamlab-parameters")
        self.widget = row(self.choice, self._parameters, self.reset).add_class("ulamlab-inline")
        self.band = row().add_class("ulamlab-inline")
        binder.add_setting("map", None, self._check_map)
        binder.add_setting("y_cut", 0.0, partial(checks.number, "y_cut"))
        for name in NOISE_NAMES:
            binder.add_setting(name, 0.0, partial(checks.number, name, low=0))
        binder.add_setting("hole", None, partial(check_region, "hole"))
        on_change(self._on_menu_choice, self.choice)

    def map(self) -> Map:
        return map_of(self._binder.settings)

    def _check_map(self, map: Any) -> Map:
        if isinstance(map, str) and map not in self._map_factories:
            raise BadArgumentError(
                f"map={map!r:.60} is not in the menu. Give a map, or one of {list(self._map_factories)}."
            )
        check_map(checked := self._map_factories[map]() if isinstance(map, str) else map)
        return checked

    def _on_menu_choice(self) -> None:
        with self._binder.lock:
            if not self._binder.is_updating and self.choice.value is not None:
                map = list(self._map_factories.values())[self.choice.value]()
                given = self._given_map_and_hole[0]
                self._binder.change({"map": map} | (noise_of(given) if _same_rule(given, map) else {}))

    def _reset(self) -> None:
        default_map = list(self._map_factories.values())[self.choice.value]()
        self._binder.change({self._keys[name]: value for name, value in default_map.parameters.items()})

    def setting_keys(self, map: Map) -> dict[str, str]:
        """For each of a map's parameters, its name in the settings."""
        controls = self._binder.fixed_keys
        return {name: _prefixed_key(map, name) if name in controls else name for name in map.parameters}

    def switch_to(self, map: Map) -> dict[str, Any]:
        """Rebuild the widgets for another map, and return the settings that it starts with.

        The sliders are new ones, so that a late message from an old one changes nothing.
        """
        binder = self._binder
        old = [*self.sliders.values(), self.y_cut, *self.noise_sliders.values()]
        for key in self._keys.values():
            binder.unbind(key)
        self._keys = self.setting_keys(map)
        self.sliders = {}
        entry = ENTRIES.get(self._select_in_menu(map))
        ranges = {**map.rule.slider_ranges, **(entry.ranges if entry else {}), **self._ranges}
        for name, value in map.parameters.items():
            low, high = ranges.get(name) or sorted((0, 2 * value or 1))
            description = "Λ" if name == "Lambda" else name if self._keys[name] == name else f"{name} of the map"
            tooltip = _TOOLTIPS.get(name, "A parameter of the rule")
            is_integer = name in map.rule.whole_numbers
            slider: Slider = FloatSlider(
                description, value, (low, high), tooltip, stops=20_000, step=1 if is_integer else None
            )
            self.sliders[name] = binder.bind(self._keys[name], slider)
        tooltip = f"The hole is the band below this {map.labels[1]}"
        self.y_cut = binder.bind("y_cut", FloatSlider("y_cut", _default_y_cut(map), map.y_range, tooltip, stops=400))
        for name, axis in zip(NOISE_NAMES, map.labels, strict=True):
            tooltip = f"The standard deviation of a random kick to {axis} after each step"
            check = partial(checks.number, name, low=0)
            slider = DiscreteSlider(name, noise_choices(map, name), 0, check, tooltip)
            self.noise_sliders[name] = binder.bind(name, slider)
        self.noise.children = tuple(slider.box for slider in self.noise_sliders.values())
        self.reset.description = "Critical value" if map.rule.slider_ranges and map.rule.can_step else "Reset"
        set_visible(self.sliders, self.reset)
        self._parameters.children = tuple(slider.box for slider in self.sliders.values())
        has_own_row = len(self.sliders) > 2
        self._parameters.layout.flex = "1 1 100%" if has_own_row else f"1 1 {200 * len(self.sliders)}px"
        self._parameters.layout.order = str(int(has_own_row))
        self.band.children = self.y_cut.box, self.remove_hole
        close_all(*old)
        values: dict[str, Any] = {key: map.parameters[name] for name, key in self._keys.items()}
        given_map, given_hole = self._given_map_and_hole
        has_same_ranges = (given_map.x_range, given_map.y_range) == (map.x_range, map.y_range)
        values |= {"y_cut": _default_y_cut(map), "hole": entry.hole if entry else None}
        return values | given_hole if has_same_ranges and _same_rule(given_map, map) else values

    def _select_in_menu(self, map: Map) -> str:
        """Show the map's name in the menu. A map of the user's gets a new entry, which Reset goes back to."""
        name = map.name
        while name in self._map_factories and not _same_rule(self._map_factories[name](), map):
            name += " (given)"
        self._map_factories.setdefault(name, lambda: map)
        with self._binder.updating_widgets(), self.choice.hold_sync():
            if len(self.choice.options) < len(self._map_factories):
                self.choice.options = [(name, n) for n, name in enumerate(self._map_factories)]
            self.choice.label = name
        return name


def _same_rule(first: Map, second: Map) -> bool:
    same_fingerprint = getattr(first.rule, "fingerprint", "") == getattr(second.rule, "fingerprint", "")
    return type(first) is type(second) and same_fingerprint


def rounded(values: Any, span: Point) -> list[float]:
    """The values, rounded to the three digits of this span that a mouse can resolve."""
    return [round(float(value), 2 - math.floor(math.log10(span[1] - span[0] or 1))) for value in values]


def drawn_box(x: Point, y: Point) -> Box | None:
    left, right = rounded(x, x)
    bottom, top = rounded(y, y)
    return Box((left, right), (bottom, top)) if left < right and bottom < top else None
