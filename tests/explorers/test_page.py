"""The page never shows a dead picture as a live one, and it stays the user's."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbconvert import HTMLExporter
from playwright.sync_api import expect

from ..browser import KERNEL, NO_BROWSER, PATIENCE, find_browser

pytestmark = [pytest.mark.skipif(not find_browser(), reason=NO_BROWSER), pytest.mark.slow, pytest.mark.browser]
expect.set_options(timeout=PATIENCE)
MAKE = """import ulamlab as ul
from ulamlab import explorers, views
explorer = explorers.EvolutionExplorer(M=35, t=20, steps=2e7)"""


@pytest.fixture(scope="module")
def shared(opener):
    lab = opener("shared.ipynb", "")
    yield lab
    lab.close()


@pytest.fixture
def start(shared):
    """Runs a notebook of these cells, and waits for the explorer's plot."""

    def start(*cells, plot="density"):
        shared.start_over(*cells)
        shared.run_all()
        if plot:
            shared.wait_for_picture(plot)
        return shared

    yield start
    assert not shared.outside  # so what a CDN does cannot matter


def assert_follows(lab, t):
    lab.type("t", t)
    lab.wait_for_title("density", f"t = {t}$")
    expect(lab.plot("density")).to_have_css("opacity", "1")
    lab.wait_for_figure("density")


def assert_greyed(lab, reason):
    expect(lab.plot("density")).to_have_css("opacity", "0.3")
    lab.wait_for_status(reason)


def run_cell(lab, number):
    lab.page.evaluate(f"jupyterapp.shell.currentWidget.content.activeCellIndex = {number}")
    lab.command("notebook:run-cell")


def let_holoviews_ask_its_cdn(lab, cdn, t):
    """The page must be fresh, since HoloViews asks only once."""
    lab.outside_does = cdn
    run_cell(lab, 1)
    lab.page.locator(".jp-CodeCell").nth(1).locator(".jp-OutputArea-child").first.wait_for(state="attached")
    lab.page.wait_for_timeout(1000)  # for its scripts to ask the CDN
    assert lab.outside
    assert_follows(lab, t)


def test_it_lives_through_another_bokeh_a_busy_kernel_a_reopened_tab_and_a_reload(opener, request):
    later = "if 'ran' in dir():\n    import holoviews as hv\n    hv.extension('bokeh')\nran = True"
    lab = opener("lives.ipynb", MAKE + "\nexplorer", later)
    request.addfinalizer(lab.close)
    lab.page.evaluate("window.Bokeh = Object.freeze({version: '2.4.3'}); 0")
    lab.run_all()
    lab.wait_for_picture("density")
    assert_follows(lab, 5)
    assert lab.page.evaluate("Object.keys(Bokeh)") == ["version"] and not lab.outside
    lab.page.evaluate("delete window.Bokeh")

    let_holoviews_ask_its_cdn(lab, "refuse", 6)

    with lab.kernel_busy():
        lab.drag("t", 0.3, 0.3)
        assert_greyed(lab, "Waiting for the kernel")
        assert lab.page.evaluate(f"{KERNEL}.status") == "busy"
        kernels = "async () => (await (await fetch('/api/kernels')).json()).map(one => one.execution_state)"
        assert "busy" in lab.page.evaluate(kernels)  # which is what a hub's culler asks
    lab.wait_for_title("density", f"t = {lab.readout('t')}$")

    name = lab.notebook
    lab.command("docmanager:save")
    lab.page.evaluate("jupyterapp.shell.currentWidget.close()")
    expect(lab.page.locator(".ulamlab")).to_have_count(0)
    lab.command("docmanager:open", path=name)
    lab.wait_until_idle()
    lab.type("t", 7)  # JupyterLab gives the new tab the old one's widgets, without their kernel
    assert_greyed(lab, "Reload the page")
    lab.outside_does = "hang"
    lab.outside.clear()
    lab.page.reload(wait_until="commit")
    lab.wait_until_idle()
    assert_follows(lab, 7)
    let_holoviews_ask_its_cdn(lab, "hang", 9)

    lab.run("explorer.set(steps=10**12); explorer.wait(); explorer.resume()")
    lab.wait_for_status("Counting transitions")
    lab.command("docmanager:save")
    # anywidget gives a model two seconds to start, and then drops all messages to it.
    lab.page.add_init_script(
        "const timeout = AbortSignal.timeout; AbortSignal.timeout = ms => timeout(ms == 2000 ? 0 : ms)"
    )
    lab.outside_does = "answer"
    lab.outside.clear()
    lab.page.reload(wait_until="commit")
    lab.wait_for_status("Counting transitions")
    lab.type("t", 8)
    lab.wait_for_title("density", "t = 8$")
    lab.press("Stop")
    lab.wait_for_status("Stopped")
    lab.run("explorer.set(steps=2 * 10**7); explorer.resume()")
    let_holoviews_ask_its_cdn(lab, "answer", 10)


def test_the_pictures_follow_while_a_movies_frames_are_computed_and_stop_ends_it(start, folder):
    lab = start(MAKE + "\nexplorer")
    lab.run("explorer.set(steps=5e8); explorer.wait()")  # So that each of the 30 frames takes seconds.
    lab.export("film over a slider", "mp4", "film", expect="Frame ")
    assert_follows(lab, 4)
    lab.press("Stop")
    lab.page.get_by_text("The export was stopped").wait_for()
    assert not list(folder.glob("*.mp4")) + list(folder.glob(".*.mp4"))
    lab.type("dpi", 50)
    assert lab.export("evolution up to t", "mp4", "film").startswith("Saved") and (folder / "film.mp4").exists()


def test_an_error_in_drawing_greys_the_picture_and_nothing_is_exported(start, folder, request):
    cell = """from ulamlab import explorers, views
from ulamlab.explorers.page import plot
frame = plot.frame
plot.frame = lambda view, pixels: 1 / 0 if view.title == "3" else frame(view, pixels)
explorers.explore(lambda n=2: views.View((views.Curve([0, 1], [0, n]),), "x", "y", str(n)), n=(1, 5))"""
    lab = start(cell, plot="figure")
    request.addfinalizer(lambda: lab.run("plot.frame = frame"))
    lab.type("n", 3)
    lab.wait_for_status("cannot be drawn")
    expect(lab.plot("figure")).to_have_css("opacity", "0.3")
    lab.export("figure", "png", "old", expect="Nothing was written")
    lab.type("n", 2)
    expect(lab.plot("figure")).to_have_css("opacity", "1")
    assert not (folder / "old.png").exists()


def test_a_pyplot_function_follows_its_slider_and_a_hung_call_is_reported_and_interrupted(start, folder):
    cell = """import time
import matplotlib.pyplot as plt
from ulamlab import explorers
def draws(n=2):
    while n == 9: time.sleep(0.1)
    plt.plot(range(n))
    plt.show()
    print("drew", n)
explorers.explore(draws, n=(1, 9))"""
    lab = start(cell, plot=None)
    picture = lab.page.locator(".ulamlab-sheet img").last
    first = picture.get_attribute("src")
    lab.type("n", 9)
    lab.wait_for_status("It is at line 5")
    expect(lab.page.locator(".ulamlab-drawings")).to_have_css("opacity", "0.3")
    lab.command("notebook:interrupt-kernel")
    lab.wait_for_status("Stopped")
    lab.type("n", 7)
    expect(lab.page.locator(".ulamlab-outputs")).to_have_text("drew 7")
    expect(picture).not_to_have_attribute("src", first)
    expect(lab.page.locator(".jp-OutputArea img:visible")).to_have_count(1)
    lab.export("figure", "csv", "line")
    assert "6" in (folder / "line.csv").read_text().splitlines()[-1]


def test_other_outputs_stay_and_a_cell_that_only_shows_an_explorer_may_run_again(start, folder):
    progress = """from ulamlab.runtime.progress import Progress
import time
with Progress("Waiting", 30) as progress:
    for n in range(30):
        time.sleep(0.05)
        progress.update(n)"""
    lab = start(MAKE, "explorer", "display(explorer.widget); print('what', 'follows')", progress)
    lab.finish()
    expect(lab.page.get_by_text("what follows")).to_be_visible()
    run_cell(lab, 1)
    lab.page.locator(".ulamlab").first.scroll_into_view_if_needed()
    lab.type("t", 11)
    expect(lab.page.locator('[data-plot="density"] .ulamlab-title')).to_have_text([re.compile("t = 11$")] * 2)
    lab.command("docmanager:save")
    path = folder / lab.notebook
    assert [output.data for output in nbformat.read(path, 4).cells[3].outputs] == [{"text/plain": ""}]
    run_cell(lab, 0)
    expect(lab.page.locator(".ulamlab")).to_have_count(0)


def test_run_all_with_a_long_later_cell_shows_a_picture_and_greys_it_at_a_move(start, folder):
    lab = start(MAKE + "\nexplorer", "import os, time\nwhile not os.path.exists('go on'): time.sleep(0.02)")
    lab.wait_for_title("density", "^Density.*t = 20$")
    lab.page.wait_for_timeout(2000)  # The page reports its size meanwhile, which is no cause for a message.
    expect(lab.plot("density")).to_have_css("opacity", "1")
    assert "kernel" not in lab.status.inner_text()
    lab.choose("scale", "logarithmic")
    assert_greyed(lab, "when that ends or is interrupted")
    (folder / "go on").touch()
    expect(lab.plot("density")).to_have_css("opacity", "1")
    assert_follows(lab, 3)
    lab.page.evaluate(f"{KERNEL}.restart()")
    lab.drag("K", 0.5, 0.2)
    assert_greyed(lab, re.compile("run (its|this explorer's) cell again", re.IGNORECASE))
    lab.wait_until_idle()


def test_a_slow_start_has_the_full_layout_and_a_notebook_without_its_kernel_shows_a_captioned_picture(opener, request):
    lab = opener("saved.ipynb", MAKE + "\nexplorer")
    request.addfinalizer(lab.close)
    lab.page.evaluate(
        "{ const timeout = AbortSignal.timeout; AbortSignal.timeout = ms => timeout(ms == 2000 ? 0 : ms) }"
    )
    lab.throttle(4)
    lab.run_all()
    lab.wait_for_picture("density")
    lab.page.wait_for_function("plots.density.size[1] >= 380 && plots['P(t)'].size[1] >= 380")
    lab.throttle(1)
    caption = lab.page.get_by_text("Run the cell to get its controls back")
    expect(caption).to_be_hidden()
    lab.page.locator(".jp-RenderedImage img").wait_for(state="attached")
    lab.command("docmanager:save")
    lab.page.evaluate("() => jupyterapp.shell.currentWidget.sessionContext.shutdown()")
    lab.page.reload()
    lab.wait_until_idle()
    expect(lab.page.locator(".jp-RenderedImage img")).to_be_visible()
    expect(caption).to_be_visible()
    expect(lab.page.get_by_text("Error displaying widget")).to_have_count(1)
    expect(lab.page.get_by_text("Error displaying widget")).to_be_hidden()


def test_an_executed_notebook_shows_each_explorer_once(tmp_path):
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(MAKE + "\nexplorer")])
    NotebookClient(notebook, kernel_name="python3", resources={"metadata": {"path": tmp_path}}).execute()
    assert [list(output.data) for output in notebook.cells[0].outputs] == [["image/png"]]
    assert not re.search(
        "<script type=.application/vnd.jupyter.widget-view", HTMLExporter().from_notebook_node(notebook)[0]
    )


def test_nothing_of_another_library_is_patched():
    page = Path(__file__).parents[2] / "ulamlab/explorers"
    text = "".join(path.read_text(encoding="utf-8") for ending in ("py", "js") for path in page.rglob(f"*.{ending}"))
    assert not re.search(r"window\.Bokeh|\.prototype|defineProperty|_property_lock|[sS]ubshells|msg_type", text)
