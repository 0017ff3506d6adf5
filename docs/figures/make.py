"""Draw the pictures of ideas.md, duffing.md and the README beside this file: python docs/figures/make.py

The portrait, the coarse matrix, the chain and the oscillator are computed here, in seconds. The rest is in data/.
"""

import contextlib
import re
import runpy
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

import ulamlab as ul
from ulamlab import paper, views

HERE = Path(__file__).resolve().parent
CHIRIKOV = ul.StandardMap()
DATA = paper.Data()
ONE = (6.0, 3.2)  # inches
TWO = (8.4, 2.7)


def write(name, panels, size):
    path = HERE / f"{name}.png"
    views.export(panels, path, size=size, dpi=120, overwrite=True)
    write_with_palette(Image.open(path), path)


def write_with_palette(image, path):
    image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def run_page(name):
    """Run a page's examples, and keep the pictures that they write, at half their size."""
    blocks = re.findall(r"```python\n(.*?)```", (HERE.parent / name).read_text(encoding="utf-8"), re.S)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("page.py").write_text("\n".join(blocks), encoding="utf-8")
        runpy.run_path("page.py")
        for path in Path().glob("*.png"):
            write_with_palette(Image.open(path).reduce(2), HERE / path.name)


def portrait():
    regular = [(0.5, y) for y in (0.04, 0.08, 0.12, 0.16, 0.2, 0.36, 0.44, 0.46, 0.48)]
    orbits = [ul.orbit(CHIRIKOV, (0.01, 0.01), 300_000), *ul.orbit(CHIRIKOV, regular, 10_000)]
    return views.portrait(CHIRIKOV, orbits).set(title="Orbits of the standard map")


def survivors():
    field = DATA["standard-survivors-2"]
    title = f"Orbits still there after {field.attrs['t']:,.0f} steps"
    return views.density(field, "log", decades=4).set(title=title)


def decay():
    labels = ["survival Monte Carlo", "Ulam matrix, $M$ = 400"]
    view = views.decay(DATA["standard-survival-long"], DATA["standard-iterated-400"], labels=labels)
    return view.set(title="The share that has not escaped", ylim=(1e-13, 2), legend="lower left")


def coarse_steps():
    S = ul.ulam_matrix(CHIRIKOV, M=25).absorb(y_cut=0.05)
    densities = {t: ul.evolve(S, t, start=(0.14, 0.18)) for t in (0, 1, 3, 20)}
    return [views.density(field).set(title=f"$t$ = {t}") for t, field in densities.items()]


def mode(which, title):
    return views.mode(DATA[f"standard-picture-{which}"]).set(title=title)


def sticking():
    t = np.logspace(0, 8, 200)
    run = DATA["standard-survival-long"]
    rate = -np.log(np.interp(100, run.t, run.P)) / 100
    plain = views.Curve(t, np.exp(-np.minimum(rate * t, 100)), "an exponential")
    view = views.decay(run, labels=["the standard map"]).add(plain)
    return view.set(title="The share that has not escaped", xlim=(1, 1e10), ylim=(1e-13, 2), legend="upper right")


def chain():
    found = ul.resonance(CHIRIKOV, "2/7")
    saddles = views.Curve(found.hyperbolic.x % 1, found.hyperbolic.y, color="black", style="cross")
    return views.skeleton(found, length=0.17).add(saddles).set(title="The chain 2/7", ylim=(0.15, 0.45))


def main():
    slowest = mode("first", "The slowest mode")
    resonant = mode("resonance", "A resonant mode")
    traps = views.traps(DATA["standard-traps"]).set(title="What holds the survivors")
    write("overview", [portrait(), slowest, survivors(), decay()], (8.4, 5.2))
    write("portrait", portrait(), ONE)
    write("sticking", [survivors(), sticking()], TWO)
    write("cells", coarse_steps(), (8.4, 4.6))
    write("modes", [slowest, resonant], TWO)
    write("survival", decay(), ONE)
    write("chain", chain(), (6.0, 2.6))
    write("traps", traps, (6.0, 3.8))
    run_page("duffing.md")


if __name__ == "__main__":
    main()
