"""`design_detector`: the one test for a method that has a single residual."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...base.system import System
from ...runtime.detection.detector import Detector
from ...runtime.detection.startup import ROOM, Transient, start_up
from .chi_square import chi_square_levels
from .cusum import Faults, cusum_detector
from .healthy import Healthy, Logged, Modelled
from .spec import DetectorSpec

if TYPE_CHECKING:
    from ...runtime.faults import FaultPath

__all__ = ["DetectorSpec", "design_detector", "stated_faults"]


def design_detector(
    spec: DetectorSpec,
    source: System | Array,
    *,
    rows: Array | None = None,
    transient: tuple[Array, Array] | None = None,
    faults: "FaultPath | None" = None,
) -> Detector:
    """Return the chi-square test on a residual, or with ``spec.fault_size`` its CUSUM.

    Parameters
    ----------
    source : System or ndarray
        The discrete system from unit white noise to the residual, or a healthy residual.
    rows : ndarray, optional
        Independent combinations of the residual to test, if its rows depend on each other.
    transient : (N, V), optional
        The start-up adds ``V N^k e`` to the residual. Without it, only ``spec.settle`` is waited.
    faults : FaultPath, optional
        How the faults reach the residual, which ``spec.fault_size`` needs.
    """
    rows = np.eye(len(source.C if isinstance(source, System) else source)) if rows is None else rows
    transients = [] if transient is None else [(transient[0], rows @ transient[1])]
    healthy: Healthy
    if isinstance(source, System):
        healthy = Modelled(source).mapped(rows)
    else:
        if spec.threshold is not None:
            raise InputError("threshold takes the place of healthy; give one kind.")
        skipped = int(spec.settle or 0) if transient is None else 0
        healthy = Logged.after_start_up(rows @ source[:, skipped:], transients)
        healthy.check_length(spec.window, len(rows))
    if not healthy.lags(1).any():
        raise InputError("The healthy residual has no noise to set a threshold by.")
    if spec.fault_size is None:
        detector = _chi_square(spec, healthy, len(rows), transients)
    elif faults is None:
        raise InputError("fault_size needs a linear map from the faults to the residual.")
    else:
        stated = stated_faults(faults, spec.fault_sizes(faults.labels), rows)
        detector = cusum_detector(spec, healthy, (len(rows),), transients, stated)
    return replace(detector, whitening=detector.whitening @ rows)


def stated_faults(path: "FaultPath", sizes: Array, rows: Array | None = None) -> Faults:
    """Return faults of these sizes, as one test on ``rows @ residual`` sees them."""
    A, B, C, D = path.system
    rows = np.eye(len(C)) if rows is None else rows
    steady, seen = rows @ path.gains(np.ones(1))[0], np.abs(path.gains()).max(axis=(0, 1)) > 0
    return Faults(path.labels, sizes, System(A, B, rows @ C, rows @ D), steady, seen[None])


def _chi_square(
    spec: DetectorSpec, healthy: Healthy, rows: int, transients: Sequence[tuple[Array, Array]]
) -> Detector:
    whitening, levels = chi_square_levels(
        healthy, (rows,), np.ones(1, bool), spec.window, spec.rate
    )
    given = spec.levels(1)
    detector = Detector(
        whitening=whitening,
        sizes=(rows,),
        thresholds=levels if given is None else given,
        window=spec.window,
        persistence=spec.persistence,
        latch=spec.latch,
    )
    if transients:
        whitened = [Transient(N, whitening @ V) for N, V in transients]
        room = ROOM if spec.settle is None else None
        detector = replace(detector, **start_up(whitened, spec.window, room))
    return detector if spec.settle is None else replace(detector, settle=int(spec.settle))
