"""Maps as people write them: every method on every map, and no wrong number in silence."""

import functools
import math
import random
import types

import numba
import numpy as np
import pytest

import ulamlab as ul
from ulamlab import Box, gallery

from .. import plain
from ..samples import STORED

pytestmark = pytest.mark.slow
TAU = 2 * np.pi
few_orbits = pytest.mark.filterwarnings("ignore::ulamlab.SamplingWarning")


@few_orbits
@pytest.mark.parametrize(
    "make", [ul.StandardMap, ul.SeparatrixMap, *(getattr(gallery, name) for name in gallery.__all__)]
)
def test_every_method_works_on_every_map(make):
    map = make()
    (left, right), (bottom, top) = map.x_range, map.y_range
    x, y = np.random.default_rng(0).uniform((left, bottom), (right, top), (200, 2)).T
    dx, dy, base = 1e-9 * (right - left), 1e-9 * (top - bottom), np.array(map.step(x, y))
    (a, c), (b, d) = (np.array(map.step(x + dx, y)) - base) / dx, (np.array(map.step(x, y + dy)) - base) / dy
    assert np.nanmedian(abs(a * d - b * c)) == pytest.approx(1, abs=1e-3)

    points = ul.orbit(map, np.clip(np.add(map.orbit_start, 1e-4), (left, bottom), (right, top)), 2000)
    middle = np.quantile(points.x, [0.3, 0.7]), np.quantile(points.y, [0.1, 0.5])
    hole, matrices = None if map.open else Box(*middle), [ul.classical_ulam_matrix(map, 24, 100)]
    few = {"orbits": 64} if map.rule.is_slow else {}
    if map.open:
        for method, instead in (ul.ulam_matrix, "classical_ulam_matrix"), (ul.recurrences, "survival_mc"):
            with pytest.raises(ul.UlamLabError, match=f"endless orbit.*Use {instead}"):
                method(map, 100)
    else:
        matrices = [
            S.absorb(hole=hole)
            for S in (*matrices, ul.ulam_matrix(map, 24, map.rule.default_size("counted steps", 6e6), **few))
        ]
        assert ul.recurrences(map, map.rule.default_size("counted steps", 1e6), hole=hole).attrs["mean_time"] > 1
    for S in matrices:
        modes, decay = ul.spectrum(S, 4), ul.ulam_survival(S, 5000)
        assert 0 < abs(modes.eigenvalues[0]) < 1 + 1e-12 and S.matrix.sum(axis=0).min() < 1
        assert ul.evolve(S, 3).sum() == pytest.approx(1) and decay.P[-1] < 1
        tau = ul.mean_exit_time(S).values.ravel()[S.cells]
        finite = np.isfinite(tau)  # one step, and then the mean over where that leads
        np.testing.assert_allclose(tau[finite], 1 + tau[finite] @ S.matrix[finite][:, finite], rtol=1e-6)
    decay = ul.survival_mc(map, hole=hole, N_i=1e4, N_f=100, t_max=100)
    assert 0 < decay.P[-1] < 1 and decay.density(50, points=1e4, M=20).sum() == pytest.approx(1)
    assert ul.escape_times(map, hole=hole, t_max=100, shape=(20, 20)).min() == 1


def doubling(x, y, squeeze=0.5):
    if y > 0.5:
        return 1 - squeeze + squeeze * x, 2 * y - 1
    return squeeze * x, 2 * y


@pytest.mark.parametrize(
    ("strip", "value"),
    [((0, 1 / 4), 0.809017), ((1 / 4, 1 / 2), 0.5), ((0, 1 / 8), 0.919643), ((1 / 4, 3 / 8), 0.877439)],
)
def test_the_baker_map_with_a_strip_has_the_eigenvalue_of_its_forbidden_word(strip, value):
    S = ul.classical_ulam_matrix(ul.CustomMap(doubling, orbit_start=(0.3, 0.4)), 8, 200_000)
    assert ul.spectrum(S.absorb(hole=Box(y=strip)), 1).eigenvalues[0] == pytest.approx(value, abs=2e-3)


@pytest.mark.parametrize("squeeze", [0.3, 0.5])
def test_a_rule_that_loses_bits_has_the_statistics_of_typical_orbits(squeeze):
    """The hole forbids the word 000, so P falls by the largest root of z³ = z² + z + 1, over 2, in each step."""
    baker = ul.CustomMap(doubling, squeeze, orbit_start=(0.3, 0.4))
    decay = ul.survival_mc(baker, y_cut=1 / 8, t_max=1000, realizations=2)
    assert decay.fit_exponential(100, 1000).rate == pytest.approx(-math.log(0.919643), rel=0.02)
    assert ul.spectrum(ul.ulam_matrix(baker, 16, 1e7).absorb(1 / 8), 1).eigenvalues[0] == pytest.approx(0.919643, 1e-3)
    assert ul.recurrences(baker, 1e7, y_cut=1 / 64).attrs["mean_time"] == pytest.approx(64, rel=0.02)  # by Kac's lemma
    with pytest.warns(ul.SamplingWarning, match="loses bits"):  # that of one float does end on the fixed point
        ul.orbit(baker, (0.3, 0.4))


def rotor(q, p, K, low):
    """On a torus that is cut at `low`."""
    p = (p + K * np.sin(q) - low) % TAU + low
    return (q + p - low) % TAU + low, p


def unwrapped_rotor(q, p, K):
    p += K * ul.sin2pi(q / TAU)
    return q + p, p


def on_torus(K, low, wrap=None):
    rule, params = (unwrapped_rotor, K) if wrap else (rotor, (K, low))
    return ul.CustomMap(
        rule, params, orbit_start=(0.01, 0.01), x_range=(low, low + TAU), y_range=(low, low + TAU), wrap=wrap
    )


@pytest.mark.parametrize(
    ("K", "low", "wrap"), [(1.5, -np.pi, None), (1.5, -1, None), (1.5, -np.pi, "xy"), (7, 0, "xy"), (7, -2, "xy")]
)
def test_recurrences_do_not_depend_on_where_the_torus_is_cut(K, low, wrap):
    ours, expected = (
        ul.recurrences(map, 2e7).attrs["mean_time"] for map in (on_torus(K, low, wrap), ul.StandardMap(K))
    )
    assert ours == pytest.approx(expected, rel=0.05)  # orbits that stick make the mean noisy


def test_crossings_that_cannot_be_told_are_named():
    def top(azimuth, polar):
        a, b, c = np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)
        a, c = a * np.cos(2) + c * np.sin(2), c * np.cos(2) - a * np.sin(2)
        return (np.arctan2(b, a) + 6 * c) % TAU, np.arccos(c)

    with pytest.warns(ul.UlamLabWarning, match="wrap cannot be told from a kick.*wrap='xy'"):
        ul.recurrences(on_torus(7, 0), 1e5)
    with pytest.raises(ul.UlamLabError, match="no orbit crossed y = 0"):
        ul.recurrences(ul.CustomMap(top, orbit_start=(0.3, 1.2), x_range=(0, TAU), y_range=(0, np.pi)), 1e5)


def test_an_angle_is_found_or_asked_for():
    assert on_torus(1.5, -1).domain.periods == pytest.approx((TAU, TAU))
    short = ul.CustomMap(rotor, (1.5, 0), orbit_start=(0.01, 0.01), x_range=(0, 7), y_range=(0, 7))
    with pytest.raises(ul.UlamLabError, match="wrap="):
        ul.survival_mc(short, hole=Box((6, 8), (0, 1)))


def bucket(t, energy, period, V):
    energy += V * ul.sin2pi(t / period)
    return t + 0.9 / V * energy * period / TAU, energy


def test_the_units_of_x_and_y_change_nothing():
    found = []
    for period, V in ((1, 1), (2.5e-9, 6e6), (TAU, 1e6)):
        layer, island = (
            ul.CustomMap(
                bucket,
                (period, V),
                orbit_start=(phase * period, 0),
                x_range=(0, period),
                y_range=(-4 * V, 4 * V),
                wrap="x",
            )
            for phase in (0.002, 0.4)
        )
        with pytest.raises(ul.UlamLabError, match="regular orbit"):
            ul.ulam_matrix(island, 10, 6e6)
        start = 0.998 * period, -0.001 * V  # on the saddle's branch that leads away from the hole
        decay = ul.survival_mc(layer, hole=Box(y=(V, 4 * V)), N_i=2e4, N_f=2e4, t_max=300, start=start)
        exponents = [ul.orbit(layer, (0.002 * period, n * 1e-4 * V), 1e4).lyapunov for n in range(100)]
        found.append((np.median(exponents), decay.P[-1], ul.ulam_matrix(layer, 10, 6e6).size))
    np.testing.assert_allclose(found, [found[0]] * 3, rtol=0.15)


def test_transient_chaos_is_refused():
    def ikeda(x, y, u):
        z = 1 + u * complex(x, y) * np.exp(1j * (0.4 - 6 / (1 + x * x + y * y)))
        return z.real, z.imag

    map = ul.CustomMap(ikeda, 0.9, orbit_start=(0.1, 0.1), x_range=(-4, 9), y_range=(-6, 9))
    assert ul.ulam_matrix(map, 50, 6e6).size > 50
    with pytest.raises(ul.UlamLabError, match=r"transient.*sink"):
        ul.ulam_matrix(map.with_parameters(u=0.9028), 50, 6e6)


def noise():
    return random.random()


@pytest.mark.parametrize("rule", [lambda x, y, sigma=0: (x, y + sigma * np.random.normal()), lambda x, y: (x, noise())])  # noqa: NPY002
def test_a_rule_that_draws_random_numbers_is_refused(rule):
    with pytest.raises(ul.UlamLabError, match="random numbers"):
        ul.CustomMap(rule, orbit_start=(0.5, 0.1))


def test_a_helper_whose_arguments_change_places_is_a_new_map():
    for arguments, shift in ("a, b", 0.2), ("b, a", 0.0):
        scope = {}
        exec(f"def first({arguments}): return {arguments[0]}\ndef rule(x, y): return x + first(a=0.2, b=0.0), y", scope)
        assert ul.CustomMap(scope["rule"], orbit_start=(0, 0)).step(0, 0)[0] == shift


def test_a_custom_map_of_format_1_opens_and_is_not_taken_for_one_that_may_round_otherwise():
    stored = ul.load(STORED / "format-1/classical.nc").map
    made = ul.CustomMap(plain.cat, orbit_start=(0.1, 0.2), name=stored.name)
    assert made != stored and made.describe() == stored.describe() | {"fingerprint": made.rule.fingerprint}


def test_a_thin_classical_matrix_warns_from_the_cache_too():
    for _ in range(2):
        with pytest.warns(ul.SamplingWarning, match="n_c=1 "):
            ul.classical_ulam_matrix(plain.STANDARD, 20, 1)


def test_the_rotation_number_is_the_tune_where_x_is_no_angle():
    assert ul.orbit(gallery.henon(), (0.001, 0)).rotation == pytest.approx(math.acos(0.24) / TAU, abs=1e-5)
    clockwise = ul.CustomMap(
        lambda x, y: (0.6 * x + 8 * y, 0.6 * y - 0.08 * x), orbit_start=(0, 0), x_range=(-9, 9), y_range=(-1, 1)
    )
    assert ul.orbit(clockwise, (1, 0)).rotation == pytest.approx(math.acos(0.6) / TAU, abs=1e-5)


def test_an_open_map_loses_what_leaves_it():
    def strips(x, y):  # the middle third leaves
        return (x / 3, 3 * y) if y < 0.5 else (1 - x / 3, 3 - 3 * y)

    with pytest.raises(ul.UlamLabError, match="open=True"):
        ul.classical_ulam_matrix(ul.CustomMap(strips, orbit_start=(0.1, 0.1)), 9)
    map = ul.CustomMap(strips, orbit_start=(0.1, 0.25), open=True)
    assert ul.spectrum(ul.classical_ulam_matrix(map, 9, 1e5), 1).eigenvalues[0] == pytest.approx(2 / 3, abs=2e-3)
    decay = ul.survival_mc(map, N_i=1e6, N_f=0, t_max=16)
    assert decay.P[-1] / decay.P[decay.t == 11][0] == pytest.approx((2 / 3) ** 5, rel=0.05)
    assert ul.orbit(map, (0, 0.05)).y == pytest.approx([0.05, 0.15, 0.45])
    assert ul.escape_times(map, t_max=2, shape=(9, 1)).values.ravel().tolist() == [
        np.inf,
        2,
        np.inf,
        1,
        1,
        1,
        np.inf,
        2,
        np.inf,
    ]


def kicked(x, y, K=5.0):
    y = (y + K * np.sin(TAU * x) / TAU) % 1
    return (x + y) % 1, y


def mod(angle):
    return np.mod(angle, 1.0)


def repeated(x, y, n):
    for _ in range(n):
        x, y = kicked(x, y)
    return x, y


SETTINGS, OPTIONS, HARD = {"K": 5.0, "name": "mine"}, types.SimpleNamespace(K=5), functools.partial(kicked, K=5)
SPELLINGS = {
    "vectors": (numba.njit(lambda state, values: np.array(kicked(state[0], state[1], values[0]))), (5,)),
    "list": (lambda x, y: [kicked(x, y)[0], kicked(x, y)[1]], ()),
    "dict of parameters": (kicked, {"K": 5}),
    "one parameter": (kicked, 5),
    "keyword only, flag": (lambda x, y, flag=True, *, K=5.0: kicked(x, y, K * flag), ()),
    "integer": (repeated, (1,)),
    "fmod, clip, mod": (lambda x, y: kicked(math.fmod(x + 2, 1), np.clip(mod(y - 1), 0, 1)), ()),
    "settings": (lambda x, y: HARD(x, y) if SETTINGS["K"] == OPTIONS.K else (x, y), ()),
    "partial": (functools.partial(kicked, K=5), ()),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_an_ordinary_spelling_is_accepted(name):
    map = ul.CustomMap(*SPELLINGS[name], orbit_start=(0.1, 0.1))
    np.testing.assert_allclose(map.step(0.3, 0.2), kicked(0.3, 0.2), atol=1e-13)


def test_no_point_that_the_package_chooses_hangs_a_rule():
    code = """import numpy as np, ulamlab as ul
def wrapped(x):
    while x >= 2 * np.pi:
        x -= 2 * np.pi
    return x
def rule(x, y):
    y += 0.01 * np.sin(x)
    return wrapped(x + 0.01 / abs(y)), y
map = ul.CustomMap(rule, orbit_start=(1, 0.005), x_range=(0, 2 * np.pi), y_range=(-0.1, 0.1))
S = ul.ulam_matrix(map, 21, 6e6)  # the middle cell's centre has a phase near 1e16
print(S.size > 100, len(ul.spectrum(S, 5).labels), map.domain.is_angle("x"))"""
    assert plain.python(code) == "True 5 True"
