"""The covariance recursion of the unbiased minimum-variance filters, in square-root form.

Before each sample the error of the state is ``root @ white noise + free @ anything``, where the
second term is what past unknown inputs have left. The sample is split in two: the part that
`free` and the new unknown inputs can explain is spent on cancelling them, and the rest, the
residual, is used as in a Kalman filter. What no sensor has shown yet stays in `free`.
"""

from typing import Any, NamedTuple

import numpy as np

from .arrays import Array
from .stage import Layout, Recipe, root

#: In balanced units: an effect on y that counts as none, and one on an estimate.
_UNSEEN, _FADED = 1e-11, 1e-10
#: A residual with this little noise, beside the noisiest, is taken to have none.
_NOISELESS = 1e-13
#: The relative distance from the steady covariance at which a filter has converged.
_CONVERGED = 1e-10
_REMEMBERED = 64
_WIDEST = 72


class Belief(NamedTuple):
    """The errors of the last x and f and of the next s; `free` is for s alone.

    It is `settled` if `free` stems from the last step only.
    """

    root: Array
    free: Array
    settled: bool = True


class Split(NamedTuple):
    """What a sample can cancel. This depends on neither A nor the noise.

    `fit` maps the innovation to the s and g that explain it, `checks` to coordinates of what is
    left, and `projector` to the residual. `hidden` spans the s and g that stay unknown, and `lost`
    marks the rows of x and f that they reach.
    """

    fit: Array
    checks: Array
    projector: Array
    hidden: Array
    lost: Array | None


class Update(NamedTuple):
    """One step: the gain from the innovation to [x; f; next s], and what follows from it."""

    gain: Array
    whitening: Array
    dof: int
    split: Split
    P: Array
    Pf: Array
    Pxf: Array
    belief: Belief


class Kernel(Layout):
    """The covariance recursion for one recipe."""

    def __init__(self, recipe: Recipe, inputs: int) -> None:
        super().__init__(recipe, inputs)
        self.recipe = recipe
        self._n = len(recipe.x)
        self._splits: dict[Any, Split] = {}
        self._kernels: dict[Any, Array] = {}

    def start(self, P0: Array) -> Belief:
        """Return the belief before the first sample; the copies' errors count as independent."""
        spread = self.from_x0 @ root(P0)
        copy = np.cumsum(self.from_x0[:, 0])
        columns = [spread * (copy == i + 1)[:, None] for i in range(int(copy[-1]))]
        return Belief(np.pad(np.hstack(columns), ((self.shown, 0), (0, 0))), spread[:, :0])

    def steady(self, M: Array, spread: Array) -> Belief:
        """Return the belief with this root that follows a step which left nothing unknown."""
        hidden = self._unsensed(M, np.ones(self.sensed, bool))
        return Belief(spread, M[self.sensed + self.shown :, : self.unknown].dot(hidden))

    def step(
        self, M: Array, belief: Belief, absent: Array | None = None, fixed: Array | None = None
    ) -> Update:
        """Take a step's matrix and the sensors that it lacks; use the best gain unless `fixed`."""
        sensed, shown, n = self.sensed, self.shown, self._n
        split = self.split(M, belief, absent)
        carried = M[:, : self.order].dot(belief.root[shown:])
        spread = np.concatenate((carried, M[:, self.known :]), axis=1)
        innovation, errors, move = spread[:sensed], spread[sensed:], M[sensed:, : self.unknown]
        gain, whitening, dof = move.dot(split.fit), split.checks, 0
        if len(whitening):
            U, s, Vt = np.linalg.svd(whitening.dot(innovation), full_matrices=False)
            if s[-1] <= (floor := _NOISELESS * max(s[0], 1.0)):
                U, s, Vt = U[:, s > floor], s[s > floor], Vt[s > floor]
            whitening = (U / s).T.dot(whitening)
            correction = (errors - gain.dot(innovation)).dot(Vt.T).dot(whitening)
            if self.recipe.variant == "oddo":
                correction[:n] = 0
            gain += correction
            tested = whitening[:, self.tested].dot(innovation[self.tested])
            dof = round(np.vdot(tested, tested))
        gain = gain if fixed is None else fixed
        errors = errors - gain.dot(innovation)
        top = errors[:shown]
        joint = top.dot(top.T)
        if self.recipe.delay:
            Pxf = belief.root[:n].dot(top[n:, : carried.shape[1]].T)
        else:
            Pxf = joint[:n, n:]
        if errors.shape[1] > max(_WIDEST, len(errors)):
            errors = np.linalg.qr(errors.T, mode="r").T
        after = Belief(errors, move[shown:].dot(split.hidden), split.lost is None)
        return Update(gain, whitening, dof, split, joint[:n, :n], joint[n:, n:], Pxf, after)

    def converged(self, belief: Belief, steady: Belief) -> bool:
        """Tell whether the steady filter can take over."""
        if not belief.settled or not np.array_equal(belief.free, steady.free):
            return False
        units = self.row_units[:, None]
        now, goal = belief.root / units, steady.root / units
        goal = goal.dot(goal.T)
        size = np.sqrt(goal.diagonal())
        size = size + 1e-4 * size.max()
        return bool((np.abs(now.dot(now.T) - goal) <= _CONVERGED * size * size[:, None]).all())

    def split(self, M: Array, belief: Belief, absent: Array | None = None) -> Split:
        """Return the split of a step, which is worked out once for each structure."""
        sense = M[: self.sensed, : self.unknown]
        key = sense.tobytes(), belief.free.tobytes(), absent is None or absent.tobytes()
        if (split := self._splits.get(key)) is None:
            present = np.ones(self.sensed, bool) if absent is None else ~absent[self.outputs]
            split = _remember(self._splits, key, self._split(M, belief, present))
        return split

    def _split(self, M: Array, belief: Belief, present: Array) -> Split:
        order, units = self.order, self.units[:, None]
        free = belief.free / units[:order]
        if not belief.settled and free.size:
            U, s, _ = np.linalg.svd(free, full_matrices=False)
            free = (U * np.minimum(s, 1))[:, s > _FADED]
        # Anything can drive the free part of s, and all of g.
        reach = np.eye(self.unknown, free.shape[1] + self.unknown - order, free.shape[1] - order)
        reach[:order, : free.shape[1]] = free
        sensors = np.diag(1 / self.y_units)[present]
        sense = sensors.dot(M[: self.sensed, : self.unknown])
        U, s, Vt = _ranked(sense.dot(units * reach))
        fit = (units * reach).dot(Vt[: len(s)].T / s).dot(U[:, : len(s)].T).dot(sensors)
        checks = U[:, len(s) :].T.dot(sensors)
        if self.recipe.variant == "oddo":
            # Sawada and Tanikawa's (14) takes the pseudo-inverse in the user's units.
            basis = np.linalg.qr(checks.T)[0]
            back = np.linalg.solve(checks.dot(basis).T, basis.T).T
            fit = fit - fit.dot(back).dot(checks)
        else:
            back = (checks * self.y_units**2).T
        projector, hidden = back.dot(checks)[self.tested], reach.dot(Vt[len(s) :].T)
        if np.abs(hidden[:order]).max(initial=0) > _FADED:
            shown = M[self.sensed : self.sensed + self.shown, : self.unknown]
            lost = np.abs(shown.dot(hidden)).max(axis=1) > _FADED
            return Split(fit, checks, projector, units * hidden, lost)
        hidden = self._unsensed(M, present)
        if not self.recipe.delay and self.shown > self._n:
            faults = np.abs(hidden / units)[order : order + self.shown - self._n]
            if (lost := faults.max(axis=1, initial=0) > _FADED).any():
                return Split(
                    fit, checks, projector, hidden, np.append(np.zeros(self._n, bool), lost)
                )
        return Split(fit, checks, projector, hidden, None)

    def _unsensed(self, M: Array, present: Array) -> Array:
        """Return the g that do not show in their own sample, always in the same basis."""
        direct = M[: self.sensed, self.order : self.unknown]
        key = direct.tobytes(), present.tobytes()
        if (hidden := self._kernels.get(key)) is None:
            units = self.units[self.order :]
            _, s, Vt = _ranked((direct * units / self.y_units[:, None])[present])
            hidden = np.zeros((self.unknown, len(Vt) - len(s)))
            hidden[self.order :] = (Vt[len(s) :] * units).T
            _remember(self._kernels, key, hidden)
        return hidden


def _ranked(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the full SVD of a matrix in balanced units, with the singular values that count."""
    U, s, Vt = np.linalg.svd(matrix)
    return U, s[s > _UNSEEN * s.max(initial=1)], Vt


def _remember(memory: dict[Any, Any], key: Any, value: Any) -> Any:
    if len(memory) >= _REMEMBERED:
        memory.clear()
    memory[key] = value
    return value
