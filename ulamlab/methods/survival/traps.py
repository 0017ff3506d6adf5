"""What holds the survivors: each is named by its rotation number over a stretch of its future."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy import ndarray

from ..._kernels.orbits import wind
from ...errors import BadArgumentError
from ...runtime import loop
from ...systems import Map
from ...systems.angles import turning_axis
from ..decay import Decay
from ..orbits.orbit import rotation_numbers, unfolded
from .copies import fast_escape
from .realization import QUICK, Realization, Records, Setup

if TYPE_CHECKING:
    import xarray as xr

CURVE = "invariant curve"
WANDERING = "wandering"
_FIRST = 1000  # the first time at which traps are told
_LONGEST = 20_000  # steps for which a survivor is followed
_SAMPLE = 256  # the most survivors of a run that are followed
_CHAINS = sorted({Fraction(p, q) for q in range(1, 61) for p in range(q + 1)})
_ROTATIONS = np.array(_CHAINS, float)
_PERIODS = np.array([chain.denominator for chain in _CHAINS])
_NAMES = np.array([f"{chain.numerator % chain.denominator}/{chain.denominator}" for chain in _CHAINS])
_STEADY = 2e-4
_LANES = 64  # orbits that are run on together


def names(map: Map, x: ndarray, y: ndarray, steps: int, tolerance: float = 1, *, steady: bool = False) -> ndarray:
    """An orbit is on a chain if it has the chain's rotation number, and on a curve if it keeps to any other.

    With `steady` it must have that number in both halves too. In strong chaos most matches are otherwise by chance.
    """
    with np.errstate(all="ignore"):
        first, second, whole = _rotations(map.noiseless, x, y, steps // 2) % 1
        nearest = abs(np.nan_to_num(whole)[:, None] - _ROTATIONS).argmin(axis=1)
        drift = abs((first - second + 0.5) % 1 - 0.5)
        # On a chain an orbit keeps its place among the q islands. One that slips past a single island is off by more.
        q = _PERIODS[nearest]
        locked = abs(whole - _ROTATIONS[nearest]) < tolerance * np.minimum(0.2 / (q * steps), 0.02 / q**2)
        locked &= drift < tolerance * 0.2 / (q * steps) if steady else True
        return np.where(locked, _NAMES[nearest], np.where(drift < tolerance * _STEADY, CURVE, WANDERING))


def _rotations(map: Map, x: ndarray, y: ndarray, half: int) -> ndarray:
    """Means with smooth weights, over each half of the stretch and over all of it."""
    periods = map.domain.periods
    axis = turning_axis(map)
    if axis is None:
        lanes = _lanes(map, 2 * half)
        groups = [slice(first, first + lanes) for first in range(0, max(x.size, 1), lanes)]
        return np.hstack([_tunes(map, x[group], y[group], half) for group in groups])
    bump, long = (np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2 / (n / 2) for n in (half, 2 * half))
    weights = np.column_stack([np.append(bump, 0 * bump), np.append(0 * bump, bump), long])
    about = rotation_numbers(map, *unfolded(map, x, y, 64, probing=True))
    return wind(map.probe, x.copy(), y.copy(), axis, periods[axis], about, weights)


def _tunes(map: Map, x: ndarray, y: ndarray, half: int) -> ndarray:
    """Likewise about each orbit's centre, on a map without an angle."""
    x, y = unfolded(map, x, y, 2 * half, probing=True)
    parts = slice(half + 1), slice(half, None), slice(None)
    return np.where(
        map.domain.holds(x, y).all(axis=0), [rotation_numbers(map, x[part], y[part]) for part in parts], np.nan
    )


def _lanes(map: Map, steps: int) -> int:
    """A tune needs all of an orbit's points at once, so the longer the stretch, the fewer orbits fit in memory."""
    return _LANES if any(map.domain.periods) else min(max(_LANES * _LONGEST // steps, 1), _LANES)


@dataclass
class _Snapshot:
    map: Map
    x: ndarray
    y: ndarray
    steps: int
    tolerance: float
    steady: bool
    found: list[str] = field(default_factory=list)

    @property
    def left(self) -> int:
        return (self.x.size - len(self.found)) * self.steps

    def advance(self, work: int) -> None:
        lanes = _lanes(self.map, self.steps)
        some = slice(len(self.found), len(self.found) + lanes * (work // (lanes * self.steps) + 1))
        found = names(self.map, self.x[some], self.y[some], self.steps, self.tolerance, steady=self.steady)
        self.found += found.tolist()


class _Naming(loop.Job[list[list[str]]]):
    label = "Naming the traps"

    def __init__(self, units: list[_Snapshot]) -> None:
        self.units = units

    def gather(self) -> tuple[list[list[str]], int]:
        return [unit.found for unit in self.units], 0


class _Repeating(loop.Job[dict[int, Realization]]):
    label = "Finding the survivors"

    def __init__(self, units: list[Realization]) -> None:
        self.units = units

    def gather(self) -> tuple[dict[int, Realization], int]:
        return {unit.number: unit for unit in self.units}, 0


def _realizations(decay: Decay, setup: Setup, records: Records | None) -> dict[int, Realization]:
    """With their snapshots. A quick run stores none, so it is repeated, which gives the same orbits."""
    runs = records.realizations(setup) if records else {}
    t_max = int(decay.t[-1])
    if not _late(decay) or _snapshot_times(decay, runs):
        return runs
    # A long run that is still under way may lack them too. The margin is for the orbits' number, which is an estimate.
    if setup.steps_to(t_max, max(decay.P[-1] * setup.N_i, setup.floor(t_max))) > 10 * QUICK:
        return runs
    again = [Realization(setup, n, t_max, keep_from=_FIRST) for n in range(len(decay.realizations))]
    return loop.run(_Repeating(again), None)


def shares(decay: Decay, setup: Setup, records: Records | None, window: float, tolerance: float) -> xr.Dataset:
    import xarray as xr

    assert decay.map is not None
    runs = _realizations(decay, setup, records)
    times = _times(decay, runs)
    P = dict(zip(decay.t.tolist(), decay.realizations.T, strict=True))
    places = [(column, int(n)) for column, t in enumerate(times) for n in np.flatnonzero(P[t])]
    units = [_sample(setup, runs[n].snapshots[times[column]], window, tolerance) for column, n in places]
    counts = [Counter(found) for found in loop.run(_Naming(units), None)]
    labels = sorted({name for count in counts for name in count})
    held = np.zeros((len(decay.realizations), len(labels), len(times)))  # each realization's P in each trap
    for (column, n), count in zip(places, counts, strict=True):
        held[n, :, column] = [P[times[column]][n] * count[name] / count.total() for name in labels]
    share = held.sum(axis=0) / held.sum(axis=(0, 1))
    n = len(held)
    drawn = Decay._resampled(held.reshape(n, -1)).reshape(-1, *share.shape)
    with np.errstate(all="ignore"):
        error = np.nanstd(drawn / drawn.sum(axis=1, keepdims=True), axis=0) * np.sqrt(n / (n - 1) if n > 1 else np.nan)
    variables: dict[str, Any] = {"share": share, "error": error, "realizations": np.count_nonzero(held, axis=0)}
    traps = xr.Dataset({name: (("trap", "t"), data) for name, data in variables.items()}, {"trap": labels, "t": times})
    order = np.argsort(-share.sum(axis=1), kind="stable")
    return traps.isel(trap=order).assign_attrs(decay.attrs, window=window, tolerance=tolerance)


def held_by(decay: Any, trap: str, t: int, realization: int | None = None) -> tuple[int, ndarray]:
    """A realization, by default the one with most of P(t) in a trap, and rows of x and y of its survivors there."""
    best = 0.0, realization or 0, np.empty((0, 2))
    for n, run in _realizations(decay, decay.setup, decay.records).items():
        if realization in (None, n) and (earlier := [time for time in run.snapshots if time <= t]):
            sample = _sample(decay.setup, run.snapshots[max(earlier)], 1, 1)
            on_it = names(sample.map, sample.x, sample.y, sample.steps, steady=sample.steady) == trap
            held = np.interp(t, decay.t, decay.realizations[n]) * on_it.sum() / max(on_it.size, 1)
            if held > best[0]:
                best = held, n, np.column_stack([sample.x, sample.y])[on_it]
    return best[1:]


def _sample(setup: Setup, state: Any, window: float, tolerance: float) -> _Snapshot:
    some = np.random.default_rng(0).permutation(state.n)[:_SAMPLE]
    steps = max(int(window * min(state.t / 5, _LONGEST)), 20)
    return _Snapshot(setup.map, state.x[some], state.y[some], steps, tolerance, fast_escape(setup) is not None)


def _late(decay: Decay) -> dict[int, list[int]]:
    """The times that are late enough to tell traps, and the realizations that have survivors at each."""
    columns = zip(decay.t.tolist(), decay.realizations.T, strict=True)
    return {t: np.flatnonzero(P).tolist() for t, P in columns if t >= _FIRST and P.any()}


def _snapshot_times(decay: Decay, runs: dict[int, Realization]) -> list[int]:
    """Those at which every realization that has survivors has a snapshot."""
    return [t for t, alive in _late(decay).items() if all(n in runs and t in runs[n].snapshots for n in alive)]


def _times(decay: Decay, runs: dict[int, Realization]) -> list[int]:
    if decay.t[-1] < _FIRST:
        raise BadArgumentError(f"The run ends at t={decay.t[-1]}, too soon to tell traps. Raise t_max to 1e5 or more.")
    if not _late(decay):
        raise BadArgumentError(
            f"The run has no survivors from t={_FIRST} on. Raise N_f or N_i, or take a smaller hole."
        )
    if times := _snapshot_times(decay, runs):
        return times
    raise BadArgumentError(
        "The run holds no snapshot of its survivors, and is too long to repeat here. "
        "Let survival_mc finish it, with a t_max at which it still has survivors."
    )
