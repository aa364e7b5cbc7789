"""The result of `assess`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..base.arrays import Array
from ..base.display import Block, Displayed, Table, number
from .sensitivity import Sensitivity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The most that is printed: rows of a field, sensors with a column each, and entries of the model.
_MOST_ROWS = 16
_MOST_SENSORS = 6
_MOST_ENTRIES = 5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Assessment(Displayed):
    """How good a linear estimator is once it has settled.

    The mappings are by field: "x", "d", "f" and "residual", as far as the estimator gives them. A
    late field is compared with the time that it describes, and a residual with zero.

    Attributes
    ----------
    method : str
        The function that designed the estimator.
    noise_gain : mapping
        ``noise_gain[field][i, j]`` is the rms error of row i per unit rms of white noise on
        sensor j.
    rms : mapping
        The rms error of each row, from all that the plant states; empty if it states nothing.
        It is infinite where the error grows without end.
    budget : mapping
        The same for each source alone: "sensors", "process" and "disturbance". Their squares add.
    settling_time : float
        When the errors from a wrong first state stay below 2 % of their peak.
    sensitivities : tuple of Sensitivity
        The errors of 1 % in the model that hurt most, the worst first. Each has `entry`,
        `estimate`, `signal`, `gain`, `frequency` and `share`.
    period : float
        The time between readings of the sensors; 1 if the plant does not state it.
    frequencies : ndarray
        In radians per unit of time.
    from_disturbance, from_sensors : mapping
        The response of the errors to d and to sensor noise, as (row, input, frequency). A leak
        that a certificate would pass is given as zero.
    decoupled : bool
        Whether the errors are free of d at all those frequencies.
    unsized : tuple of str
        The disturbances that reach the errors but have no stated size, so that `rms` omits them.
    labels : mapping
        The labels of the rows of each field.
    sensors, disturbances : tuple of str
        The labels of the inputs of the responses.
    notes : tuple of str
        What the figures assume.
    """

    method: str
    noise_gain: Mapping[str, Array]
    rms: Mapping[str, Array]
    budget: Mapping[str, Mapping[str, Array]]
    settling_time: float
    sensitivities: tuple[Sensitivity, ...]
    period: float
    frequencies: Array
    from_disturbance: Mapping[str, Array]
    from_sensors: Mapping[str, Array]
    decoupled: bool
    unsized: tuple[str, ...]
    labels: Mapping[str, tuple[str, ...]]
    sensors: tuple[str, ...]
    disturbances: tuple[str, ...]
    notes: tuple[str, ...]

    def plot(self) -> Figure:
        """Plot the responses of the errors to d and to sensor noise, over frequency.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..plots.responses import plot_responses

        return plot_responses(self)

    def _blocks(self) -> Iterator[Block]:
        yield f"Assessment of {self.method}"
        yield "Noise gains: the rms error per unit rms of white noise on each sensor."
        if len(self.sensors) <= _MOST_SENSORS:
            yield from self._table(self.sensors, self.noise_gain)
        else:
            total = {
                k: np.linalg.norm(v, axis=1, keepdims=True) for k, v in self.noise_gain.items()
            }
            yield from self._table((f"all {len(self.sensors)} sensors",), total)
        if self.rms:
            yield "Predicted rms errors, and their sources."
            parts = self.rms, *self.budget.values()
            columns = {name: np.transpose([part[name] for part in parts]) for name in self.rms}
            yield from self._table(("rms", *self.budget), columns)
        yield f"Settling time, to 2 %: {number(self.settling_time, 3)}"
        if self.sensitivities:
            yield "The errors of 1 % in the model that hurt most."
            rows = [
                (s.entry, s.estimate, f"{number(s.gain, 2)} × {s.signal}", number(s.frequency, 2))
                for s in self.sensitivities[:_MOST_ENTRIES]
            ]
            yield Table(("entry", "spoils", "by", "at frequency"), rows)
        yield from self.notes

    def _table(self, header: tuple[str, ...], values: Mapping[str, Array]) -> Iterator[Block]:
        rows = []
        more = []
        for name, matrix in values.items():
            for label, row in zip(self.labels[name][:_MOST_ROWS], matrix, strict=False):
                rows.append((f"{name}[{label}]", *(f"{value:.3g}" for value in row)))
            if len(matrix) > _MOST_ROWS:
                more.append(f"{len(matrix) - _MOST_ROWS} more rows of {name}")
        yield Table(("estimate", *header), rows)
        if more:
            yield f"Not shown: {', '.join(more)}."
