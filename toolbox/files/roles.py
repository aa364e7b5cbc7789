"""The roles that the variables of a file can play in a plant."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..runtime.model import AXES, GROUPS

FORMAT = "uiokit-plant"
VERSION = 1

#: What `names` can map. Q and R stand for white noise, where there is no table of noise.
ROLES = (*AXES, "dt", *GROUPS, "Q", "R")
#: Keys that only describe, and are passed over.
DESCRIPTIVE = (
    *("name", "title", "description", "note", "notes", "comment", "comments", "source", "url"),
    *("reference", "references", "author", "authors", "date", "license", "licence"),
    *("unit", "units", "meta", "metadata"),
)
#: What else people call a role. Such a name is offered to the user, and never taken unasked.
NICKNAMES = {
    "A": ("Ad", "Ac", "A_d", "A_c", "Phi"),
    "E": ("G", "Ed", "Bd", "B1", "Bw", "Gd", "Ew", "E_d", "B_d", "B_w", "B_1"),
    "B": ("B2", "Bu", "B_u", "B_2", "Bc", "Gamma"),
    "C": ("C2", "Cy", "C_y", "Cd", "Cc"),
    "Ey": ("D21", "Dd", "Dw", "Fd", "D_d", "D_w"),
    "F": ("Bf", "Ef", "B_f", "E_f"),
    "Fy": ("Df", "Ff", "D_f"),
    "dt": ("Ts", "ts", "T_s", "sample_time", "period"),
}


@dataclass
class Choice:
    """Which variable plays each role: first what the user named, then what was found.

    `home` is the prefix of the struct or table that holds A, such as ``"model."``.
    """

    home: str
    names: Mapping[str, str]
    used: dict[str, str] = field(init=False)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.used = {role: name for role, name in self.names.items() if name}

    def take(self, values: Mapping[str, Any], roles: Iterable[str]) -> None:
        """Give each open role the free variable of the same name."""
        for role in roles:
            name = self.home + role
            if role not in self.names and name in values and name not in self.used.values():
                self.used[role] = name


def option(role: str, name: str) -> str:
    """Say how to give a role its variable, on the command line and in Python."""
    word = f"{role}={name}" if name.replace(".", "_").isidentifier() else f'"{role}={name}"'
    return f"Choose with --map {word} (in Python, names={{{role!r}: {name!r}}})."
