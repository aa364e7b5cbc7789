"""What the two Gaussian filters share: their units, their test, and the choice of their form."""

from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array
from ...base.errors import IllConditionedError, InputError, NoEstimatorError
from ...base.scaling import balance
from ...base.system import System
from ...design.plants.base import BasePlant
from ...design.plants.noise import covariance
from ...design.plants.plant import Plant
from ...design.verdicts.verdict import Verdict
from ...runtime.filters.estimators import Filter, ScheduledFilter, SteadyFilter, TransientFilter
from ...runtime.filters.kalman import CovarianceRecursion, Split
from ...runtime.filters.layout import FilterConfig, Gaussian, Variant
from ...runtime.filters.schedule import frozen_steps
from ...runtime.filters.step import FilterStep
from ...runtime.model import Model
from ..check import Context
from ..detection.chi_square import innovation_test
from ..detection.linear import tested_filter
from ..detection.spec import DetectorSpec
from ..search import Fallback, record
from .steady import steady_filter

_NO_FREEDOM = (
    "No chi-square test exists: decoupling d leaves no degree of freedom in the outputs. "
    "Add a sensor, or leave out the settings of the test to get the estimates alone."
)
#: Once the errors have grown this many times, rounding shows in the gains.
_MOST_GROWTH = 1e9

Steps = list[tuple[Model, Gaussian]]


def gaussian_filter(
    method: str,
    plant: BasePlant,
    P0: ArrayLike | None,
    variant: Variant,
    test: DetectorSpec,
    context: Context,
) -> Filter:
    """Design the steady, transient or scheduled filter that the plant and P0 call for."""
    verdict = context.check(plant)[method]
    model = plant.model
    P0 = None if P0 is None else covariance("P0", P0, len(model.states))
    steps = [
        (step.model, Gaussian(**asdict(step.noise)))
        for step in plant.steps
        if verdict and step.noise
    ]
    config = filter_config(model, steps, verdict, variant, test)
    if test.replaces_chi_square and plant.horizon is not None:
        raise InputError("healthy and fault_size need a plant that does not vary in time.")
    with_d = _with_inputs(config, steps) if method == "umv_filter" else config
    if plant.horizon is None:
        steady = _steady(method, plant.steps[0], steps[0][1], with_d, config, context)
        steady = tested_filter(steady, test)
        if P0 is None:
            return steady
        return TransientFilter(
            method=method,
            model=model,
            recipe=steady.recipe,
            P0=P0,
            limit=steady,
            fallbacks=steady.fallbacks,
        )
    if P0 is None:
        P0 = _steady_covariance(method, plant.steps[0], variant, context)
    models, noises = zip(*steps, strict=True)
    return ScheduledFilter(
        method=method,
        model=model,
        recipe=with_d,
        P0=P0,
        steps=tuple(_schedule(with_d, P0, steps)),
        models=models,
        noises=noises,
    )


def _steady(
    method: str,
    plant: Plant,
    noise: Gaussian,
    with_d: FilterConfig,
    without_d: FilterConfig,
    context: Context,
) -> SteadyFilter:
    """Return the steady filter, with its estimates of d if floating point can deliver them."""
    certify = context.certifier(plant)
    try:
        return steady_filter(method, plant.model, noise, with_d, certify)
    except IllConditionedError:
        if not with_d.estimated:
            raise
    # Disturbances that act almost alike can be decoupled long after they can be told apart.
    steady = steady_filter(method, plant.model, noise, without_d, certify)
    return record(steady, Fallback.NO_INPUT_ESTIMATE)


def _steady_covariance(method: str, first: Plant, variant: Variant, context: Context) -> Array:
    """Return the P0 of a plant that varies in time, from the steady filter of its first step."""
    try:
        steady = gaussian_filter(method, first, None, variant, DetectorSpec.of(), context)
    except (NoEstimatorError, IllConditionedError):
        raise InputError("Give P0: step 0 has no steady filter to take it from.") from None
    assert isinstance(steady, SteadyFilter)
    return steady.P


def filter_config(
    model: Model, steps: Steps, verdict: Verdict, variant: Variant, test: DetectorSpec
) -> FilterConfig:
    """Require the verdict, and return what the filter is to do."""
    verdict.require()
    x, b, y, d, f = _units(steps, faults=verdict.method == "umv_filter")
    config = FilterConfig(
        variant=variant, delay=0, x=x, b=b, y=y, d=d, f=f,
        **innovation_test(test, len(model.outputs)),
    )  # fmt: skip
    config = _with_least_delay(config, steps, verdict)
    if config.thresholds is None and test.asked:
        verdict.refuse(_NO_FREEDOM)
    return config


def _schedule(config: FilterConfig, P0: Array, steps: Steps) -> Iterator[FilterStep]:
    """Yield the gains along a horizon, unless the errors grow so much that rounding would show."""
    model = steps[0][0]
    kalman = CovarianceRecursion(config, len(model.inputs))
    limit = _MOST_GROWTH * max(1.0, kalman.size(kalman.start(P0)))
    for k, (step, factor) in enumerate(frozen_steps(kalman, model, P0, steps)):
        if kalman.size(factor) > limit:
            raise IllConditionedError(
                f"The filter is unstable along this horizon: by k = {k} its error has grown "
                f"{_MOST_GROWTH:.0e} times. Look for an unstable zero with check(plant[{k}])."
            )
        yield step


def _units(steps: Steps, faults: bool) -> tuple[Array, ...]:
    """Return units of x, b, y, d and f that balance the plant and make its largest noise 1."""
    systems = [_noise_system(model, noise, faults) for model, noise in steps]
    system = System(*(np.abs(stack).max(axis=0) for stack in zip(*systems, strict=True)))
    units = balance(system)
    noise = np.append(system.B[:, -1] / units.x, system.D[:, -1] / units.y).max() or 1.0
    model = steps[0][0]
    x, b = np.split(noise * units.x, [len(model.states)])
    d, f = np.split(noise * units.u[:-1], [len(model.disturbances)])
    return x, b, noise * units.y, d, f


def _noise_system(model: Model, noise: Gaussian, faults: bool) -> System:
    """Return the system from d, f and the noise's standard deviations to y."""
    w = np.sqrt(noise.Q.diagonal().clip(0))
    v = np.sqrt(noise.R.diagonal().clip(0))
    chosen = slice(None if faults else 0)
    B = np.column_stack([model.E, model.F[:, chosen], w])
    feedthrough = np.column_stack([model.Ey, model.Fy[:, chosen]])
    if noise.S is None or noise.D is None:
        return System(model.A, B, model.C, np.column_stack([feedthrough, v]))
    A = np.pad(model.A, (0, len(v)))
    B = np.pad(B, ((0, len(v)), (0, 0)))
    A[-len(v) :, -len(v) :] = noise.S
    B[-len(v) :, -1] = v
    return System(A, B, np.hstack([model.C, noise.D]), np.pad(feedthrough, ((0, 0), (0, 1))))


def _with_least_delay(config: FilterConfig, steps: Steps, verdict: Verdict) -> FilterConfig:
    """Give f the least delay that works, and drop a test that has no degree of freedom."""
    for delay in (0, 1) if len(config.f) else (0,):
        config = replace(config, delay=delay)
        tested = False
        for k, split in enumerate(_splits(config, steps)):
            if split.lost is not None:
                break
            # The first sample tests x0, not the plant.
            tested |= bool(k and split.dof)
        else:
            return config if tested else replace(config, thresholds=None)
    when = f" at k = {k}" if len(steps) > 1 else ""
    raise IllConditionedError(
        f"A {verdict.title} exists, but floating point cannot deliver it: an unknown input shows "
        f"too faintly in the outputs{when}."
    )


def _with_inputs(config: FilterConfig, steps: Steps) -> FilterConfig:
    """Put out each disturbance that the outputs determine at every step, as early as all are."""
    every = tuple(range(len(config.d)))
    determined = []
    for delay in (0, 1) if every else ():
        found = np.ones(len(every), bool)
        for split in _splits(replace(config, estimated=every, d_delay=delay), steps):
            if split.lost is not None:
                found &= ~split.lost[-len(every) :]
        determined.append(tuple(np.flatnonzero(found).tolist()))
    if not any(determined):
        return config
    delay = int(len(determined[1]) > len(determined[0]))
    return replace(config, estimated=determined[delay], d_delay=delay)


def _splits(config: FilterConfig, steps: Steps) -> Iterator[Split]:
    """Yield what each sample can cancel; for a constant plant, the first two."""
    kalman = CovarianceRecursion(config, len(steps[0][0].inputs))
    factor = kalman.start(np.diag(config.x**2))
    for step in steps if len(steps) > 1 else 2 * steps:
        M = kalman.matrix(*step)
        yield kalman.split(M, factor)
        factor = kalman.steady(M, factor.root)
