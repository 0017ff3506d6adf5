"""From an action in the page to the repaint after new data, with Chromium on the same cores."""

import re
import statistics
import tempfile
import time

from tests.browser import NO_BROWSER, find_browser, jupyterlab

from . import release
from .timing import show

_COUNTED = re.compile("just computed|from the cache")
_DRAG = 3  # seconds


def latency(lab, source, moves, rest=1.0):
    found = []
    for move in moves:
        lab.watch(source)
        move()
        lab.page.wait_for_function("frames_.some(frame => frame.at > acted)", polling=100)
        found.append(lab.page.evaluate("frames_.find(frame => frame.at > acted).at - acted"))
        time.sleep(rest)
    return statistics.median(found)


def drag(lab, source, label="K", to=0.6):
    """Different pictures a second with the mouse down. K goes from 0.97 to 3."""
    lab.watch(source)
    lab.drag(label, to, _DRAG)
    held = [frame for frame in lab.frames if frame["held"]]
    return len({frame["title"] for frame in held}) / max(held[-1]["at"] - held[0]["at"], _DRAG)


def start(open_notebook, notebook, source):
    lab = open_notebook(notebook)
    began = time.perf_counter()
    lab.run_all()
    lab.wait_for_picture(source)
    took = time.perf_counter() - began
    lab.finish()
    return lab, took


def evolution(opener):
    source = "density image"
    lab, took = start(opener, "01_evolution.ipynb", source)
    yield "Run All to the first picture, nothing cached or compiled", took, "s"
    lab.wait_for_status(_COUNTED)
    lab.close()
    lab, took = start(opener, "01_evolution.ipynb", source)
    yield "Run All to the first picture, with the kernels compiled", took, "s"
    lab.wait_for_status(_COUNTED)
    time.sleep(8)  # for P(t) to the end of the slider
    lab.type("t", 1)
    time.sleep(1)
    yield "dragging t", drag(lab, source, "t", 0.6), "pictures/s"
    yield "a move of t", latency(lab, source, [lambda t=t: lab.type("t", t) for t in (10, 1e5, 1000, 30_000, 398)]), "s"
    lab.type("t", 10)
    time.sleep(2)
    lab.watch(source)
    lab.play()
    lab.wait_for_status(re.compile(r"P\(\d{6,}\)"))
    frames = lab.frames
    yield "Play", (len(frames) - 1) / (frames[-1]["at"] - frames[0]["at"]), "frames/s"
    lab.type("t", 398)
    time.sleep(2)
    moves = [lambda n=n: lab.type("y_cut", n / 100) for n in (1, 2, 3, 4, 5)]
    yield "a move of y_cut", latency(lab, source, moves, 3), "s"
    yield "dragging K", drag(lab, source), "pictures/s"
    lab.close()


def others(opener):
    lab, _ = start(opener, "02_spectrum.ipynb", "band profile lines")
    time.sleep(5)
    spots = [(-0.49, 0.85), (0, 0.97), (-0.97, 0), (0, -0.97), (1, 0)]
    moves = [lambda spot=spot: lab.click("eigenvalues", *spot) for spot in spots]
    yield "a click on an eigenvalue", latency(lab, "mode image", moves), "s"
    yield "dragging K in the spectrum explorer", drag(lab, "mode image"), "pictures/s"
    lab.close()
    lab, _ = start(opener, "03_recurrences.ipynb", "local slope lines")
    yield "dragging K in the recurrence explorer", drag(lab, "P(t) lines"), "pictures/s"
    lab.close()


def measure(parts, **environment):
    with (
        tempfile.TemporaryDirectory() as folder,
        jupyterlab(folder, ULAMLAB_CACHE=f"{folder}/cache", NUMBA_CACHE_DIR=f"{folder}/numba", **environment) as opener,
    ):
        return {what: f"{value:.2f} {unit}" for part in parts for what, value, unit in part(opener)}


def run():
    if not find_browser():
        return print(NO_BROWSER)
    ours = measure([evolution, others])
    theirs = measure([evolution, others], **release.environment())
    for what, value in ours.items():
        show(what, value, f"the release: {theirs[what]}")
