"""The bounded-error observer: a set that is sure to hold the state."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Literal, TypeAlias, get_args

import numpy as np

from ...base.arrays import Array, Missing, choice, frozen, shaped
from ...base.display import Block
from ...base.errors import InputError
from ..estimator import Estimator
from ..functions.dynamics import Dynamics
from ..functions.tape import Tape
from ..model import AXES, Model
from .stages import Stages
from .tracker import SetTracker
from .tuning import Tuning

Criterion: TypeAlias = Literal["trace", "volume"]
Enclosure: TypeAlias = Literal["joint", "box"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EllipsoidObserver(Estimator, kind="ellipsoid_observer"):
    """An observer whose set ``{x : (x - xhat)' P^-1 (x - xhat) <= 1}`` holds the state.

    Attributes
    ----------
    P0 : ndarray
        The shape of the set around x0 that holds the first state.
    w, v : ndarray
        The bounds on the noise, with a row for each step of the schedule, or one row.
    balance : ndarray
        A unit for each state in which they are alike in size, for what no bound gives a scale to.
    schedule : tuple of Model
        The steps of a time-varying plant; empty for any other.
    dynamics : Dynamics or None
        ``g(x, u) + h(u)`` of a nonlinear plant, which takes the place of ``A x``.
    gamma : ndarray or None
        For each state, the bound on the linearisation error; None for interval arithmetic.
    hidden : ndarray or None
        For a constant linear plant with zeros, a basis of V*: the motions that no output shows.
    criterion, enclosure : str
        As given to `ellipsoid_observer`.
    tuning : Tuning or None
        What the design chose; None in a version-1 file, which gets the tuning of that version.
    reads_d : bool
        Whether it gives the unknown input with its interval, which needs independent columns of E.
    """

    P0: Array
    w: Array
    v: Array
    balance: Array
    schedule: tuple[Model, ...] = ()
    dynamics: Dynamics | None = None
    gamma: Array | None = None
    hidden: Array | None = None
    criterion: Criterion = "trace"
    enclosure: Enclosure = "joint"
    tuning: Tuning | None = field(default=None, metadata={"since": 2})
    reads_d: bool = field(default=False, metadata={"since": 2})

    _policies: ClassVar[tuple[Missing, ...]] = ("skip", "raise", "hold")

    def _validate(self) -> None:
        model = self.model
        steps = len(self.schedule) or 1
        p, n = model.C.shape
        shaped("P0", self.P0, n, n)
        if self.tuning is not None:
            shaped("first_gain", self.tuning.first_gain, n, p)
            shaped("spent", self.tuning.spent, max(steps, 2), None)
        if self.hidden is not None:
            shaped("hidden", self.hidden, n, None)
        if (shaped("balance", self.balance, n) <= 0).any():
            raise InputError("balance must be positive.")
        choice("criterion", self.criterion, get_args(Criterion))
        choice("enclosure", self.enclosure, get_args(Enclosure))
        bounds: dict[str, tuple[int, ...]] = {"w": (steps, n), "v": (steps, p)}
        if self.gamma is not None:
            bounds["gamma"] = (n,)
        for name, shape in bounds.items():
            if (shaped(name, getattr(self, name), *shape) < 0).any():
                raise InputError(f"The bound {name} must not be negative.")
        for step in self.schedule:
            if any(getattr(step, name).shape != getattr(model, name).shape for name in AXES):
                raise InputError("The steps of the schedule differ in size.")
        self._validate_dynamics()

    def _validate_dynamics(self) -> None:
        if self.dynamics is not None:
            shaped("sums", self.dynamics.sums, len(self.P0), None)
            if self.gamma is None and not isinstance(self.dynamics.jacobian, Tape):
                raise InputError(
                    "The linearisation error of a Python function cannot be bounded automatically. "
                    "Pass gamma, with |g(x) - g(z) - g'(z) (x - z)| <= gamma max|x - z| wherever "
                    "the state may be, or give g as SymPy expressions."
                )
        elif self.gamma is not None:
            raise InputError("gamma bounds a linearisation error, but this plant is linear.")

    @cached_property
    def stages(self) -> Stages:
        """The constant matrices of each step, which follow from the stored ones."""
        if self.tuning is None:
            from .version1 import tune

            return Stages(self, tune(self))
        return Stages(self, self.tuning)

    @property
    def labels(self) -> Mapping[str, tuple[str, ...]]:
        """The states, the unknown inputs if they are read, and the outputs left for a residual."""
        watched = tuple(self.model.outputs[i] for i in self.stages.watched)
        inputs = {"d": self.model.disturbances} if self.reads_d else {}
        return {"x": self.model.states, **inputs, "residual": watched}

    @property
    def delays(self) -> Mapping[str, int]:
        """The unknown input shows only in the next sample."""
        return dict.fromkeys(("d", "d_lower", "d_upper"), 1) if self.reads_d else {}

    @property
    def feedthrough(self) -> bool:
        """Whether the estimates at a sample need the u of that same sample."""
        return any(step.D.any() for step in self.schedule or (self.model,))

    @property
    def gains(self) -> Mapping[str, Array]:
        """H, which removes d from the prediction, and T, which makes the residual; at k = 1."""
        stage = self.stages.complete(1)
        T, minus_H = np.vsplit(stage.J, [len(stage.rows)])
        return {"H": frozen(0.0 - minus_H), "T": frozen(T)}

    def _tracker(self, x0: Array | None, missing: Missing) -> SetTracker:
        return SetTracker(self, np.zeros(len(self.P0)) if x0 is None else x0, missing)

    def _facts(self) -> Iterator[Block]:
        yield f"criterion: {self.criterion}; enclosure: {self.enclosure}"
        if self.schedule:
            yield f"time-varying, {len(self.schedule)} steps"
        if self.dynamics:
            how = "interval arithmetic" if self.gamma is None else "gamma"
            yield f"nonlinear; the linearisation error is bounded by {how}"
        if not len(self.stages.watched):
            yield "Every output is spent on the unknown input, so there is no residual."
