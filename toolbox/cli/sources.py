"""The plants, estimators and logs that a command names, and the options for reading them."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import uiokit as uk
from uiokit.base.arrays import quoted
from uiokit.base.column_names import SECONDS
from uiokit.base.errors import InputError
from uiokit.cli import values
from uiokit.cli.output import tell
from uiokit.files.text import about, head
from uiokit.logs.reader import Log
from uiokit.runtime.estimator import Estimator, load
from uiokit.runtime.storage import FORMAT

if TYPE_CHECKING:
    from uiokit.design.plants.base import BasePlant
    from uiokit.files.assembly import FilePlant

EXAMPLE = "example:"
_PAIRS: dict[str, Any] = {"type": values.pair, "action": "append", "default": []}
_LABELS: dict[str, Any] = {"action": "append", "default": [], "metavar": "LABEL"}


def add_plant_options(parser: argparse.ArgumentParser) -> None:
    """Give a command the options that say how to read and prepare a plant."""
    add = parser.add_argument_group("the plant").add_argument
    add("--map", **_PAIRS, metavar="PART=NAME", help="the file's variable for a part, as in E=B1")
    add("--dt", type=values.period, help="for a file that does not say: 0, the period, or true")
    add("--disturbance", **_LABELS, help="an input of the file that is really unknown")
    add("--fault", **_LABELS, help="an input of the file that is really a fault")
    add("--set", **_PAIRS, metavar="NAME=VALUE", help="give a parameter a value")
    add("--range", **_PAIRS, metavar="NAME=LOW:HIGH", help="of a parameter, or LOW:NOMINAL:HIGH")
    add("--actuator-fault", **_LABELS, help="add a fault on this input, or on 'all'")
    add("--sensor-fault", **_LABELS, help="add a fault on this output, or on 'all'")
    add("--sample", type=float, metavar="DT", help="make a continuous plant discrete")
    add("--euler", action="store_true", help="sample by Euler's method, not with a zero-order hold")


def examples() -> dict[str, Callable[[], BasePlant]]:
    """Return the function that makes each example plant."""
    return {name: getattr(uk.examples, name) for name in uk.examples.__all__}


def open_plant(source: str, arguments: argparse.Namespace) -> BasePlant:
    """Return the plant in a file or an example, as the options make it."""
    read = _example if source.startswith(EXAMPLE) else _plant_file
    plant = read(source, arguments)
    if arguments.set:
        plant = _changeable(plant, "--set")
        plant = plant.subs(values.assignments("--set", arguments.set, plant.parameters))
    if arguments.range:
        names = [name for name, _ in arguments.range]
        spans = values.ranges("--range", arguments.range, names, nominal=True)
        plant = _changeable(plant, "--range").with_ranges(spans)
    if arguments.actuator_fault or arguments.sensor_fault:
        plant = _changeable(plant, "Adding a fault")
        plant = plant.with_faults(
            _chosen(arguments.actuator_fault, plant.outline.steps[0].inputs),
            _chosen(arguments.sensor_fault, plant.outline.steps[0].outputs),
        )
    if arguments.sample is not None:
        plant = _changeable(plant, "--sample")
        return plant.sample(arguments.sample, "euler" if arguments.euler else "zoh")
    if arguments.euler:
        raise InputError("--euler says how to sample; give the period with --sample DT.")
    return plant


def _changeable(plant: BasePlant, change: str) -> FilePlant:
    from uiokit.design.plants.base import not_a_plant
    from uiokit.files.assembly import FilePlant

    if not isinstance(plant, FilePlant):
        raise not_a_plant(plant, change)
    return plant


def _chosen(labels: list[str], options: tuple[str, ...]) -> bool | list[str]:
    if labels == ["all"] and "all" not in options:
        return True
    return labels


def _example(source: str, arguments: argparse.Namespace) -> BasePlant:
    known = examples()
    name = source.removeprefix(EXAMPLE)
    if name not in known:
        raise InputError(f"There is no example {name!r}; there are {quoted([*known])}.")
    if arguments.map or arguments.disturbance or arguments.fault or arguments.dt is not None:
        raise InputError(
            "--map, --dt, --disturbance and --fault are for reading a file. To make a continuous "
            f"example discrete, use --sample DT; to edit one, uiokit convert {source} -o FILE."
        )
    return known[name]()


def _plant_file(source: str, arguments: argparse.Namespace) -> BasePlant:
    from uiokit.files.plants import reading

    if not Path(source).exists() and source in examples():
        raise InputError(f"There is no file {source}. Did you mean {EXAMPLE}{source}?")
    found = reading(
        source,
        names=values.table("--map", arguments.map),
        dt=arguments.dt,
        disturbances=arguments.disturbance,
        faults=arguments.fault,
    )
    tell(found)
    return found.plant


def open_estimator(path: str, period: float | None = None) -> Estimator:
    """Return the estimator in a file, sampled if a period is given."""
    try:
        estimator = load(path)
    except InputError as error:
        if not path.startswith(EXAMPLE) and "not an estimator file" not in str(error):
            raise
        raise InputError(f"{error} To make one: uiokit design PLANT -o estimator.json") from None
    if period is None:
        return estimator
    from uiokit.export.source import Samplable

    if estimator.dt or not isinstance(estimator, Samplable):
        raise InputError(f"{path} is discrete already, so it takes no --sample.")
    return estimator.sample(period)


def typed_gains(path: str) -> dict[str, Any] | None:
    """Return the gains in a file that the user wrote, or None if it may be an estimator file."""
    from uiokit.files.contents import Contents
    from uiokit.files.documents import read_document
    from uiokit.files.variables import read_variables

    suffix = Path(path).suffix.lower()
    with about(path):
        if suffix in (".mat", ".npz"):
            found = read_variables(path)
        elif suffix == ".toml" or (suffix == ".json" and FORMAT.encode() not in head(path)):
            found = read_document(Path(path), suffix, [])
        else:
            return None
        if "estimator" in found and "sha256" in found:
            return None
        complete = [keys for keys in ("NLGE", "FTKH") if found.keys() >= set(keys) - {"G"}]
        if len(complete) != 1:
            raise InputError(
                "it must be an estimator file, or hold either the gains N, L, G, E or F, T, K, H; "
                f"it has {quoted([*found])}. The order is: uiokit verify ESTIMATOR PLANT."
            )
        is_document = suffix in (".toml", ".json")
        contents = Contents(found.get("parameters", {}) if is_document else {})
        return {key: contents.matrix(key, found[key]) for key in complete[0] if key in found}


def add_log_options(group: argparse._ArgumentGroup, prefix: str = "") -> None:
    """Give a group of options those that say how to read a log."""

    def add(name: str, text: str, **shape: Any) -> None:
        group.add_argument(f"--{prefix}{name}", help=text, **shape)

    add("map", "the column for a signal, y or u", **_PAIRS, metavar="SIGNAL=COLUMN")
    add("time", "the time column, if its name does not show it", metavar="COLUMN")
    add("no-time", "take each row as one sample, whatever its time", action="store_true")
    add("time-unit", "of the time column: s, ms, us, ns, min or h", choices=SECONDS, metavar="UNIT")
    add("delimiter", "between cells: one character, 'tab' or 'space'", type=delimiter, metavar="C")
    add("decimal", "the decimal mark", choices=("point", "comma"))
    add("sheet", "of a workbook in which several could be the log", metavar="NAME")


def delimiter(text: str) -> str:
    """Read the character between cells."""
    character = {"tab": "\t", r"\t": "\t", "space": " "}.get(text, text)
    if len(character) != 1 or character in '"\r\n':
        raise ValueError(text)
    return character


def open_log(
    path: str, user: Estimator | BasePlant, arguments: argparse.Namespace, prefix: str = ""
) -> Log:
    """Return the log for an estimator or a plant, and say which columns it uses."""
    start = prefix.replace("-", "_")
    given = {k.removeprefix(start): v for k, v in vars(arguments).items() if k.startswith(start)}
    if given["time"] and given["no_time"]:
        raise InputError("Give --time or --no-time, not both.")
    log = Log(
        path,
        user,
        names=values.table("--map", given["map"]),
        time="" if given["no_time"] else given["time"],
        time_unit=given["time_unit"],
        delimiter=given["delimiter"],
        decimal={"point": ".", "comma": ","}.get(given["decimal"]),
        sheet=given["sheet"],
    )
    used = [k if k == column else f"{k} = {column!r}" for k, column in log.columns.items()]
    time = f"time = {log.time!r}" if log.time else "no time column"
    tell(f"{path}: used {', '.join(used)}; {time}.")
    return log
