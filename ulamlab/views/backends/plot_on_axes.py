"""Draw a view into the user's own axes, which keep what they hold."""

from dataclasses import replace
from typing import Any, TypeGuard
from weakref import WeakKeyDictionary

from matplotlib.axes import Axes

from ... import checks
from ..colors import resembles_any, unused_colors
from ..layers import AutoColor, Band, Curve, Zone
from ..scene import Scene
from ..text import for_matplotlib
from .legends import Entries, place_inside, place_outside
from .matplotlib_axes import draw, wrap_labels

# For each pair of axes, the title that all views in it share, or None once two of them differ.
_TITLES: WeakKeyDictionary[Any, str | None] = WeakKeyDictionary()
_RESULT_LINES: WeakKeyDictionary[Any, str] = WeakKeyDictionary()  # each line that shows a result, with its label


def plot(view: Scene, axes: Any) -> Any:
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    checks.instance("ax", axes, Axes, "one pair of matplotlib axes, as from plt.subplots()")
    view = _with_merged_axes(view, axes)
    view = _with_unused_colors(view, axes)
    view = _with_merged_title(view, axes)
    existing = _existing_entries(axes)
    width, height = (max(int(300 * side / axes.figure.dpi), 2) for side in axes.bbox.size)
    n_lines = len(axes.lines)
    entries = draw(axes, view, (width, height))
    as_lines = [one for one in view.layers if isinstance(one, Curve) or (isinstance(one, Zone) and one.low == one.high)]
    for line, layer in zip(axes.lines[n_lines:], as_lines, strict=True):
        if _is_result(layer):
            _RESULT_LINES[line] = layer.label
    wrap_labels(axes, axes.bbox.width, axes.figure.bbox.height)
    results = {for_matplotlib(layer.label) for layer in view.layers if _is_result(layer)}
    new = [(artist, label) for artist, label in entries if label in results or label not in dict(existing).values()]
    if new and not place_inside(axes, [*existing, *new], view.legend):
        place_outside(axes, [*existing, *new], view.legend)
    return axes


def _is_result(layer: Any) -> TypeGuard[Curve]:
    """Whether the layer is the curve of a result. Unlike a guide or a fit, it has an automatic colour."""
    return isinstance(layer, Curve) and isinstance(layer.color, AutoColor) and (not layer.guide or bool(layer.name))


def _with_merged_axes(view: Scene, axes: Any) -> Scene:
    """The view with the axes' own scales and labels, and with limits that also hold the data already in them."""
    log = "".join(name for name in "xy" if name in view.log or getattr(axes, f"get_{name}scale")() == "log")
    view = replace(view, log=log)
    changes: dict[str, Any] = {}
    for name in "xy":
        changes[f"{name}label"] = getattr(axes, f"get_{name}label")() or getattr(view, f"{name}label")
        current = getattr(axes, f"get_{name}lim")()
        sharing = getattr(axes, f"get_shared_{name}_axes")().get_siblings(axes)
        if view.zoomed:
            continue
        if any(one.has_data() for one in sharing):
            least = min(getattr(one.dataLim, f"minpos{name}") for one in sharing)
            ends = [
                end if end > 0 or name not in log else min(least, max(current))
                for end in (*current, *view.limits(name))
            ]
            changes[f"{name}lim"] = (min(ends), max(ends)) if current[0] < current[1] else (max(ends), min(ends))
        elif not getattr(axes, f"get_autoscale{name}_on")():
            changes[f"{name}lim"] = current
    return replace(view, **changes)


def _with_unused_colors(view: Scene, axes: Any) -> Scene:
    """The view with new colours in place of those automatic ones that a line in the axes already has."""
    taken = [line.get_color() for line in axes.lines]
    own = [curve.color for curve in view.of_kind(Curve)]
    spare = unused_colors([*taken, *own])
    automatic = dict.fromkeys(color for color in own if isinstance(color, AutoColor))
    changes = {color: next(spare) for color in automatic if resembles_any(color, taken)}
    layers = list(view.layers)
    for n, layer in enumerate(layers):
        if isinstance(layer, Curve | Band) and isinstance(layer.color, AutoColor):
            layers[n] = replace(layer, color=changes.get(layer.color, layer.color))
    return replace(view, layers=tuple(layers))


def _with_merged_title(view: Scene, axes: Any) -> Scene:
    """Once two views in the same axes have different titles, each title moves into the labels of its curves."""
    earlier = [line for line in axes.lines if line in _RESULT_LINES]
    is_users_title = axes.get_title().split() not in ([], for_matplotlib(_TITLES.get(axes) or "").split())
    shared = _TITLES[axes] if earlier else view.title
    if shared is not None and shared != view.title and (view.title or any(map(_is_result, view.layers))):
        for line in earlier:
            _relabel(axes, line, _joined(shared, _RESULT_LINES[line]))
        shared = None
    _TITLES[axes] = shared
    prefix = view.title if shared is None else ""
    layers = (replace(one, label=_joined(prefix, one.label)) if _is_result(one) else one for one in view.layers)
    return replace(view, layers=tuple(layers), title=axes.get_title() if is_users_title else shared or "")


def _joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def _relabel(axes: Any, line: Any, label: str) -> None:
    for text in axes.get_legend().texts if axes.get_legend() else ():
        if text.get_text() == line.get_label():
            text.set_text(for_matplotlib(label))
    line.set_label(for_matplotlib(label))


def _existing_entries(axes: Any) -> Entries:
    """The entries of the present legend, and then any other artists that have a label."""
    legend = axes.get_legend()
    labels = [text.get_text() for text in legend.texts] if legend else []
    listed = list(zip(legend.legend_handles, labels, strict=True)) if legend else []
    return listed + [entry for entry in zip(*axes.get_legend_handles_labels(), strict=True) if entry[1] not in labels]
