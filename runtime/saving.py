"""Writing the estimator file, which `storage` reads."""

import dataclasses
import json
import math

import numpy as np

from ..base.errors import InputError
from ..base.files import PathLike, replacing
from .storage import DTYPES, FORMAT, Stored, _digest


def write(content: Stored, path: PathLike) -> None:
    """Write an estimator file atomically."""
    versions: set[int] = set()
    body = _encode(content, versions)
    version = max(versions)
    document = {"format": FORMAT, "version": version, "sha256": _digest(body), "estimator": body}
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(document, allow_nan=False) + "\n", encoding="ascii")


def _encode(value: object, versions: set[int]) -> object:
    """Return a value as JSON, and add to `versions` those that its parts need."""
    if isinstance(value, Stored):
        return _encode_fields(value, versions)
    if isinstance(value, np.ndarray):
        data = value.ravel().tolist()
        return {
            "dtype": DTYPES[value.dtype.kind],
            "shape": list(value.shape),
            "data": data if np.isfinite(value).all() else _encode(tuple(data), versions),
        }
    if callable(value):
        raise InputError(
            "This observer calls Python functions, which a file cannot hold. Give g and h as "
            "SymPy expressions to save it."
        )
    if isinstance(value, tuple):
        return [_encode(item, versions) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    return value


def _encode_fields(value: Stored, versions: set[int]) -> dict[str, object]:
    """Return the kind and the fields; one of a later version is left out at its default."""
    body: dict[str, object] = {"kind": value.kind}
    for field in dataclasses.fields(value):
        entry = getattr(value, field.name)
        since = field.metadata.get("since", 1)
        if since == 1 or type(entry) is not type(field.default) or entry != field.default:
            body[field.name] = _encode(entry, versions)
            versions.update((since, value._since))
    return body
