"""The sizes that a plant's signals take when its inputs drive it at its own pace.

They are the yardstick for an error that must not depend on units. Balanced units will not do, since
for a sampled plant they take the sample period as the time scale.
"""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.scaling import equilibrate
from ...base.system import System
from ...runtime.model import Model
from .transfer import as_rates, frequency_response, triangular

#: The pace per sample of a discrete plant that is all integrators, and so has none of its own.
_DEFAULT_PACE = 0.01


class Sizes(NamedTuple):
    """A size for each signal, and the speeds of the plant's modes; per sample if it is discrete."""

    x: Array
    y: Array
    u: Array
    d: Array
    f: Array
    slowest: float
    fastest: float


def typical_sizes(model: Model) -> Sizes:
    """Return inputs that have about equal effects, and the largest response of x and y to them."""
    A, B, C, D = system = model.system("udf")
    n, discrete = len(A), bool(model.dt)
    slowest, fastest = _pace(system, discrete)
    # Slowly growing waves keep clear of resonances.
    omega = np.geomspace(slowest, fastest, 2 + int(2 * np.log10(fastest / slowest))) * np.exp(-0.3j)
    whole = System(A, B, np.vstack([np.eye(n), C]), np.pad(D, ((n, 0), (0, 0))))
    gains = np.abs(frequency_response(whole, omega, discrete)).max(axis=0)
    # What cancels to a rounding error is not moved at all.
    x = gains[:n]
    terms = np.vstack([(np.abs(A - np.diag(np.diag(A))) @ x + np.abs(B)) / fastest, np.abs(C) @ x])
    gains[(gains < 1e-12 * terms) | ~_reached(system)] = 0
    inputs = equilibrate(gains)[1] if gains.size else np.ones(B.shape[1])
    sizes = (gains * inputs).max(axis=1, initial=0)
    balanced, moved = np.append(model.units["x"], model.units["y"]), sizes > 0
    usual = np.median(sizes[moved] / balanced[moved]) if moved.any() else 1.0
    x, y = np.split(np.where(moved, sizes, usual * balanced), [n])
    u, d, f = np.split(inputs, np.cumsum([len(model.inputs), len(model.disturbances)]))
    return Sizes(x, y, u, d, f, slowest, fastest)


def _pace(system: System, discrete: bool) -> tuple[float, float]:
    """Return the speeds of the slowest and the fastest mode that is no integrator."""
    modes = np.diag(triangular(system, discrete, "complex").A)
    moving = np.abs(modes) > 1e-7 * max(np.abs(modes).max(), 1e-7 * discrete)
    speeds = np.abs(as_rates(modes[moving] + discrete, discrete)).clip(
        max=3 if discrete else np.inf
    )
    if not speeds.size:
        speeds = np.array([_DEFAULT_PACE if discrete else 1.0])
    return float(speeds.min()), float(speeds.max())


def _reached(system: System) -> Array:
    """Tell which inputs have any path of nonzero entries to each state and output."""
    A, B, C, D = (1.0 * (matrix != 0) for matrix in system)
    while (grown := np.sign(B + A @ B)).sum() > B.sum():
        B = grown
    return np.vstack([B, C @ B + D]) > 0
