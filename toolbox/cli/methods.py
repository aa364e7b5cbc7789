"""The options of each method, taken from the signature and the docstring of its function."""

from __future__ import annotations

import argparse
import inspect
import re
import warnings
from collections.abc import Callable
from types import NoneType, UnionType
from typing import TYPE_CHECKING, Any, Literal, Union, get_args, get_origin, get_type_hints

import uiokit as uk
from uiokit.base.arrays import Array
from uiokit.base.errors import InputError
from uiokit.cli import values
from uiokit.cli.output import tell
from uiokit.cli.sources import add_log_options, open_log
from uiokit.runtime.logs import samples_of

if TYPE_CHECKING:
    from uiokit.design.plants.base import BasePlant
    from uiokit.design.report import Report

#: The one argument of a method that is a log, and so a file.
_LOG = "healthy"
#: The one that is a mapping, and that a verdict takes too.
_REGION = "region"


def public(name: str) -> Callable[..., Any]:
    """Return a public function, imported only now so that other commands start quickly."""
    return getattr(uk, name)


def options_of(method: str) -> dict[str, inspect.Parameter]:
    """Return the arguments of a method after the plant, by their options."""
    _, *parameters = inspect.signature(public(method)).parameters.values()
    return {"--" + parameter.name.replace("_", "-"): parameter for parameter in parameters}


def add_method_options(parser: argparse.ArgumentParser, method: str) -> None:
    """Give a command one option for each argument of a method."""
    group = parser.add_argument_group(f"options of {method}")
    hints = get_type_hints(public(method))
    for option, parameter in options_of(method).items():
        kinds = _kinds(hints[parameter.name])
        kind = kinds.pop() if len(kinds) == 1 else list
        shape: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "V"}
        text = _documented(method, parameter.name)[1]
        if kind is bool:
            action = argparse.BooleanOptionalAction if parameter.default else "store_true"
            shape = {"action": action}
        elif kind in (int, float, str):
            shape = {"type": kind, "metavar": {int: "N", float: "X", str: "WORD"}[kind]}
        elif parameter.name == _REGION:
            add_region(group)
            continue
        elif parameter.name == _LOG:
            shape = {"metavar": "LOG"}
            text = "A log of the healthy plant, in place of a noise model."
            add_log_options(parser.add_argument_group("the healthy log"), f"{_LOG}-")
        group.add_argument(option, default=None, help=text.replace("%", "%%"), **shape)


def add_region(group: argparse._ActionsContainer) -> None:
    """Give a command the option for where a nonlinear plant works."""
    text = (
        'The range of a state, an input or a sum, as in speed=5:40 or "h1 - h2=0.1:0.7"; repeat it.'
    )
    group.add_argument(
        "--region", type=values.pair, action="append", metavar="NAME=LOW:HIGH", help=text
    )


def verdicts(arguments: argparse.Namespace, plant: BasePlant) -> Report:
    """Return the verdicts on a plant, with those options of `check` that the command has."""
    given = vars(arguments)
    options = {}
    if given.get(_REGION):
        options[_REGION] = _region(given[_REGION], plant)
    return public("check")(plant, exact=given.get("exact", False), **options)


def _region(pairs: list[tuple[str, str]], plant: BasePlant) -> dict[object, list[float]]:
    linear = plant.outline.steps[0]
    return values.ranges("--region", pairs, linear.states + linear.inputs)


def _kinds(annotation: object) -> set[object]:
    """Return the types that an annotation admits, apart from None.

    The choices of a `Literal` are left to the method, whose refusal explains them.
    """
    if get_origin(annotation) is Literal:
        return {type(choice) for choice in get_args(annotation) if choice is not None}
    if get_origin(annotation) in (Union, UnionType):
        return {kind for member in get_args(annotation) for kind in _kinds(member)}
    return {annotation} - {NoneType}


def _documented(method: str, name: str) -> tuple[str, str]:
    """Return the type and the description that a method's docstring gives an argument."""
    entry = rf"^(?:\w+, )*{name}(?:, \w+)* : (.*)\n((?: .*\n?)+)"
    found = re.search(entry, inspect.getdoc(public(method)) or "", re.MULTILINE)
    kind, text = found.groups() if found else ("", "")
    choices = [choices.replace('"', "") for choices in re.findall(r"\{.*\}", kind)]
    return kind, " ".join([*choices, *text.split()]).replace("`", "")


def chosen_options(arguments: argparse.Namespace, method: str, plant: BasePlant) -> dict[str, Any]:
    """Return the keyword arguments that the user gave for a method."""
    chosen = {}
    for option, parameter in options_of(method).items():
        given = getattr(arguments, parameter.name)
        kind, text = _documented(method, parameter.name)
        if given is None:
            if parameter.default is parameter.empty:
                raise InputError(f"{method} needs {option}. {text}")
            continue
        if parameter.name == _LOG:
            given = whole_log(given, plant, arguments, f"{_LOG}-")
        elif parameter.name == _REGION:
            given = _region(given, plant)
        elif isinstance(given, list):
            states = plant.outline.steps[0].states
            labels = _labels(given, states) if "list of str" in kind else None
            given = labels or values.numbers(option, given, plant.parameters)
        chosen[parameter.name] = given
    return chosen


def _labels(words: list[str], known: tuple[str, ...]) -> list[str] | None:
    """Return the words as labels, unless they are meant as numbers."""
    words = [word.strip() for word in words]
    labels = []
    for word in words:
        parts = [word] if word in known else word.split(",")
        labels += [part.strip() for part in parts]
    named = any(label in known or re.fullmatch(r"[^\W\d][\w ]*", label) for label in labels)
    return labels if named else None


def whole_log(
    path: str, plant: BasePlant, arguments: argparse.Namespace, prefix: str
) -> tuple[Array, ...]:
    """Return y and u with their gaps, and t for a continuous plant; its options have a prefix."""
    try:
        log = open_log(path, plant, arguments, prefix)
        logged = log.whole("hold")
    except InputError as error:
        raise InputError(re.sub(r"--(?!sample)", f"--{prefix}", str(error))) from None
    with warnings.catch_warnings(record=True, action="always") as lost:
        y, u, t = samples_of(logged, plant.outline.model)
    # Lost rows are put back, and so not taken as the note of the log's clock says.
    notes = [*log.table.notes, str(lost[0].message)] if lost else log.notes
    for note in notes:
        tell(f"{path}: " + re.sub(r"--(?!sample)", f"--{prefix}", note))
    return (y, u) if plant.dt or t is None else (y, u, t)
