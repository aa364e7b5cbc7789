"""Estimators with constant gains: one `Recursion`, and perhaps a `Detector` on its residual."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Array, Missing, choice, shaped
from ..base.display import Block, numbers
from ..base.errors import warn
from ..base.system import System
from .estimator import Estimator, Output
from .recursion import Recursion, propagate
from .tracker import Tracker, first_sample, single_test

if TYPE_CHECKING:
    from control import StateSpace

    from .detection.detector import Detector
    from .faults import FaultPath

#: In slowest time constants, the longest step of a continuous estimator that is not questioned.
LONGEST_STEP = 10
#: A discrete pole this small is one at the origin, computed with a rounding error.
_DEADBEAT = 1e-14


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LinearEstimator(Estimator):
    """An estimator that is one linear recursion from y and u to named outputs.

    Attributes
    ----------
    detector : Detector or None
        The tests on its residual.
    """

    detector: Detector | None = None

    @abstractmethod
    def _assemble(self) -> Recursion:
        """Build the recursion from the stored gains."""

    @cached_property
    def recursion(self) -> Recursion:
        """The estimator as one state-space system; this is what runs and what is exported."""
        return self._assemble()

    @property
    def steady(self) -> LinearEstimator | None:
        """The estimator itself, since its gains are constant."""
        return self

    @property
    def poles(self) -> NDArray[np.complex128]:
        """The eigenvalues of the recursion, sorted."""
        return np.sort_complex(np.linalg.eigvals(self.recursion.A))

    @property
    def labels(self) -> Mapping[str, tuple[str, ...]]:
        """The labels of the rows of each field of the estimates."""
        return {channel.name: channel.labels for channel in self.recursion.channels}

    @property
    def delays(self) -> Mapping[str, int]:
        """How many samples late each field of the estimates is known; 0 if not listed."""
        return {channel.name: channel.delay for channel in self.recursion.channels}

    @property
    def delay(self) -> int:
        """How many samples late the state is known."""
        return self.delays.get("x", 0)

    @property
    def feedthrough(self) -> bool:
        """Whether the estimates at a sample need the u of that same sample."""
        system = self.recursion
        p = len(self.model.outputs)
        return bool(system.D[:, p:].any() or system.from_w0[:, p:].any()) or super().feedthrough

    def to_statespace(self, output: Output | None = None) -> StateSpace:
        """Return the estimator as a python-control system from ``[y, u]``; see `Estimator`."""
        from ..interop.statespace import statespace

        system = self.recursion
        if self.model.wraps:
            warn("A StateSpace leaves wraps out, and needs unwrapped readings.")
        names = list(system.rows)
        name = choice("output", names[0] if output is None else output, names)
        rows = system.rows[name]
        matrices = System(system.A, system.B, system.C[rows], system.D[rows])
        inputs = self.model.outputs + self.model.inputs
        suffix = "_residual" if name == "residual" else "_hat"
        return statespace(matrices, self.dt, inputs, self.labels[name], suffix)

    def fault_map(self) -> StateSpace:
        """Return the map from the faults to the residual, which depends on neither u nor d.

        For a UIO it is ``C (sI - N)^-1 (P F - L Fy) + (I + C E) Fy``. If the plant has no faults,
        each actuator gets one. The map is exact where the design equations hold, so for gains from
        elsewhere see `certify` first, and after `sample` it is approximate.

        Returns
        -------
        control.StateSpace
            It has the estimator's poles and time base, and the labels of both signals.

        Examples
        --------
        >>> import uiokit as uk
        >>> uk.uio(uk.examples.gaddouna()).fault_map().input_labels
        ['u1 fault', 'u2 fault']
        """
        from ..interop.statespace import statespace

        path = self.fault_path
        return statespace(path.system, self.dt, path.labels, self.labels["residual"], "_residual")

    @property
    def occurrence(self) -> Array:
        """A row for each residual and a column for each fault: 1 where `fault_map` is not zero."""
        return self.fault_path.gains().any(axis=0).astype(int)

    def smallest_faults(self, threshold: float | None = None) -> dict[str, float]:
        """Return the size of each constant fault whose steady residual just raises the alarm.

        Noise is left out; with it, a fault of this size is over the threshold about half the time.

        Parameters
        ----------
        threshold : float, optional
            The level of the statistic, in place of the estimator's own. An estimator that has no
            test needs one, for the sum of squares of its residual.

        Returns
        -------
        dict
            By the fault's label; infinite for a fault whose effect dies out while it lasts.
        """
        path = self.fault_path
        sizes = path.crossings(self.detector, threshold).min(axis=0)
        return dict(zip(path.labels, sizes.tolist(), strict=True))

    @property
    def fault_path(self) -> FaultPath:
        """The system behind `fault_map`, in NumPy arrays."""
        from .faults import FaultPath

        return FaultPath.of(self.model, self.recursion, self.dt)

    def _validate(self) -> None:
        model = self.model
        system = self.recursion
        shaped("B", system.B, None, len(model.outputs) + len(model.inputs))
        shaped("from_x0", system.from_x0, None, len(model.states))
        if self.detector is not None:
            shaped("whitening", self.detector.whitening, None, len(self.labels["residual"]))
            if self.detector.slack is not None:
                shaped("slack", self.detector.slack, None, system.B.shape[1])

    def _tracker(self, x0: Array | None, missing: Missing) -> Tracker:
        return LinearTracker(self, x0, missing)

    def _facts(self) -> Iterator[Block]:
        yield self._describe_poles()
        if self.detector:
            yield from self.detector.describe()

    def _describe_poles(self) -> str:
        poles = self.poles
        return f"poles: {numbers(np.where(self.dt and abs(poles) < _DEADBEAT, 0, poles))}"


class LinearTracker(Tracker):
    """A `LinearEstimator` in motion."""

    def __init__(self, estimator: LinearEstimator, x0: Array | None, missing: str) -> None:
        super().__init__(estimator.model, estimator.dt, missing)
        self._estimator = estimator
        self._system = estimator.recursion
        self._rows = self._system.rows
        self._x0 = x0
        self._state = np.zeros(len(self._system.A))
        self._monitor = estimator.detector.start() if estimator.detector else None
        self._longest_delay = max((channel.delay for channel in self._system.channels), default=0)
        if not self._dt:
            from .continuous import Integrator

            self._integrator = Integrator(estimator)
            self._provisional = (*self._provisional, "_state")

    def _correct(self, w: Array, t: Array | None) -> dict[str, Any]:
        # In continuous time, the time update waits for the next t and y.
        if not self._dt:
            return super()._correct(w, t)
        if not self.k:
            self._start(w)
        outputs = self._system.C.dot(self._state) + self._system.D.dot(w)
        if self.k < self._longest_delay:
            self._blank_late(outputs[:, None])
        fields = {name: outputs[rows] for name, rows in self._rows.items()}
        if self._monitor:
            fields |= first_sample(self._test(fields["residual"][:, None], w[:, None]))
        return fields

    def _predict(self, w: Array) -> None:
        if self._dt:
            self._state = self._system.A.dot(self._state) + self._system.B.dot(w)

    def _advance(self, w: Array, t: Array | None) -> dict[str, Array]:
        system = self._system
        if not self.k:
            self._start(w[:, 0])
        if self._dt or t is None:
            states = propagate(system.A, system.B @ w, self._state)
        else:
            states = self._integrate(w, t)
        self._state = states[:, -1].copy()
        outputs = system.C @ states[:, : w.shape[1]] + system.D @ w
        self._blank_late(outputs)
        fields = {name: outputs[rows] for name, rows in self._rows.items()}
        if self._monitor:
            fields |= self._test(fields["residual"], w)
        return fields

    def _start(self, w: Array) -> None:
        if self._x0 is not None:
            self._state = self._system.from_x0 @ self._x0 + self._system.from_w0 @ w

    def _blank_late(self, outputs: Array) -> None:
        """Put NaN for the outputs that would describe a time before the first sample."""
        for channel in self._system.channels:
            outputs[self._rows[channel.name], : max(channel.delay - self.k, 0)] = np.nan

    def _test(self, residual: Array, w: Array) -> dict[str, Array]:
        assert self._monitor is not None
        if self._monitor.detector.slack is not None:
            w = self._acting(w)
        return self._conclude(self._monitor.advance(residual, self.k, w))

    def _acting(self, w: Array) -> Array:
        """Return the latest y and u behind each residual; without feedthrough, u is the last."""
        if self.feedthrough:
            return w
        p = len(self._outputs)
        acting = w.copy()
        acting[p:, 0] = self._held[p:]
        acting[p:, 1:] = w[p:, :-1]
        return acting

    def _conclude(self, tests: dict[str, Array]) -> dict[str, Array]:
        """Turn the detector's rows into fields of the estimates; here, those of a single test."""
        return single_test(tests)

    def _integrate(self, w: Array, t: Array) -> Array:
        """Return a continuous estimator's states at the times t."""
        samples = len(t)
        if self.k:
            w = np.column_stack([self._held, w])
            t = np.append(self._time, t)
        if self.k < 2:
            self._integrator.check_time_unit(t, LONGEST_STEP)
        return self._integrator.states(self._state, w, t)[:, -samples:]
