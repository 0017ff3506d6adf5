"""Slide K, M and y_cut, and watch the density evolve."""

import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from .. import checks, views
from ..checks import Point
from ..decay import times_to
from ..errors import UlamLabError
from ..holes import Hole
from ..maps import Map
from ..runtime.progress import Progress
from ..ulam.evolution import Evolution
from ..ulam.matrix import UlamMatrix
from ..views.layers import RED
from . import script
from .base import Explorer, ready
from .controls import MapControls
from .exporting import Order
from .lanes import stop_if_cancelled
from .matrices import describe, full_matrix, label, puzzle, rough_matrix
from .playing import Clock
from .widgets import button, on_change, row, toggle

_LAST = 10**6
_DRAFT_M, _DRAFT_M_WHILE_M_MOVES = 100, 280
_QUICK = 10**8  # entries of the matrix to multiply, which take about a tenth of a second
_ROUGH, _COUNTING = "a rough draft", "still counting"


class _Counted(NamedTuple):
    S: UlamMatrix
    state: str = ""  # or _ROUGH or _COUNTING


class EvolutionExplorer(Explorer):
    """The density from one cell, beside P(t). `ranges` sets sliders' ends, as in {"K": (0.5, 2)}."""

    name = "evolution"

    def __init__(
        self, map: Map | None = None, *, M: int = 400, y_cut: float | None = None, t: int = 398,
        steps: int | None = None, ranges: Mapping[str, Point] | None = None, hole: Hole | None = None,
    ) -> None:  # fmt: skip
        super().__init__(MapControls(map, M, y_cut, ranges, hole))
        self.evolution: Evolution | None = None  # the one that is shown
        self._steps = steps
        self._start: Point | None = None
        self._best: _Counted | None = None
        self._evolutions: dict[bool, tuple[object, Evolution]] = {}  # by roughness, each with what it was made from
        self._shown: object = None
        self._lock = threading.Lock()
        self._counting, self._following = self.lane(), self.lane()
        self.clock = Clock(checks.count("t", t, 1, _LAST), _LAST, self._moved)
        self.t, self.play = self.clock.t, self.clock.play
        self.scale = toggle({"linear": "Colours in proportion to the density", "log": "Colours over six decades"})
        on_change(self._moved, self.scale)
        self.plot("density", field=True)
        self.plot("P(t)", "xy")
        self.plots["density"].on_click = self.click
        self.offer_movie("evolution up to t", self._write_movie)
        self.offer("matrix", lambda: self.evolution and self.evolution.S)
        default = button("Default start", self._default_start, "Undo a click that moved the start")
        self.assemble(
            row(self.controls.M, self.controls.y_cut, default), row(*self.clock.widgets, self.scale),
            grid='"a b"', columns="66fr 34fr",
        )  # fmt: skip

    def stop(self) -> None:
        self.play.playing = False
        super().stop()

    def click(self, x: float, y: float) -> None:
        """Start from the cell at this point."""
        if self.evolution:
            try:
                self.evolution.S.locate((x, y))
            except UlamLabError as error:
                return self.refuse(str(error))
            self._start = (x, y)
            self._moved()

    def _default_start(self) -> None:
        self._start = None
        self._moved()

    def _changed(self, what: str) -> None:
        if what == "y_cut":
            return self._moved()
        self._start, self._refusal = None if what == "map" else self._start, ""
        self._following.supersede()
        finest = _DRAFT_M_WHILE_M_MOVES if what == "M" else _DRAFT_M
        self._counting.submit(self._count, self._preview, draft=lambda: self._draft(finest))

    def _draft(self, finest: int) -> None:
        self._best = None
        self._outdate()
        self._best = rough = _Counted(rough_matrix(self.controls.map(), min(self.controls.M.value, finest)), _ROUGH)
        self._draw(rough, rough)

    def _outdate(self) -> None:
        self._shown, self._remark = None, ""
        self.outdate(*self.plots, facts=("matrix", "start", "P"))

    def _count(self) -> None:
        S = full_matrix(self.controls.map(), self.controls.M.value, self._steps)
        stop_if_cancelled()
        self._best = _Counted(S)
        self._following.submit(self._follow)

    def _preview(self, S: UlamMatrix) -> None:
        stop_if_cancelled()
        # With fewer steps than that it is worse than the draft, and half a classical matrix is no picture.
        if not self._following.busy and S.steps > 30 * S.grid.cells and not S.n_c:
            self._best = _Counted(S, _COUNTING)
            self._following.submit(self._follow)

    def _moved(self) -> None:
        """Something has changed that needs no new matrix."""
        self._refusal = ""
        self._following.submit(self._follow, draft=self._sketch)

    def _sketch(self) -> None:
        """The sharp picture if that is quick, and otherwise a rough one."""
        if best := self._best:
            source, evolution = self._evolutions.get(best.state == _ROUGH, (None, None))
            known = evolution if source == self._source(best) else None
            steps = known.steps_to(self.clock.now) if known else min(self.clock.now, 2500) + 100
            if steps * best.S.tally.size < _QUICK or best.state == _ROUGH:
                self._draw(best, best)
            else:
                self._draw(_Counted(rough_matrix(best.S.map, min(best.S.M, _DRAFT_M)), _ROUGH), best)

    def _source(self, counted: _Counted) -> tuple[UlamMatrix, dict[str, Any], Point | None]:
        return counted.S, self.controls.opening(), self._start

    def _evolution(self, counted: _Counted) -> Evolution:
        rough, source = counted.state == _ROUGH, self._source(counted)
        if self._evolutions.get(rough, (None,))[0] != source:
            S, opening, start = source
            self._evolutions[rough] = source, Evolution(S.absorb(**opening), start, memory=2e8)
        return self._evolutions[rough][1]

    def _follow(self) -> None:
        if (best := self._best) is None:
            return
        try:
            evolution = self._draw(best, best)
        except UlamLabError:
            if best.state == _COUNTING or (best.state and self._counting.busy):
                return  # it may not have reached the start yet
            self._outdate()
            raise
        if not best.state:  # go on to the end of the slider, for P(t) and so that later moves are instant
            self.say(remark=puzzle(evolution.S) or self._remark)
            evolution.reach(_LAST, again=False)
            self._draw_decay(evolution, self.clock.now, rough=False)

    def _draw(self, counted: _Counted, best: _Counted) -> Evolution:
        """Show the time that is set, unless another matrix has become the best meanwhile."""
        with self._lock:
            evolution, t, scale, start = self._evolution(counted), self.clock.now, self.scale.value, self._start
            if self._shown == (evolution, t, scale):
                return evolution
            field, S, rough = evolution.density(t), evolution.S, counted.state == _ROUGH
            if best is not self._best:
                return evolution

            def recipe() -> list[str]:
                evolved = (
                    script.call("ul.evolve", "S", t=t, start=start)
                    if alive
                    else script.call("S.field", "[0.0] * S.size", name="density")
                )
                return [*script.matrix(S), f"density = {evolved}", f"views.density(density, {scale!r})"]

            remark, alive = self._remark if evolution is self.evolution else "", bool((field.values > 0).any())
            self.evolution, self._shown = evolution, (evolution, t, scale)
            title = label(S.map, rough, M=S.M, y_cut=S.y_cut, t=t) + ": all has escaped" * (not alive)
            self.draw("density", views.density(field, scale), recipe, label=title)
            self._draw_decay(evolution, t, rough=rough)
            self.say(
                matrix=describe(S, counted.state), start="start ({:.4f}, {:.4f})".format(*evolution.start),
                P=f"P({t}) = {field.attrs['P']:.3g}" + ": all has escaped, so try a smaller t or y_cut" * (not alive),
                remark=remark,
            )  # fmt: skip
            return evolution

    def _draw_decay(self, evolution: Evolution, t: int, *, rough: bool) -> None:
        decay, S, start = evolution.decay(times_to(_LAST)), evolution.S, self._start

        def recipe() -> list[str]:
            survival = script.call("ul.ulam_survival", "S", t_max=int(decay.t[-1]), start=start)
            return [*script.matrix(S), f"decay = {survival}", "views.decay(decay, guide=False)"]

        view, cursor = views.decay(decay, guide=False), views.Zone("x", t, t, RED)
        self.draw("P(t)", view, recipe, cursor, label=label(S.map, rough), xlim=(1, _LAST), ylim=(1e-6, 2))

    def _write_movie(self, order: Order) -> Path:
        evolution, times = Evolution(ready(self.evolution).S, self._start), times_to(self.clock.now).tolist()
        window, colors = self.plots["density"].window, self.bar.colors

        def densities() -> Iterator[xr.DataArray]:
            with Progress("Drawing frames", len(times)) as progress:
                for n, t in enumerate(times):
                    progress.update(n)
                    yield evolution.density(t)

        def styled(frame: views.View) -> views.View:
            frame = frame.set(
                **colors, title=f"{order.title}, {frame.title.rpartition(', ')[2]}" if order.title else frame.title
            )
            return frame.zoom(*window) if window else frame

        # With limits of the user's own, the frames keep their true values. Otherwise each is scaled to its peak.
        scale = self.scale.value
        plain = (views.density(field, scale) for field in densities())
        frames = plain if colors.get("clim") else views.evolution_frames(densities(), scale)
        return views.export_movie(map(styled, frames), order.path, overwrite=order.overwrite, **order.options)
