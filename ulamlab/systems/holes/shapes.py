"""A hole as a value: boxes, discs and their combinations, and what they mean on a given map."""

import ast
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray

from .. import checks
from .._kernels import holes as kernels
from ..checks import Point
from ..errors import BadArgumentError, UlamLabWarning
from ..runtime.observer import warn
from . import Map
from .angles import y_is_the_angle
from .grid import lines_in_slivers

_MOST_SHAPES = 60  # a lane's stack is the bits of one word
_Circles = tuple[Point | None, Point | None]  # the range of each coordinate that is an angle


class Hole(ABC):
    """A part of the phase plane, in the map's own folded coordinates. Holes combine by |, & and ~."""

    @abstractmethod
    def _shapes(self) -> Iterator["Box | Disc"]: ...

    @abstractmethod
    def _program(self, circles: _Circles) -> list[tuple[float, ...]]: ...

    def _has_complement(self) -> bool:
        return False

    def contains(self, x: Any, y: Any, map: Map | None = None) -> Any:
        """Whether each point is in the hole. Given a map, the hole wraps round where a coordinate is an angle.

        Parameters
        ----------
        x, y : float or array
            Points, in the map's units.
        map : Map, optional
            Whose angles the hole wraps round.

        Returns
        -------
        bool or array of bool
        """
        return (_Bound(self, (None, None)) if map is None else Leak.of(map, hole=self)).contains(x, y)

    def source(self) -> str:
        """Python that makes it, after `import ulamlab as ul`."""
        return re.sub(r"Box|Disc", r"ul.\g<0>", repr(self)).replace("inf", "1e999")

    def __or__(self, other: "Hole") -> "Hole":
        return _Combined("|", (self, other)) if isinstance(other, Hole) else NotImplemented

    def __and__(self, other: "Hole") -> "Hole":
        return _Combined("&", (self, other)) if isinstance(other, Hole) else NotImplemented

    def __invert__(self) -> "Hole":
        return _Combined("~", (self,))


@dataclass(frozen=True, repr=False)
class Box(Hole):
    """low <= x < high, and likewise y. None is the whole range, and an infinite end is no edge.

    Parameters
    ----------
    x, y : (float, float), optional
        The low and the high end, in the map's units. Past the range of an angle the box wraps round.

    Examples
    --------
    >>> bool(ul.Box(y=(0, 0.05)).contains(0.5, 0.01))
    True
    """

    x: Point | None = None
    y: Point | None = None

    def __post_init__(self) -> None:
        for name in "xy":
            if (given := getattr(self, name)) is not None:
                low, high = checks.pair(name, given, endless=True)
                if low >= high:
                    raise BadArgumentError(
                        f"{name}={given!r} makes an empty box. Give (low, high) with low < high; "
                        "to wrap round an angle, let it stick out, as in (0.9, 1.1)."
                    )
                object.__setattr__(self, name, None if (low, high) == (-math.inf, math.inf) else (low, high))

    @property
    def bounds(self) -> tuple[Point | None, Point | None]:
        return self.x, self.y

    def _shapes(self) -> Iterator["Box"]:
        yield self

    def _program(self, circles: _Circles) -> list[tuple[float, ...]]:
        row: list[float] = [kernels.BOX]
        for span, circle in zip(self.bounds, circles, strict=True):
            (low, high) = span or (-math.inf, math.inf)
            again = -math.inf
            if span and circle:
                (low, high) = _ended(span, circle)
                period = circle[1] - circle[0]
                shift = period * math.floor((low - circle[0]) / period)
                low, high, again = low - shift, high - shift, high - shift - period
            row += [low, high, again]
        return [tuple(row)]

    def __repr__(self) -> str:
        return f"Box({', '.join(f'{name}={span}' for name, span in zip('xy', self.bounds, strict=True) if span)})"


@dataclass(frozen=True, repr=False)
class Disc(Hole):
    """The points nearer to the centre than the radius, in the units of x and y.

    Parameters
    ----------
    center : (float, float)
        Its x and y.
    radius : float
        Positive, in the same units.
    """

    center: Point
    radius: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "center", checks.pair("center", self.center))
        object.__setattr__(self, "radius", checks.number("radius", self.radius))
        if self.radius <= 0:
            raise BadArgumentError(f"radius={self.radius:g} makes an empty disc. Give a positive one.")

    @property
    def bounds(self) -> tuple[Point, Point]:
        (x, y) = self.center
        r = self.radius
        return (x - r, x + r), (y - r, y + r)

    def _shapes(self) -> Iterator["Disc"]:
        yield self

    def _program(self, circles: _Circles) -> list[tuple[float, ...]]:
        periods = (circle[1] - circle[0] if circle else 0 for circle in circles)
        return [(kernels.DISC, *self.center, self.radius, *periods, 0)]

    def __repr__(self) -> str:
        return f"Disc({self.center}, {self.radius})"


@dataclass(frozen=True, repr=False)
class _Combined(Hole):
    operator: str
    parts: tuple[Hole, ...]

    def __post_init__(self) -> None:
        if sum(1 for _ in self._shapes()) > _MOST_SHAPES:
            raise BadArgumentError(f"A hole can be made of at most {_MOST_SHAPES} boxes and discs. Use fewer.")

    def _shapes(self) -> Iterator[Box | Disc]:
        for part in self.parts:
            yield from part._shapes()

    def _has_complement(self) -> bool:
        return self.operator == "~" or any(part._has_complement() for part in self.parts)

    def _program(self, circles: _Circles) -> list[tuple[float, ...]]:
        kind = {"~": kernels.NOT, "&": kernels.AND, "|": kernels.OR}[self.operator]
        return [*(row for part in self.parts for row in part._program(circles)), (kind, *[0] * 6)]

    def __repr__(self) -> str:
        def bare(n: int, part: Hole) -> bool:
            return getattr(part, "operator", "~") in ("~", self.operator * (n == 0))

        texts = [repr(part) if bare(n, part) else f"({part!r})" for n, part in enumerate(self.parts)]
        return f"~{texts[0]}" if self.operator == "~" else f" {self.operator} ".join(texts)


Start = Point | Hole | None


def _ended(span: Point, whole: Point) -> Point:
    """An infinite end stops at the end of the range, and does not wrap."""
    low, high = span
    return (min(whole[0], high) if low == -math.inf else low), (max(whole[1], low) if high == math.inf else high)


def parse(text: str) -> Hole:
    """The hole whose repr this is. Nothing in the text is run."""

    def built(node: ast.expr) -> Hole:
        match node:
            case ast.BinOp(left, ast.BitOr(), right):
                return built(left) | built(right)
            case ast.BinOp(left, ast.BitAnd(), right):
                return built(left) & built(right)
            case ast.UnaryOp(ast.Invert(), operand):
                return ~built(operand)
            case ast.Call(ast.Name(name) | ast.Attribute(ast.Name(), name), given, named) if name in ("Box", "Disc"):
                keywords: Any = {keyword.arg: ast.literal_eval(keyword.value) for keyword in named}
                return {"Box": Box, "Disc": Disc}[name](*map(ast.literal_eval, given), **keywords)
        raise ValueError

    try:
        return built(ast.parse(re.sub(r"\binf\b", "1e999", text.strip().replace("−", "-")), mode="eval").body)
    except BadArgumentError:
        raise
    except (SyntaxError, TypeError, ValueError, RecursionError, MemoryError):
        raise BadArgumentError(
            f"hole={text!r:.80} cannot be read. Write it with plain numbers, "
            "as in 'Box(y=(0, 0.05)) | Disc((0.1, 0.15), 0.02)'."
        ) from None


@dataclass(frozen=True)
class _Bound:
    hole: Hole | None
    circles: _Circles

    @cached_property
    def compiled(self) -> kernels.Opening:
        return kernels.Opening(
            kernels.NO_BAND, np.array(self.hole._program(self.circles), float) if self.hole else None
        )

    def contains(self, x: Any, y: Any) -> Any:
        x, y = checks.points(x, y)
        y_cut, program = self.compiled
        return (
            y < y_cut if program is None else kernels.contains(program, x.flatten(), y.flatten()).reshape(x.shape)[()]
        )


@dataclass(frozen=True)
class Leak(_Bound):
    """A hole on a given map: the band below `y_cut`, or `hole`. It is what the methods work with."""

    y_cut: float | None
    ranges: tuple[Point, Point]

    @classmethod
    def of(cls, map: Map, y_cut: Any = None, hole: Any = None, *, called: str = "hole") -> "Leak":
        """From a public function's arguments. With neither, it is the map's own band."""
        ranges = map.x_range, map.y_range
        if hole is None:
            return cls(None, (None, None), check_y_cut(map, y_cut), ranges)
        if y_cut is not None:
            raise BadArgumentError(
                "y_cut and hole were both given. Give one: the band is a hole too, as in Box(y=(0, 0.05)) | Disc(...)."
            )
        cure = "; a number goes in y_cut" if called == "hole" else ""
        checks.instance(called, hole, Hole, f"a Box, a Disc or a combination{cure}")
        angles = ""
        for axis, (name, (low, high)) in enumerate(zip("xy", ranges, strict=True)):
            spans = [(shape, _ended(span, (low, high))) for shape in hole._shapes() if (span := shape.bounds[axis])]
            if any(span[0] < low or span[1] > high for _, span in spans) and map.domain.is_angle(name):
                angles += name
            elif outside := [shape for shape, span in spans if span[1] <= low or span[0] >= high]:
                raise BadArgumentError(
                    f"{called}={outside[0]!r} lies outside {name} from {low:g} to {high:g}. {map.domain.off_grid}"
                )
        leak = cls.known(ranges, None, hole, angles)
        if not leak.contains(*leak.probes).any():
            raise BadArgumentError(
                f"{called}={hole!r} holds no point of the map, or is too thin to be found. Make its parts overlap more."
            )
        return leak

    @classmethod
    def known(cls, ranges: tuple[Point, Point], y_cut: float | None, hole: Hole | None, angles: str) -> "Leak":
        """From what a result has recorded. It needs no rule."""
        x, y = (span if name in angles else None for name, span in zip("xy", ranges, strict=True))
        return cls(hole, (x, y), y_cut, ranges)

    @property
    def angles(self) -> str:
        """The coordinates round which the hole wraps."""
        return "".join(name for name, circle in zip("xy", self.circles, strict=True) if circle)

    @cached_property
    def compiled(self) -> kernels.Opening:
        box = self.hole
        y_cut = self.y_cut
        if isinstance(box, Box) and box.y and not box.x and box.y[0] <= self.ranges[1][0] and not self.circles[1]:
            y_cut = box.y[1]  # a band, which is quicker to test
        return super().compiled if y_cut is None else kernels.Opening(y_cut, None)

    @property
    def is_empty(self) -> bool:
        return self.y_cut is not None and self.y_cut <= self.ranges[1][0]

    def _spans(self, axis: int) -> list[Point]:
        """The bounds on this axis, of the shapes that have any."""
        return [span for shape in (self.hole._shapes() if self.hole else ()) if (span := shape.bounds[axis])]

    @property
    def sticks_out(self) -> bool:
        """Whether it may go on beyond the ranges, where a step off an open map lands."""
        if self.hole is None:
            return not self.is_empty
        return self.hole._has_complement() or any(
            span[0] < low or span[1] > high
            for axis, (low, high) in enumerate(self.ranges)
            if not self.circles[axis]
            for span in self._spans(axis)
        )

    def catches(self, x: ndarray, y: ndarray) -> ndarray:
        """Whether each step off an open map, to these points, lands in it."""
        if not self.sticks_out:
            return np.zeros(x.shape, bool)
        if self.hole is None:
            return self.contains(x, y)
        # A rule may give NaN for a coordinate that has lost its meaning. That matters only if a shape asks for it.
        x, y = (
            np.nan_to_num(values, nan=np.nan if self._spans(axis) else self.ranges[axis][0])
            for axis, values in enumerate((x, y))
        )
        return _Bound(self.hole, self.circles).contains(x, y) & ~np.isnan(x) & ~np.isnan(y)

    @property
    def attrs(self) -> dict[str, Any]:
        """As plain values, for a result to record."""
        if self.hole is None:
            return {"y_cut": self.y_cut}
        return {"hole": repr(self.hole)} | ({"angles": self.angles} if self.angles else {})

    @property
    def probes(self) -> tuple[ndarray, ndarray]:
        """A mesh over the map that is fine across each shape, and has a line just either side of each of its edges."""
        shapes = list(self.hole._shapes()) if self.hole else []
        axes = []
        for axis, ((low, high), circle) in enumerate(zip(self.ranges, self.circles, strict=True)):
            lines = [np.array([low, high])]
            gap = 1e-9 * (high - low)
            for shape in shapes:
                if span := shape.bounds[axis]:
                    across = np.linspace(
                        *_ended(span, (low, high)), max(240 // len(shapes), 24) if isinstance(shape, Disc) else 2
                    )
                    lines.append(np.concatenate([across - gap, across + gap]))
            found = np.concatenate([np.empty(0), *lines[1:]])
            found = low + (found - low) % (high - low) if circle else found
            edges = np.array([end for span in self._spans(axis) for end in _ended(span, (low, high))])
            slivers = lines_in_slivers(edges, (low, high), bool(circle), gap)
            axes.append(np.union1d(np.clip([*lines[0], *found], low + gap / 2, high - gap / 2), slivers))
        x, y = np.meshgrid(*axes)
        return x, y

    @cached_property
    def _mesh(self) -> tuple[ndarray, ndarray, ndarray]:
        """Lines in x and in y, and which of the rectangles between them lie in the hole."""
        x, y = self.probes
        x = x[0]
        y = np.unique([*y[:, 0], *([] if self.y_cut is None else [self.y_cut])])
        return x, y, self.contains(*np.meshgrid((x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2))

    @property
    def area(self) -> float:
        x, y, inside = self._mesh
        return float(f"{np.diff(y) @ inside @ np.diff(x):.7g}")

    def scatter(self, n: int, random: np.random.Generator) -> tuple[ndarray, ndarray]:
        """Points that lie evenly over rectangles which cover it, and so are not all inside."""
        x, y, inside = self._mesh
        corners = self.contains(*np.meshgrid(x, y))
        touched = inside | corners[1:, 1:] | corners[1:, :-1] | corners[:-1, 1:] | corners[:-1, :-1]
        areas = (np.outer(np.diff(y), np.diff(x)) * touched).ravel()
        row, column = np.divmod(random.choice(areas.size, n, p=areas / areas.sum()), x.size - 1)
        return x[column] + np.diff(x)[column] * random.random(n), y[row] + np.diff(y)[row] * random.random(n)

    @property
    def has_discs(self) -> bool:
        return bool(self.hole and any(isinstance(shape, Disc) for shape in self.hole._shapes()))

    def _wrapped(self, axis: int, edges: ndarray) -> ndarray:
        low, high = self.ranges[axis]
        return low + (edges - low) % (high - low) if self.circles[axis] else edges

    @property
    def x_edges(self) -> ndarray:
        """Where its shapes begin and end in x."""
        return self._wrapped(0, np.array([end for span in self._spans(0) for end in _ended(span, self.ranges[0])]))

    def y_edges(self, x: ndarray) -> ndarray:
        """A row for each x, with every y at which the vertical line there may enter or leave it."""
        edges: list[Any] = [] if self.y_cut is None else [self.y_cut]
        for shape in self.hole._shapes() if self.hole else ():
            if isinstance(shape, Disc):
                across = x - shape.center[0]
                if circle := self.circles[0]:
                    period = circle[1] - circle[0]
                    across -= period * np.rint(across / period)
                half_chord = np.sqrt(np.maximum(shape.radius**2 - across**2, 0))
                edges += [shape.center[1] - half_chord, shape.center[1] + half_chord]
            elif shape.y:
                edges += _ended(shape.y, self.ranges[1])
        return self._wrapped(1, np.column_stack(np.broadcast_arrays(x, *edges))[:, 1:])

    @property
    def place(self) -> str:
        """For a message."""
        return f"the absorbing band y < {self.y_cut:g}" if self.hole is None else f"the hole {self.hole!r}"

    def __str__(self) -> str:
        return f"y_cut={self.y_cut:g}" if self.hole is None else f"hole={self.hole!r}"


def check_y_cut(map: Map, y_cut: Any) -> float:
    if y_cut is None and not map.open and y_is_the_angle(map):
        warn(
            f"y is the angle of {map!r}, so the default hole is a band of angles. Give hole=Box(x=...).", UlamLabWarning
        )
    return map.default_y_cut if y_cut is None else checks.number("y_cut", y_cut, *map.y_range)
