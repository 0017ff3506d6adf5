"""Watch P(t) grow, with its error bars, beside the other methods."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import ipywidgets as w
import numpy as np

from .. import checks, views
from ..checks import Point
from ..decay import Decay, Fit
from ..errors import BadArgumentError, UlamLabError, UlamLabWarning
from ..holes import Hole
from ..maps import Map
from ..runtime.progress import ask, duration, warn
from ..survival import SurvivalDecay, affordable_effort, expected_seconds, survival_mc
from ..survival.recurrences import recurrences
from ..ulam.evolution import ulam_survival
from ..views.text import power_of_ten
from . import script
from .base import Explorer
from .controls import MapControls
from .lanes import stop_if_cancelled
from .matrices import full_matrix, label
from .widgets import Ladder, button, on_change, row, tick, time_slider, toggle

_DIRECT_STEPS, _ULAM_T_MAX = 10**9, 10**6
_DRAFT = {"N_i": 3000, "N_f": 100, "t_max": 30_000, "realizations": 2}  # at the most
_WAITS = {"5 s": 5, "15 s": 15, "45 s": 45, "5 min": 300, "30 min": 1800, "3 h": 10800}
_OF_THE_RUN = ("reached", "beta", "ancestors", "run")


def _count(name: str, rungs: Any, value: int, low: int, tooltip: str) -> Ladder:
    return Ladder(name, rungs, value, partial(checks.count, name, low=low), tooltip)


class RecurrenceExplorer(Explorer):
    """Survival Monte Carlo, live. M is that of the Ulam curve laid over it."""

    name = "recurrences"

    def __init__(
        self, map: Map | None = None, *, M: int = 200, y_cut: float | None = None, N_i: int = 10**5, N_f: int = 100,
        epsilon: float = 1e-14, t_max: int = 10**7, realizations: int = 10, ranges: Mapping[str, Point] | None = None,
        hole: Hole | None = None,
    ) -> None:  # fmt: skip
        super().__init__(MapControls(map, M, y_cut, ranges, hole))
        self.decay: SurvivalDecay | None = None
        self.overlays: dict[Any, Decay] = {}
        self._sources: dict[Any, str] = {}  # the code of each
        self._kept: set[int] = set()
        self._rough: SurvivalDecay | None = None
        self._current = self._located = False
        self._efforts: dict[str, int | None] = {}  # so that the same settings find the same run in the cache
        self._running, self._overlaying, self._drawing, self._locating = (self.lane() for _ in range(4))
        self.N_f = _count("N_f", (0, 10, 30, 100, 300, 1000, 3000, 10_000), N_f, 0, "The fewest orbits that are kept")
        self.N_i = _count("N_i", [10**n for n in range(3, 8)], N_i, 1, "Orbits at the start")
        self.epsilon = Ladder(
            "ε", [float(f"1e-{n}") for n in range(4, 16)], epsilon, partial(checks.number, "epsilon"),
            "How far a copy is placed from its parent",
        )  # fmt: skip
        self.t_max = _count("t_max", [10**n for n in range(2, 12)], t_max, 1, "The time to which the run goes")
        self.realizations = _count("realizations", (1, 2, 4, 6, 10, 20, 30), realizations, 1, "Independent runs")
        self.rule = toggle({
            "paper's rule": "Keep N_f orbits at all times",
            "effort / t": "Keep effort / t orbits and at least N_f: the same work in every decade, and less noise",
        })  # fmt: skip
        self.patience = w.Dropdown(
            options=_WAITS,
            value=15,
            description="wait",
            disabled=True,
            tooltip="The effort is chosen to take this long",
        )
        self.fit = w.FloatRangeSlider(
            value=(4, 7), min=0, max=11, step=0.1, readout_format=".1f", description="fit, log₁₀ t",
            tooltip="The range of t over which β is fitted", layout={"flex": "2 1 240px"},
        )  # fmt: skip
        self.t = time_slider(1e4, 11, "The time at which the survivors are shown", ".3g")
        self.which = w.IntSlider(
            0, max=realizations - 1, description="realization", tooltip="Whose survivors are shown"
        )
        self.spread = toggle({"band": "The 95% band of the mean", "each": "Every realization"})
        self.scale = toggle({"log": "Colours over six decades", "linear": "Colours in proportion to the density"})
        self.ulam = tick("Ulam curves", True, "P(t) from the Ulam matrix at M")
        self.direct = tick("direct recurrences", True, "The times between crossings of y = 0")
        on_change(self._run, self.N_f, self.N_i, self.epsilon, self.t_max, self.realizations, self.rule, self.patience)
        on_change(self._redraw, self.fit, self.spread)
        on_change(self._locate, self.t, self.which, self.scale)
        on_change(self._overlay, self.ulam, self.direct)
        self.offer("Monte Carlo run", lambda: self.decay)
        self.plot("P(t)", "xy")
        self.plot("survivors", field=True)
        self.plot("local slope", "x")
        self.plot("ancestors", "xy")
        keep = button("Keep this M", self._keep, "Keep its Ulam curve, or drop it")
        self.assemble(
            row(self.controls.y_cut, self.controls.M, keep, self.ulam, self.direct, self.spread),
            row(self.N_f, self.N_i, self.epsilon, self.rule, self.patience),
            row(self.t_max, self.realizations, self.fit),
            row(self.t, self.which, self.scale),
            grid='"a b b" "a c d"', columns="44fr 28fr 28fr", heights="59fr 41fr",
        )  # fmt: skip

    def _changed(self, what: str) -> None:
        if what == "M":
            return self._overlay()
        self.overlays = {}
        self._overlaying.supersede()
        self._run()

    def _run(self) -> None:
        self.patience.disabled, self._refusal = self.rule.index == 0, ""
        self._locating.supersede()
        self._running.submit(self._compute, self._take, draft=self._draft)

    def _arguments(self) -> dict[str, Any]:
        names = ("N_f", "N_i", "epsilon", "t_max", "realizations")
        return {name: getattr(self, name).value for name in names} | self.controls.opening()

    def _draft(self) -> None:
        self._current = False
        self.outdate(*self.plots, facts=(*_OF_THE_RUN, "effort"))
        arguments = self._arguments()
        arguments |= {name: min(arguments[name], most) for name, most in _DRAFT.items()}
        self.decay = self._rough = survival_mc(self.controls.map(), **arguments)
        self._current = True
        self._draw()
        self._show_survivors()

    def _compute(self) -> None:
        map, arguments, self._located = self.controls.map(), self._arguments(), False
        if self.rule.index:
            key, seconds = repr((map, arguments, self.patience.value)), self.patience.value
            if key not in self._efforts:
                self._efforts[key] = affordable_effort(map, seconds, **arguments)
            arguments["effort"] = effort = self._efforts[key]
            without = f"no effort fits in {duration(seconds)}: lower N_f or t_max, or wait longer"
            self.say(effort=f"effort = {power_of_ten(effort)}" if effort else without)
        ask("This run", expected_seconds(map, **arguments))
        stop_if_cancelled()
        self._overlay()
        self._take(survival_mc(map, **arguments))
        self.say(run="Finished")
        self._locate()

    def _take(self, decay: SurvivalDecay) -> None:
        stop_if_cancelled()
        self.decay, self._current, self.which.max = decay, True, len(decay.realizations) - 1
        self._redraw()
        if not self._located and decay.t[-1] >= round(self.t.value):
            self._located = True
            self._locate()

    def _keep(self) -> None:
        self._kept ^= {self.controls.M.value}
        self.say(kept=f"keeping M = {', '.join(map(str, sorted(self._kept)))}" if self._kept else "")

    def _overlay(self) -> None:
        self._redraw()
        self._overlaying.submit(self._compute_overlays, draft=lambda: None)  # which waits for the hand to rest

    def _wanted(self) -> list[Any]:
        return sorted(self._kept | {self.controls.M.value}) * self.ulam.value + ["direct"] * self.direct.value

    def _compute_overlays(self) -> None:
        overlays, map = self.overlays, self.controls.map()
        for key in self._wanted():
            if key in overlays or (key == "direct" and map.open):
                continue
            if key == "direct":
                try:
                    overlays[key] = recurrences(map, _DIRECT_STEPS)
                except BadArgumentError as reason:  # many a map never crosses y = 0, and the run is none the worse
                    warn(f"There are no direct recurrences. {reason}", UlamLabWarning)
                self._sources[key] = f"direct = ul.recurrences(system, {_DIRECT_STEPS})"
            else:
                S = full_matrix(map, key).absorb(**self.controls.opening())
                self._sources[key] = f"ulam_{key} = ul.ulam_survival({script.counted(S)}, {_ULAM_T_MAX})"
                overlays[key] = ulam_survival(S, _ULAM_T_MAX)
            self._redraw()

    def _redraw(self) -> None:
        self._drawing.submit(self._draw)

    def _draw(self) -> None:
        if (decay := self.decay) is None or decay.t[-1] < 2 or not self._current:
            return
        rough, each, setup = decay is self._rough, self.spread.value == "each", decay.setup
        fit, beta = (None, "") if rough else self._fit(decay)
        others = {key: found for key in self._wanted() if (found := self.overlays.get(key)) and found.map == decay.map}

        def recipe() -> list[str]:
            curves = [self._sources[key] for key in others]
            fitted = [f"fit=decay.fit({fit.t_min}, {fit.t_max})"] if fit else []
            view = script.call("views.decay", "decay", *(curve.split()[0] for curve in curves), *fitted, each=each)
            return [*_run_recipe(decay), *curves, view]

        view, xlim = (
            views.decay(decay, *others.values(), each=each, fit=fit),
            (1, max(self.t_max.value, int(decay.t[-1]))),
        )
        self.draw("P(t)", view, recipe, label=label(setup.map, rough, y_cut=setup.y_cut, N_f=setup.N_f), xlim=xlim)
        if rough:
            return self.say(reached=f"a rough draft, to t = {power_of_ten(decay.t[-1])}")
        self.draw(
            "local slope",
            views.local_slope(decay),
            lambda: [*_run_recipe(decay), "views.local_slope(decay)"],
            xlim=xlim,
        )
        self.draw(
            "ancestors", views.ancestors(decay), lambda: [*_run_recipe(decay), "views.ancestors(decay)"], xlim=xlim
        )
        single = decay.single_ancestor_time
        rest = f"{np.isfinite(single).sum()} of {single.size} rest on one ancestor"
        rest += f", the first from t = {power_of_ten(np.nanmin(single))}" if np.isfinite(single).any() else ""
        if decay is self.decay and self._current:
            self.say(reached=f"t = {power_of_ten(decay.t[-1])} reached", beta=beta, ancestors=rest)

    def _fit(self, decay: Decay) -> tuple[Fit | None, str]:
        try:
            fit = decay.fit(*(min(10**end, decay.t[-1]) for end in self.fit.value))
        except UlamLabError:
            return None, "no β: the fit range holds under two points so far"
        error = ", with no error from one realization" if np.isnan(fit.error) else f" ± {fit.error:.3f}"
        return fit, f"β = {fit.beta:.3f}{error} for t from {power_of_ten(fit.t_min)} to {power_of_ten(fit.t_max)}"

    def _locate(self) -> None:
        self._locating.submit(self._show_survivors)

    def _show_survivors(self) -> None:
        decay, t, scale = self.decay, min(round(self.t.value), self.t_max.value), self.scale.value
        self.outdate("survivors")
        if decay is None or not self._current or t > decay.t[-1]:
            return
        rough, which = decay is self._rough, min(self.which.value, len(decay.realizations) - 1)
        detail = {"points": 10**5, "M": 140} if rough else {}
        view = views.density(decay.density(t, which, **detail), scale)
        found = script.call("survivors = decay.density", t=t, realization=which, **detail)
        self.draw(
            "survivors", view, lambda: [*_run_recipe(decay), found, f"views.density(survivors, {scale!r})"],
            label=f"{label(decay.setup.map, rough, t=t)}: survivors of realization {which}",
            title=f"survivors of realization {which} at $t$ = {power_of_ten(t)}",
        )  # fmt: skip


def _run_recipe(decay: SurvivalDecay) -> list[str]:
    setup = decay.setup
    arguments = {name: getattr(setup, name) for name in ("N_i", "N_f", "epsilon", "effort")}
    run = script.call(
        "ul.survival_mc",
        "system",
        *script.opening(setup),
        **arguments,
        t_max=int(decay.t[-1]),
        realizations=len(decay.realizations),
    )
    return [script.system(setup.map), f"decay = {run}"]
