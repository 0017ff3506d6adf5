"""An explorer of the user's own function."""

import inspect
import numbers
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import ipywidgets as w

from .. import checks
from ..errors import BadArgumentError, UlamLabError
from ..views import View
from ..views.text import literal
from .base import Explorer
from .engine.work import Step, Work
from .page.sliders import Continuous, Whole
from .page.widgets import row, tick

_MOST_VIEWS = 6


def explore(function: Callable[..., Any], /, **controls: Any) -> Explorer:
    """An explorer of your own function, with drafts, Stop, zoom, a status line and the export bar.

    Parameters
    ----------
    function : callable
        It takes the controls by name, and returns a `View` or a list of up to six. If it takes ``rough``,
        it gets True for a quick draft while a slider moves, and False once the hand rests. It runs on a
        thread of its own, so it should not draw with matplotlib.
    **controls
        Each as for ``ipywidgets.interact``: (low, high) or (low, high, step) for a slider, which is of whole
        numbers if all of those are; a list or a dict for a menu; a bool for a tick box. Each starts at the
        function's default.

    Returns
    -------
    Explorer

    Examples
    --------
    >>> def exit_time(K=1.2, rough=False):
    ...     S = ul.ulam_matrix(ul.StandardMap(K), *((25, 1e6) if rough else (50,)))
    ...     return views.times(ul.mean_exit_time(S.absorb()))
    >>> explorer = explorers.explore(exit_time, K=(0.5, 3.0))
    """
    return _FunctionExplorer(function, controls)


class _FunctionExplorer(Explorer):
    def __init__(self, function: Callable[..., Any], controls: dict[str, Any]) -> None:
        checks.instance("function", function, Callable, "a function that returns a view")  # type: ignore[arg-type]
        signature = inspect.signature(function)
        self._function, self._drafts = function, "rough" in signature.parameters and "rough" not in controls
        try:
            signature.bind(**controls, **{"rough": True} if self._drafts else {})
        except TypeError as error:
            raise BadArgumentError(
                f"The controls do not fit the function{signature}: {error}. Give a control for each argument "
                "without a default, and none for a name that it does not take."
            ) from None
        defaults = {name: one.default for name, one in signature.parameters.items() if one.default is not one.empty}
        widgets = {name: _control(name, given, defaults) for name, given in controls.items()}
        super().__init__(taken=controls)
        names = ["figure", *(f"figure {n}" for n in range(2, _MOST_VIEWS + 1))]
        for n, name in enumerate(names):
            self._panel(name, partial(self._view, n), drafts=self._drafts).optional = n > 0
        self._controls = list(controls)
        for name, widget in widgets.items():
            self._bind(name, widget)
        placed = list(widgets.values())
        rows = [row(*placed[first : first + 4]) for first in range(3, len(placed), 4)]
        self._assemble(placed[:3], *rows, more=[], places=[(45, name) for name in names])

    def _view(self, n: int, work: Work) -> View | None:
        values = {name: work[name] for name in self._controls}
        given = values | ({"rough": work.rough} if self._drafts else {})
        # Without a draft to follow the hand, the function itself does.
        found = work(Step(self._function, "pictures", long=self._drafts, keeps_none=True), **given)
        _check_views(found)
        if n >= (len(found) if isinstance(found, list | tuple) else 1):
            return None
        view = work(operator.getitem, found, n) if isinstance(found, list | tuple) else found
        shown = ", ".join(f"{name} = {_short(value)}" for name, value in values.items())
        work.label = f"rough: {shown if not n else view.title}" if work.rough else view.title or shown
        work.facts = [] if n else [shown, "a rough draft" if work.rough else ""]
        return view


def _short(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else literal(f"{value!s:.40}")


def _check_views(found: Any) -> None:
    views = found if isinstance(found, list | tuple) else [found]
    if not (0 < len(views) <= _MOST_VIEWS and all(isinstance(view, View) for view in views)):
        raise UlamLabError(
            f"The function returned {found!r:.60}. Return a View, such as views.density(field), "
            f"or a list of up to {_MOST_VIEWS}."
        )


def _control(name: str, given: Any, defaults: dict[str, Any]) -> w.Widget:
    tooltip = f"The argument {name}"
    if isinstance(given, bool):
        return tick(name, bool(defaults.get(name, given)), tooltip)
    if not isinstance(given, tuple | str) and hasattr(given, "__len__") and len(given):
        options = list(given.items()) if isinstance(given, dict) else [(f"{one!s:.40}", one) for one in given]
        if name in defaults and defaults[name] not in [value for _, value in options]:
            options.insert(0, (f"{defaults[name]!s:.40}", defaults[name]))
        return w.Dropdown(options=options, value=defaults.get(name, options[0][1]), description=name, tooltip=tooltip)
    if isinstance(given, tuple) and len(given) in (2, 3):
        low, high, *step = (checks.number(name, one) for one in given)
        if low < high and all(one > 0 for one in step):
            value = (low + high) / 2 if defaults.get(name) is None else checks.number(name, defaults[name])
            if all(isinstance(one, numbers.Integral) for one in (*given, defaults.get(name) or 0)):
                return Whole(name, int(value), (int(low), int(high)), tooltip, step=int(step[0]) if step else 1)
            return Continuous(name, value, (low, high), tooltip, stops=1000, step=step[0] if step else None)
    raise BadArgumentError(
        f"{name}={given!r:.60} is no control. Give (low, high) or (low, high, step) with low < high, a list, or a bool."
    )
