"""A typed rule means what its Python means, or is refused with the user's own line."""

import collections
import math

import numba
import numpy as np
import pytest

import ulamlab as ul
from ulamlab.methods.ulam.counting import default_steps
from ulamlab.systems import orbit_checks

from .. import grammar, plain

pytestmark = pytest.mark.slow
ANYWHERE = {"orbit_start": (0.1, 0.2), "x_range": (-3, 3), "y_range": (-3, 3), "open": True}
POINTS = np.random.default_rng(1).uniform(-3, 3, (2, 200))
LIGHT, SUN, CAT, ROWS = 299_792_458, 2 * 10**30, np.array([[2, 1], [1, 1]]), [[2, 1], [1, 1]]


def assert_is_python(rule, *params, call=None):
    map = ul.CustomMap(rule, params, **ANYWHERE)
    expected = [(call or rule)(x, y, *params) for x, y in POINTS.T.tolist()]
    np.testing.assert_allclose(np.transpose(map.step(*POINTS)), expected, rtol=1e-11, atol=1e-11)
    return map


@pytest.mark.parametrize("seed", range(40))
def test_a_rule_of_ordinary_arithmetic_is_its_python_and_is_traced(seed):
    map = assert_is_python(grammar.function("x, y, K", seed), 1.3)
    assert not map.rule.functions["rule"].program.calls_numba


@pytest.mark.parametrize("seed", range(6))
def test_so_is_one_with_a_loop_that_runs_until_it_has_settled(seed):
    map = assert_is_python(grammar.function("x, y, K", seed, settles=True), 1.3)
    assert map.rule.functions["rule"].program.calls_numba


@pytest.mark.parametrize("vector", [2, 4, 8])
def test_a_rule_has_the_same_bits_alone_and_among_many_at_any_width(vector, monkeypatch):
    monkeypatch.setattr("ulamlab._kernels.assembly.VECTOR", vector)
    monkeypatch.setattr("ulamlab._kernels.assembly.WIDEST", 4 * vector)
    map = ul.CustomMap(lambda x, y: (np.log(abs(x)) % 0.3 + np.arctan(y), np.tanh(x * y) // (vector / 30)), **ANYWHERE)
    assert np.array_equal(map.step(*POINTS), np.transpose([map.step(x, y) for x, y in POINTS.T]))


@pytest.mark.parametrize("name", ["sin", "cos", "exp", "expm1", "log", "tanh", "cosh"])
def test_an_elementary_function_is_good_to_rounding_at_any_size(name):
    x = np.append(np.geomspace(1e-300, 1.5, 300), [0, 5e-324, np.nan] + [np.inf] * (name not in ("sin", "cos")))
    x = np.append(x, -x[x < np.inf])
    function = getattr(np, name)
    with np.errstate(all="ignore"):
        expected = function(x)
    found = ul.CustomMap(lambda x, y: (function(x), y), **ANYWHERE).step(x, 0)[0]
    np.testing.assert_allclose(found, expected, rtol=5e-15, atol=1e-320)


def test_a_sine_of_a_huge_angle_is_pythons():
    x = np.geomspace(1e3, 1e300, 200)
    found = ul.CustomMap(lambda x, y: (math.sin(x), np.cos(y)), **ANYWHERE).step(x, -x)
    np.testing.assert_allclose(found, (np.sin(x), np.cos(x)), rtol=0, atol=2e-11)
    assert not np.any(ul.CustomMap(lambda x, y: (ul.sin2pi(x), y), **ANYWHERE).step(x[20:], x[20:])[0])


def test_an_error_that_the_rule_catches_takes_its_other_branch():
    def rule(x, y):
        try:
            return math.sqrt(x + 2.999), 1 / y
        except ValueError:
            return 1, 1
        except ZeroDivisionError:
            return 2, 2

    assert np.array_equal(assert_is_python(rule).step([-3, 0], [1, 0]), [[1, 2], [1, 2]])


def test_a_rare_branch_behind_a_question_of_type_is_kept():
    map = ul.CustomMap(lambda x, y: (2 if isinstance(x, float) and abs(x - 1) < 1e-9 else x, y), **ANYWHERE)
    assert map.step(1, 0)[0] == 2


class Rotor:
    def __init__(self, K):
        self.K = K
        self.random = np.random.default_rng(0)  # which no step uses

    @property
    def strength(self):
        return self.K / math.tau

    def kick(self, x):
        return self.strength * math.sin(x)

    def __call__(self, x, y, drift=0.5):
        return x + drift * y, y + self.kick(x)


def test_a_method_is_a_rule_and_keeps_the_numbers_that_its_object_had():
    rotor = Rotor(2.0)
    maps = assert_is_python(rotor), assert_is_python(rotor.__call__, 0.7), assert_is_python(lambda x, y: rotor(y, x))
    rotor.K = 3.0
    assert maps[0].parameters == {"drift": 0.5} and maps[0].step(1, 0)[1] == pytest.approx(math.sin(1) / math.pi)
    assert assert_is_python(rotor) != maps[0] and maps[0].name == "Rotor"


def test_a_parameter_may_go_to_a_library_that_takes_plain_numbers():
    map = assert_is_python(lambda x, y, K: (x * math.gamma(K), y + sum(x for _ in range(int(K)))), 3.0)
    assert map.with_parameters(K=4.5).step(1, 0) == pytest.approx((math.gamma(4.5), 4))


def test_parameters_keep_the_order_in_which_they_were_given():
    map = ul.CustomMap(lambda x, y, a, b, c=3: (a + c, b), {"b": 2, "a": -1}, **ANYWHERE)
    assert list(map.parameters) == ["b", "a", "c"] and map.step(0, 0) == (2, 2)


def weight(n):
    return n**-2


def hashed(x, y):
    n = int(abs(x) * 1e6)
    return x, (n * 6364136223846793005 & 1023) / 1024


@numba.vectorize
def elementwise(x):
    return 0.3 * x


@numba.cfunc("float64(float64)")
def from_c(x):
    return 0.4 * x


SPRING = grammar.Spring()
SPELLINGS = {
    "harmonics": lambda x, y: (x, sum([weight(n) * math.sin(n * x) for n in range(1, 4)])),
    "an index and a weight": lambda x, y: (x, CAT[0, 1 * int(x > 0)] * (2 + int(y > 0)) ** -2),
    "large constants": lambda x, y: (x * LIGHT * 1e-8, y * (LIGHT * LIGHT * LIGHT) / SUN + 10**30 / SUN),
    "a hash": hashed,
    "a generator and a list": lambda x, y: (x + ([0.1, 0.2] * 2)[1], sum(math.sin(n * x) for n in range(3))),
    "a typed array": lambda x, y: np.asarray([y, -SPRING.force(x)], dtype=np.float64),
    "complex numbers": lambda x, y: (abs(complex(x, y) ** 2), np.exp(1j * y).imag),
    "rows": lambda x, y: np.dot(ROWS, np.array([x, y])) % 1,
    "factorial": lambda x, y: (x**3 / math.factorial(3), math.cbrt(y)),
    "wrapped helpers": lambda x, y: (elementwise(x), from_c(y)),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_spelling_is_its_python(name):
    assert_is_python(SPELLINGS[name])


@pytest.mark.parametrize(
    ("rule", "params", "parameters"),
    [
        (lambda state, K=2: CAT @ state * K, (), {"K": 2}),
        (lambda state, a, b=1: CAT @ state * (a + b), (1,), {"a": 1, "b": 1}),
        (lambda state, values=(3, 1): CAT @ state * (values[0] - values[1]), (), {"p0": 3, "p1": 1}),
    ],
)
def test_a_rule_of_a_state_takes_numbers_and_defaults(rule, params, parameters):
    map = ul.CustomMap(rule, params, **ANYWHERE)
    assert map.parameters == parameters
    np.testing.assert_allclose(map.step(*POINTS), 2 * CAT @ POINTS, atol=1e-14)


def test_a_term_that_is_zero_at_first_is_right_when_the_slider_moves():
    map = ul.CustomMap(lambda x, y, K: (x, y + (LIGHT * LIGHT * LIGHT * K if K else 0)), 0, **ANYWHERE)
    assert map.with_parameters(K=1e-25).step(0, 0)[1] == pytest.approx(LIGHT**3 * 1e-25)


def test_an_overflow_that_the_check_did_not_meet_is_an_error():
    map = ul.CustomMap(lambda x, y: (x * CAT[0, int(x > 0)], y + 1e-30 * LIGHT ** (3 if x == 1 else 1)), **ANYWHERE)
    with pytest.raises(ul.UlamLabError, match=r"whole numbers.*as a float"):
        map.step(1, 0)


TWICE = [0.1, 0.2]


def repeats_a_list(x, y):
    return x + (TWICE * 2)[int(x > 0)], y


def generates(x, y):
    return x, sum(math.sin(n * x) for n in range(int(abs(x))))


def unknown(x):
    return math.nextafter(x, 1) + math.ulp(x)


def calls_it(x, y):
    return unknown(x), y


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (repeats_a_list, r"gives other results.*\nLine \d+: def repeats_a_list"),
        (generates, r"plain number.*\nLine \d+: return x, sum.*\nNor can numba.*yield"),
        (calls_it, r"ulp.*\nLine \d+: return math.nextafter"),
    ],
)
def test_what_cannot_be_followed_is_refused_with_its_line(rule, message):
    with pytest.raises(ul.UlamLabError, match=message):
        ul.CustomMap(rule, **ANYWHERE)


def test_rounding_that_a_rule_amplifies_is_no_disagreement():
    def many(x, y):
        for _ in range(60):
            y = (y + 5 * np.sin(x) ** 3) % 3
            x = (x + y) % 3
        return x, y

    map = ul.CustomMap(many, **ANYWHERE)
    assert map.rule.is_slow


EDITS = {
    "jitclass": (
        "@numba.experimental.jitclass([])\nclass Kick:\n    def __init__(self): pass\n    def size(self): return {}",
        "Kick().size()",
    ),
    "cfunc": ("@numba.cfunc('float64()')\ndef kick(): return {}", "kick()"),
    "vectorize": ("@numba.vectorize\ndef kick(x): return {}", "kick(x)"),
    "named tuple": ("P = collections.namedtuple('P', 'a b' if {} < 0.25 else 'b a')", "P(0.2, 0.3).a"),
}


@pytest.mark.parametrize("name", EDITS)
def test_an_edited_definition_is_a_new_map(name):
    definition, use = EDITS[name]
    maps = []
    for size in 0.2, 0.3:
        scope = {"numba": numba, "collections": collections, "__name__": "__main__"}
        exec(f"import numba.experimental\n{definition.format(size)}\ndef rule(x, y): return x, y + {use}", scope)
        maps.append(ul.CustomMap(scope["rule"], **ANYWHERE))
        assert maps[-1].step(0, 0)[1] == size
    assert maps[0] != maps[1]


def test_untraceable_rules_that_differ_only_in_which_helper_is_used_twice_are_two_maps():
    def half(x):
        return x / 2

    def third(x):
        return x / 3

    def made(f, g, h):
        return ul.CustomMap(lambda x, y: (f(x) * CAT[0, int(x > 0)], g(y) + h(y)), **ANYWHERE)

    assert [made(half, third, last).step(1, 1)[1] for last in (half, third)] == pytest.approx([5 / 6, 2 / 3])


def test_parameters_that_change_places_get_their_own_results(cache):
    rules = lambda x, y, a, b: (x + a, y + b), lambda x, y, b, a: (x + b, y + a)
    maps = [ul.CustomMap(rule, {"a": 0.5, "b": 0.25}, orbit_start=(0, 0), wrap="xy") for rule in rules]
    for from_cache in False, True:
        found = [ul.classical_ulam_matrix(map, 8, 30) for map in maps]
        assert [S.from_cache for S in found] == [from_cache] * 2
        assert [S.matrix[:, [0]].nonzero()[0].tolist() for S in found] == [[2 * 8 + 4], [4 * 8 + 2]]


def test_closures_that_differ_in_a_float_have_their_own_results():
    def made(K):
        return ul.CustomMap(lambda x, y: (x, y + K * sum([K for _ in range(2)]) + L), **ANYWHERE)

    def plainly(K):
        return ul.CustomMap(lambda x, y: (x, y + K * x), **ANYWHERE)

    L = 0.1
    assert [made(K).step(0, 0)[1] for K in (0.3, 0.4)] == pytest.approx([0.28, 0.42])
    maps = [plainly(K) for K in (0.3, 0.4)]
    assert [map.step(1, 0)[1] for map in maps] == [0.3, 0.4]
    assert maps[0] != maps[1]


def test_other_numba_code_is_left_alone():
    Span = collections.namedtuple("Span", "begin finish lift fold")
    assert numba.njit(lambda s: s.finish - s.begin + s.lift * s.fold)(Span(1.0, 3.0, 2, 4)) == 10
    with pytest.raises(numba.TypingError):  # as it is without this package
        numba.njit(lambda x: np.clip(x, 0.0, 1.0))(2.0)


def test_no_regular_orbit_passes_as_chaotic():
    """A regular orbit's growth is about ln t, so a hundred times the steps tell them apart."""
    map, (x, y) = ul.StandardMap(0.45), np.random.default_rng(0).random((2, 3000)) * [[1], [0.5]]
    called = orbit_checks.is_chaotic(map, x, y)
    assert called.any() and (orbit_checks.growth(map, x[called], y[called], 2 * 10**6) > 200).all()
    with pytest.raises(ul.UlamLabError, match="regular orbit"):
        ul.ulam_matrix(ul.CustomMap(plain.typed_standard, 0.3, orbit_start=(0.01, 0.01)), 50, 1e7)


@pytest.mark.parametrize("labels", ["xy", ("x",), (1, 2)])
def test_labels_are_two_texts(labels):
    with pytest.raises(ul.UlamLabError, match="labels="):
        ul.CustomMap(plain.cat, orbit_start=(0, 0), labels=labels)


@pytest.mark.filterwarnings("ignore::ulamlab.SamplingWarning")
def test_the_defaults_of_a_slow_rule_follow_its_cost():
    def repeated(x, y, n):
        for _ in range(n):
            y = (y + math.erf(ul.sin2pi(x))) % 1
            x = (x + y) % 1
        return x, y

    once = ul.CustomMap(repeated, 1, orbit_start=(0.1, 0.2))
    maps = once, once.with_parameters(n=20), once.with_parameters(n=40)
    quick, slow, slower = (ul.classical_ulam_matrix(map, 8).n_c for map in maps)
    assert quick == 1000 > 2 * slow and slow / slower == pytest.approx(2, rel=0.1)
    assert default_steps(maps[2], 8) / default_steps(once, 8) == pytest.approx(slower / quick, rel=0.1)


def in_radians(x, y, K):
    y += K * math.sin(x)
    return x + y, y


def point_last(strength, u, v):
    v += strength * ul.sin2pi(u)
    return (u + v) % 1, v % 1


@pytest.mark.parametrize(
    ("rule", "params"),
    [
        (lambda a, b, x, y: (1 - x * a * a + b, y * a), (1, 0.3)),  # Hénon's, with the names of a point last
        (lambda x, y, a, b: (x * x - y * y + a, 2 * x * y + b), (0.1, 0.2)),  # a shift preserves area in a and b
    ],
)
def test_a_dissipative_rule_with_its_point_first_is_not_warned_of(rule, params, recwarn):
    ul.CustomMap(rule, params, **ANYWHERE)
    assert not recwarn


def unpacks(state, parameters):
    K, L = parameters
    return state[0] * K, state[1] * L


@pytest.mark.parametrize(
    ("rule", "params", "more", "message"),
    [
        (in_radians, 5, {"wrap": "xy"}, "x is wrapped after 1, .* period is 2π"),
        (in_radians, 5, {"wrap": "xy", "x_range": (0, math.tau)}, "y is wrapped after 1"),
        (point_last, 5, {"wrap": "xy"}, "preserves area only as a map of its last two"),
        (unpacks, {"L": 1, "K": 0.4}, {}, r"names them in the order \('K', 'L'\)"),
    ],
)
def test_a_likely_mistake_is_warned_of(rule, params, more, message):
    with pytest.warns(ul.UlamLabWarning, match=message):
        ul.CustomMap(rule, params, orbit_start=(0.1, 0.1), **more)


def test_an_array_of_parameters_may_be_empty():
    assert ul.CustomMap(lambda u, parameters: CAT @ u, **ANYWHERE).step(1, 0.5) == (2.5, 1.5)


def test_an_orbit_says_that_it_escaped():
    left, stayed = ul.orbit(ul.gallery.henon(), [(0.9, 0.9), (0.1, 0)], 100)
    assert (left.escaped, stayed.escaped) == (True, False) and f"escaped after {left.x.size - 1} steps" in repr(left)
