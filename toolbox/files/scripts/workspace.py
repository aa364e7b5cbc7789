"""The variables of a script as it is followed, and what becomes of them where it cannot be."""

from collections.abc import Iterable

import numpy as np

from uiokit.base.errors import InputError
from uiokit.files.algebra import ENTRIES_PER_COPY, Algebra
from uiokit.files.scripts.blocks import Path
from uiokit.files.scripts.history import History
from uiokit.files.scripts.models import field_of
from uiokit.files.scripts.values import Lost, LostError, Model, Value, leaves, round_constants


class Workspace:
    """The present value of each variable, and the history of them all."""

    def __init__(self, algebra: Algebra) -> None:
        self.algebra = algebra
        self.history = History()
        self.values: dict[str, Value] = {}
        #: The statement being followed, by its number in the order followed and by its line.
        self.step = 0
        self.line = 0
        #: What any other name may stand for, once something unseen has run.
        self.unseen: Lost | None = None
        #: Variables that have been used since they were assigned.
        self.used: set[str] = set()
        #: Variables that a function can change, being global.
        self.shared: set[str] = set()
        self._leaves: dict[str, dict[str, Value]] = {}

    def get(self, path: Path) -> Value | None:
        """Return a variable or a field within it, or None if it certainly does not exist."""
        name = path[0]
        value = self.values.get(path[0])
        for key in path[1:]:
            if isinstance(value, Lost):
                raise LostError(name, value)
            if value is not None and not isinstance(value, dict):
                raise InputError(f"{name} is not a struct")
            value = (value or {}).get(field_of(key) if isinstance(value, Model) else key)
            name += f".{key}"
        return self.unseen if value is None else value

    def put(self, path: Path, value: Value, *, filling: bool = False) -> None:
        """Give a value to a variable or to a field within it."""
        self.get(path)
        matrices = [field for field in leaves("", value).values() if isinstance(field, np.ndarray)]
        self.algebra.spend(sum(matrix.size for matrix in matrices) // ENTRIES_PER_COPY)
        name = path[0]
        before = self._leaves.get(path[0], {})
        whole = _with(self.values.get(name), path[1:], round_constants(value))
        now = leaves(name, whole)
        self.algebra.spend(0 if isinstance(value, Lost) else len(now))
        for leaf in before.keys() - now.keys():  # the fields of a struct that is lost are lost too
            if isinstance(value, Lost):
                now[leaf] = value
        for leaf, field in now.items():
            if field is not before.get(leaf):
                self.history.record(leaf, field, self.step, self.line, filling=filling)
        self.values[name] = whole
        self._leaves[name] = now
        if not filling:
            self.used.discard(name)

    def lose(self, paths: Iterable[Path], lost: Lost) -> None:
        """Make variables or fields unknown."""
        for path in paths:
            try:
                self.put(path, lost)
            except InputError:
                if not isinstance(self.values.get(path[0]), Lost):
                    self.put(path[:1], lost)

    def lose_all(self, lost: Lost) -> None:
        """Make every variable unknown, and also every name that has no value yet."""
        self.lose([(k,) for k, v in self.values.items() if not isinstance(v, Lost)], lost)
        self.unseen = lost

    def clear(self, names: Iterable[str]) -> None:
        """Remove variables."""
        for name in [*names]:
            del self.values[name], self._leaves[name]

    def variables(self, names: dict[str, str]) -> dict[str, Value]:
        """Return the variables and fields by their dotted names, as a saved workspace has them."""
        alive = {leaf for fields in self._leaves.values() for leaf in fields}
        return self.history.variables(alive, names)


def _with(parent: Value, keys: Path, value: Value) -> Value:
    """Return a struct or a model with one field changed."""
    if not keys:
        return value
    parent = {} if parent is None else parent
    key = field_of(keys[0]) if isinstance(parent, Model) else keys[0]
    return type(parent)(parent | {key: _with(parent.get(key), keys[1:], value)})
