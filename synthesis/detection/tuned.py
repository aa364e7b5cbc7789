"""The tests of a bank and of the nonlinear UIO, which keep a `Thresholds` for any sample period."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...base.system import System
from ...design.plants.noise import BoundedNoise
from ...design.plants.plant import Plant
from ...runtime.bank.estimators import ObserverBank
from ...runtime.detection.detector import Detector
from ...runtime.detection.thresholds import Thresholds, noise_path
from ...runtime.nonlinear.observer import NonlinearObserver
from ...runtime.observer import Observer
from .design import design_detector
from .healthy import Healthy, Log, Logged, Modelled, gaussian_of, healthy_run
from .spec import DetectorSpec

#: A residual is noisy if it rises above rounding in this many samples at the end of the log.
_LAST_SAMPLES = 50
#: The time constants of a nonlinear UIO's decay that are left out at the start of a healthy log.
_SKIPPED_TIME_CONSTANTS = 10


def tuning_for(plant: Plant, spec: DetectorSpec, n_tests: int) -> Thresholds:
    """Check what is to set the thresholds, and return it in a form for any sample period."""
    gaussian = gaussian_of(plant)
    logged = spec.healthy is not None
    random = bool(gaussian) or logged
    for name, given in ("fault_size", spec.fault_size), ("false_alarm", spec.false_alarm):
        if given is not None and not random:
            raise InputError(
                f"{name} needs a plant with WhiteNoise or ColoredNoise, or a healthy log."
            )
    bounds: tuple[Array, ...] = ()
    if isinstance(plant.noise, BoundedNoise) and not logged:
        bounds = plant.noise.w, plant.noise.v
    return Thresholds(
        window=spec.window,
        persistence=spec.persistence,
        settle=spec.settle,
        false_alarm=spec.rate if random and spec.threshold is None else None,
        gaussian=() if logged else gaussian,
        bounds=bounds,
        levels=spec.thresholds(n_tests),
        brief=spec.settle is None and not bounds,
        latch=spec.latch,
    )


def tested_bank(bank: ObserverBank, spec: DetectorSpec) -> ObserverBank:
    """Give a bank the tests for a log or for small faults, in place of those of its tuning."""
    if spec.fault_size is not None:
        return replace(bank, detector=_bank_cusum(bank, spec))
    tuning = bank.tuning
    detector = bank.detector
    if spec.healthy is not None:
        tuning = _logged_tuning(bank, spec, spec.healthy)
        detector = tuning.detector(bank.members) if bank.dt else None
    # A bank that has no use for a brief start-up keeps to the first version of the file.
    if detector is not None and detector.carry is None:
        tuning = replace(tuning, brief=False)
    return replace(bank, tuning=tuning, detector=detector)


def tested_nonlinear_uio(observer: NonlinearObserver, spec: DetectorSpec) -> NonlinearObserver:
    """Give a nonlinear UIO its test. A log shows the errors of the model as well as the noise."""
    observer = replace(observer, gates_valid=bool(observer.residuals))
    if spec.healthy is not None or spec.fault_size is not None:
        detector = _nonlinear_detector(observer, spec)
        if spec.fault_size is not None:
            return replace(observer, detector=observer.with_start_up(detector, observer.dt))
        observer = replace(observer, tuning=_with_thresholds_of(detector, observer.tuning))
    if not observer.dt:
        return observer
    return replace(observer, detector=observer.detector_for(observer.dt))


def healthy_of(member: Observer, tuning: Thresholds, log: Log | None) -> Healthy:
    """Return what the residual of a discrete member does on the healthy plant."""
    if log is None:
        return Modelled(noise_path([member], tuning.gaussian))
    return Logged.after_start_up(healthy_run(member, log).residual, _transients([member]))


def _transients(members: Sequence[Observer]) -> list[tuple[Array, Array]]:
    return [(member.N, member.V) for member in members]


def _with_thresholds_of(detector: Detector, tuning: Thresholds) -> Thresholds:
    return replace(tuning, whitening=detector.whitening, levels=detector.thresholds)


def _logged_tuning(bank: ObserverBank, spec: DetectorSpec, log: Log) -> Thresholds:
    """Return the tuning of a bank, with the whitening and thresholds that suit the log."""
    run = healthy_run(bank, log)
    sampled = bank if bank.dt else bank.sample(float(np.median(np.diff(run.t))))
    noisy = _noisy_members(bank, log)
    if not noisy.any():
        return bank.tuning
    detector = design_detector(
        spec,
        run.residual,
        transients=_transients(sampled.members),
        n_rows=[len(member.W) for member in bank.members],
        noisy=noisy,
    )
    return _with_thresholds_of(detector, bank.tuning)


def _noisy_members(bank: ObserverBank, log: Log) -> Array:
    """Tell which residuals are above rounding; the others keep the test for no noise."""
    if bank.detector is None:
        return np.ones(len(bank.members), bool)
    without_allowance = replace(bank, detector=replace(bank.detector, fade=None))
    run = healthy_run(without_allowance, log)
    above = run.statistic > run.threshold
    return np.asarray(above[:, -_LAST_SAMPLES:].any(axis=1))


def _bank_cusum(bank: ObserverBank, spec: DetectorSpec) -> Detector:
    assert bank.detector is not None
    source: System | Array
    if spec.healthy is None:
        noisy = bank.detector.thresholds > 0
        source = noise_path(bank.members, bank.tuning.gaussian)
    else:
        noisy = _noisy_members(bank, spec.healthy)
        source = healthy_run(bank, spec.healthy).residual
    if not noisy.all():
        raise InputError(
            f"No noise reaches the member {bank.labels['statistic'][noisy.argmin()]}, so it sees "
            "faults of any size at once. Leave out fault_size, or state the noise of every sensor."
        )
    return design_detector(
        spec,
        source,
        transients=_transients(bank.members),
        faults=bank.fault_path,
        n_rows=bank.detector.sizes,
        signatures=bank.signatures,
    )


def _nonlinear_detector(observer: NonlinearObserver, spec: DetectorSpec) -> Detector:
    """Design the test without its start-up, which follows from the proved decay."""
    if not observer.residuals:
        option = "fault_size" if spec.healthy is None else "healthy"
        raise InputError(f"Every output is spent on the unknown input, so {option} has no use.")
    source: System | Array
    if spec.healthy is None:
        source = noise_path([observer.frozen], observer.tuning.gaussian)
    else:
        run = healthy_run(observer, spec.healthy)
        settled = run.t - run.t[0] >= _SKIPPED_TIME_CONSTANTS / observer.decay
        source = run.residual[:, settled]
    faults = None if spec.fault_size is None else observer.frozen.fault_path
    return design_detector(spec, source, faults=faults)
