"""The models of a plant's disturbances and faults, joined into one system in its time base."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import block_diag, expm

from ...base.arrays import Array, quoted, real
from ...base.errors import InputError
from ...base.factors import root
from ...runtime.lti import even_stretches
from ...runtime.model import describe_time
from ...runtime.recursion import propagate
from .disturbances import DisturbanceModel, first_covariance
from .entries import decimal, entries, expressions, symbols
from .noise import accumulated_covariance

if TYPE_CHECKING:
    from .plant import Plant

#: One model for all disturbances, one for each, or some by the label of a disturbance or fault.
Models: TypeAlias = (
    DisturbanceModel | Sequence[DisturbanceModel | None] | Mapping[str, DisturbanceModel | None]
)


class Exosystem(NamedTuple):
    """``b' = A b + w`` and ``[d; f] = C b``, where w has the covariance or intensity Q.

    P0 is the covariance of the first b. `owners` gives, for each state, its row of C. An arbitrary
    signal has no states, and a signal of no stated size has zeros in Q and P0.
    """

    A: Array
    C: Array
    Q: Array
    P0: Array
    owners: Array


def by_label(
    given: Models | None, disturbances: Sequence[str], faults: Sequence[str], dt: float | bool
) -> dict[str, DisturbanceModel]:
    """Return the models that are stated, by label, checked against the plant's time base."""
    signals = [*disturbances, *faults]
    if given is None:
        return {}
    if isinstance(given, DisturbanceModel):
        if not signals:
            raise InputError("disturbance_model is given, but the plant has no disturbance: add E.")
        given = dict.fromkeys(disturbances or faults, given)
    elif isinstance(given, list | tuple):
        if len(given) not in (len(disturbances), len(signals)):
            raise InputError(
                f"disturbance_model lists {len(given)} models, but the disturbances are "
                f"{quoted(disturbances)}. Give one for each, or a mapping by label."
            )
        given = dict(zip(signals, given, strict=False))
    elif not isinstance(given, Mapping):
        raise InputError(
            "disturbance_model must be a DisturbanceModel, such as DisturbanceModel.ramp(), or a "
            f"list or mapping of them, not {given!r}."
        )
    stated = {}
    for label, model in given.items():
        if label not in signals:
            raise InputError(
                f"disturbance_model has {label!r}, which is not one of {quoted(signals)}."
            )
        if model is not None:
            _check(label, model, dt)
            stated[label] = model
    return {label: stated[label] for label in signals if label in stated}


def _check(label: str, model: object, dt: float | bool) -> None:
    if not isinstance(model, DisturbanceModel):
        raise InputError(f"The model of {label!r} must be a DisturbanceModel, not {model!r}.")
    unstated = model.dt is True or dt is True
    if model.dt and not (dt and (unstated or math.isclose(model.dt, dt))):
        raise InputError(
            f"The model of {label!r} is in {describe_time(model.dt)}, but the plant is in "
            f"{describe_time(dt)}. A model with dt=0 suits any plant."
        )


def carried_over(
    stated: Mapping[str, DisturbanceModel],
    before: Mapping[str, Sequence[str]],
    after: Mapping[str, Sequence[str]],
) -> dict[str, DisturbanceModel]:
    """Return the models for new groups of labels: by label, or by place if just renamed."""
    groups = ("disturbances", "faults")
    old_labels = {label for group in groups for label in before[group]}
    new_labels = {label for group in groups for label in after.get(group, ())}
    kept = {label: model for label, model in stated.items() if label in new_labels}
    for group in groups:
        if len(before[group]) != len(after.get(group, ())):
            continue
        for old, new in zip(before[group], after.get(group, ()), strict=True):
            if old in stated and old not in new_labels and new not in old_labels:
                kept[new] = stated[old]
    return kept


def models_of(plant: "Plant") -> list[DisturbanceModel]:
    """Return the model of each disturbance and then each fault; a constant where none is stated."""
    stated = plant.disturbance_model or {}
    default = DisturbanceModel.constant()
    return [stated.get(label, default) for label in (*plant.disturbances, *plant.faults)]


def dynamics(plant: "Plant") -> tuple[Array, Array]:
    """Return A and C of the `exosystem` as entries, which are exact wherever they can be."""
    models = models_of(plant)
    A = _block_diagonal([_transition(model, plant.dt) for model in models])
    return A, _block_diagonal([model.entries["C"] for model in models])


def exosystem(plant: "Plant") -> Exosystem:
    """Return the joint model of d and f for a plant with no parameters, in the plant's time base.

    Where the period of a discrete plant is not stated, the unit of time is one sample.
    """
    models = models_of(plant)
    A, C = (real("The disturbance model", matrix) for matrix in dynamics(plant))
    return Exosystem(
        A=A,
        C=C,
        Q=_block_diagonal([_process_noise(model, plant.dt) for model in models]),
        P0=_block_diagonal([first_covariance(model) for model in models]),
        owners=np.repeat(np.arange(len(models)), [model.order for model in models]),
    )


def draw(plant: "Plant", t: Array, generator: np.random.Generator) -> Array:
    """Draw ``[d; f]`` at the times t, of which a discrete plant uses only the number.

    A signal with no stated size is zero, and takes no random numbers.
    """
    A, C, Q, P0, _ = exosystem(plant)
    states = np.zeros((len(A), len(t)))
    if not Q.any() and not P0.any():
        return C @ states
    sqrt_P0 = root(P0)
    states[:, 0] = sqrt_P0 @ generator.standard_normal(sqrt_P0.shape[1])
    stretches = [(0, len(t) - 1, 0.0)] if plant.dt else even_stretches(t)
    for start, stop, interval in stretches:
        if plant.dt:
            transition = A
            sqrt_Q = root(Q)
        else:
            transition = expm(A * interval)
            sqrt_Q = root(accumulated_covariance(A, Q, interval))
        drive = sqrt_Q @ generator.standard_normal((sqrt_Q.shape[1], stop - start))
        states[:, start : stop + 1] = propagate(transition, drive, states[:, start])
    return C @ states


def _block_diagonal(blocks: Sequence[Array]) -> Array:
    return entries("The model", block_diag(*blocks)) if blocks else np.zeros((0, 0))


def _transition(model: DisturbanceModel, dt: float | bool) -> Array:
    """Return the model's A in the time base `dt`. The series of a polynomial signal ends."""
    A = model.entries["A"]
    if model.dt or not dt:
        return A
    if not (np.tril(A) != 0).any():
        step: Any = expressions(A) * decimal(float(dt)) if A.dtype == object else A * float(dt)
        term = total = np.eye(len(A), dtype=int)
        for power in range(1, len(A)):
            term = term @ step / power
            total = total + term
        return entries("The sampled model", total)
    names = [str(symbol) for symbol in symbols([A])]
    if names:
        raise InputError(
            f"A disturbance model with the parameters {quoted(names)} cannot be sampled exactly. "
            "Give them values with subs(), or state the model in discrete time, with dt."
        )
    return expm(real("A", A) * float(dt))


def _process_noise(model: DisturbanceModel, dt: float | bool) -> Array:
    if model.Q is None:
        return np.zeros((model.order, model.order))
    A, Q = real("A", model.A), real("Q", model.Q)
    return Q if model.dt or not dt else accumulated_covariance(A, Q, float(dt))
