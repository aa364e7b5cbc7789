"""What `uio` tries for a request, in order, and what it advises if nothing works."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import qr

from ...base.arrays import Array, quoted, real, shaped
from ...base.errors import IllConditionedError, InputError, UiokitError
from ...design.geometry.quotient import estimable, quotient, within
from ...design.plants.noise import WhiteNoise
from ...design.plants.plant import Plant
from ...design.plants.roles import pick
from ...design.verdicts.verdict import Verdict
from ...runtime.observer import Observer
from ..check import Context
from ..gains.acceptance import observer_leak
from ..gains.poles import PoleSpec, split_fixed
from ..search import Fallback, attempts, best, record
from .full_order import full_order
from .reduced_order import on_quotient

Target = ArrayLike | Sequence[str]
#: Remedies are tried on plants of up to this many states.
_MOST_TRIED = 100


class Request(NamedTuple):
    """The checked arguments of `uio`, with the plant's verdict."""

    plant: Plant
    verdict: Verdict
    spec: PoleSpec
    free: Array | None
    target: Target | None
    reduced: bool
    context: Context

    def design(self, advice: str | Callable[[], str]) -> Observer:
        """Return the observer asked for, or else the nearest that floating point can deliver.

        The form is kept as long as it can pass the certificate, since programs rely on its shapes.
        """
        *earlier, (last, fallbacks) = self._forms()
        for form, taken in earlier:
            with suppress(IllConditionedError):
                return record(form._in_this_form(""), *taken)
        return record(last._in_this_form(advice), *fallbacks)

    def _forms(self) -> Iterator[tuple["Request", list[Fallback]]]:
        """Yield this request, then those for smaller observers, which have far smaller gains."""
        yield self, []
        if self.free is not None or self.spec.poles is not None or self.reduced:
            return
        if self.target is None:
            yield self._replace(target=self.plant.states), [Fallback.QUOTIENT]
        fallbacks = [Fallback.REDUCED]
        if isinstance(self.plant.noise, WhiteNoise) and not self.spec.places_poles:
            # The gain of a reduced observer does not weigh the noise.
            fallbacks.append(Fallback.NOISE_DROPPED)
        yield self._replace(reduced=True), fallbacks

    def _in_this_form(self, advice: str | Callable[[], str]) -> Observer:
        first, *later = (
            attempt.candidates(self._candidates) for attempt in attempts(self.plant, self.spec)
        )
        certify = self.context.certifier(self.plant)
        return best(first, observer_leak, "UIO", advice, *later, certify=certify)

    def _candidates(self, plant: Plant, spec: PoleSpec) -> Iterator[Observer]:
        if self.target is None and not self.reduced:
            return full_order(plant, self.verdict["rank"].facts, spec, self.free)
        return _reduced_order(plant, self.verdict, spec, self.target, self.reduced)

    def _works(self) -> bool:
        try:
            self.design("")
        except UiokitError:
            return False
        return True

    def advice(self) -> str:
        """Name a change that has been tried and gives an observer."""
        plant = self.plant
        spec = self.spec
        if self.context.on_trial or len(plant.states) > _MOST_TRIED:
            return spec.advice
        if self.free is not None and self._replace(free=None)._works():
            return "Leave free out."
        plain = self._replace(spec=PoleSpec(plant.dt), free=None)
        if (spec.places_poles or spec.decay) and plain._works():
            return spec.advice
        # The states that d drives hardest show it best.
        units = plant.model.units
        driven = qr((plant.E * units["d"]).T / units["x"], mode="r", pivoting=True)[1]
        for count in range(1, min(plant.E.shape) + 1):
            measured = _measuring(plant, driven[:count])
            verdict = self.context.check(measured)["uio"]
            if verdict.exists and plain._replace(plant=measured, verdict=verdict)._works():
                labels = quoted([plant.states[i] for i in driven[:count]])
                return f"With {labels} measured as well, the default design works."
        return "Add a sensor or reduce the model."


def _measuring(plant: Plant, states: Array) -> Plant:
    """Return the plant with a sensor on each of some states."""
    new_rows = ((0, len(states)), (0, 0))
    D = np.pad(plant.D, new_rows)
    Ey = np.pad(plant.Ey, new_rows)
    C = np.vstack([plant.C, np.eye(len(plant.A))[states]])
    return Plant(plant.A, plant.B, C, D, E=plant.E, Ey=Ey, dt=plant.dt, states=plant.states)


def _reduced_order(
    plant: Plant, verdict: Verdict, spec: PoleSpec, target: Target | None, reduced: bool
) -> Iterator[Observer]:
    matrix, labels = _target(plant, target)
    system = plant.model.system("d")
    # Without the zeros the observer is smaller and all its poles are free, so try that first.
    for zeros in ("none", "all" if verdict.exists else "stable"):
        part = quotient(system, bool(plant.dt), zeros)
        reached = within(matrix, estimable(system, part), part.units)
        if reached.all():
            break
    if not reached.all() and not verdict.exists:
        lost = [label for label, found in zip(labels, reached, strict=True) if not found]
        verdict.refuse("\n".join([f"No UIO can estimate {quoted(lost)}.", *verdict.notes]))
    spec.allow(split_fixed(part.A, part.C, part.units.rate)[1], verdict)
    return on_quotient(plant, part, spec, matrix, labels, reduced)


def _target(plant: Plant, target: Target | None) -> tuple[Array, tuple[str, ...]]:
    """Return the target as a matrix, with a label for each row."""
    identity = np.eye(len(plant.states))
    if target is None:
        return identity, plant.states
    listed = target if isinstance(target, list | tuple) else [target]
    if any(isinstance(item, str) for item in listed):
        target = identity[pick("target", target, plant.states)]
    matrix = shaped("target", np.atleast_2d(real("target", target)), None, len(identity))
    if not len(matrix):
        raise InputError("target has no rows.")
    labels: list[str] = []
    for i, row in enumerate(matrix):
        state = plant.states[row.argmax()]
        single = np.array_equal(row, identity[row.argmax()]) and state not in labels
        labels.append(state if single else f"target {i + 1}")
    return matrix, tuple(labels)
