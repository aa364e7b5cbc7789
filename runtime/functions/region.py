"""The convex set of states and inputs over which a proof holds."""

from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array, shaped
from ...base.display import number
from ...base.errors import InputError
from ..storage import Stored


@dataclass(frozen=True, eq=False, kw_only=True)
class Region(Stored, kind="region", since=2):
    """The points ``[x; u]`` with ``low <= forms @ [x; u] <= high``.

    Attributes
    ----------
    labels : tuple of str
        Each form as text.
    centre : ndarray
        A point well inside.
    """

    forms: Array
    low: Array
    high: Array
    labels: tuple[str, ...]
    centre: Array

    def _validate(self) -> None:
        size = shaped("forms", self.forms, len(self.labels), None).shape[1]
        shaped("centre", self.centre, size)
        shape = (len(self.labels),)
        if self.low.shape != shape or self.high.shape != shape or not (self.low <= self.high).all():
            raise InputError("The region needs one range for each form.")

    def holds(self, points: Array) -> Array:
        """Tell which columns are inside."""
        values = points.T @ self.forms.T
        return np.asarray(((self.low <= values) & (values <= self.high)).all(axis=-1))

    def pulled_in(self, point: Array) -> Array:
        """Return the last point inside on the way from the centre to this one."""
        start = self.forms @ self.centre
        change = self.forms @ (point - self.centre)
        margin = np.where(change > 0, self.high, self.low) - start
        fraction = np.divide(margin, change, out=np.ones_like(margin), where=change != 0).min(
            initial=1
        )
        return self.centre + fraction * (point - self.centre)

    def __str__(self) -> str:
        ranges = zip(self.low.tolist(), self.labels, self.high.tolist(), strict=True)
        lines = [f"{number(low)} <= {name} <= {number(high)}" for low, name, high in ranges]
        return "; ".join(lines) or "every state and input"
