"""A scene that can draw itself."""

from dataclasses import dataclass
from typing import Any

from .scene import Scene


@dataclass(frozen=True, repr=False)
class View(Scene):
    """Layers on one pair of axes. Text between dollar signs is set as mathematics."""

    def hv(self) -> Any:
        """The view as a HoloViews object. Fields and clouds go through datashader, anew at each zoom."""
        from .holo import interactive  # HoloViews takes a second to import

        return interactive(self)

    def plot(self, ax: Any = None) -> Any:
        """Draw into matplotlib axes, in your own style, with any colour bar beside them. rcParams stay as they are.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            New ones by default. Give the figure ``layout="constrained"``, which makes room for the colour bar.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from .static import plot

        return plot(self, ax)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        from .static import thumbnail

        return thumbnail([self])
