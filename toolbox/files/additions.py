"""What later versions of the format add: the point, ranges, models of d, nonlinear equations."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from uiokit.base.arrays import Array, quoted, real, vector
from uiokit.base.errors import InputError
from uiokit.design.plants.disturbances import DisturbanceModel
from uiokit.design.plants.entries import expressions, symbols
from uiokit.design.plants.nonlinear import NonlinearPlant
from uiokit.files.contents import BELOW_TABLE, Contents
from uiokit.files.roles import CONTINUOUS, DESCRIPTIVE, suggestion
from uiokit.files.text import about
from uiokit.runtime.model import POINT_GROUPS, labels

_MODELS: dict[str, Callable[..., DisturbanceModel]] = {
    "linear": DisturbanceModel,
    "constant": DisturbanceModel.constant,
    "ramp": DisturbanceModel.ramp,
    "low_pass": DisturbanceModel.low_pass,
    "sinusoids": DisturbanceModel.sinusoids,
    "arbitrary": DisturbanceModel.arbitrary,
}


def point(contents: Contents, table: object) -> dict[str, Any]:
    """Return the arguments of `about`, each from a list or from a table by label."""

    def values(name: str, given: object) -> Any:
        if isinstance(given, dict):
            return {label: values(f"{name}.{label}", value) for label, value in given.items()}
        return real(name, contents.matrix(name, given)).ravel()

    stated = _keys("point", table, [*POINT_GROUPS])
    return {key: values(f"point.{key}", value) for key, value in stated.items()}


def by_label(contents: Contents, role: str, table: object) -> dict[str, Any]:
    """Return the number or formula that a table gives for each label."""
    if not isinstance(table, dict):
        raise InputError(f'{role} must be a table, with a line like encoder = "2*pi".')
    return {label: contents.matrix(f"{role}.{label}", value) for label, value in table.items()}


def ranges(contents: Contents, table: object) -> dict[str, Any]:
    """Return the argument of `with_ranges`."""
    if not isinstance(table, dict):
        raise InputError("ranges must be a table, with a line like mass = [1, 2, 4].")
    for name in table.keys() & contents.formulas.definitions.keys():
        if not symbols([expressions(contents.formulas.value(name))]):
            raise InputError(f"{name!r} has both a range and a value under [parameters]; keep one.")
    spans = by_label(contents, "ranges", table)
    return {name: real(f"ranges.{name}", span).ravel().tolist() for name, span in spans.items()}


def continuous(table: object) -> list[str]:
    """Return the parts that a discrete plant's file gives in continuous time."""
    stated = _keys("continuous", table, [*CONTINUOUS])
    if not all(isinstance(value, bool) for value in stated.values()):
        raise InputError(f"continuous takes true or false for {quoted([*CONTINUOUS])}.")
    return [key for key, value in stated.items() if value]


def disturbance_models(contents: Contents, table: object) -> Any:
    """Return one model for all disturbances, or several by label."""
    if not isinstance(table, dict):
        raise InputError('disturbance_model must be a table, with a line like kind = "ramp".')
    if not all(isinstance(value, dict) for value in table.values()):
        return _model(contents, "disturbance_model", table)
    return {k: _model(contents, f"disturbance_model.{k}", v) for k, v in table.items()}


def _model(contents: Contents, place: str, table: Mapping[str, Any]) -> DisturbanceModel:
    kind = table.get("kind", "linear" if "A" in table else None)
    if not isinstance(kind, str) or kind not in _MODELS:
        hint = suggestion(str(kind), _MODELS)
        raise InputError(f"{place}.kind must be one of {quoted([*_MODELS])}.{hint}")
    accepted = inspect.signature(_MODELS[kind]).parameters
    given = _keys(place, table, ["kind", *accepted])
    missing = [k for k, v in accepted.items() if v.default is v.empty and k not in given]
    if missing:
        raise InputError(f"{place} needs {quoted(missing)}.")
    arguments: dict[str, Any] = {}
    for key in given.keys() - {"kind"}:
        read = contents.period if key == "dt" else contents.matrix
        arguments[key] = read(f"{place}.{key}", given[key])
        if key in ("rms", "drift", "slope"):
            arguments[key] = real(f"{place}.{key}", arguments[key]).tolist()
    with about(place):
        return _MODELS[kind](**arguments)


def _keys(place: str, table: object, known: list[str]) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{place} must be a table with some of {quoted(known)}.")
    stated = {key: value for key, value in table.items() if key not in DESCRIPTIVE}
    extra = [key for key in stated if key not in known]
    if extra:
        hint = suggestion(extra[0], known) or BELOW_TABLE
        raise InputError(f"{place} has {quoted(extra)}, but its keys are {quoted(known)}.{hint}")
    return stated


def nonlinear_plant(contents: Contents, arguments: dict[str, Any]) -> NonlinearPlant:
    """Return the plant whose g, h and perhaps C are formulas in the labels of its signals."""
    extra = [key for key in ("A", "M") if key in arguments]
    if extra:
        raise InputError(
            f"g is the state equation of a nonlinear plant, which has no {quoted(extra)}. "
            "A constant called g goes under [parameters]."
        )
    if "states" not in arguments:
        raise InputError("a nonlinear plant needs states, the names that g is written in.")
    B = arguments.pop("B")
    if B is not None and arguments.get("h") is not None:
        raise InputError("it has both B and h; put B u into h.")
    formulas = {k: expressions(arguments[k]).ravel() for k in "gh" if k in arguments}
    signals = _signal_symbols(contents, arguments, [*formulas.values(), arguments["C"]])
    given: dict[str, Any] = {k: v for k, v in arguments.items() if k not in signals}
    given["h"] = B
    if "substeps" in given:
        substeps = vector("substeps", given["substeps"], 1).item()
        given["substeps"] = substeps if substeps % 1 else int(substeps)
    given |= {key: [*value] for key, value in formulas.items()}
    return NonlinearPlant(**given, states=signals["states"], inputs=signals["inputs"] or None)


def _signal_symbols(
    contents: Contents, arguments: dict[str, Any], formulas: list[Array]
) -> dict[str, list[Any]]:
    """Return the symbols of the states and of the inputs."""
    import sympy

    found = {str(symbol): symbol for symbol in symbols(formulas)}
    signals = {}
    for group in ("states", "inputs"):
        names = labels(group, arguments.get(group, []))
        signals[group] = [found.pop(name, sympy.Symbol(name)) for name in names]
        for name in {*names} & contents.formulas.mentioned:
            if not symbols([expressions(contents.formulas.value(name))]):
                raise InputError(f"{name!r} is one of the {group}, but as a name it has a value.")
    return signals
