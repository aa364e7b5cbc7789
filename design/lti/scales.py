"""The sizes that a plant's signals take when its inputs drive it at its natural frequencies.

They are the yardstick for an error that must not depend on units. Balanced units will not do, since
for a sampled plant they take the sample period as the time scale.
"""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.frequencies import frequency_grid, z_to_s
from ...base.scaling import equilibrate
from ...base.system import System
from ...runtime.model import Model
from .transfer import DEADBEAT, frequency_response, triangular, with_state_as_output

#: The frequency per sample of a discrete plant that is all integrators, and has none of its own.
_DEFAULT_FREQUENCY = 0.01
#: The highest natural frequency per sample; it stays short of Nyquist's.
_HIGHEST_FREQUENCY = 3
#: A mode this much slower than the fastest is an integrator, moved by rounding.
_INTEGRATOR = 1e-7
#: A gain that is this part of the terms that cancel in it is a rounding error.
_CANCELLED = 1e-12
#: The frequencies are turned by this angle: slowly growing waves keep clear of resonances.
_GROWTH_ANGLE = 0.3


class Scales(NamedTuple):
    """A scale for each signal, and the range of the natural frequencies; per sample if discrete."""

    x: Array
    y: Array
    u: Array
    d: Array
    f: Array
    slowest: float
    fastest: float


def typical_scales(model: Model) -> Scales:
    """Return inputs that have about equal effects, and the largest response of x and y to them."""
    system = model.system("udf")
    n = len(system.A)
    discrete = bool(model.dt)
    slowest, fastest = _natural_range(system, discrete)
    gains = _peak_gains(system, slowest, fastest, discrete)
    inputs = equilibrate(gains)[1] if gains.size else np.ones(system.B.shape[1])
    responses = (gains * inputs).max(axis=1, initial=0)
    # A signal that no input moves takes its balanced unit, in proportion to the others.
    balanced = np.append(model.units["x"], model.units["y"])
    moved = responses > 0
    ratio = np.median(responses[moved] / balanced[moved]) if moved.any() else 1.0
    x, y = np.split(np.where(moved, responses, ratio * balanced), [n])
    u, d, f = np.split(inputs, np.cumsum([len(model.inputs), len(model.disturbances)]))
    return Scales(x, y, u, d, f, slowest, fastest)


def _peak_gains(system: System, slowest: float, fastest: float, discrete: bool) -> Array:
    """Return the largest gain from each input to ``[x; y]``; 0 where it is a rounding error."""
    A, B, C, _ = system
    omega = frequency_grid(slowest, fastest, per_decade=2) * np.exp(-1j * _GROWTH_ANGLE)
    gains = np.abs(frequency_response(with_state_as_output(system), omega, discrete)).max(axis=0)
    to_state = gains[: len(A)]
    coupling = np.abs(A - np.diag(np.diag(A)))
    terms = np.vstack([(coupling @ to_state + np.abs(B)) / fastest, np.abs(C) @ to_state])
    gains[(gains < _CANCELLED * terms) | ~_reached(system)] = 0
    return gains


def _natural_range(system: System, discrete: bool) -> tuple[float, float]:
    """Return the natural frequencies of the slowest and the fastest mode that is no integrator."""
    modes = np.diag(triangular(system, discrete, "complex").A)
    moving = np.abs(modes) > _INTEGRATOR * max(np.abs(modes).max(), _INTEGRATOR * discrete)
    if not moving.any():
        default = _DEFAULT_FREQUENCY if discrete else 1.0
        return default, default
    natural = np.abs(z_to_s(modes[moving] + discrete, discrete, DEADBEAT))
    if discrete:
        natural = natural.clip(max=_HIGHEST_FREQUENCY)
    return float(natural.min()), float(natural.max())


def _reached(system: System) -> Array:
    """Tell which inputs have any path of nonzero entries to each state and output."""
    A, B, C, D = (1.0 * (matrix != 0) for matrix in system)
    grown = np.sign(B + A @ B)
    while grown.sum() > B.sum():
        B = grown
        grown = np.sign(B + A @ B)
    return np.vstack([B, C @ B + D]) > 0
