"""Every refusal is a UlamLabError and a ValueError, and names the argument."""

import math

import numpy as np
import psutil
import pytest

import ulamlab as ul

from ..plain import SEPARATRIX, STANDARD


def S():
    return ul.ulam_matrix(STANDARD, 35).absorb()


def small_run(**arguments):
    return ul.survival_mc(STANDARD, **{"N_i": 1000, "N_f": 100, "t_max": 100} | arguments)


COUNTS = {
    "M": lambda value: ul.ulam_matrix(STANDARD, value),
    "steps": lambda value: ul.ulam_matrix(STANDARD, 35, value),
    "seed": lambda value: ul.ulam_matrix(STANDARD, 35, seed=value),
    "orbits": lambda value: ul.ulam_matrix(STANDARD, 35, orbits=value),
    "n_c": lambda value: ul.classical_ulam_matrix(STANDARD, 35, value),
    "t": lambda value: ul.evolve(S(), value),
    "t_max": lambda value: ul.ulam_survival(S(), value),
    "k": lambda value: ul.spectrum(S(), value),
    "j": lambda value: ul.spectrum(S()).right(value),
    "N_m": lambda value: ul.spectrum(S()).expand().survival(10, value),
    "N_i": lambda value: small_run(N_i=value),
    "N_f": lambda value: small_run(N_f=value),
    "realizations": lambda value: small_run(realizations=value),
    "effort": lambda value: small_run(effort=value),
    "realization": lambda value: small_run().density(10, value),
    "threads": lambda value: ul.set_options(threads=value),
}
REALS = {
    "K": ul.StandardMap,
    "Lambda": ul.SeparatrixMap,
    "y_cut": lambda value: S().absorb(value),
    "epsilon": lambda value: small_run(epsilon=value),
    "x0": lambda value: ul.band_profile(ul.evolve(S(), 1), value),
    "start": lambda value: ul.evolve(S(), 1, start=(value, 0.1)),
}
NOT_NUMBERS = [math.nan, -1, math.inf, "3", True, 1j, [1, 2], 10**400]


@pytest.mark.parametrize(
    ("name", "value"),
    [(name, value) for name in COUNTS | REALS for value in NOT_NUMBERS] + [(name, 20.5) for name in COUNTS],
    ids=lambda value: str(value)[:12],
)
@pytest.mark.slow
def test_a_bad_number_is_refused_by_name(name, value):
    with pytest.raises(ul.UlamLabError, match=f"^{name}=") as caught:
        (COUNTS | REALS)[name](value)
    assert isinstance(caught.value, ValueError)


def test_a_count_may_be_a_float_or_a_numpy_number():
    assert ul.ulam_matrix(STANDARD, np.float32(35), np.int64(2e8), seed=0.0).size == S().N_d


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ul.ulam_matrix(ul.StandardMap(0), 50), "K=0 leaves no chaotic layer"),
        (lambda: ul.ulam_matrix("standard", 50), "map is a str"),
        (lambda: ul.ulam_matrix(STANDARD, 7), "M=7.*from 8"),
        (lambda: ul.ulam_matrix(STANDARD, 1e6), "M=.*to 8192"),
        (lambda: ul.ulam_matrix(STANDARD, 50, 1), "steps=1"),
        (lambda: S().absorb(0.5), "y_cut=0.5 leaves no cell"),
        (lambda: ul.evolve(S(), 5, start=(0.5, 0.1)), "start=.*island"),
        (lambda: ul.evolve(S(), 5, start=(0.1, 0.01)), "start=.*absorbing band"),
        (lambda: ul.evolve(S(), 5, start=S().centers[S().matrix.sum(axis=0).argmin()]), "has escaped"),
        (lambda: ul.ulam_survival(ul.ulam_matrix(STANDARD, 35), 5), "S is closed"),
        (lambda: S().field([1, 2]), "vector has shape"),
        (lambda: ul.spectrum(S(), 0), "k=0"),
        (lambda: ul.spectrum(S(), 5).left(5), "j=5.*to 4"),
        (lambda: small_run(N_f=2000), "N_f=2000 is above N_i"),
        (lambda: small_run(epsilon=0), "epsilon=0 is lost in rounding"),
        (lambda: small_run(epsilon=1e-17), "epsilon=1e-17 is lost in rounding"),
        (lambda: small_run(N_i=1e12), "N_i=.*memory.*at most"),
        (lambda: small_run(y_cut=0), "y_cut=0 leaves no hole"),
        (lambda: small_run(y_cut=0.49), "y_cut=0.49"),
        (lambda: small_run(start=(0.5, 0.1), t_max=1e11), "start=.*regular orbit"),
        (lambda: ul.survival_mc(SEPARATRIX, start=(0.0625, 0.0625)), "start=.*absorbing band"),
        (lambda: small_run().fit(10, 1000), "t_max=1000.*to 100"),
        (lambda: small_run().fit(0, 10), "t_min=0"),
        (lambda: small_run().density(101), "t=101.*to 100"),
        (lambda: ul.recurrences(STANDARD, 10), "steps=10"),
        (lambda: ul.set_options(client="tcp://somewhere"), "client="),
        (lambda: ul.save(3, "never.nc"), "not a result"),
    ],
)
def test_what_cannot_be_done_is_explained(call, message):
    with pytest.raises(ul.UlamLabError, match=message):
        call()


@pytest.mark.slow
def test_what_would_not_fit_is_refused_with_the_largest_value_that_would(monkeypatch, cache):
    opened = ul.ulam_matrix(STANDARD, 200).absorb()
    nearly_full = psutil.virtual_memory()._replace(available=10**8)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: nearly_full)
    with pytest.raises(ul.UlamLabError, match=r"M=3200 needs .* M of at most \d+"):
        ul.ulam_matrix(SEPARATRIX, 3200)
    with pytest.raises(ul.UlamLabError, match=r"k of at most \d+") as caught:
        ul.spectrum(opened, "all")
    largest = int(str(caught.value).split("at most ")[1].split(",")[0])
    assert len(ul.spectrum(opened, largest)) == largest
