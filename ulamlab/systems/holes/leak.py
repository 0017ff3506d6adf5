"""A hole on a given map, which is what the methods work with."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray

from ... import checks
from ..._kernels import holes as kernels
from ...checks import Point
from ...errors import BadArgumentError, UlamLabWarning
from ...runtime.observer import warn
from ..angles import y_is_the_angle
from ..map import Map
from .mesh import mesh_lines, wrap_into
from .shapes import Box, Disc, Hole, angle_ranges, finite_span, hole_contains, shapes_of, wrapped_coordinates


@dataclass(frozen=True)
class Leak:
    """Either the band below `y_cut` or a `hole`, on a map with these ranges."""

    ranges: tuple[Point, Point]
    y_cut: float | None
    hole: Hole | None
    angles: str  # the coordinates round which the hole wraps

    @classmethod
    def of(cls, map: Map, y_cut: Any = None, hole: Any = None, *, argument: str = "hole") -> "Leak":
        """The leak for a public function's `y_cut` and `hole`, or by default the map's band.

        `argument` is the name by which error messages call the hole.
        """
        if hole is None:
            return cls(map.domain.ranges, check_y_cut(map, y_cut), None, "")
        if y_cut is not None:
            raise BadArgumentError(
                "y_cut and hole were both given. Give one: the band is a hole too, as in Box(y=(0, 0.05)) | Disc(...)."
            )
        advice = "; a number goes in y_cut" if argument == "hole" else ""
        checks.instance(argument, hole, Hole, f"a Box, a Disc or a combination{advice}")
        leak = cls(map.domain.ranges, None, hole, wrapped_coordinates(hole, map, argument))
        if not leak.contains(*leak.mesh_points).any():
            raise BadArgumentError(
                f"{argument}={hole!r} holds no point of the map, or is too thin to find. Make its parts overlap more."
            )
        return leak

    @property
    def _angle_ranges(self) -> tuple[Point | None, ...]:
        return angle_ranges(self.ranges, self.angles)

    def _spans(self, axis: int) -> list[Point]:
        """The (low, high) along this axis of each shape that is bounded along it."""
        return [span for shape in shapes_of(self.hole) if (span := shape.bounds[axis])]

    @cached_property
    def compiled(self) -> kernels.KernelHole:
        """The leak as the kernels take it."""
        hole = self.hole
        band = hole.y if isinstance(hole, Box) and not hole.x and "y" not in self.angles else None
        if band and band[0] <= self.ranges[1][0]:
            return kernels.KernelHole(band[1], None)  # a band at the bottom is quicker to test
        if self.y_cut is not None:
            return kernels.KernelHole(self.y_cut, None)
        return kernels.KernelHole(kernels.NO_BAND, np.array(hole._program(self._angle_ranges), float) if hole else None)

    def contains(self, x: Any, y: Any) -> Any:
        """Whether each point is in the leak. Unlike `hole_contains`, it reuses the compiled hole."""
        x, y = checks.points(x, y)
        y_cut, program = self.compiled
        if program is None:
            return y < y_cut
        return kernels.contains(program, x.flatten(), y.flatten()).reshape(x.shape)[()]

    @property
    def is_empty(self) -> bool:
        return self.y_cut is not None and self.y_cut <= self.ranges[1][0]

    @property
    def has_discs(self) -> bool:
        return any(isinstance(shape, Disc) for shape in shapes_of(self.hole))

    @property
    def sticks_out(self) -> bool:
        """Whether the leak may extend beyond the ranges, where a step off an open map lands."""
        if self.hole is None:
            return not self.is_empty
        for axis, (low, high) in enumerate(self.ranges):
            if not self._angle_ranges[axis] and any(span[0] < low or span[1] > high for span in self._spans(axis)):
                return True
        return "~" in repr(self.hole)  # a complement has no bounds

    def catches(self, x: ndarray, y: ndarray) -> ndarray:
        """Whether each step off an open map, to these points, lands in the leak."""
        if not self.sticks_out:
            return np.zeros(x.shape, bool)
        if self.hole is None:
            return self.contains(x, y)
        # A rule may give NaN for a coordinate that has lost its meaning. That matters only if a shape bounds it.
        x = np.nan_to_num(x, nan=np.nan if self._spans(0) else self.ranges[0][0])
        y = np.nan_to_num(y, nan=np.nan if self._spans(1) else self.ranges[1][0])
        return hole_contains(self.hole, self._angle_ranges, x, y) & ~np.isnan(x) & ~np.isnan(y)

    def _mesh_lines(self, axis: int) -> ndarray:
        return mesh_lines(shapes_of(self.hole), axis, self.ranges[axis], self._angle_ranges[axis])

    @property
    def mesh_points(self) -> tuple[ndarray, ...]:
        """x and y of a mesh over the map that has points in every part of the hole."""
        return np.meshgrid(self._mesh_lines(0), self._mesh_lines(1))

    @cached_property
    def _mesh(self) -> tuple[ndarray, ndarray, ndarray]:
        """Lines in x and in y, and which of the rectangles between them lie in the leak."""
        x = self._mesh_lines(0)
        y = np.union1d(self._mesh_lines(1), [] if self.y_cut is None else [self.y_cut])
        return x, y, self.contains(*np.meshgrid((x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2))

    @property
    def area(self) -> float:
        x, y, inside = self._mesh
        return float(f"{np.diff(y) @ inside @ np.diff(x):.7g}")

    def scatter(self, n: int, random: np.random.Generator) -> tuple[ndarray, ndarray]:
        """n uniform random points in the rectangles that cover the leak. Some of them lie outside it."""
        x, y, inside = self._mesh
        corners = self.contains(*np.meshgrid(x, y))
        touched = inside | corners[1:, 1:] | corners[1:, :-1] | corners[:-1, 1:] | corners[:-1, :-1]
        areas = (np.outer(np.diff(y), np.diff(x)) * touched).ravel()
        row, column = np.divmod(random.choice(areas.size, n, p=areas / areas.sum()), x.size - 1)
        return x[column] + np.diff(x)[column] * random.random(n), y[row] + np.diff(y)[row] * random.random(n)

    @property
    def x_edges(self) -> ndarray:
        """Where the shapes begin and end in x."""
        edges = [end for span in self._spans(0) for end in finite_span(span, self.ranges[0])]
        return wrap_into(np.array(edges), self._angle_ranges[0])

    def y_edges(self, x: ndarray) -> ndarray:
        """A row for each x, with every y at which the vertical line there may enter or leave the leak."""
        edges: list[Any] = [] if self.y_cut is None else [self.y_cut]
        for shape in shapes_of(self.hole):
            if isinstance(shape, Disc):
                offset = x - shape.center[0]
                if "x" in self.angles:
                    period = self.ranges[0][1] - self.ranges[0][0]
                    offset -= period * np.rint(offset / period)
                half_chord = np.sqrt(np.maximum(shape.radius**2 - offset**2, 0))
                edges += [shape.center[1] - half_chord, shape.center[1] + half_chord]
            elif shape.y:
                edges += finite_span(shape.y, self.ranges[1])
        return wrap_into(np.column_stack(np.broadcast_arrays(x, *edges))[:, 1:], self._angle_ranges[1])

    @property
    def attrs(self) -> dict[str, Any]:
        """The leak as plain values, for a result's record."""
        if self.hole is None:
            return {"y_cut": self.y_cut}
        return {"hole": repr(self.hole)} | ({"angles": self.angles} if self.angles else {})

    @property
    def description(self) -> str:
        """The leak in words, for a message."""
        return f"the absorbing band y < {self.y_cut:g}" if self.hole is None else f"the hole {self.hole!r}"

    def __str__(self) -> str:
        return f"y_cut={self.y_cut:g}" if self.hole is None else f"hole={self.hole!r}"


def check_y_cut(map: Map, y_cut: Any) -> float:
    if y_cut is None and not map.open and y_is_the_angle(map):
        warn(
            f"y is the angle of {map!r}, so the default hole is a band of angles. Give hole=Box(x=...).", UlamLabWarning
        )
    return map.default_y_cut if y_cut is None else checks.number("y_cut", y_cut, *map.y_range)
