"""The structure of a script: its blocks, and the variables that each statement assigns."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from uiokit.base.errors import InputError
from uiokit.files import limits
from uiokit.files.scripts.tokens import BRACKETS, CLAUSES, CLOSERS, OPENERS, Statement, Token

#: A variable and the fields within it, as ("model", "A").
Path: TypeAlias = tuple[str, ...]

_ASSIGNMENTS = ("=", "+=", "-=", "*=", "/=", "^=", "|=", "&=", ".*=", "./=", ".^=")
_OPENING = {closing: opening for opening, closing in BRACKETS.items()}


@dataclass(frozen=True)
class Block:
    """An if, a loop or the like: each of its clauses, as a heading and a body."""

    clauses: list[tuple[Statement, list["Statement | Block"]]]

    @property
    def heading(self) -> Statement:
        """The statement that opens it."""
        return self.clauses[0][0]


Body: TypeAlias = list[Statement | Block]


def nested(statements: Sequence[Statement]) -> Body:
    """Return the statements of a script, with those of each block gathered in it."""
    if statements and statements[0].first == "classdef":
        raise InputError("it defines a class, and is not a script.")
    # Either every function of a file has its "end", or none has.
    ended = sum(map(_opens, statements)) <= sum(s.first in CLOSERS for s in statements)
    script: Body = []
    opened: list[Block] = []
    for statement in statements:
        word = statement.first
        if word == "function" and not ended and len(opened) == 1 and is_function(opened[0]):
            opened.pop()
        body = opened[-1].clauses[-1][1] if opened else script
        if _opens(statement):
            opened.append(Block([(statement, [])]))
            body.append(opened[-1])
            if len(opened) > limits.DEPTH:
                raise InputError(f"its blocks are nested past the limit of {limits.DEPTH} levels.")
        elif word not in (*CLAUSES, *CLOSERS):
            body.append(statement)
        elif not opened:
            raise InputError(f"the {word!r} in line {statement.line} belongs to no block.")
        elif word in CLAUSES:
            opened[-1].clauses.append((statement, []))
        else:
            opened.pop()
    if opened and not is_function(opened[-1]):
        heading = opened[-1].heading
        raise InputError(f"the {heading.first!r} in line {heading.line} has no 'end'.")
    return script


def _opens(statement: Statement) -> bool:
    alone = len(statement.tokens) == 1
    return statement.first in OPENERS or (alone and statement.first in ("arguments", "spmd"))


def is_function(item: Statement | Block) -> bool:
    """Tell whether an item of a body defines a function."""
    return isinstance(item, Block) and item.heading.first == "function"


def function_name(block: Block) -> str:
    """Return the name that a function is defined under."""
    words = [token.text for token in block.heading.tokens] + [""]
    return words[words.index("=") + 1 if "=" in words else 1]


def flat(body: Iterable[Statement | Block]) -> Iterator[Statement]:
    """Yield every statement of a body, with the headings and contents of its blocks."""
    for item in body:
        if isinstance(item, Statement):
            yield item
        else:
            for heading, inner in item.clauses:
                yield heading
                yield from flat(inner)


def outermost(tokens: Iterable[Token]) -> Iterator[tuple[int, Token]]:
    """Yield the tokens that are in no bracket, and the opening brackets, with their places."""
    depth = 0
    for place, token in enumerate(tokens):
        if not depth:
            yield place, token
        depth += (token.text in BRACKETS) - (token.text in _OPENING)


def targets(tokens: Sequence[Token]) -> list[Sequence[Token]]:
    """Split the left side of an assignment, such as ``[a, b(2)]``, into its targets."""
    if not tokens or tokens[0].text != "[":
        return [tokens]
    inner = [*tokens[1:-1], Token("sign", ",")]
    found = []
    start = 0
    for place, token in outermost(inner):
        if token.text == "," or (token.spaced and (token.kind == "name" or token.text == "~")):
            found.append(inner[start:place])
            start = place + (token.text == ",")
    return [target for target in found if target]


def arguments_of(tokens: Sequence[Token]) -> list[Sequence[Token]]:
    """Split what is in the round brackets with which some tokens begin."""
    found = []
    start = 1
    for place, token in outermost(tokens[1:] if tokens and tokens[0].text == "(" else []):
        if token.text in (",", ")"):
            found.append(tokens[start : place + 1])
            start = place + 2
        if token.text == ")":
            break
    return found if all(found) else []


def path_of(target: Sequence[Token]) -> Path:
    """Return the variable and fields that a target begins with, up to its first index."""
    path = [token.text for token in target[:1] if token.kind == "name"]
    for dot, name in zip(target[1::2], target[2::2], strict=False):
        if not path or dot.text != "." or name.kind != "name":
            break
        path.append(name.text)
    return tuple(path)


def assigned(statement: Statement) -> list[Path]:
    """Return all that a statement assigns, in any of the ways that MATLAB and Octave allow."""
    tokens = statement.tokens
    if statement.first == "catch" and len(tokens) == 2:
        return [(tokens[1].text,)]
    found: list[Path] = []
    starts = [0]  # of the operand being read, at each level of brackets
    for place, token in enumerate(tokens):
        after = "".join(later.text for later in tokens[place : place + 3])
        if token.text in _ASSIGNMENTS or after in ("++", "--", "++)", "--)"):
            found += map(path_of, targets(tokens[starts[-1] : place]))
        elif place == 0 and after[:2] in ("++", "--"):
            found.append(path_of(tokens[2:]))
        if token.text == "[" or (token.kind == "name" and tokens[place - 1].text != "."):
            starts[-1] = place
        if token.text in BRACKETS:
            starts.append(place + 1)
        elif token.text in _OPENING:
            starts.pop()
    return [path for path in found if path]
