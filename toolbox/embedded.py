"""From an estimator to its target: C code, an FMU, gain tables, and the C code run from Python."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import uiokit as uk
from uiokit.base.arrays import Precision, PrecisionLike, choice, precision, quoted
from uiokit.base.display import Block, Displayed, number
from uiokit.base.errors import InputError, warn
from uiokit.base.files import PathLike, path_of
from uiokit.export import fmu
from uiokit.export.compiled import CompiledEstimator
from uiokit.export.compiler import chosen_compiler
from uiokit.export.gains import FORMATS, check_script_name
from uiokit.export.program import Program
from uiokit.export.source import discrete_program, sources, write_sources
from uiokit.export.text import identifiers, prefix, write_all
from uiokit.rounding import judge_rounding
from uiokit.runtime.estimator import Estimator
from uiokit.verify.certificate import Certificate, Formulas


@dataclass(frozen=True, repr=False)
class Export(Displayed):
    """What an export wrote, and what rounding did to the numbers.

    Attributes
    ----------
    files : tuple of pathlib.Path
        The files written.
    dtype : str
        Their precision.
    certificate : Certificate or None
        For float32, the certificate of the rounded numbers. The estimator of a descriptor plant
        does not keep that plant, so it is compared with its unrounded self.
    added_leak : float or None
        For float32, how much larger the leak is than in float64.
    ok : bool
        False if rounding makes the estimator fail a check that it passes in float64, or if the
        arithmetic can put x or the residual off by over 0.1 %, or d or f by over 1 %.
    memory : mapping
        For C code, the bytes of "constants", "state" and "output", and of "scratch" on the stack.
    arithmetic_error : mapping
        For float32, how far the rounding in the steps can take each field of the estimates,
        relative to its size. It is empty for an estimator that allows for rounding itself.
    binaries : tuple of str or None
        For an FMU, the platforms that it has a binary for, such as "linux64".
    """

    files: tuple[Path, ...]
    dtype: Precision
    certificate: Certificate | None = None
    added_leak: float | None = None
    ok: bool = True
    memory: Mapping[str, int] = field(default_factory=dict)
    arithmetic_error: Mapping[str, float] = field(default_factory=dict)
    binaries: tuple[str, ...] | None = None

    def _blocks(self) -> Iterator[Block]:
        yield f"Wrote {', '.join(map(str, self.files))} in {self.dtype}"
        if self.binaries is not None:
            built = f"a binary for {', '.join(self.binaries)}" if self.binaries else "no binary"
            yield f"It holds the sources and {built}."
        if self.memory:
            yield "Bytes: " + ", ".join(f"{size} of {part}" for part, size in self.memory.items())
        if self.certificate is not None and self.added_leak is not None:
            added = number(self.added_leak, 2)
            total = number(self.certificate.leak, 2)
            yield f"Rounding the constants adds a leak of {added}, which makes it {total}."
        if self.arithmetic_error:
            errors = (f"{number(e, 2)} in {name}" for name, e in self.arithmetic_error.items())
            yield f"The arithmetic adds relative errors of up to about {', '.join(errors)}."
        if self.certificate is not None:
            yield from self.certificate._blocks()
            if self.ok and not self.certificate.ok:
                yield "What fails here fails in float64 too, as it does for any sampled observer."


def to_c(
    estimator: Estimator | uk.SymbolicObserver,
    folder: PathLike,
    *,
    name: str = "estimator",
    dtype: PrecisionLike = "float64",
    nominal: Mapping[Any, Any] | None = None,
    missing: Literal["skip"] | None = None,
) -> Export:
    """Write an estimator as C99: ``NAME.h``, ``NAME.c`` and the self-test ``NAME_test.c``.

    ``NAME_init`` and ``NAME_step`` work on a state that the caller owns; there is no heap and no
    mutable global. The header states the equations, signal order, delays and memory use.

    Parameters
    ----------
    estimator : Estimator or SymbolicObserver
        A discrete estimator. A symbolic observer gets ``NAME_compute_gains``, which finds the gains
        from the parameters on the target.
    folder : path-like
        Made if need be. Only files from an earlier export are replaced.
    name : str
        The start of every file name and identifier.
    dtype : {"float64", "float32"}
        The precision. For float32 the rounded numbers are certified first.
    nominal : mapping, optional
        For a symbolic observer, values of its parameters at which it is certified and the
        self-test runs. Those that are left out are found by a search.
    missing : {"skip"}, optional
        Have a linear Kalman filter update on the sensors that are not NaN, as an extended one
        always does. The code then carries the covariance, and a step costs more.

    Returns
    -------
    Export
        The files, the memory use, and the errors that rounding adds.

    Raises
    ------
    InputError
        If the estimator is continuous, or the files cannot be written.
    IllConditionedError
        If rounding makes the estimator unstable or leaves no digit of its main estimate, or if a
        number is out of range.

    Warns
    -----
    UserWarning
        If the rounded estimator fails a check that it passes in float64, or if the arithmetic can
        put x or the residual off by over 0.1 %, or d or f by over 1 %.

    Examples
    --------
    >>> import tempfile
    >>> import uiokit as uk
    >>> observer = uk.uio(uk.examples.gaddouna())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     export = uk.to_c(observer, folder, name="pitch", dtype="float32")
    >>> [file.name for file in export.files], export.certificate.ok
    (['pitch.h', 'pitch.c', 'pitch_test.c'], True)
    """
    place = path_of("folder", folder)
    name = prefix(name)
    dtype = precision(dtype)
    program = _program(estimator, dtype, nominal, _skips(missing))
    rounding = judge_rounding(program.estimator, dtype, program)._asdict()
    files = write_sources(place, sources(program, name))
    return Export(files, dtype, memory=program.memory, **rounding)


def to_fmu(
    estimator: Estimator,
    path: PathLike,
    *,
    name: str | None = None,
    dtype: PrecisionLike = "float64",
    missing: Literal["skip"] | None = None,
) -> Export:
    """Write an estimator as a co-simulation FMU of FMI 2.0, around the code of `to_c`.

    Its inputs are ``y.LABEL`` and ``u.LABEL``, and its outputs are the fields of the estimates,
    such as ``x.LABEL`` and ``alarm``. It holds the sources, and a binary for this platform from
    the compiler that `compile_estimator` uses.

    Parameters
    ----------
    estimator : Estimator
        A discrete estimator.
    path : path-like
        A file that ends in ``.fmu``.
    name : str, optional
        The model's identifier; by default made from the stem of the file.
    dtype : {"float64", "float32"}
        The precision of the arithmetic, as for `to_c`. The signals are doubles in either case.
    missing : {"skip"}, optional
        As for `to_c`.

    Returns
    -------
    Export

    Warns
    -----
    UserWarning
        If there is no C compiler, so that the FMU has no binary; and as `to_c` does.
    """
    file = path_of("path", path)
    if file.suffix.lower() != ".fmu":
        raise InputError(f"The file's name must end in '.fmu': {file}.")
    name = prefix(identifiers([file.stem])[0] if name is None else name)
    dtype = precision(dtype)
    program = discrete_program(_frozen(estimator, "to_fmu"), dtype, _skips(missing))
    rounding = judge_rounding(program.estimator, dtype, program)._asdict()
    files = fmu.unit_files(program, name, uk.__version__)
    binaries: tuple[str, ...] = ()
    if chosen_compiler():
        files |= fmu.binary(files, name)
        binaries = (fmu.platform()[0],)
    else:
        warn(
            f"No C compiler was found, so {file} holds the sources alone, which the importing "
            "tool must compile. For a binary, install gcc or clang, or set CC."
        )
    write_all({file: fmu.archive(files)})
    return Export((file,), dtype, memory=program.memory, binaries=binaries, **rounding)


def export_gains(
    estimator: Estimator,
    path: PathLike,
    *,
    name: str | None = None,
    dtype: PrecisionLike = "float64",
) -> Export:
    """Write an estimator's gains as a C header, a MATLAB script or a ``.mat`` file.

    Beside the method's own gains come ``NAME_A``, ``NAME_B``, ``NAME_C``, ``NAME_D`` and
    ``NAME_Ts``: the estimator as a system from ``[y; u]`` to its estimates, ready for a Simulink
    State-Space block. ``NAME_Dy`` and ``NAME_Du`` split D, for a closed loop, and ``NAME_offset_*``
    hold any operating point.

    Parameters
    ----------
    estimator : Estimator
        Continuous or discrete.
    path : path-like
        A file that ends in ``.h``, ``.m`` or ``.mat``. A script needs a name that MATLAB can run.
    name : str, optional
        The start of every variable's name; by default the stem of the file.
    dtype : {"float64", "float32"}
        The precision, as for `to_c`.

    Returns
    -------
    Export
    """
    file = path_of("path", path)
    dtype = precision(dtype)
    if file.suffix.lower() not in FORMATS:
        raise InputError(f"The file's name must end in one of {quoted([*FORMATS])}: {file}.")
    if file.suffix.lower() == ".m":
        check_script_name(file)
    estimator = _frozen(estimator, "export_gains")
    write = FORMATS[file.suffix.lower()]
    content = write(estimator, prefix(file.stem if name is None else name), dtype)
    if estimator.model.wraps:
        warn("These gains leave wraps out, and need unwrapped readings; the code of to_c does not.")
    rounding = judge_rounding(estimator, dtype, None)._asdict()
    write_all({file: content})
    return Export((file,), dtype, **rounding)


def compile_estimator(
    estimator: Estimator, *, dtype: PrecisionLike = "float64"
) -> CompiledEstimator:
    """Compile the code that `to_c` writes, and load it as an estimator.

    It serves to test the C code against a simulation, and as the fast way through a long log.
    The compiler is the one that the environment variable CC names, or else cc, gcc or clang.

    Parameters
    ----------
    estimator : Estimator
        A discrete estimator.
    dtype : {"float64", "float32"}
        The precision, as for `to_c`.

    Returns
    -------
    Estimator
        With the same `start`, `run` and `stream`. For a linear filter, `missing` is "raise" by
        default, and "skip" runs the code of ``to_c(missing="skip")``.

    Raises
    ------
    InputError
        If the estimator is continuous, or there is no C compiler.
    """
    original = _frozen(estimator, "compile_estimator")
    dtype = precision(dtype)
    if dtype != "float64":
        judge_rounding(original, dtype, discrete_program(original, dtype))
    return CompiledEstimator(
        method=original.method, model=original.model, original=original, dtype=dtype
    )


def _skips(missing: object) -> bool:
    return missing is not None and bool(choice("missing", missing, ("skip",)))


def _program(
    estimator: object, dtype: Precision, nominal: Mapping[Any, Any] | None, skips: bool
) -> Program:
    if not isinstance(estimator, Estimator) and not skips:
        from uiokit.design.plants.entries import substitution
        from uiokit.export.formulas import formula_program

        if isinstance(estimator, uk.SymbolicObserver):
            if not isinstance(nominal, Mapping | None):
                raise InputError(f"nominal must map parameters to values, not be {nominal!r}.")
            values = substitution(estimator.parameters, nominal or {})
            if not all(value.is_number for value in values.values()):
                raise InputError("The values in nominal must be numbers.")
            return formula_program(estimator, dtype, values)
    if nominal is not None:
        raise InputError("nominal gives values to parameters, but this estimator has none.")
    return discrete_program(_frozen(estimator, "to_c"), dtype, skips)


def _frozen(estimator: object, function: str) -> Estimator:
    if not isinstance(estimator, Estimator):
        advice = " Give it numbers with subs() first." if isinstance(estimator, Formulas) else ""
        raise InputError(
            f"{function} needs an estimator, not a {type(estimator).__name__}.{advice}"
        )
    return estimator.source
