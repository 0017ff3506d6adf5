"""What a function that is being traced gets in place of math, NumPy and the built-in functions."""

import builtins
import math
import sys
from collections.abc import Callable
from functools import partial, reduce
from types import ModuleType
from typing import Any

import numpy as np

from ..._kernels import elementary
from .terms import DomainError, Overflow, Term, operation, where

# Ln 2 is split in two. The low bits of this part are zero, so that its multiples are exact.
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_TO_LOW_BITS = 2.0**52 + 1023  # adding this to a whole number n puts the exponent bits of 2^n in the lowest bits
_ROUNDER = 1.5 * 2.0**52  # adding this rounds a number to a whole number, which is then in the lowest bits
# The coefficients of sin(pi r) / r in r², from the coefficients for sin(2 pi r).
_HALF_SINE = tuple(value / 2 ** (2 * (len(elementary.SINE) - n) - 1) for n, value in enumerate(elementary.SINE))
# The coefficients of (e^r - 1) / r, which are good to 1e-17 up to r = ln 2 / 2.
_EXPONENTIAL = tuple(1 / math.factorial(n) for n in range(13, 0, -1))
_LARGE_ANGLE = 2.0**16  # up to this angle the polynomial sine is good to 1e-11
_fma = operation("fma")


def _polynomial(coefficients: tuple[float, ...], z: Term) -> Term:
    """The polynomial at z by Horner's rule. The coefficient of the highest power comes first."""
    first, *others = coefficients
    return reduce(lambda total, coefficient: _fma(z, total, coefficient), others, z.tape.term(first))


def _sinpi(x: Term, scale: float = 1) -> Term:
    """sin(pi scale x), by the polynomial of `elementary.sin2pi`. Each half turn only changes the sign."""
    half_turns = _fma(x, scale, _ROUNDER)  # the nearest whole number, still with _ROUNDER added
    remainder = _fma(x, scale, _ROUNDER - half_turns)
    return x.tape.emit("flip", remainder, half_turns) * _polynomial(_HALF_SINE, remainder * remainder)


def _exact_if_large(name: str, x: Term, value: Term) -> Term:
    """`value`, except that a map calls the C library's function `name` for a large angle x.

    Dividing such an angle by pi would lose its digits.
    """
    return x.tape.emit(f"rare_{name}", abs(x), _LARGE_ANGLE, value, x) if x.tape.exact else value


def _sin(x: Term) -> Term:
    return _exact_if_large("sin", x, _sinpi(x, 1 / math.pi))


def _cos(x: Term) -> Term:
    return _exact_if_large("cos", x, _sinpi(_fma(x, 1 / math.pi, 0.5)))


def _reduce_turns(x: Term) -> Term:
    """Subtract whole turns. A flow does without, since its steps would end at each rounding of the time."""
    return x - round(x) if x.tape.exact else x


def _square_wave(t: Term, duty: Any = 0.5) -> Term:
    return where(t % math.tau < duty * math.tau, 1, -1)


def _exponential_parts(x: Term) -> tuple[Term, Term]:
    """2^n and e^r - 1, where x = n ln 2 + r."""
    x = where(x < -708, -708, x)
    n = _fma(x, 1 / math.log(2), _ROUNDER) - _ROUNDER
    r = _fma(n, -_LN2_LOW, _fma(n, -_LN2_HIGH, x))
    return x.tape.emit("power_of_two", n + _TO_LOW_BITS), r * _polynomial(_EXPONENTIAL, r)


def _exp(x: Term) -> Term:
    power, expm1_r = _exponential_parts(x)
    return where(x > 709, math.inf, _fma(power, expm1_r, power))


def _expm1(x: Term) -> Term:
    power, expm1_r = _exponential_parts(x)
    return where(x > 709, math.inf, _fma(power, expm1_r, power - 1))


def _tanh(x: Term) -> Term:
    expm1 = _expm1(-2 * abs(x))
    return x.tape.emit("copysign", expm1 / (2 + expm1), x)


def _log_of_normal(x: Term) -> Term:
    """The logarithm of a positive, finite and not subnormal number, as in `elementary.log_of_positive`."""
    mantissa = x.tape.emit("mantissa", x)
    s = (mantissa - 1) / (mantissa + 1)
    return _fma(x.tape.emit("exponent", x), math.log(2), _polynomial(elementary.ATANH, s * s) * s)


def _log(x: Term, base: Any = None) -> Term:
    value = x.tape.emit("rare_log", x - sys.float_info.min, sys.float_info.max, _log_of_normal(x), x)
    return value if base is None else value / traced_version(math.log)(base)


def _log_or_nan(x: Term) -> Term:
    return where((x >= sys.float_info.min) & (x < math.inf), _log_of_normal(x), math.nan)


def _copysign(size: Term, sign: Any) -> Term:
    """copysign as a condition, so that a flow's steps can end where the sign switches."""
    return where(size.tape.term(sign) < 0, -abs(size), abs(size))


def _sign(x: Term, *, below: Any = -1, at_zero: Any = 0) -> Term:
    return where(x > 0, 1, where(x < 0, below, where(x == 0, at_zero, x)))


def _minimum(a: Term, b: Any) -> Term:
    return where(a > b, b, a)


def _maximum(a: Term, b: Any) -> Term:
    return where(a < b, b, a)


def _clip(x: Term, low: Any, high: Any) -> Term:
    x = x if low is None else _maximum(x, low)
    return x if high is None else _minimum(x, high)


_FROM_C_LIBRARY = "log2", "log10", "log1p", "sinh", "cbrt", "exp2", "erf", "erfc"
# Functions of terms, by the names that math or NumPy has for them. The first argument is a term.
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: operation(name) for name in ("sqrt", "fabs", "floor", "rint", *_FROM_C_LIBRARY)},
    **{f"a{name} arc{name}": operation(f"a{name}") for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "sin": _sin,
    "cos": _cos,
    "tan": lambda x: _sin(x) / _cos(x),
    "exp": _exp,
    "expm1": _expm1,
    "cosh": lambda x: (_exp(abs(x)) + 1 / _exp(abs(x))) / 2,
    "tanh": _tanh,
    "log": _log,
    "pow": pow,
    "hypot": lambda *sides: sum(side * side for side in sides) ** 0.5,
    "radians deg2rad": lambda x: x * (math.pi / 180),
    "degrees rad2deg": lambda x: x * (180 / math.pi),
    "ceil": math.ceil,
    "trunc": math.trunc,
    "round around": round,
    "fmod": lambda a, b: _copysign(abs(a) % abs(b), a),
    "copysign": _copysign,
    "sign": _sign,
    "heaviside": lambda x, at_zero: _sign(x, below=0, at_zero=at_zero),
    "minimum fmin": _minimum,
    "maximum fmax": _maximum,
    "clip": _clip,
    "where": where,
    "isnan": lambda x: x != x,
    "isfinite": lambda x: abs(x) < math.inf,
}


_MAY_RAISE: dict[Any, type[Exception]] = dict.fromkeys((math.exp, math.expm1, math.sinh, math.cosh), Overflow)
_MAY_RAISE |= dict.fromkeys((math.sqrt, math.pow, math.asin, math.acos, math.acosh, math.atanh), DomainError)
_MAY_RAISE |= dict.fromkeys((math.log, math.log2, math.log10, math.log1p), DomainError)


def _dispatch(plain: Callable[..., Any], traced: Callable[..., Any]) -> Callable[..., Any]:
    """A function that calls `traced` if an argument is a term, and otherwise `plain`."""

    def function(*arguments: Any, **keywords: Any) -> Any:
        arrays = list(map(np.asarray, arguments))
        if any(array.ndim for array in arrays) and any(array.dtype == object for array in arrays):
            return np.frompyfunc(partial(function, **keywords), len(arguments), 1)(*arrays)
        if terms := [array.item() for array in arrays if array.ndim == 0 and isinstance(array.item(), Term)]:
            result = traced(terms[0].tape.term(arguments[0]), *arguments[1:], **keywords)
            if terms[0].tape.raises and plain in _MAY_RAISE and not abs(result) < math.inf:
                raise _MAY_RAISE[plain]
            return result
        return _as_object_array(plain(*arguments, **keywords))

    return function


def _as_object_array(value: Any) -> Any:
    return value.astype(object) if isinstance(value, np.ndarray) and value.dtype.kind == "f" else value


def _min_or_max(plain: Callable[..., Any], traced_pair: Callable[[Term, Any], Term]) -> Callable[..., Any]:
    """The built-in min or max, without a branch for each comparison."""

    def function(*arguments: Any, **keywords: Any) -> Any:
        values = list(arguments if len(arguments) > 1 else arguments[0])
        if keywords or not any(isinstance(value, Term) for value in values):
            return plain(values, **keywords)
        return reduce(_dispatch(plain, traced_pair), values)

    return function


def _number_type(plain: type, traced: Callable[[Term], Any]) -> type:
    """A type such as int, which converts terms too."""

    class Converter(type):
        def __call__(cls, value: Any = 0, *more: Any) -> Any:
            return traced(value) if isinstance(value, Term) else plain(value, *more)

        def __instancecheck__(cls, value: Any) -> bool:
            return isinstance(value, plain) or (plain is float and isinstance(value, Term))

    base = int if plain is int else float
    return Converter(plain.__name__, (base,), {"dtype": np.dtype(int if plain is int else object)})


def _object_array_maker(make: Callable[..., Any]) -> Callable[..., Any]:
    """A maker of arrays, whose arrays of floats can be filled with terms."""

    def function(*arguments: Any, **options: Any) -> np.ndarray:
        if options.get("dtype") in ("float", "float64"):
            options["dtype"] = object
        return _as_object_array(make(*arguments, **options))

    return function


def _determinant(matrix: Any) -> Any:
    """Expansion by minors, which needs no branches for pivots. The matrices in a rule are small."""
    a = np.array(matrix, object)
    return sum((-1) ** n * a[0, n] * _determinant(np.delete(a[1:], n, axis=1)) for n in range(len(a))) if len(a) else 1


def _inverse(matrix: Any) -> np.ndarray:
    a = np.array(matrix, object)
    minors = [[_determinant(np.delete(np.delete(a, j, 0), i, 1)) for j in range(len(a))] for i in range(len(a))]
    return np.array(minors, object) * (-1) ** np.indices(a.shape).sum(axis=0) * (1 / _determinant(a))


def _import(*arguments: Any) -> Any:
    return traced_version(builtins.__import__(*arguments))


class _TracedModule:
    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return traced_version(getattr(self._module, name))


def traced_version(value: Any) -> Any:
    """What a traced function gets in place of a library, or of something from a library."""
    if isinstance(value, ModuleType):
        return _TracedModule(value)
    if str(getattr(value, "__module__", "")).startswith("scipy.signal") and value.__name__ == "square":
        return _dispatch(value, _square_wave)  # known by its name, since importing it is slow
    return _TRACED_VERSIONS.get(id(value), value)


def _traced_versions() -> dict[int, Any]:
    """The traced version of each function of math and NumPy, by the original's id. It gives Term its methods too."""
    versions: dict[Any, Any] = {
        elementary.sin2pi: _dispatch(elementary.sin2pi, lambda x: _sinpi(_reduce_turns(x), 2)),
        elementary.cos2pi: _dispatch(elementary.cos2pi, lambda x: _sinpi(_fma(_reduce_turns(x), 2, 0.5))),
        elementary.log: _dispatch(elementary.log, _log_or_nan),
        np.float64: _number_type(np.float64, lambda x: x),
        np.empty: _object_array_maker(np.zeros),
        np.empty_like: _object_array_maker(np.zeros_like),
        np.linalg.det: _determinant,
        np.linalg.inv: _inverse,
        np.linalg.solve: lambda matrix, vector: _inverse(matrix) @ np.array(vector, object),
    }
    versions |= {make: _object_array_maker(make) for make in (np.array, np.asarray, np.zeros, np.ones, np.full, np.eye)}
    for names, function in _FUNCTIONS.items():
        for name in names.split():
            setattr(Term, name, function)
            plain = [getattr(library, name) for library in (math, np) if hasattr(library, name)]
            versions |= {original: _dispatch(original, function) for original in plain}
    versions[math.remainder] = _dispatch(math.remainder, lambda a, b: _fma(round(a / b), -b, a))
    return {id(plain): function for plain, function in versions.items()}


_TRACED_VERSIONS = _traced_versions()
BUILTINS = vars(builtins) | {
    "float": _number_type(float, lambda x: x),
    "int": _number_type(int, math.trunc),
    "min": _min_or_max(min, _minimum),
    "max": _min_or_max(max, _maximum),
    "__import__": _import,
}
