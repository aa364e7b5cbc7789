"""What `identify` chose, and what speaks against its plant."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ...base.display import Block, Table
from ...design.plants.calibration import Calibration

#: The orders that are shown on each side of the chosen one.
_NEIGHBOURS = 3


@dataclass(frozen=True, repr=False, kw_only=True)
class Identification(Calibration):
    """What `identify` found, as ``plant.calibration``.

    Attributes
    ----------
    order, horizon : int
        The number of states, and of the past samples from which they were formed.
    criteria : mapping
        The BIC of each order that was tried, less the lowest. It is empty if the order was given.
    noise_loss : float
        The share by which the errors of prediction grow because w and v are independent.
    doubts, notes : tuple of str
        What `identify` warned of, and what else it assumed.
    """

    order: int
    horizon: int
    criteria: Mapping[int, float]
    noise_loss: float
    doubts: tuple[str, ...]
    notes: tuple[str, ...]

    def _doubt(self) -> str:
        return " ".join([*self.doubts, super()._doubt()]).strip()

    def _causes(self) -> str:
        return "The order may be too low, the plant not linear, or an input missing from the log."

    def _blocks(self) -> Iterator[Block]:
        how = "chosen by the BIC" if self.criteria else "as given"
        yield f"Identified with order {self.order}, {how}, from a past of {self.horizon} samples."
        near = [order for order in self.criteria if abs(order - self.order) <= _NEIGHBOURS]
        if near:
            row = ("BIC above the least", *(f"{self.criteria[order]:.0f}" for order in near))
            yield Table(("order", *map(str, near)), [row])
        yield from self.notes
        yield from super()._blocks()
