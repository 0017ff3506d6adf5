"""The public ways to make a map of a flow."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ... import checks
from ...checks import Point
from ...errors import BadArgumentError
from ..custom import CustomMap
from ..domain import Domain, make_domain
from ..orbit_checks import check_orbits
from ..rule_checks import warn_of_period
from ..rules.arguments import Parameters
from .functions import compile_functions, read_functions
from .rule import FlowRule
from .sections import SectionRule
from .stroboscopic import StroboscopicRule, period_of
from .time_span import TimeSpanRule

# Orbits may pass the ranges by this fraction, since a flow's invariant curves wind in and out of any rectangle.
_MARGIN = 0.25
_FAR_MARGIN = 1e9  # `ftle` follows the orbits of a closed flow_map beyond the ranges, so they must be accurate there.


def stroboscopic_map(
    flow: Callable[..., Any],
    params: Parameters = (),
    *,
    period: float | Callable[..., float],
    orbit_start: Point,
    x_range: Point,
    y_range: Point,
    wrap: str | None = None,
    open: bool = False,
    name: str | None = None,
    labels: tuple[str, str] | None = None,
    tolerance: float = 1e-10,
) -> CustomMap:
    """The map from t = 0 to t = period of a flow in two variables. Every method then counts time in periods.

    Parameters
    ----------
    flow : callable
        ``flow(t, state, *params)`` gives the two rates, as for SciPy's `solve_ivp`.
    params : tuple, dict or float, optional
        The parameters, which get sliders.
    period : float or callable
        The period of the drive. A function is given the parameters that it names.
    orbit_start : (float, float)
        A point of the chaotic component.
    x_range, y_range : (float, float)
        The rectangle of the two variables, in your own units.
    wrap : {"x", "y", "xy"}, optional
        The variables that are angles, with their range as the period.
    open : bool, default False
        Whether an orbit that is off the rectangle after a period, or has run away, has escaped.
    name : str, optional
        For titles and files. By default it is the flow's.
    labels : (str, str), default ("x", "y")
        The names of the axes.
    tolerance : float, default 1e-10
        The most that one period's image may be off, as a fraction of the ranges, from 1e-13 to 1e-2.

    Returns
    -------
    CustomMap

    Examples
    --------
    >>> def pendulum(t, state, eps):
    ...     return state[1], -(1 + eps * np.cos(t)) * np.sin(state[0])
    >>> ranges = {"x_range": (-np.pi, np.pi), "y_range": (-4, 4), "wrap": "x"}
    >>> mine = ul.stroboscopic_map(pendulum, 0.3, period=2 * np.pi, orbit_start=(3.1, 0), **ranges)
    """
    domain = _flow_domain(x_range, y_range, orbit_start, wrap, open, labels)
    period_function = {"period": period} if callable(period) else {}
    functions, parameters = read_functions(params, domain.orbit_start, flow=flow, **period_function)
    period_source = functions["period"].snapshot() if period_function else period
    compiled = compile_functions(functions, parameters, domain, (0, period_of(period_source, parameters)))
    name = functions["flow"].name if name is None else str(name)
    return _map_of(StroboscopicRule(name, parameters, compiled, domain, _check_tolerance(tolerance), period_source))


def flow_map(
    flow: Callable[..., Any],
    params: Parameters = (),
    *,
    t_span: Point,
    x_range: Point,
    y_range: Point,
    wrap: str | None = None,
    open: bool = False,
    name: str | None = None,
    labels: tuple[str, str] | None = None,
    tolerance: float = 1e-10,
) -> CustomMap:
    """The map from one time to another of a flow in two variables, which need not be periodic.

    Give it to `ftle`, or give its `classical_ulam_matrix` to `coherent_sets`. A second step repeats the same span.

    Parameters
    ----------
    flow : callable
        ``flow(t, state, *params)`` gives the two rates, as for SciPy's `solve_ivp`.
    params : tuple, dict or float, optional
        The parameters, which get sliders.
    t_span : (float, float)
        The first and the last time. If the last is the earlier one, the map goes backwards.
    x_range, y_range : (float, float)
        The rectangle of the two variables, in your own units.
    wrap : {"x", "y", "xy"}, optional
        The variables that are angles, with their range as the period.
    open : bool, default False
        Whether an orbit that is off the rectangle at the last time, or has run away, has escaped.
    name : str, optional
        For titles and files. By default it is the flow's.
    labels : (str, str), default ("x", "y")
        The names of the axes.
    tolerance : float, default 1e-10
        The most that an image may be off, as a fraction of the ranges, from 1e-13 to 1e-2. Where the span stretches
        distances by a large factor, the image may be off by 1e-14 times that factor.

    Returns
    -------
    CustomMap

    Examples
    --------
    >>> def shear(t, state):
    ...     return t * state[1], 0
    >>> mine = ul.flow_map(shear, t_span=(1, 3), x_range=(0, 1), y_range=(0, 1), wrap="x")
    >>> round(float(mine.step(0.1, 0.2)[0]), 6)
    0.9
    """
    start, end = t_span = checks.pair("t_span", t_span)
    if start == end:
        raise BadArgumentError(f"t_span={t_span} is empty. Give a first and a last time that differ.")
    # The flow is tried a little off the middle of the ranges, where a vortex often has its singular core.
    ranges = make_domain(x_range, y_range).ranges
    point = [np.interp(share, (0, 1), ends) for share, ends in zip((0.53125, 0.5625), ranges, strict=True)]
    domain = _flow_domain(x_range, y_range, point, wrap, open, labels)
    functions, parameters = read_functions(params, domain.orbit_start, start, flow=flow)
    compiled = compile_functions(functions, parameters, domain, t_span)
    name = functions["flow"].name if name is None else str(name)
    accurate_within = domain if domain.open else replace(domain, margin=_FAR_MARGIN)
    rule = TimeSpanRule(
        name, parameters, compiled, accurate_within, _check_tolerance(tolerance), abs(end - start), t_span
    ).with_chosen_steps()
    map = CustomMap.from_parts(rule.own_domain(domain), rule)
    warn_of_period(map)
    return map


def section_map(
    flow: Callable[..., Any],
    params: Parameters = (),
    *,
    event: Callable[..., float],
    state: Callable[..., Any],
    coordinates: tuple[int, int],
    orbit_start: Point,
    x_range: Point,
    y_range: Point,
    wrap: str | None = None,
    open: bool = False,
    name: str | None = None,
    labels: tuple[str, str] | None = None,
    tolerance: float = 1e-10,
) -> CustomMap:
    """The map from one upward zero of an event to the next. Every method then counts time in crossings.

    Each of the three functions is given the parameters that it names.

    Parameters
    ----------
    flow : callable
        ``flow(t, state, *params)`` gives the rates of up to 8 variables, as for SciPy's `solve_ivp`.
    params : tuple, dict or float, optional
        The parameters, which get sliders.
    event : callable
        ``event(t, state)`` is zero on the section. A ``direction`` of -1 on it asks for the downward zeros,
        and one of 0 for both kinds.
    state : callable
        ``state(x, y)`` is the whole state of a point on the section, or NaN where there is none.
    coordinates : (int, int)
        The indices of x and y in the state.
    orbit_start : (float, float)
        A point of the chaotic component.
    x_range, y_range : (float, float)
        The rectangle, in your own units.
    wrap : {"x", "y", "xy"}, optional
        The coordinates that are angles, with their range as the period.
    open : bool, default False
        Whether an orbit that never returns, or returns off the rectangle, has escaped.
    name : str, optional
        For titles and files. By default it is the flow's.
    labels : (str, str), default ("x", "y")
        The names of the axes.
    tolerance : float, default 1e-10
        The most that one crossing may be off, as a fraction of the ranges, from 1e-13 to 1e-2.

    Returns
    -------
    CustomMap

    Examples
    --------
    >>> def flow(t, state):
    ...     x, y, px, py = state
    ...     return px, py, -x - 2 * x * y, -y - x * x + y * y
    >>> def state(y, py, E):
    ...     return 0, y, np.sqrt(2 * E - py**2 - y**2 + 2 * y**3 / 3), py
    >>> place = {"orbit_start": (-0.1, 0), "x_range": (-0.5, 0.7), "y_range": (-0.55, 0.55)}
    >>> mine = ul.section_map(flow, 1 / 8, event=lambda t, s: s[0], state=state, coordinates=(1, 3), **place)
    """
    domain = _flow_domain(x_range, y_range, orbit_start, wrap, open, labels)
    x_index, y_index = (checks.count("coordinates", n, -8, 7) for n in checks.pair("coordinates", coordinates))
    direction = int(np.sign(checks.number("event.direction", getattr(event, "direction", 1))))
    functions, parameters = read_functions(params, domain.orbit_start, flow=flow, state=state, event=event)
    compiled = compile_functions(functions, parameters, domain, (0, 1))
    name = functions["flow"].name if name is None else str(name)
    rule = SectionRule(name, parameters, compiled, domain, _check_tolerance(tolerance), direction, (x_index, y_index))
    rule.check_coordinates()
    return _map_of(rule)


def _flow_domain(x_range: Any, y_range: Any, start: Any, wrap: Any, open: Any, labels: Any) -> Domain:
    domain = make_domain(x_range, y_range, start, wrap or "", open, labels)
    domain.check_point("orbit_start", start)
    return domain if domain.open else replace(domain, margin=_MARGIN)


def _check_tolerance(tolerance: Any) -> float:
    return checks.number("tolerance", tolerance, 1e-13, 1e-2)


def _map_of(rule: FlowRule) -> CustomMap:
    rule = rule.with_chosen_steps()
    map = CustomMap.from_parts(rule.own_domain(rule.domain), rule)
    check_orbits(map, *np.array(map.orbit_start)[:, None])
    warn_of_period(map)
    return map
