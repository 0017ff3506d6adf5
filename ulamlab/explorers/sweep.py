"""Watch a quantity fill in against a parameter or y_cut."""

from collections import ChainMap
from collections.abc import Mapping
from functools import partial
from typing import Any

import ipywidgets as w
import numpy as np

from .. import checks, views
from ..checks import Point
from ..errors import BadArgumentError, UlamLabError
from ..methods.diffusion import diffusion
from ..methods.orbits.resonances import resonance
from ..methods.spectrum import Spectrum
from ..methods.survival import survival_mc
from ..methods.sweep.points import without_numbers
from ..methods.ulam.exits import mean_exit_time
from ..storage.provenance import arguments_in
from ..systems import Map
from ..systems.holes import Hole
from ..systems.map import rule_of
from ..systems.noise import NOISE_NAMES
from ..views.labels import heading
from ..views.layers import RED
from . import recipes
from .engine.work import Settings, Step, Work
from .mapped import MapExplorer
from .matrices import closed_matrix, label, modes_of, opened, without_noise
from .page.map_controls import hole_of, map_of, noise_rungs
from .page.movies import Film
from .page.sliders import Decades, Field, Ladder, number, short
from .page.widgets import row

# Each with the settings that it takes. "opening" is the hole.
_QUANTITIES: dict[str, tuple[Any, ...]] = {
    "γ₀": (recipes.slowest_rate, "M", "opening"),
    "mean exit time": (recipes.exit_time, "M", "opening"),
    "β": (recipes.exponent, "fit", "opening"),
    "chaotic area": (recipes.chaotic_area, "M"),
    "flux": (recipes.chain_flux, "chain"),
    "D": (recipes.diffusion_coefficient,),
    "chaotic share": (recipes.chaotic_share,),
}
_MOST_NAMED = 17  # points, in one line of the status
_NOISELESS = ("flux", "chaotic share")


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
        The hole is all below this y. By default it is the map's own.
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
        self.quantity = bind(
            "quantity", w.Dropdown(options=list(_QUANTITIES), description="of", tooltip="What to find")
        )
        self.vary = bind("vary", w.Dropdown(description="against", tooltip="What to vary"), lambda name: name)
        ends = [
            bind(key, _end(name, tooltip), partial(checks.number, "span"))
            for key, name, tooltip in (("first", "from", "The first value"), ("last", "to", "The last value"))
        ]
        points = self._suited["points"] if points is None else points
        many = Ladder("points", (5, 9, 17, 33, 65), points, lambda n: checks.count("points", n, 2, 1000), "How many")
        fit = Decades(self._suited["fit"], (1, 8), "The range of β")
        named = w.Text(str(chain), description="chain", tooltip="p/q, for the flux", continuous_update=False)
        named.layout.width = "110px"
        self.points = bind("points", many)
        self.fit = bind("fit", fit)
        self.chain = bind("chain", named, str)
        self._panel("sweep", self._curve, drafts=False).on_click = self.click
        self._field_panel("behind", self._behind)
        self.bar.offer_numbers("all numbers", "sweep", "found")
        given = {"quantity": self._board.checked("quantity", quantity)} | ({"vary": vary} if vary else {})
        self.controls.initial |= given | dict(
            zip(("first", "last"), checks.pair("span", span) if span is not None else (), strict=False)
        )
        self._assemble(
            [self.controls.widget],
            row(self.controls.M, self.controls.band),
            row(self.quantity, self.vary, *ends, many),
            more=[fit, named, self.controls.drawing],
            places=[(45, "sweep"), (55, "behind")],
        )

    def click(self, x: float, y: float) -> None:
        """Show the picture behind the nearest point of the curve.

        Parameters
        ----------
        x, y : float
            A place in the plot of the sweep. y is not used.
        """
        settings = self._board.settings
        try:
            self.set(**{self._key(settings): _nearest(settings, x)})
        except UlamLabError as error:
            self._screen.refuse(str(error))

    def _suited_to(self, map: Map) -> dict[str, Any]:
        own = {"points": 5, "fit": (2, 3)} if rule_of(map).is_slow else {"points": 17, "fit": (3, 5)}
        return super()._suited_to(map) | own

    def _parameters(self, map: Map) -> dict[str, str]:
        """The map's parameters by their names in the menu, where y_cut is the hole's."""
        return {key if name == "y_cut" else name: name for name, key in self.controls.names(map).items()}

    def _key(self, settings: Any) -> str:
        name = self._parameters(settings["map"]).get(settings["vary"])
        return self.controls.names(settings["map"])[name] if name else settings["vary"]

    def _filmed(self, film: Film) -> list[tuple[int, Any]]:
        """Along the swept parameter the curve stays as it is, and only the picture behind it changes."""
        panels = super()._filmed(film)
        return panels[1:] if film.over == self._key(film.settings) else panels

    def _follow_on(self, before: Settings, changes: dict[str, Any]) -> dict[str, Any]:
        parameters = self._parameters({**before, **changes}["map"].noiseless)
        names = list(dict.fromkeys([*parameters, "y_cut", *NOISE_NAMES]))
        if changes.get("vary", "y_cut") not in names:
            raise BadArgumentError(f"vary={changes['vary']!r:.40} cannot be varied. Choose from {names}.")
        if changes.get("hole") and changes.get("vary") == "y_cut":
            raise BadArgumentError(
                "y_cut cannot be varied beside a hole, which takes its place. Leave one of them out."
            )
        if changes.get("vary") == "y_cut":
            changes = changes | {"hole": None}
        elif changes.get("hole") and before["vary"] == "y_cut":  # the hole takes the band's place, in the curve too
            changes = {"vary": next(name for name in names if name != "y_cut")} | changes
        after = super()._follow_on(before, changes)
        if "map" in changes or "vary" in changes:
            after["vary"] = changes.get("vary", names[0])
            slider = self.controls.sliders.get(parameters.get(after["vary"], ""), self.controls.y_cut)
            first = after[self._key(after)]
            last = min(first + (abs(first - slider.min) or (slider.max - slider.min) / 4), slider.max)
            first = round(first, 9)
            last = round(last, 9)
            if _varies_noise(after):
                strongest = noise_rungs(after["map"], after["vary"])[-1]
                first = float(f"{strongest / 10**4:.1g}")
                last = strongest
            after |= {"first": changes.get("first", first), "last": changes.get("last", last)}
            after["zoom"] = changes.get("zoom")
            with self._board.quiet():
                self.vary.options = names
        self.controls.drawing.disabled = after["quantity"] == "D"  # whose picture is no phase plane
        if changes.keys() & {"quantity", "first", "last"}:
            after["zoom"] = changes.get("zoom")
        if window := after["zoom"]:  # one that was drawn on the last span's curve may miss this one's
            low, high = sorted((after["first"], after["last"]))
            after["zoom"] = window if window[0][0] <= high and low <= window[0][1] else None
        key = self._key(after)
        if changes.keys() & {"first", "last", "points"} and (key not in changes or before["map"] is None):
            after[key] = _nearest(after, after[key])  # so that the picture is that of a point
        return after

    def _curve(self, work: Work) -> views.View:
        (quantity, *needs) = _QUANTITIES[work["quantity"]]
        name = work["vary"]
        values = _values(work)
        if name == "y_cut" and "opening" not in needs:
            raise BadArgumentError(f"The {work['quantity']} does not depend on y_cut. Vary a parameter of the map.")
        key = self._key(work)
        own = work["map"].parameters.get(self._parameters(work["map"]).get(name), 0.0)
        map = map_of(ChainMap({key: own}, work))  # type: ignore[arg-type]  # whatever its slider says
        if work["quantity"] in _NOISELESS:
            if _varies_noise(work):
                raise BadArgumentError(
                    f"The {work['quantity']} has no meaning with noise. Vary a parameter of the map."
                )
            map = map.noiseless
        elif _varies_noise(work) and not map.is_noisy:
            map = map.with_noise()  # which gives it that parameter
        fixed = {need: work[need] for need in needs if need != "opening"}
        fixed |= hole_of(work) if "opening" in needs and name != "y_cut" else {}
        found = work(Step(recipes.against, "found", long=True, previews=True), quantity, map, name, values, **fixed)
        work.remarks += _missing(found, work["quantity"], name, work.unfinished)
        if "exponent" in found:
            work.remarks.append(_where_not_diffusive(found, name))
        work.facts.append("still sweeping" if work.unfinished else f"{len(values)} points; click one for its picture")
        work.label, work.aids = f"{work['quantity']} against {name}", [views.Zone("x", work[key], work[key], RED)]
        view = work(views.sweep, found)
        if not _is_geometric(work):
            return view
        work.aids = work.aids if work[key] else []
        return work(views.View.set, view, log="x", xlim=(min(values) / 1.5, max(values) * 1.5))

    def _behind(self, work: Work) -> views.View:
        map = map_of(work)
        quantity = work["quantity"]
        map = without_noise(work, quantity) if quantity in _NOISELESS else map
        if quantity == "D":
            spread = work(Step(diffusion, "spreading", long=True), map, orbits=500 if work.rough else None)
            view = work(recipes.variance_view, spread)
        elif quantity == "chaotic share":
            fields = work(Step(recipes.pixel_orbits, "fields", long=True), map, rows=40 if work.rough else None)
            view = work(views.chaos, fields)
        elif quantity == "flux":
            view = work(views.skeleton, work(Step(resonance, "chain", long=True), map, work["chain"]))
        elif quantity == "β":
            t = int(min(10 ** work["fit"][0], 1000 if work.rough else np.inf))
            N_i, points = (
                rule_of(map).default_size(size) for size in ("sweep survival orbits", "sweep survivor points")
            )
            run = work(Step(survival_mc, "run", long=True), map, **hole_of(work), N_i=N_i, N_f=100, t_max=t)
            view = work(views.density, work(Step(type(run).density, long=True), run, t, points=points, M=200), "log")
        elif quantity == "γ₀":
            view = work(views.mode, work(Spectrum.right, modes_of(work, 3, 0), 0))
            view = work(views.View.set, view, title=f"{heading(view.attrs)}, {view.title}")
        elif quantity == "chaotic area":
            S = closed_matrix(work)
            view = work(views.field, work(recipes.visits, S))
        else:
            S = opened(work, closed_matrix(work))
            view = work(views.times, work(Step(mean_exit_time, "tau", long=True), S))
        given = arguments_in(view.attrs)
        work.label = label(work, M=given.get("M"), y_cut=given.get("y_cut"))
        return view


def _end(name: str, tooltip: str) -> Field:
    box = Field(name, partial(number, name), short, width=130, tooltip=tooltip)
    box.value = "0"
    return box


def _listed(name: str, values: Any) -> str:
    places = [f"{value:.6g}" for value in values]
    more = f" and {len(places) - _MOST_NAMED} more" * (len(places) > _MOST_NAMED)
    return f"{name} = {', '.join(places[:_MOST_NAMED])}{more}"


def _missing(found: Any, quantity: str, name: str, is_under_way: bool) -> list[str]:
    """A line for each reason, with its points. Reasons that differ only in their numbers are one."""
    reasons: dict[str, tuple[str, list[float]]] = {}
    heights = found.get(quantity, found["problem"] == "")
    for value, height, problem in zip(found[name].values, heights.values, found["problem"].values, strict=True):
        if problem or not (is_under_way or np.isfinite(height)):
            why = problem or f"The {quantity} is {height} there."
            reasons.setdefault(without_numbers(why), (why, []))[1].append(value)
    return [f"Missing at {_listed(name, values)}: {why}" for why, values in reasons.values()]


def _where_not_diffusive(found: Any, name: str) -> str:
    misses = (abs(found["exponent"] - 1) > np.maximum(0.1, 3 * found["exponent_error"])).values
    return f"The variance does not grow as t at {_listed(name, found[name].values[misses])}." if misses.any() else ""


def _nearest(settings: Any, x: float) -> float:
    place = np.log if _is_geometric(settings) and x > 0 else float
    return min(_values(settings), key=lambda one: abs(place(one) - place(x)))


def _varies_noise(settings: Any) -> bool:
    return settings["vary"] in NOISE_NAMES and settings["vary"] not in settings["map"].parameters


def _is_geometric(settings: Any) -> bool:
    return _varies_noise(settings) and min(settings["first"], settings["last"]) > 0


def _values(settings: Any) -> tuple[float, ...]:
    spaced: Any = np.geomspace if _is_geometric(settings) else np.linspace
    return tuple(float(f"{one:.10g}") for one in spaced(settings["first"], settings["last"], settings["points"]))
