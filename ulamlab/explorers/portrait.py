"""Click to launch an orbit."""

from collections.abc import Mapping
from functools import lru_cache

import ipywidgets as w
import numpy as np

from .. import views
from ..checks import Point
from ..evolution import evolve
from ..maps import Map
from ..orbit import Orbit, orbit
from ..spectrum import spectrum
from ..ulam import ulam_matrix
from .base import Explorer
from .controls import MapControls, button, look, on_change, row, toggle
from .lanes import stop_if_cancelled

_MODES = 51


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
    ) -> None:
        super().__init__(MapControls(map, M, y_cut, ranges))
        self.orbits: list[Orbit] = []
        self._clicked: list[Point] = []
        self._scattered = True
        self._orbit, self._background = lru_cache(256)(orbit), lru_cache(1)(_background)
        self._drawing = self.lane()
        self.over = toggle("nothing", "density", "mode")
        self.t = w.FloatLogSlider(398, min=0, max=5, step=0.05, readout_format=".0f", **look("t"))
        self.j = w.IntSlider(0, max=_MODES - 1, **look("j"))
        on_change(self._redraw, self.t, self.j)
        on_change(self._switch, self.over)
        plot = self.plot("portrait", 900, 500, colorbar=True)
        self.plots["portrait"].on_click = self.click
        actions = button("Scatter orbits", lambda: self._scatter(True)), button("Clear", lambda: self._scatter(False))
        self.assemble(row(self.t, self.j), row(w.Label("Lay the orbits over"), self.over, *actions), plot, self.status)

    def click(self, x: float, y: float) -> None:
        """Launch an orbit from this point."""
        self._clicked = [*self._clicked, (x, y)]
        self._redraw()

    def _scatter(self, scattered: bool) -> None:
        self._scattered, self._clicked = scattered, self._clicked if scattered else []
        self._redraw()

    def _switch(self) -> None:
        self._scattered = self._scattered and self.over.value == "nothing"  # so many orbits would hide the field
        self._redraw()

    def _changed(self, what: str) -> None:
        self._clicked = [] if what == "map" else self._clicked
        self._redraw()

    def _redraw(self) -> None:
        over = self.over.value
        self.controls.M.disabled = self.controls.y_cut.disabled = over == "nothing"
        self.t.disabled, self.j.disabled = over != "density", over != "mode"
        self._drawing.submit(self._draw)

    def _draw(self) -> None:
        map, clicked, over = self.controls.map(), self._clicked, self.over.value
        (left, right), (bottom, top) = map.x_range, map.y_range
        share = (np.arange(60 * self._scattered) + 0.5) / 60
        orbits = []
        for x, y in zip(
            left + (right - left) * (share * 60 * 0.618034 % 1), bottom + (top - bottom) * share, strict=True
        ):
            stop_if_cancelled()
            try:
                orbits.append(self._orbit(map, (x, y), 3000))
            except ValueError:  # it leaves the grid, as one above the separatrix map's layer may
                continue
        for start in clicked:
            try:
                orbits.append(self._orbit(map, start))
            except ValueError:
                self._clicked = [point for point in self._clicked if point != start]
                raise
        number = round(self.t.value) if over == "density" else self.j.value
        behind = (
            None
            if over == "nothing"
            else self._background(map, self.controls.M.value, self.controls.y_cut.value, over, number)
        )
        self.orbits = orbits
        self.draw("portrait", views.portrait(map, orbits, behind))
        last = orbits[-1] if clicked else None
        self.say(
            orbit=f"Orbit from ({last.x[0]:.4f}, {last.y[0]:.4f}): rotation number {last.rotation:.5f}, "
            f"Lyapunov exponent {last.lyapunov:.4f}" if last else "Click to launch an orbit"
        )  # fmt: skip


def _background(map: Map, M: int, y_cut: float, over: str, number: int) -> views.View:
    S = ulam_matrix(map, M).absorb(y_cut)
    return views.density(evolve(S, number)) if over == "density" else views.mode(spectrum(S, _MODES).right(number))
