"""A plot as plain data. HoloViews draws it on screen and matplotlib draws it for print, so the two agree."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .. import checks
from ..checks import Point
from ..errors import BadArgumentError
from .cells import cell_edges
from .colors import assign_colors
from .layers import Band, Cloud, ColorBar, Curve, GuideLine, Hatch, Image, Shading, Zone
from .text import plain

Layer = Curve | Band | Zone | Hatch | Image | Cloud | ColorBar
# The locations of a legend, by matplotlib's names.
INSIDE = (
    "upper right",
    "lower left",
    "upper left",
    "lower right",
    "center left",
    "center right",
    "lower center",
    "upper center",
    "center",
)
BELOW = "outside lower center"
BESIDE = "outside right upper"
_LEGEND_SYNONYMS = {"best": True, "right": "center right"}


class Table(NamedTuple):
    """The result that a view was drawn from, which is exported in place of the view's layers."""

    dataset: Any
    x: str  # the variable along the horizontal axis
    y: str | None = None  # and along the vertical one, if the heights are its own values


@dataclass(frozen=True, repr=False)
class Scene:
    """The data of a `View`. The backends take this class, so they need not import `View`, which imports them."""

    layers: tuple[Layer, ...]
    xlabel: str
    ylabel: str
    title: str = ""
    log: str = ""  # the axes that are logarithmic: "x", "y" or "xy"
    xlim: Point | None = None
    ylim: Point | None = None
    square: bool = False  # a unit is as long in y as in x
    attrs: dict[str, Any] = field(default_factory=dict)  # written into every exported file
    zoomed: bool = False  # its numbers are then only those within the limits
    of_map: bool = False  # its axes are a map's coordinates, whatever their names
    legend: bool | str = True
    table: Table | None = None
    ticks: dict[str, dict[float, str]] = field(default_factory=dict)  # by axis: each tick's position and label

    def __post_init__(self) -> None:
        for layer in self.layers:
            checks.instance("A layer", layer, Layer, "a views.Curve, Band, Zone, Image or Cloud")  # type: ignore[arg-type]
        if self.log not in ("", "x", "y", "xy", "yx"):
            raise BadArgumentError(f"log={self.log!r:.40} is unknown. Name the logarithmic axes: 'x', 'y', 'xy' or ''.")
        legend = _LEGEND_SYNONYMS.get(self.legend, self.legend) if isinstance(self.legend, str) else self.legend
        if not isinstance(legend, bool) and legend not in (*INSIDE, BELOW, BESIDE):
            places = ", ".join([*INSIDE, BELOW, BESIDE])
            raise BadArgumentError(f"legend={legend!r:.40} is unknown. Give True, False, or one of {places}.")
        vars(self).update(layers=assign_colors(self.layers), legend=legend)

    def add(self, *layers: Any) -> Self:
        """A copy with more layers on top.

        Parameters
        ----------
        *layers
            Such as a `Curve` of your own. One without a colour gets a new one.

        Returns
        -------
        View
        """
        return replace(self, layers=(*self.layers, *layers))

    def set(self, **changes: Any) -> Self:
        """A copy with another look.

        Parameters
        ----------
        **changes
            ``title``, ``xlabel``, ``ylabel``, ``xlim``, ``ylim``; ``log``, which is "x", "y", "xy" or "";
            ``aspect``, which is "equal" or "auto";
            for a field ``cmap``, any of matplotlib's, and ``clim``; ``guide=False`` to drop the guide beside P(t), and
            ``shading=False`` to drop that of a fit's range. ``legend`` is False for none, or a place as matplotlib
            names it, such as "upper left", "outside lower center" or "outside right upper". By default it lies where it
            covers nothing.

        Returns
        -------
        View
        """
        if "aspect" in changes:
            if (aspect := changes.pop("aspect")) not in ("equal", "auto"):
                raise BadArgumentError(f"aspect={aspect!r} is unknown. Choose 'equal' or 'auto'.")
            changes["square"] = aspect == "equal"
        colors = {name: changes.pop(name) for name in ("cmap", "clim") if name in changes}
        optional = {"guide": GuideLine, "shading": Shading}
        hidden = tuple(kind for name, kind in optional.items() if not changes.pop(name, True))
        if unknown := changes.keys() - vars(self).keys():
            known = ", ".join([*vars(self), "aspect", "cmap", "clim", "guide", "shading"])
            raise BadArgumentError(f"A view has no {unknown.pop()}. Choose from {known}.")
        view = replace(self, **changes)
        if hidden:
            view = replace(view, layers=tuple(one for one in view.layers if not isinstance(one, hidden)))
        return view._recolored(**colors) if colors else view

    def _recolored(self, **colors: Any) -> Self:
        """A copy with this `cmap` or `clim` for its fields and colour bars."""
        from matplotlib import colormaps

        if colors.get("cmap") not in (None, *colormaps):
            raise BadArgumentError(f"cmap={colors['cmap']!r} is unknown. Give one of matplotlib's, such as 'magma'.")
        if colors.get("clim") is not None:
            colors["clim"] = _interval("clim", colors["clim"])
            if colors["clim"][1] <= 0 and any(image.scale == "log" for image in self.of_kind(Image)):
                raise BadArgumentError(f"clim={colors['clim']} cannot be shown on a log scale. Give positive limits.")
        bars = {name: value for name, value in colors.items() if value is not None or name == "cmap"}
        if "clim" in bars and bars["clim"][0] <= 0 and any(bar.log for bar in self.of_kind(ColorBar)):
            raise BadArgumentError(f"clim={bars['clim']} cannot be shown on a log scale. Give positive limits.")
        layers = [replace(layer, **colors) if isinstance(layer, Image) else layer for layer in self.layers]
        layers = [replace(layer, **bars) if isinstance(layer, ColorBar) else layer for layer in layers]
        return replace(self, layers=tuple(layers))

    def zoom(self, xlim: Point, ylim: Point) -> Self:
        """A copy that shows this window, and whose exported numbers are those within it.

        Parameters
        ----------
        xlim, ylim : (float, float)
            The low and the high end.

        Returns
        -------
        View
        """
        return replace(self, xlim=_interval("xlim", xlim), ylim=_interval("ylim", ylim), zoomed=True)

    @property
    def is_phase_plane(self) -> bool:
        return self.of_map or bool(self.of_kind(Image) + self.of_kind(Cloud))

    @property
    def legend_layers(self) -> list[Curve | Band]:
        """The layers that the legend lists."""
        return [layer for layer in self.of_kind(Curve) + self.of_kind(Band) if layer.label and self.legend]

    def of_kind(self, kind: type) -> list[Any]:
        return [layer for layer in self.layers if isinstance(layer, kind)]

    def drawable(self, axis: str, values: Any) -> np.ndarray:
        """The values, with NaN for those that this axis cannot show."""
        values = np.asarray(values, float)
        return np.where(np.isfinite(values) & ((values > 0) | (axis not in self.log)), values, np.nan)

    def limits(self, axis: str) -> Point:
        """The given limits, or ones that hold all that is drawn. On a log axis a limit of zero or less is ignored."""
        given = getattr(self, f"{axis}lim") or (None, None)
        low, high = (None if end is None or (axis in self.log and end <= 0) else end for end in given)
        if low is None or high is None:
            least, most = self._extent(axis)
            low = least if low is None else low
            high = most if high is None else high
        return low, high

    def _extent(self, axis: str) -> Point:
        """Limits that hold all cells if there is a field, and otherwise all points with a margin."""
        log = axis in self.log
        edges = [cell_edges(image.field[axis].values, log)[1] for image in self.of_kind(Image)]
        points = [getattr(layer, axis) for layer in self.of_kind(Curve) + self.of_kind(Cloud)]
        for band in self.of_kind(Band):
            points += [band.x] if axis == "x" else [np.ravel(band.low), np.ravel(band.high)]
        values = self.drawable(axis, np.concatenate([[], *(edges or points)]))
        values = np.log10(values) if log else values
        low, high = (0, 1) if np.isnan(values).all() else (np.nanmin(values), np.nanmax(values))
        margin = 0 if edges else 0.05 * (high - low) or (0.5 if log else abs(low) / 20) or 0.5
        low = float(low - margin)
        high = float(high + margin)
        return (10 ** max(low, -305), 10**high) if log else (low, high)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({plain(self.title or self.ylabel)!r})"


def _interval(name: str, value: Any) -> Point:
    low, high = checks.pair(name, value)
    if low >= high:
        raise BadArgumentError(f"{name}=({low:g}, {high:g}) is empty. Give (low, high) with low < high.")
    return low, high
