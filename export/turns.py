"""What the C code of an estimator needs to take readings that wrap."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, Precision
from ..runtime.estimator import Estimator
from ..runtime.filters.extended import ExtendedKalmanFilter
from ..runtime.recursion import Recursion
from ..runtime.turns import linear_turns, periods_of, shifts_of
from ..runtime.unwrapping import LEVEL_GAIN, PACE_GAIN
from .program import Field
from .text import comment


class _Geared(NamedTuple):
    """The sensor that counts a turn, and the periods it adds, by place among those that wrap."""

    lead: int
    counts: Mapping[int, np.floating]


class Wraps(NamedTuple):
    """The numbers of turns.j2, with the tables and members that it adds to a program."""

    sensors: list[int]
    periods: Array
    gains: Array
    turns: Sequence[_Geared]
    late: int
    tables: dict[str, Array]
    state: list[Field]
    #: The sizes of what the turns take off s, and add to w.
    sizes: tuple[Array, Array]


def wraps_of(estimator: Estimator, system: Recursion, dtype: Precision) -> Wraps | None:
    """Describe the sensors that wrap, if there are any, for a kernel that runs `system`."""
    model = estimator.model
    periods = periods_of(model)
    sensors = np.flatnonzero(periods).tolist()
    if not sensors:
        return None
    turns = linear_turns(model)
    C = model.C[sensors]
    tables = {"first_reading": C, "first_pace": C @ model.A - C if model.dt else 0 * C}
    geared = []
    shifts = []
    for turn in turns:
        assert turn.sensor is not None
        counts = turn.counts[sensors].astype(dtype)
        geared.append(
            _Geared(sensors.index(turn.sensor), {i: c for i, c in enumerate(counts) if c})
        )
        w = np.append(turn.counts * periods, np.zeros(len(model.inputs)))
        shifts += [_at_rest(system, turn.state, w), system.from_x0 @ turn.state]
    tables["turn_s"] = np.reshape(shifts, (len(shifts), len(system.A)))
    late = estimator.delays.get("x", 0) if turns else 0
    if late:
        tables["turn_x"] = shifts_of(estimator).T
    state = [
        Field("expected", (len(sensors),), "the next reading of each sensor that wraps"),
        Field("pace", (len(sensors),), "its change in a sample"),
        Field("since", (len(turns) * late,), "the turns taken off since each of the last samples"),
    ]
    gains = np.array([LEVEL_GAIN, PACE_GAIN], dtype)
    reach = periods * (1 + sum(np.abs(turn.counts) for turn in turns))
    sizes = np.abs(tables["turn_s"]).sum(axis=0), np.pad(reach, (0, len(model.inputs)))
    return Wraps(sensors, periods[sensors].astype(dtype), gains, geared, late, tables, state, sizes)


def turn_tables(design: ExtendedKalmanFilter) -> dict[str, Array]:
    """Return the tables by which the Kalman kernel takes whole turns off x."""
    periods = periods_of(design.model)
    gauges = []
    for turn in design.turns:
        on_y = np.zeros(len(periods))
        if turn.sensor is not None:
            on_y[turn.sensor] = -1 / (turn.counts * periods)[turn.sensor]
        gauges.append([*turn.gauge, *on_y, turn.bias])
    return {"gauges": np.array(gauges), "turns": shifts_of(design).T} if gauges else {}


def wraps_note(estimator: Estimator) -> str:
    """Return the header's paragraph on what wraps."""
    periods = ", ".join(f"{comment(label)} {period:.9g}" for label, period in estimator.model.wraps)
    return f"Signals that wrap, with their periods: {periods}. Pass the readings as they come."


def _at_rest(system: Recursion, x: Array, w: Array) -> Array:
    """Return the s with ``s = A s + B w``, as a correction to the start from x."""
    s = system.from_x0 @ x + system.from_w0 @ w
    change = system.A - np.eye(len(s))
    return s - np.linalg.lstsq(change, change @ s + system.B @ w)[0]
