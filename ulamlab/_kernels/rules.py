"""The three kinds of rule that the kernels take: the two built-in maps, and any other step by its address.

Each is a named tuple. numba picks the methods below by that tuple's class and inlines them, so one kernel serves every
map. `Standard` documents the methods.

`noise` is the address of a function that kicks the lifted points, and `noise_data` is the address of its settings.
Without noise, `noise` is 0. For a built-in map it is then None, so that its kernels are compiled without the call,
which would slow counting by a tenth.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import models, overload_attribute, overload_method, register_model, typeof_impl
from numpy import ndarray

from .elementary import log_of_positive, sin2pi
from .jit import OPTIONS, inline
from .numba_internals import call, fma, interleave, on_stack

# A grid, as `Grid.kernel_layout` gives it, and the indices of its entries. A scale is in cells for each unit of length.
Layout = tuple[float, ...]
X_MIN, Y_MIN, X_SCALE, Y_SCALE, COLUMNS, ROWS = range(6)


class RuleType(types.NamedTuple):
    """numba's type of a rule. The methods below belong to it, and to no named tuple of a user's."""


register_model(RuleType)(models.TupleModel)


def rule_type(fields: type) -> Any:
    """Register a named tuple as a kind of rule. Returns a subclass with two attributes that the kernels do not see.

    `owners` keeps alive the arrays whose addresses are in the fields. `rule_kernel` calls `raise_failure` after each
    kernel, to raise any exception of a user's function.
    """
    cls = type(fields.__name__, (fields,), {"__module__": __name__, "owners": None, "raise_failure": lambda _: None})
    typeof_impl.register(cls, lambda rule, context: RuleType([typeof_impl(one, context) for one in rule], cls))
    return cls


def changed(rule: Any, owners: Any = None, **fields: Any) -> Any:
    """A copy of the rule with some fields changed. It keeps alive both `owners` and the owners of the original."""
    other = rule._replace(**fields)
    vars(other).update(vars(rule), owners=(owners, rule.owners))
    return other


@inline
def fresh_copy(value: float) -> float:
    """The same number, in a form that LLVM takes for a new one.

    If LLVM saw that a lane keeps its value, it would use a masked store, which is slow on AMD's processors.
    """
    return value + 0.0


@rule_type
class Standard(NamedTuple):
    kick: float  # K / 2 pi
    noise: int | None = None
    noise_data: int = 0

    def lift(self, x: float, y: float) -> tuple[float, float]:
        """One step without noise, before any wrapping or folding."""
        y = fma(self.kick, sin2pi(x), y)
        return x + y, y

    def lift_many(self, x: ndarray, y: ndarray, first: int, lanes: int, new_x: ndarray, new_y: ndarray) -> None:
        """`lift` the `lanes` orbits from index `first` on. Their images go to the start of new_x and new_y."""
        for lane in range(lanes):
            i = np.uint64(first + lane)
            new_x[lane], new_y[lane] = self.lift(x[i], y[i])
            interleave(8)

    def fold(self, x: float, y: float) -> tuple[float, float]:
        """The equivalent point on the grid. It has no branches, so that the loop around it vectorises."""
        y -= np.rint(y)
        x = -x if y < 0 else x
        return x - np.floor(x), abs(y)

    def is_on_grid(self, x: float, y: float) -> bool:
        """Whether a folded point is on the grid."""
        return True

    def crosses(self, y: float, lifted_y: float) -> bool:
        """Whether a step went through y = 0."""
        return (lifted_y < 0) | (lifted_y >= 1)

    def off_grid_position(self, x: float, y: float) -> tuple[float, float]:
        """Where an orbit is put if its step from (x, y) leaves the grid. On an open map that is y = -inf."""
        return x, y


@inline
def _separatrix_phase(twist: float, x: float, new_y: float) -> float:
    return fma(twist, log_of_positive(abs(new_y)), x)


@rule_type
class Separatrix(NamedTuple):
    twist: float  # Lambda / 2 pi
    y_max: float
    noise: int | None = None
    noise_data: int = 0

    def lift(self, x: float, y: float) -> tuple[float, float]:
        y += sin2pi(x)
        return _separatrix_phase(self.twist, x, y), y

    def lift_many(self, x: ndarray, y: ndarray, first: int, lanes: int, new_x: ndarray, new_y: ndarray) -> None:
        """A step is one long chain of dependent instructions, and in two passes more of them overlap."""
        for lane in range(lanes):
            i = np.uint64(first + lane)
            new_x[lane], new_y[lane] = x[i], y[i] + sin2pi(x[i])
            interleave(8)
        for lane in range(lanes):
            new_x[lane] = _separatrix_phase(self.twist, new_x[lane], new_y[lane])
            interleave(8)

    def fold(self, x: float, y: float) -> tuple[float, float]:
        x = x + 0.5 if y < 0 else x
        return x - np.floor(x), abs(y)

    def is_on_grid(self, x: float, y: float) -> bool:
        return y <= self.y_max

    def crosses(self, y: float, lifted_y: float) -> bool:
        return lifted_y < 0

    def off_grid_position(self, x: float, y: float) -> tuple[float, float]:
        return fresh_copy(x), fresh_copy(y)


@inline
def _wrapped(value: float, low: float, high: float) -> float:
    """The equivalent of an angle in [low, high)."""
    value -= (high - low) * np.floor((value - low) * (1 / (high - low)))
    return low if (value < low) | (value >= high) else value  # only rounding puts it outside. NaN stays NaN.


@rule_type
class Called(NamedTuple):
    """Any other map or flow. `step` is the address of step(x, y, new_x, new_y, n, data), which lifts n points.

    `data` is the address of the array that the step reads, with its parameters. Only `crosses` uses `turn` and
    `hides_turns`.
    """

    step: int
    data: int
    x_min: float = 0.0
    x_max: float = 1.0
    y_min: float = 0.0
    y_max: float = 1.0
    wraps_x: bool = False
    wraps_y: bool = False
    is_open: bool = False
    turn: float = 0.0  # the period of y, or 0 if y is no angle
    hides_turns: float = 0.0  # 1 if the step wraps y itself, so that a change of y is taken the short way round
    noise: int = 0
    noise_data: int = 0

    def lift(self, x: float, y: float) -> tuple[float, float]:
        u = on_stack(x)
        v = on_stack(y)
        call(self.step, (u, v, u, v, 1, self.data))
        return u[0], v[0]

    def lift_many(self, x: ndarray, y: ndarray, first: int, lanes: int, new_x: ndarray, new_y: ndarray) -> None:
        old_x = np.ascontiguousarray(x[first:])
        old_y = np.ascontiguousarray(y[first:])
        call(self.step, (old_x, old_y, new_x, new_y, lanes, self.data))

    def fold(self, x: float, y: float) -> tuple[float, float]:
        return (
            _wrapped(x, self.x_min, self.x_max) if self.wraps_x else x,
            _wrapped(y, self.y_min, self.y_max) if self.wraps_y else y,
        )

    def wrap_many(self, x: ndarray, y: ndarray, lanes: int) -> None:
        """`fold` in place, at no cost where nothing wraps."""
        for lane in range(lanes if self.wraps_x else 0):
            x[lane] = _wrapped(x[lane], self.x_min, self.x_max)
        for lane in range(lanes if self.wraps_y else 0):
            y[lane] = _wrapped(y[lane], self.y_min, self.y_max)

    def is_on_grid(self, x: float, y: float) -> bool:
        return (x >= self.x_min) & (x <= self.x_max) & (y >= self.y_min) & (y <= self.y_max)

    def crosses(self, y: float, lifted_y: float) -> bool:
        if self.turn == 0:
            return (y < 0) != (lifted_y < 0)
        lifted_y -= self.hides_turns * self.turn * np.rint((lifted_y - y) / self.turn)
        return np.floor(lifted_y / self.turn) != np.floor(y / self.turn)

    def off_grid_position(self, x: float, y: float) -> tuple[float, float]:
        return fresh_copy(x), y - (np.inf if self.is_open else 0.0)


_INLINED: dict[str, Any] = {"strict": False, "jit_options": {"forceinline": True, **OPTIONS}}


def _register(name: str) -> None:
    """Let compiled code call the method of this name, as the class of each rule defines it."""

    def for_one_point(rule: Any, a: Any, b: Any) -> Any:
        return getattr(rule.instance_class, name)

    def for_many_points(rule: Any, x: Any, y: Any, first: Any, lanes: Any, new_x: Any, new_y: Any) -> Any:
        return getattr(rule.instance_class, name)

    overload_method(RuleType, name, **_INLINED)(for_many_points if name == "lift_many" else for_one_point)


for _name in "lift", "lift_many", "fold", "is_on_grid", "crosses", "off_grid_position":
    _register(_name)


@overload_method(RuleType, "wrap_many", **_INLINED)
def _wrap_many(rule: Any, x: Any, y: Any, lanes: Any) -> Any:
    """A built-in map has no `wrap_many`, so for it the call does nothing."""
    return getattr(rule.instance_class, "wrap_many", lambda rule, x, y, lanes: None)


@overload_attribute(RuleType, "is_called", **_INLINED)
def _is_called(rule: Any) -> Any:
    """Whether the rule is `Called`. It is a constant, so the compiler drops the branch for the other kinds of rule."""
    answer = rule.instance_class is Called
    return lambda rule: answer


@inline
def wrap_if_called(rule: Any, x: float, y: float) -> tuple[float, float]:
    """The point from which an unfolded orbit goes on.

    A built-in map is periodic, so its lifted point will do. A user's rule need not be, so its point is wrapped.
    """
    return rule.fold(x, y) if rule.is_called else (x, y)


@inline
def prelift(rule: Any, x: ndarray, y: ndarray, lanes: int, prelifted: tuple[ndarray, ndarray]) -> None:
    """Lift all points of a `Called` rule into `prelifted`, without noise, for a loop that reads them with `lifted`.

    For a built-in map this does nothing, since its step is quicker inside that loop.
    """
    if rule.is_called:
        rule.lift_many(x, y, 0, lanes, prelifted[0], prelifted[1])


@inline
def lifted(rule: Any, x: float, y: float, prelifted: tuple[ndarray, ndarray], i: int) -> tuple[float, float]:
    """The image of point i, which is (x, y): read from `prelifted`, or for a built-in map computed here."""
    return (prelifted[0][i], prelifted[1][i]) if rule.is_called else rule.lift(x, y)


@inline
def _call_if_given(address: int | None, arguments: tuple[Any, ...]) -> None:
    """Call an address, unless it is None or 0. numba decides the test for None when it compiles."""
    if address is None:
        return
    if address:
        call(address, arguments)


@inline
def add_noise(rule: Any, lifted_x: ndarray, lifted_y: ndarray, lanes: int) -> None:
    _call_if_given(rule.noise, (lifted_x, lifted_y, lanes, rule.noise_data))


@inline
def lift_lanes(rule: Any, x: ndarray, y: ndarray, first: int, lanes: int, new_x: ndarray, new_y: ndarray) -> None:
    """One step with its noise, before any wrapping or folding."""
    rule.lift_many(x, y, first, lanes, new_x, new_y)
    add_noise(rule, new_x, new_y, lanes)


@inline
def fold_or_halt(rule: Any, x: float, y: float, lifted_x: float, lifted_y: float) -> tuple[float, float]:
    """The folded image of (x, y), or (x, y) itself if that image is NaN or off the grid.

    So no kernel indexes outside its arrays, and Python finds the halted point afterwards and reports it.
    """
    new_x, new_y = rule.fold(lifted_x, lifted_y)
    on_grid = rule.is_on_grid(new_x, new_y)
    return (new_x if on_grid else fresh_copy(x)), (new_y if on_grid else fresh_copy(y))


@inline
def step_lanes(rule: Any, x: ndarray, y: ndarray, lifted_x: ndarray, lifted_y: ndarray) -> None:
    """Advance all orbits in place."""
    lift_lanes(rule, x, y, 0, x.size, lifted_x, lifted_y)
    for i in range(x.size):
        x[i], y[i] = fold_or_halt(rule, x[i], y[i], lifted_x[i], lifted_y[i])


@inline
def cell_of(layout: Layout, x: float, y: float) -> tuple[np.int32, np.int32]:
    """The column and row that hold a point. A point on the far edge goes to the last cell."""
    x_min, y_min, x_scale, y_scale, columns, rows = layout
    return np.int32(min((x - x_min) * x_scale, columns - 1)), np.int32(min((y - y_min) * y_scale, rows - 1))
