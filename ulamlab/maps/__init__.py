"""What a map is."""

from typing import Any

from .base import Map
from .builtin import K_GOLDEN, LAMBDA_CRITICAL, SeparatrixMap, StandardMap
from .custom import CustomMap

__all__ = ["K_GOLDEN", "LAMBDA_CRITICAL", "CustomMap", "Map", "SeparatrixMap", "StandardMap", "from_description"]


def from_description(description: dict[str, Any]) -> Map:
    """The map that `Map.describe` gave this for."""
    makers: dict[str, Any] = {"standard": StandardMap, "separatrix": SeparatrixMap, "custom": CustomMap.without_rule}
    arguments = dict(description)
    return makers[arguments.pop("kind")](**arguments)
