"""A function that cannot be traced, as one instruction that calls what numba has compiled of it."""

import dataclasses
import enum
import functools
import hashlib
import numbers
import sys
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from types import CodeType, FrameType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from ..._kernels.assembly import FIRST_PARAMETER, Program
from ..._kernels.user_functions import REPLACEMENTS, Integers, jit_user_function, lane_by_lane
from ...runtime.user_code import code_objects
from .arguments import STATE, TIME_AND_STATE, UserFunction, all_positional
from .snapshot import Copier, fingerprint, plain_function
from .terms import Tape

_LINE_COST = 4.0  # the nanoseconds for a line of arithmetic that is compiled, but not vectorised
_MAX_LINES = 10**5


class _NumbaCopier(Copier):
    """Copies a function into a form that numba takes: helpers are jitted, and lists and dicts become arrays.

    `identity` collects all that decides the compiled code, for its fingerprint.
    """

    def __init__(self, integers: Integers) -> None:
        super().__init__()
        self.integers = integers
        self.identity: list[Any] = [integers.name]

    def library(self, value: Any, names: tuple[str, ...]) -> Any:
        self.identity.append((getattr(value, "__module__", None), getattr(value, "__name__", None) or repr(value)))
        if isinstance(value, ModuleType):
            return self.module(value, names)
        return next((new for old, new in REPLACEMENTS.items() if old is value), value)

    def partial(self, value: functools.partial[Any]) -> Any:
        if value.args or not (function := plain_function(value.func)):
            raise TypeError(f"numba cannot call {value!r}")
        return self.function(all_positional(function, value.keywords))

    def function(self, function: FunctionType) -> Any:
        plain = all_positional(function, {})
        return super().function(function) if plain is function else self._remember(function, super().function(plain))

    def wrap_function(self, function: FunctionType) -> Any:
        function.__code__ = _huge_ints_to_floats(function.__code__)
        for code in code_objects(function.__code__):
            constants = [constant for constant in code.co_consts if not isinstance(constant, CodeType)]
            self.identity.append((code.co_code, constants, code.co_names, code.co_varnames, code.co_argcount))
        return jit_user_function(function, self.integers)

    def copy(self, value: Any, names: tuple[str, ...] = ()) -> Any:
        self.identity += [(len(value), getattr(value, "_fields", None))] if isinstance(value, tuple) else []
        if (key := id(plain_function(value) or value)) in self._copies:  # record which earlier value this repeats
            self.identity.append(list(self._copies).index(key))
        return super().copy(value, names)

    def data(self, value: Any) -> Any:
        if settings := _named_numbers(value):  # numba reads a record by key and by attribute, and no dict
            value = np.rec.fromrecords([tuple(settings.values())], formats=None, names=list(settings))[0]
        if isinstance(value, list) and value:
            with suppress(ValueError):  # rows of unequal lengths
                value = table if (table := np.array(value)).dtype.kind in "biufc" else value
        if isinstance(value, np.ndarray | np.record):
            self.identity.append((str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()))
        elif isinstance(value, enum.EnumMeta):
            self.identity.append(repr(dict(value.__members__)))
        elif isinstance(value, type):  # a jitclass is compiled apart from the snapshot, so nothing of it may be reused
            self.identity.append((getattr(value, "_fields", uuid.uuid4()), getattr(value, "_field_defaults", None)))
        elif callable(value) and not isinstance(value, np.ufunc):
            raise TypeError(f"numba cannot call {value!r:.60}")
        else:
            self.identity.append((repr(value), type(value).__name__))
        return _huge_ints_to_floats(value)


def _huge_ints_to_floats(value: Any) -> Any:
    """Replace integers beyond 64 bits, such as 2 * 10**30, by floats."""
    if isinstance(value, CodeType):
        return value.replace(co_consts=tuple(map(_huge_ints_to_floats, value.co_consts)))
    return float(value) if type(value) is int and not -(2**63) <= value < 2**64 else value


def _named_numbers(value: Any) -> dict[str, Any]:
    """The numbers that a dict or a plain object holds, by name."""
    is_plain = isinstance(value, SimpleNamespace) or (dataclasses.is_dataclass(value) and not isinstance(value, type))
    items = getattr(value, "__dict__", {}) if is_plain else value if isinstance(value, dict) else {}
    return {key: num for key, num in items.items() if isinstance(key, str) and key and isinstance(num, numbers.Number)}


@dataclasses.dataclass(frozen=True)
class NumbaFunction:
    """The operand of a "function" instruction. It is compiled when first needed, also in another process."""

    fingerprint: str
    cost: float
    outputs: int
    function: UserFunction = dataclasses.field(compare=False, repr=False)
    inputs: int = dataclasses.field(compare=False, repr=False)
    parameters: tuple[str, ...] = dataclasses.field(compare=False, repr=False)
    integers: Integers = dataclasses.field(compare=False, repr=False)

    @property
    def address(self) -> int:
        return self._compiled[0]

    def raise_any_error(self, point: Any, parameters: Mapping[str, float]) -> None:
        """Run the compiled function at one point from Python, so that any exception of the user's is raised."""
        self._compiled[1](np.array([*point, *parameters.values(), *[0.0] * self.outputs]))

    @property
    def _compiled(self) -> tuple[int, Any]:
        """The address for the kernels, and a function of one array that Python can call."""
        if self.fingerprint not in _COMPILED:
            jitted = self.function.copied_by(_NumbaCopier(self.integers))
            getters = [_constant(value) for value in jitted.bound] + self._state_getters()
            getters += [self._getter(name) for name in jitted.names]
            size = self.inputs + len(self.parameters)
            _COMPILED[self.fingerprint] = lane_by_lane(jitted.function, getters, size, self.outputs)
        return _COMPILED[self.fingerprint]

    def _state_getters(self) -> list[Callable[[Any], Any]]:
        """Functions that pick the leading arguments out of the array: single numbers, and then any state array."""
        stop = self.inputs
        start = {STATE: 0, TIME_AND_STATE: 1}.get(self.function.leading, stop)
        return [*map(_item, range(start)), *([lambda values: values[start:stop]] if start < stop else [])]

    def _getter(self, name: str | tuple[str, ...]) -> Callable[[Any], Any]:
        """A function that picks this argument out of the array of the inputs and the parameters."""
        constants = self.function.constants
        positions = {name: self.inputs + n for n, name in enumerate(self.parameters)}
        if isinstance(name, tuple):
            first = self.inputs
            stop = first + len(positions)
            if not constants:
                return lambda values: values[first:stop]
            indices = np.array([positions.get(part, -1) for part in name], int)
            others = np.array([constants.get(part) for part in name], float)
            return lambda values: np.where(indices < 0, others, values[indices])
        if name in constants:
            return _constant(constants[name])
        index = positions[name]
        return (lambda values: int(values[index])) if name in self.function.integer_names else _item(index)


_COMPILED: dict[str, tuple[int, Any]] = {}  # never emptied, since numba never frees code


def _item(index: int) -> Callable[[Any], Any]:
    return lambda values: values[index]


def _constant(value: Any) -> Callable[[Any], Any]:
    return lambda values: value


def numba_program(
    function: UserFunction, parameters: Mapping[str, float], point: Any, outputs: int, integers: Integers
) -> Program:
    """A program that calls what numba compiles of the function. Its cost is counted at this point."""
    copier = _NumbaCopier(integers)
    function.copied_by(copier)
    convention = function.leading, function.names, function.constants, function.integer_names
    key = fingerprint(copier.identity, convention, tuple(parameters), len(point), outputs)
    cost = _LINE_COST * _count_executed_lines(lambda: function.run(point, parameters, float))
    compiled = NumbaFunction(key, cost, outputs, function, len(point), tuple(parameters), integers)
    tape = Tape()
    rows = [tape.emit("row", n) for n in range(len(point))]
    given = [tape.emit("given", FIRST_PARAMETER + n) for n in range(len(parameters))]
    results = tape.emit("call", tape.emit("function", compiled), *rows, *given)
    return tape.program({n: tape.emit("result", results, n) for n in range(outputs)})


def _count_executed_lines(call: Callable[[], Any]) -> int:
    """The number of lines of the user's own functions that the call runs, up to _MAX_LINES."""
    count = 0

    def trace(frame: FrameType, event: str, _: Any) -> Any:
        nonlocal count
        count += event == "line"
        if count >= _MAX_LINES:
            raise TimeoutError
        return None if "__file__" in frame.f_globals else trace  # a snapshot's globals name no file

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        with suppress(Exception):
            call()
    finally:
        sys.settrace(before)
    return count
