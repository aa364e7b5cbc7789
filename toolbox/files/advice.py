"""Messages that name options, which the command line and Python spell differently."""

from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Option:
    """An option that a message advises, as a `flag` of the command and an `argument` in Python."""

    flag: str
    argument: str


class Advice(str):
    """The text of an error or a note, joined from words, options and other advice.

    As a string it speaks of the command line; `in_python` gives it with arguments for the flags.
    """

    parts: list[str | Option]

    def __new__(cls, *parts: str | Option) -> Self:
        """Join the parts, and keep them."""
        text = "".join(part.flag if isinstance(part, Option) else part for part in parts)
        advice = super().__new__(cls, text)
        advice.parts = list(parts)
        return advice


def in_python(text: str | Option) -> str:
    """Return a message with each of its options spelt as an argument."""
    if isinstance(text, Option):
        return text.argument
    if isinstance(text, Advice):
        return "".join(map(in_python, text.parts))
    return text


def message_of(error: Exception) -> str:
    """Return the message of an error, with the options that it carries."""
    if error.args and isinstance(error.args[0], Advice):
        return error.args[0]
    return str(error)
