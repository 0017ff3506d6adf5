"""The explorer of an evolving density."""

import math
from collections.abc import Mapping
from typing import Any

from .. import checks, views
from ..checks import Point
from ..errors import UlamLabError
from ..methods.decay import times_to
from ..methods.ulam.counting import check_M
from ..methods.ulam.evolution import Evolution, evolve, ulam_survival
from ..methods.ulam.matrix import UlamMatrix
from ..systems.holes import Hole
from ..systems.orbit_checks import check_inside
from ..views.layers import RED
from . import recipes
from .engine.work import Call, Fact, Settings, Step, Work
from .mapped import MapExplorer
from .matrices import add_escape_remark, closed_matrix, describe_matrix, label, opened
from .page.player import Player
from .page.screen import style_of
from .page.widgets import group, menu, row

_T_MAX = 10**6
_QUICK_MULTIPLICATIONS = 10**8  # These take about a tenth of a second. More make a long step.
_DRAFT_M = 100
_FINER_DRAFT_M = 280  # Used while M itself is dragged, so that the drafts show its effect.


class EvolutionExplorer(MapExplorer):
    """The density from one cell or a region, beside P(t). A click on the density moves the start.

    Parameters
    ----------
    map : Map, tracks, or a matrix of tracks, optional
        The standard map at K_g by default. Tracks are as `recorded_matrix` takes them, and get a slider for the lag.
    M : int, default 400
        Columns of cells in the Ulam matrix. A slow rule's default is lower.
    y_cut : float, optional
        The hole is the band below this y. By default it is the map's own.
    t : int, default 398
        The time that is shown, in steps, up to 1e6.
    steps : int, optional
        Transitions to count, by default as for `ulam_matrix`.
    ranges : dict, optional
        The ends of the parameters' sliders, as in ``{"K": (0.5, 2)}``.
    hole : Box, Disc or a combination, optional
        In place of `y_cut`.
    **reading
        For tracks, the keywords of `recorded_matrix`, such as ``columns``, ``interval`` and ``open``.

    Examples
    --------
    >>> explorer = explorers.EvolutionExplorer(ul.StandardMap(K=1.2), M=35, t=50)
    """

    name = "evolution"
    _default_M = (400, 140)
    _takes_tracks = True

    def __init__(
        self,
        map: Any = None,
        *,
        M: int | None = None,
        y_cut: float | None = None,
        t: int = 398,
        steps: int | None = None,
        ranges: Mapping[str, Point] | None = None,
        hole: Hole | None = None,
        **reading: Any,
    ) -> None:
        super().__init__(map, M, y_cut, ranges, hole, **reading)
        self._add_steps_setting(steps)
        self._add_setting("draft_M", _DRAFT_M, check_M)
        self.player = Player(self._binder, self._screen, checks.count("t", t, 1, _T_MAX), _T_MAX)
        self.t = self.player.t
        scales = {"linear": "linear", "log": "logarithmic"}
        self.scale = self._bind("scale", menu("scale", scales, "Colours in proportion to the density, or by decades"))
        self._field_panel("density", self._density).on_click = self.click
        self._panel("P(t)", self._decay).legend_inside = True
        self.bar.add_movie("evolution up to t", "density", self._movie_frames)
        self.bar.add_numbers("matrix", "density", "S")
        controls = self.controls
        self._assemble(
            [controls.widget, controls.M],
            row(controls.band, controls.drawing, *self.player.widgets, self.scale),
            more=[group("Play", *self.player.options), self._start_controls()],
            places=[(66, "density"), (34, "P(t)")],
        )

    @property
    def evolution(self) -> Evolution | None:
        """The evolution that is shown, with its open matrix as ``S``."""
        return self._result("evolution")

    def stop(self) -> None:
        """End Play and all background work. A long count keeps its checkpoint, and `resume` carries on from it."""
        self.player.stop()
        super().stop()

    def click(self, x: float, y: float) -> None:
        """Start from the cell at this point.

        Parameters
        ----------
        x, y : float
            In the map's units.
        """
        try:
            if (map := self.controls.map()).rule.can_step:
                check_inside(map, "start", checks.pair("start", (x, y)))
            if self.evolution:
                self.evolution.S.locate((x, y))
            self.set(start=(x, y))
        except UlamLabError as error:
            self._screen.refuse(str(error))

    def _next_settings(self, before: Settings, changes: dict[str, Any]) -> dict[str, Any]:
        self.player.on_change(changes)
        draft_M = _FINER_DRAFT_M if changes.keys() == {"M"} else _DRAFT_M
        return super()._next_settings(before, ({"draft_M": draft_M} if changes.keys() - {"pixels"} else {}) | changes)

    def _evolution(self, work: Work) -> tuple[UlamMatrix, Evolution]:
        """The open matrix and its `Evolution`. While that lives, `evolve` and `ulam_survival` reuse its densities."""
        S = opened(work, closed_matrix(work, work["draft_M"] if work.rough else 0, work["steps"], so_far=True))
        return S, work(Step(Evolution, "evolution", long=S.M > 140), S, work["start"], memory=2e8)

    def _density(self, work: Work) -> views.View:
        S, evolution = self._evolution(work)
        t = work["t"]
        long = evolution.steps_to(t) * S.tally.size > _QUICK_MULTIPLICATIONS
        try:
            field = work(Step(evolve, "density", long), S, t=t, start=work["start"])
        except UlamLabError:
            if not evolution.is_empty_at(t):
                raise
            field = work(Step(recipes.zero_density, "density"), S)
        is_empty = evolution.is_empty_at(t)
        subject = "All has escaped" if is_empty else "Density of the survivors"
        work.label = label(work, subject, M=S.M, y_cut=S.y_cut, t=t)
        start = evolution.start if isinstance(evolution.start, str) else "({:.4g}, {:.4g})".format(*evolution.start)
        survivors = f"surviving share P({t}) = {_from_logarithm(evolution.log_survival(t))}"
        work.facts += [Fact(survivors, "P(t) is the chance of not having escaped after t steps"), f"start {start}"]
        work.facts += describe_matrix(work, S)
        work.remarks += ["Everything has escaped, so try a smaller t or a smaller hole."] if is_empty else []
        add_escape_remark(work, S)
        return work(views.density, field, work["scale"])

    def _decay(self, work: Work) -> views.View:
        S = self._evolution(work)[0]
        t = work["t"]
        t_max = t if work.rough or work.unfinished else _T_MAX  # After the full run every change of t is instant.
        step = Step(ulam_survival, "decay", long=True)
        view = work(views.decay, work(step, S, t_max=t_max, start=work["start"]), guide=False)
        work.label = label(work, "Surviving share")
        work.screen_layers = [views.Zone("x", t, t, RED)]
        return work(views.View.set, view, log="xy", xlim=(1, _T_MAX), ylim=(1e-6, 2))

    def _movie_frames(self, picture: Work) -> Call:
        """The call that gives the frames up to t, styled and zoomed as on the screen."""
        settings = self._binder.settings
        options = {"start": settings["start"], "title": self.bar.style.export_title(settings)}
        options = {name: value for name, value in options.items() if value is not None}
        options |= style_of(picture.view, settings) | dict(zip(("xlim", "ylim"), settings["zoom"] or (), strict=False))
        arguments = picture.producer(picture.result("S")), times_to(settings["t"]).tolist(), settings["scale"]
        return Call(recipes.evolution_movie_frames, arguments, options, "frames")


def _from_logarithm(log_value: float) -> str:
    """A number to three digits, also if it is too small for a float."""
    if log_value > math.log(1e-4) or log_value == -math.inf:
        return f"{math.exp(log_value):.3g}"
    exponent, fraction = divmod(log_value / math.log(10), 1)
    return f"{10**fraction:.3g}×$10^{{−{-exponent:.0f}}}$"
