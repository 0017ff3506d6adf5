"""The explorers in real JupyterLab, offline, on a laptop's screen.

The tests share a page and a kernel. Those of a class share an explorer too, and each finds it at the same settings.
"""

import base64
import io
import re
from contextlib import contextmanager
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbconvert import HTMLExporter
from PIL import Image
from playwright.sync_api import expect

import ulamlab as ul
from ulamlab import views

from ..browser import NO_BROWSER, PATIENCE, find_browser
from ..plain import STANDARD, wait_for

pytestmark = [pytest.mark.skipif(not find_browser(), reason=NO_BROWSER), pytest.mark.slow, pytest.mark.browser]
expect.set_options(timeout=PATIENCE)
IMPORTS = "import ulamlab as ul\nfrom ulamlab import explorers, views\n"
TURBO = 48, 18, 59  # the low end of that colour map
SHARP = re.compile("just computed|from the cache")


@contextmanager
def run_in(lab, plot, **home):
    lab.run_all()
    lab.wait_for_picture(plot)
    lab.finish()
    assert_fits(lab)
    assert not lab.run(f"explorer = Out[min(Out)]; home = dict(explorer.settings, **{home}); del home['pixels']")
    yield lab
    failed = lab.page.locator(".jp-RenderedText[data-mime-type$='stderr']").all_inner_texts()
    print("The status line:", lab.status.all_inner_texts())  # pytest shows this if a wait has timed out
    # HoloViews asks for Panel's style sheets when it shows a plot of its own, and does without them.
    outside = [url for url in lab.outside if plot != "eigenvalues" or not re.search(r"panel/.*\.css", url)]
    assert (outside, lab.errors, failed) == ([], [], [])


@pytest.fixture(scope="module")
def running(opener):
    lab = opener("explorers.ipynb", "")

    def running(plot, *cells, **home):
        lab.start_over(*cells)
        return run_in(lab, plot, **home)

    yield running
    lab.close()


@pytest.fixture
def lab(opened):
    opened.go_home()
    return opened


def saved_picture(lab, path):
    """The notebook as it is saved now, and the picture in it as text."""
    lab.command("docmanager:save")
    notebook = nbformat.read(path, 4)
    return notebook, next(cell for cell in notebook.cells if cell.get("outputs")).outputs[-1].data.get("image/png")


def saved_in_new_colours(lab, path):
    """The same, once the picture has followed a change of the colour map."""

    def followed():
        notebook, still = saved_picture(lab, path)
        if still and (np.asarray(Image.open(io.BytesIO(base64.b64decode(still))))[..., :3] == TURBO).all(-1).any():
            return notebook, still

    lab.choose("colours", "turbo")
    return wait_for(followed)


def exported(lab, what, ending):
    return Path(lab.export(what, ending, f"{what} test").removeprefix("Saved ")).read_bytes()


def assert_in_sight(lab, selector):
    """It lies within the notebook's visible part."""
    lab.page.wait_for_function(
        """selector => {
            const outer = [...document.querySelectorAll(".jp-WindowedPanel-outer")].find(one => one.offsetWidth)
            const [box, room] = [document.querySelector(selector), outer].map(one => one.getBoundingClientRect())
            return box.height && box.top >= room.top - 1 && box.bottom <= room.bottom + 1 && box.right <= room.right
        }""",
        arg=selector,
    )


def assert_fits(lab):
    """All from the first control to the export bar is in sight, with tooltips, and the plots have room."""
    assert_in_sight(lab, ".ulamlab")
    bare = ".ulamlab :is(.widget-label:not(:empty, .jupyter-widgets), .widget-button, .widget-toggle-button):visible"
    untitled = """all => all.filter(one => !one.title && !one.querySelector("[title]"))
        .map(one => one.innerText)"""
    assert lab.page.locator(bare).evaluate_all(untitled) == []
    sides = "() => Object.values(plots).flatMap(({box}) => box ? [box.w, box.h] : [])"
    lab.page.wait_for_function(f"Math.min(...({sides})()) >= 120")
    heights = "() => Object.values(plots).flatMap(({box, size}) => box ? [size[1]] : [])"
    assert min(lab.page.evaluate(heights)) >= 380
    controls = ":is(button, select, .noUi-target, input:not(.ulamlab-slider input)):visible"
    assert lab.page.locator(".ulamlab").first.locator(controls).count() <= 16
    assert not lab.page.locator(".ulamlab :disabled:visible, .ulamlab-error, .Toastify__toast").count()


def dragged(lab, label, plot, to):
    """The titles of the pictures that came while the mouse was down."""
    lab.watch(plot)
    lab.drag(label, to, 2, until=lambda: len({frame["title"] for frame in lab.frames}) >= 3)
    titles = [frame["title"] for frame in lab.frames if frame["held"]]
    assert len(set(titles)) >= 3
    return titles


@pytest.mark.notebooks
def test_the_first_notebook_opens_on_the_chaos_where_a_click_launches_an_orbit(opener):
    with run_in(opener("01_evolution.ipynb"), "portrait") as lab:
        lab.wait_for_title("portrait", "^[^r].* · K = 0.971635, t_max = 1000")
        lab.click("portrait", 0.12, 0.26)
        lab.wait_for_status("rotation number 0.33333")
    lab.close()


class TestEvolution:
    @pytest.fixture(scope="class")
    @classmethod
    def opened(cls, running):
        with running("density", IMPORTS + "explorers.EvolutionExplorer()", M=70, t=400) as lab:
            lab.wait_for_status("P(398)")
            yield lab

    def test_it_grows_with_the_window(self, lab):
        before = lab.of_plot("density", "box.w")
        lab.page.set_viewport_size({"width": 1900, "height": 1000})
        lab.page.wait_for_function(f"plots.density.box.w > {1.4 * before}")

    def test_any_plot_takes_the_whole_width_at_a_click(self, lab):
        lab.plot("P(t)").hover()
        lab.plot("P(t)").get_by_text("⤢").click()
        lab.page.wait_for_function("plots['P(t)'].box.w > 700")
        expect(lab.plot("density")).to_be_hidden()
        lab.plot("P(t)").hover()
        lab.plot("P(t)").get_by_text("⤢").click()
        lab.page.wait_for_function("plots['P(t)'].box.w < 350 && plots.density.box")

    def test_the_preview_the_code_and_the_status_stay_in_sight(self, lab):
        before = lab.of_plot("P(t)", "box")
        lab.press("More")
        lab.control("speed").wait_for()
        assert lab.of_plot("P(t)", "box") == before
        for button, part in ("Preview", ".ulamlab-preview img"), ("Code", ".ulamlab-code"):
            lab.press(button)
            lab.page.locator(part).wait_for()
            assert_in_sight(lab, part)
            assert_in_sight(lab, ".ulamlab-status")
        lab.type("t", 77)
        expect(lab.page.locator(".ulamlab-code textarea")).to_have_value(re.compile("t=77"))

    def test_a_zoom_survives_a_pause_and_a_double_click_restores_the_data_too(self, lab):
        start, end = lab.place("density", 0.1, 0.1), lab.place("density", 0.3, 0.3)
        lab.wait_for_figure("density")
        lab.page.mouse.move(*start)
        lab.page.mouse.down()
        lab.page.wait_for_timeout(1200)
        lab.page.mouse.move(*end, steps=4)
        lab.page.mouse.up()
        lab.page.wait_for_function("plots.density.frame.zoomed")
        assert np.ravel(lab.of_plot("density", "frame.limits")) == pytest.approx([0.1, 0.3] * 2, abs=0.005)
        assert lab.of_plot("density", "frame.marks[0].size[0]") < 20
        lab.page.mouse.dblclick(*lab.place("density", 0.2, 0.2))
        lab.page.wait_for_function("!plots.density.frame.zoomed")
        assert lab.of_plot("density", "frame.marks[0].size[0]") == 70
        assert lab.run("print(explorer.shown[0].zoomed, explorer.settings['start'])") == "False None"

    def test_a_new_K_sharpens_while_play_loops(self, lab):
        loop = lab.reveal(lab.page.get_by_text("loop", exact=True))
        loop.click()
        lab.play("¼×")
        lab.type("K", 1.234)
        lab.wait_for_title("density", "^[^r].* · K = 1.234, M = 70")
        expect(lab.button("Pause")).to_be_visible()
        lab.press("Stop")
        loop.click()
        expect(lab.button("Play")).to_be_visible()

    def test_a_typed_value_is_taken_or_refused(self, lab):
        lab.type("t", 401)
        lab.wait_for_title("density", "t = 401$")
        lab.type("M", 90)
        lab.wait_for_title("density", "^[^r].* · K.*M = 90,")
        lab.type("M", 3)
        lab.wait_for_status("M=3 cannot be used")
        lab.type("t", "1,000")
        lab.wait_for_status("without commas")
        wait_for(lambda: (lab.readout("M"), lab.readout("t")) == ("90", "401"))
        for K in 0.971635, 50:
            lab.type("K", K)
            lab.wait_for_title("density", f"^[^r].* · K = {K},")
            assert lab.run("print(explorer.settings['K'])") == str(float(K)) and lab.readout("K") == str(K)
        lab.run("explorer.controls.sliders['K'].max = 5")

    def test_the_picture_follows_a_drag_at_the_t_that_is_set(self, lab):
        for label, to in ("y_cut", 0.2), ("M", 0.2), ("K", 0.5):
            assert all(re.search("t = 400($|:)", title) for title in dragged(lab, label, "density", to))
        lab.wait_for_title("density", f"^[^r].* · K = {float(lab.readout('K')):g}, M = {lab.readout('M')},")

    def test_every_control_changes_the_picture(self, lab):
        lab.wait_for_title("density", "^[^r].* · K = 0.971635, M = 70, y_cut = 0.05")
        for move, shown in [
            (lambda: lab.type("t", 100), "P(100)"),
            (lambda: lab.press("+1"), "P(101)"),
            (lambda: lab.slide("M", "ArrowRight"), re.compile(r"2,\d{3} cells")),
            (lambda: lab.type("y_cut", 0.03), "outside the hole"),
            (lambda: lab.type("K", 1.5), "just computed"),
            (lambda: lab.click("density", 0.05, 0.2), "start (0.0"),
            (lambda: lab.choose("scale", "logarithmic"), "P(101)"),
            (lambda: lab.press("Default start"), "start (0.0625"),
            (lambda: lab.press("Critical value"), SHARP),
            (lambda: lab.choose("map", "separatrix map"), "just computed"),
            (lambda: lab.type("Λ", 5.5), "just computed"),
            (lambda: lab.zoom("density", (0.2, 1), (0.4, 2)), "P(101)"),
        ]:
            with lab.changes("density"):
                move()
            lab.wait_for_status(shown)

    def test_hovering_reads_the_true_value(self, lab):
        density = ul.evolve(ul.ulam_matrix(ul.SeparatrixMap(5), 100).absorb(), 101)
        cell = density.sel(x=0.305, y=1.5, method="nearest")
        lab.run("explorer.set(map=ul.SeparatrixMap(5), M=100, t=101); explorer.wait()")
        lab.wait_for_title("density", "^[^r].* · Λ = 5, M = 100")
        lab.wait_for_figure("density")

        def hovered():
            lab.page.mouse.move(0, 0)
            lab.page.mouse.move(*lab.place("density", float(cell.x), float(cell.y)), steps=3)
            return lab.page.locator(".bk-tooltip-row-value:visible").all_inner_texts()[2:3]

        wait_for(lambda: hovered() == [f"{float(cell):.6g}"])

    def test_play_runs_to_the_end_and_gives_way_to_a_drag(self, lab):
        lab.type("t", 10)
        lab.wait_for_status("P(10)")
        loop = lab.reveal(lab.page.get_by_text("loop", exact=True))
        loop.click()  # or on a busy machine Play could end by itself before the drag
        lab.play("¼×")
        lab.wait_for_title("density", r"t = (1[4-9]|[2-9]\d+|\d\d\d+)$")
        lab.drag("t", 0.8, 0.5)
        expect(lab.button("Play")).to_be_visible()
        assert 10**4 < int(lab.readout("t")) < 10**6  # The handle was moving, so it was not grabbed at its middle.
        lab.wait_for_title("density", f"t = {lab.readout('t')}$")
        loop.click()
        lab.play("4×")
        lab.wait_for_status("P(1000000)")

    def test_play_reaches_the_end_though_the_kernel_lags(self, lab):
        lab.type("t", 10**5)
        lab.wait_for_status("P(100000)")
        with lab.kernel_busy():
            lab.play("1×")
            lab.wait_for_status("Waiting for the kernel")
        lab.wait_for_status("P(1000000)")

    def test_play_starts_again_from_its_end_and_a_slow_page_is_sent_few_frames_ahead(self, lab):
        lab.type("t", 10**6)
        lab.wait_for_status("P(1000000)")
        lab.throttle(8)
        lab.play("1×")
        lab.wait_for_title("density", r"t = \d\d$")
        pause = "button => (button.click(), plots.density.frame.number)"
        painted = lab.button("Pause").evaluate(pause)
        expect(lab.button("Play")).to_be_visible()
        lab.throttle(1)
        assert int(lab.run("explorer.wait(); print(explorer.plots['density'].frame['number'])")) - painted <= 32
        assert int(lab.run("print(explorer.settings['t'])")) < 10**5

    def test_a_pan_stays_within_the_map(self, lab):
        lab.zoom("density", (0.1, 0.1), (0.3, 0.3))
        lab.page.wait_for_function("plots.density.frame.zoomed")
        lab.page.keyboard.down("Shift")
        lab.zoom("density", (0.12, 0.12), (0.29, 0.29))
        lab.page.keyboard.up("Shift")
        lab.page.wait_for_function("plots.density.frame.limits[0][0] < 0.05")
        assert np.ravel(lab.of_plot("density", "frame.limits")) == pytest.approx([0, 0.2] * 2, abs=0.005)

    def test_the_last_value_that_was_typed_while_the_kernel_was_busy_wins(self, lab):
        with lab.kernel_busy():
            lab.type("K", 1.3)
            lab.type("K", ul.K_GOLDEN)
            lab.type("t", 33)
        lab.wait_for_title("density", "^[^r].* · K = 0.971635, M = 70.*t = 33$")
        assert lab.run("explorer.wait(); print(explorer.settings['K'])") == lab.readout("K") == str(ul.K_GOLDEN)

    def test_an_export_is_styled_and_can_be_downloaded(self, lab):
        lab.run("explorer.set(map=ul.SeparatrixMap(5), zoom=((0.2, 0.4), (1, 2))); explorer.wait()")
        lab.wait_for_title("density", "^[^r].* · Λ = 5, M = 70")
        lab.wait_until_sharp()
        with lab.changes("density"):
            lab.type("limits", "1e-5, 1e-3")
        lab.choose("colours", "magma")
        for label, text in ("size", "4, 2"), ("dpi", 100), ("title", "mine"):
            lab.type(label, text)
        content = exported(lab, "density", "png")
        assert b"separatrix map" in content
        with Image.open(io.BytesIO(content)) as picture:
            assert picture.size == (400, 200) and picture.info["Title"] == "mine"
        with lab.page.expect_download() as download:
            lab.page.locator(".ulamlab-exported a").click()
        assert Path(download.value.path()).read_bytes() == content
        assert "already exists" in lab.export("density", "png", "density test", expect="exists")
        lab.press("Code")
        expect(lab.page.locator(".ulamlab-code textarea")).to_have_value(re.compile(r"cmap='magma'.*\.zoom\("))

    def test_the_saved_notebook_shows_the_last_picture_without_a_kernel(self, lab, folder):
        notebook, still = saved_in_new_colours(lab, folder / lab.notebook)
        assert still[:200] in HTMLExporter().from_notebook_node(notebook)[0]
        expect(lab.page.locator(".jp-OutputArea:has(.ulamlab) img")).to_be_hidden()

    def test_the_dark_theme_is_readable(self, lab):
        lab.command("apputils:change-theme", theme="JupyterLab Dark")
        expect(lab.page.locator("body")).to_have_attribute("data-jp-theme-light", "false")
        expect(lab.page.locator("#jupyterlab-splash")).to_be_hidden()
        for part in (lab.status, lab.page.locator(".ulamlab-legend").last, lab.control("y_cut")):
            grey = np.asarray(Image.open(io.BytesIO(part.screenshot())).convert("L"), int)
            assert grey.max() - grey.min() > 150
        lab.command("apputils:change-theme", theme="JupyterLab Light")
        expect(lab.page.locator("#jupyterlab-splash")).to_be_hidden()


class TestRecurrences:
    @pytest.fixture(scope="class")
    @classmethod
    def opened(cls, running):
        cell = "explorers.RecurrenceExplorer(M=50, N_i=1e4, t_max=1e6, realizations=4)"
        with running("P(t)", IMPORTS + cell) as lab:
            lab.wait_for_status("Finished")
            lab.wait_for_picture("survivors")
            yield lab

    def test_every_control_changes_a_picture(self, lab):
        with lab.changes("survivors"):
            lab.type("t", 100)
        lab.type("fit, log₁₀ t", "4 - 5.9")
        lab.wait_for_status("to 794328")
        lab.type("N_f", 20000)
        lab.wait_for_status("N_f=20000 is above N_i")
        assert lab.readout("N_f") == "20000"
        with lab.changes("ancestors"):
            lab.type("N_f", 1500)
        lab.press("Stop")
        lab.wait_for_status("Stopped")
        lab.press("Continue")
        lab.wait_for_status("Finished")
        lab.wait_until_sharp()
        assert b"Monte Carlo, N_f = 1500" in exported(lab, "P(t)", "csv")

    def test_the_effort_is_chosen_and_shown(self, lab):
        lab.type("N_f", 10)
        lab.press("effort / t")
        lab.wait_for_status(re.compile("effort = "))

    def test_the_curve_follows_a_drag_and_no_old_beta_stays(self, lab):
        lab.watch("P(t)")
        lab.drag("K", 0.4, 2, until=lambda: len(lab.frames) >= 3)
        assert len({frame["title"] for frame in lab.frames if frame["held"]}) >= 2
        lab.type("K", 0)
        lab.wait_for_status("no chaotic layer")
        assert "β" not in lab.status.inner_text()


class TestPortrait:
    @pytest.fixture(scope="class")
    @classmethod
    def opened(cls, running):
        with running("portrait", IMPORTS + "explorers.PortraitExplorer(M=70)") as lab:
            lab.wait_for_title("portrait", "^Orbits · K")
            yield lab

    def test_a_click_launches_an_orbit_and_undo_takes_it_back(self, lab):
        lab.wait_for_figure("portrait")  # until it rests, a new plot may still be drawn again to fit its place
        before = lab.digest("portrait")
        with lab.changes("portrait"):
            lab.page.mouse.dblclick(*lab.place("portrait", 0.12, 0.26))  # which is one click, and so one Undo
        lab.wait_for_status("rotation number 0.33333")
        assert lab.of_plot("portrait", "frame.marks.at(-1).marker") == "circle"
        with lab.changes("portrait"):  # the status line may come before the picture
            lab.press("Undo")
        lab.wait_for_status("Click to launch")
        wait_for(lambda: lab.digest("portrait") == before)  # a draft may come first

    def test_the_orbits_follow_a_drag_and_lie_over_a_mode(self, lab):
        dragged(lab, "K", "portrait", 0.3)
        lab.choose("background", "mode number j")
        lab.wait_for_title("portrait", "^[^r].* · K.*M = 70.*j = 0")
        lab.wait_until_sharp()
        assert exported(lab, "portrait", "svg").startswith(b"<?xml")

    def test_a_drawn_box_becomes_the_hole_and_escape_times_follow_a_zoom(self, lab):
        lab.choose("background", "escape times")
        lab.wait_for_title("portrait", "^[^r].* · K = 0.971635, y_cut = 0.05, t_max = 3000")
        lab.press("Draw hole")
        lab.page.locator(".ulamlab-draws").wait_for()
        lab.zoom("portrait", (0.1, 0.1), (0.2, 0.15))
        lab.wait_for_title("portrait", "^[^r].* · K = 0.971635, t_max = 3000")
        ends = lab.run("print(*explorer.settings['hole'].x)").split()
        assert [float(end) for end in ends] == pytest.approx((0.1, 0.2), abs=0.005)
        lab.watch("portrait")
        lab.zoom("portrait", (0.3, 0.3), (0.4, 0.35))
        wait_for(lambda: any(one["title"][0] == "r" for one in lab.frames) and lab.frames[-1]["title"][0] == "E")
        assert lab.of_plot("portrait", "frame.marks[0].size[0]") > 500

    def test_a_zoom_on_a_square_map_is_painted_to_its_edges(self, lab):
        lab.choose("map", "web map")
        lab.choose("background", "escape times")
        lab.wait_for_title("portrait", "^[^r].* · K = 1.5, t_max = 3000")
        lab.zoom("portrait", (-2, 2), (2, 3))
        lab.page.wait_for_function("plots.portrait.frame.zoomed && plots.portrait.frame.final")
        box = lab.of_plot("portrait", "box")
        shares = "name => [0, 4, 8, 12].map(at => plots[name].frame.marks[0].points.getFloat32(at, true))"
        assert box["w"] / box["h"] == pytest.approx(4, rel=0.1)
        assert lab.page.evaluate(shares, "portrait") == pytest.approx([0, 0, 1, 1], abs=0.02)

    def test_an_exported_page_zooms_and_hovers_with_no_kernel(self, opened, tmp_path):
        density = ul.evolve(ul.ulam_matrix(STANDARD, 50).absorb(), 30)
        path = views.export(views.density(density).set(title="</script>{a}"), tmp_path / "a.html")
        page, requests = opened.page.context.browser.new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
        plot = "Bokeh.index.roots[0]"

        def place(x, y):
            return page.evaluate(f"""() => {{
                const box = {plot}.canvas_view.el.getBoundingClientRect(), frame = {plot}.frame
                return [box.left + frame.x_scale.compute({x}), box.top + frame.y_scale.compute({y})] }}""")

        page.mouse.move(*place(0.02, 0.1))
        page.mouse.down()
        page.mouse.move(*place(0.3, 0.25), steps=4)
        page.mouse.up()
        page.wait_for_function(f"{plot}.model.x_range.end < 0.31")
        page.mouse.move(*place(0.11, 0.13), steps=3)
        shown = page.locator(".bk-tooltip-row-value:visible").nth(2).inner_text()
        assert float(shown) == pytest.approx(float(density.sel(x=0.11, y=0.13, method="nearest")), rel=1e-5)
        assert page.title() == "</script>{a}"
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
        page.close()


class TestAwkwardOrders:
    @pytest.fixture(scope="class")
    @classmethod
    def opened(cls, running):
        cells = IMPORTS + "explorers.EvolutionExplorer(M=35, t=20, steps=2e7)", "1"
        with running("density", *cells) as lab:
            yield lab

    def test_a_new_map_brings_its_own_hole(self, lab):
        for name, y_cut in ("Hénon map", -1), ("Fermi–Ulam map", None), ("standard map", 0.05):
            lab.choose("map", name)
            lab.wait_for_title("density", {-1: "· c = ", None: "· A = ", 0.05: "^[^r].* · K = "}[y_cut])
            lab.wait_until_sharp()
            assert y_cut is None or float(lab.readout("y_cut")) == y_cut
            assert lab.run("s = explorer.settings; print(s['y_cut'] == s['map'].default_y_cut)") == "True"

    def test_after_a_walk_the_page_shows_the_settings(self, lab):
        random, maps = np.random.default_rng(0), {"standard map": "K", "separatrix map": "Λ"}
        map = "standard map"
        moves = [
            lambda: lab.drag(maps[map], random.uniform(0.25, 0.5), 0.2),
            lambda: lab.drag("t", random.uniform(0.1, 0.3), 0.2),
            lambda: lab.drag("y_cut", random.uniform(0.08, 0.12), 0.2),
            lambda: lab.type("M", random.choice([25, 35, 44])),
            lambda: lab.zoom("density", *(lab.within("density", *share) for share in ((0.2, 0.3), (0.8, 0.9)))),
            lambda: lab.button("Stop").dispatch_event("click"),  # It may be hidden by the time of the click.
        ]
        for turn in range(18):
            if turn % 6 == 3:
                lab.choose("map", map := next(name for name in maps if name != map))
            moves[random.integers(len(moves))]()
        lab.type("t", 9)
        lab.wait_for_title("density", "t = 9($|:)")
        lab.run("explorer.resume(); explorer.wait(); new = explorers.EvolutionExplorer(M=8, steps=2e7)")
        lab.run("new.set(**explorer.settings); new.wait(); view = new.shown[0]")
        assert lab.run("print(view.layers[0].field.equals(explorer.shown[0].layers[0].field))") == "True"
        lab.wait_for_title("density", "^" + lab.run("print(new.plots['density'].frame['title'])") + "$")
        for label, name in (maps[map], "K" if map == "standard map" else "Lambda"), ("y_cut",) * 2, ("M",) * 2:
            assert float(lab.readout(label)) == pytest.approx(
                float(lab.run(f"print(new.settings[{name!r}])")), abs=1e-4
            )
        limits = np.ravel(lab.of_plot("density", "frame.limits"))
        assert limits == pytest.approx([float(end) for end in lab.run("print(*view.xlim, *view.ylim)").split()])

    def test_after_a_reload_the_saved_picture_still_follows(self, lab, folder):
        wait_for(lambda: saved_picture(lab, folder / lab.notebook)[1])
        lab.page.reload()
        lab.wait_for_picture("density")
        lab.type("t", 3)
        saved_in_new_colours(lab, folder / lab.notebook)

    def test_a_narrow_window_stays_usable(self, lab):
        lab.page.set_viewport_size({"width": 800, "height": 650})
        lab.command("application:toggle-left-area")
        lab.page.wait_for_function("""() => [...document.querySelectorAll(".ulamlab .ulamlab-row, .ulamlab-plots")]
            .every(row => row.scrollWidth <= row.clientWidth + 8)""")
        lab.page.wait_for_function("plots.density.box.w >= 140 && plots['P(t)'].box.w >= 140")
        lab.command("application:toggle-left-area")


def test_long_work_is_asked_for_and_stop_or_running_the_cell_again_ends_it(running, folder):
    with running("density", IMPORTS + "explorers.EvolutionExplorer(M=35)") as lab:
        lab.type("M", 3200)
        lab.wait_for_status("Press Continue")
        lab.press("Continue")
        lab.wait_for_status(re.compile(r"Counting transitions \d+%, \d+ \w+ left"))
        lab.press("Stop")
        lab.wait_for_status("Stopped")
        assert "still counting" not in lab.status.inner_text()
        lab.press("Continue")
        lab.wait_for_status("Counting transitions")
        checkpoints = set(folder.glob("cache/*-partial.nc"))
        assert checkpoints
        lab.page.evaluate("""() => {
            const notebook = jupyterapp.shell.currentWidget.content
            notebook.activeCellIndex = 0
            notebook.activeCell.model.sharedModel.setSource(`import threading, time
while any(thread.name == "ulamlab" for thread in threading.enumerate()):
    time.sleep(0.1)
print("no work", "is left")`)
        }""")
        lab.command("notebook:run-cell")
        lab.page.get_by_text("no work is left").wait_for()


class TestSpectrum:
    """It comes last, since it leaves HoloViews' own Bokeh on the page."""

    @pytest.fixture(scope="class")
    @classmethod
    def opened(cls, running):
        composed = """import numpy as np
S = ul.ulam_matrix(ul.StandardMap(), 100)
field = ul.StandardMap().grid(2000).field(np.arange(10**6), np.arange(10**6), "n", {})
orbits = views.portrait(S.map, [ul.orbit(S.map, (0.5, 0.1))])
(views.density(field).hv() * orbits.hv()).opts(backend_opts={"plot.name": "both"})"""
        with running("eigenvalues", IMPORTS + "explorers.SpectrumExplorer(M=140, k=30)", composed) as lab:
            yield lab

    def test_every_control_changes_a_picture(self, lab):
        for plot, move in [
            ("mode", lambda: lab.click("eigenvalues", 0, 0.9)),
            ("band profile", lambda: lab.click("mode", 0.6, 0.3)),
            ("mode", lambda: lab.choose("show", "phase")),
            ("mode", lambda: lab.choose("vector", "left")),
            ("p(t)", lambda: (lab.show_plot("p(t)"), lab.wait_for_picture("p(t)"), lab.type("N_m", 2))),
        ]:
            with lab.changes(plot):
                move()
        lab.wait_for_status("(1/4): eigenvalue")
        for move in (lambda: lab.slide("j", "ArrowRight"), lambda: lab.type("k", 20), lambda: lab.press("closed")):
            with lab.changes("eigenvalues"):
                move()
        lab.wait_for_status(re.compile(r"\d cells · counted along 2×10⁸ steps, (from|just)"))
        lab.wait_until_sharp()
        assert exported(lab, "all plots", "pdf").startswith(b"%PDF")
        assert exported(lab, "spectrum", "csv").count(b"\n") == 22
        assert exported(lab, "eigenvalues", "csv").count(b"\n") == 22
        lab.show_plot("eigenvalues")

    def test_the_mode_follows_a_drag_and_the_rest_is_greyed(self, lab):
        assert all(title.startswith("rough: Mode") for title in dragged(lab, "K", "mode", 0.4)[-2:])
        lab.press("Stop")
        lab.wait_for_status("Stopped")
        expect(lab.page.locator(".ulamlab-plot").last).to_have_css("opacity", "0.3")

    def test_a_composed_plot_is_redrawn_at_each_zoom_beside_an_explorer(self, lab):
        columns = "d => d.get_model_by_name('both')?.renderers[0].data_source.data.image[0].shape[1]"
        lab.page.locator(".jp-CodeCell").last.scroll_into_view_if_needed()
        lab.page.wait_for_function(f"window.Bokeh?.documents.map({columns}).some(n => n > 300 && n < 700)")
        # By its ranges, since a drag that the page is slow to take becomes a press to Bokeh.
        lab.page.evaluate("""() => {
            const plot = Bokeh.documents.map(d => d.get_model_by_name("both")).find(Boolean)
            plot.x_range.setv({start: 0.5, end: 0.55})
            plot.y_range.setv({start: 0.1, end: 0.2})
            Bokeh.index.find_one(plot).trigger_ranges_update_event()
        }""")
        lab.page.wait_for_function(f"Bokeh.documents.map({columns}).some(n => n > 90 && n < 110)")
        lab.page.locator(".ulamlab").scroll_into_view_if_needed()
        lab.wait_for_figure("mode")
