"""`certify`: check an estimator's stored numbers against a plant."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, PrecisionLike, positive, precision, quoted, real, shaped
from ..base.errors import InputError
from ..design.descriptor.plant import DescriptorPlant
from ..design.descriptor.presentation import EMBEDDING
from ..design.plants.base import BasePlant, require_plant
from ..design.plants.ranges import at_nominal
from ..runtime.descriptor import DescriptorObserver
from ..runtime.estimator import Estimator
from ..runtime.linear import LinearEstimator
from ..runtime.model import POINT_GROUPS, Model, describe_time
from ..runtime.observer import Observer

# These modules register their checks.
from . import bank, cascade, disturbance, ellipsoid, extended, filters, nonlinear, observers  # noqa: F401
from .certificate import Certificate, Check
from .descriptor import as_designed, pencil_checks
from .late import as_prompt, delay_gap, times_of
from .standard import TOLERANCES, Standard, checks_of

#: Two sample periods are the same if they differ by less than this part.
_SAME_PERIOD = 1e-9


@at_nominal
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
        Round the numbers to this precision first. An estimator that was compiled in float32 is
        always checked in that.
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
    if isinstance(estimator, Estimator):
        if getattr(estimator, "dtype", None) == "float32":  # It was compiled, and holds no more.
            dtype = "float32"
        estimator = estimator.source
    limit = TOLERANCES[dtype] if tolerance is None else positive("tolerance", tolerance)
    standard = Standard(dtype, limit)
    require_plant(plant, "certify")
    if isinstance(estimator, Mapping):
        estimator = _from_gains(estimator, plant)
    late = None
    if isinstance(estimator, Estimator) and (plant.delays or times_of(estimator).any()):
        check_fit(estimator, plant)
        late = delay_gap(estimator, plant)
        estimator, plant = as_prompt(estimator, plant)
    with np.errstate(over="ignore", invalid="ignore"):
        if isinstance(plant, DescriptorPlant) and isinstance(estimator, Estimator):
            checks = _descriptor_checks(estimator, plant, standard, exact)
        else:
            checks = _checks(estimator, plant, standard, exact)
    gap = point_gap(estimator, plant)
    if gap is not None:
        checks.append(Check("point", "the operating point is off the plant's by", gap, limit))
    if late is not None:
        checks.append(Check("delays", "in samples, a delay is off the plant's by", late, limit))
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


def point_gap(estimator: Estimator, plant: BasePlant) -> float | None:
    """Return how far the estimator's point is from a rest of the plant; None if it is the plant's.

    The points may differ by an equilibrium, ``0 = A x + B u + E d`` and ``y = C x + D u + Ey d``.
    Each equation's error is relative to its terms.
    """
    if isinstance(plant, DescriptorPlant) and len(estimator.model.states) != len(plant.states):
        plant = plant.reduced()
    model = plant.outline.model
    ours, theirs = (_point(each, model) for each in (estimator.model, model))
    if np.array_equal(ours, theirs):
        return None
    gaps = []
    for step in [plant] if isinstance(plant, DescriptorPlant) else plant.steps:
        rates = step.A - getattr(step, "M", np.eye(len(step.A))) if plant.dt else step.A
        p = len(step.C)
        rest = np.block(
            [
                [rates, step.B, np.zeros((len(rates), p)), step.E],
                [step.C, step.D, -np.eye(p), step.Ey],
            ]
        )
        terms = np.abs(rest) @ (np.abs(ours) + np.abs(theirs))
        gaps.append(np.abs(rest @ (ours - theirs)) / np.where(terms, terms, 1))
    return float(np.max(gaps))


def _point(model: Model, layout: Model) -> Array:
    """Return a model's point as [x; u; y; d], with the signals that another model has."""
    point = model.point
    parts = []
    for name, group in POINT_GROUPS.items():
        labels = getattr(layout, group)
        values = getattr(point, name) if point else np.zeros(len(labels))
        if len(values) != len(labels):
            by_label = dict(zip(getattr(model, group), values, strict=True))
            values = [by_label.get(label, 0.0) for label in labels]
        parts.append(values)
    return np.concatenate(parts)
