"""A map without its fold, on the plane whose angles are known only up to whole periods. Points are rows of x and y."""

import numpy as np
from numpy import ndarray

from .._kernels import curves, orbits
from ..maps import Map

_WIDTHS = np.array([1e-3, 3e-5, 1e-6])  # of the differences, as shares of the ranges
_SIXTH, _FOURTH = np.array([45, -9, 1]) / 60, np.array([8, -1, 0]) / 12


class Cover:
    def __init__(self, map: Map) -> None:
        self.map, self.rule = map, map.probe
        self.low, high = np.transpose([map.x_range, map.y_range])
        self.periods = np.array(map.periods)
        self.sizes = np.where(self.periods > 0, self.periods, high - self.low)
        self.plane = curves.Plane(*np.concatenate([self.low, self.sizes, self.periods]).tolist())

    def shortest(self, offsets: ndarray) -> ndarray:
        return offsets - self.periods * np.rint(offsets / self.sizes)

    def distance(self, a: ndarray, b: ndarray) -> ndarray:
        """As a share of the ranges."""
        return np.hypot(*np.moveaxis(self.shortest(a - b) / self.sizes, -1, 0))

    def wrapped(self, points: ndarray) -> ndarray:
        """Into the ranges. A hair below the lower end stays there, so that x = 0 does not turn into 1."""
        return points - self.periods * np.floor((points - self.low) / self.sizes + 1e-13)

    def image(self, points: ndarray) -> ndarray:
        return orbits.lift(self.rule, *self.wrapped(points).reshape(-1, 2).T.copy()).T.reshape(points.shape)

    def forward(self, starts: ndarray, steps: int) -> ndarray:
        """Orbits, with time as the last axis but one."""
        points = [starts]
        for _ in range(steps):
            points.append(self.image(points[-1]))
        return np.stack(points, axis=-2)

    def jacobians(self, points: ndarray) -> ndarray:
        """By differences of sixth order, at each point of the width at which the fourth order agrees best."""
        steps = _WIDTHS[:, None, None, None] * np.arange(1, 4)[:, None, None] * np.diag(self.sizes)
        around = points[..., None, None, None, :]
        rises = self.shortest(self.image(around + steps) - self.image(around - steps)) / _WIDTHS[:, None, None, None]
        fine, rough = (np.einsum("...wkji,k->...wij", rises, weights) for weights in (_SIXTH, _FOURTH))
        doubt = (abs(fine - rough) / self.sizes[:, None]).max(axis=(-1, -2)) + 3e-14 / _WIDTHS
        best = np.nan_to_num(doubt, nan=np.inf).argmin(axis=-1)
        return np.take_along_axis(fine, best[..., None, None, None], axis=-3)[..., 0, :, :] / self.sizes

    def folded(self, points: ndarray) -> ndarray:
        """Where the points are on the map's grid, or NaN if they are off it."""
        x, y = orbits.fold(self.rule, *self.wrapped(points).T.copy())
        hair = 1e-12 * self.sizes
        return np.where(
            self.map.holds(x + hair[0] * (x < self.low[0]), y + hair[1] * (y < self.low[1]))[:, None],
            np.column_stack([x, y]),
            np.nan,
        )
