"""Which column has which role: from the arguments, else from a file's metadata, and only then from the names."""

import re
from collections.abc import Callable, Hashable
from typing import Any

from ...errors import BadArgumentError

LENGTH_UNIT = r"[kcmuµ]?m|(kilo)?met(er|re)s?|px|rad(ians?)?"
_USUAL_NAMES = {
    "track": "id trajectory traj track track_id trajectory_id particle drifter buoy device mmsi pid",
    "time": "time t date datetime timestamp frame",
    "x": "x lon long longitude",
    "y": "y lat latitude",
}
# Where no column has a usual name, one word of a longer name will do, as in location-long or TrackID.
_TELLING_WORDS = {
    "track": {"id", "identifier"},
    "time": {"time", "date", "datetime", "timestamp"},
    "x": {"lon", "long", "lng", "longitude"},
    "y": {"lat", "latitude"},
}


def _words(name: Any) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"([a-z])([A-Z])", r"\1 \2", str(name)).lower())


def normalized(name: Any) -> str:
    """A column's name without case, padding, a byte-order mark or a unit in brackets."""
    return re.sub(r"\s*[(\[].*", "", str(name)).strip(" \ufeff\xa0").lower().replace(" ", "_")


def named_for(role: str, names: list[Hashable]) -> list[Hashable]:
    """The names that suggest this role."""
    usual = [name for name in names if normalized(name) in _USUAL_NAMES[role].split()]
    return usual or [name for name in names if _TELLING_WORDS[role].intersection(_words(name))]


def suggests_longitude(name: Any) -> bool:
    words = _words(name)
    return bool(_TELLING_WORDS["x"].intersection(words)) and not re.fullmatch(LENGTH_UNIT, words[-1])


def choose_columns(names: list[Hashable], columns: Any, candidates: Callable[[str], list[Hashable]]) -> dict[str, Any]:
    """The column's name for each role. Without `columns`, it is the one that `candidates` gives for the role.

    The track's may be None, and so may the time's if `columns` says so.
    """
    if len(names) == 1 and re.search("[;\t ]", str(names[0])):
        raise BadArgumentError(f"The table has the one column {names[0]!r:.80}. Give pandas its separator, as sep=';'.")
    advice = f"The columns are {names!r:.1500}. "
    if sum(str(name).startswith("Unnamed") for name in names) > 1 or len(names) < 3:
        advice += "If lines stand above the header, give pandas skiprows=. "
    advice += (
        "Name four of them, as columns=(track, time, x, y), with None if there is no column for the track or the time."
    )
    if columns is not None:
        if not isinstance(columns, list | tuple) or len(columns) != 4 or None in columns[2:]:
            raise BadArgumentError(f"columns={columns!r:.80} cannot be used. {advice}")
        given = [name for name in columns if name is not None]
        if wrong := [name for name in given if names.count(name) != 1 or given.count(name) > 1]:
            raise BadArgumentError(f"columns= names {wrong[0]!r}, which is missing or comes twice. {advice}")
        return dict(zip(_USUAL_NAMES, columns, strict=True))
    chosen: dict[str, Any] = {}
    for role in _USUAL_NAMES:
        found = [name for name in candidates(role) if name not in chosen.values()]
        if len(found) > 1 or not (found or role == "track"):
            what = f"Both {found[0]!r} and {found[1]!r} may be" if found else "No column is known to be"
            raise BadArgumentError(f"{what} the {role}. {advice}")
        chosen[role] = found[0] if found else None
    return chosen
