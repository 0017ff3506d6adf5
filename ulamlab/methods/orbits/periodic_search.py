"""All the periodic orbits of a period."""

from itertools import islice

import numpy as np
from numpy import ndarray

from ... import checks
from ...errors import ConvergenceWarning, SamplingWarning
from ...runtime.observer import warn
from ...runtime.progress import Progress
from ...storage.files import LISTS
from ...systems.map import Map, check_map, runnable_rule
from .lifted_map import ERROR_MARGIN, LiftedMap
from .periodic import PeriodicOrbit, is_below_rounding, make_periodic_orbit

_MAX_PERIOD = 100
_MAX_GUESSED_POINTS = 4 * 10**6
_MAX_ORBITS = 50_000
# The search ends once the rarest orbit has been found this often. By the time that one orbit has been found n times,
# another that is just as rare has been missed with a chance of 2^-n.
_ENOUGH_HITS = 12
_FEWEST_HITS = 5  # If the search runs out of guesses with fewer hits, it warns.
# Fingerprints within this multiple of `same_point_within` are one orbit's. They sum the errors of up to 100 points.
_DUPLICATES_WITHIN = 300
_ISOLATED_WITHIN = 1e-4  # An orbit with a larger error, relative to the sizes, may be one of a whole curve of orbits.
_MAX_NON_ISOLATED = 100  # Only a sample of such orbits is kept, since a curve has infinitely many.

# Each orbit's points, how often it was found, and its error, which is 0 until it has been measured.
_Found = tuple[ndarray, ndarray, ndarray]


class OrbitList(list[PeriodicOrbit]):
    """A list of orbits that also knows how thorough the search was."""

    searches: int  # the number of guesses
    rarest: int  # how often the orbit that is hardest to find was found
    missing: float  # an estimate of how many were not found (Chao 1984)

    def __repr__(self) -> str:
        found = f"the rarest was found {self.rarest} times, so about {self.missing:.1g} are missing" if self else "none"
        return f"{len(self)} orbits from {self.searches} searches: {found}\n{super().__repr__():.2000}"


LISTS["census"] = OrbitList


def periodic_orbits(map: Map, period: int) -> OrbitList:
    """Each periodic orbit of this least period within the map's ranges, once.

    Newton's method is run from more and more guesses, until every orbit has been found twelve times and the last
    half of the guesses has found nothing new. If it runs out of guesses with under five, a `SamplingWarning` says so.
    This is no proof: an orbit that is far harder to find than all the others can be missed.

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
    lift = LiftedMap.of(map)
    q = checks.count("period", period, 1, _MAX_PERIOD)
    random = np.random.default_rng(0)
    orbits = np.empty((0, q, 2))
    hits = np.empty(0)
    point_errors = np.empty(0)
    rule = runnable_rule(map)
    first_round = rule.default_size("periodic searches")
    # Even a short search costs as much as six points, and a slow rule gains nothing from vector lanes here.
    affordable = _MAX_GUESSED_POINTS // max(q, 6) // (8 if rule.is_slow else 1)
    max_searches = rule.default_size("most periodic searches", affordable, least=4 * first_round)
    searches = 0
    is_complete = False
    with np.errstate(all="ignore"), Progress("Seeking orbits", max_searches) as progress:
        while searches < max_searches and len(orbits) < _MAX_ORBITS:
            known_before = np.sum(point_errors < _ISOLATED_WITHIN)
            goal = max(2 * searches, first_round)
            while searches < goal:
                guesses = _guesses(lift, q, min(goal - searches, 3 + 60_000 // q), random)
                found = _with_least_period(lift, guesses[lift.converge(guesses)])
                hits = np.append(hits, np.ones(len(found)))
                point_errors = np.append(point_errors, np.zeros(len(found)))
                orbits = np.concatenate([orbits, found])
                orbits, hits, point_errors = _merge_duplicates(lift, orbits, hits, point_errors)
                searches += len(guesses)
                progress.update(searches)
            orbits, hits, point_errors = _drop_spurious(lift, orbits, hits, point_errors)
            isolated_hits = hits[point_errors < _ISOLATED_WITHIN]
            fewest_hits = isolated_hits.min(initial=_ENOUGH_HITS)
            nothing_new = searches > 2 * first_round and len(isolated_hits) == known_before
            is_complete = nothing_new and fewest_hits >= _FEWEST_HITS
            if is_complete and fewest_hits >= _ENOUGH_HITS:
                break
    result = OrbitList(make_periodic_orbit(lift, one, lift.low) for one in orbits)
    result.sort(key=lambda one: np.nan_to_num(abs(one.residue - 0.5), nan=np.inf))
    once = np.sum(hits == 1)
    twice = np.sum(hits == 2)
    result.searches = searches
    result.rarest = int(hits.min()) if hits.size else 0
    result.missing = float(once * (once - 1) / (2 * twice + 2) + np.exp(-hits).sum())
    if unresolved := max(sum(is_below_rounding(one) for one in result), np.sum(point_errors >= _ISOLATED_WITHIN)):
        warn(
            f"{unresolved} of the {len(result)} orbits of period={q} have a residue or a place that is lost in "
            "rounding, so their number means nothing. They are at a bifurcation, or lie on whole curves of orbits. "
            "Take other parameters, such as a stronger kick, or a shorter period.",
            ConvergenceWarning,
        )
    if not is_complete:
        warn(
            f"Orbits of period={q} are probably missing: {once} of the {len(result)} were found only once in "
            f"{searches} searches. They may be too many. Try a shorter period or tighter ranges.",
            SamplingWarning,
        )
    return result


def _guesses(lift: LiftedMap, q: int, n: int, random: np.random.Generator) -> ndarray:
    """Three kinds of guess in equal numbers: pieces of orbit, close returns of longer orbits, and unrelated points."""
    n = -(-n // 3)

    def random_points(*shape: int) -> ndarray:
        """Half lie within one length scale round the start, and the rest in larger boxes, up to the whole ranges."""
        enlargement = (lift.widths / lift.scales) ** np.maximum(random.uniform(-1, 1, (*shape, 1)), 0)
        sizes = lift.scales * enlargement
        corner = lift.start_box_corner - (sizes - lift.scales) / 2
        corner = np.clip(corner, lift.low, lift.low + lift.widths - sizes)
        return corner + sizes * random.random((*shape, 2))

    # Each is long enough to hold several close returns. Its first four points are dropped as a transient.
    long_orbits = lift.wrapped(lift.orbits(random_points(n), steps=2 * q + 12)[:, 4:])
    gaps = np.nan_to_num(lift.distance(long_orbits[:, q:], long_orbits[:, :-q]), nan=np.inf)
    returns = np.take_along_axis(long_orbits, (gaps.argmin(axis=1)[:, None] + np.arange(q))[..., None], axis=1)
    pieces = lift.orbits(random_points(n), steps=q - 1, behind=q // 2)
    return np.concatenate([pieces, returns, random_points(n, q)])


def _with_least_period(lift: LiftedMap, orbits: ndarray) -> ndarray:
    """The orbits that lie on the grid, and have no shorter period."""
    q = orbits.shape[1]
    orbits = lift.wrapped(orbits)
    kept = np.isfinite(lift.folded(orbits.reshape(-1, 2))).reshape(-1, 2 * q).all(axis=1)
    for d in (d for d in range(1, q) if q % d == 0):
        kept &= lift.distance(orbits[:, d:], orbits[:, :-d]).max(axis=1) > 100 * lift.same_point_within
    return orbits[kept]


def _drop_spurious(lift: LiftedMap, orbits: ndarray, hits: ndarray, point_errors: ndarray) -> _Found:
    """Measure the errors, and drop repetitions of shorter orbits, inexact copies, and most non-isolated orbits."""
    if (new := point_errors == 0).any():
        measured = abs(lift.point_errors(orbits[new])).max(axis=(1, 2))
        point_errors[new] = np.where(lift.is_stalled(orbits[new], measured), np.inf, measured)
    order = np.argsort(point_errors, kind="stable")  # of several copies the first is kept
    orbits, hits, point_errors = _merge_duplicates(lift, orbits[order], hits[order], point_errors[order])

    def is_real(n: int) -> bool:
        return (
            ERROR_MARGIN * point_errors[n] < lift.same_point_within or lift.least_period(orbits[n]) == orbits.shape[1]
        )

    isolated, non_isolated = (
        filter(is_real, np.flatnonzero(which).tolist())
        for which in (point_errors < _ISOLATED_WITHIN, point_errors >= _ISOLATED_WITHIN)
    )
    kept = np.array([*isolated, *islice(non_isolated, _MAX_NON_ISOLATED)], int)
    return orbits[kept], hits[kept], point_errors[kept]


def _merge_duplicates(lift: LiftedMap, orbits: ndarray, hits: ndarray, point_errors: ndarray) -> _Found:
    """Keep each orbit once, and add up the hits of its copies.

    Orbits are compared by a fingerprint of sums and maxima over their points, which does not depend on which point is
    first. Sums alone do not tell the two orbits of a weak chain apart, since the points of each are evenly spaced.
    """
    from scipy.spatial import KDTree

    if not len(orbits):
        return orbits, hits, point_errors
    relative = (orbits - lift.start_box_corner) / lift.scales
    # An angle goes onto the unit circle, so that wrapping does not matter. Arbitrary weights then mix x and y.
    embedded = np.where(lift.periods > 0, np.exp(2j * np.pi * relative), relative + 1j * np.sin(relative))
    mixed = (embedded @ [[0.9 + 0.3j, 0.4 - 1j], [0.5 - 0.7j, 1.1 + 0.6j]]).real
    sums = np.exp(1j * mixed).sum(axis=1)
    means = np.where(lift.periods > 0, 0, relative.mean(axis=1))
    fingerprints = np.column_stack([sums.real, sums.imag, mixed.max(axis=1), means]) / lift.same_point_within
    # A fingerprint's phase changes by 2 pi across one length scale.
    tolerance = ERROR_MARGIN * np.minimum(point_errors, _ISOLATED_WITHIN) * 2 * np.pi / lift.same_point_within
    # Round first, or thousands of copies of one orbit would each list all the others.
    resolution = 2 ** np.floor(np.log2(np.maximum(tolerance / 4, 1)))[:, None]
    rounded = np.rint(fingerprints / resolution) * resolution
    _, first, which = np.unique(rounded.view(f"V{rounded[0].nbytes}").ravel(), return_index=True, return_inverse=True)
    duplicates = KDTree(rounded[first]).query_ball_point(rounded[first], _DUPLICATES_WITHIN + tolerance[first])
    original = first[which]  # for each orbit, the index of the earliest copy of it
    original[first] = [first[group].min() for group in duplicates]
    while (original != original[original]).any():  # a duplicate of a duplicate is the same orbit too
        original = original[original]
    kept, which = np.unique(original, return_inverse=True)
    return orbits[kept], np.bincount(which, hits), point_errors[kept]
