"""What holds the survivors of a run. Each survivor is followed further, and is labelled by its rotation number."""

from __future__ import annotations

from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy import ndarray

from ..._kernels.orbits import sum_turns
from ...errors import BadArgumentError
from ...runtime import loop
from ...systems import Map
from ...systems.angles import rotation_axis
from ..decay import bootstrap_means
from ..jobs import IndependentUnits
from ..orbits.orbit import rotation_numbers, unfolded
from .copy_defaults import fast_escape
from .realization import QUICK_STEPS, Realization, Setup, State

if TYPE_CHECKING:
    import xarray as xr

CURVE = "invariant curve"
WANDERING = "wandering"
_FIRST_LABEL_TIME = 1000  # survivors are labelled from this time on
_MAX_STEPS = 20_000  # a survivor is followed for at most this many steps, times the `window` factor
_MAX_SURVIVORS = 256  # at most this many survivors of each snapshot are followed
_CURVE_TOLERANCE = 2e-4  # on an invariant curve, the rotation numbers of an orbit's two halves agree to this
_BATCH_ORBITS = 64
# The chains' rotation numbers p/q, in rising order. 1/1 is included, and is named 0/1.
_CHAINS = sorted({Fraction(p, q) for q in range(1, 61) for p in range(q + 1)})
_ROTATIONS = np.array(_CHAINS, float)
_PERIODS = np.array([chain.denominator for chain in _CHAINS])
_NAMES = np.array([f"{chain.numerator % chain.denominator}/{chain.denominator}" for chain in _CHAINS])


def trap_labels(map: Map, x: ndarray, y: ndarray, steps: int, tolerance: float = 1, *, strict: bool = False) -> ndarray:
    """A label for the orbit from each point: a chain such as "2/7", CURVE or WANDERING.

    An orbit is on a chain if it has the chain's rotation number, and on a curve if it keeps to any other. With
    `strict` it must have the chain's number in both halves too, since in strong chaos most other matches are by chance.
    """
    with np.errstate(all="ignore"):
        first_half, second_half, whole = _rotations(map.noiseless, x, y, steps // 2) % 1
        nearest = abs(np.nan_to_num(whole)[:, None] - _ROTATIONS).argmin(axis=1)
        drift = abs((first_half - second_half + 0.5) % 1 - 0.5)
        # On a chain an orbit keeps its place among the q islands. One that slips past a single island is off by more.
        q = _PERIODS[nearest]
        locked = abs(whole - _ROTATIONS[nearest]) < tolerance * np.minimum(0.2 / (q * steps), 0.02 / q**2)
        if strict:
            locked &= drift < tolerance * 0.2 / (q * steps)
        return np.where(locked, _NAMES[nearest], np.where(drift < tolerance * _CURVE_TOLERANCE, CURVE, WANDERING))


def _rotations(map: Map, x: ndarray, y: ndarray, half_steps: int) -> ndarray:
    """Three rows of rotation numbers, as weighted Birkhoff averages: over each half of the steps, and over all."""
    axis = rotation_axis(map)
    if axis is None:
        size = _batch_size(map, 2 * half_steps)
        batches = [slice(first, first + size) for first in range(0, max(x.size, 1), size)]
        return np.hstack([_rotations_without_angle(map, x[batch], y[batch], half_steps) for batch in batches])
    short, long = (np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2 / (n / 2) for n in (half_steps, 2 * half_steps))
    weights = np.column_stack([np.pad(short, (0, half_steps)), np.pad(short, (half_steps, 0)), long])
    estimate = rotation_numbers(map, *unfolded(map, x, y, 64, probing=True))
    return sum_turns(map.probe, x.copy(), y.copy(), axis, map.domain.periods[axis], estimate, weights)


def _rotations_without_angle(map: Map, x: ndarray, y: ndarray, half_steps: int) -> ndarray:
    """`_rotations` for a map without an angle. The rotation is taken round each orbit's own centre."""
    x, y = unfolded(map, x, y, 2 * half_steps, probing=True)
    parts = slice(half_steps + 1), slice(half_steps, None), slice(None)
    rotations = [rotation_numbers(map, x[part], y[part]) for part in parts]
    return np.where(map.domain.contains(x, y).all(axis=0), rotations, np.nan)


def _batch_size(map: Map, steps: int) -> int:
    """How many orbits to follow at once. It is fewer for long orbits without an angle, whose points are all kept."""
    return _BATCH_ORBITS if any(map.domain.periods) else min(max(_BATCH_ORBITS * _MAX_STEPS // steps, 1), _BATCH_ORBITS)


class _Labelling:
    """A unit of work: label a random sample of the survivors in one snapshot."""

    def __init__(self, setup: Setup, state: State, window: float = 1, tolerance: float = 1) -> None:
        self.map = setup.map
        self.points = np.array([state.x, state.y])[:, np.random.default_rng(0).permutation(state.n)[:_MAX_SURVIVORS]]
        self.steps = max(int(window * min(state.t / 5, _MAX_STEPS)), 20)
        self.tolerance = tolerance
        self.strict = fast_escape(setup) is not None
        self.labels: list[str] = []

    @property
    def left(self) -> int:
        return (self.points.shape[1] - len(self.labels)) * self.steps

    def advance(self, work: int) -> None:
        size = _batch_size(self.map, self.steps)
        x, y = self.points[:, len(self.labels) :][:, : size * (work // (size * self.steps) + 1)].copy()
        self.labels += trap_labels(self.map, x, y, self.steps, self.tolerance, strict=self.strict).tolist()


def trap_table(decay: Any, window: float, tolerance: float) -> xr.Dataset:
    """The Dataset that `SurvivalDecay.traps` returns for this decay."""
    import xarray as xr

    runs = _runs_with_snapshots(decay)
    times = _snapshot_times(decay, runs)
    if not times:
        raise BadArgumentError(_why_no_traps(decay))
    P = decay.realizations[:, np.isin(decay.t, times)]
    samples = [(n, column) for column, n in np.argwhere(P.T).tolist()]
    units = [_Labelling(decay.setup, runs[n].snapshots[times[column]], window, tolerance) for n, column in samples]
    units = loop.run(IndependentUnits("Naming the traps", units), None)
    traps = sorted({label for unit in units for label in unit.labels})
    P_in_trap = np.zeros((len(P), len(traps), len(times)))  # over (realization, trap, time)
    for (n, column), unit in zip(samples, units, strict=True):
        P_in_trap[n, :, column] = [P[n, column] * unit.labels.count(trap) / len(unit.labels) for trap in traps]
    share = P_in_trap.sum(axis=0) / P_in_trap.sum(axis=(0, 1))
    resampled = bootstrap_means(P_in_trap.reshape(len(P), -1)).reshape(-1, *share.shape)
    with np.errstate(all="ignore"):
        error = np.nanstd(resampled / resampled.sum(axis=1, keepdims=True), axis=0)
    error *= np.sqrt(len(P) / (len(P) - 1)) if len(P) > 1 else np.nan
    variables = {"share": share, "error": error, "realizations": np.count_nonzero(P_in_trap, axis=0)}
    table = xr.Dataset({name: (("trap", "t"), data) for name, data in variables.items()}, {"trap": traps, "t": times})
    order = np.argsort(-share.sum(axis=1), kind="stable")
    return table.isel(trap=order).assign_attrs(decay.attrs, window=window, tolerance=tolerance)


def survivors_in_trap(decay: Any, trap: str, t: int, realization: int | None = None) -> tuple[int, ndarray]:
    """A realization's number, and a row of x and y for each of its sampled survivors in this trap at time t.

    By default it is the realization with the largest P(t) in the trap.
    """
    largest_P = 0.0
    best = realization or 0, np.empty((0, 2))
    for n, run in _runs_with_snapshots(decay).items():
        if realization in (None, n) and (state := run.snapshot_before(t)) and state.n:
            sample = _Labelling(decay.setup, state)
            sample.advance(sample.left)
            in_trap = np.array(sample.labels) == trap
            P_in_trap = np.interp(t, decay.t, decay.realizations[n]) * in_trap.sum() / in_trap.size
            if P_in_trap > largest_P:
                largest_P = P_in_trap
                best = n, sample.points.T[in_trap]
    return best


def _runs_with_snapshots(decay: Any) -> dict[int, Realization]:
    """The realizations by number. A quick run stores no snapshots, so it is repeated, which gives the same orbits."""
    runs = decay._stored_runs()
    setup = decay.setup
    t_max = int(decay.t[-1])
    # A long run that is still under way may lack snapshots too. The factor is a margin, since this is an estimate.
    is_quick = setup.steps_to(t_max, max(decay.P[-1] * setup.N_i, setup.floor(t_max))) <= 10 * QUICK_STEPS
    if not (is_quick and _survivors_by_time(decay)) or _snapshot_times(decay, runs):
        return runs
    repeats = [Realization(setup, n, t_max, snapshots_from=_FIRST_LABEL_TIME) for n in range(len(decay.realizations))]
    return dict(enumerate(loop.run(IndependentUnits("Finding the survivors", repeats), None)))


def _survivors_by_time(decay: Any) -> dict[int, list[int]]:
    """At each time that is late enough for labels, the numbers of the realizations that have survivors."""
    columns = zip(decay.t.tolist(), decay.realizations.T, strict=True)
    return {t: np.flatnonzero(P).tolist() for t, P in columns if t >= _FIRST_LABEL_TIME and P.any()}


def _snapshot_times(decay: Any, runs: dict[int, Realization]) -> list[int]:
    """The times, late enough for labels, at which every realization that has survivors has a snapshot."""
    survivors = _survivors_by_time(decay)
    return [t for t in survivors if all(n in runs and t in runs[n].snapshots for n in survivors[t])]


def _why_no_traps(decay: Any) -> str:
    if decay.t[-1] < _FIRST_LABEL_TIME:
        return f"The run ends at t={decay.t[-1]}, which is too early to identify traps. Raise t_max to 1e5 or more."
    if not _survivors_by_time(decay):
        return f"The run has no survivors from t={_FIRST_LABEL_TIME} on. Raise N_f or N_i, or take a smaller hole."
    return (
        "The run holds no snapshot of its survivors, and is too long to repeat here. "
        "Let survival_mc finish it, with a t_max at which it still has survivors."
    )
