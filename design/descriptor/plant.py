"""The linear plant whose equations need not be solved for the derivatives."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from ...base.arrays import Array
from ...base.display import Block
from ...base.errors import InputError
from ...runtime.model import AXES, OperatingPoint, describe_time
from ..plants.base import Presentation
from ..plants.delays import Delays
from ..plants.described import LinearPlant, keywords
from ..plants.description import Description
from ..plants.entries import Entries, entries
from ..plants.exosystem import Models
from ..plants.noise import Noise
from ..plants.plant import Labels, Plant
from ..plants.sampling import sample_period
from ..plants.shapes import input_matrices
from ..verdicts.rules import Method
from .ordinary import Forms, reached_by, reduced, sampled, unreducible
from .presentation import presentation


@dataclass(frozen=True, eq=False, repr=False, init=False)
class DescriptorPlant(LinearPlant):
    """A linear plant with algebraic equations, such as a circuit or a constrained mechanism.

    Its equations are, with x' for dx/dt or for x[k+1]::

        M x' = A x + B u + E d + F f + w
        y    = C x + D u + Ey d + Fy f + v

    Parameters
    ----------
    M, A : array_like
        A row for each equation and a column for each state. M may be singular or rectangular.
    B, C, D, E, Ey, F, Fy : array_like
        As for `Plant`, but B, E and F have a row for each equation.
    dt : float or True
        0 for continuous time, the sample period, or True for an unstated period.
    noise : WhiteNoise, ColoredNoise or BoundedNoise, optional
        The model of w, which has an entry for each equation, and of v.
    disturbance_model, delays, point : optional
        As for `Plant`.
    states, inputs, outputs, disturbances, faults : list of str, optional
        Labels; by default x1, u1, y1, d1, f1 and so on.

    Examples
    --------
    >>> import uiokit as uk
    >>> plant = uk.DescriptorPlant([[1, 0], [0, 0]], [[0, 1], [-1, -2]], [0, 1], [1, 0])
    >>> uk.check(plant)["uio"].exists
    True
    """

    M: Array

    _noun: ClassVar[str] = "descriptor plant"
    _sampled: ClassVar[tuple[str, ...]] = ("M", *LinearPlant._sampled)

    def __init__(
        self,
        M: Entries,
        A: Entries,
        B: Entries,
        C: Entries,
        D: Entries = None,
        *,
        E: Entries = None,
        Ey: Entries = None,
        F: Entries = None,
        Fy: Entries = None,
        dt: float | bool = 0,
        noise: Noise | None = None,
        disturbance_model: Models | None = None,
        point: OperatingPoint | None = None,
        states: Labels = None,
        inputs: Labels = None,
        outputs: Labels = None,
        disturbances: Labels = None,
        faults: Labels = None,
        delays: Delays | None = None,
    ) -> None:
        self._define(keywords(locals()))

    def _define(self, given: Mapping[str, Any], before: Description | None = None) -> None:
        if given.get("wraps"):
            raise InputError("A descriptor plant takes no wraps; state them on plant.reduced().")
        super()._define(given, before)

    @property
    def advice(self) -> str:
        """What to do where only an ordinary plant will serve."""
        if self.parameters:
            return f"Give its parameters values, with plant.subs({self.parameters[0]}=...)."
        return "Where it is regular, plant.reduced() is an ordinary plant in its dynamic states."

    @property
    def steps(self) -> tuple[Plant]:
        """The ordinary plant with the same states, which exists if M is invertible."""
        if not self.forms.invertible:
            raise InputError(f"This needs a descriptor plant with an invertible M. {self.advice}")
        return (self.reduced(),)

    @property
    def ordinary(self) -> Plant | None:
        """The result of `reduced`, or None where that is refused."""
        try:
            return self.reduced()
        except InputError:
            return None

    @property
    def outline(self) -> Plant:
        """A plant with the same labels, time base and point; its matrices are only nominal."""
        return self.nominal.forms.nominal

    @cached_property
    def forms(self) -> Forms:
        """The changes of plant that the methods use; they are no part of the public interface."""
        return Forms(self)

    def presented_to(self, method: Method) -> Presentation:
        """Return the ordinary plant that a method works on, and the way back from it."""
        return presentation(self, method)

    def reduced(self) -> Plant:
        """Return the ordinary plant with the same inputs and outputs, in the dynamic states.

        The pencil must be regular, and y may follow no derivative or future sample of an input.
        With parameters, the result holds for general values of them.

        Returns
        -------
        Plant
            Its states keep their labels. "slow x1" is x1 less what the inputs add to it directly.
        """
        if self.held:
            raise InputError("With ranges, reduce a plant before sample(), or reduce its nominal.")
        form = self.forms.weierstrass
        needs = unreducible(self, form)
        if needs or form is None:
            raise InputError(f"Reducing to an ordinary plant needs {needs}.")
        return reduced(self, form)

    def sample(self, dt: float, method: Literal["zoh", "euler"] = "zoh") -> DescriptorPlant:
        """Sample the dynamic states as `Plant.sample` does, and keep the algebraic equations."""
        if self.ranges and method == "zoh":
            return self._hold(sample_period(self, dt))
        if self.parameters:
            raise InputError(
                f"Sampling a descriptor plant needs numbers, or ranges and 'zoh'. {self.advice}"
            )
        slow = self.reduced().sample(dt, method)
        form = self.forms.weierstrass
        assert form is not None
        late = reached_by(self, self.states, form.H[1:], "udf")
        if late:
            raise InputError(f"Held inputs have no derivative for {late} to follow. {self.advice}")
        noisy = reached_by(self, self.states, form.H, "w")
        if noisy:
            raise InputError(f"Noise reaches {noisy} directly, so it has no samples. {self.advice}")
        return self.replace(**sampled(self, form, slow))

    @staticmethod
    def _blank() -> DescriptorPlant:
        return object.__new__(DescriptorPlant)

    def _full_size(self, given: Mapping[str, Any]) -> dict[str, Array]:
        M, A, C = _pencil(given["M"], given["A"], given["C"])
        matrices = {"M": M, "A": A, "C": C}
        matrices |= input_matrices(given, len(M), len(C), row="equation")
        return {name: matrices[name] for name in ("M", *AXES)}

    def _blocks(self) -> Iterator[Block]:
        yield f"Descriptor plant of {len(self.entries['M'])} equations, {describe_time(self.dt)}"
        yield from super()._blocks()


def _pencil(M: Entries, A: Entries, C: Entries) -> tuple[Array, Array, Array]:
    """Return M, A and C as matrices that fit each other."""
    given = {"M": M, "A": A, "C": C}
    for name, value in given.items():
        given[name] = np.atleast_2d(entries(name, [] if value is None else value))
        if not given[name].size or given[name].ndim > 2:
            raise InputError(
                f"{name} has shape {given[name].shape}, but must be a matrix with entries."
            )
    M, A, C = given.values()
    if M.shape != A.shape or C.shape[1] != A.shape[1]:
        raise InputError(
            f"M, A and C have the shapes {M.shape}, {A.shape} and {C.shape}. All need a column for "
            "each state, and M and A a row for each equation."
        )
    return M, A, C
