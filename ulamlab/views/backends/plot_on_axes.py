"""A view as a guest on the user's axes, which keep what they hold."""

from dataclasses import replace
from typing import Any, TypeGuard
from weakref import WeakKeyDictionary

from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from ... import checks
from ..colors import is_among, unused
from ..layers import Band, Chosen, Curve, Zone
from ..scene import Scene
from ..text import for_print
from .legends import Entries, place_inside, place_outside
from .matplotlib_axes import draw, fit_texts

_LABELS: WeakKeyDictionary[Any, str] = WeakKeyDictionary()  # of the lines that show the results of earlier views
_TITLES: WeakKeyDictionary[Any, str] = WeakKeyDictionary()  # by axes: what the titles of those views share


def plot(view: Scene, axes: Any) -> Any:
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    checks.instance("ax", axes, Axes, "one pair of matplotlib axes, as from plt.subplots()")
    view = _told_from_earlier(_in_new_colors(_within_held(view, axes), axes), axes)
    held = _entries_held(axes)
    lines = len(axes.lines)
    width, height = (max(int(300 * side / axes.figure.dpi), 2) for side in axes.bbox.size)
    entries = draw(axes, view, (width, height))
    drawn = [one for one in view.layers if isinstance(one, Curve) or (isinstance(one, Zone) and one.low == one.high)]
    for line, layer in zip(axes.lines[lines:], drawn, strict=True):
        if _is_result(layer):
            _LABELS[line] = layer.label
    fit_texts(axes, axes.bbox.width, axes.figure.bbox.height)
    results = {for_print(layer.label) for layer in drawn if _is_result(layer)}
    new = [(artist, label) for artist, label in entries if label in results or label not in dict(held).values()]
    if new and not place_inside(axes, [*held, *new], view.legend):
        place_outside(axes, [*held, *new], view.legend)
    return axes


def _is_result(layer: Any) -> TypeGuard[Curve]:
    """A curve that shows a result has a colour of the view's choice, unlike a guide or a fit."""
    return isinstance(layer, Curve) and isinstance(layer.color, Chosen) and (not layer.guide or bool(layer.name))


def _within_held(view: Scene, axes: Any) -> Scene:
    """With the scales, the limits and the labels of what the axes hold, or those that share an axis with them."""
    log = "".join(name for name in "xy" if name in view.log or getattr(axes, f"get_{name}scale")() == "log")
    view = replace(view, log=log)
    changes: dict[str, Any] = {}
    for name in "xy":
        changes[f"{name}label"] = getattr(axes, f"get_{name}label")() or getattr(view, f"{name}label")
        held = getattr(axes, f"get_{name}lim")()
        sharing = getattr(axes, f"get_shared_{name}_axes")().get_siblings(axes)
        if view.zoomed:
            continue
        if any(one.has_data() for one in sharing):
            least = min(getattr(one.dataLim, f"minpos{name}") for one in sharing)
            ends = [end if end > 0 or name not in log else min(least, max(held)) for end in (*held, *view.limits(name))]
            changes[f"{name}lim"] = (min(ends), max(ends)) if held[0] < held[1] else (max(ends), min(ends))
        elif not getattr(axes, f"get_autoscale{name}_on")():
            changes[f"{name}lim"] = held
    return replace(view, **changes)


def _in_new_colors(view: Scene, axes: Any) -> Scene:
    taken = {to_hex(line.get_color()) for line in axes.lines}
    own = [one.color for one in view.of_kind(Curve)]
    new = unused([*taken, *own])
    colors = {color: next(new) for color in dict.fromkeys(own) if isinstance(color, Chosen) and is_among(color, taken)}
    layers = (
        replace(one, color=colors.get(one.color, one.color))
        if isinstance(one, Curve | Band) and isinstance(one.color, Chosen)
        else one
        for one in view.layers
    )
    return replace(view, layers=tuple(layers))


def _told_from_earlier(view: Scene, axes: Any) -> Scene:
    """The title keeps what it shares with those of earlier views, and the legend takes the rest."""
    earlier = [line for line in axes.lines if line in _LABELS]
    before = _TITLES.get(axes, "")
    is_users = axes.get_title().split() not in ([], for_print(before).split())
    old = (before if earlier else view.title).split(", ")
    own = view.title.split(", ") if view.title or not earlier or any(map(_is_result, view.layers)) else old
    shared = [part for part in old if part in own]
    for line in earlier:
        _relabel(axes, line, _joined(*(part for part in old if part not in shared), _LABELS[line]))
    differing = [part for part in own if part not in shared]
    layers = (replace(one, label=_joined(*differing, one.label)) if _is_result(one) else one for one in view.layers)
    _TITLES[axes] = _joined(*shared)
    return replace(view, layers=tuple(layers), title=axes.get_title() if is_users else _joined(*shared))


def _joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def _relabel(axes: Any, line: Any, label: str) -> None:
    legend = axes.get_legend()
    for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True) if legend else ():
        if text.get_text() == line.get_label() and getattr(handle, "get_color", str)() == line.get_color():
            text.set_text(for_print(label))
    line.set_label(for_print(label))
    _LABELS[line] = label


def _entries_held(axes: Any) -> Entries:
    """Those of the legend that is there, and whatever else has a label."""
    legend = axes.get_legend()
    entries = list(zip(*axes.get_legend_handles_labels(), strict=True))
    shown = zip(legend.legend_handles, legend.get_texts(), strict=True) if legend else ()
    listed = [(handle, text.get_text()) for handle, text in shown]
    return listed + [(handle, label) for handle, label in entries if label not in {text for _, text in listed}]
