"""How fast orbits spread in y."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy import ndarray

from .. import checks
from .._kernels.fields import wander
from ..errors import BadArgumentError, SamplingWarning, UlamLabWarning
from ..runtime import loop, memory
from ..runtime.observer import drafting, warn
from ..storage.provenance import provenance
from ..systems.angles import y_is_the_angle
from ..systems.holes import Hole, Leak, Start
from ..systems.map import Map, check_map
from ..systems.orbit_checks import advance, chaotic_orbits, check_inside, check_orbits, refill_lost_bits, warn_of_drift
from ..version import __version__
from .decay import times_to
from .orbits.chaotic_starts import LONGEST_DRAFT, nudged, plan_for, spread_orbits
from .survival.crossings import hidden_turns
from .survival.start import starts

if TYPE_CHECKING:
    import xarray as xr

_GROUPS = 32  # of orbits, which are independent of each other
_LATE = 4  # the slope is taken from t_max over this
_PARTING = 500  # steps, in which copies of a start forget each other
_NEAR_ONE = 0.1  # by which the exponent may miss 1, or by three of its errors
_HEAVY = 5.0  # a kurtosis, which is 3 for a Gaussian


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
        At least 64. D is good to about 2 / sqrt(orbits) of itself. A slow rule's default is lower, down to 256.
    start : (float, float) or a region, optional
        A point, for its cell of the M = 1600 grid, or a Box, Disc or combination. By default the orbits are spread over
        the chaotic component.
    seed : int, default 0
        Of the random numbers. The same seed gives the same bits on any machine.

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
    t_max = checks.count("t_max", t_max, _LATE, 10**15)
    seed = checks.seed(seed)
    orbits = map.rule.default_size("diffusing orbits") if orbits is None else orbits
    orbits = checks.count("orbits", orbits, 2 * _GROUPS)
    memory.require("orbits", orbits, lambda n: 100 * n)
    map = refill_lost_bits(map)
    warn_of_drift(map, t_max)
    hides, doubt = hidden_turns(map)
    if doubt or y_is_the_angle(map):
        warn(
            doubt or f"y is the angle of {map!r}, so this is the spread of its turns. Put the action second.",
            UlamLabWarning,
        )
    times = np.union1d(times_to(t_max), [t_max // _LATE])
    points = _starts(map, start, orbits, seed)
    groups = [_Group(map, hides, times, np.pad(part, ((0, 2), (0, 0)))) for part in np.array_split(points, _GROUPS, 1)]
    sums = loop.run(_Wandering(groups), None)
    found = _estimates(sums.sum(axis=0), times)
    spared = [_estimates(sums.sum(axis=0) - one, times) for one in sums]  # the jackknife
    for name in "D", "exponent":
        found[f"{name}_error"] = np.std([one[name] for one in spared]) * (_GROUPS - 1) ** 0.5
    _judge(map, found, t_max)
    given = {"start": repr(start) if isinstance(start, Hole) else start and list(start), "seed": seed}
    attrs = provenance(map, t_max=t_max, orbits=orbits, **given, version=__version__)
    numbers = {name: float(found[name]) for name in ("D", "D_error", "exponent", "exponent_error")}
    return xr.Dataset({"variance": ("t", found["variance"]), **numbers}, {"t": times}, attrs)


def _starts(map: Map, start: Start, n: int, seed: int) -> ndarray:
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2,)))
    if start is not None:
        place = repr(start) if isinstance(start, Hole) else map.domain.check_point("start", start)
        if not isinstance(place, str):
            check_inside(map, "start", place)
        return np.array(starts(map, Leak.of(map, map.y_range[0]), place, n, random))
    if map.open or not (
        map.domain.fold or map.domain.is_angle("y")
    ):  # on a cylinder there may be no end to spread over
        return np.array(chaotic_orbits(map, n, seed))
    spread = spread_orbits(map, seed, plan_for(map, 0 if drafting() else LONGEST_DRAFT))
    x, y = points = nudged(map, spread[:, np.arange(n) * spread.shape[1] // n], random)  # copies stay in one group
    advance(map, x, y, _PARTING)
    return points


@dataclass
class _Group:
    map: Map
    hides: bool
    times: ndarray
    orbits: ndarray  # as `wander` takes them
    t: int = 0
    sums: list[list[float]] = field(default_factory=list)  # at each time, of the powers 0 to 4 of the change

    @property
    def left(self) -> int:
        return int(self.times[-1] - self.t) * self.orbits.shape[1]

    def advance(self, work: int) -> None:
        map = self.map.unbounded
        goal = min(self.t + work // self.orbits.shape[1] + 1, int(self.times[-1]))
        rule = map._compile(y_walls=False)  # a wall of the noise would hold the variance down in silence
        periods = map.domain.periods
        while self.t < goal or not self.sums:
            stop = int(self.times[len(self.sums)])
            wander(rule, self.orbits, min(stop, goal) - self.t, periods, self.hides)
            self.t = min(stop, goal)
            if self.t == stop:
                self.sums.append(np.vander(self.orbits[2], 5, increasing=True).sum(axis=0).tolist())
        if self.orbits[3].any():
            check_orbits(map, *self.orbits[:2].copy())
            raise BadArgumentError(
                f"Orbits have left {self.map!r} by t={self.t}, and the others' spread would be too small. "
                "Widen y_range, give wrap= if y is an angle, or lower t_max."
            )


class _Wandering(loop.Job[ndarray]):
    label = "Following the spread"

    def __init__(self, groups: list[_Group]) -> None:
        self.units = groups

    def gather(self) -> tuple[ndarray, int]:
        reached = min(len(unit.sums) for unit in self.units)
        return np.array([unit.sums[:reached] for unit in self.units]), 0


def _estimates(sums: ndarray, times: ndarray) -> dict[str, ndarray]:
    mean, second, third, fourth = (sums[:, 1:] / sums[:, :1]).T
    variance = np.maximum(second - mean**2, 0)
    early = np.searchsorted(times, times[-1] // _LATE)
    with np.errstate(all="ignore"):
        return {
            "variance": variance,
            "D": (variance[-1] - variance[early]) / (2 * (times[-1] - times[early])),
            "exponent": np.log(variance[-1] / variance[early]) / np.log(times[-1] / times[early]),
            "kurtosis": ((fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / variance**2)[-1],
        }


def _judge(map: Map, found: dict[str, ndarray], t_max: int) -> None:
    exponent = found["exponent"]
    error = found["exponent_error"]
    if not abs(exponent - 1) < max(_NEAR_ONE, min(3 * error, 3 * _NEAR_ONE)):
        why = "orbits that fly, as near an accelerator mode" if exponent > 1 else "barriers that hold orbits back"
        said = f"the variance grows as t^{exponent:.2f}, from {why}, or from a start that has yet to spread"
    elif found["kurtosis"] > _HEAVY:
        said = "a few orbits, which fly or have passed a barrier, carry much of the variance"
    else:
        return
    warn(f"Up to t_max={t_max} the spread of {map!r} is not diffusive: {said}. D depends on t_max.", SamplingWarning)
