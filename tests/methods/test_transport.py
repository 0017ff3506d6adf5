"""Sets, finite-time exponents, chaotic saddles and physical time, on systems whose answers are exact."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import linalg, sparse
from scipy.integrate import solve_ivp

import ulamlab as ul
from ulamlab import explorers, views
from ulamlab.methods.transport.partition import partition

from .. import plain

SQUARE = {"x_range": (-1, 1), "y_range": (-1, 1)}
GYRES = {"x_range": (0, 2), "y_range": (0, 1)}


def bands(x, y, count, leak, shift):
    """Each band is a cat map of its own. It moves `shift` bands up, and its part with x < leak one more."""
    band, v = np.floor(y * count), y * count % 1
    band += shift + (x < leak)
    return (2 * x + v) % 1, (band % count + (x + v) % 1) / count


def band_matrix(count, leak, shift=0):
    map = ul.CustomMap(bands, (count, leak, shift), orbit_start=(0.1, 0.2), wrap="")
    return ul.classical_ulam_matrix(map, 24, 1000)


def of_bands(field, count):
    """The one label of each band."""
    labels = [np.unique(part) for part in np.split(field.values, count)]
    assert all(one.size == 1 for one in labels)
    return np.concatenate(labels).astype(int)


@pytest.mark.parametrize(("count", "leak"), [(2, 0), (3, 0), (2, 0.01), (3, 0.02), (4, 0.01)])
def test_bands_that_mix_by_themselves_are_the_almost_invariant_sets(count, leak):
    sets = ul.almost_invariant_sets(band_matrix(count, leak), count)
    order = of_bands(sets["label"], count)
    expected = (1 - leak) * np.eye(count) + leak * np.roll(np.eye(count), 1, axis=0)
    np.testing.assert_allclose(sets["transitions"].values[np.ix_(order, order)], expected, atol=1.5e-3)
    np.testing.assert_allclose(sets["measure"], 1 / count)
    np.testing.assert_allclose(sets["transitions"].values @ sets["measure"].values, sets["measure"], atol=5e-4)


def test_bands_that_take_turns_are_coherent_sets():
    sets = ul.coherent_sets(band_matrix(3, 0.01, shift=1), 3)
    assert (of_bands(sets["final_label"], 3) == np.roll(of_bands(sets["label"], 3), 1)).all()
    np.testing.assert_allclose(np.diag(sets["transitions"]), 0.99, atol=1.5e-3)


@pytest.mark.parametrize("find", [ul.almost_invariant_sets, ul.coherent_sets])
def test_islands_do_not_use_up_the_sets(find):
    def with_islands(x, y):
        """Two bands over the left three quarters, and on the right single cells that stay where they are."""
        if x >= 0.75:
            return x, y
        u, v = bands(x / 0.75, y, 2, 0.01, 0)
        return 0.75 * u, v

    S = ul.classical_ulam_matrix(ul.CustomMap(with_islands, orbit_start=(0.1, 0.2), wrap=""), 24, 1000)
    sets = find(S, 2)
    assert sorted(of_bands(sets["label"], 2)) == [0, 1]
    np.testing.assert_allclose(np.diag(sets["transitions"]), 1 - 0.75 * 0.01, atol=1e-3)


def test_a_small_part_gets_a_set_if_the_rest_has_no_barrier():
    weights = sparse.block_diag([np.ones((30, 30)), np.ones((3, 3)), np.ones((2, 2))], "csr")
    assert partition(sparse.csr_array(weights), 2, np.zeros(35, bool)).tolist() == [0] * 30 + [1] * 3 + [-1] * 2


def test_the_sets_of_two_attractors_are_their_basins():
    def two_sinks(x, y):
        return 0.7 * x + 0.3 * (0.8 if x > 0.25 else 0.1), 0.5 * y + 0.26

    S = ul.classical_ulam_matrix(ul.CustomMap(two_sinks, orbit_start=(0.5, 0.5), wrap=""), 16, 100)
    for sets in ul.almost_invariant_sets(S), ul.coherent_sets(S):
        assert (sets["label"] == (sets["x"] < 0.25)).all()
        np.testing.assert_allclose(sets["measure"], [0.75, 0.25], atol=1e-5)


def test_an_attractor_keeps_its_set_though_the_cells_let_it_leak_a_little():
    def ikeda(x, y):
        angle = 0.4 - 6 / (1 + x * x + y * y)
        return 1 + 0.85 * (x * np.cos(angle) - y * np.sin(angle)), 0.85 * (x * np.sin(angle) + y * np.cos(angle))

    map = ul.CustomMap(ikeda, orbit_start=(0.1, 0.1), x_range=(-3, 7), y_range=(-4, 6), open=True)
    S = ul.classical_ulam_matrix(map, 100, 50)
    x, y = S.centers.T
    for _ in range(300):
        x, y = ikeda(x, y)
    stays = ul.escape_times(map, t_max=300, shape=(100, 100)) == np.inf
    on_sink = S.field(np.hypot(x, y) > 3)
    label = ul.almost_invariant_sets(S)["label"]
    assert abs((label == on_sink).where(stays).mean() - 0.5) > 0.45


def test_an_open_map_with_loose_ranges_is_warned_of():
    loose = {"x_range": (-20, 20), "y_range": (-20, 20), "orbit_start": (0, 0)}
    with pytest.warns(ul.SamplingWarning, match="too coarse"):
        ul.classical_ulam_matrix(ul.CustomMap(lambda x, y: (2 - x * x + 0.3 * y, x), open=True, **loose), 20)


@pytest.mark.parametrize("make", [ul.ulam_matrix, ul.classical_ulam_matrix])
def test_the_measure_is_the_invariant_one_where_that_is_not_the_area(make):
    noisy = ul.CustomMap(
        lambda x, y: (x + 0.2 * (x - x**3) + 0.004, y / 2),
        orbit_start=(1, 0),
        wrap="",
        x_range=(-1.5, 1.5),
        y_range=(-1, 1),
    )
    S = make(noisy.with_noise(x=0.15, y=0.3), 20)
    values, vectors = linalg.eig(S.matrix.toarray())
    measure = S.field(abs(vectors[:, values.real.argmax()]))
    sets = ul.almost_invariant_sets(S)
    np.testing.assert_allclose(sets["measure"][0], measure.where(sets["label"] == 0).sum() / measure.sum(), atol=2e-3)
    assert sets["measure"][0] > 0.53 and sets["label"].sel(x=1, y=0, method="nearest") == 0


def test_the_sets_of_the_layer_are_those_of_a_dense_eigenvector():
    S = ul.ulam_matrix(ul.StandardMap(), 50)
    symmetric = (S.counts + S.counts.T).toarray()
    slowest = S.field(linalg.eigh(symmetric, np.diag(symmetric.sum(axis=0)))[1][:, -2])
    label = ul.almost_invariant_sets(S)["label"]
    first, second = sorted(
        [(float(part.min()), float(part.max())) for part in (slowest.where(label == n) for n in (0, 1))]
    )
    assert first[1] < second[0] + 0.002 * (second[1] - first[0])


def test_the_double_gyre_parts_into_halves_that_keep_99_percent():
    sets = ul.almost_invariant_sets(ul.classical_ulam_matrix(ul.gallery.double_gyre(0.25, 0.25, math.tau), 64, 100))
    np.testing.assert_allclose(np.diag(sets["transitions"]), 0.989, atol=0.003)
    np.testing.assert_allclose(sets["measure"], 0.5, atol=0.03)
    assert sets["label"].sel(x=0.5, y=0.5, method="nearest") != sets["label"].sel(x=1.5, y=0.5, method="nearest")


def test_recorded_and_open_matrices_have_sets():
    map = ul.CustomMap(bands, (2, 0.02, 0), orbit_start=(0.1, 0.2), wrap="").with_noise(x=1e-9)
    S = ul.recorded_matrix(ul.orbit(map, (0.1, 0.2), 400_000), 12)
    for find in ul.almost_invariant_sets, ul.coherent_sets:
        assert sorted(of_bands(find(S)["label"], 2)) == [0, 1]
        leaky = find(S.absorb(hole=ul.Box(), reflectivity=0.9))
        np.testing.assert_allclose(leaky["transitions"].sum("to_set"), 0.9)


def test_sets_are_saved_exported_swept_and_drawn(tmp_path):
    S = band_matrix(3, 0.01)
    sets = ul.coherent_sets(S, 3)
    assert ul.load(ul.save(sets, tmp_path / "a.nc")).identical(sets)
    table = pd.read_csv(views.export(sets, tmp_path / "a.csv"), skiprows=1)
    assert len(table) == 24**2 and {"x", "y", "label", "final_label", "measure"} < set(table)
    np.testing.assert_allclose(table[[f"to_set_{n}" for n in range(3)]].max(axis=1), 0.99, atol=2e-3)
    swept = ul.sweep(lambda n: ul.almost_invariant_sets(S, n), n=[2, 3])
    np.testing.assert_allclose(swept["measure"].sum("set"), 1)
    assert [len(views.sets(swept.sel(n=n)).layers[0].classes) for n in (2, 3)] == [2, 3]
    key = [float(text[3:-2]) for text in views.sets(sets).layers[0].classes]
    np.testing.assert_allclose(key, 1, atol=0.2)


def test_the_portrait_has_the_sets_as_a_background():
    explorer = explorers.PortraitExplorer(M=40, over="sets")
    explorer.set(n=3)
    explorer.wait()
    expected = ul.almost_invariant_sets(ul.ulam_matrix(ul.StandardMap(), 40), 3)["label"]
    assert explorer.shown[0].layers[0].field.equals(expected) and "ul.almost_invariant_sets(" in explorer.code()
    explorer.close()


def gyre(t, state):
    x, y = state
    a = 0.25 * np.sin(0.6 * t) * np.exp(-0.01 * t)
    f = a * x * x + (1 - 2 * a) * x
    slope = 2 * a * x + 1 - 2 * a
    return -0.3 * np.sin(np.pi * f) * np.cos(np.pi * y), 0.3 * np.cos(np.pi * f) * np.sin(np.pi * y) * slope


def tangent_equations(t, state):
    """The gyre with its Jacobian, by complex steps."""
    slopes = np.transpose([np.imag(gyre(t, state[:2] + 1e-30j * unit)) * 1e30 for unit in np.eye(2)])
    return [*gyre(t, state[:2]), *(slopes @ state[2:].reshape(2, 2)).ravel()]


@pytest.mark.parametrize("span", [(0, 10), (7, -5), (3, 43)])
def test_images_and_exponents_are_those_of_the_tangent_equations(span):
    map = ul.flow_map(gyre, t_span=span, **GYRES)
    found = ul.ftle(map, shape=(3, 4))
    for x, y in zip(*(axis.ravel() for axis in np.meshgrid(found["x"], found["y"])), strict=True):
        end = solve_ivp(tangent_equations, span, [x, y, 1, 0, 0, 1], "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
        stretch = np.linalg.norm(end[2:].reshape(2, 2), 2)
        assert found.sel(x=x, y=y) == pytest.approx(np.log(stretch) / abs(np.ptp(span)), abs=1e-5)
        assert map.step(x, y) == pytest.approx(end[:2], abs=2e-10 + 1e-12 * stretch)


@pytest.mark.parametrize("rate", [-9, 0.5, 5, 9])
def test_a_linear_flow_has_its_rate_as_the_exponent_however_far_the_orbits_go(rate):
    map = ul.flow_map(lambda t, s: (rate * s[0], -10 * s[1]), t_span=(0, 2), **SQUARE)
    np.testing.assert_allclose(ul.ftle(map, shape=(4, 5)), rate, atol=2e-3)


def test_a_stretching_beyond_rounding_is_warned_of():
    with pytest.warns(ul.ConvergenceWarning, match="too near to 0"):
        ul.ftle(ul.CustomMap(lambda x, y: (0.5 + 1e-20 * x, 0.5), orbit_start=(0.5, 0.5), wrap=""), shape=(2, 2))


@pytest.mark.parametrize("t_max", [1, 4, 500])
def test_the_exponent_of_a_map_is_that_of_the_product_of_its_jacobians(t_max):
    cat = ul.CustomMap(plain.cat, orbit_start=(0.1, 0.2))
    np.testing.assert_allclose(ul.ftle(cat, t_max=t_max, shape=(8, 8)), np.log((3 + 5**0.5) / 2), atol=1e-6)
    found = ul.ftle(ul.StandardMap(1.5), t_max=min(t_max, 9), shape=(6, 7))
    x, y = np.meshgrid(found["x"], found["y"])
    product = np.eye(2)
    for _ in range(min(t_max, 9)):
        kick = 1.5 * np.cos(math.tau * x)
        product = np.stack([np.stack([1 + kick, 1 + 0 * x], -1), np.stack([kick, 1 + 0 * x], -1)], -2) @ product
        y = y + 1.5 / math.tau * np.sin(math.tau * x)
        x = x + y
    np.testing.assert_allclose(found, np.log(np.linalg.norm(product, 2, axis=(2, 3))) / min(t_max, 9), atol=1e-6)


def test_the_exponent_is_blank_where_orbits_escape():
    found = ul.ftle(
        ul.CustomMap(lambda x, y: (2 * x, y / 2), orbit_start=(0, 0), open=True, **SQUARE), t_max=2, shape=(2, 8)
    )
    assert (found.notnull() == (abs(found["x"]) < 0.25)).all() and float(found.mean()) == pytest.approx(math.log(2))


def test_a_flow_is_asked_only_within_its_span_and_its_switches_are_kept():
    map = ul.flow_map(lambda t, s: (1 / t, 1 if t > 5.3 else 0), t_span=(7, 5), **SQUARE)
    assert map.step(0.5, 0.9) == pytest.approx((0.5 + math.log(5 / 7), 0.9 - 1.7), abs=1e-10)
    assert map.step_time(0, 0) == 2


def test_a_flow_map_keeps_its_span_in_its_source_its_records_and_its_files(tmp_path):
    map = ul.flow_map(gyre, t_span=(4, 1), **GYRES)
    names = {"ul": ul}
    exec(map.source("again"), names)
    assert names["again"] == map != ul.flow_map(gyre, t_span=(1, 4), **GYRES)
    S = ul.load(ul.save(ul.classical_ulam_matrix(map, 8, 50), tmp_path / "a.nc"))
    assert S.map == map and S.attrs["t_span"] == (4, 1)
    assert "from 4 to 1" in views.field(ul.ftle(map, shape=(4, 4))).title


def pendulum_section():
    """The upward crossings of angle 0 by a pendulum, as a function of its speed there. x only marks the point."""
    place = {"orbit_start": (0.5, 1), "x_range": (0, 1), "y_range": (0.1, 1.9), "coordinates": (2, 1), "wrap": ""}
    return ul.section_map(
        lambda t, s: (s[1], -np.sin(s[0]), 0), event=lambda t, s: s[0], state=lambda x, y: (0, y, x), **place
    )


def test_the_time_of_a_crossing_is_the_period_of_the_pendulum(tmp_path):
    from scipy.special import ellipk

    map, speeds = pendulum_section(), np.linspace(0.2, 1.8, 6).reshape(2, 3)
    np.testing.assert_allclose(map.step_time(0.5, speeds), 4 * ellipk(speeds**2 / 4), rtol=1e-8)
    orbit = ul.orbit(map, (0.5, 1), 5)
    expected = 4 * ellipk(0.25) * np.arange(6)
    for one in orbit, ul.load(ul.save(orbit, tmp_path / "a.nc")):
        np.testing.assert_allclose(one.time, expected, rtol=1e-8)
        table = pd.read_csv(views.export(one, tmp_path / "a.csv", overwrite=True), skiprows=1)
        np.testing.assert_allclose(table["time"], expected, rtol=1e-8)


def test_a_step_takes_one_or_a_period():
    assert ul.orbit(ul.StandardMap(), (0.1, 0.2), 3).time.tolist() == [0, 1, 2, 3]
    assert ul.gallery.double_gyre(omega=math.pi).with_noise(x=0.01).step_time([1, 1.5], 0.5).tolist() == [2, 2]


BAKER = ul.CustomMap(plain.baker, orbit_start=(0.1, 0.7))


@pytest.mark.parametrize("reflectivity", [0, 0.4, 1])
def test_the_open_baker_map_has_its_exact_rate_and_saddle(reflectivity, tmp_path):
    closed = ul.classical_ulam_matrix(BAKER, 9, 100_000)
    S = ul.load(ul.save(closed.absorb(1 / 3, reflectivity=reflectivity), tmp_path / "a.nc"))
    modes = ul.spectrum(S, 2)
    assert modes.escape_rate == pytest.approx(-math.log((2 + reflectivity) / 3), abs=1e-3)
    # Each of the four ternary digits of a cell is drawn by itself, and 0 has the weight R.
    digit = np.array([reflectivity, 1, 1]) / (2 + reflectivity)
    expected = np.outer(np.kron(digit, digit), np.kron(digit, digit))
    np.testing.assert_allclose(modes.saddle().fillna(0), expected, atol=1e-3)
    assert S.attrs.get("reflectivity", 0) == reflectivity


def test_a_hole_that_is_everywhere_scales_every_result_by_its_reflectivity():
    closed = ul.ulam_matrix(ul.StandardMap(7), 16)
    S = closed.absorb(hole=ul.Box(), reflectivity=0.75)
    np.testing.assert_allclose(ul.mean_exit_time(S), 4)
    np.testing.assert_allclose(ul.ulam_survival(S, 5, start=(0.1, 0.1)).P, 0.75 ** np.arange(6))
    assert ul.spectrum(S.halved(), 1).escape_rate == pytest.approx(-math.log(0.75))
    a, b = ul.Box(y=(0, 0.1)), ul.Box(y=(0.4, 0.5))
    np.testing.assert_allclose(
        ul.committor(closed.absorb(0.2, reflectivity=1), a, b), ul.committor(closed, a, b), atol=1e-9
    )


def test_the_open_henon_map_has_the_rate_of_its_orbits():
    henon = ul.CustomMap(
        lambda x, y: (2 - x * x + 0.3 * y, x), orbit_start=(0, 0), x_range=(-3, 3), y_range=(-3, 3), open=True
    )
    assert ul.spectrum(ul.classical_ulam_matrix(henon, 200), 1).escape_rate == pytest.approx(0.300, abs=0.005)


def test_a_density_of_ones_own_goes_on_as_it_would_have():
    S = ul.ulam_matrix(ul.StandardMap(), 50).absorb(0.053)
    earlier, later = ul.evolve(S, 30), ul.evolve(S, 70)
    for start in earlier, 5 * earlier.T, earlier.values:
        np.testing.assert_allclose(ul.evolve(S, 40, start=start), later, atol=1e-15)
    assert ul.ulam_survival(S, 40, start=earlier).P[-1] == pytest.approx(later.attrs["P"] / earlier.attrs["P"])
    modes = ul.spectrum(S, 3)
    np.testing.assert_allclose(modes.expand(modes.right(0)).p, [1, 0, 0], atol=1e-8)
    assert views.density(ul.evolve(S, 1, start=earlier)).attrs["start"] == "own density"


def test_an_exponential_is_drawn_straight_with_a_guide_of_its_rate():
    t = np.arange(200)
    view = views.decay(ul.Decay(t, np.exp(-0.3 * t)))
    guide = view.layers[-1]
    assert view.log == "y" and view.xlim[1] < 100 and "0.3" in guide.label
    np.testing.assert_allclose(np.diff(np.log(guide.y)) / np.diff(guide.x), -0.3)
    assert views.decay(ul.Decay(t, (1.0 + t) ** -1.5)).log == "xy"
    assert views.decay(ul.ulam_survival(ul.ulam_matrix(ul.StandardMap(), 50).absorb(), 1e6)).log == "xy"


def test_a_real_mode_is_drawn_with_its_sign():
    mode = ul.spectrum(ul.ulam_matrix(ul.StandardMap(), 50), 2).right(1)
    image = views.mode(mode, "signed").layers[0]
    assert image.signed and image.field.equals(mode) and mode.min() < 0 < mode.max()


def small():
    return ul.ulam_matrix(ul.StandardMap(7), 16)


def ones(x_range=(0, 1), value=1.0):
    x, y = np.linspace(*x_range, 33)[1::2], np.linspace(0, 0.5, 17)[1::2]
    return xr.DataArray(np.full((8, 16), value), {"y": y, "x": x})


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (lambda: ul.almost_invariant_sets(small(), 1), "n=1 cannot"),
        (lambda: ul.coherent_sets(small(), 2.5), "n=2.5 cannot"),
        (lambda: ul.almost_invariant_sets(small().absorb(hole=~ul.Box((0, 0.2), (0, 0.2))), 50), "n=50 is too many"),
        (lambda: ul.coherent_sets(ul.StandardMap()), "Give an Ulam matrix"),
        (lambda: ul.flow_map(gyre, t_span=(2, 2), **GYRES), "is empty"),
        (lambda: ul.flow_map(gyre, t_span=10, **GYRES), "t_span=10 cannot"),
        (lambda: ul.ftle(ul.StandardMap(), t_max=0), "t_max=0"),
        (lambda: ul.ftle(ul.StandardMap().with_noise(y=0.1)), "map.noiseless"),
        (lambda: small().absorb(reflectivity=1.5), "from 0 to 1"),
        (lambda: ul.evolve(small(), 1, start=ones((0, 2))), "another grid"),
        (lambda: ul.evolve(small(), 1, start=np.ones((16, 8))), "another grid"),
        (lambda: ul.evolve(small(), 1, start=ones(value=-1.0)), "at least 0"),
        (lambda: ul.evolve(small(), 1, start=ones(value=1j)), "not real"),
        (lambda: ul.evolve(small(), 1, start=ones(value=np.nan)), "0 or NaN in every cell"),
        (lambda: views.sets(ones()), "no sets"),
    ],
)
def test_bad_input_is_refused_with_its_cause(wrong, message):
    with pytest.raises(ul.UlamLabError, match=message):
        wrong()
