"""What every map can do."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy import ndarray

from .. import checks
from .._kernels import orbits
from ..checks import Point
from ..errors import BadArgumentError
from ..grid import Grid

# Over this many steps neighbours on a regular orbit drift apart about e^10-fold, and on a chaotic
# one by more than e^20 if its Lyapunov exponent is above 0.001.
_TRIAL_STEPS, _CHAOTIC_GROWTH = 20_000, 20.0
_BURN_IN = 2000


class Map(ABC):
    """An immutable rule on a rectangle of the (x, y) plane."""

    name: str
    x_range: Point
    y_range: Point
    orbit_start: Point  # in the chaotic component
    default_start: Point
    default_y_cut: float

    @property
    @abstractmethod
    def parameters(self) -> dict[str, float]:
        """The numbers that a slider may change, by name."""

    @property
    @abstractmethod
    def compiled(self) -> Any:
        """The map as the kernels take it."""

    @abstractmethod
    def with_parameters(self, **parameters: float) -> "Map":
        """The same rule with other parameters."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Plain values that identify the map, in a file or in the cache."""

    @abstractmethod
    def _left_range(self, point: str, image: str) -> str:
        """Why an orbit that steps off the grid is an error, and the cure."""

    @abstractmethod
    def _no_chaos(self) -> str:
        """Why a regular `orbit_start` is an error, and the cure."""

    def grid(self, M: int) -> Grid:
        """M columns and M / 2 rows, since the built-in maps are folded in half."""
        (x_min, x_max), (y_min, y_max) = self.x_range, self.y_range
        return Grid(x_min, y_min, M / (x_max - x_min), M / 2 / (y_max - y_min), M, (M + 1) // 2)

    def step(self, x: Any, y: Any) -> tuple[ndarray, ndarray]:
        """One step, folded by the map's symmetry, through the same rule that the kernels run."""
        try:
            x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        except (TypeError, ValueError):
            raise BadArgumentError("x and y cannot be paired. Give two real arrays of one shape.") from None
        new_x, new_y, _ = orbits.apply(self.compiled, x.flatten(), y.flatten())
        return new_x.reshape(x.shape), new_y.reshape(x.shape)

    def advances(self, x: ndarray) -> ndarray:
        """The steps along unfolded orbits, one orbit a column, as shares of a turn in x."""
        return np.diff(x, axis=0)

    def check_orbits(self, x: ndarray, y: ndarray) -> None:
        """Report an orbit that a kernel has halted because its next point is NaN or off the grid."""
        new_x, new_y, held = orbits.apply(self.compiled, x, y)
        if not held.all():
            i = np.argmin(held)
            raise BadArgumentError(self._left_range(f"({x[i]}, {y[i]})", f"({new_x[i]:.6g}, {new_y[i]:.6g})"))

    def check_point(self, name: str, value: Any) -> Point:
        x, y = checks.pair(name, value)
        (x_min, x_max), (y_min, y_max) = self.x_range, self.y_range
        if not (x_min <= x <= x_max and y_min <= y <= y_max):
            raise BadArgumentError(
                f"{name}=({x:g}, {y:g}) lies off the grid. "
                f"Choose x from {x_min:g} to {x_max:g} and y from {y_min:g} to {y_max:g}."
            )
        return x, y

    def check_y_cut(self, y_cut: Any) -> float:
        return self.default_y_cut if y_cut is None else checks.number("y_cut", y_cut, *self.y_range)

    def growth(self, x: ndarray, y: ndarray, steps: int) -> ndarray:
        """The log of how much a small distance grows along the orbit of each point."""
        x, y = x.copy(), y.copy()
        growth = orbits.stretch(self.compiled, x, y, steps, 1e-9 * (self.x_range[1] - self.x_range[0]))
        self.check_orbits(x, y)
        return growth

    def is_chaotic(self, x: ndarray, y: ndarray) -> ndarray:
        return self.growth(x, y, _TRIAL_STEPS) > _CHAOTIC_GROWTH

    def chaotic_orbits(self, n: int, seed: int) -> tuple[ndarray, ndarray]:
        """Points of n independent orbits in the chaotic component. Orbit i depends on the seed and i alone."""
        jitter = 1e-9 * np.random.default_rng(np.random.SeedSequence(seed)).random((max(n, 32), 2))
        x, y = (
            start + (high - low) * offset * (1 if start < (low + high) / 2 else -1)
            for start, (low, high), offset in zip(self.orbit_start, (self.x_range, self.y_range), jitter.T, strict=True)
        )
        if self.is_chaotic(x[:32], y[:32]).mean() < 0.5:
            raise BadArgumentError(self._no_chaos())
        x, y = x[:n].copy(), y[:n].copy()
        orbits.iterate(self.compiled, x, y, _BURN_IN)
        self.check_orbits(x, y)
        return x, y

    def source(self, name: str) -> str:
        """Python that makes this map under that name, after `import ulamlab as ul`."""
        return f"{name} = ul.{self!r}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Map) and self.describe() == other.describe()

    def __hash__(self) -> int:
        return hash(str(self.describe()))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value}' for name, value in self.parameters.items())})"


def check_map(map: Any) -> None:
    checks.instance("map", map, Map, "a map, such as StandardMap()")
