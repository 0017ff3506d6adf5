"""Click an eigenvalue, and see its mode."""

from collections.abc import Mapping

import ipywidgets as w
import numpy as np

from .. import checks, views
from ..checks import Point
from ..decay import Decay, times_to
from ..evolution import Evolution
from ..grid import band_profile
from ..maps import Map
from ..spectrum import Expansion, Spectrum, spectrum
from ..ulam import ulam_matrix
from ..views.view import RED
from .base import Explorer, describe, report
from .controls import MapControls, button, look, on_change, row, toggle
from .lanes import stop_if_cancelled


class SpectrumExplorer(Explorer):
    """The leading modes, their band profiles, and the expansion of P(t) over them."""

    name = "spectrum"

    def __init__(
        self, map: Map | None = None, *, M: int = 400, y_cut: float | None = None, k: int = 51,
        steps: int | None = None, ranges: Mapping[str, Point] | None = None,
    ) -> None:  # fmt: skip
        super().__init__(MapControls(map, M, y_cut, ranges))
        self.spectrum: Spectrum | None = None
        self.expansion: tuple[Expansion, Decay] | None = None
        self._steps = steps
        self._x0: float | None = None
        self._solving, self._showing, self._summing = self.lane(), self.lane(), self.lane()
        self.k = w.IntSlider(checks.count("k", k, 1, 400), min=1, max=max(k, 200), continuous_update=False, **look("k"))
        self.j = w.IntSlider(0, max=k - 1, **look("j"))
        self.N_m = w.IntSlider(k, min=1, max=k, **look("N_m"))
        self.hole, self.side, self.scale = (
            toggle("open", "closed"),
            toggle("right", "left"),
            toggle("linear", "log", "phase"),
        )
        on_change(lambda: self._changed("k"), self.k, self.hole)
        on_change(lambda: self._showing.submit(self._show_mode), self.j, self.side, self.scale)
        on_change(lambda: self._summing.submit(self._show_sum), self.N_m)
        top = row(self.plot("mode", 570, 360, colorbar=True), self.plot("eigenvalues", 384, 360))
        bottom = row(
            self.plot("band profile", 316, 280, "y"),
            self.plot("projections", 316, 280, "y"),
            self.plot("p(t)", 316, 280, "xy"),
        )
        self.plots["eigenvalues"].on_click = self.click_eigenvalue
        self.plots["mode"].on_click = self.click_mode
        self.offer("spectrum", lambda: self.spectrum)
        self.offer("expansion", lambda: self.expansion and self.expansion[0])
        steppers = (
            button("◀", lambda: self._step(-1), "The mode before"),
            button("▶", lambda: self._step(1), "The next mode"),
        )
        self.assemble(
            row(self.k, self.N_m, self.hole), row(self.j, *steppers, self.side, self.scale), top, self.status, bottom
        )

    def _step(self, by: int) -> None:
        self.j.value += by

    def click_eigenvalue(self, real: float, imaginary: float) -> None:
        """Show the mode whose eigenvalue is nearest."""
        if self.spectrum:
            self.j.value = int(np.argmin(abs(self.spectrum.eigenvalues - complex(real, imaginary))))

    def click_mode(self, x: float, y: float) -> None:
        """Take the band profile at this x."""
        self._x0 = x
        self._showing.submit(self._show_mode)

    def _changed(self, what: str) -> None:
        if what != "y_cut" or self.hole.value == "open":
            self._solving.submit(self._solve)

    def _solve(self) -> None:
        map = self.controls.map()
        y_cut = map.check_y_cut(self.controls.y_cut.value)
        S = ulam_matrix(map, self.controls.M.value, self._steps)
        S = S.absorb(y_cut) if self.hole.value == "open" else S
        found = spectrum(S, self.k.value)
        stop_if_cancelled()
        self.spectrum, self.expansion, all_modes = found, None, self.N_m.value == self.N_m.max
        self.j.max, self.N_m.max = len(found) - 1, len(found)
        self.N_m.value = len(found) if all_modes else self.N_m.value
        self.say(matrix=describe(S))
        self._showing.submit(self._show_mode)
        for name in ("projections", "p(t)"):  # they belong to the last spectrum
            if view := self.plots[name].view:
                self.draw(name, view.set(layers=(), title="computing…"))
        expansion, evolution = found.expand(), Evolution(S)
        times = times_to(int(np.clip(10 / max(found.gamma[0], 1e-9), 100, 1e5 if S.y_cut is not None else 1e3)))
        self.draw("projections", views.projections(expansion))
        # Drawn at every decade, since the last takes nine tenths of the time.
        for end in [*(t for t in (1000, 10_000) if t < times[-1]), int(times[-1])]:
            evolution.reach(end)
            self.expansion = expansion, evolution.decay(times)
            self._summing.submit(self._show_sum)

    def _show_mode(self) -> None:
        if (found := self.spectrum) is None:
            return
        j = min(self.j.value, len(found) - 1)
        if self.side.value == "left":
            report("Finding the left modes")
        field = found.right(j) if self.side.value == "right" else found.left(j)
        view = views.mode(field, self.scale.value)
        (low, high), peak = view.limits("x"), float(field["x"][np.nanargmax(abs(field.values)) % field.sizes["x"]])
        x0, half = peak if self._x0 is None else min(max(self._x0, low), high), 0.005 * (high - low)
        self.draw("mode", view.add(views.Zone("x", x0 - half, x0 + half, RED)))
        self.draw("eigenvalues", views.eigenvalues(found, j))
        self.draw("band profile", views.profile(band_profile(field, x0)))
        value, gamma, residual = found.eigenvalues[j], found.gamma[j], found.residuals[j]
        shown = f"{value:.6f}".replace("j", "i") if value.imag else f"{value.real:.6f}"
        self.say(mode=f"j = {j}: λ = {shown}, γ = {gamma:.4g}, {found.labels[j]}, residual {residual:.0e}")

    def _show_sum(self) -> None:
        if found := self.expansion:
            self.draw("p(t)", views.expansion(*found, min(self.N_m.value, found[0].p.size)))
