"""Matrices typed as in MATLAB, such as ``[0 1; -k/m -c/m]``. Nothing is ever run as code."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction
from typing import Any

from uiokit.base.arrays import Array
from uiokit.base.errors import InputError
from uiokit.files import limits
from uiokit.files.algebra import BUILDERS, FUNCTIONS, TABLE, Algebra, scalar

NAME = re.compile(r"[^\W\d]\w*")
NUMBER = re.compile(r"(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
#: Names that MATLAB gives a meaning, unless the file defines them.
CONSTANTS = ("pi", "Inf", "inf", "NaN", "nan")

# What word processors and PDF files put in place of plain characters; each keeps its position.
PASTED = str.maketrans("−–‐‑﹣－×·⋅∗’′\r", "------****''\n")
_SPACE = re.compile(
    r"(?:^[ \t]*%\{[ \t]*$(?s:.*?)(?:^[ \t]*%\}[ \t]*$|\Z)"  # a block comment
    r"|[^\S\n]|[\u200b\ufeff]|[%#].*|(?:\.\.\.|…).*\n?)*+",
    re.MULTILINE,
)
_TOKEN = re.compile(rf"(?P<number>{NUMBER.pattern})|(?P<name>{NAME.pattern})|\*\*|\.[*/^']|(?s:.)|")
#: Characters in one number, which leave room for the exact decimal of any float.
_LONGEST_NUMBER = 1300


class Formulas:
    """The formulas of one file, with the names that they share.

    `definitions` gives each name that has one a function that returns its value.
    """

    def __init__(
        self,
        definitions: Mapping[str, Callable[[], Array]] | None = None,
        algebra: Algebra | None = None,
    ) -> None:
        self.definitions = dict(definitions or {})
        self.algebra = algebra or Algebra()
        #: The names that formulas have used so far.
        self.mentioned: set[str] = set()
        self._values: dict[str, Array | None] = {}
        self._depth = 0

    def evaluate(self, text: str) -> Array:
        """Return the matrix that a formula stands for, as fractions and SymPy expressions."""
        if len(text) > limits.FORMULA:
            raise InputError(
                f"the formula is past the limit of {limits.FORMULA:,} characters; use a list."
            )
        return Parser(text, self).whole()

    def value(self, name: str) -> Array:
        """Return what a name stands for: its definition, or else a symbol."""
        if name not in self._values:
            self._values[name] = None
            with self.deeper():
                define = self.definitions.get(name)
                self._values[name] = define() if define else scalar(_undefined(name))
        value = self._values[name]
        if value is None:
            raise InputError(f"{name} is defined in terms of itself")
        return value

    @contextmanager
    def deeper(self) -> Iterator[None]:
        """Count one more level of nesting."""
        if self._depth >= limits.DEPTH:
            raise InputError(f"it is nested past the limit of {limits.DEPTH} levels")
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1


def _undefined(name: str) -> Any:
    import sympy

    if name in CONSTANTS[1:]:
        raise InputError(f"{name} is not a finite number")
    return sympy.pi if name == "pi" else sympy.Symbol(name)


class Parser:
    """Recursive descent with MATLAB's precedence; `row` is true where a space parts entries."""

    def __init__(self, text: str, formulas: Formulas) -> None:
        self.text = text.translate(PASTED)
        self.formulas = formulas
        self.algebra = formulas.algebra
        self.token = ""
        self.kind = ""
        self.start = 0
        self.end = 0
        self.spaced = False
        self.place = 0  # of the token that an error is about

    def whole(self) -> Array:
        """Read all of the text, and say where it is that an error arises."""
        try:
            self.advance()
            self.skip("\n")
            value = self.expression(False)
            self.skip(";", "\n")
            if self.token:
                raise self.unexpected("an operator (a matrix needs its square brackets)")
        except InputError as error:
            if str(error).endswith("."):  # already placed, in the definition of a parameter
                raise
            line = self.text.count("\n", 0, self.place) + 1
            column = self.place - self.text.rfind("\n", 0, self.place)
            where = f"line {line}, column {column}" if "\n" in self.text else f"column {column}"
            near = self.text[max(self.place - 12, 0) : self.place + 12]
            raise InputError(f"{error}, at {where} of the formula, near {near!r}.") from None
        return value

    def advance(self) -> str:
        """Move to the next token, and return the one that is left behind."""
        taken = self.token
        self.place = self.start
        self.start = _SPACE.match(self.text, self.end).end()  # type: ignore[union-attr]
        match: Any = _TOKEN.match(self.text, self.start)
        self.spaced = self.start > self.end
        self.end = match.end()
        self.kind = match.lastgroup
        self.token = "^" if match[0] == "**" else match[0]
        self.algebra.spend(2)
        return taken

    def space_follows(self) -> bool:
        """Tell whether a space comes after the token."""
        return bool(_SPACE.match(self.text, self.end)[0])  # type: ignore[index]

    def skip(self, *tokens: str) -> None:
        """Move past any of these tokens."""
        while self.token in tokens:
            self.advance()

    def unexpected(self, wanted: str) -> InputError:
        """Return the error for a token that is out of place."""
        self.place = self.start
        found = repr(self.token[:20]) if self.token else "the end"
        return InputError(f"found {found} in place of {wanted}")

    def applied(self, place: int, operation: Callable[..., Array], *arguments: Any) -> Array:
        """Apply an operation, whose errors are about the token at `place`."""
        self.place = place
        return operation(*arguments)

    def expression(self, row: bool) -> Array:
        """Read the operators that bind least, which in a formula are those of a sum."""
        return self.sum(row)

    def sum(self, row: bool) -> Array:
        """Read terms joined by + and -."""
        value = self.product(row)
        while self.token in ("+", "-"):
            if row and self.spaced and not self.space_follows():
                break  # [a -b]
            place = self.start
            sign = self.advance()
            value = self.applied(place, self.algebra.binary, sign, value, self.product(row))
        return value

    def product(self, row: bool) -> Array:
        """Read factors joined by multiplications and divisions."""
        value = self.signed(self.power, row)
        while self.token in ("*", "/", "\\", ".*", "./"):
            place = self.start
            sign = self.advance()
            factor = self.signed(self.power, row)
            value = self.applied(place, self.algebra.binary, sign, value, factor)
        return value

    def signed(self, operand: Callable[[bool], Array], row: bool) -> Array:
        """Read an operand with any signs before it."""
        if self.token not in ("+", "-"):
            return operand(row)
        with self.formulas.deeper():
            sign = self.advance()
            value = self.signed(operand, row)
        return self.algebra.negative(value) if sign == "-" else value

    def power(self, row: bool) -> Array:
        """Read an atom with its power and transposes."""
        value = self.atom(row)
        raised = False
        while self.token in ("^", ".^", ".'") or (self.token == "'" and not (row and self.spaced)):
            place = self.start
            sign = self.advance()
            if sign.endswith("'"):
                value = self.algebra.call("transpose", [value])
            elif raised:
                raise InputError("a^b^c can be read two ways; write (a^b)^c or a^(b^c)")
            else:
                exponent = self.signed(self.atom, row)
                raised = True
                value = self.applied(place, self.algebra.binary, sign, value, exponent)
        return value

    def atom(self, row: bool) -> Array:
        """Read a number, a name or what is in brackets."""
        if self.kind == "number":
            return scalar(_number(self.advance()))
        if self.kind == "name":
            return self.named(row)
        if self.token not in ("(", "["):
            raise self.unexpected("a number, a name or a bracket")
        with self.formulas.deeper():
            if self.advance() == "[":
                return self.matrix()
            value = self.expression(False)
            self.close(")")
            return value

    def named(self, row: bool) -> Array:
        """Read a parameter, or a function with its arguments."""
        place = self.start
        name = self.advance()
        known = name in FUNCTIONS or name in BUILDERS or (name == TABLE and not self.spaced)
        if self.token != "(" or (row and self.spaced and not known):
            if not name.isidentifier():
                raise InputError(f"{name[:20]!r} is not a name; write a power with '^'")
            self.formulas.mentioned.add(name)
            return self.formulas.value(name)
        if not known:
            raise InputError(
                f"{name[:20]!r} is not a function (a product needs '*'); the functions are "
                + ", ".join([*BUILDERS, *FUNCTIONS, TABLE])
            )
        if row and self.spaced:
            raise InputError(f"a space parts entries here, so write {name}(...) without one")
        with self.formulas.deeper():
            arguments: list[Array] = []
            while not arguments or self.token == ",":
                self.advance()
                arguments.append(self.expression(False))
            self.close(")")
        if name == TABLE:
            return self.applied(place, self.algebra.table, arguments)
        return self.applied(place, self.algebra.call, name, arguments)

    def matrix(self) -> Array:
        """Read what follows an opening square bracket."""
        place = self.place
        rows: list[list[Array]] = []
        self.skip(";", "\n")
        while self.token not in ("]", ""):
            rows.append([])
            while self.token not in (";", "\n", "]", ""):
                rows[-1].append(self.expression(True))
                if self.token == ",":
                    self.advance()
                elif not self.spaced and self.token not in (";", "\n", "]", ""):
                    raise self.unexpected("an operator, a comma or a space")
            self.skip(";", "\n")
        self.close("]")
        return self.applied(place, self.algebra.stack, rows)

    def close(self, bracket: str) -> None:
        """Move past a bracket that must come next."""
        if self.token != bracket:
            raise self.unexpected(repr(bracket))
        self.advance()


def _number(token: str) -> Fraction:
    text = token.lower().replace("d", "e")
    value = float(text) if len(text) <= _LONGEST_NUMBER else math.inf
    if math.isinf(value):
        raise InputError("a number is too large for floating point")
    if not value and text.partition("e")[0].strip("0."):
        raise InputError("a number is too small for floating point")
    return Fraction(Decimal(text)) if value else Fraction(0)
