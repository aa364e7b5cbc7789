"""The tests on a residual and the decision of a bank, as parts of a program."""

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Array
from ..runtime.bank.estimators import LEAD, UNKNOWN, Bank
from ..runtime.detection.cusum import CEILING, CusumDetector
from ..runtime.detection.detector import NOISE_CEILING, Detector, Window
from ..runtime.estimator import Estimator
from ..runtime.late import LateEstimator
from .program import Field
from .selftest import flag_tolerance


def detector_tables(detector: Detector) -> dict[str, Array]:
    """Return the constants of the tests that no schedule changes."""
    optional = {"slack": detector.slack, "fade": detector.fade, "carried": detector.carry}
    optional["at_rest"] = detector.at_rest
    tables = {key: table for key, table in optional.items() if table is not None}
    tables["test_of_row"] = np.repeat(np.arange(len(detector.sizes), dtype="u2"), detector.sizes)
    if isinstance(detector, CusumDetector):
        tables |= {"directions": detector.directions, "owners": detector.owners.astype("u2")}
        tables |= {"drifts": detector.drifts, "limits": detector.limits}
        tables["ceiling"] = np.array([CEILING])
    if detector.gates_valid and detector.fade is not None:
        # Zero stands for any allowance.
        tables["tolerated"] = np.nan_to_num(detector.tolerated, posinf=0)
    return tables


def detector_state(detector: Detector) -> list[Field]:
    """Return what the tests remember."""
    tests = len(detector.sizes)
    peaks = 0 if detector.slack is None else detector.slack.shape[1]
    sums = len(detector.drifts) if isinstance(detector, CusumDetector) else 0
    return [
        Field("sums", (sums, 2), "the cumulative sums, for each sign"),
        Field("energies", (tests, detector.window - 1), "the last sums of squares"),
        Field("peaks", (peaks,), "the largest magnitude so far of each y and u"),
        Field("early", (tests * (detector.fade is not None),), "what is left of the start-up"),
        Field("above", (tests,), "the samples in a row above the threshold", "uint32"),
    ]


def detector_note(detector: Detector) -> str:
    """Describe the tests."""
    statistic = (
        "the sum of squares of its rows of whitening * residual, over the last "
        f"{detector.window} sample(s)"
    )
    if isinstance(detector, CusumDetector):
        statistic = "the largest of its cumulative sums (CUSUM), each over its limit"
    note = (
        f"A test's statistic is {statistic}. The test fires once that has been above its threshold "
        f"for {detector.persistence} sample(s) in a row, not counting the first {detector.settle}."
    )
    if detector.latch:
        note += " It then keeps firing until the alarm is reset."
    if detector.fade is not None:
        note += " It is less sensitive while a start-up transient fades."
    if detector.slack is not None:
        note += " Without noise, the threshold is an allowance for rounding and sampling, which "
        note += "grows with the largest y and u so far."
    return note


def detector_errors(
    stages: Sequence[Detector], expected: dict[str, Array], residual: Array, roundoff: float
) -> dict[str, Array]:
    """Return what errors of these sizes in the residual can do to the results of the tests."""
    statistic = np.atleast_2d(expected["statistic"])
    threshold = np.atleast_2d(expected["threshold"])
    energies = np.empty(statistic.shape)
    last = len(stages) - 1
    for k, detector in enumerate(stages):
        at = slice(k, None if k == last else k + 1)
        squares = (np.abs(detector.whitening) @ residual[:, at]) ** 2
        energies[:, at] = np.add.reduceat(squares, np.cumsum([0, *detector.sizes[:-1]]))
    if isinstance(detector, CusumDetector):
        error = _cusum_errors(detector, expected["residual"], energies, roundoff)
        threshold_error = 0 * threshold
    else:
        error, threshold_error = _square_errors(detector, statistic, threshold, energies, roundoff)
    close = np.abs(statistic - threshold) < error + threshold_error
    if detector.latch:
        close = np.logical_or.accumulate(close, axis=1)
    flags = flag_tolerance(close, detector.persistence)
    shape = expected["statistic"].shape
    found = {"statistic": error.reshape(shape), "threshold": threshold_error.reshape(shape)}
    if detector.gates_valid:
        # Rounding can move by a sample the end of an allowance that fades.
        ends = np.diff(expected["valid"], prepend=False)
        ends[: detector.settle + 1] = False
        found["valid"] = flags + flag_tolerance(ends | np.roll(ends, -1), 1)
    return found | dict.fromkeys(("fired", "alarm", "decision"), flags)


def _square_errors(
    detector: Detector, statistic: Array, threshold: Array, energies: Array, roundoff: float
) -> tuple[Array, Array]:
    """Bound the errors of windowed sums of squares and of their thresholds.

    `energies` are the squared errors e of the whitened residual r at each sample. The bound is
    ``| |r + e|^2 - |r|^2 | <= |e|^2 + 2 |e| |r|``, plus the rounding of the sum itself.
    """
    shift = Window(len(energies), detector.window).sums(energies)
    error = shift + 2 * np.sqrt(shift * statistic) + detector.window * roundoff * statistic
    k = np.arange(statistic.shape[1])
    threshold_error = (k + 4) * roundoff * threshold
    if detector.carry is None:
        may_count = statistic + error > NOISE_CEILING * (threshold - threshold_error)
        counted = (error + NOISE_CEILING * threshold_error) * may_count
    else:
        counted = error * detector.carry[:, None]
    allowance = _start_up_allowance(detector, counted)
    return error, threshold_error + allowance + 2 * np.sqrt(allowance * threshold)


def _cusum_errors(
    detector: CusumDetector, residual: Array, energies: Array, roundoff: float
) -> Array:
    """Return the errors of cumulative sums, to which each sample adds its own."""
    k = np.arange(residual.shape[1])
    residual_energies = detector.energies(residual)
    carry = 1 if detector.carry is None else detector.carry[:, None]
    step = np.sqrt(energies) + np.sqrt(_start_up_allowance(detector, carry * energies))
    allowance = _start_up_allowance(detector, carry * residual_energies)
    step += roundoff * (np.sqrt(residual_energies) + (k + 4) * np.sqrt(allowance))
    increments = step * detector.largest(1 / detector.limits)[:, None] + CEILING * roundoff
    return np.cumsum(increments * (k >= detector.settle), axis=1)


def _start_up_allowance(detector: Detector, counted: Array) -> Array:
    """Return what is left at each sample of what was counted during the start-up."""
    if detector.fade is None:
        return np.zeros(counted.shape)
    since = np.arange(counted.shape[1]) - detector.settle
    early = counted[:, since < 0].sum(axis=1, keepdims=True)
    return early * detector.fade[:, None] ** since.clip(0) * (since >= 0)


def decisions(estimator: Estimator) -> tuple[tuple[str, ...], dict[str, Array]]:
    """Return a bank's decisions, the unknown pattern last, and the tables that lead to them."""
    if isinstance(estimator, LateEstimator):
        estimator = estimator.inner
    if not isinstance(estimator, Bank):
        return (), {}
    table = estimator.table
    codes = {text: code for code, text in enumerate(dict.fromkeys([*table.values(), UNKNOWN]))}
    tables = {
        "patterns": np.array([*table], np.uint16),
        "decisions": np.array([codes[text] for text in table.values()], np.uint16),
    }
    if estimator.most_likely:
        tables["lead"] = np.array([LEAD])
    return tuple(codes), tables
