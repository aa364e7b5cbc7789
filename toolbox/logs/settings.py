"""What the settings of an instrument say about the time of its samples."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from uiokit.base.column_names import SECONDS, split_unit
from uiokit.logs.cells import is_number
from uiokit.logs.clock import RATE_RTOL
from uiokit.logs.layout import Row
from uiokit.logs.table import COUNT, Axis

_PERIOD = re.compile(r"sampl(?:e|ing)(?:time|interval|period)|deltax|hresolution|dt|ts")
_RATE = re.compile(r"sampl(?:e|ing)(?:rate|frequency)|fs")
_HERTZ = {"hz": 1.0, "khz": 1e3, "sa/s": 1.0}


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", ".")) if is_number(cell) else 0.0
    except ValueError:
        return 0.0


def _stated(row: Row) -> Iterator[tuple[int, float, float]]:
    """Yield the place of each key that states a sample time, that time, and its unit."""
    for i, (key, cell) in enumerate(pairwise(row)):
        value = _number(cell)
        if value > 0:
            stem, unit = split_unit(key.strip(" :=#"))
            unit = unit or "".join(row[i + 2 : i + 3]).strip().casefold()
            if _PERIOD.fullmatch(stem):
                yield i, value * SECONDS.get(unit, 1), SECONDS.get(unit, 1)
            elif _RATE.fullmatch(stem):
                yield i, 1 / (value * _HERTZ.get(unit, 1)), 1.0


def periods_in(rows: Sequence[Row]) -> dict[str, float]:
    """Return the sample times that some rows state, in seconds, by their keys."""
    return {row[i].strip(): period for row in rows for i, period, _ in _stated(row)}


def axes_in(above: Sequence[Row], header: Row, samples: Sequence[Row]) -> dict[int, Axis]:
    """Return the time of each column, where only the rows above the samples tell what it is."""
    if "X_Value" in header:
        return _labview_axes(above, header, samples)
    return _counter_axes(above, header, samples) or _channel_axes(above, header, samples)


def _cell(row: Row, column: int) -> str:
    return "".join(row[column : column + 1]).strip()


def _labview_axes(above: Sequence[Row], header: Row, samples: Sequence[Row]) -> dict[int, Axis]:
    """Find the X_Value before each channel or, if that is empty, the channel's X0 and Delta_X."""
    settings = {row[0].strip(): row for row in above}
    axes = {}
    x = header.index("X_Value")
    for i in range(x, len(header)):
        times = [_cell(sample, x) for sample in samples[:2]]
        start, step = (_number(_cell(settings.get(key, []), i)) for key in ("X0", "Delta_X"))
        if header[i] == "X_Value":
            x = i
        elif not times[0] and step > 0:
            axes[i] = Axis(COUNT, step, start, step)
        elif times[0] and header.count("X_Value") > 1:
            axes[i] = Axis(x, period=_number(times[-1]) - _number(times[0]))
    return axes


def _counter_axes(above: Sequence[Row], header: Row, samples: Sequence[Row]) -> dict[int, Axis]:
    """Find a start and an increment by name, and any counter: X, or the first column."""
    keys = [name.casefold() for name in header]
    if "start" not in keys or "increment" not in keys or len(above[-1]) <= keys.index("increment"):
        return {}
    start = _number(above[-1][keys.index("start")])
    step = _number(above[-1][keys.index("increment")])
    counter = keys.index("x") if "x" in keys else 0
    counts = [_cell(row, counter) for row in samples[:2]]
    counts_samples = (
        all(map(str.isdigit, counts)) and int(counts[-1]) - int(counts[0]) == len(counts) - 1
    )
    axis = Axis(counter if counts_samples else COUNT, step, start)
    return dict.fromkeys(range(len(header)), axis) if step > 0 else {}


def _channel_axes(above: Sequence[Row], header: Row, samples: Sequence[Row]) -> dict[int, Axis]:
    """Find a pair of columns for each channel, whose keys stand above its times."""
    axes = {}
    for row in above:
        for i, period, unit in _stated(row):
            times = [_number(sample[i]) for sample in samples[:2] if i < len(sample)]
            is_channel = i < len(header) and header[i].casefold() in ("name", "symbolname")
            if not is_channel or len(times) < 2:
                continue
            step = (times[1] - times[0]) * unit
            if abs(step / period - 1) < RATE_RTOL:
                axes[i + 1] = Axis(i, unit, period=period)
    return axes
