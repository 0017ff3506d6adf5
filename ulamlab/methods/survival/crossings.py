"""How a step through y = 0 is told, on a map whose y may be an angle."""

from typing import Any, NamedTuple

from ..._kernels.rules import changed
from ...systems.angles import y_is_the_angle
from ...systems.map import Map, remembered
from ...systems.orbit_checks import chaotic_orbits


class Crossing(NamedTuple):
    rule: Any  # the map as the kernel takes it
    key: dict[str, float]  # for the cache, where the map's description does not settle it
    doubt: str  # any reason not to trust it


def crossing(map: Map) -> Crossing:
    domain = map.domain
    if domain.fold:
        return Crossing(map.compiled, {}, "")
    turn = domain.widths[1] * domain.is_angle("y")
    hides, doubt = hidden_turns(map)
    usual = hides if map.y_range[0] == 0 else not turn  # a wrap at the range's edge, or else a change of sign
    if y_is_the_angle(map):
        doubt = f"y is the angle of {map!r}, so these are the times of its turns. Give hole=Box(x=...) to return to."
    told = {"turn": turn, "hides_turns": float(hides)}
    return Crossing(changed(map.compiled, **told), {} if usual else told, doubt)


def hidden_turns(map: Map) -> tuple[bool, str]:
    """Whether the rule wraps y itself, so that a step must be taken the short way round, and any doubt of that."""
    hides = not map.domain.fold and map.domain.is_angle("y") and map.domain.own_wraps["y"] is not False
    doubt = (
        f"{map!r} wraps y itself and kicks it by half its range or more, so a wrap cannot be told from a kick, "
        "and its turns are miscounted. Take the wrapping out of the rule, and give wrap='xy' or wrap='y'."
    )
    return hides, doubt * (hides and _kicks_far(map))


@remembered
def _kicks_far(map: Map) -> bool:
    x, y = chaotic_orbits(map, 4096, 0)
    return bool((abs((map.step(x, y)[1] - y) / map.domain.widths[1] % 1 - 0.5) < 0.03).any())
