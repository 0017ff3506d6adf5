"""Titles and legends, from the records of the results that a view shows."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from ..errors import BadArgumentError
from ..storage.provenance import arguments_in, parameters_in
from ..systems.noise import NOISE_NAMES
from .text import escape_math, power_of_ten

Record = dict[str, Any]  # a result's attrs, which say what map and what arguments gave it
_SYMBOLS = {"γ₀": "$γ_0$", "Lambda": "$Λ$", "gamma": "$γ$", "beta": "$β$", "ftle": "FTLE"}
_ARGUMENTS = {"N_f": "$N_f$", "N_i": "$N_i$", "x0": "$x_0$", "epsilon": "$ε$"}
# These are named whenever they differ, since they change what is measured.
_ESSENTIAL = ("y_cut", "hole", "reflectivity", "t_span", "lag", "side", "x0")
# These are named only where nothing else tells two results apart.
_INCIDENTAL = (
    "j",
    "start",
    "width",
    "N_f",
    "N_i",
    "epsilon",
    "steps",
    "n_c",
    "orbits",
    "seed",
    "realizations",
    "t_max",
)
_DEFAULTS = {"reflectivity": 0.0}  # A record leaves these out.
_MAX_TITLE_PARAMETERS = 4


def symbol(name: str) -> str:
    """A variable's name as a label, in mathematics if it is one letter or a known symbol."""
    return _SYMBOLS.get(name) or (f"${name}$" if len(name) == 1 and name.isalpha() else escape_math(name))


def make_title(attrs: Record, *extra: str) -> str:
    """A title: the map's parameters, or its name if it has none, and then the extra texts."""
    given = arguments_in(attrs)
    span = ["$t$ from {:.6g} to {:.6g}".format(*given["t_span"])] if "t_span" in given else []
    hole = [f"$R$ = {given['reflectivity']:.6g}"] if "reflectivity" in given else []
    return _heading(attrs.get("map", ""), parameters_in(attrs), (*span, *extra, *hole))


def value_text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else escape_math(str(value))


def selection(data: Any) -> list[str]:
    """The values at which an array was taken from a larger one, as by ``sel``, unless its record has them."""
    chosen = {str(name): one.item() for name, one in data.coords.items() if not one.ndim and name not in data.attrs}
    return [f"{symbol(name)} = {value_text(value)}" for name, value in chosen.items()]


def _heading(name: str, parameters: dict[str, float], extra: Sequence[str]) -> str:
    taken = {text.partition(" = ")[0] for text in extra}
    known = [(symbol(key), value) for key, value in parameters.items() if value or key not in NOISE_NAMES]
    texts = [f"{key}{' of the map' * (key in taken)} = {value:.6g}" for key, value in known[:_MAX_TITLE_PARAMETERS]]
    return ", ".join(text for text in [*(texts or [escape_math(name)]), *extra] if text)


def _method(record: Record) -> list[str]:
    """The method, and the argument that says most about its quality."""
    given = arguments_in(record)
    if "effort" in given:
        return ["Monte Carlo", f"effort {power_of_ten(given['effort'])}"]
    if "N_f" in given:
        return ["Monte Carlo", f"$N_f$ = {given['N_f']}"]
    if "M" in given:
        return ["Ulam" * ("x0" not in given), f"$M$ = {given['M']}"]
    return [escape_math(str(given.get("method", ""))), ""]


def method_name(record: Record) -> str:
    return ", ".join(filter(None, _method(record))) or "$P$"


def _texts(name: str, values: Sequence[Any]) -> list[str]:
    """ "name = value" for each value, with as many digits as tell them apart. None gives an empty text."""

    def text(value: Any, digits: int) -> str:
        if isinstance(value, list | tuple):
            return f"({', '.join(text(one, digits) for one in value)})"
        if isinstance(value, int):
            return power_of_ten(value) if digits < 7 and name != "seed" else str(value)
        return f"{value:.{digits}g}" if isinstance(value, float) else escape_math(str(value))

    digits = next(
        n for n in range(6, 18) if len({text(one, n) for one in values}) == len({text(one, 17) for one in values})
    )
    return ["" if value is None else f"{name} = {text(value, digits)}" for value in values]


def _differ(texts: Sequence[str]) -> bool:
    return len(set(texts) - {""}) > 1


def _breaks_ties(texts: Sequence[str], columns: Sequence[Sequence[str]]) -> list[bool]:
    """For each result, whether these texts differ among the results that have the same label as it so far."""
    labels = [tuple(column[n] for column in columns) for n in range(len(texts))]
    texts_by_label = defaultdict(set)
    for label, text in zip(labels, texts, strict=True):
        texts_by_label[label].add(text)
    return [len(texts_by_label[label]) > 1 for label in labels]


def title_and_labels(records: Sequence[Record], labels: Sequence[Any] | None = None) -> tuple[str, list[str]]:
    """A title with what the results share, and for each a label with what differs, unless `labels` is given."""
    if len(records) == 1:
        return make_title(records[0]), user_labels(labels, 1) or [method_name(records[0])]
    maps = [escape_math(str(record.get("map", ""))) for record in records]
    # Each column has one text for each result. A result's label joins its texts from all columns.
    columns = [maps] if _differ(maps) else []
    parameters = [parameters_in(record) for record in records]
    shared = {}
    for key in dict.fromkeys(key for own in parameters for key in own):
        values = [own.get(key, 0.0 if key in NOISE_NAMES else None) for own in parameters]
        if len(set(values)) > 1:
            columns.append(_texts(symbol(key), values))
        else:
            shared[key] = parameters[0].get(key, 0.0)
    methods, resolutions = zip(*map(_method, records), strict=True)
    title_parts = []
    for column in methods, resolutions:
        if len(set(methods)) == len(set(column)) == 1:
            title_parts.append(column[0])
        else:
            columns.append(list(column))
    arguments = [arguments_in(record) for record in records]
    for key in _ESSENTIAL + _INCIDENTAL:
        texts = _texts(_ARGUMENTS.get(key) or symbol(key), [given.get(key, _DEFAULTS.get(key)) for given in arguments])
        breaks_tie = _breaks_ties(texts, columns)
        if key in _ESSENTIAL and (_differ(texts) or any(breaks_tie)):
            columns.append(texts)
        else:
            columns.append([text if is_needed else "" for text, is_needed in zip(texts, breaks_tie, strict=True)])
    names = [", ".join(filter(None, parts)) for parts in zip(*columns, strict=True)]
    title = _heading(records[0].get("map", "") if len(set(maps)) == 1 else "", shared, title_parts)
    return title, user_labels(labels, len(records)) or _numbered(names)


def _numbered(names: list[str]) -> list[str]:
    """The names, with a curve's number added to each that is empty or not unique."""
    counts = Counter(names)
    return [
        name if name and counts[name] == 1 else f"{name}, curve {n}".lstrip(", ") for n, name in enumerate(names, 1)
    ]


def user_labels(labels: Sequence[Any] | None, n: int) -> list[str]:
    """The `labels` argument as n texts, or an empty list if it was not given."""
    if labels is None:
        return []
    names = [labels] if isinstance(labels, str) or not hasattr(labels, "__iter__") else list(labels)
    if len(names) != n:
        raise BadArgumentError(
            f"labels={labels!r:.60} names {len(names)} curves, and there are {n}. Give one for each."
        )
    return [f"{name:.6g}" if isinstance(name, float) else str(name) for name in names]
