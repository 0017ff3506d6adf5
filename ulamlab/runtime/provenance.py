"""What a result says of where it came from."""

import re
from typing import Any

from ..maps import Map

# What the methods call their own arguments and findings. A map's parameter of such a name is recorded as map_NAME.
_RESERVED = re.compile(
    r"M|N_[dfim]|P|angles|effort|epsilon|fit|gamma|hole\w*|j|label|lambda_\w+|map\w*|mean_time\w*|method|n_c|orbits"
    r"|points|ranges|realizations?|residu\w+|result|rotation|seed|side|size|spread|starts?|steps|t|t_max|version"
    r"|width|x0|y_cut"
)


def provenance(map: Map | None, /, **parameters: Any) -> dict[str, Any]:
    """Parameters as plain values, for a field's attrs or a figure's metadata."""
    own = map.parameters if map else {}
    named = {f"map_{name}" if _RESERVED.fullmatch(name) else name: value for name, value in own.items()}
    listed = {"map_parameters": ", ".join(named)} if named and map and not map.keeps_area else {}
    about: dict[str, Any] = {"map": map.name, **named, **listed} if map else {}
    return {key: value for key, value in (about | parameters).items() if value is not None}


def parameters_in(attrs: dict[str, Any]) -> dict[str, float]:
    """The map's parameters under their own names."""
    keys = attrs["map_parameters"].split(", ") if "map_parameters" in attrs else ("K", "Lambda")
    return {key.removeprefix("map_"): attrs[key] for key in keys if key in attrs}
