"""Exact facts about transfer functions, from their polynomials with rational coefficients."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from flint import arb, fmpq, fmpq_mat, fmpq_poly

from ..base.arrays import Array
from ..design.arithmetic.rational import Rationals

#: The bound is sought this far above the largest ratio that was seen, and then further each time.
_HEADROOM = 1.02
_TRIES = 8
#: The points at which the ratio is looked at first, besides its corners.
_GRID_POINTS = 60
#: The most intervals in one proof of positivity.
_MOST_INTERVALS = 2000
_X = fmpq_poly([0, 1])


def binary(matrix: Array) -> fmpq_mat:
    """Return a matrix of floats with exactly the values that their bits have."""
    return fmpq_mat(*matrix.shape, [fmpq(*x.as_integer_ratio()) for x in matrix.ravel().tolist()])


def boxed(*polynomials: fmpq_poly) -> Array:
    """Return polynomials as a flat array; NumPy would take a bare one for a list of numbers."""
    return np.fromiter(polynomials, object, len(polynomials))


def transfer(A: fmpq_mat, B: fmpq_mat, C: fmpq_mat, D: fmpq_mat) -> tuple[Array, fmpq_poly]:
    """Return the numerators, as an array, and the denominator of ``C (s I - A)^-1 B + D``."""
    denominator = A.charpoly() if A.nrows() else fmpq_poly(1)
    layers = [D.entries()]
    term = B
    # The coefficients of adj(s I - A) B follow from Horner's rule on the denominator.
    for coefficient in denominator.coeffs()[-2::-1]:
        layers.append((C * term + D * coefficient).entries())
        term = A * term + B * coefficient
    numerators = boxed(*(fmpq_poly(list(column)) for column in zip(*layers[::-1], strict=True)))
    return numerators.reshape(D.nrows(), D.ncols()), denominator


def stability_bound(polynomial: fmpq_poly, discrete: bool) -> float:
    """Bound the roots' magnitudes or real parts; the bound is stable only if they all are.

    Routh's test decides which side of the limit; the figure comes from enclosures of the roots.
    """
    degree = polynomial.degree()
    mapped = _half_plane(polynomial, degree) if discrete else polynomial
    stable = Rationals().hurwitz(_padded(mapped, degree))
    roots = [root for root, _ in polynomial.complex_roots()]
    if discrete:
        bound = max((_above(abs(root)) for root in roots), default=0.0)
    else:
        bound = max((_above(root.real) for root in roots), default=-math.inf)
    limit = float(discrete)
    return min(bound, math.nextafter(limit, -1)) if stable else max(bound, limit)


def energy(polynomials: Iterable[fmpq_poly], weights: Array, degree: int | None) -> fmpq_poly:
    """Return a weighted sum of squared magnitudes on the stability boundary, as a polynomial in w.

    In continuous time `degree` is None, and w is the squared frequency. In discrete time it is at
    least that of each polynomial, ``w = tan(angle / 2)^2``, and the sum is multiplied by
    ``(1 + w)^degree``.
    """
    total = fmpq_poly(0)
    for polynomial, weight in zip(polynomials, weights, strict=True):
        mirrored = polynomial(-_X) if degree is None else fmpq_poly(_padded(polynomial, degree))
        total += polynomial * mirrored * fmpq(*float(weight).as_integer_ratio()) ** 2
    even = total if degree is None else _half_plane(total, 2 * degree)
    return fmpq_poly(even.coeffs()[::2])(-_X)


def peak(numerator: fmpq_poly, denominator: fmpq_poly, corners: Sequence[float] | None) -> float:
    """Return a proved bound on the square root of a ratio for all w >= 0.

    The corners are values of w at which the ratio may peak. With None, the bound is for w = 0.
    """
    if numerator.is_zero():
        return 0.0
    common = numerator.gcd(denominator)
    numerator //= common
    denominator //= common
    if not denominator[0]:
        return math.inf
    if corners is None:
        return _above(arb(numerator[0] / denominator[0]).sqrt())
    if numerator.degree() > denominator.degree():
        return math.inf
    seen = _peak_on_grid(numerator, denominator, corners)
    for attempt in range(_TRIES):
        bound = seen * _HEADROOM ** (3**attempt)
        if not 0 < bound < math.inf:
            break
        margin = denominator * fmpq(*bound.as_integer_ratio()) ** 2 - numerator
        if _positive(margin * denominator[0]):
            return bound
    return math.inf


def _peak_on_grid(numerator: fmpq_poly, denominator: fmpq_poly, corners: Sequence[float]) -> float:
    """Return the largest square root of a ratio at 0, near its corners, and at infinity."""
    known = [w for w in corners if 0 < w < math.inf] or [1.0]
    grid = [0.0, *known, *np.geomspace(min(known) / 100, max(known) * 100, _GRID_POINTS)]
    ratios = [arb(numerator[denominator.degree()] / denominator.leading_coefficient())]
    for frequency in grid:
        w = fmpq(*float(f"{frequency:.9e}").as_integer_ratio())
        below = denominator(w)
        if below:
            ratios.append(arb(numerator(w)) / arb(below))
    return max(_above(ratio.sqrt()) for ratio in ratios)


def _positive(polynomial: fmpq_poly) -> bool:
    """Prove that a polynomial is positive for all w >= 0, by Descartes' rule and bisection."""
    whole = polynomial.numer()
    x = type(whole)([0, 1])
    shift = x + 1
    pieces = [whole]
    for _ in range(_MOST_INTERVALS):
        piece = pieces.pop()
        coefficients = piece.coeffs()
        if coefficients[0] <= 0 or coefficients[-1] <= 0:
            return False
        if min(coefficients) < 0:
            # The parts above and below 1, each stretched over all w >= 0 again.
            for part in piece, type(whole)(coefficients[::-1]):
                pieces.append(part(shift)(2 * x))
        if not pieces:
            return True
    return False


def _half_plane(polynomial: fmpq_poly, degree: int) -> fmpq_poly:
    """Put in ``z = (1 + s) / (1 - s) = 2 / (1 - s) - 1``, and multiply by ``(1 - s)^degree``."""
    return fmpq_poly(_padded(polynomial(2 * _X - 1), degree))(1 - _X)


def _padded(polynomial: fmpq_poly, degree: int) -> list[fmpq]:
    """Return the coefficients from that of the given power down."""
    return [polynomial[k] for k in range(degree, -1, -1)]


def _above(ball: arb) -> float:
    """Return a float that is no smaller than any number in a ball."""
    value = float(ball.upper())
    return value if ball <= value else math.nextafter(value, math.inf)
