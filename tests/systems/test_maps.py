import math
import shutil

import numpy as np
import pytest

import ulamlab as ul

from .. import plain
from ..conftest import ROOT
from ..plain import SEPARATRIX, STANDARD


def round_the_circle(a, b):
    return abs((a - b + 0.5) % 1 - 0.5)


@pytest.mark.parametrize("K", [0, 0.3, ul.K_GOLDEN, 7, 50])
def test_standard_step_is_the_formula(K):
    x, y = np.random.default_rng(1).random((2, 100_000)) * [[1], [0.5]]
    (got_x, got_y), (true_x, true_y) = ul.StandardMap(K).step(x, y), plain.standard(x, y, K)
    assert round_the_circle(got_x, true_x).max() < 1e-13
    assert abs(got_y - true_y).max() < 1e-13


@pytest.mark.parametrize("Lambda", [1, ul.LAMBDA_CRITICAL, 10])
def test_separatrix_step_is_the_formula(Lambda):
    x, y = np.random.default_rng(1).random((2, 100_000)) * [[1], [4]]
    (got_x, got_y), (true_x, true_y) = ul.SeparatrixMap(Lambda).step(x, y), plain.separatrix(x, y, Lambda)
    assert abs(got_y - true_y).max() < 1e-13
    # The logarithm magnifies the last bit of y by 1 / y, in the plain formula as well.
    assert round_the_circle(got_x, true_x)[true_y > 0.05].max() < 1e-13
    assert (round_the_circle(got_x, true_x) * true_y).max() < 1e-13


def test_elementary_functions_are_good_to_rounding():
    for x in np.random.default_rng(2).uniform(-1, 1, 3000):
        assert ul.sin2pi(x) == pytest.approx(math.sin(math.tau * x), abs=1e-15)
        assert ul.cos2pi(x) == pytest.approx(math.cos(math.tau * x), abs=1e-15)
        assert ul.log(10 ** (300 * x)) == pytest.approx(math.log(10 ** (300 * x)), rel=1e-15)
    assert all(math.isnan(ul.log(x)) for x in (0.0, -1.0, math.nan))


@pytest.mark.parametrize("map", [STANDARD, SEPARATRIX, ul.CustomMap(plain.cat, orbit_start=(0.1, 0.2))], ids=repr)
def test_every_map_preserves_area_and_cannot_be_changed(map):
    x, y = np.random.default_rng(3).uniform(0.1, 0.4, (2, 50))
    base = np.array(map.step(x, y))
    (a, c), (b, d) = ((np.array(map.step(x + dx, y + dy)) - base) / 1e-8 for dx, dy in ((1e-8, 0), (0, 1e-8)))
    assert a * d - b * c == pytest.approx(1, abs=1e-3)
    assert map.with_parameters(**map.parameters) == map
    with pytest.raises(AttributeError):
        map.K = 1


@pytest.mark.parametrize("Lambda", [0.1, 1, 3.3, 3.6, 5, 10])
@pytest.mark.filterwarnings("ignore::ulamlab.SamplingWarning")
@pytest.mark.slow
def test_the_separatrix_grid_holds_the_layer_without_much_waste(Lambda):
    map = ul.SeparatrixMap(Lambda)
    assert map.y_max / 2.5 < ul.ulam_matrix(map, 60, 1e8).centers[:, 1].max() < map.y_max


def test_an_orbit_that_leaves_the_grid_is_reported():
    with pytest.raises(ul.UlamLabError, match=r"steps from \(.*y_max=2.*taller"):
        ul.ulam_matrix(ul.SeparatrixMap(y_max=2), 50, 1e7)


def test_an_orbit_has_the_rotation_number_of_its_island():
    elliptic = ul.orbit(STANDARD, (0.01, 0.49))  # near the stable orbit of period 2
    assert elliptic.rotation == pytest.approx(0.5, abs=1e-8)
    assert elliptic.lyapunov < 1e-3
    assert ul.orbit(ul.StandardMap(0), (0.3, 0.123)).rotation == pytest.approx(0.123)
    assert ul.orbit(STANDARD, (0.5, 0.1)).rotation == pytest.approx(0, abs=1e-8)  # round the main island


def test_strong_chaos_has_chirikovs_lyapunov_exponent():
    assert ul.orbit(ul.StandardMap(50), (0.1, 0.2), 1e5).lyapunov == pytest.approx(math.log(25), rel=0.01)


@pytest.mark.slow
def test_an_edited_rule_is_compiled_anew(tmp_path):
    shutil.copytree(ROOT / "ulamlab", tmp_path / "ulamlab", ignore=shutil.ignore_patterns("__pycache__"))
    code = "import ulamlab as ul; print(ul.StandardMap(0).step(0.25, 0.125)[0])"
    assert plain.python(code, cwd=tmp_path) == "0.375"
    rules = tmp_path / "ulamlab/_kernels/rules.py"
    rules.write_text(rules.read_text(encoding="utf-8").replace("return x + y, y", "return x + 2 * y, y"))
    assert plain.python(code, cwd=tmp_path) == "0.5"
