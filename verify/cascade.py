"""The certificate of the cascade estimator."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from ..base.arrays import Array
from ..base.errors import InputError
from ..design.plants.base import BasePlant
from ..design.plants.plant import require_lti, with_default_faults
from ..runtime.cascade import CascadeEstimator
from ..runtime.model import Model
from ..runtime.recursion import Recursion
from .certificate import Check
from .observers import design_equations
from .response import linear_checks, relative_error, responses
from .standard import Standard, checks_of

#: The points on the circle about z = 1, and its radius as a part of the distance to a pole. The
#: mean is then off by that part to the power of the points.
_POINTS = 16
_RADIUS = 1 / 8


@checks_of.register
def _cascade(cascade: CascadeEstimator, plant: BasePlant, standard: Standard) -> list[Check]:
    model = with_default_faults(require_lti(plant, "This certificate")).model
    for group in ("disturbances", "faults"):
        ours = len(getattr(cascade.model, group))
        theirs = len(getattr(model, group))
        if ours != theirs:
            raise InputError(f"The estimator is for {ours} {group}; the plant has {theirs}.")
    # To the core observer, the faults are the unknown input that it must not see.
    from_faults = replace(model, E=model.F, Ey=model.Fy, disturbances=model.faults, point=None)
    equations = [
        replace(check, name="P F = L Fy", statement="P F = L Fy") if "Ey" in check.name else check
        for check in design_equations(cascade.core, from_faults, standard)
    ]
    excess = _proved_radius(cascade) - cascade.radius
    stable, _, *others = linear_checks(cascade.recursion, model, standard, {})
    leak = _constant_leak(cascade.recursion, model, standard) if stable.ok else np.inf
    return [
        *equations,
        Check("lmi", "radius that the LMI proves, less the stated one", excess, 0.0),
        stable,
        Check("leak", "leak from a constant d to the errors", leak, standard.tolerance),
        *others,
    ]


def _proved_radius(cascade: CascadeEstimator) -> float:
    """Return the norm of the filter's error matrix (12) in the metric diag(P1, P2).

    The LMI (14) holds for exactly the radii above it. It is a fact about the design, so nothing
    is rounded; the stability of the rounded numbers has a check of its own.
    """
    n = len(cascade.P1)
    K1 = cascade.K1
    A11 = cascade.core.N[:n, :n]
    E1 = cascade.Ed[:n]
    M1 = cascade.J @ cascade.core.V[:, :n]
    errors = np.block([[A11, E1], [-K1 @ M1 @ A11, np.eye(len(K1)) - K1 @ M1 @ E1]])
    try:
        lower = np.linalg.cholesky(block_diag(cascade.P1, cascade.P2))
    except np.linalg.LinAlgError:
        return np.inf
    return float(np.linalg.norm(solve_triangular(lower, errors.T @ lower, lower=True), 2))


def _constant_leak(system: Recursion, model: Model, standard: Standard) -> float:
    """Return the error that d causes at z = 1, where the plant itself may have a pole.

    The errors have only the estimator's poles. So by Cauchy's formula their value at 1 is their
    mean over a circle that keeps well clear of those.
    """
    clearance = np.abs(np.linalg.eigvals(standard.held(system, model).A) - 1).min()
    points = clearance * _RADIUS * np.exp(2j * np.pi * (np.arange(_POINTS) + 0.5) / _POINTS)
    circle = list(responses(system, model, standard, "d", points))
    first = circle[0]._replace(truth={name: rows[:1] for name, rows in circle[0].truth.items()})

    def at_one(name: str) -> Array:
        errors = [found.estimate[name] - found.truth.get(name, 0) for found in circle]
        return first.truth.get(name, 0) + np.concatenate(errors).mean(axis=0, keepdims=True)

    steady = first._replace(estimate={name: at_one(name) for name in system.rows})
    return max(relative_error(steady, name, None) for name in system.rows)
