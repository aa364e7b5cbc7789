"""The variables of every kind of plant file that is not TOML or JSON."""

from pathlib import Path
from typing import Any

import numpy as np

from uiokit.base.arrays import quoted, real
from uiokit.base.errors import InputError
from uiokit.files.contents import Contents
from uiokit.files.documents import parsed
from uiokit.files.octave import is_octave_text
from uiokit.files.roles import SUFFIXES, check_version, declares_format
from uiokit.files.scripts.follower import script_variables
from uiokit.files.tables import MATRIX_SUFFIXES, folder_variables
from uiokit.files.text import CODE_PAGE, CODE_PAGE_NOTE, about, encoding_of, head
from uiokit.files.variables import read_variables
from uiokit.runtime.model import GROUPS


def variables_of(
    path: Path, suffix: str, names: dict[str, str], notes: list[str]
) -> dict[str, Any]:
    """Return the variables of anything but a TOML or JSON file, with their tables."""
    if path.is_dir():
        return folder_variables(path, names)
    start = head(path)
    if suffix == ".m":
        values = script_variables(path, names, notes)
        labels = [value for name, value in values.items() if name.endswith((*GROUPS,))]
        if not str(labels).isascii() and encoding_of(path) == CODE_PAGE:
            notes.append(CODE_PAGE_NOTE)
    elif suffix in (".mat", ".npz") or is_octave_text(start):
        values = read_variables(path, suffix)
        if [*values] == ["A"] and suffix == ".mat" and path.stem.endswith("A"):
            return folder_variables(path, names)
        values = _with_exact(_from_dymola(values))
    elif suffix in MATRIX_SUFFIXES:
        return folder_variables(path, names)
    elif suffix == ".mlx":
        raise InputError("a live script is not read. In MATLAB, save it as a plain .m script.")
    else:
        raise InputError(
            f"the name of a plant file must end in one of {quoted([*SUFFIXES, '.m'])}, or in one "
            f"of {quoted(MATRIX_SUFFIXES)} if it holds A alone."
        )
    _gather_tables(values)
    return values


def _gather_tables(values: dict[str, Any]) -> None:
    """Add the structs of noise and of the point as tables, beside their dotted fields."""
    for name in [*values]:
        table, _, key = name.rpartition(".")
        is_noise = table.rpartition(".")[2] == "noise" and any(
            f"{table}.{field}" in values for field in "QRwv"
        )
        if (is_noise or table == "point") and isinstance(values.setdefault(table, {}), dict):
            values[table][key] = values[name]


def _from_dymola(values: dict[str, Any]) -> dict[str, Any]:
    """Split the one matrix in which Dymola and OpenModelica save a linearised model."""
    if "A" in values or not all(isinstance(values.get(k), np.ndarray) for k in ("ABCD", "nx")):
        return values
    whole = values["ABCD"]
    count = real("nx", values["nx"])
    if whole.ndim != 2 or count.size != 1 or count.item() not in range(1, min(whole.shape) + 1):
        raise InputError(f"ABCD has shape {whole.shape}, which does not suit nx = {count.ravel()}.")
    n = int(count.item())
    found = {"A": whole[:n, :n], "B": whole[:n, n:], "C": whole[n:, :n], "D": whole[n:, n:]}
    found["Ts"] = np.zeros(1)
    names = [name.strip(" \0") for name in np.ravel(values.get("xuyName", [])).astype(str).tolist()]
    if len(set(names[n:])) + n == len(names) == sum(whole.shape) - n:
        m = whole.shape[1]
        found |= {"states": names[:n], "inputs": names[n:m], "outputs": names[m:]}
    return found


def _with_exact(values: dict[str, Any]) -> dict[str, Any]:
    """Add what `write_plant` keeps as JSON text beside the arrays."""
    if declares_format(values):
        check_version({"version": np.squeeze(values.get("version", 1)).tolist()})
        with about("exact"):
            exact = parsed(str(values.get("exact", "{}")), "JSON")
        contents = Contents(exact.get("parameters", {}))
        for name, lists in exact.items():
            # Numbers that were edited since take the place of the fractions that they stood for.
            if name not in values or np.array_equal(
                real(name, contents.matrix(name, lists)).ravel(), np.ravel(values[name])
            ):
                values[name] = lists
    return values
