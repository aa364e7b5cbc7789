"""The invariant subspaces and the zero polynomial as formulas, with the values they hold for."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from ...base.arrays import Array
from ...base.system import System
from ..arithmetic.fields import FieldArithmetic
from ..arithmetic.rational import Rationals, rational
from ..plants.entries import is_rational
from ..plants.plant import Plant
from .cases import decide
from .field import RationalFunctions
from .ideals import Case
from .logic import Formula, all_of, any_of, negation
from .ring import Ring
from .verdicts import frequency
from .writing import Writer

Formulas = Callable[[FieldArithmetic, System], tuple[Array, ...]]


def subspace(plant: Plant, name: str, dual: bool) -> tuple[Any, Any, Any]:
    """Return a basis of "vstar" or "rstar", a friend, and where both hold.

    With `dual`, it is the annihilator of that subspace of the dual system: W* or S*.
    """

    def formulas(field: FieldArithmetic, system: System) -> tuple[Array, ...]:
        if not dual:
            return getattr(field, name)(system), field.friend(system)
        return field.kernel(getattr(field, name)(system.dual).T), field.friend(system.dual).T

    def same(field: FieldArithmetic, general: Array, special: Array) -> bool:
        both = np.hstack([general, special])
        return general.shape == special.shape and field.rank(both) == general.shape[1]

    (basis, friend), when = _solve(plant, formulas, same)
    return basis, friend, when


def polynomial(plant: Plant) -> tuple[Any, Any]:
    """Return the monic zero polynomial, and where it holds."""

    def formulas(field: FieldArithmetic, system: System) -> tuple[Array, ...]:
        return (np.array([field.zero_polynomial(system)], object),)

    def same(field: FieldArithmetic, general: Array, special: Array) -> bool:
        return general.shape == special.shape and not field.rank(general - special)

    (coefficients,), when = _solve(plant, formulas, same)
    return sp.Poly(list(coefficients), frequency(plant)), when


def zeros(plant: Plant) -> Any:
    """Return the invariant zeros: formulas for general parameter values, or else numbers."""
    field, system = _general(plant)
    return field.zeros(system)


def _general(plant: Plant) -> tuple[FieldArithmetic, System]:
    given = [plant.entries[name] for name in "ABCD"]
    if all(map(is_rational, given)):
        return Rationals(), System(*map(rational, given))
    field = RationalFunctions(Case(Ring(given, len(plant.states))), frequency(plant))
    return field, _system(plant, field)


def _system(plant: Plant, field: RationalFunctions) -> System:
    return System(*(field.convert(plant.entries[name]) for name in "ABCD"))


def _rational_matrix(matrix: Array) -> Any:
    entries = [sp.Rational(int(x.numerator), int(x.denominator)) for x in matrix.flat]
    return sp.ImmutableMatrix(*matrix.shape, entries)


def _solve(
    plant: Plant, formulas: Formulas, same: Callable[[FieldArithmetic, Array, Array], bool]
) -> tuple[list[Any], Any]:
    """Return the general formulas, and where they are defined and the first is still right."""
    general, system = _general(plant)
    found = formulas(general, system)
    if not isinstance(general, RationalFunctions):
        return [*map(_rational_matrix, found)], sp.true
    ring = general.ring

    def question(field: RationalFunctions) -> Formula:
        for denominator in ring.denominators(*found):
            if field.case.vanishes(denominator):
                return False
            field.assume(denominator)
        return same(field, found[0], formulas(field, _system(plant, field))[0])

    when, unresolved = decide(question, general)
    holds = all_of(when, negation(any_of(*unresolved)))
    write = Writer(ring)
    return [*map(write.matrix, found)], write.condition(holds)
