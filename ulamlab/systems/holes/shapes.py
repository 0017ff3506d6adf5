"""A hole as a value: boxes, discs and their combinations."""

import ast
import math
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import checks
from ..._kernels import holes as kernels
from ...checks import Point
from ...errors import BadArgumentError
from ..map import Map
from ..syntax import parse_python

_MAX_SHAPES = 60  # the kernel keeps its stack of truth values in the bits of one word
AngleRanges = tuple[Point | None, ...]  # for x and y: the range round which a hole wraps, or None


class Hole(ABC):
    """A part of the phase plane, in the map's own folded coordinates. Holes combine by |, & and ~."""

    @abstractmethod
    def _program(self, angle_ranges: AngleRanges) -> list[tuple[float, ...]]:
        """The hole as `_kernels/holes.py` reads it: a row for each shape and operator, in postfix order."""

    def contains(self, x: Any, y: Any, map: Map | None = None) -> Any:
        """Whether each point is in the hole. Given a map, the hole wraps round where a coordinate is an angle.

        Parameters
        ----------
        x, y : float or array
            Points, in the map's units.
        map : Map, optional
            The map round whose angles the hole wraps.

        Returns
        -------
        bool or array of bool
        """
        angles = "" if map is None else wrapped_coordinates(self, map)
        return hole_contains(self, (None, None) if map is None else angle_ranges(map.domain.ranges, angles), x, y)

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

    def _program(self, angle_ranges: AngleRanges) -> list[tuple[float, ...]]:
        row: list[float] = [kernels.BOX]
        for span, angle_range in zip(self.bounds, angle_ranges, strict=True):
            if span and angle_range:
                low, high = finite_span(span, angle_range)
                period = angle_range[1] - angle_range[0]
                shift = period * math.floor((low - angle_range[0]) / period)
                row += [low - shift, high - shift, high - shift - period]  # the last ends the part that wraps round
            else:
                row += [*(span or (-math.inf, math.inf)), -math.inf]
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
        x, y = self.center
        return (x - self.radius, x + self.radius), (y - self.radius, y + self.radius)

    def _program(self, angle_ranges: AngleRanges) -> list[tuple[float, ...]]:
        periods = (span[1] - span[0] if span else 0 for span in angle_ranges)
        return [(kernels.DISC, *self.center, self.radius, *periods, 0)]

    def __repr__(self) -> str:
        return f"Disc({self.center}, {self.radius})"


@dataclass(frozen=True, repr=False)
class _Combined(Hole):
    operator: str
    parts: tuple[Hole, ...]

    def __post_init__(self) -> None:
        if len(shapes_of(self)) > _MAX_SHAPES:
            raise BadArgumentError(f"A hole can be made of at most {_MAX_SHAPES} boxes and discs. Use fewer.")

    def _program(self, angle_ranges: AngleRanges) -> list[tuple[float, ...]]:
        kind = {"~": kernels.NOT, "&": kernels.AND, "|": kernels.OR}[self.operator]
        return [*(row for part in self.parts for row in part._program(angle_ranges)), (kind, *[0] * 6)]

    def __repr__(self) -> str:
        texts = []
        for n, part in enumerate(self.parts):
            operator = part.operator if isinstance(part, _Combined) else ""
            continues_chain = n == 0 and operator == self.operator  # as in a | b | c
            texts.append(f"({part!r})" if operator in ("&", "|") and not continues_chain else repr(part))
        return f"~{texts[0]}" if self.operator == "~" else f" {self.operator} ".join(texts)


Start = Point | Hole | None


def shapes_of(hole: Any) -> list[Box | Disc]:
    """The boxes and discs that a hole is made of. There are none in None."""
    if isinstance(hole, _Combined):
        return [shape for part in hole.parts for shape in shapes_of(part)]
    return [hole] if hole else []


def finite_span(span: Point, full_range: Point) -> Point:
    """The span with an infinite end moved to the end of the range, so that it does not wrap."""
    low, high = span
    bottom, top = full_range
    return (min(bottom, high) if low == -math.inf else low), (max(top, low) if high == math.inf else high)


def angle_ranges(ranges: tuple[Point, Point], angles: str) -> AngleRanges:
    """For x and y, the range if `angles` names that coordinate, and otherwise None."""
    return tuple(span if name in angles else None for name, span in zip("xy", ranges, strict=True))


def wrapped_coordinates(hole: Hole, map: Map, argument: str = "hole") -> str:
    """The angles of the map beyond whose range the hole sticks out. A shape that misses the map is refused."""
    angles = ""
    for axis, name in enumerate("xy"):
        low, high = map.domain.ranges[axis]
        spans = {shape: finite_span(span, (low, high)) for shape in shapes_of(hole) if (span := shape.bounds[axis])}
        if any(span[0] < low or span[1] > high for span in spans.values()) and map.domain.is_angle(name):
            angles += name
        elif outside := [shape for shape, span in spans.items() if span[1] <= low or span[0] >= high]:
            advice = "Choose a place within x_range and y_range, or give wrap= if the coordinate is an angle."
            raise BadArgumentError(
                f"{argument}={outside[0]!r} lies outside {name} from {low:g} to {high:g}. {map.domain.fold or advice}"
            )
    return angles


def hole_contains(hole: Hole, angle_ranges: AngleRanges, x: Any, y: Any) -> Any:
    x, y = checks.points(x, y)
    program = np.array(hole._program(angle_ranges), float)
    return kernels.contains(program, x.flatten(), y.flatten()).reshape(x.shape)[()]


def parse(text: str) -> Hole:
    """The hole whose repr this is. Nothing in the text is run."""
    shapes = {"Box": Box, "Disc": Disc}

    def build(node: ast.expr) -> Hole:
        match node:
            case ast.BinOp(left, ast.BitOr(), right):
                return build(left) | build(right)
            case ast.BinOp(left, ast.BitAnd(), right):
                return build(left) & build(right)
            case ast.UnaryOp(ast.Invert(), operand):
                return ~build(operand)
            case ast.Call(ast.Name(name) | ast.Attribute(ast.Name(), name), arguments, named) if name in shapes:
                keywords: Any = {keyword.arg: ast.literal_eval(keyword.value) for keyword in named}
                return shapes[name](*map(ast.literal_eval, arguments), **keywords)
        raise ValueError

    try:
        return build(parse_python(re.sub(r"\binf\b", "1e999", text.strip().replace("−", "-")), mode="eval").body)
    except BadArgumentError:
        raise
    except (SyntaxError, TypeError, ValueError, RecursionError, MemoryError):
        raise BadArgumentError(
            f"hole={text!r:.80} cannot be read. Write it with plain numbers, "
            "as in 'Box(y=(0, 0.05)) | Disc((0.1, 0.15), 0.02)'."
        ) from None
