"""Maps that contract or expand, against their tangent equations and against linear maps."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ulamlab as ul
from ulamlab import gallery, views
from ulamlab.views.layers import Image

from ...transformed_maps import PLAIN

pytestmark = pytest.mark.slow
TAU = 2 * np.pi


def linear(x, y, trace, determinant, centre):
    return centre + trace * (x - centre) - determinant * (y - centre), x


def shrink(x, y, a, centre):
    return centre + a * (x - centre), centre + a * (y - centre)


def braked(x, y, K, kept, drift):
    y = kept * y - K / TAU * ul.sin2pi(x)
    return x + y + drift, y


def braked_rotor(K, kept, drift=0.0):
    return ul.CustomMap(braked, (K, kept, drift), orbit_start=(0.1, 0.1), y_range=(-2, 2), wrap="x")


def fixed_point(trace, determinant):
    map = ul.CustomMap(linear, (trace, determinant, 0.5), orbit_start=(0.5, 0.5), wrap="", open=True)
    return ul.periodic_orbit(map, (0.5, 0.5), 1)


def exponents(map, steps=1000):
    """By both methods."""
    fields = ul.chaos_fields(map, t_max=steps, x_range=(0.1, 0.3), y_range=(0.1, 0.3), shape=(2, 2))
    return np.append(fields["lyapunov"], ul.orbit(map, (0.2, 0.2), steps).lyapunov)


@pytest.mark.parametrize(
    ("a", "centre"), [*((a, 0.5) for a in (0.9, 0.5, 0.3, 0.1, 1e-3, 1e-4, 1e-5, 1e-7, 1e-10)), (1e-3, 0), (1e-40, 0)]
)
def test_a_linear_sink_has_the_log_of_its_factor(a, centre):
    map = ul.CustomMap(shrink, (a, centre), orbit_start=(0.3, 0.3), wrap="")
    np.testing.assert_allclose(exponents(map), np.log(a), rtol=1e-4)
    sink = ul.periodic_orbit(map, (0.3, 0.3), 1)
    assert sink.stability == "sink" and sink.points[0] == pytest.approx((centre, centre), abs=1e-9)


def test_a_contraction_beyond_rounding_is_called_a_bound():
    with pytest.warns(ul.ConvergenceWarning, match="upper bounds"):
        found = exponents(ul.CustomMap(shrink, (1e-20, 0.5), orbit_start=(0.3, 0.3), wrap=""))
    assert ((np.log(1e-20) < found) & (found < -25)).all()


def test_a_sink_on_the_cut_of_an_angle_has_its_exponent():
    """At (0, 0) the multipliers are complex, so their modulus is the root of the determinant."""
    np.testing.assert_allclose(exponents(braked_rotor(1.01, 0.01)), np.log(0.1), atol=0.01)


def test_the_exponents_of_henons_attractor_are_those_of_its_tangent_map():
    orbit, tangent, growth = ul.orbit(PLAIN.attractor(), (0.1, 0.1)), np.array([0.6, 0.8 * 0.3]), 0
    for x in orbit.x[:-1]:
        tangent = np.array([[-2.8 * x, 1], [0.3, 0]]) @ tangent
        growth += np.log(size := np.hypot(*tangent))
        tangent /= size
    assert orbit.lyapunov == pytest.approx(growth / 20_000, abs=1e-4)


def test_a_damped_pendulum_has_the_exponent_of_its_tangent_equations():
    def both(t, s):
        return s[1], 1.35 * np.cos(2 * t / 3) - 0.5 * s[1] - np.sin(s[0]), s[3], -0.5 * s[3] - np.cos(s[0]) * s[2]

    map = PLAIN.pendulum(1.35)
    orbit, tangent, growth = ul.orbit(map, (0.2, 0.2), 200), np.array([0.6, 0.8]), 0
    for x, y in zip(orbit.x[:-1], orbit.y[:-1], strict=True):
        tangent = solve_ivp(both, (0, 3 * np.pi), [TAU * x, y, *tangent], "DOP853", rtol=1e-7, atol=1e-9).y[2:, -1]
        growth += np.log(size := np.hypot(*tangent))
        tangent /= size
    field = ul.chaos_fields(map, t_max=200, x_range=(0.1, 0.3), y_range=(0.1, 0.3), shape=(1, 1))["lyapunov"]
    assert growth < -20 and (orbit.lyapunov, field.item()) == pytest.approx((growth / 200,) * 2, abs=2 / 200)


def test_the_colours_of_exponents_span_the_data_and_show_their_sign():
    fields = ul.chaos_fields(ul.StandardMap(1.5), t_max=5, shape=(20, 40))
    assert views.chaos(fields).of_kind(Image)[0].clim[1] == fields["lyapunov"].max()
    fields = ul.chaos_fields(ul.StandardMap(), shape=(2, 2))
    fields["lyapunov"][:] = [-2, 0.5]
    assert views.chaos(fields).of_kind(Image)[0].clim == (-2, 2)
    fields["lyapunov"][:] = -2
    low, high = views.chaos(fields).of_kind(Image)[0].clim
    assert low == -2 and 0 <= high < 1


@pytest.mark.parametrize("determinant", [-3, -1, -0.9, -0.3, 0, 0.3, 0.99, 1, 1.01, 3])
def test_the_residue_is_between_0_and_1_exactly_if_the_orbit_is_stable(determinant):
    for trace in -4.5, -1.9, -1.2, -0.5, -0.05, 0.05, 0.5, 1.2, 1.9, 4.5:
        orbit = fixed_point(trace, determinant)
        smaller, larger = np.sort(abs(np.roots([1, -trace, determinant]))).round(9)
        kind = "sink" if larger < 1 else "elliptic" if larger == 1 else "source" if smaller > 1 else "saddle"
        assert (0 < orbit.residue < 1) == (larger <= 1) and np.isnan(orbit.residue) == (kind == "source")
        assert orbit.stability == kind and kind in repr(orbit)
        assert determinant != 1 or orbit.residue == pytest.approx((2 - trace) / 4)


def test_each_kind_of_orbit_has_its_own_marker_and_survives_a_file(tmp_path):
    orbits = [fixed_point(*one) for one in ((1, 1), (1, 0.5), (1, 2), (3, 1), (-1.5, 0.5))]
    again = [ul.load(ul.save(orbit, tmp_path / f"{n}.nc")).stability for n, orbit in enumerate(orbits)]
    assert again == ["elliptic", "sink", "source", "saddle", "marginal"]
    assert len({views.skeleton(orbit, length=0.1).layers[-1].style for orbit in orbits}) == 5


def test_a_damped_chain_has_a_sink_and_a_saddle():
    """The saddle's trace, 1 + kept + K, is below 2."""
    chain = ul.resonance(braked_rotor(0.2, 0.5), "0/1")
    assert (chain.elliptic.stability, chain.hyperbolic.stability) == ("sink", "saddle")
    assert np.trace(chain.hyperbolic.monodromy) == pytest.approx(1.7)


def test_a_manifold_ends_on_the_cycle_that_attracts_it():
    saddle = ul.periodic_orbit(PLAIN.attractor(0.5), (0.9, 0.3), 1)
    with pytest.warns(ul.ConvergenceWarning, match="ends after .* on a sink"):
        x = saddle.manifold("unstable", 3)[:, 0]
    cycle = np.sort(np.roots([0.25, -0.35, 0.49 - 0.5]))  # a² x² - a (1 - b) x + (1 - b)² - a
    assert np.sort(x[np.flatnonzero(np.isnan(x)) - 1]) == pytest.approx(cycle, abs=1e-4)
    assert views.skeleton(saddle).layers  # which asks for no length, and so warns of none


def gyre(t, state):
    x, y = state
    a = 0.25 * ul.sin2pi(t)
    f, slope = a * x * x + (1 - 2 * a) * x, 2 * a * x + 1 - 2 * a
    return -np.pi / 4 * ul.sin2pi(f / 2) * ul.cos2pi(y / 2), np.pi / 4 * ul.cos2pi(f / 2) * ul.sin2pi(y / 2) * slope


def test_a_manifold_along_a_wall_ends_in_the_corners():
    map = ul.stroboscopic_map(gyre, period=1, orbit_start=(1.0, 0.5), x_range=(0, 2), y_range=(0, 1))
    with pytest.warns(ul.ConvergenceWarning, match="ends after .* on a saddle"):
        x, y = ul.periodic_orbit(map, (1.0, 1.0), 1).manifold("stable", 1.5).T
    assert (np.nanmin(x), np.nanmax(x), np.nanmin(y)) == pytest.approx((0, 2, 1), abs=1e-5)


def walled(x, y):
    return 0.5 + 1.5 * (x - 0.5) + 0 * np.sqrt(x * (1 - x)), 0.5 + 0.5 * (y - 0.5)


def test_a_manifold_ends_where_the_rule_does():
    map = ul.CustomMap(walled, orbit_start=(0.5, 0.4), wrap="")
    with pytest.warns(ul.ConvergenceWarning, match="leaves the ranges"):
        x = ul.periodic_orbit(map, (0.5, 0.5), 1).manifold("unstable", 3)[:, 0]
    assert (np.nanmin(x), np.nanmax(x)) == pytest.approx((0, 1), abs=0.003)


def test_each_start_has_its_orbit():
    map = ul.CustomMap(shrink, (1.5, 0.5), orbit_start=(0.5, 0.5), wrap="")
    starts = [(0.1, 0.1), (0.5, 0.5), (0.6, 0.5)]
    orbits = ul.orbit(map, starts, 10)
    assert [(one.x[0], one.y[0]) for one in orbits] == starts
    assert [(one.escaped, one.x.size) for one in orbits] == [(True, 1), (False, 11), (True, 4)]


def swinging(x, y):
    """A cycle of three heights, on which x advances by 0.1, 0.1 and 0.9."""
    return x + (0.9 if y > 2 else 0.1), (y + 1) % 3


def test_steps_that_differ_by_over_half_a_turn_count_in_full():
    map = ul.CustomMap(swinging, orbit_start=(0.1, 0.5), y_range=(0, 3), wrap="x")
    assert ul.orbit(map, (0.1, 0.5)).rotation == pytest.approx(1.1 / 3, abs=1e-6)
    np.testing.assert_allclose(ul.chaos_fields(map, shape=(3, 2))["rotation"], 1.1 / 3, atol=1e-6)


@pytest.mark.parametrize(("centre", "trace"), [(0, -1.5), (-np.pi, 1.5)])
def test_the_web_map_has_the_tune_of_its_islands_and_no_winding(centre, trace):
    orbit = ul.orbit(gallery.web(1.5), (centre + 1e-3, centre + 1e-3))
    assert orbit.rotation == pytest.approx(np.arccos(trace / 2) / TAU, abs=1e-5)
    fields = ul.chaos_fields(gallery.web(1.5), shape=(4, 4))
    assert fields["rotation"].isnull().all() and fields["digits"].notnull().all()
