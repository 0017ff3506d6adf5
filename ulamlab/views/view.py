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

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        from .static import thumbnail

        return thumbnail([self])
