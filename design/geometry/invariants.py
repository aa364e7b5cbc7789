"""Invariant subspaces, zeros, invertibility and observability of ``(A, B, C, D)``.

B and D are those of the input in question: for a plant's unknown input, pass ``plant.E`` and
``plant.Ey``. No result depends on the units of the states, inputs or outputs.

The subspaces and zeros are worked out exactly if any entry is a fraction or a SymPy expression;
floats among such entries are read as the decimals typed.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from ...base.arrays import Array
from ...base.system import System
from ..plants.entries import Entries
from ..plants.plant import Plant
from .structure import FloatStructure
from .subspaces import complement, orthonormal


class Invariant(NamedTuple):
    """A subspace, with a gain that makes it invariant.

    Attributes
    ----------
    basis : ndarray
        Orthonormal columns that span the subspace.
    friend : ndarray
        For V* and R*, a feedback F: the subspace is invariant under ``A + B F`` and lies in the
        kernel of ``C + D F``. For W* and S*, an output injection G: the subspace is invariant
        under ``A + G C`` and holds the image of ``B + G D``.
    """

    basis: Array
    friend: Array


class ExactInvariant(Invariant):
    """An `Invariant` in SymPy matrices, whose basis is independent but not orthonormal.

    Attributes
    ----------
    when : SymPy condition
        The parameter values for which the formulas hold. For others, substitute first.
    """

    when: Any


class ZeroPolynomial(NamedTuple):
    """The monic polynomial whose roots are the invariant zeros.

    Attributes
    ----------
    polynomial : sympy.Poly
        The polynomial, in s.
    when : SymPy condition
        The parameter values for which it holds. For others, substitute first.
    """

    polynomial: Any
    when: Any


def _is_exact(plant: Plant) -> bool:
    return any(matrix.dtype == object for matrix in plant.entries.values())


def _subspace(plant: Plant, name: str, dual: bool) -> Invariant:
    """Return "vstar" or "rstar", or the annihilator of that subspace of the dual system."""
    if _is_exact(plant):
        from ..symbolic.spaces import subspace

        basis, friend, when = subspace(plant, name, dual)
        exact = ExactInvariant(basis, friend)
        exact.when = when
        return exact
    system = plant.model.system("u")
    structure = FloatStructure(system.dual if dual else system)
    basis = getattr(structure, name)
    if dual:
        return _annihilated(structure, basis)
    return Invariant(orthonormal(basis), structure.friend)


def _system(A: Entries, B: Entries, C: Entries, D: Entries) -> System:
    model = Plant(A, B, C, D).model
    return model.system("u")


def _annihilated(dual: FloatStructure, basis: Array) -> Invariant:
    """Return the annihilator of a subspace of the dual system, taken in balanced units."""
    units = dual.units.x[:, None]
    rest = complement(basis / units)
    return Invariant(orthonormal(rest / units), dual.friend.T)


def vstar(A: Entries, B: Entries, C: Entries, D: Entries = None) -> Invariant:
    """Return V*, the states from which some input keeps the output at zero.

    Parameters
    ----------
    A, B, C, D : array_like
        The system; D may be left out.

    Returns
    -------
    Invariant
        An `ExactInvariant` if the entries are exact.
    """
    return _subspace(Plant(A, B, C, D), "vstar", dual=False)


def rstar(A: Entries, B: Entries, C: Entries, D: Entries = None) -> Invariant:
    """Return R*, the states that the input can reach from rest with the output at zero.

    Parameters
    ----------
    A, B, C, D : array_like
        The system; D may be left out.

    Returns
    -------
    Invariant
        An `ExactInvariant` if the entries are exact.
    """
    return _subspace(Plant(A, B, C, D), "rstar", dual=False)


def wstar(A: Entries, B: Entries, C: Entries, D: Entries = None) -> Invariant:
    """Return W*, the least subspace in which output injection can confine the input's effect.

    Parameters
    ----------
    A, B, C, D : array_like
        The system; D may be left out.

    Returns
    -------
    Invariant
        An `ExactInvariant` if the entries are exact.
    """
    return _subspace(Plant(A, B, C, D), "vstar", dual=True)


def sstar(A: Entries, B: Entries, C: Entries, D: Entries = None) -> Invariant:
    """Return S* = V* + W*, the infimal unobservability subspace that holds the input's effect.

    Parameters
    ----------
    A, B, C, D : array_like
        The system; D may be left out.

    Returns
    -------
    Invariant
        An `ExactInvariant` if the entries are exact.
    """
    return _subspace(Plant(A, B, C, D), "rstar", dual=True)


def invariant_zeros(A: Entries, B: Entries, C: Entries, D: Entries = None) -> Any:
    """Return the points at which ``[A - s I, B; C, D]`` falls below its normal rank.

    Parameters
    ----------
    A, B, C, D : array_like
        The system, square or not; D may be left out.

    Returns
    -------
    ndarray of complex
        The zeros with their multiplicities, sorted. With parameters or irrational entries, a
        tuple of formulas for general values, in which ``roots(p)`` stands for all roots of p;
        `zero_polynomial` tells for which values they hold.

    Examples
    --------
    >>> from uiokit.design import invariant_zeros
    >>> invariant_zeros([[0, 1], [-2, -3]], [0, 1], [4, 1]).real.round(9)
    array([-4.])
    """
    plant = Plant(A, B, C, D)
    if _is_exact(plant):
        from ..symbolic.spaces import zeros

        return zeros(plant)
    return FloatStructure(plant.model.system("u")).zeros


def zero_polynomial(A: Entries, B: Entries, C: Entries, D: Entries = None) -> ZeroPolynomial:
    """Return the monic polynomial whose roots are the invariant zeros, in exact arithmetic.

    Parameters
    ----------
    A, B, C, D : array_like
        The system, square or not; D may be left out. Floats are read as the decimals typed.

    Returns
    -------
    ZeroPolynomial

    Examples
    --------
    >>> import sympy
    >>> from uiokit.design import zero_polynomial
    >>> a, b = sympy.symbols("a b")
    >>> polynomial, when = zero_polynomial([[0, 1], [-2, -3]], [0, 1], [a, b])
    >>> polynomial.as_expr(), when
    (a/b + s, Ne(b, 0))
    """
    from ..symbolic.spaces import polynomial

    return ZeroPolynomial(*polynomial(Plant(A, B, C, D)))


def input_delay(A: Entries, B: Entries, C: Entries, D: Entries = None) -> int | None:
    """Return the least delay after which the output determines the input, given the state.

    Columns of ``[B; D]`` that depend on the others are redundant, and are not counted as inputs.

    Parameters
    ----------
    A, B, C, D : array_like
        The system; D may be left out.

    Returns
    -------
    int or None
        Samples, or derivatives in continuous time. None if the system is not left-invertible.
    """
    structure = FloatStructure(_system(A, B, C, D))
    if structure.step(None).rank != structure.input_rank:
        return None
    return structure.delay


def is_left_invertible(A: Entries, B: Entries, C: Entries, D: Entries = None) -> bool:
    """Tell whether different inputs, applied from rest, always give different outputs.

    Inputs that differ only along the kernel of ``[B; D]`` count as the same input.

    Parameters
    ----------
    A, B, C, D : array_like
        The system; D may be left out.

    Returns
    -------
    bool
    """
    return input_delay(A, B, C, D) is not None


def is_observable(A: Entries, C: Entries) -> bool:
    """Tell whether every mode of A shows in the output.

    Parameters
    ----------
    A, C : array_like
        The pair.

    Returns
    -------
    bool
    """
    return not FloatStructure(_system(A, None, C, None)).zeros.size


def is_detectable(A: Entries, C: Entries, *, dt: float | bool = 0) -> bool:
    """Tell whether every mode of A that does not show in the output is stable.

    Parameters
    ----------
    A, C : array_like
        The pair.
    dt : float or True
        0 for continuous time. A mode on the stability boundary is not stable.

    Returns
    -------
    bool
    """
    discrete = bool(Plant(A, None, C, dt=dt).dt)
    return FloatStructure(_system(A, None, C, None)).stability(discrete)[0] > 0
