"""The expressions of a script: those of formulas, with indices, fields, ranges and comparisons."""

import operator
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from uiokit.base.arrays import Array
from uiokit.base.errors import InputError
from uiokit.files.notation import Formulas, Parser
from uiokit.files.scripts import indexing
from uiokit.files.scripts.blocks import outermost
from uiokit.files.scripts.functions import MEASURES
from uiokit.files.scripts.models import field_of
from uiokit.files.scripts.rounding import could_decide
from uiokit.files.scripts.tokens import Token
from uiokit.files.scripts.values import (
    Lost,
    LostError,
    Model,
    Strings,
    Value,
    floats,
    number,
    numbers,
)
from uiokit.files.variables import Unread

_COMPARISONS = {
    **{"==": operator.eq, "~=": operator.ne, "!=": operator.ne},
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
}
#: The operators that bind less than a range, weakest first.
_LEVELS = (("||",), ("&&",), ("|",), ("&",), tuple(_COMPARISONS))
_END = Token("sign", "")
#: Entries of a variable that are read for the cost of one operation.
_ENTRIES_PER_READ = 4


class Scope(Protocol):
    """What the names in an expression stand for."""

    formulas: Formulas

    def variable(self, name: str, *, measured: bool = False) -> Value | None:
        """Return the value of a variable, if there is one; it may be `measured` only."""

    def call(self, name: str, arguments: Sequence[Value] | None, wanted: int) -> Sequence[Value]:
        """Return the results of a name that is no variable; None is for no brackets at all."""


class Expression(Parser):
    """Reads the tokens of one expression."""

    def __init__(self, tokens: Sequence[Token], scope: Scope) -> None:
        super().__init__("", scope.formulas)
        self.tokens = [*tokens, _END, _END]
        self.scope = scope
        self.start = -1
        self.ends: list[int] = []  # what "end" stands for in each index being read
        self.advance()

    def results(self, wanted: int = 1) -> Sequence[Value]:
        """Return the value of the whole expression, or several results of a function."""
        if wanted == 1:
            found: Sequence[Value] = [self.expression(False)]
        elif self.kind == "name" and self.scope.variable(self.token) is None:
            name = self.advance()
            found = self.scope.call(name, self.arguments() if self.token == "(" else [], wanted)
        else:
            raise InputError("several results are followed only from a function")
        if self.token:
            raise self.unexpected("the end of the statement")
        return found

    def advance(self) -> str:
        """Move to the next token, and return the one that is left behind."""
        taken = self.token
        self.start = min(self.start + 1, len(self.tokens) - 2)
        self.kind, text, self.spaced = self.tokens[self.start]
        self.token = "^" if text == "**" else text
        self.algebra.spend(1)
        return taken

    def space_follows(self) -> bool:
        """Tell whether a space comes after the token."""
        return self.tokens[self.start + 1].spaced

    def expression(self, row: bool, level: int = 0) -> Value:
        """Read logic, comparisons and ranges."""
        if level == len(_LEVELS):
            parts = [self.sum(row)]
            while self.token == ":":
                self.advance()
                parts.append(self.sum(row))
            return indexing.colon_range(self.algebra, parts) if parts[1:] else parts[0]
        value = self.expression(row, level + 1)
        while self.token in _LEVELS[level]:
            sign = self.advance()
            other = self.expression(row, level + 1)
            value = compared(sign, value, other)
            self.algebra.spend(value.size)
        return value

    def signed(self, operand: Callable[[bool], Array], row: bool) -> Value:
        """Read an operand with any signs and negations before it."""
        if self.token == "+":  # which makes numbers of true and false
            return numbers(super().signed(operand, row))
        if self.token not in ("~", "!"):
            return super().signed(operand, row)
        with self.formulas.deeper():
            self.advance()
            return ~truth(self.signed(operand, row))

    def atom(self, row: bool) -> Value:
        """Read text, a cell array of text, or what a formula has."""
        if self.kind == "text":
            text = self.tokens[self.start].content
            return Strings(text) if self.advance().startswith('"') else text
        if self.token == "@":
            raise InputError("a function handle is not followed")
        if self.token != "{":
            return super().atom(row)
        texts = []
        self.advance()
        while self.token != "}":
            if self.kind == "text":
                texts.append(self.tokens[self.start].content)
            elif self.token not in (",", ";", "\n"):
                raise InputError("a cell array is followed only if it holds plain text")
            self.advance()
        self.advance()
        return texts

    def named(self, row: bool) -> Value:
        """Read a variable or a call, with the fields and indices that follow."""
        measured = self.tokens[self.start - 2].text in MEASURES
        name = self.advance()
        if name == "end" and self.ends:
            return number(self.ends[-1])
        value = self.scope.variable(name, measured=measured)
        if value is None:
            has_brackets = self.token == "(" and not (row and self.spaced)
            (value,) = self.scope.call(name, self.arguments() if has_brackets else None, 1)
        _check_known(name, value)
        while self.token in ("(", ".", "{") and not (row and self.spaced):
            name, value = self._part_of(name, value)
            _check_known(name, value)
        self.algebra.spend(value.size // _ENTRIES_PER_READ if isinstance(value, np.ndarray) else 0)
        return value

    def _part_of(self, name: str, value: Value) -> tuple[str, Value]:
        """Read one index or field, and return the name and the value of what it selects."""
        if self.token == "(" and isinstance(value, np.ndarray):
            return name, indexing.selected(self.algebra, value, self.arguments(value))
        if self.advance() != "." or self.kind != "name":
            raise InputError(f"this way of indexing {name} is not followed")
        key = self.advance()
        field = field_of(key) if isinstance(value, Model) else key
        if not isinstance(value, dict) or field not in value:
            raise InputError(f"{name} has no field {key} that the script sets")
        return f"{name}.{key}", value[field]

    def arguments(self, indexed: Array | None = None) -> list[Value]:
        """Read what is in round brackets: the arguments of a call, or the indices of a matrix."""
        sides: Sequence[int] = ()
        if indexed is not None:
            sides = indexed.shape if self._has_comma() else [indexed.size]
        found: list[Value] = []
        with self.formulas.deeper():
            self.advance()
            while self.token != ")":
                if found:
                    self.close(",")
                before = self.ends
                self.ends = [*before, *sides[len(found) : len(found) + 1]]
                if self.token == ":" and self.tokens[self.start + 1].text in (",", ")"):
                    found.append(self.advance())
                else:
                    found.append(self.expression(False))
                self.ends = before
            self.advance()
        return found

    def _has_comma(self) -> bool:
        inside = (self.tokens[place] for place in range(self.start + 1, len(self.tokens)))
        return next(t.text for _, t in outermost(inside) if t.text in (",", ")", "")) == ","


def _check_known(name: str, value: Value) -> None:
    if isinstance(value, Lost):
        raise LostError(name, value)
    if isinstance(value, Unread):
        raise LostError(name, Lost(f"{name} is a {value.kind}"))


def truth(value: Value) -> Array:
    """Return which entries of a matrix count as true."""
    return compared("~=", value, number(0))


def compared(sign: str, left: Value, right: Value) -> Array:
    """Apply a comparison or a logical operator, unless rounding could decide it."""
    a, b = floats(left), floats(right)
    if sign in ("&&", "||"):
        sizes_agree = a.size == b.size == 1
    else:
        sizes_agree = a.shape == b.shape or 1 in (a.size, b.size)
    if not sizes_agree:
        raise InputError(f"the two sides of {sign!r} differ in size")
    if sign not in _COMPARISONS:
        return truth(left) & truth(right) if "&" in sign else truth(left) | truth(right)
    if left is not right and could_decide(_COMPARISONS[sign], left, right):
        raise InputError(f"rounding could decide the comparison {sign!r}")
    return _COMPARISONS[sign](a, b)
