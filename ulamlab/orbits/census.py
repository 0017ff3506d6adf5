"""All the periodic orbits of a period."""

import numpy as np
from numpy import ndarray

from .. import checks
from ..errors import SamplingWarning
from ..maps.base import Map, check_map
from ..runtime.progress import Progress, warn
from .cover import Cover
from .periodic import PeriodicOrbit, described

_LONGEST, _MOST_POINTS, _MOST_ORBITS = 100, 4 * 10**6, 50_000
_SURE = 5  # the search ends when the rarest orbit has been found this often, and half of it has found nothing new


class Census(list[PeriodicOrbit]):
    """A list of orbits that also knows how thorough the search was."""

    searches: int
    rarest: int  # how often the orbit that is hardest to find was found
    missing: float  # an estimate of how many were not found (Chao 1984)

    def __repr__(self) -> str:
        found = f"the rarest was found {self.rarest} times, so about {self.missing:.1g} are missing" if self else "none"
        return f"{len(self)} orbits from {self.searches} searches: {found}\n{super().__repr__():.2000}"


def periodic_orbits(map: Map, period: int) -> Census:
    """Each periodic orbit of this least period within the map's ranges, once.

    Newton's method is run from more and more guesses, until every orbit has been found five times and the last
    half of the guesses has found nothing new. If that is not reached, a `SamplingWarning` says so. It is no
    proof: an orbit that is far harder to find than all the others can be missed.

    Parameters
    ----------
    map : Map
        For a folded map the orbits are those of the whole map, so mirror images count as two.
    period : int
        In steps, up to 100.

    Returns
    -------
    list of PeriodicOrbit
        From the least unstable. The list's ``searches`` is the number of guesses, ``rarest`` how often the rarest
        orbit was found, and ``missing`` an estimate of how many were not.

    Examples
    --------
    >>> [round(orbit.residue, 3) for orbit in ul.periodic_orbits(ul.StandardMap(K=1), 1)]
    [0.25, -0.25]
    """
    check_map(map)
    cover, q = Cover.of(map), checks.count("period", period, 1, _LONGEST)
    random, orbits, hits = np.random.default_rng(0), np.empty((0, q, 2)), np.empty(0)
    searches, sure, most = 0, False, _MOST_POINTS // max(q, 6)  # a search costs some points' worth, however short
    with np.errstate(all="ignore"), Progress("Seeking orbits", most) as progress:
        while not sure and searches < most and len(orbits) < _MOST_ORBITS:
            before, goal = len(orbits), max(2 * searches, 6000)
            while searches < goal:
                guesses = _guesses(cover, q, min(goal - searches, 3 + 60_000 // q), random)
                found = _proper(cover, guesses[cover.close(guesses)])
                orbits, hits = _merged(cover, np.concatenate([orbits, found]), np.append(hits, np.ones(len(found))))
                searches += len(guesses)
                progress.update(searches)
            sure = searches > 12_000 and len(orbits) == before and hits.min(initial=_SURE) >= _SURE
    census = Census(
        sorted((described(cover, one, cover.low) for one in orbits), key=lambda one: abs(one.residue - 0.5))
    )
    once, twice = np.sum(hits == 1), np.sum(hits == 2)
    census.searches, census.rarest = searches, int(hits.min()) if hits.size else 0
    census.missing = float(once * (once - 1) / (2 * twice + 2) + np.exp(-hits).sum())
    if not sure:
        warn(
            f"Orbits of period={q} are probably missing: {once} of the {len(census)} were found only once in "
            f"{searches} searches. They may be too many, or lie on whole curves. "
            "Try a shorter period or tighter ranges.",
            SamplingWarning,
        )
    return census


def _guesses(cover: Cover, q: int, n: int, random: np.random.Generator) -> ndarray:
    """A third each: stretches of orbit through random points, close returns, and points that have nothing in common."""
    n = -(-n // 3)

    def anywhere(*shape: int) -> ndarray:
        reach = (cover.widths / cover.sizes) ** np.maximum(random.uniform(-1, 1, (*shape, 1)), 0)
        sizes = cover.sizes * reach
        corner = np.clip(cover.corner - (sizes - cover.sizes) / 2, cover.low, cover.low + cover.widths - sizes)
        return corner + sizes * random.random((*shape, 2))

    long = cover.wrapped(cover.forward(anywhere(n), 2 * q + 12)[:, 4:])
    gaps = np.nan_to_num(cover.distance(long[:, q:], long[:, :-q]), nan=np.inf)
    returns = np.take_along_axis(long, (gaps.argmin(axis=1)[:, None] + np.arange(q))[..., None], axis=1)
    return np.concatenate([cover.forward(anywhere(n), q - 1, q // 2), returns, anywhere(n, q)])


def _proper(cover: Cover, orbits: ndarray) -> ndarray:
    """Those that lie on the grid, and have no shorter period."""
    orbits, q = cover.wrapped(orbits), orbits.shape[1]
    kept = np.isfinite(cover.folded(orbits.reshape(-1, 2))).reshape(-1, 2 * q).all(axis=1)
    for d in (d for d in range(1, q) if q % d == 0):
        kept &= cover.distance(orbits[:, d:], orbits[:, :-d]).max(axis=1) > 100 * cover.same_within
    return orbits[kept]


def _merged(cover: Cover, orbits: ndarray, hits: ndarray) -> tuple[ndarray, ndarray]:
    """Each orbit once. It is known by sums over its points, which do not depend on which point is first."""
    from scipy.spatial import KDTree

    if not len(orbits):
        return orbits, hits
    shares = (orbits - cover.corner) / cover.sizes
    turns = np.where(cover.periods > 0, np.exp(2j * np.pi * shares), shares + 1j * np.sin(shares))
    sums = np.exp(1j * (turns @ [[0.9 + 0.3j, 0.4 - 1j], [0.5 - 0.7j, 1.1 + 0.6j]]).real).sum(axis=1)
    marks = np.column_stack([sums.real, sums.imag, np.where(cover.periods > 0, 0, shares.mean(axis=1))])
    rough = np.rint(marks / cover.same_within)
    _, first, which = np.unique(rough.view(f"V{rough[0].nbytes}").ravel(), return_index=True, return_inverse=True)
    twins = KDTree(rough[first]).query_ball_point(rough[first], 300)
    kept, which = np.unique(np.array([first[twin].min() for twin in twins])[which], return_inverse=True)
    return orbits[kept], np.bincount(which, hits)
