"""The diffusion coefficient: how fast orbits spread in y."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy import ndarray

from .. import checks
from .._kernels.chaos_fields import advance_diffusion
from ..errors import BadArgumentError, SamplingWarning
from ..runtime import loop, memory
from ..runtime.observer import is_draft, warn
from ..storage.provenance import provenance
from ..systems.holes import Hole, Leak, Start
from ..systems.map import Map, check_map
from ..systems.orbit_checks import (
    advance,
    chaotic_orbits,
    check_inside,
    check_orbits,
    refill_lost_bits,
    warn_of_integration_error,
)
from ..version import __version__
from .decay import times_to
from .jobs import IndependentUnits
from .orbits.chaotic_starts import DRAFT_STEP_LIMIT, perturb, plan_for, spread_starts
from .survival.recurrences import warn_of_turns_in_y, wraps_y_itself
from .survival.start import starts

if TYPE_CHECKING:
    import xarray as xr

_GROUPS = 32  # The orbits are split into independent groups, whose scatter gives the errors.
_FIT_RATIO = 4  # The slope is taken from t_max / 4 to t_max.
_DECORRELATION_STEPS = 500  # Copies of one start become independent within this many steps.
_EXPONENT_TOLERANCE = 0.1  # The exponent may miss 1 by this much, or by three of its errors up to thrice this.
_MAX_KURTOSIS = 5.0  # A Gaussian has 3.


def diffusion(
    map: Map, *, t_max: int = 1000, orbits: int | None = None, start: Start = None, seed: int = 0
) -> xr.Dataset:
    """The variance of the change in y over time, without wrapping or folding, and the diffusion coefficient.

    D is half the variance's slope from t_max / 4 to t_max. It means something only if the variance grows as t. Where it
    does not, as near an accelerator mode or between invariant curves, a `SamplingWarning` says so.

    Parameters
    ----------
    map : Map
        A map, such as ``StandardMap(K=5)``. No orbit may leave it.
    t_max : int, default 1000
        The last time, in steps, at least 4.
    orbits : int, default 1e4
        The number of orbits, at least 64. The relative error of D is about 2 / sqrt(orbits). For a slow map the
        default is lower, down to 256.
    start : (float, float) or a region, optional
        A point, for its cell of the M = 1600 grid, or a Box, Disc or combination. By default the orbits are spread over
        the chaotic component.
    seed : int, default 0
        The seed of the random numbers. The same seed gives the same result on any machine, bit for bit.

    Returns
    -------
    xarray.Dataset
        ``variance`` over "t", in the map's units; ``D`` and ``D_error``; and ``exponent``, the power of t with which
        the variance grows over the same times, with ``exponent_error``.

    Examples
    --------
    >>> found = ul.diffusion(ul.StandardMap(K=0).with_noise(y=0.1))
    >>> round(float(found["D"]), 3)
    0.005
    """
    import xarray as xr

    check_map(map)
    t_max = checks.count("t_max", t_max, _FIT_RATIO, 10**15)
    seed = checks.seed(seed)
    orbits = map.rule.default_size("diffusing orbits") if orbits is None else orbits
    orbits = checks.count("orbits", orbits, 2 * _GROUPS)
    memory.require("orbits", orbits, lambda n: 100 * n)
    map = refill_lost_bits(map)
    warn_of_integration_error(map, t_max)
    warn_of_turns_in_y(map, "this is the spread of its turns. Make the momentum the second coordinate.")
    times = np.union1d(times_to(t_max), [t_max // _FIT_RATIO])
    states = np.pad(_starting_points(map, start, orbits, seed), ((0, 2), (0, 0)))
    groups = [_Group(map, wraps_y_itself(map), times, part.copy()) for part in np.array_split(states, _GROUPS, 1)]
    sums = np.array([group.sums for group in loop.run(IndependentUnits("Following the spread", groups), None)])
    estimates = _estimates(sums.sum(axis=0), times)
    jackknife = [_estimates(sums.sum(axis=0) - left_out, times) for left_out in sums]
    for name in "D", "exponent":
        estimates[f"{name}_error"] = np.std([sample[name] for sample in jackknife]) * (_GROUPS - 1) ** 0.5
    _warn_if_anomalous(map, estimates, t_max)
    given = {"start": repr(start) if isinstance(start, Hole) else start and list(start), "seed": seed}
    attrs = provenance(map, t_max=t_max, orbits=orbits, **given, version=__version__)
    numbers = {name: float(estimates[name]) for name in ("D", "D_error", "exponent", "exponent_error")}
    return xr.Dataset({"variance": ("t", estimates["variance"]), **numbers}, {"t": times}, attrs)


def _starting_points(map: Map, start: Start, n: int, seed: int) -> ndarray:
    """n starts, as a row of x and a row of y."""
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2,)))
    if start is not None:
        checked = repr(start) if isinstance(start, Hole) else map.domain.check_point("start", start)
        if not isinstance(checked, str):
            check_inside(map, "start", checked)
        return np.array(starts(map, Leak.of(map, map.y_range[0]), checked, n, random))
    # On a cylinder the chaotic component may be endless, and then orbits cannot be spread over it.
    if map.open or not (map.domain.fold or map.domain.is_angle("y")):
        return np.array(chaotic_orbits(map, n, seed))
    spread = spread_starts(map, seed, plan_for(map, 0 if is_draft() else DRAFT_STEP_LIMIT))
    points = perturb(map, spread[:, np.arange(n) * spread.shape[1] // n], random)  # a start's copies are in one group
    advance(map, points[0], points[1], _DECORRELATION_STEPS)
    return points


@dataclass
class _Group:
    """A unit of work: some orbits, and the sums over them from which the moments follow."""

    map: Map
    wraps_y: bool
    times: ndarray
    orbits: ndarray  # rows of x, y, the change in y so far, and whether the orbit has left the map
    t: int = 0
    sums: list[list[float]] = field(default_factory=list)  # for each time, the sums of (change in y)^0 to ^4

    @property
    def left(self) -> int:
        """The steps that remain, summed over the orbits."""
        return int(self.times[-1] - self.t) * self.orbits.shape[1]

    def advance(self, work: int) -> None:
        map = self.map.unbounded
        goal = min(self.t + work // self.orbits.shape[1] + 1, int(self.times[-1]))
        rule = map._compile(y_walls=False)  # a wall of the noise would lower the variance unnoticed
        x, y, y_change, has_left = self.orbits
        while self.t < goal or not self.sums:
            next_time = int(self.times[len(self.sums)])
            advance_diffusion(rule, self.orbits, min(next_time, goal) - self.t, map.domain.periods, self.wraps_y)
            self.t = min(next_time, goal)
            if self.t == next_time:
                self.sums.append(np.vander(y_change, 5, increasing=True).sum(axis=0).tolist())
        if has_left.any():
            check_orbits(map, x.copy(), y.copy())
            raise BadArgumentError(
                f"Orbits have left {self.map!r} by t={self.t}, and the others' spread would be too small. "
                "Widen y_range, give wrap= if y is an angle, or lower t_max."
            )


def _estimates(sums: ndarray, times: ndarray) -> dict[str, ndarray]:
    """The variance at each time, and D, the exponent and the kurtosis at the end."""
    mean, second, third, fourth = (sums[:, 1:] / sums[:, :1]).T
    variance = np.maximum(second - mean**2, 0)
    early = np.searchsorted(times, times[-1] // _FIT_RATIO)
    with np.errstate(all="ignore"):
        return {
            "variance": variance,
            "D": (variance[-1] - variance[early]) / (2 * (times[-1] - times[early])),
            "exponent": np.log(variance[-1] / variance[early]) / np.log(times[-1] / times[early]),
            "kurtosis": ((fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / variance**2)[-1],
        }


def _warn_if_anomalous(map: Map, estimates: dict[str, ndarray], t_max: int) -> None:
    exponent = estimates["exponent"]
    tolerance = max(_EXPONENT_TOLERANCE, 3 * min(float(estimates["exponent_error"]), _EXPONENT_TOLERANCE))
    if not abs(exponent - 1) < tolerance:
        cause = (
            "orbits that accelerate steadily, as near an accelerator mode"
            if exponent > 1
            else "barriers that hold orbits back"
        )
        reason = f"the variance grows as t^{exponent:.2f}, from {cause}, or from a start that has yet to spread"
    elif estimates["kurtosis"] > _MAX_KURTOSIS:
        reason = "a few orbits, which accelerate or have passed a barrier, carry much of the variance"
    else:
        return
    warn(f"Up to t_max={t_max} the spread of {map!r} is not diffusive: {reason}. D depends on t_max.", SamplingWarning)
