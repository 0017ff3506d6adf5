"""A page for each public module, with an entry for each of its public names."""

import inspect
import re
from functools import cached_property
from pathlib import Path
from textwrap import indent
from typing import Any

import ulamlab as ul
from ulamlab import explorers, paper, views
from ulamlab.methods.decay import ExponentialFit, Fit
from ulamlab.methods.orbits.orbit import Orbit
from ulamlab.methods.orbits.resonances import Resonance
from ulamlab.methods.spectrum import Expansion
from ulamlab.methods.survival import SurvivalDecay
from ulamlab.statistics import Crossover, PowerLaw
from ulamlab.systems.holes import Hole

MODULES = (ul, views, explorers, ul.gallery, ul.statistics, paper)
RESULTS = (Crossover, Expansion, ExponentialFit, Fit, Hole, Orbit, PowerLaw, Resonance, SurvivalDecay)
_RESULTS_OPENING = """These classes are returned, and need no import. Those that have a public name, such as
`~ulamlab.UlamMatrix`, `~ulamlab.Spectrum` and `~ulamlab.Decay`, are in :doc:`ulamlab`."""
_INTERNAL = re.compile(
    r"_.*|check_.*|describe|drawable|from_parts|grid|limits|locate|of_kind|source"
)  # for the other layers

PUBLIC = {
    module.__name__: {
        f"{module.__name__}.{name}": getattr(module, name)
        for name in sorted(module.__all__, key=str.lower)
        if not inspect.ismodule(getattr(module, name))
    }
    for module in MODULES
}
RETURNED = {f"{kind.__module__}.{kind.__name__}": kind for kind in RESULTS}
_CLASSES = {
    value: name for names in (*PUBLIC.values(), RETURNED) for name, value in names.items() if inspect.isclass(value)
}


def write(folder: Path) -> list[str]:
    """Write the pages, and return their names."""
    pages = {name: _page(name, f".. automodule:: {name}", names) for name, names in PUBLIC.items()}
    pages["results"] = _page("Other results", _RESULTS_OPENING, RETURNED)
    folder.mkdir()
    for name, text in pages.items():
        (folder / f"{name}.rst").write_text(text, encoding="utf-8")
    return list(pages)


def _page(title: str, opening: str, names: dict[str, Any]) -> str:
    rows = "\n".join(f"   ~{name.removeprefix(f'{title}.')}" for name, value in names.items() if callable(value))
    summary = f".. autosummary::\n   :signatures: none\n\n{rows}"
    entries = [_entry(name, value) for name, value in names.items()]
    return "\n\n".join([f"{title}\n{'=' * len(title)}", opening, summary, *entries]) + "\n"


def _entry(full_name: str, value: Any) -> str:
    module, _, name = full_name.rpartition(".")
    if inspect.isclass(value):
        entry = _class_entry(name, value)
    elif callable(value):
        entry = f".. autofunction:: {name}"
    else:
        entry = f".. py:data:: {name}\n   :value: {value!r}"
    return f".. currentmodule:: {module}\n\n{entry}"


def _class_entry(name: str, kind: type) -> str:
    """What it inherits from another class of the manual is left to that one's entry."""
    base = next((one for one in kind.__mro__[1:] if one in _CLASSES), None)
    body = [f"It is a kind of `~{_CLASSES[base]}`, and has all that is listed there."] if base else []
    for member in dir(kind):
        value = inspect.getattr_static(kind, member)
        owner = next(one for one in kind.__mro__ if member in vars(one))
        if _INTERNAL.fullmatch(member) or hasattr(base, member) or not owner.__module__.startswith("ulamlab"):
            continue
        if isinstance(value, property | cached_property) and value.__doc__:
            body.append(f".. autoproperty:: {member}")
        elif inspect.isfunction(getattr(value, "__func__", value)) and value.__doc__:
            body.append(f".. automethod:: {member}")
    is_only_returned = not re.search(r"^\s*Parameters$", kind.__doc__ or "", re.MULTILINE) and kind is not paper.Data
    signature = "()" if is_only_returned else ""
    return f".. autoclass:: {name}{signature}\n\n" + indent("\n\n".join(body), "   ")
