"""The result of `monte_carlo`, and how it follows from the tallies of the runs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array
from ..base.display import Block, Displayed, Table, number
from .confidence import Interval, mean, positive_mean, proportion

#: A squared error of more than this many reported variances is beyond a slight misfit.
_HONEST = 2.0


@dataclass(frozen=True, eq=False)
class Errors:
    """The error, estimate less truth, of one field; each `Interval` has an entry for each row.

    Attributes
    ----------
    labels : tuple of str
        The rows.
    bias, rms : Interval
        The mean error, and the root of its mean square.
    variance_ratio : Interval or None
        The mean of the squared error over the variance that the estimator reported with it.
        It is 1 if the covariance is right, and None if there is no covariance.
    covariance, predicted : ndarray
        The mean of the error times its transpose, and the mean reported covariance or None.
    """

    labels: tuple[str, ...]
    bias: Interval[Array]
    rms: Interval[Array]
    variance_ratio: Interval[Array] | None
    covariance: Array
    predicted: Array | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MonteCarlo(Displayed):
    """How an estimator did over many simulated runs. What does not apply to it is None.

    Attributes
    ----------
    runs, samples, settle : int
        The number of runs, their length, and how many first samples were left out.
    seed : int
        The seed that repeats the campaign.
    confidence : float
        The level of each interval on its own.
    errors : mapping
        The `Errors` of "x", "d" and "f".
    valid : float
        The share of samples that the estimator marked as valid; only those count.
    false_alarm : Interval
        The share of samples with an alarm, before any fault starts.
    detection, detection_delay : Interval
        The share of faulty runs with an alarm from the fault's start on, and the mean number of
        samples until the first one.
    containment : Interval
        The share of runs in which x never left the guaranteed set.
    confusion : mapping
        ``confusion[truth][decision]`` counts the runs by their last sample.
    isolation : Interval
        The share of runs whose last decision is right.
    """

    runs: int
    samples: int
    settle: int
    seed: int
    confidence: float
    errors: Mapping[str, Errors] = field(default_factory=dict)
    valid: float | None = None
    false_alarm: Interval[float] | None = None
    detection: Interval[float] | None = None
    detection_delay: Interval[float] | None = None
    containment: Interval[float] | None = None
    confusion: Mapping[str, Mapping[str, int]] | None = None
    isolation: Interval[float] | None = None

    @property
    def honest(self) -> bool | None:
        """Whether no reported variance is shown to be under half the true one; None with none."""
        ratios = [errors.variance_ratio for errors in self.errors.values()]
        if not any(ratio and np.isfinite(ratio.value).any() for ratio in ratios):
            return None
        return not self._understated()

    def _understated(self) -> list[str]:
        return [
            f"{name}[{label}]"
            for name, errors in self.errors.items()
            if errors.variance_ratio
            for label, low in zip(errors.labels, errors.variance_ratio.low, strict=True)
            if low > _HONEST
        ]

    def _blocks(self) -> Iterator[Block]:
        skipped = f", the first {self.settle} left out" if self.settle else ""
        yield (
            f"Monte Carlo: {self.runs} runs of {self.samples} samples{skipped}, seed {self.seed}; "
            f"{100 * self.confidence:g} % intervals"
        )
        rows = []
        for name, errors in self.errors.items():
            intervals = errors.bias, errors.rms, errors.variance_ratio
            for i, label in enumerate(errors.labels):
                rows.append((f"{name}[{label}]", *(_formatted(found, i) for found in intervals)))
        if rows:
            yield Table(("signal", "bias", "rms error", "squared error / reported variance"), rows)
        if self.honest is False:
            names = ", ".join(self._understated())
            yield f"The covariances are not honest: they understate the errors of {names}."
        found = {text: getattr(self, name) for name, text in _MEASURES.items()}
        measures = [(text, _formatted(value)) for text, value in found.items() if value]
        if measures:
            yield Table(("measure", "value"), measures)
        if self.valid is not None and self.valid < 1:
            yield f"Only the {100 * self.valid:.4g} % of samples that are marked valid count."
        if self.confusion:
            decisions = [*next(iter(self.confusion.values()))]
            counts = [(truth, *map(str, row.values())) for truth, row in self.confusion.items()]
            yield Table(("truth \\ decision", *decisions), counts)


_MEASURES = {
    "false_alarm": "false alarms per sample",
    "detection": "faulty runs detected",
    "detection_delay": "detection delay in samples",
    "containment": "runs with x always in the set",
    "isolation": "runs with the right decision",
}


def _formatted(interval: Interval[float] | Interval[Array] | None, *index: int) -> str:
    if interval is None or np.isnan(np.asarray(interval.value)[index]):
        return "-"
    value, low, high = (number(np.asarray(entry)[index].item(), 3) for entry in interval)
    return f"{value} ({low} to {high})"


def summary(
    tallies: Sequence[Mapping[str, ArrayLike]],
    labels: Mapping[str, tuple[str, ...]],
    confidence: float,
) -> dict[str, Any]:
    """Return the measures of a `MonteCarlo` from the tally of each run."""
    each = {name: np.array([tally[name] for tally in tallies]) for name in tallies[0]}
    found: dict[str, Any] = {
        "errors": {
            name: _errors(name, each, labels[name], confidence)
            for name in "xdf"
            if f"{name} count" in each
        }
    }
    if "valid" in each:
        found["valid"] = float(each["valid"].mean())
    if "alarms" in each:
        found |= _alarm_measures(each, confidence)
    if "contained" in each:
        found["containment"] = _share_of_runs(each["contained"], confidence)
    if "decision" in each:
        found["confusion"] = _confusion(each["truth"].tolist(), each["decision"].tolist())
        found["isolation"] = _share_of_runs(each["truth"] == each["decision"], confidence)
    return found


def _share_of_runs(outcomes: Array, confidence: float) -> Interval[float]:
    return proportion(outcomes.astype(float), np.ones(len(outcomes)), confidence)


def _alarm_measures(each: Mapping[str, Array], confidence: float) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if each["healthy"].any():
        found["false_alarm"] = proportion(each["alarms"], each["healthy"], confidence)
    if each["faulty"].any():
        detected = np.isfinite(each["delay"]).astype(float)
        found["detection"] = proportion(detected, each["faulty"].astype(float), confidence)
        if detected.any():
            value, low, high = mean(np.where(detected, each["delay"], 0), detected, confidence)
            found["detection_delay"] = Interval(value, np.maximum(low, 0.0), high)
    return found


def _confusion(truths: list[str], decisions: list[str]) -> dict[str, dict[str, int]]:
    """Count the runs by truth and by decision, with "healthy" first."""
    pairs = Counter(zip(truths, decisions, strict=True))
    rows = sorted(set(truths), key=lambda name: (name != "healthy", name))
    columns = dict.fromkeys([*rows, *sorted(decisions)])
    return {truth: {decision: pairs[truth, decision] for decision in columns} for truth in rows}


def _errors(
    name: str, each: Mapping[str, Array], labels: tuple[str, ...], confidence: float
) -> Errors:
    counts = each[f"{name} count"][:, None]
    squares = each[f"{name} squares"]
    total = counts.sum() or np.nan
    ratio = None
    predicted = None
    if f"{name} predicted" in each:
        ratio = positive_mean(each[f"{name} ratio"], each[f"{name} rated"], confidence)
        predicted = each[f"{name} predicted"].sum(axis=0) / total
    mean_square = positive_mean(np.diagonal(squares, axis1=1, axis2=2), counts, confidence)
    bias = mean(each[f"{name} sum"], counts, confidence)
    rms = Interval(*map(np.sqrt, mean_square))
    return Errors(labels, bias, rms, ratio, squares.sum(axis=0) / total, predicted)
