"""A plant as the content of a TOML, JSON, .npz or .mat file."""

import json
import re
from collections.abc import Mapping
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from uiokit.base.arrays import Array, real
from uiokit.base.errors import InputError
from uiokit.design.plants.disturbances import DisturbanceModel
from uiokit.design.plants.entries import entries, symbols
from uiokit.design.plants.nonlinear import NonlinearPlant
from uiokit.design.plants.plant import Plant
from uiokit.files.assembly import FilePlant
from uiokit.files.contents import ASSUMPTIONS, NOISES
from uiokit.files.roles import BY_LABEL, CONTINUOUS, FORMAT
from uiokit.files.variables import has_mat_library, mat_library
from uiokit.runtime.model import GROUPS, POINT_GROUPS

#: An integer from this size on is written as text, which no reader of JSON rounds.
_LARGE_INTEGER = 10**9
#: A list of texts that is longer than this many characters gets a line for each.
_LINE_WIDTH = 90


def matrices(plant: FilePlant) -> dict[str, Array]:
    """Return all the numbers and formulas of a plant as given, by their dotted names."""
    stated = plant.description
    held = plant.held
    noise = held.pop("noise", stated.noise)
    found = {**plant.entries, **held}
    if isinstance(plant, NonlinearPlant):
        equations = _equations(plant)
        found = equations | found | equations
        if "h" in found or not found["B"].any():
            del found["B"]
    if noise:
        found |= {f"noise.{name}": matrix for name, matrix in noise.entries.items()}
    if stated.point:
        found |= {f"point.{name}": getattr(stated.point, name) for name in POINT_GROUPS}
    return found


def model_matrices(plant: FilePlant) -> dict[str, Array]:
    """Return the matrices of a plant's disturbance models, by their dotted names."""
    return {
        f"disturbance_model.{label}.{name}": matrix
        for label, model in plant.description.disturbance_model.items()
        for name, matrix in model.entries.items()
    }


def _equations(plant: NonlinearPlant) -> dict[str, Array]:
    if plant.equations is None:
        raise InputError(
            "a file holds no code, and g or h is a Python function. Give them as SymPy expressions."
        )
    return {name: np.array(side, object) for name, side in plant.written.expressions.items()}


def _version(plant: FilePlant, exact: list[Array]) -> int:
    """Return the first version of the format that holds all of a plant."""
    texts = [str(entry) for matrix in exact for entry in matrix.flat]
    by_label = any(getattr(plant, role) for role in BY_LABEL)
    if by_label or plant.ranges or any(re.search(r"\btable\(", entry) for entry in texts):
        return 3
    if isinstance(plant, NonlinearPlant):
        later = plant.lacks or plant.written.has_matrices_within or plant.disturbance_model
        return 3 if later else 2
    if not isinstance(plant, Plant) or plant.point or plant.disturbance_model:
        return 2
    return 2 if any(re.search(r"\b(Min|Max|Heaviside)\(", entry) for entry in texts) else 1


def write(plant: FilePlant, path: Path, suffix: str) -> None:
    """Write a plant in the format that a suffix names."""
    given = {name: matrix for name, matrix in matrices(plant).items() if matrix.size}
    keys = _keys(tuple(dict.fromkeys(plant.parameters + symbols(given.values()))))
    heading = _heading(plant, given)
    tables = _tables(plant, keys)
    if suffix in (".toml", ".json"):
        lists = {name: _lists(matrix, keys) for name, matrix in given.items()}
        document = _nested(heading | lists | tables)
        text = _toml(document) if suffix == ".toml" else _json(document) + "\n"
        path.write_bytes(text.encode(errors="backslashreplace"))
        return
    # Other programs get plain arrays; what those cannot hold goes beside them as JSON text.
    arrays = {name: real(name, matrix) for name, matrix in given.items() if not symbols([matrix])}
    variables = heading | arrays
    exact = {name: _lists(matrix, keys) for name, matrix in given.items() if matrix.dtype == object}
    if exact or tables:
        variables["exact"] = json.dumps(exact | tables)
    _save_binary(variables, path, suffix)


def _heading(plant: FilePlant, given: dict[str, Array]) -> dict[str, Any]:
    """Return the format, its version, the time base, the labels and the kind of noise."""
    version = _version(plant, [matrix for matrix in given.values() if matrix.dtype == object])
    heading: dict[str, Any] = {"format": FORMAT, "version": version, "dt": plant.dt}
    for group in GROUPS:
        names = getattr(plant, group)
        if names:
            heading[group] = list(names)
    if isinstance(plant, NonlinearPlant) and plant.substeps:
        heading["substeps"] = plant.substeps
    if plant.noise:
        heading["noise.kind"] = next(k for k, v in NOISES.items() if isinstance(plant.noise, v))
    return heading


def _tables(plant: FilePlant, keys: dict[Any, str]) -> dict[str, Any]:
    """Return the tables of parameters, of disturbance models and so on, where there are any."""
    declared = {key: _declaration(symbol, key) for symbol, key in keys.items()}
    if isinstance(plant, NonlinearPlant):  # its states and inputs are declared by their labels
        parameters = [keys[symbol] for symbol in plant.parameters]
        declared = {key: facts for key, facts in declared.items() if facts or key in parameters}
    models = plant.description.disturbance_model
    tables = {
        "parameters": declared,
        "disturbance_model": {label: _model(model, keys) for label, model in models.items()},
        "ranges": {str(symbol): list(span) for symbol, span in plant.ranges.items()},
        "continuous": {key: True for key, part in CONTINUOUS.items() if part in plant.held},
    }
    for role in BY_LABEL:
        stated = getattr(plant, role).items()
        tables[role] = {label: _lists(entries(role, value), keys) for label, value in stated}
    return {name: table for name, table in tables.items() if table}


def _save_binary(variables: dict[str, Any], path: Path, suffix: str) -> None:
    if suffix == ".npz":
        with path.open("wb") as file:
            np.savez_compressed(file, **variables)
        return
    cells = {k: np.array(v, dtype=object) for k, v in variables.items() if isinstance(v, list)}
    structs = _nested(variables | cells | {"version": float(variables["version"])})
    if has_mat_library():
        mat_library().save_to_mat(path, structs, version="v7", oned_as="col")
    else:
        from scipy.io import savemat

        savemat(path, structs, long_field_names=True, do_compression=True, oned_as="column")


def _nested(flat: dict[str, Any]) -> dict[str, Any]:
    nested = {name: value for name, value in flat.items() if "." not in name}
    for name, value in flat.items():
        if "." in name:
            table, key = name.split(".")
            nested.setdefault(table, {})[key] = value
    return nested


def _model(model: DisturbanceModel, keys: dict[Any, str]) -> dict[str, object]:
    written: dict[str, object] = {"kind": model.kind}
    for key, value in model.arguments.items():
        written[key] = value if key == "dt" else _lists(entries(key, value), keys)
    return written


def _keys(parameters: tuple[Any, ...]) -> dict[Any, str]:
    """Give each symbol a name that formulas can use: its own, where that is one."""
    keys = {}
    taken = {str(symbol) for symbol in parameters}
    for symbol in parameters:
        key = symbol.name
        if not re.fullmatch(r"[^\W\d]\w*", key) or not key.isidentifier() or key == "pi":
            key = "p_" + re.sub(r"[^A-Za-z0-9]", "", key)
            while key in taken:
                key += "_"
        taken.add(key)
        keys[symbol] = key
    return keys


def _declaration(symbol: Any, key: str) -> Mapping[str, object]:
    """Return few assumptions that imply all of a symbol's."""
    import sympy

    stated: dict[str, bool] = {}
    facts = symbol.assumptions0
    for fact in sorted((k for k in ASSUMPTIONS if k in facts), key=lambda k: not facts[k]):
        if fact not in sympy.Symbol(key, **stated).assumptions0:
            stated[fact] = facts[fact]
    return stated if key == symbol.name else {"symbol": symbol.name, **stated}


def _lists(matrix: Array, keys: dict[Any, str]) -> Any:
    if matrix.dtype != object:
        return matrix.tolist()
    from sympy.printing.str import StrPrinter

    class Printer(StrPrinter):
        def _print_Symbol(self, symbol: Any) -> str:
            return keys[symbol]

        def _print_Exp1(self, _: Any) -> str:
            return "exp(1)"

        def _print_Abs(self, entry: Any) -> str:
            return f"abs({self._print(entry.args[0])})"

        def _print_Float(self, entry: Any) -> str:
            return repr(float(entry))

        def _print_Heaviside(self, entry: Any) -> str:
            return f"heaviside({self._print(entry.args[0])})"

        def _print_LatticeOp(self, entry: Any) -> str:  # Min and Max
            name = type(entry).__name__.lower()
            return reduce(lambda a, b: f"{name}({a}, {b})", map(self._print, entry.args))

    def written(entry: Any) -> int | str:
        short = entry.is_Integer and abs(entry) < _LARGE_INTEGER
        return int(entry) if short else Printer().doprint(entry).replace("**", "^")

    return np.asarray(np.frompyfunc(written, 1, 1)(matrix), object).tolist()


def _inline(value: object) -> str:
    """Return text, numbers and lists in the spelling that TOML and JSON share."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _is_long(items: list[object]) -> bool:
    """Tell whether a list holds rows or long formulas, which each get a line."""
    if isinstance(items[0], str):
        return len(_inline(items)) > _LINE_WIDTH
    return isinstance(items[0], list)


def _rows(value: object, indent: str = "") -> str:
    if not (isinstance(value, list) and len(value) > 1 and _is_long(value)):
        return _inline(value)
    return "[\n" + ",\n".join(f"{indent}  {_inline(row)}" for row in value) + f"\n{indent}]"


def _json(value: object, indent: str = "") -> str:
    if not isinstance(value, dict) or not value:
        return _rows(value, indent)
    lines = [f"{indent}  {_inline(k)}: {_json(v, indent + '  ')}" for k, v in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def _toml(document: dict[str, object]) -> str:
    def line(key: str, value: object) -> str:
        text = _rows(value)
        if isinstance(value, dict):
            text = "{" + ", ".join(f"{k} = {_inline(v)}" for k, v in value.items()) + "}"
        return f"{key if re.fullmatch(r'[A-Za-z0-9_]+', key) else _inline(key)} = {text}"

    lines = [line(key, value) for key, value in document.items() if not isinstance(value, dict)]
    for name, table in document.items():
        if isinstance(table, dict):
            lines += ["", f"[{name}]", *(line(*pair) for pair in table.items())]
    return "\n".join(lines) + "\n"
