"""The ways in which people write a function's arguments and give its parameters."""

import functools
import inspect
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from inspect import Parameter
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from ... import checks
from ...errors import BadArgumentError
from .snapshot import Copier, plain_function

Parameters = Sequence[float] | Mapping[str, float] | float
# How a function takes the numbers that it works on, before its parameters.
X_AND_Y, STATE, TIME_AND_STATE, NOTHING = "x, y", "state", "t, state", ""


class ParameterArray(np.ndarray):
    """All the parameters as one argument: an array, which can be read by name too."""

    names: tuple[str, ...] = ()

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[self.names.index(key) if isinstance(key, str) else key]

    def __getattr__(self, name: str) -> Any:
        if name not in self.names:
            raise AttributeError(name)
        return self[name]


@dataclass(frozen=True, eq=False)
class UserFunction:
    """One of a user's functions, and how it is called."""

    role: str  # such as "rule" or "event"
    function: FunctionType
    bound: tuple[Any, ...]  # the arguments that are always passed first, such as a method's object
    keywords: Mapping[str, Any]  # the keyword arguments of a functools.partial
    leading: str = X_AND_Y  # how it takes the point or the state: one of the four forms above
    # The parameter's name for each further argument, or a tuple of names for an argument that is an array of them.
    names: tuple[str | tuple[str, ...], ...] = ()
    constants: Mapping[str, Any] = field(default_factory=dict)  # arguments such as a flag, which get no slider
    integer_names: tuple[str, ...] = ()  # the parameters that it needs as integers

    @property
    def name(self) -> str:
        return type(self.bound[0]).__name__ if self.function.__name__ == "__call__" else self.function.__name__

    @property
    def parameter_arguments(self) -> list[Parameter]:
        """The arguments that follow the point or the state."""
        arguments = list(inspect.signature(self.function, follow_wrapped=False).parameters.values())
        n_leading = len(self.bound) + len(self.leading.split())
        if sum(arg.kind not in (arg.VAR_POSITIONAL, arg.VAR_KEYWORD) for arg in arguments[:n_leading]) < n_leading:
            raise TypeError("it has too few named arguments")
        rest = (arg for arg in arguments[n_leading:] if arg.kind is not arg.VAR_KEYWORD)
        return [arg.replace(default=self.keywords.get(arg.name, arg.default)) for arg in rest]

    def copied_by(self, copier: Copier) -> "UserFunction":
        return replace(self, function=copier.function(self.function), bound=copier.copy(self.bound))

    def snapshot(self) -> "UserFunction":
        try:
            return self.copied_by(Copier())
        except (TypeError, ValueError) as error:
            raise BadArgumentError(f"The {self.role} cannot be used: {error}.") from None

    def values(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """The values of the parameters and the constants, as the function gets them."""
        integers = {name: int(value) for name, value in parameters.items() if name in self.integer_names}
        return {**parameters, **integers, **self.constants}

    def call(self, numbers: Sequence[Any], parameters: Mapping[str, Any], dtype: type) -> Any:
        """Call the function on the point or state in `numbers`. Any arrays that it gets have this `dtype`."""
        values = self.values(parameters)

        def argument(name: str | tuple[str, ...]) -> Any:
            if isinstance(name, str):
                return values[name]
            array: np.ndarray = np.array([values[part] for part in name], object if self.integer_names else dtype)
            packed = array.view(ParameterArray)
            packed.names = name
            return packed

        if self.leading in (STATE, TIME_AND_STATE):
            state_index = int(self.leading == TIME_AND_STATE)
            numbers = *numbers[:state_index], np.array(numbers[state_index:], dtype)
        return self.function(*self.bound, *numbers, *map(argument, self.names))

    def run(self, numbers: Any, parameters: Mapping[str, float], float_type: type | None = None) -> Any:
        """Call the function on plain numbers of `float_type`: by default Python's, and NumPy's if those fail.

        A division by zero fails only with Python's floats, and (x > 0) - (x < 0) only with NumPy's.
        """
        if float_type is None:
            with suppress(Exception):
                if (result := real_numbers(self.run(numbers, parameters, float))) is not None:
                    return result
            float_type = np.float64
        with np.errstate(all="ignore"):
            values = {name: float_type(value) for name, value in parameters.items()}
            return self.call(list(map(float_type, numbers)), values, float)


Choices = Sequence[Sequence[UserFunction]]  # the same functions, in each form that their leading arguments may have


def real_numbers(result: Any) -> np.ndarray | None:
    """What a function has returned, as an array, if that is all real numbers."""
    with suppress(ValueError):
        values = np.array(result.tolist() if isinstance(result, np.ndarray) else result)
        if values.dtype.kind in "iuf":
            return values.astype(float)
    return None


def all_positional(function: FunctionType, keywords: Mapping[str, Any]) -> FunctionType:
    """The function with its keyword-only arguments made positional, for numba, and `keywords` as its defaults."""
    code = function.__code__
    given = {**(function.__kwdefaults__ or {}), **keywords}
    if not code.co_kwonlyargcount and not given:
        return function
    names = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    given = dict(zip(reversed(names[: code.co_argcount]), reversed(function.__defaults__ or ()), strict=False)) | given
    first_default = min((names.index(name) for name in given if name in names), default=len(names))
    defaults = tuple(given.get(name) for name in names[first_default:])
    code = code.replace(co_argcount=len(names), co_kwonlyargcount=0)
    return FunctionType(code, function.__globals__, function.__name__, defaults, function.__closure__)


def unwrap(role: str, value: Any, leading: str) -> UserFunction:
    """Find the plain function in a function, a method, a callable object, or a partial of one of those."""
    inner: Any = value
    bound: tuple[Any, ...] = ()
    keywords = {}
    if isinstance(value, functools.partial):
        inner, bound, keywords = value.func, value.args, value.keywords
    if callable(inner) and not plain_function(inner) and not isinstance(inner, MethodType):
        inner = inner.__call__
    if isinstance(inner, MethodType):
        bound = (inner.__self__, *bound)
        inner = inner.__func__
    if not (function := plain_function(inner)):
        raise BadArgumentError(
            f"{role}={value!r:.80} is not a plain function. Give one, as in def {role}({leading or 'omega'}): ..."
        )
    return UserFunction(role, all_positional(function, {}), bound, keywords, leading)


def _split(params: Any) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """A user's `params` as values in order, and values by name."""
    if isinstance(params, tuple | list) and len(params) == 1 and np.iterable(params[0]):
        params = params if isinstance(params[0], str) else params[0]  # as in solve_ivp's args=([a, b],)
    if params is None or isinstance(params, Mapping):
        return (), dict(params or {})
    return tuple(params) if np.iterable(params) else (params,), {}


def _bind(functions: Sequence[UserFunction], params: Any, is_packed: bool) -> tuple[list[UserFunction], dict[str, Any]]:
    """Give each function the values that it names. With `is_packed`, the first function takes all in one array.

    Returns the functions with their `names` and `constants` set, and the numeric parameters in the order in which
    they were given. Raises TypeError if the values do not fit the signatures.
    """
    in_order, by_name = _split(params)
    signatures = [function.parameter_arguments for function in functions]
    if is_packed:
        if len(signatures[0]) != 1 or signatures[0][0].kind is Parameter.VAR_POSITIONAL:
            raise TypeError
        default = signatures[0].pop().default
        in_order, by_name = _split(default) if np.iterable(default) and not (in_order or by_name) else _split(params)
    named = [arg for arguments in signatures for arg in arguments if arg.kind is not arg.VAR_POSITIONAL]
    takes_extra = is_packed or len(named) < sum(map(len, signatures))
    names = list(dict.fromkeys(arg.name for arg in named))
    positional_names = names + [f"p{n}" for n in range(len(names), len(in_order))]
    values = dict(zip(positional_names, in_order, strict=False)) | by_name
    values |= {arg.name: arg.default for arg in named if arg.default is not arg.empty and arg.name not in values}
    if not (set(names) <= set(values) if takes_extra else set(names) == set(values)):
        raise TypeError
    constants = {name: value for name, value in values.items() if isinstance(value, bool | np.bool_ | None)}
    bound = []
    for function, arguments in zip(functions, signatures, strict=True):
        own_names: list[Any] = [arg.name for arg in arguments if arg.kind is not arg.VAR_POSITIONAL]
        # A function with *args gets all the other values too.
        own_names += [name for name in values if name not in own_names] if len(own_names) < len(arguments) else []
        own_names = [tuple(values)] if is_packed and function is functions[0] else own_names
        bound.append(replace(function, names=tuple(own_names), constants=constants))
    return bound, {name: value for name, value in values.items() if name not in constants}


def _conventions(choices: Choices, params: Any) -> Iterator[tuple[list[UserFunction], Any]]:
    """Each way in which the parameters fit the signatures: first one by one, and then packed into an array."""
    for functions in choices:
        with suppress(TypeError):
            yield _bind(functions, params, False)
    with suppress(TypeError):
        (first, *others), parameters = _bind(choices[-1], params, True)
        if len(first.names[0]) == 1 and isinstance(params, Mapping):  # one number, under another name
            yield [replace(first, names=tuple(first.names[0])), *others], parameters
        yield [first, *others], parameters


def read_arguments(
    choices: Choices, params: Any, find_problem: Callable[[list[UserFunction], dict[str, float]], str]
) -> tuple[list[UserFunction], dict[str, float]]:
    """Find out how the functions are called, and return them with their parameters.

    Each calling convention is tried in turn. `find_problem` runs the functions and returns an error message, and the
    first convention for which that is empty is taken.
    """
    problems = []
    for functions, given in _conventions(choices, params):
        try:
            parameters = {name: _check_parameter(name, value) for name, value in given.items()}
        except BadArgumentError as error:
            problems.append(str(error))
            continue

        def problem(integer_names: Sequence[str], functions: Any = functions, parameters: Any = parameters) -> str:
            return find_problem([replace(func, integer_names=tuple(integer_names)) for func in functions], parameters)

        # A parameter stays a float, which a slider can move, unless the functions cannot do with one.
        integer_names = [name for name, value in parameters.items() if value.is_integer()] if problem(()) else []
        if message := problem(integer_names):
            problems.append(message)
            continue
        for name in tuple(integer_names):
            fewer = [other for other in integer_names if other != name]
            integer_names = integer_names if problem(fewer) else fewer
        return [replace(func, integer_names=tuple(integer_names)) for func in functions], parameters
    needs_no_params = any(not given and not find_problem(funcs, {}) for funcs, given in _conventions(choices, ()))
    if problems and not needs_no_params:  # report the convention that got furthest into the user's code
        raise BadArgumentError(max(problems, key=lambda message: int([0, *re.findall(r"\nLine (\d+)", message)][-1])))
    calls = ", ".join(f"{func.role}{inspect.signature(func.function, follow_wrapped=False)}" for func in choices[0])
    forms = " or ".join(f"{functions[0].role}({functions[0].leading}, a, b)" for functions in choices)
    raise BadArgumentError(
        f"params={params!r} does not fit {calls}. Write the arguments in the order {forms}, and give one number for "
        "each further one, if there is any, as a dict or a tuple."
    )


def _check_parameter(name: str, value: Any) -> float:
    if isinstance(value, str) or callable(value) or np.iterable(value):
        raise BadArgumentError(
            f"{name}={value!r:.60} cannot be a parameter, which is one number, True, False or None. "
            "Make it a global, or several parameters."
        )
    return checks.number(name, value)
