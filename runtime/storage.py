"""The estimator file: versioned JSON that holds frozen dataclasses bit for bit."""

import dataclasses
import hashlib
import json
from importlib import import_module
from typing import Any, ClassVar, Self

import numpy as np

from ..base.arrays import frozen
from ..base.errors import InputError
from ..base.files import PathLike, path_of

FORMAT = "uiokit-estimator"
#: The newest version of the format.
VERSION = 3
#: The kinds that each module defines. It is imported when a file holds one of them.
KINDS = {
    "bank.estimators": ("observer_bank", "ellipsoid_bank", "thresholds"),
    "bank.kalman": ("kalman_bank",),
    "cascade": ("cascade_estimator",),
    "delayed": ("delayed_observer", "lookahead"),
    "descriptor": ("descriptor_observer",),
    "detection.cusum": ("cusum_detector",),
    "detection.detector": ("detector",),
    "disturbance": ("disturbance_observer",),
    "ellipsoid.observer": ("ellipsoid_observer",),
    "ellipsoid.tuning": ("ellipsoid_tuning",),
    "filters.estimators": (
        "steady_filter",
        "transient_filter",
        "scheduled_filter",
        "filter_step",
        "filter_recipe",
        "gaussian_noise",
    ),
    "filters.extended": ("extended_kalman_filter", "linear_step"),
    "late": ("late_estimator",),
    "functions.dynamics": ("dynamics",),
    "functions.region": ("region",),
    "functions.state_space": ("state_space_functions",),
    "functions.tape": ("tape",),
    "mapped": ("mapped_estimator",),
    "model": ("model", "operating_point"),
    "nonlinear.observer": ("nonlinear_observer",),
    "observer": ("observer",),
    "recursion": ("recursion", "channel"),
}

_CLASSES: dict[str, type["Stored"]] = {}
DTYPES = {"f": "float64", "i": "int64", "b": "bool"}


class Stored:
    """Base of the frozen dataclasses that an estimator file can hold.

    ``class Observer(Stored, kind="observer")`` names the class in files, and `KINDS` says where
    it is. Its fields are the file's keys, so none may be renamed. A field holds an array, a
    number, text, None, another `Stored`, or a tuple of these.

    A later kind states its first format version with ``since=2``, and a later field with
    ``field(default=None, metadata={"since": 2})``. Such a field is left out while it has its
    default, and a file gets the lowest version that holds what is in it.
    """

    kind: ClassVar[str]
    _since: ClassVar[int] = 1
    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]

    def __init_subclass__(cls, kind: str | None = None, since: int = 1) -> None:
        super().__init_subclass__()
        if kind:
            cls.kind = kind
            cls._since = since
            _CLASSES[kind] = cls

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            object.__setattr__(self, field.name, _immutable(getattr(self, field.name)))
        self._validate()

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update({name: _immutable(value) for name, value in state.items()})

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def _validate(self) -> None:
        """Raise `InputError` if the fields do not fit together."""


def _immutable(value: object) -> object:
    if isinstance(value, np.ndarray):
        return frozen(value)
    if type(value) is list or type(value) is tuple:
        return tuple(map(_immutable, value))
    return value.item() if isinstance(value, np.generic) else value


def read(path: PathLike) -> object:
    """Read an estimator file, checking its format, version and checksum."""
    file = path_of("path", path)
    try:
        document = json.loads(file.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged or is not an estimator file: {error}.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path} is not an estimator file; those are written by save().")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f"{path} is damaged: its format version is {version!r}.")
    if version > VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than the version {VERSION} that this "
            "uiokit reads. Upgrade uiokit."
        )
    try:
        if _digest(document["estimator"]) != document["sha256"]:
            raise InputError("its checksum does not match, so it changed after it was saved.")
        return _decode(document["estimator"])
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        cause = f"{error} is missing." if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged: {cause}") from None
    except RecursionError:
        raise InputError(f"{path} is damaged: it is nested too deeply.") from None


def _digest(body: object) -> str:
    text = json.dumps(body, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _class_of(kind: str) -> type[Stored]:
    for module, kinds in KINDS.items():
        if kind in kinds:
            import_module(f".{module}", __package__)
    if kind not in _CLASSES:
        raise InputError(f"this uiokit knows no {kind!r}; a newer one may.")
    return _CLASSES[kind]


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_decode, value))
    if not isinstance(value, dict):
        return value
    if "kind" in value:
        return _class_of(value["kind"])(**{k: _decode(v) for k, v in value.items() if k != "kind"})
    if "float" in value:
        return float(value["float"])
    if value["dtype"] not in DTYPES.values():
        raise InputError(f"an array has the unknown type {value['dtype']!r}.")
    return np.array(_decode(value["data"]), dtype=value["dtype"]).reshape(value["shape"])
