"""The command that runs an estimator over a log."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

import uiokit as uk
from uiokit.base.arrays import choice, quoted
from uiokit.base.errors import InputError
from uiokit.base.files import replacing
from uiokit.cli import values
from uiokit.cli.output import STANDARD, answer, spare, standard_output, tell
from uiokit.cli.sources import open_estimator, open_log
from uiokit.logs.reader import Log
from uiokit.logs.results import Outline, Summary, TableWriter
from uiokit.runtime.estimates import Estimates
from uiokit.runtime.estimator import Estimator
from uiokit.runtime.gaps import hold_last
from uiokit.runtime.logs import UNEVEN

_PICTURES = (".png", ".svg", ".pdf")
_NOT_TEXT = (".mat", ".npz", ".npy", ".json", ".xlsx", ".xls", ".parquet", ".h5", ".gz", ".zip")
_Consumer = Summary | Outline | TableWriter


def run(arguments: Namespace) -> bool:
    """Stream a log through an estimator, into a table, a plot and a summary."""
    output, plot = _outputs(arguments)
    piped = arguments.output in STANDARD or not (output or plot or arguments.json)
    estimator = open_estimator(arguments.estimator, arguments.sample)
    x0 = arguments.x0 and values.numbers("--x0", arguments.x0)
    log = open_log(arguments.log, estimator, arguments)
    warnings.filterwarnings("ignore", UNEVEN)  # The notes of the log tell the line as well.
    estimate = _smoothed if arguments.smooth else _streamed
    blocks = estimate(estimator, log, x0, arguments)
    summary = Summary()
    outline = Outline()
    consumers: list[_Consumer] = [summary, outline] if plot else [summary]
    # Nothing takes the place of an existing file until everything has succeeded.
    with ExitStack() as stack:
        if output:
            scratch = stack.enter_context(replacing(output))
            file = stack.enter_context(open(scratch, "w", encoding="utf-8", newline=""))
            delimiter = "\t" if scratch.suffix.lower() == ".tsv" else ","
            consumers.append(TableWriter(file, delimiter))
        elif piped:
            consumers.append(TableWriter(standard_output()))
        _distribute(blocks, consumers, log, _shows_progress(arguments.progress, piped))
        if output:
            file.flush()
        if plot:
            _draw(outline, plot)
    _conclude(arguments, log, summary, [name for name in (output, plot) if name], piped)
    return True


def _shows_progress(asked: bool | None, piped: bool) -> bool:
    """By default a terminal gets a progress bar, unless the table goes to that terminal too."""
    if asked is not None:
        return asked
    return sys.stderr.isatty() and not (piped and sys.stdout.isatty())


def _distribute(
    blocks: Iterable[Estimates], consumers: list[_Consumer], log: Log, progress: bool
) -> None:
    """Give each block to every consumer, and show how much of the log has been read."""
    from tqdm import tqdm

    with tqdm(
        total=log.table.size, unit=log.table.unit, unit_scale=True, disable=not progress
    ) as bar:
        for block in blocks:
            for consumer in consumers:
                consumer.add(block)
            bar.total = log.table.size
            bar.update(log.table.position - bar.n)


def _conclude(
    arguments: Namespace, log: Log, summary: Summary, files: list[str], piped: bool
) -> None:
    """Print the summary: as the answer, or as a remark if the table is the answer."""
    for note in log.notes:
        tell(f"{arguments.log}: {note}")
    text = f"{summary}\nWrote {' and '.join(files)}" if files else summary
    if piped:
        tell(text)
        return
    data = {**vars(summary), "columns": log.columns, "time": log.time, "notes": log.notes}
    answer(arguments.json, {**data, "files": files}, text)


def _streamed(
    estimator: Estimator, log: Log, x0: ArrayLike | None, arguments: Namespace
) -> Iterable[Estimates]:
    if arguments.compiled:
        estimator = uk.compile_estimator(estimator)
    missing = choice("--missing", arguments.missing or estimator.policies[0], estimator.policies)
    return estimator.stream(log.blocks(missing), x0, missing=missing)


def _smoothed(
    estimator: Estimator, log: Log, x0: ArrayLike | None, arguments: Namespace
) -> Iterable[Estimates]:
    if estimator.method != "disturbance_observer" or not hasattr(estimator, "smooth"):
        raise InputError(
            f"--smooth needs a disturbance_observer, but {arguments.estimator} is a "
            f"{estimator.method}. Design one with --method disturbance_observer."
        )
    if arguments.compiled or arguments.missing == "raise":
        raise InputError("--smooth has no compiled form, and always skips a missing output.")
    y, u, t = log.whole(arguments.missing or "skip")
    point = estimator.model.point
    u = hold_last(u, point.u if point else np.zeros(len(u)))
    return [estimator.smooth(y, u, x0, t=t)]


def _outputs(arguments: Namespace) -> tuple[str | None, str | None]:
    output = None if arguments.output in STANDARD else arguments.output
    plot = arguments.plot
    spare(output, arguments.estimator, arguments.log, plot)
    spare(plot, arguments.estimator, arguments.log)
    if output and Path(output).suffix.lower() in (*_NOT_TEXT, *_PICTURES):
        raise InputError(
            f"The estimates are written as text, so {output} should end in .csv or .tsv."
        )
    if plot and Path(plot).suffix.lower() not in _PICTURES:
        raise InputError(
            f"The name of the plot must end in one of {quoted(_PICTURES)}, not {plot}."
        )
    if plot and not Path(plot).parent.is_dir():  # Better now than after a long run.
        raise InputError(f"Cannot write {plot}: there is no folder {Path(plot).parent}.")
    return output, plot


def _draw(outline: Outline, path: str) -> None:
    plt = pyplot()
    with replacing(path) as scratch, ExitStack() as stack:
        try:
            figure = outline.estimates().plot()
            stack.callback(plt.close, figure)
            figure.savefig(scratch, dpi=120)
        except (ValueError, OverflowError) as error:  # as for values near the largest float
            cause = str(error).rstrip(".")
            raise InputError(f"Cannot draw {path}: {cause}. Run without --plot.") from None


def pyplot() -> ModuleType:
    """Return Matplotlib's pyplot, set to need no screen unless it is in use already."""
    import matplotlib

    if "matplotlib.pyplot" not in sys.modules:
        matplotlib.use("Agg")
    import matplotlib.pyplot as plt

    return plt
