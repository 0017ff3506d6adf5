"""Colours for the curves that were given none."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize, to_hex, to_rgb

from .layers import COLORS, AutoColor, Band, ColorBar, Curve, FamilyCurve

_SIMILAR_DISTANCE = 0.2  # in RGB. matplotlib's first blue is 0.12 from ours, and ours are further from each other.
_SPARE = tuple(map(to_hex, colormaps["tab20b"](np.arange(20).reshape(5, 4).T.ravel())))


def resembles_any(color: Any, others: Iterable[Any]) -> bool:
    """Whether the colour looks like one of the others."""
    return any(math.dist(to_rgb(color), to_rgb(other)) < _SIMILAR_DISTANCE for other in others)


def unused_colors(taken: Iterable[Any]) -> Iterator[AutoColor]:
    """The colours of `COLORS` that resemble none of those taken, then twenty more, and then all of them again."""
    used = set(map(to_hex, taken))
    yield from (AutoColor(color) for color in COLORS + _SPARE if not resembles_any(color, used))
    yield from map(AutoColor, cycle(COLORS + _SPARE))


def distinct_colors(n: int) -> list[Any]:
    """Colours for n curves: None, which means automatic, or for more than `COLORS` has, steps along viridis."""
    return [None] * n if n <= len(COLORS) else list(map(to_hex, colormaps["viridis"](np.linspace(0, 0.92, n))))


def stable_colors(preferred: Mapping[Any, int], colors: Sequence[str]) -> dict[Any, str]:
    """For each key its preferred colour, by an index that wraps round. If that is taken, the next free one."""
    chosen: dict[Any, str] = {}
    for key, index in preferred.items():
        in_turn = [colors[(index + n) % len(colors)] for n in range(len(colors))]
        chosen[key] = next((color for color in in_turn if color not in chosen.values()), in_turn[0])
    return chosen


def colorbar_colors(bar: ColorBar) -> np.ndarray:
    """The bar's colours as rows of RGBA. The default stops short of yellow, which is hard to see on white."""
    return colormaps[bar.cmap or "viridis"](np.linspace(0, 1 if bar.cmap else 0.92, 255))


def _by_level(layers: list[Any], bar: ColorBar) -> list[Any]:
    """The layers, with each `FamilyCurve` in the bar's colour at its level."""
    colors = colorbar_colors(bar)
    norm = (LogNorm if bar.log else Normalize)(*bar.clim, clip=True)
    return [
        replace(one, color=to_hex(colors[round(254 * float(norm(one.level)))])) if isinstance(one, FamilyCurve) else one
        for one in layers
    ]


def assign_colors(layers: Iterable[Any]) -> tuple[Any, ...]:
    """Fill in missing colours. A curve takes a new one, and a band that of the next curve, or else of the last."""
    layers = list(layers)
    for bar in [layer for layer in layers if isinstance(layer, ColorBar)]:
        layers = _by_level(layers, bar)
    if all(layer.color is not None for layer in layers if isinstance(layer, Curve | Band)):
        return tuple(layers)
    curves = [n for n, layer in enumerate(layers) if isinstance(layer, Curve)]
    new = unused_colors(layers[n].color for n in curves if layers[n].color is not None)
    for n in curves:
        if layers[n].color is None:
            layers[n] = replace(layers[n], color=next(new))
    for n, layer in enumerate(layers):
        if isinstance(layer, Band) and layer.color is None:
            partners = [m for m in curves if m > n] or curves[::-1]
            layers[n] = replace(layer, color=layers[partners[0]].color if partners else next(new))
    return tuple(layers)
