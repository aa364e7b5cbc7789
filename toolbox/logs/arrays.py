"""Logs in ``.mat`` and ``.npz`` files, whose variables are seen as columns."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from uiokit.base.arrays import Array, real
from uiokit.base.errors import InputError
from uiokit.base.files import PathLike
from uiokit.files.variables import Unread, read_variables
from uiokit.logs.columns import Wanted
from uiokit.logs.table import Rows, Table

#: The fields of a struct that hold a signal, its name, and the names of the signals of a matrix.
_VALUES = ("data", "values", "value")
_NAME = ("name", "label", "signalname", "title", "blockname")
_NAMES = ("names", "labels", "colheaders", "columns", "header", "channels", "signalnames")


class ArrayLog(Table):
    """The signals in a binary file.

    A vector is one column. The signals of a matrix M are M(1), M(2) and so on. A signal whose name
    stands in a field beside it is a column under that name too. A single number is no signal;
    `periods` has those named like a sample time.
    """

    def __init__(self, path: PathLike, wanted: Wanted) -> None:
        super().__init__()
        variables = read_variables(path)
        self._columns: list[Array] = []
        self._square: set[int] = set()
        # How many signals y and u have, by the name of the variable that holds each.
        counts = {
            wanted.names.get(group, group).lower(): len(labels)
            for group, labels in wanted.groups.items()
        }
        arrays = {k: v for k, v in variables.items() if isinstance(v, np.ndarray) and v.size}
        signals = {name: value for name, value in arrays.items() if value.size > 1} or arrays
        places: dict[str, range] = {}
        for name, value in signals.items():
            if value.squeeze().ndim <= 2:
                field = name.rpartition(".")[2]
                count = counts.get(name.lower(), counts.get(field.lower()))
                start = len(self.header)
                self._add(name, value, count)
                places[name] = range(start, len(self.header))
        self._add_names(places, {name.lower(): value for name, value in variables.items()})
        self.caveat = _unread(variables)
        stated = [name for name in arrays if name not in signals and name.lower() in ("ts", "dt")]
        self.periods = {name: real(name, arrays[name], finite=False).item() for name in stated}
        if not self.header:
            raise InputError(f"it holds no signals.{self.caveat}")

    def _add(self, name: str, value: Array, signals: int | None) -> None:
        matrix = value if value.ndim == 2 else np.atleast_2d(value.squeeze())
        rows, columns = matrix.shape
        if columns == signals or (rows != signals and rows > columns):
            matrix = matrix.T
        if rows == columns > 1:
            self._square.update(range(len(self.header), len(self.header) + rows))
        if len(matrix) == 1:
            self.header.append(name)
        else:
            self.header += [f"{name}({i + 1})" for i in range(len(matrix))]
        self._columns.extend(matrix)

    def _add_names(self, places: dict[str, range], variables: Mapping[str, object]) -> None:
        """Repeat each column under the name that the file has for it; the first stays valid."""
        own = {name.rpartition(".")[2] for name in self.header}
        for variable, columns in places.items():
            names = _names(variable, len(columns), variables)
            if not names or own & {*names}:
                self.numeric += columns
                continue
            for column, name in zip(columns, names, strict=True):
                if column in self._square:
                    self._square.add(len(self.header))
                self.numeric.append(len(self.header))
                self.header.append(name)
                self._columns.append(self._columns[column])

    def read(self, columns: Sequence[int], timed: bool, length: int) -> Iterator[Rows]:
        """Yield `length` samples at a time of some columns."""
        square = [self.header[i] for i in columns if i in self._square]
        if square:
            raise InputError(
                f"{square[0].rpartition('(')[0]!r} is square, so its signals could be its rows or "
                "its columns. Save each signal as a vector."
            )
        chosen = [(self.header[i], self._columns[i]) for i in columns]
        first = chosen[0][0]
        self.size = len(chosen[0][1])
        for name, values in chosen:
            if len(values) != self.size:
                raise InputError(
                    f"{first!r} has {self.size} samples, but {name!r} has {len(values)}."
                )
        for start in range(0, self.size, length):
            stop = min(start + length, self.size)
            self.position = stop
            block = [real(name, values[start:stop], finite=False) for name, values in chosen]
            yield Rows(block, range(start + 1, stop + 1))


def _names(variable: str, count: int, variables: Mapping[str, object]) -> list[str]:
    """Return the names that the fields beside a variable give to its signals."""
    struct, dot, field = variable.lower().rpartition(".")

    def beside(keys: Sequence[str]) -> list[object]:
        return [variables.get(f"{struct}{dot}{key}") for key in keys]

    for names in beside((*_NAMES, *_NAME)):
        if isinstance(names, list) and len(names) == count > 1:
            return [name.strip() for name in names]
    if not struct or field not in _VALUES:
        return []
    time = _dspace_time(variable, variables) if count == 1 else ""
    if time:
        return [time]
    name = _first_text(beside(_NAME)).strip(" <>")
    if not name:
        return []
    return [name] if count == 1 else [f"{name}({i + 1})" for i in range(count)]


def _dspace_time(variable: str, variables: Mapping[str, object]) -> str:
    """Return the name of a time if a variable is one: dSPACE has it in X, and the signals in Y."""
    struct = variable.rpartition(".")[0]
    axis = re.fullmatch(r"(.*\.)?x(\(\d+\))?", struct.lower())
    if not axis:
        return ""
    record = axis[1] or ""
    if not any(name.startswith((f"{record}y.", f"{record}y(")) for name in variables):
        return ""
    unit = _first_text([variables.get(f"{struct.lower()}.unit")])
    return f"{struct}.time [{unit}]" if unit else f"{struct}.time"


def _first_text(values: Sequence[object]) -> str:
    return next((value for value in values if isinstance(value, str) and value), "")


def _unread(variables: Mapping[str, object]) -> str:
    """Name the variables that cannot be read, and say how to save them."""
    kinds = {name: value.kind for name, value in variables.items() if isinstance(value, Unread)}
    if not kinds:
        return ""
    listed = ", ".join(f"{name!r} ({kind})" for name, kind in [*kinds.items()][:6])
    if not any(re.search("simulink|timeseries", kind, re.IGNORECASE) for kind in kinds.values()):
        return f" Not read: {listed}. Save the signals as arrays of numbers."
    return (
        f" Not read: {listed}. In Simulink, log in the format 'Structure With Time' or 'Array', "
        "without a single simulation output; or save the Time and Data of each signal as arrays."
    )
