"""How many orbits a survival run keeps, and how far from their parents it places the copies.

A copy begins within epsilon of its parent, and escapes at the same step unless chaos has separated the two by then.
At an escape rate kappa and a Lyapunov exponent lambda, the *separation chance* is about epsilon^(kappa / lambda).
Orbits that have not separated act as one *family*, so N_f orbits are worth only N_f times that chance in independent
families. Trial pairs of orbits measure the chance directly, which also works with noise.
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

_FEWEST_FAMILIES = 50  # with fewer families, runs scatter by orders of magnitude and die out
_TARGET_FAMILIES = 1000  # the defaults aim at this many families
_LARGE_N_F = 10**5  # beyond this N_f, a larger epsilon is preferred to more orbits
_ENOUGH_SEPARATION = 0.08  # with this separation chance, the paper's N_f and epsilon will do
_EXPONENTS = range(-14, -2)  # the epsilons that are tried are 10^exponent times the map's length scales
_STICKY_EXPONENT = -8  # the largest exponent on a sticky map, where a copy must not land in an island
# Each trial has its number of orbits; the smaller number for a slow rule or a draft; the fraction of them that is left
# when the survivors are copied; and the separation chance at which the paper's values will do. The first two trials
# only save time on sticky maps. The last one copies at the fraction at which a default run begins to.
_TRIALS = (
    (2**10, 2**7, 1 / 16, 0.25),
    (2**15, 2**11, 1 / 32, _ENOUGH_SEPARATION),
    (2**19, 2**14, 1 / 1024, _ENOUGH_SEPARATION),
)


class FastEscape(NamedTuple):
    """What the trials find on a map whose orbits escape before copies at the paper's epsilon can separate."""

    rate: float  # the escape rate per step
    chances: tuple[float, ...]  # the separation chance for each of _EXPONENTS
    is_sticky: bool  # whether a few orbits stayed far longer than that rate allows

    @property
    def end_of_exponential(self) -> int:
        """A time by which P would be below 1e-300, even if the rate were half as high."""
        return int(TIMES[np.searchsorted(TIMES, 1400 / self.rate)])

    def separation_chance(self, setup: Setup) -> float:
        """The separation chance at the setup's epsilon, interpolated between the trials."""
        exponent = np.log10(np.divide(setup.spread_at(0), _scaled_spread(setup.map, 0)).max())
        return float(np.exp(np.interp(exponent, _EXPONENTS, np.log(self.chances))))


def choose_copies(setup: Setup, N_f: int | None, epsilon: float | None) -> Setup:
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
        wanted = min(_TARGET_FAMILIES / orbits, _ENOUGH_SEPARATION)  # the separation chance that gives enough families
        largest = _STICKY_EXPONENT if fast.is_sticky else _EXPONENTS[-1]
        exponent = min([largest, *(n for n, chance in zip(_EXPONENTS, fast.chances, strict=True) if chance >= wanted)])
        if exponent > _EXPONENTS[0]:
            spread = _scaled_spread(map, exponent)
            chosen = setup._replace(epsilon=min(spread), spread=None if spread[0] == spread[1] else spread)
    if N_f is None:
        needed_N_f = _TARGET_FAMILIES / fast.separation_chance(chosen)
        if needed_N_f > _LARGE_N_F:  # epsilon could not make up for it, and such rare separations fluctuate widely
            needed_N_f = setup.N_i
        # Round up to one significant digit.
        unit = 10 ** math.floor(math.log10(needed_N_f))
        chosen = chosen._replace(N_f=min(math.ceil(needed_N_f / unit) * unit, setup.N_i))
    # Copies that are clipped to the map's ranges pile up on the edge. With a large epsilon that matters if a periodic
    # orbit lies on the edge, so such copies are reflected instead.
    chosen = chosen._replace(edges="reflect" if chosen.epsilon > PAPER_EPSILON else None)
    if (chosen.N_f, chosen.spread_at(0)) == (setup.N_f, setup.spread_at(0)):
        return chosen
    # An orbit that outlasts the exponential decay is stuck. Such orbits are costly to follow and lie close to islands,
    # so they are copied with the usual values.
    return chosen._replace(late_from=fast.end_of_exponential, late_N_f=setup.N_f, late_spread=setup.spread_at(0))


def copies_too_correlated(setup: Setup, t: ndarray) -> ndarray:
    """Whether, at each of these times, the copies form too few families to estimate P on their own."""
    fast = fast_escape(setup)
    if not fast:
        return np.zeros(t.size, bool)
    families = fast.separation_chance(setup) * np.array([setup.floor(time) for time in t.tolist()])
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
    """The results of this map's trials, by hole, start and whether they were drafts."""
    return {}


def _run_trials(setup: Setup) -> FastEscape | None:
    """Follow ever more orbits, and copy their survivors, until it is clear whether copies separate in time."""
    map = setup.map
    random = np.random.default_rng(0)
    steps = runnable_rule(map).default_size("trial steps", TRIAL_STEPS)
    paper_spread = _check_epsilon(map, None)[1] or (PAPER_EPSILON, PAPER_EPSILON)

    def survivors(fraction: float) -> tuple[ndarray, ndarray]:
        """x and y of the trial's survivors, once no more than this fraction of its orbits is left."""
        t = min(_time_at_fraction(lifetimes, max(fraction, 64 / lifetimes.size)), steps)
        return follow(map, setup.leak, x[lifetimes > t], y[lifetimes > t], int(t))[1:]

    def escape_times(parent_x: ndarray, parent_y: ndarray, spread: Point) -> list[ndarray]:
        """The escape times of these points, and those of their copies."""
        copy_x = np.clip(parent_x + spread[0] * (random.random(parent_x.size) - 0.5), *map.x_range)
        copy_y = np.clip(parent_y + spread[1] * (random.random(parent_y.size) - 0.5), *map.y_range)
        times = follow(map, setup.leak, np.append(parent_x, copy_x), np.append(parent_y, copy_y), steps)[0]
        return np.split(times, 2)

    def separated_fraction(parent_x: ndarray, parent_y: ndarray, spread: Point) -> float:
        """The fraction of these points whose copy escapes at another step, or that outlast the trial."""
        parent_times, copy_times = escape_times(parent_x, parent_y, spread)
        return float(np.mean((parent_times != copy_times) | np.isinf(parent_times)))

    for orbits, fewest, fraction, enough_chance in _TRIALS:
        n = fewest if is_draft() else runnable_rule(map).default_size("trial orbits", orbits, least=fewest)
        x, y = starts(map, setup.leak, setup.start, n, random, setup.cell)
        lifetimes = follow(map, setup.leak, x, y, steps)[0]
        if np.isinf(lifetimes).mean() >= fraction:
            return None
        parent_x, parent_y = survivors(fraction)
        if parent_x.size and separated_fraction(parent_x, parent_y, paper_spread) >= enough_chance:
            return None
    if not parent_x.size:  # the last of them escape all at once, so there is no tail to follow
        return None
    # The escape rate comes from the median lifetime in the tail, which a few stuck orbits do not move.
    tail_start = _time_at_fraction(lifetimes, max(1 / 256, 256 / lifetimes.size))
    tail = lifetimes[lifetimes > tail_start] - tail_start
    half_life = _time_at_fraction(tail, 1 / 2)
    rate = math.log(tail.size / max(np.sum(tail > half_life), 0.5)) / half_life
    parent_x, parent_y = survivors(1 / 32)
    measured = [separated_fraction(parent_x, parent_y, _scaled_spread(map, exponent)) for exponent in _EXPONENTS]
    chances = np.maximum.accumulate(np.maximum(measured, 0.1 / parent_x.size))  # positive, and rising with epsilon
    # Copies of copies wander some ten times epsilon, and may then stick where no first orbit did.
    late_copies = escape_times(*survivors(0), _scaled_spread(map, _EXPONENTS[-1] + 1))[1]
    longest = max(tail.max(), late_copies.max(initial=0))
    return FastEscape(rate, tuple(chances.tolist()), bool(rate * longest > math.log(tail.size) + 10))


def _time_at_fraction(lifetimes: ndarray, fraction: float) -> float:
    """The first time at which at most this fraction of the orbits is left."""
    return float(np.quantile(lifetimes, 1 - fraction, method="higher"))


def _scaled_spread(map: Map, exponent: int) -> Point:
    """Widths in x and y: 10^exponent times the map's length scales, rounded to powers of ten."""
    x, y = (float(f"1e{exponent + round(math.log10(size))}") for size in length_scales(map).sizes)
    return x, y


def _check_epsilon(map: Map, epsilon: float | None) -> tuple[float, Point | None]:
    """Epsilon, and a spread in x and y if the paper's value does not suit the map's units and is scaled to them."""
    magnitudes = np.abs([map.x_range, map.y_range]).max(axis=1)
    widths = np.ptp([map.x_range, map.y_range], axis=1)
    resolution = 2 * np.spacing(magnitudes)
    too_large = epsilon is None and widths.min() < 1e-3
    epsilon = PAPER_EPSILON if epsilon is None else epsilon
    if isinstance(epsilon, float) and epsilon == PAPER_EPSILON and (too_large or resolution.max() > epsilon):
        return epsilon, checks.pair("epsilon", epsilon * magnitudes)
    epsilon = checks.number("epsilon", epsilon, 0, widths[1] / 100)
    if epsilon < resolution.min():  # a copy that differs in one coordinate is enough
        raise BadArgumentError(
            f"epsilon={epsilon:g} is lost in rounding, so a copy would follow its parent for ever. "
            f"Choose at least {1.05 * resolution.min():.2g}."
        )
    return epsilon, None
