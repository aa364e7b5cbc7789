"""A run as a pandas table."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from uiokit.runtime.fields import FIELDS

if TYPE_CHECKING:
    from uiokit.runtime.estimates import Estimates


def to_frame(run: "Estimates") -> pd.DataFrame:
    """Return a column for each labelled row of each field; of a matrix, for its diagonal."""
    columns = {}
    for name, values in run.present().items():
        if values.ndim == 1:
            columns[name] = values
        elif FIELDS[name].rows:
            rows = values if values.ndim == 2 else np.diagonal(values).T
            for label, row in zip(run.labels[FIELDS[name].rows], rows, strict=True):
                columns[f"{name}[{label}]"] = row
    index = pd.Index(run.t, name="t") if run.index is None else run.index
    return pd.DataFrame(columns, index=index)
