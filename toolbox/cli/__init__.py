"""The command line."""

import io
import os
import signal
import sys
import traceback
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from threading import current_thread, main_thread
from types import FrameType

from uiokit.base.errors import InputError, NoEstimatorError, UiokitError
from uiokit.cli.output import STANDARD, Closed, answer, piping, tell, verdict_data
from uiokit.cli.parser import parse

YES, NO, BAD_INPUT, CRASH = 0, 1, 2, 3
#: A shell reports a process that a signal ended as this plus the number of the signal.
_SIGNALLED = 128
_INTERRUPTED = _SIGNALLED + 2
_BROKEN_PIPE = _SIGNALLED + 13

#: The kind of file that each command gives for ``-o -``; run streams its table itself.
_PIPED = {
    "design": "estimator.json",
    "calibrate": "plant.toml",
    "identify": "plant.toml",
    "convert": "plant.toml",
    "export": "gains.h",
    "report": "report.html",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the ``uiokit`` command.

    Parameters
    ----------
    argv : list of str, optional
        The arguments; by default those of the process.

    Returns
    -------
    int
        0 for yes, 1 for no, 2 for bad input, and 3 for a defect in uiokit.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with redirect_stdout(sys.stdout or Closed()), redirect_stderr(sys.stderr or Closed()):
        return _guarded(words)


def _guarded(words: list[str]) -> int:
    try:
        with _stopping_cleanly(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *rest, **more: tell(f"Warning: {message}")
            status = _status(words)
        sys.stdout.flush()
    except BrokenPipeError:  # The reader has left, as `head` does.
        _drop_unwritten()
        return _BROKEN_PIPE
    except KeyboardInterrupt:
        tell("Interrupted.")
        return _INTERRUPTED
    except _Stopped as stop:
        return _SIGNALLED + stop.args[0]
    except (OSError, MemoryError) as error:
        tell(f"uiokit: error: {str(error) or 'out of memory'}")
        _drop_unwritten()
        return BAD_INPUT
    except Exception:  # Python's own status for a crash is 1, which a script would take for a no.
        tell(f"{traceback.format_exc()}This is a defect in uiokit; please report it.")
        return CRASH
    return status


class _Stopped(BaseException):
    """The process was told to end; the argument is the number of the signal."""


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """Turn the signals that end a process into an exception, so that scratch files are removed."""

    def stop(number: int, frame: FrameType | None) -> None:
        raise _Stopped(number)

    with ExitStack() as stack:
        handled = signal.Signals if current_thread() is main_thread() else ()
        for number in handled:
            if number.name in ("SIGTERM", "SIGHUP") and signal.getsignal(number) == signal.SIG_DFL:
                stack.callback(signal.signal, number, signal.signal(number, stop))
        yield


def _drop_unwritten() -> None:
    """Discard what standard output cannot take, or Python would fail again at its last flush."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _perform(name: str, arguments: Namespace) -> bool:
    if vars(arguments).get("output") not in STANDARD:
        return arguments.command(arguments)
    if arguments.json:
        raise InputError("-o - and --json both want standard output. Name a file with -o.")
    if name not in _PIPED:
        return arguments.command(arguments)
    with piping(_PIPED[name]) as arguments.output:
        return arguments.command(arguments)


def _status(words: list[str]) -> int:
    try:
        arguments = parse(words)
        return YES if _perform(words[0], arguments) else NO
    except SystemExit:  # after --help or --version
        return YES
    except UiokitError as error:
        bad = isinstance(error, InputError)
        tell(f"uiokit: error: {error}" if bad else str(error), hints=True)
        if "--json" in words:
            data = {"ok": False, "error": {"type": type(error).__name__, "message": str(error)}}
            if isinstance(error, NoEstimatorError) and error.verdict is not None:
                data["verdict"] = verdict_data(error.verdict)
            answer(True, data)
        return BAD_INPUT if bad else NO
