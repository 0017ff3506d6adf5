"""Click to launch an orbit."""

import operator
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import checks, views
from ..checks import Point
from ..errors import UlamLabError
from ..methods.orbits.chaos_fields import chaos_fields
from ..methods.orbits.orbit import Orbit, orbit
from ..methods.orbits.periodic import PeriodicOrbit, nearest_orbit, periodic_orbit, stability_text
from ..methods.spectrum import Spectrum
from ..methods.survival.escapes import escape_times, exit_basins
from ..methods.ulam.evolution import evolve
from ..methods.ulam.exits import mean_exit_time
from ..storage.provenance import arguments_in
from ..systems import Map
from ..systems.holes import Box, Hole
from ..systems.map import rule_of
from ..systems.orbit_checks import check_inside
from ..views.layers import BLACK, RED
from .engine.work import Settings, Step, Work
from .mapped import MapExplorer
from .matrices import closed_matrix, explain, label, modes_of, opened, without_noise
from .page.map_controls import check_region, hole_of, map_of, rounded
from .page.sliders import Time, Whole
from .page.widgets import button, row, tick, toggle

_MODES = 51
_SCATTERED = 60
_SCATTERED_STEPS = 3000
_CLICKED_STEPS = 20_000
_DRAFT_SHARE = 0.15
_MOST_LENGTHENED = 10
_CHEAPER = 8
_TRIED = 2000  # points, from which the share of a window that is inside the map is taken
_OVER = {
    "nothing": "Orbits alone",
    "lyapunov": "Over the Lyapunov exponent of each pixel's orbit, anew at each zoom",
    "rotation": "Over the rotation number of each pixel's orbit, anew at each zoom",
    "digits": "Over the digits to which that rotation number has converged, which are few in chaos",
    "density": "Over the density at time t",
    "mode": "Over mode number j",
    "exit time": "Over the mean time to the hole from each cell",
    "escape times": "Over the escape time of real orbits, anew at each zoom",
    "basins": "Over the exit that each orbit takes, anew at each zoom. Draw a second hole",
}
_CHAOS = ("lyapunov", "rotation", "digits")
_BY_ORBITS = ("nothing", *_CHAOS, "escape times", "basins")
_UNDONE = ("clicked", "scattered", "sought")


class PortraitExplorer(MapExplorer):
    """Orbits with their rotation numbers and Lyapunov exponents, alone or over a field. A click launches one.

    Parameters
    ----------
    map : Map, optional
        The standard map at K_g by default.
    M : int, default 200
        Columns of cells of the field behind the orbits. A slow rule's default is lower.
    y_cut : float, optional
        The hole is all below this y. By default it is the map's own.
    ranges : dict, optional
        The ends of the parameters' sliders, as in ``{"K": (0.5, 2)}``.
    hole : Box, Disc or a combination, optional
        In place of `y_cut`.
    over : str, default "nothing"
        The background: "lyapunov", "rotation", "digits", "density", "mode", "exit time", "escape times" or "basins".

    Examples
    --------
    >>> explorer = explorers.PortraitExplorer(ul.StandardMap(K=1.2))
    """

    name = "portrait"

    def __init__(
        self,
        map: Map | None = None,
        *,
        M: int | None = None,
        y_cut: float | None = None,
        ranges: Mapping[str, Point] | None = None,
        hole: Hole | None = None,
        over: str = "nothing",
    ) -> None:
        super().__init__(map, M, y_cut, ranges, hole)
        self._history: list[dict[str, Any]] = []
        self.over = self._bind("over", toggle(_OVER))
        self.controls.initial["over"] = self._board.checked("over", over)
        self.t = self._bind("t", Time(398, 6, "The time of the density"))
        check = partial(checks.count, "j", high=_MODES - 1)
        self.j = self._bind("j", Whole("j", 0, (0, _MODES - 1), "The mode to show, from the slowest", check))
        self.periodic = self._bind("periodic", tick("periodic orbit", False, "A click asks for a periodic orbit"))
        self._hold("scattered", True, bool)
        self._hold("scattered_alone", True, bool)  # whether they come back when the background goes
        self._hold_for_this_map("clicked", (), lambda points: tuple(checks.pair("clicked", one) for one in points))
        self._hold_for_this_map("sought", None, lambda sought: sought)  # the click, and the map at that time
        self._hold_for_this_map("second", None, partial(check_region, "second"))
        self._second = self._drawing_button("second", "Second hole", "That box is the other exit of the basins")
        self._field_panel("portrait", self._portrait).on_click = self.click
        actions = (
            button("Scatter orbits", lambda: self._edit(scattered=True), "Launch orbits all over the picture"),
            button("Clear", lambda: self._edit(clicked=(), scattered=False, sought=None), "Remove all orbits"),
            button("Undo", self.undo, "Take back the last click, Scatter or Clear"),
        )
        controls = self.controls
        self._assemble(
            [controls.widget, controls.drawing, self._second],
            row(controls.M, controls.band, self.t, self.j, self.periodic),
            row(self.over, *actions),
            more=[],
            places=[(100, "portrait")],
        )

    @property
    def orbits(self) -> list[Orbit]:
        """Those that are shown."""
        return self._result("orbits") or []

    def click(self, x: float, y: float) -> None:
        """Launch an orbit from this point, or with `periodic` ticked ask for the nearest periodic orbit.

        Parameters
        ----------
        x, y : float
            In the map's units.
        """
        settings = self.settings
        try:
            point = (x, y) if settings["periodic"] else settings["map"].domain.check_point("start", (x, y))
            check_inside(settings["map"], "start", point)
        except UlamLabError as error:
            return self._screen.refuse(str(error))
        if settings["periodic"]:
            return self._edit(sought=((x, y), settings["map"].noiseless))
        self._edit(clicked=(*settings["clicked"], (x, y)))

    def undo(self) -> None:
        """Take back the last click, Scatter or Clear."""
        if self._history:
            self.set(**self._history.pop())

    def _edit(self, **changes: Any) -> None:
        self._history.append({name: self._board.settings[name] for name in _UNDONE})
        self.set(**changes)

    def _follow_on(self, before: Settings, changes: dict[str, Any]) -> dict[str, Any]:
        after = super()._follow_on(before, changes)
        controls = self.controls
        over = after["over"]
        self._history = [] if "map" in changes else self._history
        if before["over"] == "nothing" != over:  # so many orbits would hide the field
            after |= {"scattered": False, "scattered_alone": before["scattered"]} | changes
        elif before["over"] != "nothing" == over:
            after |= {"scattered": before["scattered"] or before["scattered_alone"]} | changes
        controls.M.disabled = over in _BY_ORBITS
        controls.y_cut.disabled = controls.drawing.disabled = over in ("nothing", *_CHAOS)
        self._second.disabled = over != "basins"
        self._second.layout.display = None if over == "basins" else "none"  # the parameters' sliders need its room
        self.t.disabled = over != "density"
        self.j.disabled = over != "mode"
        return after

    def _portrait(self, work: Work) -> views.View:
        map = map_of(work)
        window = _window(work)
        behind = None if work["over"] == "nothing" else self._behind(work, window)
        # A zoom gets longer orbits, and scattered ones of its own, so that it is as full as the whole.
        seen = float(np.prod(np.diff(window) / np.diff((map.x_range, map.y_range))))
        longer = _DRAFT_SHARE if work.rough else min(round(1 / max(seen, 1e-9)), _MOST_LENGTHENED)
        starts = _scatter(map, *window) if work["scattered"] else ()
        scattered, clicked = (
            work(Step(orbit, long=long and bool(points)), map, points, _afforded(map, steps * longer))
            for points, steps, long in ((starts, _SCATTERED_STEPS, True), (work["clicked"], _CLICKED_STEPS, False))
        )
        orbits = work(Step(operator.add, "orbits"), scattered, clicked)
        view = work(views.portrait, map, orbits, behind)
        given = arguments_in(view.attrs)
        work.label = label(work, **{name: given.get(name) for name in ("M", "y_cut", "t", "j", "t_max") if behind})
        strayed = 0 if map.open else sum(one.escaped for one in scattered)
        if work["scattered"] and not starts:
            work.remarks.append("The section has next to no state in this window, so no orbits are scattered.")
        elif map.domain.margin and strayed > len(starts) / 2:
            work.remarks.append(
                f"{strayed} of the {len(starts)} scattered orbits leave the ranges or never return, and end there. "
                "If they escape, make the map with open=True. Otherwise widen its ranges."
            )
        if not map.open and any(one.escaped for one in clicked):
            work.remarks.append(
                "A clicked orbit leaves the grid or lies outside the map, and ends there. Undo takes it back."
            )
        if clicked:
            self._point_out(work, clicked[-1], _afforded(map, _CLICKED_STEPS * longer), over_a_field=behind is not None)
        else:
            work.facts.append("Click to launch an orbit")
        found = self._periodic(work, without_noise(work, "periodic orbit")) if work["sought"] else None
        return work(views.skeleton, found, over=view) if found else view

    def _point_out(self, work: Work, last: Orbit, steps: int, *, over_a_field: bool) -> None:
        cloud = views.portrait(last.map, [last]).of_kind(views.Cloud)[0]
        # White within black shows on a dark field and on a white island alike.
        looks = [(BLACK, 4), ("#ffffff", 2)] if over_a_field else [(BLACK, 2)]
        work.aids = [replace(cloud, colors=(color,), size=size) for color, size in looks]
        work.aids.append(views.Curve(last.x[:1], last.y[:1], color=RED, style="ring"))
        said = f"rotation number {round(last.rotation, 5) % 1:.5f}, Lyapunov exponent {last.lyapunov:.4f}"
        said = said if last.x.size > steps else f"it escaped at step {last.x.size}, so it has no rotation number"
        work.facts.append(f"Orbit from ({last.x[0]:.4g}, {last.y[0]:.4g}): {said}")

    def _behind(self, work: Work, window: tuple[Point, Point]) -> views.View:
        map = map_of(work)
        over = work["over"]
        if over in _BY_ORBITS:  # one for each pixel of the window, or for every fifth each way
            sharp = 1000 if over in _CHAOS and not work["zoom"] else 3000  # smaller islands have slower chaos
            (coarser, t_max) = (5, 300) if work.rough else (1, sharp)
            (width, height) = work["pixels"]
            # A slow rule saves alike on the pixels each way and on the time.
            saving = (t_max * 1e6 / rule_of(map).default_size("explorer pixel steps", t_max * 1e6)) ** 0.5
            coarser = round(coarser * saving**0.5)
            t_max = max(round(t_max / saving), 20)
            given = {"t_max": t_max, "x_range": window[0], "y_range": window[1]}
            given["shape"] = max(height // coarser, 2), max(width // coarser, 2)
            whole: dict[str, Any] = {"xlim": map.x_range, "ylim": map.y_range}
            if over in _CHAOS:
                fields = work(Step(chaos_fields, "fields", long=True), without_noise(work, "background"), **given)
                view = work(views.chaos, fields, over)
                if over == "rotation" and fields[over].isnull().all() and fields["digits"].notnull().any():
                    work.remarks.append("No pixel has a rotation number here. The digits still tell chaos.")
                whole["aspect"] = "equal" if views.portrait(map, ()).square else "auto"  # whatever the window's shape
            elif over == "basins":
                view = work(views.basins, work(Step(exit_basins, "exits", long=True), map, _exits(work), **given))
            else:
                view = work(views.times, work(Step(escape_times, "times", long=True), map, **hole_of(work), **given))
            return work(Step(views.View.set, "behind"), view, **whole)
        if over == "mode":
            modes = modes_of(work, _MODES, work["j"])
            return work(views.mode, work(Step(Spectrum.right, "psi"), modes, min(work["j"], len(modes) - 1)))
        explain(work, S := opened(work, closed_matrix(work)))
        if over == "exit time":
            return work(views.times, work(Step(mean_exit_time, "tau", long=True), S))
        return work(views.density, work(Step(evolve, "density", long=True), S, t=work["t"]))

    def _periodic(self, work: Work, map: Map) -> PeriodicOrbit | None:
        """The orbit that was asked for, followed from the parameters of that time."""
        first = None
        try:
            first = work(nearest_orbit, work["sought"][1], work["sought"][0])
            near = work(_followed, first, map)
            found = work(Step(periodic_orbit, "cycle"), map, (*near,), first.period)
        except UlamLabError:
            work.facts.append(f"the orbit of period {first.period} is lost" if first else "no periodic orbit was found")
            return None
        place = f"({found.x[0]:.4g}, {found.y[0]:.4g})"
        work.facts.append(f"period {found.period} through {place}: {stability_text(found, 5)}")
        return found


def _afforded(map: Map, steps: float) -> int:
    """Orbits are cheap beside a field, so only a very slow rule shortens them."""
    return min(int(steps), rule_of(map).default_size("explorer orbit steps", _CHEAPER * steps))


def _exits(work: Work) -> tuple[Hole, ...]:
    """The hole and the second one, which until it is drawn is the top tenth."""
    bottom, top = map_of(work).y_range
    band = None if work["hole"] or work["y_cut"] <= bottom else Box(y=(bottom, work["y_cut"]))
    second = work["second"] or Box(y=(rounded([0.9 * top + 0.1 * bottom], (bottom, top))[0], top))
    return tuple(filter(None, (work["hole"] or band, second)))


def _followed(found: PeriodicOrbit, map: Map) -> Point:
    before = found.map.parameters
    for share in np.arange(1, 13) / 12 if map != found.map else ():
        between = {name: value + share * (map.parameters[name] - value) for name, value in before.items()}
        between |= {name: map.parameters[name] for name in rule_of(map).whole_numbers}
        found = periodic_orbit(map.unbounded.with_parameters(**between), found.points[0], found.period)
    return float(found.x[0]), float(found.y[0])


def _window(work: Work) -> tuple[Point, Point]:
    """The part of the map that is seen."""
    whole = map_of(work).x_range, map_of(work).y_range
    x, y = np.clip(work["zoom"] or whole, *np.transpose(whole)[..., None]).tolist()
    return (tuple(x), tuple(y)) if x[0] < x[1] and y[0] < y[1] else whole


def _scatter(map: Map, xlim: Point, ylim: Point) -> tuple[Point, ...]:
    """About as many points inside the map, however little of the window an energy surface takes."""

    def lattice(n: int) -> np.ndarray:
        share = (np.arange(n) + 0.5) / n
        points = np.array([np.interp(share * n * 0.618034 % 1, (0, 1), xlim), np.interp(share, (0, 1), ylim)])
        return points[:, rule_of(map).covers(*points)]

    inside = lattice(_TRIED).shape[1]
    x, y = lattice(min(_SCATTERED * _TRIED // max(inside, 1), _TRIED))
    return tuple(zip(rounded(x, xlim), rounded(y, ylim), strict=True))
