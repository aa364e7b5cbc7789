"""`certify`: check an estimator's stored numbers against a plant."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import PrecisionLike, positive, precision, quoted, real, shaped
from ..base.errors import InputError
from ..design.descriptor.plant import DescriptorPlant
from ..design.descriptor.presentation import EMBEDDING
from ..design.plants.base import BasePlant, require_plant
from ..runtime.descriptor import DescriptorObserver
from ..runtime.estimator import Estimator
from ..runtime.linear import LinearEstimator
from ..runtime.model import describe_time
from ..runtime.observer import Observer

# These modules register their checks.
from . import bank, cascade, disturbance, ellipsoid, filters, nonlinear, observers  # noqa: F401
from .certificate import Certificate, Check
from .descriptor import as_designed, pencil_checks
from .standard import TOLERANCES, Standard, checks_of

#: Two sample periods are the same if they differ by less than this part.
_SAME_PERIOD = 1e-9


def certify(
    estimator: Estimator | Mapping[str, ArrayLike],
    plant: BasePlant,
    *,
    exact: bool = False,
    dtype: PrecisionLike = "float64",
    tolerance: float | None = None,
) -> Certificate:
    """Check an estimator from its stored numbers and the plant alone.

    The design equations, stability and the leak from the unknown input to the error are
    recomputed, by none of the code that computes gains.

    Parameters
    ----------
    estimator : Estimator or mapping
        An estimator, or the gains of a UIO designed elsewhere: "N", "L", "G" and "E", or Chen
        and Patton's "F", "T", "K" and "H".
    plant : Plant or DescriptorPlant
        The plant that it should fit, which need not be the one it was designed for.
    exact : bool
        Prove stability and bound the leak in rational arithmetic.
    dtype : {"float64", "float32"}
        Round the numbers to this precision first.
    tolerance : float, optional
        The largest relative leak: by default 1e-6 for float64 and 1e-3 for float32. The design
        equations must hold to a hundredth of it. Gains typed to a few digits need more.

    Returns
    -------
    Certificate

    Examples
    --------
    >>> import uiokit as uk
    >>> plant = uk.Plant([[0, 1], [-2, -1]], [0, 1], [[1, 0], [0, 1]], E=[0, 1])
    >>> uk.certify(uk.uio(plant), plant).ok
    True
    """
    dtype = precision(dtype)
    limit = TOLERANCES[dtype] if tolerance is None else positive("tolerance", tolerance)
    standard = Standard(dtype, limit)
    require_plant(plant, "certify")
    if isinstance(estimator, Mapping):
        estimator = _from_gains(estimator, plant)
    with np.errstate(over="ignore", invalid="ignore"):
        if isinstance(plant, DescriptorPlant) and isinstance(estimator, Estimator):
            checks = _descriptor_checks(estimator, plant, standard, exact)
        else:
            checks = _checks(estimator, plant, standard, exact)
    return Certificate(estimator.method, tuple(checks), dtype, exact)


def _checks(estimator: Estimator, plant: BasePlant, standard: Standard, exact: bool) -> list[Check]:
    if isinstance(estimator, Estimator):
        check_fit(estimator, plant)
    checks = checks_of(estimator, plant, standard)
    if exact:
        from .exact import proved

        checks = proved(estimator, plant, standard, checks)
    return checks


def _descriptor_checks(
    estimator: Estimator, plant: DescriptorPlant, standard: Standard, exact: bool
) -> list[Check]:
    """Check an observer against the equations themselves, and another method on the slow part."""
    if exact and not plant.forms.invertible:
        raise InputError("A proof needs a plant with an invertible M. Leave exact=True out.")
    if exact or estimator.method not in EMBEDDING or not isinstance(estimator, LinearEstimator):
        inner = estimator.inner if isinstance(estimator, DescriptorObserver) else estimator
        return _checks(inner, as_designed(estimator, plant)[1], standard, exact)
    check_fit(estimator, plant)
    return pencil_checks(estimator, plant, standard)


def _from_gains(gains: Mapping[str, ArrayLike], plant: BasePlant) -> Observer:
    if set(gains) | {"G"} == set("NLGE"):
        return Observer.from_gains(plant, gains["N"], gains["L"], gains.get("G"), gains["E"])
    if set(gains) == set("FTKH"):
        G = shaped("T", gains["T"], *plant.model.A.shape) @ plant.model.B
        return Observer.from_gains(plant, gains["F"], gains["K"], G, -real("H", gains["H"]))
    raise InputError(f"The gains must be N, L, G, E or F, T, K, H, not {quoted([*gains])}.")


def check_fit(estimator: Estimator, plant: BasePlant) -> None:
    """Refuse a plant whose sizes or time base are not those of the estimator."""
    for group in ("states", "inputs", "outputs"):
        ours = len(getattr(estimator.model, group))
        theirs = len(getattr(plant.outline.model, group))
        if ours != theirs:
            raise InputError(f"The estimator is for {ours} {group}; the plant has {theirs}.")
    unstated = (estimator.dt is True or plant.dt is True) and estimator.dt and plant.dt
    if not unstated and not np.isclose(estimator.dt, plant.dt, rtol=_SAME_PERIOD, atol=0):
        advice = "" if estimator.dt and plant.dt else " Sample the continuous one with sample(dt)."
        raise InputError(
            f"The estimator is in {describe_time(estimator.dt)}, but the plant is in "
            f"{describe_time(plant.dt)}.{advice}"
        )
