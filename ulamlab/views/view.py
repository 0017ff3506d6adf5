"""A scene that can draw itself."""

from dataclasses import dataclass
from typing import Any

from .scene import Scene


@dataclass(frozen=True, repr=False)
class View(Scene):
    """Layers on one pair of axes. Text between dollar signs is set as mathematics.

    Parameters
    ----------
    layers : tuple
        Each a `Curve`, `Band`, `Zone`, `Image` or `Cloud`, from the bottom up.
    xlabel, ylabel : str
        The axes' names.
    title : str
        Above the axes.
    log : str
        The axes that are logarithmic: "x", "y" or "xy".
    xlim, ylim : (float, float)
        By default they hold every curve.
    square : bool
        Whether a unit is as long in y as in x.
    attrs : dict
        Written into every exported file.
    zoomed : bool
        Whether its numbers are only those within the limits.
    of_map : bool
        Whether its axes are a map's coordinates. It then has no grid, and a field's proportions.
    legend : bool or str
        False for none, or its place: see `set`.
    table : optional
        The result's own numbers, which are exported in place of the layers that draw them.
    ticks : dict, optional
        For "x" or "y", each place with its text, in place of the usual numbers.

    Examples
    --------
    >>> view = views.View((views.Curve([0, 1, 2], [0, 1, 4]),), "$t$", "$t^2$")
    """

    def hv(self, *, live: bool | None = None) -> Any:
        """The view as a HoloViews object, which composes by ``*`` and ``+`` and goes into a HoloMap.

        Parameters
        ----------
        live : bool, optional
            Whether datashader draws it anew at each zoom, which needs a kernel. By default orbits are live, and so is a
            field of over 800 × 800 cells.

        Returns
        -------
        holoviews.Element, Overlay or DynamicMap
        """
        from .backends.holoviews import interactive  # HoloViews takes a second to import

        return interactive(self, live)

    def plot(self, ax: Any = None) -> Any:
        """Draw into matplotlib axes, in your own style, with any colour bar beside them. rcParams stay as they are.

        The axes keep what they hold. Their limits widen to show both, and a title or a label of yours stays.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            New ones by default. Give the figure ``layout="constrained"``, which makes room for the colour bar.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from .backends.plot_on_axes import plot

        return plot(self, ax)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        from .backends.matplotlib_figure import thumbnail

        return thumbnail([self])
