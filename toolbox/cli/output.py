"""What the commands print: text or JSON on standard output, and remarks on standard error."""

from __future__ import annotations

import dataclasses
import io
import json
import math
import os
import re
import shlex
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, TextIO

import numpy as np

import uiokit as uk
from uiokit.base.errors import InputError

#: The library's advice is about Python; these are the options that do the same.
_OPTIONS = {
    r"sample\(dt\)": "--sample DT",
    r"subs\(": "--set NAME=VALUE",
    r"with_ranges\b": "--range NAME=LOW:HIGH",
    r"method='euler'": "--euler",
    r"with_faults\(": "--actuator-fault LABEL or --sensor-fault LABEL",
    r"[Uu]se (uio|\w+_(?:uio|bank|filter|estimator|observer))\(\)": "--method {}",
    r"uio\(target=\[(.*?)\]\)": "--method uio --target {}",
    r"uio\(target=M\)": "--method uio --target MATRIX",
    r"check\(plant\)\[(.*?)\]": "uiokit check PLANT --method {}",
    r"noise=\w+Noise": "a [noise] table in the plant file",
}


#: What -o takes for standard output.
STANDARD = ("-", "/dev/stdout")


class Closed(io.StringIO):
    """Stands for a standard stream that the process was started without."""


def standard_output() -> TextIO:
    """Return standard output, for a result that is kept nowhere else."""
    if isinstance(sys.stdout, Closed):
        raise InputError("Standard output is closed. Name a file with -o.")
    return sys.stdout


@contextmanager
def piping(name: str) -> Iterator[str]:
    """Give a scratch file that then goes to standard output; the answer becomes a remark."""
    stream = standard_output()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        with redirect_stdout(io.StringIO()) as said:
            yield str(path)
        tell(said.getvalue().replace(str(path), "standard output").rstrip())
        if path.exists():
            stream.write(path.read_text(encoding="utf-8"))


def tell(text: object, *, hints: bool = False) -> None:
    """Print a remark that is no part of the answer."""
    print(_with_hints(str(text)) if hints else text, file=sys.stderr)


def answer(as_json: bool, data: object, *parts: object) -> None:
    """Print `data` as JSON, or else the parts as paragraphs."""
    if as_json:
        print(json.dumps(_plain(data), indent=2, allow_nan=False))
    else:
        print(_with_hints("\n\n".join(str(part) for part in parts if part is not None)))


def _with_hints(text: str) -> str:
    hints = dict.fromkeys(_hints(text))
    return f"{text}\nOn the command line, that is: {'; '.join(hints)}." if hints else text


def _hints(text: str) -> Iterator[str]:
    for pattern, option in _OPTIONS.items():
        for found in re.finditer(pattern, text):
            labels = re.findall(r"'(.*?)'", "".join(found.groups())) or found.groups()
            if not (option.startswith("--s") and option.split()[0] in text):
                yield option.format(shlex.join(labels))


def _plain(value: object) -> object:
    """Return what strict JSON can hold: null for NaN and infinity, and text for a formula."""
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, complex):
        return {"real": _plain(value.real), "imag": _plain(value.imag)}
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int):
        return value
    return str(value)


def _attributes(thing: object, names: str) -> dict[str, Any]:
    return {name: getattr(thing, name) for name in names.split() if hasattr(thing, name)}


def verdict_data(verdict: uk.Verdict) -> dict[str, object]:
    """Return a verdict's attributes, by their names in Python."""
    names = "name statement holds required detail numbers margin exact marginal when"
    conditions = [
        {**_attributes(c, names), "witness": c.witness and dataclasses.asdict(c.witness)}
        for c in verdict.conditions
    ]
    return {
        **_attributes(verdict, "method exists answer reason needs margin marginal"),
        "when": verdict.when if verdict.exists is None else None,
        "conditions": conditions,
        **_attributes(verdict, "unresolved notes remedies"),
    }


def estimator_data(estimator: object) -> dict[str, Any]:
    """Return the gains of an estimator, and what it gives."""
    data = _attributes(estimator, "method dt labels delays parameters when poles gains")
    if isinstance(data.get("poles"), np.ndarray):
        data["poles"] = data["poles"].astype(complex)
    return data


def certificate_data(certificate: uk.Certificate | None) -> dict[str, object] | None:
    """Return a certificate's attributes, if there is one."""
    if certificate is None:
        return None
    checks = [_attributes(check, "name statement value limit ok") for check in certificate.checks]
    return {**_attributes(certificate, "ok method dtype exact stable leak"), "checks": checks}


def spare(output: str | None, *inputs: str | None) -> None:
    """Refuse an output that would take the place of another file of the same command."""
    for other in inputs:
        if output and other and _same_file(output, other):
            raise InputError(f"Writing {output} would overwrite {other}; choose another name.")


def _same_file(first: str, second: str) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)
