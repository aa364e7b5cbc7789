"""The numbers and time stamps in the cells of a text log, however they are spelt."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from uiokit.base.arrays import Array
from uiokit.files.advice import Advice
from uiokit.logs import options

_GAPS = ("", "-", "na", "n/a", "null", "none", "<na>", "∞", "-∞")
_ERRORS = ("#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!")
_WORDS = {"true": 1.0, "false": 0.0} | dict.fromkeys(_GAPS + _ERRORS, math.nan)
_NOT_FINITE = ("nan", "-nan", "inf", "+inf", "-inf")
#: A cell of this many characters is no number or time, and is not matched against the patterns.
_LONGEST_CELL = 100
_ASCII = {ord("−"): "-"} | {code + 0xFEE0: chr(code) for code in range(33, 127)}  # full width
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[\s'’]\d{3})+(?:[.,]\d*)?")
#: Numbers with marks between their thousands, by their decimal mark.
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_NUMERIC = re.compile(
    r"(?:[-+−] *)?(?:\d{1,3}(?:[\s'’.,]\d{3})+|\d*)[.,]?\d*(?<=[\d.])(?:[eE][-+]?\d+)?"
)
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_MONTH = rf"(?i:(?:{'|'.join(_MONTHS)})[a-z]{{0,6}})"
#: A date with the name of its month, and perhaps of its day.
WORDED_DATE = re.compile(
    rf"(?:[A-Z][a-z]{{1,5}}(?:day)?,? )??"
    rf"(?:\d\d?[-/. ] ?{_MONTH}|{_MONTH}[-. ] ?\d\d?)[-/., ] ?\d{{4}}"
)
DATE = re.compile(rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{{4}}|{WORDED_DATE.pattern}")
#: A duration as MATLAB writes it.
DURATION = re.compile(r"-?\d+(?:\.\d+)?(?:e-\d+)? sec")
_STAMP = re.compile(
    rf"(?:(?P<date>{DATE.pattern})(?:[T/_-]|,? +)|(?P<days>-?\d+ days?,? \+?))?"
    r"(?P<hour>\d+)(?P<rest>:\d\d:\d\d.*?)(?:\s*(?P<half>[AaPp])[Mm])?"
)
_DAY = 86_400


class CellError(ValueError):
    """A cell that cannot be read; its arguments are its index in the column and the reason."""


def is_number(cell: str) -> bool:
    """Whether a cell holds a number in some spelling."""
    cell = cell.strip()
    if not cell.isascii():
        cell = cell.translate(_ASCII)
    return len(cell) < _LONGEST_CELL and bool(_NUMERIC.fullmatch(cell)) and cell.strip("+-.") != ""


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, or a word that stands for one or for none."""
    return is_number(cell) or cell.strip().lower() in (*_WORDS, *_NOT_FINITE)


def is_stamp(cell: str) -> bool:
    """Whether a cell holds a duration, or a time of day with or without a date."""
    cell = cell.strip()
    return len(cell) < _LONGEST_CELL and bool(_STAMP.fullmatch(cell) or DURATION.fullmatch(cell))


def is_word(cell: str) -> bool:
    """Whether a cell holds text that is neither a value nor a time."""
    return not (is_value(cell) or is_stamp(cell))


def is_key(cell: str) -> bool:
    """Whether a cell holds a word that cannot be a number gone wrong."""
    return not re.match(r"\W*\d", cell) and is_word(cell)


@dataclass(frozen=True)
class Numbers:
    """Reads cells with one decimal mark; `stated` tells that the user has vouched for it."""

    mark: str
    stated: bool = False

    @classmethod
    def like(cls, cells: Iterable[str], delimiter: str, stated: str | None) -> "Numbers":
        """Find the decimal mark from some cells of a file, unless the user has stated it."""
        if stated:
            return cls(stated, True)
        numbers = [cell.strip() for cell in cells if is_number(cell)]
        commas = [cell for cell in numbers if "," in cell]
        sure = not all(map(_GROUPED["."].fullmatch, commas))
        usual = commas and delimiter == ";" and not any("." in cell for cell in numbers)
        return cls("," if sure or usual else ".")

    def __call__(self, cells: Sequence[str]) -> Array:
        """Return the values of a column, with NaN for those that are missing."""
        plain = self.mark == "." or "." not in "".join(cells)
        if plain:
            with suppress(ValueError):
                pointed = cells if self.mark == "." else (cell.replace(",", ".") for cell in cells)
                return np.fromiter(map(float, pointed), float, len(cells))
        return np.array([self._value(index, cell) for index, cell in enumerate(cells)])

    def _value(self, index: int, cell: str) -> float:
        text = re.sub(r"^([-+]) +", r"\1", cell.strip().translate(_ASCII).lower())
        if text in _WORDS:
            return _WORDS[text]
        other = "," if self.mark == "." else "."
        if _SPACED.fullmatch(text):
            text = re.sub(r"[\s'’]", "", text)
        elif other in text and _GROUPED[self.mark].fullmatch(text):
            if not self.stated and self.mark not in text and text.count(other) == 1:
                reason = Advice(
                    f"could be {text.replace(other, '')} or {text.replace(other, '.')}. ",
                    "Give the decimal mark with ",
                    options.DECIMAL_POINT,
                    " or ",
                    options.DECIMAL_COMMA,
                )
                raise CellError(index, reason)
            text = text.replace(other, "")
        try:
            return float(text.replace(",", "."))
        except ValueError:
            raise CellError(index, "is not a number. Correct it") from None


class Stamps:
    """Reads dates and times of day as the seconds since the first."""

    def __init__(self) -> None:
        self._first: Any = None
        self._last = 0.0
        self._days = 0
        self._date = ""

    def _iso_8601(self, index: int, cell: str) -> str:
        """Return a stamp as ISO 8601 writes it, or nothing if the cell holds none."""
        if DURATION.fullmatch(cell.strip()):
            return f"{float(cell.split()[0]):.9f} s"
        midnight = " 00:00:00" if DATE.fullmatch(cell.strip()) else ""
        stamp = _STAMP.fullmatch(cell.strip() + midnight)
        if not stamp:
            return ""
        hour = int(stamp["hour"])
        date = stamp["date"]
        if stamp["half"]:
            hour = hour % 12 + (12 if stamp["half"] in "Pp" else 0)
        rest = re.sub(r",|(?<=^:\d\d:\d\d):(?=\d{3}$)", ".", stamp["rest"])
        clock = f"{hour:02}{rest}"
        if not date:
            return (stamp["days"] or "").replace(",", "") + clock
        year, month, day = re.findall(r"[^\W_]+", date)[-3:]
        if not (year + month).isdigit():
            number, word = sorted([year, month])
            year, month, day = day, str(_MONTHS.index(word[:3].title()) + 1), number
        elif len(day) == 4 and "." in date:
            year, day = day, year
        elif len(day) == 4:
            # Whether the day or the month comes first does not matter within one day.
            self._date = self._date or date
            if date != self._date:
                raise CellError(index, "could have the day or the month first. Put the year first")
            return clock
        return f"{year}-{month:0>2}-{day:0>2}T{clock}"

    def __call__(self, cells: Sequence[str]) -> Array:
        """Return the times of a column."""
        import pandas as pd

        texts = [self._iso_8601(index, cell) for index, cell in enumerate(cells)]
        if self._first is None:
            dated = bool(re.match(r"\d{4}[-/]", texts[0]))
        else:
            dated = isinstance(self._first, pd.Timestamp)
        if dated:
            stamps = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        else:
            stamps = pd.to_timedelta(texts, errors="coerce")
        has_date = np.array(["T" in text[: len("yyyy-mm-ddT")] for text in texts])
        unread = stamps.isna() | (has_date != dated)
        if unread.any():
            raise CellError(int(unread.argmax()), "is not a time like those above it. Correct it")
        if self._first is None:
            self._first = stamps[0]
        seconds = np.asarray((stamps - self._first) / pd.Timedelta(seconds=1))
        if not dated:
            # A time of day starts again at midnight.
            wraps = np.diff(seconds, prepend=self._last) < -_DAY / 2
            days = self._days + np.cumsum(wraps)
            self._last = seconds[-1]
            self._days = days[-1]
            seconds = seconds + _DAY * days
        return seconds
