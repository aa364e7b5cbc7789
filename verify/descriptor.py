"""A descriptor plant in motion, and the certificate of an observer against its equations."""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from ..base.arrays import Array, quoted, real
from ..base.errors import InputError, warn
from ..base.frequencies import continuous_poles, on_boundary
from ..base.scaling import equilibrate
from ..base.system import System
from ..design.conditions import method_named
from ..design.descriptor.plant import DescriptorPlant
from ..design.descriptor.presentation import EMBEDDING
from ..design.plants.plant import Plant
from ..runtime.descriptor import DescriptorObserver
from ..runtime.estimator import Estimator
from ..runtime.linear import LinearEstimator
from ..runtime.recursion import Recursion
from .certificate import Check
from .held import held_by_target
from .motion import Motion, Source, motion_of
from .plants import steps_of, target_of
from .response import solve
from .standard import Standard, checks_of, stability

#: A balanced singular value below this is taken for zero, which can only add motions to test.
_NULL = 1e-12
_POINTS = 24
#: x0 meets the algebraic equations if it moves by less than this part of each entry, or the second
#: part of the largest.
_CONSISTENT_RTOL = 1e-6
_CONSISTENT_ATOL = 1e-9


@steps_of.register
def _steps(observer: DescriptorObserver) -> list[Plant]:
    raise InputError("This estimator does not keep its descriptor plant; pass the plant as well.")


@target_of.register
def _target(observer: DescriptorObserver) -> Array:
    return observer.target


@checks_of.register
def _mismatch(observer: DescriptorObserver, plant: object, standard: Standard) -> list[Check]:
    raise InputError("This estimator is for a DescriptorPlant; certify it against one.")


def as_designed(estimator: Estimator, plant: DescriptorPlant) -> tuple[Estimator, Plant]:
    """Return the ordinary plant that the method saw, and its estimator with the same errors."""
    ordinary = plant.presented_to(method_named(estimator.method)).plant.steps[0]
    if not isinstance(estimator, DescriptorObserver):
        return estimator, ordinary
    if estimator.method in EMBEDDING:
        return estimator.inner, ordinary
    # What u adds to the algebraic states is known, so their errors are those of the slow part.
    slow = replace(
        estimator,
        model=estimator.inner.model,
        initial=np.eye(len(ordinary.states)),
        target=estimator.readout,
        direct=0 * estimator.direct,
        period=None,
    )
    return slow, ordinary


def pencil_checks(
    observer: LinearEstimator, plant: DescriptorPlant, standard: Standard
) -> list[Check]:
    """Check stability, and the errors along the exponential solutions of the plant's equations.

    Those solutions are the null space of ``[s M - A, -E, -B]``, so no reduction has a part here.
    """
    system = observer.recursion
    target = target_of(observer)
    if target is None:
        target = np.eye(len(plant.states))
    stored = held_by_target(observer, standard)
    leaks = np.full(2, np.inf)
    if all(np.isfinite(M).all() for M in stored):
        leaks = np.max([_leaks(system, stored, target, plant, s) for s in _points(observer)], 0)
    return [
        stability(stored.A, bool(plant.dt)),
        Check("leak", "leak from d to the errors", float(leaks[0]), standard.tolerance),
        Check("known input", "leak from u to the errors", float(leaks[1]), standard.tolerance),
    ]


def _points(observer: LinearEstimator) -> Array:
    """Return values of s or z on the stability boundary, from rest to beyond the poles."""
    s = continuous_poles(observer.poles, bool(observer.dt))
    natural = [*filter(None, np.abs(s))] or [1.0]
    top = np.pi if observer.dt else 3 * max(natural)
    omega = np.geomspace(min(*natural, top) / 100, top, _POINTS)
    omega = np.unique([0.0, *omega, *np.abs(s.imag)])
    return on_boundary(omega, bool(observer.dt))


def _motions(plant: DescriptorPlant, s: complex) -> tuple[Array, Array, int]:
    """Return the solutions ``[x; d; u] exp(s t)`` as columns of size 1 in balanced units.

    After them come those units, and the number of leading columns in which u is at rest.
    """
    n_rows, n = plant.M.shape
    n_unknown = n + len(plant.disturbances)
    equations = np.hstack([s * plant.M - plant.A, -plant.E, -plant.B])
    sensing = np.hstack([plant.C, plant.Ey, plant.D])
    terms = np.hstack([abs(s) * np.abs(plant.M) + np.abs(plant.A), np.abs(equations[:, n:])])
    by_row, units = equilibrate(np.vstack([terms, np.abs(sensing)]))
    balanced = equations * units / by_row[:n_rows]
    unforced = np.eye(len(units), n_unknown) @ null_space(balanced[:, :n_unknown], _NULL)
    motions = units[:, None] * np.hstack([unforced, null_space(balanced, _NULL)])
    return motions, units, unforced.shape[1]


def _leaks(
    system: Recursion, stored: System, target: Array, plant: DescriptorPlant, s: complex
) -> Array:
    """Return the largest error at one frequency with u at rest, and with u moving too."""
    A, B, C, D = stored
    motions, units, n_unforced = _motions(plant, s)
    x = slice(len(plant.states))
    d = slice(x.stop, x.stop + len(plant.disturbances))
    measured = np.vstack([np.hstack([plant.C, plant.Ey, plant.D]), np.eye(len(units))[d.stop :]])
    path = C @ solve(np.full((1, 1, 1), s), A, B)[0]
    outputs = (path + D) @ measured @ motions
    effect = np.vstack([plant.E, plant.Ey])
    errors = []
    for channel in system.channels:
        rows = system.rows[channel.name]
        error = outputs[rows] * s**channel.delay
        if channel.name == "x":
            error = error - target @ motions[x]
            scale = np.abs(target) @ units[x]
        elif channel.name == "d":
            error = effect @ (error - motions[d])
            scale = np.abs(effect) @ units[d]
        else:
            scale = (np.abs(path) + np.abs(D))[rows] @ np.abs(measured) @ units
            scale += np.abs(C[rows]) @ np.abs(system.from_x0) @ units[x]
            # A row that is zero but for rounding has no size of its own.
            scale = np.full_like(scale, scale.max())
        errors.append(error / np.where(scale, scale, 1)[:, None])
    parts = np.hsplit(np.vstack(errors), [n_unforced])
    return np.nan_to_num([np.linalg.norm(part, axis=1).max() for part in parts], nan=np.inf)


class _Regular(Motion):
    """A regular plant: its slow part moves as an ordinary one, and the rest follows the inputs."""

    def __init__(self, plant: DescriptorPlant, t: Array, source: Source) -> None:
        form = plant.forms.weierstrass
        if form is None:
            raise InputError(
                "simulate needs a regular pencil: a square s M - A that is not singular for every "
                "s. Otherwise x0 and the inputs do not determine the motion."
            )
        self.plant = plant
        self.t = t
        self._form = form
        self._states = plant.states
        self._source = source
        self.w, self.v = source.noise(plant.noise, len(t), *plant.C.T.shape)
        if not plant.dt and plant.noise and len(t) > 1:
            self.w = plant.noise.averaged(self.w, np.gradient(t))
            self.v = plant.noise.averaged(self.v, np.gradient(t))

    def run(self, x0: Array, u: Array, d: Array, f: Array) -> tuple[Array, Array]:
        form = self._form
        inputs = np.vstack([u, d, f, self.w])
        A, B, C, T, L = (real("M", M) for M in form[:5])
        z = np.zeros((0, len(self.t)))
        if len(A):
            slow = Plant(A, B, np.eye(len(A)), dt=self.plant.dt)
            z = motion_of(slow, self.t, self._source).run(L @ x0, inputs, d[:0], f[:0])[0]
        x = T @ z
        y = C @ z + self.v
        for H, J in zip(form.H, form.J, strict=True):
            x = x + real("M", H) @ inputs
            y = y + real("M", J) @ inputs
            inputs = self._differenced(inputs)
        jumped = ~np.isclose(x[:, 0], x0, _CONSISTENT_RTOL, _CONSISTENT_ATOL * np.abs(x0).max())
        if x0.any() and jumped.any():
            moved = quoted([self._states[i] for i in np.flatnonzero(jumped)])
            message = f"x0 breaks the algebraic equations, so {moved} jumped to meet them."
            warn(message)
        return x, y

    def _differenced(self, signal: Array) -> Array:
        """Return the next samples, the last one held, or else the slope between samples."""
        if self.plant.dt:
            return np.hstack([signal[:, 1:], signal[:, -1:]])
        if len(self.t) == 1:
            return 0 * signal
        return np.gradient(signal, self.t, axis=1, edge_order=2 if len(self.t) > 2 else 1)


@motion_of.register
def _motion(plant: DescriptorPlant, t: Array, source: Source) -> Motion:
    if plant.forms.invertible:
        return motion_of(plant.reduced(), t, source)
    return _Regular(plant, t, source)
