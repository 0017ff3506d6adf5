"""The explorers without a browser: what they compute, and how they fail."""

import base64
import inspect
import itertools
import math
import re
import time
import warnings

import ipywidgets as w
import numpy as np
import pytest
import xarray as xr

import ulamlab as ul
from ulamlab import explorers, views
from ulamlab.gallery import ENTRIES
from ulamlab.methods.survival.traps import survivors_in_trap

from .. import plain
from ..exploring import KINDS, SMALL, numbers, picture, short_counts, status  # noqa: F401
from ..plain import STANDARD, wait_for

pytestmark = pytest.mark.slow
SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789")


def test_the_latest_move_wins_and_the_picture_is_that_of_the_plain_api():
    explorer = SMALL["evolution"]()
    for K in np.linspace(1, 2, 21):
        explorer.controls.sliders["K"].value = K
    explorer.t.value = 1000
    explorer.controls.y_cut.value = 0.03
    explorer.t.value = 100
    S = ul.ulam_matrix(ul.StandardMap(2), 35).absorb(0.03)
    xr.testing.assert_identical(picture(explorer, "density"), ul.evolve(S, 100))
    assert f"N_d = {S.N_d}, N_p = {S.size}" in status(explorer)
    explorer.controls.reset.click()
    explorer.controls.sliders["K"].value = 0.9716  # as a mere touch of the handle sends it
    assert picture(explorer, "density").attrs["K"] == ul.K_GOLDEN


def test_a_share_that_underflows_is_given_by_its_exponent():
    explorer = SMALL["evolution"]()
    explorer.set(t=10**6)
    exponent = int(re.search(r"P\(1000000\) = [\d.]+×10⁻(\S+?)<", status(explorer))[1].translate(SUPERSCRIPTS))
    slowest = ul.spectrum(explorer.evolution.S, 1).eigenvalues[0].real
    assert exponent == pytest.approx(-1e6 * np.log10(slowest), abs=3) and exponent > 400


def test_a_click_on_an_eigenvalue_of_a_draft_ends_on_the_nearest_of_the_full_spectrum(monkeypatch):
    explorer = explorers.SpectrumExplorer(M=70, k=30)
    explorer.wait()
    monkeypatch.setattr("ulamlab.explorers.engine.runner.IDLE_SECONDS", 1000)
    explorer.set(K=1.05)
    wait_for(lambda: explorer.plots["mode"].frame["title"].startswith("rough"))
    explorer.set(K=1.06)
    monkeypatch.setattr("ulamlab.explorers.engine.runner._SIDE_INTERVAL", 0)
    wait_for(lambda: explorer.plots["eigenvalues"].view.attrs["K"] == 1.06)
    draft = explorer.spectrum.eigenvalues
    clicked = draft[draft.imag.argmax()]
    explorer.click_eigenvalue(clicked.real, clicked.imag)
    monkeypatch.setattr("ulamlab.explorers.engine.runner.IDLE_SECONDS", 0.02)
    j = picture(explorer, "mode").attrs["j"]
    assert j == explorer.j.value == abs(explorer.spectrum.eigenvalues - clicked).argmin() != draft.imag.argmax()


def test_t_stays_within_t_max_and_curves_keep_their_colours():
    explorer = SMALL["recurrences"]()
    explorer.t.text_box.value = "1e6"
    assert "It is 10000." in status(explorer) and explorer.t.text_box.value == "10000"

    def colors():
        explorer.wait()
        return {curve.name: curve.color for curve in explorer.shown[0].of_kind(views.Curve)}

    before = colors()
    explorer.set(kept=[25], M=16)
    assert before.items() < colors().items() and len(set(colors().values())) == len(set(before.values())) + 1


def test_a_refused_export_says_so_only_while_the_picture_is_out_of_date(tmp_path):
    explorer = SMALL["evolution"]()
    explorer.wait()
    explorer.bar.file.value = str(tmp_path / "a")
    explorer.set(K=1.7)
    explorer.stop()
    explorer.export()
    assert "Nothing was written" in explorer.bar.exported.value
    explorer.resume()
    explorer.wait()
    assert not explorer.bar.exported.value


def test_going_back_in_t_computes_nothing(monkeypatch):
    explorer = SMALL["evolution"]()
    explorer.wait()
    monkeypatch.setattr("ulamlab.methods.ulam.evolution.propagate", None)
    for t in (10**5, 100, 10):
        explorer.t.value = t
        assert picture(explorer, "density").attrs["t"] == t
        assert f"P({t})" in status(explorer)


@pytest.mark.parametrize(
    ("move", "message"),
    [
        (lambda e: setattr(e.controls.sliders["K"], "value", 0), "K=0 leaves no chaotic layer"),
        (lambda e: setattr(e.controls.y_cut, "value", 0.5), "y_cut=0.5 leaves no cell"),
        (lambda e: e.click(0.5, 0.1), "island"),
        (lambda e: e.click(0.1, 0.01), "absorbing band"),
    ],
)
def test_an_error_shows_in_the_status_line_and_the_picture_stays(move, message):
    explorer = SMALL["evolution"]()
    before = picture(explorer, "density")
    move(explorer)
    assert message in status(explorer)
    assert picture(explorer, "density").equals(before)
    explorer.controls.y_cut.value = 0.04
    explorer.controls.reset.click()
    assert message not in status(explorer)


def test_a_long_run_shows_its_expected_time_and_waits():
    explorer = SMALL["recurrences"]()
    explorer.wait()
    explorer.t_max.value = 10**11
    assert "will take about" in status(explorer) and explorer.decay.t[-1] < 10**5


def test_orbits_lie_over_a_mode():
    explorer = SMALL["portrait"]()
    explorer.over.value, explorer.j.value = "mode", 3
    explorer.click(0.01, 0.49)
    assert "rotation number 0.50000" in status(explorer)
    assert picture(explorer, "portrait").equals(ul.spectrum(ul.ulam_matrix(STANDARD, 25).absorb()).right(3))


@pytest.mark.parametrize("name", SMALL)
def test_a_custom_map_gets_sliders_and_everything_exports(name, tmp_path):
    map = ul.CustomMap(plain.typed_standard, (1.5,), orbit_start=(0, 0), y_range=(0, 0.5), name="<i>$mine$")
    explorer = SMALL[name](map)
    explorer.controls.sliders["K"].value = 2
    assert "error" not in status(explorer)
    explorer.bar.style.dpi.value = "50"
    assert all(plot.view.attrs["K"] == 2 for plot in explorer.plots.values())
    assert explorer.bar.what.options[-1] == "film over a slider"  # which has tests of its own
    for n, what in enumerate(explorer.bar.what.options[:-1]):
        explorer.bar.what.value = what
        empty = {"nc", "csv"} if what == "traps" else set()  # so short a run has none
        for ending in set(explorer.bar.format.options) - {"pdf", "svg", "eps", *empty} - ({"html"} if n else set()):
            explorer.bar.format.value, explorer.bar.file.value = ending, str(tmp_path / f"{n}")
            explorer.export()
            explorer.wait()
            assert f"Saved {tmp_path / str(n)}.{ending}" in explorer.bar.exported.value
    explorer.export()
    explorer.wait()
    assert "already exists" in explorer.bar.exported.value


REFUSED = {  # by control and end
    ("K", 0): "no chaotic layer|no cell outside the hole",
    ("K", 1): "no survivors at t",
    ("y_cut", 0): "leaves no hole",
    ("y_cut", 1): "leaves no cell|no cell outside the hole",
}


def controls_of(widget):
    yield widget
    yield from itertools.chain.from_iterable(map(controls_of, getattr(widget, "children", ())))


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize("map", [0, pytest.param(1, marks=pytest.mark.long)])
def test_every_control_works_at_both_ends_of_its_range(name, map):
    explorer = SMALL[name]()
    explorer.controls.choice.value = map
    slow = [explorer.controls.M, *(getattr(explorer, key, None) for key in ("N_i", "t_max"))]
    menus = [getattr(explorer, key, None) for key in ("scale", "side", "over")]
    for control in list(controls_of(explorer.widget)):
        is_choice = isinstance(control, w.SelectionSlider | w.ToggleButtons) or control in menus
        if is_choice and control is not getattr(explorer, "rule", None):
            ends = [("index", 0), ("index", 1 if control in slow else len(control.options) - 1)]
        elif isinstance(control, w.FloatLogSlider):
            ends = [("value", 10**control.min), ("value", 10**control.max)]
        elif isinstance(control, w.FloatRangeSlider):
            ends = [("value", (control.min,) * 2), ("value", (control.max,) * 2)]
        elif isinstance(control, w.FloatSlider | w.IntSlider):
            ends = [("value", control.min), ("value", control.max)]
        else:
            continue
        before = control.value
        for n, end in enumerate(ends):
            setattr(control, *end)
            refusals = re.findall(r'ulamlab-error.*?">(.*?)</div>', status(explorer))
            assert all(re.search(REFUSED[control.description, n], one) for one in refusals), refusals
            assert refusals or all(panel.is_current(explorer._runner.settings) for panel in explorer._panels.values())
        control.value = before
        if control.description in ("K", "Λ"):
            explorer.controls.reset.click()
    assert "error" not in status(explorer)


@pytest.mark.parametrize("name", SMALL)
def test_pictures_follow_a_drag_with_their_true_values_and_stay_out_of_the_cache(name, cache, monkeypatch):
    explorer = SMALL[name]()
    explorer.wait()
    monkeypatch.setattr("ulamlab.explorers.engine.runner.IDLE_SECONDS", 1000)  # the hand never rests
    entries, plot, seen = set(cache.glob("*")), next(iter(explorer.plots.values())), {}
    for K in 1.2 + np.arange(6000) / 2000:
        explorer.controls.sliders["K"].value = K
        time.sleep(0.01)
        picture = explorer._panels[plot.name].picture
        seen[picture.view.attrs["K"]] = picture.label
        if len(seen) > 4:
            break
    explorer.close()
    explorer.wait()
    assert len(seen) > 4 and all(re.match(f"rough: .* · K = {K:g}", title) for K, title in list(seen.items())[1:])
    assert set(cache.glob("*")) == entries


SHIFT = np.array([0.01])


def wrapped(value, period=1.0):
    return value % period


def shifted(x, y, a: float = 0.25):
    y = wrapped(y + a * ul.sin2pi(x) + SHIFT[0] * math.cos(2 * np.pi * x))
    return wrapped(x + y), y


def test_the_code_of_each_explorer_gives_its_arrays_in_a_fresh_process(tmp_path):
    made = {name: make() for name, make in SMALL.items()}
    made["own"] = SMALL["evolution"](ul.CustomMap(shifted, orbit_start=(0, 0), name='it\'s "mine"\n'))
    made["evolution"].wait()
    made["evolution"].click(0.05, 0.2)
    made["evolution"].t.value, made["evolution"].scale.value = 5000, "log"
    made["spectrum"].j.value, made["spectrum"].side.value, made["spectrum"].matrix.value = 3, "left", "closed"
    made["recurrences"].t.value, made["recurrences"].fit.value = 100, (2, 4)
    made["portrait"].over.value = "density"
    made["portrait"].click(0.3, 0.2)
    made["recurrences"].controls.drawing.value = True
    made["recurrences"].plots["survivors"].on_box((0, 0.2), (0, 0.05))
    made["open"] = SMALL["portrait"](ul.gallery.henon())
    made["open"].over.value = "exit time"
    program = f"import numpy as np\n{inspect.getsource(numbers)}"
    for name, explorer in made.items():
        explorer.wait()
        explorer.bar.file.value, explorer.bar.style.dpi.value = f"exports/{name}", "50"
        program += f"""
open("{name}.py", "w", encoding="utf-8").write({explorer.code()!r})
scope = __import__("runpy").run_path("{name}.py")
np.savez("{name}", *(numbers(view) for key, view in scope.items() if key.endswith("_view")))\n"""
    plain.python(program, cwd=tmp_path)
    for name, explorer in made.items():
        with np.load(tmp_path / f"{name}.npz") as found:
            for plot, theirs in zip(explorer.plots.values(), found.values(), strict=True):
                np.testing.assert_array_equal(numbers(plot.view), theirs, f"{name}: {plot.name}")


@pytest.mark.parametrize("name", ["evolution", "spectrum", "portrait", "recurrences"])
def test_a_long_count_is_asked_for_before_it_starts(name):
    explorer = SMALL[name]()
    if name == "portrait":
        explorer.over.value = "mode"
    explorer.wait()
    with ul.set_options(threads=1):
        explorer.controls.M.text_box.value = "8192"
        assert "M = 8192 will take about" in status(explorer) and "Press Continue" in status(explorer)


def test_stop_keeps_the_checkpoint_and_continue_carries_on(cache, request):
    explorer = explorers.EvolutionExplorer(M=35, steps=1e13)
    request.addfinalizer(explorer.close)
    assert "Press Continue" in status(explorer) and not cache.exists()
    explorer.resume()
    wait_for(lambda: "still counting" in explorer.status.value)
    explorer.stop()
    assert "Stopped" in status(explorer) and "still counting" not in status(explorer)
    wait_for(lambda: list(cache.glob("*-partial.nc")))
    before = explorer.evolution.S.steps
    explorer.resume()
    wait_for(lambda: explorer.evolution.S.steps > before)
    explorer.stop()
    assert "Stopped" in status(explorer)


def test_a_puzzling_picture_is_explained():
    for name in ("evolution", "spectrum"):
        explorer = SMALL[name]()
        explorer.set(y_cut=0)
        assert "The hole holds no cell" in status(explorer)
        explorer.set(M=8, y_cut=0.05)  # the hole is lower than a cell
        assert "The hole holds no cell" not in status(explorer)
        explorer.controls.M.value, explorer.controls.sliders["K"].value = 100, 0.3
        assert "Everything escapes within" in status(explorer)


def test_the_separatrix_map_accepts_the_lowest_epsilon():
    explorer = SMALL["recurrences"](ul.SeparatrixMap())
    explorer.direct.value, explorer.epsilon.index = False, 0
    assert "Finished" in status(explorer) and explorer.decay.attrs["epsilon"] == 1e-15


def test_the_effort_follows_the_time_that_the_user_will_wait(monkeypatch):
    cost = 3e-7 * min(ul.runtime.loop.worker_count(), 10)  # the least run takes 2 s if 10 orbits are padded to 64
    monkeypatch.setattr("ulamlab.methods.survival.monte_carlo.step_seconds", lambda setup: cost)
    explorer, efforts = SMALL["recurrences"](), []
    explorer.N_f.value, explorer.realizations.value, explorer.rule.value = 10, 10, "effort / t"
    for seconds in (5, 45):
        explorer.wait_menu.value = seconds
        assert "effort = " in status(explorer)
        efforts.append(explorer.decay.attrs["effort"])
    assert efforts[0] < efforts[1]
    explorer.wait_menu.value, explorer.N_f.value = 5, 1000  # 1e8 steps, or 30 s, with no effort at all
    assert "no effort fits in 5 s" in status(explorer) and not explorer.decay.attrs.get("effort")


def test_the_format_stays_as_long_as_it_suits_what_is_exported():
    explorer = SMALL["spectrum"]()
    explorer.wait()
    explorer.bar.format.value = "csv"
    for what, format in ("spectrum", "csv"), ("eigenvalues", "csv"), ("all plots", "png"), ("spectrum", "nc"):
        explorer.bar.what.value = what
        assert explorer.bar.format.value == format


def test_limits_that_a_program_sets_stand_in_their_box():
    explorer = SMALL["evolution"]()
    explorer.set(clim=(0, 0.0123456789))
    assert (explorer.bar.style.clim.value, explorer.settings["clim"]) == ("0, 0.0123457", (0, 0.0123456789))
    explorer.set(clim=None)
    assert explorer.bar.style.clim.value == ""


def test_exports_have_no_aids_and_follow_the_zoom(tmp_path):
    explorer = SMALL["evolution"]()
    explorer.wait()
    assert not explorer.plots["P(t)"].as_seen().of_kind(views.Zone)

    def written(what, ending, name):
        explorer.bar.what.value, explorer.bar.file.value = what, str(tmp_path / name)
        explorer.bar.format.value = ending
        explorer.wait()
        explorer.export()
        return tmp_path / f"{name}.{ending}"

    explorer.t.value, explorer.bar.style.dpi.value = 2, "60"
    whole = written("evolution up to t", "gif", "whole").read_bytes()
    explorer.set(zoom=((0, 0.2), (0, 0.5)))
    explorer.wait()
    assert whole != written("evolution up to t", "gif", "part").read_bytes()
    assert ul.load(written("density", "nc", "part")).equals(picture(explorer, "density")[:, :7])
    modes = SMALL["spectrum"]()
    modes.wait()
    assert [zone.axis for zone in modes.plots["mode"].as_seen().of_kind(views.Zone)] == ["y"]  # the hole alone


def test_the_code_writes_the_file_that_the_bar_does(tmp_path):
    explorer = SMALL["recurrences"]()
    explorer.set(guide=False, shading=False, fit=(1, 3), cmap="magma", zoom=((2, 5000), (1e-3, 1)))
    explorer.wait()
    explorer.bar.what.value, explorer.bar.file.value, explorer.bar.style.dpi.value = (
        "all plots",
        str(tmp_path / "a"),
        "50",
    )
    explorer.bar.style.titled.value = False
    explorer.bar.preview()
    shown = re.search(r'base64,(.*?)"', explorer.bar.preview_image.value)[1]
    assert not list(tmp_path.iterdir()) and not explorer.shown[0].of_kind(views.Zone)
    with warnings.catch_warnings(action="ignore", category=ul.UlamLabWarning):
        exec(explorer.code(), {})
    assert (tmp_path / "a.png").read_bytes() == base64.b64decode(shown)


@pytest.mark.parametrize("quantity", ["γ₀", "mean exit time", "β", "chaotic area", "flux"])
def test_a_sweep_fills_in_and_a_click_shows_the_picture_behind_a_point(quantity):
    explorer = explorers.SweepExplorer(quantity=quantity, span=(1, 2), points=2, M=25)
    explorer.set(fit=(1, 2), **{"vary": "y_cut", "first": 0.05, "last": 0.1} if quantity == "β" else {})
    explorer.wait()
    found, explorer.bar.file.value = explorer._result("found"), ""
    explorer.click(1.9, 0)
    assert "error" not in status(explorer) and explorer._result("found") is found
    assert explorer.shown[1].attrs["y_cut" if quantity == "β" else "K"] == (0.1 if quantity == "β" else 2)
    with warnings.catch_warnings(action="ignore", category=ul.UlamLabWarning):
        exec(explorer.code(), scope := {})
    assert not re.search(r"(from|import) ulamlab\.(?!views )|default_size", explorer.code())
    assert scope["found"].identical(found) and np.isfinite(found[quantity]).all()


def test_a_stopped_sweep_keeps_its_parameters(tmp_path):
    explorer = explorers.SweepExplorer(span=(1, 2), points=1000, M=25)
    wait_for(lambda: "still sweeping" in explorer.status.value)
    explorer.stop()
    assert "unfinished" in status(explorer)
    table = ul.load(views.export(explorer.shown[0], tmp_path / "a.nc"))
    assert {"map": "standard map", "M": 25, "y_cut": 0.05}.items() <= table.attrs.items()
    explorer.close()


def test_a_drawn_box_can_be_the_start_or_a_second_exit():
    explorer = SMALL["evolution"]()
    explorer.set(start=ul.Box((0, 0.2), (0.1, 0.2)))
    assert picture(explorer, "density").attrs["start"] == "Box(x=(0.0, 0.2), y=(0.1, 0.2))"
    explorer = SMALL["portrait"]()
    explorer.over.value, explorer._second.value = "basins", True
    explorer.plots["portrait"].on_box((0, 0.2), (0.3, 0.35))
    assert picture(explorer, "portrait").attrs["holes"] == ["Box(y=(0.0, 0.05))", "Box(x=(0.0, 0.2), y=(0.3, 0.35))"]
    explorer.controls.drawing.value = True
    explorer.plots["portrait"].on_box((0, 0.2), (0, 0.1))
    explorer.undo()
    assert explorer.settings["hole"] is None and explorer.settings["second"]
    explorer._remove_second.click()
    assert explorer.settings["second"] is None


def test_a_zoomed_portrait_gets_more_points():
    explorer = SMALL["portrait"]()

    def points():
        explorer.wait()
        return sum(np.sum((abs(one.x - 0.3) < 0.05) & (abs(one.y - 0.3) < 0.05)) for one in explorer.orbits)

    before = points()
    explorer.set(zoom=((0.25, 0.35), (0.25, 0.35)))
    assert points() > 10 * before


@pytest.mark.parametrize("name", SMALL)
def test_an_explorer_takes_a_hole_and_an_open_map(name):
    hole = ul.Disc((0.1, 0.1), 0.06)
    explorer = KINDS[name](M=35, hole=hole, **{"N_i": 1e4, "t_max": 1e4} if name == "recurrences" else {})
    if name == "portrait":
        explorer.over.value = "exit time"
    field = {"evolution": "density", "spectrum": "mode", "recurrences": "survivors"}.get(name, name)
    assert "error" not in status(explorer) and explorer.plots[field].view.of_kind(views.layers.Hatch)
    assert picture(explorer, field).attrs["hole"] == repr(hole)
    explorer.controls.y_cut.value = 0.07
    assert picture(explorer, field).attrs["y_cut"] == 0.07
    explorer.controls.choice.label = "Hénon map"
    if name == "recurrences":
        explorer.t.value = 10
    assert "error" not in status(explorer) and picture(explorer, field).attrs["c"] == 0.24


@pytest.mark.parametrize("name", ENTRIES)
def test_every_map_of_the_menu_gives_a_picture(name):
    explorer = explorers.EvolutionExplorer(M=35, t=10, steps=10**6)  # a flow's default count takes seconds
    explorer.controls.choice.label = name
    assert "error" not in status(explorer) and "Everything has escaped" not in status(explorer)
    assert picture(explorer, "density").attrs["map"] == name


def test_the_spectrum_explorer_shows_errors_and_the_modes_chain():
    explorer = explorers.SpectrumExplorer(M=70, k=20)
    explorer.wait()
    explorer.j.value = [label.rstrip("?") for label in explorer.spectrum.labels].index("1/4")
    explorer.chain.value = True
    assert f"flux {ul.resonance(STANDARD, '1/4').flux:.4g}" in status(explorer)
    assert len(explorer.plots["mode"].view.of_kind(views.Curve)) == 4
    explorer.j.value = 0
    explorer.find_errors()
    digits = re.search(r"λ = 0\.(\d+) ± 0\.(\d+),", status(explorer))
    assert len(digits[1]) == len(digits[2]) and 0 < int(digits[2]) <= 10
    assert explorer.plots["eigenvalues"].view.layers[-1].label == "standard error"


def test_a_click_finds_a_periodic_orbit_that_follows_K():
    explorer = SMALL["portrait"]()
    explorer.periodic.value = True
    explorer.click(0.01, 0.49)
    assert "period 2" in status(explorer)
    for K in (1.2, 1.4):
        explorer.controls.sliders["K"].value = K
        assert f"residue {K * K / 4:.5g}" in status(explorer)
    explorer.undo()
    assert "period" not in status(explorer)


def test_a_given_hole_comes_back_with_its_map():
    hole = ul.Disc((0.1, 0.1), 0.06)
    explorer = explorers.EvolutionExplorer(M=35, hole=hole)
    explorer.controls.choice.label = "separatrix map"
    assert explorer.settings["hole"] is None
    explorer.controls.choice.label = "standard map"
    assert picture(explorer, "density").attrs["hole"] == repr(hole)


def test_the_basins_name_their_holes_and_their_button_is_disarmed_with_them():
    explorer = SMALL["portrait"]()
    explorer.set(over="basins", pixels=(60, 40))
    explorer._second.value = True
    explorer.wait()
    names = [curve.label for curve in explorer.shown[0].of_kind(views.Curve) if curve.label]
    assert names[:2] == ["hole: Box(y=(0.0, 0.05))", "second hole: Box(y=(0.45, 0.5))"]
    assert names[2] == "white: no exit within 3000 steps" and explorer.plots["portrait"].draws_box
    explorer.set(over="nothing")
    explorer.wait()
    assert not explorer._second.value and not explorer.plots["portrait"].draws_box
    assert len(explorer.orbits) == 60  # which the background had put away


def test_a_typed_value_that_other_controls_limit_says_so():
    explorer = SMALL["spectrum"]()
    explorer.j.text_box.value = "50"
    assert "j=50 is more than the other controls allow. It is 9." in status(explorer)
    assert explorer.j.text_box.value == "9"


def test_a_plunge_of_P_does_not_stretch_its_axis():
    t = np.array([0, 1, 10, 1000, 30_000])
    assert views.decay(ul.Decay(t, np.exp(-t / 90)[None])).limits("y")[0] > 1e-14


def test_the_code_runs_after_an_export_spares_other_files_and_makes_the_film(tmp_path):
    explorer = SMALL["evolution"]()
    explorer.set(t=3, export_dpi=40)
    explorer.bar.file.value = str(tmp_path / "a")
    explorer.export()
    first = (tmp_path / "a.png").read_bytes()
    exec(explorer.code(), {})
    assert [path.name for path in tmp_path.iterdir()] == ["a.png"] and explorer.code().endswith("\ndensity_view\n")
    explorer.set(t=4)
    explorer.wait()
    exec(explorer.code(), {})
    assert (tmp_path / "a.png").read_bytes() == first != (tmp_path / "a-2.png").read_bytes()
    explorer.bar.what.value = "evolution up to t"
    explorer.bar.format.value = "gif"
    explorer.export()
    film, code = (tmp_path / "a.gif").read_bytes(), explorer.code()
    (tmp_path / "a.gif").unlink()
    exec(code, {})
    assert "views.export_movie(" in code and (tmp_path / "a.gif").read_bytes() == film


def distance_to_the_chain(view, points):
    """From each point, as a share of the picture. The manifolds count, since a mode lies along them."""
    chain = [curve for curve in view.of_kind(views.Curve) if re.search("period|manifold", curve.name)]
    assert chain[-1].label
    sizes = np.ptp([view.xlim, view.ylim], axis=1)
    offsets = (points[:, None] - np.hstack([(curve.x, curve.y) for curve in chain]).T) / sizes
    offsets[..., 0] -= np.rint(offsets[..., 0])
    return np.nanmin(np.hypot(*offsets.T), axis=0)


@pytest.mark.parametrize("name", ["Kepler map", "nontwist map", "Fermi–Ulam map", "web map"])
def test_the_chain_of_a_trap_lies_on_its_survivors_and_can_be_removed(name):
    explorer = explorers.RecurrenceExplorer(N_i=10**4, t_max=3 * 10**5, realizations=3)
    explorer.set(map=name, ulam=False, direct=False)
    explorer.wait()
    band = explorer.plots["traps"].view.of_kind(views.Band)[0]
    where = np.argmax(band.high)
    explorer.click_trap(band.x[where], band.high[where] / 2)
    explorer.wait()
    view, settings = explorer.plots["survivors"].view, explorer.settings
    held = survivors_in_trap(explorer.decay, band.label, settings["t"], settings["realization"])[1]
    assert band.label in view.of_kind(views.Curve)[-1].label
    assert np.quantile(distance_to_the_chain(view, held), 0.25) < 0.08
    explorer.click_trap(band.x[where], band.high[where] / 2)
    explorer.wait()
    assert not any(curve.label for curve in explorer.plots["survivors"].view.of_kind(views.Curve))


@pytest.mark.parametrize("name", ["Kepler map", "nontwist map", "Fermi–Ulam map", "web map"])
def test_the_chain_of_a_mode_lies_on_it(name):
    explorer = explorers.SpectrumExplorer(M=100, k=40)
    explorer.set(map=name, chain=True)
    explorer.wait()
    explorer.set(j=next(j for j, label in enumerate(explorer.spectrum.labels) if re.fullmatch(r"\d+/\d+", label)))
    weight = abs(picture(explorer, "mode")).fillna(0).stack(cell=("x", "y"))
    brightest = weight.sortby(-weight)[:40]
    points = np.column_stack([brightest["x"], brightest["y"]])
    assert np.quantile(distance_to_the_chain(explorer.plots["mode"].view, points), 0.25) < 0.08


def test_every_move_of_y_cut_within_a_row_of_cells_changes_the_evolution():
    explorer = SMALL["evolution"]()
    explorer.set(M=20, start=(0.06, 0.11))
    left = []
    for y_cut in (0.055, 0.06, 0.065, 0.07):
        explorer.set(y_cut=y_cut)
        assert "N_p" in status(explorer)
        left.append(ul.ulam_survival(explorer.evolution.S, 100, start=(0.06, 0.11)).P[-1])
    assert (np.diff(left) < 0).all()
