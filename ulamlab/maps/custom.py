"""A user's own map."""

import inspect
import linecache
import re
import traceback
from collections.abc import Callable, Sequence
from dataclasses import FrozenInstanceError
from typing import Any

import numpy as np
from numpy import ndarray

from .. import checks
from .._kernels.user import is_jitted, rule_class
from ..checks import Point
from ..errors import BadArgumentError, UlamLabError
from ..grid import Grid
from .base import Map
from .frozen import freeze
from .source import rule_source

_CLASSES: dict[str, Any] = {}  # by fingerprint, so that new parameters compile nothing


class CustomMap(Map):
    """A map from a plain Python `rule(x, y, *params) -> (x, y)` that does its own wrapping.

    The rule may use `math`, NumPy's scalar functions and other plain functions. It runs in vector
    lanes if it takes its sines and logarithms from `sin2pi`, `cos2pi` and `log`. `params` reach it
    as floats. `orbit_start` is a point of the chaotic component. The grid is M by M over `x_range`
    and `y_range`, and the default hole is the lowest tenth of `y_range`.
    """

    rule: Callable[..., Point] | None  # None in a result read from a file
    fingerprint: str
    _parameters: dict[str, float]

    def __init__(
        self,
        rule: Callable[..., Point],
        params: Sequence[float] = (),
        *,
        orbit_start: Point,
        x_range: Point = (0, 1),
        y_range: Point = (0, 1),
        name: str | None = None,
    ) -> None:
        if not (inspect.isfunction(rule) or is_jitted(rule)):
            raise BadArgumentError(f"rule={rule!r} is not a plain function. Give one: def rule(x, y): ...")
        try:
            frozen, fingerprint = freeze(rule)
        except (TypeError, ValueError) as error:
            raise BadArgumentError(f"The rule cannot be used: {error}.") from None
        parameters = _name_parameters(frozen, params)
        name = str(frozen.__name__ if name is None else name)
        self._fill(name, f"{fingerprint}_{len(parameters)}", parameters, orbit_start, x_range, y_range, frozen)
        self._try_rule(frozen)

    @classmethod
    def without_rule(cls, **description: Any) -> "CustomMap":
        """The map of a saved result: all but its code, which a file never holds."""
        map = object.__new__(cls)
        map._fill(**description)
        return map

    def _fill(
        self, name: str, fingerprint: str, parameters: dict[str, float],
        orbit_start: Any, x_range: Any, y_range: Any, rule: Any = None,
    ) -> None:  # fmt: skip
        values = vars(self)
        for key, value in (("x_range", x_range), ("y_range", y_range)):
            low, high = values[key] = checks.pair(key, value)
            if low >= high:
                raise BadArgumentError(f"{key}={value!r} is empty. Give (low, high) with low < high.")
        start = self.check_point("orbit_start", orbit_start)
        values.update(name=name, fingerprint=fingerprint, rule=rule, orbit_start=start, default_start=start)
        values["_parameters"] = {key: checks.number(key, value) for key, value in parameters.items()}
        values["default_y_cut"] = round(0.9 * self.y_range[0] + 0.1 * self.y_range[1], 15)

    def _try_rule(self, rule: Any) -> None:
        try:
            with np.errstate(all="ignore"):
                image = rule(*map(np.float64, (*self.orbit_start, *self.parameters.values())))
        except Exception as error:
            raise BadArgumentError(_explain(rule, error, f"fails at orbit_start={self.orbit_start}")) from None
        if not (isinstance(image, tuple) and len(image) == 2 and all(map(_is_real, image))):
            raise BadArgumentError(
                f"The rule returns {image!r:.60}. Make it return two real numbers, as in `return x, y`."
                + _quote(rule.__code__.co_filename, max(line or 0 for *_, line in rule.__code__.co_lines()))
            )
        try:
            self.step(*self.orbit_start)
        except Exception as error:
            raise BadArgumentError(_explain(rule, error, "cannot be compiled by numba")) from None
        self.check_orbits(*np.array(self.orbit_start)[:, None])

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"cannot assign to {name!r}: a map is immutable")

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self._parameters)

    @property
    def compiled(self) -> Any:
        if self.fingerprint not in _CLASSES:
            if self.rule is None:
                raise UlamLabError(f"A file does not hold the rule of {self!r}. Make the CustomMap again to run it.")
            _CLASSES[self.fingerprint] = rule_class(self.rule, len(self._parameters), self.fingerprint)
        return _CLASSES[self.fingerprint](*self.x_range, *self.y_range, *self._parameters.values())

    def with_parameters(self, **parameters: float) -> Map:
        if unknown := parameters.keys() - self._parameters.keys():
            raise BadArgumentError(f"{self!r} has no parameter {unknown.pop()}. Choose from {list(self._parameters)}.")
        changed = {**self.describe(), "parameters": self._parameters | parameters, "rule": self.rule}
        del changed["kind"]
        return self.without_rule(**changed)

    def describe(self) -> dict[str, Any]:
        shown = ("name", "fingerprint", "parameters", "orbit_start", "x_range", "y_range")
        return {"kind": "custom", **{key: getattr(self, key) for key in shown}}

    def source(self, name: str) -> str:
        try:
            rule = rule_source(self.rule)  # type: ignore[arg-type]
        except OSError as reason:
            rule = f"rule = ...  # put your rule here. It cannot be written out, since {' '.join(str(reason).split())}"
        shown = ", ".join(f"{key}={getattr(self, key)!r}" for key in ("orbit_start", "x_range", "y_range", "name"))
        return f"{rule}\n{name} = ul.CustomMap(rule, {tuple(self._parameters.values())}, {shown})"

    def grid(self, M: int) -> Grid:
        (x_min, x_max), (y_min, y_max) = self.x_range, self.y_range
        return Grid(x_min, y_min, M / (x_max - x_min), M / (y_max - y_min), M, M)

    def advances(self, x: ndarray) -> ndarray:
        """The rule hides whole turns, so each step is taken within half a turn of its orbit's mean."""
        turns = np.diff(x, axis=0) / (self.x_range[1] - self.x_range[0])
        mean = np.angle(np.exp(2j * np.pi * turns).mean(axis=0)) / (2 * np.pi)
        return turns - np.rint(turns - mean)

    def _left_range(self, point: str, image: str) -> str:
        return (
            f"The rule takes {point} to {image}, which is not within x_range={self.x_range} and "
            f"y_range={self.y_range}. Make the rule wrap and stay finite, or widen the ranges."
        )

    def _no_chaos(self) -> str:
        return (
            f"orbit_start={self.orbit_start} lies on a regular orbit of {self!r}. "
            "Choose a chaotic point; the phase portrait shows where they are."
        )

    def __repr__(self) -> str:
        return f"CustomMap({', '.join([repr(self.name), *(f'{k}={v}' for k, v in self._parameters.items())])})"


def _is_real(value: Any) -> bool:
    return np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iuf"


def _name_parameters(rule: Any, params: Any) -> dict[str, float]:
    signature = inspect.signature(rule)
    try:
        bound = signature.bind(0, 0, *params)
    except TypeError:
        raise BadArgumentError(
            f"params={params!r} does not fit rule{signature}. "
            f"Give a tuple with one number for each argument after x and y."
        ) from None
    bound.apply_defaults()
    if any(p.kind not in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD) for p in signature.parameters.values()):
        raise BadArgumentError(f"rule{signature} has a * in its arguments. Name each one, as in rule(x, y, K).")
    return dict(list(bound.arguments.items())[2:])


def _quote(file: str, line: int) -> str:
    return f"\nLine {line}: {linecache.getline(file, line).strip()}".rstrip(": ")


def _explain(rule: Any, error: Exception, what: str) -> str:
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
