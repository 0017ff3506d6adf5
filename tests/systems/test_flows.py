"""Maps of flows, against solve_ivp and against mathematics."""

import copy
import math
import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import square
from scipy.special import mathieu_a, mathieu_b

import ulamlab as ul
from ulamlab import gallery

from .. import grammar
from ..plain import same_counts

pytestmark = pytest.mark.slow
TAU, EXACT = 2 * np.pi, {"method": "DOP853", "rtol": 1e-13, "atol": 1e-13}
PLANE = {"orbit_start": (0.1, 0.1), "x_range": (-2, 2), "y_range": (-2, 2), "open": True}
SURFACE = {"orbit_start": (-0.1, 0), "x_range": (-0.5, 0.7), "y_range": (-0.55, 0.55), "coordinates": (1, 3)}


def two_waves(t, state, eps):
    return state[1], eps * (np.sin(state[0]) + np.sin(state[0] - t))


def henon_heiles(t, state):
    x, y, px, py = state
    return [px, py, -x - 2 * x * y, -y - x * x + y * y]


def on_section(y, py, E):
    return 0.0, y, np.sqrt(2 * E - py**2 - y**2 + 2 * y**3 / 3), py


def double_gyre(t, state, eps):
    (x, y), a = state, eps * np.sin(TAU * t / 10)
    f = a * x**2 + (1 - 2 * a) * x
    u, v = -np.sin(np.pi * f) * np.cos(np.pi * y), np.cos(np.pi * f) * np.sin(np.pi * y) * (2 * a * x + 1 - 2 * a)
    return np.pi * 0.1 * np.array([u, v])


def first(t, state):
    return state[0]


def crossing(flow, state, event, direction=1, until=30):
    def watched(t, state):
        return event(t, state) if t else direction

    watched.direction, watched.terminal = direction, True
    run = solve_ivp(flow, (0, until), state, events=watched, max_step=0.05, **EXACT)
    return run.y[:, -1] if run.status == 1 else np.full(len(state), np.nan)


def points(map, n=12):
    x, y = (np.random.default_rng(seed).uniform(*span, 20 * n) for seed, span in enumerate(map.domain.ranges))
    return np.column_stack([x, y])[map.rule.covers(x, y)][:n]


def assert_within(map, exact, tolerance=1e-10, n=12):
    starts = points(map, n)
    apart, periods = np.transpose(map.step(*starts.T)) - [exact(*one) for one in starts], np.array(map.domain.periods)
    apart -= periods * np.rint(apart / np.where(periods, periods, 1))
    assert abs(apart / map.domain.widths).max() < tolerance


@pytest.mark.parametrize(
    ("make", "values", "exact"),
    [
        (
            gallery.two_waves,
            (0, 0.03, 0.06),
            lambda e, *p: solve_ivp(two_waves, (0, TAU), p, args=(e,), **EXACT).y[:, -1],
        ),
        (gallery.double_gyre, (0, 0.3), lambda e, *p: solve_ivp(double_gyre, (0, 10), p, args=(e,), **EXACT).y[:, -1]),
        (gallery.henon_heiles, (0.02, 1 / 6), lambda E, *p: crossing(henon_heiles, on_section(*p, E), first)[1::2]),
    ],
)
def test_a_gallery_flow_is_the_published_one_within_the_tolerance(make, values, exact):
    for value in values:
        map = make().with_parameters(**{next(iter(make().parameters)): value})
        assert_within(map, lambda x, y, value=value: exact(value, x, y))


def filled(t, state):
    rates = np.zeros(2)
    rates[0], rates[1] = state[1], -math.sin(state[0]) * math.exp(-0.1 * state[0] ** 2) + 0.1 * math.cos(math.pi * t)
    return rates


def force(x):
    return -x * math.log(2 + x * x) - np.arctan(x) + abs(x + 9) ** -1.3


SPELLINGS = {
    "filled in": filled,
    "a matrix": lambda t, u: np.array([[0, 1], [-2, 0]]) @ u + np.array([0, 0.1], dtype=float) * np.cos(np.pi * t),
    "a mass matrix": lambda t, u: np.linalg.solve([[2 + np.sin(u[0]) ** 2, 0.1], [0.1, 1]], [u[1], -u[0]]),
    "a helper": lambda t, u: (float(u[1]), force(u[0])),
    "a norm": lambda t, u: np.array([u[1], -u[0]]) / (1 + np.linalg.norm(np.append(u, 1))) ** 1.5,
    "a jet": lambda t, u: [0.3 / np.cosh(u[1]) ** 2, 0.2 * np.tanh(u[1]) * np.tan(0.3 * np.sin(u[0] - np.pi * t))],
    "a sum": lambda t, u: (u[1], -sum(n**-2 * ul.sin2pi(n * u[0] / 9) for n in range(1, 4))),
    "constant arrays": lambda t, u: (u[1], -u[np.where(np.arange(2) < 1)[0][0]] * np.sqrt(np.arange(3))[2]),
    "a condition": lambda t, u: (u[1], -u[0] - (u[0] ** 10 / 1000 if u[0] > 0 else 0)),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_spelling_agrees_with_solve_ivp(name):
    map = ul.stroboscopic_map(
        SPELLINGS[name], period=2, **PLANE | {"open": False, "x_range": (-3, 3), "y_range": (-3, 3)}
    )
    assert_within(map, lambda *point: solve_ivp(SPELLINGS[name], (0, 2), point, **EXACT).y[:, -1], n=4)


@pytest.mark.parametrize(("length", "time"), [(1, 1), (1e-9, 1e-15), (1e11, 3e7)])
def test_oscillators_give_their_exact_rotation_in_any_units(length, time):
    def flow(t, state, slow, fast):
        x, y, u, v = state
        return u, v, -(slow**2) * x, -(fast**2) * y

    def state(y, v, slow):
        return 0, y, slow * length, v

    speed = length / time
    place = {"orbit_start": (0, 0), "x_range": (-length, length), "y_range": (-2 * speed, 2 * speed), "open": True}
    rates = {"slow": 1 / time, "fast": 1.3 / time}
    section = ul.section_map(flow, rates, event=first, state=state, coordinates=(1, 3), **place)
    driven = ul.stroboscopic_map(
        lambda t, u, fast: (u[1], -(fast**2) * u[0]), rates["fast"], period=TAU * time, **place
    )
    for map in section, driven:
        x, y = map.step(0.5 * length, 0)
        assert (x / length, y / speed) == pytest.approx((np.cos(1.3 * TAU) / 2, -0.65 * np.sin(1.3 * TAU)), abs=2e-10)
        assert ul.orbit(map, (0.5 * length, 0), 2000).rotation == pytest.approx(0.3, abs=1e-4)


@pytest.mark.parametrize(("edge", "order", "trace"), [(mathieu_a, 0, 2), (mathieu_b, 1, -2), (mathieu_a, 1, -2)])
def test_mathieus_equation_has_its_edges_of_stability(edge, order, trace):
    def mathieu(t, state, a, q):
        return state[1], -(a - 2 * q * math.cos(2 * t)) * state[0]

    map = ul.stroboscopic_map(mathieu, (edge(order, 0.7), 0.7), period=np.pi, **PLANE)
    assert np.trace(map.step([1, 0], [0, 1])) == pytest.approx(trace, abs=1e-9)


def test_the_flux_of_two_waves_is_the_difference_of_two_actions():
    def with_action(t, state, eps=0.035):
        x, p, _ = state
        return *two_waves(t, (x, p), eps), p * p / 2 - eps * (np.cos(x) + np.cos(x - t))

    chain = ul.resonance(gallery.two_waves(0.035), "1/2")
    runs = [
        solve_ivp(with_action, (0, 2 * TAU), (*one.points[0], 0), **EXACT) for one in (chain.elliptic, chain.hyperbolic)
    ]
    assert chain.flux == pytest.approx(abs(runs[0].y[2, -1] - runs[1].y[2, -1]), rel=1e-6)


def test_the_plane_of_an_angle_is_the_stroboscopic_map_and_a_period_may_follow_a_parameter():
    def extended(t, state, eps, speed):
        return *(speed * np.array(two_waves(state[2], state, eps))), speed

    waves = gallery.two_waves()
    place = {"orbit_start": (0.01, 0.1), "x_range": waves.x_range, "y_range": waves.y_range, "wrap": "x"}
    plane = {"event": lambda t, state: np.sin(state[2]), "state": lambda x, p: (x, p, 0), "coordinates": (0, 1)}
    section = ul.section_map(extended, (0.03, 1), **plane, **place)
    faster = ul.stroboscopic_map(
        lambda t, u, speed: extended(0, (*u, speed * t), 0.03, speed)[:2], 1, period=lambda speed: TAU / speed, **place
    )
    for map in section, faster:
        assert_within(map.with_parameters(speed=70), lambda x, y: np.array(waves.step(x, y)), 2e-10)


def test_a_downward_event_is_followed_downwards():
    def falling(t, state):
        return state[0]

    falling.direction = -1
    mirrored = {"state": lambda y, py, E: np.array(on_section(y, py, E)) * [1, 1, -1, 1], **SURFACE}
    map = ul.section_map(henon_heiles, 1 / 8, event=falling, **mirrored)
    assert_within(map, lambda *point: crossing(henon_heiles, mirrored["state"](*point, 1 / 8), first, -1)[1::2], n=4)
    with pytest.raises(ul.UlamLabError, match=r"event\.direction"):
        ul.section_map(henon_heiles, 1 / 8, event=first, **mirrored)


def test_an_orbit_that_grazes_the_section_crosses_it():
    """x = cos t stays above 0.999 for a twentieth of a time unit each way, far less than a step."""
    rise, place = math.sqrt(1 - 0.999**2), {"coordinates": (1, 3), **PLANE}
    map = ul.section_map(
        lambda t, u: (u[2], u[3], -u[0], -0.09 * u[1]),
        event=lambda t, u: u[0] - 0.999,
        state=lambda y, v: (0.999, y, rise, v),
        tolerance=1e-8,
        **place,
    )
    assert map.step(1, 0) == pytest.approx((np.cos(0.3 * TAU), -0.3 * np.sin(0.3 * TAU)), abs=1e-7)


@pytest.mark.parametrize("make", [gallery.two_waves, gallery.henon_heiles])
def test_the_bits_depend_on_no_width_thread_or_process(make, uncached, monkeypatch):
    map = make()
    x, y = points(map, 70).T.copy()
    expected = np.transpose([map.step(u, v) for u, v in zip(x, y, strict=True)])
    for vector in 2, 4, 8:
        monkeypatch.setattr("ulamlab.systems.flows.rule.VECTOR", vector)
        assert np.array_equal(make().step(x, y), expected)
    assert "probe" in vars(map) and "probe" not in vars(copy.deepcopy(map))  # an address must not travel
    found = []
    for threads in 1, 2:
        with ul.set_options(threads=threads), warnings.catch_warnings(action="ignore", category=ul.SamplingWarning):
            found.append(ul.ulam_matrix(map, 20, 2e5, orbits=64))
    assert same_counts(*found)


def test_a_point_off_the_energy_surface_is_blank_left_out_and_refused():
    map, hole = gallery.henon_heiles(), ul.Box((-0.2, 0), (-0.12, 0.12))
    times = ul.escape_times(map, hole=hole, t_max=5, shape=(30, 40))
    x, y = np.meshgrid(times["x"], times["y"])
    assert np.array_equal(np.isnan(times), 0.25 - y**2 - x**2 + 2 * x**3 / 3 < 0)
    S = ul.classical_ulam_matrix(map, 40, 100)
    np.testing.assert_allclose(S.matrix.sum(axis=0), 1)
    assert S.visits.sum() / 100 / 40**2 == pytest.approx(np.mean(~np.isnan(times.values)), abs=0.01)
    np.testing.assert_allclose(S.matrix @ S.visits / 100, S.visits / 100, atol=0.5)  # area is kept
    for start_there in (lambda: ul.orbit(map, (0.9, 0.5)), lambda: ul.survival_mc(map, hole=hole, start=(0.9, 0.5))):
        with pytest.raises(ul.UlamLabError, match=r"start=\(0.9, 0.5\) is outside"):
            start_there()
    assert [one.escaped for one in ul.orbit(map, [(0.9, 0.5), (0.1, 0)], 10)] == [True, False]


def test_an_orbit_that_never_returns_is_an_escape_or_an_error():
    leaving = {"event": first, "state": on_section, **SURFACE, "y_range": (-0.7, 0.7), "x_range": (-0.7, 1)}
    closed, opened = (ul.section_map(henon_heiles, 0.19, open=open, **leaving) for open in (False, True))
    assert np.isnan(crossing(henon_heiles, on_section(0, -0.3, 0.19), first, until=8)).all()
    assert ul.orbit(opened, (0, -0.3)).x.size == 1
    with pytest.raises(ul.UlamLabError, match=r"never returns.*open=True"):
        ul.orbit(closed, (0, -0.3))


def test_the_area_error_is_measured_and_a_longer_run_is_warned_of():
    map = ul.stroboscopic_map(lambda t, u: (u[1], -u[0]), period=6, tolerance=1e-3, **PLANE)
    lost = abs(np.linalg.det(map.step([1, 0], [0, 1])) - 1)
    assert map.rule.area_error == pytest.approx(lost, rel=0.02) and lost > 1e-5
    ul.orbit(map, (1, 0), int(0.9 / lost))
    with pytest.warns(ul.ConvergenceWarning, match="ends sticking"):
        ul.orbit(map, (1, 0), int(1.1 / lost))


def test_a_flows_source_makes_the_same_map():
    map = ul.section_map(
        henon_heiles, {"E": 0.1}, event=lambda t, s: s[0], state=lambda y, p, E: on_section(y, p, E), **SURFACE
    )
    scope = {"ul": ul}
    exec(map.source("again"), scope)
    assert scope["again"] == map != map.with_parameters(E=0.11)


def test_a_short_pulse_is_found_and_a_switch_at_half_time_is_exact():
    def pulsed(t, u):
        return 0, np.exp(-(((t % 1 - 0.37) / 0.002) ** 2)) / 0.002 / np.sqrt(np.pi)

    def sine_flow(t, u):
        return (np.sin(u[1]), 0) if t % 1 < 0.5 else (0, np.sin(u[0]))

    assert ul.stroboscopic_map(pulsed, period=1, **PLANE).step(0, 0)[1] == pytest.approx(1, abs=4e-10)
    x = 0.3 + np.sin(1) / 2
    assert ul.stroboscopic_map(sine_flow, period=1, **PLANE).step(0.3, 1) == pytest.approx((x, 1 + np.sin(x) / 2))


SWITCHED = {  # a drive of period 2, and its integral over that
    "at 0.3 of the period": (lambda t: 1.0 if t % 2 < 0.6 else -0.5, -0.1),
    "by the sign of a sine": (lambda t: np.sign(np.sin(np.pi * t) - 0.5), -2 / 3),
    "by a condition on a sine": (lambda t: np.where(np.sin(np.pi * t) > 0, 0.3, -0.1), 0.2),
    "by a step function": (lambda t: np.heaviside(np.cos(np.pi * t), 0.5), 1),
    "rectified": (lambda t: abs(np.sin(np.pi * t - 1)), 4 / np.pi),
    "a half wave": (lambda t: max(np.cos(np.pi * t - 1), 0), 2 / np.pi),
    "SciPy's square wave": (lambda t: square(np.pi * t, duty=0.3), -0.8),
    "a sawtooth": (lambda t: (t - 0.37) % 2 - 0.9, 0.2),
    "a very short pulse": (lambda t: 1e4 * (abs(t % 2 - 0.777) < 2e-5), 0.4),
}


@pytest.mark.parametrize("name", SWITCHED)
def test_steps_end_on_a_switch_wherever_it_falls(name):
    drive, integral = SWITCHED[name]
    driven = ul.stroboscopic_map(lambda t, u: (0, drive(t)), period=2, **PLANE)
    section = ul.section_map(
        lambda t, u: (0, drive(t), np.pi),
        event=lambda t, u: np.sin(u[2]),
        state=lambda x, y: (x, y, 0),
        coordinates=(0, 1),
        **PLANE,
    )
    for map in driven, section:
        assert map.step(0, 0)[1] == pytest.approx(integral, abs=4e-10)


@pytest.mark.parametrize("length", [1e-4, 2e-5])
def test_a_pulse_at_the_crest_of_a_cosine_is_found(length):
    def flow(t, u):
        return 0, 1 / length if np.cos(TAU * (t - 0.3713)) > np.cos(np.pi * length) else 0

    assert ul.stroboscopic_map(flow, period=1, **PLANE).step(0, 0)[1] == pytest.approx(1, abs=1e-6)  # by its rounding


def test_a_switched_pendulum_is_within_its_tolerance_at_any_duty():
    def flow(t, state, duty):
        return state[1], -(1.3 if t % TAU < duty * TAU else 0.7) * np.sin(state[0])

    def exact(*point):
        for length, pull in (0.31 * TAU, 1.3), (0.69 * TAU, 0.7):
            point = solve_ivp(lambda t, u, g: (u[1], -g * np.sin(u[0])), (0, length), point, args=(pull,), **EXACT).y[
                :, -1
            ]
        return point

    place = {"orbit_start": (3.1, 0), "x_range": (-np.pi, np.pi), "y_range": (-4, 4), "wrap": "x"}
    assert_within(ul.stroboscopic_map(flow, 0.5, period=TAU, **place).with_parameters(duty=0.31), exact, n=4)


@pytest.mark.parametrize("seed", range(16))
def test_a_drive_of_ordinary_arithmetic_is_its_python(seed):
    """The drive is constant, so that its jumps do not matter, and a period moves a point by exactly that."""
    push = grammar.function("x, y, K", seed, settles=seed < 3)
    map = ul.stroboscopic_map(lambda t, u, a, b: np.arctan(np.array(push(a, b, 1.3))) / 2, (1, 1), period=1, **PLANE)
    for a, b in np.random.default_rng(seed).uniform(-3, 3, (3, 2)).tolist():
        assert map.with_parameters(a=a, b=b).step(0, 0) == pytest.approx(np.arctan(push(a, b, 1.3)) / 2, abs=1e-10)


def test_keplers_equation_and_a_table_go_through_numba():
    def flow(t, u, e):
        angle, change = np.pi * t, 1.0
        while abs(change) > 1e-13:
            change = (angle - e * np.sin(angle) - np.pi * t) / (1 - e * np.cos(angle))
            angle -= change
        return u[1], -u[0] * (1 - e * np.cos(angle)) + 0 * TABLE[min(int(abs(u[0])), 8)]

    map = ul.stroboscopic_map(flow, 0.3, period=2, **PLANE)
    assert_within(map, lambda *point: solve_ivp(flow, (0, 2), point, args=(0.3,), **EXACT).y[:, -1], n=2)


def test_a_direction_of_zero_takes_the_zeros_of_both_kinds():
    def lorenz(t, state):
        x, y, z = state
        return 10 * (y - x), 28 * x - y - x * z, x * y - 8 * z / 3

    def plane(t, state):
        return state[2] - 27

    plane.direction = 0
    place = {"coordinates": (0, 1), "orbit_start": (12, 17), "x_range": (-25, 25), "y_range": (-35, 35)}
    with warnings.catch_warnings(action="ignore", category=ul.ConvergenceWarning):  # of orbits that pass the saddle
        map = ul.section_map(lorenz, event=plane, state=lambda x, y: (x, y, 27), **place)
    for x, y in (12, 17), (3, 1), (8.4, 8.6):  # upwards, downwards, and so slowly that it is back within a step
        run = solve_ivp(lorenz, (0, 3), (x, y, 27), events=plane, max_step=1e-3, **EXACT)
        assert map.step(x, y) == pytest.approx(run.y_events[0][run.t_events[0] > 1e-9][0][:2], abs=1e-7)


def test_a_section_about_a_point_mass_is_made_and_names_the_points_that_fall_in():
    def hill(t, state):
        x, y, u, v = state
        pull = (x * x + y * y) ** -1.5
        return u, v, 2 * v + 3 * x - pull * x, -2 * u - pull * y

    def state(x, u):
        return x, 0.0, u, np.sqrt(3 * x * x + 2 / abs(x) - 4.5 - u * u)

    place = {"coordinates": (0, 2), "orbit_start": (0.28, 0), "x_range": (-0.6, 0.6), "y_range": (-6, 6)}
    with pytest.warns(ul.ConvergenceWarning, match="of the points, such as"):
        map = ul.section_map(hill, event=lambda t, s: s[1], state=state, **place)
    assert map.step(0.28, 0) == pytest.approx(crossing(hill, state(0.28, 0), lambda t, s: s[1])[::2], abs=1e-9)


def test_packed_parameters_keep_their_order_when_another_function_names_one():
    def flow(t, state, p):
        coupling, _ = p
        x, y, px, py = state
        return px, py, -x - 2 * coupling * x * y, -y - coupling * x * x + y * y

    map = ul.section_map(flow, {"coupling": 1, "E": 1 / 8}, event=first, state=on_section, **SURFACE)
    assert_within(map, lambda *point: crossing(henon_heiles, on_section(*point, 1 / 8), first)[1::2], n=2)


@pytest.mark.filterwarnings("ignore::ulamlab.SamplingWarning")
def test_the_defaults_of_a_flow_follow_its_cost():
    map, hole = gallery.double_gyre(), ul.Box((0, 0.5), (0, 1))
    assert ul.survival_mc(map, hole=hole, N_i=100, N_f=0).attrs["t_max"] <= 10**4
    assert ul.survival_mc(map, hole=hole, t_max=1, N_f=0).attrs["N_i"] < 10**5
    assert ul.escape_times(map, hole=hole, shape=(2, 2)).attrs["t_max"] <= 1000


def test_an_angle_that_falls_through_half_a_turn_does_not_cross_its_plane():
    """The angle 4 sin t falls through π before it next rises through 0, at t = 2π."""
    map = ul.section_map(
        lambda t, u: (u[2], u[3], -u[0], -0.09 * u[1]),
        event=lambda t, u: np.sin(u[0]),
        state=lambda y, v: (0, y, 4, v),
        coordinates=(1, 3),
        **PLANE,
    )
    assert map.step(1, 0) == pytest.approx((np.cos(0.3 * TAU), -0.3 * np.sin(0.3 * TAU)), abs=4e-10)


@pytest.mark.parametrize("least", [None, 0])
def test_a_period_that_is_not_the_drives_is_warned_of(least):
    def flow(t, u, omega):
        return u[1], 0.1 * np.clip(np.cos(omega * t), least, None) - u[0]

    map = ul.stroboscopic_map(flow, 2, period=np.pi, **PLANE)
    with pytest.warns(ul.UlamLabWarning, match="does not repeat"):
        map.with_parameters(omega=1.2)


def unpacking(t, state, params):
    a, b = params
    return a, b


@pytest.mark.parametrize("params", [(0.1, 0.2), ([0.1, 0.2],), {"a": 0.1, "b": 0.2}])
def test_the_parameters_may_be_one_argument(params):
    assert ul.stroboscopic_map(unpacking, params, period=1, **PLANE).step(0, 0) == pytest.approx((0.1, 0.2))


def test_a_parameter_may_count():
    map = ul.stroboscopic_map(lambda t, u, n: (0, sum(0.1 for _ in range(n))), 2, period=1, **PLANE)
    assert map.with_parameters(n=5).step(0, 0)[1] == pytest.approx(0.5)


TABLE = np.arange(9.0)


@pytest.mark.parametrize(
    ("flow", "params", "message"),
    [
        (lambda t, u: (u[1], -u[0] - 1e7 * u[1]), (), "stiff"),
        (lambda t, u: (u[1], -np.sign(u[0]) / abs(u[0]) ** 0.5), (), "singular"),
        (lambda t, u: (u[1], float.fromhex(u[0].hex())), (), r"cannot be traced.*\nLine \d+: .*fromhex"),
        (lambda u, t: (u[1], -u[0]), (), r"flow\(t, state"),
        (lambda t, u: (u[1], -u[0], 0), (), "returns 3 numbers"),
        (lambda t, u, k, g: (u[1], g - k * u[0]), {"K": 1, "g": 0}, r"does not fit flow\(t, u, k, g\)"),
        (lambda t, u: (u[1], -u[0] * (2 if isinstance(u[0], np.floating) else 1)), (), "gives other results"),
    ],
)
def test_a_flow_that_cannot_be_used_is_refused_by_name(flow, params, message):
    with pytest.raises(ul.UlamLabError, match=message):
        ul.stroboscopic_map(flow, params, period=3, **PLANE)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"coordinates": (1, 2)}, "indices of x and y"),
        ({"coordinates": (1, 4)}, "two of the state's 4"),
        ({"orbit_start": (0.6, 0.5)}, "outside the map"),
        ({"state": lambda y, py, E: (0, y, np.sqrt(2 * E - py**2 - y**2), py)}, "come back in another state"),
        ({"event": lambda t, state: state[0] > 0}, "True or False"),
        ({"event": lambda t, state: t}, "No orbit returns"),
        ({"tolerance": 0}, "tolerance="),
    ],
)
def test_a_section_that_is_none_is_refused_by_name(wrong, message):
    with pytest.raises(ul.UlamLabError, match=message):
        ul.section_map(henon_heiles, 1 / 8, **{"event": first, "state": on_section, **SURFACE} | wrong)
