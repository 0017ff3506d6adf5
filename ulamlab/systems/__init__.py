"""What a map is: a `domain`, where it lives, a `rule`, which steps, and any `noise`.

`builtin` has the paper's two maps, and `custom` a user's own. `chaos`, `scales` and `angles` find things out by running
a map. `recorded` is the map behind tracks, whose rule cannot step.
"""

from typing import Any

from . import recorded
from .builtin import K_GOLDEN, LAMBDA_CRITICAL, SeparatrixMap, StandardMap
from .custom import CustomMap, described
from .map import Map

__all__ = ["K_GOLDEN", "LAMBDA_CRITICAL", "CustomMap", "Map", "SeparatrixMap", "StandardMap", "from_description"]


def from_description(description: dict[str, Any]) -> Map:
    """The map that `Map.describe` gave this for."""
    if description["kind"] == "noisy":
        plain = from_description(description["base"])
        return plain.from_parts(plain.domain, plain.rule, description["deviations"])
    makers: dict[str, Any] = {"standard": StandardMap, "separatrix": SeparatrixMap, "custom": described}
    makers["recorded"] = recorded.described
    arguments = dict(description)
    return makers[arguments.pop("kind")](**arguments)
