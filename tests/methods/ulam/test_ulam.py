import os
import platform
import zlib
from collections import Counter

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

import ulamlab as ul
from ulamlab.methods.ulam.transition_counts import Tally
from ulamlab.systems.orbit_checks import chaotic_orbits

from ... import plain
from ...plain import SEPARATRIX, STANDARD, same_counts

thin = pytest.mark.filterwarnings("ignore::ulamlab.SamplingWarning")


@thin
@pytest.mark.parametrize(
    ("map", "M", "orbits"),
    [
        (STANDARD, 8, 70),
        (STANDARD, 35, 70),
        (STANDARD, 3200, 64),
        (STANDARD, 25, 1),
        (ul.StandardMap(4), 101, 70),
        (ul.StandardMap(50), 99, 70),
        (SEPARATRIX, 9, 70),
        (SEPARATRIX, 280, 70),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_counts_equal_those_of_a_plain_counter(map, M, orbits):
    steps = 3000 * orbits + orbits // 3
    x, y = chaotic_orbits(map, orbits, 5)
    height = 2 * map.y_range[1] / M

    def cells(x, y):
        return (np.floor(y / height) * M + np.floor(x * M)).astype(int).tolist()

    expected = Counter()
    for first in range(0, steps, orbits):
        x, y = x[: steps - first], y[: steps - first]
        source, (x, y) = cells(x, y), map.step(x, y)
        expected.update(zip(cells(x, y), source, strict=True))
    S = ul.ulam_matrix(map, M, steps, seed=5, orbits=orbits)
    got = {divmod(key, M * ((M + 1) // 2)): n for key, n in zip(S.transition.tolist(), S.tally.tolist(), strict=True)}
    assert got == expected
    number, counts = cells(*S.centers.T), S.counts.tocoo()
    assert all(expected[number[i], number[j]] == n for i, j, n in zip(*counts.coords, counts.data, strict=True))


def test_no_step_is_lost_when_the_spill_fills_many_times():
    assert ul.ulam_matrix(ul.StandardMap(50), 100, 3e7 + 1).counts.sum() == 3e7 + 1


def test_counts_pass_32_bits():
    tally = Tally()
    for _ in range(3):
        tally.add(np.array([7, 7]), np.array([2**31, 1]))
    assert tally.counts.tolist() == [3 * 2**31 + 3]


@pytest.mark.slow
def test_sizes_are_the_papers_at_M_280():
    S = ul.ulam_matrix(STANDARD, 280, 4e9)
    assert S.size == pytest.approx(16609, rel=0.005)
    assert S.absorb().size == pytest.approx(15457, rel=0.005)


@pytest.mark.parametrize("K", [0.5, ul.K_GOLDEN])
@pytest.mark.slow
def test_no_orbit_crosses_the_golden_curve(K):
    """Beyond it lies the resonance 1/2, at y = 1/2, which a slightly stronger kick does reach."""
    assert ul.ulam_matrix(ul.StandardMap(K), 140, 1e9).centers[:, 1].max() < 0.48
    assert ul.ulam_matrix(ul.StandardMap(1.2), 140).centers[:, 1].max() > 0.49


@thin
@pytest.mark.parametrize("map", [STANDARD, SEPARATRIX, ul.StandardMap(50)], ids=repr)
def test_the_closed_matrix_is_stochastic_and_irreducible(map):
    S = ul.ulam_matrix(map, 201, 2e5)
    assert abs(S.matrix.sum(axis=0) - 1).max() < 1e-14
    assert connected_components(S.matrix, connection="strong")[0] == 1


def test_absorbing_removes_covered_cells_and_halves_what_lands_in_half_covered_ones():
    S = ul.ulam_matrix(STANDARD, 50)
    opened, kept = S.absorb(), S.centers[:, 1] > 0.0499  # row 2 is centred on 0.05
    assert opened.centers[:, 1].min() == pytest.approx(0.05)
    retention = np.where(opened.centers[:, 1:] < 0.06, 0.5, 1)
    assert np.array_equal(opened.matrix.toarray(), retention * S.matrix.toarray()[kept][:, kept])
    assert [opened.index(*center) for center in opened.centers] == list(range(opened.size))


def test_a_field_is_NaN_outside_the_matrix():
    S = ul.ulam_matrix(STANDARD, 35)
    field = S.field(np.arange(S.size))
    assert field.dims == ("y", "x") and field.shape == (18, 35) and field.count() == S.size
    assert np.isnan(field.sel(x=0.5, y=0.1, method="nearest"))
    assert field.sel(x=S.centers[77, 0], y=S.centers[77, 1]) == 77
    assert field.attrs["K"] == ul.K_GOLDEN


@thin
@pytest.mark.parametrize("map", [STANDARD, SEPARATRIX], ids=repr)
def test_counts_depend_on_the_arguments_alone(map, cache):
    with ul.set_options(cache=False, threads=1):
        fresh = ul.ulam_matrix(map, 70, 5_000_123)
    with ul.set_options(threads=3):
        ul.ulam_matrix(map, 70, 1_000_077)
        ul.ulam_matrix(map, 70, 6e6)
        extended = ul.ulam_matrix(map, 70, 5_000_123)
    assert same_counts(fresh, extended) and not extended.from_cache
    assert ul.ulam_matrix(map, 70, 5_000_123).from_cache
    assert not same_counts(fresh, ul.ulam_matrix(map, 70, 5_000_123, seed=1))


@thin
@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="Haswell is an x86 processor")
@pytest.mark.slow
def test_counts_are_the_same_on_narrower_vectors(tmp_path, pytestconfig):
    code = """import ulamlab as ul, zlib
for map in ul.StandardMap(), ul.SeparatrixMap(): print(zlib.crc32(ul.ulam_matrix(map, 70, 2e7).counts.data))"""
    kernels = pytestconfig.cache.mkdir("haswell") if hasattr(pytestconfig, "cache") else tmp_path
    older = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(kernels)}
    printed = plain.python(code, env=os.environ | older | {"ULAMLAB_CACHE": str(tmp_path)})
    assert printed.split() == [str(zlib.crc32(ul.ulam_matrix(m, 70, 2e7).counts.data)) for m in (STANDARD, SEPARATRIX)]


def test_a_thin_matrix_warns_from_the_cache_too():
    for _ in range(2):
        with pytest.warns(ul.SamplingWarning, match="Try steps="):
            ul.ulam_matrix(STANDARD, 400, 1e7)


def test_evolution_is_repeated_multiplication():
    S = ul.ulam_matrix(STANDARD, 70).absorb()
    vector, P = np.eye(S.size)[S.index(0.0625, 0.0625)], [1]
    for _ in range(700):
        vector = S.matrix @ vector
        P.append(vector.sum())
    np.testing.assert_allclose(ul.evolve(S, 700), S.field(vector / vector.sum()), rtol=1e-11)
    decay = ul.ulam_survival(S, 700)
    np.testing.assert_allclose(decay.P, np.array(P)[decay.t], rtol=1e-11)
    assert decay.t[0] == 0 and decay.t[-1] == 700 and {1, 10, 100} <= set(decay.t)
    assert np.sum((decay.t > 10) & (decay.t <= 100)) >= 20


def test_a_very_long_evolution_is_the_leading_eigenvector_and_holds_no_denormal():
    S = ul.ulam_matrix(STANDARD, 35).absorb(0.15)
    values, vectors = np.linalg.eig(S.matrix.toarray())
    leading = abs(vectors[:, abs(values).argmax()])
    density = ul.evolve(S, 1e12)
    np.testing.assert_allclose(density, S.field(leading / leading.sum()), atol=1e-12)
    assert not ((density > 0) & (density < 1e-300)).any()
    decay = ul.ulam_survival(S, 1e4)
    assert np.log(decay.P[-1] / decay.P[-2]) / (decay.t[-1] - decay.t[-2]) == pytest.approx(np.log(abs(values).max()))


def test_only_the_default_start_moves_out_of_the_hole():
    S = ul.ulam_matrix(STANDARD, 100).absorb(0.15)
    assert ul.evolve(S, 1000).attrs["start"][1] >= 0.15
    with pytest.raises(ul.UlamLabError, match="absorbing band"):
        ul.evolve(S, 10, start=(0.0625, 0.0625))


@pytest.mark.parametrize("map", [STANDARD, SEPARATRIX], ids=repr)
def test_the_classical_matrix_is_stochastic_on_the_whole_grid(map, uncached):
    S = ul.classical_ulam_matrix(map, 35, 500)
    assert S.size == 35 * 18 and (S.counts.sum(axis=0) == 500).all()
    with ul.set_options(threads=1):
        assert same_counts(S, ul.classical_ulam_matrix(map, 35, 500))


def test_the_classical_matrix_leaks_into_the_island_until_the_density_is_uniform():
    density = ul.evolve(ul.classical_ulam_matrix(STANDARD, 20, 20_000), 10_000)
    np.testing.assert_allclose(density, 1 / 200, rtol=0.1)


@pytest.mark.parametrize("map", [ul.StandardMap(), ul.StandardMap(50), ul.SeparatrixMap()], ids=repr)
def test_halving_a_matrix_gives_the_counts_of_the_coarser_grid(map):
    S = ul.ulam_matrix(map, 100, 2 * 10**7).absorb()
    for M in (50, 25):
        S, counted = S.halved(), ul.ulam_matrix(map, M, 2 * 10**7).absorb()
        assert np.array_equal(S.transition, counted.transition)
        assert np.array_equal(S.tally, counted.tally)
        assert np.array_equal(S.cells, counted.cells)
    with pytest.raises(ul.UlamLabError, match="even M"):
        S.halved()
