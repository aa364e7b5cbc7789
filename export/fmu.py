"""An estimator's C code as a co-simulation unit of the Functional Mock-up Interface 2.0."""

import io
import sys
import tempfile
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..runtime.fields import FIELDS
from .compiler import load
from .program import Field, Program
from .source import sources

#: The start of the standard's name for each system, and the suffix of a library there.
_SYSTEMS = {"linux": ("linux", ".so"), "darwin": ("darwin", ".dylib"), "win32": ("win", ".dll")}
_TYPES = {"real": "Real", "bool": "Boolean", "int32": "Enumeration"}
_FLAGS = ("-std=c99", "-O2", "-shared", "-DUIOKIT_OWN_FMI_TYPES")


class Variable(NamedTuple):
    """A scalar that the importing tool sees; its place in the list is its value reference."""

    name: str
    causality: str
    type: str
    start: float
    description: str


def unit_files(program: Program, name: str, version: str) -> dict[str, bytes]:
    """Return the model description and the sources, by their paths in the archive."""
    texts = sources(program, name, self_test=False)
    variables = [*_settable(program), *_outputs(program)]
    decisions = [*map(_printable, program.decisions)]
    guid = uuid.uuid5(uuid.NAMESPACE_OID, repr((texts, variables, version)))
    values = {"variables": variables, "decisions": decisions, "guid": guid, "version": version}
    texts[f"{name}_fmu.c"] = program.render("fmu.c.j2", name, **values)
    files = {"modelDescription.xml": program.render("fmu.xml.j2", name, **values)}
    files |= {f"sources/{file}": text for file, text in texts.items()}
    return {file: text.encode() for file, text in files.items()}


def platform() -> tuple[str, str]:
    """Return the standard's name for this platform, and the suffix of its libraries."""
    system, suffix = _SYSTEMS.get(sys.platform, (sys.platform, ".so"))
    return f"{system}{8 * np.dtype(np.intp).itemsize}", suffix


def binary(files: Mapping[str, bytes], name: str) -> dict[str, bytes]:
    """Compile the sources of a unit, and return the library by its path in the archive."""
    system, suffix = platform()
    with tempfile.TemporaryDirectory(prefix="uiokit-", ignore_cleanup_errors=True) as folder:
        paths = [Path(folder, Path(file).name) for file in files]
        for path, content in zip(paths, files.values(), strict=True):
            path.write_bytes(content)
        library = Path(folder, name + suffix)
        flags = [*_FLAGS, *(str(path) for path in paths if path.suffix == ".c"), "-o", str(library)]
        if sys.platform != "win32":
            flags += ["-fPIC", "-fvisibility=hidden", "-lm"]
        load(flags, library)  # which shows that it is a library for this platform
        return {f"binaries/{system}/{library.name}": library.read_bytes()}


def archive(files: Mapping[str, bytes]) -> bytes:
    """Zip files without dates, so that one estimator always gives the same bytes."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as unit:
        for file, data in files.items():
            entry = zipfile.ZipInfo(file)
            entry.external_attr = 0o644 << 16
            unit.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def _settable(program: Program) -> Iterator[Variable]:
    """Yield the inputs and then the parameters. The C code counts on y and u being first."""
    estimator = program.estimator
    model = estimator.model
    names = [*_names("y", model.outputs), *_names("u", model.inputs)]
    notes = {"y": "a measured output of the plant", "u": "a known input of the plant"}
    for name, start in zip(names, _point(program, "w", len(names)), strict=True):
        yield Variable(name, "input", "Real", start, notes[name[0]])
    if program.detectors:
        note = "clears a latched alarm, and a CUSUM's evidence, at each sample while true"
        yield Variable("reset_alarm", "input", "Boolean", 0, note)
    names = _names("x0", model.states)
    for name, start in zip(names, _point(program, "x0", len(names)), strict=True):
        yield Variable(name, "parameter", "Real", start, "the plant's state at the first sample")
    yield Variable("x0_known", "parameter", "Boolean", 0, "use x0 even if it is left as it was")
    if model.inputs and not estimator.feedthrough:
        note = "read u in the last communication step of a period, and not with y"
        yield Variable("late_u", "parameter", "Boolean", 0, note)
    if estimator.dt is True:
        yield Variable("dt", "parameter", "Real", 1.0, "the period, which the design left open")


def _outputs(program: Program) -> Iterator[Variable]:
    """Yield the count of samples, and then each entry of the C code's output."""
    yield Variable("samples", "output", "Real", 0.0, "how many samples have been taken")
    for field in program.outputs:
        note = "the decision" if field.name == "decision" else field.note
        delay = program.estimator.delays.get(field.name)
        if delay:
            note += f"; {delay} sample(s) late, and NaN until it is known"
        names = _names(field.name, *_axes(program, field))
        starts = _point(program, field.name, len(names))
        for name, start in zip(names, starts, strict=True):
            first = 1 if field.name == "decision" else start
            yield Variable(name, "output", _TYPES[field.kind], first, note)


def _axes(program: Program, field: Field) -> list[tuple[str, ...]]:
    """Return the labels along each axis of a field."""
    groups = ["x", "f"] if field.name == "Pxf" else [FIELDS[field.name].rows] * len(field.shape)
    return [program.estimator.labels.get(group, ()) for group in groups]


def _names(signal: str, *axes: tuple[str, ...]) -> list[str]:
    """Name the entries of a signal row by row, as in ``x.speed`` and ``P.angle.speed``."""
    return [_printable(".".join([signal, *labels])) for labels in product(*axes)]


def _printable(label: str) -> str:
    """Spell out the characters that XML or the standard forbids in a name."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in label)


def _point(program: Program, signal: str, size: int) -> list[float]:
    """Return a signal's value at the operating point."""
    return list(map(float, program.estimator.offsets.get(signal, np.zeros(size))))
