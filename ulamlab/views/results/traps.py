"""The view of the traps' shares."""

import re

import numpy as np
import xarray as xr

from ...errors import BadArgumentError
from ...methods.survival.traps import CURVE, WANDERING
from ..colors import stable_colors
from ..labels import make_title
from ..layers import COLORS, Band
from ..scene import Table
from ..view import View

_MAX_NAMED_TRAPS = 8
_OTHER_COLORS = {CURVE: "#f0e442", WANDERING: "#cccccc"}


def _chain_colors(names: list[str]) -> dict[str, str]:
    """A chain's colour follows from its name p/q, so it keeps it from run to run. Short chains choose first."""
    fractions = {name: [int(number) for number in re.findall(r"\d+", name)] or [0] for name in names}
    by_period = sorted(names, key=lambda name: fractions[name][::-1])
    return stable_colors({name: sum(fractions[name]) for name in by_period}, COLORS)


def traps(traps: xr.Dataset) -> View:
    """The traps' shares of the survivors, stacked over t. It goes under `local_slope`.

    Parameters
    ----------
    traps : xarray.Dataset
        From ``.traps()`` of a survival run. The eight chains that hold most are named, and the rest are pooled.

    Returns
    -------
    View

    Examples
    --------
    >>> run = ul.survival_mc(ul.StandardMap(), N_i=1e4, N_f=300, t_max=3e5, realizations=2)
    >>> view = views.traps(run.traps())
    """
    if not isinstance(traps, xr.Dataset) or "share" not in traps or traps["share"].dims != ("trap", "t"):
        raise BadArgumentError("traps holds no shares over (trap, t). Give what a survival run's .traps() returned.")
    shares = dict(zip(traps["trap"].values.tolist(), traps["share"].values, strict=True))
    chains = [name for name in shares if name not in _OTHER_COLORS]
    colors = _chain_colors(chains[:_MAX_NAMED_TRAPS])
    stack = [(name, shares[name], colors[name]) for name in chains[:_MAX_NAMED_TRAPS]]
    if pooled := chains[_MAX_NAMED_TRAPS:]:
        stack.append(("other chains", sum(shares[name] for name in pooled), "#666666"))
    stack += [(name, shares[name], color) for name, color in _OTHER_COLORS.items() if name in shares]
    t = traps["t"].values.astype(float)
    tops = np.cumsum([share for _, share, _ in stack], axis=0)
    if t.size == 1:  # A single time is drawn as a column.
        t = t * [0.5, 2]
    bands = tuple(
        Band(t, np.resize(top - share, t.size), np.resize(top, t.size), name, color, opacity=0.9, guide=True)
        for (name, share, color), top in zip(stack, tops, strict=True)
    )
    view = View(bands, "$t$", "share of $P(t)$", make_title(traps.attrs), "x", (t[0], t[-1]), (0, 1), attrs=traps.attrs)
    columns = [name for name in traps.data_vars if traps[name].dims == ("trap", "t")]
    others = set(traps.coords) - {"trap", "t"}
    return view.set(table=Table(traps[columns].drop_vars(others, errors="ignore"), "t"))
