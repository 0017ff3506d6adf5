import math
import types

import numpy as np
import pytest

import ulamlab as ul

from .. import plain
from ..plain import STANDARD, same_counts

CAT = ul.CustomMap(plain.cat, orbit_start=(0.1, 0.2))


@pytest.mark.slow
def test_the_open_baker_map_keeps_two_thirds_a_step():
    baker = ul.CustomMap(plain.baker, orbit_start=(0.1, 0.7))
    for S in ul.ulam_matrix(baker, 27), ul.classical_ulam_matrix(baker, 27, 30_000):
        assert ul.spectrum(S.absorb(1 / 3), 1).eigenvalues[0] == pytest.approx(2 / 3, abs=2e-3)
    # Copies 1e-14 apart would take 29 steps to part, and a family dies out together long before that.
    decay = ul.survival_mc(baker, y_cut=1 / 3, N_i=1e5, N_f=1e5, t_max=100, epsilon=1e-3)
    assert (decay.P[-1] / decay.P[decay.t == 50][0]) ** (1 / 50) == pytest.approx(2 / 3, abs=2e-3)


@pytest.mark.slow
def test_the_cat_map_has_a_uniform_density_and_its_lyapunov_exponent():
    S = ul.ulam_matrix(CAT, 31)
    assert S.size == 31**2
    np.testing.assert_allclose(ul.evolve(S, 100), 1 / 31**2, rtol=0.02)
    assert ul.orbit(CAT, (0.1, 0.2)).lyapunov == pytest.approx(math.log((3 + math.sqrt(5)) / 2), abs=1e-4)


@pytest.mark.slow
def test_the_typed_standard_map_agrees_with_the_built_in_one():
    typed = ul.CustomMap(plain.typed_standard, (ul.K_GOLDEN,), orbit_start=(0, 0), y_range=(0, 0.5))
    x, y = np.random.default_rng(0).random((2, 1000)) * [[1], [0.5]]
    np.testing.assert_allclose(typed.step(x, y), STANDARD.step(x, y), atol=1e-13)
    square = ul.CustomMap(plain.typed_standard, (ul.K_GOLDEN,), orbit_start=(0, 0))  # so the cells are the same
    ours, theirs = (ul.ulam_matrix(map, 100, 1e9).absorb(0.05) for map in (STANDARD, square))
    assert theirs.size == pytest.approx(ours.size, rel=0.01)
    assert ul.spectrum(theirs, 3).gamma == pytest.approx(ul.spectrum(ours, 3).gamma, rel=0.05)
    ours = ul.survival_mc(STANDARD, t_max=1000).P[-1]
    decay = ul.survival_mc(square, y_cut=0.05, t_max=1000, start=(0.0625, 0.0625))
    assert decay.P[-1] == pytest.approx(ours, rel=0.04)


@pytest.mark.slow
def test_recurrences_count_wraps_and_changes_of_sign_alike():
    def on_0_to_1(x, y):
        y = (y + 0.12 * math.sin(2 * math.pi * x)) % 1
        return (x + y) % 1, y

    def centred(x, y):
        y = y + 0.12 * np.sin(2 * np.pi * x)
        return (x + y) % 1, y

    maps = ul.CustomMap(on_0_to_1, orbit_start=(0, 0)), ul.CustomMap(centred, orbit_start=(0, 0), y_range=(-0.5, 0.5))
    expected = ul.recurrences(ul.StandardMap(0.24 * math.pi), 2e7).attrs["mean_time"]
    assert [ul.recurrences(map, 2e7).attrs["mean_time"] for map in maps] == pytest.approx([expected] * 2, rel=0.05)


def test_wrapping_is_pythons_modulo():
    def rule(x, y):
        x %= 1
        return x, y % 0.7

    x = np.array([-2.3, -1e-20, -1.0, 0.0, 1.0, 17.25, 1e17])
    assert np.array_equal(ul.CustomMap(rule, orbit_start=(0, 0)).step(x, x), (x % 1, x % 0.7))


@pytest.mark.parametrize("period", [math.tau, 49, -0.7, 1e-9])
def test_a_remainder_and_its_quotient_are_pythons_at_every_edge(period):
    edges = period * np.append(np.arange(-200, 200), [1e15, -3e18, 1e200])
    x = np.concatenate([edges, np.nextafter(edges, np.inf), np.nextafter(edges, -np.inf)])
    given = ul.CustomMap(lambda x, y, b: (x % b, y // b), period, orbit_start=(0, 0), open=True)
    constant = ul.CustomMap(lambda x, y: (np.mod(x, period), y // period), orbit_start=(0, 0), open=True)
    for map in given, constant:
        assert np.array_equal(map.step(x, x), (x % period, x // period))


def test_a_rule_may_use_numpy_where_and_a_name_may_be_any_text(tmp_path):
    def rule(x, y):
        return np.mod(x + y, 1.0), np.where(x < 0.5, y / 2, (y + 1) / 2)

    map = ul.CustomMap(rule, orbit_start=(0, 0), name="Λ\n/ бейкер")
    assert np.array_equal(map.step([0.25, 0.75], 0.5), [[0.75, 0.25], [0.25, 0.75]])
    field = ul.evolve(ul.classical_ulam_matrix(map, 8, 30), 1)
    assert ul.load(ul.save(field.assign_attrs(note="Λ"), tmp_path / "a.nc")).attrs == field.attrs | {"note": "Λ"}


SOURCE = """
import numpy as np
shift, table = 0.01, np.array([0.02])
def helper(v): return v + 0.03
def make(enclosed=0.04):
    def rule(x, y, default=0.05):
        return (2 * x + y + helper(shift) + table[0] + settings.value + enclosed + default + 0.06) % 1, (x + y) % 1
    return rule
"""


def notebook(source=SOURCE, value=0.07):
    settings = types.ModuleType("settings")
    settings.value = value
    scope = {"settings": settings, "__name__": "__main__"}
    exec(source, scope)
    return scope


@pytest.mark.slow
def test_an_edit_to_anything_that_the_rule_reads_is_a_new_map(cache):
    edited = [notebook(SOURCE.replace(f"0.0{n}", f"0.1{n}")) for n in range(1, 7)]
    edited += [notebook(value=0.17), notebook(SOURCE.replace("2 * x + y", "2 * x + y + 0.1"))]
    first = ul.CustomMap(notebook()["make"](), orbit_start=(0.1, 0.2))
    S = ul.classical_ulam_matrix(first, 8, 30)
    for scope in edited:
        map = ul.CustomMap(scope["make"](), orbit_start=(0.1, 0.2))
        assert map.step(0, 0)[0] == pytest.approx(first.step(0, 0)[0] + 0.1)
        assert not same_counts(ul.classical_ulam_matrix(map, 8, 30), S)
    again = ul.CustomMap(notebook("\n\n" + SOURCE)["make"](), orbit_start=(0.1, 0.2))
    assert ul.classical_ulam_matrix(again, 8, 30).from_cache


def test_a_map_keeps_the_globals_that_it_was_made_with():
    scope = notebook()
    map = ul.CustomMap(scope["make"](), orbit_start=(0.1, 0.2))
    scope["shift"] = scope["table"][0] = scope["settings"].value = 0.5
    assert map.step(0, 0)[0] == pytest.approx(0.28)


@pytest.mark.slow
def test_a_saved_result_opens_without_the_rule(tmp_path):
    S = ul.ulam_matrix(CAT, 31).absorb()
    ul.save(S, tmp_path / "cat.nc")
    code = """import ulamlab as ul
S = ul.load("cat.nc")
print(ul.spectrum(S, 2).gamma[0].round(9), float(ul.evolve(S, 5).sum().round(9)))
try: S.map.step(0, 0)
except ul.UlamLabError as error: print(error)"""
    numbers, error = plain.python(code, cwd=tmp_path).splitlines()
    assert numbers == f"{ul.spectrum(S, 2).gamma[0].round(9)} 1.0" and "does not hold the rule" in error


def uses_fractions(x, y):
    from fractions import Fraction

    return float(Fraction(x)), y


def uses_a_method(x, y):
    z = float.fromhex(x.hex())
    return z, y


def misspelt(x, y):
    return maths.sin(x), y  # noqa: F821


def three(x, y):
    return x, y, 0


def an_array(x, y):
    return np.array([[x, y]])


@pytest.mark.parametrize(
    ("rule", "line"),
    [
        (uses_fractions, "Fraction"),
        (uses_a_method, "fromhex"),
        (misspelt, "maths.sin"),
        (three, "x, y, 0"),
        (an_array, "np.array"),
    ],
)
def test_a_bad_rule_fails_when_the_map_is_made_with_the_users_line(rule, line):
    with pytest.raises(ul.UlamLabError, match=rf"Line \d+: .*{line}") as caught:
        ul.CustomMap(rule, orbit_start=(0.1, 0.2))
    assert len(str(caught.value)) < 400 and caught.value.__suppress_context__ | (caught.value.__context__ is None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"params": (1,)}, "params="), ({"x_range": (1, 0)}, "x_range="), ({"orbit_start": (2, 0)}, "orbit_start=")],
)
def test_bad_arguments_are_refused_by_name(arguments, message):
    with pytest.raises(ul.UlamLabError, match=message):
        ul.CustomMap(plain.cat, **{"orbit_start": (0.1, 0.2)} | arguments)


def rarely(x, y, root):
    """NaN or a leap, on one step in a million: too rare for the trial orbits to meet."""
    if abs(x - 0.5) < 5e-4 and abs(y - 0.5) < 5e-4:
        return x, 1e9 * math.sqrt(root)
    return (2 * x + y + 0.1 * ul.sin2pi(x + 0.1)) % 1, (x + y + 0.1 * ul.sin2pi(x + 0.1)) % 1


@pytest.mark.parametrize(("root", "image"), [(-1, "nan"), (1, r"1e\+09")])
@pytest.mark.parametrize(
    "method",
    [
        lambda map: ul.ulam_matrix(map, 16),
        lambda map: ul.classical_ulam_matrix(map, 16, 1e5),
        lambda map: ul.survival_mc(map, y_cut=0.01),
        lambda map: ul.recurrences(map, 1e8),
        lambda map: ul.orbit(map, (0.5, 0.5)),
    ],
)
@pytest.mark.slow
def test_a_rule_that_fails_on_the_way_is_reported_with_the_point(method, root, image):
    with pytest.raises(ul.UlamLabError, match=rf"takes \(0\.(49|5).*{image}"):
        method(ul.CustomMap(rarely, (root,), orbit_start=(0.1, 0.2)))


def test_a_regular_orbit_start_is_reported_with_the_point():
    with pytest.raises(ul.UlamLabError, match=r"orbit_start=\(0.5, 0.1\) lies on a regular orbit"):
        ul.ulam_matrix(ul.CustomMap(plain.typed_standard, (1,), orbit_start=(0.5, 0.1)), 50)


def test_the_source_keeps_the_keyword_only_arguments_of_a_helper():
    def total(*parts, weight=0.5):
        return weight * sum(parts)

    def kick(scale=0.25, *, x):
        return scale * x

    map = ul.CustomMap(lambda x, y: (total(x, y), kick(x=x)), orbit_start=(0.1, 0.2), wrap="")
    names = {"ul": ul}
    exec(map.source("again"), names)
    assert names["again"].step(0.5, 0.25) == (0.375, 0.125)
