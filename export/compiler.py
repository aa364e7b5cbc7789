"""Find the C compiler, and build a program into a library that Python can load."""

import ctypes
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from platform import machine

from ..base.errors import InputError
from .program import Program
from .source import sources

_NAME = "compiled"
# Packing a straight-line step into vectors makes it slower.
_FLAGS = ("-std=c99", "-O3", "-fno-math-errno", "-fno-tree-slp-vectorize", "-shared")
#: The most bytes of stack for a step: what a Python thread has on every platform.
MOST_STACK = 2**19
#: How many characters from the end of the compiler's messages an error quotes.
_MESSAGE_TAIL = 2000


def chosen_compiler() -> list[str]:
    """Return the command that the variable CC holds, or else any first compiler that is found."""
    installed = [name for name in ("cc", "gcc", "clang") if shutil.which(name)]
    return words(os.environ.get("CC", "")) or installed[:1]


def compiler() -> list[str]:
    """Return the chosen compiler, which must exist."""
    command = chosen_compiler()
    if not command or not shutil.which(command[0]):
        tried = f"CC names '{command[0]}', which was not found" if command else "none was found"
        raise InputError(
            f"Compiling needs a C compiler, but {tried}. Install gcc or clang, or set CC. "
            "The estimator's own run() needs none."
        )
    return command


def words(command: str) -> list[str]:
    """Split a command, in which a path may have the spaces and backslashes of Windows."""
    if shutil.which(command):
        return [command]
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace_split = True
    lexer.commenters = ""
    if "\\ " not in command:
        lexer.escape = ""
    try:
        return [*lexer]
    except ValueError as error:
        raise InputError(f"CC is not a command ({error}): {command}") from None


def arguments(folder: Path, platform: str) -> tuple[list[str], Path]:
    """Return the compiler's arguments for the files in a folder, and the library that they make."""
    # On Windows all code is relocatable and there is no separate libm: clang rejects those flags.
    windows = platform == "win32"
    library = folder / ("library.dll" if windows else "library.so")
    flags = [*_FLAGS, str(folder / "driver.c"), "-o", str(library)]
    if not windows:
        flags += ["-fPIC", "-fvisibility=hidden", "-lm"]
    # The library never leaves this process. Some compilers for other processors reject the flag.
    if not windows and machine() == "x86_64":
        flags.append("-march=native")
    return flags, library


def write_driver(program: Program, folder: Path) -> None:
    """Write the program and the loop that Python calls."""
    files = sources(program, _NAME, self_test=False)
    files["driver.c"] = program.render("driver.c.j2", _NAME)
    for file, text in files.items():
        (folder / file).write_text(text, encoding="ascii")


def build(program: Program) -> ctypes.CDLL:
    """Compile a program, and load it."""
    if program.memory["scratch"] > MOST_STACK:
        raise InputError(
            f"A step of this estimator needs {program.memory['scratch']} bytes of stack, more than "
            "a Python thread is sure to have. Use the estimator's own run()."
        )
    with tempfile.TemporaryDirectory(prefix="uiokit-", ignore_cleanup_errors=True) as folder:
        write_driver(program, Path(folder))
        return load(*arguments(Path(folder), sys.platform))


def load(flags: list[str], library: Path) -> ctypes.CDLL:
    """Run the compiler, and load the library that it makes."""
    command = compiler()
    try:
        done = subprocess.run([*command, *flags], capture_output=True, text=True, errors="replace")
        if not done.returncode:
            return ctypes.CDLL(str(library))
        reason = done.stderr.strip()[-_MESSAGE_TAIL:] or f"exit status {done.returncode}"
    except OSError as error:
        reason = str(error)
    raise InputError(f"The C compiler '{command[0]}' gave no library that loads here: {reason}")
