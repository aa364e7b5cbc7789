"""`design_detector`: the one way from a residual and its noise to a detector."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...base.system import System
from ...runtime.detection.detector import Detector
from ...runtime.detection.startup import BRIEF_ALLOWANCE, start_up, whitened_transients
from ...runtime.faults import FaultPath
from .chi_square import chi_square_thresholds
from .cusum import Faults, cusum_detector
from .healthy import Healthy, Logged, Modelled
from .spec import DetectorSpec

__all__ = ["DetectorSpec", "design_detector", "stated_faults"]


def design_detector(
    spec: DetectorSpec,
    source: System | Array,
    *,
    rows: Array | None = None,
    transients: Sequence[tuple[Array, Array]] = (),
    faults: FaultPath | None = None,
    n_rows: Sequence[int] | None = None,
    signatures: Array | None = None,
    noisy: Array | None = None,
) -> Detector:
    """Return the chi-square tests on a residual, or with ``spec.fault_size`` their CUSUMs.

    Parameters
    ----------
    source : System or ndarray
        The discrete system from unit white noise to the residual, or a healthy residual.
    rows : ndarray, optional
        For a single test, the independent combinations of a residual whose rows are dependent.
    transients : sequence of (N, V)
        For each test, the start-up adds ``V N^k e`` to its residual. With none, only
        ``spec.settle`` is waited.
    faults : FaultPath, optional
        How the faults reach the residual, which ``spec.fault_size`` needs.
    n_rows, signatures, noisy : optional
        For a bank: how many rows each test has, which faults it sees, and whether noise reaches it.
    """
    if rows is None:
        rows = np.eye(len(source.C if isinstance(source, System) else source))
    else:
        transients = [(N, rows @ V) for N, V in transients]
    n_rows = tuple(n_rows or [len(rows)])

    healthy: Healthy
    if isinstance(source, System):
        healthy = Modelled(source).mapped(rows)
    else:
        healthy = Logged.after_start_up(rows @ source, transients)
        healthy.check_length(spec.window, max(n_rows))
    if not healthy.lags(1).any():
        raise InputError("The healthy residual has no noise to set a threshold by.")

    if spec.fault_size is None:
        detector = _chi_square_detector(spec, healthy, n_rows, transients, noisy)
    elif faults is None:
        raise InputError("fault_size needs a linear map from the faults to the residual.")
    else:
        stated = stated_faults(faults, spec.fault_sizes(faults.labels), rows)
        if signatures is not None:
            stated = stated._replace(seen=signatures == 1)
        detector = cusum_detector(spec, healthy, n_rows, transients, stated)

    return replace(
        detector,
        whitening=detector.whitening @ rows,
        settle=detector.settle if spec.settle is None else int(spec.settle),
        latch=spec.latch,
    )


def stated_faults(path: FaultPath, sizes: Array, rows: Array | None = None) -> Faults:
    """Return faults of these sizes, as one test on ``rows @ residual`` sees them."""
    A, B, C, D = path.system
    if rows is None:
        rows = np.eye(len(C))
    steady_gain = rows @ path.gains(np.ones(1))[0]
    seen = np.abs(path.gains()).max(axis=(0, 1)) > 0
    return Faults(path.labels, sizes, System(A, B, rows @ C, rows @ D), steady_gain, seen[None])


def _chi_square_detector(
    spec: DetectorSpec,
    healthy: Healthy,
    n_rows: tuple[int, ...],
    transients: Sequence[tuple[Array, Array]],
    noisy: Array | None,
) -> Detector:
    if noisy is None:
        noisy = np.ones(len(n_rows), bool)
    whitening, thresholds = chi_square_thresholds(healthy, n_rows, noisy, spec.window, spec.rate)
    given = spec.thresholds(len(n_rows))
    detector = Detector(
        whitening=whitening,
        sizes=n_rows,
        thresholds=thresholds if given is None else given,
        window=spec.window,
        persistence=spec.persistence,
    )
    if not transients:
        return detector
    allowance = BRIEF_ALLOWANCE if spec.settle is None else None
    whitened = whitened_transients(transients, whitening)
    return replace(detector, **start_up(whitened, spec.window, allowance))
