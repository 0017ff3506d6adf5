"""Slide K, M and y_cut, and watch the density evolve."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from .. import checks, views
from ..checks import Point
from ..decay import times_to
from ..errors import UlamLabError
from ..holes import Hole
from ..maps import Map
from ..runtime.progress import Progress
from ..ulam.evolution import Evolution, evolve, ulam_survival
from ..ulam.matrix import UlamMatrix
from ..views.layers import RED
from .base import MapExplorer
from .exporting import ExportRequest
from .matrices import closed_matrix, describe, explain, label, opened
from .playing import Clock
from .screen import style_of
from .widgets import row, toggle
from .work import Settings, Step, Work

_LAST = 10**6
_QUICK = 10**8  # entries of the matrix to multiply, which take about a tenth of a second
_NOTHING_LEFT = Step(lambda S: S.field([0.0] * S.size, "density"), "density", code="{0}.field([0.0] * {0}.size)")


class EvolutionExplorer(MapExplorer):
    """The density from one cell or a region, beside P(t). A click on the density moves the start.

    Parameters
    ----------
    map : Map, optional
        The standard map at K_g by default.
    M : int, default 400
        Columns of cells in the Ulam matrix.
    y_cut : float, optional
        The hole is all below this y. By default it is the map's own.
    t : int, default 398
        The time that is shown, in steps, up to 1e6.
    steps : int, optional
        Transitions to count, by default as for `ulam_matrix`.
    ranges : dict, optional
        The ends of the parameters' sliders, as in ``{"K": (0.5, 2)}``.
    hole : Box, Disc or a combination, optional
        In place of `y_cut`.

    Examples
    --------
    >>> explorer = explorers.EvolutionExplorer(ul.StandardMap(K=1.2), M=35, t=50)
    """

    name = "evolution"

    def __init__(
        self, map: Map | None = None, *, M: int = 400, y_cut: float | None = None, t: int = 398,
        steps: int | None = None, ranges: Mapping[str, Point] | None = None, hole: Hole | None = None,
    ) -> None:  # fmt: skip
        super().__init__(map, M, y_cut, ranges, hole)
        self._steps, self._draft_M = steps, 100
        self.clock = Clock(self._board, checks.count("t", t, 1, _LAST), _LAST)
        self.t, self.play = self.clock.t, self.clock.play
        scales = {"linear": "Colours in proportion to the density", "log": "Colours over six decades"}
        self.scale = self._bind("scale", toggle(scales))
        self._field_panel("density", self._density).on_click = self.click
        self._panel("P(t)", self._decay)
        self.bar.offer_movie("evolution up to t", "density", self._write_movie)
        self.bar.offer_numbers("matrix", "density", lambda: self._result("S"))
        controls = self.controls
        self._assemble(
            [controls.widget], row(controls.M, controls.band, self.scale), row(*self.clock.widgets),
            more=[controls.drawing, *self._start_controls()], places=[(66, "density"), (34, "P(t)")],
        )  # fmt: skip

    @property
    def evolution(self) -> Evolution | None:
        """The one that is shown, with its open matrix as ``S``."""
        return self._result("evolution")

    def stop(self) -> None:
        """End Play and all background work. A long count keeps its checkpoint, and `resume` carries on from it."""
        self.play.playing = False
        super().stop()

    def click(self, x: float, y: float) -> None:
        """Start from the cell at this point.

        Parameters
        ----------
        x, y : float
            In the map's units.
        """
        try:
            if self.evolution:
                self.evolution.S.locate((x, y))
            self.set(start=(x, y))
        except UlamLabError as error:
            self._screen.refuse(str(error))

    def _follow_on(self, before: Settings, changes: dict[str, Any]) -> dict[str, Any]:
        self.clock.follow(changes)
        self._draft_M = 280 if changes.keys() == {"M"} else 100  # while M moves, the drafts must show it
        return super()._follow_on(before, changes)

    def _evolution(self, work: Work) -> tuple[UlamMatrix, Evolution]:
        S = opened(work, closed_matrix(work, self._draft_M, self._steps, so_far=True))
        return S, work(Step(Evolution, "evolution", long=S.M > 140), S, work["start"], memory=2e8)

    def _density(self, work: Work) -> views.View:
        (S, evolution), t = self._evolution(work), work["t"]
        long = evolution.steps_to(t) * S.tally.size > _QUICK
        field = work(Step(evolve, "density", long, by=lambda: evolution.density(t)), S, t=t, start=work["start"])
        P, gone = field.attrs["P"], not (field.values > 0).any()
        field = work(_NOTHING_LEFT, S) if gone else field
        work.label = label(work, M=S.M, y_cut=S.y_cut, t=t) + (": all has escaped" if gone else "")
        start = evolution.start if isinstance(evolution.start, str) else "({:.4g}, {:.4g})".format(*evolution.start)
        work.facts += [describe(work, S), f"start {start}", f"P({t}) = {P:.3g}"]
        work.facts += ["all has escaped, so try a smaller t or y_cut"] if gone else []
        explain(work, S)
        return work(views.density, field, work["scale"])

    def _decay(self, work: Work) -> views.View:
        (S, evolution), t = self._evolution(work), work["t"]
        t_max = t if work.rough or work.unfinished else _LAST  # after which every move of t is instant
        step = Step(ulam_survival, "decay", long=True, by=lambda: evolution.survival(t_max))
        view = work(views.decay, work(step, S, t_max=t_max, start=work["start"]), guide=False)
        work.label, work.aids = label(work), [views.Zone("x", t, t, RED)]
        return work(views.View.set, view, xlim=(1, _LAST), ylim=(1e-6, 2))

    def _write_movie(self, asked: ExportRequest) -> Path:
        settings = self._board.settings
        evolution, times = Evolution(self._result("S"), settings["start"]), times_to(settings["t"]).tolist()

        def densities() -> Iterator[xr.DataArray]:
            with Progress("Drawing frames", len(times)) as progress:
                for n, t in enumerate(times):
                    progress.update(n)
                    yield evolution.density(t)

        def styled(frame: views.View) -> views.View:
            title = frame.title if asked.title is None else f"{asked.title}, {frame.title.rpartition(', ')[2]}"
            frame = frame.set(**style_of(frame, settings), title=title.lstrip(", "))
            return frame.zoom(*settings["zoom"]) if settings["zoom"] else frame

        # With limits of the user's own, the frames keep their true values. Otherwise each is scaled to its peak.
        plain = (views.density(field, settings["scale"]) for field in densities())
        frames = plain if settings["clim"] else views.evolution_frames(densities(), settings["scale"])
        return views.export_movie(map(styled, frames), asked.path, **asked.options)
