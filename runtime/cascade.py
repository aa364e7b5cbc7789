"""The cascade: a filter for the unknown input, followed by a window solve for state and faults."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, positive, shaped
from ..base.display import Block, number
from .delayed import Lookahead, with_lookahead
from .linear import LinearEstimator
from .observer import Observer
from .recursion import Channel, Recursion


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CascadeEstimator(LinearEstimator, kind="cascade_estimator"):
    """An estimator of the state, the unknown input and the faults.

    With N, L, G, W and V from `core`, its filter is::

        g        = W (y - D u) - V z
        dhat     = dhat[k - 1] + K1 J g
        z[k + 1] = N z + L (y - D u) + G u + Ed dhat + Ec (dhat - dhat[k - 1])
        residual = S g

    Attributes
    ----------
    core : Observer
        Tracks the part ``z = P x`` of the state that no fault reaches, as if d were zero. The
        first entries of z are the state modulo S*; the rest carry the zeros of the faults.
    Ed, Ec : ndarray
        ``P E``, and the correction of the last entries of z for the newest dhat.
    J, S : ndarray
        The left inverse ``(C11 E1)^+``, and rows that annihilate ``C11 E1``.
    K1 : ndarray
        The gain of the disturbance filter.
    radius : float
        The poles of the disturbance filter lie within it.
    P1, P2 : ndarray
        The solution of the LMI, which proves that.
    state, fault : Lookahead
        x[k] and f[k] from ``[z[k]; dhat[k - 1]]`` and the samples of ``[y; u; dhat]`` from k on.
    """

    core: Observer
    Ed: Array
    Ec: Array
    J: Array
    S: Array
    K1: Array
    radius: float
    P1: Array
    P2: Array
    state: Lookahead
    fault: Lookahead

    @property
    def gains(self) -> Mapping[str, Array]:
        """K1 and the rest of the filter; Mx, Jx0, ... for the state and Mf, Jf0, ... for f."""
        gains = {name: getattr(self, name) for name in ("K1", "J", "S", "Ed", "Ec")}
        gains |= {name: getattr(self.core, name) for name in "NLGWV"}
        return gains | self.state.gains("x") | self.fault.gains("f")

    def _validate(self) -> None:
        order = len(self.core.N)
        q = len(self.model.disturbances)
        outputs = len(self.core.W)
        positive("radius", self.radius)
        shapes = {"Ed": (order, q), "Ec": (order, q), "K1": (q, q), "P2": (q, q)}
        shapes |= {"J": (q, outputs), "S": (len(self.S), outputs), "P1": (len(self.P1),) * 2}
        for name, shape in shapes.items():
            shaped(name, getattr(self, name), *shape)
        super()._validate()

    def _assemble(self) -> Recursion:
        model = self.model
        core = self.core.recursion
        order, q = self.Ed.shape
        width = core.B.shape[1]
        # First dhat is a further input, so that the windows can take it as they take y and u.
        for_dhat = ((0, 0), (0, q))
        residuals = tuple(f"r{i + 1}" for i in range(len(self.S)))
        system = Recursion(
            A=np.block([[core.A, -self.Ec], [np.zeros((q, order + q))]]),
            B=np.block([[core.B, self.Ed + self.Ec], [np.eye(q, width + q, width)]]),
            C=self.S @ np.pad(core.C, for_dhat),
            D=self.S @ np.pad(core.D, for_dhat),
            from_x0=np.pad(core.from_x0, ((0, q), (0, 0))),
            from_w0=np.zeros((order + q, width + q)),
            channels=(Channel("residual", residuals),) if residuals else (),
        )
        dhat = Lookahead(M=np.zeros((q, 0)), taps=np.eye(q, width + q, width)[None])
        system = with_lookahead(system, "f", model.faults, self.fault)
        system = with_lookahead(system, "d", model.disturbances, dhat)
        system = with_lookahead(system, "x", model.states, self.state)
        # Then the filter (8) supplies it.
        gain = self.K1 @ self.J
        from_samples = gain @ core.D
        from_state = np.eye(q, len(system.A), order)
        from_state[:, :order] = gain @ core.C
        B, Bd = np.hsplit(system.B, [width])
        D, Dd = np.hsplit(system.D, [width])
        return Recursion(
            A=system.A + Bd @ from_state,
            B=B + Bd @ from_samples,
            C=system.C + Dd @ from_state,
            D=D + Dd @ from_samples,
            from_x0=system.from_x0,
            from_w0=np.zeros_like(B),
            channels=system.channels,
        )

    def _facts(self) -> Iterator[Block]:
        yield f"radius of the disturbance filter: {number(self.radius, 7)}"
        yield from super()._facts()
