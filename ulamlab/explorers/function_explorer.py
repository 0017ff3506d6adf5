"""An explorer of the user's own function."""

import inspect
import operator
import sys
from collections.abc import Callable
from functools import partial, wraps
from types import FrameType
from typing import Any

import ipywidgets as w
from IPython import get_ipython
from IPython.display import display

from .. import checks
from ..errors import BadArgumentError, UlamLabError
from ..runtime.observer import warn
from ..views import View
from ..views.text import literal
from .base import Explorer
from .engine.script import Script, Source
from .engine.work import Call, Settings, Step, Work, same
from .function_calls import MOST_VIEWS, Caller, views_in
from .page.abbreviations import abbreviations, checked, control, is_ready_made
from .page.movies import Film
from .page.sliders import Slider
from .page.user_figures import drawn_by
from .page.widgets import row

_OPTIONS = ("continuous_update", "clear_output")  # which notebooks give to interact among the controls


def explore(function: Callable[..., Any] | None = None, /, **controls: Any) -> Any:
    """An explorer of your own function. It takes what ``ipywidgets.interact`` takes, and is a decorator too.

    Parameters
    ----------
    function : callable
        It takes the controls by name. It may return a `View` or a list of up to six, a HoloViews object, or a
        matplotlib figure or axes, or just draw with pyplot. What it prints and warns of is shown. If it takes
        ``rough``, it gets True for a quick draft while a slider moves, and False once the hand rests.
    **controls
        A number, (low, high) or (low, high, step) for a slider; a list, a dict or a list of (label, value) for a
        menu; a bool; a text; any widget with a value; or ``ipywidgets.fixed(value)``. An argument that is left out
        gets its control from its default.

    Returns
    -------
    Explorer
        As a decorator it shows the explorer, and returns the function with that as its ``explorer``.

    Examples
    --------
    >>> def exit_time(K=1.2, rough=False):
    ...     S = ul.ulam_matrix(ul.StandardMap(K), *((25, 1e6) if rough else (50,)))
    ...     return views.times(ul.mean_exit_time(S.absorb()))
    >>> explorer = explorers.explore(exit_time, K=(0.5, 3.0))
    """
    if function is None:
        return partial(_decorated, controls=controls)
    if _is_being_decorated(function, sys._getframe(1)):
        return _decorated(function, controls)
    return _FunctionExplorer(function, controls)


def _is_being_decorated(function: Any, caller: FrameType) -> bool:
    """A decorated function begins at the line of its decorator."""
    code = getattr(inspect.unwrap(function), "__code__", None)
    if not code or code.co_name == "<lambda>":
        return False
    return (code.co_filename, code.co_firstlineno) == (caller.f_code.co_filename, caller.f_lineno)


def _decorated(function: Any, controls: dict[str, Any]) -> Any:
    explorer = _FunctionExplorer(function, controls)
    if not inspect.isfunction(function):  # it may take no attributes
        function = wraps(function)(partial(function))
    function.explorer = explorer
    function.widget = explorer.widget
    if get_ipython():
        display(explorer)
    return function


class _FunctionExplorer(Explorer):
    def __init__(self, function: Callable[..., Any], controls: dict[str, Any]) -> None:
        checks.instance("function", function, Callable, "a function")  # type: ignore[arg-type]
        signature = inspect.signature(function)
        options = {name: controls.pop(name) for name in _OPTIONS if name in controls.keys() - signature.parameters}
        self._function = function
        self._drafts = "rough" in signature.parameters and "rough" not in controls
        self._caller = Caller(function, self._drafts, self.stop)
        keeps_defaults = self._caller.makes_views
        given = abbreviations(signature, controls, keeps_defaults)
        try:
            signature.bind(**given, **{"rough": True} if self._drafts else {})
        except TypeError as error:
            raise BadArgumentError(
                f"The controls do not fit the function{signature}: {error}. Give a control for each argument "
                "without a default, and none for a name that it does not take."
            ) from None
        defaults = {
            name: one.default for name, one in signature.parameters.items() if one.default is not given.get(name)
        }
        self._controls = {
            name: control(name, one, defaults.get(name, signature.empty), keeps_defaults) for name, one in given.items()
        }
        self._lent = [one for one in given.values() if is_ready_made(one)]
        self._plain = {name: one for name, one in self._controls.items() if not isinstance(one, Slider)}
        super().__init__(taken=given)
        names = ["figure", *(f"figure {n}" for n in range(2, MOST_VIEWS + 1))]
        for n, name in enumerate(names):
            self._panel(name, partial(self._view, n), drafts=self._drafts).optional = n > 0 or not keeps_defaults
            self._panels[name].with_main = n > 0
        for name, widget in self._controls.items():
            if isinstance(widget, Slider):
                self._bind(name, widget).followed = bool(options.get("continuous_update", True))
                self._board.initial[name] = widget.value  # to its last digit
            else:
                self._hold(name, widget.get_interact_value(), partial(checked, name, widget))
                widget.observe(self._heard, "value")
        shown = [one for one in self._controls.values() if isinstance(one, w.DOMWidget)]
        # The boxes keep the user's own widgets from being restyled, and let them be taken out again.
        self._holders = {one: w.Box([one]).add_class("ulamlab-lent") for one in shown if one in self._lent}
        shown = [self._holders.get(one, one) for one in shown]
        rows = [row(*shown[first : first + 4]) for first in range(3, len(shown), 4)]
        self._assemble(shown[:3], *rows, more=[], places=[(45, name) for name in names])

    def close(self) -> None:
        """Stop all background work and take the widgets off the page. Those that you made yourself stay open."""
        for widget in () if self._closed else self._plain.values():
            widget.unobserve(self._heard, "value")
        for holder in self._holders.values():
            holder.children = ()
        super().close()

    def _heard(self, change: Any) -> None:
        with self._board.lock:
            if not self._board.showing:
                heard = (name for name, one in self._plain.items() if one is change.owner)
                self._change(dict.fromkeys(heard, change.owner.get_interact_value()))

    def _follow_on(self, before: Settings, changes: dict[str, Any]) -> dict[str, Any]:
        """The user may have tied the widgets to each other, so they have the last word."""
        with self._board.quiet():
            for name, widget in self._plain.items():
                if name in changes and not same(widget.get_interact_value(), changes[name]):
                    widget.value = changes[name]
        return {**before, **changes, **{name: one.get_interact_value() for name, one in self._plain.items()}}

    def _arguments(self, settings: Any, rough: bool = False) -> dict[str, Any]:
        return {name: settings[name] for name in self._controls} | ({"rough": rough} if self._drafts else {})

    def _view(self, n: int, work: Work) -> View | None:
        given = self._arguments(work, work.rough)
        # Without a draft to follow the hand, the function itself does.
        step = Step(self._function, "pictures", long=self._drafts, keeps_none=True, caller=self._caller)
        found = work(step, **given)
        (call,) = work.wanted.values()
        views = views_in(found)
        moved = (name for name, one in self._controls.items() if isinstance(one, w.DOMWidget))
        shown = ", ".join(f"{literal(name)} = {_short(given[name])}" for name in moved)
        work.facts = [] if n else [shown, "a rough draft" if work.rough else ""]
        work.outputs = [] if n else call.outputs
        if n < len(call.drawings):
            source = Call(drawn_by, (self._function, n) if n else (self._function,), given)
            work.drawing = call.drawings[n]._replace(source=source)
        if n >= len(views):
            return None
        view = work(operator.getitem, found, n) if isinstance(found, list | tuple) else found
        work.label = f"rough: {shown if not n else view.title}" if work.rough else view.title or shown
        return view

    def _sliders(self) -> dict[str, Any]:
        return self._controls

    def _framer(self, film: Film) -> Callable[[Any], Any]:
        def frame(value: Any) -> Any:
            call = Call(self._function, (), self._arguments({**film.settings, film.over: value}))
            found = self._caller(call, render=False)
            for notice in call.notices:
                warn(notice, UserWarning)
            if views := views_in(found):
                dressed = [film.dressed(view, n) for n, view in enumerate(views)]
                return dressed if isinstance(found, list | tuple) else dressed[0]
            if not call.drawn:
                raise UlamLabError("The function draws nothing.")
            drawn = call.drawn[0]
            shown = self._panels["figure"].picture
            if shown and shown.drawing and shown.drawing.thing is drawn:
                shown.drawing = shown.drawing._replace(thing=None)  # it draws into one figure again and again
            return drawn

        return frame

    def _film_code(self, script: Script, film: Film) -> str:
        variable = film.over if film.over.isidentifier() else "value"
        given = self._arguments({**film.settings, film.over: Source(variable)})
        shown = [panel.picture for panel in self._panels.values() if panel.picture]
        if shown and shown[0].drawing:
            frame = script.expression(Call(drawn_by, (self._function,), given))
        else:
            frame = script.expression(Call(self._function, (), given))
            looks = [film.looks(one.view, n) for n, one in enumerate(shown) if one.view]
            if any(looks) and isinstance(next(iter(shown[0].wanted.values())).value, View):
                frame = script.expression(Call(View.set, (Source(frame),), looks[0]))
            elif any(looks):
                frame = f"[view.set(**look) for view, look in zip({frame}, {looks!r})]"
        return f"(({variable}, {frame}) for {variable} in {film.values!r})"


def _short(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else literal(f"{value!s:.40}")
