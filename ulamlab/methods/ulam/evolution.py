"""A density carried forward by an Ulam matrix."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy import ndarray

from ... import checks
from ..._kernels.sparse_products import SparseRows, propagate
from ...errors import BadArgumentError
from ...runtime.loop import chunk_sizes
from ...runtime.observer import is_draft
from ...runtime.progress import Progress
from ...storage.provenance import arguments_in
from ...systems.holes import Start
from ..decay import Decay, times_to
from .initial_density import initial_density
from .krylov_power import KrylovPropagator, build_propagator
from .matrix import UlamMatrix, check_leaks, check_matrix

if TYPE_CHECKING:
    import xarray as xr

_CHECK_EVERY = 512  # steps between tests of whether the density has become an eigenvector
# At each of these times a `KrylovPropagator` is tried, with this power p of the matrix.
_KRYLOV_POWERS = {2048: 31, 8192: 127, 32768: 509, 131072: 2039}
# The evolutions that keep past densities and are still in use, by the id of the matrix and the repr of the start.
_LIVE_EVOLUTIONS: weakref.WeakValueDictionary[tuple[int, str], Evolution] = weakref.WeakValueDictionary()


class Evolution:
    """The density from one start as time goes on. It stores some past densities, so that it can go back quickly.

    It multiplies by the matrix step by step, until one of two shortcuts applies: the density has become an
    eigenvector, or a `KrylovPropagator` gives all later times.
    """

    def __init__(self, S: UlamMatrix, start: Start = None, *, memory: float = 0) -> None:
        """`memory` is how many bytes of past densities to keep. If positive, `of` finds this object while it lives."""
        check_matrix(S)
        self.S = S
        density, self.start = initial_density(S, start)
        self._rows = SparseRows.of(S.matrix)
        self._max_densities = max(2, int(memory / (8 * S.size)))
        self._densities = {0: density}
        self._log_P = {0: 0.0}
        # The time from which the density is an eigenvector, and the log of its eigenvalue.
        self._eigenvector: tuple[int, float] | None = None
        self._krylov: tuple[int, KrylovPropagator] | None = None  # the time that it starts from, and the propagator
        self._krylov_tried: set[int] = set()
        self._lock = threading.Lock()  # guards the densities, so that several threads may advance at once
        if memory:
            _LIVE_EVOLUTIONS[id(S), repr(start)] = self

    @staticmethod
    def of(S: UlamMatrix, start: Start) -> Evolution:
        """The evolution with past densities that an explorer holds, or else a new one. Both give the same numbers."""
        return _LIVE_EVOLUTIONS.get((id(S), repr(start))) or Evolution(S, start)

    def _advance(self, t: int) -> Iterator[float]:
        """Find P(t), yielding the time reached after every chunk. The caller may stop at any yield."""
        for work in chunk_sizes():
            now, density = self._latest_density(t)
            if now == t:
                return
            if now in _KRYLOV_POWERS and now not in self._krylov_tried and not self._eigenvector:
                yield from self._try_krylov(now, density)
            if self._krylov and t > self._krylov[0]:
                origin, propagator = self._krylov
                self._log_P[t] = self._log_P[origin] + (propagator.log_P(t - origin) if self.S.leaks else 0)
                return
            density = density.copy()
            if self._eigenvector and now >= self._eigenvector[0]:
                # P is always extrapolated from the same time, so its rounding does not depend on earlier calls.
                origin, log_lambda = self._eigenvector
                stop = t
                log_P = self._log_P[origin] + (t - origin) * log_lambda
            else:
                stop = min(t, now + work // self._rows.values.size + 1, (now // _CHECK_EVERY + 1) * _CHECK_EVERY)
                log_P, _ = propagate(self._rows, density, self._log_P[now], stop - now)
                if stop % _CHECK_EVERY == 0:
                    self._detect_eigenvector(stop, density)
            self._store(stop, density, log_P)
            yield stop

    def _latest_density(self, t: int) -> tuple[int, ndarray]:
        """The time and the values of the last stored density up to time t."""
        with self._lock:
            now = max(time for time in self._densities if time <= t)
            return now, self._densities[now]

    def _try_krylov(self, now: int, density: ndarray) -> Iterator[float]:
        """Try to build a propagator. Yields times from `now` up to 2 * now, which only move the progress bar."""
        building = build_propagator(self._rows, density, _KRYLOV_POWERS[now], closed=not self.S.leaks)
        try:
            while True:
                yield now * (1 + next(building))
        except StopIteration as finished:
            self._krylov = (now, finished.value) if finished.value else self._krylov
            self._krylov_tried.add(now)

    def _detect_eigenvector(self, t: int, density: ndarray) -> None:
        """If a step scales every cell alike, to rounding, the density is an eigenvector and stays so."""
        image = density.copy()
        _, log_lambda = propagate(self._rows, image, 0.0, 1)
        if (abs(image - density) <= 2e-15 * density).all():
            self._eigenvector = t, log_lambda if self.S.leaks else 0.0

    def _store(self, t: int, density: ndarray, log_P: float) -> None:
        with self._lock:
            self._densities[t] = density
            self._log_P[t] = log_P
            if len(self._densities) > self._max_densities:
                # Drop the density that is nearest in log t to the one before it, but never the new one.
                times = np.array(sorted(self._densities))
                gaps = np.where(times[1:] == t, np.inf, np.diff(times) / times[1:])
                del self._densities[int(times[1:][gaps.argmin()])]

    def steps_to(self, t: int) -> int:
        """About how many products with the matrix the density at t still takes."""
        if self._krylov and t > self._krylov[0]:
            return self._krylov[1].p
        now = self._latest_density(t)[0]
        return 0 if self._eigenvector and now >= self._eigenvector[0] else min(t - now, 2500)

    def advance_to(self, t: int, *, need_density: bool = True) -> None:
        """Advance to time t, and record P at the times of a `Decay` on the way. A draft density skips those times."""
        with Progress("Evolving", t) as progress:
            for stop in [t] if need_density and is_draft() else times_to(t).tolist():
                if stop not in self._log_P or (need_density and stop == t):
                    for now in self._advance(stop):
                        progress.total = min([t, *(2 * time for time in _KRYLOV_POWERS.keys() - self._krylov_tried)])
                        progress.update(now)

    def density(self, t: int) -> xr.DataArray:
        """The density at time t, scaled to sum 1, or all zero once everything has escaped."""
        self.advance_to(t)
        attrs = {"t": t, "start": self.start, "P": float(np.exp(self._log_P[t]))}
        if self._krylov and t > self._krylov[0]:
            origin, propagator = self._krylov
            attrs["leap_error"] = propagator.errors(t - origin)[0]
            return self.S.field(propagator.density(t - origin), "density", **attrs)
        while (latest := self._latest_density(t))[0] != t:  # another thread has dropped the density at t
            self.advance_to(t)
        return self.S.field(latest[1], "density", **attrs)

    def log_survival(self, t: int) -> float:
        """ln P at a time that has been reached."""
        return self._log_P[t]

    def is_empty_at(self, t: int) -> bool:
        """Whether everything is known to have escaped by time t."""
        return self._log_P.get(t) == -np.inf

    def decay(self, times: ndarray) -> Decay:
        """P at each of `times` that has been reached so far."""
        t = np.array([t for t in times.tolist() if t in self._log_P])
        parameters = {key: value for key, value in arguments_in(self.S.attrs).items() if key != "version"}
        start = self.start if isinstance(self.start, str) else list(self.start)
        P = np.minimum.accumulate(np.exp([self._log_P[time] for time in t]))  # rounding must not let it grow
        return Decay(t, P[None], self.S.map, parameters | {"method": "Ulam matrix", "start": start})


def evolve(S: UlamMatrix, t: int, *, start: Start = None) -> xr.DataArray:
    """The density at time ``t`` of what began at the start, scaled to sum 1.

    On an open matrix it tends to the leading eigenvector (Frahm and Shepelyansky 2013, Fig. 6).
    A late t is reached by a Krylov approximation, which leaps over the steps between. Its estimated error, relative
    to the peak, is `attrs["leap_error"]`.

    Parameters
    ----------
    S : UlamMatrix
        A matrix, such as ``ulam_matrix(map, M).absorb()``.
    t : int
        The time, in steps.
    start : (float, float), a region or a field, optional
        A point outside the hole, which stands for its cell, or a Box, Disc or combination. The start is spread evenly
        over the part of either that lies outside the hole. By default it is the map's own point.
        A field on the matrix's grid is a density of your own. Its part on the matrix's cells is scaled to sum 1.

    Returns
    -------
    xarray.DataArray
        Over ("y", "x"), with NaN outside the matrix. ``attrs["P"]`` is the share that survives.

    Examples
    --------
    >>> S = ul.ulam_matrix(ul.StandardMap(), M=50).absorb()
    >>> round(float(ul.evolve(S, 100).sum()), 12)
    1.0
    """
    t = checks.count("t", t)
    density = Evolution.of(S, start).density(t)
    if not (density.values > 0).any():
        raise BadArgumentError(
            f"Everything from start={density.attrs['start']} has escaped by t={t}, so there is no density. "
            "Choose an earlier t, a start further from the hole, or a smaller hole."
        )
    return density


def ulam_survival(S: UlamMatrix, t_max: int, *, start: Start = None) -> Decay:
    """The chance P(t) that what began at the start has not been absorbed, by iterating the open matrix.

    Parameters
    ----------
    S : UlamMatrix
        A matrix, such as ``ulam_matrix(map, M).absorb()``.
    t_max : int
        The last time, in steps.
    start : (float, float), a region or a field, optional
        A point outside the hole, which stands for its cell, or a Box, Disc or combination. The start is spread evenly
        over the part of either that lies outside the hole. By default it is the map's own point.
        A field on the matrix's grid is a density of your own. Its part on the matrix's cells is scaled to sum 1.

    Returns
    -------
    Decay
        P(t) at twenty times in each decade.

    Examples
    --------
    >>> S = ul.ulam_matrix(ul.StandardMap(), M=50).absorb()
    >>> float(ul.ulam_survival(S, 1000).P[0])
    1.0
    """
    t_max = checks.count("t_max", t_max, 1)
    check_leaks(S)
    evolution = Evolution.of(S, start)
    evolution.advance_to(t_max, need_density=False)
    return evolution.decay(times_to(t_max))
