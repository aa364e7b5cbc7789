"""The three C files of an estimator."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Protocol, runtime_checkable

from ..base.arrays import Precision
from ..base.errors import InputError
from ..runtime.disturbance import DisturbanceObserver
from ..runtime.estimator import Estimator
from ..runtime.late import LateEstimator
from . import ellipsoid, filters, linear, nonlinear  # noqa: F401  (they register programs)
from .kalman import skipping_program
from .program import Program, program_of
from .selftest import vectors
from .text import MARK, write_all
from .tidy import tidy

_MATH = "#include <math.h>\n"


@runtime_checkable
class Samplable(Protocol):
    """A kind of estimator that can be designed in continuous time and then made discrete."""

    def sample(self, dt: float) -> Estimator:
        """Return the estimator for a sample period."""


def discrete_program(estimator: Estimator, dtype: Precision, skips: bool = False) -> Program:
    """Return the program of an estimator, refusing a continuous one."""
    if not estimator.dt:
        own = isinstance(estimator, Samplable)
        advice = "sample the observer, with observer.sample(dt), or " if own else ""
        raise InputError(
            f"C code takes one sample at a time, but this estimator is continuous: {advice}"
            "design it again for plant.sample(dt)."
        )
    if skips or getattr(estimator, "gate", None):
        return skipping_program(estimator, dtype)
    if isinstance(estimator, DisturbanceObserver | LateEstimator):
        prompt = estimator.inner if isinstance(estimator, LateEstimator) else estimator
        if isinstance(prompt, DisturbanceObserver) and prompt.transient:
            return filters.starting_program(estimator, dtype)
    return program_of(estimator, dtype)


def sources(program: Program, name: str, *, self_test: bool = True) -> dict[str, str]:
    """Return the text of NAME.h, NAME.c and NAME_test.c by file name."""
    header = program.render(f"{program.frame}.h.j2", name)
    source = program.render(program.kernel, name)
    lacking = sorted(set(re.findall(r"\b(asinh|atanh)f\(", source)))
    if lacking:
        source = source.replace(_MATH, _MATH + program.render("avr.j2", name, lacking=lacking))
    files = {f"{name}.h": header, f"{name}.c": tidy(source, header, program.dtype)}
    if self_test:
        files[f"{name}_test.c"] = program.render(
            f"{program.frame}_test.c.j2", name, **vectors(program)
        )
    return files


def write_sources(folder: Path, texts: Mapping[str, str]) -> tuple[Path, ...]:
    """Write files into a folder, but never over one that somebody else wrote."""
    files = {folder / file: text.encode("ascii") for file, text in texts.items()}
    for path in files:
        if not _ours(path):
            raise InputError(
                f"{path} exists and was not written by uiokit. Move it, or choose another name."
            )
    write_all(files)
    return tuple(files)


def _ours(path: Path) -> bool:
    try:
        return not path.is_file() or MARK.encode() in path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
