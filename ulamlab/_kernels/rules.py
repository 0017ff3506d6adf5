"""The three kinds of rule that the kernels take: the two built-in maps, and any other step by its address.

Each is a named tuple. numba picks the methods below by that tuple's class and inlines them, so one kernel serves every
map. `noise` is the address of a function that kicks the lifted points, and `noise_data` that of its numbers. Without
noise it is 0, or for a built-in map None: its kernels are then compiled without the call, which costs counting a tenth.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import models, overload_attribute, overload_method, register_model, typeof_impl
from numpy import ndarray

from .elementary import log_of_positive, sin2pi
from .jit import OPTIONS, inline
from .numba_internals import call, fma, interleave, on_stack


class RuleType(types.NamedTuple):
    """numba's type of a rule. The methods below belong to it, and to no named tuple of a user's."""


register_model(RuleType)(models.TupleModel)


def rule_type(fields: type) -> Any:
    """A subclass, whose instances have room for two things that the kernels do not see.

    `owners` are the arrays at their addresses, and `raise_failure` is for `rule_kernel`.
    """
    kind = type(fields.__name__, (fields,), {"__module__": __name__, "owners": None, "raise_failure": lambda _: None})
    typeof_impl.register(kind, lambda rule, context: RuleType([typeof_impl(one, context) for one in rule], kind))
    return kind


def changed(rule: Any, owners: Any = None, **fields: Any) -> Any:
    """The rule with other fields, which keeps its owners and these alive."""
    other = rule._replace(**fields)
    vars(other).update(vars(rule), owners=(owners, rule.owners))
    return other


@inline
def unchanged(value: float) -> float:
    """If LLVM saw that a lane keeps its value, it would use a masked store, which is slow on AMD's processors."""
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
        """`lift` for so many orbits from number `first` on."""
        for lane in range(lanes):
            own = np.uint64(first + lane)
            new_x[lane], new_y[lane] = self.lift(x[own], y[own])
            interleave(8)

    def fold(self, x: float, y: float) -> tuple[float, float]:
        """The equivalent point on the grid. Selects, not branches, so that lanes stay together."""
        y -= np.rint(y)
        x = -x if y < 0 else x
        return x - np.floor(x), abs(y)

    def holds(self, x: float, y: float) -> bool:
        """Whether a folded point is on the grid."""
        return True

    def crosses(self, y: float, lifted_y: float) -> bool:
        """Whether a step went through y = 0."""
        return (lifted_y < 0) | (lifted_y >= 1)

    def off_grid_position(self, x: float, y: float) -> tuple[float, float]:
        """Where an orbit is left if its step from here goes off the grid: on an open map, below any hole."""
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
            own = np.uint64(first + lane)
            new_x[lane], new_y[lane] = x[own], y[own] + sin2pi(x[own])
            interleave(8)
        for lane in range(lanes):
            new_x[lane] = _separatrix_phase(self.twist, new_x[lane], new_y[lane])
            interleave(8)

    def fold(self, x: float, y: float) -> tuple[float, float]:
        x = x + 0.5 if y < 0 else x
        return x - np.floor(x), abs(y)

    def holds(self, x: float, y: float) -> bool:
        return y <= self.y_max

    def crosses(self, y: float, lifted_y: float) -> bool:
        return lifted_y < 0

    def off_grid_position(self, x: float, y: float) -> tuple[float, float]:
        return unchanged(x), unchanged(y)


@inline
def _wrapped(value: float, low: float, high: float) -> float:
    value -= (high - low) * np.floor((value - low) * (1 / (high - low)))
    return low if (value < low) | (value >= high) else value  # by rounding alone. NaN stays NaN.


@rule_type
class Called(NamedTuple):
    """Any other map or flow. `step` is the address of step(x, y, new_x, new_y, n, data), which lifts n points."""

    step: int
    data: int
    x_min: float = 0.0
    x_max: float = 1.0
    y_min: float = 0.0
    y_max: float = 1.0
    wraps_x: bool = False
    wraps_y: bool = False
    is_open: bool = False
    turn: float = 0.0  # the period of y, or 0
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

    def holds(self, x: float, y: float) -> bool:
        return (x >= self.x_min) & (x <= self.x_max) & (y >= self.y_min) & (y <= self.y_max)

    def crosses(self, y: float, lifted_y: float) -> bool:
        if self.turn == 0:
            return (y < 0) != (lifted_y < 0)
        lifted_y -= self.hides_turns * self.turn * np.rint((lifted_y - y) / self.turn)
        return np.floor(lifted_y / self.turn) != np.floor(y / self.turn)

    def off_grid_position(self, x: float, y: float) -> tuple[float, float]:
        return unchanged(x), y - (np.inf if self.is_open else 0.0)


_INLINED: dict[str, Any] = {"strict": False, "jit_options": {"forceinline": True, **OPTIONS}}


def _register(name: str) -> None:
    def of_a_point(rule: Any, a: Any, b: Any) -> Any:
        return getattr(rule.instance_class, name)

    def of_many(rule: Any, x: Any, y: Any, first: Any, lanes: Any, new_x: Any, new_y: Any) -> Any:
        return getattr(rule.instance_class, name)

    overload_method(RuleType, name, **_INLINED)(of_many if name == "lift_many" else of_a_point)


for _name in "lift", "lift_many", "fold", "holds", "crosses", "off_grid_position":
    _register(_name)


@overload_method(RuleType, "wrap_many", **_INLINED)
def _wrap_many(rule: Any, x: Any, y: Any, lanes: Any) -> Any:
    """A built-in map is left as it is."""
    return getattr(rule.instance_class, "wrap_many", lambda rule, x, y, lanes: None)


@overload_attribute(RuleType, "is_called", **_INLINED)
def _is_called(rule: Any) -> Any:
    """A constant, so that a kernel can keep a built-in step within its own loop."""
    answer = rule.instance_class is Called
    return lambda rule: answer


@inline
def rewrap(rule: Any, x: float, y: float) -> tuple[float, float]:
    """Where an orbit whose turns are counted goes on from. A user's rule need not be periodic, and so is wrapped."""
    return rule.fold(x, y) if rule.is_called else (x, y)


@inline
def prelift(rule: Any, x: ndarray, y: ndarray, lanes: int, prelifted: tuple[ndarray, ndarray]) -> None:
    """Without noise, before a loop that takes each point from `lifted`. A built-in step waits for that loop."""
    if rule.is_called:
        rule.lift_many(x, y, 0, lanes, prelifted[0], prelifted[1])


@inline
def lifted(rule: Any, x: float, y: float, prelifted: tuple[ndarray, ndarray], i: int) -> tuple[float, float]:
    return (prelifted[0][i], prelifted[1][i]) if rule.is_called else rule.lift(x, y)


@inline
def _call_if_given(address: int | None, arguments: tuple[Any, ...]) -> None:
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
def land(rule: Any, x: float, y: float, lifted_x: float, lifted_y: float) -> tuple[float, float]:
    """Fold a lifted point, except that one whose image is NaN or off the grid stays where it was.

    So no kernel indexes outside its arrays, and Python finds the point afterwards and reports it.
    """
    new_x, new_y = rule.fold(lifted_x, lifted_y)
    held = rule.holds(new_x, new_y)
    return (new_x if held else unchanged(x)), (new_y if held else unchanged(y))


@inline
def step_lanes(rule: Any, x: ndarray, y: ndarray, lifted_x: ndarray, lifted_y: ndarray) -> None:
    """Advance all orbits in place."""
    lift_lanes(rule, x, y, 0, x.size, lifted_x, lifted_y)
    for i in range(x.size):
        x[i], y[i] = land(rule, x[i], y[i], lifted_x[i], lifted_y[i])


@inline
def cell_of(layout: tuple[float, ...], x: float, y: float) -> tuple[np.int32, np.int32]:
    """The column and row that hold a point. A point on the far edge goes to the last cell."""
    x_min, y_min, x_scale, y_scale, columns, rows = layout
    return np.int32(min((x - x_min) * x_scale, columns - 1)), np.int32(min((y - y_min) * y_scale, rows - 1))
