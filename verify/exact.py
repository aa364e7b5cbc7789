"""Proofs in rational arithmetic that an estimator's stored numbers are stable and do not leak."""

import math
from collections.abc import Iterator, Mapping
from functools import singledispatch
from typing import NamedTuple

import numpy as np
from flint import fmpq_poly

from ..base.arrays import Array
from ..base.errors import InputError
from ..design.arithmetic.rational import flint_matrix, rational
from ..design.plants.base import BasePlant
from ..design.plants.entries import is_rational
from ..design.plants.plant import Plant, require_lti, with_default_faults
from ..runtime.bank.estimators import Bank
from ..runtime.cascade import CascadeEstimator
from ..runtime.delayed import DelayedObserver
from ..runtime.disturbance import DisturbanceObserver
from ..runtime.estimator import Estimator
from ..runtime.filters.estimators import Filter
from ..runtime.observer import Observer
from ..runtime.recursion import Recursion
from .bank import own_plant
from .certificate import Check
from .disturbance import augmented
from .filters import targets
from .observers import input_projector
from .polynomials import binary, boxed, energy, peak, stability_bound, transfer
from .response import cancelling_terms
from .standard import Standard

#: The most states of a plant, and of an estimator, for which a proof is attempted.
MOST_STATES = 60


class Claim(NamedTuple):
    """What to prove: a recursion is stable, and d does not reach its errors on a plant.

    `targets` has the matrix for each output that estimates a combination of its signal. With
    `steady`, the claim is about a constant d only; else `source` says which d it is about.
    """

    system: Recursion
    plant: Plant
    targets: Mapping[str, Array]
    steady: bool = False
    source: str = "d, at any frequency"


@singledispatch
def claims_of(estimator: Estimator, plant: Plant) -> list[Claim]:
    """Return what can be proved of one kind of estimator."""
    steady = estimator.steady
    if steady is None:
        raise InputError(
            f"exact=True proves facts about constant gains, and this {estimator.method} has none. "
            "Leave exact=True out."
        )
    return [Claim(steady.recursion, plant, targets(steady) if isinstance(steady, Filter) else {})]


@claims_of.register
def _observer(observer: Observer, plant: Plant) -> list[Claim]:
    return [Claim(observer.recursion, plant, {"x": observer.target})]


@claims_of.register
def _delayed(observer: DelayedObserver, plant: Plant) -> list[Claim]:
    return [Claim(observer.recursion, plant, {"d": input_projector(plant.model)})]


@claims_of.register
def _cascade(cascade: CascadeEstimator, plant: Plant) -> list[Claim]:
    return [Claim(cascade.recursion, with_default_faults(plant), {}, steady=True)]


@claims_of.register
def _modelling(observer: DisturbanceObserver, plant: Plant) -> list[Claim]:
    return [Claim(*augmented(observer, plant), source="a d that follows its model")]


@claims_of.register
def _bank(bank: Bank, plant: Plant) -> list[Claim]:
    plant = with_default_faults(plant)
    claims = []
    for member, signature in zip(bank.members, bank.signatures, strict=True):
        own, _ = own_plant(member, plant, signature)
        claims += claims_of(member, own)
    return claims


def proved(
    estimator: Estimator, plant: BasePlant, standard: Standard, checks: list[Check]
) -> list[Check]:
    """Return the checks with proved bounds in place of the estimates of stability and the leak."""
    claims = claims_of(estimator, plant.steps[0])
    discrete = bool(require_lti(plant, "A proof").dt)
    bound, leak = np.max([_bounds(claim, standard) for claim in claims], axis=0).tolist()
    # The floating-point figure includes the rounding of a run, so it stays as a floor.
    leak = max([leak, *(check.value for check in checks if check.name == "leak")])
    size = "magnitude" if discrete else "real part"
    source = "a constant d" if claims[0].steady else claims[0].source
    return [
        *(check for check in checks if check.name not in ("stable", "leak")),
        Check("stable", f"proved bound on the {size} of the poles", bound, float(discrete)),
        Check("leak", f"proved bound on the leak from {source}", leak, standard.tolerance),
    ]


def _bounds(claim: Claim, standard: Standard) -> tuple[float, float]:
    """Return the bounds on the poles and on the leak."""
    system = claim.system
    discrete = bool(claim.plant.dt)
    size = max(len(system.A), len(claim.plant.states))
    if size > MOST_STATES:
        raise InputError(
            f"A proof is limited to {MOST_STATES} states, and this needs {size}. "
            "Leave exact=True out."
        )
    stored = standard.held(system, claim.plant.model)
    if not all(np.isfinite(M).all() for M in stored):
        return math.inf, math.inf
    gains, poles = transfer(*map(binary, stored))
    bound = stability_bound(poles, discrete)
    if not bound < float(discrete):
        return bound, math.inf
    return bound, max(_leaks(claim, gains, poles), default=0.0)


def _leaks(claim: Claim, gains: Array, poles: fmpq_poly) -> Iterator[float]:
    """Bound each output's error from each unknown input, relative to how far that moves the plant.

    The plant's motion is the length of x in balanced units, together with what d passes straight
    to y, and d itself if that is estimated.
    """
    system = claim.system
    model = claim.plant.model
    n_y, n = model.C.shape
    signals, modes = _from_disturbance(claim.plant)
    units = model.units
    terms = cancelling_terms(system, model)
    corners = None if claim.steady else _corners(system.A, model.A, bool(model.dt))
    for j, column in enumerate(signals.T):
        # All are numerators: of the truth over `modes`, and of the rest over `modes * poles`.
        truth = {"x": column[:n], "d": boxed(*(modes * int(i == j) for i in range(len(signals.T))))}
        outputs = gains[:, :n_y] @ column[n:]
        motion = np.append(truth["x"], boxed(modes)) * boxed(poles)
        direct = math.hypot(*model.Ey[:, j] / units["y"], ("d" in system.rows) / units["d"][j])
        for channel in system.channels:
            name = channel.name
            rows = system.rows[name]
            errors = outputs[rows] * boxed(fmpq_poly([0, 1]) ** channel.delay)
            unit = terms[rows] if name == "residual" else units[name]
            if name in truth:
                target = claim.targets.get(name, np.eye(len(unit)))
                wanted = np.array(binary(target).tolist(), object) @ truth[name]
                errors = errors - wanted * boxed(poles)
                unit = np.abs(target) @ unit
            # The whole state is judged in the user's units as well as in balanced ones.
            weights = [(1 / np.where(unit, unit, 1), np.append(1 / units["x"], direct))]
            if name == "x" and np.array_equal(target, np.eye(n)):
                weights.append((np.ones(n), np.append(np.ones(n), direct * units["x"].max())))
            degree = n + len(system.A) + channel.delay if model.dt else None
            for on_errors, on_motion in weights:
                numerator = energy(errors, on_errors, degree)
                denominator = energy(motion, on_motion, degree)
                yield peak(numerator, denominator, corners)


def _from_disturbance(plant: Plant) -> tuple[Array, fmpq_poly]:
    """Return the exact transfer function from d to ``[x; y]``."""
    A, E, C, Ey = (_typed(plant, name) for name in ("A", "E", "C", "Ey"))
    return transfer(
        flint_matrix(A),
        flint_matrix(E),
        flint_matrix(np.vstack([np.eye(len(A), dtype=object), C])),
        flint_matrix(np.vstack([np.zeros_like(E), Ey])),
    )


def _typed(plant: Plant, name: str) -> Array:
    """Return a matrix of the plant with its floats read as the decimals typed."""
    given = plant.entries[name]
    return rational(given if is_rational(given) else getattr(plant, name))


def _corners(first: Array, second: Array, discrete: bool) -> list[float]:
    """Return the values of w, as `energy` has it, near the poles of two matrices."""
    poles = np.concatenate([np.linalg.eigvals(first), np.linalg.eigvals(second)])
    if discrete:
        poles = (poles - 1) / np.where(poles == -1, 1, poles + 1)
    return np.unique(np.concatenate([np.abs(poles), poles.imag]) ** 2).tolist()
