"""The parts of a cascade estimator that do not depend on K1: its observer and its windows."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
from scipy.linalg import block_diag, schur, solve_triangular

from ...base.arrays import Array
from ...design.geometry.quotient import Quotient, quotient
from ...design.geometry.structure import FloatStructure
from ...runtime.cascade import CascadeEstimator
from ...runtime.delayed import Lookahead
from ...runtime.model import Model
from ..gains.placement import null_space
from ..gains.poles import seen_outputs, split_fixed
from ..gains.regional_placement import disk_gains
from ..uio.reduced_order import observer_of
from ..uio.window import solve_window

#: Entries of N below this share of the terms that made them are zero but for rounding.
_ROUNDING = 1e-13


class Stages:
    """A plant that admits a cascade, in the state ``z = [a; b; c]`` that no fault reaches.

    [a; b] is the state modulo S*, and d drives only a. c carries the zeros of the faults, which
    no window can solve for. A11, C11 and E1 (the paper's D1) are those of Yang's (5), for [a; b].
    J is ``(C11 E1)^+`` in (8), and the rows of S annihilate ``C11 E1``. S1 has those of them
    that lie in Gamma1, the span of the outputs that C11 reaches.
    """

    def __init__(self, model: Model, delay: int) -> None:
        system = model.system("f")
        whole = quotient(system, True, "all")
        free = quotient(system, True, "none")
        units = whole.units
        n1 = len(free.P)
        q = model.E.shape[1]
        Q, R = np.linalg.qr(free.P @ model.E, mode="complete")
        inner = (whole.P * units.x) @ (Q.T @ free.P * units.x).T
        basis = np.hstack([inner, null_space(inner.T)])
        A = basis.T @ whole.A @ basis
        C = whole.C @ basis
        A[:n1, n1:] = C[:, n1:] = 0
        self.part = Quotient(basis.T @ whole.P, A, basis.T @ whole.L, whole.H, C, units)
        self.model = model
        self.A11 = A[:n1, :n1]
        self.C11 = C[:, :n1]
        self.E1 = R

        Gamma1, unreached = seen_outputs(self.C11)
        Q, R = np.linalg.qr(Gamma1.T @ self.C11 @ self.E1, mode="complete")
        self.J = solve_triangular(R[:q], (Gamma1 @ Q[:, :q]).T)
        self.S1 = (Gamma1 @ Q[:, q:]).T
        self.S = np.vstack([self.S1, unreached.T])

        # (15) for x and for f, each over the shortest window, with d taken as known.
        n_x, n_f = model.F.shape
        solve = partial(solve_window, system, model.system("ud"), self.part, FloatStructure(system))
        self._state_window = solve(max(delay - 1, 0), np.eye(n_x, n_x + n_f))
        self._fault_window = solve(delay, np.eye(n_f, n_x + n_f, n_x))

    def fastest(self, radius: float) -> Iterator[Array]:
        """Yield injections K for which the LMI can be solved down to this radius.

        They make ``A11 E1 = 0``. Then (12) is block triangular, and its poles are those of
        ``I - K1``, zero, and those of b: the zeros, and what the outputs S1 can move.
        """
        deadbeat, A, C, free = self._movable
        if not free.size:
            yield deadbeat
            return
        for K in disk_gains(A, C, radius):
            yield deadbeat + np.pad(free @ K @ self.S1, ((self.E1.shape[1], 0), (0, 0)))

    @cached_property
    def _movable(self) -> tuple[Array, Array, Array, Array]:
        """The injection that makes ``A11 E1 = 0``; then A, C and a basis of what S1 sees of b."""
        q = self.E1.shape[1]
        deadbeat = self.A11 @ self.E1 @ self.J
        A = (self.A11 - deadbeat @ self.C11)[q:, q:]
        C = self.S1 @ self.C11[:, q:]
        free = split_fixed(A, C, self.part.units.rate)[0]
        return deadbeat, free.T @ A @ free, C @ free, free

    def cascade(self, K: Array, radius: float) -> CascadeEstimator:
        """Return the estimator with this injection and ``K1 = I``, for the LMI to finish."""
        model = self.model
        part = self.part
        n1, q = self.E1.shape
        n_z = len(part.P)
        A11 = self.A11 - K @ self.C11
        # Rounding would blur fast poles, so b is put in Schur form and what is zero is made so.
        T, Z = schur(A11[q:, q:])
        rotation = block_diag(np.eye(q), Z, np.eye(n_z - n1))
        K = np.pad(K, ((0, n_z - n1), (0, 0)))
        N = rotation.T @ (part.A - K @ part.C) @ rotation
        P = rotation.T @ part.P
        N[q:n1, q:n1] = T
        terms = np.abs(part.A) + np.abs(K) @ np.abs(part.C)
        if np.abs(N[:n1, :q]).max() < _ROUNDING * terms.max():
            N[:n1, :q] = 0
        Ed = np.vstack([self.E1, P[n1:] @ model.E])
        L = rotation.T @ (part.L + K @ part.H)
        core = observer_of(model, part, (P, N, L, part.H, part.C @ rotation), residual="g")
        state = _on_filter(self._state_window.M @ rotation, self._state_window.taps, Ed)
        fault = _on_filter(self._fault_window.M @ rotation, self._fault_window.taps, Ed)
        return CascadeEstimator(
            method="cascade_estimator",
            model=model,
            core=core,
            Ed=Ed,
            Ec=np.pad(N[n1:] @ Ed, ((n1, 0), (0, 0))),
            J=self.J,
            S=self.S,
            K1=np.eye(q),
            radius=radius,
            P1=np.eye(n1),
            P2=np.eye(q),
            state=state,
            fault=fault,
        )


def _on_filter(M: Array, taps: Array, Ed: Array) -> Lookahead:
    """Turn a window on z and d into one on the filter's estimates.

    The newest d that dhat[k] has seen is d[k - 1]. So it stands for that, both in the window and
    in the last step of z, which gains ``Ed (dhat[k] - dhat[k - 1])``.
    """
    q = Ed.shape[1]
    taps = taps.copy()
    taps[:, :, -q:] = np.concatenate([[M @ Ed], taps[:-1, :, -q:]])
    return Lookahead(M=np.hstack([M, -M @ Ed]), taps=taps)
