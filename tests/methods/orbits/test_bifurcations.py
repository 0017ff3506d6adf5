"""At a bifurcation, and with a parameter at 0, an orbit has the right value, or a warning or error says why not."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import ulamlab as ul
from ulamlab import gallery

from ...transformed_maps import PLAIN, TRANSFORMS

pytestmark = pytest.mark.slow
TAU = math.tau
SOME = {name: TRANSFORMS[name] for name in ("small x, large y", "other origins", "good to 1e-10", "loose ranges")}

# A map, its disguise, a fixed point whose multipliers are roots of 1, and their order. The standard map's has the trace
# 2 - K, the separatrix map's 2 - Lambda, Kepler's 2 - 3 pi k, Fermi and Ulam's 2 - 2 pi / A, and Hénon's 2 c.
RESONANT = {
    **{f"K={K}": (lambda K=K: ul.StandardMap(K), PLAIN, (0.5, 0), q) for K, q in ((1, 6), (2, 4), (3, 3), (4, 2))},
    **{f"{name}, K=4": (lambda d=d: d.open_rotor(4), d, (0.5, 0), 2) for name, d in SOME.items()},
    **{f"{name}, c=0": (lambda d=d: d.quadratic(0), d, (0, 0), 4) for name, d in SOME.items()},
    "separatrix": (lambda: ul.SeparatrixMap(4), PLAIN, (0.5, 1), 2),
    "torus": (lambda: gallery.standard(2), PLAIN, (0.5, 0), 4),
    "Hénon, 1/3": (lambda: gallery.henon(-0.5), PLAIN, (0, 0), 3),
    "Hénon, 1/6": (lambda: gallery.henon(0.5), PLAIN, (0, 0), 6),
    "web": (lambda: gallery.web(2), PLAIN, (0, 0), 2),
    "Kepler": (lambda: gallery.kepler(4 / 3 / math.pi), PLAIN, (0, 1), 2),
    "Fermi-Ulam": (lambda: gallery.fermi_ulam(math.pi / 2), PLAIN, (0, math.pi / 2), 2),
}
ENDLESS = "loose ranges, K=4", "separatrix", "Kepler", "Fermi-Ulam"  # too many orbits for a quick census

# A map without a kick, its disguise, a height at which every point is periodic, and the rotation number there.
INTEGRABLE = {
    **{f"K=0, {p}/{q}": (lambda: ul.StandardMap(0), PLAIN, p / q, p, q) for p, q in ((0, 1), (1, 2), (1, 3))},
    **{name: (lambda d=d: d.open_rotor(0), d, 0.5, 1, 2) for name, d in SOME.items() if d.looser == 1},
    "torus": (lambda: gallery.standard(0), PLAIN, 0.25, 1, 4),
    "nontwist": (lambda: gallery.nontwist(2 / 3, 0), PLAIN, 0.5, 1, 2),
    "Kepler": (lambda: gallery.kepler(0), PLAIN, 1, 1, 1),
}


def distance(orbit, disguise, point):
    """Of its furthest point. Whole turns do not count."""
    offsets = disguise.back(orbit.points) - point
    turns = np.array(orbit.map.domain.periods) / abs(disguise.units)
    return abs(offsets - turns * np.rint(offsets / np.where(turns, turns, 1))).max()


@pytest.mark.parametrize("name", RESONANT)
def test_a_fixed_point_at_a_bifurcation_is_not_taken_for_a_cycle(name):
    make, disguise, centre, q = RESONANT[name]
    map = make()
    assert ul.periodic_orbit(map, disguise.point(*centre), 1).residue == pytest.approx(
        math.sin(math.pi / q) ** 2, abs=1e-6
    )
    for offset in (1e-6, 0), (1e-4, -2e-4), (-1e-3, 1e-3):
        with pytest.raises(ul.UlamLabError, match=r"period 1, which divides|does not converge"):
            ul.periodic_orbit(map, disguise.point(*np.add(centre, offset)), q)


@pytest.mark.parametrize("name", [name for name in RESONANT if name not in (*ENDLESS, "good to 1e-10, c=0")])
def test_a_census_at_a_bifurcation_holds_no_ghost(name):
    make, disguise, centre, q = RESONANT[name]
    assert all(distance(orbit, disguise, centre) > 0.02 for orbit in ul.periodic_orbits(make(), q))


def test_a_census_warns_of_a_ghost_that_a_coarse_rule_smears_too_far_to_be_known():
    with pytest.warns(ul.ConvergenceWarning, match="at a bifurcation"):
        ul.periodic_orbits(SOME["good to 1e-10"].quadratic(0), 4)


@pytest.mark.parametrize("name", [name for name in RESONANT if RESONANT[name][3] > 2])
def test_no_chain_is_made_of_a_fixed_point_at_a_bifurcation(name):
    make, disguise, centre, q = RESONANT[name]
    try:
        chain = ul.resonance(make(), f"1/{q}", near=disguise.point(*centre))
    except ul.UlamLabError as error:
        assert f"No chain 1/{q}" in str(error)
    else:
        assert min(distance(orbit, disguise, centre) for orbit in (chain.elliptic, chain.hyperbolic)) > 0.02


def test_a_chain_does_not_notice_a_bifurcation_elsewhere():
    below, at, above = (ul.resonance(ul.StandardMap(K), "1/3") for K in (2.999, 3, 3.001))
    assert at.elliptic.residue == pytest.approx((below.elliptic.residue + above.elliptic.residue) / 2, rel=1e-6)
    assert at.flux == pytest.approx((below.flux + above.flux) / 2, rel=1e-6)


@pytest.mark.parametrize("excess", [1e-2, 1e-5, 1e-7])
def test_a_cycle_that_is_just_born_is_found_and_its_error_is_true(excess):
    """Its points are at the angles +u and -u from the fixed point, where 4 u = K sin u."""
    K = 4 + excess
    u = brentq(lambda u: excess / K - u**2 / 6 + u**4 / 120 - u**6 / 5040 + u**8 / 362880, 0, 1, xtol=1e-16)
    (born,) = (one for one in ul.periodic_orbits(ul.StandardMap(K), 2) if distance(one, PLAIN, (0.5, 0)) < 0.1)
    assert abs(born.x - 0.5) == pytest.approx(u / TAU, rel=1e-3)
    assert abs(born.residue - (1 - (1 - K * math.cos(u) / 2) ** 2)) < 3 * born.residue_error < excess / 10


def test_a_chain_that_is_just_born_is_no_ghost_though_its_residues_are_tiny():
    found = [one for one in ul.periodic_orbits(ul.StandardMap(1.001), 6) if distance(one, PLAIN, (0.5, 0)) < 0.02]
    assert sorted(np.sign(one.residue) for one in found) == [-1, 1]


@pytest.mark.parametrize(
    ("make", "point", "q", "count"),
    [
        (lambda: ul.StandardMap(TAU), (0.25, 0), 1, 4),  # the accelerator modes are born
        (lambda: gallery.nontwist(1, 0.3), (0.5, 0), 1, 6),  # twin chains meet
        (lambda: gallery.nontwist(0.5, 0.3), (0, 0), 2, 1),
    ],
)
def test_where_orbits_meet_the_residue_is_0_within_its_error(make, point, q, count):
    with pytest.warns(ul.ConvergenceWarning, match="at a bifurcation"):
        orbit = ul.periodic_orbit(make(), np.add(point, 1e-3), q)
    assert abs(orbit.residue) < 3 * orbit.residue_error < 1e-5
    with pytest.raises(ul.UlamLabError, match="not a saddle"):
        orbit.manifold("unstable", 0.1)
    with pytest.warns(ul.ConvergenceWarning, match="at a bifurcation"):
        assert len(ul.periodic_orbits(make(), q)) == count


def test_a_chain_warns_if_only_its_hyperbolic_orbit_is_at_a_bifurcation():
    with pytest.warns(ul.ConvergenceWarning, match="at a bifurcation"):
        ul.resonance(ul.StandardMap(TAU), "1/2", near=(0.25, 0.5))


@pytest.mark.parametrize("name", INTEGRABLE)
def test_without_a_kick_orbits_fill_curves_and_every_method_says_so(name):
    make, disguise, height, p, q = INTEGRABLE[name]
    map = make()
    with pytest.warns(ul.ConvergenceWarning, match="whole curves"):
        found = ul.periodic_orbits(map, q)
    assert found and all(abs(one.residue) < 1e-6 for one in found)
    with pytest.warns(ul.ConvergenceWarning, match="whole curve"):
        orbit = ul.periodic_orbit(map, disguise.point(0.1, height + 0.01), q)
    assert disguise.back(orbit.points)[:, 1] == pytest.approx(height, abs=1e-8)
    with pytest.raises(ul.UlamLabError, match="isolated"):
        ul.resonance(map, f"{p}/{q}")
    single = ul.orbit(map, disguise.point(0.1, height), 2000)
    assert single.rotation == pytest.approx(p / q % 1, abs=1e-8) and abs(single.lyapunov) < 2 * math.log(2000) / 2000


def twisted(x, y):
    angle = x * x + y * y
    return x * math.cos(angle) - y * math.sin(angle), x * math.sin(angle) + y * math.cos(angle)


def test_a_curve_of_orbits_need_not_be_straight():
    q = 4
    map = ul.CustomMap(twisted, orbit_start=(0.5, 0), x_range=(-1.3, 1.3), y_range=(-1.3, 1.3), wrap="", open=True)
    with pytest.warns(ul.ConvergenceWarning, match="whole curves"):
        found = ul.periodic_orbits(map, q)
    turns = np.array([(one.x[0] ** 2 + one.y[0] ** 2) * q / TAU for one in found])
    assert all(abs(one.residue) < 10 * one.residue_error for one in found)
    assert found and turns == pytest.approx(np.rint(turns), abs=1e-8) and turns.min() > 0.5


@pytest.mark.parametrize("name", [name for name in RESONANT if name not in ("K=3", "Hénon, 1/3")])
def test_an_orbit_at_a_bifurcation_keeps_to_its_fixed_point_and_is_not_chaotic(name):
    """Only the third-order resonance makes the point unstable at once."""
    make, disguise, centre, _ = RESONANT[name]
    single = ul.orbit(make(), disguise.point(centre[0] + 1e-6, centre[1] + 1e-6), 2000)
    assert single.x.size == 2001 and abs(single.lyapunov) < 3 * math.log(2000) / 2000


def test_both_orbits_of_a_weak_chain_are_counted():
    """By Poincaré and Birkhoff each p / q has two. The island's centre turns too slowly to add any."""
    signs = [np.sign(one.residue) for one in ul.periodic_orbits(ul.StandardMap(0.2), 10)]
    assert signs.count(1) == signs.count(-1) == len((1, 3, 7, 9))


def steep(x, y, wraps):
    y += 1e-3 * math.sin(x)
    x += 1 / abs(y)
    return x % TAU if wraps else x, y


def steep_exchanged(x, y, wraps):
    x += 1e-3 * math.sin(y)
    y += 1 / abs(x)
    return x, y % TAU if wraps else y


@pytest.mark.parametrize("wraps", [0, 1])
@pytest.mark.parametrize("top", [0.02, 1])
@pytest.mark.parametrize(("rule", "order"), [(steep, 1), (steep_exchanged, -1)])
def test_a_steep_saddle_has_its_residue_within_its_error(rule, order, top, wraps):
    """At the height 1 / (2 pi n) the trace is 2 + (2 pi n)² / 1000."""
    x_range, y_range = ((0, TAU), (-top, top))[::order]
    map = ul.CustomMap(
        rule, wraps, orbit_start=(1, 0.01)[::order], x_range=x_range, y_range=y_range, wrap="xy"[order < 0], open=True
    )
    for n, off in (20, 0.01), (400, 0.01), (1000, 0.01), (2000, 0), (2000, 0.01), (3137, 0.01):
        orbit = ul.periodic_orbit(map, (math.pi, 1 / TAU / (n + off))[::order], 1)
        right = -1e-3 * (TAU * n) ** 2 / 4
        assert abs(orbit.residue - right) < 3 * orbit.residue_error < 1e-6 * abs(right), n
    with pytest.raises(ul.UlamLabError, match="does not converge"):  # the rounding of pi alone makes a step miss
        ul.periodic_orbit(map, (math.pi, 1 / TAU / 10_000)[::order], 1)


def rippled(x, y, waves):
    y += (ul.sin2pi(x) + ul.sin2pi(waves * x) / waves) / TAU
    return x + y, y


@pytest.mark.parametrize("waves", [50, 100, 1000])
def test_a_ripple_on_the_kick_is_not_stepped_over(waves):
    orbit = ul.periodic_orbit(ul.CustomMap(rippled, waves, orbit_start=(0, 0), wrap="xy"), (0, 0), 1)
    assert abs(orbit.residue + 1 / 2) < 3 * orbit.residue_error < 1e-8
