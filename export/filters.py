"""C code for the filters: tables of gains and covariances, with no covariance recursion."""

from dataclasses import replace

import numpy as np

from ..base.arrays import Precision
from ..runtime.disturbance import DisturbanceObserver
from ..runtime.filters.estimators import ScheduledFilter, SteadyFilter, TransientFilter
from .linear import LinearProgram, staged_program
from .program import program_of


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
    recursions = [step.recursion for step in steps]
    covariances = [step.covariances for step in steps]
    if observer:
        recursions = [observer.mapped_back(system) for system in recursions]
        readout = observer.readout
        covariances = [observer.named(readout @ step.P @ readout.T) for step in steps]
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
        return _filter(observer.transient.schedule(), dtype, observer)
    detectors = [observer.detector] if observer.detector else []
    if observer.lag or not isinstance(observer.inner, SteadyFilter):
        # It does not run as a filter, so its `valid` is that of its test alone.
        detectors = [replace(detector, gates_valid=True) for detector in detectors]
    covariances = {name: [P] for name, P in observer.covariances.items()}
    return staged_program(observer, dtype, [observer.recursion], detectors, covariances)
