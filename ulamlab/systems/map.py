"""The base class of all maps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any, Self, TypeVar

from numpy import ndarray

from .. import checks
from .._kernels import orbits
from ..checks import Point
from ..errors import BadArgumentError, UlamLabError
from .domain import Domain
from .grid import Grid
from .noise import NOISE_NAMES, add_noise, check_noise
from .rule import Rule

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class Map:
    """An immutable rule on a rectangle of the (x, y) plane.

    Attributes
    ----------
    parameters : dict
        The numbers that a slider may change, by name.
    x_range, y_range : (float, float)
        The rectangle.
    open : bool
        Whether a step off it is an escape.
    labels : (str, str)
        The names of the axes.
    """

    domain: Domain
    rule: Rule
    noise: Point | None = None  # the standard deviations of the noise in x and y

    @classmethod
    def from_parts(cls, domain: Domain, rule: Rule, noise: Point | None = None) -> Self:
        """Make a map of this class without its own constructor, which takes the user's arguments instead of these."""
        map = cls.__new__(cls)
        Map.__init__(map, domain, rule, noise and check_noise(domain, rule, noise))
        return map

    @property
    def name(self) -> str:
        return self.rule.name

    @property
    def orbit_start(self) -> Point:
        return self.domain.orbit_start

    @property
    def default_start(self) -> Point:
        return self.domain.default_start

    @property
    def default_y_cut(self) -> float:
        return self.domain.default_y_cut

    @property
    def x_range(self) -> Point:
        return self.domain.x_range

    @property
    def y_range(self) -> Point:
        return self.domain.y_range

    @property
    def open(self) -> bool:
        return self.domain.open

    @property
    def labels(self) -> tuple[str, str]:
        return self.domain.labels

    def grid(self, M: int) -> Grid:
        return self.domain.grid(M)

    @property
    def parameters(self) -> dict[str, float]:
        """The numbers that a slider may change, by name."""
        return {**self.rule.parameters, **dict(zip(NOISE_NAMES, self.noise or (), strict=False))}

    def with_parameters(self, /, **parameters: float) -> Self:
        """The same rule with other parameters.

        Parameters
        ----------
        **parameters : float
            Those to change, by name. All else is kept.

        Returns
        -------
        Map
        """
        if unknown := parameters.keys() - self.parameters.keys():
            advice = f"Choose from {list(self.parameters)}" if self.parameters else "Make it an argument of the rule"
            raise BadArgumentError(f"{self!r} has no parameter {unknown.pop()}. {advice}.")
        values = self.parameters | parameters
        noise = self.noise and (values.pop("noise_x"), values.pop("noise_y"))
        if not parameters.keys() & values.keys():
            return self.from_parts(self.domain, self.rule, noise)
        rule = self.rule.with_parameters(values)
        return self.from_parts(rule.own_domain(self.domain), rule, noise)

    def with_noise(self, *, x: float = 0, y: float = 0) -> "Map":
        """The map with independent Gaussian kicks after each step, in place of any that it has.

        A kick is made from the bits of the point, so results still depend on their arguments alone. Two orbits from
        the very same point get the same noise. A closed map reflects orbits at those ends of its ranges that do not
        wrap, since noise carries them through every invariant curve.

        Parameters
        ----------
        x, y : float, default 0
            The standard deviations, in the map's units. They are its parameters ``noise_x`` and ``noise_y``.

        Returns
        -------
        Map
        """
        runnable_rule(self)
        return self.from_parts(self.domain, self.rule, (x, y))

    @property
    def noiseless(self) -> "Map":
        """The map without noise, and without the parameters noise_x and noise_y."""
        return self if self.noise is None else self._without_noise

    @cached_property
    def _without_noise(self) -> "Map":
        return self.from_parts(self.domain, self.rule)

    @property
    def is_noisy(self) -> bool:
        return any(self.noise or ())

    def _compile(self, *, probe: bool = False, y_walls: bool = True) -> Any:
        """The rule and the noise as the kernels take them. Without `y_walls`, noise is not reflected at y's ends."""
        compiled = runnable_rule(self).compiled(self.domain, probe=probe)
        if self.noise and self.is_noisy:
            return add_noise(compiled, self.domain, self.rule, self.noise, y_walls=y_walls)
        return compiled

    @property
    def compiled(self) -> Any:
        """The map as the kernels take it.

        A rule that may raise an exception records the failure in this value, so each caller then gets a new one.
        """
        return self._compile() if self.rule.may_raise else self.probe

    @cached_property
    def probe(self) -> Any:
        """Like `compiled`, but for test points that may lie off every orbit.

        If the user's rule loops without end at such a point, the image is NaN and no error is raised.
        """
        return self._compile(probe=True)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the compiled code, since its address is not valid in another process."""
        return {name: value for name, value in vars(self).items() if name != "probe"}

    @property
    def unbounded(self) -> "Map":
        """The same map with wider ranges, where their ends only limit the grid and not the orbits."""
        has_walls = self.is_noisy and not self.open
        return self if has_walls or (self.domain.has_top and not self.domain.margin) else self._widened

    @cached_property
    def _widened(self) -> "Map":
        return self.from_parts(self.domain.unbounded, self.rule, self.noise)

    def step(self, x: Any, y: Any) -> tuple[ndarray, ndarray]:
        """One step, folded by the map's symmetry, through the same rule that the kernels run.

        Parameters
        ----------
        x, y : float or array
            Points, in the map's units.

        Returns
        -------
        (array, array)
            The next x and y.
        """
        x, y = checks.points(x, y)
        new_x, new_y, _ = orbits.apply(self.compiled, x.flatten(), y.flatten())
        return new_x.reshape(x.shape), new_y.reshape(x.shape)

    def step_time(self, x: Any, y: Any) -> ndarray:
        """How long the step from each point takes.

        That is 1 for a map, the period of a stroboscopic map, the length of a `flow_map`'s span, or the time to the
        next crossing of a section. Divide a rate per step by its mean to get the rate per unit of time.

        Parameters
        ----------
        x, y : float or array
            Points, in the map's units.

        Returns
        -------
        array
            NaN where there is no next crossing.
        """
        return self.rule.step_time(*checks.points(x, y))

    def describe(self) -> dict[str, Any]:
        """Plain values that identify the map, in a file or in the cache."""
        base = self.rule.describe(self.domain)
        return {"kind": "noisy", "base": base, "deviations": list(self.noise)} if self.noise else base

    def source(self, name: str) -> str:
        """Python that makes this map under that name, after `import ulamlab as ul`."""
        return self.rule.source(name, self.domain) + self._noise_call

    @property
    def _noise_call(self) -> str:
        return f".with_noise(x={self.noise[0]}, y={self.noise[1]})" if self.noise else ""

    def __eq__(self, other: object) -> bool:
        """The descriptions are compared as text, since the order of the parameters matters."""
        return isinstance(other, Map) and str(self.describe()) == str(other.describe())

    def __hash__(self) -> int:
        return hash(str(self.describe()))

    def __repr__(self) -> str:
        return repr(self.rule) + self._noise_call


def check_map(map: Any, wanted: str = "a map, such as StandardMap()") -> None:
    checks.instance("map", map, Map, wanted)


def check_noiseless(map: Map, what: str) -> None:
    if map.is_noisy:
        raise BadArgumentError(f"With noise, {what} is not defined. Give map.noiseless in place of {map!r}.")


def runnable_rule(map: Map) -> Rule:
    """The map's rule, for a method that runs orbits. A rule that cannot step is refused."""
    if map.rule.cannot_step_reason:
        raise UlamLabError(map.rule.cannot_step_reason)
    return map.rule


def cached_per_map(function: Callable[[Map], T]) -> Callable[[Map], T]:
    """A decorator that stores the result of function(map) on the map itself, so that it is freed with the map."""

    @wraps(function)
    def wrapper(map: Map) -> T:
        results = vars(map).setdefault("_cached_results", {})
        if function.__name__ not in results:
            results[function.__name__] = function(map)
        return results[function.__name__]

    return wrapper
