"""Single orbits, for the phase portrait."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from .. import checks
from .._kernels import orbits
from ..checks import Point
from ..maps.base import Map, check_map
from ..runtime.files import Result, array


@dataclass(frozen=True, eq=False, repr=False)
class Orbit(Result, kind="orbit"):
    """The folded points of one orbit. `rotation` is its mean advance in turns of x a step, modulo 1."""

    map: Map
    rotation: float
    lyapunov: float
    x: ndarray = array("t")
    y: ndarray = array("t")

    def __repr__(self) -> str:
        return (
            f"Orbit({self.map!r}, start=({self.x[0]:.4g}, {self.y[0]:.4g}), {self.x.size - 1} steps, "
            f"rotation={self.rotation:.5f}, lyapunov={self.lyapunov:.4f})"
        )


def unfolded(map: Map, x0: ndarray, y0: ndarray, steps: int) -> tuple[ndarray, ndarray]:
    """Orbits without the symmetry's fold, one a column, so that their turns can be counted."""
    x, y = np.empty((2, steps + 1, len(x0)))
    x[0], y[0] = x0, y0
    orbits.trace(map.compiled, x, y)
    return x, y


def rotation_numbers(map: Map, x: ndarray) -> ndarray:
    """A mean with smooth weights, which on a regular orbit converges far faster than the plain one."""
    advances = map.advances(x)
    weights = np.sin(np.pi * (np.arange(len(advances)) + 0.5) / len(advances)) ** 2
    return (weights @ advances / weights.sum()).round(9) % 1


def orbit(map: Map, start: Point, steps: int = 20_000) -> Orbit:
    """The orbit of a point, with its rotation number and its Lyapunov exponent per step.

    Both are means over these steps. On a regular orbit the exponent is about ln(steps) / steps, not 0.
    """
    check_map(map)
    x0, y0 = np.array(map.check_point("start", start))[:, None]
    steps = checks.count("steps", steps, 1, 10**7)
    lyapunov = float(map.growth(x0, y0, steps)[0]) / steps
    x, y = unfolded(map, x0, y0, steps)
    rotation = float(rotation_numbers(map, x)[0])
    folded_x, folded_y = map.step(x[:-1, 0], y[:-1, 0])
    return Orbit(map, rotation, lyapunov, np.append(x0, folded_x), np.append(y0, folded_y))
