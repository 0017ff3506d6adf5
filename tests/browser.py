"""Drive a real JupyterLab in Chromium, with every request to another host blocked."""

import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import sysconfig
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import sync_playwright

PATIENCE = 1000 * int(os.environ.get("ULAMLAB_PATIENCE", 180))  # for any one wait
NO_BROWSER = "No Chromium found. Install it (apt-get install chromium), or set ULAMLAB_BROWSER to its path."
_LAPTOP = {"width": 1366, "height": 650}

# Keeps each plot by its name, and notes the time, the title and the mouse button at each new frame that is painted.
_RECORDER = """
window.plots = {}
window.frames_ = []
window.held = false
document.addEventListener("ulamlab-frame", ({detail: plot}) => {
    plots[plot.name] = plot
    const {number, title} = plot.frame ?? {}
    if (number !== plot.noted) frames_.push({plot: plot.name, at: performance.now() / 1000, title, held})
    plot.noted = number
})
for (const kind of ["keydown", "pointerdown", "pointerup"]) document.addEventListener(kind, () => {
    window.acted = performance.now() / 1000
    window.held = kind == "pointerdown"
}, true)
"""
# A hash of all that a plot's frame holds, as the page has it.
_DIGEST = """name => {
    const marks = window.plots[name]?.frame?.marks
    if (!marks) return null
    let hash = 0
    for (const view of marks.flatMap(mark => [mark.points, mark.levels, mark.palette]).filter(Boolean))
        for (let n = 0; n < view.byteLength; n++) hash = (hash * 31 + view.getUint8(n)) % 1000000007
    return String(hash)
}"""
_PLACE = """([name, ...point]) => {
    const {stage, box, frame} = plots[name]
    stage.scrollIntoView({block: "nearest"})
    const [across, up] = point.map((value, axis) => {
        const [at, low, high] = [value, ...frame.limits[axis]].map(frame.log.includes("xy"[axis]) ? Math.log : Number)
        return (at - low) / (high - low)
    })
    const {left, top} = stage.getBoundingClientRect()
    return [left + box.x + across * box.w, top + box.y + (1 - up) * box.h]
}"""
# A real mouse reports 60 times a second whatever the page is doing. Playwright's waits for the page.
_SWEEP = """([from, to, y, seconds]) => new Promise(done => {
    const began = performance.now(), timer = setInterval(() => {
        const share = Math.min((performance.now() - began) / 1000 / seconds, 1)
        const place = {clientX: from + share * (to - from), clientY: y, buttons: 1, bubbles: true}
        document.documentElement.dispatchEvent(new MouseEvent("mousemove", place))
        if (share == 1) done(clearInterval(timer))
    }, 1000 / 60)
})"""
_REPLACE_CELLS = """cells => {
    const shared = jupyterapp.shell.currentWidget.content.model.sharedModel, earlier = shared.cells.length
    shared.insertCells(earlier, cells.map(source => ({cell_type: "code", source, metadata: {trusted: true}})))
    shared.deleteCellRange(0, earlier)
}"""
_FORGET = """import gc, ulamlab
for one in gc.get_objects():
    if issubclass(type(one), ulamlab.explorers.Explorer): one.close()
%reset -f"""
KERNEL = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel"


def find_browser():
    names = [os.environ.get("ULAMLAB_BROWSER", ""), "chromium", "chromium-browser", "google-chrome"]
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def jupyterlab(folder, **environment):
    """A function that opens a notebook of `ulamlab lab` in the browser."""
    folder = Path(folder)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    token, address = secrets.token_hex(16), f"http://127.0.0.1:{port}"
    private = {f"JUPYTER_{name}_DIR": str(folder / ".jupyter" / name) for name in ("CONFIG", "DATA", "RUNTIME")}
    flags = [
        "--no-browser",
        "--ip=127.0.0.1",
        f"--port={port}",
        "--LabApp.expose_app_in_browser=True",
        "--LabApp.news_url=",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    command = [sys.executable, "-m", "ulamlab", "lab", str(folder), "--", *flags]
    environment = os.environ | private | environment | {"JUPYTER_TOKEN": token}
    with (
        (folder / "server.log").open("w") as log,
        subprocess.Popen(command, env=environment, stdout=log, stderr=log) as server,
    ):
        try:
            _wait_for(f"{address}/api", server)
            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=find_browser(), args=["--disable-gpu"])
                yield lambda notebook, *cells: Lab(browser, address, token, _written(folder, notebook, cells))
                browser.close()
        finally:
            server.terminate()


def _written(folder, notebook, cells):
    """A notebook that is there already, or a new one with these cells."""
    import nbformat  # here, since it cannot load under Wine, where the tests of films still run

    if cells:
        kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
        made = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells], metadata=kernel)
        nbformat.write(made, folder / notebook)
    return notebook


def _wait_for(url, server):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for _ in range(600):
        assert server.poll() is None, "JupyterLab did not start; see server.log"
        try:
            return direct.open(url, timeout=5).close()
        except OSError:
            time.sleep(0.1)
    raise TimeoutError(url)


def _installed(url):
    """The file of an installed package that a CDN would give for this address."""
    packages = Path(sysconfig.get_path("purelib"))
    if found := re.search(r"/(bokeh[a-z-]*)-[\d.]+\.min\.js", url):
        return packages / "bokeh/server/static/js" / f"{found[1]}.min.js"
    path = packages / "panel/dist" / url.partition("/dist/")[2].partition("?")[0]
    return path if path.is_file() else None


class Lab:
    def __init__(self, browser, address, token, notebook):
        self.page = page = browser.new_page(viewport=_LAPTOP)
        self.outside, self.errors = [], []
        page.set_default_timeout(PATIENCE)
        self.outside_does = "refuse"  # or "hang", or "answer" with the installed Bokeh's and Panel's own files
        page.add_init_script(_RECORDER)
        page.route(re.compile(f"^(?!{re.escape(address)}/|blob:)"), self._block)
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.goto(f"{address}/lab/workspaces/{secrets.token_hex(4)}/tree/{notebook}?token={token}")
        self.wait_until_idle()

    def _block(self, route):
        self.outside.append(route.request.url)
        own = _installed(route.request.url) if self.outside_does == "answer" else None
        if own:
            route.fulfill(path=own)
        elif self.outside_does != "hang":
            route.abort()

    def wait_until_idle(self):
        self.page.wait_for_function(f"{KERNEL}?.status == 'idle' && {KERNEL}.connectionStatus == 'connected'")

    def throttle(self, factor):
        """Make the page so many times slower."""
        self.devtools = getattr(self, "devtools", None) or self.page.context.new_cdp_session(self.page)
        self.devtools.send("Emulation.setCPUThrottlingRate", {"rate": factor})

    def start_over(self, *cells):
        """With these cells, and no variable or explorer left. That saves loading a page and importing into a kernel."""
        assert not self.run(_FORGET)
        self.page.set_viewport_size(_LAPTOP)
        self.page.evaluate(_REPLACE_CELLS, list(cells))
        self.page.locator(".ulamlab").first.wait_for(state="detached")
        self.page.evaluate("window.plots = {}")
        self.outside.clear()
        self.errors.clear()

    @property
    def notebook(self):
        return self.page.evaluate("jupyterapp.shell.currentWidget.context.path")

    def run_all(self):
        self.page.evaluate("() => { window.ran = jupyterapp.commands.execute('notebook:run-all-cells') }")

    def finish(self):
        """Wait for Run All to end."""
        self.page.evaluate("() => window.ran")

    def command(self, name, **arguments):
        self.page.evaluate(
            "async ([name, given]) => { await jupyterapp.commands.execute(name, given) }", [name, arguments]
        )

    def of_plot(self, plot, expression):
        return self.page.evaluate(f"name => plots[name].{expression}", plot)

    def plot(self, name):
        return self.page.locator(f'.ulamlab-plot[data-plot="{name}"]').first

    def wait_for_title(self, plot, pattern):
        matches = "([name, pattern]) => new RegExp(pattern).test(plots[name]?.title.textContent)"
        self.page.wait_for_function(matches, arg=[plot, pattern], polling=50)

    def wait_for_figure(self, plot):
        """Until HoloViews' figure has taken the canvas's place."""
        self.plot(plot).locator(".ulamlab-at-rest").wait_for()

    def watch(self, plot):
        self.watched = plot
        self.page.evaluate("frames_.length = 0")

    @property
    def frames(self):
        return self.page.evaluate("name => frames_.filter(frame => frame.plot == name)", self.watched)

    def drag(self, label, to, seconds=3, until=lambda: True):
        """With the real mouse, to this share of the slider's length, and back and forth until a condition holds."""
        handle = self.control(label).locator(".noUi-handle").last
        handle.scroll_into_view_if_needed()
        box, track = handle.bounding_box(), self.control(label).locator(".noUi-base").bounding_box()
        start, end, y = box["x"] + box["width"] / 2, track["x"] + to * track["width"], box["y"] + box["height"] / 2
        self.page.mouse.move(start, y)
        self.page.mouse.down()
        for turn in range(31):
            self.page.evaluate(_SWEEP, [*((end, start) if turn % 2 else (start, end)), y, seconds])
            if turn % 2 == 0 and until():
                break
        self.page.mouse.move(end, y)
        self.page.mouse.up()

    def close(self):
        self.page.evaluate("() => jupyterapp.shell.currentWidget.sessionContext.shutdown()")
        self.page.close()

    def digest(self, plot):
        return self.page.evaluate(_DIGEST, plot)

    def wait_for_picture(self, plot, other_than=None):
        self.page.wait_for_function(
            f"([name, old]) => ![null, old].includes(({_DIGEST})(name))", arg=[plot, other_than], polling=20
        )

    @contextmanager
    def changes(self, plot):
        """The block must lead to another picture."""
        before = self.digest(plot)
        yield
        self.wait_for_picture(plot, before)

    def reveal(self, part):
        """Open the drawer that hides it, if one does."""
        part.wait_for(state="attached")
        if not part.is_visible():
            drawer = part.evaluate("part => part.closest('.ulamlab-drawer')?.textContent ?? ''")
            if drawer:
                self.button("Export" if "Preview" in drawer else "More").click()
            part.wait_for()
        return part

    def button(self, text):
        return self.page.locator(".ulamlab button").get_by_text(text, exact=True).first

    def show_plot(self, name):
        self.page.locator(".ulamlab-chooser", has_text=name).first.select_option(name)

    def control(self, label):
        text = self.page.get_by_text(label, exact=True)
        return self.reveal(self.page.locator(".ulamlab .widget-inline-hbox", has=text).first)

    def type(self, label, value):
        readout = self.control(label).locator("input").first
        readout.click()
        readout.fill(str(value))
        readout.press("Enter")

    def readout(self, label):
        return self.control(label).locator("input").first.input_value()

    def slide(self, label, key):
        self.control(label).locator(".noUi-handle").last.press(key)

    def choose(self, label, option):
        self.control(label).locator("select").select_option(label=option)

    def press(self, text):
        self.reveal(self.button(text)).click()

    def play(self, speed="1×"):
        self.choose("speed", speed)
        self.press("Play")

    def place(self, plot, x, y):
        return self.page.evaluate(_PLACE, [plot, x, y])

    def within(self, plot, *shares):
        """The point at these shares of the plot's width and height."""
        ends = self.of_plot(plot, "frame.limits")
        return [low + share * (high - low) for share, (low, high) in zip(shares, ends, strict=True)]

    def click(self, plot, x, y):
        self.close_drawers()
        self.page.mouse.click(*self.place(plot, x, y))

    def close_drawers(self):
        for opener in self.page.locator(".ulamlab-footer .mod-active").all():
            opener.click()
        self.page.wait_for_function("![...document.querySelectorAll('.ulamlab-drawer')].some(one => one.offsetWidth)")

    def zoom(self, plot, corner, other):
        self.close_drawers()
        start, end = self.place(plot, *corner), self.place(plot, *other)
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=4)
        self.page.mouse.up()

    @property
    def status(self):
        return self.page.locator(".ulamlab-status").first

    def wait_for_status(self, text):
        self.status.get_by_text(text).first.wait_for()

    def wait_until_sharp(self):
        self.page.wait_for_function("""() => !document.querySelector(".ulamlab-stale:not(.ulamlab-empty)")
            && !/rough|still counting|%|Working|Compiling/.test(document.querySelector(".ulamlab-status").innerText)
            && Object.values(plots).every(plot => !plot.title.textContent.startsWith("rough"))""")

    def run(self, code):
        """What this prints in the notebook's kernel."""
        return self.page.evaluate(
            """async code => {
            let printed = ""
            const future = jupyterapp.shell.currentWidget.sessionContext.session.kernel.requestExecute({code})
            future.onIOPub = ({content}) => { printed += content.text ?? content.evalue ?? "" }
            await future.done
            return printed.trim()
        }""",
            code,
        )

    @contextmanager
    def kernel_busy(self):
        """As with a long cell, which runs until the block ends."""
        flag = Path(self.run("import os; print(os.getcwd())"), f"enough-{secrets.token_hex(4)}")
        code = f"import os, time\nwhile not os.path.exists({str(flag)!r}): time.sleep(0.02)"
        self.page.evaluate(f"code => {{ window.later = {KERNEL}.requestExecute({{code}}).done }}", code)
        self.page.wait_for_function(f"{KERNEL}.status == 'busy'")
        try:
            yield
        finally:
            flag.touch()
        assert self.page.evaluate("async () => (await window.later).content.status") == "ok"

    def go_home(self):
        """Give the kernel's `explorer` the settings in its `home`, and wait until the page has caught up."""
        self.page.set_viewport_size(_LAPTOP)
        mark = f"home-{secrets.token_hex(4)}"
        self.run(f"""explorer.stop(); explorer.set(**home); explorer.resume(); explorer.wait()
explorer._more.value = explorer.bar.opener.value = False
for slider in explorer.controls.choice, explorer.controls.sliders["K"]: slider.add_class("{mark}")""")
        self.page.locator(f".{mark}").nth(1).scroll_into_view_if_needed()

        def has_caught_up():
            """The kernel is asked each time, since a resize that was on its way may have changed its frame."""
            plot, title = self.run("""explorer.wait(); name, plot = next(iter(explorer.plots.items()))
print(name, plot.frame["title"], sep="|")""").split("|")
            self.page.wait_for_timeout(100)
            return not title.startswith("rough") and title == self.of_plot(plot, "title.textContent")

        assert any(has_caught_up() for _ in range(300)), "the page does not show the kernel's last frame"
        self.wait_until_sharp()

    def export(self, what, ending, name, expect=None):
        """Export through the bar, once it lists the formats of this choice, and return the path that it shows."""
        self.choose("export", what)
        self.run("pass")
        self.choose("as", ending)
        self.control("file").locator("input").fill(name)
        self.press("Save")
        shown = self.page.locator(".ulamlab-exported").first.get_by_text(expect or f"{name}.{ending}")
        return shown.inner_text()
