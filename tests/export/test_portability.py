"""Compilers and platforms other than the one that runs the tests."""

import shutil

import pytest

import uiokit as uk
from export_support import DTYPES, STRICT, kind, needs, shell
from uiokit.export import compiler
from uiokit.export.source import discrete_program

#: All that the code may ask of a C library.
HEADERS = {
    "math.h": "".join(f"float {f}f(float); double {f}(double);" for f in ("sqrt", "fabs"))
    + "".join(f"float {f}f(float, float); double {f}(double, double);" for f in ("fmin", "fmax")),
    "string.h": "#include <stddef.h>\nvoid *memset(void *, int, size_t);"
    "void *memmove(void *, const void *, size_t);",
}


def cross(folder, target, *arguments):
    for file, text in HEADERS.items():
        (folder / file).write_text(text + "\n")
    return shell(folder, "clang", f"--target={target}", "-ffreestanding", "-I.", *arguments)


@needs("clang")
def test_it_compiles_where_int_has_16_bits_and_needs_no_8_bit_type(tmp_path):
    for key in ("cusum_bank", "ellipsoid_bank", "lagged"):
        files = uk.to_c(kind(key)[0], tmp_path, name=key, dtype="float32").files
        assert not any("int8_t" in file.read_text() for file in files)
        flags = "-std=c99", *STRICT, f"-D{key.upper()}_TEST_QUIET", "-c"
        cross(tmp_path, "msp430", *flags, *files[1:])


@needs("clang", "llvm-objdump")
@pytest.mark.parametrize("target", ["x86_64-pc-windows-msvc", "x86_64-w64-windows-gnu"])
def test_clang_for_windows_takes_the_flags_and_exports_the_symbols(tmp_path, target):
    compiler.write_driver(discrete_program(kind("bank")[0], "float64"), tmp_path)
    arguments, library = compiler.arguments(tmp_path, "win32")
    # There is no Windows library here to link with, so the "library" is an object file.
    cross(tmp_path, target, *arguments, "-c", "-O0")
    directives = shell(tmp_path, "llvm-objdump", "-s", "-j", ".drectve", library).stdout
    assert "-lm" not in arguments and directives
    for function in (b"start", b"clear", b"run"):
        assert b"export:compiled_" + function in library.read_bytes().lower()


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (r"C:\msys64\bin\gcc.exe", [r"C:\msys64\bin\gcc.exe"]),
        (r'"C:\Program Files\clang.exe" -m64', [r"C:\Program Files\clang.exe", "-m64"]),
        (r"/opt/my\ tools/cc -DX='a #b'", ["/opt/my tools/cc", "-DX=a #b"]),
    ],
)
def test_cc_is_split_without_losing_a_backslash(command, words):
    assert compiler.words(command) == words


@needs("gcc")
def test_cc_may_be_a_path_with_spaces_and_no_quotes(tmp_path, monkeypatch):
    path = tmp_path / r"Program Files\bin\gcc"
    path.write_text(f'#!/bin/sh\nexec {shutil.which("gcc")} "$@" -O0\n')
    path.chmod(0o755)
    monkeypatch.setenv("CC", str(path))
    assert uk.compile_estimator(kind("memoryless")[0]).start().step([1, 2]).x == pytest.approx(
        [1, 2]
    )
    monkeypatch.setenv("CC", '"gcc')
    with pytest.raises(uk.InputError, match="CC is not a command"):
        uk.compile_estimator(kind("memoryless")[0])


@needs("gcc")
@pytest.mark.parametrize("key", ["scheduled", "transient"])
@pytest.mark.parametrize("dtype", DTYPES)
def test_gcc_has_no_warning_for_a_scheduled_filter_at_o3(tmp_path, key, dtype):
    uk.to_c(kind(key)[0], tmp_path, name="e", dtype=dtype)
    assert not shell(
        tmp_path, "gcc", "-std=c99", "-O3", "-march=native", *STRICT, "-c", "e.c"
    ).stderr


@pytest.mark.parametrize(
    ("stem", "legal"), [("my-gains", "my_gains"), ("2nd", "gains_2nd"), ("end", "gains_end")]
)
def test_a_script_that_matlab_could_not_run_is_refused(tmp_path, stem, legal):
    with pytest.raises(uk.InputError, match=f"MATLAB cannot run.*'{legal}.m'"):
        uk.export_gains(kind("uio")[0], tmp_path / f"{stem}.m", name="g")
    assert not [*tmp_path.iterdir()]
    assert uk.export_gains(kind("uio")[0], tmp_path / f"{legal}.m", name="g").files[0].exists()
