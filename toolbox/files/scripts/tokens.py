"""From the text of a script to its statements, each a list of tokens."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from uiokit.base.errors import InputError
from uiokit.files.notation import NAME, NUMBER, PASTED

OPENERS = ("if", "switch", "for", "parfor", "while", "try", "function", "do", "unwind_protect")
CLAUSES = ("elseif", "else", "case", "otherwise", "catch", "unwind_protect_cleanup")
CLOSERS = (
    *("end", "until", "endif", "endswitch", "endfor", "endparfor", "endwhile", "endfunction"),
    *("end_try_catch", "end_unwind_protect"),
)
BRACKETS = {"(": ")", "[": "]", "{": "}"}

_KEYWORDS = (*OPENERS, *CLAUSES, *CLOSERS)
_WITH_EXPRESSION = ("if", "elseif", "switch", "case", "for", "parfor", "while", "until")
_GAP = re.compile(r"(?:[^\S\n]|[\u200b\ufeff\x1a]|[%#].*|\.\.\..*\n?)*+")
_COMMENT_AFTER_DOTS = re.compile(r"\.\.\..*\n[ \t]*[%#]")
_TEXT = re.compile(r"'(?:[^'\n]|'')*+'" r'|"(?:[^"\n]|"")*+"')
_TOKEN = re.compile(
    rf"(?P<number>{NUMBER.pattern})|(?P<name>{NAME.pattern})"
    r"|\.?[-+*/^|&]=|[=~!<>]=|&&|\|\||\*\*|\.[*/\\^']|(?s:.)"
)
# As in "hold on" and "load -ascii x.txt", but not "a - b", "a (1) = 2" or "a .b = 2".
_COMMAND = re.compile(r"[ \t]++(?=[\w'\"]|(?!\.\.\.)[-+*/\\.~]++[^\s=][^=\n;,%]*+(?!=))")
_WORD = re.compile(rf"(?:{_TEXT.pattern}|\([^()\n]*\)|(?!\.\.\.)[^\s,;%#'\"])++")


class Token(NamedTuple):
    """A piece of a statement; `spaced` tells whether a space comes before it."""

    kind: Literal["number", "name", "text", "sign"]
    text: str
    spaced: bool = False

    @property
    def content(self) -> str:
        """What a token of text holds between its quotes."""
        return self.text[1:-1].replace(2 * self.text[0], self.text[0])


@dataclass(frozen=True)
class Statement:
    """One statement. A `command`, such as ``load x``, has the tokens of ``load('x')``."""

    line: int
    tokens: list[Token]
    command: bool = False

    @property
    def first(self) -> str:
        """The keyword or name with which it begins."""
        return self.tokens[0].text


def statements(text: str) -> Iterator[Statement]:
    """Yield the statements of a script, or say where its brackets or quotes are not closed."""
    scanner = _Scanner(_without_block_comments(text))
    while scanner.at < len(scanner.text):
        statement = scanner.statement()
        if statement.tokens:
            yield statement


def _without_block_comments(text: str) -> str:
    lines = text.split("\n")
    depth = 0
    for number, line in enumerate(lines):
        depth += line.strip() in ("%{", "#{")
        if depth:
            depth -= line.strip() in ("%}", "#}")
            lines[number] = "%"
    return "\n".join(lines) + "\n"


class _Scanner:
    """A place in the text. What a quote or a line end means depends on the tokens before it."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.plain = text.translate(PASTED)
        self.at = 0
        self.line = 1

    def take(self, pattern: re.Pattern[str]) -> str:
        match = pattern.match(self.text, self.at)
        return self.move(match[0]) if match else ""

    def move(self, taken: str) -> str:
        self.at += len(taken)
        self.line += taken.count("\n")
        return taken

    def statement(self) -> Statement:
        self.take(_GAP)
        line = self.line
        if self.text.startswith("!", self.at):  # a line for the operating system
            self.move(self.text[self.at : self.text.index("\n", self.at)])
        tokens: list[Token] = []
        opened: list[tuple[str, int]] = []
        while token := self.next_token(tokens, opened):
            self.balance(token.text, opened)
            tokens.append(token)
            is_name = len(tokens) == 1 and token.kind == "name" and token.text not in _KEYWORDS
            if is_name and _COMMAND.match(self.text, self.at):
                return Statement(line, [token, *self.words()], command=True)
        if opened:
            raise InputError("the {!r} in line {} is never closed.".format(*opened[-1]))
        return Statement(line, tokens)

    def next_token(self, before: list[Token], opened: list[tuple[str, int]]) -> Token | None:
        """Take the next token of a statement within some open brackets; None if it has ended."""
        in_row = bool(opened) and opened[-1][0] != "("
        while True:
            gap = self.take(_GAP)
            if self.at == len(self.text):
                return None
            token = self.peek(before, bool(gap), in_row, bool(opened))
            if not opened and before and _begins_another(before, token):
                return None
            self.move(token.text)
            if not opened and token.text in (",", ";", "\n"):
                return None
            if token.text != "\n":
                return token
            if in_row:
                # MATLAB and Octave differ on whether the row ends at a comment after "...".
                is_unclear = _COMMENT_AFTER_DOTS.search(gap) and before[-1].text != ";"
                return Token("sign", "... %") if is_unclear else token

    def peek(self, before: list[Token], spaced: bool, in_row: bool, inside: bool) -> Token:
        after_value = bool(before) and _ends_value(before, inside)
        transposes = after_value and not (in_row and spaced)
        if self.text[self.at] == '"' or (self.text[self.at] == "'" and not transposes):
            text = _TEXT.match(self.text, self.at)
            if not text:
                raise InputError(f"the quote in line {self.line} is never closed.")
            return Token("text", text[0], spaced)
        match = _TOKEN.match(self.plain, self.at)
        assert match
        if match.lastgroup:
            return Token("number" if match["number"] else "name", match[0], spaced)
        return Token("sign", match[0], spaced)

    def balance(self, sign: str, opened: list[tuple[str, int]]) -> None:
        if sign in BRACKETS:
            opened.append((sign, self.line))
        elif sign in BRACKETS.values():
            if not opened:
                raise InputError(f"the {sign!r} in line {self.line} closes nothing.")
            bracket, line = opened.pop()
            if BRACKETS[bracket] != sign:
                raise InputError(
                    f"the {bracket!r} in line {line} is closed by {sign!r} in line {self.line}."
                )

    def words(self) -> list[Token]:
        tokens: list[Token] = []
        while self.take(_GAP):
            word = self.take(_WORD)
            if not word:
                break
            bare = _TEXT.sub(lambda match: Token("text", match[0]).content, word)
            tokens += [Token("sign", ","), Token("text", "'{}'".format(bare.replace("'", "''")))]
        return [Token("sign", "("), *tokens[1:], Token("sign", ")")]


def _ends_value(tokens: list[Token], inside: bool) -> bool:
    last = tokens[-1]
    if last.kind == "name":
        return inside or len(tokens) > 1 or last.text not in _KEYWORDS
    return last.kind != "sign" or last.text in (")", "]", "}", "'", ".'")


def _begins_another(tokens: list[Token], token: Token) -> bool:
    """Tell whether a statement ends with no comma, as twice in ``if a b = 1 end``."""
    first = tokens[0].text
    if token.text in _KEYWORDS and tokens[-1].text != ".":
        return True
    if first in _WITH_EXPRESSION:
        return _ends_value(tokens, False) and (token.kind == "name" or token.text == "[")
    return first in _KEYWORDS and first not in ("function", "catch")
