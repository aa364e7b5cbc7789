"""The unknown input observer: full-order, reduced, functional, or for a residual alone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, positive, real, shaped
from .linear import LinearEstimator
from .model import Model, labels
from .recursion import Channel, Recursion

if TYPE_CHECKING:
    from ..design.plants.base import BasePlant


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Observer(LinearEstimator, kind="observer"):
    """An observer whose error does not depend on the unknown input.

    Its equations are::

        z'       = N z + L (y - D u) + G u
        xhat     = M z - E (y - D u)
        residual = W (y - D u) - V z

    Attributes
    ----------
    N, L, G, E : ndarray
        The gains. E is not the plant's E; the literature uses the letter for both.
    M : ndarray
        The identity for a full-order observer.
    W, V : ndarray
        The residual's gains. For a full-order observer the residual is ``y - D u - C xhat``, less
        the part that the unknown input reaches through Ey.
    P : ndarray
        z tends to ``P x``. For a full-order observer ``P = I + E C``.
    target : ndarray
        xhat tends to ``target @ x``.
    estimated, residuals : tuple of str
        The labels of xhat and of the residual.
    period : float or None
        The sample period, if this is a continuous observer after `sample`.
    """

    N: Array
    L: Array
    G: Array
    E: Array
    M: Array
    W: Array
    V: Array
    P: Array
    target: Array
    estimated: tuple[str, ...]
    residuals: tuple[str, ...]
    period: float | None = None

    @classmethod
    def from_gains(
        cls, plant: BasePlant, N: ArrayLike, L: ArrayLike, G: ArrayLike | None, E: ArrayLike
    ) -> Observer:
        """Freeze a full-order observer that was designed elsewhere, without checking it.

        Parameters
        ----------
        plant : Plant
            The plant that it is meant for; `certify` tells whether it fits.
        N, L, G, E : array_like
            The gains. G may be None if the plant has no known input.

        Returns
        -------
        Observer
        """
        model = plant.model
        n = len(model.states)
        p, m = model.D.shape

        def gain(name: str, value: ArrayLike | None, columns: int) -> Array:
            matrix = real(name, np.zeros((n, 0)) if value is None else value)
            flat = matrix.ndim < 2 and min(n, columns) <= 1 and matrix.size == n * columns
            return shaped(name, matrix.reshape(n, columns) if flat else matrix, n, columns)

        E = gain("E", E, p)
        N = gain("N", N, n)
        L = gain("L", L, p)
        G = gain("G", G, m)
        projector = np.eye(p) - model.Ey @ np.linalg.pinv(model.Ey)
        return full_order_observer(model, N, L, G, E, projector)

    if TYPE_CHECKING:
        # A checker cannot tell when uio gives a SymbolicObserver, so it sees those members too.
        when: ClassVar[Any]
        parameters: ClassVar[tuple[Any, ...]]

        def subs(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Self:
            """Give values to the parameters of a `SymbolicObserver`."""

    @property
    def dt(self) -> float | bool:
        """The time base: 0, a sample period, or True."""
        return self.period or self.model.dt

    @property
    def gains(self) -> Mapping[str, Array]:
        """N, L, G and E, with M where it is not the identity."""
        gains = {"N": self.N, "L": self.L, "G": self.G, "E": self.E}
        return gains if np.array_equal(self.M, np.eye(len(self.N))) else {**gains, "M": self.M}

    @property
    def offsets(self) -> Mapping[str, Array]:
        """What an operating point adds to each signal; see `Estimator`."""
        offsets = super().offsets
        return {**offsets, "x": self.target @ offsets["x"]} if "x" in offsets else offsets

    def sample(self, dt: float) -> Self:
        """Turn a continuous observer into a discrete one.

        Between samples u is held and ``y - D u`` is taken as linear. That is an approximation,
        so the unknown input leaks into the error, in proportion to the square of `dt`.

        Parameters
        ----------
        dt : float
            The sample period.

        Returns
        -------
        Observer
        """
        from .lti import first_order_hold

        period = self._checked_period(dt)
        n_y = self.L.shape[1]
        # The inputs are y - D u, which is linear between samples, and u, which is held.
        N, B, shift = first_order_hold(
            self.N, np.hstack([self.L, self.G]), np.hstack([self.L, 0 * self.G]), period
        )
        shift = shift[:, :n_y]
        return replace(
            self,
            N=N,
            L=B[:, :n_y],
            G=B[:, n_y:],
            E=self.E - self.M @ shift,
            W=self.W - self.V @ shift,
            P=self.P - shift @ self.model.C,
            period=period,
        )

    def _validate(self) -> None:
        model = self.model
        n = len(model.states)
        p, m = model.D.shape
        order = len(self.N)
        rows = len(self.estimated)
        n_residuals = len(self.residuals)
        labels("estimated", self.estimated, rows)
        labels("residuals", self.residuals, n_residuals)
        shapes = {
            "N": (order, order),
            "L": (order, p),
            "G": (order, m),
            "E": (rows, p),
            "M": (rows, order),
            "W": (n_residuals, p),
            "V": (n_residuals, order),
            "P": (order, n),
            "target": (rows, n),
        }
        for name, shape in shapes.items():
            shaped(name, getattr(self, name), *shape)
        if self.period is not None:
            positive("period", self.period)
        super()._validate()

    def _assemble(self) -> Recursion:
        model = self.model
        measured = np.hstack([np.eye(len(model.outputs)), -model.D])
        B = self.L @ measured
        B[:, len(model.outputs) :] += self.G
        full_order = np.array_equal(self.M, np.eye(len(model.states)))
        if full_order and np.array_equal(self.target, self.M):
            # Start so that xhat[0] is x0 itself, whatever the first measurement says.
            from_x0 = self.M
            from_w0 = self.E @ measured
        else:
            from_x0 = self.P
            from_w0 = np.zeros_like(B)
        channels = Channel("x", self.estimated), Channel("residual", self.residuals)
        return Recursion(
            A=self.N,
            B=B,
            C=np.vstack([self.M, -self.V]),
            D=np.vstack([-self.E, self.W]) @ measured,
            from_x0=from_x0,
            from_w0=from_w0,
            channels=tuple(channel for channel in channels if channel.labels),
        )


def full_order_observer(
    model: Model, N: Array, L: Array, G: Array, E: Array, projector: Array
) -> Observer:
    """Complete an observer from its four gains; `projector` removes Ey d from the residual."""
    identity = np.eye(len(N))
    W = projector @ (np.eye(len(projector)) + model.C @ E)
    V = projector @ model.C
    return Observer(
        method="uio", model=model,
        N=N, L=L, G=G, E=E, M=identity, W=W, V=V, P=identity + E @ model.C, target=identity,
        estimated=model.states, residuals=model.outputs,
    )  # fmt: skip
