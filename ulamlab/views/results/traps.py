"""The view of the traps' shares."""

import numpy as np
import xarray as xr

from ...errors import BadArgumentError
from ...methods.survival.traps import CURVE, WANDERING
from ..labels import heading
from ..layers import COLORS, Band
from ..scene import Table
from ..view import View

_MOST_TRAPS = 8
_PLAIN = {CURVE: "#f0e442", WANDERING: "#cccccc"}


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
    chains = [name for name in shares if name not in _PLAIN]
    stack = [(name, shares[name], color) for name, color in zip(chains[:_MOST_TRAPS], COLORS, strict=False)]
    stack += [("other chains", sum(shares[name] for name in chains[_MOST_TRAPS:]), "#666666")] * (len(chains) > 8)
    stack += [(name, shares[name], color) for name, color in _PLAIN.items() if name in shares]
    t = traps["t"].values.astype(float)
    tops = np.cumsum([share for _, share, _ in stack], axis=0)
    t, wide = (t, 1) if t.size > 1 else (t * [0.5, 2], 2)  # a single time is a column
    bands = tuple(
        Band(t, (top - share).repeat(wide), top.repeat(wide), name, color, opacity=0.9, guide=True)
        for (name, share, color), top in zip(stack, tops, strict=True)
    )
    view = View(bands, "$t$", "share of $P(t)$", heading(traps.attrs), "x", (t[0], t[-1]), (0, 1), attrs=traps.attrs)
    own = [name for name in traps.data_vars if traps[name].dims == ("trap", "t")]
    others = set(traps.coords) - {"trap", "t"}
    return view.set(table=Table(traps[own].drop_vars(others, errors="ignore"), "t"))
