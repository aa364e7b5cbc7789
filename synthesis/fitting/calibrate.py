"""`calibrate`: the parameters, the noise and the model of d that logs show."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from ...base.arrays import Array, quoted
from ...base.errors import IllConditionedError, InputError, warn
from ...design.geometry.invariants import is_detectable
from ...design.plants.calibration import Calibration, Trace
from ...design.plants.disturbances import DisturbanceModel
from ...design.plants.entries import symbols
from ...design.plants.exosystem import models_of
from ...design.plants.noise import WhiteNoise, covariance
from ...design.plants.nonlinear import NonlinearPlant
from ...design.plants.plant import Plant, require_lti
from ...design.plants.prompt import prompt
from ...runtime import logs as forms
from ...runtime.unwrapping import unwrapped
from ..check import STANDALONE, Context
from .excerpts import excerpts
from .family import Family
from .joint import fit_jointly
from .likelihood import Log
from .passes import Engine
from .recordings import Recording, recordings
from .search import Fit, Search
from .trials import Trials
from .uncertainty import uncertainty
from .whiteness import innovation_rms, whiteness_test

#: The seconds after which a fit counts as long.
_LONG = 2.0
#: The noise of a recorded d, as a part of its range; it only keeps the filter regular.
_EXACT = 1e-6

Fitted = TypeVar("Fitted", Plant, NonlinearPlant)
Tick: TypeAlias = Callable[[], object]


def calibrate(
    plant: Fitted,
    y: ArrayLike | forms.Log | list[Any],
    u: ArrayLike | None = None,
    *,
    d: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    P0: ArrayLike | None = None,
    progress: bool | None = None,
    _context: Context = STANDALONE,
) -> Fitted:
    """Fit a plant's ranged parameters, and the noise and the model of d that it lacks, to logs.

    The fit maximises the likelihood of a Kalman filter's innovations. A disturbance with no model
    becomes a random walk, or a low-pass signal if the evidence is clear; a model with no size gets
    one. What the plant states already is kept, and its faults are taken to be absent.

    Parameters
    ----------
    plant : Plant or NonlinearPlant
        A discrete plant, with its operating point if it has one, and a range for each parameter.
    y, u : array_like
        The outputs and known inputs, as `Estimator.run` takes them. A NaN in y is left out, and
        one in u is replaced by the value before it. y may be a list of logs, each a DataFrame or
        a pair ``(y, u)``.
    d : array_like, optional
        The disturbances, if they were recorded; for several logs, a list. One that is constant
        gets no model.
    x0 : array_like, optional
        The first state, if it is known; for several logs, one for all or a list.
    P0 : array_like, optional
        The covariance of x0. By default an x0 that is given is exact.
    progress : bool, optional
        Whether to show progress; by default in a terminal, once two seconds have passed.

    Returns
    -------
    Plant or NonlinearPlant
        With `WhiteNoise` and a `disturbance_model`, ready for `disturbance_observer`. Each nominal
        value is fitted, and each range narrowed to its 99 % interval. Its ``calibration`` tells
        whether the fit can be trusted.

    Raises
    ------
    InputError
        If the log is too short, a sensor is constant or overloaded, the model cannot be evaluated
        at the start, or there is nothing to fit.

    Warns
    -----
    UserWarning
        If the fit cannot be trusted, or a parameter is confounded, unseen or on a bound.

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
    _require_supported(plant)
    logs = recordings(plant.nominal.model, y, u, d, x0, len(plant.ranges))
    first = None if P0 is None else covariance("P0", P0, len(plant.states))
    hidden = None if progress is None else not progress
    delay = 0 if progress else _LONG
    fitted: Any
    report: Calibration
    with tqdm(desc="calibrate", unit=" passes", leave=False, disable=hidden, delay=delay) as bar:
        plain = not plant.ranges and len(logs) == 1 and d is None and P0 is None
        if plain and isinstance(plant, Plant):
            fitted, report = _fit_noise(plant, logs[0], bar.update)
        else:
            engine = Engine(_context.compile_pass)
            fitted, report = _fit_all(Trials(plant, logs, first, engine, bar.update))
            fitted = _with_models_of_d(fitted, logs, engine, bar.update)
            report = replace(report, engine=engine.name)
    if not report.trusted:
        warn(" ".join((report.verdict, *report.cautions)))
    elif report.cautions:
        warn(" ".join(report.cautions))
    object.__setattr__(fitted, "calibration", report)
    return fitted


def _fit_noise(stated: Plant, log: Recording, tick: Tick) -> tuple[Plant, Calibration]:
    """Fit a numeric linear plant by its steady filter, which needs no loop over the samples."""
    plant = stated
    y, u, _, x0 = log
    if plant.wraps:
        y = unwrapped(y, plant.model, x0)
    if plant.delays:
        seen = prompt(plant, "calibrate")
        y, u = seen.log(plant, y, u)
        plant = seen.plant.steps[0]
    readings = y
    point = plant.model.point
    if point:
        y = y - point.y[:, None]
        u = u - point.u[:, None]
        x0 = None if x0 is None else x0 - point.x
    sy = np.array([innovation_rms(row) for row in y])
    span = max(float(np.nanmax(np.abs(y) / sy[:, None])), 1.0)
    family = Family.of(plant.replace(F=None, Fy=None), sy, span)
    _require_fittable(family)
    fit, used = _fit(family, family.log(y, u, x0, span), u, tick)
    noise, models = family.statement(fit.parameters)
    models = {**(plant.disturbance_model or {}), **models}
    t = np.arange(y.shape[1]) * plant.dt
    trace = _trace(t[used], readings[:, used], fit.run.white, fit.run.log_std + np.log(sy)[:, None])
    fitted = stated.replace(noise=noise, disturbance_model=models or None)
    return fitted, replace(fit.report, traces=(trace,))


def _fit_all(trials: Trials) -> tuple[Any, Calibration]:
    """Fit the parameters, the noise and the models of an unknown d."""
    plant = trials.plant
    logs = trials.logs
    if not plant.ranges and not (len(logs[0].d) and _lack_models(plant)):
        _require_fittable(trials.family, isinstance(plant, Plant))
    if plant.ranges and not all(model.order for model in models_of(trials.family.plant)):
        # Its huge variance would reward whatever values let it reach the outputs least.
        raise InputError(
            "Parameters cannot be fitted beside an arbitrary disturbance. Give it another model or "
            "none, or pass its record as d."
        )
    stage, found, ratios = fit_jointly(trials)
    inputs = np.hstack([np.vstack([log.u, log.d]) for log in logs])
    white, log_std, _ = found.run
    edges = np.cumsum([log.y.shape[1] for log in logs[:-1]], dtype=int)
    parts = zip(trials.readings, np.hsplit(white, edges), np.hsplit(log_std, edges), strict=True)
    report = replace(
        whiteness_test(white, np.hstack(trials.readings), inputs, plant.outputs),
        unused=dict(zip(plant.outputs, ratios.tolist(), strict=True)),
        converged=found.settled,
        traces=tuple(_trace(np.arange(y.shape[1]) * plant.dt, y, *run) for y, *run in parts),
        **uncertainty(stage, found),
    )
    noise, models = trials.family.statement(found.point.noise)
    if any(model.kind == "constant" for model in models.values()):
        levels = dict(zip(plant.disturbances, stage.first_rms(found.point).tolist(), strict=True))
        models = {label: _with_rms(model, levels[label]) for label, model in models.items()}
    models = {**(plant.disturbance_model or {}), **models}
    changes = {} if plant.noise else {"noise": noise}
    fitted = plant.replace(disturbance_model=models or None, **changes)
    return fitted.with_ranges(report.ranges) if report.ranges else fitted, report


def _lack_models(plant: Any) -> list[str]:
    """Return the disturbances that have no model, or one with no size."""
    models = zip(plant.disturbances, models_of(plant), strict=False)
    return [label for label, model in models if model.order and model.Q is None]


def _with_models_of_d(plant: Any, logs: list[Recording], engine: Engine, tick: Tick) -> Any:
    """Fit the model of each recorded d that moves, as the output of a plant that only reads it."""
    models = dict(plant.disturbance_model or {})
    for label in _lack_models(plant) if len(logs[0].d) else ():
        rows = [log.d[[plant.disturbances.index(label)]] for log in logs]
        if not any(map(np.ptp, rows)):
            continue
        noise = WhiteNoise(0, (_EXACT * np.ptp(np.hstack(rows))) ** 2)
        meter = Plant(0, None, 0, E=0, Ey=1, dt=plant.dt, noise=noise, disturbances=[label])
        meter = meter.replace(disturbance_model={label: models.get(label)})
        point = plant.nominal.model.point
        level = point.d[plant.disturbances.index(label)] if point else 0
        records = [Recording(row - level, row[:0], row[:0], np.zeros(1)) for row in rows]
        trials = Trials(meter, records, None, engine, tick)
        _, found, _ = fit_jointly(trials)
        _, fitted = trials.family.statement(found.point.noise)
        rms = float(np.sqrt(np.mean((np.hstack(rows) - level) ** 2)))
        models[label] = _with_rms(fitted[label], rms)
    return plant.replace(disturbance_model=models or None)


def _with_rms(model: DisturbanceModel, rms: float) -> DisturbanceModel:
    """Give a random walk a first level, without which a filter is slow to learn a steady d."""
    if model.kind != "constant":
        return model
    return DisturbanceModel.constant(**{"rms": rms, **model.arguments})


def _trace(t: Array, y: Array, white: Array, log_std: Array) -> Trace:
    std = np.where((white == 0) & (log_std == 0) | np.isnan(y), np.nan, np.exp(log_std))
    return Trace(t, y, white * std, std)


def _require_supported(plant: Any) -> None:
    if not isinstance(plant, Plant | NonlinearPlant):
        require_lti(plant, "calibrate")
    open_ended = [str(symbol) for symbol in plant.parameters if symbol not in plant.ranges]
    if open_ended:
        raise InputError(
            f"calibrate needs ranges for the parameters {quoted(open_ended)}, from with_ranges(), "
            "or values, from subs()."
        )
    if not plant.dt:
        raise InputError(
            "calibrate needs a discrete plant: use plant.sample(dt), with the log's dt."
        )
    if plant.noise and not isinstance(plant.noise, WhiteNoise):
        raise InputError(
            f"calibrate fits white noise, but the plant has {type(plant.noise).__name__}. "
            "Remove that with plant.replace(noise=None)."
        )
    for label in _lack_models(plant):
        if symbols(models_of(plant)[plant.disturbances.index(label)].entries.values()):
            raise InputError(f"The model of {label!r} has parameters, so it must state its size.")


def _require_fittable(family: Family, linear: bool = True) -> None:
    plant = family.plant
    if plant.noise and not family.sized:
        raise InputError(
            "The plant states its noise and the size of every disturbance, so there is nothing to "
            "fit. Remove what should be fitted, as with plant.replace(noise=None)."
        )
    if linear and not is_detectable(plant.A, plant.C, dt=True):
        raise InputError(
            "No filter can follow this plant: a mode that is not stable shows in no output. "
            "check(plant) names it."
        )


def _fit(family: Family, log: Log, u: Array, tick: Tick) -> tuple[Fit, slice]:
    """Choose the model on a part of a long log, and refine its numbers on far more of it."""

    def search(start: int, stop: int) -> Search:
        part = log.part(start, stop)
        judge = partial(whiteness_test, y=part.y, u=u[:, start:stop], outputs=family.plant.outputs)
        return Search(family, part, judge, tick)

    short, long = excerpts(family, log)
    fit = search(*short).best()
    if fit is None:
        raise _no_filter(family)
    refined = None if long == short else search(*long).refined(fit.parameters)
    if refined is None:
        return fit, slice(*short)
    report = replace(refined.report, ambiguous=fit.report.ambiguous)
    return refined._replace(report=report), slice(*long)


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
