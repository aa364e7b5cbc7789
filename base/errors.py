"""The errors that uiokit raises, and its warnings."""

import sys
import warnings
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from ..design.verdicts.verdict import Verdict


class UiokitError(Exception):
    """Base class of every error that uiokit raises on purpose."""


class InputError(UiokitError, ValueError):
    """An argument, signal or file is malformed."""


class NoEstimatorError(UiokitError):
    """No estimator of the kind asked for exists.

    Attributes
    ----------
    verdict : Verdict
        The existence conditions of the method on this plant.
    """

    def __init__(self, message: str, verdict: "Verdict | None" = None) -> None:
        super().__init__(message)
        self.verdict = cast("Verdict", verdict)


class IllConditionedError(UiokitError):
    """An estimator exists, but floating point cannot deliver it."""


def warn(message: str) -> None:
    """Warn at the user's line: the nearest caller that is neither ours nor a decorator's."""
    level = 2
    frame = sys._getframe(1)
    inside = ("uiokit.", "functools", "contextlib")
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(inside):
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)  # noqa: TID251
