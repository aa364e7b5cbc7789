"""Putting a plant together from the variables chosen for it."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from uiokit.base.arrays import quoted
from uiokit.base.errors import InputError
from uiokit.design.descriptor.plant import DescriptorPlant
from uiokit.design.plants.nonlinear import NonlinearPlant
from uiokit.design.plants.plant import Plant
from uiokit.files import additions
from uiokit.files.contents import BELOW_TABLE, Contents
from uiokit.files.roles import BY_LABEL, EQUATIONS, MODEL_DELAYS, ROLES, Choice, option, suggestion
from uiokit.files.text import about
from uiokit.files.variables import Unread
from uiokit.files.workspace import advice
from uiokit.runtime.model import AXES, GROUPS, describe_time

#: The kinds of plant that a file can hold.
FilePlant: TypeAlias = Plant | DescriptorPlant | NonlinearPlant


def assembled(values: Mapping[str, Any], choice: Choice, dt: float | bool | None) -> FilePlant:
    """Return the plant, adding to `choice` what is used and what looks like a slip."""
    used = choice.used
    parameters = values.get(choice.tables.get("parameters", ""), {})
    contents = Contents(parameters)
    given = {role: values[name] for role, name in used.items() if values[name] is not None}
    arguments = _matrices_and_labels(contents, given, used)

    def table(role: str) -> Any:
        used[role] = choice.tables[role]
        return values[used[role]]

    if "disturbance_model" in choice.tables:
        models = table("disturbance_model")
        arguments["disturbance_model"] = additions.disturbance_models(contents, models)
    for role in choice.tables.keys() & BY_LABEL:
        arguments[role] = additions.by_label(contents, role, table(role))
    point = additions.point(contents, table("point")) if "point" in choice.tables else None
    covariances = {key: given[key] for key in "QR" if key in given}
    if covariances or "noise" in choice.tables:
        arguments["noise"] = contents.noise(covariances or table("noise"))
    stated_dt = contents.period(used["dt"], given["dt"]) if "dt" in given else None

    formulas = contents.formulas
    unused = [name for name in formulas.definitions if name not in formulas.mentioned]
    misplaced = [name for name in unused if name in ROLES and name not in used]
    _check_complete(contents, arguments, misplaced)
    arguments["dt"] = _timebase(stated_dt, dt, BELOW_TABLE if "dt" in misplaced else "")

    plant = _plant_with_ranges(contents, arguments, point, choice, table)
    plant = _with_model_delays(plant, contents, given)
    undeclared = [name for name in map(str, plant.parameters) if name not in parameters]
    choice.notes += _misspellings(undeclared, unused)
    return plant


def _plant_with_ranges(
    contents: Contents,
    arguments: dict[str, Any],
    point: dict[str, Any] | None,
    choice: Choice,
    table: Callable[[str], Any],
) -> FilePlant:
    """Return the plant with any ranges, and with the parts that are still continuous sampled."""
    continuous = additions.continuous(table("continuous")) if "continuous" in choice.tables else []
    noise = arguments.pop("noise", None) if "noise" in continuous else None
    plant = _plant_as_chosen(contents, arguments, point, choice)
    ranges = additions.ranges(contents, table("ranges")) if "ranges" in choice.tables else {}
    if ranges or continuous:
        return plant._stated_with(ranges, "matrices" in continuous, noise)
    return plant


def _with_model_delays(plant: FilePlant, contents: Contents, given: Mapping[str, Any]) -> FilePlant:
    """Add MATLAB's delays: one for all signals or one for each, and in samples if discrete."""
    for role in given.keys() & MODEL_DELAYS:
        delays = contents.matrix(role, given[role])
        labels = getattr(plant, MODEL_DELAYS[role])
        if 1 != delays.size < len(labels):
            raise InputError(f"{role} has {delays.size} entries, but needs 1 or {len(labels)}.")
        times = np.resize(delays, len(labels)) * float(plant.dt or 1)
        plant = plant.replace(delays=plant.delays | dict(zip(labels, times, strict=True)))
    return plant


def _matrices_and_labels(
    contents: Contents, given: Mapping[str, Any], used: Mapping[str, str]
) -> dict[str, Any]:
    arguments: dict[str, Any] = {"B": None}
    for role, value in given.items():
        if isinstance(value, Unread):
            raise InputError(value.explained(used[role]) + advice(role, value))
        if role in GROUPS:
            arguments[role] = value
        elif role in (*AXES, *EQUATIONS):
            arguments[role] = contents.matrix(used[role], value)
    return arguments


def _check_complete(contents: Contents, arguments: dict[str, Any], misplaced: list[str]) -> None:
    """Refuse a plant that lacks a part; `misplaced` has the unused parameters named like one."""
    matrices = [name for name in misplaced if contents.formulas.value(name).size > 1]
    if matrices:
        raise InputError(f"{quoted(matrices)} is among the parameters, unused.{BELOW_TABLE}")
    needed = "C" if "g" in arguments else "AC"
    missing = [role for role in needed if role not in arguments]
    if missing:
        raise InputError(f"{' and '.join(missing)} must be given; a plant needs both A and C.")


def _misspellings(symbols: list[str], unused: list[str]) -> Iterator[str]:
    """Yield a note for each symbol whose name is near that of an unused parameter."""
    for symbol in symbols:
        hint = suggestion(symbol, unused)
        if hint:
            yield f"{symbol!r} has no value, so it is a symbol.{hint}"


def _may_be_disturbance_matrix(arguments: dict[str, Any], choice: Choice) -> bool:
    """Tell whether D has a row for each state, in a plant with no unknown input."""
    if choice.certain or "A" not in arguments or "D" not in arguments:
        return False
    if {"E", "Ey", "F", "Fy"} & {*choice.used, *choice.names}:
        return False
    D = np.atleast_1d(arguments["D"])
    return len(D) == len(np.atleast_1d(arguments["A"])) and bool((D != 0).any())


def _plant_as_chosen(
    contents: Contents, arguments: dict[str, Any], point: dict[str, Any] | None, choice: Choice
) -> FilePlant:
    """Return the plant; an error also tells which choices of variables may have caused it."""
    question = ""
    if _may_be_disturbance_matrix(arguments, choice):
        question = " D was read as the feedthrough; is it the disturbance matrix? "
        question += option("E", choice.used["D"])
        choice.notes.append(question.strip())
    try:
        return _plant(contents, arguments, point)
    except InputError as error:
        culprit = str(error).partition(" ")[0]
        if culprit in {*AXES} - {"A", "C", *choice.names} and not choice.certain:
            question += f" If it is no part of the plant, use --map {culprit}= ({culprit!r}: None)."
        mapped = [f"{role} = {name}" for role, name in choice.used.items() if role != name]
        here = f" (Here {', '.join(mapped)}.)" if mapped else ""
        raise InputError(f"{error}{question}{here}") from None


def _plant(
    contents: Contents, arguments: dict[str, Any], point: dict[str, Any] | None
) -> FilePlant:
    if "g" in arguments:
        if point is not None:
            raise InputError("a nonlinear plant has no point, since its signals are absolute.")
        return additions.nonlinear_plant(contents, arguments)
    if "h" in arguments:
        raise InputError("h goes with g, in a nonlinear plant. A constant goes under [parameters].")
    plant = DescriptorPlant(**arguments) if "M" in arguments else Plant(**arguments)
    with about("point"):
        return plant if point is None else plant.about(**point)


def _timebase(stated: Any, dt: Any, hint: str) -> float | bool:
    """Return the time base that the file and the user agree on."""
    if stated is None and dt is None:
        raise InputError(
            "it does not say whether the plant is discrete. Give --dt 0 for continuous time or "
            f"--dt PERIOD for discrete time (in Python, dt=), or put dt in the file.{hint}"
        )
    if stated is None or (stated is True and dt):
        return dt
    if dt is None or (stated and dt is True) or stated == dt:
        return stated
    cure = "Use" if stated else "Use --sample or plant.sample(dt) to make it discrete, or"
    raise InputError(
        f"it says {describe_time(stated)}, but --dt says {describe_time(dt)}. "
        f"{cure} --map dt= to overrule the file."
    )
