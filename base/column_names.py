"""What the name of a column says: its stem, its unit, and whether it is a time.

Log files and DataFrames are both read by these rules.
"""

import math
import re
import unicodedata
from typing import Any

#: The length in seconds of each unit of time.
SECONDS = {
    name: length
    for names, length in {
        "s sec secs second seconds": 1.0,
        "ms msec msecs millis millisecond milliseconds": 1e-3,
        "us μs usec usecs micros microsecond microseconds": 1e-6,
        "ns nsec nsecs nanos nanosecond nanoseconds": 1e-9,
        "min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
    }.items()
    for name in names.split()
}
#: The stems of the names of a time column, in order of preference.
TIME_NAMES = (
    *("time", "elapsedtime", "elapsed", "zeit", "temps", "tiempo", "tout", "t"),
    *("timestamp", "tstamp", "datetime", "date/time", "seconds", "millis", "micros"),
    *("xvalue", "timeboot"),
)
#: Characters of a name that are looked at, which bounds the cost of the patterns.
LONGEST_NAME = 200
#: A name and its unit in brackets. A number in brackets is an index, and no unit.
BRACKETED = re.compile(r"^(.+?)\s*(?:/\s*)?[(\[{](?!\d+[)\]}]$)(.*)[)\]}]$")

#: A name with its unit run on, like TimeUS.
_RUN_ON = re.compile(
    r"(time|timestamp|tstamp|elapsed|elapsedtime|t(?=μ))"
    r"([muμn]?s|[mun]?sec|min|h|millis|micros|nanos)"
)
# Without brackets only known units count, since "speed_ref" is another signal than "speed".
_KNOWN = "|".join(
    [
        *SECONDS,
        "[kcmμ]?m|mps|k?hz|rpm|rad|radps|deg|°[cf]?|deg_?[cf]|[km]?[vawn]|nm|k?g|[khm]?pa|m?bar|psi",
        "volts?|amps?|m?l|lpm|%|pct|percent|mph|kph|kmh|kt|knots?|ft|in|lbf?|gpm|k?j|k?wh|mol|ppm",
        "degrees?|radians?|celsius|kelvin|met(?:er|re)s?|newtons?|watts?|amperes?|ohms?|counts?",
    ]
)
_UNIT = rf"(?:1/)?(?:{_KNOWN})(?:[/_](?:{_KNOWN})\^?\d?)*"
_SUFFIXED = re.compile(rf"(.+?)(?:\s+in\s+|\s*[/,]\s*|[\s_]+)({_UNIT})")
#: Names like t_abs, tRel, sim_t, Uhrzeit and sec. T_abs may be a temperature.
_HINT = re.compile(
    r"^t(?![a-z])|[\W_]t$|(?i:time|zeit|temps\b|tiempo|stamp|clock|epoch|elapsed"
    r"|^(?:date|utc|tick)|^(?:[mun]?secs?|[mun]s|minutes?|hours?)$)"
)
#: The rounding, relative, within which the ticks in one second are a whole number.
_WHOLE_TICKS_RTOL = 1e-12


def folded(name: str) -> str:
    """Return a name in lower case, with one form of each character and no outer spaces."""
    return unicodedata.normalize("NFKC", name[:LONGEST_NAME]).casefold().strip()


def normalised(name: str) -> str:
    """Return a name without case, spaces, brackets or joining marks."""
    return re.sub(r"[\s_()\[\]{}\u200b\ufeff]|(?<=\w)[-.](?=\w)", "", folded(name))


def split_unit(name: str) -> tuple[str, str]:
    """Return the stem of a name, which is normalised and has no unit, and the unit."""
    found = BRACKETED.fullmatch(folded(name)) or _SUFFIXED.fullmatch(folded(name))
    if not found:
        return normalised(name), ""
    return normalised(found[1]), found[2].strip()


def stem_of(name: str) -> str:
    """Return a name, normalised and without its unit."""
    return split_unit(name)[0]


def last_field(name: str) -> str:
    """Return what follows the last dot that is not in the brackets of a unit."""
    without_unit = re.sub(r"[(\[][^()\[\]]*[)\]]$", "", name)
    return name[without_unit.rfind(".") + 1 :]


def is_unit(cell: str) -> bool:
    """Whether a cell names a known unit, with or without brackets."""
    return bool(re.fullmatch(_UNIT, folded(cell).strip("[]()")))


def has_unit_run_on(name: str) -> bool:
    """Whether a name is that of a time with nothing before its unit, like TimeUS."""
    return bool(_RUN_ON.fullmatch(stem_of(last_field(name))))


def split_time(name: str) -> tuple[str, str]:
    """Return the stem and the unit of a name that may be that of a time."""
    stem, unit = split_unit(last_field(name))
    unit = re.split(r"[)\]]", unit)[0].rstrip(".")  # as in "X(ms) [UTC]" and "Zeit [Min.]"
    run_on = _RUN_ON.fullmatch(stem)
    if run_on and not unit:
        return run_on[1], run_on[2]
    return stem, unit


def time_stem(name: str) -> str:
    """Return which of `TIME_NAMES` a column has, or nothing if it is not named like a time."""
    stem, unit = split_time(name)
    if stem == "t" and unit and not length_of(unit):  # "T (°C)" is a temperature.
        return ""
    return stem if stem in TIME_NAMES else ""


def hints_at_time(name: str) -> bool:
    """Whether a column of this name is likely to be the time, if its values increase."""
    bracketed = BRACKETED.fullmatch(folded(name))  # x_s and v_min have no unit of time
    if bracketed and is_unit(bracketed[2]):
        return bool(length_of(bracketed[2]))
    return bool(_HINT.search(name.strip()))


def time_unit(name: str) -> str:
    """Return the unit that the name of a time column states, if it does."""
    stem, unit = split_time(name)
    return unit or split_unit(name)[1] or (stem if stem in SECONDS else "")


def length_of(unit: str) -> float | None:
    """Return the seconds in a unit of time, which may be a multiple such as "10 ms"."""
    found = re.fullmatch(r"[x×*]? ?(0\.\d*[1-9]|[1-9]\d{0,5})? ?(\w+)", unit)
    if not found or found[2] not in SECONDS:
        return None
    return float(found[1] or 1) * SECONDS[found[2]]


def in_seconds(ticks: Any, length: float) -> Any:
    """Return an array of ticks in seconds, given the length of one tick."""
    # Dividing keeps 9 ms at 0.009, which multiplying by 0.001 does not.
    if length < 1 and math.isclose(1 / length, round(1 / length), rel_tol=_WHOLE_TICKS_RTOL):
        return ticks / round(1 / length)
    return ticks * length
