"""An estimator that was designed for a changed plant, as seen from the user's own."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, shaped
from .linear import LinearEstimator
from .recursion import Channel, Recursion


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MappedEstimator(LinearEstimator, kind="mapped_estimator", since=2):
    """An estimator for another plant, between a map of the signals and a map back.

    Attributes
    ----------
    inner : LinearEstimator
        The estimator of the changed plant.
    samples, initial : ndarray
        Its ``[y; u]`` and its x0 from the user's.
    readout : ndarray
        The user's estimates from its estimate of the state. Its other outputs pass through.
    channels : tuple of Channel
        What the rows of `readout` are.
    """

    inner: LinearEstimator
    samples: Array
    initial: Array
    readout: Array
    channels: tuple[Channel, ...]

    @property
    def dt(self) -> float | bool:
        """The time base: 0, a sample period, or True."""
        return self.inner.dt

    @property
    def gains(self) -> Mapping[str, Array]:
        """The gains of the inner estimator."""
        return self.inner.gains

    def _assemble(self) -> Recursion:
        return self.mapped_back(self.inner.recursion)

    def mapped_back(self, system: Recursion) -> Recursion:
        """Return a recursion for the changed plant as one on the user's signals."""
        state, *others = system.channels
        readout = shaped("readout", self.readout, None, len(state.labels))
        C_state, C_others = np.vsplit(system.C, [len(state.labels)])
        D_state, D_others = np.vsplit(system.D @ self.samples, [len(state.labels)])
        return Recursion(
            A=system.A,
            B=system.B @ self.samples,
            C=np.vstack([readout @ C_state, C_others]),
            D=np.vstack([readout @ D_state, D_others]),
            from_x0=system.from_x0 @ self.initial,
            from_w0=system.from_w0 @ self.samples,
            channels=(*self.channels, *others),
        )
