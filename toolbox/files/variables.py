"""The variables of a MATLAB or NumPy file, as one flat mapping."""

import math
import re
import struct
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from uiokit.base.errors import InputError
from uiokit.base.files import PathLike
from uiokit.files import limits
from uiokit.files.octave import Foreign, is_octave_text, octave_variables
from uiokit.files.roles import MODEL_DELAYS
from uiokit.files.survey import check_size, survey_hdf5, survey_v5
from uiokit.files.text import encoding_of, head, recognised, within

#: The field that marks a struct as an ss object, and the one for MATLAB's E in ``E x' = A x``.
IS_MODEL = "_ss"
DESCRIPTOR = "_E"

_OTHER = "text or something else; in MATLAB, save it without -ascii"
_INSTALL = "'pip install mat-io', which may need a C compiler"
_BASIC = re.compile(r"(complex )?(double|single|u?int\d+|logical|char|sparse)$")


@dataclass(frozen=True)
class Unread:
    """Stands for a variable that is neither numbers nor text; `kind` says what it is."""

    kind: str

    def explained(self, name: str) -> str:
        """Say why a variable of this name cannot serve as a matrix."""
        return f"{name} is a {self.kind}; save it as an array of numbers."


@dataclass(frozen=True)
class Unknown(Unread):
    """Stands for what may well be a matrix, but has no one known value; `kind` says why.

    `shapes` lists the shapes that it can have, if they are known, and `choice` is the name of a
    variable that the user may mean.
    """

    shapes: tuple[tuple[int, ...], ...] | None = None
    choice: str = ""

    def explained(self, name: str) -> str:
        """Say why the variable has no value."""
        return f"{name} {self.kind}"


def read_variables(path: PathLike, suffix: str = "") -> dict[str, Any]:
    """Return the variables of a .mat or .npz file: arrays, text, lists of text or `Unread`.

    Fields and columns are named as in MATLAB: ``model.A``, ``models(2).A``, ``table.speed``.
    """
    start = head(path)
    suffix = suffix or Path(path).suffix.lower()
    try:
        with warnings.catch_warnings(action="ignore"):
            loaded = _npz(path, start) if suffix == ".npz" else _mat(path, start)
            found: dict[str, Any] = {}
            size = 0
            for name, value in _fields("", loaded, 0):
                size += 8 * math.prod(value.shape) if hasattr(value, "toarray") else 0
                check_size(size, len(found))
                found[name] = value.toarray() if hasattr(value, "toarray") else value
            return found
    except (InputError, RecursionError):
        raise
    except Exception as error:  # the libraries raise anything at all on a damaged file
        cause = str(error).rstrip(".") or type(error).__name__
        raise InputError(f"it is damaged or cut short ({cause}); save it again.") from None


def _npz(path: PathLike, start: bytes) -> dict[str, Any]:
    if not start.startswith(b"PK"):
        kind = recognised(start) or "something else"
        raise InputError(f"it is not an .npz archive but {kind}; write one with numpy.savez.")
    found: dict[str, Any] = {}
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        check_size(sum(member.file_size for member in members), len(members))
        for member in members:
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as file:
                try:
                    array = np.lib.format.read_array(file, allow_pickle=False)
                    found[name] = array.astype("T") if array.dtype.kind == "U" else array
                except (ValueError, MemoryError) as error:
                    if "allow_pickle" not in str(error):
                        raise ValueError(f"in {name!r}: {error}") from None
                    found[name] = Unread("pickled Python object, and unpickling could run code")
    return found


def has_mat_library() -> bool:
    """Whether mat-io is there. It is installed only where it has wheels."""
    return find_spec("matio") is not None


def mat_library() -> ModuleType:
    """Import mat-io, undoing the change that it makes to the options of pandas."""
    import pandas

    with warnings.catch_warnings(action="ignore"):
        before = pandas.options.future.infer_string
        import matio

        pandas.options.future.infer_string = before
    return matio


def _mat(path: PathLike, start: bytes) -> dict[str, Any]:
    if not start.startswith(b"MATLAB") and is_octave_text(start):
        within(path, limits.TEXT_BYTES, "text")
        codec = "utf-8" if recognised(start) else encoding_of(path)
        return octave_variables(Path(path).read_text(codec, "replace"))
    _check_mat(path, start)
    if not has_mat_library():
        return _load_with_scipy(path)
    try:
        loaded = mat_library().load_from_mat(path, spmatrix=False)
    except Exception:  # one object that cannot be decoded must not hide the matrices beside it
        kinds = {name: kind for name, (_, kind) in mat_library().whosmat(path).items()}
        if all(map(_BASIC.match, kinds.values())):
            raise
        loaded = _load_separately(path, kinds)
    return {name: value for name, value in loaded.items() if not name.startswith("__")}


def _check_mat(path: PathLike, start: bytes) -> None:
    """Refuse what is no .mat file, or is one that a library must not be trusted with."""
    order = {b"IM": "<", b"MI": ">"}.get(start[126:128])
    if 0 in start[:4] and not recognised(start):
        return  # version 4 has no header, and is read in plain Python
    if not order:
        if start.startswith(b"MATLAB"):
            raise InputError("its header, the first 128 bytes, is damaged or cut short.")
        raise InputError(f"it is not a MATLAB .mat file: it is {recognised(start) or _OTHER}.")
    if struct.unpack_from(order + "H", start, 124)[0] >> 8 == 2:  # version 7.3
        if not has_mat_library():
            raise InputError(f"it is of version 7.3. Save it with -v7, or run {_INSTALL}.")
        survey_hdf5(path)
    else:
        survey_v5(path, order)


def _load_separately(path: PathLike, kinds: dict[str, str]) -> dict[str, Any]:
    """Load the plain arrays, and then each other variable by itself or a stand-in for it."""
    basic = [name for name, kind in kinds.items() if _BASIC.match(kind)]
    loaded = _load_only(path, basic) if basic else {}
    for name, kind in kinds.items():
        if name in basic:
            continue
        is_object = kind not in ("cell", "struct")
        try:
            loaded |= _load_only(path, [name], objects=is_object)
        except Exception:
            if is_object:
                loaded[name] = Unread(f"MATLAB {kind} object")
            else:
                loaded[name] = Unknown("is damaged, or holds an object that cannot be read.")
    return loaded


def _load_only(path: PathLike, names: list[str], objects: bool = False) -> dict[str, Any]:
    """Load some variables, if need be without decoding the objects that are within them."""
    for raw in (False, True):
        with suppress(Exception):
            return mat_library().load_from_mat(path, None, names, raw_data=raw, spmatrix=False)
    if objects:
        raise ValueError("an object cannot be decoded")
    return _as_in_matlab(path, variable_names=names)


def _load_with_scipy(path: PathLike) -> dict[str, Any]:
    """Load a file of version 4 to 7, in which objects stay undecoded."""
    from scipy.io import matlab

    with open(path, "rb") as file:
        has_objects = matlab.matfile_version(file)[0] > 0
        # Before 1.18, SciPy calls every object "None", so each variable is loaded by itself.
        parts = [part for _, part in matlab.varmats_from_mat(file)] if has_objects else [file]
        loaded = {}
        for part in parts:
            for name, value in _as_in_matlab(part).items():
                is_nameless = isinstance(value, matlab.MatlabOpaque) and name == "None"
                loaded[value["s0"][0].decode() if is_nameless else name] = value
    return {name: value for name, value in loaded.items() if not name.startswith("__")}


def _as_in_matlab(file: Any, **options: Any) -> dict[str, Any]:
    """Have SciPy load numbers in MATLAB's types, unless that would drop imaginary parts."""
    import scipy.io

    try:
        with warnings.catch_warnings(action="error", category=np.exceptions.ComplexWarning):
            return scipy.io.loadmat(file, mat_dtype=True, spmatrix=False, **options)
    except np.exceptions.ComplexWarning:
        return scipy.io.loadmat(file, spmatrix=False, **options)


def _fields(name: str, value: Any, depth: int) -> Iterator[tuple[str, Any]]:
    """Yield a variable in plain form, or each of its fields if it has any."""
    check_size(0, 0, depth)
    value = _unwrapped(value)
    if isinstance(value, dict):
        for key, field in value.items():
            yield from _fields(f"{name}.{key}" if name else key, field, depth + 1)
    elif isinstance(value, np.ndarray) and value.dtype.names:
        for place, fields in _structs(name, value):
            yield from _fields(place, fields, depth)
    elif isinstance(value, np.ndarray) and value.dtype == object:
        yield from _cells(name, value, depth)
    else:
        yield name, _plain(value)


def _unwrapped(value: Any) -> Any:
    """Return an object of MATLAB's or of pandas as a dict, an array or `Unread`."""
    kind = getattr(value, "classname", None)
    if kind == "ss" and isinstance(getattr(value, "properties", None), dict):
        return _state_space(value.properties)
    if isinstance(value, Foreign):
        return Unread(value.kind)
    if hasattr(value, "columns"):
        table = value.reset_index() if value.index.name else value
        return dict(table.items())
    if hasattr(value, "to_numpy"):
        return value.to_numpy()
    if not kind and type(value).__name__ == "MatlabOpaque":  # SciPy's
        kind = np.asarray(value.item()[-2]).astype(str)
        hint = "" if has_mat_library() else f" (objects are read after {_INSTALL})"
        return Unread(f"MATLAB {kind} object{hint}")
    if kind or type(value).__name__ == "MatlabFunction":
        return Unread(f"MATLAB {kind or 'function'} object")
    return value


def _structs(name: str, array: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the name and fields of each struct in an array; NumPy's records count as one."""
    if not array.dtype.hasobject:
        yield name, {key: array[key] for key in array.dtype.names}
        return
    for i, item in enumerate(array.ravel(order="F"), 1):
        place = name if array.size == 1 else f"{name}({i})"
        yield place, {key: item[key] for key in array.dtype.names}


def _cells(name: str, array: Any, depth: int) -> list[tuple[str, Any]]:
    """Return a cell array as one list if it is all text, and otherwise cell by cell."""
    cells: list[tuple[str, Any]] = []
    for i, item in enumerate(array.ravel(order="F"), 1):
        cells += _fields(f"{name}{{{i}}}", item, depth + 1)
    texts = [text for key, text in cells if isinstance(text, str) and key.endswith("}")]
    return [(name, texts)] if len(texts) == len(cells) == array.size else cells


def _plain(value: Any) -> Any:
    if isinstance(value, Unread | str):
        return value
    if hasattr(value, "toarray"):
        return _checked_sparse(value)
    array = np.asarray(value)
    if array.dtype.kind in "SUT":
        texts = [str(text) for text in array.astype("T").ravel(order="F")]
        if array.dtype.kind == "U" and len(set(map(len, texts))) == 1 < len(texts):
            texts = [text.rstrip(" ") for text in texts]  # MATLAB pads the rows of a char matrix
        return texts if len(texts) > 1 else "".join(texts)
    if array.dtype.kind in "mM":
        return _seconds(array)
    if array.dtype.kind not in "biufc":
        return Unread(type(value).__name__)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _checked_sparse(value: Any) -> Any:
    import scipy.sparse

    if math.prod(value.shape) > limits.SIDE**2:
        return Unread(f"sparse matrix past the limit of {limits.SIDE} rows and columns")
    if value.format == "coo":  # as SciPy gives version 4, with the indices checked
        value = value.tocsc()
    parts = _plain(value.data), _plain(value.indices), _plain(value.indptr)
    matrix = scipy.sparse.csc_array(parts, shape=value.shape)
    matrix.check_format()  # making it dense trusts the indices
    if (np.diff(matrix.indptr) < 0).any():  # which SciPy lets by if there are no entries
        raise ValueError("a sparse matrix has impossible indices")
    return matrix


def _seconds(array: Any) -> Any:
    """Return durations in seconds, and dates in seconds since the first."""
    if not array.size:
        return np.zeros(array.shape)
    if array.dtype.kind == "m" and np.datetime_data(array.dtype)[0] in ("Y", "M"):
        return Unread("MATLAB calendarDuration object")
    since = array - array.flat[0] if array.dtype.kind == "M" else array
    return since / np.timedelta64(1, "s")


def _state_space(properties: dict[str, Any]) -> dict[str, Any] | Unread:
    """Return an ss object as the struct that it stands for, if nothing is lost by that."""
    try:
        data = properties["Data_"].properties
        fields = {key.upper(): data[key] for key in "abcd"} | {"Ts": data["Ts"]}
        *outer, internal = data["Delay"].item()
        descriptor = data["e"].shape[0] and (data["e"] != np.eye(data["e"].shape[0])).any()
    except (AttributeError, LookupError, ValueError):
        return Unread("MATLAB ss object")
    unit = _plain(properties.get("TimeUnit_", ""))
    if np.any(internal):
        return Unread("MATLAB ss object with internal delays, which pade turns into states")
    if isinstance(unit, str) and unit not in ("", "seconds"):
        return Unread(f"MATLAB ss object timed in {unit}, which chgTimeUnit turns into seconds")
    fields[IS_MODEL] = "ss"
    fields |= {key: delay for key, delay in zip(MODEL_DELAYS, outer, strict=False) if np.any(delay)}
    if descriptor:
        fields[DESCRIPTOR] = data["e"]
    return fields | _signal_names(properties, data)


def _signal_names(properties: dict[str, Any], data: dict[str, Any]) -> dict[str, Any]:
    """Return the labels of each group of an ss object's signals that has a name for each."""
    labels: dict[str, Any] = {}
    for group, given in (
        ("states", data.get("StateName")),
        ("outputs", properties.get("OutputName_", properties.get("OutputName"))),
        ("inputs", properties.get("InputName_", properties.get("InputName"))),
    ):
        _, texts = next(_fields("", given, 0), ("", None))
        if isinstance(texts, str | list):
            names = [" ".join(text.split()) for text in np.atleast_1d(texts)]
            if group == "inputs" and set(names) & set(labels.get("outputs", ())):
                names = [f"{name} input" for name in names]  # Simulink names both after the block
            if names and all(names) and len(set(names)) == len(names):
                labels[group] = np.array(names, dtype=object)
    return labels
