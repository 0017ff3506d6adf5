"""The ways in which people write a rule, read into one form."""

import functools
import hashlib
import inspect
import linecache
import numbers
import re
import traceback
from collections.abc import Mapping, Sequence
from contextlib import suppress
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from .._kernels.user import is_jitted
from ..checks import Point
from ..errors import BadArgumentError
from .frozen import freeze


class Form(NamedTuple):
    """How a rule is called."""

    names: tuple[str, ...]  # of its arguments, after the point
    constants: dict[str, Any]  # those that are no parameters, such as a flag
    whole: tuple[str, ...] = ()  # parameters that it needs as integers
    vectors: int = 0  # 1 for rule(state), 2 for rule(state, parameters), and 3 for rule(state, K)

    def arguments(self, parameters: Mapping[str, Any]) -> tuple[Any, ...]:
        given = {name: int(value) if name in self.whole else value for name, value in parameters.items()}
        return tuple((given | self.constants)[name] for name in self.names)


class Rule(NamedTuple):
    function: Any
    fingerprint: str
    form: Form
    parameters: dict[str, Any]


def read_rule(rule: Any, params: Any) -> Rule:
    keywords: dict[str, Any] = {}
    if isinstance(rule, functools.partial) and not rule.args:
        rule, keywords = rule.func, rule.keywords
    if not (inspect.isfunction(rule) or is_jitted(rule)):
        raise BadArgumentError(
            f"rule={rule!r:.80} is not a plain function. "
            "Give one, def rule(x, y): ..., or a partial of one with keywords."
        )
    try:
        function, fingerprint = freeze(rule)
    except (TypeError, ValueError) as error:
        raise BadArgumentError(f"The rule cannot be used: {error}.") from None
    signature = inspect.signature(getattr(rule, "py_func", rule))
    if any(p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in signature.parameters.values()):
        raise BadArgumentError(f"rule{signature} has a * in its arguments. Name each one, as in rule(x, y, K).")
    given = {} if params is None else params if isinstance(params, Mapping) else None
    values = () if given is not None else tuple(params) if np.iterable(params) else (params,)
    named, vectors = _bound(function, values, keywords | dict(given or {}), params)
    constants = {name: value for name, value in named.items() if isinstance(value, bool | np.bool_) or value is None}
    parameters = {name: value for name, value in named.items() if name not in constants}
    return Rule(function, fingerprint, Form(tuple(named), constants, (), vectors), parameters)


def _bound(
    function: FunctionType, values: Sequence[Any], keywords: dict[str, Any], params: Any
) -> tuple[dict[str, Any], int]:
    """The arguments after the point by name, and how many vectors the rule takes."""
    signature = inspect.signature(function)
    count = len(signature.parameters)
    if count == 1 and not values and not keywords:
        return {}, 1
    if count == 2 and (values or keywords):
        return {f"p{n}": value for n, value in enumerate(values)} | keywords, 2
    try:
        bound = signature.bind(0, 0, *values, **keywords)
    except TypeError:
        raise BadArgumentError(
            f"params={params!r} does not fit rule{signature}. Give one number for each argument after x and y, "
            "as a tuple or a dict."
        ) from None
    bound.apply_defaults()
    return dict(list(bound.arguments.items())[2:]), 0


def tried(rule: Rule, parameters: Mapping[str, float], start: Point) -> Rule:
    """The rule in a form that works at this point in plain Python, with a fingerprint that covers that form."""
    if rule.form.vectors == 2 and len(rule.form.names) == len(parameters) == 1:  # it may use that one as a number
        name, value = rule.function.__code__.co_varnames[1], *parameters.values()
        name = name if rule.form.names == ("p0",) else rule.form.names[0]
        with suppress(BadArgumentError):
            single = rule._replace(
                form=Form((name,), {}, (), 3), parameters={name: next(iter(rule.parameters.values()))}
            )
            return tried(single, {name: value}, start)
    form = rule.form
    integers = tuple(name for name, value in rule.parameters.items() if isinstance(value, numbers.Integral))
    # A parameter stays a float, which a slider can move, unless the rule cannot do with one.
    choices = [(), *((name,) for name in integers), integers]
    errors = []
    for whole in dict.fromkeys(choices):
        try:
            image = _image(rule.function, form._replace(whole=whole), parameters, start)
            break
        except Exception as error:
            errors.append(error)
    failed = len(errors) == len(set(choices))
    if failed or not _is_point(image):
        if form.vectors == 2 and _takes_two_numbers(rule.function, start):
            raise BadArgumentError(
                f"params={tuple(parameters.values())} does not fit a rule that takes x and y alone. Leave it out."
            )
        if failed:
            raise BadArgumentError(explain(rule.function, errors[-1], f"fails at orbit_start={start}"))
        code = rule.function.__code__
        raise BadArgumentError(
            f"The rule returns {image!r:.60}. Make it return two real numbers, as in `return x, y`."
            + _quote(code.co_filename, max(line or 0 for *_, line in code.co_lines()))
        )
    form, fingerprint = form._replace(whole=whole), f"{rule.fingerprint}_{len(parameters)}"
    if form.constants or form.whole or form.vectors:
        fingerprint += "_" + hashlib.sha256(repr(form).encode()).hexdigest()[:8]
    return rule._replace(form=form, fingerprint=fingerprint)


def _image(function: FunctionType, form: Form, parameters: Mapping[str, float], point: Point) -> Any:
    arguments = form.arguments({name: np.float64(value) for name, value in parameters.items()})
    with np.errstate(all="ignore"):
        if form.vectors == 3:
            return function(np.array(point), *arguments)
        if form.vectors:
            return function(*[np.array(point), np.array(arguments)][: form.vectors])
        return function(*map(np.float64, point), *arguments)


def _is_point(image: Any) -> bool:
    sequence = isinstance(image, tuple | list | np.ndarray) and np.iterable(image)
    return sequence and len(image) == 2 and all(map(_is_real, image))


def _takes_two_numbers(function: FunctionType, point: Point) -> bool:
    try:
        _image(function, Form((), {}), {}, point)
    except Exception:
        return False
    return True


def _is_real(value: Any) -> bool:
    return np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iuf"


def _quote(file: str, line: int) -> str:
    return f"\nLine {line}: {linecache.getline(file, line).strip()}".rstrip(": ")


def explain(rule: Any, error: Exception, what: str) -> str:
    """The user's own line and the gist of the error, without the compiler's pages."""
    file, text = rule.__code__.co_filename, re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    if getattr(getattr(error, "loc", None), "filename", None) == file:
        lines.append(error.loc.line)  # type: ignore[attr-defined]
    lines += re.findall(rf"{re.escape(file)} \((\d+)\)", text)[:1]
    gist = next((line for line in text.splitlines() if line.strip() and not line.startswith("Failed in")), "")
    return (
        f"The rule {what}: {gist.strip():.160}"
        + _quote(file, int(lines[-1] or 0) if lines else rule.__code__.co_firstlineno)
        + "\nUse only numbers, math, NumPy's scalar functions and plain functions of those."
    )
