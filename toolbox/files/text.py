"""Opening the files that users hand in, and decoding their text."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from uiokit.base.errors import InputError
from uiokit.base.files import PathLike
from uiokit.files.advice import Advice, message_of

#: What is assumed of text that is not Unicode; callers say so, since the file does not.
CODE_PAGE = "cp1252"
CODE_PAGE_NOTE = "It is not UTF-8 and was read as Windows-1252, so check the labels."

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark begins this one
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SIGNATURES = {
    b"MATLAB 5.0": "a MATLAB .mat file",
    b"MATLAB 7.3": "a MATLAB .mat file",
    b"PK\x03\x04": "a zip archive, such as an .npz or .xlsx file",
    b"\x93NUMPY": "a single NumPy array (.npy)",
    b"\x89HDF": "an HDF5 file without MATLAB's header; in Octave, write it with save -v7",
    b"\x1f\x8b": "compressed with gzip",
    b"# Created by Octave": "in Octave's text format, which is read under the suffix .mat",
    b"Octave-1-": "in Octave's binary format; in Octave, write it with save -v7",
    b"version https://git-lfs": "a Git LFS pointer, which 'git lfs pull' replaces by the file",
}


@contextmanager
def about(place: PathLike) -> Iterator[None]:
    """Put the name of a file, or of a place in it, before the errors that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError(Advice(f"{place}: ", message_of(error))) from None
    except OSError as error:
        raise InputError(f"Cannot read {place}: {error.strerror or error}.") from None
    except RecursionError:
        raise InputError(f"{place}: it is nested too deeply.") from None


def head(path: PathLike) -> bytes:
    """Return the first bytes of an ordinary file that is not empty."""
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError("it is not an ordinary file.")
    with open(path, "rb") as file:
        start = file.read(1024)
    if not start:
        raise InputError("the file is empty.")
    return start


def within(path: PathLike, limit: int, kind: str) -> None:
    """Refuse a file of more bytes than the limit for its kind."""
    if os.path.getsize(path) > limit:
        raise InputError(f"it is past the limit of {limit >> 20} MiB for {kind}; use .mat or .npz.")


def recognised(start: bytes) -> str | None:
    """Say what a file is, if its first bytes tell."""
    return next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), None)


def encoding_of(path: PathLike) -> str:
    """Return the codec that reads a text file and drops its byte-order mark, in bounded memory."""
    start = head(path)
    for mark, codec in _MARKS.items():
        if start.startswith(mark):
            return codec
    kind = recognised(start)
    if kind:
        raise InputError(f"it is not the text that its name promises: it is {kind}.")
    if 0 in start:
        even = start[::2].count(0)
        odd = start[1::2].count(0)
        # In UTF-16 without a mark, every other byte of ASCII text is zero, and hardly any between.
        if max(even, odd) > len(start) / 4 > 8 * min(even, odd):
            return "utf-16-be" if even > odd else "utf-16-le"
        raise InputError(f"it is not a text file: byte {start.index(0)} is zero.")
    with open(path, "rb") as file:
        try:
            for _ in codecs.iterdecode(iter(lambda: file.read(1 << 20), b""), "utf-8"):
                pass
        except UnicodeDecodeError:
            return CODE_PAGE
    return "utf-8"


def read_text(path: PathLike, codec: str) -> str:
    """Return the text of a file, whatever its line ends."""
    try:
        return Path(path).read_text(encoding=codec)
    except UnicodeError as error:
        place = f" at byte {error.start}" if isinstance(error, UnicodeDecodeError) else ""
        kind = "UTF-8 or Windows-1252" if codec == CODE_PAGE else codec.upper()
        raise InputError(f"it is not valid {kind} text{place}; save it as UTF-8.") from None
