"""The text that Octave's ``save`` writes by default, whatever the file is called."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from uiokit.base.arrays import Array
from uiokit.base.errors import InputError
from uiokit.files import limits

_SETTING = re.compile(r"[#%] *(\w+): *(.*?)\s*")
_NUMBERS = re.compile(r"(float |u?int\d+ |bool |null_)?(scalar|matrix)|bool")
#: The part of a step by which rounding may leave the end of a range short of its last entry.
_RANGE_ATOL = 1e-9


@dataclass(frozen=True)
class Foreign:
    """A variable of a type that is not read."""

    kind: str


@dataclass
class _Record:
    """One variable: the settings in its comments, its lines of data, and its rows of text."""

    name: str
    settings: dict[str, str] = field(default_factory=dict)
    data: list[str] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)


def is_octave_text(start: bytes) -> bool:
    """Tell the format from the first bytes of a file."""
    text = start.replace(b"\0", b"")
    marked = re.search(rb"[#%] name: .*[\r\n]+[#%] type: |# Created by Octave", text)
    return bool(marked) and not start.startswith(b"\x89HDF")  # whose comment is the same


def octave_variables(text: str) -> dict[str, object]:
    """Return the variables as a reader of .mat files gives them; damage raises ValueError."""
    if not text.endswith("\n"):
        raise ValueError("its last line does not end")
    records = _records(text)
    found = {}
    for record in records:
        if record.name in found:
            raise ValueError(f"{record.name} is in it twice")
        found[record.name] = _value(record, records, 0)
    return found


def _records(text: str) -> Iterator[_Record]:
    record = _Record("")
    lines = iter(text.split("\n"))
    for line in lines:
        setting = _SETTING.fullmatch(line)
        if not setting:
            if not line.startswith(("#", "%")):
                record.data += line.split()
        elif setting[1] == "name":
            if record.name:
                yield record
            record = _Record(setting[2])
        elif setting[1] == "length" and record.settings.get("type", "").endswith("string"):
            record.texts.append(_text(lines, int(setting[2])))
        else:
            record.settings[setting[1]] = setting[2]
    if record.name:
        yield record


def _text(lines: Iterator[str], length: int) -> str:
    """Take the lines that make up a text of so many bytes."""
    text = next(lines, "")
    while len(text.encode()) < length:
        line = next(lines, None)
        if line is None:
            break
        text += "\n" + line
    return text


def _value(record: _Record, rest: Iterator[_Record], depth: int) -> object:
    """Return a variable, taking the records of its cells or fields from those that follow."""
    if depth > limits.DEPTH:
        raise InputError(f"it is past the limit of {limits.DEPTH} levels of nesting.")
    settings = record.settings
    kind = settings["type"].removeprefix("global ")
    shape, data = _shape_and_data(record)
    members = []
    for _ in range(math.prod(shape) if kind == "cell" else int(settings.get("length", 0))):
        member = next(rest, None)
        if member is None:
            raise ValueError(f"a part of {record.name} is missing")
        members.append((member.name, _value(member, rest, depth + 1)))
    if kind == "scalar struct":
        return dict(members)
    if kind == "cell":
        return np.fromiter((value for _, value in members), object)
    if kind.endswith("string"):
        return np.array(record.texts or "")
    return _matrix(kind, shape, data, settings)


def _shape_and_data(record: _Record) -> tuple[tuple[int, ...], list[str]]:
    settings = record.settings
    if "ndims" in settings:  # then the data begin with the shape
        count = int(settings["ndims"])
        return tuple(map(int, record.data[:count])), record.data[count:]
    return (int(settings.get("rows", 1)), int(settings.get("columns", 1))), record.data


def _matrix(kind: str, shape: tuple[int, ...], data: list[str], settings: dict[str, str]) -> object:
    """Return a full matrix, a sparse one or a range; any other kind is `Foreign`."""
    if _NUMBERS.fullmatch(kind):
        matrix = _floats(data).reshape(shape, order="F" if "ndims" in settings else "C")
        word = kind.split()[0]
        dtype = word if "int" in word else {"float": "f4", "bool": "?"}.get(word, "f8")
        return matrix.astype(dtype)
    if kind == "diagonal matrix":
        values = _floats(data).reshape(min(shape))
        indices = np.arange(len(values))
        return _sparse(values, indices, indices, shape)
    if kind == "sparse matrix":
        rows, columns, values = _floats(data).reshape(int(settings["nnz"]), 3).T
        return _sparse(values, rows - 1, columns - 1, shape)
    if kind in ("range", "double_range"):
        first, last, step = _floats(data[:3])
        count = math.floor((last - first) / step + _RANGE_ATOL) + 1 if step else math.inf
        if count <= limits.SIDE**2:
            return first + step * np.arange(count)[None]
    return Foreign(f"MATLAB {settings.get('classname', kind)} object")


def _sparse(values: Array, rows: Array, columns: Array, shape: tuple[int, ...]) -> object:
    import scipy.sparse

    if max(shape) > limits.SIDE:
        return Foreign(f"matrix past the limit of {limits.SIDE} rows and columns")
    return scipy.sparse.csc_array((values, (rows.astype(int), columns.astype(int))), shape)


def _floats(data: list[str]) -> Array:
    return np.array(["nan" if entry == "NA" else entry for entry in data], float)
