"""Estimates that use later samples too: over a whole log, or after a fixed lag.

An optimal filter's whitened innovations e are independent, so each later one corrects an estimate
by its covariance with that estimate's error. Summed from the end of the log, this is the smoother
of Bryson and Frazier in Bierman's form, which inverts no covariance::

    lambda[k] = C' e[k] + N' lambda[k+1]       smoothed x[k] = x[k] + X lambda[k+1]
    Lambda[k] = C' C + N' Lambda[k+1] N        smoothed P[k] = P[k] - X Lambda[k+1] X'
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...base.arrays import Array
from ..linear import LinearEstimator, LinearTracker
from ..recursion import Recursion, propagate
from ..tracker import Tracker
from .estimators import SteadyFilter, TransientFilter
from .kalman import CovarianceRecursion, Update
from .trackers import FilterTracker

#: In balanced units, a power of N this small has died out.
_NEGLIGIBLE = 1e-12
#: In balanced units, a first state that shows this much less than the best one does not show.
_UNSEEN = 1e-8
#: With less scaled information, a direction is not fitted, and gets a huge but finite variance.
_LEAST_INFORMATION = 1e-11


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
    """Takes a whole log as one block. The first states that `unknown` marks may be anything.

    They are off by some a, whose least-squares fit is ``Lambda[0]^-1 lambda[0]``, with the
    covariance ``Lambda[0]^-1`` (de Jong, The diffuse Kalman filter, 1991). The readings that the
    gate of `screen` rejects are left out.
    """

    def __init__(
        self,
        design: SteadyFilter | TransientFilter,
        x0: Array | None,
        missing: str,
        covariances: bool,
        unknown: Array,
        screen: Tracker | None = None,
    ) -> None:
        super().__init__(design, design._P0, (), x0, missing)
        self._steady_stage = Stage.steady(design.steady)
        self._with_covariances = covariances
        self._screen = screen
        self._gate = None
        self._unknown = np.diag(self._kalman.units[: len(unknown)])[:, unknown]

    def _advance(self, w: Array, t: Array | None) -> dict[str, Array]:
        fields = {}
        if self._screen:
            fields["rejected"] = rejected = self._screen._advance(w, t)["rejected"]
            w = np.where(np.pad(rejected, ((0, len(self._inputs)), (0, 0))), np.nan, w)
        x, drive, stretches = self._filtered(w)
        adjoint = _sweep_back(x, drive, stretches)
        sqrt_P0, told = self._first_error(stretches)
        if told.any():
            x += _response(sqrt_P0[:, told] @ (adjoint @ sqrt_P0[:, told]), stretches)
        fields |= {"x": x, "valid": np.ones(w.shape[1], bool)}
        if self._with_covariances:
            fields["P"] = self._covariances(stretches)
            for column in sqrt_P0.T:
                error = _response(column, stretches)
                fields["P"] += error[:, None] * error
        for at, *_, lost in stretches:
            if lost is not None and lost.any():
                fields["valid"][at] = False
                if self._with_covariances:
                    fields["P"][lost, lost, at] = np.inf
        return fields

    def _first_error(self, stretches: list["_Stretch"]) -> tuple[Array, Array]:
        """Return a root of the covariance of the unknown states, and the columns the log tells."""
        unknown = self._unknown
        information = unknown.T @ _first_information(stretches) @ unknown
        seen = np.sqrt(np.abs(information.diagonal()))
        scale = np.where(seen > _UNSEEN * seen.max(initial=0), seen, seen.max(initial=0) or 1)
        values, axes = np.linalg.eigh(information / scale / scale[:, None])
        sqrt_P0 = unknown / scale @ axes / np.sqrt(np.maximum(values, _LEAST_INFORMATION))
        return sqrt_P0, values > _LEAST_INFORMATION

    def _covariances(self, stretches: list["_Stretch"]) -> Array:
        """Return the smoothed P, were the filter's prior right for every state."""
        n = self._kalman.n_s
        covariances = np.empty((n, n, stretches[-1].at.stop))
        information = np.zeros((n, n))
        for at, N, C, X, _, P, _ in reversed(stretches):
            later = _information(N, C, information, at.stop - at.start, self._kalman.units[:n])
            smoothed = P - X @ later[:-1] @ X.T
            # Further from the end of the stretch, it no longer changes.
            stretch = covariances[..., at][..., ::-1]
            stretch[..., : len(smoothed)] = smoothed.transpose(1, 2, 0)
            stretch[..., len(smoothed) :] = smoothed[-1, ..., None]
            information = later[-1]
        return covariances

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
            N = stage.N.copy()
            shown = stage.shown[:, : len(N)].copy()
            stretches.append(_Stretch(at, N, C, stage.X, shown, update.P, update.lost))
        return x, drive, stretches


class _Stretch(NamedTuple):
    """What the backward pass needs of consecutive samples with one `Stage`."""

    at: slice
    N: Array
    C: Array
    X: Array
    shown: Array
    P: Array
    lost: Array | None


def _sweep_back(x: Array, drive: Array, stretches: list[_Stretch]) -> Array:
    """Turn filtered estimates into smoothed ones, in place; return the first lambda."""
    adjoint = np.zeros(len(x))
    for at, N, _, X, *_ in reversed(stretches):
        adjoints = propagate(N.T, drive[:, at][:, ::-1], adjoint)
        x[:, at] += X @ adjoints[:, -2::-1]
        adjoint = adjoints[:, -1]
    return adjoint


def _response(shift: Array, stretches: list[_Stretch]) -> Array:
    """Return what a shift of the filter's first state does to the smoothed estimates."""
    x, drive = np.zeros((2, len(shift), stretches[-1].at.stop))
    for at, N, C, _, shown, *_ in stretches:
        shifts = propagate(N, drive[:, at], shift)
        x[:, at] = shown @ shifts[:, :-1]
        drive[:, at] = -C.T @ (C @ shifts[:, :-1])
        shift = shifts[:, -1]
    _sweep_back(x, drive, stretches)
    return x


def _first_information(stretches: list[_Stretch]) -> Array:
    """Return the first Lambda; each stretch is crossed in spans that double."""
    information = np.zeros_like(stretches[0].N)
    for at, N, C, *_ in reversed(stretches):
        gathered = C.T @ C
        for bit in reversed(f"{at.stop - at.start:b}"):
            if bit == "1":
                information = gathered + N.T @ information @ N
            gathered = gathered + N.T @ gathered @ N
            N = N @ N
    return information


def _information(N: Array, C: Array, last: Array, steps: int, units: Array) -> Array:
    """Return Lambda, from `last` back over some steps; it ends early where it has settled."""
    powers = np.stack([np.eye(len(N)), N])
    while len(powers) <= steps and np.abs(powers[-1] * units / units[:, None]).max() > _NEGLIGIBLE:
        powers = np.concatenate([powers, powers[1 : steps + 2 - len(powers)] @ powers[-1]])
    observed = C @ powers[:-1]
    total = powers.transpose(0, 2, 1) @ last @ powers
    total[1:] += np.cumsum(observed.transpose(0, 2, 1) @ observed, axis=0)
    return total


class LagTracker(LinearTracker):
    """Computes what `with_lag` does to the `prompt` recursion, at a cost linear in the lag."""

    def __init__(
        self,
        estimator: LinearEstimator,
        prompt: Recursion,
        ahead: Array,
        x0: Array | None,
        missing: str,
    ) -> None:
        super().__init__(estimator, x0, missing)
        self._system = prompt
        self._state = np.zeros(len(prompt.A))
        self._ahead = ahead
        self._waiting = np.full((len(prompt.C), len(ahead)), np.nan)
        self._provisional = (*self._provisional, "_waiting")

    def _correct(self, w: Array, t: Array | None) -> dict[str, Any]:
        return self._late(super()._correct(w, t))

    def _advance(self, w: Array, t: Array | None) -> dict[str, Array]:
        return self._late(super()._advance(w, t))

    def _late(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Exchange the estimates, at one sample or many, for those that have waited."""
        lag, height, _ = self._ahead.shape
        outputs = np.concatenate([fields[name] for name in self._rows])
        joined = np.column_stack([self._waiting, outputs])
        self._waiting = joined[:, -lag:].copy()
        residuals = sliding_window_view(joined[height:, 1:], lag, axis=1)
        late = joined[:height, :-lag] + np.einsum("jip,pkj->ik", self._ahead, residuals)
        for name in self._rows.keys() - {"residual"}:
            fields[name] = late[self._rows[name]].reshape(fields[name].shape)
        return fields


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
