"""The options of each method, taken from the signature and the docstring of its function."""

import argparse
import inspect
import re
from collections.abc import Callable
from importlib import import_module
from typing import Any, get_args

import numpy as np

from ..runtime.errors import InputError
from . import values
from .sources import add_log_options, open_log

#: The one argument of a method that is a log, and so a file.
_LOG = "healthy"


def public(name: str) -> Callable[..., Any]:
    """Return a public function, imported only now so that other commands start quickly."""
    return getattr(import_module("..", __package__), name)


def options_of(method: str) -> dict[str, inspect.Parameter]:
    """Return the arguments of a method after the plant, by their options."""
    _, *parameters = inspect.signature(public(method), eval_str=True).parameters.values()
    return {"--" + parameter.name.replace("_", "-"): parameter for parameter in parameters}


def add_method_options(parser: argparse.ArgumentParser, method: str) -> None:
    """Give a command one option for each argument of a method."""
    group = parser.add_argument_group(f"options of {method}")
    described = _descriptions(public(method))
    for option, parameter in options_of(method).items():
        kind = next(iter(get_args(parameter.annotation)), parameter.annotation)
        shape: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "V"}
        text = described.get(parameter.name, "")
        if kind is bool:
            shape = {
                "action": argparse.BooleanOptionalAction if parameter.default else "store_true"
            }
        elif kind in (int, float, str):
            shape = {"type": kind, "metavar": {int: "N", float: "X", str: "WORD"}[kind]}
        elif parameter.name == _LOG:
            shape, text = (
                {"metavar": "LOG"},
                "A log of the healthy plant, in place of a noise model.",
            )
            add_log_options(parser.add_argument_group("the healthy log"), f"{_LOG}-")
        group.add_argument(option, default=None, help=text.replace("%", "%%"), **shape)


def _descriptions(function: Callable[..., Any]) -> dict[str, str]:
    section = (inspect.getdoc(function) or "").partition("----------\n")[2].partition("\n\n")[0]
    return {
        name: " ".join([*re.findall(r"\{.*\}", kind), *text.split()]).replace("`", "")
        for names, kind, text in re.findall(
            r"^(\w.*?) : (.*)\n((?: .*\n?)+)", section, re.MULTILINE
        )
        for name in names.split(", ")
    }


def chosen_options(arguments: argparse.Namespace, method: str, plant: Any) -> dict[str, Any]:
    """Return the keyword arguments that the user gave for a method."""
    chosen = {}
    for option, parameter in options_of(method).items():
        given = getattr(arguments, parameter.name)
        if given is None:
            if parameter.default is parameter.empty:
                about = _descriptions(public(method)).get(parameter.name, "")
                raise InputError(f"{method} needs {option}. {about}")
        elif parameter.name == _LOG:
            chosen[_LOG] = _whole_log(arguments, plant)
        else:
            chosen[parameter.name] = _value(option, given, plant) if type(given) is list else given
    return chosen


def _value(option: str, words: list[str], plant: Any) -> Any:
    """Read labels of states, or else numbers."""
    states, parameters = getattr(plant, "states", ()), getattr(plant, "parameters", ())
    words = [word if word in states else word.strip() for word in words]
    split = [part.strip() for word in words for part in word.split(",")]
    for labels in (words, split):
        if any(label in states and re.search(r"[^\d.]", label) for label in labels):
            return labels
    return values.numbers(option, words, parameters)


def _whole_log(arguments: argparse.Namespace, plant: Any) -> tuple[Any, ...]:
    try:
        log = open_log(getattr(arguments, _LOG), plant, arguments, f"{_LOG}-")
        parts = zip(*log.blocks("hold"), strict=True)
    except InputError as error:
        raise InputError(re.sub(r"--(?!sample)", f"--{_LOG}-", str(error))) from None
    signals = tuple(np.concatenate(part, axis=-1) for part in parts if part[0] is not None)
    return signals[:2] if plant.dt else signals
