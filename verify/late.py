"""An estimator held against a plant's delays, which may be its own, others, or ones it ignores."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.display import number
from ..base.errors import InputError
from ..base.system import System
from ..design.lti.transfer import frequency_response
from ..design.plants.base import BasePlant
from ..design.plants.change import with_states
from ..design.plants.noise import ColoredNoise, WhiteNoise
from ..design.plants.plant import Plant, with_default_faults
from ..design.plants.prompt import prompt, without_delays
from ..runtime.estimator import Estimator
from ..runtime.filters.extended import ExtendedKalmanFilter
from ..runtime.late import LateEstimator
from ..runtime.lti import tracking_matrix
from .error_paths import ErrorPaths
from .plants import prior_of, target_of

#: The most states of a plant with its history; the error paths take their cube in time.
_MOST_STATES = 1000
#: Delays that differ by less than this part are the same but for rounding.
_SAME = 1e-9


def times_of(estimator: Estimator) -> Array:
    """Return the delays of ``[y; u]`` that an estimator allows for."""
    if isinstance(estimator, LateEstimator):
        return estimator.times
    if isinstance(estimator, ExtendedKalmanFilter) and estimator.lags is not None:
        return estimator.lags * estimator.dt
    return np.zeros(sum(estimator.model.D.shape))


def delay_gap(estimator: Estimator, plant: BasePlant) -> float | None:
    """Return the most samples by which a delay differs; None if neither has any."""
    ours = times_of(estimator)
    if not plant.delays and not ours.any():
        return None
    model = plant.outline.model
    theirs = [plant.delays.get(label, 0.0) for label in model.outputs + model.inputs]
    differ = ~np.isclose(ours, theirs, rtol=_SAME, atol=0)
    return float((np.abs(ours - theirs) * differ).max() / (plant.dt or 1))


def as_prompt(estimator: Any, plant: Any) -> tuple[Any, Any]:
    """Return the estimator behind its lines, and the plant as it is there if their delays fit."""
    if not isinstance(estimator, LateEstimator):
        return estimator, without_delays(plant) if plant.delays else plant
    if not isinstance(plant, Plant):
        return estimator.inner, without_delays(plant)
    if estimator.model.faults:
        plant = with_default_faults(plant)
    times = estimator.times * float(plant.dt) / float(estimator.dt)
    delays = dict(zip(plant.outputs + plant.inputs, times, strict=True))
    return estimator.inner, prompt(plant.replace(delays=delays), "This").plant


def late_paths(estimator: Any, plant: Plant) -> tuple[ErrorPaths, Plant] | None:
    """Return the error paths on the plant with its history as states; None if no sensor is late."""
    bare, _, _, ages = prompt(plant, "assess")
    late = isinstance(estimator, LateEstimator)
    age = estimator.age if late else 0
    if not age and not ages.any():
        return None
    p, n = plant.C.shape
    depth = int(max(age, (ages + (estimator.lags[:p] if late else 0)).max()))
    whole, readings = _with_history(bare.steps[0], depth)
    whole = whole.replace(C=readings[ages, range(p)], **_direct(bare.steps[0], ages))
    inner = estimator.inner if late else estimator
    T = tracking_matrix(inner.recursion, bare.model.C)
    width = n + len(plant.disturbances) + len(plant.faults)
    rows = [T @ np.eye(n, len(whole.A), n + (age - 1) * width if age else 0)]
    for i, lag in estimator.held if late else ():
        rows.append(readings[ages[i] + lag, i] if i < p else np.zeros(len(whole.A)))
    system = estimator.recursion
    system = replace(system, from_x0=np.vstack(rows), from_w0=0 * system.from_w0)
    target = target_of(inner)
    present = np.eye(n, len(whole.A))
    return ErrorPaths(system, whole.model, present if target is None else target @ present), whole


def _direct(plant: Plant, ages: Array) -> dict[str, Array]:
    return {name: getattr(plant, name) * (ages == 0)[:, None] for name in ("Ey", "Fy")}


def _with_history(plant: Plant, depth: int) -> tuple[Plant, Array]:
    """Append ``[x; d; f]`` of each earlier sample, and give what each sensor read then."""
    p, n = plant.C.shape
    q = len(plant.disturbances)
    sensors = np.hstack([plant.C, plant.Ey, plant.Fy])
    width = sensors.shape[1]
    size = depth * width
    if n + size > _MOST_STATES:
        raise InputError(f"A sensor {depth} samples late is too much for assess; use monte_carlo.")
    labels = [f"earlier {i}" for i in range(size)]
    shift = np.eye(size, k=-width)
    whole = with_states(plant, labels, shift, np.zeros((n, size)), np.zeros((p, size))).plant
    entry = np.hstack([whole.A[:, :n], whole.E, whole.F]) + np.eye(n + size, width, -n)
    A, E, F = np.hsplit(entry, [n, n + q])
    noise = plant.noise and plant.noise.as_gaussian(1.0)
    if isinstance(noise, ColoredNoise):
        noise = ColoredNoise(np.pad(noise.Q, (0, size)), noise.R, noise.S, noise.D)
    elif noise:
        noise = WhiteNoise(np.pad(noise.Q, (0, size)), noise.R)
    readings = np.zeros((depth + 1, p, n + size))
    readings[0, :, :n] = plant.C
    readings[1:, :, n:] = np.kron(np.eye(depth), sensors).reshape(depth, p, size)
    return whole.replace(A=np.hstack([A, whole.A[:, n:]]), E=E, F=F, noise=noise), readings


def delay_notes(estimator: Any, plant: Plant, omega: Array) -> Iterator[str]:
    """Say what error each known input makes, if the estimator's delays are not the plant's."""
    gap = delay_gap(estimator, plant)
    if not gap:
        return
    yield f"The plant's delays differ from the estimator's by up to {number(gap, 3)} samples."
    bare, inputs, lags, ages = prompt(plant, "assess")
    A, B, C, D = bare.model.system("u")
    m = len(plant.inputs)

    def later(samples: Any) -> Array:
        return np.exp(-1j * np.outer(omega, samples))[..., None]

    acting = later(lags) * np.eye(m)[inputs]
    x = frequency_response(System(A, B, np.eye(len(A)), 0 * B), omega, True) @ acting
    y = later(ages) * (C @ x + D @ acting)
    system = estimator.recursion
    own = frequency_response(System(system.A, system.B, system.C, system.D), omega, True)
    errors = own[..., : len(C)] @ y + own[..., len(C) :]
    target = target_of(estimator)
    if "x" in system.rows:
        truth = x if target is None else target @ x
        errors[:, system.rows["x"]] -= later([estimator.delay]) * truth
    rows = [f"{c.name}[{label}]" for c in system.channels for label in c.labels]
    for label, peaks in zip(plant.inputs, np.abs(errors).max(axis=0).T, strict=True):
        sizes = ", ".join(
            f"{number(peak, 3)} in {row}" for row, peak in zip(rows, peaks, strict=True)
        )
        yield f"So a unit sine in {label!r} makes errors of up to {sizes}; rms leaves that out."


@prior_of.register
def _prior(estimator: LateEstimator) -> Array | float:
    return prior_of(estimator.inner)


@target_of.register
def _target(estimator: LateEstimator) -> Array | None:
    return target_of(estimator.inner)
