"""TOML and JSON plant files: their syntax, and which key plays which role."""

import json
import re
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

from uiokit.base.arrays import quoted
from uiokit.base.errors import InputError
from uiokit.files import limits
from uiokit.files.roles import (
    ALIASES,
    DESCRIPTIVE,
    EQUATIONS,
    NEW_TABLES,
    ROLES,
    Choice,
    option,
    suggestion,
)
from uiokit.files.text import CODE_PAGE, CODE_PAGE_NOTE, encoding_of, read_text, within

_KEYS = (*ROLES, "noise", "parameters", "format", "version")
_LONG_KEY = re.compile(
    rf"^[ \t\[]*(?:[\w\"' \t-]++\.){{{limits.DEPTH}}}[^\n=\]]*[=\]]", re.M | re.A
)

# What pasting brings in. Text and comments are matched too, so as to leave them as they are.
_PASTED = {"\u00a0": " ", "\u202f": " ", "\u200b": "", "−": "-"}
_PASTED_OR_TEXT = re.compile(
    r'"""(?:\\.|[^\\])*?(?:"""|\\?\Z)|"(?:\\.|[^"\\\n])*+"?|'
    r"'''.*?(?:'''|\Z)|'[^'\n]*'?|#[^\n]*|" + "|".join(_PASTED),
    re.DOTALL,
)


def read_document(path: Path, suffix: str, notes: list[str]) -> dict[str, object]:
    """Return the content of a TOML or JSON file."""
    within(path, limits.TEXT_BYTES, "text")
    codec = encoding_of(path)
    text = read_text(path, codec)
    if codec != CODE_PAGE:
        return parsed(text, suffix[1:].upper())
    notes.append(CODE_PAGE_NOTE)
    try:
        return parsed(text, suffix[1:].upper())
    except InputError as error:  # in Shift JIS, say, half of a character can be a backslash
        raise InputError(
            f"it is not UTF-8 text; save it as UTF-8. Read as Windows-1252, {error}"
        ) from None


def parsed(text: str, language: str) -> dict[str, object]:
    """Return the table that some TOML or JSON text holds."""
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if any(character in text for character in _PASTED):
        text = _PASTED_OR_TEXT.sub(lambda match: _PASTED.get(match[0], match[0]), text)
    if not text.strip():
        raise InputError("the file is empty.")
    try:
        if language != "TOML":
            document = json.loads(text, object_pairs_hook=_table)
        elif _LONG_KEY.search(text):  # tomllib is quadratic in these
            raise RecursionError
        else:
            document = tomllib.loads(text)
        _check_depth(document, 0)
    except RecursionError:
        raise InputError(f"it is nested past the limit of {limits.DEPTH} levels.") from None
    except ValueError as error:
        raise InputError(f"it is not valid {language}: {_explained(error, text)}") from None
    if not isinstance(document, dict):
        raise InputError('it must hold one object with keys, like {"A": ..., "C": ..., "dt": 0}.')
    return document


def _table(pairs: list[tuple[str, object]]) -> dict[str, object]:
    twice = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]
    if twice:
        raise ValueError(f"the key {quoted(twice)} is given twice")
    return dict(pairs)


def _check_depth(value: object, depth: int) -> None:
    if depth > limits.DEPTH:
        raise RecursionError
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            if isinstance(item, dict | list):
                _check_depth(item, depth + 1)


def _explained(error: ValueError, text: str) -> str:
    """Add the offending line and the likely cure to a syntax error."""
    message = str(error).rstrip(".")
    lines = text.split("\n")
    if "end of document" in message or getattr(error, "pos", -1) >= len(text.rstrip()):
        return f"{message}. It stops short at line {len(text.rstrip().splitlines())}."
    place = re.search(r"line (\d+),? column (\d+)", message)
    if not place:
        return f"{message}."
    line = lines[int(place[1]) - 1]
    column = int(place[2])
    near = line[max(column - 30, 0) : column + 30].strip()
    return f"{message}, near {near!r}.{_cure(error, text, line, near)}"


def _cure(error: ValueError, text: str, line: str, near: str) -> str:
    """Return the likely cure for a syntax error, from its line and the text near it."""
    is_toml = isinstance(error, tomllib.TOMLDecodeError)
    before = text[: getattr(error, "pos", -1) + 1]
    if is_toml and text.lstrip().startswith("{"):
        return " It looks like JSON; name it .json."
    if near.startswith("```"):
        return " Remove the lines of backticks."
    if near.startswith(("//", "/*", "%", "#")):
        return " A comment begins with # in TOML, and JSON has none."
    if re.search(r",\s*[\]}]$", before[-200:]):
        return " Remove the comma before the closing bracket."
    if re.search("[“”‘’]", near):
        return " Use straight quotes."
    if is_toml and "\\" in near:
        return " Text with a backslash goes in single quotes."
    if re.search(r"[=:]\s*\"\[[^\"]*$", line):
        return ' In TOML, text of several lines goes between """ and """; in JSON, part rows by ;.'
    if re.search(r"[=:]\s*[^\s\"'{]", line):
        return ' A formula, or a matrix typed as in MATLAB, goes in quotes: "[0 1; -k/m -.7]".'
    return ""


def flattened(table: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Yield every key of a table and of the tables in it, by its dotted name."""
    for key, value in table.items():
        yield prefix + key, value
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")


def choose_keys(values: Mapping[str, object], names: Mapping[str, str]) -> Choice:
    """Give each role its key, and refuse a key that may have been meant as part of the plant."""
    choice = Choice(_plant_prefix(values, names), names, certain="format" in values)
    choice.take(values, ROLES)
    choice.take({k: v for k, v in values.items() if not isinstance(v, dict)}, EQUATIONS)
    choice.take_tables(values)
    choice.take_new_tables(values)
    covariances = [key for key in "QR" if key in choice.used]
    if covariances and "noise" in choice.tables:
        raise InputError(f"it has both a table of noise and {quoted(covariances)}; keep one.")
    for key, value in values.items():
        if not _is_accounted_for(key, values, choice):
            _check_unknown_key(key, value, choice)
    for key, value in values.items():
        if not isinstance(value, dict):
            _note_if_misplaced(key, choice)
    return choice


def _plant_prefix(values: Mapping[str, object], names: Mapping[str, str]) -> str:
    """Return the prefix of the one table that holds a plant, which is empty at the top level."""
    if "A" in names:
        return names["A"][: names["A"].rfind(".") + 1]
    if "A" in values or {"g", "C"} <= values.keys():
        return ""
    prefixes = [
        prefix
        for prefix in dict.fromkeys(key[:-1] for key in values if key.endswith((".A", ".g")))
        if prefix + "C" in values and "disturbance_model" not in prefix.split(".")
    ]
    if len(prefixes) > 1:
        found = [prefix + "A" for prefix in prefixes]
        raise InputError(f"it holds several plants: {quoted(found)}. {option('A', found[0])}")
    return prefixes[0] if prefixes else ""


def _is_accounted_for(key: str, values: Mapping[str, object], choice: Choice) -> bool:
    """Tell whether a key is read, is set aside, only describes, or goes with its table."""
    leaf = key.removeprefix(choice.prefix)
    in_table = key.rpartition(".")[0] in values or leaf.partition(".")[0] in choice.tables
    if "." in leaf and in_table:
        return True
    if key in (*choice.names, *choice.used.values(), *choice.tables.values()):
        return True
    if leaf in _KEYS and key == choice.prefix + leaf:
        return True
    return leaf.lower() in DESCRIPTIVE or leaf.startswith(("_", "$"))


def _check_unknown_key(key: str, value: object, choice: Choice) -> None:
    """Refuse a key that is not read, unless it is prose or a table with a name unlike ours."""
    leaf = key.removeprefix(choice.prefix)
    if leaf in NEW_TABLES and isinstance(value, dict):
        since = NEW_TABLES[leaf]
        choice.notes.append(f"The table {key!r} is read only in a file with version = {since}.")
        return
    hint = suggestion(leaf, _KEYS)
    is_prose = isinstance(value, str) and len(leaf) > 3 and not re.search(r"[\[(]", value)
    if not hint and (is_prose or isinstance(value, dict)):
        hint = suggestion(leaf.removeprefix("operating_"), NEW_TABLES)
        if hint:
            choice.notes.append(f"{key!r} was passed over.{hint}")
        return
    if leaf in ALIASES["E"]:
        hint = f" If it is the disturbance matrix, call it 'E'. {option('E', key)}"
    hint = hint or f" The keys are {', '.join(_KEYS)}."
    raise InputError(
        f"the key {key[:60]!r} is unknown.{hint} To pass over it, begin its name with '_' or use "
        f"--map {key[:60]}=."
    )


def _note_if_misplaced(key: str, choice: Choice) -> None:
    """Tell of a missing part that is in another table, as in TOML any key below a [table] is."""
    table, _, leaf = key.rpartition(".")
    role = "E" if leaf in ALIASES["E"] else leaf
    if role not in ROLES or role in (*choice.used, *choice.names) or key in choice.names.values():
        return
    inner = table.removeprefix(choice.prefix)
    in_new_table = inner.partition(".")[0] in choice.tables.keys() & NEW_TABLES
    if not in_new_table and inner not in ("", "noise", "parameters"):
        choice.notes.append(f"{key!r} was not read as {role}, being inside the table {table!r}.")
