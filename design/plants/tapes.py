"""From SymPy expressions to the instruction tapes that the runtime evaluates."""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy

from ...base.arrays import Array, quoted
from ...base.errors import InputError
from ...runtime.functions.tape import Tape
from .lookup import Table
from .slopes import Break, breaks, slope

_FOLDED = {
    sympy.Add: "add",
    sympy.Mul: "multiply",
    sympy.Min: "min",
    sympy.Max: "max",
    sympy.atan2: "atan2",
}
_UNARY = {
    getattr(sympy, name): name.lower()
    for name in (
        "Abs",
        "exp",
        "log",
        "sinh",
        "cosh",
        "tanh",
        "asin",
        "atan",
        "asinh",
        "atanh",
        "sign",
        "sin",
        "cos",
        "tan",
    )
}
_ALSO = sympy.acos, sympy.atan2, sympy.Heaviside, sympy.Min, sympy.Max, sympy.Piecewise
#: A slot before it has its number: the section of the tape, and the place within it.
_Slot = tuple[int, int]
_VARIABLES, _CONSTANTS, _INSTRUCTIONS, _TABLES = range(4)


@lru_cache(maxsize=16)
def terms_and_gradients(
    g: tuple[Any, ...], states: tuple[Any, ...], inputs: tuple[Any, ...]
) -> tuple[Tape, Tape, Array]:
    """Return the tapes of g's additive terms and of their gradients, and the matrix of the sums.

    A gradient has no bound over a box in which an inner term may jump or have a pole.
    """
    rows = [sympy.Add.make_args(entry) for entry in g]
    terms = [term for row in rows for term in row]
    symbols = states + inputs
    values = tape("g", terms, symbols)
    real = {symbol: sympy.Dummy(real=True) for symbol in symbols}
    gradients = [
        slope(term.xreplace(real), real[x]) + breaks(term, x).xreplace(real)
        for term in terms
        for x in states
    ]
    sums = np.repeat(np.eye(len(g)), [len(row) for row in rows], axis=1)
    return values, tape("The Jacobian of g", gradients, [*real.values()]), sums


def tape(name: str, formulas: Sequence[Any], symbols: Sequence[Any]) -> Tape:
    """Return the tape of some expressions in these symbols."""
    extra = set().union(*(formula.free_symbols for formula in formulas)) - set(symbols)
    if extra:
        raise InputError(
            f"{name} has the symbols {quoted(sorted(map(str, extra)))}, but may depend only on "
            f"{quoted([*map(str, symbols)])}. Give parameters their values first, and list the "
            "very symbols that the expressions use."
        )
    writer = _Writer(name, symbols)
    results = [writer.slot(formula) for formula in formulas]
    starts = 0, len(symbols), len(symbols) + len(writer.constants), 0

    def numbered(slots: Sequence[_Slot]) -> tuple[int, ...]:
        return tuple(starts[part] + place for part, place in slots)

    return Tape(
        variables=len(symbols),
        constants=np.reshape(writer.constants, (-1, 2)),
        instructions=tuple((step, *numbered(slots)) for step, slots in writer.instructions),
        results=numbered(results),
        tables=tuple(writer.tables),
    )


class _Writer:
    """Writes each distinct subexpression once."""

    def __init__(self, name: str, symbols: Sequence[Any]) -> None:
        self.constants: list[tuple[float, float]] = []
        self.instructions: list[tuple[str, tuple[_Slot, ...]]] = []
        self.tables: list[Array] = []
        self._name = name
        self._slots: dict[Any, _Slot] = {
            symbol: (_VARIABLES, i) for i, symbol in enumerate(symbols)
        }

    def slot(self, formula: Any) -> _Slot:
        if formula not in self._slots:
            write = self._table if isinstance(formula, Table) else self._write
            self._slots[formula] = write(formula)
        return self._slots[formula]

    def _emit(self, operation: str, *slots: _Slot) -> _Slot:
        self.instructions.append((operation, slots))
        return _INSTRUCTIONS, len(self.instructions) - 1

    def _write(self, formula: Any) -> _Slot:
        kind = formula.func
        arguments = formula.args
        if formula.is_number and not formula.has(Break):
            return self._constant(formula)
        if kind in _FOLDED:
            return reduce(lambda a, b: self._emit(_FOLDED[kind], a, b), map(self.slot, arguments))
        if kind in _UNARY:
            return self._emit(_UNARY[kind], self.slot(arguments[0]))
        if kind is sympy.Pow:
            return self._power(*arguments)
        if kind is sympy.re:
            return self.slot(arguments[0])
        if kind is sympy.acos:
            return self.slot(sympy.pi / 2 - sympy.asin(arguments[0]))
        if kind is sympy.Heaviside and arguments[1] == sympy.S.Half:
            return self.slot((1 + sympy.sign(arguments[0])) / 2)
        if kind is Break:
            return self._emit("impulse", self.slot(arguments[0]))
        if kind is sympy.Piecewise:
            return self._branches(arguments)
        known = [function.__name__ for function in (*_UNARY, *_ALSO)]
        raise InputError(
            f"{self._name} uses {kind.__name__}, which has no interval form here. Write it with "
            f"arithmetic, powers and {', '.join(known)}, or give a Python function."
        )

    def _table(self, formula: Any) -> _Slot:
        argument = self.slot(formula.args[0])
        self.tables.append(formula.segments(*formula.args[1:]))
        return self._emit("table", argument, (_TABLES, len(self.tables) - 1))

    def _branches(self, branches: Sequence[Any]) -> _Slot:
        *earlier, (last, test) = branches
        if test != sympy.true:
            raise InputError(f"A Piecewise in {self._name} must end with the condition True.")
        slot = self.slot(last)
        for value, test in reversed(earlier):
            slot = self._choice(test, self.slot(value), slot)
        return slot

    def _choice(self, test: Any, yes: _Slot, no: _Slot) -> _Slot:
        if isinstance(test, sympy.And):
            return reduce(lambda rest, part: self._choice(part, rest, no), test.args, yes)
        if isinstance(test, sympy.Or):
            return reduce(lambda rest, part: self._choice(part, yes, rest), test.args, no)
        if isinstance(test, sympy.Ge | sympy.Le):
            return self._emit("select", self.slot(test.gts - test.lts), yes, no)
        if isinstance(test, sympy.Gt | sympy.Lt):
            return self._emit("select", self.slot(test.lts - test.gts), no, yes)
        if isinstance(test, sympy.ITE | sympy.Not):
            return self._choice(test.to_nnf(), yes, no)
        raise InputError(f"{self._name} has the condition {test}; write it with inequalities.")

    def _constant(self, number: Any) -> _Slot:
        precise = number.evalf(30)
        value = float(precise) if precise.is_real else math.nan
        if not math.isfinite(value):
            raise InputError(f"{self._name} has the number {number}; it must be real and finite.")
        exact = number.is_Number and sympy.Rational(number) == sympy.Rational(value)
        error = 0.0 if exact else math.ulp(value)
        self.constants.append((value - error, value + error))
        return _CONSTANTS, len(self.constants) - 1

    def _power(self, base: Any, exponent: Any) -> _Slot:
        slot = self.slot(base)
        halves = 2 * sympy.Rational(exponent) if exponent.is_Number else None
        if halves is None or not halves.is_Integer or not halves:
            product = self._emit("multiply", self.slot(exponent), self._emit("log", slot))
            return self._emit("exp", product)
        if halves % 2:
            slot = self._emit("sqrt", slot)
            count = abs(int(halves))
        else:
            count = abs(int(halves / 2))
        # Square and multiply, for each binary digit of the count after the first.
        power = slot
        for bit in f"{count:b}"[1:]:
            power = self._emit("square", power)
            if bit == "1":
                power = self._emit("multiply", power, slot)
        return power if halves > 0 else self._emit("reciprocal", power)
