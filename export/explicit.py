"""Spell out what a C expression leaves implicit: precedence, and the types of whole numbers.

A binary +, - or & must stand between spaces.
"""

import re
from typing import NamedTuple

_NESTING = re.compile(r"/\*.*?\*/|^#[^\n]*|[][(){}]", re.MULTILINE | re.DOTALL)
_TYPE = r"\w+_real|size_t|u?int\w*|bool"
_DECLARATION = re.compile(rf"/\*.*?\*/|\b({_TYPE}) (\*?)(\w+)((?:\[[^]]*\])*)", re.DOTALL)
_MATH = re.compile(r"(?:fabs|sqrt|fmin|fmax|fmod|exp|log|a?sin|cos|a?tan)h?f?|(?:FLT|DBL)_\w+")
_WHOLE = re.compile(r"[-+* (]*\d[-+*\d ()]*")
#: These are matched on code that has been through `flattened`.
_VARIABLE = re.compile(r"(?:\w+ )*-?(\*?)(?:\w+(?:\[_*\])*(\.|->))*(\w+)((?:\[_*\])*)(?:\(_*\))?")
_INSIDE = re.compile(r"(?<=[(\[{])_+")
#: C's operators from the loosest to the tightest, each with what it does to its operands.
_OPERATORS = {
    r"[,;] ?|^return ": "separates",
    r" ?(?:[-+*/%|&^]|<<|>>|(?<![<>=!]))=(?!=) ?": "assigns",
    r" [?:] ": "chooses",
    **dict.fromkeys((r" \|\| ", " && "), "joins"),
    **dict.fromkeys((r" \| ", r" \^ ", " & "), "computes"),
    **dict.fromkeys((" [=!]= ", " [<>]=? "), "compares"),
    " << | >> ": "joins",
    **dict.fromkeys((" [-+] ", r" [*/%] |(?<=[\w)\]])[*/%]"), "computes"),
}


def flattened(code: str) -> str:
    """Overwrite what is inside brackets with _, and a comment or a directive outside with @."""
    flat = list(code)
    depth = start = 0
    for mark in _NESTING.finditer(code):
        if mark[0] in "([{":
            start = start if depth else mark.end()
            depth += 1
        elif mark[0] in ")]}":
            depth -= 1
            if not depth:
                flat[start : mark.start()] = "_" * (mark.start() - start)
        elif not depth:
            flat[mark.start() : mark.end()] = "@" * len(mark[0])
    return "".join(flat)


class Expression(NamedTuple):
    """C text, the suffix for a whole number of its type if known, and whether it has operands."""

    text: str
    suffix: str = ""
    compound: bool = False


class Scope(NamedTuple):
    """The suffix of a real, and for each name the suffix and the dimensions of its declarations."""

    real: str
    names: dict[str, set[tuple[str, int]]]

    def extended(self, code: str, mark: str = "") -> "Scope":
        """Add what some code declares; the `mark` of the members of structs is a dot."""
        own: dict[str, set[tuple[str, int]]] = {}
        for kind, star, name, sizes in _DECLARATION.findall(code):
            declared = self._suffix(kind), len(star) + sizes.count("[")
            own.setdefault(mark + name, set()).add(declared)
        return Scope(self.real, self.names | own)

    def explicit(self, code: str) -> Expression:
        """Put operations that are operands in parentheses, and give whole numbers their types."""
        flat = flattened(code)
        operator = next((pattern for pattern in _OPERATORS if re.search(pattern, flat)), None)
        if operator is None:
            return self._operand(code, flat)
        role = _OPERATORS[operator]
        signs = [*re.finditer(operator, flat)]
        starts = [0, *(sign.end() for sign in signs)]
        ends = [*(sign.start() for sign in signs), len(code)]
        parts = [self.explicit(code[start:end]) for start, end in zip(starts, ends, strict=True)]
        suffix = "" if role in ("separates", "joins") else _common(parts, role)
        text = ""
        for part, sign in zip(parts, [*(sign[0] for sign in signs), ""], strict=True):
            operand = part.text
            if _WHOLE.fullmatch(operand) and not (suffix == "U" and operand.startswith("-")):
                operand = re.sub(r"\d+", rf"\g<0>{suffix}", operand)
            bracketed = part.compound and role not in ("separates", "assigns")
            text += (f"({operand})" if bracketed else operand) + sign
        return Expression(text, "" if role == "compares" else suffix, compound=True)

    def _operand(self, code: str, flat: str) -> Expression:
        suffix = self._suffix_of(code, flat)
        for part in reversed([*_INSIDE.finditer(flat)]):
            inner = self.explicit(code[part.start() : part.end()])
            code = code[: part.start()] + inner.text + code[part.end() :]
            if re.fullmatch(r"-?\(_*\)", flat):
                suffix = inner.suffix
        return Expression(code, suffix)

    def _suffix_of(self, operand: str, flat: str) -> str:
        """Return the suffix for an operand's type, or nothing for an address or if in doubt."""
        cast = re.match(rf"-?\(({_TYPE})\)", operand.replace("sizeof", "(size_t)"))
        if cast:
            return self._suffix(cast[1])
        variable = _VARIABLE.fullmatch(flat)
        if re.match(r"-?\d+[.e]", operand) or (variable and _MATH.fullmatch(variable[3])):
            return self.real
        if not variable:
            return ""
        star, member, name, subscripts = variable.groups()
        depth = len(star) + subscripts.count("[")
        declared = self.names.get("." + name if member else name, ())
        found = {suffix if size == depth else "" for suffix, size in declared if size >= depth}
        return found.pop() if len(found) == 1 else ""

    def _suffix(self, kind: str) -> str:
        if kind.endswith("_real"):
            return self.real
        return "U" if kind.startswith(("size_t", "uint")) else ""


def _common(operands: list[Expression], role: str) -> str:
    """Return the suffix on which some operands agree."""
    if role == "chooses":
        operands = [*operands[1::2], operands[-1]]
    # The first operation may be a division of whole numbers, which a suffix would change.
    if role == "computes" and not (operands[0].suffix or operands[1].suffix):
        return ""
    suffixes = {operand.suffix for operand in operands} - {""}
    return suffixes.pop() if len(suffixes) == 1 else ""
