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
from ..views import View
from ..views.text import escape_math
from . import recipes
from .base import Explorer
from .engine.runner import ChangeSource
from .engine.script import Script
from .engine.work import Call, NotReady, Settings, Step, Work, same
from .function_calls import MAX_PLOTS, FunctionCaller, views_in
from .page import user_figures
from .page.abbreviations import check_widget_value, find_abbreviations, make_control
from .page.movies import sliders_among
from .page.sliders import Slider
from .page.widgets import row

_INTERACT_OPTIONS = {"continuous_update", "clear_output"}  # Notebooks pass these to interact among the controls.


def explore(function: Callable[..., Any] | None = None, /, **controls: Any) -> Any:
    """An explorer of your own function. It takes what ``ipywidgets.interact`` takes, and is a decorator too.

    Parameters
    ----------
    function : callable
        It takes the controls by name. It may return a `View` or a list of up to six, a HoloViews object, or a
        matplotlib figure or axes, or just draw with pyplot. It is called as ``interact`` calls it. Once it has
        returned only views, later calls run in the background. If it takes ``rough``, it gets True for a quick draft
        while a slider moves, and False afterwards.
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
        return partial(_decorate, controls=controls)
    if _is_being_decorated(function, sys._getframe(1)):
        return _decorate(function, controls)
    return _FunctionExplorer(function, controls)


def _is_being_decorated(function: Any, caller: FrameType) -> bool:
    """Whether `explore` is used as a bare decorator. The call then lies within the function's own lines."""
    code = getattr(inspect.unwrap(function), "__code__", None)
    if not code or code.co_name == "<lambda>":
        return False
    last_line = max(line or 0 for _, _, line in code.co_lines())
    return code.co_filename == caller.f_code.co_filename and code.co_firstlineno <= caller.f_lineno <= last_line


def _decorate(function: Any, controls: dict[str, Any]) -> Any:
    explorer = _FunctionExplorer(function, controls)
    if not inspect.isfunction(function):  # A method or a builtin takes no attributes.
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
        options = {name: controls.pop(name) for name in _INTERACT_OPTIONS & (controls.keys() - signature.parameters)}
        self._function = function
        self._takes_rough = "rough" in signature.parameters and "rough" not in controls
        abbreviations = find_abbreviations(signature, controls)
        try:
            signature.bind(**abbreviations, **{"rough": True} if self._takes_rough else {})
        except TypeError as error:
            raise BadArgumentError(
                f"The controls do not fit the function{signature}: {error}. Give a control for each argument "
                "without a default, and none for a name that it does not take."
            ) from None
        self._controls = {}  # All controls. `_widgets` has those that are not our sliders.
        for name, abbreviation in abbreviations.items():
            default = signature.parameters[name].default if name in signature.parameters else signature.empty
            self._controls[name] = make_control(name, abbreviation, default)
        self._widgets = {name: widget for name, widget in self._controls.items() if not isinstance(widget, Slider)}
        super().__init__(reserved=abbreviations)
        self._caller = FunctionCaller(self._screen.output)
        self._binder.after_release = self._call_in_foreground
        names = ["figure", *(f"figure {n}" for n in range(2, MAX_PLOTS + 1))]
        for n, name in enumerate(names):
            self._panel(name, partial(self._view, n), drafts=self._takes_rough).optional = True
            self._panels[name].shares_main_call = n > 0
        for name, widget in self._controls.items():
            if isinstance(widget, Slider):
                self._bind(name, widget).follows_drag = bool(options.get("continuous_update", True))
                self._binder.initial[name] = widget.value  # Binding has rounded it.
            else:
                self._add_setting(name, widget.get_interact_value(), partial(check_widget_value, name, widget))
                widget.observe(self._on_widget_change, "value")
        visible = [widget for widget in self._controls.values() if isinstance(widget, w.DOMWidget)]
        # A box keeps a user's own widget from being restyled, and lets it be taken out before the explorer closes.
        users = [widget for widget in visible if any(widget is given for given in abbreviations.values())]
        self._boxes = {widget: w.Box([widget]).add_class("ulamlab-user-widget") for widget in users}
        visible = [self._boxes.get(widget, widget) for widget in visible]
        rows = [row(*visible[first : first + 4]) for first in range(3, len(visible), 4)]
        self._assemble(visible[:3], *rows, more=[], places=[(45, name) for name in names])
        self._call_in_foreground(draft=True)  # A draft shows soonest whether the function returns only views.
        self._call_in_foreground()

    @property
    def _is_thread_safe(self) -> bool:
        return self._caller.uses_thread

    def resume(self) -> None:
        """Carry on with work that was stopped, or start work that is waiting because it is long."""
        self._call_in_foreground()
        super().resume()

    def close(self) -> None:
        """Stop all background work and take the widgets off the page. Those that you made yourself stay open."""
        for widget in () if self._closed else self._widgets.values():
            widget.unobserve(self._on_widget_change, "value")
        for box in self._boxes.values():
            box.children = ()
        super().close()

    def _on_widget_change(self, change: Any) -> None:
        with self._binder.lock:
            if not self._binder.is_updating:
                names = (name for name, widget in self._widgets.items() if widget is change.owner)
                self._change(dict.fromkeys(names, change.owner.get_interact_value()))

    def _next_settings(self, before: Settings, changes: dict[str, Any]) -> dict[str, Any]:
        """The user may have linked the widgets to each other, so their values are read back after the change."""
        with self._binder.updating_widgets():
            for name, widget in self._widgets.items():
                if name in changes and not same(widget.get_interact_value(), changes[name]):
                    widget.value = changes[name]
        return {**before, **changes} | {name: widget.get_interact_value() for name, widget in self._widgets.items()}

    def _change(self, changes: dict[str, Any], source: ChangeSource = ChangeSource.USER) -> None:
        super()._change(changes, source)
        if changes.keys() & self._controls.keys():
            self._call_in_foreground(draft=self._binder.is_dragging)

    def _call_in_foreground(self, *, draft: bool = False) -> None:
        """Call the function with the current settings, unless it runs on a thread."""
        if self._caller.uses_thread or self._closed:
            return
        rough = draft and self._takes_rough
        call = Call(self._function, (), self._arguments(self._binder.settings, rough))
        try:
            self._caller.call_in_foreground(call, self._runner.resume, rough=rough)
        except KeyboardInterrupt:
            self.stop()
            raise
        if rough and self._caller.uses_thread:
            self._runner.resume()  # The runner can now make the full call itself.

    def _arguments(self, settings: Any, rough: bool = False) -> dict[str, Any]:
        return {name: settings[name] for name in self._controls} | ({"rough": rough} if self._takes_rough else {})

    def _view(self, n: int, work: Work) -> View | None:
        """The panel of plot number `n`. All plots share one call of the function."""
        arguments = self._arguments(work, work.rough)
        caller = self._caller
        if not (caller.uses_thread or caller.foreground_call(Call(self._function, (), arguments))):
            raise NotReady
        # A function without drafts must follow a drag itself, so it is not a long step.
        long = self._takes_rough and caller.uses_thread
        result = work(Step(self._function, "pictures", long, passes_none=True, caller=caller), **arguments)
        (call,) = work.requested.values()
        views = views_in(result)
        visible = (name for name, widget in self._controls.items() if isinstance(widget, w.DOMWidget))
        values = ", ".join(f"{escape_math(name)} = {_format_value(arguments[name])}" for name in visible)
        work.facts = [] if n else [values, "a rough draft" if work.rough else ""]
        if n < len(call.figures):
            work.user_figure = call.figures[n]
            work.user_figure_call = Call(recipes.figure_drawn_by, (self._function, n), arguments)
        if n >= len(views):
            return None
        view = work(operator.getitem, result, n) if isinstance(result, list | tuple) else result
        work.label = f"rough: {view.title if n else values}" if work.rough else view.title or values
        return view

    def _sliders(self) -> dict[str, Any]:
        return sliders_among(self._controls)

    def _frame_maker(self, settings: Settings, over: str) -> Callable[[Any], Any]:
        """A frame is all of the function's views, or else its first figure."""

        def make_frame(value: Any) -> Any:
            run = partial(self._function, **self._arguments({**settings, over: value}))
            result, figures = (run(), []) if self._caller.uses_thread else user_figures.capture(run)
            if views := [self._styled(view, n, settings) for n, view in enumerate(views_in(result))]:
                return views if isinstance(result, list | tuple) else views[0]
            if not figures:
                raise UlamLabError("The function draws nothing.")
            if self.plots["figure"].figure is figures[0]:  # The function has drawn over the figure that is shown.
                self.plots["figure"].figure = None
            return figures[0]

        return make_frame

    def _constructor_code(self, script: Script, over: str, values: list[Any]) -> tuple[str, Settings]:
        settings = dict(self.settings)
        controls = {name: f"ipywidgets.fixed({script.expression(settings.pop(name))})" for name in self._controls}
        controls[over] = f"ipywidgets.SelectionSlider(options={values!r})"
        script.lines.append("import ipywidgets")
        keywords = ", ".join(f"{name}={code}" for name, code in controls.items())
        return f"explorers.explore({script.function_name(self._function)}, {keywords})", settings


def _format_value(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else escape_math(f"{value!s:.40}")
