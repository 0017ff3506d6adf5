"""The exponent averaged over maps."""

import numpy as np
import pytest
import xarray as xr

import ulamlab as ul
from ulamlab import paper
from ulamlab.paper import ensemble
from ulamlab.paper.scales import MAPS

from ..conftest import ROOT


def power_laws(betas):
    """A map for each exponent, with two equal realizations."""
    t = np.unique(np.logspace(0, 8, 81).round().astype(int))
    P = np.repeat(t ** -np.array(betas, float)[:, None, None], 2, axis=1)
    return xr.Dataset({"P": (("K", "realization", "t"), P)}, {"K": range(len(betas)), "t": t})


def test_pure_powers_give_their_mean_exponent_and_its_standard_error():
    betas = np.random.default_rng(0).uniform(1, 2, 100)
    fit = ensemble.exponent(power_laws(betas))
    assert fit.beta == pytest.approx(betas.mean())
    assert fit.error == pytest.approx(betas.std() / 10, rel=0.1)  # 1000 resamples give it to 2%


def test_maps_without_sticking_and_refused_ones_are_left_out():
    found = power_laws([1.2, 3.4, 1.8, np.nan, np.inf])
    assert list(ensemble.sticking(found)["K"]) == [0, 2]
    assert ensemble.exponent(found).beta == pytest.approx(1.5)


def test_each_choice_moves_the_exponent_as_mathematics_says():
    beta = {name: fit.beta for name, fit in ensemble.choices(power_laws([0, 1, 1.5, 2, 2.8, 4.7])).items()}
    assert beta["as fixed beforehand"] == pytest.approx(7.3 / 5) == beta["fit from a decade later"]
    assert beta["arithmetic mean of the maps"] == pytest.approx(0, abs=1e-3)
    assert beta["median of the maps"] == pytest.approx(1.5)
    assert beta["lower half of the parameter"] == pytest.approx(0.5)
    assert beta["upper half of the parameter"] == pytest.approx(6.3 / 3)
    assert beta["no map left out while P > 0"] == pytest.approx(12 / 6)
    assert beta["left out below t^-2.5"] == pytest.approx(4.5 / 4)
    assert beta["without runs that stalled"] == pytest.approx(7.3 / 4)


@pytest.mark.parametrize("name", MAPS)
def test_a_shipped_curve_is_that_of_a_plain_run(name):
    P = paper.Data()[f"{name}-ensemble"]["P"]
    parameter = P.dims[0]
    assert P.sizes[parameter] == {"standard": 800, "separatrix": 400}[name] and P["t"][-1] == 10**7
    one = P[137]
    map = MAPS[name].with_parameters(**{parameter: float(one[parameter])})
    run = ul.survival_mc(map, t_max=1000, N_i=1e5, N_f=32, effort=5e8, realizations=2)
    assert np.array_equal(one.sel(t=run.t), run.realizations)


def test_the_manuals_table_is_that_of_the_data():
    page = (ROOT / "docs/mean-exponent.md").read_text(encoding="utf-8")
    columns = [ensemble.choices(paper.Data()[f"{name}-ensemble"]) for name in MAPS]
    for choice in columns[0]:
        cells = [f"{fits[choice].beta:.2f} ± {fits[choice].error:.2f}".removesuffix(" ± nan") for fits in columns]
        assert f"| {choice} | {' | '.join(cells)} |" in page
    for name in MAPS:
        P = ensemble.sticking(paper.Data()[f"{name}-ensemble"])
        for part in P, P[:, :1]:
            slopes = [ensemble.over_maps(part).fit(10**n, 10 ** (n + 1), geometric=True).beta for n in range(4, 7)]
            assert " | ".join(f"{slope:.2f}" for slope in slopes) in page
