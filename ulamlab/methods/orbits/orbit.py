"""Single orbits, and their rotation numbers."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, overload

import numpy as np
from numpy import ndarray

from ... import checks
from ..._kernels import orbits
from ...checks import Point
from ...errors import BadArgumentError, SamplingWarning
from ...runtime.observer import warn
from ...storage.files import Result, array, read_only
from ...systems.angles import rotation_axis
from ...systems.custom import CustomMap
from ...systems.length_scales import keeps_area_at, length_scales, lifted
from ...systems.map import Map, check_map, runnable_rule
from ...systems.orbit_checks import (
    CHAOTIC_GROWTH,
    LOST_BITS_MESSAGE,
    check_inside,
    check_orbits,
    loses_bits,
    step_chunks,
    stretch,
    warn_of_integration_error,
)
from .basin import basin_scales
from .lyapunov import tangent_growth
from .turns import has_no_winding, shows_whole_turns

_AREA_TEST_POINTS = 32  # Whether the map keeps area is tested at this many points of an orbit.


@dataclass(frozen=True, eq=False, repr=False)
class Orbit(Result, kind="orbit"):
    """The folded points of one orbit. Make one with `orbit`.

    Attributes
    ----------
    x, y : array
        Its points, from the start.
    time : array
        The time at each point, from 0. For a flow it is the flow's own time.
    rotation : float
        The mean advance of its angle, in turns per step, modulo 1. Without an angle, or if the map rotates its angles
        into each other as the web map does, it is the tune about the orbit's centre, from 0 to 1/2, or NaN if it does
        not circle one.
    lyapunov : float
        The Lyapunov exponent, per step.
    escaped : bool
        Whether it left the map before its steps were over. The two numbers are then those of a transient.
    """

    map: Map
    rotation: float
    lyapunov: float
    x: ndarray = array("t")
    y: ndarray = array("t")
    escaped: bool = field(default=False, kw_only=True)
    stored_time: ndarray | None = array("t", default=None, kw_only=True)  # A file holds it in place of the rule.

    @cached_property
    def time(self) -> ndarray:
        """The time at each point, from 0."""
        if self.stored_time is not None:
            return self.stored_time
        return read_only(np.append(0, self.map.step_time(self.x[:-1], self.y[:-1]).cumsum()))

    def _as_stored(self) -> Self:
        is_lost_with_rule = self.map.rule.can_step and isinstance(self.map, CustomMap)
        return replace(self, stored_time=self.time) if is_lost_with_rule else self

    def __repr__(self) -> str:
        return (
            f"Orbit({self.map!r}, start=({self.x[0]:.4g}, {self.y[0]:.4g}), "
            f"{'escaped after ' * self.escaped}{self.x.size - 1} steps, "
            f"rotation={round(self.rotation, 5) % 1:.5f}, lyapunov={self.lyapunov:.4f})"
        )


def unfolded(map: Map, x0: ndarray, y0: ndarray, steps: int, *, probing: bool = False) -> tuple[ndarray, ndarray]:
    """x and y of orbits without the symmetry's fold, so that their turns can be counted. Each column is one orbit."""
    x, y = np.empty((2, steps + 1, len(x0)))
    x[0] = x0
    y[0] = y0
    done = 0
    for chunk in step_chunks(map, len(x0), steps):
        orbits.trace(map.probe if probing else map.compiled, x[done : done + chunk + 1], y[done : done + chunk + 1])
        done += chunk
    return x, y


def _angle_advances(map: Map, x: ndarray, y: ndarray) -> ndarray:
    """The angle's advance in each step, in turns, for unfolded orbits in columns. NaN where it is undefined."""
    try:
        axis = rotation_axis(map)
    except BadArgumentError:  # an orbit can be drawn without knowing the angles
        return np.full_like(x[1:], np.nan)
    with np.errstate(all="ignore"):
        if axis is None:
            return _advances_round_centre(x, y)
        low, high = (map.x_range, map.y_range)[axis]
        turns = np.diff((x, y)[axis] / (high - low), axis=0)
        # The orbits of a folded map are already unwrapped.
        return turns if map.domain.fold else _unwrap_about_mean(turns)[0]


def _advances_round_centre(x: ndarray, y: ndarray) -> ndarray:
    """The phase's advance round each orbit's centre in each step, in turns. NaN for an orbit that circles no centre."""
    turns, mean = _unwrap_about_mean(np.diff(_phases(x, y), axis=0))
    is_circling = abs(turns - mean).max(axis=0) < 0.25
    return np.where(is_circling, turns * np.sign(mean), np.nan)  # a tune has no sign


def _unwrap_about_mean(turns: ndarray) -> tuple[ndarray, ndarray]:
    """The advances, each shifted by whole turns to within half a turn of its orbit's circular mean, and that mean."""
    mean = np.angle(np.exp(2j * np.pi * turns).mean(axis=0)) / (2 * np.pi)
    return turns - np.rint(turns - mean), mean


def _phases(x: ndarray, y: ndarray) -> ndarray:
    """The phase in turns round each column's centre, in the coordinates in which its ellipse is a circle."""
    x = x - x.mean(axis=0)
    y = y - y.mean(axis=0)
    y = y - x * (x * y).mean(axis=0) / (x * x).mean(axis=0)
    return np.arctan2(y / y.std(axis=0), x / x.std(axis=0)) / (2 * np.pi)


def rotation_numbers(map: Map, x: ndarray, y: ndarray) -> ndarray:
    """The rotation numbers of unfolded orbits, one a column, from their points alone."""
    return _weighted_mean(_angle_advances(map, x, y))


def _rotation_number(map: Map, x: ndarray, y: ndarray) -> float:
    """The rotation number of one unfolded orbit, with the whole turns that the rule shows and its points hide."""
    with suppress(BadArgumentError), np.errstate(all="ignore"):  # an orbit can be drawn without knowing the angles
        periods = map.domain.periods
        if has_no_winding(map):
            advances = _advances_round_centre(
                _cut_at_widest_gap(x, periods[0])[:, None], _cut_at_widest_gap(y, periods[1])[:, None]
            )
            return float(_weighted_mean(advances)[0])
        if shows_whole_turns(map):
            axis = rotation_axis(map) or 0
            angle = (x, y)[axis] / periods[axis]
            images = lifted(map.noiseless.probe, np.array([x[:-1], y[:-1]]))[axis] / periods[axis]
            return float(_weighted_mean(np.diff(angle) + np.rint(images - angle[1:])))
    return float(rotation_numbers(map, x[:, None], y[:, None])[0])


def _cut_at_widest_gap(angles: ndarray, period: float) -> ndarray:
    """The angles, with the cut of the circle moved into the widest gap between them."""
    if not period:
        return angles
    ordered = np.sort(angles)
    return (angles - ordered[np.diff(ordered, prepend=ordered[-1] - period).argmax()]) % period


def _weighted_mean(advances: ndarray) -> ndarray:
    """The mean modulo 1, with smooth weights. On a regular orbit it converges far faster than the plain mean."""
    weights = np.sin(np.pi * (np.arange(len(advances)) + 0.5) / len(advances)) ** 2
    return (weights @ advances / weights.sum()).round(9) % 1


@overload
def orbit(map: Map, start: Point, steps: int = 20_000) -> Orbit: ...
@overload
def orbit(map: Map, start: Sequence[Point], steps: int = 20_000) -> list[Orbit]: ...
def orbit(map: Map, start: Any, steps: int = 20_000) -> Any:
    """The orbit of a point, with its rotation number and its Lyapunov exponent per step.

    Both are means over these steps. Neighbours on an invariant curve part in proportion to the time, which gives an
    exponent of ln(steps) / steps. On a sink the exponent is negative.
    On an open map the points end with the last one before the escape.

    Parameters
    ----------
    map : Map
        A map, such as ``StandardMap()``.
    start : (float, float), or a list of such points
        The first point, in the map's units. A list runs in vector lanes, and gives one orbit for each start, in their
        order. An orbit among them that gets off the ranges, or has no state on a section, ends there and has
        ``escaped``. Every start must be within the ranges.
    steps : int, default 20000
        Up to 1e7, or 1e8 for all the starts of a list together.

    Returns
    -------
    Orbit, or a list of them
        With ``x``, ``y``, ``rotation``, ``lyapunov`` and ``escaped``.

    Examples
    --------
    >>> round(ul.orbit(ul.StandardMap(), (0.01, 0.49)).rotation, 4)
    0.5
    """
    check_map(map)
    is_list = (
        isinstance(start, list | tuple | ndarray) and np.iterable(start) and all(np.iterable(one) for one in start)
    )
    starts = [map.domain.check_point("start", one) for one in (start if is_list else [start])]
    steps = checks.count("steps", steps, 1, min(10**7, 10**8 // max(len(starts), 1)))
    x, y = np.array(starts).reshape(-1, 2).T
    if is_list:
        can_start = runnable_rule(map).covers(x, y)
        can_start[can_start] = map.open or orbits.apply(map.unbounded.probe, x[can_start], y[can_start])[2]
        followed = iter(_orbits(map, x[can_start], y[can_start], steps))
        found = [
            next(followed) if can_start[i] else Orbit(map, np.nan, np.nan, x[[i]], y[[i]], escaped=True)
            for i in range(x.size)
        ]
    else:
        check_inside(map, "start", starts[0])
        found = _orbits(map, x.copy(), y.copy(), steps)
        if found[0].escaped:
            check_orbits(map, found[0].x[-1:].copy(), found[0].y[-1:].copy())
    if any(one.x.size > 51 and one.lyapunov > 0.1 for one in found) and loses_bits(map):
        warn(f"{LOST_BITS_MESSAGE.format(map)} Only the first points of this orbit can be trusted.", SamplingWarning)
    warn_of_integration_error(map, steps)
    return found if is_list else found[0]


def _may_contract(map: Map, points: ndarray, log_growth: float) -> bool:
    """Whether the map may contract area along an orbit, from which a neighbour's distance grew by exp(log_growth)."""
    if runnable_rule(map).keeps_area:
        return False
    sample = np.random.default_rng(0).integers(points.shape[1], size=_AREA_TEST_POINTS)
    is_collapsed = basin_scales(map) != length_scales(map)  # `keeps_area_at` would then see only rounding
    return log_growth < -CHAOTIC_GROWTH or is_collapsed or not keeps_area_at(map.noiseless, points[:, sample])


def _orbits(map: Map, x0: ndarray, y0: ndarray, steps: int) -> list[Orbit]:
    """The orbits of these starts. Each ends with its last point on the grid."""
    # An orbit that passes over the top of the grid has not escaped.
    unbounded = map.unbounded if map.open or map.domain.margin else map
    if map.domain.fold:
        x, y = unfolded(map, x0, y0, steps)
        points = np.array([x, y])
        orbits.fold(map.compiled, points)
        points[:, 0] = x0, y0
    else:
        parts = [np.array([[x0], [y0]])]
        for chunk in step_chunks(map, x0.size, steps):
            parts.append(orbits.trail(unbounded.compiled, *parts[-1][:, -1].copy(), chunk)[:, 1:])
        x, y = points = np.concatenate(parts, axis=1)
    lengths = np.logical_and.accumulate(unbounded.domain.contains(*points)).sum(axis=0)
    log_growth = stretch(unbounded, x0.copy(), y0.copy(), steps)
    contracting = [
        i for i, n in enumerate(lengths) if n > 1 and _may_contract(unbounded, points[:, : n - 1, i], log_growth[i])
    ]
    if contracting:  # `stretch` is faster, but on a sink its neighbouring orbit's distance is lost in rounding.
        log_growth[contracting] = tangent_growth(unbounded, x0[contracting], y0[contracting], lengths[contracting] - 1)
    found = []
    for i, n in enumerate(lengths.tolist()):
        rotation = _rotation_number(map, x[:n, i], y[:n, i]) if n > 1 else np.nan
        lyapunov = float(log_growth[i]) / (n - 1) if n > 1 else np.nan
        found.append(Orbit(map, rotation, lyapunov, *points[:, :n, i].copy(), escaped=n <= steps))
    return found
