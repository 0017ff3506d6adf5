"""What is studied: maps and their holes.

A `map` consists of a `domain`, which is its rectangle, a `rule`, which makes one step, and optional `noise`. `builtin`
has the paper's two maps, `custom` and `flows` make a user's own, and `recorded` is the map behind recorded `tracks`.
`rules` compiles a user's Python. `orbit_checks`, `length_scales` and `angles` measure a map by running it.
"""

from typing import Any

from .builtin import K_GOLDEN, LAMBDA_CRITICAL, SeparatrixMap, StandardMap
from .custom import CustomMap, stored_custom_map
from .map import Map
from .recorded import stored_recorded_map

__all__ = ["K_GOLDEN", "LAMBDA_CRITICAL", "CustomMap", "Map", "SeparatrixMap", "StandardMap", "from_description"]


_CONSTRUCTORS: dict[str, Any] = {
    "standard": StandardMap,
    "separatrix": SeparatrixMap,
    "custom": stored_custom_map,
    "recorded": stored_recorded_map,
}


def from_description(description: dict[str, Any]) -> Map:
    """The inverse of `Map.describe`."""
    arguments = dict(description)
    kind = arguments.pop("kind")
    if kind == "noisy":
        base = from_description(arguments["base"])
        return base.from_parts(base.domain, base.rule, arguments["deviations"])
    return _CONSTRUCTORS[kind](**arguments)
