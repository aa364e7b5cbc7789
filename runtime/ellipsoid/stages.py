"""What each step of the ellipsoid observer needs that does not depend on the measured values."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...base.arrays import Array, frozen
from ..model import Model
from .decoupling import ROUNDING, remove
from .enclosure import TINY, trace_metric
from .tuning import Tuning
from .unknown_input import input_gain

if TYPE_CHECKING:
    from .observer import EllipsoidObserver

#: How much more rounding a direction has gathered in earlier steps than the plant's entries have.
_CARRIED = 100.0
#: Below this angle to the hidden directions, bounding a direction would need too large a gain.
_BARELY_SEEN = 1e-4
#: Below this angle it is hidden but for rounding.
_PARALLEL = 1e-10
#: The most patterns of missing sensors whose stages are kept.
_MOST_PATTERNS = 256


class Stage(NamedTuple):
    """The step to one sample, free of d. Its matrices have a row per residual, then per state.

    With ``s = [last xhat; last y; last u; y; u]``, the residual and the prediction are
    ``[-r; x] = centre @ s``. Then ``z = [r; state - x]`` is ``M (last error)`` plus the columns of
    `Z`, each times a number in [-1, 1].

    Attributes
    ----------
    J : ndarray
        ``[T; -H]``: the map to z from v, and from the last v too if the plant has Ey.
    carry : ndarray
        The map to z from whatever is added to the state.
    Z : ndarray
        Zeros for ``M L``, the generators of w and of v, and zeros for the diagonal rounding errors.
    rounding : ndarray
        Bounds those errors, as a map from ``[|s|; the last set's half-widths; |x|; 1]``.
    rows : ndarray of int
        The output whose mismatch each residual is.
    unbounded : ndarray
        The directions of the state that the unknown input moved unseen, as columns.
    spent : ndarray of bool
        The new outputs and the last ones that removed the unknown input.
    reading, error : ndarray
        Each state is within `error` of ``reading @ [y; u]``; infinite if no sensor reads it alone.
    """

    centre: Array
    M: Array
    J: Array
    carry: Array
    Z: Array
    rounding: Array
    rows: Array
    unbounded: Array
    spent: Array
    reading: Array
    error: Array


class InputStage(NamedTuple):
    """The estimate (9) of the last unknown input, in the terms of a `Stage`.

    It is ``centre @ s``, and misses d by ``M (last error)`` and by no more than `noise`.
    """

    centre: Array
    M: Array
    carry: Array
    noise: Array
    rounding: Array


class Stages:
    """The stages of an `EllipsoidObserver`. Stage k leads from sample k - 1 to sample k.

    Attributes
    ----------
    rounding : float
        The allowance for rounding, relative to the terms of a sum.
    feedthrough : bool
        Whether there is an Ey, so that each stage also reads the previous sample.
    root, scale : ndarray
        A factor of P0, and its half-widths with 1 in place of 0.
    """

    def __init__(self, observer: "EllipsoidObserver", tuning: Tuning) -> None:
        models = observer.schedule or (observer.model,)
        P0 = observer.P0
        self.models = models
        self.w = observer.w
        self.v = observer.v
        self.tuning = tuning
        self._balance = observer.balance[:, None]
        p, n = models[0].C.shape
        # One allows for rounding in the signals, the other for rounding in the set's factor.
        self.rounding = self.inflation = ROUNDING * (n + p)
        self.feedthrough = any(model.Ey.any() for model in models)
        semi_axes = np.sqrt(np.diag(P0).clip(0))
        self.scale = np.where(semi_axes > 0, semi_axes, 1.0)
        values, vectors = np.linalg.eigh(P0 / np.outer(self.scale, self.scale))
        self.root = frozen(semi_axes[:, None] * vectors * np.sqrt(values.clip(0) + self.rounding))
        self._cache: dict[tuple[int, bytes], Stage] = {}
        self._inputs: dict[int, InputStage | None] = {}

    def index(self, k: int) -> int:
        """Return the row of `models`, `w` and `v` for sample k."""
        return min(k, len(self.models) - 1)

    def complete(self, k: int) -> Stage:
        """Return stage k when no measurement is missing."""
        return self.stage(k, np.ones(2 * len(self.models[0].C), bool))

    def stage(self, k: int, present: Array) -> Stage:
        """Return stage k, given which of the new outputs and of the last ones were measured."""
        key = min(k, len(self.models)), present.tobytes()
        if key in self._cache:
            return self._cache[key]
        A = self.models[0].A
        found = Stage(*map(frozen, self.resolving(k, present, A, A[:, :0])))
        if present.all() or len(self._cache) < len(self.models) + _MOST_PATTERNS:
            self._cache[key] = found
        return found

    def resolving(self, k: int, present: Array, A: Array, unbounded: Array) -> Stage:
        """Return stage k from a set with no bound in some directions, which A carries on."""
        now = self.models[self.index(k)]
        before = self.models[self.index(max(k - 1, 0))]
        p, n = now.C.shape
        # The last outputs are read too if d acts on them directly.
        n_last = p if self.feedthrough and k else 0
        transition = np.vstack([A, before.C[:n_last]])
        inputs = np.vstack([before.E, before.Ey[:n_last]])
        if not k:
            inputs = inputs[:, :0]
        effect = np.hstack([inputs, transition @ unbounded])
        terms = np.hstack([np.abs(inputs), _CARRIED * np.abs(transition) @ np.abs(unbounded)])
        allowance = self.rounding * (_CARRIED if unbounded.size else 1)
        usable = present[: p + n_last]
        chosen = self.tuning.spent[min(k, len(self.tuning.spent) - 1)]
        pool = chosen[: p + n_last] if present.all() and not unbounded.size else usable
        J, rows, unbounded, spent = remove(now, effect, terms, usable, pool, self.tuning.units)
        spent = np.append(spent, np.zeros(p - n_last, bool))
        centre, carry, noise, rounding = self._maps(k, J, np.eye(len(J), n, -len(rows)), allowance)
        Z = np.hstack([0 * carry, noise, np.zeros((len(J), len(J)))])
        direct = self._direct(now, self.v[self.index(k)], present[:p])
        stage = Stage(centre, centre[:, :n], J, carry, Z, rounding, rows, unbounded, spent, *direct)
        return self._held(stage) if unbounded.size else stage

    def input_stage(self, k: int, present: Array | None = None) -> InputStage | None:
        """Return how sample k >= 1 gives the d before it, if the outputs that are present do."""
        key = min(k, len(self.models))
        complete = present is None or present.all()
        if complete and key in self._inputs:
            return self._inputs[key]
        now = self.models[self.index(k)]
        before = self.models[self.index(k - 1)]
        p, n = now.C.shape
        found = None
        present = np.ones(2 * p, bool) if present is None else present
        H = input_gain(before, now, present[: 2 * p if self.feedthrough else p], self.tuning.units)
        if H is not None:
            centre, carry, noise, rounding = self._maps(k, -H, np.zeros((len(H), n)), self.rounding)
            rounding[:, -1] += self.rounding * np.abs(now.point.d) if now.point else 0
            found = InputStage(centre, centre[:, :n], carry, np.abs(noise).sum(axis=1), rounding)
        if complete:
            self._inputs[key] = found
        return found

    def _maps(self, k: int, J: Array, state: Array, allowance: float) -> tuple[Array, ...]:
        """Return `centre`, `carry`, the noise's generators and `rounding` for rows of a `Stage`.

        The rows are ``state @ prediction - J @ innovation``.
        """
        new = self.index(k)
        old = self.index(max(k - 1, 0))
        now = self.models[new]
        before = self.models[old]
        p, n = now.C.shape
        m = now.D.shape[1]
        n_last = J.shape[1] - p
        # The first sample meets x0 itself.
        A = before.A if k else np.eye(n)
        B = before.B if k else 0 * now.B
        w = self.w[old] if k else np.zeros(n)
        v = np.append(self.v[new], self.v[old, :n_last])
        prediction = np.hstack([A, np.zeros((n, p)), B, np.zeros((n, p + m))])
        # The innovation is ``measured @ s - C prediction``; below it, what the last y left over.
        measured = np.zeros((p + n_last, n + 2 * (p + m)))
        measured[:p, -p - m :] = np.hstack([np.eye(p), -now.D])
        measured[p:, : -p - m] = np.hstack([-before.C, np.eye(p), -before.D])[:n_last]
        carry = state + J[:, :p] @ now.C
        sums = state + np.abs(J[:, :p]) @ np.abs(now.C)
        centre = carry @ prediction - J @ measured
        magnitudes = sums @ np.abs(prediction) + np.abs(J) @ np.abs(measured)
        # Rounding, here and in whatever computed the data, is one more bounded noise.
        constant = sums @ w + np.abs(J) @ v + TINY / allowance
        point = now.point
        if point:
            # The signals were rounded before the operating point was taken off.
            rest = np.abs(np.concatenate([point.x, point.y, point.u, point.y, point.u]))
            constant += magnitudes @ rest + sums @ rest[:n]
        rounding = allowance * np.column_stack([magnitudes, magnitudes[:, :n], sums, constant])
        return centre, carry, np.hstack([carry * w, J * v]), rounding

    def _direct(self, now: Model, v: Array, present: Array) -> tuple[Array, Array]:
        """Return, for each state, the reading of the best sensor that sees it alone."""
        p, n = now.C.shape
        m = now.D.shape[1]
        reading = np.zeros((n, p + m))
        error = np.full(n, np.inf)
        v = v + self.rounding * point_terms(now)
        alone = np.count_nonzero(np.hstack([now.C, now.D, now.Ey]), axis=1) == 1
        for j, i in np.argwhere(now.C * (alone & present)[:, None]):
            bound = v[j] / abs(now.C[j, i]) * (1 + self.rounding)
            if bound < error[i]:
                reading[i] = np.eye(p + m)[j] / now.C[j, i]
                error[i] = bound
        return reading, error

    def _held(self, stage: Stage) -> Stage:
        """Keep the estimate where it was along the unbounded directions, lest it drift off."""
        N, n = stage.M.shape
        m = len(stage.rows)
        units = self._balance
        basis = np.linalg.qr(stage.unbounded / units)[0]
        along = np.zeros((N, N))
        along[m:, m:] = units * basis @ (basis / units).T
        centre, M, J, carry, Z = (part - along @ part for part in stage[:5])
        centre[:, :n] += along[:, m:]
        rounding = stage.rounding + np.abs(along) @ stage.rounding
        rounding[:, :n] += self.rounding * np.abs(along[:, m:])
        return Stage(centre, M, J, carry, Z, rounding, *stage[6:])

    def beyond(self, unbounded: Array, hidden: Array) -> Array:
        """Return these directions, or if some are nearly hidden, their parts that are not."""
        units = self._balance
        ours, theirs = (np.linalg.qr(basis / units)[0] for basis in (unbounded, hidden))
        rest, sines, _ = np.linalg.svd(ours - theirs @ (theirs.T @ ours), full_matrices=False)
        return unbounded if sines.min() > _BARELY_SEEN else units * rest[:, sines > _PARALLEL]

    @cached_property
    def determined(self) -> bool:
        """Whether one complete sample bounds the whole state."""
        model = self.models[0]
        identity = np.eye(len(model.A))
        present = np.ones(len(model.C), bool)
        return not self.resolving(0, present, identity, identity).unbounded.size

    @cached_property
    def watched(self) -> Array:
        """The outputs that are left for a residual at some stage after the first."""
        stages = range(1, max(len(self.models), 2))
        return np.unique(np.concatenate([self.complete(k).rows for k in stages]))

    def metric_of(self, stages: Sequence[Stage]) -> Array:
        """Return the metric of the trace criterion over these stages."""
        steps = [(stage.M, self.noise(stage)) for stage in stages]
        tuning = self.tuning
        return trace_metric(steps, self.rounding, tuning.metric_steps, tuning.metric_radius)

    def metric_at(self, A: Array) -> Array:
        """Return the metric for a nonlinear plant with this Jacobian."""
        stage = self.complete(1)
        return self.metric_of([stage._replace(M=stage.M + stage.carry @ A)])

    def noise(self, stage: Stage, process: float = 1.0) -> Array:
        """Return the generators of a typical noise, none of which is zero."""
        v, w = np.split(self.tuning.units, [len(self.models[0].C)])
        J = stage.J
        return np.hstack(
            [process * stage.carry * w, J * np.resize(v, len(J.T)), TINY * np.eye(len(J))]
        )


def point_terms(model: Model) -> Array:
    """Return the size of the terms of each output at the operating point, which get rounded."""
    point = model.point
    if point is None:
        return np.zeros(len(model.C))
    return np.abs(point.y) + np.abs(model.C) @ np.abs(point.x) + np.abs(model.D) @ np.abs(point.u)
