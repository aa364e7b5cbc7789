"""Lay out the functions of a C file as MISRA C asks, so that the templates can stay short.

Every branch and loop gets braces, every declaration a line, and every mixed expression its
parentheses. A static function that nothing calls is left out. The templates must write a binary
+, - or & between spaces.
"""

import re
from collections.abc import Iterator

from .text import wrapped

_INDENT = "    "
_NESTING = re.compile(r"/\*.*?\*/|^#[^\n]*|[][(){}]", re.MULTILINE | re.DOTALL)
#: A static function, with its comment.
_PRIVATE = re.compile(
    r"^(?:/\*.*\n(?: \*.*\n)*)?(?:static|\w+_INLINE) [\w ]+ (\w+)\((?:.*\n)+?\}\n\n?", re.MULTILINE
)
#: These are matched on code that has been through `_flat`.
_BODY = re.compile(r"(?:^|(?<=struct ))\{(_*)\}", re.MULTILINE)
_HEAD = re.compile(r"\s*((?:if|for|while) \(_*\)|do\b)")
_ELSE = re.compile(r"\s*else\b")
_BLOCK = re.compile(r"\s*\{(_*)\}")
_NEXT = re.compile(r"(\s*)(@+|(?=\S))")
_TYPE = re.compile(r"(?!return)(?:const |volatile )*\w+ (?=\*?\w)")
#: What separates expressions, and then C's binary operators from the loosest to the tightest.
_OPERATORS = [
    re.compile(pattern)
    for pattern in (
        r"[,;] ?| ?(?:[-+*/%|&^]|<<|>>|(?<![<>=!]))=(?!=) ?|^return ",
        *(f" ?(?:{signs}) ?" for signs in ("[?:]", r"\|\|", "&&", r"\|", r"\^")),
        " & ",
        *(f" ?(?:{signs}) ?" for signs in ("[=!]=", "(?<![-<>])[<>](?![<>])=?", "<<|>>")),
        " [-+] ",
        r" [*/%] |(?<=[\w)\]])[*/%]",
    )
]


def tidy(source: str) -> str:
    """Return the same program, with the bodies of its functions and structs laid out anew."""
    for body in reversed([*_BODY.finditer(_flat(source))]):
        start, end = body.span(1)
        source = "\n".join([source[:start], *_block(source[start:end], _INDENT), source[end:]])
    # A caller comes after what it calls, so one pass from the end finds all that is unused.
    for function in reversed([*_PRIVATE.finditer(source)]):
        if f"{function[1]}(" not in source[function.end() :]:
            source = source[: function.start()] + source[function.end() :]
    return source


def _flat(code: str) -> str:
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


def _block(code: str, margin: str) -> list[str]:
    """Lay out a sequence of statements, keeping its comments and blank lines."""
    flat = _flat(code)
    lines: list[str] = []
    ahead = _NEXT.match(flat)
    while ahead:
        end = ahead.end()
        remark = code[ahead.start(2) : end]
        if lines and ahead[1].count("\n") > 1:
            lines.append("")
        if not remark:
            statement, end = _statement(code, flat, end, margin)
            lines += statement
        elif lines and "\n" not in ahead[1]:
            lines[-1] += " " + remark
        else:
            lines.append(margin + re.sub(r"\n +", f"\n{margin} ", remark))
        ahead = _NEXT.match(flat, end)
    return lines


def _statement(code: str, flat: str, at: int, margin: str) -> tuple[list[str], int]:
    """Lay out the statement that starts at a place; return its lines and its end."""
    block = _BLOCK.match(flat, at)
    if block:
        return _block(code[block.start(1) : block.end(1)], margin), block.end()
    head = _HEAD.match(flat, at)
    if not head:
        end = flat.index(";", at) + 1
        return [_line(part, margin) for part in _declarations(code[at:end].strip())], end
    body, end = _statement(code, flat, head.end(), margin + _INDENT)
    lines = [_line(code[head.start(1) : head.end()], margin) + " {", *body]
    otherwise = _ELSE.match(flat, end)
    if otherwise and head[1].startswith("if"):
        body, end = _statement(code, flat, otherwise.end(), margin + _INDENT)
        lines += [margin + "} else {", *body]
    if head[1] == "do":
        condition = code[end : flat.index(";", end) + 1]
        return [*lines, f"{margin}}} {_line(condition, margin).lstrip()}"], end + len(condition)
    return [*lines, margin + "}"], end


def _declarations(statement: str) -> Iterator[str]:
    """Yield a statement, or one for each variable that it declares."""
    kind = _TYPE.match(statement)
    start = 0
    for end in re.finditer("[,;]" if kind else ";", _flat(statement)):
        yield f"{kind[0] if kind and start else ''}{statement[start : end.start()].strip()};"
        start = end.end()


def _line(code: str, margin: str) -> str:
    """Lay out a simple statement, or the head of a branch or a loop."""
    code = re.sub(r"^(?=mem(set|move|cpy)\()", "(void)", " ".join(code.split()))
    code = _explicit(code.replace("( ", "("))[0]
    # A line does not break inside a short bracket.
    code = re.sub(r"\([^()]{,40}\)", lambda short: short[0].replace(" ", "\0"), code)
    return wrapped(code, margin + _INDENT).removeprefix(_INDENT).replace("\0", " ")


def _explicit(code: str) -> tuple[str, bool]:
    """Put each operation that is an operand in parentheses; tell also whether `code` is one."""
    flat = _flat(code)
    for operator in _OPERATORS:
        signs = [*operator.finditer(flat)]
        if not signs:
            continue
        starts = [0, *(sign.end() for sign in signs)]
        ends = [*(sign.start() for sign in signs), len(code)]
        text = ""
        for start, end, sign in zip(starts, ends, ["", *(sign[0] for sign in signs)], strict=True):
            operand, compound = _explicit(code[start:end])
            text += sign + (f"({operand})" if compound and operator != _OPERATORS[0] else operand)
        return text, True
    for part in reversed([*re.finditer(r"(?<=[(\[{])_+", flat)]):
        inner = _explicit(code[part.start() : part.end()])[0]
        code = code[: part.start()] + inner + code[part.end() :]
    return code, False
