"""From an action in the page to new data in the plot, with Chromium on the same cores."""

import os
import statistics
import tempfile
import time

from tests.browser import NO_BROWSER, find_browser, jupyterlab

from .timing import show

# Times in the page itself, from the last key or click to the next change of a data source.
_WATCH = """name => {
    const source = Bokeh.documents.map(d => d.get_model_by_name(name)).find(Boolean)
    window.changes = []
    source.properties.data.change.connect(() => requestAnimationFrame(() => changes.push(performance.now())))
    for (const kind of ["keydown", "pointerup"])
        document.addEventListener(kind, () => { window.acted = performance.now(); window.changes = [] }, true)
}"""


def latency(lab, moves, rest=0.5):
    found = []
    for move in moves:
        move()
        lab.page.wait_for_function("changes.length > 0", polling=100)
        found.append(lab.page.evaluate("changes[0] - acted") / 1000)
        time.sleep(rest)
    return f"{statistics.median(found):.2f} s", f"the slowest of {len(found)}: {max(found):.2f} s"


def start(open_notebook, notebook, source):
    lab = open_notebook(notebook)
    began = time.perf_counter()
    lab.run_all()
    lab.wait_for_picture(source)
    took = time.perf_counter() - began
    lab.finish()
    lab.page.evaluate(_WATCH, source)
    return lab, took


def run():
    if not find_browser():
        return print(NO_BROWSER)
    with (
        tempfile.TemporaryDirectory() as folder,
        jupyterlab(folder, ULAMLAB_CACHE=f"{folder}/cache", NUMBA_CACHE_DIR=f"{folder}/numba") as opener,
    ):
        lab, took = start(opener, "01_evolution.ipynb", "density image")
        show("Run All to the first picture, nothing cached or compiled", f"{took:.1f} s")
        time.sleep(10)
        if path := os.environ.get("ULAMLAB_SCREENSHOT"):  # the README's picture
            lab.page.locator(".ulamlab").first.screenshot(path=path)
        show("a move of t", *latency(lab, [lambda t=t: lab.type("t", t) for t in (10, 1e5, 1000, 30_000, 398)]))
        show("a move of y_cut", *latency(lab, [lambda n=n: lab.type("y_cut", n / 100) for n in (1, 2, 3, 4, 5)]))
        time.sleep(8)
        lab.type("t", 10)
        time.sleep(1)
        lab.play()
        lab.wait_for_status("P(100000)")
        frames = lab.page.evaluate("changes")
        show("Play", f"{1000 * (len(frames) - 1) / (frames[-1] - frames[0]):.1f} frames/s")
        lab.type("t", 398)
        time.sleep(1)
        show(
            "a new K, first picture", *latency(lab, [lambda K=K: lab.type("K", K) for K in (1.1, 1.3, 0.9, 2, 1.6)], 3)
        )
        lab.close()

        lab, _ = start(opener, "02_spectrum.ipynb", "mode image")
        lab.wait_for_picture("p(t) lines")
        time.sleep(3)
        spots = [(-0.49, 0.85), (0, 0.97), (-0.97, 0), (0, -0.97), (1, 0)]
        show(
            "a click on an eigenvalue",
            *latency(lab, [lambda spot=spot: lab.click("eigenvalues", *spot) for spot in spots]),
        )
        lab.close()

        lab, _ = start(opener, "03_recurrences.ipynb", "ancestors lines")
        lab.wait_for_status("Finished")
        show(
            "a new K, first Monte Carlo curve",
            *latency(lab, [lambda K=K: lab.type("K", K) for K in (1.1, 1.3, 0.9)], 12),
        )
        lab.close()
