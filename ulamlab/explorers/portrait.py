"""Click to launch an orbit."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import ipywidgets as w
import numpy as np

from .. import views
from ..checks import Point
from ..errors import BadArgumentError
from ..holes import Hole, Leak
from ..maps import Map
from ..orbits.periodic import PeriodicOrbit, nearest_orbit, periodic_orbit
from ..orbits.single import Orbit, orbit
from ..spectrum import spectrum
from ..survival.escapes import escape_times
from ..ulam.evolution import evolve
from ..ulam.exits import mean_exit_time
from ..views.layers import BLACK, RED
from . import script
from .base import Explorer
from .controls import MapControls
from .lanes import stop_if_cancelled
from .matrices import full_matrix, label, puzzle, rough_matrix
from .spectrum import modes_recipe, rough_spectrum
from .widgets import button, on_change, row, tick, time_slider, toggle

_MODES = 51
_SCATTERED, _SCATTERED_STEPS, _CLICKED_STEPS = 60, 3000, 20_000
_DRAFT_SHARE, _MOST_LENGTHENED = 0.15, 10


class PortraitExplorer(Explorer):
    """Orbits with their rotation numbers and Lyapunov exponents, alone or over a density or a mode."""

    name = "portrait"

    def __init__(
        self,
        map: Map | None = None,
        *,
        M: int = 200,
        y_cut: float | None = None,
        ranges: Mapping[str, Point] | None = None,
        hole: Hole | None = None,
    ) -> None:
        super().__init__(MapControls(map, M, y_cut, ranges, hole))
        self.orbits: list[Orbit] = []
        self._clicked: list[Point] = []
        self._scattered = True
        self._sought: tuple[Point, int] | None = None  # a point of the periodic orbit and its period, or 0 for any
        self._history: list[tuple[list[Point], bool, tuple[Point, int] | None]] = []
        self._orbit, self._background = lru_cache(192)(orbit), lru_cache(2)(_background)
        self._escapes = lru_cache(2)(_escapes)
        self._drawing = self.lane()
        self.over = toggle({
            "nothing": "Orbits alone", "density": "Over the density at time t", "mode": "Over mode number j",
            "exit time": "Over the mean time to the hole from each cell",
            "escape times": "Over the escape time of real orbits, anew at each zoom",
        })  # fmt: skip
        self.t = time_slider(398, 6, "The time of the density")
        self.j = w.IntSlider(0, max=_MODES - 1, description="j", tooltip="The mode to show, from the slowest")
        on_change(lambda: self._redraw(drafted=True), self.t, self.j)
        self.periodic = tick("periodic orbit", False, "A click then asks for the nearest periodic orbit")
        on_change(self._switch, self.over)
        self.plot("portrait", field=True)
        self.plots["portrait"].on_click = self.click
        self.plots["portrait"].on_zoom = lambda: self._redraw(drafted=self.over.value == "escape times")
        actions = (
            button(
                "Scatter orbits",
                lambda: self._edit(self._clicked, True, self._sought),
                "Launch orbits all over the picture",
            ),
            button("Clear", lambda: self._edit([], False, None), "Remove all orbits"),
            button("Undo", self.undo, "Take back the last click, Scatter or Clear"),
        )
        self.assemble(
            row(self.controls.M, self.controls.y_cut, self.t, self.j),
            row(w.Label("Over"), self.over, *actions, self.periodic), grid='"a"', columns="1fr",
        )  # fmt: skip

    def click(self, x: float, y: float) -> None:
        """Launch an orbit from this point, or ask for the periodic orbit that is nearest to it."""
        if self.periodic.value:
            self._edit(self._clicked, self._scattered, ((x, y), 0))
        else:
            self._edit([*self._clicked, (x, y)], self._scattered, self._sought)

    def undo(self) -> None:
        """Take back the last click, Scatter or Clear."""
        if self._history:
            self._clicked, self._scattered, self._sought = self._history.pop()
            self._redraw()

    def _edit(self, clicked: list[Point], scattered: bool, sought: tuple[Point, int] | None) -> None:
        self._history.append((self._clicked, self._scattered, self._sought))
        self._clicked, self._scattered, self._sought = clicked, scattered, sought
        self._redraw()

    def _switch(self) -> None:
        self._scattered = self._scattered and self.over.value == "nothing"  # so many orbits would hide the field
        self._redraw(drafted=True)

    def _changed(self, what: str) -> None:
        if what == "map":
            self._clicked, self._history, self._sought = [], [], None
        self._redraw(drafted=True)

    def _redraw(self, *, drafted: bool = False) -> None:
        over, self._refusal = self.over.value, ""
        self.controls.M.disabled = self.controls.M.typed.disabled = over in ("nothing", "escape times")
        self.controls.y_cut.disabled = self.controls.drawing.disabled = over == "nothing"
        self.t.disabled, self.j.disabled = over != "density", over != "mode"
        self._drawing.submit(self._draw, draft=(lambda: self._draw(rough=True)) if drafted else None)

    def _window(self, map: Map) -> tuple[Point, Point]:
        """The part of the map that is seen."""
        whole = map.x_range, map.y_range
        x, y = np.clip(self.plots["portrait"].window or whole, *np.transpose(whole)[..., None]).tolist()
        return (tuple(x), tuple(y)) if x[0] < x[1] and y[0] < y[1] else whole

    def _launch(self, map: Map, rough: bool) -> list[Orbit]:
        """A zoom gets longer orbits, and scattered ones of its own, so that it is as full as the whole."""
        whole, window = (map.x_range, map.y_range), self._window(map)
        seen = float(np.prod(np.diff(window) / np.diff(whole)))
        longer = _DRAFT_SHARE if rough else min(round(1 / max(seen, 1e-9)), _MOST_LENGTHENED)
        orbits = []
        for start in _scatter(*window) * self._scattered:
            stop_if_cancelled()
            with suppress(BadArgumentError):  # it leaves the grid, as one above the separatrix map's layer may
                orbits.append(self._orbit(map, start, int(_SCATTERED_STEPS * longer)))
        for start in self._clicked:
            try:
                orbits.append(self._orbit(map, start, int(_CLICKED_STEPS * longer)))
            except BadArgumentError:
                self._clicked = self._clicked if rough else [point for point in self._clicked if point != start]
                raise
        return orbits

    def _draw(self, rough: bool = False) -> None:
        if rough:
            self._remark = ""
            self.outdate("portrait", facts=("orbit", "periodic"))
        map, clicked, over = self.controls.map(), self._clicked, self.over.value
        orbits, number = self._launch(map, rough), round(self.t.value) if over == "density" else self.j.value
        behind, lines, values = None, [script.system(map), "behind = None"], {}
        if over != "nothing":
            leak = Leak.of(map, **self.controls.opening())
            if over == "escape times":
                behind, lines = self._escapes(map, leak, self._window(map), self.plots["portrait"].pixels, rough)
            else:
                behind, lines, self._remark = self._background(map, self.controls.M.value, leak, over, number, rough)
            values = {name: behind.attrs.get(name) for name in ("M", "y_cut", "t", "j", "t_max")}

        found, code, said = self._periodic(map)

        def recipe() -> list[str]:
            starts = [((float(one.x[0]), float(one.y[0])), one.x.size - 1) for one in orbits]
            launched = "orbits = [ul.orbit(system, start, steps) for start, steps in starts]"
            return [*lines, f"starts = {starts}", launched, code.format("views.portrait(system, orbits, behind)")]

        self.orbits, last = orbits, orbits[-1] if clicked else None
        view = views.portrait(map, orbits, behind)
        view, highlight = views.skeleton(found, over=view) if found else view, []
        if last:
            cloud = views.portrait(map, [last]).of_kind(views.Cloud)[0]
            highlight = [replace(cloud, colors=("#ffffff" if behind else BLACK,), size=2)]
            highlight += [views.Curve(last.x[:1], last.y[:1], color=RED, style="ring")]
        self.draw("portrait", view, recipe, *highlight, label=label(map, rough, **values))
        self.say(
            orbit=f"Orbit from ({last.x[0]:.4f}, {last.y[0]:.4f}): rotation number {round(last.rotation, 5) % 1:.5f}, "
            f"Lyapunov exponent {last.lyapunov:.4f}" if last else "Click to launch an orbit", periodic=said,
        )  # fmt: skip

    def _periodic(self, map: Map) -> tuple[PeriodicOrbit | None, str, str]:
        """The orbit that was asked for, the code that lays it over a view, and what to say of it."""
        if (sought := self._sought) is None:
            return None, "{}", ""
        near, period = sought
        try:
            found = periodic_orbit(map, near, period) if period else nearest_orbit(map, near)
        except BadArgumentError:
            return (
                None,
                "{}",
                f"the orbit of period {period} is lost here" if period else "no periodic orbit was found there",
            )
        if sought is self._sought:  # from here it is followed as the parameters move
            self._sought = (float(found.x[0]), float(found.y[0])), found.period
        code = f"views.skeleton(ul.periodic_orbit(system, {near}, {found.period}), over={{}})"
        return (
            found,
            code,
            f"period {found.period} through ({found.x[0]:.4f}, {found.y[0]:.4f}): residue {found.residue:.5g}",
        )


def _scatter(xlim: Point, ylim: Point) -> list[Point]:
    share = (np.arange(_SCATTERED) + 0.5) / _SCATTERED
    x, y = np.interp(share * _SCATTERED * 0.618034 % 1, (0, 1), xlim), np.interp(share, (0, 1), ylim)
    return list(zip(x.tolist(), y.tolist(), strict=True))


def _background(map: Map, M: int, leak: Leak, over: str, number: int, rough: bool) -> tuple[views.View, list[str], str]:
    """The view, the statements that make it, and any remark on it."""
    opening: dict[str, Any] = {"y_cut": leak.y_cut, "hole": leak.hole}
    if over == "mode":
        found = (
            rough_spectrum(map, M, opening, number)
            if rough
            else spectrum(full_matrix(map, M).absorb(**opening), _MODES)
        )
        j = min(number, len(found) - 1)
        lines = [*modes_recipe(found), f"psi = modes.right({j})", "behind = views.mode(psi)"]
        return views.mode(found.right(j)), lines, puzzle(found._matrix())
    S = (rough_matrix(map, min(M, 100)) if rough else full_matrix(map, M)).absorb(**opening)
    if over == "exit time":
        lines = [*script.matrix(S), "tau = ul.mean_exit_time(S)", "behind = views.times(tau)"]
        return views.times(mean_exit_time(S)), lines, puzzle(S)
    lines = [*script.matrix(S), f"density = ul.evolve(S, t={number})", "behind = views.density(density)"]
    return views.density(evolve(S, number)), lines, puzzle(S)


def _escapes(
    map: Map, leak: Leak, window: tuple[Point, Point], pixels: tuple[int, int], rough: bool
) -> tuple[views.View, list[str]]:
    """An orbit for each pixel of the window, or for every fifth each way."""
    coarser, t_max = (5, 300) if rough else (1, 3000)
    shape = pixels[1] // coarser, pixels[0] // coarser
    arguments: dict[str, Any] = {"t_max": t_max, "x_range": window[0], "y_range": window[1], "shape": shape}
    field = escape_times(map, y_cut=leak.y_cut, hole=leak.hole, **arguments)
    whole = {"xlim": map.x_range, "ylim": map.y_range}
    found = script.call("times = ul.escape_times", "system", *script.opening(leak), **arguments)
    lines = [script.system(map), found, script.call("behind = views.times(times).set", **whole)]
    return views.times(field).set(**whole), lines
