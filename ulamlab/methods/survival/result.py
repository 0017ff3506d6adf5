"""The result of `survival_mc`: P(t), and where the survivors are."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy import ndarray

from ... import checks
from ...errors import BadArgumentError
from ...runtime.loop import chunk_sizes
from ...runtime.progress import Progress
from ...storage.files import array
from ...systems.holes import Hole, parse
from ..decay import Decay
from .realization import Realization, Setup, StoredRealizations
from .traps import trap_table

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class SurvivalDecay(Decay, kind="survival decay"):
    """A `Decay` that also knows where the survivors are, and how many of the first orbits they stem from.

    Attributes
    ----------
    ancestors : array
        For each realization and time, how many of the first orbits still have descendants.
    start : (float, float) or a region
        Where the orbits began.
    """

    ancestors: ndarray = array("realization", "t", kw_only=True)
    records: StoredRealizations | None = None

    @property
    def start(self) -> checks.Point | Hole:
        """The point whose cell the orbits started in, or the region."""
        given = self.parameters["start"]
        return parse(given) if isinstance(given, str) else checks.pair("start", given)

    @property
    def setup(self) -> Setup:
        """The arguments of the run, with every default filled in."""
        fields: dict[str, Any] = {"map": self.map, "y_cut": None}
        for name in self.parameters.keys() & Setup._fields:
            value = self.parameters[name]
            fields[name] = tuple(value) if isinstance(value, list) else value
        return Setup(**fields)

    def _stored_runs(self) -> dict[int, Realization]:
        return self.records.realizations(self.setup) if self.records else {}

    @property
    def single_ancestor_time(self) -> ndarray:
        """For each realization, the first time in `t` at which one ancestor is left, or NaN."""
        single = self.ancestors == 1
        return np.where(single.any(axis=1), self.t[single.argmax(axis=1)], np.nan)

    def traps(self, *, window: float = 1, tolerance: float = 1) -> xr.Dataset:
        """Which resonance holds the survivors, at each time from 1000 on at which the run kept a snapshot.

        Up to 256 survivors of each realization are run on for n = min(t / 5, 20000) steps. One whose rotation
        number is within 0.2 / (q n) of p/q, for q up to 60, belongs to that chain or to the islands round its islands.
        One that keeps to another rotation number is near an "invariant curve", and the rest are "wandering".
        A run that is too quick to have kept any snapshot is repeated.

        Parameters
        ----------
        window, tolerance : float, default 1
            Factors on n and on that distance. Vary them to check that the shares do not depend on them.

        Returns
        -------
        xarray.Dataset
            Over ("trap", "t"): ``share``, of P(t), which sums to 1 at each t; its standard ``error`` from resampling
            whole realizations; and how many ``realizations`` found that trap.
        """
        window = checks.number("window", window, 0.01, 100)
        return trap_table(self, window, checks.number("tolerance", tolerance, 0.01, 100))

    def latest(self) -> SurvivalDecay:
        """A copy that keeps only the orbits at the last time. It makes a small file, from which the run can go on.

        Returns
        -------
        SurvivalDecay
        """
        runs = self._stored_runs()
        for run in runs.values():
            run.snapshots = {t: state for t, state in run.snapshots.items() if t == self.t[-1]}
        return replace(self, records=StoredRealizations.of(runs))

    def restore(self) -> None:
        """Put this run into the cache, unless that has got further, so that `survival_mc` carries on from it."""
        entry = self.setup.cache_entry()
        cached = entry.find()
        if self.records and (cached is None or len(cached.point) < len(self.records.point)):
            entry.store(self.records)

    def density(self, t: int, realization: int = 0, *, points: int = 10**7, M: int = 800) -> xr.DataArray:
        """Where one realization's survivors are at time t, scaled to sum 1 (the paper's Figs. 9 and 13).

        The run is carried on from t until it has given `points` positions, on a grid of M columns.
        It is replayed from a snapshot, of which there are four a decade, so other times take longer.

        Parameters
        ----------
        t : int
            The time, in steps.
        realization : int, default 0
            The number of the realization, counted from 0.
        points : int, default 1e7
            How many positions of survivors to gather.
        M : int, default 800
            The number of columns of cells, from 8 to 8192. A folded map has M / 2 rows, and any other M.

        Returns
        -------
        xarray.DataArray
            Over ("y", "x").
        """
        t = checks.count("t", t, 0, int(self.t[-1]))
        number = checks.count("realization", realization, 0, len(self.realizations) - 1)
        points = checks.count("points", points, 1)
        grid = self.setup.map.grid(checks.count("M", M, 8, 8192))
        run = self._stored_runs().get(number, Realization(self.setup, number))
        state = run.state_before(t)
        histogram = np.zeros((grid.rows, grid.columns), np.int64)
        gathered = 0
        with Progress("Finding the survivors", t + points / max(state.n, 1), state.t) as progress:
            for work in chunk_sizes():
                progress.update(state.t)
                if not state.n or gathered >= points:
                    break
                if state.t < t:
                    run.run(state, min(t - state.t, work // state.n + 1))
                else:
                    run.run(state, max(min(points - gathered, work) // state.n, 1), (grid.kernel_layout, histogram))
                    gathered = int(histogram.sum())
        if not gathered:
            raise BadArgumentError(f"Realization {number} has no survivors at t={t}. Choose an earlier t.")
        attrs = self.attrs | {"t": t, "realization": number, "points": gathered, "M": grid.columns}
        return grid.field(np.arange(grid.cells), histogram.ravel() / gathered, "density", attrs)
