"""Tests of a map's orbits: whether they stay on the grid, are chaotic, lose bits or end on a sink."""

from collections.abc import Iterator

import numpy as np
from numpy import ndarray

from .._kernels import orbits
from ..errors import BadArgumentError, ConvergenceWarning
from ..runtime.observer import stop_if_cancelled, warn
from .length_scales import keeps_area_at, length_scales
from .map import Map, cached_per_map, runnable_rule

# Over this many steps neighbours on a regular orbit drift apart about e^10-fold, and on a chaotic
# one by more than e^20 if its Lyapunov exponent is above 0.001.
_TRIAL_STEPS = 20_000
CHAOTIC_GROWTH = 20.0
_SHORT_TRIALS = (300, 2000)  # most chaotic orbits show that growth within these numbers of steps already
_BURN_IN = 2000
_CHUNK_NANOSECONDS = 1e8  # the duration of a chunk, as estimated from the rule's cost
_MIN_LANES = 16  # a step of fewer orbits takes about as long as a step of this many
LOST_BITS_MESSAGE = (
    "{!r} loses bits at every step, as doubling does, so after some 50 steps rounding has collapsed its orbits "
    "onto a few that are not typical."
)


def step_chunks(map: Map, orbits: int, steps: int) -> Iterator[int]:
    """Split `steps` into chunks that are short enough, for this number of orbits, to be cancelled promptly."""
    chunk_steps = int(_CHUNK_NANOSECONDS / (runnable_rule(map).cost * max(orbits, _MIN_LANES))) + 1
    for done in range(0, steps, chunk_steps):
        stop_if_cancelled()
        yield min(chunk_steps, steps - done)


def advance(map: Map, x: ndarray, y: ndarray, steps: int) -> None:
    """Step the points in place. An orbit whose next point is NaN or off the grid halts."""
    for chunk in step_chunks(map, x.size, steps):
        orbits.iterate(map.compiled, x, y, chunk)


def check_inside(map: Map, name: str, point: tuple[float, float]) -> None:
    """Refuse a point at which the map has no orbit, as off an energy surface."""
    if not runnable_rule(map).covers(*np.array(point)):
        raise BadArgumentError(
            f"{name}=({point[0]:.4g}, {point[1]:.4g}) is outside {map!r}: the section has no state there, as off an "
            "energy surface. Choose a point that a portrait shows orbits at."
        )


def warn_of_integration_error(map: Map, t: float) -> None:
    """Warn if a run is so long that the integrator's error lets orbits cross invariant curves."""
    if t * (error := runnable_rule(map).area_error) > 1:
        warn(
            f"A step of {map!r} changes areas by about {error:.1g}, which ends sticking near t = {1 / error:.1g}, and "
            f"these orbits go to t = {t:.2g}. Make the map with a smaller tolerance.",
            ConvergenceWarning,
        )


def check_orbits(map: Map, x: ndarray, y: ndarray, *, probing: bool = False) -> None:
    """Report an orbit that a kernel has halted because its next point is NaN or off the grid."""
    if map.open:
        return
    new_x, new_y, on_grid = orbits.apply(map.probe if probing else map.compiled, x, y)
    if not on_grid.all():
        i = np.argmin(on_grid)
        if np.isnan(new_x[i] + new_y[i]) and (reason := runnable_rule(map).nan_reason(x[i], y[i])):
            raise BadArgumentError(f"{reason} If that is an escape from {map!r}, give open=True.")
        point = f"({x[i]}, {y[i]})"
        image = f"({new_x[i]:.6g}, {new_y[i]:.6g})"
        if_noisy = f"{map!r} takes {point} to {image}, which is beyond its ranges. Widen them, or use less noise."
        raise BadArgumentError(if_noisy if map.is_noisy else map.rule.left_range_message(map.domain, point, image))


def check_closed(map: Map, method: str, instead: str) -> None:
    if map.open:
        raise BadArgumentError(
            f"{method} needs an endless orbit, and those of the open map {map!r} leave it. Use {instead}, "
            "or leave out open=True if the orbit from orbit_start stays for good."
        )


def check_no_sink(map: Map, x: ndarray, y: ndarray) -> None:
    """Refuse a map if orbits from these points end on a stable cycle."""
    if map.is_noisy or runnable_rule(map).keeps_area:
        return
    steps = 1000 if preserves_area(map) else 40_000  # 40,000 steps reveal a friction of 0.001
    if fraction_on_sink := float(np.mean(growth(map, x[:128], y[:128], steps) < -10)):
        raise BadArgumentError(
            f"Any chaos of {map!r} is a transient: {fraction_on_sink:.0%} of its orbits have ended on a sink. "
            "Find the sink with periodic_orbits, and its basin with exit_basins. For a matrix, use "
            "classical_ulam_matrix."
        )


def barrier_warning(map: Map, y: ndarray) -> str:
    """A warning if orbits with these y cannot have filled the chaotic component, or else an empty string."""
    return "" if map.is_noisy else map.rule.barrier_warning(y)


@cached_per_map
def preserves_area(map: Map) -> bool:
    """Whether the map preserves area along the orbits from `orbit_start`. A noisy map counts as one that does not."""
    if map.is_noisy or runnable_rule(map).keeps_area:
        return not map.is_noisy
    x, y = _near_start(map, 64, 0)
    advance(map, x, y, 200)
    return keeps_area_at(map, np.array([x, y]))


@cached_per_map
def loses_bits(map: Map) -> bool:
    """Whether rounding collapses the map's orbits onto a few unstable ones, as it does under doubling."""
    if map.is_noisy or not runnable_rule(map).may_lose_bits:
        return False
    x, y = _near_start(map, 64, 0)
    advance(map, x, y, 2000)
    stayed = map.domain.contains(*map.step(x, y))
    distinct = len(np.unique(np.round(np.column_stack([x, y])[stayed] / length_scales(map).sizes, 7), axis=0))
    return bool(4 * distinct < stayed.sum() and np.median(growth(map, x[stayed], y[stayed], 200)) > CHAOTIC_GROWTH)


def refill_lost_bits(map: Map) -> Map:
    """The map with noise near rounding if it loses bits, and otherwise unchanged.

    The noise stands for the low bits of a typical orbit, which are random.
    """
    if not loses_bits(map):
        return map
    x, y = (float(f"{1e-14 * size:.0e}") for size in np.abs(map.domain.ranges).max(axis=1))
    return map.with_noise(x=x, y=y)


def growth(map: Map, x: ndarray, y: ndarray, steps: int) -> ndarray:
    """The log of how much a small distance grows along the orbit of each point."""
    x = x.copy()
    y = y.copy()
    log_growth = stretch(map, x, y, steps)
    check_orbits(map, x, y)
    return log_growth


def stretch(map: Map, x: ndarray, y: ndarray, steps: int) -> ndarray:
    """Like `growth`, but the points are stepped in place, and an orbit that halts is no error."""
    (width, height), rounding = length_scales(map)
    # The relative distance of the neighbour. It is far above rounding, or regular orbits would look chaotic.
    gap = min(max(1e-9, 1e5 * rounding), 1e-4)
    # The rows are the neighbour's offset in x, its offset in y, and the log of the growth so far.
    tangents = np.repeat([[0.6 * (gap * width)], [0.8 * (gap * height)], [0]], x.size, axis=1)
    max_ratio = min(1e6, 0.01 / gap)  # a larger growth in one step is a wrap or a fold between the two orbits
    active = np.arange(x.size)
    for chunk in step_chunks(map, 2 * x.size, steps):
        active_x = x[active]
        active_y = y[active]
        active_tangents = np.ascontiguousarray(tangents[:, active])
        orbits.stretch(map.compiled, active_x, active_y, active_tangents, chunk, gap * width, gap * height, max_ratio)
        x[active] = active_x
        y[active] = active_y
        tangents[:, active] = active_tangents
        # Halted orbits are dropped. The last result of `apply` says which images are on the grid.
        active = active[orbits.apply(map.compiled, active_x, active_y)[-1]] if chunk < steps else active
    return tangents[2]


def is_chaotic(map: Map, x: ndarray, y: ndarray, steps: int = _TRIAL_STEPS) -> ndarray:
    """Whether each point's orbit is chaotic.

    An orbit that leaves an open map counts as chaotic, and so does every orbit with noise. A point outside the map
    does not.
    """
    if map.is_noisy:
        return runnable_rule(map).covers(x, y)
    chaotic = np.zeros(x.size, bool)
    undecided = runnable_rule(map).covers(x, y)
    short_trials = _SHORT_TRIALS if preserves_area(map) else ()  # on other maps, chaos may be a transient
    for trial_steps in *(length for length in short_trials if length < steps), steps:
        trial_x = x[undecided]
        trial_y = y[undecided]
        grows = stretch(map, trial_x, trial_y, trial_steps) > CHAOTIC_GROWTH
        check_orbits(map, trial_x, trial_y)
        chaotic[undecided] = grows | ~map.domain.contains(*map.step(trial_x, trial_y)) if map.open else grows
        undecided &= ~chaotic
    return chaotic


def chaotic_orbits(map: Map, n: int, seed: int) -> tuple[ndarray, ndarray]:
    """Points of n independent orbits in the chaotic component. Orbit i depends on the seed and i alone."""
    check_inside(map, "orbit_start", map.orbit_start)
    x, y = _near_start(map, max(n, 32), seed)
    if is_chaotic(map, x[:32], y[:32]).mean() < 0.5:
        late_x = x[:32].copy()
        late_y = y[:32].copy()
        advance(map, late_x, late_y, _TRIAL_STEPS)
        check_no_sink(map, late_x, late_y)
        raise BadArgumentError(map.rule.no_chaos_message(map.domain))
    if loses_bits(map):
        raise BadArgumentError(f"{LOST_BITS_MESSAGE.format(map)} Use classical_ulam_matrix, which takes single steps.")
    x = x[:n].copy()
    y = y[:n].copy()
    advance(map, x, y, _BURN_IN)
    check_orbits(map, x, y)
    return x, y


def _near_start(map: Map, n: int, seed: int) -> tuple[ndarray, ndarray]:
    """n random points very close to `orbit_start`, on the side of the middle of the ranges."""
    jitter = 1e-9 * np.random.default_rng(np.random.SeedSequence(seed)).random((n, 2))
    low, high = np.transpose(map.domain.ranges)
    inwards = np.where(map.orbit_start < (low + high) / 2, 1, -1)
    x, y = (map.orbit_start + (high - low) * jitter * inwards).T.copy()
    return x, y
