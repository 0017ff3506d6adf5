"""Compile a user's function that cannot be traced, so that it gives the results that Python would."""

import math
import operator
from collections.abc import Callable, Sequence
from enum import Enum
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import overload

from ..errors import BadArgumentError
from .assembly import FAILED, FAILED_X, FAILED_Y, STRICT
from .jit import INTEGER, OPTIONS, POINTER, inline
from .numba_internals import address_of, rewriting_compiler

_MOST_ITERATIONS = 10**7  # the limit for all the loops of a function together, in one call
ENDLESS = "A loop in the rule has not ended after 1e7 iterations. Make it return NaN where it cannot end."
_INT64_LIMIT = 2.0**63
_INTEGER_OVERFLOW = (
    "A product or power of two whole numbers in the rule is a fraction, or is above 9e18. "
    "Write one of them as a float, as in 2.0**n."
)


def _overloaded(choose: Callable[..., Any]) -> Callable[..., Any]:
    """Make a function that only compiled code can call. `choose` gets the argument types, and returns its body."""

    def placeholder(*arguments: Any) -> Any:
        raise NotImplementedError

    placeholder.__name__ = placeholder.__qualname__ = choose.__name__
    overload(placeholder, strict=False, jit_options={"forceinline": True, **OPTIONS})(choose)
    return placeholder


def _are_integers(*numba_types: Any) -> bool:
    return all(isinstance(one, types.Integer) and one.signed for one in numba_types)


@_overloaded
def float_if_integers(a: Any, b: Any) -> Any:
    """`a`, as a float if both operands are integers."""
    return (lambda a, b: a * 1.0) if _are_integers(a, b) else (lambda a, b: a)


@_overloaded
def checked_factor(a: Any, b: Any) -> Any:
    """`a`, after a check that a product of integers a * b fits in 64 bits."""

    def checked(a: Any, b: Any) -> Any:
        if abs(a * 1.0 * b) >= _INT64_LIMIT:
            raise BadArgumentError(_INTEGER_OVERFLOW)
        return a

    return checked if _are_integers(a, b) else lambda a, b: a


@_overloaded
def checked_base(a: Any, b: Any) -> Any:
    """`a`, after a check that a power of integers a ** b is an integer that fits in 64 bits."""

    def checked(a: Any, b: Any) -> Any:
        if (b < 0 and abs(a) != 1) or abs(a * 1.0) ** b >= _INT64_LIMIT:
            raise BadArgumentError(_INTEGER_OVERFLOW)
        return a

    return checked if _are_integers(a, b) else lambda a, b: a


@_overloaded
def modulo(a: Any, b: Any) -> Any:
    """`x % 1` is x - floor(x), which is the same number and far quicker."""
    if isinstance(a, types.Float) and isinstance(b, types.Number):
        return lambda a, b: a - np.floor(a) if b == 1 else a % b
    return lambda a, b: a % b


@_overloaded
def dot(a: Any, b: Any) -> Any:
    """np.dot, also for tuples, integers and mixed types, which are converted to floats."""
    if isinstance(a, types.Array) and isinstance(b, types.Array) and a.dtype == b.dtype and not _are_integers(a.dtype):
        return lambda a, b: np.dot(a, b)
    return lambda a, b: np.dot(np.asarray(a) * 1.0, np.asarray(b) * 1.0)


@_overloaded
def clip(a: Any, a_min: Any, a_max: Any) -> Any:
    if not isinstance(a, types.Number):
        return lambda a, a_min, a_max: np.clip(a, a_min, a_max)
    if isinstance(a_min, types.NoneType):
        return lambda a, a_min, a_max: a_max if a > a_max else a
    if isinstance(a_max, types.NoneType):
        return lambda a, a_min, a_max: a_min if a < a_min else a
    return lambda a, a_min, a_max: a_min if a < a_min else a_max if a > a_max else a


@_overloaded
def log(a: Any, base: Any = None) -> Any:
    if isinstance(base, types.Number):
        return lambda a, base=None: math.log(a) / math.log(base)
    return lambda a, base=None: math.log(a)


@inline
def fmod(a: float, b: float) -> float:
    return np.fmod(a * 1.0, b * 1.0)


@inline
def remainder(a: float, b: float) -> float:
    """math.remainder. It is exact, as `fmod` is, and a tie goes to the even multiple."""
    divisor = abs(b * 1.0)
    rest = np.fmod(a * 1.0, 2 * divisor)
    return rest - divisor * np.rint(rest / divisor)


@inline
def factorial(n: int) -> float:
    return np.rint(math.gamma(n + 1.0))


# Functions that numba lacks, or has for fewer types of argument than Python, and what is compiled in their place.
REPLACEMENTS: dict[Any, Any] = {
    math.fmod: fmod,
    math.remainder: remainder,
    math.log: log,
    math.cbrt: np.cbrt,
    math.exp2: np.exp2,
    math.factorial: factorial,
    np.clip: clip,
    np.dot: dot,
    np.matmul: dot,
}


class Integers(Enum):
    """How powers and products of integers are compiled. Python's integers have no bound, and the processor's do.

    A value is two functions, which give the left operand of a power and the left operand of a product.
    """

    CHECKED = checked_base, checked_factor  # a result that does not fit is an error
    POWERS_AS_FLOATS = float_if_integers, checked_factor
    ALL_AS_FLOATS = float_if_integers, float_if_integers
    WRAPPING = ()  # right for a hash, which keeps the low bits alone

    def __reduce_ex__(self, protocol: Any) -> Any:
        return getattr, (Integers, self.name)


@inline
def _count_iteration(iterations: int) -> int:
    """Compiled code ignores Ctrl-C, so a loop must not go on for ever."""
    if iterations > _MOST_ITERATIONS:
        raise BadArgumentError(ENDLESS)
    return iterations + 1


def jit_user_function(function: Callable[..., Any], integers: Integers) -> Any:
    """A numba function with checked indices, a limit on its loops, and Python's meaning of the operators."""
    may_overflow = operator.pow, operator.mul, operator.ipow, operator.imul
    operators = {operator.mod: modulo, operator.imod: modulo, operator.matmul: dot}
    left_operands = dict(zip(may_overflow, 2 * integers.value, strict=False))
    pipeline = rewriting_compiler(operators, left_operands, _count_iteration)
    return numba.njit(boundscheck=True, pipeline_class=pipeline, **OPTIONS)(function)


def _arguments(getters: Sequence[Callable[[Any], Any]]) -> Callable[[Any], tuple[Any, ...]]:
    """A function that returns the tuple of `getter(values)` for all getters. numba must build it item by item."""
    if not getters:
        return inline(lambda values: ())
    others = _arguments(getters[:-1])
    last = inline(getters[-1])
    return inline(lambda values: (*others(values), last(values)))


def _storer(count: int) -> Callable[[Any, Any], None]:
    """A function that copies `count` results, of any real types, into an array."""
    if not count:
        return inline(lambda results, values: None)
    store_others = _storer(index := count - 1)

    def store(results: Any, values: Any) -> None:
        store_others(results, values)
        values[index] = results[index] * 1.0  # np.where gives an array without dimensions

    return inline(store)


def lane_by_lane(function: Any, getters: Sequence[Callable[[Any], Any]], inputs: int, outputs: int) -> tuple[int, Any]:
    """Wrap a user's compiled function, so that a program can call it on one lane after another.

    Returns the address of `run(table, lanes, given)`, and `evaluate(values)`, which computes one lane in place and
    raises any exception. The table has `inputs` rows, from which the getters make the function's arguments. The results
    overwrite the first `outputs` rows. `given` is described in assembly.py.
    """
    arguments = _arguments(getters)
    store = _storer(outputs)
    as_sequence = inline((lambda result: (result,)) if outputs == 1 else (lambda result: result))

    @numba.njit(**OPTIONS)
    def evaluate(values: Any) -> None:
        store(as_sequence(function(*arguments(values))), values)

    @numba.njit(**OPTIONS)
    def run(table: Any, lanes: int, given: Any) -> None:
        values = np.empty(inputs + outputs)
        for lane in range(lanes):
            for row in range(inputs):
                values[row] = table[row * lanes + lane]
            has_failed = given[FAILED] != 0  # a halted orbit would go into its endless loop at every step
            try:
                if not has_failed:
                    evaluate(values)
            except Exception:
                has_failed = True
                if given[STRICT]:
                    given[FAILED], given[FAILED_X], given[FAILED_Y] = 1, table[lane], table[lanes + lane]
            for row in range(outputs):
                table[row * lanes + lane] = np.nan if has_failed else values[row]

    # Compiled on its own first, so that an error names the user's line.
    function.compile(tuple(numba.typeof(get(np.zeros(inputs))) for get in getters))
    return address_of(run, POINTER, INTEGER, POINTER), evaluate
