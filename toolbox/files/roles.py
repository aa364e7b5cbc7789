"""The roles that the variables of a file can play in a plant, and the names that they go by."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from uiokit.base.arrays import quoted
from uiokit.base.errors import InputError
from uiokit.runtime.model import AXES, GROUPS

FORMAT = "uiokit-plant"
VERSION = 3
#: The formats that are written as well as read.
SUFFIXES = (".toml", ".json", ".npz", ".mat")

#: What `names` can map. Q and R stand for white noise, where there is no table of noise.
ROLES = (*AXES, "dt", *GROUPS, "Q", "R")
#: The roles that make a plant of another kind: a descriptor plant, or a nonlinear one.
EQUATIONS = ("M", "g", "h", "substeps")
#: The tables with one number for each of some labels, named as the plant's arguments.
BY_LABEL = ("wraps", "delays")
#: What the table "continuous" may mark as yet to be sampled, and a held argument that shows it.
CONTINUOUS = {"matrices": "A", "noise": "noise"}
#: The delays of a model of MATLAB, and the signals that they belong to.
MODEL_DELAYS = {"InputDelay": "inputs", "OutputDelay": "outputs"}
#: The first version that has each later table. A reader of an earlier one would pass over it.
NEW_TABLES = {"point": 2, "disturbance_model": 2, **dict.fromkeys(BY_LABEL, 3)}
NEW_TABLES |= {"ranges": 3, "continuous": 3}
#: Keys that only describe, and are passed over.
DESCRIPTIVE = (
    *("name", "title", "description", "note", "notes", "comment", "comments", "source", "url"),
    *("reference", "references", "author", "authors", "date", "license", "licence"),
    *("unit", "units", "meta", "metadata"),
)
#: What else people call a role. Such a name is offered to the user, and never taken unasked.
ALIASES = {
    "A": ("Ad", "Ac", "A_d", "A_c", "Phi"),
    "E": ("G", "Ed", "Bd", "B1", "Bw", "Gd", "Ew", "E_d", "B_d", "B_w", "B_1"),
    "B": ("B2", "Bu", "B_u", "B_2", "Bc", "Gamma"),
    "C": ("C2", "Cy", "C_y", "Cd", "Cc"),
    "Ey": ("D21", "Dd", "Dw", "Fd", "D_d", "D_w", "H"),
    "F": ("Bf", "Ef", "B_f", "E_f"),
    "Fy": ("Df", "Ff", "D_f"),
    "dt": ("Ts", "ts", "T_s", "sample_time", "period"),
}
#: How alike, from 0 to 1, a name must be to one that is mistyped for a message to offer it.
_SIMILARITY = 0.65


@dataclass
class Choice:
    """Which variable plays each role: first what the user named, then what was found.

    `prefix` is the prefix of the struct or table that holds A, such as ``"model."``. `certain`
    is true of a file that declares this package's format.
    """

    prefix: str
    names: Mapping[str, str]
    certain: bool = False
    tables: dict[str, str] = field(default_factory=dict)
    used: dict[str, str] = field(init=False)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.used = {role: name for role, name in self.names.items() if name}

    def take(self, values: Mapping[str, object], roles: Iterable[str]) -> None:
        """Give each open role the free variable of the same name."""
        for role in roles:
            name = self.prefix + role
            if role not in self.names and name in values and name not in self.used.values():
                self.used[role] = name

    def take_tables(self, values: Mapping[str, object], kind: type = object) -> None:
        """Find the tables of noise and of parameters, unless the user has set them aside."""
        for role in ("noise", "parameters"):
            name = self.prefix + role
            value = values.get(name)
            if value is not None and isinstance(value, kind) and name not in self.names:
                self.tables[role] = name

    def take_new_tables(self, values: Mapping[str, Any]) -> None:
        """Find the later tables that the file's version has."""
        version = values.get(self.prefix + "version", values.get("version"))
        for role, since in NEW_TABLES.items():
            name = self.prefix + role
            if version in range(since, VERSION + 1) and name in values.keys() - self.names:
                self.tables[role] = name


def option(role: str, name: str) -> str:
    """Say how to give a role its variable, on the command line and in Python."""
    word = f"{role}={name}" if name.replace(".", "_").isidentifier() else f'"{role}={name}"'
    return f"Choose with --map {word} (in Python, names={{{role!r}: {name!r}}})."


def suggestion(key: str, options: Iterable[str]) -> str:
    """Return a question that offers the nearest of `options`, or nothing if none is near."""
    options = list(options)
    folded = {option.lower(): option for option in reversed(options)}
    word = key.strip().lower()[:100]
    near = [role for role, others in ALIASES.items() if key in others and role in options]
    near += [folded[match] for match in difflib.get_close_matches(word, folded, 1, _SIMILARITY)]
    return f" Did you mean {near[0]!r}?" if near else ""


def check_names(values: Mapping[str, object], names: dict[str, str]) -> None:
    """Check the user's mapping, and complete the names of fields that stand beside A."""
    prefix = names.get("A", "").rpartition(".")[0]
    for role, name in names.items():
        if role not in (*ROLES, *EQUATIONS) and (name or role not in values):
            hint = suggestion(role, ROLES) or f" The parts are {', '.join(ROLES)}."
            raise InputError(f"a plant has no part {role!r} to map.{hint}")
        if name and name not in values:
            fields = [key for key in values if key.endswith(f".{name}")]
            fields = [key for key in fields if key == f"{prefix}.{name}"] or fields
            if len(fields) != 1:
                raise InputError(
                    f"there is no variable {name!r} for {role}.{suggestion(name, values)} "
                    f"There are {quoted(fields or [*values])}."
                )
            names[role] = fields[0]


def declares_format(values: Mapping[str, object]) -> bool:
    """Tell whether the variables of a .mat or .npz file are those that `write_plant` writes."""
    mark = values.get("format")
    return isinstance(mark, str) and mark == FORMAT


def check_version(values: Mapping[str, Any]) -> None:
    """Refuse a file of another kind, or of a format newer than this release."""
    kind = values.get("format", FORMAT)
    if kind != FORMAT:
        hint = " Estimators are read by load()." if kind == "uiokit-estimator" else ""
        raise InputError(f"its format is {kind!r}, not {FORMAT!r}.{hint}")
    version = values.get("version", 1)
    if type(version) not in (int, float) or not version >= 1 or version % 1:
        raise InputError(f"version is that of the file format, such as 1, not {version!r}.")
    if version > VERSION:
        raise InputError(
            f"its format version is {int(version)}, newer than the version {VERSION} that this "
            "uiokit reads. Upgrade uiokit."
        )
