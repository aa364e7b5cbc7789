"""`calibrate`: the noise and the model of d that a log shows, with d itself unknown."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from ...base.arrays import Array, quoted, sample
from ...base.errors import IllConditionedError, InputError, warn
from ...design.geometry.invariants import is_detectable
from ...design.plants.noise import WhiteNoise
from ...design.plants.plant import Plant, require_lti
from ...design.plants.prompt import prompt
from ...runtime.logs import other_period, samples_of
from ...runtime.unwrapping import unwrapped
from .excerpts import excerpts
from .family import Family
from .likelihood import Log
from .search import Fit, Search
from .whiteness import innovation_rms, whiteness_test

#: The fewest values of each sensor, beside two for each state.
_FEWEST = 50
#: No reading is as large as this; instruments mark an overload with 9.9e37 or the largest float.
_OVERLOAD = 1e30
#: The seconds after which a fit counts as long.
_LONG = 2.0


def calibrate(
    plant: Plant,
    y: ArrayLike,
    u: ArrayLike | None = None,
    *,
    x0: ArrayLike | None = None,
    progress: bool | None = None,
) -> Plant:
    """Fit the noise and the model of d that a plant lacks, from a log in which d is not known.

    The fit maximises the likelihood of a Kalman filter's innovations. A disturbance with no model
    becomes a random walk, or a low-pass signal if the evidence is clear; a model with no size gets
    one. What the plant states already is kept, and its faults are taken to be absent.

    Parameters
    ----------
    plant : Plant
        A discrete plant, with its operating point if it has one.
    y, u : array_like
        The outputs and known inputs, as `Estimator.run` takes them. A NaN in y is left out, and
        one in u is replaced by the value before it. Of a long log, the liveliest part is used.
    x0 : array_like, optional
        The first state, if it is known.
    progress : bool, optional
        Whether to show progress; by default in a terminal, once two seconds have passed.

    Returns
    -------
    Plant
        With `WhiteNoise` and a `disturbance_model`, ready for `disturbance_observer`. Its
        ``calibration`` tells whether the fit can be trusted.

    Raises
    ------
    InputError
        If the log is too short, a sensor is constant or overloaded, or there is nothing to fit.

    Warns
    -----
    UserWarning
        If the fit cannot be trusted.

    Examples
    --------
    >>> import uiokit as uk
    >>> plant = uk.Plant(0.9, None, 1, E=0.1, dt=1)
    >>> rig = plant.replace(noise=uk.WhiteNoise(0, 0.04),
    ...                     disturbance_model=uk.DisturbanceModel.constant(drift=0.1))
    >>> fitted = uk.calibrate(plant, uk.simulate(rig, samples=3000, seed=0).y)
    >>> fitted.noise.R.round(2)
    array([[0.04]])
    """
    _require_white_and_discrete(plant)
    y, u = _usable(plant, y, u)
    if x0 is not None:
        x0 = sample("x0", x0, plant.states)
    stated = plant
    if plant.wraps:
        y = unwrapped(y, plant.model, x0)
    if plant.delays:
        seen = prompt(plant, "calibrate")
        y, u = seen.log(plant, y, u)
        plant = seen.plant.steps[0]
    point = plant.model.point
    if point:
        y = y - point.y[:, None]
        u = u - point.u[:, None]
        x0 = None if x0 is None else x0 - point.x
    sy = np.array([innovation_rms(row) for row in y])
    span = max(float(np.nanmax(np.abs(y) / sy[:, None])), 1.0)
    family = Family.of(plant.replace(F=None, Fy=None), sy, span)
    _require_fittable(family)
    hidden = None if progress is None else not progress
    delay = 0 if progress else _LONG
    with tqdm(desc="calibrate", unit=" passes", leave=False, disable=hidden, delay=delay) as bar:
        fit = _fit(family, family.log(y, u, x0, span), u, bar.update)
    if fit is None:
        raise _no_filter(family)
    if not fit.report.trusted:
        warn(fit.report.verdict)
    noise, models = family.statement(fit.parameters)
    models = {**(plant.disturbance_model or {}), **models}
    fitted = stated.replace(noise=noise, disturbance_model=models or None)
    object.__setattr__(fitted, "calibration", fit.report)
    return fitted


def _require_white_and_discrete(plant: Plant) -> None:
    if not require_lti(plant, "calibrate").model.dt:
        raise InputError(
            "calibrate needs a discrete plant: use plant.sample(dt), with the log's dt."
        )
    if plant.noise and not isinstance(plant.noise, WhiteNoise):
        raise InputError(
            f"calibrate fits white noise, but the plant has {type(plant.noise).__name__}. "
            "Remove that with plant.replace(noise=None)."
        )


def _require_fittable(family: Family) -> None:
    plant = family.plant
    if plant.noise and not family.sized:
        raise InputError(
            "The plant states its noise and the size of every disturbance, so there is nothing to "
            "fit. Remove what should be fitted, as with plant.replace(noise=None)."
        )
    if not is_detectable(plant.A, plant.C, dt=True):
        raise InputError(
            "No filter can follow this plant: a mode that is not stable shows in no output. "
            "check(plant) names it."
        )


def _fit(family: Family, log: Log, u: Array, tick: Callable[[], object]) -> Fit | None:
    """Choose the model on a part of a long log, and refine its numbers on far more of it."""

    def search(start: int, stop: int) -> Search:
        part = log.part(start, stop)
        judge = partial(whiteness_test, y=part.y, u=u[:, start:stop], outputs=family.plant.outputs)
        return Search(family, part, judge, tick)

    short, long = excerpts(family, log)
    fit = search(*short).best()
    if fit is None or long == short:
        return fit
    refined = search(*long).refined(fit.parameters) or fit
    return refined._replace(report=replace(refined.report, ambiguous=fit.report.ambiguous))


def _usable(plant: Plant, y: ArrayLike, u: ArrayLike | None) -> tuple[Array, Array]:
    """Return y with NaN in its gaps and u with none, or say why they cannot be fitted."""
    y, u, t = samples_of((y, u), plant.model)
    usual = other_period(t, plant.dt)
    if usual:
        raise InputError(f"The log advances by {usual:g}, but the plant's dt is {plant.dt:g}.")
    _refuse_overloads(np.vstack([y, u]), plant.outputs + plant.inputs)
    needed = _FEWEST + 2 * len(plant.states)
    for label, row in zip(plant.outputs, y, strict=True):
        values = row[~np.isnan(row)]
        if len(values) < needed:
            raise InputError(
                f"The log is too short to fit: it has {len(values)} values of {label!r}, and this "
                f"plant needs {needed} or more."
            )
        if not np.ptp(values):
            raise InputError(
                f"{label!r} is constant at {values[0]:g}, so its noise cannot be told. Use a log "
                "in which it moves, leave the sensor out, or state the noise."
            )
    for label, row in zip(plant.inputs, u, strict=True):
        known = np.flatnonzero(np.isfinite(row))
        if not known.size:
            raise InputError(f"The input {label!r} has no values.")
        latest = known.searchsorted(np.arange(len(row)), "right") - 1
        row[:] = row[known[latest.clip(0)]]
    return y, u


def _refuse_overloads(signals: Array, labels: tuple[str, ...]) -> None:
    overloads = np.argwhere(np.isfinite(signals) & (np.abs(signals) > _OVERLOAD))
    if len(overloads):
        row, k = overloads[0]
        raise InputError(
            f"{labels[row]!r} is {signals[row, k]:g} at sample {k}, which looks like an "
            "instrument's mark for an overload. Replace such values by NaN."
        )


def _no_filter(family: Family) -> InputError | IllConditionedError:
    plant = family.plant
    if not is_detectable(family.unit.A, family.unit.C, dt=True):
        return InputError(
            f"The outputs cannot tell the lasting motions of {quoted(plant.disturbances)} from "
            "each other or from the plant's. Leave disturbance_model out, or use low_pass models."
        )
    return IllConditionedError(
        "No Kalman filter for this plant could be computed in floating point."
    )
