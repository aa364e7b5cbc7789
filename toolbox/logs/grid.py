"""Logs whose cells are text: the rows of a CSV file, of a worksheet or of a serial monitor."""

import re
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from uiokit.base.arrays import Array, quoted
from uiokit.base.errors import InputError
from uiokit.files.advice import Advice
from uiokit.logs import options
from uiokit.logs.cells import DATE, CellError, Numbers, Stamps, is_key, is_number, is_stamp, is_word
from uiokit.logs.clock import GAP_PERIODS
from uiokit.logs.columns import Wanted
from uiokit.logs.layout import (
    SEGMENT_MARK,
    Layout,
    Row,
    has_content,
    is_comment,
    is_units,
    names_in,
)
from uiokit.logs.settings import axes_in, periods_in
from uiokit.logs.table import Rows, Table

#: The lines from which the layout is told, and their characters; the header must be among them.
HEAD_LINES = 1000
HEAD_CHARACTERS = 2**18
PAST_HEAD = (
    f" The header and the first sample must lie within the limit of {HEAD_LINES} lines and "
    f"{HEAD_CHARACTERS} characters."
)
Numbered = tuple[int, Row]
#: The samples beside which settings may still stand, and those that tell if a column is empty.
_SETTINGS_ROWS = 30
_LEADING_ROWS = 20

_EMPTY_NOTE = "Empty rows, as in {}, were skipped. Write NaN if they are missing samples."
_COMMENT_NOTE = "Rows that start with # or %, as in {}, were skipped as remarks."
_SETTING_NOTE = "Rows that start with a word, as in {}, were skipped as settings or messages."
_SEGMENT_NOTE = (
    "The header comes again, as in {}. The rows below it were taken to go on with the log."
)
_Reader = Callable[[Sequence[str]], Array]


class CellLog(Table):
    """A log whose samples come as rows of text."""

    place = "line"
    unit = "B"
    _numbers: Numbers
    #: The column of dates that goes with a column of times of day.
    _dates: int | None = None

    @abstractmethod
    def _samples(self, columns: Sequence[int], timed: bool) -> Iterator[Numbered]:
        """Yield the rows that are samples, each with the number of its line."""

    def read(self, columns: Sequence[int], timed: bool, length: int) -> Iterator[Rows]:
        """Yield `length` rows at a time of some columns; the last is the time if `timed`."""
        readers: list[_Reader] = [self._numbers] * len(columns)
        if timed and columns[-1] in self.stamped:
            readers[-1] = Stamps()
        rows = self._samples(columns, timed)
        while block := list(islice(rows, length)):
            values = [
                self._read_column(block, column, reader, is_time=timed and column == columns[-1])
                for column, reader in zip(columns, readers, strict=True)
            ]
            yield Rows(values, [line for line, _ in block])

    def _read_column(
        self, block: list[Numbered], column: int, reader: _Reader, *, is_time: bool
    ) -> Array:
        cells = [row[column] for _, row in block]
        day = self._dates
        if isinstance(reader, Stamps) and day is not None:
            cells = [f"{''.join(row[day : day + 1])} {row[column]}" for _, row in block]
        try:
            return reader(cells)
        except CellError as error:
            index, reason = error.args
            if is_time:
                reason = Advice(reason, ", or leave the time out with ", options.NO_TIME)
            place = f"{self.place} {block[index][0]}, column {self.header[column] or column + 1!r}"
            raise InputError(Advice(f"{place}: {cells[index][:60]!r} ", reason, ".")) from None


@dataclass
class _Scan:
    """What one pass over the rows of a table reads, and what it has skipped so far."""

    signals: Sequence[int]
    timed: bool
    #: The cells that a sample must have.
    least_cells: int
    #: Notes on rows that might have been samples, by line; dropped if those only end the file.
    pending_notes: dict[str, int] = field(default_factory=dict)
    #: A row skipped since the last sample that may be a spoilt sample, or another table's header.
    suspect: Numbered | None = None
    #: The first cell of the last row that did not start with a digit or had an odd length.
    last_key: str = ""


class GridLog(CellLog):
    """A table with a row for each sample, among whatever else an instrument has written."""

    _delimiter = ""

    @abstractmethod
    def _rows(self, first: int) -> Iterator[Numbered]:
        """Yield every row from a line on."""

    def _find_table(self, head: list[Numbered], wanted: Wanted, decimal: str | None) -> None:
        """Tell the header and the first sample from titles, settings, units and comments."""
        head = [(line, row) for line, row in head if has_content(row)]
        if not head:
            raise InputError(f"it holds no rows.{self.caveat}")
        lines = [line for line, _ in head]
        rows = [row for _, row in head]
        layout = Layout(rows, wanted)
        header_row = layout.header_row
        first = layout.first
        self._value_columns = layout.value_columns
        if first is None:
            place = f"{self.place} {lines[header_row or 0]}"
            raise InputError(f"there are no rows of numbers below {place}.{self.caveat}")
        self._first = lines[first]
        samples = [row for row in rows[first:] if not is_comment(row)]
        if header_row is None:
            self._do_without_header(samples)
        else:
            self.header = names_in(rows[header_row])
            self.caveat = ""
            if _has_row_names(samples, len(self.header)):
                self.header.insert(0, "")
            self._read_around_header(
                head[:header_row], head[header_row + 1 : first], len(samples[0])
            )
            self.axes = axes_in(rows[:first], self.header, samples)
        self.periods = periods_in(rows[: first + _SETTINGS_ROWS])
        self._note_keys(samples)
        self._classify_columns(samples)
        cells = (row[i] for row in samples for i in self.numeric if i < len(row))
        self._numbers = Numbers.like(cells, self._delimiter, decimal)

    def _do_without_header(self, samples: Sequence[Row]) -> None:
        self.header = [""] * len(samples[0])
        self.notes.append(
            f"No row names the columns, so {self.place} {self._first} is the first sample."
        )
        if len(self._value_columns) == 1 and not any(
            is_word(cell) for row in samples for cell in row
        ):
            self.only = self._value_columns[0]

    def _classify_columns(self, samples: Sequence[Row]) -> None:
        """Find the columns of time stamps, those that start empty, and those of numbers."""
        columns = range(len(self.header))
        self.stamped = [i for i, cell in enumerate(samples[0]) if is_stamp(cell)]
        self._dates = _dates_in(samples[0], self.stamped)
        if not self.stamped:  # pandas leaves out the time of day if it is always midnight
            self.stamped = [i for i, cell in enumerate(samples[0]) if DATE.fullmatch(cell.strip())]
            self._dates = None
        if not self.header[0] and any(self.header) and re.search("[.,]", samples[0][0]):
            self.index = 0
        leading = [row for row in samples[:_LEADING_ROWS] if not is_key(row[0])] or samples
        self.empty = [i for i in columns if not any(has_content(row[i : i + 1]) for row in leading)]
        with_number = {i for row in samples for i, cell in enumerate(row) if is_number(cell)}
        named = {i for i in columns if is_word(self.header[i])}
        numeric = (with_number & named) | {*self._value_columns}.intersection(columns)
        self.numeric = sorted(numeric - {*self.stamped})

    def _note_keys(self, samples: Sequence[Row]) -> None:
        """Tell if the word that starts each sample may say which signal it is of."""
        name = self.header[0].casefold()
        if 0 in self._value_columns or (name and not name.endswith("name")):
            return
        keys = [*dict.fromkeys(row[0].strip() for row in samples)]
        if len(keys) > 1 and all(map(is_key, keys)):
            self.notes.append(
                f"Its rows start with {quoted(keys)}, and all were taken as samples of one log."
            )

    def _read_around_header(self, above: list[Numbered], below: list[Numbered], width: int) -> None:
        if any(len(row) == width and not any(map(is_word, row)) for _, row in above):
            self.notes.append(
                f"The rows above the header, up to {self.place} {above[-1][0]}, were skipped."
            )
        below = [(line, row) for line, row in below if not is_comment(row)]
        if below:
            self.units = next((row for _, row in below if is_units(row)), below[0][1])
            start = below[0][0]
            stop = below[-1][0]
            span = f"{self.place} {start}" if start == stop else f"{self.place}s {start} to {stop}"
            self.notes.append(
                f"There is no sample in {span}, which was taken as part of the header."
            )

    def _samples(self, columns: Sequence[int], timed: bool) -> Iterator[Numbered]:
        width = len(self.header)
        # Only columns of comments may be left off; any other short row has lost a cell.
        least_cells = max([*columns, *(i for i in self._value_columns if i < width)]) + 1
        scan = _Scan(columns[:-1] if timed else columns, timed, least_cells)
        earlier = last = [""]
        for line, row in self._channel_rows(scan.signals):
            ordinary = len(row) == width and row[0][:1].isdigit()
            if not ordinary and self._skips(line, row, scan):
                continue
            if scan.suspect:
                self._check_no_gap(scan.suspect, [earlier[0], last[0], row[0]], 0 in scan.signals)
                scan.suspect = None
            while scan.pending_notes:
                self._note_once(*scan.pending_notes.popitem())
            earlier = last
            last = row
            yield line, row

    def _channel_rows(self, signals: Sequence[int]) -> Iterator[Numbered]:
        """Yield the rows. Of channels that have a time each, the slow ones end before the rest."""
        rows = self._rows(self._first)
        times = {axis.column for axis in self.axes.values()}
        own = [self.axes[i].column for i in signals if i in self.axes]
        if len(times) < 2 or not own:
            yield from rows
            return
        rates = {axis.period for axis in self.axes.values()}
        for line, row in rows:
            if not has_content(row) or is_key(row[0]) or len(rates) == 1:
                yield line, row
            elif any(has_content(row[i : i + 2]) for i in own):
                # A channel that has ended has no time either.
                ended = len(row) in times or not row[-1].strip()
                yield line, row + [""] * (len(self.header) - len(row)) * ended

    def _skips(self, line: int, row: Row, scan: _Scan) -> bool:
        """Tell whether a row is something else than a sample, and refuse a ragged sample."""
        width = len(self.header)
        if not has_content(row):
            has_all_cells = len(row) >= width or width == 1
            if has_all_cells and not scan.timed:
                scan.pending_notes.setdefault(_EMPTY_NOTE, line)
            return True
        if is_comment(row):
            if any(map(is_number, row)):
                scan.pending_notes.setdefault(_COMMENT_NOTE, line)
            return True
        if is_key(row[0]) and names_in(row) == self.header:
            self._skip_repeated_header(line, row, scan)
            return True
        scan.last_key = row[0].strip()
        if is_key(scan.last_key) and self._is_setting(row, scan.signals, scan.least_cells):
            self._note_once(_SETTING_NOTE, line)
            if any(row[i].strip() for i in scan.signals if 0 < i < len(row)):
                scan.suspect = scan.suspect or (line, row)
            return True
        if len(row) < scan.least_cells or not self._is_side_setting(row[width:]):
            raise InputError(self._ragged(line, len(row)))
        return False

    def _skip_repeated_header(self, line: int, row: Row, scan: _Scan) -> None:
        if scan.last_key == SEGMENT_MARK:
            scan.suspect = None
        elif not scan.timed:  # Only the time can show that a second log has not begun.
            raise InputError(
                f"{self.place} {line}, {row[0]!r} repeats the header. Keep one log in a file."
            )
        self._note_once(_SEGMENT_NOTE, line)

    def _note_once(self, template: str, line: int) -> None:
        """Add a note about a line, unless there is one of its kind."""
        opening = template.partition("{")[0]
        if not any(note.startswith(opening) for note in self.notes):
            self.notes.append(template.format(f"{self.place} {line}"))

    def _is_setting(self, row: Row, signals: Sequence[int], least: int) -> bool:
        """Whether a row that starts with a word is something else than a sample."""
        cells = names_in(row)
        if 0 in self.empty and self.header[0] == "X_Value":  # LabVIEW's, when it writes no times
            return True
        if 0 not in self._value_columns:
            return len(cells) <= min([*self._value_columns, *signals]) and len(row) < least
        return 0 not in signals or len(cells) < least

    def _check_no_gap(self, suspect: Numbered, around: list[str], is_signal: bool) -> None:
        """Refuse a row that was skipped, unless the first column runs on evenly past it."""
        try:
            before, last, after = (Stamps() if 0 in self.stamped else self._numbers)(around)
        except CellError:
            before = last = after = 0.0
        if is_signal or not 0 < after - last < GAP_PERIODS * (last - before):
            raise InputError(
                f"{self.place} {suspect[0]} starts with {suspect[1][0][:60]!r}, which is not a "
                "number. Correct it if it is a sample, or put # before it if it is a setting."
            )

    def _is_side_setting(self, extra: Row) -> bool:
        """Whether the cells past the last column are none, or a setting with its key."""
        key = next((cell for cell in extra if cell.strip()), "")
        return not key or (is_word(key) and len(self.header) - 1 in self._value_columns)

    def _ragged(self, line: int, cells: int) -> str:
        width = len(self.header)
        cause = "The file may be cut short, or a separator is lost"
        if cells > width:
            cause = "Each column needs a name"
            if self._delimiter == ",":
                cause = Advice(cause, ", and decimal commas need ", options.SEMICOLON)
        noun = "cells" if cells > 1 else "cell"
        problem = f"{self.place} {line} has {cells} {noun}, but the table has {width}. "
        return Advice(problem, cause, ".")


def _dates_in(sample: Row, stamped: Sequence[int]) -> int | None:
    """Return the one column of dates, if the times of a sample are without theirs."""
    dates = [i for i, cell in enumerate(sample) if DATE.fullmatch(cell.strip())]
    # Where the day or the month could come first, midnight tells as much as the date.
    dates = [i for i in dates if not re.fullmatch(r"\d\d?[-/]\d\d?[-/]\d{4}", sample[i].strip())]
    undated = all(":" in sample[i].strip()[:3] for i in stamped)
    return dates[0] if len(dates) == 1 and undated else None


def _has_row_names(rows: Sequence[Row], width: int) -> bool:
    """Whether each row starts with its number, for which the header has no cell, as R writes."""
    counted = [row[0].strip() for row in rows] == [str(k + 1) for k in range(len(rows))]
    return counted and all(len(row) == width + 1 for row in rows) and any(r[-1] for r in rows)
