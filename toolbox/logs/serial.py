"""Logs in which each value follows its name, as a microcontroller prints them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from uiokit.base.column_names import is_unit
from uiokit.base.errors import InputError
from uiokit.logs.cells import Numbers, is_number, is_value
from uiokit.logs.grid import CellLog, Numbered
from uiokit.logs.text import Lines

#: The time at which a serial monitor received the line, and the name of its column.
_TIME = "received"
_RECEIVED = re.compile(r"\s*\[?((?:\d{4}-\d\d-\d\d )?\d\d:\d\d:\d\d(?:[.,]\d+)?)(?:\]|\s*->)")
_NAME = r"([^\W\d][^,;|\t:=]{0,60}?)"
_VALUE = r"([^\s,;|]*(?:,\d[^\s,;|]*)*)"
#: ``speed: 1.5`` or ``speed=1.5``; ``speed, 1.5``; and ``speed 1.5``. The second group is a gap.
KEYED = re.compile(rf"{_NAME} *[:=]([ \t]*){_VALUE}")
LISTED = re.compile(rf"{_NAME} *([,;|\t] *){_VALUE}")
SPACED = re.compile(rf"{_NAME}( +)(?=[-+.]?\d|nan\b){_VALUE}")
_BARE = re.compile(r'[\s",;]*[-+.]?\d')
_CELL = re.compile(r'(?:[;|\t]|(?<!\d),)[ "]*[-+.]?\d')
#: So many lines in a row may have lost their names on the wire.
_CUT_LINES = 2
#: Lines with names must outnumber this many times the bare rows, and the rows of several numbers.
_PER_BARE_ROW = 4
_PER_TABLE_ROW = 2
_SUFFIXED = re.compile(r"(.*\d)(\D{1,12})")
#: Words that tell the state of a logger or its plant, and name no signal or setting.
_STATES = {
    *("ok", "nok", "ng", "good", "bad", "pass", "fail", "failed", "valid", "invalid", "yes", "no"),
    *("on", "off", "run", "running", "stop", "stopped", "idle", "normal", "fault", "alarm"),
    *("info", "debug", "warn", "warning", "err", "error", "open", "closed", "auto", "manual"),
}


def _pairs(line: str, form: re.Pattern[str]) -> list[tuple[str, str]]:
    """Return the names and values in a line, without the units that follow the values."""
    received = _RECEIVED.match(line)
    text = line[received.end() if received else 0 :].replace('"', "").strip().lstrip(">{ ")
    if not text[:1].isalpha():
        return []
    pairs = []
    for k, (name, _, value) in enumerate(form.findall(text.rstrip("}"))):
        unit, _, rest = name.partition(" ")
        suffixed = _SUFFIXED.fullmatch(value)
        if suffixed and is_unit(suffixed[2]):
            value = suffixed[1]
        after_unit = k and rest and (is_unit(unit) or unit in ("C", "F", "K"))
        pairs.append((rest.strip() if after_unit else name, value))
    return [*pairs, (_TIME, received[1])] if received and pairs else pairs


def names_printed(lines: Sequence[str], form: re.Pattern[str]) -> list[str]:
    """Return the names that come again and again with a number; none if the lines are a table."""
    found = [_pairs(line, form) for line in lines]
    counts = Counter(name for pairs in found for name in {k: v for k, v in pairs if is_number(v)})
    names = [name for name, count in counts.items() if count > 1]
    printed = sum(any(name in names for name, _ in pairs) for pairs in found)
    bare_rows = 0
    table_rows = 0
    for pairs, line in zip(found, lines, strict=True):
        if not pairs and _BARE.match(line):
            bare_rows += 1
        # In a table, a word is followed by several numbers.
        if form is LISTED and len(_CELL.findall(line)) > len(pairs):
            table_rows += 1
    if printed > _PER_BARE_ROW * bare_rows and printed > _PER_TABLE_ROW * table_rows:
        return names
    return []


def is_status_column(lines: Sequence[str], form: re.Pattern[str]) -> bool:
    """Whether the words before the values are a column of states, such as "ok" and "fail".

    Signals come in turn, and a setting comes once.
    """
    words = [name for line in lines for name, value in _pairs(line, form) if is_number(value)]
    counts = Counter(words)
    if len(counts) < 2 or any(len(_pairs(line, form)) > 1 for line in lines):
        return False
    others = [word for word in counts if word.casefold() not in _STATES]
    in_turn = any(words[step:] == words[:-step] for step in range(2, len(words) // 2 + 1))
    return not others or (all(counts[word] > 1 for word in others) and not in_turn)


class SerialLog(CellLog):
    """Lines of names and values. A sample is one line, or several with one value each."""

    def __init__(self, lines: Lines, form: re.Pattern[str], decimal: str | None) -> None:
        super().__init__()
        self._lines = lines
        self._form = form
        lines.describe(self)
        names = names_printed(lines.head, form)
        first = next(line for line in lines.head if names[0] in dict(_pairs(line, form)))
        # A name that stands apart from its value counts when columns are chosen by number.
        apart = all(gap for _, gap, _ in form.findall(_RECEIVED.sub("", first)))
        for name in names:
            gaps = len(name.split()) if form is SPACED else int(apart)
            self.header += [*[""] * gaps, name]
        self.numeric = [i for i, name in enumerate(self.header) if name]
        if form is not KEYED and len(names) == 1:
            self.only = self.numeric[0]
        if _RECEIVED.match(first):
            self.stamped.append(len(self.header))
            self.header.append(_TIME)
        pairs = (pair for line in lines.head for pair in _pairs(line, form))
        cells = [value for name, value in pairs if name in names and is_value(value)]
        self._numbers = Numbers.like(cells, "", decimal)

    def _samples(self, columns: Sequence[int], timed: bool) -> Iterator[Numbered]:
        blank = [i + 1 for i in columns if not self.header[i]]
        if blank:
            raise InputError(f"column {blank[0]} holds a name. Choose the signal by that name.")
        order = self._print_order(columns)
        sample: dict[str, str] = {}
        start = last = 0
        for line, pairs in self._named_lines():
            for name, value in pairs:
                if name not in order:
                    continue
                # The names come in turn, so one that is not later begins the next sample.
                if sample and (name in sample or (line != start and order[name] < last)):
                    yield start, self._row(sample)
                    sample = {}
                if not sample:
                    start = line
                    sample = {key: text for key, text in pairs if key == _TIME}
                sample[name] = value
                last = order[name]
        if sample:
            yield start, self._row(sample)

    def _print_order(self, columns: Sequence[int]) -> dict[str, int]:
        """Return the column of each name that is read, or shares a line with one that is."""
        used = {self.header[i] for i in columns} - {_TIME}
        # A line that has lost a value is still a sample, and is known by the names beside it.
        printed = [{name for name, _ in _pairs(text, self._form)} for text in self._lines.head]
        in_samples = used.union(*(names for names in printed if names & used)) - {_TIME}
        return {name: i for i, name in enumerate(self.header) if name in in_samples}

    def _named_lines(self) -> Iterator[tuple[int, list[tuple[str, str]]]]:
        """Yield the pairs of each line that names a signal, with the number of the line."""
        bare = 0
        started = False
        noted = False
        for line, text in enumerate(self._lines.read(self), 1):
            pairs = _pairs(text, self._form)
            bare = bare + 1 if not pairs and _BARE.match(text) else 0
            if any(name in self.header and name != _TIME for name, _ in pairs):
                started = True
                yield line, pairs
            elif bare > _CUT_LINES:
                raise InputError(
                    f"names stand before the values, but a table starts in line {line - bare + 1}. "
                    f"Keep one log in a file.{self.caveat}"
                )
            elif self._form is LISTED and started and any(is_number(v) for _, v in pairs):
                raise InputError(
                    f"line {line} starts with {pairs[0][0]!r}, unlike the samples above. Put # "
                    "before it if it is a setting; if not, give the columns a row of names."
                )
            elif not noted and re.search(r"\d", text):
                self.notes.append(f"Lines that name no signal, as line {line}, were skipped.")
                noted = True

    def _row(self, sample: dict[str, str]) -> list[str]:
        return [sample.get(name, "") for name in self.header]
