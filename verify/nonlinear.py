"""The certificate of the nonlinear UIO: its Lyapunov inequality at every vertex, with no solver."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..design.conditions.nonlinear_uio import METHOD
from ..design.nonlinear.decoupling import state_projector
from ..design.nonlinear.polytope import NotEnclosedError, Polytope, polytopes
from ..design.plants.base import BasePlant
from ..design.plants.former import has_dynamics
from ..design.plants.nonlinear import NonlinearPlant
from ..design.verdicts.judge import judge
from ..runtime.model import Model
from ..runtime.nonlinear.observer import NonlinearObserver
from .certificate import Check
from .ellipsoid import relative_gap
from .standard import Standard, checks_of

#: So many terms vary within one stack of vertices.
_STACKED = 9
#: Stands for zero under a logarithm or in a divisor.
_TINY = 1e-300


@checks_of.register
def _nonlinear(observer: NonlinearObserver, plant: BasePlant, standard: Standard) -> list[Check]:
    """Enclose the plant's Jacobian afresh, and find the decay that the stored numbers have."""
    if observer.period and isinstance(plant, NonlinearPlant):
        raise InputError(
            "The proof is one in continuous time. Certify the observer as it was before sample(), "
            "against the continuous plant."
        )
    ours = observer.model
    model = ours if observer.period else plant.model
    mismatch = max(relative_gap(getattr(ours, name), getattr(model, name)) for name in "ABCD")
    if not has_dynamics(plant, observer.dynamics):
        mismatch = math.inf
    K, E, T = map(standard.rounded, (observer.K, observer.E, observer.T))
    P = np.eye(len(E)) + E @ model.C
    proved = -math.inf
    for polytope in _enclosures(observer, plant):
        loop = Polytope(P @ polytope.centre - K @ model.C, P @ polytope.spans)
        proved = max(proved, _decay(loop, observer.metric, model.dt))
        if proved >= observer.decay:
            break
    return [
        Check("model", "the model differs from the plant by", mismatch, standard.for_equations),
        standard.equation("P = I + E C", (observer.P,), (-np.eye(len(E)),), (-observer.E, model.C)),
        Check(
            "leak",
            "d reaches the error and the residual by",
            _leak(model, observer.metric, P, K, E, T, observer.speed),
            standard.tolerance,
        ),
        Check("stable", "largest rate of growth of the error, over the region", -proved, 0.0),
        Check(
            "decay",
            "the part of the stated decay that is not proved",
            max(1 - proved / observer.decay, 0.0),
            standard.tolerance,
        ),
    ]


def _enclosures(observer: NonlinearObserver, plant: BasePlant) -> Iterator[Polytope]:
    """Yield those of the plant's equations, or the stored one if the plant has only tapes."""
    if not isinstance(plant, NonlinearPlant) or plant.equations is None:
        yield Polytope(observer.slopes[0], observer.slopes[1:])
        return
    verdict = judge(plant, METHOD)
    if verdict:
        left = state_projector(plant.model, verdict["rank"].facts)
        names = plant.model.states + plant.model.inputs
        try:
            yield from polytopes(plant.equations, names, observer.region, left)
        except NotEnclosedError:
            return


def _decay(loop: Polytope, R: Array, dt: float | bool) -> float:
    """Return the least rate at which ``|R e|`` falls. It is concave in N, so least at a vertex."""
    if not all(np.isfinite(N).all() for N in loop) or np.linalg.slogdet(R).sign == 0:
        return -math.inf
    centre, spans = (R @ N @ np.linalg.inv(R) for N in loop)
    inner, outer = np.split(spans, [_STACKED])
    stack = Polytope(centre, inner).vertex(_signs(len(inner)))
    worst = -math.inf
    for signs in _signs(len(outer)):
        N = stack + np.tensordot(signs, outer, 1)
        growth = N.mT @ N if dt else N + N.mT
        if not _all_below(growth, worst):
            worst = max(worst, np.linalg.eigvalsh(growth).max())
    if dt:
        return -math.log(max(worst, _TINY)) / (2 * dt)
    return float(-worst / 2)


def _signs(terms: int) -> Array:
    return np.array([*product((-1.0, 1.0), repeat=terms)])


def _all_below(symmetric: Array, level: float) -> bool:
    """Tell whether all eigenvalues are below a level, several times faster than finding them."""
    try:
        np.linalg.cholesky(np.diag(np.full(symmetric.shape[-1], level)) - symmetric)
    except np.linalg.LinAlgError:
        return False
    return True


def _leak(model: Model, R: Array, P: Array, K: Array, E: Array, T: Array, speed: float) -> float:
    """Return what d leaves in the error and the residual, relative to the terms that cancel."""
    on_state = model.E
    on_output = model.Ey
    rate = 1.0 if model.dt else speed
    left = np.linalg.norm(R @ (P @ on_state - K @ on_output), axis=0)
    left += rate * np.linalg.norm(R @ E @ on_output, axis=0)
    terms = np.abs(on_state) + (np.abs(K) + rate * np.abs(E)) @ np.abs(on_output)
    leaks = left / np.linalg.norm(np.abs(R) @ terms, axis=0).clip(_TINY)
    # The residual has no part of d at once, so its size is that of d in the outputs.
    units = model.units["y"]
    seen = np.abs(T @ on_output) / (np.abs(T) @ units)[:, None]
    direct = np.abs(on_output / units[:, None]).max(axis=0, initial=0).clip(_TINY)
    return float(max(leaks.max(initial=0), (seen / direct).max(initial=0)))
