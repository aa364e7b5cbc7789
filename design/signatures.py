"""`signatures`: every pattern of fault sensitivities that a residual can have."""

from __future__ import annotations

import warnings
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import logm

from ..base.arrays import Array, count, real
from ..base.errors import InputError
from ..base.frequencies import on_boundary
from ..base.system import System
from .geometry.dependence import Dependence, dependence_of
from .geometry.pencil import Pencil
from .plants.change import as_unknown
from .plants.plant import Plant, require_lti, with_default_faults
from .plants.ranges import at_nominal

#: Faults that a larger relative change of the plant would not confuse are plainly apart.
_APART = 1e-2
#: Sampling cannot be undone for a pole this near zero, or with an angle this near pi.
_LEAST_POLE, _LARGEST_ANGLE = 1e-8, 3
#: The absolute and the relative error of a balanced matrix logarithm; smaller entries are zeros.
_LOG_ATOL, _LOG_RTOL = 1e-14, 1e-13


@at_nominal
def signatures(plant: Plant, frequencies: ArrayLike | None = None, *, limit: int = 10_000) -> Array:
    """List the patterns of fault sensitivities that a residual free of u and d can have.

    Parameters
    ----------
    plant : Plant
        Continuous or discrete. If it has no faults, each actuator gets one.
    frequencies : float or array_like, optional
        Keep only the patterns whose faults all show at each of these frequencies, in radians per
        unit of time (per sample with ``dt=True``). Give 0 for constant faults. The answer
        depends on the transfer matrix alone, not on modes that no input drives.
    limit : int
        The most patterns to search. There can be ``2**faults - 1``.

    Returns
    -------
    ndarray of int
        A row for each pattern and a column for each fault: 1 where the residual responds to the
        fault, 0 where it ignores it. The rows are in ascending binary order, and none is zero.

    Raises
    ------
    InputError
        If visible are more than `limit` patterns.

    References
    ----------
    Varga, "On computing achievable fault signatures".

    Examples
    --------
    >>> import uiokit as uk
    >>> uk.signatures(uk.examples.gaddouna())
    array([[0, 1],
           [1, 0],
           [1, 1]])
    """
    plant = with_default_faults(require_lti(plant, "signatures"))
    if not plant.faults:
        raise InputError("The plant has neither faults nor actuators; see Plant.with_faults.")
    points = points_of(frequencies, plant.dt)
    limit = count("limit", limit)
    dependence = dependence_of(plant)
    # Each subset of some independent faults can be ignored, which gives a count in advance.
    surely_more = 2**dependence.rank - 1 > limit
    found = [] if surely_more else list(islice(dependence.patterns(), limit + 1))
    if surely_more or len(found) > limit:
        raise InputError(
            f"The {dependence.faults} faults have more than limit = {limit} signatures. Raise the "
            "limit or keep fewer faults; check(plant)['uio_bank'] and uio_bank need no such list."
        )
    for point in points:
        visible = dependence.seen_at(Pencil.of(plant.model), point, [pair[0] for pair in found])
        found = [pair for pair, row in zip(found, visible, strict=True) if row[pair[1]].all()]
    return np.array(sorted(seen.tolist() for _, seen in found), int).reshape(-1, dependence.faults)


def ignoring(plant: Plant, signature: Array) -> Plant:
    """Return the plant with the faults that a signature ignores among the unknown inputs."""
    return as_unknown(plant, signature != 1)


def alike_but_for_sampling(plant: Plant) -> list[tuple[int, ...]]:
    """Return the groups of faults that a sampled plant barely tells apart, and its original not.

    The difference between them rests on d and the faults being held between samples.
    """
    if not plant.dt:
        return []
    sampled = dependence_of(plant)
    alike = sampled.groups()
    if sampled.margin > _APART:
        return []
    original = _unsampled(plant)
    if original is None:
        return []
    groups = Dependence(original, len(plant.faults)).groups()
    return [group for group in groups if len(group) > 1 and group not in alike]


def _unsampled(plant: Plant) -> System | None:
    """Return the continuous system from f and d that a zero-order hold would turn into this."""
    n = len(plant.states)
    units = plant.model.units
    x_units = units["x"]
    A, B, C, D = plant.model.system("fd")
    poles = np.linalg.eigvals(A)
    if (np.abs(poles) < _LEAST_POLE).any() or (np.abs(np.angle(poles)) > _LARGEST_ANGLE).any():
        return None
    input_units = np.append(units["f"], units["d"])
    held = np.eye(n + len(input_units))
    held[:n] = np.hstack([A * x_units, B * input_units]) / x_units[:, None]
    with warnings.catch_warnings():
        # An inaccurate logarithm shows no faults as alike, which is the safe answer.
        warnings.simplefilter("ignore")
        rates = logm(held)[:n].real
    rates[np.abs(rates) < _LOG_ATOL + _LOG_RTOL * np.abs(rates).max()] = 0
    return System(rates[:, :n], rates[:, n:], C * x_units, D * input_units)


def points_of(frequencies: ArrayLike | None, dt: float | bool) -> Array:
    """Return the values of s or z at these frequencies."""
    omega = real("frequencies", () if frequencies is None else frequencies).ravel()
    if (omega < 0).any():
        raise InputError(f"frequencies has the negative entry {omega.min():g}.")
    return on_boundary(omega, dt)
