"""EPS has no transparency, so what is translucent is blended into an image with all that lies under it."""

import io
import json
import re
from contextlib import ExitStack
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import to_rgba_array
from matplotlib.image import AxesImage
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text

from ...version import __version__

_LINE_LENGTH = 200  # characters: the format allows 255


def eps_bytes(fig: Any, dpi: float, title: str, parameters: str) -> bytes:
    """Lines and text above the translucent parts stay vectors. The figure is left as it was."""
    stream = io.BytesIO()
    with ExitStack() as undo:
        for legend in fig.findobj(Legend):
            _make_opaque(legend, undo)
        for axes in fig.findobj(Axes):
            orders = [child.get_zorder() for child in axes.get_children() if _holds_translucent(child)]
            has_background = axes.axison and axes.get_frame_on() and axes.patch.get_visible()
            if orders and has_background and axes.patch.get_facecolor()[3] == 1:
                _set_temporarily(undo, axes, "rasterization_zorder", max(orders) + 1e-6)
            elif orders:  # such as twin axes, through which others are seen
                _set_temporarily(undo, fig, "rasterized", True)
        fig.savefig(stream, format="eps", dpi=dpi, transparent=False, metadata={"Creator": f"ulamlab {__version__}"})
    name = json.dumps(title)[1:-1][:_LINE_LENGTH]
    comments = "".join(
        f"%ulamlab: {parameters[n : n + _LINE_LENGTH]}\n" for n in range(0, len(parameters), _LINE_LENGTH)
    )
    head, _, body = stream.getvalue().partition(b"%%EndComments\n")
    head = re.sub(rb"%%Title:.*\n", b"", head)
    return head + f"%%Title: {name}\n%%EndComments\n{comments}".encode() + body


def _set_temporarily(undo: ExitStack, artist: Any, name: str, value: Any) -> None:
    """Set a property of the artist until `undo` closes."""
    undo.callback(getattr(artist, f"set_{name}"), getattr(artist, f"get_{name}")())
    getattr(artist, f"set_{name}")(value)


def _colors(artist: Any) -> dict[str, np.ndarray]:
    """The artist's colours as rows of RGBA, by the names of its properties."""
    if isinstance(artist, Line2D):
        names = ["color", "markerfacecolor", "markeredgecolor"]
    elif isinstance(artist, Patch | Collection):
        names = ["facecolor", "edgecolor"]
    else:
        names = ["color"] if isinstance(artist, Text) else []
    alpha = artist.get_alpha() if isinstance(artist, Line2D | Text) else None
    return {name: to_rgba_array(getattr(artist, f"get_{name}")(), alpha) for name in names}


def _any_translucent(colors: np.ndarray) -> bool:
    return bool(((colors[:, 3] > 0) & (colors[:, 3] < 1)).any())


def _holds_translucent(artist: Any) -> bool:
    if not artist.get_visible() or isinstance(artist, Axes | Legend):
        return False
    if isinstance(artist, AxesImage):
        opacities = artist.to_rgba(np.ma.asarray(artist.get_array()), bytes=True)[..., 3]
        return artist.get_alpha() is not None or bool(opacities.min() < 255)
    if artist.get_rasterized():
        return True  # it becomes an image with a transparent background
    box = [artist.get_bbox_patch()] if isinstance(artist, Text) and artist.get_bbox_patch() else []
    return any(map(_any_translucent, _colors(artist).values())) or any(
        map(_holds_translucent, artist.get_children() + box)
    )


def _make_opaque(legend: Any, undo: ExitStack) -> None:
    """Blend a legend's translucent colours with white, so that its text need not become an image."""
    for artist in legend.findobj():
        colors = _colors(artist)
        if not any(map(_any_translucent, colors.values())):
            continue
        before = {name: getattr(artist, f"get_{name}")() for name in colors}
        _set_temporarily(undo, artist, "alpha", None)
        for name, rgba in colors.items():
            if _any_translucent(rgba):
                undo.callback(getattr(artist, f"set_{name}"), before[name])
                getattr(artist, f"set_{name}")(tuple(1 - rgba[0, 3] * (1 - rgba[0, :3])))
