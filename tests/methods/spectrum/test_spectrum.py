from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

import ulamlab as ul
from ulamlab import statistics
from ulamlab._kernels.sparse_products import SparseRows, multiply
from ulamlab.methods.spectrum import checkpoint, dense, krylov, matrix_powers
from ulamlab.methods.spectrum.basis import Basis
from ulamlab.methods.spectrum.modes import Modes

from ...plain import SEPARATRIX, STANDARD, cache_files
from ...samples import STORED

# The first two are diagonalised densely, and the rest are just too large for that.
CASES = [
    (STANDARD, 35),
    (SEPARATRIX, 25),
    (ul.StandardMap(0.6), 120),
    (STANDARD, 70),
    (ul.StandardMap(2), 56),
    (ul.StandardMap(7), 46),
    (ul.StandardMap(50), 45),
    (SEPARATRIX, 50),
    (ul.SeparatrixMap(7), 50),
]


KNOWN_MODULI = {}


def solve_without_cache(matrix, k):
    with ul.set_options(cache=False):
        return krylov.solve(matrix, k, checkpoint.Checkpoint())


def checkpoint_at_every_step(monkeypatch):
    monkeypatch.setattr(checkpoint, "SHORTEST_INTERVAL", 0)
    monkeypatch.setattr(checkpoint, "MAX_TIME_FRACTION", np.inf)


def true_moduli(matrix):
    key = matrix.data.tobytes()
    if key not in KNOWN_MODULI:
        KNOWN_MODULI[key] = np.sort(abs(np.linalg.eigvals(matrix.toarray())))[::-1]
    return KNOWN_MODULI[key]


def vectors(S, fields):
    return np.array([field.values.ravel()[S.cells] for field in fields])


@pytest.mark.parametrize("opened", [True, False])
@pytest.mark.parametrize(("map", "M"), CASES, ids=repr)
@pytest.mark.slow
def test_modes_agree_with_lapack_and_are_biorthogonal(map, M, opened):
    S = ul.ulam_matrix(map, M, None if map == STANDARD else 5e7)
    S = S.absorb() if opened else S
    modes = ul.spectrum(S, 30)
    np.testing.assert_allclose(abs(modes.eigenvalues), true_moduli(S.matrix)[:30], atol=1e-8, rtol=0)
    right, left = (vectors(S, [side(j) for j in range(30)]) for side in (modes.right, modes.left))
    np.testing.assert_allclose(abs(np.array([right, left])).sum(axis=2), 1)
    residuals = np.linalg.norm(right @ S.matrix.T - modes.eigenvalues[:, None] * right, axis=1)
    np.testing.assert_allclose(modes.residuals, residuals / np.linalg.norm(right, axis=1), atol=1e-14)
    assert modes.residuals.max() < 1e-10
    assert abs(left @ S.matrix - modes.eigenvalues[:, None] * left).max() < 1e-10
    overlap = abs(left @ right.T)
    np.testing.assert_allclose(
        overlap / np.sqrt(np.outer(overlap.diagonal(), overlap.diagonal())), np.eye(30), atol=1e-7
    )


@pytest.mark.parametrize("M", [35, 70])
def test_k_may_split_a_pair_whose_upper_member_comes_first(M):
    S = ul.ulam_matrix(STANDARD, M).absorb()
    whole = ul.spectrum(S, 30)
    j = int(np.argmax(whole.eigenvalues.imag != 0))
    assert whole.eigenvalues[j].imag > 0 and whole.eigenvalues[j + 1] == whole.eigenvalues[j].conjugate()
    split = ul.spectrum(S, j + 1)
    np.testing.assert_allclose(split.eigenvalues, whole.eigenvalues[: j + 1], atol=1e-10)
    np.testing.assert_allclose(split.left(j), whole.left(j), atol=1e-9)
    assert len(split.labels) == split.expand().mu.size == j + 1


@pytest.mark.parametrize("k", ["all", 0, 1000])
@pytest.mark.slow
def test_a_k_at_or_above_the_size_gives_every_mode(k):
    S = ul.ulam_matrix(STANDARD, 25).absorb()
    modes = ul.spectrum(S, k if k == "all" else S.size + k)
    assert len(modes) == S.size and modes.eigenvalues.sum() == pytest.approx(S.matrix.trace())


@pytest.mark.slow
def test_a_large_dense_spectrum_runs_in_another_process_and_may_drop_its_vectors(monkeypatch, uncached):
    S = ul.ulam_matrix(STANDARD, 70).absorb()
    assert ul.spectrum(S, "all").residuals.max() < 1e-12
    monkeypatch.setattr(dense, "LARGEST_WITH_VECTORS", 100)
    modes = ul.spectrum(S, "all")
    assert (modes.eigenvalues**2).sum() == pytest.approx((S.matrix @ S.matrix).trace())
    with pytest.raises(ul.UlamLabError, match="eigenvalues alone"):
        modes.right(0)


@pytest.mark.parametrize(
    ("map", "M", "k", "t"), [(STANDARD, 25, "all", 10), (SEPARATRIX, 16, "all", 10), (STANDARD, 100, 51, 200)]
)
@pytest.mark.slow
def test_the_expansion_equals_direct_iteration(map, M, k, t):
    S = ul.ulam_matrix(map, M).absorb()
    decay = ul.ulam_survival(S, 1000)
    late = decay.t >= t
    np.testing.assert_allclose(ul.spectrum(S, k).expand().survival(decay.t[late]), decay.P[late], rtol=1e-7)


def with_bulk(*blocks):
    """The blocks on the diagonal beside a random matrix of spectral radius about 0.5, all shuffled."""
    random = np.random.default_rng(0)
    bulk = sparse.random_array(
        (1500, 1500), density=0.01, rng=random, data_sampler=lambda size: random.normal(0, 0.13, size)
    )
    matrix = sparse.block_diag([*blocks, bulk], "csr")
    order = random.permutation(matrix.shape[0])
    return sparse.csr_array(matrix[order][:, order])


@pytest.mark.parametrize("p", [3, 7, 11])
def test_modes_that_coincide_under_the_power_are_parted(monkeypatch, p):
    monkeypatch.setattr(krylov, "_prime_at_most", lambda n: p)
    modes = solve_without_cache(with_bulk(0.9 * np.roll(np.eye(p), 1, axis=0), [[0.95]]), p + 1)
    expected = [0.95, *(0.9 * np.exp(2j * np.pi * np.arange(p) / p))]
    assert abs(modes.values[:, None] - expected).min(axis=0).max() < 1e-10
    assert modes.residuals.max() < 1e-10


@pytest.mark.parametrize("copies", [2, 12])
def test_no_copy_of_a_repeated_eigenvalue_is_missed(copies):
    modes = solve_without_cache(with_bulk(0.9 * np.eye(copies), np.diag([0.95, 0.8, 0.7])), copies + 3)
    np.testing.assert_allclose(modes.values[: copies + 3], [0.95, *[0.9] * copies, 0.8, 0.7], atol=1e-10)


@pytest.mark.parametrize(("single", "tolerance"), [(False, 1e-8), (True, 1e-4)])
@pytest.mark.slow
def test_hundreds_of_eigenvalues_without_vectors_agree_with_lapack(monkeypatch, uncached, single, tolerance):
    monkeypatch.setattr(krylov, "LARGEST_DOUBLE_BASIS", 0 if single else 9e9)
    S = ul.ulam_matrix(STANDARD, 100).absorb()
    modes = ul.spectrum(S, 450)
    assert modes.modes.packed is None and (modes.residuals > 0).all()
    np.testing.assert_allclose(abs(modes.eigenvalues), true_moduli(S.matrix)[:450], atol=tolerance, rtol=0)


def test_a_solver_that_fails_says_so_and_keeps_the_modes_that_converged(monkeypatch, uncached):
    S = ul.ulam_matrix(STANDARD, 70).absorb()
    cramped = krylov.Plan.of(S.size, 40)._replace(capacity=112)
    monkeypatch.setattr(krylov.Plan, "of", lambda n, k: cramped)
    monkeypatch.setattr(krylov, "_PATIENCE", 0)
    with pytest.warns(ul.ConvergenceWarning, match="Only the leading"):
        modes = ul.spectrum(S, 40)
    assert 0 < len(modes) < 40 and modes.residuals.max() < 1e-10
    np.testing.assert_allclose(abs(modes.eigenvalues), true_moduli(S.matrix)[: len(modes)], atol=1e-8)


@pytest.mark.parametrize("threads", [1, 2, 3, 30])
def test_a_sweep_gives_the_powers_of_plain_products(threads):
    matrix = ul.ulam_matrix(STANDARD, 140).absorb().matrix
    order, edges = matrix_powers.levels(matrix)
    rows = SparseRows.of(matrix[order][:, order], keep_order=True)
    start = np.random.default_rng(0).random((order.size, 8))
    expected = start
    for depth in range(1, matrix_powers.DEPTH + 1):
        expected, panels = matrix @ expected, (start[order], np.full_like(start, np.nan))
        for phase in matrix_powers.schedule(edges, rows.starts, depth, threads):
            for tasks in reversed(phase):
                multiply(rows, panels, tasks)
        np.testing.assert_allclose(panels[depth % 2], expected[order], rtol=1e-13)


@pytest.mark.slow
def test_the_answer_is_the_same_on_any_number_of_threads(uncached):
    S = ul.ulam_matrix(SEPARATRIX, 200).absorb()
    with ul.set_options(threads=1):
        one = ul.spectrum(S, 10)
    with ul.set_options(threads=3):
        three = ul.spectrum(S, 10)
    assert np.array_equal(one.eigenvalues, three.eigenvalues) and one.right(9).equals(three.right(9))


@pytest.fixture(scope="module")
def at_400():
    return ul.spectrum(ul.ulam_matrix(STANDARD, 400).absorb())


@pytest.mark.slow
def test_tails_are_true_below_1e_15(at_400):
    """Against inverse iteration, which gets small components to high relative accuracy."""
    S, j = at_400.S, at_400.find("1/3")
    solver = splu(sparse.csc_array(S.matrix - (at_400.eigenvalues[j] + 1e-9) * sparse.eye_array(S.size)))
    vector = np.ones(S.size, complex)
    for _ in range(6):
        vector = solver.solve(vector)
        vector /= abs(vector).sum()
    for x0 in (0.02, 0.2, 0.9):
        true = ul.band_profile(S.field(vector), x0)
        np.testing.assert_allclose(ul.band_profile(at_400.right(j), x0), true, rtol=1e-6, atol=1e-17)
    assert ul.band_profile(S.field(vector), 0.02).min() < 1e-11


def test_a_band_profile_is_the_mean_modulus_and_wraps_round():
    S = ul.classical_ulam_matrix(STANDARD, 10, 30)
    x, y = S.centers.T
    np.testing.assert_allclose(ul.band_profile(S.field(-1j * x * y), 0.0, 0.2), 0.5 * np.unique(y))
    np.testing.assert_allclose(ul.band_profile(S.field(x * y), 0.33), 0.35 * np.unique(y))


def test_labels_name_the_chain_and_not_the_phase(at_400):
    assert at_400.labels[:3] == ("diffusive",) * 3
    phase = np.angle(at_400.eigenvalues) / (2 * np.pi)
    assert phase[at_400.find("1/3")] == pytest.approx(1 / 3, abs=1e-3)
    assert at_400.labels[int(np.argmax(phase == 0.5))] == "1/4"  # its second harmonic
    for j, label in enumerate(at_400.labels):
        if "/" in label and "?" not in label:  # on the standard map an orbit's mean y is its rotation number
            weight, (p, q) = abs(at_400.right(j)) ** 2, map(int, label.split("/"))
            assert (weight * weight.y).sum() / weight.sum() == pytest.approx(p / q, abs=0.02)
    assert any(label.endswith("?") for label in at_400.labels)


def test_a_chain_round_a_fixed_point_is_named_by_its_turns_round_that_point():
    """The island at (1/2, 0) turns by arccos(1 - K/2) / 2 pi a step, so it sheds the chain 1/4 at K = 2."""
    labels = ul.spectrum(ul.ulam_matrix(ul.StandardMap(2.4), 100, 5e7), 12).labels
    assert labels.count("1/4") > 6 and set(labels) <= {"1/4", "0/1", "diffusive", "diffusive?"}


def made_up(moduli, M, N_d, size=None, labels=None):
    modes = Modes(np.asarray(moduli, complex), np.zeros(len(moduli)))
    return ul.Spectrum(modes, labels or ("diffusive",) * len(moduli), {"M": M, "N_d": N_d, "size": size or len(moduli)})


def test_eigenvalues_spread_evenly_over_the_disc_have_the_density_one_over_pi():
    whole = made_up(np.sqrt(1 - (np.arange(40_000) + 0.5) / 40_000), 100, 40_000)
    np.testing.assert_allclose(statistics.modulus_density(whole, 10)[1], 1 / np.pi, rtol=0.01)
    part = replace(whole, labels=whole.labels[:10_000])  # down to 0.866
    assert statistics.modulus_density(part, 10) == (pytest.approx([0.95]), pytest.approx([1 / np.pi], rel=0.01))
    assert statistics.weyl_count(part, 0.9) == 0.19 * 40_000
    with pytest.raises(ul.UlamLabError, match=r"lambda_c=0\.5 is below"):
        statistics.weyl_count(part, 0.5)


def test_fits_recover_the_laws_that_made_their_data():
    gamma = (np.arange(2000) / 1e5 / 0.05) ** (1 / 1.5)
    law = statistics.fit_power_law(*statistics.integrated_density(made_up(np.exp(-gamma / 2), 1, 1e5)), 0.04, 0.3)
    assert (law.prefactor, law.exponent) == pytest.approx((0.05, 1.5))
    spectra = [made_up([0.9] * n**3 + [0.1], 1, n**4) for n in (2, 3, 5)]
    assert statistics.fit_power_law(*statistics.weyl_counts(spectra, 0.5)).exponent == pytest.approx(0.75)
    M = np.array([25, 50, 100, 200, 400, 800, 1600])
    assert statistics.fit_crossover(M, 0.16 / M * (1 + 165 / M) / (1 + 17 / M))[:3] == pytest.approx(
        (0.16, 165, 17), rel=1e-4
    )


def test_a_resonant_mode_is_followed_across_M_by_its_label():
    spectra = [
        made_up([0.9, 0.8], 10, 1, labels=("diffusive", "1/3")),
        made_up([0.95, 0.5], 20, 1, labels=("1/3", "1/4")),
        made_up([0.9], 5, 1),
    ]
    M, gamma = statistics.rates(spectra, "1/3")
    assert M.tolist() == [10, 20] and gamma == pytest.approx(-2 * np.log([0.8, 0.95]))


@pytest.mark.parametrize("n", [60, 900])  # the larger goes to a process of its own
@pytest.mark.parametrize("keep", [20, 21])
@pytest.mark.slow
def test_a_restart_keeps_the_invariant_space_of_the_largest_eigenvalues(n, keep):
    matrix = np.random.default_rng(0).standard_normal((n, n))
    T, Z = dense.call_lapack("schur", matrix, keep, "")
    assert len(T) in (keep, keep + 1)
    assert matrix @ Z == pytest.approx(Z @ T, abs=1e-10)
    largest = np.sort(abs(np.linalg.eigvals(matrix)))[-len(T) :]
    assert np.sort(abs(np.linalg.eigvals(T))) == pytest.approx(largest)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ulamlab.SamplingWarning")
@pytest.mark.parametrize(
    "count",
    [
        lambda seed: ul.ulam_matrix(STANDARD, 25, 6e6, seed=seed),
        lambda seed: ul.ulam_matrix(SEPARATRIX, 16, 6e6, seed=seed),
        lambda seed: ul.classical_ulam_matrix(STANDARD, 16, 2000, seed=seed),
        pytest.param(lambda seed: ul.ulam_matrix(STANDARD, 70, 2e7, seed=seed), marks=pytest.mark.long),
        pytest.param(lambda seed: ul.ulam_matrix(SEPARATRIX, 50, 2e7, seed=seed), marks=pytest.mark.long),
    ],
    ids=["standard", "separatrix", "classical", "standard, finer", "separatrix, finer"],
)
def test_the_errors_of_isolated_modes_are_their_scatter_over_seeds(count, uncached):
    runs = [ul.spectrum(count(seed).absorb(), 8) for seed in range(20)]
    nearest = [abs(run.eigenvalues - runs[0].eigenvalues[:4, None]).argmin(axis=1) for run in runs]
    values = np.array([run.eigenvalues[j] for run, j in zip(runs, nearest, strict=True)])
    errors = np.array([run.errors()[j] for run, j in zip(runs, nearest, strict=True)])
    ratio = np.sqrt((errors**2).mean(axis=0)) / values.std(axis=0, ddof=1)
    print("errors over scatter:", ratio)
    assert ((ratio > 0.5) & (ratio < 2)).all()


@pytest.mark.slow
def test_errors_are_cached_serve_an_old_file_and_say_where_they_fail(cache):
    stored = ul.load(STORED / "format-1/spectrum.nc")
    errors, cached = stored.errors(), cache_files()
    assert errors.shape == (6,) and (errors > 0).all()
    with pytest.warns(ul.SamplingWarning, match="closer than their errors"):
        ul.spectrum(stored.S, "all").errors()
    with pytest.raises(ul.UlamLabError, match="cannot be replayed"):
        replace(stored, S=replace(stored.S, seed=1)).errors()
    with pytest.raises(ul.UlamLabError, match="under four orbits"):
        ul.spectrum(ul.ulam_matrix(STANDARD, 8, 1e6, orbits=1), 2).errors()
    assert np.array_equal(ul.load(STORED / "format-1/spectrum.nc").errors(), errors)
    assert "errors" in {entry.kind for entry in ul.list_cache()} and cached.items() <= cache_files().items()


@pytest.mark.parametrize(("stop", "lost"), [(5, False), (17, False), (5, True)])
@pytest.mark.slow
def test_a_stopped_spectrum_resumes_to_the_same_numbers(monkeypatch, request, stop, lost):
    S, grown, grow = ul.ulam_matrix(STANDARD, 70).absorb(), [], Basis.grow
    cache, cramped = (
        request.getfixturevalue("cache"),
        krylov.Plan.of(S.size, 40)._replace(capacity=112),
    )  # so it restarts
    monkeypatch.setattr(krylov.Plan, "of", lambda n, k: cramped)
    monkeypatch.setattr(Basis, "grow", lambda basis: grown.append(1) or grow(basis))
    with ul.set_options(cache=False):
        unbroken, whole = ul.spectrum(S, 40), len(grown)

    def grow_until_stopped(basis):
        grown.append(1)
        if len(grown) == whole + stop:
            raise KeyboardInterrupt
        grow(basis)

    monkeypatch.setattr(Basis, "grow", grow_until_stopped)
    checkpoint_at_every_step(monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        ul.spectrum(S, 40)
    if lost:
        max(cache.iterdir(), key=lambda path: path.stat().st_size).unlink()
    resumed = ul.spectrum(S, 40)
    assert np.array_equal(resumed.eigenvalues, unbroken.eigenvalues)
    assert len(grown) == 2 * whole + (stop if lost else 1) and [entry.kind for entry in ul.list_cache()] == ["modes"]


def test_checkpoints_keep_to_the_caches_limit(monkeypatch, request):
    S, _ = ul.ulam_matrix(STANDARD, 70).absorb(), request.getfixturevalue("cache")
    checkpoint_at_every_step(monkeypatch)
    with ul.set_options(cache_limit=1e6), pytest.warns(ul.CacheWarning, match="outgrown cache_limit"):
        assert len(ul.spectrum(S, 10)) == 10


@pytest.mark.filterwarnings("ignore::ulamlab.SamplingWarning")
@pytest.mark.parametrize("cases", [pytest.param(8, marks=pytest.mark.slow), pytest.param(200, marks=pytest.mark.long)])
def test_no_eigenvalue_of_a_random_small_matrix_is_missed(cases, uncached):
    random = np.random.default_rng(cases)
    for case in range(cases):
        strength, k = random.uniform(1, 4), int(random.integers(1, 40))
        map = [ul.StandardMap(strength), ul.SeparatrixMap(1 + strength), ul.gallery.standard(strength)][case % 3]
        S = ul.ulam_matrix(map, int(random.integers(30, 36) * (1 if case % 3 == 2 else 1.4)), 5e6, seed=case)
        matrix = (S.absorb() if case % 2 else S).matrix
        found = solve_without_cache(matrix, k)
        moduli = np.sort(abs(np.linalg.eigvals(matrix.toarray())))[::-1]
        np.testing.assert_allclose(abs(found.values[:k]), moduli[:k], atol=1e-8)
        assert found.residuals.max() < 1e-10
