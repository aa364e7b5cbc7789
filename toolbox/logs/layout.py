"""Which of the first rows of a log are samples, which is the header, and which are settings."""

import re
from collections import Counter
from collections.abc import Sequence

from uiokit.base.column_names import is_unit
from uiokit.logs.cells import is_key, is_number, is_stamp, is_value, is_word
from uiokit.logs.columns import Wanted, count_wanted_names

Row = list[str]

#: The line that LabVIEW writes above the header of each segment.
SEGMENT_MARK = "***End_of_Header***"
_COMMENT = re.compile(r"\s*(?:[#%]|```|\x1a)")
#: The key of the setting that names the channels.
_NAMING = re.compile(r"(?:trace|channel|signal|variable)?[ _]?(?:names?|labels?)", re.IGNORECASE)
#: The samples at the end of the head that tell which columns hold numbers.
_LAST_ROWS = 50


def has_content(row: Sequence[str]) -> bool:
    """Whether any cell of a row holds something."""
    return bool("".join(row).strip())


def is_comment(row: Row) -> bool:
    """Whether a row starts with the sign of a comment."""
    return bool(_COMMENT.match(row[0])) and not is_value(row[0])


def names_in(row: Row) -> Row:
    """Return the cells of a header, less a sign of a comment before and empty cells after."""
    names = [re.sub(r"^[#%]\s*", "", row[0].strip()), *(cell.strip() for cell in row[1:])]
    while len(names) > 1 and not names[-1]:
        names.pop()
    return names


def is_units(row: Row) -> bool:
    """Whether most of the words in a row are units."""
    words = [cell for cell in row if is_word(cell)]
    return 2 * sum(map(is_unit, words)) > len(words)


class Layout:
    """The parts of the first rows of a log, none of which is empty.

    Settings stand above, beside and among the samples, and may hold numbers. What tells a sample
    from them is that it has no word in the columns that hold numbers further down.

    Attributes
    ----------
    value_columns : list of int
        The columns in which the samples have numbers or times.
    header_row, first : int or None
        The row of the header, and that of the first sample.
    """

    def __init__(self, rows: Sequence[Row], wanted: Wanted) -> None:
        self._rows = rows
        self._wanted = wanted
        self._chosen = [*wanted.names.values()]
        self.value_columns = _value_columns([row for row in rows if not is_comment(row)])
        self.header_row = self._named_header()
        if self.header_row is None:
            self.header_row = self._likely_header()
        if self.header_row is None:
            self.first = self._first_without_header()
        else:
            below = range(self.header_row + 1, len(rows))
            self.value_columns = _value_columns([rows[i] for i in below if not is_comment(rows[i])])
            self.first = next(filter(self._starts_data, below), None)

    def _first_without_header(self) -> int | None:
        first = next((i for i, row in enumerate(self._rows) if self._is_sample(row)), None)
        # A row that starts like the samples is one, whatever else is wrong with it.
        while first and self._starts_with_number(self._rows[first - 1]):
            first -= 1
        return first

    def _starts_with_number(self, row: Row) -> bool:
        return len(row) > 1 and (is_number(row[0]) or is_stamp(row[0]))

    def _cells(self, row: Row) -> Row:
        return [row[i] for i in self.value_columns if i < len(row)]

    def _is_sample(self, row: Row) -> bool:
        cells = self._cells(row)
        whole = len(cells) == len(self.value_columns) and has_content(cells)
        return whole and not is_comment(row) and not any(map(is_word, cells))

    def _named_header(self) -> int | None:
        """Return the row that names the most of what is wanted."""
        rows = self._rows
        keys = [row[0] for row in rows]
        if SEGMENT_MARK in keys and "X_Value" in keys:
            return keys.index("X_Value")
        candidates = self._best_named_rows()
        if not candidates:
            return None
        naming_signals = [i for i in candidates if self._names_signal(names_in(rows[i]))]
        best, *later = naming_signals or candidates
        for i in later:
            if not any(map(self._is_sample, rows[best:i])) and rows[i] != rows[best]:
                best = i
        # The user may have named the time by its unit, in the row below the numbers of channels.
        if best and self._numbers_channels(best - 1) and not self._names_signal(rows[best]):
            return best - 1
        return best

    def _best_named_rows(self) -> list[int]:
        """Return the rows that could be a header and tie for the most wanted names, if any."""
        counts = {}
        for i, row in enumerate(self._rows):
            if not any(map(is_word, row)) or self._is_sample(row):
                continue
            count = count_wanted_names(names_in(row), self._wanted)
            # "Time: 12:00" in the details of an export is no header, though it names the time.
            if count > 1 or (count == 1 and self._has_names(row)):
                counts[i] = count
        best = max(counts.values(), default=0)
        return [i for i, count in counts.items() if count == best]

    def _names_signal(self, row: Row) -> bool:
        return bool(count_wanted_names(row, self._wanted, time=False))

    def _has_names(self, row: Row) -> bool:
        """Whether a row has words, and no numbers, above the numbers of the samples."""
        cells = self._cells(row)
        wide = len(names_in(row)) >= max(self.value_columns, default=0)
        numbers = any(is_number(cell) or is_stamp(cell) for cell in cells)
        return wide and not numbers and any(map(is_word, cells or row))

    def _numbers_channels(self, i: int) -> bool:
        """Whether a row is like ``x-axis, 1, 2``, above a row of units."""
        row = names_in(self._rows[i])
        below = names_in(self._rows[min(i + 1, len(self._rows) - 1)])
        counted = any(cell.isdigit() for cell in row) and len({*row}) == len(row) == len(below)
        return counted and is_word(row[0]) and is_unit(below[0]) and all(map(is_word, below))

    def _likely_header(self) -> int | None:
        """Return the row of names that is nearest above the samples, by its looks alone."""
        rows = self._rows
        start = next((i for i, row in enumerate(rows) if self._is_sample(row)), len(rows))
        names = [i for i in range(start) if self._has_names(rows[i]) or self._numbers_channels(i)]
        # A title does not reach the last column, unless the samples start with their number.
        if not self.value_columns or self.value_columns[0] or len(self.value_columns) < 3:
            names = [i for i in names if len(rows[i]) > max(self.value_columns, default=0)]
        keyed = [i for i in names if _NAMING.fullmatch(rows[i][0].strip())]
        best = keyed or [i for i in names if not is_units(rows[i])] or names
        return best[-1] if best else None

    def _is_setting(self, i: int, header: Row) -> bool:
        """Whether a row below the header has a key; in the column of a signal that is a mistake."""
        row = self._rows[i]
        following = self._rows[i + 1 : i + 2]
        named = zip(self._cells(header), self._cells(row), strict=False)
        if any(_NAMING.fullmatch(name) and is_key(cell) for name, cell in named):
            return True
        if not is_key(row[0]):
            return False
        if 0 not in self.value_columns:  # The first column may be there for the keys alone.
            return bool(_NAMING.fullmatch(header[0])) and not self._rows[-1][0].strip()
        if self._names_signal(header[:1]) or "1" in self._chosen:
            return False
        # One such row in the column of a time that does not start at zero may be a spoilt sample.
        alone = i - 1 == self.header_row and following and self._is_sample(following[0])
        numbers = all(map(is_number, self._cells(row)[1:]))
        timed = count_wanted_names(header[:1], self._wanted)
        return not (alone and numbers and timed and following[0][0].strip(" +-0.,"))

    def _starts_data(self, i: int) -> bool:
        """Whether a row below the header is no longer part of it."""
        assert self.header_row is not None
        row = self._rows[i]
        header = names_in(self._rows[self.header_row])
        if is_comment(row):
            return False
        if row == header:
            return True
        cells = self._cells(row) if self.value_columns else row
        numbers = {cell.strip() for cell in cells if is_number(cell)}
        if self._is_setting(i, header):
            return False
        # 1 is the unit of a pure number. A unit that stands above a number tells it from a sample.
        if numbers == {"1"}:
            return not any(map(is_unit, cells))
        blank_units = {cell.strip() for cell in cells} <= {"", "-"}
        return bool(numbers) or not (blank_units or any(map(is_word, cells)))


def _value_columns(rows: Sequence[Row]) -> list[int]:
    """Return the columns in which most of the last samples have a number or a time."""
    found = [[i for i, cell in enumerate(row) if is_number(cell) or is_stamp(cell)] for row in rows]
    with_numbers = [k for k, columns in enumerate(found) if columns]
    # A setting has a key, so rows without a word are the surest samples.
    samples = [k for k in with_numbers if not any(map(is_word, rows[k]))]
    if len(samples) < 2 and samples != with_numbers[-1:]:
        samples = with_numbers[len(with_numbers) // 2 :]
    samples = samples[-_LAST_ROWS:]
    counts = Counter(i for k in samples for i in found[k])
    in_most = [i for i, count in counts.items() if 2 * count > len(samples)]
    return sorted(in_most or counts)
