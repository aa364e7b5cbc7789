"""A discrete plant with delays as a prompt one, whose signals are earlier samples of the user's."""

from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array, quoted
from ...base.errors import InputError
from ...runtime.late import lined_up
from ...runtime.lti import in_samples
from .base import BasePlant
from .change import distinct
from .described import DescribedPlant
from .plant import Plant
from .varying import TimeVaryingPlant

#: A mode this small has died out within a sample, and leaves no trace of how it moved.
_VANISHED = 1e-12
#: A mode with an angle this near to pi alternates, and has no real motion between samples.
_ALTERNATING = 1e-6


class Prompt(NamedTuple):
    """A plant without delays that stands for one with them.

    Attributes
    ----------
    plant : BasePlant
        An input that is a part of a sample late is there twice, since two samples of it act.
    inputs, lags : ndarray
        Its input j at sample k is the user's ``inputs[j]`` at ``k - lags[j]``.
    ages : ndarray
        Its output i at sample k is the user's at ``k + ages[i]``.
    """

    plant: BasePlant
    inputs: Array
    lags: Array
    ages: Array

    @property
    def taps(self) -> dict[str, Any]:
        """The `signals`, `lags` and `age` by which a `LateEstimator` lines the samples up."""
        p = len(self.ages)
        age = int(self.ages.max())
        lags = np.append(age - self.ages, age + self.lags).tolist()
        return {"signals": (*range(p), *(p + self.inputs).tolist()), "lags": (*lags,), "age": age}

    def log(self, plant: BasePlant, y: Array, u: Array) -> tuple[Array, Array]:
        """Return a log of the user's plant as one of this, up to the last complete sample."""
        y, u = lined_up(plant.outline.model, y, u, **self.taps)
        end = max(y.shape[1] - self.ages.max(), 0)
        return y[:, :end], u[:, :end]


def counted(plant: BasePlant, labels: tuple[str, ...]) -> tuple[Array, Array]:
    """Return the whole samples by which these signals are late, and the parts of one more."""
    delays = plant.delays
    pairs = [in_samples(delays.get(label, 0.0), plant.dt) for label in labels]
    whole, parts = np.reshape(pairs, (-1, 2)).T
    return whole.astype(int), parts


def without_delays(plant: Any) -> Any:
    """Return a plant of any kind with its delays left out."""
    if isinstance(plant, TimeVaryingPlant):
        return plant._each(lambda step: step.replace(delays=None))
    return plant.replace(delays=None) if isinstance(plant, DescribedPlant) else plant


def prompt(plant: BasePlant, user: str) -> Prompt:
    """Take the delays out of a plant's equations, or say why `user` cannot have that."""
    if plant.parameters:
        names = quoted([*map(str, plant.parameters)])
        raise InputError(f"With delays, {user} needs values for {names}, from subs().")
    if not plant.dt:
        raise InputError(f"With delays, {user} needs a discrete plant: plant.sample(dt).")
    model = plant.outline.model
    lags, late = counted(plant, model.inputs)
    ages, old = counted(plant, model.outputs)
    inputs = np.arange(len(lags))
    bare = without_delays(plant)
    if not late.any() and not old.any():
        return Prompt(bare, inputs, lags, ages)
    if not isinstance(bare, Plant):
        names = quoted(np.array(model.inputs + model.outputs)[np.append(late, old) > 0].tolist())
        raise InputError(
            f"On a {type(plant).__name__}, {user} needs delays of whole samples, which that of "
            f"{names} is not."
        )
    twice = np.flatnonzero(late)
    return Prompt(
        _within_a_sample(bare, late, old),
        np.append(inputs, twice),
        np.append(lags, lags[twice] + 1),
        ages + (old > 0),
    )


def _within_a_sample(plant: Plant, late: Array, old: Array) -> Plant:
    """Return the plant whose inputs change, and whose sensors are read, between the samples.

    With held inputs, ``x(k + s) = Phi(s) x[k] + W(s) B u``. An input that is the part g late has
    its new value for the last s - g of that. See Astrom and Wittenmark, Computer-Controlled
    Systems, section 2.3.
    """
    twice = np.flatnonzero(late)

    def held(s: float) -> dict[str, Array]:
        Phi, W = _moved(plant.A, s)
        new = plant.B.copy()
        for j, part in enumerate(late):
            new[:, j] = _moved(plant.A, max(s - part, 0))[1] @ plant.B[:, j]
        B = np.hstack([new, (W @ plant.B - new)[:, twice]])
        return {"A": Phi, "B": B, "E": W @ plant.E, "F": W @ plant.F}

    rows = []
    for i, s in enumerate((1 - old) % 1):
        A, B, E, F = (plant.C[i] @ matrix for matrix in held(s).values())
        D = np.append(plant.D[i] * (s >= late), (plant.D[i] * (s < late))[twice])
        rows.append((A, B + D, E + plant.Ey[i], F + plant.Fy[i]))
    sensors = dict(zip(("C", "D", "Ey", "Fy"), map(np.array, zip(*rows, strict=True)), strict=True))
    before = [f"{plant.inputs[j]} before" for j in twice]
    labels = distinct(plant.outputs + plant.inputs, before, "'")[len(plant.outputs) :]
    changed = plant.replace(B=held(1)["B"], **sensors, inputs=labels, point=None)
    point = plant.point
    if point is None:
        return changed
    return changed.about(point.x, np.append(point.u, point.u[twice]), point.y, point.d)


def _moved(A: Array, s: float) -> tuple[Array, Array]:
    """Return the Phi and W of the part s of a sample; linear in s if no motion samples to A."""
    from scipy.linalg import fractional_matrix_power, matrix_balance

    n = len(A)
    identity = np.eye(n)
    modes = np.linalg.eigvals(A)
    lost = (np.abs(modes) < _VANISHED) | (np.abs(np.angle(modes)) > np.pi - _ALTERNATING)
    if s in (0, 1) or lost.any():
        return (1 - s) * identity + s * A, s * identity
    balanced, (scales, _) = matrix_balance(A, permute=False, separate=True)
    power = fractional_matrix_power(np.block([[balanced, identity], [0 * A, identity]]), s).real
    ratios = scales[:, None] / scales
    return power[:n, :n] * ratios, power[:n, n:] * ratios
