"""Reading and writing plant files."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias, TypeVar, cast, overload

from uiokit.base.arrays import quoted, timebase
from uiokit.base.errors import InputError, warn
from uiokit.base.files import PathLike, path_of, replacing
from uiokit.design.plants.base import BasePlant, require_plant
from uiokit.design.plants.nonlinear import NonlinearPlant
from uiokit.design.plants.plant import Plant
from uiokit.design.plants.roles import with_roles
from uiokit.files import writing
from uiokit.files.assembly import FilePlant, assembled
from uiokit.files.comparison import differences
from uiokit.files.containers import variables_of
from uiokit.files.documents import choose_keys, flattened, read_document
from uiokit.files.roles import (
    EQUATIONS,
    MODEL_DELAYS,
    NEW_TABLES,
    ROLES,
    SUFFIXES,
    Choice,
    check_names,
    check_version,
)
from uiokit.files.text import about, head
from uiokit.files.variables import DESCRIPTOR
from uiokit.files.workspace import choose_variables
from uiokit.runtime.model import describe_time

#: Signals by label or by index.
Selection: TypeAlias = str | int | Iterable[str | int]
Kind = TypeVar("Kind", bound=BasePlant)


@dataclass(frozen=True)
class Reading:
    """A plant, the variable that gave each of its parts, and what the user should know."""

    path: str
    plant: FilePlant
    used: Mapping[str, str]
    notes: tuple[str, ...]

    def __str__(self) -> str:
        used = ", ".join(k if k == v else f"{k} = {v}" for k, v in self.used.items())
        return "\n".join(
            [f"{self.path}: used {used}; {describe_time(self.plant.dt)}.", *self.notes]
        )


@overload
def read_plant(
    path: PathLike,
    *,
    names: Mapping[str, str | None] | None = None,
    dt: float | bool | None = None,
    disturbances: Selection = (),
    faults: Selection = (),
) -> Plant: ...


@overload
def read_plant(
    path: PathLike,
    *,
    names: Mapping[str, str | None] | None = None,
    dt: float | bool | None = None,
    disturbances: Selection = (),
    faults: Selection = (),
    kind: type[Kind],
) -> Kind: ...


def read_plant(
    path: PathLike,
    *,
    names: Mapping[str, str | None] | None = None,
    dt: float | bool | None = None,
    disturbances: Selection = (),
    faults: Selection = (),
    kind: type[BasePlant] | None = None,
) -> BasePlant:
    """Read a plant from a TOML, JSON, ``.npz`` or ``.mat`` file, or from a MATLAB script.

    Nothing in the file is run as code, and nothing is guessed: where several variables could be
    meant, the error lists them. The variables used are logged to ``"uiokit"`` at level INFO, and
    given in a warning if one that might matter was passed over.

    Parameters
    ----------
    path : str or path
        The file; its suffix gives the format. Or a folder with one matrix in each file.
    names : mapping, optional
        The variable for a part of the plant, such as ``{"E": "B1"}`` or ``{"A": "model.A"}``.
        None leaves the part out. In a script, ``"A@12"`` is the A that line 12 assigns.
    dt : float or True, optional
        The time base of a file that does not state it: 0, the sample period, or True.
    disturbances, faults : list of str or int, optional
        Inputs of the file's plant that are unknown or are faults, by label or index.
    kind : type, optional
        The class of plant that the file must hold. Without it, type checkers assume `Plant`.

    Returns
    -------
    Plant, DescriptorPlant or NonlinearPlant

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import uiokit as uk
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "spring.json")
    ...     _ = path.write_text('{"A": "[0 1; -k -.7]", "C": "eye(2)", "G": [0, 1], "dt": 0}')
    ...     plant = uk.read_plant(path, names={"E": "G"})
    >>> plant.A
    Matrix([
    [ 0,     1],
    [-k, -7/10]])
    """
    result = reading(path, names=names, dt=dt, disturbances=disturbances, faults=faults)
    if kind is not None and not (isinstance(kind, type) and isinstance(result.plant, kind)):
        wanted = kind.__name__ if isinstance(kind, type) else repr(kind)
        raise InputError(f"{path}: it holds a {type(result.plant).__name__}, not a {wanted}.")
    logging.getLogger("uiokit").info("%s", result)
    if result.notes:
        warn(str(result))
    return result.plant


def write_plant(plant: BasePlant, path: PathLike) -> None:
    """Write a plant so that `read_plant` gives it back exactly.

    An existing file is replaced only once the new one has been written and read back.

    Parameters
    ----------
    plant : Plant, DescriptorPlant or NonlinearPlant
        Its labels, noise, operating point, disturbance model, fractions and symbols are kept. A
        nonlinear plant must be made of expressions, not of Python functions.
    path : str or path
        The file, ending in ``.toml``, ``.json``, ``.npz`` or ``.mat``.
    """
    plant = require_plant(plant, "write_plant")
    if not isinstance(plant, FilePlant):
        raise InputError(
            f"write_plant needs a Plant, a DescriptorPlant or a NonlinearPlant, not a "
            f"{type(plant).__name__}. Write each of its steps to a file of its own."
        )
    if path_of("path", path).suffix.lower() not in SUFFIXES:
        raise InputError(f"Cannot write {path}: its name must end in one of {quoted(SUFFIXES)}.")
    with replacing(path) as scratch:
        try:
            writing.write(plant, scratch, Path(path).suffix.lower())
            back = _read(scratch, Path(path).suffix.lower(), {}, None)[0]
            changed = differences(plant, back)
            if changed:
                raise InputError(f"the format cannot hold {quoted(changed)} exactly.")
        except InputError as error:
            raise InputError(f"Cannot write {path}, as it would not read back: {error}") from None


def reading(
    path: PathLike,
    *,
    names: Mapping[str, str | None] | None = None,
    dt: float | bool | None = None,
    disturbances: Selection = (),
    faults: Selection = (),
) -> Reading:
    """Read a plant as `read_plant` does, and return with it what there is to tell."""
    file = path_of("path", path)
    mapped = _mapping(names)
    dt = None if dt is None else timebase(dt)
    with about(path):
        plant, choice = _read(file, file.suffix.lower(), mapped, dt)
        if not isinstance(plant, NonlinearPlant):
            plant = with_roles(cast(Plant, plant), disturbances, faults)  # either kind has replace
        elif any(chosen not in ((), [], None) for chosen in (disturbances, faults)):
            raise InputError("an input of a nonlinear plant cannot be made unknown; give E or F.")
    return Reading(str(path), plant, _variables_used(choice, names or {}), tuple(choice.notes))


def _mapping(names: Mapping[str, str | None] | None) -> dict[str, str]:
    """Return a copy of the user's `names`, with an empty name for a part that is left out."""
    given = names or {}
    if not isinstance(given, Mapping) or not all(
        isinstance(role, str) and isinstance(name, str | None) for role, name in given.items()
    ):
        raise InputError(f"names must map parts to variables, like {{'E': 'B1'}}, not {names!r}.")
    return {role: name or "" for role, name in given.items()}


def _variables_used(choice: Choice, names: Mapping[str, str | None]) -> dict[str, str]:
    """Return the variable of each part, under the name by which the user knows it."""
    parts = (*EQUATIONS, *ROLES, "noise", *NEW_TABLES, *MODEL_DELAYS)
    used = {part: choice.used[part] for part in parts if part in choice.used}
    if used.get("M", "").endswith(f".{DESCRIPTOR}"):
        used["M"] = used["M"].removesuffix(DESCRIPTOR) + "E"  # as MATLAB calls it
    return used | {part: name for part, name in names.items() if name and "@" in name}


def _read(
    path: Path, suffix: str, names: dict[str, str], dt: float | bool | None
) -> tuple[FilePlant, Choice]:
    notes: list[str] = []
    is_document = suffix in (".toml", ".json")
    if is_document:
        head(path)
        values = dict(flattened(read_document(path, suffix, notes)))
        check_version(values)
    else:
        values = variables_of(path, suffix, names, notes)
    check_names(values, names)
    choice = choose_keys(values, names) if is_document else choose_variables(values, names, dt)
    if "substeps" in choice.used and "g" not in choice.used:
        raise InputError("substeps goes with g, in a nonlinear plant.")
    choice.notes[:0] = notes
    return assembled(values, choice, dt), choice
