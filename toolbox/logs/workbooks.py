"""Logs in Excel workbooks, read a row at a time by openpyxl."""

import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time, timedelta
from functools import cache
from itertools import islice
from typing import Any

import openpyxl
from openpyxl.styles.numbers import is_date_format, is_timedelta_format
from openpyxl.utils.datetime import from_excel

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
#: The decimals of a second that Excel's 15 digits hold of a date.
_DATE_DECIMALS = 5
_DAY = 86_400
_is_date = cache(is_date_format)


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
        head = [(line, self._padded(row)) for line, row in head]
        self._note_formulas(head)
        self.caveat += self.why_empty
        self._find_table(head, wanted, decimal)

    def _note_formulas(self, head: list[Numbered]) -> None:
        """Name the first formula that no spreadsheet has worked out, and so reads as empty."""
        if all(all(row) for _, row in head):
            return
        with self._opened(values=False) as book:
            for (_, row), cells in zip(head, book[self._sheet].iter_rows(), strict=False):
                for text, cell in zip(row, cells, strict=False):
                    if cell.data_type == "f" and not text:
                        self.why_empty = (
                            f" Formulas, as in {cell.coordinate}, have no saved value. Open the "
                            "workbook in Excel and save it."
                        )
                        self.notes.append(self.why_empty.strip())
                        return

    @contextmanager
    def _opened(self, values: bool = True) -> Iterator[openpyxl.Workbook]:
        with open(self._path, "rb") as file, reporting_damage("an Excel workbook"):
            with warnings.catch_warnings(action="ignore"):  # They are about styles.
                book = openpyxl.load_workbook(file, read_only=True, data_only=values)
            book._date_formats = set()  # or it would round times to a millisecond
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
    for line, row in enumerate(sheet.iter_rows(min_row=first), first):
        yield line, [_text(_value(cell, book.epoch)) for cell in row]


def _value(cell: Any, epoch: datetime) -> object:
    """Return what a cell holds, with a number of days as the date or time that it shows."""
    if type(cell.value) not in (int, float) or not _is_date(cell.number_format):
        return cell.value
    try:
        if is_timedelta_format(cell.number_format) or 0 <= cell.value < 1:
            return timedelta(cell.value)
        days, part = divmod(cell.value, 1)
        return from_excel(days, epoch) + timedelta(seconds=round(part * _DAY, _DATE_DECIMALS))
    except OverflowError:
        return "#VALUE!"


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        return str(value)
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
