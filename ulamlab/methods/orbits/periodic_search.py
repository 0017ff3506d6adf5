"""All the periodic orbits of a period."""

from itertools import islice

import numpy as np
from numpy import ndarray

from ... import checks
from ...errors import ConvergenceWarning, SamplingWarning
from ...runtime.observer import warn
from ...runtime.progress import Progress
from ...storage.files import LISTS
from ...systems.map import Map, check_map, rule_of
from .covering_map import BLURS, Cover
from .periodic import PeriodicOrbit, described, is_below_rounding

_LONGEST = 100
_MOST_POINTS = 4 * 10**6
_MOST_ORBITS = 50_000
_SURE = 5  # the search ends when the rarest orbit has been found this often, and half of it has found nothing new
_TWINS_WITHIN = 300  # times `same_within`, for marks that sum the errors of up to 100 points
_VAGUE = 1e-4  # of the sizes: an orbit with more blur has no place of its own, and may be one of a whole curve
_MOST_VAGUE = 100  # a sample of those is kept, since no search would come to their end

# Each orbit's points, how often it was found, and its blur, which is 0 until it has been measured.
_Finds = tuple[ndarray, ndarray, ndarray]


class Census(list[PeriodicOrbit]):
    """A list of orbits that also knows how thorough the search was."""

    searches: int
    rarest: int  # how often the orbit that is hardest to find was found
    missing: float  # an estimate of how many were not found (Chao 1984)

    def __repr__(self) -> str:
        found = f"the rarest was found {self.rarest} times, so about {self.missing:.1g} are missing" if self else "none"
        return f"{len(self)} orbits from {self.searches} searches: {found}\n{super().__repr__():.2000}"


LISTS["census"] = Census


def periodic_orbits(map: Map, period: int) -> Census:
    """Each periodic orbit of this least period within the map's ranges, once.

    Newton's method is run from more and more guesses, until every orbit has been found five times and the last
    half of the guesses has found nothing new. If that is not reached, a `SamplingWarning` says so. It is no
    proof: an orbit that is far harder to find than all the others can be missed.

    At a bifurcation, or where orbits fill whole curves, they cannot be counted. The list then holds a sample of those,
    and a `ConvergenceWarning` says so. A cycle that cannot be told from one of a shorter period is left out.

    Parameters
    ----------
    map : Map
        For a folded map the orbits are those of the whole map, so mirror images count as two.
    period : int
        In steps, up to 100.

    Returns
    -------
    list of PeriodicOrbit
        From the least unstable, with any sources last. The list's ``searches`` is the number of guesses, ``rarest`` how
        often the rarest orbit was found, and ``missing`` an estimate of how many were not.

    Examples
    --------
    >>> [round(orbit.residue, 3) for orbit in ul.periodic_orbits(ul.StandardMap(K=1), 1)]
    [0.25, -0.25]
    """
    check_map(map)
    cover = Cover.of(map)
    q = checks.count("period", period, 1, _LONGEST)
    random = np.random.default_rng(0)
    orbits = np.empty((0, q, 2))
    hits = np.empty(0)
    blurs = np.empty(0)
    rule = rule_of(map)  # a search costs some points' worth, however short
    least = rule.default_size("periodic searches")  # searches in the first round
    most = rule.default_size(
        "most periodic searches", _MOST_POINTS // max(q, 6) // (8 if rule.is_slow else 1), least=4 * least
    )  # not run in lanes
    searches = 0
    sure = False
    with np.errstate(all="ignore"), Progress("Seeking orbits", most) as progress:
        while not sure and searches < most and len(orbits) < _MOST_ORBITS:
            before = np.sum(blurs < _VAGUE)
            goal = max(2 * searches, least)
            while searches < goal:
                guesses = _guesses(cover, q, min(goal - searches, 3 + 60_000 // q), random)
                found = _proper(cover, guesses[cover.close(guesses)])
                hits = np.append(hits, np.ones(len(found)))
                blurs = np.append(blurs, np.zeros(len(found)))
                orbits, hits, blurs = _merged(cover, np.concatenate([orbits, found]), hits, blurs)
                searches += len(guesses)
                progress.update(searches)
            orbits, hits, blurs = _sifted(cover, orbits, hits, blurs)
            placed = hits[blurs < _VAGUE]
            sure = searches > 2 * least and len(placed) == before and placed.min(initial=_SURE) >= _SURE
    census = Census(described(cover, one, cover.low) for one in orbits)
    census.sort(key=lambda one: np.nan_to_num(abs(one.residue - 0.5), nan=np.inf))
    once = np.sum(hits == 1)
    twice = np.sum(hits == 2)
    census.searches = searches
    census.rarest = int(hits.min()) if hits.size else 0
    census.missing = float(once * (once - 1) / (2 * twice + 2) + np.exp(-hits).sum())
    if doubtful := max(sum(is_below_rounding(one) for one in census), np.sum(blurs >= _VAGUE)):
        warn(
            f"{doubtful} of the {len(census)} orbits of period={q} have a residue or a place that is lost in rounding, "
            "so their number means nothing. They are at a bifurcation, or lie on whole curves of orbits. "
            "Take other parameters, such as a stronger kick, or a shorter period.",
            ConvergenceWarning,
        )
    if not sure:
        warn(
            f"Orbits of period={q} are probably missing: {once} of the {len(census)} were found only once in "
            f"{searches} searches. They may be too many. Try a shorter period or tighter ranges.",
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


def _sifted(cover: Cover, orbits: ndarray, hits: ndarray, blurs: ndarray) -> _Finds:
    """With all blurs measured, and without ghosts, smeared copies, or more than a sample of the vague orbits."""
    if (new := blurs == 0).any():
        found = abs(cover.blurs(orbits[new])).max(axis=(1, 2))
        blurs[new] = np.where(cover.is_stalled(orbits[new], found), np.inf, found)
    order = np.argsort(blurs, kind="stable")  # of several copies the first is kept
    orbits, hits, blurs = _merged(cover, orbits[order], hits[order], blurs[order])

    def is_real(n: int) -> bool:
        return BLURS * blurs[n] < cover.same_within or cover.least_period(orbits[n]) == orbits.shape[1]

    placed, vague = (filter(is_real, np.flatnonzero(which).tolist()) for which in (blurs < _VAGUE, blurs >= _VAGUE))
    kept = np.array([*placed, *islice(vague, _MOST_VAGUE)], int)
    return orbits[kept], hits[kept], blurs[kept]


def _merged(cover: Cover, orbits: ndarray, hits: ndarray, blurs: ndarray) -> _Finds:
    """Each orbit once. It is known by sums and maxima over its points, which do not depend on which point is first.

    Sums alone do not tell the two orbits of a weak chain apart, since the points of each are evenly spaced.
    """
    from scipy.spatial import KDTree

    if not len(orbits):
        return orbits, hits, blurs
    shares = (orbits - cover.corner) / cover.sizes
    turns = np.where(cover.periods > 0, np.exp(2j * np.pi * shares), shares + 1j * np.sin(shares))
    mixed = (turns @ [[0.9 + 0.3j, 0.4 - 1j], [0.5 - 0.7j, 1.1 + 0.6j]]).real
    sums = np.exp(1j * mixed).sum(axis=1)
    means = np.where(cover.periods > 0, 0, shares.mean(axis=1))
    marks = np.column_stack([sums.real, sums.imag, mixed.max(axis=1), means]) / cover.same_within
    smear = BLURS * np.minimum(blurs, _VAGUE) * 2 * np.pi / cover.same_within  # a mark turns once across the map
    # Rounded to suit its smear, an orbit has few twins left, or thousands of copies would each list all the others.
    grain = 2 ** np.floor(np.log2(np.maximum(smear / 4, 1)))[:, None]
    rough = np.rint(marks / grain) * grain
    _, first, which = np.unique(rough.view(f"V{rough[0].nbytes}").ravel(), return_index=True, return_inverse=True)
    twins = KDTree(rough[first]).query_ball_point(rough[first], _TWINS_WITHIN + smear[first])
    same = first[which]
    same[first] = [first[twin].min() for twin in twins]
    while (same != same[same]).any():  # a twin's twin is the same orbit too
        same = same[same]
    kept, which = np.unique(same, return_inverse=True)
    return orbits[kept], np.bincount(which, hits), blurs[kept]
