"""A list of poles with symbols in it, as real factors of a characteristic polynomial."""

from collections.abc import Iterable, Sequence
from itertools import count, islice
from numbers import Complex, Real
from typing import Any

import numpy as np
import sympy as sp

from ...base.arrays import Array
from ...base.display import numbers
from ...base.errors import InputError
from ...design.plants.entries import entries, expressions
from ...design.symbolic.field import RationalFunctions

#: One real pole or a conjugate pair, and the coefficients of its monic polynomial.
Factor = tuple[tuple[Any, ...], Array]


def default_poles(n: int, taken: Iterable[Any]) -> list[Any]:
    """Return the real symbols p1, p2 and so on, passing over names that are taken."""
    used = {str(symbol) for symbol in taken}
    names = (f"p{i}" for i in count(1) if f"p{i}" not in used)
    return [sp.Symbol(name, real=True) for name in islice(names, n)]


def real_factors(poles: Any) -> list[Factor]:
    """Pair the complex poles. Symbols are real, so a pair is written ``-a + b*I, -a - b*I``."""
    listed = list(poles) if np.iterable(poles) and not isinstance(poles, str) else [poles]
    parts = [*map(_parts, listed)]
    factors: list[Factor] = []
    while parts:
        re, im = parts.pop(0)
        if im == 0:
            factors.append(((re,), _coefficients(-re)))
            continue
        mirrored = (x for x in parts if sp.expand(x[0] - re) == 0 and sp.expand(x[1] + im) == 0)
        conjugate = next(mirrored, None)
        if conjugate is None:
            raise InputError(f"poles has {re + sp.I * im} but not its conjugate.")
        parts.remove(conjugate)
        factors.append(((re + sp.I * im, re - sp.I * im), _coefficients(-2 * re, re**2 + im**2)))
    return factors


def free_factors(
    field: RationalFunctions, factors: Sequence[Factor], fixed: Sequence[Any], movable: int
) -> list[Factor]:
    """Return the factors to place, from a list of the free poles or of all of them."""
    given = sum(len(roots) for roots, _ in factors)
    left = list(factors)
    if given == movable + len(fixed) - 1:
        for factor in factors:
            rest = _divided(field, fixed, field.convert(factor[1]))
            if rest is not None:
                fixed = rest
                left = [other for other in left if other is not factor]
    if sum(len(roots) for roots, _ in left) != movable:
        stays = f", beside the fixed {numbers(field.roots(fixed))}" if len(fixed) > 1 else ""
        raise InputError(f"poles has {given} entries, but there are {movable} to place{stays}.")
    return left


def _parts(pole: Any) -> tuple[Any, ...]:
    """Return the real and the imaginary part of a pole, exactly."""
    parts = [pole, 0]
    if isinstance(pole, sp.Expr) and pole.has(sp.I):
        pole = pole.replace(
            lambda x: isinstance(x, sp.exp) and x.has(sp.I), lambda x: x.rewrite(sp.cos)
        )
        parts = list(sp.expand_mul(pole).as_independent(sp.I, as_Add=True))
        parts[1] = sp.expand_mul(parts[1] / sp.I)
    elif isinstance(pole, Complex) and not isinstance(pole, Real | sp.Basic):
        parts = [pole.real, pole.imag]
    return tuple(expressions(entries("poles", parts)))


def _coefficients(*lower: Any) -> Array:
    return np.array([sp.S.One, *lower], object)


def _divided(
    field: RationalFunctions, polynomial: Sequence[Any], factor: Array
) -> list[Any] | None:
    """Return the quotient by a monic factor, or None if it leaves a remainder."""
    rest = np.array(polynomial, object)
    steps = len(polynomial) - len(factor) + 1
    for k in range(steps):
        rest[k + 1 : k + len(factor)] -= factor[1:] * rest[k]
    if steps < 1 or field.rank(rest[None, steps:]):
        return None
    return rest[:steps].tolist()
