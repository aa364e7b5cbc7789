"""Every value that a script's variables have had, so that none is chosen for the user."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import numpy as np

from uiokit.base.arrays import quoted
from uiokit.base.errors import InputError
from uiokit.files.scripts.values import Lost, Value, as_plant_matrix, same
from uiokit.files.variables import Unknown

_SAVE = "Run the script in MATLAB and save the plant: save('plant.mat','A','B','C','D','E')."


@dataclass(frozen=True)
class _Version:
    step: int  # the number of the statement, in the order followed
    line: int
    value: Value


class History:
    """The versions of each variable and field. Filling a matrix in makes no new version."""

    def __init__(self) -> None:
        self._versions: dict[str, list[_Version]] = {}

    def record(self, name: str, value: Value, step: int, line: int, *, filling: bool) -> None:
        """Note the value that a variable or field has after a statement."""
        versions = self._versions.setdefault(name, [])
        last = versions[-1].value if versions else None
        if same(last, value):
            return
        if _is_placeholder(last):
            versions.pop()
        elif versions and (filling or (isinstance(last, Lost) and isinstance(value, Lost))):
            versions[-1] = replace(versions[-1], value=value)
            return
        versions.append(_Version(step, line, value))

    def variables(self, alive: Collection[str], names: dict[str, str]) -> dict[str, Value]:
        """Return the variables as those of a workspace, with the versions that `names` picks.

        Picking a version of A takes the script as it stands before that A is replaced.
        """
        picked = {name: self._find(name) for name in names.values() if "@" in name}
        start = -1
        end = np.inf
        chosen = picked.get(names.get("A", ""))
        if chosen:
            names["A"] = names["A"].partition("@")[0]
            start = chosen.step
            later = [version.step for version in self._versions[names["A"]] if version.step > start]
            end = min(later, default=end)
        found = {name: _plain(version.value) for name, version in picked.items()}
        set_aside = {name.partition("@")[0] for name in picked} - {*names.values()}
        for name, versions in self._versions.items():
            # A script that is cut short may not have cleared the variable yet.
            if name not in set_aside and (name in alive or end < np.inf):
                found[name] = _value_before(name, versions, start, end)
        return found

    def is_older(self, name: str, choice: str) -> bool:
        """Tell whether a variable's only value was set before a chosen value replaced another."""
        chosen = self._find(choice)
        replaces = chosen is not self._versions[choice.partition("@")[0]][0]
        steps = [version.step for version in self._versions.get(name, [])]
        return replaces and len(steps) == 1 and steps[0] < chosen.step

    def _find(self, choice: str) -> _Version:
        name = choice.partition("@")[0]
        options = _labelled(name, self._versions.get(name, []))
        if choice not in options:
            raise InputError(
                f"there is no {choice!r}; the values of {name} are {quoted([*options])}."
            )
        return options[choice]


def _value_before(name: str, versions: list[_Version], start: int, end: float) -> Value:
    """Return the value set by step `start`, or the only one before `end`, or else a question."""
    before = [version for version in versions if version.step < end]
    before = [version for version in before if version.step == start] or before
    if len(before) == 1 or (before and not any(map(_is_known, before))):
        return _plain(before[-1].value)
    return _question(name, before or versions, versions, late=not before)


def _labelled(name: str, versions: Iterable[_Version]) -> dict[str, _Version]:
    """Name each version after its line: A@12, and A@12_2 for a second in the same line."""
    found: dict[str, _Version] = {}
    counts: dict[int, int] = {}
    for version in versions:
        count = counts.get(version.line, 0) + 1
        counts[version.line] = count
        suffix = f"_{count}" if count > 1 else ""
        found[f"{name}@{version.line}{suffix}"] = version
    return found


def _plain(value: Value, advice: str = _SAVE) -> Value:
    if isinstance(value, Lost):
        return Unknown(f"is not known: {value.through}{value.kind}. {advice}")
    return as_plant_matrix(value) if isinstance(value, np.ndarray) else value


def _question(name: str, options: list[_Version], versions: list[_Version], late: bool) -> Unknown:
    """Return what stands for a variable that has had several values."""
    steps = {version.step for version in options}
    labels = [k for k, v in _labelled(name, versions).items() if v.step in steps and _is_known(v)]
    if not _is_known(options[-1]):
        earlier = f" Or take the value that it had before, as {labels[-1]!r}." if labels else ""
        return _plain(options[-1].value, _SAVE + earlier)
    lines = [f"line {version.line}" for version in options[:12]]
    how = "is assigned only after A is replaced" if late else "is assigned more than once"
    shapes = tuple(v.value.shape for v in options if isinstance(v.value, np.ndarray))
    return Unknown(
        f"{how}, in {' and '.join(lines)}. Say which value is meant: {quoted(labels)}.",
        shapes if all(map(_is_known, options)) else None,
        choice=labels[-1],
    )


def _is_placeholder(value: Value) -> bool:
    """Tell whether a value is only waiting for the real one, as after ``A = []``."""
    if isinstance(value, np.ndarray):
        return not value.size
    return isinstance(value, Lost) and value.declared


def _is_known(version: _Version) -> bool:
    return not isinstance(version.value, Lost)
