"""Checking the size and structure of a .mat file before a library reads it."""

import math
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from uiokit.base.errors import InputError
from uiokit.base.files import PathLike
from uiokit.files import limits

# The numbers that MathWorks' "MAT-File Format" gives to types of elements and classes of arrays.
_MATRIX = 14
_COMPRESSED = 15
_NUMERIC_TAGS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CONTAINER_CLASSES = (1, 2, 3)  # cell, struct and object
_DATA_CLASSES = range(4, 16)  # char, sparse and numeric
_SPARSE_CLASS = 5
_COMPLEX_FLAG = 1 << 11
_HEADER_BYTES = 128


def check_size(size: int, count: int = 0, depth: int = 0) -> None:
    """Refuse a file that is past a limit on bytes, variables or nesting."""
    for found, most, what in (
        (size, limits.UNPACKED_BYTES, "bytes once unpacked"),
        (count, limits.VARIABLES, "variables, fields and cells"),
        (depth, limits.DEPTH, "levels of nesting"),
    ):
        if found > most:
            raise InputError(
                f"it is past the limit of {most:,} {what}; save only the variables needed."
            )


def survey_hdf5(path: PathLike) -> None:
    """Check the size of a version 7.3 file before any of it is unpacked."""
    import h5py

    size = 0
    with h5py.File(path, "r") as file:
        links: list[tuple[str, Any]] = []
        file.visititems_links(lambda *link: links.append(link))
        for name, link in links:
            item = file[name] if isinstance(link, h5py.HardLink) else None
            if item is None or getattr(item, "external", None) or getattr(item, "is_virtual", 0):
                raise InputError(f"{name!r} is a link to data elsewhere, which is not followed.")
            size += getattr(item, "nbytes", 0)
            check_size(size, len(links), name.count("/"))


def survey_v5(path: PathLike, order: str) -> None:
    """Check the structure of a file of versions 5 to 7, whose byte order is `order`."""
    _TagCheck(order).file(path)


class _TagCheck:
    """A walk over the tags of a version 5 file, because the compiled reader trusts them."""

    def __init__(self, order: str) -> None:
        self.order = order
        self.size = 0
        self.count = 0

    def file(self, path: PathLike) -> None:
        end = Path(path).stat().st_size
        check_size(end)
        with open(path, "rb") as file:
            file.seek(_HEADER_BYTES)
            while file.tell() < end:
                place = file.tell()
                try:
                    tag = file.read(8)
                    kind, size = struct.unpack(self.order + "II", tag)
                    if place + 8 + size > end:
                        raise ValueError(f"{size} bytes are announced and {end - place - 8} follow")
                    data = file.read(size)
                    self.elements(self.unpacked(data) if kind == _COMPRESSED else tag + data, 0)
                except InputError:
                    raise
                except (ValueError, struct.error, zlib.error) as error:
                    raise ValueError(f"in the variable at byte {place}: {error}") from None

    def unpacked(self, data: bytes) -> bytes:
        size = 8 + struct.unpack(self.order + "II", zlib.decompressobj().decompress(data, 8))[1]
        self.size += size
        check_size(self.size)
        stream = zlib.decompressobj()
        content = stream.decompress(data, size + 1)
        if not stream.eof:
            raise ValueError("its compressed data do not end where they should")
        return content

    def elements(self, data: bytes | memoryview, depth: int) -> list[tuple[int, memoryview]]:
        view = memoryview(data)
        at = 0
        found = []
        while at + 8 <= len(view):
            kind, size = struct.unpack_from(self.order + "II", view, at)
            if kind >> 16:  # up to four bytes share the tag's eight
                size, kind = divmod(kind, 1 << 16)
                start = at + 4
                at += 8
            else:
                start = at + 8
                at = start + size + -size % 8  # padded to a multiple of eight
            found.append((kind, view[start : start + size]))
            if kind == _MATRIX and size:
                self.matrix(found[-1][1], depth + 1)
            elif kind != _MATRIX and (kind not in _NUMERIC_TAGS or start + size > len(view)):
                raise ValueError("an element has an impossible type or length")
        return found

    def matrix(self, data: memoryview, depth: int) -> None:
        self.count += 1
        check_size(self.size, self.count, depth)
        (_, flags), (_, sides), _, *parts = self.elements(data, depth)
        flag = struct.unpack_from(self.order + "I", flags)[0]
        array_class = flag & 0xFF
        tags = [tag for tag, _ in parts]
        if array_class in _CONTAINER_CLASSES:  # these are allocated before they are read
            check_size(0, math.prod(np.frombuffer(sides, self.order + "u4").tolist()))
        needed = 3 if array_class == _SPARSE_CLASS else 1
        if flag & _COMPLEX_FLAG:
            needed += 1
        if array_class in _DATA_CLASSES and (_MATRIX in tags or len(tags) < needed):
            raise ValueError("an array lacks its data")
