"""From a continuous plant to a discrete one."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...base.arrays import Array, choice, positive, real
from ...base.display import number
from ...base.errors import InputError, warn
from ...runtime.lti import hold_matrices
from .described import DescribedPlant
from .entries import decimal, entries, expressions, symbols

if TYPE_CHECKING:
    from .plant import Plant

#: A mode that grows by no more than this part is on the stability boundary but for rounding.
_NEUTRAL = 1e-12
#: A stable period below this part of the one asked for is that of an undamped mode: no advice.
_USELESS_PERIOD = 1e-9


def sample_period(plant: DescribedPlant, dt: float) -> float:
    """Return the period at which a plant is to be sampled, if it can be."""
    if plant.dt:
        raise InputError("This plant is discrete already; only a continuous one is sampled.")
    return positive("dt", dt)


def sampled(plant: "Plant", dt: float, method: str) -> dict[str, Any]:
    """Return the arguments of `Plant` that sampling changes.

    A zero-order hold gives ``exp(A dt)``, and multiplies B, E and F by its integral.
    """
    period = sample_period(plant, dt)
    if choice("method", method, ("zoh", "euler")) == "euler":
        _warn_of_growth(plant, period)
        return euler_step(plant, period)
    plant = plant.replace(delays=None) if plant.parameters else plant  # They stay as they are.
    if plant.parameters:
        raise InputError(
            "A plant with parameters is sampled with method='euler', or after subs(), or after "
            "with_ranges() for all of them."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        transition, hold, _ = hold_matrices(plant.A, period)
    if not np.isfinite(transition).all():
        raise InputError(f"dt = {period:g} is too long: an unstable mode overflows in one sample.")
    noise = plant.noise and plant.noise.sampled(plant.A, period)
    held = {name: hold @ getattr(plant, name) for name in ("B", "E", "F")}
    return {"A": transition, **held, "dt": period, "noise": noise}


def _warn_of_growth(plant: "Plant", period: float) -> None:
    """Warn if Euler's step makes a mode grow that does not grow in the plant."""
    if symbols([plant.entries["A"]]):
        return
    poles = np.linalg.eigvals(real("A", plant.entries["A"]))
    growth = np.where(poles.real <= _NEUTRAL * np.abs(poles), np.abs(1 + period * poles), 0)
    destabilized = poles[growth > 1 + _NEUTRAL]
    if not destabilized.size:
        return
    longest = (-2 * destabilized.real / np.abs(destabilized) ** 2).min()
    shorter = f", or dt below {longest:.3g}" if longest > _USELESS_PERIOD * period else ""
    warn(
        f"Euler sampling makes the plant unstable: its mode at {number(poles[growth.argmax()])} "
        f"does not grow, but the sampled one grows by {100 * (growth.max() - 1):.2g} % in each "
        f"sample. Use method='zoh'{shorter}."
    )


def euler_step(plant: DescribedPlant, period: float) -> dict[str, Any]:
    """Return the matrices and noise of ``x + period x'``, exact if any entry of the plant is."""
    given = plant.entries
    exact = any(matrix.dtype == object for matrix in given.values())
    step = decimal(period) if exact else period

    def times(matrix: Array, factor: Any) -> Array:
        if exact:
            matrix = expressions(matrix)
        return entries("The sampled plant", matrix * factor)

    changes: dict[str, Any] = {name: times(given[name], step) for name in "BEF"}
    if "A" in given:
        changes["A"] = times(given["A"], step) + np.eye(len(plant.states), dtype=int)
    changes["noise"] = plant.noise and plant.noise.euler_sampled(times, step)
    changes["dt"] = period
    return changes
