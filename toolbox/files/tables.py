"""A plant kept as one matrix in each file, such as A.csv, B.csv and C.csv."""

import re
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from uiokit.base.arrays import Array, quoted
from uiokit.base.errors import InputError
from uiokit.files import limits
from uiokit.files.algebra import plain
from uiokit.files.notation import NUMBER, PASTED, Formulas
from uiokit.files.text import about, encoding_of, head, read_text, within
from uiokit.files.variables import Unknown, Unread, read_variables

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
#: The files that hold one matrix and no name for it.
MATRIX_SUFFIXES = (*TEXT_SUFFIXES, ".npy", ".mtx")

Commas: TypeAlias = Literal["separators", "decimal"]

_CELL = re.compile(rf"[-+]?{NUMBER.pattern}")
_COMMENT = re.compile(r"^\s*%|\s%(?![,;\t]|$)|(?:^|\s)#(?![A-Z]{1,6}[/!?])")  # not 5% or #N/A
_LETTER_A = re.compile(r"(?<![A-Z])A(?![A-Za-z])|(?<![A-Za-z])[Aa](?![A-Za-z])")
#: A file whose name is longer than this may be no matrix, and is opened only up to these bytes.
_LONGEST_MATRIX_NAME = 5
_LARGEST_UNASKED = 2**20


def folder_variables(path: Path, names: dict[str, str]) -> dict[str, Any]:
    """Return the matrices in a folder, or in the files that are named like the one that holds A.

    Beside ``motor_A.csv``, the file ``motor_B.csv`` holds B. `names` may give whole file names.
    """
    files = _files_by_variable(path, names)
    for name, found in files.items():
        files[name] = [file for file in found if file.suffix == path.suffix] or found
        if path in found:
            names.setdefault("A", name)
    if not files or (not path.is_dir() and "A" not in names):
        raise InputError(
            "it is neither a plant file nor a folder with a matrix in each file, such as A.csv."
        )
    commas = _shared_commas(files)
    values: dict[str, Any] = {}
    for name, found in files.items():
        is_likely = len(name) <= _LONGEST_MATRIX_NAME or name in names.values()
        if is_likely or found[0].stat().st_size <= _LARGEST_UNASKED:
            values[name] = _variable(found, commas)
        else:
            values[name] = Unread("large file, which was not opened")
    return values


def _files_by_variable(path: Path, names: dict[str, str]) -> dict[str, list[Path]]:
    """Return the files that may hold each variable, and replace file names in `names` by these."""
    folder = path
    pattern = r"(\w+)"
    if not path.is_dir():
        folder = path.parent
        letters = [*_LETTER_A.finditer(path.stem)]
        if letters:
            start, end = letters[-1].span()
            pattern = re.escape(path.stem[:start]) + pattern + re.escape(path.stem[end:])
    files: dict[str, list[Path]] = {}
    for file in sorted(folder.iterdir()):
        match = re.fullmatch(pattern, file.stem)
        if file.name in names.values():
            key = match[1] if match else file.stem.replace(".", "_")
            names.update({role: key for role, given in names.items() if given == file.name})
            files[key] = [file]
        elif match and file.suffix.lower() in (*MATRIX_SUFFIXES, ".mat"):
            files.setdefault(match[1], []).append(file)
    return files


def _shared_commas(files: dict[str, list[Path]]) -> Commas | None:
    """Return what the commas are, if the files that are named by a letter or two agree on it.

    A column with decimal commas looks like two columns, unless another file shows the mark.
    """
    shown = {_commas(found[0], name == "A") for name, found in files.items() if len(name) <= 2}
    shown.discard(None)
    return shown.pop() if len(shown) == 1 else None


def _variable(files: list[Path], commas: Commas | None) -> Any:
    try:
        if files[1:]:
            raise InputError(f"it could be in {quoted([file.name for file in files])}.")
        with about(files[0].name):
            return read_matrix(files[0], commas)
    except InputError as error:
        return Unknown(f"cannot be read: {error}")


def read_matrix(path: Path, commas: Commas | None = None) -> Array:
    """Return the one matrix in a file; `commas` says what they are if the file does not show it."""
    suffix = path.suffix.lower()
    if suffix in (".mat", ".npz"):
        found = read_variables(path)
        matrices = [*found.values()]
        if len(matrices) != 1 or not isinstance(matrices[0], np.ndarray):
            raise InputError(f"it must hold one matrix, but holds {quoted([*found])}.")
        return matrices[0]
    if suffix in (".npy", ".mtx"):
        return _from_library(path)
    lines = _lines(path)
    if any(line.startswith("[") for line in lines.values()):
        return plain(Formulas().evaluate("\n".join(lines.values())))
    commas = _shown(lines) or commas
    if commas is None and any("," in line for line in lines.values()):
        raise InputError(
            "its commas may part entries or be decimal marks. Part the entries by spaces, or "
            "write one of them with a decimal point."
        )
    if commas == "decimal":
        lines = {number: line.replace(",", ".") for number, line in lines.items()}
    return _numbers(lines)


def _lines(path: Path) -> dict[int, str]:
    """Return the lines that hold entries, by their numbers."""
    within(path, limits.TEXT_BYTES, "text")
    text = read_text(path, encoding_of(path)).translate(PASTED)
    if "." not in text:  # decimal commas, in quotes
        text = re.sub(r'"([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)"', r"\1.\2", text)
    text = re.sub(r'"([-+.\w ]*)"', r"\1", text)
    lines = (_COMMENT.split(line)[0].strip(" \ufeff\x1a") for line in text.split("\n"))
    return {
        number: line.rstrip(",;\t ")
        for number, line in enumerate(lines, 1)
        if line.strip(",;\t ") and not line.startswith("sep=")
    }


def _shown(lines: dict[int, str]) -> Commas | None:
    """Return what the commas of a file are, if it has any and they can be only one thing."""
    text = "\n".join(lines.values())
    if "," not in text or "[" in text:
        return None
    if "." in text or re.search(r"\D,|,\D|,\d+,", text):
        return "separators"
    if re.search(r"\d[\t ]+[-+\d]", text) or (";" in text and len(lines) > 1):
        return "decimal"
    return None


def _commas(path: Path, square: bool) -> Commas | None:
    try:
        lines = _lines(path) if path.suffix.lower() in TEXT_SUFFIXES else {}
    except (InputError, OSError):
        return None
    two_by_two = square and [line.count(",") for line in lines.values()] == [1, 1]
    return _shown(lines) or ("separators" if two_by_two else None)


def _numbers(lines: dict[int, str]) -> Array:
    rows: list[list[float]] = []
    for number, line in lines.items():
        cells = re.split(r" *[,;\t] *| +", line)
        wrong = [cell for cell in cells if not _CELL.fullmatch(cell)]
        if wrong:
            raise InputError(
                f"line {number} has {wrong[0][:20]!r} in place of a number. The file must hold "
                "the entries alone, with no heading or labels."
            )
        rows.append([float(cell.lower().replace("d", "e")) for cell in cells])
        if len(cells) != len(rows[0]):
            raise InputError(
                f"line {number} has {len(cells)} entries, but the first has {len(rows[0])}."
            )
    if not rows:
        raise InputError("it holds no numbers.")
    return np.array(rows)


def _from_library(path: Path) -> Array:
    import scipy.io

    head(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            if path.suffix.lower() == ".npy":
                mapped = np.lib.format.open_memmap(path, "r")  # which never unpickles
                _check_shape(mapped.shape)
                return np.array(mapped)
            rows, columns, entries = scipy.io.mminfo(path)[:3]
            _check_shape((rows, columns, entries // max(rows * columns, 1)))
            matrix = scipy.io.mmread(path, spmatrix=False)
            return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    except InputError:
        raise
    except Exception as error:  # the libraries raise anything at all on a damaged file
        raise InputError(f"it is not an array of numbers ({str(error).rstrip('.')}).") from None


def _check_shape(shape: Collection[int]) -> None:
    if max(shape, default=0) > limits.SIDE:
        raise InputError(f"it is past the limit of {limits.SIDE} rows and columns.")
