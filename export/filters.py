"""C code for the filters: tables of gains and covariances, with no covariance recursion."""

from dataclasses import replace

from ..runtime.filters.estimators import ScheduledFilter, SteadyFilter, TransientFilter
from .linear import LinearProgram, staged_program
from .program import program_of


@program_of.register(SteadyFilter)
@program_of.register(ScheduledFilter)
def _filter(design: SteadyFilter | ScheduledFilter, dtype: str) -> LinearProgram:
    steady = design.steady
    steps = [*design._frozen, *([] if steady is None else [steady._step])]
    program = staged_program(
        design,
        dtype,
        [step.recursion for step in steps],
        [step.detector for step in steps if step.detector],
        {name: [getattr(step, name) for step in steps] for name in ("P", "Pf", "Pxf")},
    )
    if design is steady:
        return program
    ending = "a further sample is refused" if steady is None else "the steady gains hold"
    note = f"The matrices follow a schedule for {len(design._frozen)} samples; then {ending}."
    return replace(program, notes=[note, *program.notes], horizon=None if steady else len(steps))


@program_of.register
def _transient(design: TransientFilter, dtype: str) -> LinearProgram:
    return _filter(design.schedule(), dtype)
