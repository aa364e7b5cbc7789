"""Paths that users pass in, and files that are replaced whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from .errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def path_of(name: str, path: object) -> Path:
    """Return the path of a file or folder."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"{name} must be the name of a file or folder, not {path!r}.")
    return Path(path)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a scratch path that takes the place of `path` only if the block succeeds."""
    target = Path(os.path.realpath(path_of("path", path)))
    if os.path.exists(target):
        if not target.is_file():
            raise InputError(f"Cannot write {path}: it is not an ordinary file.")
        # Renaming asks only the folder's permission, and root has access to everything.
        if not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
            raise InputError(f"Cannot write {path}: it is write-protected.")
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        if os.path.exists(scratch):
            scratch.unlink()
