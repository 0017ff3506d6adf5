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
from ...gallery import EXHIBITS
from ...methods.orbits.orbit import orbit
from ...methods.ulam.counting import check_M, default_steps
from ...runtime.observer import WATCHER, Watcher
from ...systems import Map, SeparatrixMap, StandardMap
from ...systems.holes import Box, Hole, Leak, check_y_cut
from ...systems.map import check_map
from ...systems.noise import NOISE_NAMES
from .binder import Board
from .sliders import Continuous, Ladder
from .widgets import button, close_all, on_change, placed, row

_M = (8, 16, 25, 35, 50, 70, 100, 140, 200, 280, 400, 560, 800, 1120, 1600, 2240, 3200)
_STEPS_A_CELL = 1000
_MEANINGS = {
    "lag": "Samples in one step",
    "K": "The strength of the kick",
    "Lambda": "The twist of the separatrix map, which sets its layer's width",
}


def _long_key(map: Map, name: str) -> str:
    """The setting of a parameter whose own name is that of a control: map_M for M."""
    key = f"map_{name}"
    return _long_key(map, key) if key in map.parameters else key


def _key(map: Map, name: str, settings: Any) -> str:
    key = _long_key(map, name)
    return key if key in settings and not name.startswith("map_") else name  # no control's name starts so


def map_of(settings: Any) -> Map:
    """The map that these settings, or a panel's, stand for."""
    return map_and_warnings(settings)[0]


def map_and_warnings(settings: Any) -> tuple[Map, list[str]]:
    """With what was said in making it, as of a flow that cannot be followed everywhere at these parameters."""
    base = settings["map"]
    map, said = _varied(base, tuple((name, settings[_key(base, name, settings)]) for name in base.parameters))
    x, y = (settings[name] for name in NOISE_NAMES)
    return _with_noise(map, x, y) if x or y else map, said


@lru_cache(8)
def _with_noise(map: Map, x: float, y: float) -> Map:
    return map.with_noise(x=x, y=y)


def noise_of(map: Map) -> dict[str, float]:
    """The strengths are settings of their own. The setting "map" is always without noise."""
    return {name: map.parameters[name] if map.is_noisy else 0.0 for name in NOISE_NAMES}


def noise_rungs(map: Map, name: str) -> list[float]:
    """0, and then round strengths from about 1e-8 to 0.1 of that coordinate's range."""
    top = round(math.log10(map.domain.widths[NOISE_NAMES.index(name)])) - 1
    return [
        0.0,
        *(float(f"{digit}e{power}") for power in range(top - 7, top) for digit in (1, 2, 5)),
        float(f"1e{top}"),
    ]


@lru_cache(8)
def _varied(base: Map, parameters: tuple[tuple[str, float], ...]) -> tuple[Map, list[str]]:
    said: list[str] = []
    token = WATCHER.set(Watcher(lambda _: None, lambda warning: said.append(str(warning))))
    try:
        return base if dict(parameters) == base.parameters else base.with_parameters(**dict(parameters)), said
    finally:
        WATCHER.reset(token)


def affordable_M(map: Map) -> int:
    """The finest grid whose cells the default count can fill."""
    return max(filled_M(default_steps(map, 25)), 25)


def filled_M(steps: int) -> int:
    return max(M for M in _M if M == _M[0] or _STEPS_A_CELL * M * M <= steps)


@lru_cache(8)
def _default_y_cut(map: Map) -> float:
    """A closed flow's ranges only frame the picture, so its band is raised until the chaotic orbits reach it."""
    y = np.array([])
    if map.domain.margin:
        with suppress(UlamLabError):
            y = np.hstack([y, *(one.y for one in orbit(map, [map.orbit_start], 1000) if not one.escaped or map.open)])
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
        board: Board,
        map: Map,
        M: int,
        y_cut: float | None,
        ranges: Mapping[str, Point] | None,
        hole: Hole | None,
    ) -> None:
        self._board = board
        opening = {"y_cut": check_y_cut(map, Leak.of(map, y_cut, hole).y_cut), "hole": hole}
        is_given = hole or y_cut is not None
        # A closed flow opens with the hole that the menu would give it.
        self.initial: dict[str, Any] = {"map": map} | (opening if is_given or not map.domain.margin else {})
        self._ranges = {name: sorted(checks.pair(f"ranges[{name!r}]", span)) for name, span in (ranges or {}).items()}
        self._homes: dict[str, Callable[[], Map]] = {make().name: make for make in (StandardMap, SeparatrixMap)}
        self._homes |= {name: exhibit.make for name, exhibit in EXHIBITS.items()}
        self.choice = w.Dropdown(description="map", tooltip="Which map to explore", layout={"max_width": "190px"})
        self.M = board.bind("M", Ladder("M", _M, M, check_M, "Columns of cells in the Ulam matrix"))
        self.drawing = w.ToggleButton(
            description="Draw hole", tooltip="Then drag on the picture, and that box is the hole"
        )
        self.reset = button("", self._reset, "Back to the map's own parameters")
        self.sliders: dict[str, Any] = {}
        self.y_cut: Any = None
        self.noises: dict[str, Ladder] = {}
        self.noise = row().add_class("ulamlab-map")
        self.opens_noisy = map is not map.noiseless
        self._keys: dict[str, str] = {}
        self._given = map, opening if is_given else {}
        self.widget = row(placed(self.choice)).add_class("ulamlab-map")
        self.band = row().add_class("ulamlab-band")
        board.hold("map", None, self._found)
        board.hold("y_cut", 0.0, partial(checks.number, "y_cut"))
        for name in NOISE_NAMES:
            board.hold(name, 0.0, partial(checks.number, name, low=0))
        board.hold("hole", None, partial(check_region, "hole"))
        on_change(self._chosen, self.choice)

    @property
    def hole(self) -> Hole | None:
        return self._board.settings["hole"]

    def map(self) -> Map:
        return map_of(self._board.settings)

    def draw_hole(self, x: Point, y: Point) -> None:
        """Make this box the hole, to the digits that a hand can draw."""
        self.drawing.value = False
        if box := drawn_box(x, y):
            self._board.change({"hole": box})

    def _found(self, map: Any) -> Map:
        if isinstance(map, str) and map not in self._homes:
            raise BadArgumentError(f"map={map!r:.60} is not in the menu. Give a map, or one of {list(self._homes)}.")
        check_map(found := self._homes[map]() if isinstance(map, str) else map)
        return found

    def _chosen(self) -> None:
        with self._board.lock:
            if not self._board.showing and self.choice.value is not None:
                map = list(self._homes.values())[self.choice.value]()
                given = self._given[0]
                self._board.change({"map": map} | (noise_of(given) if _same_rule(given, map) else {}))

    def _reset(self) -> None:
        home = list(self._homes.values())[self.choice.value]()
        self._board.change({self._keys[name]: value for name, value in home.parameters.items()})

    def names(self, map: Map) -> dict[str, str]:
        """The setting of each of a map's parameters."""
        controls = self._board.controls
        return {name: _long_key(map, name) if name in controls else name for name in map.parameters}

    def take_up(self, map: Map) -> dict[str, Any]:
        """Make the widgets those of another map, and return the settings that it starts with.

        The sliders are new ones, so that a late message from an old one changes nothing.
        """
        board = self._board
        old = [*self.sliders.values(), self.y_cut, *self.noises.values()]
        for key in self._keys.values():
            board.drop(key)
        self._keys = self.names(map)
        self.sliders = {}
        exhibit = EXHIBITS.get(self._enter(map))
        known = {**map.rule.slider_ranges, **(exhibit.ranges if exhibit else {}), **self._ranges}
        for name, value in map.parameters.items():
            low, high = known.get(name) or sorted((0, 2 * value or 1))
            shown = "Λ" if name == "Lambda" else name if self._keys[name] == name else f"{name} of the map"
            tooltip = _MEANINGS.get(name, "A parameter of the rule")
            whole = name in map.rule.whole_numbers
            made = Continuous(shown, value, (low, high), tooltip, stops=20_000, step=1 if whole else None)
            self.sliders[name] = board.bind(self._keys[name], made)
        tooltip = f"The hole is all below this {map.labels[1]}. Moving it drops any other hole"
        self.y_cut = board.bind("y_cut", Continuous("y_cut", _default_y_cut(map), map.y_range, tooltip, stops=400))
        for name, axis in zip(NOISE_NAMES, map.labels, strict=True):
            tooltip = f"The standard deviation of a random kick to {axis} after each step"
            check = partial(checks.number, name, low=0)
            self.noises[name] = board.bind(name, Ladder(name, noise_rungs(map, name), 0, check, tooltip))
        self.noise.children = tuple(one.box for one in self.noises.values())
        self.noise.layout.display = None if map.rule.can_step else "none"
        self.reset.description = "Critical value" if map.rule.slider_ranges and map.rule.can_step else "Reset"
        self.reset.layout.display = None if self.sliders else "none"
        self.widget.children = (self.choice, *(one.box for one in self.sliders.values()), self.reset)
        self.band.children = (self.y_cut.box,)
        close_all(*old)
        values = {key: map.parameters[name] for name, key in self._keys.items()}
        first, given = self._given
        returns = _same_rule(first, map) and (first.x_range, first.y_range) == (map.x_range, map.y_range)
        return (
            values
            | {"y_cut": _default_y_cut(map), "hole": exhibit.hole if exhibit else None}
            | (given if returns else {})
        )

    def _enter(self, map: Map) -> str:
        """Show the map's name in the menu. The user's own gets an entry, which Reset goes back to."""
        name = map.name
        while name in self._homes and not _same_rule(self._homes[name](), map):
            name += " (given)"
        self._homes.setdefault(name, lambda: map)
        with self._board.quiet(), self.choice.hold_sync():
            if len(self.choice.options) < len(self._homes):
                self.choice.options = [(name, n) for n, name in enumerate(self._homes)]
            self.choice.label = name
        return name


def _same_rule(one: Map, other: Map) -> bool:
    return type(one) is type(other) and getattr(one.rule, "fingerprint", "") == getattr(other.rule, "fingerprint", "")


def rounded(values: Any, span: Point) -> list[float]:
    """To the digits that a hand can draw within this span."""
    return [round(float(value), 2 - math.floor(math.log10(span[1] - span[0] or 1))) for value in values]


def drawn_box(x: Point, y: Point) -> Box | None:
    (left, right) = rounded(x, x)
    (bottom, top) = rounded(y, y)
    return Box((left, right), (bottom, top)) if left < right and bottom < top else None
