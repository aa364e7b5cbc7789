"""`compare`: design every estimator that a plant admits, and rank them by predicted error."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np

import uiokit as uk
from uiokit.base.arrays import Array
from uiokit.base.display import Block, Displayed, Table, number
from uiokit.base.errors import InputError, UiokitError
from uiokit.design.conditions import method_named
from uiokit.design.lti.scales import typical_scales
from uiokit.design.plants.base import BasePlant, require_plant
from uiokit.design.plants.ranges import at_nominal
from uiokit.methods import check
from uiokit.runtime.estimator import Estimator
from uiokit.verify.assess import assess
from uiokit.verify.assessment import Assessment

#: With more signals than this, the table leaves out the states.
_MOST_COLUMNS = 6
#: The signal-to-noise ratio of each sensor of a plant that states no noise.
_SIGNAL_TO_NOISE = 1000
#: A continuous plant's sensors are read at about this share of its shortest time constant.
_SAMPLING = 0.01


@dataclass(frozen=True, eq=False)
class Candidate:
    """One method's default design.

    Attributes
    ----------
    method : str
        The function that designed it.
    estimator : Estimator
        The design.
    assessment : Assessment or None
        None if the estimator is not linear.
    errors : mapping
        The predicted rms errors of "x", "d" and "f", as far as it gives them.
    score : float
        The rms over the states of its error, each as a share of that state's typical size. It sets
        the order, and is NaN if there is no prediction for the state.
    """

    method: str
    estimator: Estimator
    assessment: Assessment | None
    errors: Mapping[str, Array]
    score: float


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed, Sequence[Candidate]):
    """The estimators that a plant admits, the best first.

    Attributes
    ----------
    refused : mapping
        Why each of the other methods gives none.
    notes : tuple of str
        What the ranking assumes.
    """

    refused: Mapping[str, str]
    notes: tuple[str, ...]
    _ranked: tuple[Candidate, ...]

    @overload
    def __getitem__(self, index: int) -> Candidate: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Candidate, ...]: ...
    def __getitem__(self, index: int | slice) -> Candidate | tuple[Candidate, ...]:
        return self._ranked[index]

    def __len__(self) -> int:
        return len(self._ranked)

    def _blocks(self) -> Iterator[Block]:
        yield "Estimators for this plant, the best first" if self else "There is no estimator."
        signals = [*dict.fromkeys(signal for candidate in self for signal in _by_signal(candidate))]
        if len(signals) > _MOST_COLUMNS:
            signals = [s for s in signals if not s.startswith("x")][:_MOST_COLUMNS]
        rows = [_row(candidate, signals) for candidate in self]
        if rows:
            yield Table(("method", "score", *signals, "settles in", "remarks"), rows)
        yield from self.notes
        if self.refused:
            yield Table(("not designed", "why"), [*self.refused.items()])


@at_nominal
def compare(plant: BasePlant) -> Comparison:
    """Design every estimator that a plant admits, and rank them by their predicted error in x.

    Each method gets its default design. If the plant states no noise, every sensor is given noise
    of a thousandth of its typical size, so the order then tells which amplifies noise least.

    Parameters
    ----------
    plant : Plant
        A plant with no parameters. State its `noise` and `disturbance_model`, or `calibrate` it.

    Returns
    -------
    Comparison
        A sequence of candidates, each with `method`, `estimator`, `assessment`, `errors` and
        `score`. Those whose error in x cannot be predicted come last.

    Examples
    --------
    >>> import uiokit as uk
    >>> uk.compare(uk.examples.sawada())[0].method
    'colored_filter'
    """
    model = require_plant(plant, "compare").outline.model
    refused = {}
    estimators = {}
    for name, verdict in check(plant).items():
        if not verdict:
            refused[name] = verdict.reason.partition(". ")[0]
            continue
        try:
            estimators[name] = getattr(uk, name)(plant, **method_named(name).options)
        except UiokitError as error:
            refused[name] = str(error).partition("\n")[0].partition(". ")[0]
    scales = typical_scales(model)
    noise = None if plant.noise else scales.y / _SIGNAL_TO_NOISE
    # Continuous estimators must all see the same noise.
    dt = None if plant.dt else float(f"{_SAMPLING / scales.fastest:.0e}")
    states = dict(zip(model.states, scales.x, strict=True))
    candidates = [
        _candidate(method, estimator, plant, dt, noise, states)
        for method, estimator in estimators.items()
    ]
    candidates.sort(key=_ranking)
    return Comparison(refused, tuple(_notes(candidates, noise, dt)), tuple(candidates))


def _ranking(candidate: Candidate) -> tuple[bool, float]:
    """Order by score, with those that have none last."""
    # Scores that differ by rounding alone keep the order of the methods, the simplest first.
    rounded = float(f"{np.nan_to_num(candidate.score):.4g}")
    return math.isnan(candidate.score), rounded


def _candidate(
    method: str,
    estimator: Estimator,
    plant: BasePlant,
    dt: float | None,
    noise: Array | None,
    scales: Mapping[str, float],
) -> Candidate:
    try:
        assessment = assess(estimator, plant, dt=dt)
    except InputError:
        return Candidate(method, estimator, None, {}, math.nan)
    errors = {}
    for name, gains in assessment.noise_gain.items():
        if name != "residual":
            assumed = 0 if noise is None else np.linalg.norm(gains * noise, axis=1)
            errors[name] = np.hypot(assessment.rms.get(name, 0), assumed)
    typical = [scales.get(label, math.nan) for label in assessment.labels.get("x", ())]
    score = float(np.sqrt(np.mean((errors["x"] / typical) ** 2))) if typical else math.nan
    return Candidate(method, estimator, assessment, errors, score)


def _by_signal(candidate: Candidate) -> dict[str, float]:
    return {
        f"{name}[{label}]": error
        for name, errors in candidate.errors.items()
        for label, error in zip(candidate.estimator.labels[name], errors, strict=True)
    }


def _row(candidate: Candidate, signals: Sequence[str]) -> tuple[str, ...]:
    errors = _by_signal(candidate)
    score = "-" if math.isnan(candidate.score) else f"{candidate.score:.2g}"
    cells = [f"{errors[signal]:.2g}" if signal in errors else "-" for signal in signals]
    settling = number(candidate.assessment.settling_time, 2) if candidate.assessment else "-"
    return candidate.method, score, *cells, settling, _remarks(candidate)


def _remarks(candidate: Candidate) -> str:
    if candidate.assessment is None:
        return "not predicted; monte_carlo measures it"
    if not candidate.errors:
        return "detects faults, and gives no state"
    remarks = []
    delay = candidate.estimator.delays.get("x")
    if delay:
        remarks.append(f"x is {delay} {'samples' if delay > 1 else 'sample'} late")
    if candidate.assessment.unsized:
        remarks.append("worse while d moves")
    if candidate.estimator.model.faults and "f" not in candidate.errors:
        remarks.append("wrong during a fault")
    return "; ".join(remarks)


def _notes(found: Sequence[Candidate], noise: Array | None, dt: float | None) -> Iterator[str]:
    if not any(candidate.errors for candidate in found):
        return
    yield "The errors are predicted rms. The score is that of the states over their typical sizes."
    if noise is not None:
        yield (
            "The plant states no noise, so each sensor is given a thousandth of its typical size. "
            "Trust the order, not the figures; state the noise, or calibrate() the plant."
        )
    if any(candidate.assessment and candidate.assessment.unsized for candidate in found):
        yield (
            "The plant does not state how much d moves, which favours an estimator that takes it "
            "for constant. Give its disturbance_model a size."
        )
    if dt is not None:
        yield f"The sensors are taken to be read every {number(dt)}."
