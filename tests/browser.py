"""Drive a real JupyterLab in Chromium, with every request to another host blocked."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import sync_playwright

NO_BROWSER = "No Chromium found. Install it (apt-get install chromium), or set ULAMLAB_BROWSER to its path."

# A hash of all that a data source holds, as the page has it.
_DIGEST = """name => {
    const source = (window.Bokeh?.documents ?? []).map(d => d.get_model_by_name(name)).find(Boolean)
    if (!source || !source.get_length()) return null
    let hash = 0
    for (const column of Object.values(source.data)) for (const cell of column)
        for (const value of (typeof cell == "object" ? cell : [cell]))
            hash = (hash * 31 + (Number.isFinite(value) ? Math.round(value * 1e6) : 0)) % 1000000007
    return String(hash)
}"""
_PLACE = """([name, x, y]) => {
    const model = Bokeh.documents.map(d => d.get_model_by_name(name)).find(Boolean)
    const view = Bokeh.index.find_one(model)
    view.el.scrollIntoView({block: "center"})
    const box = view.canvas_view.el.getBoundingClientRect()
    return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)]
}"""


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
    settings = Path(private["JUPYTER_CONFIG_DIR"], "lab/user-settings/@jupyterlab/apputils-extension")
    settings.mkdir(parents=True, exist_ok=True)
    (settings / "notification.jupyterlab-settings").write_text('{"fetchNews": "false"}')
    flags = [
        "--no-browser", "--ip=127.0.0.1", f"--port={port}", "--LabApp.expose_app_in_browser=True",
        "--LabApp.news_url=", "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]  # fmt: skip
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
                yield lambda notebook: Lab(browser, address, token, notebook)
                browser.close()
        finally:
            server.terminate()


def _wait_for(url, server):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for _ in range(600):
        assert server.poll() is None, "JupyterLab did not start; see server.log"
        try:
            return direct.open(url, timeout=5).close()
        except OSError:
            time.sleep(0.1)
    raise TimeoutError(url)


class Lab:
    def __init__(self, browser, address, token, notebook):
        self.page = page = browser.new_page(viewport={"width": 1400, "height": 1250})
        self.outside, self.errors = [], []
        page.set_default_timeout(120_000)
        page.route(lambda url: not url.startswith(address), self._block)
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.goto(f"{address}/lab/workspaces/{secrets.token_hex(4)}/tree/{notebook}?token={token}")
        self.wait_until_idle()

    def _block(self, route):
        self.outside.append(route.request.url)
        route.abort()

    def wait_until_idle(self):
        kernel = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel"
        self.page.wait_for_function(f"{kernel}?.status == 'idle' && {kernel}.connectionStatus == 'connected'")

    def run_all(self):
        self.page.evaluate("() => { window.ran = jupyterapp.commands.execute('notebook:run-all-cells') }")

    def finish(self):
        """Wait for Run All to end, and scroll back to the first explorer."""
        self.page.evaluate("() => window.ran")
        self.page.evaluate("() => jupyterapp.shell.currentWidget.content.scrollToItem(1, 'start')")

    def close(self):
        self.page.evaluate("() => jupyterapp.shell.currentWidget.sessionContext.shutdown()")
        self.page.close()

    def digest(self, source):
        return self.page.evaluate(_DIGEST, source)

    def wait_for_picture(self, source, other_than=None):
        self.page.wait_for_function(
            f"([name, old]) => ![null, old].includes(({_DIGEST})(name))", arg=[source, other_than], polling=20
        )

    @contextmanager
    def changes(self, source):
        """The block must lead to another picture."""
        before = self.digest(source)
        yield
        self.wait_for_picture(source, before)

    def control(self, label):
        text = self.page.get_by_text(label, exact=True)
        return self.page.locator(".ulamlab .widget-inline-hbox", has=text).first

    def type(self, label, value):
        readout = self.control(label).locator(".widget-readout")
        readout.fill(str(value))
        readout.press("Enter")

    def slide(self, label, key):
        self.control(label).locator(".noUi-handle").last.press(key)

    def choose(self, label, option):
        self.control(label).locator("select").select_option(label=option)

    def press(self, text):
        self.page.locator(".ulamlab button").get_by_text(text, exact=True).first.click()

    def play(self):
        self.page.locator(".ulamlab .widget-play button").first.click()

    def place(self, plot, x, y):
        return self.page.evaluate(_PLACE, [plot, x, y])

    def click(self, plot, x, y):
        self.page.mouse.click(*self.place(plot, x, y))

    def zoom(self, plot, corner, other):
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

    def export(self, what, ending, name, expect=None):
        """Export through the bar, and return the path that it shows."""
        self.choose("export", what)
        self.page.locator(".ulamlab-format select").first.select_option(label=ending)
        self.control("file").locator("input").fill(name)
        self.press("Export")
        shown = self.page.locator(".ulamlab-exported").first.get_by_text(expect or f"{name}.{ending}")
        return shown.inner_text()
