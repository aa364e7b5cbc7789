"""The certificate of a disturbance observer: no error while d follows its model.

A signal that follows its model is a free motion of the extended plant. An observer has no lasting
error for it exactly if it has none at all once it is given every impulse on the models' states. So
the impulses are made unknown inputs that extra sensors read, and the usual measure of the leak
applies.
"""

import math
from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..design.lti.high_gain import peak_gains
from ..design.plants.base import BasePlant
from ..design.plants.change import PlantChange, extended
from ..design.plants.disturbances import DisturbanceModel
from ..design.plants.exosystem import models_of
from ..design.plants.noise import WhiteNoise
from ..design.plants.plant import Plant, require_lti
from ..runtime.disturbance import DisturbanceObserver
from ..runtime.filters.estimators import SteadyFilter
from ..runtime.lti import tracking_matrix
from ..runtime.recursion import Channel, Recursion
from .certificate import Check
from .plants import steps_of
from .response import Response, linear_checks, relative_error, responses
from .standard import Standard, checks_of

#: The relative error of y that the sums in a recursion of doubles amount to.
_ROUNDING = 1e-13


@checks_of.register
def _observer(observer: DisturbanceObserver, plant: BasePlant, standard: Standard) -> list[Check]:
    plant = require_lti(plant, "This certificate")
    system, with_impulses, targets = augmented(observer, plant)
    stable, leak, known = linear_checks(system, with_impulses.model, standard, targets)
    leak = replace(leak, statement="error while d follows its model (any other d leaves one)")
    checks = [stable]
    for check, source in ((leak, "d"), (known, "u")):
        left = math.inf
        if stable.ok and not check.ok and standard.dtype == "float64":
            found = responses(system, with_impulses.model, standard, source)
            left = max(
                _beyond_rounding(observer, part, with_impulses, targets["x"]) for part in found
            )
        excused = replace(check, value=left, statement=f"{check.statement}, beyond rounding")
        # This measure does not search between its frequencies, so it must pass with a margin.
        checks.append(excused if left < standard.tolerance / 4 else check)
    if observer.covariance is not None and isinstance(observer.inner, SteadyFilter):
        of_filter = checks_of(observer.inner, _extended(observer, plant).plant, standard)
        checks += [check for check in of_filter if check.name in ("covariance", "chi-square")]
    return checks


def _beyond_rounding(
    observer: DisturbanceObserver, response: Response, plant: Plant, target: Array
) -> float:
    """Return the leak without the errors that the amplified rounding of y explains.

    Each estimate is excused at each frequency on its own, by as much as y moves there.
    """
    gains = np.abs(observer.readout) @ peak_gains(observer.inner)
    x = response.truth["x"]
    estimate = response.estimate["x"]
    rounding = _ROUNDING * gains @ np.abs(plant.C[: gains.shape[1]]) @ np.abs(x)
    excused = np.where(np.abs(estimate - target @ x) < rounding, target @ x, estimate)
    # The user's units for d may be decades away from those for x, so the two are made alike.
    sx = response.units["x"]
    n = len(observer.model.states)
    alike = np.append(np.ones(n), sx[n:] / sx[:n].max())
    rows = (np.abs(target) @ alike)[:, None]
    response = response._replace(
        truth=response.truth | {"x": x / alike[:, None]},
        estimate=response.estimate | {"x": excused / rows},
        units=response.units | {"x": sx / alike},
    )
    targets = {"x": target * alike / rows}
    return max(relative_error(response, name, targets.get(name)) for name in response.estimate)


def augmented(
    observer: DisturbanceObserver, plant: Plant
) -> tuple[Recursion, Plant, dict[str, Array]]:
    """Return the observer that reads the impulses, the plant that has them, and what x means."""
    change = _extended(observer, plant)
    model = change.plant.model
    system = observer.recursion
    n = len(plant.states)
    p, order = model.C.shape
    n_impulses = order - n
    n_d = len(model.disturbances)
    T = tracking_matrix(observer.inner.recursion, observer.inner.model.C)
    T = np.pad(T, ((0, len(system.A) - len(T)), (0, 0)))

    def with_columns(matrix: Array, columns: Array) -> Array:
        return np.hstack([matrix[:, :p], columns, matrix[:, p:]])

    rows = tuple(f"{c.name}[{label}]" for c in observer.channels for label in c.labels)
    system = Recursion(
        A=system.A,
        B=with_columns(system.B, T[:, n:]),
        C=system.C,
        D=with_columns(system.D, np.zeros((len(system.D), n_impulses))),
        from_x0=T,
        from_w0=np.zeros((len(T), system.B.shape[1] + n_impulses)),
        channels=(Channel("x", rows, observer.lag), *system.channels[len(observer.channels) :]),
    )
    below = (0, n_impulses), (0, 0)
    with_impulses = Plant(
        model.A,
        model.B,
        np.pad(model.C, below),
        np.pad(model.D, below),
        E=np.hstack([model.E, np.eye(order)[:, n:]]),
        Ey=np.vstack([np.pad(model.Ey, below[::-1]), np.eye(n_impulses, n_d + n_impulses, n_d)]),
        dt=model.dt,
    )
    return system, with_impulses, {"x": np.vstack([*change.readout.values()]).astype(float)}


def _extended(observer: DisturbanceObserver, plant: Plant) -> PlantChange:
    """Extend a plant by the models that it states, and else by those of the observer."""
    signals = (*plant.disturbances, *plant.faults)
    stated = plant.disturbance_model or {}
    if len(signals) != len(observer.orders):
        raise InputError(
            f"The observer is for {len(observer.orders)} disturbances and faults; the plant has "
            f"{len(signals)}."
        )
    own = dict(zip(signals, _models(observer), strict=True))
    plant = plant.replace(disturbance_model=own | stated)
    for label, model, order in zip(signals, models_of(plant), observer.orders, strict=True):
        if model.order != order:
            raise InputError(
                f"The observer's model of {label!r} has the order {order}, but the plant's has "
                f"{model.order}. assess() tells the errors for a d that moves in another way."
            )
    return extended(plant)


def _models(observer: DisturbanceObserver) -> list[DisturbanceModel]:
    """Read the models back from the extended plant, with their drift if that is stored."""
    inner = observer.inner
    Q = np.zeros_like(inner.model.A)
    if isinstance(inner, SteadyFilter) and observer.covariances:
        Q = inner.noise.Q
    start = len(observer.model.states)
    readouts = iter(observer.readout[start:])
    models = []
    for order in observer.orders:
        if not order:
            models.append(DisturbanceModel.arbitrary())
            continue
        states = slice(start, start + order)
        start += order
        drift = Q[states, states] if Q[states, states].any() else None
        A = inner.model.A[states, states]
        C = next(readouts)[states]
        models.append(DisturbanceModel(A, C, drift, dt=inner.model.dt))
    return models


@steps_of.register
def _assumed(observer: DisturbanceObserver) -> list[Plant]:
    (plant,) = steps_of.dispatch(object)(observer)
    inner = observer.inner
    n = len(observer.model.A)
    noise = None
    if isinstance(inner, SteadyFilter) and observer.covariances:
        noise = WhiteNoise(inner.noise.Q[:n, :n], inner.noise.R)
    return [plant.replace(noise=noise, disturbance_model=_models(observer))]
