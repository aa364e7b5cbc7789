"""The files that a script can reach, which are those in its own folder."""

import os
from functools import cached_property
from pathlib import Path

import numpy as np

from uiokit.base.errors import InputError
from uiokit.files import limits
from uiokit.files.algebra import Algebra
from uiokit.files.scripts.blocks import Body, nested
from uiokit.files.scripts.tokens import statements
from uiokit.files.scripts.values import CONVERSION_COST, Lost, Model, Value, fractions
from uiokit.files.tables import read_matrix
from uiokit.files.text import CODE_PAGE, encoding_of, read_text, within
from uiokit.files.variables import IS_MODEL, Unread, read_variables


def read_script(path: Path) -> Body:
    """Return the statements of a script in any encoding."""
    within(path, limits.SCRIPT_BYTES, "a script")
    codec = encoding_of(path)
    # Whatever the code page, the code is ASCII, and no other character holds a quote or line end.
    text = path.read_text(codec, "replace") if codec == CODE_PAGE else read_text(path, codec)
    return nested([*statements(text)])


class Folder:
    """The folder of a script; `left` is true once the script has changed to another."""

    def __init__(self, path: Path, algebra: Algebra) -> None:
        self.path = path
        self.algebra = algebra
        self.left = False
        self._scripts: dict[str, Body] = {}

    @cached_property
    def _names(self) -> set[str]:
        try:
            return set(os.listdir(self.path))
        except OSError:
            return set()

    def has_code(self, name: str) -> bool:
        """Tell whether a script or a function of this name is in the folder."""
        return any(name + suffix in self._names for suffix in (".m", ".mlx", ".p"))

    def code(self, name: str) -> Body:
        """Return the statements of a script or of a function."""
        if name not in self._scripts:
            self._scripts[name] = read_script(self._file(name, ".m"))
        return self._scripts[name]

    def load(self, name: str) -> tuple[str, Value]:
        """Return a file's stem, and its variables as a struct, or the matrix that it holds."""
        path = self._file(name, ".mat")
        if path.suffix.lower() != ".mat":
            return path.stem, self._value(path.stem, read_matrix(path, "separators"), name)
        struct: dict[str, Value] = {}
        for dotted, value in read_variables(path).items():
            parent = struct
            keys = dotted.split(".")
            while keys[1:] and keys[0].isidentifier():
                parent = parent.setdefault(keys.pop(0), {})
            key = keys[0].replace("{", "(").partition("(")[0]
            if key != keys[0]:
                value = Unread("cell array or an array of structs")
            parent[key] = self._value(dotted, value, name)
        return path.stem, _as_model(struct)

    def _value(self, name: str, value: Value, file: str) -> Value:
        try:
            if isinstance(value, Unread):
                raise InputError(f"it is a {value.kind}")
            if not isinstance(value, np.ndarray):
                return value
            if value.dtype.kind in "iu" or value.dtype == np.float32:
                return Lost(f"{name} in {file} has the class {value.dtype}, whose sums are rounded")
            if max(value.shape, default=0) > limits.SIDE:
                raise InputError(f"it is past the limit of {limits.SIDE} rows and columns")
            self.algebra.spend(CONVERSION_COST * int(np.count_nonzero(value)))
            return np.atleast_2d(value) if value.dtype == bool else fractions(value)
        except InputError as error:
            return Lost(f"{name} in {file} cannot be used: {error}")

    def _file(self, name: str, suffix: str) -> Path:
        name = name.removeprefix("./").removeprefix(".\\")
        name += "" if Path(name).suffix else suffix
        if self.left:
            raise InputError("the script has changed its folder")
        if name not in self._names:
            raise InputError(f"{name[:80]} is not in the script's folder")
        return self.path / name


def _as_model(value: Value) -> Value:
    if not isinstance(value, dict):
        return value
    return Model(value) if IS_MODEL in value else {k: _as_model(v) for k, v in value.items()}
