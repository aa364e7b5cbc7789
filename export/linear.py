"""C code for every estimator that is a linear recursion, with its detector."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array, Precision
from ..runtime.bank.estimators import ObserverBank
from ..runtime.detection.detector import Detector
from ..runtime.estimator import Estimator
from ..runtime.linear import LinearEstimator
from ..runtime.realisation import MATRICES, Realisation, realise
from ..runtime.recursion import Recursion
from ..runtime.turns import periods_of, wrapped
from .accuracy import arithmetic_error
from .detector import decisions, detector_errors, detector_note, detector_state, detector_tables
from .program import COUNTER, FROM_X0, Episode, Field, Program, output_fields, program_of, staged
from .selftest import PERIOD, periodic_response, pseudorandom, reference_run, round_to_float32
from .text import comment, literal, rounded
from .turns import Wraps, wraps_note, wraps_of

#: In float32, a residual without noise counts once it is this part of the terms that cancel in it.
_ROUNDING_FLOAT32 = 1e-4
#: The most samples that the self-test waits for a schedule to end and a test to fire.
_LONGEST_RUN = 4096
#: The most faults that get a run of their own in the self-test.
_MOST_FAULTS = 8
#: A test whose statistic is below this share of the largest is decoupled from the fault.
_DECOUPLED = 1e-6
#: The self-test's fault is this many times the size at which every test that sees it fires.
_FAULT_FACTOR = 10
#: A matrix with fewer entries is never packed.
_SMALLEST_PACKED = 64
#: The most products in a step that is written out. Each takes three times the flash of a table's.
_MOST_UNROLLED = 256
_INCREMENTS = (
    "Some poles are near 1, so the table A leaves the identity out, and a compensated sum adds up "
    "the increments of s. The basis of s may differ from that of the estimator's gains."
)


@dataclass(frozen=True, kw_only=True)
class LinearProgram(Program):
    """The program of ``s' = A s + B w``, ``outputs = C s + D w`` and the tests on a residual.

    Sample k has ``systems[k]`` and ``detectors[k]``, and later samples the last of each. A table
    of theirs has the stages as its first axis, of length 1 if it does not change. `form` is how
    the target holds the last system, and the others are in its basis.
    """

    form: Realisation
    systems: Sequence[Recursion]
    wraps: Wraps | None

    def written_out(self, vectors: Mapping[str, str]) -> list[str]:
        """Return in C each row of the sum of the unrolled matrices, each times its vector."""
        keys = [key for key in vectors if key in self.unrolled]
        names = [f"{vectors[key]}[{j}]" for key in keys for j in range(self.unrolled[key].shape[1])]
        rows = []
        for row in np.hstack([self.unrolled[key] for key in keys]) if keys else ():
            terms = [f"{literal(row[j])} * {names[j]}" for j in np.flatnonzero(row)]
            text = " + ".join(terms).replace("+ -", "- ")
            rows.append(re.sub(r"\b1\.0f? \* ", "", text))
        return rows

    def episodes(self) -> Iterator[Episode]:
        """Yield a run on irregular inputs, one on the healthy plant, and one for each fault."""
        model = self.estimator.model
        dt = self.estimator.dt
        tests = self.detectors
        steps = 4 * PERIOD + max(self.estimator.delays.values())
        x0, w = periodic_response(model, dt)
        yield self._episode(None, pseudorandom(w), min(steps, self.horizon or steps))
        waiting = tests[0].settle + tests[0].window + tests[0].persistence if tests else 0
        steps = self.horizon or steps + min(len(self.systems) + waiting, _LONGEST_RUN)
        yield self._episode(x0, w, steps)
        for fault in range(min(len(model.faults), _MOST_FAULTS) if tests else 0):
            w = periodic_response(model, dt, fault)[1]
            run = reference_run(self.estimator, None, w, steps)
            statistic = np.atleast_1d(run["statistic"][..., -1])
            thresholds = tests[-1].thresholds
            sensitive = statistic > _DECOUPLED * statistic.max()
            sensitive &= (thresholds > 0) & (thresholds < np.inf)
            shortfall = max(thresholds[sensitive] / statistic[sensitive], default=1.0)
            size = _FAULT_FACTOR * np.sqrt(shortfall)
            yield self._episode(None, size * w, steps)

    def arithmetic_error(self) -> dict[str, float]:
        """Return the relative error that the steps' own rounding causes in each estimate."""
        return arithmetic_error(self.estimator, self.form) if self.estimator.dt else {}

    def _episode(self, x0: Array | None, w: Array, steps: int) -> Episode:
        x0 = None if x0 is None else round_to_float32(x0)
        if self.wraps:
            # Readings from zero up to the period wrap whenever the motion changes sign.
            periods = np.pad(
                periods_of(self.estimator.model), (0, len(self.estimator.model.inputs))
            )
            half = periods[:, None] / 2
            w = wrapped(w - half, periods) + half
        w = round_to_float32(w)
        expected = reference_run(self.estimator, x0, w, steps)
        errors = self.roundoff * self._errors(x0, w, steps)
        allowed = {name: errors[rows] for name, rows in self.systems[0].rows.items()}
        if self.detectors:
            allowed |= detector_errors(self.detectors, expected, allowed["residual"], self.roundoff)
        looked_up = (field.name for field in self.outputs if field.name not in allowed)
        allowed |= {name: self.roundoff * np.abs(expected[name]) for name in looked_up}
        return Episode(x0, w, expected, allowed)

    def _errors(self, x0: Array | None, w: Array, steps: int) -> Array:
        """Bound what rounding does to each output, per unit of roundoff.

        Each sum is off in proportion to the sizes of its terms. These errors travel like white
        noise, and the Cauchy-Schwarz inequality turns the standard deviation into a bound.
        """
        system = self.systems[0]
        state = np.zeros(len(system.A))
        magnitudes = np.zeros(len(system.A))
        if x0 is not None:
            state = system.from_x0 @ x0 + system.from_w0 @ w[:, 0]
            magnitudes = np.abs(system.from_x0) @ np.abs(x0) + np.abs(system.from_w0) @ np.abs(
                w[:, 0]
            )
        turn_s, turn_w = self.wraps.sizes if self.wraps else (0, 0)
        P = np.diag(magnitudes**2)
        errors = np.empty((len(system.C), steps))
        for k in range(steps):
            system = self.systems[min(k, len(self.systems) - 1)]
            sample = w[:, k % w.shape[1]]
            A, B, C, D = system.A, system.B, system.C, system.D
            carried = np.sqrt((k + 1) * len(A) * np.abs(np.sum(C @ P * C, axis=1)))
            s_size = np.abs(state) + turn_s
            w_size = np.abs(sample) + turn_w
            errors[:, k] = carried + np.abs(C) @ s_size + np.abs(D) @ w_size
            magnitudes = np.abs(A) @ s_size + np.abs(B) @ w_size
            if self.form.incremental:
                magnitudes += s_size
            state = A @ state + B @ sample
            P = A @ P @ A.T + np.diag(magnitudes**2)
        return errors


def _packed(key: str, stages: Sequence[Array]) -> dict[str, Array]:
    """Return the tables of a matrix that has a value at each stage.

    Banks are block diagonal and delays are shift registers. Where that halves a matrix, only the
    span of each row that is not zero is kept.
    """
    table = staged(stages)
    used = [np.flatnonzero(row) for row in np.count_nonzero(table, axis=0)]
    spans = np.array([(at[0], at[-1] + 1) if len(at) else (0, 0) for at in used], np.uint16)
    kept = sum(int(stop - start) for start, stop in spans)
    if not kept:
        return {}
    if table.size < _SMALLEST_PACKED or 2 * (len(table) * kept + len(spans)) > table.size:
        return {key: table}
    values = np.hstack([table[:, i, start:stop] for i, (start, stop) in enumerate(spans)])
    return {key: values, f"{key}_spans": spans}


def _unrolled(matrices: Mapping[str, Sequence[Array]], dtype: Precision) -> dict[str, Array]:
    """Return the matrices that no stage changes, if the step is small enough to be written out."""
    if sum(np.count_nonzero(matrices[key][-1]) for key in "ABCD") > _MOST_UNROLLED:
        return {}
    tables = {key: rounded(key, staged(stages), dtype) for key, stages in matrices.items()}
    return {key: table[0] for key, table in tables.items() if len(table) == 1 and table.any()}


def _row_labels(estimator: Estimator, system: Recursion) -> list[str]:
    """Name each output of a recursion by its field and its label, for comments."""
    labels = estimator.labels
    return [f"{field} {comment(label)}" for field in system.rows for label in labels[field]]


def _equations(form: Realisation, starts_from_w: bool) -> list[str]:
    return [
        f"s[k+1] = {'s[k] + ' if form.incremental else ''}A s[k] + B w[k]",
        f"[{'; '.join(form.system.rows)}] = C s[k] + D w[k]",
        f"s[0] = from_x0 x0{' + from_w0 w[0]' if starts_from_w else ''}, or 0 without x0",
    ]


def staged_program(
    estimator: Estimator,
    dtype: Precision,
    systems: Sequence[Recursion],
    detectors: Sequence[Detector],
    covariances: Mapping[str, Sequence[Array]],
) -> LinearProgram:
    """Describe an estimator by its stages; its `covariances` are outputs that are looked up."""
    first = systems[0]
    texts, decision_tables = decisions(estimator)
    form = realise(systems[-1], estimator.model, dtype, direct=not estimator.dt)
    forms = [form.of(system) for system in systems]
    matrices = {key: [stage.tables[key] for stage in forms] for key in MATRICES}
    matrices |= {key: matrices[key][:1] for key in ("from_x0", "from_w0")}
    if detectors:
        matrices["whitening"] = [detector.whitening for detector in detectors]
    unrolled = _unrolled(matrices, dtype)
    constants: dict[str, Array] = {}
    for key, stages in matrices.items():
        constants |= {} if key in unrolled else _packed(key, stages)
    constants |= {key: staged(values) for key, values in covariances.items() if values[0].size}
    state = [Field("s", (len(first.A),), "the state of the recursion")]
    notes = []
    if form.incremental:
        state.append(Field("carry", (len(first.A),), "the part of the increments that s lacks"))
        notes.append(_INCREMENTS)
    if detectors:
        largest = max(detectors, key=lambda detector: len(detector.whitening))
        constants["thresholds"] = staged([detector.thresholds for detector in detectors])
        constants |= detector_tables(largest) | decision_tables
        state = state + detector_state(largest)
        notes = [*notes, detector_note(largest)]
    wraps = wraps_of(estimator, forms[-1].system, dtype)
    if wraps:
        constants |= wraps.tables
        state += wraps.state
        notes.append(wraps_note(estimator))
    state_copies = 3 if form.incremental else 2
    scratch = state_copies * len(first.A) + sum(first.D.shape)
    if detectors:
        scratch += len(first.C)
    return LinearProgram(
        estimator=estimator,
        dtype=dtype,
        kernel="linear.c.j2",
        equations=_equations(form, "from_w0" in constants | unrolled),
        notes=notes,
        constants=constants,
        unrolled=unrolled,
        row_labels={key: _row_labels(estimator, first) for key in "CD"},
        state=[*state, COUNTER, FROM_X0],
        outputs=output_fields(estimator),
        scratch=scratch,
        decisions=texts,
        form=form,
        wraps=wraps,
        systems=[stage.system for stage in forms],
        detectors=detectors,
    )


@program_of.register
def linear_program(estimator: LinearEstimator, dtype: Precision) -> LinearProgram:
    """Describe an estimator with constant gains."""
    if dtype == "float32" and isinstance(estimator, ObserverBank):
        estimator = _with_float32_slack(estimator)
    detectors = [replace(estimator.detector, gates_valid=True)] if estimator.detector else []
    return staged_program(estimator, dtype, [estimator.recursion], detectors, {})


def _with_float32_slack(bank: ObserverBank) -> ObserverBank:
    """Raise the thresholds that allow for nothing but rounding, which would else fire at once."""
    if bank.detector is None or bank.detector.slack is None:
        return bank
    wider = bank.tuning.detector(bank.members, rounding=_ROUNDING_FLOAT32)
    return replace(bank, detector=replace(bank.detector, slack=wider.slack, at_rest=wider.at_rest))
