"""A user's own map."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import checks
from .._kernels import rules
from .._kernels.assembly import FAILED, FAILED_X, FAILED_Y, STRICT, assemble_step
from ..checks import Point
from ..errors import BadArgumentError
from .angles import find_wraps
from .domain import Domain, make_domain
from .map import Map
from .orbit_checks import check_orbits
from .rule import Rule
from .rule_checks import warn_if_point_comes_last, warn_of_parameter_order, warn_of_period
from .rules.arguments import STATE, X_AND_Y, Parameters, UserFunction, read_arguments, real_numbers, unwrap
from .rules.compiler import CompiledFunction, compile_function, points_around
from .rules.error_messages import explain_error, last_line
from .rules.snapshot import fingerprint
from .rules.source import definition_source
from .rules.verification import parameter_array

_Barrier = Callable[..., str]  # a function of y and the parameters, which gives the text of `Rule.barrier_warning`


@dataclass(frozen=True, eq=False, repr=False)
class UserRule(Rule):
    """A rule that is made from a user's functions."""

    name: str
    parameters: Mapping[str, float]
    functions: Mapping[str, CompiledFunction]  # the user's functions by their roles, such as "rule" or "event"
    gallery_call: str = field(default="", kw_only=True)  # the call that made the map, if it is from the gallery
    known_barrier: _Barrier | None = field(default=None, kw_only=True)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the step for cache keys. The parameters' values are not part of it."""
        return fingerprint([func.program for func in self.functions.values()], list(self.parameters), self._settings)

    @property
    def _settings(self) -> tuple[Any, ...]:
        """Whatever else decides the step, besides the functions."""
        return ()

    @property
    def whole_numbers(self) -> tuple[str, ...]:
        return tuple({name: None for func in self.functions.values() for name in func.function.integer_names})

    def with_parameters(self, parameters: Mapping[str, float]) -> Any:
        values = {name: checks.number(name, value) for name, value in parameters.items()}
        for name in self.whole_numbers:
            if values[name] % 1:
                raise BadArgumentError(f"{name}={values[name]} cannot be used. The rule needs a whole number there.")
        functions = {role: compiled.with_parameters(values) for role, compiled in self.functions.items()}
        return replace(self, parameters=values, functions=functions)

    def own_domain(self, domain: Domain) -> Domain:
        """The domain, which can then find out on demand which coordinates this rule wraps."""
        return replace(domain, find_wraps=partial(find_wraps, self, replace(domain, find_wraps=dict)))

    def describe(self, domain: Domain) -> dict[str, Any]:
        identity = {"name": self.name, "fingerprint": self.fingerprint, "parameters": dict(self.parameters)}
        return {"kind": "custom", **identity, **_domain_arguments(domain), **self.attrs}

    def source(self, variable: str, domain: Domain) -> str:
        if self.gallery_call:
            return f"{variable} = ul.gallery.{self.gallery_call}.with_parameters(**{dict(self.parameters)})"
        definitions, call_start, constructor_keywords = self._source_parts()
        values = next(iter(self.functions.values())).function.values(self.parameters)
        keywords = [f"{key}={value!r}" for key, value in self._source_keywords(domain).items()]
        return f"{definitions}\n{variable} = ul.{call_start}, {values}, {constructor_keywords}{', '.join(keywords)})"

    def _source_keywords(self, domain: Domain) -> dict[str, Any]:
        return _domain_arguments(domain) | {"name": self.name}

    def _source_parts(self) -> tuple[str, str, str]:
        """Three texts for `source`: the functions' definitions, the call up to `params`, and its extra keywords."""
        return definition_source(self.functions["rule"].function), "CustomMap(rule", ""

    def barrier_warning(self, y: np.ndarray) -> str:
        return self.known_barrier(y, **self.parameters) if self.known_barrier else ""

    def __repr__(self) -> str:
        return f"CustomMap({', '.join([repr(self.name), *(f'{k}={v}' for k, v in self.parameters.items())])})"


def _domain_arguments(domain: Domain) -> dict[str, Any]:
    return {name: getattr(domain, name) for name in ("orbit_start", "x_range", "y_range", "wrap", "open", "labels")}


def kernel_rule(domain: Domain, address: int, data: np.ndarray) -> Any:
    """The rule as the kernels take it, for the compiled step at `address`. That step reads its numbers in `data`."""
    wraps_x, wraps_y = domain.wrapped.tolist()
    compiled = rules.Called(address, data.ctypes.data, *domain.x_range, *domain.y_range, wraps_x, wraps_y, domain.open)
    return rules.changed(compiled, data)


class _MapRule(UserRule):
    """The rule of a `CustomMap`."""

    may_lose_bits = True

    @cached_property
    def cost(self) -> float:
        return max(self.functions["rule"].program.cost, super().cost)

    @property
    def may_raise(self) -> bool:  # type: ignore[override]
        return bool(self.functions["rule"].program.calls_numba)

    def compiled(self, domain: Domain, *, probe: bool = False) -> Any:
        program = self.functions["rule"].program
        data = parameter_array(self.parameters)
        data[STRICT] = not probe

        def raise_failure() -> None:
            if data[FAILED]:
                program.calls_numba[0].raise_any_error(data[[FAILED_X, FAILED_Y]], self.parameters)

        compiled = kernel_rule(domain, assemble_step(program), data)
        compiled.raise_failure = raise_failure
        return compiled


@dataclass(frozen=True, eq=False, repr=False)
class _StoredRule(UserRule):
    """The rule of a result that was loaded from a file. Only its name, parameters and fingerprint are known."""

    fingerprint: str = ""
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @property
    def cannot_step_reason(self) -> str:  # type: ignore[override]
        return f"A saved file does not hold the rule of {self!r}. Make the map and the result again."

    def own_domain(self, domain: Domain) -> Domain:
        return domain

    def step_time(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        raise BadArgumentError(self.cannot_step_reason)

    def _source_parts(self) -> tuple[str, str, str]:
        raise BadArgumentError(self.cannot_step_reason)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class CustomMap(Map):
    """A map from a plain Python function.

    The rule may use `math`, NumPy, conditions, loops and other functions. It is turned into machine code that steps
    many orbits at once, and that code is checked against the Python.

    Parameters
    ----------
    rule : callable
        ``rule(x, y, *params)`` gives the next x and y. ``rule(state, params)`` is accepted too.
    params : tuple, dict or float, optional
        The rule's parameters, which get sliders.
    orbit_start : (float, float)
        A point of the chaotic component.
    x_range, y_range : (float, float), default (0, 1)
        The rectangle, in your own units. The grid is M by M over it.
    name : str, optional
        For titles and files. By default it is the rule's.
    wrap : {"x", "y", "xy", ""}, optional
        The coordinates that are angles, with their range as the period. The package then wraps them. Without it the
        rule does its own wrapping, and the package finds out where.
    open : bool, default False
        Whether a step off the rectangle, or to NaN, is an escape. There is then no default hole, which is otherwise the
        lowest tenth of `y_range`.
    labels : (str, str), default ("x", "y")
        The names of the axes, in every view and explorer.

    Examples
    --------
    >>> def rotor(x, y, K):
    ...     y += K * np.sin(2 * np.pi * x)
    ...     return x + y, y
    >>> mine = ul.CustomMap(rotor, 0.2, orbit_start=(0.01, 0.01), wrap="xy")
    """

    def __init__(
        self,
        rule: Callable[..., Any],
        params: Parameters = (),
        *,
        orbit_start: Point,
        x_range: Point = (0, 1),
        y_range: Point = (0, 1),
        name: str | None = None,
        wrap: str | None = None,
        open: bool = False,
        labels: tuple[str, str] | None = None,
    ) -> None:
        domain = make_domain(x_range, y_range, orbit_start, wrap, open, labels)
        start = domain.check_point("orbit_start", orbit_start)
        choices = [[unwrap("rule", rule, leading)] for leading in (X_AND_Y, STATE)]
        (function,), parameters = read_arguments(choices, params, partial(_problem_at, start))
        compiled = compile_function(function, parameters, points_around(start, domain.ranges), 2)
        user_rule = _MapRule(function.name if name is None else str(name), parameters, {"rule": compiled})
        super().__init__(user_rule.own_domain(domain), user_rule)
        check_orbits(self, *np.array(start)[:, None], probing=True)
        warn_if_point_comes_last(compiled, parameters)
        warn_of_parameter_order(function)
        warn_of_period(self)


def _problem_at(start: Point, functions: list[UserFunction], parameters: dict[str, float]) -> str:
    """Run the rule at the start, and return an error message, or an empty string if it works."""
    (rule,) = functions
    rule.snapshot()  # This refuses random numbers before any is drawn
    try:
        image = rule.run(start, parameters)
    except Exception as error:
        advice = "The point comes first, as in rule(x, y, a, b), rule(state, a, b) or rule(state, parameters)."
        message = f"The rule fails at orbit_start={start}: {explain_error(rule.function, error)}"
        return f"{message}\n{advice}" if "unpack" in str(error) else message
    if (numbers := real_numbers(image)) is not None and numbers.shape == (2,):
        return ""
    advice = "Make it return two real numbers, as in `return x, y`."
    return f"The rule returns {image!r:.60}. {advice}{last_line(rule.function)}"


def stored_custom_map(name: str, fingerprint: str, parameters: dict[str, float], **domain: Any) -> CustomMap:
    """The map that a file describes. It cannot step."""
    values = {key: checks.number(key, value) for key, value in parameters.items()}
    attrs = {"t_span": checks.pair("t_span", domain.pop("t_span"))} if "t_span" in domain else {}
    return CustomMap.from_parts(make_domain(**domain), _StoredRule(str(name), values, {}, fingerprint, attrs))


def as_gallery_map(map: CustomMap, call: str, *, has_top: bool = True, barrier: _Barrier | None = None) -> CustomMap:
    """The same map, whose `source` is `ul.gallery.<call>` instead of the text of its rule.

    `has_top=False` says that orbits may go above y_range, which then limits only the grid. `barrier` gives a warning
    for orbits that have all stayed on one side of a known partial barrier.
    """
    assert isinstance(map.rule, UserRule)
    rule = replace(map.rule, gallery_call=call, known_barrier=barrier)
    return CustomMap.from_parts(replace(map.domain, has_top=has_top), rule)
