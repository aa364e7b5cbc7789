"""The estimator of a descriptor plant."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import TYPE_CHECKING, Self

import numpy as np

from ..base.arrays import Array, Missing, positive, shaped
from ..base.errors import InputError
from .disturbance import DisturbanceObserver
from .filters.smoothing import LagTracker
from .lti import first_order_hold
from .mapped import MappedEstimator
from .recursion import Recursion
from .tracker import Tracker

if TYPE_CHECKING:
    from .faults import FaultPath


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DescriptorObserver(MappedEstimator, kind="descriptor_observer", since=2):
    """An estimator of the dynamic and the algebraic states of a descriptor plant.

    Its `gains` are those of::

        z'   = N z + L y + G u
        xhat = M z - E y + H u

    Attributes
    ----------
    direct : ndarray
        What u adds to xhat besides what the inner estimator gives.
    target : ndarray
        xhat tends to ``target @ x``.
    period : float or None
        The sample period, if this is a continuous observer after `sample`.
    """

    direct: Array
    target: Array
    period: float | None = None

    @property
    def dt(self) -> float | bool:
        """The time base: 0, a sample period, or True."""
        return self.period or self.model.dt

    @property
    def gains(self) -> Mapping[str, Array]:
        """N, L, G, M, E and H."""
        system = self.recursion
        p = len(self.model.outputs)
        x = system.rows["x"]
        L, G = np.hsplit(system.B, [p])
        E, H = np.hsplit(system.D[x], [p])
        return {"N": system.A, "L": L, "G": G, "M": system.C[x], "E": -E, "H": H}

    @property
    def offsets(self) -> Mapping[str, Array]:
        """What an operating point adds to each signal; see `Estimator`."""
        offsets = dict(super().offsets)
        if offsets:
            offsets["x"] = self.target @ offsets["x0"]
        return offsets

    @property
    def fault_path(self) -> FaultPath:
        """The system behind `fault_map`, in NumPy arrays."""
        if self.period or (self.model.faults and not self.inner.model.faults):
            cause = (
                "it was sampled" if self.period else "a fault breaks a differentiated constraint"
            )
            raise InputError(f"This observer of a descriptor plant has no fault map, as {cause}.")
        return self.inner.fault_path

    def sample(self, dt: float) -> Self:
        """Turn a continuous observer into a discrete one.

        Between samples u is held, and the part of y that does not jump with it is taken as linear.
        That is an approximation, whose error falls with the square of `dt`.

        Parameters
        ----------
        dt : float
            The sample period.

        Returns
        -------
        DescriptorObserver
        """
        return replace(self, period=self._checked_period(dt))

    def _validate(self) -> None:
        rows = len(self.readout)
        shaped("direct", self.direct, rows, len(self.model.inputs))
        shaped("target", self.target, rows, len(self.model.states))
        if self.period is not None:
            positive("period", self.period)
        super()._validate()

    def _tracker(self, x0: Array | None, missing: Missing) -> Tracker:
        inner = self.inner
        if not isinstance(inner, DisturbanceObserver) or inner.ahead is None:
            return super()._tracker(x0, missing)
        channels = tuple(replace(channel, delay=0) for channel in self.channels)
        prompt = replace(self, inner=replace(inner, ahead=None), channels=channels).recursion
        on_state, on_signals = np.split(inner.ahead, [len(inner.model.states)], axis=1)
        own = [label in self.model.disturbances for label in inner.labels.get("d", ())]
        own += [True] * len(inner.labels.get("f", ()))
        ahead = np.concatenate([self.readout @ on_state, on_signals[:, own]], axis=1)
        return LagTracker(self, prompt, ahead, x0, missing)

    def _assemble(self) -> Recursion:
        system = super()._assemble()
        model = self.model
        p = len(model.outputs)
        system = _with_direct(system, self.direct, self.inner.delay)
        D = system.D
        # The inner plant's last unknown inputs are derivatives of the state, which are not shown.
        kept = np.ones(len(D), bool)
        channels = []
        for channel in system.channels:
            if channel.name == "d":
                own = np.isin(channel.labels, model.disturbances)
                kept[system.rows["d"]] = own
                channel = replace(channel, labels=tuple(compress(channel.labels, own)))
            if channel.labels:
                channels.append(channel)
        system = replace(system, C=system.C[kept], D=D[kept], channels=tuple(channels))
        if self.period is None:
            return system
        # It is y - D u that is linear between samples.
        B_ramp = system.B[:, :p] @ np.hstack([np.eye(p), -model.D])
        A, B, shift = first_order_hold(system.A, system.B, B_ramp, self.period)
        return replace(
            system, A=A, B=B, D=system.D + system.C @ shift, from_w0=system.from_w0 - shift
        )


def _with_direct(system: Recursion, direct: Array, delay: int) -> Recursion:
    """Add ``direct @ u`` to the first outputs; if those are late, u waits in a shift register."""
    order, width = system.B.shape
    m = direct.shape[1]
    held = delay * m if direct.any() else 0
    size = order + held
    # These rows take [s; register; y; u] to u now, and then to u at each earlier sample.
    inputs = np.eye(size + width)[np.r_[size + width - m : size + width, order:size]]
    following = np.vstack([np.hstack([system.A, np.zeros((order, held)), system.B]), inputs[:held]])
    outputs = np.hstack([system.C, np.zeros((len(system.C), held)), system.D])
    outputs[: len(direct)] += direct @ inputs[held:]
    return replace(
        system,
        A=following[:, :size],
        B=following[:, size:],
        C=outputs[:, :size],
        D=outputs[:, size:],
        from_x0=np.pad(system.from_x0, ((0, held), (0, 0))),
        from_w0=np.pad(system.from_w0, ((0, held), (0, 0))),
    )
