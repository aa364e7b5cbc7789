"""Entries as rational functions of generators: the parameters, and functions of them.

A sine, an exponential or a root becomes a variable of its own, tied to the others by what is known
of it. A result then holds for any values of the variables that obey those ties, so it holds for
the true ones. A tie that is missed can cost simplicity, but never correctness.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import reduce
from typing import Any

import sympy as sp

from .logic import NEGATIVE, NONZERO, POSITIVE, ZERO, Signs, signs_of
from .ratios import TooLargeError

#: Angles or exponents are written as multiples of one unit up to this multiple.
_MOST_MULTIPLE = 8
#: A power with a larger numerator or denominator in its exponent becomes a variable of its own.
_MOST_POWER = 100
#: An irrational constant, such as pi, is enclosed between rationals to this many digits.
_DIGITS = 40
#: The largest prime that is sought in a number under a root.
_LARGEST_PRIME = 1000
_REWRITTEN = {
    sp.tan: lambda x: sp.sin(x) / sp.cos(x),
    sp.cot: lambda x: sp.cos(x) / sp.sin(x),
    sp.sec: lambda x: 1 / sp.cos(x),
    sp.csc: lambda x: 1 / sp.sin(x),
    sp.sinh: lambda x: (sp.exp(x) - sp.exp(-x)) / 2,
    sp.cosh: lambda x: (sp.exp(x) + sp.exp(-x)) / 2,
    sp.tanh: lambda x: (sp.exp(2 * x) - 1) / (sp.exp(2 * x) + 1),
}


class Generators:
    """Rewrites some expressions, and gathers the variables and the ties that this takes.

    Attributes
    ----------
    rewritten : dict
        Each expression as a rational function of the variables.
    variables : dict
        The variable that stands for each generator.
    facts : list
        Rational functions of the variables, each with the signs that it can have.
    alike : list
        Pairs of rational functions that have the same sign.
    """

    def __init__(self, expressions: Iterable[Any]) -> None:
        plain = {given: _plain(given) for given in sorted(expressions, key=sp.default_sort_key)}
        self.variables: dict[Any, Any] = {}
        self.facts: list[tuple[Any, Signs]] = []
        self.alike: list[tuple[Any, Any]] = []
        self._angles = _units(plain.values(), sp.sin, sp.cos)
        self._exponents = _units(plain.values(), sp.exp)
        self.rewritten = {given: self._rewrite(entry) for given, entry in plain.items()}

    def _rewrite(self, entry: Any) -> Any:
        if entry.is_Rational:
            return entry
        if entry.is_Add or entry.is_Mul:
            return entry.func(*map(self._rewrite, entry.args))
        if entry.is_Pow and entry.exp.is_Rational:
            return self._power(entry)
        if isinstance(entry, sp.exp):
            return sp.Mul(*(self._exp(u) ** k for k, u in _multiples(entry, self._exponents)))
        if isinstance(entry, sp.sin | sp.cos):
            return self._sinusoid(entry)
        if isinstance(entry, sp.Abs):
            variable = self._variable(entry, ZERO | POSITIVE)
            self.facts.append((variable**2 - self._rewrite(entry.args[0]) ** 2, ZERO))
            return variable
        return self._variable(entry)

    def _power(self, entry: Any) -> Any:
        """Rewrite ``base ** (p / q)`` as the p-th power of a q-th root."""
        if max(abs(entry.exp.p), entry.exp.q) > _MOST_POWER:
            return self._variable(entry)
        base = self._rewrite(entry.base)
        if entry.exp < 0:
            self.facts.append((base, NONZERO))
        root = base if entry.exp.q == 1 else self._root(entry, base)
        return root**entry.exp.p

    def _variable(self, generator: Any, signs: Signs | None = None) -> Any:
        if generator not in self.variables:
            variable = sp.Dummy()
            self.variables[generator] = variable
            self.facts.append((variable, signs_of(generator) & (signs or ZERO | NONZERO)))
            if generator.is_number:
                self._enclose(variable, generator.evalf(_DIGITS + 10))
        return self.variables[generator]

    def _enclose(self, variable: Any, value: Any) -> None:
        """Hold the variable of a real constant between two rationals."""
        if value.is_Float:
            middle = sp.Rational(value)
            radius = abs(middle) / 10**_DIGITS
            self.facts.append((variable - middle + radius, POSITIVE))
            self.facts.append((variable - middle - radius, NEGATIVE))

    def _root(self, power: Any, base: Any) -> Any:
        primes = {}
        if base.is_Integer and base > 1:
            primes = sp.factorint(base, limit=_LARGEST_PRIME)
        if len(primes) > 1:
            # Roots of primes are independent, so that sqrt(6) is seen to be sqrt(2) sqrt(3).
            share = sp.Rational(1, power.exp.q)
            return sp.Mul(*(self._rewrite(sp.Integer(p) ** share) ** k for p, k in primes.items()))
        root = sp.Pow(power.base, sp.Rational(1, power.exp.q), evaluate=False)
        variable = self._variable(root, ZERO | POSITIVE)
        self.facts.append((variable**power.exp.q - base, ZERO))
        return variable

    def _exp(self, exponent: Any) -> Any:
        variable = self._variable(sp.exp(exponent), POSITIVE)
        self.alike.append((variable - 1, self._rewrite(exponent)))
        return variable

    def _sinusoid(self, entry: Any) -> Any:
        """Expand a sine or cosine by the addition theorems."""
        parts = _multiples(entry, self._angles)
        if sum(abs(k) for k, _ in parts) > 2 * _MOST_MULTIPLE:
            raise TooLargeError(f"the angle of {entry} has too many terms")
        total = 0
        waves: dict[Any, Any] = {}
        for k, angle in parts:
            name = sp.Dummy()
            total += k * name
            sine = self._of_unit_angle(sp.sin(angle))
            cosine = self._of_unit_angle(sp.cos(angle))
            self.facts.append((sine**2 + cosine**2 - 1, ZERO))
            waves |= {sp.sin(name): sine, sp.cos(name): cosine}
        return sp.expand_trig(entry.func(total)).xreplace(waves)

    def _of_unit_angle(self, value: Any) -> Any:
        """Return the variable of a sine or cosine, unless SymPy has evaluated it."""
        if isinstance(value, sp.sin | sp.cos):
            return self._variable(value)
        return self._rewrite(value)


def _plain(entry: Any) -> Any:
    for function, rule in _REWRITTEN.items():
        if entry.has(function):
            entry = entry.replace(function, rule)
    return entry


def _terms(call: Any) -> list[tuple[Any, Any]]:
    """Return the argument of a function as a sum of rational multiples of terms."""
    return [term.as_coeff_Mul(rational=True) for term in sp.Add.make_args(call.args[0])]


def _units(entries: Iterable[Any], *functions: Any) -> dict[Any, Any]:
    """Return, for each term in these functions' arguments, the gcd of its coefficients."""
    found = defaultdict(list)
    for entry in entries:
        for call in entry.atoms(*functions):
            for coefficient, term in _terms(call):
                found[term].append(abs(coefficient))
    return {term: reduce(sp.gcd, coefficients) for term, coefficients in found.items()}


def _multiples(call: Any, units: dict[Any, Any]) -> list[tuple[int, Any]]:
    """Return the argument of a function as a sum of small whole multiples of units."""
    parts = []
    for coefficient, term in _terms(call):
        unit = units.get(term, abs(coefficient))
        if abs(coefficient / unit) > _MOST_MULTIPLE:
            unit = abs(coefficient)
        parts.append((int(coefficient / unit), unit * term))
    return parts
