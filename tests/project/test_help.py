"""Every public name explains itself under Shift+Tab, and its example runs."""

import doctest
import inspect
import re

import numpy as np
import pytest

import ulamlab as ul
from ulamlab import explorers, views
from ulamlab.methods.decay import ExponentialFit, Fit
from ulamlab.methods.orbits.orbit import Orbit
from ulamlab.methods.orbits.resonances import Resonance
from ulamlab.methods.spectrum import Expansion
from ulamlab.methods.survival import SurvivalDecay
from ulamlab.systems.holes import Hole

NAMED = {
    f"{module.__name__}.{name}": value
    for module in (ul, ul.gallery, ul.statistics, views, explorers)
    for name in module.__all__
    if callable(value := getattr(module, name)) and not (inspect.isclass(value) and issubclass(value, Exception))
}
RETURNED = {kind.__name__: kind for kind in (Expansion, ExponentialFit, Fit, Resonance, SurvivalDecay, Orbit)}
# Users are given these, and never call them. Their help lists attributes in place of parameters.
RESULTS = (*RETURNED.values(), ul.UlamMatrix, ul.Spectrum, ul.PeriodicOrbit, ul.Map, explorers.Explorer)
CLASSES = {name: kind for name, kind in (NAMED | RETURNED | {"Hole": Hole}).items() if inspect.isclass(kind)}
# What the layers ask of each other. The manual does not list these, so they may change.
INTERNAL = re.compile(r"_.*|check_.*|describe|drawable|from_parts|grid|limits|locate|of_kind|source")
METHODS = {
    method.__qualname__: method
    for kind in CLASSES.values()
    for name, method in inspect.getmembers(kind, inspect.isroutine)
    if not INTERNAL.fullmatch(name) and getattr(method, "__module__", "").startswith("ulamlab")
}


def section(text, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n---|\Z)", text, re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


@pytest.mark.parametrize("name", NAMED | RETURNED | METHODS)
def test_every_argument_and_result_has_help(name):
    public = (NAMED | RETURNED | METHODS)[name]
    text, signature = inspect.getdoc(public) or "", inspect.signature(getattr(public, "py_func", public))
    if public in RESULTS:
        assert section(text, "Attributes")
        return
    entries = re.findall(r"^(\S.*?)(?: :.*)?\n +\S", section(text, "Parameters"), re.MULTILINE)
    described = {word.strip("* ") for entry in entries for word in entry.split(",")}
    assert text and set(signature.parameters) - {"self", "cls", "version"} <= described
    assert inspect.isclass(public) or signature.return_annotation in (None, "None") or section(text, "Returns")


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, one in NAMED.items() if name not in CLASSES or "xplorer" in name])
def test_every_function_and_explorer_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ulamlab.explorers.recurrences._DIRECT_STEPS", 10**7)
    scope = {"np": np, "ul": ul, "views": views, "explorers": explorers}
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(NAMED[name]), scope, name, None, 0)
    outcome = doctest.DocTestRunner().run(examples, clear_globs=False)
    assert outcome.attempted and not outcome.failed
    if explorer := examples.globs.get("explorer"):
        explorer.wait()
        assert explorer.shown and "ulamlab-error" not in explorer.status.value
        explorer.close()
