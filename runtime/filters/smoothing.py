"""Estimates that use later samples too: over a whole log, or after a fixed lag.

An optimal filter's whitened innovations e are independent, so each later one corrects an estimate
by its covariance with that estimate's error. Summed from the end of the log, this is the smoother
of Bryson and Frazier in Bierman's form, which inverts no covariance::

    lambda[k] = C' e[k] + N' lambda[k+1]       smoothed x[k] = x[k] + X lambda[k+1]
    Lambda[k] = C' C + N' Lambda[k+1] N        smoothed P[k] = P[k] - X Lambda[k+1] X'
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ..recursion import Recursion, propagate
from .estimators import SteadyFilter
from .kalman import CovarianceRecursion, Update
from .trackers import FilterTracker

#: In balanced units, a power of N this small has died out.
_NEGLIGIBLE = 1e-12


class Stage(NamedTuple):
    """How one step passes on errors, as maps from [the error of s; white noise].

    They lead to the error of x, to that of the next s, and to the residual. X is the
    covariance between the first two.
    """

    update: Update
    shown: Array
    following: Array
    residual: Array
    X: Array

    @classmethod
    def of(cls, kalman: CovarianceRecursion, M: Array, update: Update) -> "Stage":
        """Describe an update of a filter that estimates x alone."""
        driven = np.hstack([M[:, : kalman.n_s], M[:, kalman.noise_columns]])
        innovation, predicted = np.vsplit(driven, [kalman.n_y])
        estimate, following = np.vsplit(predicted - update.K @ innovation, [kalman.n_estimates])
        x, s = np.vsplit(update.factor.root, [kalman.n_estimates])
        return cls(update, estimate, following, update.projector @ innovation, x @ s.T)

    @classmethod
    def steady(cls, design: SteadyFilter) -> "Stage":
        """Describe the step of a steady filter."""
        kalman = CovarianceRecursion(design.recipe, len(design.model.inputs))
        M = kalman.matrix(design.model, design.noise)
        update = kalman.step(M, kalman.steady(M, design.root), fixed=design.recipe.gain)
        return cls.of(kalman, M, update)

    @property
    def N(self) -> Array:
        """The map from the error of s to the next one."""
        return self.following[:, : len(self.following)]

    @property
    def C(self) -> Array:
        """The map from the error of s to the whitened innovation."""
        return self.update.whitening @ self.residual[:, : len(self.following)]


class SmoothingTracker(FilterTracker):
    """Takes a whole log as one block. Its prior at the first sample is the steady filter's."""

    def __init__(self, design: SteadyFilter, x0: Array | None, covariances: bool) -> None:
        super().__init__(design, design.P, (), x0, "skip")
        self._steady_stage = Stage.steady(design)
        self._covariances = covariances

    def _advance(self, w: Array, t: Array | None) -> dict[str, Array]:
        n = self._kalman.n_s
        samples = w.shape[1]
        x, drive, stretches = self._filtered(w)
        fields = {"x": x, "valid": np.ones(samples, bool)}
        if self._covariances:
            fields["P"] = np.empty((n, n, samples))
        adjoint = np.zeros(n)
        information = np.zeros((n, n))
        for at, N, C, X, P, lost in reversed(stretches):
            adjoints = propagate(N.T, drive[:, at][:, ::-1], adjoint)
            x[:, at] += X @ adjoints[:, -2::-1]
            adjoint = adjoints[:, -1]
            if self._covariances:
                later = _information(N, C, information, at.stop - at.start, self._kalman.units[:n])
                smoothed = P - X @ later[:-1] @ X.T
                # Further from the end of the stretch, it no longer changes.
                stretch = fields["P"][..., at][..., ::-1]
                stretch[..., : len(smoothed)] = smoothed.transpose(1, 2, 0)
                stretch[..., len(smoothed) :] = smoothed[-1, ..., None]
                information = later[-1]
            if lost is not None and lost.any():
                fields["valid"][at] = False
                if self._covariances:
                    fields["P"][lost, lost, at] = np.inf
        return fields

    def _filtered(self, w: Array) -> tuple[Array, Array, list["_Stretch"]]:
        """Run the filter; return x, ``C' e`` and the stretches that have one gain each."""
        x, drive = np.zeros((2, self._kalman.n_s, w.shape[1]))
        stretches = []
        for at, fields, update in self._forward(w):
            stage = self._steady_stage
            if update is not None:
                stage = Stage.of(self._kalman, self._steady_matrix, update)
            update = stage.update
            C = stage.C
            x[:, at] = fields["x"]
            if "residual" in fields:
                residual = np.where(np.isnan(fields["residual"]), 0, fields["residual"])
                drive[:, at] = C.T @ update.whitening @ residual
            if isinstance(at, int):
                at = slice(at, at + 1)
            stretches.append(_Stretch(at, stage.N.copy(), C, stage.X, update.P, update.lost))
        return x, drive, stretches


class _Stretch(NamedTuple):
    """What the backward pass needs of consecutive samples with one `Stage`."""

    at: slice
    N: Array
    C: Array
    X: Array
    P: Array
    lost: Array | None


def _information(N: Array, C: Array, last: Array, steps: int, units: Array) -> Array:
    """Return Lambda, from `last` back over some steps; it ends early where it has settled."""
    powers = np.stack([np.eye(len(N)), N])
    while len(powers) <= steps and np.abs(powers[-1] * units / units[:, None]).max() > _NEGLIGIBLE:
        powers = np.concatenate([powers, powers[1 : steps + 2 - len(powers)] @ powers[-1]])
    observed = C @ powers[:-1]
    total = powers.transpose(0, 2, 1) @ last @ powers
    total[1:] += np.cumsum(observed.transpose(0, 2, 1) @ observed, axis=0)
    return total


def with_lag(system: Recursion, ahead: Array) -> Recursion:
    """Hold back a recursion's estimates, and add ``ahead[j]`` times the residual j + 1 later.

    The estimates and the residual, which must be the last output, wait in shift registers.
    """
    lag, rows, p = ahead.shape
    order = len(system.A)
    held = order + lag * rows
    size = held + (lag - 1) * p
    outputs = np.hstack([system.C, np.zeros((rows + p, size - order)), system.D])
    state = np.eye(size, outputs.shape[1])
    # Each register takes the one before it. Both lists run from the newest to the oldest.
    estimates = np.vstack([outputs[:rows], state[order:held]])
    residuals = np.vstack([outputs[rows:], state[held:]])
    own = np.hstack([system.A, np.zeros((order, size - order)), system.B])
    following = np.vstack([own, estimates[:-rows], residuals[: size - held]])
    late = np.vstack([estimates[-rows:] + np.hstack(list(ahead[::-1])) @ residuals, outputs[rows:]])
    return Recursion(
        A=following[:, :size],
        B=following[:, size:],
        C=late[:, :size],
        D=late[:, size:],
        from_x0=np.pad(system.from_x0, ((0, size - order), (0, 0))),
        from_w0=np.pad(system.from_w0, ((0, size - order), (0, 0))),
        channels=tuple(
            c if c.name == "residual" else replace(c, delay=lag) for c in system.channels
        ),
    )
