"""The plainest job for the chunk loop: finish some independent units of work, with no checkpoints."""

from dataclasses import dataclass
from typing import Any

from ..runtime import loop


@dataclass
class IndependentUnits(loop.Job[Any]):
    """A job whose result is the list of its finished units. On a Dask cluster they are copies of the given units."""

    label: str
    units: list[Any]
    max_active: int = loop.MAX_ACTIVE_UNITS
    uses_cluster: bool = True

    def gather(self) -> tuple[list[Any], int]:
        return list(self.units), 0

    def preview(self, gathered: list[Any]) -> None:
        """Unfinished units make no preview."""
