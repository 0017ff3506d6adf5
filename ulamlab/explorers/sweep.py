"""The explorer of one quantity against a parameter, y_cut or the noise."""

from collections import ChainMap
from collections.abc import Mapping
from functools import partial
from typing import Any

import ipywidgets as w
import numpy as np
import xarray as xr

from .. import checks, views
from ..checks import Point
from ..errors import BadArgumentError, UlamLabError
from ..methods.diffusion import diffusion
from ..methods.orbits.chaos_fields import chaos_fields
from ..methods.orbits.resonances import resonance
from ..methods.spectrum import Spectrum
from ..methods.survival import survival_mc
from ..methods.sweep.points import without_numbers
from ..methods.ulam.exits import mean_exit_time
from ..storage.provenance import arguments_in
from ..systems import Map
from ..systems.holes import Hole
from ..systems.map import runnable_rule
from ..systems.noise import NOISE_NAMES
from ..views.labels import make_title
from ..views.layers import RED
from . import recipes
from .engine.runner import Panel
from .engine.work import Settings, Step, Work
from .mapped import MapExplorer
from .matrices import classical_points, closed_matrix, label, modes_of, opened, without_noise
from .page.map_controls import hole_of, map_of, noise_choices
from .page.sliders import DiscreteSlider, FitRangeSlider, TextField, format_number, parse_number
from .page.widgets import group, row, set_visible

# For each quantity, its function and the settings that it takes. "hole" stands for the hole or y_cut.
_QUANTITIES: dict[str, tuple[Any, ...]] = {
    "γ₀": (recipes.slowest_rate, "M", "hole"),
    "mean exit time": (recipes.exit_time, "M", "hole"),
    "β": (recipes.exponent, "fit", "hole"),
    "chaotic area": (recipes.chaotic_area, "M"),
    "flux": (recipes.chain_flux, "chain"),
    "D": (recipes.diffusion_coefficient,),
    "chaotic share": (recipes.chaotic_share,),
}
# For each quantity, its name in the title of the curve, and what the picture behind a point shows.
_SUBJECTS = {
    "γ₀": ("Slowest decay rate γ₀", "Slowest mode"),
    "mean exit time": ("Mean exit time", "Exit time of each cell"),
    "β": ("Exponent β of P(t)", "Survivors"),
    "chaotic area": ("Chaotic area", "Visits of each cell"),
    "flux": ("Flux through the chain", "Chain"),
    "D": ("Diffusion coefficient D", "Growth of the variance"),
    "chaotic share": ("Chaotic share", "Lyapunov exponent"),
}
_MAX_LISTED = 17  # The status line names at most so many points in one message.
_NOISELESS_QUANTITIES = ("flux", "chaotic share")


class SweepExplorer(MapExplorer):
    """A quantity against a parameter or y_cut, with its errors. A click on a point shows the picture behind it.

    Parameters
    ----------
    map : Map, optional
        The standard map at K_g by default.
    quantity : str, default "γ₀"
        "γ₀", the slowest mode's rate −2 ln|λ|; "mean exit time", over all cells; "β", over the range of "fit";
        "chaotic area"; "flux", through `chain`; "D", of `diffusion`; or "chaotic share", of `chaos_fields`.
    vary : str, optional
        One of the map's parameters, "y_cut", "noise_x" or "noise_y". By default it is the first.
    span : (float, float), optional
        Its first and last value. By default they are the value that it has, and twice that. A noise goes over
        decades, with values that are evenly spaced on a log scale unless an end is 0.
    points : int, default 17
        How many values, up to 1000. A slow rule's default is 5.
    chain : str, default "1/3"
        The chain whose flux is taken.
    M : int, default 100
        Columns of cells in the Ulam matrix. A slow rule's default is lower.
    y_cut : float, optional
        The hole is the band below this y. By default it is the map's own.
    ranges : dict, optional
        The ends of the parameters' sliders, as in ``{"K": (0.5, 2)}``.
    hole : Box, Disc or a combination, optional
        In place of `y_cut`.

    Examples
    --------
    >>> explorer = explorers.SweepExplorer(quantity="flux", chain="1/2", span=(0.5, 1.5), points=5)
    """

    name = "sweep"
    _default_M = (100, 50)

    def __init__(
        self,
        map: Map | None = None,
        *,
        quantity: str = "γ₀",
        vary: str | None = None,
        span: Point | None = None,
        points: int | None = None,
        chain: str = "1/3",
        M: int | None = None,
        y_cut: float | None = None,
        ranges: Mapping[str, Point] | None = None,
        hole: Hole | None = None,
    ) -> None:
        super().__init__(map, M, y_cut, ranges, hole)
        bind = self._bind
        quantities = w.Dropdown(options=list(_QUANTITIES), description="of", tooltip="What to find")
        self.quantity = bind("quantity", quantities)
        self.vary = bind("vary", w.Dropdown(description="against", tooltip="What to vary"), lambda name: name)
        ends = [
            bind(key, _span_box(name, tooltip), partial(checks.number, "span"))
            for key, name, tooltip in (("first", "from", "The first value"), ("last", "to", "The last value"))
        ]
        points = self._map_defaults["points"] if points is None else points
        check_points = partial(checks.count, "points", low=2, high=1000)
        points_slider = DiscreteSlider("points", (5, 9, 17, 33, 65), points, check_points, "How many")
        fit = FitRangeSlider(self._map_defaults["fit"], (1, 8))
        chain_box = w.Text(str(chain), description="chain", tooltip="p/q, for the flux", continuous_update=False)
        chain_box.layout.width = "110px"
        self.points = bind("points", points_slider)
        self.fit = bind("fit", fit)
        self.chain = bind("chain", chain_box, str)
        self._panel("sweep", self._curve, drafts=False).on_click = self.click
        self._field_panel("behind", self._behind)
        self.bar.add_numbers("all numbers", "sweep", "found")
        initial = self.controls.initial
        initial |= {"quantity": self._binder.validate("quantity", quantity)} | ({"vary": vary} if vary else {})
        if span is not None:
            initial["first"], initial["last"] = checks.pair("span", span)
        self._assemble(
            [self.controls.widget, self.controls.M, chain_box, fit],
            row(self.quantity, self.vary, *ends, self.controls.band, self.controls.drawing),
            more=[group("Sweep", points_slider)],
            places=[(45, "sweep"), (55, "behind")],
        )

    def click(self, x: float, y: float) -> None:
        """Show the picture behind the nearest point of the curve.

        Parameters
        ----------
        x, y : float
            A place in the plot of the sweep. y is not used.
        """
        settings = self._binder.settings
        try:
            self.set(**{self._varied_key(settings): _nearest(settings, x)})
        except UlamLabError as error:
            self._screen.refuse(str(error))

    def _defaults_for(self, map: Map) -> dict[str, Any]:
        defaults = {"points": 5, "fit": (2, 3)} if runnable_rule(map).is_slow else {"points": 17, "fit": (3, 5)}
        return super()._defaults_for(map) | defaults

    def _parameters(self, map: Map) -> dict[str, str]:
        """The map's parameters by their names in the menu, where y_cut is the hole's."""
        return {key if name == "y_cut" else name: name for name, key in self.controls.setting_keys(map).items()}

    def _varied_key(self, settings: Any) -> str:
        """The name of the setting that is varied."""
        name = self._parameters(settings["map"]).get(settings["vary"])
        return self.controls.setting_keys(settings["map"])[name] if name else settings["vary"]

    def _movie_panels(self, settings: Settings, over: str) -> list[tuple[int, Panel]]:
        """Along the swept parameter the curve stays as it is, and only the picture behind it changes."""
        panels = super()._movie_panels(settings, over)
        return panels[1:] if over == self._varied_key(settings) else panels

    def _next_settings(self, before: Settings, changes: dict[str, Any]) -> dict[str, Any]:
        parameters = self._parameters({**before, **changes}["map"].noiseless)
        names = list(dict.fromkeys([*parameters, "y_cut", *NOISE_NAMES]))
        if changes.get("vary", "y_cut") not in names:
            raise BadArgumentError(f"vary={changes['vary']!r:.40} cannot be varied. Choose from {names}.")
        if changes.get("hole") and changes.get("vary") == "y_cut":
            raise BadArgumentError("y_cut cannot be varied beside a hole, which takes its place. Leave one out.")
        if changes.get("vary") == "y_cut":
            changes = changes | {"hole": None}
        elif changes.get("hole") and before["vary"] == "y_cut":  # A hole replaces y_cut, so something else is varied.
            changes = {"vary": next(name for name in names if name != "y_cut")} | changes
        after = super()._next_settings(before, changes)
        if "map" in changes or "vary" in changes:
            after["vary"] = changes.get("vary", names[0])
            slider = self.controls.sliders.get(parameters.get(after["vary"], ""), self.controls.y_cut)
            first = after[self._varied_key(after)]
            last = min(first + (abs(first - slider.min) or (slider.max - slider.min) / 4), slider.max)
            first = round(first, 9)
            last = round(last, 9)
            if _varies_noise(after):
                strongest = noise_choices(after["map"], after["vary"])[-1]
                first = float(f"{strongest / 10**4:.1g}")
                last = strongest
            after |= {"first": changes.get("first", first), "last": changes.get("last", last)}
            after["zoom"] = changes.get("zoom")
            with self._binder.updating_widgets():
                self.vary.options = names
        if changes.keys() & {"quantity", "first", "last"}:
            after["zoom"] = changes.get("zoom")
        if window := after["zoom"]:  # A zoom from an earlier span may miss the new one.
            low, high = sorted((after["first"], after["last"]))
            after["zoom"] = window if window[0][0] <= high and low <= window[0][1] else None
        key = self._varied_key(after)
        if changes.keys() & {"first", "last", "points"} and (key not in changes or before["map"] is None):
            after[key] = _nearest(after, after[key])  # The picture must belong to a point of the curve.
        return after

    def _uses(self, control: str, settings: Settings) -> bool:
        return control in _QUANTITIES[settings["quantity"]]

    def _show_applicable(self, settings: Settings) -> None:
        super()._show_applicable(settings)
        set_visible(self._uses("fit", settings), self.fit)
        set_visible(self._uses("chain", settings), self.chain)

    def _curve(self, work: Work) -> views.View:
        quantity, *needs = _QUANTITIES[work["quantity"]]
        name = work["vary"]
        values = _values(work)
        if name == "y_cut" and "hole" not in needs:
            raise BadArgumentError(f"The {work['quantity']} does not depend on y_cut. Vary a parameter of the map.")
        key = self._varied_key(work)
        base_value = work["map"].parameters.get(self._parameters(work["map"]).get(name), 0.0)
        # The varied parameter's slider is not read, so that moving it does not repeat the sweep.
        map = map_of(ChainMap({key: base_value}, work))  # type: ignore[arg-type]
        if work["quantity"] in _NOISELESS_QUANTITIES:
            if _varies_noise(work):
                raise BadArgumentError(f"The {work['quantity']} has no meaning with noise. Vary a map's parameter.")
            map = map.noiseless
        elif _varies_noise(work) and not map.is_noisy:
            map = map.with_noise()  # This makes the noise one of its parameters.
        fixed = {need: work[need] for need in needs if need != "hole"}
        fixed |= hole_of(work) if "hole" in needs and name != "y_cut" else {}
        parameter = self._parameters(work["map"]).get(name, name)
        step = Step(recipes.sweep_quantity, "swept", long=True, previews=True)
        swept = work(step, quantity, map, name, values, **fixed, **_sample_sizes(work["quantity"], map))
        # The parameters are recorded by a step of their own, so that a stopped sweep's table has them too.
        held = map.parameters.keys() - ({parameter} if name != "y_cut" else set())
        record = {f"map_{other}": value for other, value in map.parameters.items() if other in held}
        record |= {setting: repr(value) if setting == "hole" else value for setting, value in fixed.items()}
        table = work(Step(xr.Dataset.assign_attrs, "found"), swept, map=map.name, **record)
        work.remarks += _describe_missing(table, work["quantity"], name, work.unfinished)
        if "exponent" in table:
            work.remarks.append(_where_not_diffusive(table, name))
        work.facts.append("still sweeping" if work.unfinished else f"{len(values)} points; click one for its picture")
        work.label = f"{_SUBJECTS[work['quantity']][0]} against {name}"
        work.screen_layers = [views.Zone("x", work[key], work[key], RED)]
        view = work(views.sweep, table)
        if not _is_geometric(work):
            return view
        work.screen_layers = work.screen_layers if work[key] else []
        return work(views.View.set, view, log="x", xlim=(min(values) / 1.5, max(values) * 1.5))

    def _behind(self, work: Work) -> views.View:
        """The picture behind the chosen point of the curve."""
        map = map_of(work)
        quantity = work["quantity"]
        map = without_noise(work, quantity) if quantity in _NOISELESS_QUANTITIES else map
        if quantity == "D":
            spread = work(Step(diffusion, "spreading", long=True), map, orbits=500 if work.rough else None)
            view = work(recipes.variance_view, spread)
        elif quantity == "chaotic share":
            shape = _pixel_shape(map, 40 if work.rough else 100)
            fields = work(Step(chaos_fields, "fields", long=True), map, shape=shape)
            view = work(views.chaos, fields)
        elif quantity == "flux":
            view = work(views.skeleton, work(Step(resonance, "chain", long=True), map, work["chain"]))
        elif quantity == "β":
            t = int(min(10 ** work["fit"][0], 1000 if work.rough else np.inf))
            N_i = runnable_rule(map).default_size("sweep survival orbits")
            points = runnable_rule(map).default_size("sweep survivor points")
            run = work(Step(survival_mc, "run", long=True), map, **hole_of(work), N_i=N_i, N_f=100, t_max=t)
            view = work(views.density, work(Step(type(run).density, long=True), run, t, points=points, M=200), "log")
        elif quantity == "γ₀":
            view = work(views.mode, work(Spectrum.right, modes_of(work, 3, 0), 0))
            view = work(views.View.set, view, title=f"{make_title(view.attrs)}, {view.title}")
        elif quantity == "chaotic area":
            S = closed_matrix(work)
            view = work(views.field, work(recipes.visits, S))
        else:
            S = opened(work, closed_matrix(work))
            view = work(views.times, work(Step(mean_exit_time, "tau", long=True), S))
        arguments = arguments_in(view.attrs)
        work.label = label(work, _SUBJECTS[quantity][1], M=arguments.get("M"), y_cut=arguments.get("y_cut"))
        return view


def _sample_sizes(quantity: str, map: Map) -> dict[str, Any]:
    """The arguments of a quantity's function that depend on the kind of map and the cost of its step."""
    if quantity == "β":
        return {"N_i": runnable_rule(map).default_size("sweep survival orbits")}
    if quantity == "chaotic share":
        return {"shape": _pixel_shape(map, 100)}
    return {"n_c": classical_points(map)} if quantity in ("γ₀", "mean exit time") else {}


def _pixel_shape(map: Map, rows: int) -> tuple[int, int]:
    rows = round(runnable_rule(map).default_size("sweep pixels", rows**2) ** 0.5)
    return rows, 2 * rows


def _span_box(name: str, tooltip: str) -> TextField:
    box = TextField(name, partial(parse_number, name), format_number, width=115, tooltip=tooltip)
    box.value = "0"
    return box


def _format_points(name: str, values: Any) -> str:
    texts = [f"{value:.6g}" for value in values]
    more = f" and {len(texts) - _MAX_LISTED} more" * (len(texts) > _MAX_LISTED)
    return f"{name} = {', '.join(texts[:_MAX_LISTED])}{more}"


def _describe_missing(table: Any, quantity: str, name: str, is_running: bool) -> list[str]:
    """A message for each reason why points are missing. Reasons that differ only in their numbers are merged."""
    reasons: dict[str, tuple[str, list[float]]] = {}
    heights = table.get(quantity, table["problem"] == "")
    for value, height, problem in zip(table[name].values, heights.values, table["problem"].values, strict=True):
        if problem or not (is_running or np.isfinite(height)):
            reason = problem or f"The {quantity} is {height} there."
            reasons.setdefault(without_numbers(reason), (reason, []))[1].append(value)
    return [f"Missing at {_format_points(name, values)}: {reason}" for reason, values in reasons.values()]


def _where_not_diffusive(table: Any, name: str) -> str:
    misses = (abs(table["exponent"] - 1) > np.maximum(0.1, 3 * table["exponent_error"])).values
    points = table[name].values[misses]
    return f"The variance does not grow as t at {_format_points(name, points)}." if points.size else ""


def _nearest(settings: Any, x: float) -> float:
    """The swept value that is nearest to x."""
    scale = np.log if _is_geometric(settings) and x > 0 else float
    return min(_values(settings), key=lambda value: abs(scale(value) - scale(x)))


def _varies_noise(settings: Any) -> bool:
    return settings["vary"] in NOISE_NAMES and settings["vary"] not in settings["map"].parameters


def _is_geometric(settings: Any) -> bool:
    return _varies_noise(settings) and min(settings["first"], settings["last"]) > 0


def _values(settings: Any) -> tuple[float, ...]:
    spaced: Any = np.geomspace if _is_geometric(settings) else np.linspace
    return tuple(float(f"{value:.10g}") for value in spaced(settings["first"], settings["last"], settings["points"]))
