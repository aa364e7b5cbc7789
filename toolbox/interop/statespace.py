"""Linear systems as those of python-control."""

from collections.abc import Sequence

import numpy as np
from control import StateSpace

from uiokit.base.system import System


def statespace(
    system: System, dt: float | bool, inputs: Sequence[str], outputs: Sequence[str], suffix: str
) -> StateSpace:
    """Make a labelled python-control system.

    `interconnect` joins signals of the same name, so an output that is named like an input gets
    the suffix.
    """
    taken = _allowed(inputs)
    wanted = _allowed(outputs)
    names: list[str] = []
    for name in wanted:
        if name in taken:
            name += suffix
            while name in (*taken, *wanted, *names):
                name += "_"
        names.append(name)
    return StateSpace(
        *map(np.array, system), dt, inputs=taken, outputs=names, remove_useless_states=False
    )


def _allowed(labels: Sequence[str]) -> list[str]:
    """Return distinct labels with no dot, which python-control forbids."""
    names: list[str] = []
    for label in labels:
        name = label.replace(".", "_")
        while name in names or (name != label and name in labels):
            name += "_"
        names.append(name)
    return names
