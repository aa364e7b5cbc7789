"""The commands that make and remove variables: load, syms, global and clear."""

import fnmatch
from collections.abc import Callable, Iterable, Sequence

from uiokit.base.errors import InputError
from uiokit.files.algebra import scalar
from uiokit.files.scripts.folder import Folder
from uiokit.files.scripts.values import Lost, Value
from uiokit.files.scripts.workspace import Workspace

_ASSUMPTIONS = ("real", "positive", "integer", "rational")


def words(arguments: Sequence[Value]) -> list[str]:
    """Return the arguments of a command, which must be text."""
    if not all(isinstance(argument, str) for argument in arguments):
        raise InputError("its arguments are not plain text")
    return list(arguments)


def loaded(folder: Folder, given: list[str]) -> tuple[str, Value]:
    """Return the stem of the file that ``load`` is given, and what ``x = load(...)`` makes."""
    file, *wanted = [word for word in given if word not in ("-mat", "-ascii")] or ["matlab"]
    stem, content = folder.load(file)
    if isinstance(content, dict) and wanted:
        content = {name: content[name] for name in _matching(content, wanted)}
    return stem, content


def _load(workspace: Workspace, folder: Folder, given: list[str]) -> None:
    stem, content = loaded(folder, given)
    for name, value in (content if isinstance(content, dict) else {stem: content}).items():
        if not name.isidentifier():
            raise InputError(f"MATLAB gives the matrix in {name[:40]!r} another name")
        workspace.put((name,), value)


def _syms(workspace: Workspace, _: Folder, given: list[str]) -> None:
    import sympy

    if not all(word.isidentifier() and word not in ("matrix", "clear") for word in given):
        raise InputError("syms is followed only for single numbers")
    facts = {word: True for word in given if word in _ASSUMPTIONS}
    for name in given:
        if name not in facts:
            workspace.put((name,), scalar(sympy.Symbol(name, **facts)))


def _global(workspace: Workspace, _: Folder, given: list[str]) -> None:
    workspace.shared |= {*given}
    cause = f"line {workspace.line} declares a global variable, whose value comes from elsewhere"
    for name in given:
        workspace.put((name,), Lost(cause, declared=True))


def _clear(workspace: Workspace, _: Folder, given: list[str]) -> None:
    present = workspace.values
    everything = {"all", "variables", "classes", "-all", "-a"}.intersection(given)
    if not given or (everything and not given[1:]):
        workspace.clear(present)
        workspace.unseen = None
    elif everything:
        lost = Lost(f"the clear in line {workspace.line} has more words than {min(everything)!r}")
        workspace.lose([(name,) for name in present], lost)
    elif given[0] == "-except":
        workspace.clear(present.keys() - _matching(present, given[1:]))
    elif given[0] == "global":
        workspace.clear(_matching(workspace.shared & {*present}, given[1:] or ["*"]))
    else:
        workspace.clear(_matching(present, given))


def _matching(names: Iterable[str], patterns: Sequence[str]) -> list[str]:
    odd = [pattern for pattern in patterns if not pattern.replace("*", "x").isidentifier()]
    if odd:
        raise InputError(f"the option {odd[0][:20]} is not followed")
    return [name for name in names if any(fnmatch.fnmatchcase(name, p) for p in patterns)]


COMMANDS: dict[str, Callable[[Workspace, Folder, list[str]], None]] = {
    "load": _load,
    "syms": _syms,
    "global": _global,
    "clear": _clear,
    "clearvars": _clear,
}
