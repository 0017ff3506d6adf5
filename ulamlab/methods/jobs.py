"""The plainest job for the chunk loop: finish some independent units of work, with no checkpoints."""

from dataclasses import dataclass
from typing import Any

from ..runtime import loop


@dataclass
class IndependentUnits(loop.Job[Any]):
    """Its result is the list of the finished units. On a Dask cluster those are copies of the given ones."""

    label: str
    units: list[Any]
    rotation: int = loop.ROTATION
    travels: bool = True

    def gather(self) -> tuple[list[Any], int]:
        return list(self.units), 0

    def present(self, gathered: list[Any]) -> None:
        """Unfinished units make no preview."""
