"""The full-order unknown input observer, with its gains as formulas."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import sympy as sp

from ...base.arrays import Array, quoted
from ...base.display import Block, Displayed, Matrix, numbers
from ...base.errors import IllConditionedError, InputError
from ...design.arithmetic.fields import to_half_plane
from ...design.plants.entries import by_name, entries, substitution, symbols
from ...design.plants.plant import Plant
from ...design.symbolic.field import RationalFunctions
from ...design.symbolic.ideals import Case
from ...design.symbolic.logic import NONZERO, Formula, all_of
from ...design.symbolic.prover import Prover
from ...design.symbolic.ring import Ring, each
from ...design.symbolic.verdicts import frequency
from ...design.symbolic.writing import Writer
from ...runtime.model import describe_time, labels
from ...runtime.observer import Observer
from ..check import STANDALONE, Context
from ..gains.acceptance import observer_leak
from ..search import best
from .full_order import free_matrix
from .gaddouna import Decoupling, observer_gains
from .symbolic_placement import Chains
from .symbolic_poles import default_poles, free_factors, real_factors


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SymbolicObserver(Displayed):
    """A full-order unknown input observer whose gains are formulas.

    Its equations are ``z' = N z + L (y - D u) + G u`` and ``xhat = z - E (y - D u)``. The design
    equations have been proved as identities in the parameters.

    Attributes
    ----------
    N, L, G, E : sympy.ImmutableMatrix
        The gains. E is not the plant's E.
    plant : Plant
        The plant that it was designed for.
    parameters : tuple of sympy.Symbol
        The free symbols of the plant, the poles and the gains, sorted by name.
    poles : tuple
        The poles of N: those that were placed, then the fixed ones.
    when : SymPy condition
        Where the formulas are defined and N is stable, given the symbols' assumptions. Elsewhere
        a UIO may still exist, with other formulas.
    """

    N: Any
    L: Any
    G: Any
    E: Any
    plant: Plant
    parameters: tuple[Any, ...]
    poles: tuple[Any, ...]
    when: Any
    _context: Context = STANDALONE

    @property
    def gains(self) -> Mapping[str, Any]:
        """N, L, G and E."""
        return {"N": self.N, "L": self.L, "G": self.G, "E": self.E}

    def subs(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Any:
        """Give values to parameters.

        Parameters
        ----------
        values : mapping, optional
            Values by symbol or by name.
        **named
            Values by name. Floats are read as the decimals typed.

        Returns
        -------
        Observer or SymbolicObserver
            The frozen numeric observer, once no parameter is left.

        Raises
        ------
        NoEstimatorError
            If the plant has no UIO at these values.
        InputError
            If it has one, but these formulas fail there.
        """
        rule = substitution(self.parameters, by_name(values, named))
        plant = self.plant.subs({key: rule[key] for key in self.plant.parameters if key in rule})
        gains = {name: gain.xreplace(rule) for name, gain in self.gains.items()}
        made_complex = (pole.xreplace(rule).has(sp.I) and not pole.has(sp.I) for pole in self.poles)
        if any(gain.has(sp.I) for gain in gains.values()) or any(made_complex):
            raise InputError(
                "These values make a real pole or a gain complex. Design a complex pair as "
                "poles=[-a + b*I, -a - b*I]."
            )
        defined = not any(gain.has(sp.nan, sp.zoo) for gain in gains.values())
        when = self.when.xreplace(rule) if defined else sp.false
        if when == sp.false:
            self._context.check(plant)["uio"].require()
            raise InputError(
                f"These formulas hold only when {self.when}. Choose stable poles, or design for "
                "these values with uio(plant.subs(...))."
            )
        left = [rule.get(symbol, symbol).free_symbols for symbol in self.parameters]
        parameters = tuple(sorted(set().union(*left), key=str))
        if parameters:
            poles = tuple(pole.xreplace(rule) for pole in self.poles)
            return SymbolicObserver(
                **gains,
                plant=plant,
                parameters=parameters,
                poles=poles,
                when=when,
                _context=self._context,
            )
        rounded = (np.array(M.evalf(30), float).reshape(M.shape) for M in gains.values())
        advice = "Design for these values with uio(plant.subs(...))."
        observer = Observer.from_gains(plant, *rounded)
        return best(
            [observer], observer_leak, "UIO", advice, certify=self._context.certifier(plant)
        )

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            hint = "; subs(...) gives an Observer, which has" if name in dir(Observer) else ""
            raise AttributeError(f"A SymbolicObserver has no {name!r}{hint}.")

    def _blocks(self) -> Iterator[Block]:
        yield f"Symbolic UIO, {describe_time(self.plant.dt)}"
        yield f"parameters: {numbers(self.parameters)}"
        yield f"poles: {numbers(self.poles)}"
        yield f"holds: {'always' if self.when == sp.true else f'when {self.when}'}"
        yield from (Matrix(name, gain) for name, gain in self.gains.items() if gain.cols)

    def _repr_latex_(self) -> str:
        rows = [f"{name} &= {sp.latex(gain)}" for name, gain in self.gains.items() if gain.cols]
        rows.append(rf"\text{{poles}} &: {', '.join(map(sp.latex, self.poles))}")
        holds = r"\text{always}" if self.when == sp.true else sp.latex(self.when)
        rows.append(rf"\text{{holds}} &: {holds}")
        return r"$$\begin{aligned}" + r" \\[1ex] ".join(rows) + r"\end{aligned}$$"

    def _repr_html_(self) -> Any:
        """Give no HTML, which a notebook would prefer to the typeset formulas."""


def symbolic_uio(
    plant: Plant, poles: Any, *, free: Any, context: Context, **options: object
) -> SymbolicObserver:
    """Design the observer of `uio` by formulas; the other `options` must be at their defaults."""
    _refuse_options(options)
    n, p = len(plant.states), len(plant.outputs)
    given_Y = np.zeros((n, p)) if free is None else free_matrix(entries("free", free), plant)
    given = [*plant.entries.values(), given_Y]
    factors = real_factors(default_poles(n, symbols(given)) if poles is None else poles)
    ring = Ring([*given, *(coefficients for _, coefficients in factors)], n)
    field = RationalFunctions(Case(ring), frequency(plant))
    times = field.times
    A, B, C, Ed, Ey = (field.convert(plant.entries[name]) for name in ("A", "B", "C", "E", "Ey"))

    decoupling = _decoupling(field, Ed, C, Ey)
    if decoupling is None:
        _refuse(plant, "d does not show in the next output", context)
    Y = field.convert(given_Y)
    N0 = observer_gains((A, B, C), decoupling, Y, np.zeros((n, p), object), times)[1]
    chains = Chains(field, N0, times(decoupling.Gamma, C))
    if _stable(field, chains.fixed, plant) is False:
        cause = f"no gain can move the poles {numbers(field.roots(chains.fixed))}"
        if free is not None and context.check(plant)["uio"].require():
            raise InputError(f"With this free matrix {cause}. Change free, or leave it out.")
        _refuse(plant, cause, context)

    n_movable = n + 1 - len(chains.fixed)
    if poles is None:
        placed = factors[:n_movable]
    else:
        placed = free_factors(field, factors, chains.fixed, n_movable)
    polynomials = [field.convert(coefficients).tolist() for _, coefficients in placed]
    K0 = times(chains.gain(polynomials), decoupling.Gamma)
    P, N, L, G, E = observer_gains((A, B, C), decoupling, Y, K0, times)
    _prove_zero(field, ring, times(N, P) + times(L, C) - times(P, A))  # (4b)
    _prove_zero(field, ring, times(P, Ed) - times(L, Ey))  # (4d)

    gains = [each(field.case.shortened, gain) for gain in (N, L, G, E)]
    denominators = ring.denominators(*gains, np.array(chains.fixed, object))
    defined = [ring.has(denominator, NONZERO) for denominator in denominators]
    stable = [_stable(field, polynomial, plant) for polynomial in (*polynomials, chains.fixed)]
    prover = Prover(ring)
    when = prover.simplified(all_of(*defined, *stable))
    chosen = [pole for roots, _ in placed for pole in roots]
    if when is False:
        if prover.simplified(stable[-1]) is False:
            _refuse(plant, "a fixed pole is never stable", context)
        raise InputError(f"With the poles {numbers(chosen)}, the observer is never stable.")

    others = symbols([given_Y, np.array(chosen, object)])
    parameters = tuple(sorted({*plant.parameters, *others}, key=str))
    labels("The list of parameters", map(str, parameters))
    write = Writer(ring)
    return SymbolicObserver(
        **dict(zip("NLGE", map(write.matrix, gains), strict=True)),
        plant=plant,
        parameters=parameters,
        poles=(*chosen, *field.roots(chains.fixed)),
        when=write.condition(when),
        _context=context,
    )


def _refuse_options(options: Mapping[str, object]) -> None:
    """Refuse the options that are not None, False or 0."""
    given = [
        name
        for name, value in options.items()
        if value is not None and (not np.isscalar(value) or value)
    ]
    if given:
        raise InputError(
            f"Formulas are given for the full-order observer with chosen poles, so {quoted(given)} "
            "needs numbers. Give the parameters values with plant.subs(...) first."
        )


def _prove_zero(field: RationalFunctions, ring: Ring, residual: Array) -> None:
    if not all(field.case.vanishes(ring.one.lift(entry)) for entry in residual.flat):
        raise IllConditionedError("The design equations could not be proved; fix some parameters.")


def _decoupling(field: RationalFunctions, E: Array, C: Array, Ey: Array) -> Decoupling | None:
    """Find the matrices by elimination, with projectors as Gamma and S, if the ranks allow."""
    times = field.times
    inverse = _pseudoinverse(field, Ey)
    Gamma = np.eye(len(C), dtype=object) - times(Ey, inverse)
    D = times(E, field.kernel(Ey))
    CD = times(times(Gamma, C), D)
    if field.rank(CD) < field.rank(D):
        return None
    H = _pseudoinverse(field, CD)
    return Decoupling(D, times(E, inverse), Gamma, H, S=Gamma - times(CD, H))


def _refuse(plant: Plant, cause: str, context: Context) -> NoReturn:
    """Refuse a plant that has no UIO for general values of its parameters."""
    verdict = context.check(plant)["uio"].require()
    verdict.refuse(
        f"No UIO exists for general values of the parameters: {cause}. One {verdict.reason}; "
        "put such values in with plant.subs(...) first."
    )


def _pseudoinverse(field: RationalFunctions, M: Array) -> Array:
    """Return ``R' (F' M R')^-1 F'``, from the factors of full rank in ``M = F R``."""
    R, pivots = field.rref(M)
    F = M[:, pivots]
    return field.times(R.T, field.solve(field.times(field.times(F.T, M), R.T), F.T))


def _stable(field: RationalFunctions, polynomial: list[Any], plant: Plant) -> Formula:
    return field.hurwitz(to_half_plane(polynomial) if plant.dt else polynomial)
