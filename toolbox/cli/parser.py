"""The grammar of the command line, and its help."""

import argparse
import difflib
import re
from collections.abc import Callable, Iterator, Sequence
from inspect import cleandoc
from typing import Any, NoReturn, get_args

from uiokit import __version__
from uiokit.base.arrays import Missing, Precision
from uiokit.base.errors import InputError
from uiokit.cli import commands, identifying, page, running, values
from uiokit.cli.methods import add_method_options, add_region, options_of
from uiokit.cli.sources import add_log_options, add_plant_options

_PLANT = "a .toml, .json, .npz, .mat or .m file, a folder of matrices, or example:NAME"
_ESTIMATOR = "a file written by uiokit design -o"
_DTYPES = get_args(Precision)
_SHORT = ("-h", "-m", "-o")
_FILE = re.compile(r"example:.*|[^-].*\.(toml|json|npz|mat|m|csv|tsv)", re.IGNORECASE)
_END = "--end-of-values"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.rstrip('.')}. See '{self.prog} --help'.")


def _methods() -> tuple[str, ...]:
    from uiokit.design.conditions import NAMES

    return NAMES


def _method(text: str) -> str:
    return text.replace("-", "_")


def _add_method(parser: _Parser, default: str | None, text: str) -> None:
    text = f"{', '.join(_methods())} ({text})"
    add = parser.add_argument
    add("-m", "--method", type=_method, choices=_methods(), metavar="M", default=default, help=text)


def _add_design(parser: _Parser, words: Sequence[str]) -> None:
    """Add a plant, a method, and the options of the method that the words choose."""
    parser.add_argument("plant", metavar="PLANT", help=_PLANT)
    first = _Parser(parser.prog, add_help=False, allow_abbrev=False)
    for each in (first, parser):
        _add_method(each, "uio", "uio by default; --help shows the options of the one given")
    add_method_options(parser, first.parse_known_args(words)[0].method)
    add_plant_options(parser)


def _check(parser: _Parser, words: Sequence[str]) -> None:
    """Tell which estimators a plant admits, and why.

    uiokit check example:dc_motor
    uiokit check plant.toml --method delayed_uio --sample 0.01
    uiokit check workspace.mat --map E=B1 --dt 0 --json
    """
    parser.add_argument("plant", metavar="PLANT", help=_PLANT)
    _add_method(parser, None, "without it, all are shown and the exit status is that of uio")
    parser.add_argument("--exact", action="store_true", help="decide in exact arithmetic")
    add_region(parser)
    add_plant_options(parser)


def _design(parser: _Parser, words: Sequence[str]) -> None:
    """Design an estimator, show its gains, certify them and predict its errors.

    uiokit design example:gaddouna --poles 0.5 0.6 0.7+-0.1j -o observer.json
    uiokit design example:dc_motor --target angle current
    uiokit design example:gaddouna -m delayed_uio
    uiokit design example:dc_motor -m disturbance_observer --bandwidth 60
    uiokit design example:gaddouna -m uio_bank --threshold 1e-6
    uiokit design example:khemiri -m umv_filter --false-alarm 0.001
    uiokit design example:sawada -m colored_filter --variant oddo
    uiokit design example:yang -m cascade_estimator
    uiokit design example:tanks -m ellipsoid_observer --P0 "1e-2*eye(3)"
    """
    parser.add_argument("-o", "--output", metavar="FILE", help="save the estimator, as JSON")
    _add_design(parser, words)


def _compare(parser: _Parser, words: Sequence[str]) -> None:
    """Rank the estimators that a plant admits by their predicted errors.

    uiokit compare example:khemiri
    uiokit compare plant.toml --sample 0.01 --json
    """
    parser.add_argument("plant", metavar="PLANT", help=_PLANT)
    add_plant_options(parser)


def _calibrate(parser: _Parser, words: Sequence[str]) -> None:
    """Fit a plant's ranged parameters, its noise and its model of d to logs.

    uiokit calibrate plant.toml log.csv -o calibrated.toml
    uiokit calibrate plant.toml a.csv b.csv --range J=1:2:4 --sample 0.01 --recorded -o fit.toml
    uiokit calibrate plant.toml log.csv --log-map "speed=Motor RPM" -o calibrated.toml
    """
    add = parser.add_argument
    add("plant", metavar="PLANT", help=_PLANT)
    add("logs", nargs="+", metavar="LOG", help="of the outputs and known inputs, as for uiokit run")
    add("-o", "--output", metavar="FILE", required=True, help="the plant with what was fitted")
    add("--recorded", action="store_true", help="the logs have a column for each disturbance too")
    add("--x0", nargs="+", metavar="V", help="the plant's first state, if it is known")
    add("--P0", nargs="+", metavar="V", help="the covariance of --x0; by default it is exact")
    add("--progress", action=argparse.BooleanOptionalAction, help="by default, in a terminal")
    add_log_options(parser.add_argument_group("the log"), "log-")
    add_plant_options(parser)


def _identify(parser: _Parser, words: Sequence[str]) -> None:
    """Find a linear plant with its noise from logs alone.

    uiokit identify log.csv --outputs angle speed --inputs drive -o plant.toml
    uiokit identify a.csv b.csv --outputs angle --inputs drive --disturbances load -o plant.toml
    """
    add = parser.add_argument
    columns: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "NAME"}
    add("logs", nargs="+", metavar="LOG", help="logs about one operating point, as for uiokit run")
    add("-o", "--output", metavar="FILE", required=True, help="the plant")
    add("--outputs", **columns, required=True, help="the columns of the sensors")
    add("--inputs", **columns, help="the columns of the known inputs")
    add("--disturbances", **columns, help="the columns of inputs that will be unknown later")
    add("--dt", type=values.period, help="the sample period; by default that of the first log")
    add("--order", type=int, metavar="N", help="the number of states; by default it is chosen")
    add("--feedthrough", action="store_true", help="inputs reach the outputs in the same sample")
    add_log_options(parser.add_argument_group("the log"))


def _verify(parser: _Parser, words: Sequence[str]) -> None:
    """Certify an estimator against a plant, from its numbers alone.

    uiokit verify observer.json example:gaddouna
    uiokit verify observer.json plant.toml --dtype float32 --exact
    uiokit verify gains.toml plant.toml --tolerance 1e-2
    """
    add = parser.add_argument
    text = f"{_ESTIMATOR}, or one with N, L, G, E or F, T, K, H"
    add("estimator", metavar="ESTIMATOR", help=text)
    add("plant", metavar="PLANT", help=_PLANT)
    add("--exact", action="store_true", help="prove stability and the leak in rational arithmetic")
    add("--dtype", choices=_DTYPES, default="float64", help="round the numbers to this first")
    add("--tolerance", type=float, metavar="X", help="the largest relative leak")
    add_plant_options(parser)


def _run(parser: _Parser, words: Sequence[str]) -> None:
    """Run an estimator over a log of any length.

    uiokit run observer.json log.csv -o estimates.csv --plot estimates.png
    uiokit run observer.json log.csv --map "speed=Motor RPM" --missing hold
    uiokit run observer.json log.mat --map y=measured --json
    """
    add = parser.add_argument
    add("estimator", metavar="ESTIMATOR", help=_ESTIMATOR)
    add("log", metavar="LOG", help="text such as CSV, or an .xlsx, .parquet, .mat or .npz file")
    add("-o", "--output", metavar="FILE", help="a .csv or .tsv file, in place of standard output")
    add("--plot", metavar="FILE", help="a .png, .svg or .pdf file")
    add("--x0", nargs="+", metavar="V", help="the plant's first state, as far as it is known")
    add("--missing", choices=get_args(Missing), help="what an empty cell or a NaN does")
    add("--sample", type=float, metavar="DT", help="make a continuous estimator discrete")
    add("--smooth", action="store_true", help="use later samples too; for a disturbance_observer")
    add("--compiled", action="store_true", help="run the exported C code; needs a C compiler")
    add("--progress", action=argparse.BooleanOptionalAction, help="by default, in a terminal")
    add_log_options(parser.add_argument_group("the log"))


def _export(parser: _Parser, words: Sequence[str]) -> None:
    """Write an estimator as C99 with a self-test or as an FMU, or its gains for C or MATLAB.

    uiokit export observer.json -o firmware --name pitch --dtype float32
    uiokit export observer.json -o observer.fmu
    uiokit export observer.json -o gains.mat
    uiokit export symbolic.toml --formulas --poles 0.5 0.6 -o firmware
    """
    add = parser.add_argument
    add("estimator", metavar="ESTIMATOR", help=f"{_ESTIMATOR}; with --formulas, a plant")
    text = "a folder for the C code, a .fmu file, or a .h, .m or .mat file for the gains alone"
    add("-o", "--output", metavar="PATH", required=True, help=text)
    add("--name", help="the start of every file name and identifier")
    add("--dtype", choices=_DTYPES, default="float64", help="float32 is certified first")
    add("--missing", choices=["skip"], help="write C that leaves out the sensors that are NaN")
    text = "write C that computes a UIO's gains from a plant's parameters; has its own --help"
    add("--formulas", action="store_true", help=text)
    if "--formulas" in words:
        text = "a parameter's value in the self-test"
        add("--nominal", type=values.pair, action="append", metavar="NAME=VALUE", help=text)
        add_method_options(parser, "uio")
        add_plant_options(parser)
    else:
        add("--sample", type=float, metavar="DT", help="make a continuous estimator discrete")


def _report(parser: _Parser, words: Sequence[str]) -> None:
    """Write one self-contained HTML page for a design review.

    uiokit report example:gaddouna -o report.html
    uiokit report example:khemiri -m umv_filter -o report.html
    """
    parser.add_argument("-o", "--output", metavar="FILE", required=True, help="the page")
    _add_design(parser, words)


def _convert(parser: _Parser, words: Sequence[str]) -> None:
    """Write a plant in another format.

    uiokit convert example:dc_motor -o motor.toml
    uiokit convert workspace.mat --map E=B1 --dt 0 -o plant.toml
    uiokit convert model.m --dt 0 -o plant.toml
    """
    parser.add_argument("plant", metavar="PLANT", help=_PLANT)
    parser.add_argument("-o", "--output", metavar="FILE", required=True, help="the new file")
    add_plant_options(parser)


def _examples(parser: _Parser, words: Sequence[str]) -> None:
    """List the example plants.

    uiokit examples
    """


#: What adds each command's options, with its summary and examples as its docstring; what runs it.
COMMANDS: dict[str, tuple[Callable[[_Parser, Sequence[str]], None], Callable[..., bool]]] = {
    "check": (_check, commands.check),
    "design": (_design, commands.design),
    "compare": (_compare, commands.compare),
    "calibrate": (_calibrate, commands.calibrate),
    "identify": (_identify, identifying.identify),
    "verify": (_verify, commands.verify),
    "run": (_run, running.run),
    "export": (_export, commands.export),
    "report": (_report, page.report),
    "convert": (_convert, commands.convert),
    "examples": (_examples, commands.list_examples),
}


def parse(given: Sequence[str]) -> argparse.Namespace:
    """Return the arguments, with the function to call on them as `command`."""
    words = [*_prepared(given)] or ["--help"]
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    top = chosen = _Parser(
        "uiokit",
        description="Estimate the state and faults of a plant that has inputs nobody measures.",
        epilog="examples:\n  uiokit design example:gaddouna\n  uiokit run --help\n\n"
        "The exit status is 0 for yes, 1 for no and 2 for bad input.",
        **style,
    )
    top.add_argument("--version", action="version", version=f"uiokit {__version__}")
    subparsers = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (add_options, command) in COMMANDS.items():
        summary, _, examples = cleandoc(add_options.__doc__ or "").partition("\n\n")
        epilog = "examples:\n  " + examples.replace("\n", "\n  ")
        parser = subparsers.add_parser(
            name, help=summary, description=summary, epilog=epilog, **style
        )
        # Only this command gets its options, since those of a method are slow to import.
        if name == words[0]:
            parser.add_argument("--json", action="store_true", help="print the answer as JSON")
            parser.add_argument(_END, action="store_true", help=argparse.SUPPRESS)
            parser.set_defaults(command=command)
            add_options(parser, words[1:])
            chosen = parser
    arguments, rest = top.parse_known_args(words)
    if rest or not hasattr(arguments, "command"):
        chosen.error(_unknown((rest or words)[0].strip(), chosen, arguments))
    return arguments


def _prepared(words: Sequence[str]) -> Iterator[str]:
    """Tell argparse that -1+2j is a value, and that a file's name ends a list of values."""
    for index, word in enumerate(words):
        if word == "--":
            yield from words[index:]
            return
        first_file = _FILE.fullmatch(word) and not _FILE.fullmatch(words[index - 1])
        if index > 2 and first_file and not re.match(r"--|-[mo]$", words[index - 1]):
            yield _END
        negative = re.match(r"-[^-]", word) and word[:2] not in _SHORT
        yield f" {word}" if negative else word


def _unknown(word: str, parser: _Parser, arguments: argparse.Namespace) -> str:
    option = word.partition("=")[0]
    if not option.startswith("--"):
        return f"{word!r} was not expected"
    if getattr(arguments, "command", None) in (commands.design, page.report):
        others = " or ".join(name for name in _methods() if option in options_of(name))
        if others:
            return f"{arguments.method} has no {option}; that is for --method {others}"
    known = {name.lower(): name for name in re.findall(r"--[\w-]+", parser.format_usage())}
    near = difflib.get_close_matches(option.lower(), known, 1)
    if near:
        return f"there is no option {option}; the nearest is {known[near[0]]}"
    return f"there is no option {option}"
