"""The explorers in real JupyterLab, offline."""

from pathlib import Path

import pytest

from .browser import NO_BROWSER, find_browser, jupyterlab

pytestmark = pytest.mark.skipif(not find_browser(), reason=NO_BROWSER)


@pytest.fixture(scope="module")
def open_notebook(tmp_path_factory):
    with jupyterlab(tmp_path_factory.mktemp("lab")) as opener:
        yield opener


@pytest.fixture
def run(open_notebook):
    opened = []

    def run(notebook, source):
        lab = open_notebook(notebook)
        opened.append(lab)
        lab.run_all()
        lab.wait_for_picture(source)
        lab.finish()
        return lab

    yield run
    for lab in opened:
        failed = lab.page.locator(".jp-RenderedText[data-mime-type='application/vnd.jupyter.stderr']").all_inner_texts()
        print("The status line:", lab.status.all_inner_texts())  # pytest shows this if a wait has timed out
        lab.close()
        assert (lab.outside, lab.errors, failed) == ([], [], [])


def exported(lab, what, ending):
    return Path(lab.export(what, ending, f"{what} test").removeprefix("Saved ")).read_bytes()


def test_evolution(run):
    lab = run("01_evolution.ipynb", "density image")
    lab.wait_for_status("P(398)")
    for move, shown in [
        (lambda: lab.type("t", 100), "P(100)"),
        (lambda: lab.slide("M", "ArrowLeft"), "3.9×10⁸ steps"),
        (lambda: lab.type("y_cut", 0.03), "N_p"),
        (lambda: lab.type("K", 1.5), "just computed"),
        (lambda: lab.click("density", 0.05, 0.2), "start (0.0"),
        (lambda: lab.press("log"), "P(100)"),
        (lambda: lab.press("Default start"), "start (0.0625"),
        (lambda: lab.press("Critical value"), "from the cache"),
        (lambda: lab.choose("map", "separatrix map"), "just computed"),
        (lambda: lab.type("Λ", 5), "just computed"),
        (lambda: lab.zoom("density", (0.2, 1), (0.4, 2)), "P(100)"),
        (lab.play, "P(100000)"),
    ]:
        with lab.changes("density image"):
            move()
        lab.wait_for_status(shown)
    assert b"separatrix map" in exported(lab, "density", "png")
    assert "already exists" in lab.export("density", "png", "density test", expect="exists")


def test_spectrum(run):
    lab = run("02_spectrum.ipynb", "mode image")
    lab.wait_for_picture("p(t) lines")
    for source, move in [
        ("mode image", lambda: lab.click("eigenvalues", -0.49, 0.85)),
        ("band profile lines", lambda: lab.click("mode", 0.6, 0.3)),
        ("mode image", lambda: lab.press("phase")),
        ("mode image", lambda: lab.press("left")),
        ("p(t) lines", lambda: lab.type("N_m", 2)),
    ]:
        with lab.changes(source):
            move()
    lab.wait_for_status("1/3, residual")
    for move in (lambda: lab.press("▶"), lambda: lab.type("k", 20), lambda: lab.press("closed")):
        with lab.changes("eigenvalues points"):
            move()
    assert exported(lab, "all plots", "pdf").startswith(b"%PDF")
    assert exported(lab, "spectrum", "csv").count(b"\n") == 22


def test_recurrences(run):
    lab = run("03_recurrences.ipynb", "P(t) lines")
    lab.wait_for_status("Finished")
    lab.wait_for_picture("survivors image")
    with lab.changes("survivors image"):
        lab.type("t", 100)
    lab.slide("fit, log₁₀ t", "ArrowLeft")
    lab.wait_for_status("7.94×10⁶")
    with lab.changes("ancestors lines"):
        lab.slide("N_f", "ArrowRight")
    lab.press("Stop")
    lab.wait_for_status("Stopped")
    lab.press("Continue")
    lab.wait_for_status("Finished")
    assert b"Monte Carlo, N_f = 300" in exported(lab, "P(t)", "csv")


def test_portrait(run):
    lab = run("04_your_own_map.ipynb", "portrait cloud")
    with lab.changes("portrait cloud"):
        lab.click("portrait", 0.12, 0.26)
    lab.wait_for_status("rotation number 0.33333")
    lab.press("mode")
    lab.wait_for_picture("portrait image")
    assert exported(lab, "portrait", "svg").startswith(b"<?xml")
