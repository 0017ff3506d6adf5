"""A density carried forward by an Ulam matrix."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy import ndarray

from ... import checks
from ..._kernels.products import Rows, propagate
from ...errors import BadArgumentError
from ...runtime.loop import budgets
from ...runtime.observer import drafting
from ...runtime.progress import Progress
from ...storage.provenance import arguments_in
from ...systems.holes import Start
from ..decay import Decay, times_to
from .krylov_power import Leap, prepare
from .matrix import UlamMatrix, check_leaks, check_matrix

if TYPE_CHECKING:
    import xarray as xr

_CHECK_EVERY = 512
_LEAP_FROM = {2048: 31, 8192: 127, 32768: 509, 131072: 2039}  # when a leap is tried, and with which power
_REMEMBERING: weakref.WeakValueDictionary[tuple[int, str], Evolution] = weakref.WeakValueDictionary()


class Evolution:
    """The density from one cell as time goes on. It remembers where it has been, so it can go back."""

    def __init__(self, S: UlamMatrix, start: Start = None, *, memory: float = 0) -> None:
        """`memory` is how many bytes of past densities to keep."""
        check_matrix(S)
        self.S = S
        first, self.start = S._spread(start)
        self._rows = Rows.of(S.matrix)
        self._room = max(2, int(memory / (8 * S.size)))
        self._densities = {0: first}
        self._log_P = {0: 0.0}
        self._settled: tuple[int, float] | None = None  # from when the shape is fixed, and the log of lambda
        self._leap: tuple[int, Leap] | None = None  # and from when
        self._tried: set[int] = set()
        self._lock = threading.Lock()  # of the densities, so that several threads may walk at once
        if memory:
            _REMEMBERING[id(S), repr(start)] = self

    @staticmethod
    def of(S: UlamMatrix, start: Start) -> Evolution:
        """One that someone holds for its memory, as an explorer does, or else a new one. Both give the same numbers."""
        return _REMEMBERING.get((id(S), repr(start))) or Evolution(S, start)

    def _walk(self, t: int) -> Iterator[float]:
        """Find P(t), yielding the time reached after every short stretch. It may be left at any yield."""
        for work in budgets():
            now, density = self._latest(t)
            if now == t:
                return
            if now in _LEAP_FROM and now not in self._tried and not self._settled:
                yield from self._try_leap(now, density)
            if self._leap and t > self._leap[0]:
                origin, leap = self._leap
                self._log_P[t] = self._log_P[origin] + (0 if self._closed else leap.log_P(t - origin))
                return
            density = density.copy()
            if self._settled and now >= self._settled[0]:
                origin, log_share = self._settled  # from there, so that the rounding does not depend on the way
                then = t
                log_P = self._log_P[origin] + (t - origin) * log_share
            else:
                then = min(t, now + work // self._rows.values.size + 1, (now // _CHECK_EVERY + 1) * _CHECK_EVERY)
                log_P, _ = propagate(self._rows, density, self._log_P[now], then - now)
                if then % _CHECK_EVERY == 0:
                    self._check_settled(then, density)
            self._remember(then, density, log_P)
            yield then

    def _latest(self, t: int) -> tuple[int, ndarray]:
        """The last density that is known up to that time."""
        with self._lock:
            now = max(time for time in self._densities if time <= t)
            return now, self._densities[now]

    @property
    def _closed(self) -> bool:
        return not self.S.leaks

    def _try_leap(self, now: int, density: ndarray) -> Iterator[float]:
        work = prepare(self._rows, density, _LEAP_FROM[now], closed=self._closed)
        try:
            while True:
                yield now * (1 + next(work))
        except StopIteration as done:
            self._leap = (now, done.value) if done.value else self._leap
            self._tried.add(now)

    def _check_settled(self, t: int, density: ndarray) -> None:
        """If a step scales every cell alike, to rounding, the density is an eigenvector and stays so."""
        image = density.copy()
        _, log_share = propagate(self._rows, image, 0.0, 1)
        if (abs(image - density) <= 2e-15 * density).all():
            self._settled = t, 0.0 if self._closed else log_share

    def _remember(self, t: int, density: ndarray, log_P: float) -> None:
        with self._lock:
            self._densities[t] = density
            self._log_P[t] = log_P
            if len(self._densities) > self._room:  # forget the one that is quickest to get back, for its age
                times = np.array(sorted(self._densities))
                gaps = np.where(times[1:] == t, np.inf, np.diff(times) / times[1:])
                del self._densities[int(times[1:][gaps.argmin()])]

    def visit(self, t: int, *, again: bool = True) -> Iterator[float]:
        """Walk to time t by way of every time of a Decay, except for a draft. Without `again`, P at t is enough."""
        for stop in [t] if again and drafting() else times_to(t).tolist():
            if stop not in self._log_P or (again and stop == t):
                yield from self._walk(stop)

    def steps_to(self, t: int) -> int:
        """About how many products with the matrix the density at t still takes."""
        if self._leap and t > self._leap[0]:
            return self._leap[1].p
        now = self._latest(t)[0]
        return 0 if self._settled and now >= self._settled[0] else min(t - now, 2500)

    def reach(self, t: int, *, again: bool = True) -> None:
        with Progress("Evolving", t) as progress:
            for now in self.visit(t, again=again):
                progress.total = min([t, *(2 * origin for origin in _LEAP_FROM if origin not in self._tried)])
                progress.update(now)

    def density(self, t: int) -> xr.DataArray:
        """Scaled to sum 1, or all zero once everything has escaped."""
        self.reach(t)
        P = float(np.exp(self._log_P[t]))
        facts = {}
        if self._leap and t > self._leap[0]:
            origin, leap = self._leap
            density = leap.density(t - origin)
            facts["leap_error"] = leap.errors(t - origin)[0]
        else:
            while (known := self._latest(t))[0] != t:  # another thread's walk has pushed it out
                self.reach(t)
            density = known[1]
        return self.S.field(density, "density", t=t, start=self.start, P=P, **facts)

    def is_empty_at(self, t: int) -> bool:
        """Whether it is known that all has escaped by then."""
        return self._log_P.get(t) == -np.inf

    def survival(self, t_max: int) -> Decay:
        self.reach(t_max, again=False)
        return self.decay(times_to(t_max))

    def decay(self, times: ndarray) -> Decay:
        """P at those of the times that have been reached."""
        t = np.array([t for t in times.tolist() if t in self._log_P])
        parameters = {key: value for key, value in arguments_in(self.S.attrs).items() if key != "version"}
        parameters |= {
            "method": "Ulam matrix",
            "start": self.start if isinstance(self.start, str) else list(self.start),
        }
        # Rounding must not let a probability grow.
        P = np.minimum.accumulate(np.exp([self._log_P[time] for time in t]))
        return Decay(t, P[None], self.S.map, parameters)


def evolve(S: UlamMatrix, t: int, *, start: Start = None) -> xr.DataArray:
    """The density at time ``t`` of what began in one cell, scaled to sum 1.

    On an open matrix it tends to the leading eigenvector (Frahm and Shepelyansky 2013, Fig. 6).
    A late t is reached by a leap, whose estimated error, as a share of the peak, is `attrs["leap_error"]`.

    Parameters
    ----------
    S : UlamMatrix
        A matrix, such as ``ulam_matrix(map, M).absorb()``.
    t : int
        The time, in steps.
    start : (float, float) or a region, optional
        A point outside the hole, which stands for its cell, or a Box, Disc or combination. The start is spread evenly
        over the part of either that lies outside the hole. By default it is the map's own point.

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
    """The chance P(t) that what began in one cell has not been absorbed, by iterating the open matrix.

    Parameters
    ----------
    S : UlamMatrix
        A matrix, such as ``ulam_matrix(map, M).absorb()``.
    t_max : int
        The last time, in steps.
    start : (float, float) or a region, optional
        A point outside the hole, which stands for its cell, or a Box, Disc or combination. The start is spread evenly
        over the part of either that lies outside the hole. By default it is the map's own point.

    Returns
    -------
    Decay
        At twenty times a decade.

    Examples
    --------
    >>> S = ul.ulam_matrix(ul.StandardMap(), M=50).absorb()
    >>> float(ul.ulam_survival(S, 1000).P[0])
    1.0
    """
    t_max = checks.count("t_max", t_max, 1)
    check_leaks(S)
    return Evolution.of(S, start).survival(t_max)
