"""The certificates of the unknown input observers."""

import numpy as np

from ..base.arrays import Array
from ..design.plants.base import BasePlant
from ..design.plants.plant import require_lti
from ..runtime.delayed import DelayedObserver
from ..runtime.model import Model
from ..runtime.observer import Observer
from .certificate import Check
from .response import linear_checks
from .standard import Standard, checks_of

#: A direction of d has no effect if its singular value is below this part of the largest.
_NO_EFFECT = 1e-11


@checks_of.register
def _observer(observer: Observer, plant: BasePlant, standard: Standard) -> list[Check]:
    model = require_lti(plant, "This certificate").model
    behaviour = linear_checks(observer.recursion, model, standard, {"x": observer.target})
    return design_equations(observer, model, standard) + behaviour


@checks_of.register
def _delayed(observer: DelayedObserver, plant: BasePlant, standard: Standard) -> list[Check]:
    model = require_lti(plant, "This certificate").model
    behaviour = linear_checks(observer.recursion, model, standard, {"d": input_projector(model)})
    return design_equations(observer.core, model, standard) + behaviour


def input_projector(model: Model) -> Array:
    """Return the projector onto the part of d that has an effect."""
    units = model.units
    effect = np.vstack([model.E / units["x"][:, None], model.Ey / units["y"][:, None]])
    _, s, Vt = np.linalg.svd(effect * units["d"])
    rank = (s > _NO_EFFECT * s.max(initial=0)).sum()
    basis, _ = np.linalg.qr((Vt[:rank] / units["d"]).T)
    return basis @ basis.T


def design_equations(observer: Observer, model: Model, standard: Standard) -> list[Check]:
    """Check the equations that make ``z - P x``, the error and the residual free of u and d.

    A residual of rounding size stays so only in the units in which it was computed, so each
    equation is judged in the better of two: the user's, and balanced ones.
    """
    balanced = [model.units[signal] for signal in "xyd"]
    frames = [np.ones_like(units) for units in balanced], balanced
    both = [_equations(observer, model, standard, *units) for units in frames]
    return [min(pair, key=lambda check: check.value) for pair in zip(*both, strict=True)]


def _equations(
    observer: Observer, model: Model, standard: Standard, x: Array, y: Array, d: Array
) -> list[Check]:
    """Check the design equations with x, y and d in these units."""
    n = len(x)
    A = model.A * x / x[:, None]
    B = model.B / x[:, None]
    C = model.C * x / y[:, None]
    Ed = model.E * d / x[:, None]
    Ey = model.Ey * d / y[:, None]
    target = observer.target * x
    M = standard.rounded(observer.M)
    full_order = np.array_equal(M, np.eye(n)) and np.array_equal(observer.target, M)
    z = x[:, None] if full_order else np.ones((len(observer.N), 1))
    N = standard.rounded(observer.N) * z.T / z
    L = standard.rounded(observer.L) * y / z
    G = standard.rounded(observer.G) / z
    E = standard.rounded(observer.E) * y
    M = M * z.T
    P: tuple[Array, ...] = (observer.P * x / z,)
    if full_order:
        # P is I + E C, kept as two factors so that cancellation is seen.
        P = (np.hstack([np.eye(n), E / z]), np.vstack([np.eye(n), C]))
    checks = [
        standard.equation("L C = P A - N P", (L, C), (*P, -A), (N, *P)),
        standard.equation("G = P B", (G,), (*P, -B)),
        standard.equation("P E = L Ey", (*P, Ed), (L, -Ey)),
    ]
    if len(target):
        # These give y and x from [x; d].
        to_y = np.hstack([C, Ey])
        to_x = np.eye(n, n + len(d))
        terms = (M, *P, to_x), (E, -to_y), (target, -to_x)
        checks.append(standard.equation("M z - E (y - D u) tends to the target", *terms))
    return checks
