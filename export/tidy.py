"""Lay out the functions of a C file as MISRA C asks, so that the templates can stay short.

Every branch and loop gets braces, every declaration a line, and every mixed expression its
parentheses. A static function that nothing calls is left out.
"""

import re

from ..base.arrays import Precision
from .explicit import Scope, flattened
from .text import wrapped

_INDENT = "    "
#: A static function, with its comment.
_PRIVATE = re.compile(
    r"^(?:/\*.*\n(?: \*.*\n)*)?(?:static|\w+_INLINE) [\w ]+ (\w+)\((?:.*\n)+?\}\n\n?", re.MULTILINE
)
#: A comment, or else the type and the variables of a declaration.
_DECLARATION = re.compile(
    r"/\*.*?\*/|(?:^|(?<=\{))( *)((?!return|else|do\b)(?:const |volatile )*\w+ )(\*?\w[^;]*)",
    re.MULTILINE | re.DOTALL,
)
#: These are matched on code that has been through `flattened`.
_BODY = re.compile(r"(?:^|(?<=struct ))\{(_*)\}", re.MULTILINE)
_HEAD = re.compile(r"\s*((?:if|for|while) \(_*\)|do\b)")
_ELSE = re.compile(r"\s*else\b")
_BLOCK = re.compile(r"\s*\{(_*)\}")
_NEXT = re.compile(r"(\s*)(@+|(?=\S))")


def tidy(source: str, header: str, dtype: Precision) -> str:
    """Return the same program, with the bodies of its functions and structs laid out anew."""
    flat = flattened(source)
    members = "".join([header, *re.findall(r"^typedef struct \{[^}]*", source, re.MULTILINE)])
    shared = Scope(".0f" if dtype == "float32" else ".0", {}).extended(_split(members), ".")
    shared = shared.extended(";".join(re.findall(r"^(?:static|\w+_INLINE) [^=(]*", source, re.M)))
    for body in reversed([*_BODY.finditer(flat)]):
        start, end = body.span(1)
        signature = source[flat.rfind("(", 0, start) : start]
        code = _split(source[start:end])
        lines = _block(code, _INDENT, shared.extended(signature + code))
        source = "\n".join([source[:start], *lines, source[end:]])
    # A caller comes after what it calls, so one pass from the end finds all that is unused.
    for function in reversed([*_PRIVATE.finditer(source)]):
        if f"{function[1]}(" not in source[function.end() :]:
            source = source[: function.start()] + source[function.end() :]
    return source


def _block(code: str, margin: str, scope: Scope) -> list[str]:
    """Lay out a sequence of statements, keeping its comments and blank lines."""
    flat = flattened(code)
    lines: list[str] = []
    ahead = _NEXT.match(flat)
    while ahead:
        end = ahead.end()
        remark = code[ahead.start(2) : end]
        if lines and ahead[1].count("\n") > 1:
            lines.append("")
        if not remark:
            statement, end = _statement(code, flat, end, margin, scope)
            lines += statement
        elif lines and "\n" not in ahead[1]:
            lines[-1] += " " + remark
        else:
            lines.append(margin + re.sub(r"\n +", f"\n{margin} ", remark))
        ahead = _NEXT.match(flat, end)
    return lines


def _statement(code: str, flat: str, at: int, margin: str, scope: Scope) -> tuple[list[str], int]:
    """Lay out the statement that starts at a place; return its lines and its end."""
    block = _BLOCK.match(flat, at)
    if block:
        return _block(code[block.start(1) : block.end(1)], margin, scope), block.end()
    head = _HEAD.match(flat, at)
    if not head:
        end = flat.index(";", at) + 1
        return [_line(code[at:end], margin, scope)], end
    body, end = _statement(code, flat, head.end(), margin + _INDENT, scope)
    lines = [_line(code[head.start(1) : head.end()], margin, scope) + " {", *body]
    otherwise = _ELSE.match(flat, end)
    if otherwise and head[1].startswith("if"):
        body, end = _statement(code, flat, otherwise.end(), margin + _INDENT, scope)
        lines += [margin + "} else {", *body]
    if head[1] == "do":
        condition = code[end : flat.index(";", end) + 1]
        return [*lines, f"{margin}}} {_line(condition, '', scope)}"], end + len(condition)
    return [*lines, margin + "}"], end


def _split(code: str) -> str:
    """Give each variable a declaration of its own."""

    def each(declaration: re.Match[str]) -> str:
        margin, kind, variables = declaration.groups()
        if not kind:
            return declaration[0]
        for comma in reversed([*re.finditer(r",\s*", flattened(variables))]):
            variables = f"{variables[: comma.start()]};\n{kind}{variables[comma.end() :]}"
        return margin + kind + variables

    return _DECLARATION.sub(each, code)


def _line(code: str, margin: str, scope: Scope) -> str:
    """Lay out a simple statement, or the head of a branch or a loop."""
    code = re.sub(r"^(?=mem(set|move|cpy)\()", "(void)", " ".join(code.split()))
    code = scope.explicit(code.replace("( ", "(")).text
    # A line does not break inside a short bracket.
    code = re.sub(r"\([^()]{,40}\)", lambda short: short[0].replace(" ", "\0"), code)
    return wrapped(code, margin + _INDENT).removeprefix(_INDENT).replace("\0", " ")
