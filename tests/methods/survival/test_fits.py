"""A fit knows what it has fitted, and its error covers the truth."""

import numpy as np
import pytest

import ulamlab as ul
from ulamlab import views
from ulamlab.bundled import bundled
from ulamlab.methods.decay import times_to

T = times_to(10**5)
POWER_LAW = np.maximum(T, 1) ** -1.5


def exponential(rate, t_max=100):
    t = times_to(t_max)
    return ul.Decay(t, 0.5 * np.exp(-np.outer([0.999 * rate, rate, 1.001 * rate], t)))


def test_an_exponential_is_recovered_saved_printed_and_drawn(tmp_path):
    decay = exponential(0.3)
    fit = ul.load(ul.save(decay.fit_exponential(0, 100), tmp_path / "fit.nc"))
    assert (fit.rate, fit.prefactor) == pytest.approx((0.3, 0.5), rel=1e-4)
    assert repr(fit) == "ExponentialFit(rate=0.3000 ± 0.0004, prefactor=0.5, t from 0 to 100)"
    view = views.decay(decay, fit=fit)
    law = view.of_kind(views.Curve)[-1]
    np.testing.assert_allclose(law.y, 0.5 * np.exp(-0.3 * law.x), rtol=1e-3)
    assert views.export(view, tmp_path / "fit.png").stat().st_size > 1000


def test_a_slow_rate_without_an_error_keeps_its_digits():
    assert "rate=0.0000123 (one realization" in repr(ul.Decay(T, np.exp(-1.23e-5 * T)).fit_exponential(1, 1e5))


def test_fits_can_be_swept():
    found = ul.sweep(lambda kappa: exponential(kappa).fit_exponential(1, 100), kappa=[0.1, 0.2])
    assert found["rate"].values == pytest.approx([0.1, 0.2], rel=1e-4) and (found["rate_error"] > 0).all()
    found = ul.sweep(lambda power: ul.Decay(T, POWER_LAW**power).fit(1, 100), power=[1, 2])
    assert found["beta"].values == pytest.approx([1.5, 3])


@pytest.mark.parametrize(
    "P",
    [np.exp(-T / 300), np.exp(-T / 1e5), POWER_LAW * np.exp(-T / 1e4), np.exp(-T / 30) + 1e-12 * POWER_LAW],
    ids=["exponential", "barely begun", "cut off", "sticking late"],
)
def test_a_power_law_through_another_curve_warns(P):
    with pytest.warns(ul.UlamLabWarning, match="not a power law.*fit_exponential"):
        ul.Decay(T, P).fit(10, 1e5)


@pytest.mark.parametrize("name", ["standard", "separatrix"])
@pytest.mark.parametrize("run", ["survival-100", "survival-1000", "survival-long", "recurrences"])
def test_the_wavy_curves_of_the_paper_are_power_laws_and_no_exponentials(name, run):
    decay = ul.load(bundled("data") / f"{name}-{run}.nc")
    ends = [*(10**n for n in range(1, int(np.log10(decay.t[-1])))), decay.t[-1]]
    for n, first in enumerate(ends):
        for last in ends[n + 1 :]:
            assert 0 < decay.fit(first, last).beta < 3  # a warning is an error in these tests
    with pytest.warns(ul.UlamLabWarning, match="not an exponential"):
        decay.fit_exponential(1e3, 1e5)


@pytest.mark.parametrize("n", [2, 3, 4])
def test_two_errors_of_a_few_realizations_cover_the_truth_nine_times_in_ten(n):
    """The noise is a random walk in log P with mean 1, as a product of survival shares is."""
    walks = np.random.default_rng(0).normal(-(0.05**2) / 2, 0.05, (300, n, T.size)).cumsum(axis=2)
    fits = [ul.Decay(T, POWER_LAW * np.exp(walk)).fit(100, 1e5) for walk in walks]
    assert 0.9 < np.mean([abs(fit.beta - 1.5) < 2 * fit.error for fit in fits]) < 0.99
