"""The rule of a flow over any span of time, forwards or backwards."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from numpy import ndarray

from ..._kernels.assembly import Program
from ...checks import Point
from ..domain import Domain
from ..rules.source import definition_source
from ..rules.terms import Tape
from .stroboscopic import StroboscopicRule


@dataclass(frozen=True, eq=False, repr=False)
class TimeSpanRule(StroboscopicRule):
    """One period of a flow whose clock is set so that the span begins at 0 and runs forwards."""

    t_span: Point

    # Over a long span the rounding of a start is stretched beyond any tolerance, which no shorter step can mend.
    start_error = 1e-14

    @property
    def attrs(self) -> dict[str, Any]:  # type: ignore[override]
        return {"t_span": self.t_span}

    @property
    def _settings(self) -> tuple[Any, ...]:
        return self.tolerance, self.t_span

    @cached_property
    def _flow_on_own_clock(self) -> Program:
        start, end = self.t_span
        direction = 1 if start < end else -1
        tape = Tape()
        t, x, y = (tape.emit("row", row) for row in range(3))
        rates = tape.replay(self.functions["flow"].program, [start + direction * t, x, y])
        return tape.program({row: direction * rate for row, rate in enumerate(rates)})

    def _program(self, role: str) -> Program:
        return self._flow_on_own_clock

    def _check_period(self, states: ndarray) -> None:
        """The flow need not repeat."""

    def nan_reason(self, x: float, y: float) -> str:
        return f"The flow from ({x}, {y}) runs away or meets a singularity within t_span={self.t_span}."

    def _source_keywords(self, domain: Domain) -> dict[str, Any]:
        return {key: value for key, value in super()._source_keywords(domain).items() if key != "orbit_start"}

    def _source_parts(self) -> tuple[str, str, str]:
        definition = definition_source(self.functions["flow"].function)
        return definition, "flow_map(flow", f"t_span={self.t_span}, tolerance={self.tolerance}, "
