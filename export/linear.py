"""C code for every estimator that is a linear recursion, with its detector."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import Array
from ..runtime.detector import Detector, Window
from ..runtime.linear import LinearEstimator
from ..runtime.recursion import Recursion
from .program import Episode, Field, Program, output_fields, program_of
from .selftest import PERIOD, doubtful, periodic, scattered, short, stepped
from .text import rounded

_LONGEST_RUN = 4096
_MOST_FAULTS = 8


@dataclass(frozen=True, kw_only=True)
class LinearProgram(Program):
    """The program of ``s' = A s + B w``, ``outputs = C s + D w`` and the tests on a residual."""

    system: Recursion
    detector: Detector | None

    def episodes(self) -> Iterator[Episode]:
        """Yield a run on irregular inputs, one on the healthy plant, and one for each fault."""
        estimator, detector = self.estimator, self.detector
        steps = 4 * PERIOD + max(channel.delay for channel in self.system.channels)
        x0, w = periodic(estimator.model, estimator.dt)
        yield self._episode(None, scattered(w), steps)
        if detector:
            steps = min(
                steps + detector.settle + detector.window + detector.persistence, _LONGEST_RUN
            )
        yield self._episode(x0, w, steps)
        for fault in range(min(len(estimator.model.faults), _MOST_FAULTS) if detector else 0):
            x0, w = periodic(estimator.model, estimator.dt, fault)
            trial = stepped(estimator, x0, w, steps)
            statistic, threshold = (
                np.atleast_1d(trial[k][..., -1]) for k in ("statistic", "threshold")
            )
            seen = (statistic > 1e-12 * statistic.max()) & (threshold > 0)
            # Large enough that every test that sees the fault fires.
            size = 10 * np.sqrt(max(threshold[seen] / statistic[seen], default=1.0))
            yield self._episode(size * x0, size * w, steps)

    def _episode(self, x0: Array | None, w: Array, steps: int) -> Episode:
        x0, w = None if x0 is None else short(x0), short(w)
        expected = stepped(self.estimator, x0, w, steps)
        errors = self._errors(x0, w, steps)
        allowed = {name: errors[rows] for name, rows in self.system.rows.items()}
        if self.detector:
            allowed |= self._detector_errors(self.detector, expected, allowed["residual"])
        return Episode(x0, w, expected, allowed)

    def _errors(self, x0: Array | None, w: Array, steps: int) -> Array:
        """Bound what rounding does to each output, in any order of summation.

        Each sum is off by some eps times the sizes of its terms. These errors travel like white
        noise, and the Cauchy-Schwarz inequality turns the standard deviation into a bound.
        """
        system = self.system
        A, B, C, D = system.A, system.B, system.C, system.D
        state, sizes = np.zeros(len(A)), np.zeros(len(A))
        if x0 is not None:
            state = system.from_x0 @ x0 + system.from_w0 @ w[:, 0]
            sizes = np.abs(system.from_x0) @ np.abs(x0) + np.abs(system.from_w0) @ np.abs(w[:, 0])
        spread, errors = np.diag(sizes**2), np.empty((len(C), steps))
        for k in range(steps):
            sample = w[:, k % w.shape[1]]
            carried = np.sqrt((k + 1) * len(A) * np.abs(np.sum(C @ spread * C, axis=1)))
            errors[:, k] = carried + np.abs(C) @ np.abs(state) + np.abs(D) @ np.abs(sample)
            sizes = np.abs(A) @ np.abs(state) + np.abs(B) @ np.abs(sample)
            state, spread = A @ state + B @ sample, A @ spread @ A.T + np.diag(sizes**2)
        return self.roundoff * errors

    def _detector_errors(
        self, detector: Detector, expected: dict[str, Array], residual: Array
    ) -> dict[str, Array]:
        statistic, threshold = expected["statistic"], expected["threshold"]
        squares = (np.abs(detector.whitening) @ residual) ** 2
        energies = np.add.reduceat(squares, np.cumsum([0, *detector.sizes[:-1]]))
        shift = Window(len(energies), detector.window).sums(energies).reshape(statistic.shape)
        error = shift + 2 * np.sqrt(shift * statistic) + detector.window * self.roundoff * statistic
        slack = self.roundoff * threshold
        flags = doubtful(np.abs(statistic - threshold) <= error + slack, detector.persistence)
        return {
            "statistic": error,
            "threshold": slack,
            "fired": flags,
            "alarm": flags,
            "decision": flags,
        }


@program_of.register
def linear_program(estimator: LinearEstimator, dtype: str) -> LinearProgram:
    """Describe an estimator with constant gains."""
    system, detector = estimator.recursion, estimator.detector
    constants = {key: getattr(system, key) for key in ("A", "B", "C", "D", "from_x0", "from_w0")}
    state = [
        Field("s", (len(system.A),), "the state of the recursion"),
        Field("k", (), "the number of samples taken, which stops at its largest value", "uint32"),
        Field("from_x0", (), "whether x0 was given", "bool"),
    ]
    equations = [
        "s[k+1] = A s[k] + B w[k]",
        f"[{'; '.join(system.rows)}] = C s[k] + D w[k]",
        "s[0] = from_x0 x0 + from_w0 w[0], or 0 without x0",
    ]
    notes = []
    if detector:
        constants |= {"whitening": detector.whitening, "thresholds": detector.thresholds}
        tests = len(detector.sizes)
        constants["test_of_row"] = np.repeat(np.arange(tests, dtype=np.uint16), detector.sizes)
        state += [
            Field("energies", (detector.window - 1, tests), "the last sums of squares"),
            Field("above", (tests,), "the samples in a row above the threshold", "uint32"),
        ]
        notes.append(
            "A test's statistic is the sum of squares of its rows of whitening * residual, over "
            f"the last {detector.window} sample(s). The test fires once that has been above its "
            f"threshold for {detector.persistence} sample(s) in a row, not counting the first "
            f"{detector.settle}."
        )
    return LinearProgram(
        estimator=estimator,
        dtype=dtype,
        kernel="linear.c.j2",
        equations=equations,
        notes=notes,
        constants={
            key: rounded(key, table, dtype) for key, table in constants.items() if table.size
        },
        state=state,
        outputs=output_fields(estimator),
        system=system,
        detector=detector,
    )
