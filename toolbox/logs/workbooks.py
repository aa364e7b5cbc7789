"""Logs in Excel workbooks, read a row at a time by openpyxl."""

import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time, timedelta
from itertools import islice

import openpyxl

from uiokit.base.arrays import quoted
from uiokit.base.errors import InputError
from uiokit.base.files import PathLike
from uiokit.files.advice import Advice
from uiokit.logs import options
from uiokit.logs.cells import is_number
from uiokit.logs.columns import Wanted, count_wanted_names
from uiokit.logs.grid import HEAD_LINES, PAST_HEAD, GridLog, Numbered
from uiokit.logs.table import reporting_damage

#: The rows of each sheet in which the names of the signals are looked for.
_NAMED_ROWS = 100


class SheetLog(GridLog):
    """The table on one sheet of a workbook."""

    place = "row"
    unit = " rows"

    def __init__(
        self, path: PathLike, wanted: Wanted, sheet: str | None, decimal: str | None
    ) -> None:
        super().__init__()
        self._path = path
        with self._opened() as book:
            sizes = {page.title: page.max_row or 0 for page in book.worksheets}
            if sheet is not None and sheet not in sizes:
                raise InputError(f"there is no sheet {sheet!r}, only {quoted([*sizes])}.")
            names = [*sizes] if sheet is None else [sheet]
            heads = {name: [*islice(_cells(book, name, 1), HEAD_LINES)] for name in names}
        self._sheet = _chosen(heads, wanted)
        head = heads[self._sheet]
        self.size = sizes[self._sheet]
        if len(names) > 1:
            self.notes.append(f"The sheet {self._sheet!r} was read.")
        self.caveat = PAST_HEAD if len(head) == HEAD_LINES else ""
        self._width = max((len(row) for _, row in head), default=0)
        self._find_table([(line, self._padded(row)) for line, row in head], wanted, decimal)

    @contextmanager
    def _opened(self) -> Iterator[openpyxl.Workbook]:
        with open(self._path, "rb") as file, reporting_damage("an Excel workbook"):
            with warnings.catch_warnings(action="ignore"):  # They are about styles.
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            with closing(book):
                yield book

    def _padded(self, row: list[str]) -> list[str]:
        return row + [""] * (self._width - len(row))

    def _rows(self, first: int) -> Iterator[Numbered]:
        with self._opened() as book:
            for line, row in _cells(book, self._sheet, first):
                self.position = line
                yield line, self._padded(row)


def _cells(book: openpyxl.Workbook, name: str, first: int) -> Iterator[Numbered]:
    sheet = book[name]
    sheet.reset_dimensions()  # Some programs state too few rows, and the rest would be lost.
    for line, row in enumerate(sheet.iter_rows(min_row=first, values_only=True), first):
        yield line, [*map(_text, row)]


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, float):
        return f"{value:.17e}"  # 1.125 could be taken for a number with a mark of thousands.
    return "" if value is None else str(value)


def _chosen(heads: dict[str, list[Numbered]], wanted: Wanted) -> str:
    """Return the one sheet that has numbers and names the most signals."""
    scores = {
        name: (
            any(is_number(cell) for _, row in head for cell in row),
            max((count_wanted_names(row, wanted) for _, row in head[:_NAMED_ROWS]), default=0),
        )
        for name, head in heads.items()
    }
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and scores[best[0]][0]:
        problem = f"the log could be on any of {quoted(best)}."
        raise InputError(Advice(problem, " Choose with ", options.SHEET_NAME, "."))
    return best[0]
