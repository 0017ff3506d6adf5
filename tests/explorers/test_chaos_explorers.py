"""Chaos fields, diffusion and noise in the views and the explorers."""

import warnings

import numpy as np
import pytest
import xarray as xr

import ulamlab as ul
from ulamlab import gallery, views
from ulamlab.explorers import recipes
from ulamlab.views.backends.raster import palette, rasterize

from ..exploring import numbers, picture, short_counts, status  # noqa: F401
from .test_flow_explorers import opened  # noqa: F401

# ruff: noqa: F811, since a fixture is imported and then named as an argument


def assert_code_gives_the_pictures(explorer):
    assert "ulamlab-error" not in status(explorer)
    explorer.bar.file.value = ""
    with warnings.catch_warnings(action="ignore", category=ul.UlamLabWarning):
        exec(explorer.code(), scope := {})
    theirs = [view for name, view in scope.items() if name.endswith("_view") and isinstance(view, views.View)]
    for ours, view in zip(explorer.shown, theirs, strict=True):
        np.testing.assert_array_equal(numbers(ours), numbers(view))


def colours(name, values):
    """Those of a row of values, as they are painted."""
    field = xr.DataArray([values] * 2, {"y": [0, 1], "x": np.arange(len(values))}, ("y", "x"))
    view = views.chaos(xr.Dataset({name: field}, attrs={"t_max": 1000}), name)
    image = view.of_kind(views.Image)[0]
    return palette(image)[rasterize(image, view.xlim, view.ylim, 100, 100).levels][0, :, :3]


def test_colours_join_at_whole_turns_keep_signs_apart_and_leave_nan_white():
    zero, half, one = colours("rotation", [0, 0.5, 0.999])
    assert abs(zero - one).max() < 0.1 and abs(zero - half).max() > 0.9
    assert np.ptp(colours("rotation", [0.33, 0.335]), axis=0).max() > 0.5
    assert np.ptp(colours("lyapunov", [-0.5, 0.5]), axis=0).max() > 0.5
    assert colours("lyapunov", [0.004, 0.007]).max() < 0.6
    for name in "lyapunov", "rotation", "digits":
        painted = colours(name, [np.nan, 0, 0.5, 1]).min(axis=1)
        assert painted[0] == 1 and painted[1:].max() < 0.7 and colours(name, [np.nan] * 2).min() == 1


def test_the_view_prints_and_refuses_what_is_no_chaos_field(tmp_path):
    fields = ul.chaos_fields(ul.StandardMap(), shape=(10, 20))
    views.export([views.chaos(fields, name) for name in fields], tmp_path / "all.png")
    assert views.chaos(fields).hv() is not None
    for given in (fields, "ftle"), (fields["lyapunov"],), (fields.drop_vars("digits"), "digits"):
        with pytest.raises(ul.UlamLabError, match=r"Choose from|chaos_fields"):
            views.chaos(*given)


def test_a_background_follows_the_zoom_and_is_noiseless_under_noisy_orbits(opened):
    noisy = ul.StandardMap(0).with_noise(y=1e-3)
    explorer = opened("Portrait", noisy)
    assert (
        explorer.widget.children[1].children == (explorer.controls.noise,)
        and explorer.controls.choice.label == "standard map"
    )
    explorer.set(over="rotation", pixels=(40, 20), zoom=((0.1, 0.2), (0.3, 0.32)))
    explorer.click(0.15, 0.31)
    field = picture(explorer, "portrait")
    assert field.shape == (20, 40) and field["y"].min() > 0.3
    assert abs(field - field["y"]).max() < 1e-10  # without a kick, x advances by y
    assert np.ptp(explorer.orbits[0].y) > 0.01 and "background is that of the map without noise" in status(explorer)
    assert_code_gives_the_pictures(explorer)


def test_a_periodic_orbit_under_noise_is_the_noiseless_one(opened):
    explorer = opened("Portrait", ul.StandardMap(1))
    explorer.set(noise_y=1e-3, periodic=True, scattered=False)
    explorer.click(0.49, 0.01)
    assert "residue 0.25" in status(explorer) and "periodic orbit is that of the map without noise" in status(explorer)


def test_no_noise_leaves_no_trace_and_settings_carry_any(opened):
    explorer = opened("Portrait")
    explorer.set(scattered=False)
    explorer.wait()
    before = dict(explorer.settings), explorer.code(), explorer.shown[0].title
    assert "noise" not in str(before)
    explorer.controls.noise_sliders["noise_y"].value = 1e-4
    assert explorer.settings["map"] == ul.StandardMap().with_noise(y=1e-4)
    other = opened("Portrait")
    other.set(**explorer.settings)
    assert other.settings == explorer.settings and other.controls.noise_sliders["noise_y"].value == 1e-4
    other.set(map="separatrix map")
    assert not other.settings["map"].is_noisy
    for bad in -1, 5:
        with pytest.raises(ul.UlamLabError, match="noise_x"):
            explorer.set(noise_x=bad)
    explorer.set(noise_y=0)
    explorer.wait()
    assert (dict(explorer.settings), explorer.code(), explorer.shown[0].title) == before


def test_a_sweep_of_the_noise_finds_the_random_walks_diffusion(opened):
    explorer = opened("Sweep", ul.StandardMap(0), quantity="D", vary="noise_y", span=(1e-3, 0.1), points=3)
    explorer.click(0.004, 0)  # which on a log scale is nearest to 0.01
    explorer.wait()
    dots = next(one for one in explorer.shown[0].of_kind(views.Curve) if one.name == "D")
    assert explorer.settings["noise_y"] == 0.01
    assert dots.y == pytest.approx(np.array([1e-3, 1e-2, 1e-1]) ** 2 / 2, rel=0.08)  # four errors
    assert_code_gives_the_pictures(explorer)
    explorer.set(quantity="chaotic share")
    assert "no meaning with noise" in status(explorer)


def test_a_sweep_names_an_accelerator_mode_and_its_share_goes_from_none_to_all(opened):
    explorer = opened("Sweep", ul.StandardMap(5), quantity="D", span=(6.9, 11), points=2)
    assert "does not grow as t at K = 6.9." in status(explorer) and "K=6.9) is not diffusive" in status(explorer)
    explorer.set(quantity="chaotic share", first=0)
    assert_code_gives_the_pictures(explorer)
    assert explorer.shown[0].of_kind(views.Curve)[1].y == pytest.approx([0, 1], abs=0.01)


def test_the_share_is_of_the_energy_surface():
    # Hénon and Heiles found next to no regular area at this energy. The surface is under two thirds of the ranges.
    assert recipes.chaotic_share(gallery.henon_heiles(0.1666))["chaotic share"] > 0.85
