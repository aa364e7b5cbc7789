"""Which column of a log holds which signal."""

import difflib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

from uiokit.base.arrays import quoted
from uiokit.base.column_names import (
    BRACKETED,
    LONGEST_NAME,
    SECONDS,
    TIME_NAMES,
    folded,
    has_unit_run_on,
    last_field,
    normalised,
    split_time,
    stem_of,
    time_stem,
)
from uiokit.base.errors import InputError
from uiokit.files.advice import Advice
from uiokit.logs import options

#: How alike, from 0 to 1, a column's name must be to a label for an error to offer it.
_SIMILARITY = 0.5
#: A column that is chosen by its number.
_NUMBER = re.compile(r"\s*#?([0-9]{1,9})\s*")


@dataclass(frozen=True)
class Wanted:
    """The signals to find in a log, and what the user has said about them.

    `time` is the name of the time column: None to look for one, and empty to use none.
    """

    outputs: Sequence[str]
    inputs: Sequence[str]
    names: Mapping[str, str] = field(default_factory=dict)
    time: str | None = None

    @property
    def labels(self) -> tuple[str, ...]:
        """The outputs, then the inputs."""
        return (*self.outputs, *self.inputs)

    @property
    def groups(self) -> dict[str, Sequence[str]]:
        """The signals that a matrix of each name holds."""
        groups = {"y": self.outputs, "u": self.inputs}
        return {name: labels for name, labels in groups.items() if labels}


def _without_brackets(name: str) -> str:
    return BRACKETED.sub(r"\1", last_field(name).strip()[:LONGEST_NAME])


def _after_slash(name: str) -> str:
    """Return the end of a path such as "motor/speed"; nothing if the slash may be a unit's."""
    return normalised(name.rpartition("/")[2]) if stem_of(name) == normalised(name) else ""


#: Pairs of a label's form and a column's form, from the strictest comparison to the loosest.
_FORMS: tuple[tuple[Callable[[str], str], Callable[[str], str]], ...] = (
    (str.strip, str.strip),
    (str.strip, _without_brackets),
    (normalised, normalised),
    (normalised, stem_of),
    (stem_of, stem_of),
    (normalised, lambda name: normalised(last_field(name))),
    (stem_of, lambda name: stem_of(last_field(name))),
    (normalised, _after_slash),
)


def count_wanted_names(header: Sequence[str], wanted: Wanted, *, time: bool = True) -> int:
    """Count the cells of a row that name a wanted signal, or the `time`."""
    names = {*wanted.labels, *wanted.names.values()}
    if time:
        names |= {wanted.time or "t", *TIME_NAMES}
    # A column that is chosen by its number says nothing about the header.
    stems = {stem_of(name) for name in names if not _NUMBER.fullmatch(name)}
    return len(stems & {*map(stem_of, header)} - {""})


def match(
    header: Sequence[str], wanted: Wanted, units: Sequence[str] = ()
) -> tuple[list[int], int | None]:
    """Return the column of each signal, and that of the time if there is one."""
    found = _mapped(header, wanted)
    time = time_in(header, units, wanted.time, set()) if wanted.time else None
    for of_label, of_column in _FORMS:
        taken = {*found.values(), time}
        free = {i: of_column(name) for i, name in enumerate(header) if i not in taken}
        forms = {label: of_label(label) for label in wanted.labels if label not in found}
        _match_forms(header, forms, free, found)
    _match_matrices(header, wanted, found)
    _check_all_found(header, wanted, found)
    if wanted.time is None:
        time = time_in(header, units, None, set(found.values()))
    return [found[label] for label in wanted.labels], time


def _match_forms(
    header: Sequence[str], labels: dict[str, str], columns: dict[int, str], found: dict[str, int]
) -> None:
    """Add to `found` each label whose form is that of one column."""
    for label, label_form in labels.items():
        hits = [i for i, form in columns.items() if form and form == label_form]
        if not hits:
            continue
        if len(hits) > 1:
            option = options.mapping(label, _number(header, hits[0]))
            problem = f"{label!r} could be {_listed(header, hits)}."
            raise InputError(Advice(problem, " Choose one with ", option, "."))
        rivals = [other for other, column in found.items() if column == hits[0]]
        if rivals:
            option = options.mapping(label, header[hits[0]])
            problem = f"{_listed(header, hits)} could be {rivals[0]!r} or {label!r}."
            raise InputError(Advice(problem, " Say which with ", option, "."))
        found[label] = hits[0]


def _match_matrices(header: Sequence[str], wanted: Wanted, found: dict[str, int]) -> None:
    """Add to `found` the columns of y and of u, if none of their signals has been found."""
    for name, labels in wanted.groups.items():
        columns = _matrix(header, name)
        untouched = found.keys().isdisjoint(labels) and {*found.values()}.isdisjoint(columns)
        if untouched and len(columns) == len(labels):
            found.update(zip(labels, columns, strict=True))


def _check_all_found(header: Sequence[str], wanted: Wanted, found: dict[str, int]) -> None:
    missing = [label for label in wanted.labels if label not in found]
    if not missing:
        return
    spare = [name for i, name in enumerate(header) if name and i not in found.values()]
    nearest = difflib.get_close_matches(missing[0], spare, 1, _SIMILARITY) or ["COLUMN"]
    names = [name for name in header if name]
    present = f"The columns are {quoted(names)}" if names else "No row names the columns"
    raise InputError(
        Advice(
            f"there is no column for {quoted(missing)}. {present}. ",
            "Say which is which, by name or by number from 1, like ",
            options.mapping(missing[0], nearest[0]),
            ".",
        )
    )


def _mapped(header: Sequence[str], wanted: Wanted) -> dict[str, int]:
    """Return the columns that the user has chosen."""
    found: dict[str, int] = {}
    for given, name in wanted.names.items():
        alike = [label for label in wanted.labels if stem_of(label) == stem_of(given)]
        if given in wanted.labels:
            found[given] = _named(header, name)
        elif len(alike) == 1:
            found[alike[0]] = _named(header, name)
        elif given in wanted.groups:
            labels = wanted.groups[given]
            columns = _matrix(header, name) or [_named(header, part) for part in name.split(",")]
            if len(columns) != len(labels):
                raise InputError(
                    f"{name!r} has {len(columns)} signals, but {given} is {quoted(labels)}."
                )
            found.update(zip(labels, columns, strict=True))
        else:
            raise InputError(
                Advice(
                    options.MAP,
                    f" names {given!r}, but the estimator takes {quoted(wanted.labels)}. Write ",
                    options.mapping("SIGNAL", "COLUMN"),
                    ", or ",
                    options.TIME_COLUMN,
                    " for the time.",
                )
            )
    for column in found.values():
        rivals = [label for label in found if found[label] == column]
        if len(rivals) > 1:
            problem = f" gives {_listed(header, [column])} to both {quoted(rivals)}."
            raise InputError(Advice(options.MAP, problem))
    return found


def _named(header: Sequence[str], name: str) -> int:
    for of_name, of_column in _FORMS:
        hits = [
            i for i, cell in enumerate(header) if cell and of_column(cell) == of_name(name) != ""
        ]
        if len(hits) > 1:
            raise InputError(f"{name!r} could be {_listed(header, hits)}. Give its number.")
        if hits:
            return hits[0]
    number = _NUMBER.fullmatch(name)
    if number and 1 <= int(number[1]) <= len(header):
        return int(number[1]) - 1
    raise InputError(
        f"there is no column {name!r}. There are {len(header)}, numbered from 1"
        + (f": {quoted(header)}." if any(header) else ".")
    )


def _number(header: Sequence[str], column: int) -> str:
    """Return how to choose a column by its number, which may be the name of another."""
    return f"#{column + 1}" if str(column + 1) in header else str(column + 1)


def misleading_numbers(header: Sequence[str], wanted: Wanted) -> list[str]:
    """Tell of each number that was taken as a column's name, and not as its place."""
    return [
        f"{name} is the name of column {header.index(name) + 1}, which was used; '#{name}' "
        f"means column {name}."
        for name in wanted.names.values()
        if name.isdecimal() and name in header and header.index(name) + 1 != int(name)
    ]


def _matrix(header: Sequence[str], name: str) -> list[int]:
    """Return the columns called name(1), name(2) and so on, or the one called name."""
    pattern = re.compile(rf"(?:.*\.)?{re.escape(name)}(?:\((\d+)\))?", re.IGNORECASE)
    hits = {i: hit[1] for i, hit in enumerate(map(pattern.fullmatch, header)) if hit}
    whole = [*hits.values()] in ([None], [str(k + 1) for k in range(len(hits))])
    return [*hits] if whole else []


def time_in(
    header: Sequence[str], units: Sequence[str], given: str | None, taken: set[int]
) -> int | None:
    """Return the time column: the one `given`, none if that is empty, or else by its name."""
    if given is not None:
        return _given_time(header, units, given)
    named = _named_time(header, taken)
    return _instrument_time(header, units, taken) if named is None else named


def _given_time(header: Sequence[str], units: Sequence[str], given: str) -> int | None:
    if not given:
        return None
    if given in units[:1] and given not in header:
        return 0
    # A column whose name is a number is a channel, so here a number is a position.
    is_position = given.isdecimal() and int(given[:9]) <= len(header)
    return _named(header, f"#{given}" if is_position else given)


def _named_time(header: Sequence[str], taken: set[int]) -> int | None:
    """Return the free column that has the most preferred of `TIME_NAMES`."""
    stems = {i: time_stem(name) for i, name in enumerate(header) if i not in taken}
    # A name with its unit run on is the last resort: ArduPilot has "timestamp" beside "TimeUS".
    run_on = {i: has_unit_run_on(header[i]) for i in stems}
    for last_resort, name in product((False, True), TIME_NAMES):
        hits = [i for i, stem in stems.items() if stem == name and run_on[i] == last_resort]
        if name == "xvalue" and hits[1:] and {header[i] for i in hits} == {"X_Value"}:
            return None  # LabVIEW's has one before each channel; they are the table's axes.
        if hits:
            return _only_time(header, hits)
    return None


def _only_time(header: Sequence[str], hits: list[int]) -> int:
    """Return the one column that is the time, among some with the same stem."""
    hits = [i for i in hits if last_field(header[i]).strip().startswith("t")] or hits  # t, not T
    if len(hits) > 1:
        problem = f"the time could be {_listed(header, hits)}."
        raise InputError(Advice(problem, " Choose one with ", options.TIME, "."))
    return hits[0]


def _instrument_time(header: Sequence[str], units: Sequence[str], taken: set[int]) -> int | None:
    """Return the column that an oscilloscope or a controller calls X, with a unit of time."""

    def stem_and_unit(column: int) -> tuple[str, str]:
        if column in taken or column >= len(header):
            return "", ""
        stem, unit = split_time(header[column])
        if stem == "x" and "_" in header[column]:  # x_s is a position.
            return "", ""
        return stem, unit

    stem, unit = stem_and_unit(0)
    unit = unit or folded("".join(units[:1])).strip("[]()")
    if stem in ("x", "xaxis", "source", "second") and (stem in SECONDS or unit in SECONDS):
        return 0
    # A controller's trace has the number of the sample before it.
    stem, unit = stem_and_unit(1)
    return 1 if stem == "x" and unit in ("s", "ms", "us", "ns") else None


def _listed(header: Sequence[str], columns: Sequence[int]) -> str:
    return " or ".join(f"column {i + 1} ({header[i]!r})" for i in columns[:6])
