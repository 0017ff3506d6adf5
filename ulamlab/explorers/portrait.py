"""The explorer of the phase portrait, in which a click launches an orbit."""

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
from ..methods.transport.sets import MAX_SETS, almost_invariant_sets
from ..methods.ulam.evolution import evolve
from ..methods.ulam.exits import mean_exit_time
from ..storage.provenance import arguments_in
from ..systems import Map
from ..systems.holes import Box, Hole
from ..systems.map import runnable_rule
from ..systems.orbit_checks import check_inside
from ..views.layers import BLACK, RED
from . import recipes
from .engine.work import Settings, Step, Work
from .mapped import MapExplorer
from .matrices import add_escape_remark, closed_matrix, label, modes_of, opened, without_noise
from .page.map_controls import check_region, hole_of, map_of, rounded
from .page.sliders import TimeSlider
from .page.widgets import button, checkbox, menu, row, set_visible

_MODES = 51
_DRAFT_M_OF_SETS = 50
_SCATTERED_ORBITS = 60
_SCATTERED_STEPS = 3000
_CLICKED_STEPS = 20_000
_DRAFT_SHARE = 0.15  # A draft's orbits have this share of the steps.
_MAX_ZOOM_FACTOR = 10  # A zoom makes the orbits at most so many times longer.
_ORBIT_BUDGET_FACTOR = 8
_TEST_POINTS = 2000  # These estimate how much of a window lies inside the map.
_BACKGROUNDS = {
    "nothing": "none",
    "lyapunov": "Lyapunov exponent",
    "rotation": "rotation number",
    "digits": "converged digits",
    "density": "density at time t",
    "mode": "mode number j",
    "sets": "almost-invariant sets",
    "exit time": "mean exit time",
    "escape times": "escape times",
    "basins": "basins of two holes",
}
_CHAOS = ("lyapunov", "rotation", "digits")
_WITHOUT_MATRIX = ("nothing", *_CHAOS, "escape times", "basins")


class PortraitExplorer(MapExplorer):
    """Orbits with their rotation numbers and Lyapunov exponents, alone or over a field. A click launches one.

    Parameters
    ----------
    map : Map, optional
        The standard map at K_g by default.
    M : int, default 200
        Columns of cells of the field behind the orbits. A slow rule's default is lower.
    y_cut : float, optional
        The hole is the band below this y. By default it is the map's own.
    ranges : dict, optional
        The ends of the parameters' sliders, as in ``{"K": (0.5, 2)}``.
    hole : Box, Disc or a combination, optional
        In place of `y_cut`.
    over : str, default "nothing"
        The background: "lyapunov", "rotation", "digits", "density", "mode", "sets", "exit time", "escape times" or
        "basins".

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
        self.over = self._bind("over", menu("background", _BACKGROUNDS, "The picture behind the orbits"))
        self.controls.initial["over"] = self._binder.validate("over", over)
        self.t = self._bind("t", TimeSlider(398, 6, "The time of the density"))
        self.j = self._bind_integer("j", 0, (0, _MODES - 1), _MODES - 1, "The mode to show, from the slowest")
        self.n = self._bind_integer("n", 4, (2, 9), MAX_SETS, "How many sets")
        self.periodic = self._bind("periodic", checkbox("periodic orbit", False, "A click asks for a periodic orbit"))
        self._add_setting("scattered", True, bool)
        self._add_setting("scattered_alone", True, bool)  # Whether they return when the background is removed.
        self._add_map_setting("clicked", (), lambda points: tuple(checks.pair("clicked", point) for point in points))
        self._add_map_setting("sought", None, lambda sought: sought)  # The click, and the map at that time.
        self._add_map_setting("second", None, partial(check_region, "second"))
        self._second = self._drawing_button(
            "second", "Second hole", "Then drag a box, which becomes the second exit of the basins"
        )
        self._field_panel("portrait", self._portrait).on_click = self.click
        self._remove_second = button("Remove second", lambda: self._edit(second=None), "Go back to the top tenth")
        self._undo = button("Undo", self.undo, "Take back the last click, drawn hole, Scatter or Clear")
        actions = (
            button("Scatter orbits", lambda: self._edit(scattered=True), "Launch orbits all over the picture"),
            button("Clear", lambda: self._edit(clicked=(), scattered=False, sought=None), "Remove all orbits"),
        )
        controls = self.controls
        holes = controls.band, controls.drawing, self._second, self._remove_second
        self._assemble(
            [controls.widget, controls.M, self.t, self.j, self.n],
            row(self.over, self.periodic, *actions, self._undo, *holes),
            more=[],
            places=[(100, "portrait")],
        )

    @property
    def orbits(self) -> list[Orbit]:
        """The orbits that are shown."""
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
        """Take back the last click, drawn hole, Scatter or Clear."""
        if self._history:
            self.set(**self._history.pop())

    def _edit(self, **changes: Any) -> None:
        """Change the orbits or the holes in a way that Undo can take back."""
        self._history.append({name: self._binder.settings[name] for name in changes})
        self.set(**changes)

    def _next_settings(self, before: Settings, changes: dict[str, Any]) -> dict[str, Any]:
        after = super()._next_settings(before, changes)
        over = after["over"]
        self._history = [] if "map" in changes else self._history
        if before["over"] == "nothing" != over:  # The scattered orbits would hide the new background.
            after |= {"scattered": False, "scattered_alone": before["scattered"]} | changes
        elif before["over"] != "nothing" == over:
            after |= {"scattered": before["scattered"] or before["scattered_alone"]} | changes
        return after

    def _uses(self, control: str, settings: Settings) -> bool:
        return settings["over"] not in (_WITHOUT_MATRIX if control == "M" else ("nothing", "sets", *_CHAOS))

    def _show_applicable(self, settings: Settings) -> None:
        super()._show_applicable(settings)
        over = settings["over"]
        set_visible(over == "density", self.t)
        set_visible(over == "mode", self.j)
        set_visible(over == "sets", self.n)
        set_visible(over == "basins" and not settings["second"], self._second)
        set_visible(over == "basins" and settings["second"], self._remove_second)
        set_visible(self._history, self._undo)

    def _portrait(self, work: Work) -> views.View:
        map = map_of(work)
        window = _window(work)
        background = None if work["over"] == "nothing" else self._background(work, window)
        # A zoom gets longer orbits, and scattered ones of its own, so that it has as many points as the full view.
        area_share = float(np.prod(np.diff(window) / np.diff((map.x_range, map.y_range))))
        length_factor = _DRAFT_SHARE if work.rough else min(round(1 / max(area_share, 1e-9)), _MAX_ZOOM_FACTOR)
        starts = _scatter(map, *window) if work["scattered"] else ()
        scattered_steps = _affordable_steps(map, _SCATTERED_STEPS * length_factor)
        clicked_steps = _affordable_steps(map, _CLICKED_STEPS * length_factor)
        scattered = work(Step(orbit, long=bool(starts)), map, starts, scattered_steps)
        clicked = work(orbit, map, work["clicked"], clicked_steps)
        work(Step(operator.add, "orbits"), scattered, clicked)
        view = work(views.portrait, map, scattered, background)
        if scattered and (clicked or work["sought"]) and not background:
            view = work(recipes.faded, view)
        view = work(views.portrait, map, clicked, view) if clicked else view
        arguments = arguments_in(view.attrs)
        names = ("M", "y_cut", "t", "j", "t_max") if background else ()
        subject = _BACKGROUNDS[work["over"]] if background else "Orbits"
        work.label = label(work, subject[0].upper() + subject[1:], **{name: arguments.get(name) for name in names})
        escaped = 0 if map.open else sum(path.escaped for path in scattered)
        if work["scattered"] and not starts:
            work.remarks.append("Almost no point of this window lies on the section, so no orbits are scattered.")
        elif map.domain.margin and escaped > len(starts) / 2:
            work.remarks.append(
                f"{escaped} of the {len(starts)} scattered orbits leave the ranges or never return, and end there. "
                "If they escape, make the map with open=True. Otherwise widen its ranges."
            )
        if not map.open and any(path.escaped for path in clicked):
            work.remarks.append("A clicked orbit leaves the grid or the map, and ends there. Undo takes it back.")
        if clicked:
            self._highlight(work, clicked[-1], clicked_steps, over_a_field=background is not None)
        else:
            work.facts.append("Click to launch an orbit")
        periodic = self._periodic(work, without_noise(work, "periodic orbit")) if work["sought"] else None
        return work(views.skeleton, periodic, over=view) if periodic else view

    def _highlight(self, work: Work, last: Orbit, steps: int, *, over_a_field: bool) -> None:
        """Emphasize the last clicked orbit, and describe it in the status line."""
        cloud = views.portrait(last.map, [last]).of_kind(views.Cloud)[0]
        # White within black shows on a dark field and on a white island alike.
        styles = [(BLACK, 4), ("#ffffff", 2)] if over_a_field else [(BLACK, 2)]
        work.screen_layers = [replace(cloud, colors=(color,), size=size) for color, size in styles]
        work.screen_layers.append(views.Curve(last.x[:1], last.y[:1], color=RED, style="ring"))
        description = f"rotation number {round(last.rotation, 5) % 1:.5f}, Lyapunov exponent {last.lyapunov:.4f}"
        if last.x.size <= steps:
            description = f"it escaped at step {last.x.size}, so it has no rotation number"
        work.facts.append(f"Orbit from ({last.x[0]:.4g}, {last.y[0]:.4g}): {description}")

    def _background(self, work: Work, window: tuple[Point, Point]) -> views.View:
        map = map_of(work)
        over = work["over"]
        if over in _WITHOUT_MATRIX:  # An orbit for each pixel, or in a draft for every fifth in x and y.
            full_time = 1000 if over in _CHAOS and not work["zoom"] else 3000  # Chaos near small islands is slower.
            coarser, t_max = (5, 300) if work.rough else (1, full_time)
            width, height = work["pixels"]
            # For a slow rule, the number of pixels and the time shrink by the same factor.
            reduction = (t_max * 1e6 / runnable_rule(map).default_size("explorer pixel steps", t_max * 1e6)) ** 0.5
            coarser = round(coarser * reduction**0.5)
            t_max = max(round(t_max / reduction), 20)
            arguments = {"t_max": t_max, "x_range": window[0], "y_range": window[1]}
            arguments["shape"] = max(height // coarser, 2), max(width // coarser, 2)
            axes: dict[str, Any] = {"xlim": map.x_range, "ylim": map.y_range}
            if over in _CHAOS:
                fields = work(Step(chaos_fields, "fields", long=True), without_noise(work, "background"), **arguments)
                view = work(views.chaos, fields, over)
                if over == "rotation" and fields[over].isnull().all() and fields["digits"].notnull().any():
                    work.remarks.append(
                        "No pixel has a rotation number here. The converged digits still show the chaos."
                    )
                axes["aspect"] = "equal" if views.portrait(map, ()).square else "auto"  # As for the full view.
            elif over == "basins":
                exits = _exits(work)
                basins = work(Step(exit_basins, "exits", long=True), map, exits, **arguments)
                view = work(views.basins, basins, labels=("hole", "second hole")[-len(exits) :])
            else:
                times = work(Step(escape_times, "times", long=True), map, **hole_of(work), **arguments)
                view = work(views.times, times)
            return work(Step(views.View.set, "behind"), view, **axes)
        if over == "mode":
            modes = modes_of(work, _MODES, work["j"])
            return work(views.mode, work(Step(Spectrum.right, "psi"), modes, min(work["j"], len(modes) - 1)))
        if over == "sets":
            S = closed_matrix(work, _DRAFT_M_OF_SETS)
            return work(views.sets, work(Step(almost_invariant_sets, "sets", long=True), S, work["n"]))
        add_escape_remark(work, S := opened(work, closed_matrix(work)))
        if over == "exit time":
            return work(views.times, work(Step(mean_exit_time, "tau", long=True), S))
        return work(views.density, work(Step(evolve, "density", long=True), S, t=work["t"]))

    def _periodic(self, work: Work, map: Map) -> PeriodicOrbit | None:
        """The periodic orbit near the user's click, continued from the parameters at that time to the present ones."""
        first = None
        try:
            first = work(nearest_orbit, work["sought"][1], work["sought"][0])
            near = work(_continue_orbit, first, map)
            periodic = work(Step(periodic_orbit, "cycle"), map, (*near,), first.period)
        except UlamLabError:
            work.facts.append(f"the orbit of period {first.period} is lost" if first else "no periodic orbit was found")
            return None
        place = f"({periodic.x[0]:.4g}, {periodic.y[0]:.4g})"
        work.facts.append(f"period {periodic.period} through {place}: {stability_text(periodic, 5)}")
        return periodic


def _affordable_steps(map: Map, steps: float) -> int:
    """Orbits are cheap beside a field, so only a very slow rule shortens them."""
    return min(int(steps), runnable_rule(map).default_size("explorer orbit steps", _ORBIT_BUDGET_FACTOR * steps))


def _exits(work: Work) -> tuple[Hole, ...]:
    """The hole and the second one, which until it is drawn is the top tenth."""
    bottom, top = map_of(work).y_range
    band = None if work["hole"] or work["y_cut"] <= bottom else Box(y=(bottom, work["y_cut"]))
    second = work["second"] or Box(y=(rounded([0.9 * top + 0.1 * bottom], (bottom, top))[0], top))
    return tuple(filter(None, (work["hole"] or band, second)))


def _continue_orbit(periodic: PeriodicOrbit, map: Map) -> Point:
    """A point of the periodic orbit in another map, found by changing the parameters in small steps."""
    before = periodic.map.parameters
    for share in np.arange(1, 13) / 12 if map != periodic.map else ():
        between = {name: value + share * (map.parameters[name] - value) for name, value in before.items()}
        between |= {name: map.parameters[name] for name in runnable_rule(map).whole_numbers}
        periodic = periodic_orbit(map.unbounded.with_parameters(**between), periodic.points[0], periodic.period)
    return float(periodic.x[0]), float(periodic.y[0])


def _window(work: Work) -> tuple[Point, Point]:
    """The part of the map's ranges that the zoom shows."""
    ranges = map_of(work).x_range, map_of(work).y_range
    x, y = np.clip(work["zoom"] or ranges, *np.transpose(ranges)[..., None]).tolist()
    return (tuple(x), tuple(y)) if x[0] < x[1] and y[0] < y[1] else ranges


def _scatter(map: Map, xlim: Point, ylim: Point) -> tuple[Point, ...]:
    """About `_SCATTERED_ORBITS` starting points inside the map, even if that covers little of the window."""

    def lattice(n: int) -> np.ndarray:
        share = (np.arange(n) + 0.5) / n
        points = np.array([np.interp(share * n * 0.618034 % 1, (0, 1), xlim), np.interp(share, (0, 1), ylim)])
        return points[:, runnable_rule(map).covers(*points)]

    inside = lattice(_TEST_POINTS).shape[1]
    x, y = lattice(min(_SCATTERED_ORBITS * _TEST_POINTS // max(inside, 1), _TEST_POINTS))
    return tuple(zip(rounded(x, xlim), rounded(y, ylim), strict=True))
