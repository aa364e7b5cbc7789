"""How a method states its existence conditions, once for every arithmetic."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.system import System
from ...runtime.model import AXES
from ..arithmetic.floating import Arithmetic, Floating
from ..plants.base import BasePlant
from ..plants.plant import Plant
from .verdict import Facts, Verdict, Witness


class Matrices:
    """A plant's matrices in one arithmetic, each converted when a condition first reads it.

    They are the attributes A to Fy, and those of the noise as ``noise_S`` and so on.

    Attributes
    ----------
    plant : Plant
        For its labels and sizes.
    following : Matrices
        The next step of a time-varying plant; for a constant plant, this one again.
    """

    def __init__(
        self, plant: Plant, convert: Callable[[Array], Array], following: Plant | None = None
    ) -> None:
        self.plant = plant
        self.discrete = bool(plant.dt)
        self.following = self if following is None else Matrices(following, convert)
        self._convert = convert
        noise = plant.noise.entries if plant.noise else {}
        self.given = {**plant.entries, **{f"noise_{name}": M for name, M in noise.items()}}

    def __getattr__(self, name: str) -> Array:
        if name not in self.__dict__.get("given", ()):
            raise AttributeError(name)
        self.__dict__[name] = self._convert(self.given[name])
        return self.__dict__[name]

    @property
    def disturbed(self) -> System:
        """The system from the unknown input to the output."""
        return System(self.A, self.E, self.C, self.Ey)

    @property
    def unforced(self) -> System:
        """The system with no input, whose zeros are the unobservable modes."""
        return System(self.A, self.A[:, :0], self.C, self.C[:, :0])

    @property
    def faulty(self) -> System:
        """The system from the faults and then the unknown input to the output."""
        return System(self.A, np.hstack([self.F, self.E]), self.C, np.hstack([self.Fy, self.Ey]))


class Outcome(NamedTuple):
    """What a rule found: a bool or SymPy condition, the numbers, and those as a phrase.

    The margin is that of the questions that the rule asked, unless it gives its own.
    """

    holds: Any
    numbers: Mapping[str, Any]
    detail: str
    margin: float | None = None
    facts: Facts = Facts()


@dataclass(frozen=True)
class Rule:
    """One condition.

    Attributes
    ----------
    test : callable
        Decides it, looking at numbers only through the arithmetic.
    witness : callable, optional
        Explains a failure, in floating point.
    reads : tuple of str
        The matrices that decide it. If they hold typed decimals only, doubt is settled exactly.
    after : tuple of str
        The rules that must hold for this one to mean anything.
    required : bool
        False for a fact that does not decide existence.
    stepwise : bool
        Whether it is checked at each step of a time-varying plant, with `Matrices.following`.
    """

    name: str
    statement: str
    test: Callable[[Matrices, Arithmetic], Outcome]
    witness: Callable[[Matrices, Floating], Witness | None] | None = None
    reads: tuple[str, ...] = tuple(name for name in AXES if name not in ("B", "D"))
    after: tuple[str, ...] = ()
    required: bool = True
    stepwise: bool = False


class Decoupling(NamedTuple):
    """The inputs of which a method assumes nothing, such as "fd", and what it gives, as "xf"."""

    inputs: str
    estimates: str


@dataclass(frozen=True)
class Method:
    """The existence conditions of one way to design an estimator.

    Attributes
    ----------
    needs : callable
        Says what the method needs if it does not apply to this kind of plant, else None.
    view : callable
        Gives the plant that the rules are about, which may be a changed one.
    notes : callable
        Gives further sentences for a verdict on a plant with no parameters.
    options : mapping
        The arguments that its function cannot do without, for a trial.
    decouples : Decoupling or None
        With it, a "yes" tells when noise will be amplified, and a model of d is offered as well.
    """

    name: str
    title: str
    rules: tuple[Rule, ...]
    needs: Callable[[BasePlant], str | None]
    view: Callable[[Any], BasePlant] = field(default=lambda plant: plant)
    notes: Callable[[Any, Verdict], Sequence[str]] = field(default=lambda plant, verdict: ())
    options: Mapping[str, object] = field(default_factory=dict)
    decouples: Decoupling | None = None


def needs_constant(plant: BasePlant) -> str | None:
    """Ask for a constant linear plant."""
    return None if isinstance(plant, Plant) else "a constant linear plant"


def needs_discrete(plant: BasePlant) -> str | None:
    """Ask for a plant in discrete time."""
    return None if plant.dt else "a discrete plant, such as plant.sample(dt)"


def needs_no_wraps(plant: BasePlant) -> str | None:
    """Ask for a plant without wraps, for a method whose guarantee a lost turn would break."""
    return "a plant without wraps, which disturbance_observer takes" if plant.wraps else None


def needs_noise(plant: BasePlant, kind: type) -> str | None:
    """Ask for one kind of noise model."""
    if isinstance(plant.noise, kind):
        return None
    return f"a plant with noise={kind.__name__}(...)"
