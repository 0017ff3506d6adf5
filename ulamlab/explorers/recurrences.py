"""Watch P(t) grow, with its error bars, beside the other methods."""

from collections.abc import Mapping
from typing import Any

import ipywidgets as w
import numpy as np

from .. import checks, views
from ..checks import Point
from ..decay import Decay
from ..errors import UlamLabError
from ..evolution import ulam_survival
from ..maps import Map
from ..recurrences import recurrences
from ..runtime.progress import duration
from ..survival import SurvivalDecay, expected_seconds, survival_mc
from ..ulam import ulam_matrix
from ..views.view import BLACK, COLORS, GREY, power_of_ten
from .base import Explorer
from .controls import MapControls, button, look, on_change, row, steps, toggle
from .lanes import stop_if_cancelled

_ASK_FIRST = 60  # seconds


class RecurrenceExplorer(Explorer):
    """Survival Monte Carlo, live. M is that of the Ulam curve laid over it."""

    name = "recurrences"

    def __init__(
        self, map: Map | None = None, *, M: int = 200, y_cut: float | None = None, N_i: int = 10**5, N_f: int = 100,
        epsilon: float = 1e-14, t_max: int = 10**7, realizations: int = 10, ranges: Mapping[str, Point] | None = None,
    ) -> None:  # fmt: skip
        super().__init__(MapControls(map, M, y_cut, ranges))
        self.decay: SurvivalDecay | None = None
        self.overlays: dict[Any, Decay] = {}
        self._kept: set[int] = set()
        self._running, self._overlaying, self._drawing, self._locating = (self.lane() for _ in range(4))
        self.N_f = steps("N_f", (0, 10, 30, 100, 300, 1000, 3000, 10_000), checks.count("N_f", N_f))
        self.N_i = steps("N_i", [10**n for n in range(3, 8)], checks.count("N_i", N_i, 1))
        self.epsilon = steps("ε", [float(f"1e-{n}") for n in range(4, 16)], checks.number("epsilon", epsilon))
        self.t_max = steps("t_max", [10**n for n in range(2, 12)], checks.count("t_max", t_max, 1))
        self.realizations = steps(
            "realizations", (1, 2, 4, 6, 10, 20, 30), checks.count("realizations", realizations, 1)
        )
        self.fit = w.FloatRangeSlider(
            value=(4, 7), min=0, max=11, step=0.1, readout_format=".1f", **look("fit, log₁₀ t")
        )
        self.t = w.FloatLogSlider(1e4, min=0, max=11, step=0.25, readout_format=".1e", **look("t"))
        self.which = w.IntSlider(0, max=self.realizations.value - 1, **look("realization"))
        self.spread, self.scale = toggle("band", "each"), toggle("log", "linear")
        self.ulam, self.direct = (
            w.Checkbox(True, description=text, indent=False, layout={"width": "auto", "margin": "0 8px"})
            for text in ("Ulam curves", "direct recurrences")
        )
        on_change(self._run, self.N_f, self.N_i, self.epsilon, self.t_max, self.realizations)
        on_change(self._redraw, self.fit, self.spread)
        on_change(self._locate, self.t, self.which, self.scale)
        on_change(self._overlay, self.ulam, self.direct)
        self.offer("Monte Carlo run", lambda: self.decay)
        self.controls.widget.children[1].children += (
            button("Keep this M", self._keep, "Keep its Ulam curve, or drop it"),
        )
        self.assemble(
            row(self.N_f, self.N_i, self.epsilon),
            row(self.t_max, self.realizations, button("Stop", self.stop), button("Continue", self.resume)),
            row(self.fit, self.spread, self.ulam, self.direct),
            row(self.t, self.which, self.scale),
            row(self.plot("P(t)", 450, 380, "xy"), self.plot("survivors", 500, 380, colorbar=True)),
            self.status,
            row(self.plot("local slope", 450, 220, "x"), self.plot("ancestors", 500, 220, "xy")),
        )

    def _changed(self, what: str) -> None:
        if what != "M":
            self.overlays = {}
            self._run()
        self._overlay()

    def _run(self, *, asked: bool = False) -> None:
        self._located = False
        self._running.submit(lambda: self._compute(asked), self._take)

    def stop(self) -> None:
        if self._running.busy:
            self._running.cancel()
            self.say(run="Stopped")

    def resume(self) -> None:
        self._run(asked=True)

    def _compute(self, asked: bool) -> None:
        map = self.controls.map()
        arguments = {name: getattr(self, name).value for name in ("N_f", "N_i", "epsilon", "t_max", "realizations")}
        arguments["y_cut"] = self.controls.y_cut.value
        seconds = expected_seconds(map, **arguments)
        stop_if_cancelled()
        if seconds > _ASK_FIRST and not asked:
            return self.say(run=f"This run will take about {duration(seconds)}. Press Continue to start it")
        self.say(run="")
        self._take(survival_mc(map, **arguments))
        self.say(run="Finished")
        self._locate()

    def _take(self, decay: SurvivalDecay) -> None:
        stop_if_cancelled()
        self.decay, self.which.max = decay, len(decay.realizations) - 1
        self._redraw()
        if not self._located and decay.t[-1] >= self.t.value:
            self._located = True
            self._locate()

    def _keep(self) -> None:
        self._kept ^= {self.controls.M.value}
        self.say(kept=f"keeping M = {', '.join(map(str, sorted(self._kept)))}" if self._kept else "")

    def _overlay(self) -> None:
        self._redraw()
        self._overlaying.submit(self._compute_overlays)

    def _wanted(self) -> list[Any]:
        return sorted(self._kept | {self.controls.M.value}) * self.ulam.value + ["direct"] * self.direct.value

    def _compute_overlays(self) -> None:
        overlays, map = self.overlays, self.controls.map()
        for key in self._wanted():
            if key == "direct" and key not in overlays:
                overlays[key] = recurrences(map, 10**9)
            elif key not in overlays:
                overlays[key] = ulam_survival(ulam_matrix(map, key).absorb(self.controls.y_cut.value), 10**5)
            self._redraw()

    def _redraw(self) -> None:
        self._drawing.submit(self._draw)

    def _draw(self) -> None:
        if (decay := self.decay) is None or decay.t[-1] < 2:
            return
        low, high = (min(10**end, decay.t[-1]) for end in self.fit.value)
        try:
            fit = decay.fit(low, high)
            error = ", with no error from one realization" if np.isnan(fit.error) else f" ± {fit.error:.3f}"
            beta = f"β = {fit.beta:.3f}{error} for t from {power_of_ten(fit.t_min)} to {power_of_ten(fit.t_max)}"
        except UlamLabError:
            fit, beta = None, "no β: the fit range holds under two points so far"
        others = [found for key in self._wanted() if (found := self.overlays.get(key)) and found.map == decay.map]
        view = views.decay(decay, *others, each=self.spread.value == "each", fit=fit)
        xlim, attrs = (1, max(self.t_max.value, decay.t[-1])), decay.attrs
        self.draw("P(t)", view.set(xlim=xlim))
        slopes = views.Curve(decay.t, decay.local_slope, color=COLORS[0]), views.Zone("y", 1.5, 1.5, GREY)
        top = 4 * max(1, np.nanmedian([*decay.local_slope, 0]))
        self.draw(
            "local slope",
            views.View(slopes, "$t$", "−d ln $P$ / d ln $t$", "local slope", "x", xlim, (0, top), attrs=attrs),
        )
        lines = tuple(views.Curve(decay.t, row, color=BLACK, style="thin") for row in decay.ancestors)
        self.draw(
            "ancestors",
            views.View(lines, "$t$", "ancestors", "distinct ancestors of the survivors", "xy", xlim, attrs=attrs),
        )
        single = decay.single_ancestor_time
        rest = f"{np.isfinite(single).sum()} of {single.size} rest on one ancestor"
        rest += f", the first from t = {power_of_ten(np.nanmin(single))}" if np.isfinite(single).any() else ""
        self.say(reached=f"t = {power_of_ten(decay.t[-1])} reached", beta=beta, ancestors=rest)

    def _locate(self) -> None:
        self._locating.submit(self._show_survivors)

    def _show_survivors(self) -> None:
        if decay := self.decay:
            t, which = min(round(self.t.value), int(decay.t[-1])), min(self.which.value, len(decay.realizations) - 1)
            view = views.density(decay.density(t, which), self.scale.value)
            self.draw("survivors", view.set(title=f"survivors of realization {which} at $t$ = {power_of_ten(t)}"))
