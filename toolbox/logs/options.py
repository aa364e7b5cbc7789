"""The options for reading a log, as errors and notes advise them."""

import shlex

from uiokit.files.advice import Option

MAP = Option("--map", "names")
TIME = Option("--time", "time=")
TIME_COLUMN = Option("--time COLUMN", "time=COLUMN")
NO_TIME = Option("--no-time", "time=False")
NO_TIME_SAMPLED = Option("--no-time --sample DT", "time=False, after estimator.sample(DT)")
TIME_UNIT = Option("--time-unit", "time_unit=")
DECIMAL_POINT = Option("--decimal point", "decimal='.'")
DECIMAL_COMMA = Option("--decimal comma", "decimal=','")
SEMICOLON = Option("--delimiter ';'", "delimiter=';'")
SHEET = Option("--sheet", "sheet=")
SHEET_NAME = Option("--sheet NAME", "sheet=NAME")


def mapping(label: str, column: str) -> Option:
    """Return the option that gives a signal its column."""
    pair = shlex.quote(f"{label}={column}")
    return Option(f"--map {pair}", f"names={{{label!r}: {column!r}}}")


def time_unit(unit: str) -> Option:
    """Return the option that states the unit of the time column."""
    return Option(f"--time-unit {unit}", f"time_unit={unit!r}")
