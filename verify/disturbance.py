"""The certificate of a disturbance observer: no error while d follows its model.

A signal that follows its model is a free motion of the extended plant. An observer has no lasting
error for it exactly if, told of every jump in the models' states, it has no error at all. So the
jumps are made unknown inputs that extra sensors read, and the usual measure of the leak applies.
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
    system, jumping, targets = informed(observer, plant)
    stable, leak, known = linear_checks(system, jumping.model, standard, targets)
    leak = replace(leak, statement="error while d follows its model (any other d leaves one)")
    checks = [stable]
    for check, source in ((leak, "d"), (known, "u")):
        left = math.inf
        if stable.ok and not check.ok and standard.dtype == "float64":
            found = responses(system, jumping.model, standard, source)
            left = max(_beyond_rounding(observer, part, jumping, targets["x"]) for part in found)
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
    x, estimate = response.truth["x"], response.estimate["x"]
    rounding = _ROUNDING * gains @ np.abs(plant.C[: gains.shape[1]]) @ np.abs(x)
    excused = np.where(np.abs(estimate - target @ x) < rounding, target @ x, estimate)
    # The user's units for d may be decades away from those for x, so the two are made alike.
    sx, n = response.units["x"], len(observer.model.states)
    alike = np.append(np.ones(n), sx[n:] / sx[:n].max())
    rows = (np.abs(target) @ alike)[:, None]
    response = response._replace(
        truth=response.truth | {"x": x / alike[:, None]},
        estimate=response.estimate | {"x": excused / rows},
        units=response.units | {"x": sx / alike},
    )
    targets = {"x": target * alike / rows}
    return max(relative_error(response, name, targets.get(name)) for name in response.estimate)


def informed(
    observer: DisturbanceObserver, plant: Plant
) -> tuple[Recursion, Plant, dict[str, Array]]:
    """Return the observer that is told of the jumps, the plant that has them, and what x means."""
    change, system = _extended(observer, plant), observer.recursion
    model, inner = change.plant.model, observer.inner.recursion
    n, (p, order) = len(plant.states), model.C.shape
    jumps, signals = order - n, len(model.disturbances)
    T = tracking_matrix(inner, observer.inner.model.C)
    T = np.pad(T, ((0, len(system.A) - len(T)), (0, 0)))

    def told(matrix: Array, columns: Array) -> Array:
        return np.hstack([matrix[:, :p], columns, matrix[:, p:]])

    rows = tuple(f"{c.name}[{label}]" for c in observer.channels for label in c.labels)
    system = Recursion(
        A=system.A,
        B=told(system.B, T[:, n:]),
        C=system.C,
        D=told(system.D, np.zeros((len(system.D), jumps))),
        from_x0=T,
        from_w0=np.zeros((len(T), system.B.shape[1] + jumps)),
        channels=(Channel("x", rows, observer.lag), *system.channels[len(observer.channels) :]),
    )
    below = (0, jumps), (0, 0)
    jumping = Plant(
        model.A,
        model.B,
        np.pad(model.C, below),
        np.pad(model.D, below),
        E=np.hstack([model.E, np.eye(order)[:, n:]]),
        Ey=np.vstack([np.pad(model.Ey, below[::-1]), np.eye(jumps, signals + jumps, signals)]),
        dt=model.dt,
    )
    return system, jumping, {"x": np.vstack([*change.readout.values()]).astype(float)}


def _extended(observer: DisturbanceObserver, plant: Plant) -> PlantChange:
    """Extend a plant by the models that it states, and else by those of the observer."""
    signals, stated = (*plant.disturbances, *plant.faults), plant.disturbance_model or {}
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
    inner, start = observer.inner, len(observer.model.states)
    Q = inner.noise.Q if isinstance(inner, SteadyFilter) and observer.covariances else None
    rows, models = iter(observer.readout[start:]), []
    for order in observer.orders:
        at, start = slice(start, start + order), start + order
        if not order:
            models.append(DisturbanceModel.arbitrary())
            continue
        drift = Q[at, at] if Q is not None and Q[at, at].any() else None
        A, C = inner.model.A[at, at], next(rows)[at]
        models.append(DisturbanceModel(A, C, drift, dt=inner.model.dt))
    return models


@steps_of.register
def _assumed(observer: DisturbanceObserver) -> list[Plant]:
    (plant,), inner, n = steps_of.dispatch(object)(observer), observer.inner, len(observer.model.A)
    noise = None
    if isinstance(inner, SteadyFilter) and observer.covariances:
        noise = WhiteNoise(inner.noise.Q[:n, :n], inner.noise.R)
    return [plant.replace(noise=noise, disturbance_model=_models(observer))]
