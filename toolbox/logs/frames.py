"""A log as a pandas table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal

import numpy as np
import pandas as pd

from uiokit.base.arrays import choice
from uiokit.base.column_names import SECONDS
from uiokit.base.errors import InputError, warn
from uiokit.base.files import PathLike, path_of
from uiokit.design.plants.base import BasePlant
from uiokit.files.advice import in_python, message_of
from uiokit.logs.reader import Log
from uiokit.runtime.estimator import Estimator


def read_log(
    path: PathLike,
    estimator: Estimator | BasePlant | None = None,
    *,
    names: Mapping[str, str | int] | None = None,
    time: str | int | Literal[False] | None = None,
    time_unit: Literal["s", "ms", "us", "ns", "min", "h"] | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    r"""Read a log as ``uiokit run`` does, for `Estimator.run` or `calibrate`.

    Parameters
    ----------
    path : path-like
        Text such as CSV, or an .xlsx, .parquet, .mat or .npz file.
    estimator : Estimator or Plant, optional
        Its outputs and inputs are found by their labels, and the time is checked against it.
        Without it, every column of numbers is read under the name that the file gives it.
    names : mapping, optional
        The column, by name or by number from 1, for a label or for all of "y" or "u". With no
        estimator, just these columns are read.
    time : str, int or False, optional
        The time column, if its name does not show it; False uses none.
    time_unit : {"s", "ms", "us", "ns", "min", "h"}, optional
        The unit of the time column, if the file does not state it.
    delimiter, decimal : str, optional
        The character between cells, and the decimal mark, where the file leaves doubt.
    sheet : str, optional
        The sheet of a workbook in which several could be the log.

    Returns
    -------
    pandas.DataFrame
        A row for each sample and a column for each label, with NaN for a missing value. If the
        log has a time, that is the index "t", in seconds; dates count from the first.

    Raises
    ------
    InputError
        If the file cannot be read, or could be read in more than one way.

    Warns
    -----
    UserWarning
        Of what was assumed or passed over.

    Examples
    --------
    >>> import pathlib, tempfile, uiokit as uk
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "log.csv")
    ...     _ = path.write_text("Time;Speed\n0;1,5\n0,1;2,5\n")
    ...     uk.read_log(path).to_dict()
    {'Speed': {0.0: 1.5, 0.1: 2.5}}
    """
    if not isinstance(estimator, Estimator | BasePlant | None):
        raise InputError(f"read_log needs an estimator or a plant, not {type(estimator).__name__}.")
    if not isinstance(names, Mapping | None):
        raise InputError("names must be a dict from labels to columns, like {'speed': 'RPM'}.")
    if delimiter is not None and (len(str(delimiter)) != 1 or delimiter in ('"', "\r", "\n")):
        raise InputError(f"delimiter must be the one character between cells, not {delimiter!r}.")
    try:
        log = Log(
            path_of("path", path),
            estimator,
            names={label: str(column) for label, column in (names or {}).items()},
            time=_time_column(time),
            time_unit=time_unit and choice("time_unit", time_unit, [*SECONDS]),
            delimiter=delimiter,
            decimal=decimal and choice("decimal", decimal, [".", ","]),
            sheet=sheet,
            needs_time=False,
        )
        y, u, t = log.whole("hold")
    except InputError as error:
        raise InputError(in_python(message_of(error))) from None
    if log.notes:
        notes = " ".join(map(in_python, log.notes))
        warn(f"{path}: {notes}")
    index = None if t is None else pd.Index(t, name="t")
    return pd.DataFrame(np.vstack([y, u]).T, index, [*log.columns])


def _time_column(time: str | int | None) -> str | None:
    """Return the argument `time` as `Log` takes it."""
    if time is None:
        return None
    return "" if time is False else str(time)
