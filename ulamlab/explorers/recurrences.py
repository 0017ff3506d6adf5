"""The explorer of P(t) by survival Monte Carlo, beside the other methods."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Mapping
from functools import lru_cache, partial
from typing import Any

import ipywidgets as w
import numpy as np

from .. import checks, views
from ..checks import Point
from ..errors import UlamLabError
from ..methods.decay import Decay, ExponentialFit, Fit
from ..methods.survival import SurvivalDecay, affordable_effort, expected_seconds, find_fast_escape, survival_mc
from ..methods.survival.copy_defaults import PAPER_EPSILON
from ..methods.survival.recurrences import recurrences
from ..methods.survival.traps import survivors_in_trap
from ..methods.ulam.counting import check_M
from ..methods.ulam.evolution import ulam_survival
from ..methods.ulam.matrix import UlamMatrix
from ..runtime.progress import format_duration
from ..systems import Map
from ..systems.holes import Hole
from ..systems.map import runnable_rule
from ..views.backends.raster import load_datashader
from ..views.colors import stable_colors
from ..views.text import power_of_ten
from .chains import chain_under
from .engine.work import NotReady, Settings, Step, Work
from .mapped import MapExplorer
from .matrices import label, matrix_step, title
from .page.map_controls import M_CHOICES, hole_of, map_of
from .page.sliders import DiscreteSlider, FitRangeSlider, TimeSlider
from .page.widgets import button, checkbox, group, row, set_visible, toggle

_DIRECT_STEPS = 10**9
_ULAM_T_MAX = 10**6
_VISIBLE_E_FOLDS = 36
_DRAFT = {"N_i": 3000, "N_f": 100, "t_max": 30_000, "realizations": 2}  # Upper limits for a draft.
_WAITS = {"5 s": 5, "15 s": 15, "45 s": 45, "5 min": 300, "30 min": 1800, "3 h": 10800}
_RULES = {
    "paper's rule": "Keep N_f orbits at all times",
    "effort / t": "Keep effort / t orbits and at least N_f: the same work in every decade, and less noise",
}
# The effort comes from a timing. It is remembered, so that the same settings find the same run in the cache.
_effort = lru_cache(256)(affordable_effort)


class RecurrenceExplorer(MapExplorer):
    """Survival Monte Carlo, live, beside the Ulam matrix's curve and the direct recurrences.

    Parameters
    ----------
    map : Map, optional
        The standard map at K_g by default.
    M : int, default 200
        Columns of cells of the Ulam curve. A slow rule's default is lower.
    y_cut : float, optional
        The hole is the band below this y. By default it is the map's own.
    N_i, N_f, epsilon, t_max, realizations : default 1e5, 100, 1e-14, 1e7 and 10
        As for `survival_mc`. A slow rule's `N_i` and `t_max` are lower. Where orbits escape fast, `N_f` and
        `epsilon` are those that `survival_mc` chooses, until you give them or move their sliders.
    ranges : dict, optional
        The ends of the parameters' sliders, as in ``{"K": (0.5, 2)}``.
    hole : Box, Disc or a combination, optional
        In place of `y_cut`.

    Examples
    --------
    >>> explorer = explorers.RecurrenceExplorer(M=35, N_i=1e4, t_max=1e4, realizations=4)
    """

    name = "recurrences"

    def __init__(
        self,
        map: Map | None = None,
        *,
        M: int | None = None,
        y_cut: float | None = None,
        N_i: int | None = None,
        N_f: int | None = None,
        epsilon: float | None = None,
        t_max: int | None = None,
        realizations: int = 10,
        ranges: Mapping[str, Point] | None = None,
        hole: Hole | None = None,
    ) -> None:
        super().__init__(map, M, y_cut, ranges, hole)
        bind = self._bind
        count = self._bind_count_slider
        N_i = self._map_defaults["N_i"] if N_i is None else N_i
        t_max = self._map_defaults["t_max"] if t_max is None else t_max
        automatic_tooltip = "Where orbits escape before their copies part, take a larger value than the slider's"
        self.auto_N_f = bind("auto_N_f", checkbox("automatic N_f", N_f is None, automatic_tooltip))
        self.auto_epsilon = bind("auto_epsilon", checkbox("automatic ε", epsilon is None, automatic_tooltip))
        N_f = 100 if N_f is None else N_f
        epsilon = PAPER_EPSILON if epsilon is None else epsilon
        self.N_f = count("N_f", (0, 10, 30, 100, 300, 1000, 3000, 10_000), N_f, 0, "The fewest orbits that are kept")
        self.N_i = count("N_i", [10**n for n in range(3, 8)], N_i, 1, "Orbits at the start")
        self.t_max = count("t_max", [10**n for n in range(2, 12)], t_max, 1, "The time to which the run goes")
        self.realizations = count("realizations", (1, 2, 4, 6, 10, 20, 30), realizations, 1, "Independent runs")
        choices = [float(f"1e-{n}") for n in range(4, 16)]
        check = partial(checks.number, "epsilon")
        tooltip = "How far a copy is placed from its parent"
        self.epsilon = bind("epsilon", DiscreteSlider("ε", choices, epsilon, check, tooltip))
        self.rule = bind("rule", toggle(_RULES))
        waits = w.Dropdown(
            options=_WAITS,
            value=15,
            description="wait",
            tooltip="How long the run may take. The effort is chosen to fit",
        )
        self.wait_menu = bind("patience", waits)
        self.fit = bind("fit", FitRangeSlider(self._map_defaults["fit"], (0, 11)))
        self.t = bind("t", TimeSlider(self._map_defaults["t"], 11, "The time at which the survivors are shown"))
        self.realization = self._bind_integer(
            "realization", 0, (0, 9), checks.LARGEST_COUNT, "Whose survivors are shown"
        )
        self.spread = bind("spread", toggle({"band": "The 95% band of the mean", "each": "Every realization"}))
        self.scale = bind("scale", toggle({"log": "Colours over six decades", "linear": "Colours in proportion"}))
        self.ulam = bind("ulam", checkbox("Ulam curves", True, "P(t) from the Ulam matrix at M"))
        tooltip = "The times between an orbit's crossings of one line, or between its visits to a drawn hole"
        self.direct = bind("direct", checkbox("direct recurrences", True, tooltip))
        self._add_setting("kept", (), lambda kept: tuple(sorted({check_M(M) for M in kept})))
        self._panel("P(t)", self._decay).legend_inside = True
        self._field_panel("survivors", self._survivors)
        for name, view, subject in (
            ("local slope", views.local_slope, "The exponent β of P(t) at each time"),
            ("ancestors", views.ancestors, "First orbits that still have descendants"),
        ):
            self._panel(name, partial(self._curve_panel, view, subject), drafts=False)
        self._panel("traps", self._traps, drafts=False).on_click = self.click_trap
        self._add_map_setting("trap", None, lambda name: name and str(name))
        self._remove_chain = button("Remove chain", lambda: self.set(trap=None), "Take the chain off the survivors")
        self.bar.add_numbers("Monte Carlo run", "P(t)", "decay")
        self._keep = button(
            "Keep this M", self._toggle_kept, "Keep the Ulam curve of this M while you try another, or drop it"
        )
        controls = self.controls
        self._assemble(
            [controls.widget, controls.M],
            row(controls.band, controls.drawing, self.N_f, self.t_max, self.t),
            more=[
                group("Run", self.N_i, self.realizations, self.epsilon, self.auto_epsilon, self.auto_N_f),
                group("Orbits that are kept", self.rule, self.wait_menu),
                group("Curves", self.fit, self.spread, self.direct, self.ulam, self._keep),
                group("Survivors", self.realization, self.scale, self._remove_chain),
                self._start_controls(),
            ],
            places=[(50, "P(t)", "local slope", "ancestors", "traps"), (50, "survivors")],
        )

    def _defaults_for(self, map: Map) -> dict[str, Any]:
        rule = runnable_rule(map)
        defaults = super()._defaults_for(map)
        if not rule.is_slow:
            return defaults | {"N_i": 10**5, "t_max": 10**7, "fit": (4, 7), "t": 10**4}
        orbits, time = (int(math.log10(rule.default_size(f"explorer survival {size}"))) for size in ("orbits", "time"))
        return defaults | {"N_i": 10**orbits, "t_max": 10**time, "fit": (time - 2, time), "t": 10 ** (time - 1)}

    def _bind_count_slider(self, name: str, choices: Any, value: int, low: int, tooltip: str) -> DiscreteSlider:
        return self._bind(name, DiscreteSlider(name, choices, value, partial(checks.count, name, low=low), tooltip))

    @property
    def decay(self) -> SurvivalDecay | None:
        """The run that is shown."""
        return self._result("decay")

    @property
    def overlays(self) -> dict[Any, Decay]:
        """The other curves that are shown: each Ulam curve by its M, and "direct"."""
        curves: dict[Any, Any] = {M: self._result(f"ulam_{M}") for M in _ulam_sizes(self.settings)}
        curves["direct"] = self._result("direct")
        return {key: decay for key, decay in curves.items() if decay}

    def click_trap(self, t: float, share: float) -> None:
        """Lay the chain of the trap at this place over the survivors, and show those of that time.

        They are those of the realization that has most of them in the trap. A second click takes the chain away.

        Parameters
        ----------
        t, share : float
            A place in the plot of the traps.
        """
        view = self.plots["traps"].view
        for band in view.of_kind(views.Band) if view else ():
            if np.interp(np.log(t), np.log(band.x), band.high) >= share:
                time = min(self._result("traps")["t"].values.tolist(), key=lambda other: abs(np.log(other / t)))
                is_second_click = (band.label, time) == (self.settings["trap"], self.settings["t"])
                if "/" not in band.label or is_second_click or self.decay is None:
                    return self.set(trap=None, t=time)
                return self.set(trap=band.label, t=time, realization=survivors_in_trap(self.decay, band.label, time)[0])

    def _ipython_display_(self) -> None:
        load_datashader()  # Otherwise the first picture of the survivors would load it, and freeze a drag meanwhile.
        super()._ipython_display_()

    def _toggle_kept(self) -> None:
        self.set(kept={*self.settings["kept"]} ^ {self.settings["M"]})

    def _next_settings(self, before: Settings, changes: dict[str, Any]) -> dict[str, Any]:
        after = super()._next_settings(before, changes)
        for name in ("N_f", "epsilon"):
            if after[name] != before[name] and f"auto_{name}" not in changes:
                after[f"auto_{name}"] = False
        after["realization"] = min(after["realization"], after["realizations"] - 1)
        after["t"] = min(after["t"], after["t_max"])
        with self._binder.updating_widgets():
            self.realization.max = after["realizations"] - 1
            self.t.max = max(math.log10(after["t_max"]), 1)
        return after

    def _uses(self, control: str, settings: Settings) -> bool:
        return control == "hole" or settings["ulam"]

    def _show_applicable(self, settings: Settings) -> None:
        super()._show_applicable(settings)
        set_visible(settings["rule"] == "effort / t", self.wait_menu)
        set_visible(settings["trap"], self._remove_chain)
        set_visible(settings["ulam"], self._keep)
        set_visible(settings["realizations"] > 1, self.realization, self.spread)
        set_visible(not settings["map"].open, self.direct)

    def _survival(self, work: Work) -> SurvivalDecay:
        """The Monte Carlo run, which all panels share."""
        names = "N_i", "N_f", "epsilon", "t_max", "realizations", "start"
        map = map_of(work)
        arguments = hole_of(work) | {name: work[name] for name in names}
        if work.rough:
            reduced = partial(runnable_rule(map).default_size, "draft survival size")
            # For a slow rule t_max is reduced twice, since late times cost most.
            draft = _DRAFT | {"N_i": reduced(_DRAFT["N_i"]), "t_max": reduced(reduced(_DRAFT["t_max"]))}
            arguments |= {name: min(arguments[name], limit) for name, limit in draft.items()}
        automatic = [name for name in ("N_f", "epsilon") if work[f"auto_{name}"]]
        geometry = hole_of(work) | {"start": work["start"]}
        if automatic and (fast := work(Step(find_fast_escape, long=not work.rough), map, **geometry)):
            arguments = {name: value for name, value in arguments.items() if name not in automatic}
            if work.rough and not fast.is_sticky:  # So many orbits are costly, and P has left the plot by then.
                arguments["t_max"] = min(arguments["t_max"], math.ceil(_VISIBLE_E_FOLDS / fast.rate))
        if work.rough:
            return work(Step(survival_mc, "decay"), map, **arguments)
        if work["rule"] == "effort / t":
            arguments["effort"] = effort = work(Step(_effort, long=True), map, work["patience"], **arguments)
            no_effort = f"no effort fits in {format_duration(work['patience'])}: lower N_f or t_max, or wait longer"
            work.facts.append(f"effort = {power_of_ten(effort)}" if effort else no_effort)

        def forecast() -> tuple[str, float]:
            return "This run", expected_seconds(map, **arguments)

        decay = work(Step(survival_mc, "decay", long=True, forecast=forecast, previews=True), map, **arguments)
        if decay.t[-1] < 2 and work.unfinished:
            raise NotReady
        return decay

    def _decay(self, work: Work) -> views.View:
        decay = self._survival(work)
        work.label = label(work, "Surviving share", y_cut=decay.setup.y_cut, N_f=decay.setup.N_f)
        reached = power_of_ten(decay.t[-1])
        work.facts.append(f"a rough draft, to t = {reached}" if work.rough else f"t = {reached} reached")
        if decay.setup.late_from:
            work.facts.append(f"orbits escape fast, so N_f = {decay.setup.N_f} and ε = {decay.setup.epsilon:g}")
        fit = None
        curves: dict[int | str, Decay] = {}
        if not work.rough:
            fit = self._fit(work, decay)
            curves = self._comparison_curves(work)
            single = decay.single_ancestor_time
            first = f", the first from t = {power_of_ten(np.nanmin(single))}" if np.isfinite(single).any() else ""
            descended = np.isfinite(single).sum()
            work.facts.append(f"{descended} of {single.size} realizations descend from a single orbit{first}")
            work.facts += [f"keeping M = {', '.join(map(str, work['kept']))}"] if work["kept"] else []
            work.facts += [] if work.unfinished else ["Finished"]
        colors = _curve_colors(work, curves) if curves else None
        view = work(views.decay, decay, *curves.values(), each=work["spread"] == "each", fit=fit, colors=colors)
        if view.log == "y" and not work.rough:  # An exponential has its own axes, but a drag must not flip them.
            return view
        guide = None if view.log == "xy" else False
        return work(views.View.set, view, log="xy", xlim=(1, max(work["t_max"], 10)), guide=guide)

    def _fit(self, work: Work, decay: Decay) -> Fit | ExponentialFit | None:
        alone = views.decay(decay)
        if alone.log == "y":  # It is drawn as an exponential, so an exponent β would mean nothing.
            last = int(min(alone.limits("x")[1], decay.t[-1]))
            exponential = work(Decay.fit_exponential, decay, last // 4, last)
            work.facts.append(f"an exponential decay, with the escape rate κ = {exponential.digits}")
            return exponential
        try:
            fit = work(Decay.fit, decay, *(min(10**end, int(decay.t[-1])) for end in work["fit"]))
        except UlamLabError:
            work.facts.append("no β: the fit range holds under two points" + " so far" * work.unfinished)
            return None
        caveat = ", with no error from one realization," if np.isnan(fit.error) else ""
        span = f"for t from {power_of_ten(fit.t_min)} to {power_of_ten(fit.t_max)}"
        work.facts.append(f"β = {fit.digits}{caveat} {span}")
        return fit

    def _comparison_curves(self, work: Work) -> dict[int | str, Decay]:
        """The Ulam curves by their M, and the "direct" recurrences, as far as they are finished."""
        map = map_of(work)
        curves: dict[int | str, Decay] = {}
        for M in _ulam_sizes(work):
            step, arguments = matrix_step(map, M)
            S = work(step._replace(optional=True), map, **arguments)
            S = S and work(Step(UlamMatrix.absorb, long=True, optional=True), S, **hole_of(work))
            step = Step(ulam_survival, f"ulam_{M}", long=True, optional=True)
            curves[M] = S and work(step, S, _ULAM_T_MAX, start=work["start"])
        if work["direct"] and not map.open:
            rule = runnable_rule(map)
            steps = rule.default_size("explorer recurrence steps", _DIRECT_STEPS / (30 if rule.is_slow else 1))
            curves["direct"] = work(
                Step(recurrences, "direct", long=True, optional=True), map, steps, hole=work["hole"]
            )
        return {key: curve for key, curve in curves.items() if curve}

    def _curve_panel(self, view: Any, subject: str, work: Work) -> views.View:
        work.label = subject
        return work(views.View.set, work(view, self._survival(work)), xlim=(1, max(work["t_max"], 10)))

    def _traps(self, work: Work) -> views.View:
        decay = self._survival(work)
        work.label = "What holds the survivors. Click for its chain"
        if work.unfinished:
            raise NotReady
        try:
            return work(views.traps, work(Step(SurvivalDecay.traps, "traps", long=True), decay))
        except UlamLabError:
            work.label = "The run is too short to name traps"
            axes = work(views.local_slope, decay)
            return work(views.View.set, axes, layers=(), ylabel="share of $P(t)$", ylim=(0, 1))

    def _survivors(self, work: Work) -> views.View:
        decay = self._survival(work)
        t = work["t"]
        if t > decay.t[-1] and (work.unfinished or work.rough):
            raise NotReady
        realization = min(work["realization"], len(decay.realizations) - 1)
        t = min(t, int(decay.t[decay.realizations[realization] > 0][-1]))  # A fast decay ends before the slider's time.
        rule = runnable_rule(decay.setup.map)
        detail = {"points": rule.default_size("explorer survivor points"), "M": 200} if rule.is_slow else {}
        detail = {"points": rule.default_size("draft survivor points"), "M": 140} if work.rough else detail
        step = Step(SurvivalDecay.density, "survivors", long=True, shows_draft=False)
        view = work(views.density, work(step, decay, t=t, realization=realization, **detail), work["scale"])
        work.label = title(work, f"Where the survivors are at t = {power_of_ten(t)}, in realization {realization}")
        if work["trap"] and not work.rough:
            step = Step(survivors_in_trap, long=True, shows_draft=False)
            _, trapped = work(step, decay, work["trap"], t, realization)
            if trapped.size:
                view = chain_under(work, view, work["trap"], trapped)
            else:
                work.facts.append(f"no survivor of this realization is on the chain {work['trap']} at this t")
        return work(views.View.set, view, title=f"survivors of realization {realization} at $t$ = {power_of_ten(t)}")


def _curve_colors(work: Work, curves: Iterable[int | str]) -> tuple[str, ...]:
    """The colours of the run and of these curves. An Ulam curve's follows from its M, and kept ones choose first."""
    preferred = {M: bisect_left(M_CHOICES, M) for M in (*work["kept"], *_ulam_sizes(work))}
    colors: dict[Any, str] = stable_colors(preferred, views.COLORS[2:])
    return views.COLORS[0], *(colors.get(key, views.COLORS[1]) for key in curves)


def _ulam_sizes(settings: Any) -> list[int]:
    return sorted({*settings["kept"], settings["M"]}) if settings["ulam"] else []
