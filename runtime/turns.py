"""The whole turns of a plant: shifts of its state that change only what wraps, by whole periods.

A turn v has ``g(x + v) = g(x) + v``, so an estimator may take it off its state at any time.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..base.arrays import Array
from .model import Model

if TYPE_CHECKING:
    from .filters.extended import ExtendedKalmanFilter

#: A turn may change the equations by this part of their terms, which is rounding.
_ROUNDING = 1e-11
#: Below this part of the largest, an entry of a computed direction is zero.
_NEGLIGIBLE = 1e-9
#: The most turns of one sensor after which those that are geared to it must come round too.
_MOST_GEARING = 1000
#: Nonlinear equations are tried so many turns away, which is past any end stop.
_TRIED_TURNS = 1, -3, 1000
_TRIED_POINTS = 8


class Turn(NamedTuple):
    """A shift of the state, and the whole periods `counts` that it adds to each output.

    ``gauge @ x + bias`` is the number of such turns in x. It is held to that in the reading of
    `sensor`, or near zero if there is none.
    """

    state: Array
    counts: Array
    sensor: int | None
    gauge: Array
    bias: float = 0.0

    def excess(self, x: Array, y: Array, periods: Array) -> int:
        """Return the whole turns by which x is ahead; none if their sensor has no reading."""
        turns = self.gauge.dot(x) + self.bias
        if self.sensor is not None:
            turns -= y[self.sensor] / (self.counts[self.sensor] * periods[self.sensor])
        return math.floor(turns + 0.5) if math.isfinite(turns) else 0


def periods_of(model: Model) -> Array:
    """Return the period of each output; zero if it does not wrap."""
    stated = dict(model.wraps)
    return np.array([stated.get(label, 0.0) for label in model.outputs], float)


def wrapped(values: Array, periods: Array) -> Array:
    """Return (signal, time) or one sample, within half a period of zero where there is a period."""
    return values - (periods * np.floor(values.T / np.where(periods, periods, np.inf) + 0.5)).T


def free_motions(model: Model, fixed: Array) -> Array:
    """Return as rows the shifts of the state that stay, and that the `fixed` outputs miss."""
    units = model.units
    rates = model.A * units["x"] / units["x"][:, None]
    if model.dt:
        rates = rates - np.eye(len(rates))
    elif rates.any():
        rates = rates / np.abs(rates).max()
    readings = model.C * units["x"] / units["y"][:, None]
    _, sizes, directions = np.linalg.svd(np.vstack([rates, readings[fixed]]))
    free = directions[sizes < _ROUNDING]
    return np.where(np.abs(free) < _NEGLIGIBLE, 0, free) * units["x"]


def linear_turns(model: Model) -> tuple[Turn, ...]:
    """Return the turns that the sensors of a linear plant show.

    Elimination leaves each with a sensor that no other moves: of several, the one that turns least.
    """
    periods = periods_of(model)
    per_period = model.C / np.where(periods, periods, np.inf)[:, None]
    shifts = free_motions(model, periods == 0)
    rounding = _NEGLIGIBLE * (np.abs(per_period) @ model.units["x"])
    sensors: dict[int, int] = {}
    for i, shift in enumerate(shifts):
        counts = np.abs(per_period @ shift)
        if (counts > rounding).any():
            sensors[i] = sensor = int(np.where(counts > rounding, counts, np.inf).argmin())
            unit = shift / (per_period[sensor] @ shift)
            shifts -= np.outer(shifts @ per_period[sensor], unit)
            shifts[i] = unit
    turns = []
    for i, sensor in sensors.items():
        counts = per_period @ shifts[i]
        ratios = [Fraction(count).limit_denominator(_MOST_GEARING) for count in counts]
        common = math.lcm(*(ratio.denominator for ratio in ratios))
        whole = np.round(common * counts)
        if np.allclose(common * counts, whole, rtol=_NEGLIGIBLE, atol=_NEGLIGIBLE):
            turns.append(Turn(common * shifts[i], whole, sensor, per_period[sensor] / common))
    return tuple(turns)


def filter_turns(design: ExtendedKalmanFilter) -> tuple[Turn, ...]:
    """Return the turns of a plant that is known by its functions, from those that are likely."""
    model = design.model
    if not model.wraps:
        return ()
    periods = periods_of(model)
    sensors = np.flatnonzero(periods).tolist()
    states = [model.states.index(label) for label, _ in model.wraps if label not in model.outputs]
    stated = dict(model.wraps)
    # A row for each sensor and state that wraps gives its turns from x.
    gauges = np.vstack([model.C[sensors], np.eye(len(model.A))[states]])
    gauges /= np.append(periods[sensors], [stated[model.states[j]] for j in states])[:, None]
    turns: list[Turn] = []
    moved = np.zeros(len(gauges), bool)
    for shift in _likely(model, gauges):
        change = _output_change(design, shift)
        if change is None:
            continue
        counts = np.round(change / np.where(periods, periods, np.inf))
        if not np.allclose(change, counts * periods, rtol=_NEGLIGIBLE, atol=0):
            continue
        sizes = np.abs(np.append(counts[sensors], np.round(gauges[len(sensors) :] @ shift)))
        for i in np.flatnonzero((sizes > 0) & ~moved)[:1]:
            moved |= sizes > 0
            gauge = gauges[i] / (gauges[i] @ shift)
            turn = Turn(shift, counts, None, gauge)
            turns.append(_read_by(design, turn, sensors[i]) if i < len(sensors) else turn)
    return tuple(turns)


def _likely(model: Model, gauges: Array) -> Iterator[Array]:
    """Yield the shifts of the linear model, those of single states, and one of all that wraps."""
    yield from (turn.state for turn in linear_turns(model))
    identity = np.eye(len(model.A))
    for i, j in np.argwhere(gauges):
        yield identity[j] / gauges[i, j]
        yield identity[j] * math.tau  # A geared sensor may come round before a sine does.
    yield np.linalg.lstsq(gauges, np.ones(len(gauges)))[0]


def _read_by(design: ExtendedKalmanFilter, turn: Turn, sensor: int) -> Turn:
    """Tie a turn to a sensor, whose zero need not be that of the state."""
    reading = outputs_at(design, design.x0)[sensor]
    turns = reading / (turn.counts[sensor] * periods_of(design.model)[sensor])
    return turn._replace(sensor=sensor, bias=float(np.nan_to_num(turns) - turn.gauge @ design.x0))


def outputs_at(design: ExtendedKalmanFilter, x: Array) -> Array:
    """Return the first step's y at a state, with all inputs at zero."""
    with np.errstate(all="ignore"):
        return design.steps[0].measurement(x, *map(np.zeros, _input_sizes(design.model)))[0]


def _input_sizes(model: Model) -> list[int]:
    return [len(model.inputs), len(model.disturbances), len(model.faults)]


def _output_change(design: ExtendedKalmanFilter, shift: Array) -> Array | None:
    """Return what a shift that stays adds to y, or None if it changes the plant's motion.

    Each step's equations are tried at irregular points, of which some must be finite.
    """
    n = len(shift)
    rng = np.random.default_rng(0)
    expected = None
    for step in design.steps * (2 if design.horizon else _TRIED_POINTS):
        x = design.x0 + rng.uniform(0.1, 1, n) * rng.choice([1, 100], n)
        inputs = [rng.uniform(0.1, 1, size) for size in _input_sizes(design.model)]
        here, slopes = _evaluated(step, x, inputs)
        if not np.isfinite(here).all():
            continue
        terms = np.abs(here) + (slopes + slopes.max(axis=1)[:, None]) @ np.abs(shift)
        for multiple in _TRIED_TURNS:
            change = (_evaluated(step, x + multiple * shift, inputs)[0] - here) / multiple
            if expected is None:
                expected = np.where(np.abs(change) > _ROUNDING * terms, change, 0)
                expected[:n] = shift
            if not (np.abs(change - expected) <= _ROUNDING * terms).all():
                return None
    return None if expected is None else expected[n:]


def _evaluated(step: Any, x: Array, inputs: Sequence[Array]) -> tuple[Array, Array]:
    """Return the next x above y, and the sizes of their slopes along x."""
    with np.errstate(all="ignore"):
        values, slopes = zip(step.transition(x, *inputs), step.measurement(x, *inputs), strict=True)
    return np.concatenate(values), np.nan_to_num(np.abs(np.vstack(slopes)[:, : len(x)]))


def turns_of(estimator: Any) -> tuple[Turn, ...]:
    """Return the turns that any estimator takes off its x."""
    if hasattr(estimator.source, "turns"):
        return estimator.source.turns
    return linear_turns(estimator.model) if estimator.model.wraps else ()


def shifts_of(estimator: Any) -> Array:
    """Return as columns what each turn adds to an estimator's x."""
    shifts = np.reshape([turn.state for turn in turns_of(estimator)], (-1, len(estimator.model.A)))
    target = getattr(estimator.source, "target", None)
    return shifts.T if target is None else target @ shifts.T


def in_turn_of(estimate: Array, truth: Array, estimator: Any) -> Array:
    """Return the true x, as (state, time), in the turn of its estimate."""
    shifts = shifts_of(estimator)
    if not shifts.size:
        return truth
    return truth + shifts @ np.round(np.linalg.pinv(shifts) @ np.nan_to_num(estimate - truth))


def unbounded_states(estimator: Any) -> list[str]:
    """Return the states that nothing pulls back, such as a free angle or position."""
    model = estimator.model
    shifts = [*free_motions(model, np.zeros(len(model.C), bool))]
    if hasattr(estimator, "turns"):
        shifts += [*math.tau * np.eye(len(model.A))]
        shifts = [shift for shift in shifts if _output_change(estimator, shift) is not None]
    return [label for j, label in enumerate(model.states) if any(shift[j] for shift in shifts)]
