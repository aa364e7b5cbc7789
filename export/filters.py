"""C code for the filters: tables of gains and covariances, and the start of an observer."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..base.arrays import Array, Precision
from ..base.errors import IllConditionedError, InputError, warn
from ..runtime.disturbance import DisturbanceObserver
from ..runtime.estimator import Estimator
from ..runtime.filters.estimators import ScheduledFilter, SteadyFilter, TransientFilter
from ..runtime.filters.step import FilterStep
from ..runtime.late import LateEstimator
from ..runtime.recursion import Recursion
from . import late  # noqa: F401  (it registers a program)
from .kalman import skipping_program
from .linear import LinearProgram, staged_program
from .program import FROM_X0, Program, program_of

#: The most numbers in the tables of a disturbance observer's start.
_MOST_NUMBERS = 100_000
#: Above this relative error in x, carrying the covariance costs too many digits.
_MOST_ERROR = 1e-3
_LEFT_OUT = (
    "The C code cannot hold the start from P0 or the rms of d. It is that of observer.steady, "
    "which starts as if it had settled."
)


@program_of.register(SteadyFilter)
@program_of.register(ScheduledFilter)
def _filter(
    design: SteadyFilter | ScheduledFilter,
    dtype: Precision,
    observer: DisturbanceObserver | None = None,
) -> LinearProgram:
    """Describe a filter, or the `observer` whose extended state it estimates."""
    steady = design.steady
    scheduled = design.steps if isinstance(design, ScheduledFilter) else ()
    steps = scheduled if steady is None else (*scheduled, steady.frozen_step)
    detectors = [step.detector for step in steps if step.detector]
    if design.recipe.detector:
        detectors = [design.recipe.detector]
    recursions, covariances = zip(*(_stage(step, observer) for step in steps), strict=True)
    tables = {name: [stage[name] for stage in covariances] for name in covariances[0]}
    if detectors and not design.recipe.detector and not all(step.dof for step in steps):
        # The chi-square test is blind at a step that has no degree of freedom.
        tables["valid"] = [np.array([float(step.dof > 0)]) for step in steps]
    program = staged_program(observer or design, dtype, recursions, detectors, tables)
    if design is steady:
        return program
    ending = "a further sample is refused" if steady is None else "the steady gains hold"
    note = f"The matrices follow a schedule for {len(scheduled)} samples; then {ending}."
    return replace(program, notes=[note, *program.notes], horizon=None if steady else len(steps))


@program_of.register
def _transient(design: TransientFilter, dtype: Precision) -> LinearProgram:
    return _filter(design.schedule(), dtype)


@program_of.register
def _disturbance(observer: DisturbanceObserver, dtype: Precision) -> LinearProgram:
    if observer.transient:
        return _filter(_start_up(observer.transient), dtype, observer)
    detectors = [observer.detector] if observer.detector else []
    if observer.lag or not isinstance(observer.inner, SteadyFilter):
        # It does not run as a filter, so its `valid` is that of its test alone.
        detectors = [replace(detector, gates_valid=True) for detector in detectors]
    covariances = {name: [P] for name, P in observer.covariances.items()}
    return staged_program(observer, dtype, [observer.recursion], detectors, covariances)


def _stage(
    step: FilterStep, observer: DisturbanceObserver | None
) -> tuple[Recursion, Mapping[str, Array]]:
    """Return a step's recursion and covariances, in the signals of the observer if there is one."""
    if observer is None:
        return step.recursion, step.covariances
    readout = observer.readout
    return observer.mapped_back(step.recursion), observer.named(readout @ step.P @ readout.T)


def _start_up(transient: TransientFilter) -> ScheduledFilter:
    """Return the schedule of an observer's start, if that is short enough for tables."""
    system = transient.limit.recursion
    most = _MOST_NUMBERS // ((len(system.A) + len(system.C)) * (len(system.A) + system.B.shape[1]))
    schedule = transient.schedule(max(most, 1))
    if not schedule.steady:
        raise InputError(f"The start from P0 or the rms of d outlasts {most} samples.")
    return schedule


def starting_program(observer: DisturbanceObserver | LateEstimator, dtype: Precision) -> Program:
    """Describe a start from P0 or the rms of d: by its covariance, by tables, or not at all."""
    # With delays, only tables repeat the first samples exactly.
    ways: list[Callable[[Estimator, Precision], Program]] = [_carried, program_of]
    for way in reversed(ways) if isinstance(observer, LateEstimator) else ways:
        with suppress(InputError, IllConditionedError):
            return way(observer, dtype)
    warn(_LEFT_OUT)
    steady = program_of(observer.steady, dtype)
    return replace(steady, notes=[_LEFT_OUT, *steady.notes])


def _carried(observer: Estimator, dtype: Precision) -> Program:
    """Describe an observer by its covariance recursion, with the interface of its steady code."""
    program = replace(skipping_program(observer, dtype), skips=False)
    if not program.arithmetic_error()["x"] < _MOST_ERROR:
        raise IllConditionedError(f"The covariance recursion loses too many digits in {dtype}.")
    return replace(program, state=[*program.state, FROM_X0])
