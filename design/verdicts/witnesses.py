"""Explanations of a failed condition, in the plant's labels."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy.linalg import qr

from ...base.arrays import Array, quoted
from ...base.display import number
from ...base.system import System
from ..geometry.quotient import estimable, quotient, within
from ..geometry.structure import FloatStructure, stability_margin
from ..plants.plant import Plant
from .verdict import Witness

#: In balanced units, an entry below this share of the largest is rounding, and is not named.
_NEGLIGIBLE = 1e-7
#: Imaginary parts of up to this many machine epsilons are rounding.
_IMAGINARY_EPSILONS = 1e6
#: The most signals that are written out in a combination.
_MOST_TERMS = 8
#: A point of the complex plane, in units of the plant's rate, that is a zero only by chance.
_GENERIC_POINT = 0.37 + 0.91j


def weights(scaled: Array, units: Array, labels: Sequence[str]) -> dict[str, complex]:
    """Return a vector given in balanced units as weights of the user's signals, the largest 1."""
    vector = np.where(np.abs(scaled) > _NEGLIGIBLE * np.abs(scaled).max(), scaled * units, 0)
    vector = np.real_if_close(vector / vector[np.abs(vector).argmax()], tol=_IMAGINARY_EPSILONS)
    return {label: weight for label, weight in zip(labels, vector.tolist(), strict=True) if weight}


def combination(direction: dict[str, complex]) -> str:
    """Write weights as a sum, such as ``'load' - 0.5 'wind'``."""
    text = ""
    for label, weight in list(direction.items())[:_MOST_TERMS]:
        if text:
            text += " - " if weight.real < 0 else " + "
        elif weight.real < 0:
            text = "-"
        size = number(abs(weight), 3)
        text += repr(label) if size == "1" else f"{size} {label!r}"
    return f"{text} + ..." if len(direction) > _MOST_TERMS else text


def lag(steps: int, discrete: bool) -> str:
    """Name a delay: samples in discrete time, derivatives in continuous time."""
    return f"{steps} {'sample' if discrete else 'derivative'}{'' if steps == 1 else 's'}"


def unseen_input(
    plant: Plant, system: System, structure: FloatStructure, labels: Sequence[str], noun: str
) -> Witness | None:
    """Name an input that moves the state, but that the next output does not determine.

    It lies in the kernel of the Toeplitz matrix ``[D 0; CB D]``, and is the one there that moves
    the state most.
    """
    rate = structure.units.rate
    A, B, C, D = structure.units.scaled(system)
    A = A / rate
    B = B / rate
    toeplitz = np.block([[D, np.zeros_like(D)], [C @ B, D]])
    # Where exact arithmetic said "no" against floating point, the weakest input stands in.
    rank = min(structure.step(1).rank, max(structure.input_rank - 1, 0))
    kernel = np.linalg.svd(toeplitz)[2][structure.step(0).rank + rank :].T
    kernel = kernel[: len(labels)]
    if not kernel.size:
        return None
    scaled = kernel @ np.linalg.svd(B @ kernel)[2][0]
    # One signal makes a clearer culprit than a mixture.
    in_kernel = np.linalg.norm(kernel, axis=1) > 1 - _NEGLIGIBLE**2
    alone = np.flatnonzero(in_kernel & B.any(axis=0))
    if alone.size:
        scaled = np.eye(len(labels))[alone[0]]
    direction = weights(scaled, structure.units.u, labels)
    subject = f"The {noun} {'' if len(direction) == 1 else 'combination '}{combination(direction)}"
    state = B @ scaled
    for steps in range(1, len(A) + 1):
        size = np.linalg.norm(state)
        if not size:
            break
        outputs = [plant.outputs[i] for i in np.flatnonzero(np.abs(C @ state) > _NEGLIGIBLE * size)]
        if outputs and steps == 1:
            masked = f"reaches {quoted(outputs)} only as inputs that act there directly can mimic."
            return Witness(f"{subject} {masked}", direction)
        if outputs:
            late = f"it first shows in {quoted(outputs)} after {lag(steps, bool(plant.dt))}."
            return Witness(f"{subject} reaches no output directly; {late}", direction)
        state = A @ state / size
    return Witness(f"{subject} moves the state but never shows in any output.", direction)


def hidden_motion(
    plant: Plant, system: System, structure: FloatStructure, labels: Sequence[str]
) -> Witness | None:
    """Name the least stable zero, and the motion of the state that it hides from the outputs."""
    if not structure.zeros.size:
        return None
    margins = stability_margin(structure.zeros, bool(plant.dt))
    zero = complex(structure.zeros[margins.argmin()])
    zero = complex(zero.real, abs(zero.imag))
    margin = structure.stability(bool(plant.dt))[0]
    if not margin:
        zero = zero / abs(zero) if plant.dt else 1j * zero.imag
    A, B, C, D = structure.units.scaled(system)
    top = np.hstack([A - np.real_if_close(zero) * np.eye(len(A)), B]) / structure.units.rate
    nullity = structure.inputs - structure.step(None).rank + 1
    null = np.linalg.svd(np.vstack([top, np.hstack([C, D])]))[2][-nullity:].conj().T
    vector = null @ np.linalg.svd(null[: len(A)])[2][0].conj()
    direction = weights(vector[: len(A)], structure.units.x, plant.states)
    drivers = list(compress(labels, np.abs(vector[len(A) :]) > _NEGLIGIBLE))
    if margin > 0:
        kind = "is stable"
        fate = ""
    else:
        kind = "is unstable" if margin else "is on the stability boundary"
        fate = ", and never dies out"
    cause = f"With a matching {quoted(drivers)}, a" if drivers else "A"
    text = (
        f"The {'zero' if drivers else 'unobservable mode'} at {number(zero)} {kind}. {cause} motion"
        f" of {quoted([*direction])} at that rate shows in no output{fate}."
    )
    return Witness(text, direction, zero)


def silent_inputs(
    system: System, structure: FloatStructure, labels: Sequence[str]
) -> Witness | None:
    """Name the inputs that can move the state together while every output stays at zero."""
    A, B, C, D = structure.units.scaled(system)
    rate = structure.units.rate
    # Any point that is not a zero shows the kernel of the transfer matrix.
    point = np.trace(A) / len(A) + rate * _GENERIC_POINT
    pencil = np.block([[(A - point * np.eye(len(A))) / rate, B / rate], [C, D]])
    null = np.linalg.svd(pencil)[2][len(A) + structure.step(None).rank :].conj().T
    if not null.size:
        return None
    vector = null @ np.linalg.svd(null[: len(A)])[2][0].conj()
    direction = weights(np.abs(vector[len(A) :]), structure.units.u, labels)
    how = "moves the state" if len(direction) == 1 else "can move the state together"
    return Witness(f"{quoted([*direction])} {how} while every output stays at zero.", direction)


def reachable(plant: Plant) -> tuple[tuple[str, ...], Array, Array]:
    """Return what an observer can estimate: single states, and rows for other combinations.

    Last come the balanced units of the states.
    """
    system = plant.model.system("d")
    part = quotient(system, bool(plant.dt), "stable")
    rows = estimable(system, part)
    units = part.units.x
    alone = within(np.eye(len(units)), rows, part.units)
    mixed = _echelon(rows * units * ~alone, len(rows) - int(alone.sum())) / units
    mixed /= np.abs(mixed).max(axis=1, keepdims=True)
    return tuple(compress(plant.states, alone)), mixed, units


def _echelon(rows: Array, rank: int) -> Array:
    """Return a sparse basis of a row space of known rank: each row has a column to itself."""
    if not rank:
        return rows[:0]
    basis = np.linalg.svd(rows)[2][:rank]
    pivots = np.sort(qr(basis, mode="r", pivoting=True)[1][:rank])
    return np.linalg.solve(basis[:, pivots], basis)
