"""Periodic orbits, by Newton's method on all their points at once."""

from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from typing import Literal

import numpy as np
from numpy import ndarray
from scipy import sparse

from .. import checks
from .._kernels.curves import preimages
from ..checks import Point
from ..errors import BadArgumentError
from ..maps.base import Map, check_map
from ..runtime.files import Result, array
from .cover import Cover
from .manifolds import branches

LONGEST = 10_000
_CLOSED, _SAME = 1e-11, 1e-8  # as shares of the ranges


@dataclass(frozen=True, eq=False, repr=False)
class PeriodicOrbit(Result, kind="periodic orbit"):
    """Its points are not folded by a symmetry. Each angle is within its period, modulo which the orbit closes."""

    map: Map
    x: ndarray = array("point")
    y: ndarray = array("point")
    monodromy: ndarray = array("row", "column")  # the Jacobian of a whole period, from the first point
    determinant: float = 1.0  # of that, as the product of the steps', since the matrix loses it to rounding

    @property
    def period(self) -> int:
        return self.x.size

    @property
    def points(self) -> ndarray:
        return np.column_stack([self.x, self.y])

    @property
    def residue(self) -> float:
        """Greene's (2 - trace) / 4. An orbit of an area-preserving map is stable if it is between 0 and 1."""
        return float(2 - np.trace(self.monodromy)) / 4

    @property
    def multipliers(self) -> ndarray:
        """The eigenvalues of the monodromy, the larger first. They are complex if the orbit is stable."""
        half = np.trace(self.monodromy) / 2
        root = abs(half) if abs(half) > 1e100 else np.emath.sqrt(half**2 - self.determinant)
        larger = half + (-root if half < 0 and np.isreal(root) else root)
        return np.array([larger, self.determinant / larger])

    def manifold(self, kind: Literal["stable", "unstable"], length: float) -> ndarray:
        """Both branches at each point, each of this length, folded onto the map's grid.

        The rows are x and y, with a row of NaN at each break. A branch ends early at a singularity of the map.
        """
        if kind not in ("stable", "unstable"):
            raise BadArgumentError(f"kind={kind!r} is unknown. Choose 'stable' or 'unstable'.")
        length, (larger, smaller) = checks.number("length", length, 1e-300), self.multipliers
        if not self.is_saddle:
            raise BadArgumentError(
                f"{self!r} is stable or at least no saddle, so it has no manifolds. Take a chain's .hyperbolic orbit."
            )
        own, other = (smaller, larger) if kind == "stable" else (larger, smaller)
        cover, columns = Cover(self.map), self.monodromy / larger - other / larger * np.eye(2)
        direction = columns[:, np.hypot(*columns / cover.sizes[:, None]).argmax()]
        return branches(cover, self.points, direction, length, backward=kind == "stable", flips=bool(own < 0))

    @property
    def is_saddle(self) -> bool:
        larger, smaller = abs(self.multipliers)
        return bool(larger > 1 + 1e-7 and smaller < 1 - 1e-7)

    def __repr__(self) -> str:
        start = f"({self.x[0]:.6g}, {self.y[0]:.6g})"
        return f"PeriodicOrbit({self.map!r}, period={self.period}, through {start}, residue={self.residue:.6g})"


def periodic_orbit(map: Map, near: Point, period: int) -> PeriodicOrbit:
    """The orbit of this period that Newton's method finds from a point. Its first point is the nearest to that.

    All its points are corrected together, so a long or unstable orbit converges too.
    """
    check_map(map)
    cover, start = Cover(map), np.array(checks.pair("near", near))
    period, shorter = checks.count("period", period, 1, LONGEST), 0
    for guess in _guesses(cover, start, period):
        if (points := closed(cover, guess)) is not None and (shorter := least_period(cover, points)) == period:
            return described(cover, points, start)
    if shorter:
        raise BadArgumentError(
            f"From near={near} the search for period={period} ends on an orbit of period {shorter}, which divides it. "
            "Start nearer to the orbit that you mean."
        )
    raise BadArgumentError(
        f"From near={near} the search for an orbit of period={period} does not converge. "
        "Start nearer to it, or use resonance() for a chain."
    )


def nearest_orbit(map: Map, near: Point, longest: int = 16) -> PeriodicOrbit:
    """Of the orbits that are found from a point, the nearest. A long one must be nearer by its period to win."""
    cover, found = Cover(map), []
    for period in range(1, longest + 1):
        with suppress(BadArgumentError):
            found.append(periodic_orbit(map, near, period))
    if not found:
        raise BadArgumentError(f"No orbit of period up to {longest} was found from there. Try nearer to an island.")
    return min(found, key=lambda orbit: orbit.period * float(cover.distance(orbit.points[0], np.array(near))))


def _guesses(cover: Cover, start: ndarray, period: int) -> list[ndarray]:
    """Half forward and half backward, in which an error grows by only the root of what it does all forward."""
    ahead, behind = cover.forward(start, period - 1), np.tile(start, (period // 2 + 1, 1))
    preimages(cover.rule, cover.plane, behind)
    return [np.concatenate([ahead[: period - period // 2], behind[:0:-1]]), ahead][: 1 + (period > 1)]


def closed(cover: Cover, guess: ndarray) -> ndarray | None:
    """The points of a periodic orbit, or None."""

    def misses(points: ndarray) -> ndarray:
        return cover.shortest(cover.image(points) - np.roll(points, -1, axis=0)) / cover.sizes

    with np.errstate(all="ignore"):
        points, miss = guess, misses(guess)
        for _ in range(40):
            size = np.linalg.norm(miss)
            if not np.isfinite(size) or (step := _newton_step(cover, points, miss)) is None:
                break
            step /= max(abs(step).max() / 0.2, 1)
            for share in (1, 0.4, 0.1, 0.02):
                better = points + share * step * cover.sizes
                if np.linalg.norm(rest := misses(better)) < size:
                    break
            else:
                break
            points, miss = better, rest
            if abs(step).max() < 1e-12:
                break
    return cover.wrapped(points) if abs(miss).max() < _CLOSED else None


def _newton_step(cover: Cover, points: ndarray, miss: ndarray) -> ndarray | None:
    from scipy.sparse.linalg import splu

    n, blocks = 2 * len(points), cover.jacobians(points) * cover.sizes / cover.sizes[:, None]
    rows, columns = np.arange(n).repeat(2), np.arange(n).reshape(-1, 2).repeat(2, axis=0).ravel()
    where = np.append(rows, np.arange(n)), np.append(columns, (np.arange(n) + 2) % n)
    with suppress(RuntimeError):  # it is singular
        return (
            splu(sparse.csc_array((np.append(blocks, -np.ones(n)), where), (n, n))).solve(-miss.ravel()).reshape(-1, 2)
        )
    return None


def least_period(cover: Cover, points: ndarray) -> int:
    q = len(points)
    return next(
        d for d in range(1, q + 1) if q % d == 0 and cover.distance(points, np.roll(points, d, 0)).max() < _SAME
    )


def described(cover: Cover, points: ndarray, start: ndarray) -> PeriodicOrbit:
    points = np.roll(points, -cover.distance(points, start).argmin(), axis=0)
    jacobians = cover.jacobians(points)
    with np.errstate(all="ignore"):
        monodromy = reduce(lambda product, jacobian: jacobian @ product, jacobians)
    if not np.isfinite(monodromy).all():
        raise BadArgumentError(
            f"The orbit of period={len(points)} is too unstable for its residue to be a number. Choose a shorter one."
        )
    return PeriodicOrbit(
        cover.map, points[:, 0].copy(), points[:, 1].copy(), monodromy, float(np.linalg.det(jacobians).prod())
    )
