"""How many orbits a survival run keeps, and how far from their parents it places the copies.

A copy escapes together with its parent unless the two have parted by then. At an escape rate kappa and a Lyapunov
exponent lambda they do so with a chance of about epsilon^(kappa / lambda), so N_f orbits are worth only N_f times
that chance in independent families. Trial pairs of orbits measure the chance itself, which also holds with noise.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from ... import checks
from ...checks import Point
from ...errors import BadArgumentError
from ...runtime.observer import is_draft
from ...systems.length_scales import length_scales
from ...systems.map import Map, cached_per_map, runnable_rule
from ..decay import TIMES
from .realization import Setup
from .start import TRIAL_STEPS, follow, starts

PAPER_EPSILON = 1e-14
PAPER_N_F = 1000

_FEWEST_FAMILIES = 50  # with fewer, runs scatter by orders of magnitude and die out
_TARGET_FAMILIES = 1000  # that the defaults aim at
_LARGE_N_F = 10**5  # beyond which a larger epsilon is preferred to more orbits
_ENOUGH_PARTING = 0.08  # the chance of parting at which the paper's values will do
_POWERS = range(-14, -2)  # of ten: the epsilons that are tried, in the map's own lengths
_POWER_NEAR_ISLANDS = -8  # the largest of them where orbits stick, since a copy must not land in an island
# The smaller trials only save time on sticky maps. The last one makes its pairs where a default run begins to copy.
_TRIALS = (
    # orbits; the fewest, for a slow rule or a draft; the share that is left when pairs are made; enough parting
    (2**10, 2**7, 1 / 16, 0.25),
    (2**15, 2**11, 1 / 32, _ENOUGH_PARTING),
    (2**19, 2**14, 1 / 1024, _ENOUGH_PARTING),
)


class FastEscape(NamedTuple):
    """What the trials find on a map whose orbits escape before copies at the paper's epsilon can part."""

    rate: float  # of escape, per step
    parting: tuple[float, ...]  # for each of _POWERS, the chance that a copy and its parent escape at different steps
    sticks: bool  # whether a few orbits stayed far longer than that rate allows

    @property
    def end_of_exponential(self) -> int:
        """A time by which P would be below 1e-300, even if the rate were half as high."""
        return int(TIMES[np.searchsorted(TIMES, 1400 / self.rate)])

    def parting_chance(self, setup: Setup) -> float:
        power = np.log10(np.divide(setup.spread_at(0), _scaled_spread(setup.map, 0)).max())
        return float(np.exp(np.interp(power, _POWERS, np.log(self.parting))))


def choose_copies(setup: Setup, N_f: int | None, epsilon: Any) -> Setup:
    """The setup with the given N_f and epsilon, and with defaults for those that are None."""
    map = setup.map
    usual_epsilon, usual_spread = _check_epsilon(map, epsilon)
    usual_N_f = min(PAPER_N_F, setup.N_i) if N_f is None else N_f
    setup = setup._replace(N_f=usual_N_f, epsilon=usual_epsilon, spread=usual_spread)
    if not (fast := fast_escape(setup)):
        return setup
    chosen = setup
    if epsilon is None:
        orbits = N_f or min(runnable_rule(map).default_size("survival floor", _LARGE_N_F), setup.N_i)
        wanted = min(_TARGET_FAMILIES / orbits, _ENOUGH_PARTING)
        largest = _POWER_NEAR_ISLANDS if fast.sticks else _POWERS[-1]
        power = min([largest, *(n for n, chance in zip(_POWERS, fast.parting, strict=True) if chance >= wanted)])
        if power > _POWERS[0]:
            spread = _scaled_spread(map, power)
            chosen = setup._replace(epsilon=min(spread), spread=None if spread[0] == spread[1] else spread)
    if N_f is None:
        needed = _TARGET_FAMILIES / fast.parting_chance(chosen)
        if needed > _LARGE_N_F:  # epsilon could not make up for it, and such rare partings fluctuate widely
            needed = setup.N_i
        # Round up to one significant digit.
        unit = 10 ** math.floor(math.log10(needed))
        chosen = chosen._replace(N_f=min(math.ceil(needed / unit) * unit, setup.N_i))
    # Copies that are moved onto an edge pile up there, which matters if they go far and a periodic orbit lies on it.
    chosen = chosen._replace(edges="reflect" if chosen.epsilon > PAPER_EPSILON else None)
    if (chosen.N_f, chosen.spread_at(0)) == (setup.N_f, setup.spread_at(0)):
        return chosen
    # Any orbit that outlasts the exponential decay is stuck. Those are costly to follow and lie close to islands,
    # so they are copied with the usual values.
    return chosen._replace(late_from=fast.end_of_exponential, late_N_f=setup.N_f, late_spread=setup.spread_at(0))


def too_few_families(setup: Setup, t: ndarray) -> ndarray:
    """Whether, at each of these times, the copies are too correlated to carry P on without the first orbits."""
    fast = fast_escape(setup)
    if not fast:
        return np.zeros(t.size, bool)
    families = fast.parting_chance(setup) * np.array([setup.floor(time) for time in t.tolist()])
    return (families < _FEWEST_FAMILIES) & (t < fast.end_of_exponential)


def fast_escape(setup: Setup) -> FastEscape | None:
    """The trials' findings, or None if the paper's values will do. The seed and the run's size play no part."""
    if not setup.N_f and not setup.effort:
        return None
    known = _trial_cache(setup.map)
    key = setup.y_cut, setup.hole, setup.start, is_draft()
    if key not in known:
        known[key] = _run_trials(setup)
    return known[key]


@cached_per_map
def _trial_cache(map: Map) -> dict[Any, FastEscape | None]:
    return {}


def _run_trials(setup: Setup) -> FastEscape | None:
    """Follow ever more orbits, and copy their survivors, until it is clear whether the copies part in time."""
    map = setup.map
    random = np.random.default_rng(0)
    steps = runnable_rule(map).default_size("trial steps", TRIAL_STEPS)
    paper_spread = _check_epsilon(map, None)[1] or (PAPER_EPSILON, PAPER_EPSILON)

    def survivors(share: float) -> tuple[ndarray, ndarray]:
        """Where the orbits are, once no more than this share of them is left."""
        t = min(_time_until_share(lifetimes, max(share, 64 / lifetimes.size)), steps)
        return follow(map, setup.leak, x[lifetimes > t], y[lifetimes > t], int(t))[1:]

    def parting(u: ndarray, v: ndarray, spread: Point) -> float:
        """The share of these points whose copy escapes at another step. A pair that outlasts the trial counts too."""
        copy_u = np.clip(u + spread[0] * (random.random(u.size) - 0.5), *map.x_range)
        copy_v = np.clip(v + spread[1] * (random.random(v.size) - 0.5), *map.y_range)
        parent, copy = np.split(follow(map, setup.leak, np.append(u, copy_u), np.append(v, copy_v), steps)[0], 2)
        return float(np.mean((parent != copy) | np.isinf(parent)))

    for most, least, share, enough in _TRIALS:
        n = least if is_draft() else runnable_rule(map).default_size("trial orbits", most, least=least)
        x, y = starts(map, setup.leak, setup.start, n, random, setup.cell)
        lifetimes = follow(map, setup.leak, x, y, steps)[0]
        if np.isinf(lifetimes).mean() >= share:
            return None
        u, v = survivors(share)
        if u.size and parting(u, v, paper_spread) >= enough:
            return None
    if not u.size:  # the last of them escape all at once, so there is no tail to follow
        return None
    # The rate is that of the tail, from its median lifetime, which a few stuck orbits do not move.
    begin = _time_until_share(lifetimes, max(1 / 256, 256 / lifetimes.size))
    tail = lifetimes[lifetimes > begin] - begin
    half = _time_until_share(tail, 1 / 2)
    rate = math.log(tail.size / max(np.sum(tail > half), 0.5)) / half
    u, v = survivors(1 / 32)
    chances = np.maximum.accumulate([max(parting(u, v, _scaled_spread(map, n)), 0.1 / u.size) for n in _POWERS])
    return FastEscape(rate, tuple(chances.tolist()), bool(rate * tail.max() > math.log(tail.size) + 10))


def _time_until_share(lifetimes: ndarray, share: float) -> float:
    """The first time at which at most this share of the orbits is left."""
    return float(np.quantile(lifetimes, 1 - share, method="higher"))


def _scaled_spread(map: Map, power: int) -> Point:
    """That power of ten times the map's own lengths, rounded to powers of ten."""
    x, y = (float(f"1e{power + round(math.log10(size))}") for size in length_scales(map).sizes)
    return x, y


def _check_epsilon(map: Map, epsilon: Any) -> tuple[float, Point | None]:
    """Epsilon, and a spread in x and y if the paper's value does not suit the map's units and is scaled to them."""
    sizes = np.abs([map.x_range, map.y_range]).max(axis=1)
    widths = np.ptp([map.x_range, map.y_range], axis=1)
    resolution = 2 * np.spacing(sizes)
    too_large = epsilon is None and widths.min() < 1e-3
    epsilon = PAPER_EPSILON if epsilon is None else epsilon
    if isinstance(epsilon, float) and epsilon == PAPER_EPSILON and (too_large or resolution.max() > epsilon):
        return epsilon, checks.pair("epsilon", epsilon * sizes)
    epsilon = checks.number("epsilon", epsilon, 0, widths[1] / 100)
    if epsilon < resolution.min():  # one coordinate will do
        raise BadArgumentError(
            f"epsilon={epsilon:g} is lost in rounding, so a copy would follow its parent for ever. "
            f"Choose at least {1.05 * resolution.min():.2g}."
        )
    return epsilon, None
