"""C code for a plant with delays: the inner estimator's recursions, with lines before them."""

from dataclasses import replace

from ..base.arrays import Precision
from ..base.errors import InputError
from ..runtime.late import LateEstimator
from .linear import LinearProgram, staged_program
from .program import program_of

#: The most numbers in the matrices of all stages, which are dense until they are packed.
_MOST_NUMBERS = 50_000_000


@program_of.register
def _late(estimator: LateEstimator, dtype: Precision) -> LinearProgram:
    inner = program_of(estimator.forecast, dtype)
    if not isinstance(inner, LinearProgram):
        raise InputError(f"There is no C code for this {estimator.method} on a plant with delays.")
    if any(detector.slack is not None for detector in inner.detectors):
        raise InputError("With delays, the C code of a test needs the plant's noise, or healthy.")
    if len(inner.systems) * len(estimator.held) ** 2 > _MOST_NUMBERS:
        raise InputError("With delays this long, a schedule is too large: export estimator.steady.")
    looked_up = [field.name for field in inner.outputs if field.name in inner.constants]
    tables = {key: list(inner.constants[key] + estimator.added.get(key, 0)) for key in looked_up}
    systems = [estimator.with_lines(system) for system in inner.systems]
    program = staged_program(estimator, dtype, systems, inner.detectors, tables)
    note = f"The last {len(estimator.held)} entries of s hold earlier samples, for the delays."
    notes = [*dict.fromkeys([*inner.notes, *program.notes]), note]
    return replace(program, notes=notes, horizon=inner.horizon)
