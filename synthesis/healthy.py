"""Thresholds for a bank from a log of the healthy plant."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..runtime.arrays import Array
from ..runtime.bank import ObserverBank
from ..runtime.detector import Detector, Monitor
from ..runtime.errors import InputError
from ..runtime.gaussian import gaussian_levels
from ..runtime.thresholds import ROUNDING, Thresholds, whitener

#: With this many false alarms expected in the log, their count alone sets the thresholds.
_ENOUGH_ALARMS = 30
_FEWEST_SAMPLES = 50


def learned(bank: ObserverBank, log: Any) -> Thresholds:
    """Return the bank's tuning, with the whitening and the levels that suit the log."""
    y, u, t = _signals(log)
    false_alarm = cast(float, bank.tuning.false_alarm)
    try:
        run = bank.run(y, u, t=t)
    except InputError as error:
        raise InputError(f"In the healthy log: {error}") from None
    _require(len(run.t), _FEWEST_SAMPLES, "")
    sampled = bank if bank.dt else bank.sample(float(np.median(np.diff(run.t))))
    tests = sampled.tuning.detector(sampled.members)
    residual = run.residual[:, _start(tests, run.residual) :]
    samples, window, sizes = residual.shape[1], tests.window, tests.sizes
    _require(samples, _FEWEST_SAMPLES + 10 * (window + max(sizes)), " after the start-up")
    lags = (
        np.array([residual[:, k:] @ residual[:, : samples - k].T for k in range(window)]) / samples
    )
    # A residual of rounding size has no statistics to learn, and keeps the test for no noise.
    terms = np.abs(sampled.recursion.D[:, : len(bank.model.outputs)]) @ np.abs(
        np.atleast_2d(y)
    ).max(axis=1)
    starts = np.cumsum([0, *sizes[:-1]])
    noisy = np.add.reduceat(lags[0].diagonal() - (1e-3 * ROUNDING * terms) ** 2, starts) > 0
    if not noisy.any():
        return replace(bank.tuning, gaussian=(), bounds=())
    lags *= np.outer(*[np.repeat(noisy, sizes)] * 2)
    whitening = whitener(lags[0], sizes)
    levels = gaussian_levels(whitening @ lags @ whitening.T, sizes, false_alarm)
    statistic = _tested(replace(tests, whitening=whitening), residual)["statistic"][:, window - 1 :]
    ratios = np.sort((statistic[noisy] / levels[noisy, None]).max(axis=0))[::-1]
    expected = false_alarm * len(ratios)
    # A short log cannot show so rare an event. The Gaussian fit stands unless the log belies it.
    factor = ratios[int(expected)]
    if expected < _ENOUGH_ALARMS:
        factor = max(1.0, ratios[min(int(3 * expected), len(ratios) - 1)])
    return replace(bank.tuning, whitening=whitening, levels=factor * levels)


def _signals(log: Any) -> tuple[Any, Any, Any]:
    if hasattr(log, "y") and hasattr(log, "u"):
        return log.y, log.u, getattr(log, "t", None)
    if isinstance(log, tuple) and 1 <= len(log) <= 3:
        return (*log, None, None)[:3]
    raise InputError("healthy must be a tuple (y, u) or (y, u, t), or the result of simulate.")


def _require(samples: int, needed: int, when: str) -> None:
    if samples < needed:
        raise InputError(
            f"The healthy log has {samples} samples{when}, but needs {needed} or more."
        )


def _tested(tests: Detector, residual: Array) -> dict[str, Array]:
    return Monitor(tests).advance(residual, 0)


def _start(tests: Detector, residual: Array) -> int:
    """Return the first sample at which the transient is small beside the second half of the log."""
    late = residual[:, residual.shape[1] // 2 :]
    tests = replace(
        tests, whitening=whitener(late @ late.T / late.shape[1], tests.sizes), slack=None
    )
    typical = 4.0 * tests.window * np.array(tests.sizes)
    raised = _tested(replace(tests, thresholds=typical), residual)["threshold"] / typical[:, None]
    return max(tests.settle, int(np.flatnonzero((raised > 2).any(axis=0)).max(initial=-1)) + 1)
