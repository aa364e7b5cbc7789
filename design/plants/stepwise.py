"""Changes to every step of a plant, whatever its kind, and a linear plant to stand in for it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...base.display import Block
from ...runtime.functions.dynamics import Dynamics
from .base import BasePlant
from .linearization import differences
from .plant import Plant

#: The points tried for a finite Jacobian; after every few, they are ten times larger.
_TRIALS, _TRIALS_PER_DECADE = 20, 5


@dataclass(frozen=True, eq=False, repr=False)
class Assembled(BasePlant):
    """Linear steps and a nonlinear part that did not come from a user's equations together."""

    linear: tuple[Plant, ...]
    dynamics: Dynamics | None
    varies: bool = False

    @property
    def steps(self) -> tuple[Plant, ...]:
        """The linear part at each step."""
        return self.linear

    @property
    def horizon(self) -> int | None:
        """The number of steps, if the plant varies in time."""
        return len(self.linear) if self.varies else None

    def _blocks(self) -> Iterator[Block]:
        return self.linear[0]._blocks()


def each_step(plant: BasePlant, change: Callable[[Plant], Plant]) -> BasePlant:
    """Return the plant with the same change made to the linear part of each step."""
    if isinstance(plant, Plant):
        return change(plant)
    return Assembled(tuple(map(change, plant.steps)), plant.dynamics, plant.horizon is not None)


def stand_in(plant: BasePlant) -> Plant:
    """Return the first step, with the Jacobian at a point of no special kind added to its A.

    It tells which faults can be seen and told apart almost everywhere, and nothing of stability.
    """
    first = plant.steps[0]
    dynamics = plant.dynamics
    if dynamics is None:
        return first
    rng = np.random.default_rng(0)
    for trial in range(_TRIALS):
        scale = 10 ** (trial // _TRIALS_PER_DECADE)
        x, u = (rng.uniform(0.1, 1, size) * scale for size in first.B.shape)
        with np.errstate(all="ignore"):
            A = differences(dynamics.at, x, u)[0]
        if np.isfinite(A).all():
            return first.replace(A=first.A + A)
    return first
