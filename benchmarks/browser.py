"""Different pictures a second, with Chromium on the same cores."""

import re
import statistics
import tempfile
import time

from tests.browser import NO_BROWSER, find_browser, jupyterlab

from .timing import show

_DRAG = 2  # seconds
_IS_STILL = """name => {
    const last = frames_.findLast(frame => frame.plot == name)
    return last && !/rough/.test(last.title) && performance.now() / 1000 - last.at > 1.5
}"""


def enter(lab, label, value):
    box = lab.control(label).locator("input").first
    box.fill(str(value))
    box.press("Enter")


def latency(lab, plot, label, values, rest=1.0):
    found = []
    for value in values:
        lab.watch(plot)
        enter(lab, label, value)
        first = "name => frames_.find(frame => frame.plot == name && frame.at > acted)?.at - acted"
        found.append(lab.page.wait_for_function(first, arg=plot, polling=100).json_value())
        time.sleep(rest)
    return statistics.median(found)


def drag(lab, plot, label="K"):
    """Different pictures a second, while the handle moves one pixel at each refresh of the screen."""
    lab.watch(plot)
    control = lab.control(label)
    handle, track = (control.locator(part).last.bounding_box() for part in (".noUi-handle", ".noUi-base"))
    lab.drag(label, min((handle["x"] + handle["width"] / 2 + 60 * _DRAG - track["x"]) / track["width"], 1), _DRAG)
    held = [frame for frame in lab.frames if frame["held"]]
    return len({frame["title"] for frame in held}) / max(held[-1]["at"] - held[0]["at"], _DRAG) if held else 0


def start(opener, notebook, plot, *cells):
    lab = opener(notebook, *cells)
    began = time.perf_counter()
    lab.run_all()
    lab.page.wait_for_function("name => frames_.some(one => one.plot == name && /=/.test(one.title))", arg=plot)
    took = time.perf_counter() - began
    lab.finish()
    return lab, took


def explorer(opener, made, plot):
    """The explorer, once its first full picture has stood still for a moment. Its other work may be going on."""
    lab, _ = start(opener, "one.ipynb", plot, f"import ulamlab as ul\nfrom ulamlab import explorers\nexplorers.{made}")
    lab.page.wait_for_function(_IS_STILL, arg=plot, polling=100)
    return lab


def first_picture(opener):
    for kernels in "nothing cached or compiled", "with the kernels compiled":
        lab, took = start(opener, "01_evolution.ipynb", "portrait")
        yield f"Run All to the first picture, {kernels}", took, "s"
        lab.close()


def dragging_K(opener):
    """Twice: just after the first picture, and later, when all is compiled and imported."""
    for name, plot in ("Evolution", "density"), ("Spectrum", "mode"), ("Recurrence", "P(t)"):
        lab = explorer(opener, f"{name}Explorer()", plot)
        yield f"dragging K in the {name.lower()} explorer, at once", drag(lab, plot), "pictures/s"
        enter(lab, "K", 0.971635406)
        time.sleep(12)
        yield "and later, " + name.lower(), drag(lab, plot), "pictures/s"
        lab.close()


def moving_t(opener):
    plot = "density"
    lab = explorer(opener, "EvolutionExplorer()", plot)
    time.sleep(8)  # for P(t) to the end of the slider
    enter(lab, "t", 1)
    time.sleep(2)
    yield "dragging t", drag(lab, plot, "t"), "pictures/s"
    yield "a move of t", latency(lab, plot, "t", (10, 100_000, 1000, 30_000, 398)), "s"
    enter(lab, "t", 10)
    time.sleep(2)
    lab.watch(plot)
    lab.page.locator(".ulamlab-play").first.click()
    lab.wait_for_status(re.compile(r"P\(\d{7}\)"))
    frames = lab.frames
    yield "Play", (len(frames) - 1) / (frames[-1]["at"] - frames[0]["at"]), "pictures/s"
    lab.close()


def portraits(opener):
    for what, arguments, label in (
        ("eps in the portrait of two waves", "ul.gallery.two_waves()", "eps"),
        ("K over a Lyapunov background", "over='lyapunov'", "K"),
    ):
        lab = explorer(opener, f"PortraitExplorer({arguments})", "portrait")
        lab.wait_for_figure("portrait")
        yield f"dragging {what}", drag(lab, "portrait", label), "pictures/s"
        lab.close()


def run():
    if not find_browser():
        return print(NO_BROWSER)
    with (
        tempfile.TemporaryDirectory() as folder,
        jupyterlab(folder, ULAMLAB_CACHE=f"{folder}/cache", NUMBA_CACHE_DIR=f"{folder}/numba") as opener,
    ):
        for part in first_picture, dragging_K, moving_t, portraits:
            for what, value, unit in part(opener):
                show(what, f"{value:.2f} {unit}", f"{value / 60:.2f} × the screen's rate" if unit != "s" else "")
