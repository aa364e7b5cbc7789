"""Logs in CSV, TSV and other delimited text, read a line at a time."""

import csv
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice

from uiokit.base.errors import InputError
from uiokit.base.files import PathLike
from uiokit.files.text import CODE_PAGE, encoding_of
from uiokit.logs.cells import DURATION, WORDED_DATE, is_number
from uiokit.logs.columns import Wanted
from uiokit.logs.grid import HEAD_CHARACTERS, HEAD_LINES, PAST_HEAD, GridLog, Numbered
from uiokit.logs.layout import has_content
from uiokit.logs.table import Table

#: Characters in one line.
LINE_LENGTH = 2**20
_DELIMITERS = "\t;,| "
#: The lines that the head has however long they are, and the rows that tell the delimiter.
_LEAST_HEAD_LINES = 20
_SCORED_ROWS = 30


class Lines:
    """The lines of a text file, of which `head` has the first; `longer` tells if more follow."""

    def __init__(self, path: PathLike) -> None:
        self._path = path
        self._codec = encoding_of(path)
        self.head: list[str] = []
        self.longer = False
        size = 0
        for line in self.read():
            too_large = size > HEAD_CHARACTERS and len(self.head) > _LEAST_HEAD_LINES
            if too_large or len(self.head) == HEAD_LINES:
                self.longer = True
                break
            self.head.append(line)
            size += len(line)

    def describe(self, table: Table) -> None:
        """Give a table its size, and what it has to say about the text."""
        table.size = os.path.getsize(self._path)
        table.caveat = PAST_HEAD if self.longer else ""
        if self._codec == CODE_PAGE:
            table.notes.append("It is not UTF-8 and was read as Windows-1252.")

    def read(self, table: Table | None = None) -> Iterator[str]:
        """Yield every line, and keep the position of a table up to date."""
        # Five bytes have no meaning in the Windows code page; they may stand in a comment.
        errors = "replace" if self._codec == CODE_PAGE else "strict"
        number = 0
        try:
            with open(self._path, encoding=self._codec, errors=errors, newline="") as file:
                for number, line in enumerate(iter(lambda: file.readline(LINE_LENGTH), ""), 1):
                    if len(line) == LINE_LENGTH:
                        raise InputError(
                            f"line {number} is past the limit of {LINE_LENGTH} characters. A log "
                            "has a row for each sample and a column for each signal."
                        )
                    if table and number % HEAD_LINES == 1:
                        table.position = os.lseek(file.fileno(), 0, os.SEEK_CUR)
                    yield line
        except UnicodeError:
            raise InputError(
                f"it is not valid {self._codec} text after line {number}; it may be cut short."
            ) from None
        if table:
            table.position = table.size


class TextLog(GridLog):
    """The table in a text file."""

    def __init__(
        self, lines: Lines, wanted: Wanted, delimiter: str | None, decimal: str | None
    ) -> None:
        super().__init__()
        self._lines = lines
        head = lines.head
        lines.describe(self)
        declared = re.fullmatch(r'"?sep=(.)"?[\r\n]*', head[0] if head else "", re.IGNORECASE)
        self._delimiter = delimiter or (declared[1] if declared else _delimiter(head))
        if self._delimiter == " ":  # The sign before a header is no column.
            head = [re.sub(r"^([#%]) +", r"\1", line) for line in head]
        self._find_table([*_split(head, self._delimiter, strict=False)], wanted, decimal)

    def _rows(self, first: int) -> Iterator[Numbered]:
        return _split(islice(self._lines.read(self), first - 1, None), self._delimiter, True, first)


def _split(
    lines: Iterable[str], delimiter: str, strict: bool, first: int = 1
) -> Iterator[Numbered]:
    """Yield rows, each with the line in which it starts."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = first
    try:
        for row in reader:
            yield line, row
            line = first + reader.line_num
    except csv.Error as error:
        if "limit" in str(error):
            raise InputError(
                f"line {line} has a cell past the limit of {csv.field_size_limit()} characters, "
                "or a quotation mark that is never closed."
            ) from None
        raise InputError(f"line {line} has a stray quotation mark ({error}).") from None


def _delimiter(lines: Sequence[str]) -> str:
    """Return the delimiter that cuts the lines into the most numbers and the least else."""
    # Tabs that part a line with no comma are the delimiter, even if they only indent the numbers.
    indented = all(line.startswith("\t") for line in lines[-2:])
    tabbed = indented and any("\t" in line.strip() and "," not in line for line in lines)
    candidates = _DELIMITERS.replace(",", "") if tabbed else _DELIMITERS
    return max(candidates, key=lambda delimiter: _score(lines, delimiter))


def _score(lines: Sequence[str], delimiter: str) -> tuple[int, ...]:
    """Return how well a delimiter cuts the lines; the entries rank in their order."""
    if delimiter == " ":  # The day and the year of a date are no values.
        lines = [WORDED_DATE.sub("date", line) for line in lines]
    rows: list[Numbered] = []
    with suppress(InputError):  # If this is the delimiter, the error comes again.
        rows.extend(_split(lines, delimiter, strict=False))
    last = [row for _, row in rows if has_content(row)][-_SCORED_ROWS:]
    sure_numbers = numbers = uncut = size = 0
    for row in last:
        cells = [cell for cell in row if cell.strip()]
        count = sum(is_number(cell) or bool(DURATION.fullmatch(cell)) for cell in cells)
        numbers += count
        size += len(cells)
        # A title or a message gives numbers when it is cut at its spaces, but mostly words.
        if delimiter != " " or 2 * count >= len(cells):
            sure_numbers += count
        # A date and a number with a decimal comma give one number too when cut at that comma.
        uncut += sum(bool(re.search(r"[;\t]", cell.strip())) for cell in cells)
    if numbers:
        return sure_numbers, numbers, -uncut, -size
    return 0, 0, 0, 0 if delimiter == " " else size
