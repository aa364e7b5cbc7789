"""What every kind of plant has, so that methods need not ask which kind they were given."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from ...base.display import Displayed
from ...base.errors import InputError

if TYPE_CHECKING:
    from ...runtime.estimator import Estimator
    from ...runtime.functions.dynamics import Dynamics
    from ...runtime.model import Model
    from ..verdicts.rules import Method
    from .noise import Noise
    from .plant import Plant
    from .ranges import Ranges


class Presentation(NamedTuple):
    """What a method is given in place of the user's plant.

    Attributes
    ----------
    plant : BasePlant
        The plant to judge and to design for.
    method : Method
        The conditions on it, which may be reworded in the user's terms.
    back : callable, optional
        Turns an estimator of `plant` into one of the user's.
    exact : bool
        Whether the change of plant was exact, in numbers too long to pass for typed ones.
    """

    plant: BasePlant
    method: Method
    back: Callable[[Estimator], Estimator] | None = None
    exact: bool = False


class BasePlant(Displayed):
    """A plant of any kind: linear steps, and perhaps a nonlinear part.

    Attributes
    ----------
    steps : tuple of Plant
        The linear part at each step; one entry unless the plant varies in time.
    dynamics : Dynamics or None
        The nonlinear part, which is added to that of the steps.
    """

    dynamics: Dynamics | None = None

    if TYPE_CHECKING:

        @property
        def steps(self) -> tuple[Plant, ...]:
            """A field or a property, as suits the kind."""

    @property
    def horizon(self) -> int | None:
        """The number of steps for which the plant is defined; None if it has no end."""
        return None

    @property
    def dt(self) -> float | bool:
        """The time base: 0, a sample period, or True."""
        return self.steps[0].dt

    @property
    def noise(self) -> Noise | None:
        """The model of w and v at the first step; every step has the same kind."""
        return self.steps[0].noise

    @property
    def delays(self) -> dict[str, Any]:
        """The time by which each late input or output lags, by label."""
        return self.steps[0].delays

    @property
    def wraps(self) -> dict[str, float]:
        """The period of each output or state that wraps, by label."""
        return self.steps[0].wraps

    @property
    def parameters(self) -> tuple[Any, ...]:
        """The free SymPy symbols, sorted by name."""
        return self.steps[0].parameters

    @property
    def ranges(self) -> Ranges:
        """The low, nominal and high value of each parameter that has a range, by its symbol."""
        return dict(self.__dict__.get("_ranges", {}))

    @property
    def nominal(self) -> Self:
        """The plant with the nominal value in place of each parameter that has a range."""
        return self

    @property
    def model(self) -> Model:
        """The linear part of the first step in floating point, with the labels."""
        return self.nominal.steps[0].model

    @property
    def numeric_lti(self) -> Plant | None:
        """The plant if it is a `Plant` with no parameters, and otherwise None."""
        return None

    @property
    def ordinary(self) -> Plant | None:
        """The `Plant` with the same inputs and outputs, if there is one."""
        return None

    @property
    def outline(self) -> BasePlant:
        """A plant with this one's labels, time base and point, even if this one has no `steps`."""
        return self

    @property
    def advice(self) -> str:
        """What to do where only a `Plant` will serve; empty if there is nothing to be done."""
        return ""

    def presented_to(self, method: Method) -> Presentation:
        """Return what a method works on: this plant, unless its kind has to be changed first."""
        return Presentation(self, method)


def require_plant(plant: object, user: str) -> BasePlant:
    """Return `plant` if it is one of any kind, and otherwise say that `user` needs one."""
    if not isinstance(plant, BasePlant):
        raise not_a_plant(plant, user)
    return plant


def mass_matrix_notes(plant: BasePlant) -> list[str]:
    """Say so if a plant's E looks like the singular matrix of ``E x' = A x + B u``."""
    if plant.parameters or plant.outline is not plant:
        return []
    E = plant.steps[0].E
    rows, columns = E.shape
    if rows != columns or not 0 < np.linalg.matrix_rank(E) < rows:
        return []
    return [
        "E is square and singular. Here it is how the unknown input enters; if E x' = A x + B u is "
        "meant, use DescriptorPlant(E, A, B, C)."
    ]


def not_a_plant(given: object, user: str) -> InputError:
    """Return the error for something that was given in place of a `Plant`."""
    hint = ""
    if isinstance(given, BasePlant):
        hint = f" {given.advice}".rstrip()
    elif type(given).__module__.startswith("control"):
        hint = " Use Plant.from_statespace(sys)."
    elif callable(given) or isinstance(given, list):
        hint = " Steps that vary in time go in a TimeVaryingPlant."
    return InputError(f"{user} needs a Plant, not a {type(given).__name__}.{hint}")
