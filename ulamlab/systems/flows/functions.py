"""A user's right-hand side, event, section and period: how they are called, and their programs."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray

from ..._kernels.assembly import Program
from ..._kernels.flows import MOST_VARIABLES
from ...checks import Point
from ..domain import Domain
from ..rule_checks import warn_of_parameter_order
from ..rules.arguments import NOTHING, TIME_AND_STATE, X_AND_Y, UserFunction, read_arguments, real_numbers, unwrap
from ..rules.compiler import CompiledFunction, compile_function, points_around
from ..rules.error_messages import explain_error, last_line
from ..rules.verification import evaluate

_LEADING_ARGUMENTS = {"flow": TIME_AND_STATE, "state": X_AND_Y, "event": TIME_AND_STATE, "period": NOTHING}


def read_functions(
    params: Any, start: Point, t: float = 0, /, **given: Any
) -> tuple[dict[str, UserFunction], dict[str, float]]:
    """The given functions by role, each with its calling convention, and their parameters. They are tried at time t."""
    functions = [unwrap(role, value, _LEADING_ARGUMENTS[role]) for role, value in given.items()]
    functions, parameters = read_arguments([functions], params, partial(_problem_at, start, t))
    warn_of_parameter_order(functions[0])
    return {function.role: function for function in functions}, parameters


def _problem_at(start: Point, t: float, functions: list[UserFunction], parameters: dict[str, float]) -> str:
    """Run each function at the start, and return an error message, or an empty string if they all work."""
    state = np.array(start)
    for function in sorted(functions, key=lambda func: func.role != "state"):  # the others need its result
        role = function.role
        function.snapshot()  # This refuses random numbers before any is drawn
        try:
            result = function.run({"state": start, "period": ()}.get(role, (t, *state)), parameters)
        except Exception as error:
            if role != "state" or not isinstance(error, ValueError):
                hint = ""
                if "to unpack" in str(error) and state.size == 2:
                    hint = " A stroboscopic map or a flow_map has two variables."
                elif function.leading == TIME_AND_STATE:
                    hint = f"\nIt is called as {role}(t, state, ...), in that order, as by solve_ivp."
                return f"The {role} fails at orbit_start={start}: {explain_error(function.function, error)}{hint}"
            result = None
        numbers = real_numbers(result)
        if role == "state" and (result is None or (numbers is not None and not np.isfinite(numbers).all())):
            return f"orbit_start={start} is outside the map: state{start} gives {result}. Choose a point inside."
        allowed_sizes = {"state": range(2, MOST_VARIABLES + 1), "flow": [state.size]}.get(role, [1])
        if numbers is None or numbers.size not in allowed_sizes:
            returned = "True or False" if isinstance(result, bool | np.bool_) else f"{result!r:.60}"
            returned = returned if numbers is None else f"{numbers.size} numbers"
            wanted = {"state": f"2 to {MOST_VARIABLES} numbers", "flow": f"{state.size}, as the state has"}
            advice = wanted.get(role, "one number" + ", which is 0 on the section" * (role == "event"))
            return f"The {role} returns {returned}. Make it return {advice}.{last_line(function.function)}"
        state = numbers.ravel() if role == "state" else state
    return ""


def compile_functions(
    functions: Mapping[str, UserFunction], parameters: Mapping[str, float], domain: Domain, t_span: Point
) -> dict[str, CompiledFunction]:
    """Compile all functions but the period. They are checked against the Python at times within `t_span`."""
    states = points = points_around(domain.orbit_start, domain.ranges)
    compiled = {}
    if "state" in functions:
        state_size = np.size(functions["state"].run(domain.orbit_start, parameters))
        compiled["state"] = compile_function(functions["state"], parameters, points, state_size)
        states = evaluate(compiled["state"].program, points, parameters)
        states = states[:, np.isfinite(states).all(axis=0)]
    # The golden ratio spreads the times evenly.
    rows = np.vstack([np.interp(np.arange(states.shape[1]) * 0.6180339887 % 1, (0, 1), t_span), states])
    for role in filter(functions.__contains__, ("flow", "event")):
        compiled[role] = compile_function(functions[role], parameters, rows, len(states) if role == "flow" else 1)
    return compiled


def with_time(states: ndarray, time: Any = 0.0) -> ndarray:
    """The inputs of a flow or an event: a row of times above the states."""
    return np.vstack([np.broadcast_to(time, states.shape[1]), states])


def fastest_rate(flow: Program, states: ndarray, parameters: Mapping[str, float]) -> float:
    """The flow's fastest rate, which a step must resolve.

    It is the largest modulus of the Jacobian's eigenvalues, at the 90th percentile over these states.
    """
    rows = with_time(states)
    sizes = abs(states).max(axis=1)
    gaps = 1e-7 * np.where(sizes > 0, sizes, sizes.max() or 1)
    with np.errstate(all="ignore"):
        shifted = [evaluate(flow, rows + np.append(0, gap)[:, None], parameters) for gap in np.diag(gaps)]
        jacobians = ((np.array(shifted) - evaluate(flow, rows, parameters)) / gaps[:, None, None]).transpose(2, 0, 1)
    finite = jacobians[np.isfinite(jacobians).all(axis=(1, 2))]
    return float(np.quantile(abs(np.linalg.eigvals(finite)).max(axis=1), 0.9)) if finite.size else 0.0
