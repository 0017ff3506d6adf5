"""Slide K, M and y_cut, and watch the density evolve."""

import time
from collections.abc import Iterator, Mapping
from pathlib import Path

import ipywidgets as w
import numpy as np
import xarray as xr

from .. import checks, views
from ..checks import Point
from ..decay import times_to
from ..errors import UlamLabError
from ..evolution import Evolution
from ..maps import Map
from ..matrix import UlamMatrix
from ..ulam import ulam_matrix
from ..views.view import RED
from .base import Explorer, describe, report
from .controls import MapControls, button, look, on_change, row, toggle
from .lanes import stop_if_cancelled

_LAST = 10**5
_TICKS = 20  # a decade, as in a Decay, so that every tick of the slider is a time that is remembered


class EvolutionExplorer(Explorer):
    """The density from one cell, beside P(t). `ranges` sets sliders' ends, as in {"K": (0.5, 2)}."""

    name = "evolution"

    def __init__(
        self, map: Map | None = None, *, M: int = 400, y_cut: float | None = None, t: int = 398,
        steps: int | None = None, ranges: Mapping[str, Point] | None = None,
    ) -> None:  # fmt: skip
        super().__init__(MapControls(map, M, y_cut, ranges))
        self.evolution: Evolution | None = None
        self._steps = steps
        self._start: Point | None = None
        self._matrix: tuple[UlamMatrix, bool] | None = None
        self._source: object = None
        self._counting, self._following = self.lane(), self.lane()
        self.t = w.FloatLogSlider(
            checks.count("t", t, 1, _LAST), min=0, max=5, step=1 / _TICKS, readout_format=".0f", **look("t")
        )
        self.play = w.Play(self._tick(), min=0, max=5 * _TICKS, interval=50, show_repeat=False)
        self.scale = toggle("linear", "log")
        on_change(self._played, self.play)
        on_change(self._slid, self.t)
        on_change(self._refresh, self.scale)
        plots = row(self.plot("density", 620, 380, colorbar=True), self.plot("P(t)", 330, 380, "xy"))
        self.plots["density"].on_click = self.click
        self.offer_movie("evolution up to t", self._write_movie)
        self.offer("matrix", lambda: self.evolution and self.evolution.S)
        self.assemble(
            row(self.t, self.play, self.scale, button("Default start", self._default_start)), plots, self.status
        )

    def _tick(self) -> int:
        return round(_TICKS * np.log10(self.t.value))

    def _played(self) -> None:
        if self.play.value != self._tick():
            self.t.value = 10 ** (self.play.value / _TICKS)

    def _slid(self) -> None:
        if not self.play.playing:
            self.play.value = self._tick()
        self._refresh()

    def click(self, x: float, y: float) -> None:
        """Start from the cell at this point."""
        if self.evolution:
            try:
                self.evolution.S.locate((x, y))
            except UlamLabError as error:
                return self.refuse(str(error))
            self._start = (x, y)
            self._refresh()

    def _default_start(self) -> None:
        self._start = None
        self._refresh()

    def _changed(self, what: str) -> None:
        if what == "y_cut":
            return self._refresh()
        self._start = None if what == "map" else self._start
        self._matrix = None
        self._following.cancel()
        self._counting.submit(self._count, lambda S: self._take(S, finished=False))

    def _count(self) -> None:
        self._take(ulam_matrix(self.controls.map(), self.controls.M.value, self._steps), finished=True)

    def _take(self, S: UlamMatrix, *, finished: bool) -> None:
        stop_if_cancelled()
        self._matrix = S, finished
        self._refresh()

    def _refresh(self) -> None:
        self._refusal = ""
        self._following.submit(self._follow)

    def _follow(self) -> None:
        if self._matrix is None:
            return
        (S, finished), t = self._matrix, round(self.t.value)
        source = (S, self.controls.y_cut.value, self._start)
        try:
            if source != self._source or self.evolution is None:
                self.evolution, self._source = Evolution(S.absorb(source[1]), self._start, memory=4e8), source
        except UlamLabError:
            if finished:
                raise
            return  # a rough matrix may not have reached the start yet
        evolution = self.evolution
        self.say(matrix=describe(evolution.S, finished=finished))
        for now in _now_and_then(evolution.visit(t), 0.15):
            report(f"Evolving: at t = {now} of {t}")
            self._draw(evolution, now)
        report("")
        self._draw(evolution, t)
        if finished:  # go on to the end of the slider, for P(t) and so that later moves are instant
            for _ in _now_and_then(evolution.visit(_LAST, again=False), 0.5):
                self._draw_decay(evolution, t)
            self._draw_decay(evolution, t)

    def _draw(self, evolution: Evolution, t: int) -> None:
        field = evolution.density(t)
        self.draw("density", views.density(field, self.scale.value))
        self._draw_decay(evolution, t)
        escaped = "" if field.sum() else ": all has escaped, so try a smaller t or y_cut"
        self.say(start="start ({:.4f}, {:.4f})".format(*evolution.start), P=f"P({t}) = {field.attrs['P']:.3g}{escaped}")

    def _draw_decay(self, evolution: Evolution, t: int) -> None:
        view = views.decay(evolution.decay(times_to(_LAST)), guide=False).add(views.Zone("x", t, t, RED))
        self.draw("P(t)", view.set(xlim=(1, _LAST), ylim=(1e-6, 2)))

    def _write_movie(self, path: Path, overwrite: bool) -> Path:
        def densities() -> Iterator[xr.DataArray]:
            if self.evolution:
                evolution, times = Evolution(self.evolution.S, self._start), times_to(round(self.t.value))
                for n, t in enumerate(times.tolist(), 1):
                    report(f"Drawing frame {n} of {times.size}")
                    yield evolution.density(t)
                report("")

        return views.export_movie(views.evolution_frames(densities(), self.scale.value), path, overwrite=overwrite)


def _now_and_then(times: Iterator[int], seconds: float) -> Iterator[int]:
    """Run through the times, stopping if cancelled, and pass one on whenever that long has gone by."""
    due = time.monotonic() + seconds
    for now in times:
        stop_if_cancelled()
        if time.monotonic() > due:
            yield now
            due = time.monotonic() + 2 * seconds
