"""The tests of a bank, from the plant's noise model or from a log of the healthy plant."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...base.arrays import Array, signal
from ...base.errors import InputError
from ...design.plants.noise import BoundedNoise, ColoredNoise, WhiteNoise
from ...design.plants.plant import Plant
from ...runtime.bank.estimators import ObserverBank
from ...runtime.detection.cusum import CusumDetector
from ...runtime.detection.thresholds import Thresholds, noise_path
from ...runtime.observer import Observer
from ..detection.chi_square import chi_square_levels
from ..detection.cusum import Faults, cusum_detector
from ..detection.healthy import Healthy, Log, Logged, Modelled, gaussian_of, healthy_run, signals
from ..detection.spec import DetectorSpec

#: A residual is noisy if it rises above rounding in this many samples at the end of the log.
_LAST = 50


def tuning_for(plant: Plant, spec: DetectorSpec, members: int, logged: bool) -> Thresholds:
    """Check what is to set the thresholds; `logged` tells whether there is a healthy log."""
    noise, gaussian = plant.noise, gaussian_of(plant)
    if spec.threshold is not None and logged:
        raise InputError("threshold takes the place of false_alarm and healthy; give one kind.")
    for name, given in ("fault_size", spec.fault_size), ("false_alarm", spec.false_alarm):
        if given is not None and not (gaussian or logged):
            raise InputError(
                f"{name} needs a plant with WhiteNoise or ColoredNoise, or a healthy log."
            )
    bounds = (noise.w, noise.v) if isinstance(noise, BoundedNoise) and not logged else ()
    return Thresholds(
        window=spec.window,
        persistence=spec.persistence,
        settle=spec.settle,
        false_alarm=spec.rate if spec.threshold is None and (gaussian or logged) else None,
        gaussian=() if logged else gaussian,
        bounds=bounds,
        levels=spec.levels(members),
        brief=spec.settle is None and not bounds,
        latch=spec.latch,
    )


def calibrated(bank: ObserverBank, log: Log, false_alarm: float) -> Thresholds:
    """Return the tuning of a bank for no noise, with the whitening and levels that suit the log."""
    run = healthy_run(bank, log)
    members = (bank if bank.dt else bank.sample(float(np.median(np.diff(run.t))))).members
    if not (noisy := _noisy(bank, log)).any():
        return bank.tuning
    healthy, sizes = _logged(run.residual, members), [len(member.W) for member in members]
    healthy.check_length(bank.tuning.window, max(sizes))
    whitening, levels = chi_square_levels(healthy, sizes, noisy, bank.tuning.window, false_alarm)
    return replace(bank.tuning, whitening=whitening, levels=levels)


def _noisy(bank: ObserverBank, log: Log) -> Array:
    """Tell which residuals are above rounding; the others keep the test for no noise."""
    if bank.detector is None:
        return np.ones(len(bank.members), bool)
    plain = healthy_run(replace(bank, detector=replace(bank.detector, fade=None)), log)
    return np.asarray((plain.statistic > plain.threshold)[:, -_LAST:].any(axis=1))


def _logged(residual: Array, members: Sequence[Observer]) -> Logged:
    return Logged.after_start_up(residual, [(member.N, member.V) for member in members])


def healthy_of(members: Sequence[Observer], tuning: Thresholds, log: Log | None) -> Healthy:
    """Return what the residuals of discrete members do on the healthy plant."""
    if log is None:
        return Modelled(noise_path(members, tuning.gaussian))
    return _logged(np.vstack([healthy_run(member, log).residual for member in members]), members)


def rough_noise(plant: Plant, log: Log | None) -> WhiteNoise:
    """Return white noise from which to start the search for poles.

    With no model, a sensor's is taken from the fourth differences of its log, which leave little
    of a smooth signal.
    """
    noise, units = plant.noise, plant.model.units["y"]
    if isinstance(noise, WhiteNoise):
        return noise
    if isinstance(noise, ColoredNoise):
        Q, R = noise.Q, noise.D @ noise.R @ noise.D.T
    else:
        assert log is not None
        y = signal("The healthy log's y", signals(log)[0], plant.outputs)
        variances = np.diff(y, 4).var(axis=1) / 70 / units**2
        Q, R = 0 * plant.model.A, np.diag(variances.clip(1e-8 * variances.max() or 1) * units**2)
    return WhiteNoise(Q, R)


def cumulative_sums(bank: ObserverBank, spec: DetectorSpec, log: Log | None) -> CusumDetector:
    """Return the CUSUM tests of a discrete bank, for the faults of ``spec.fault_size``."""
    assert bank.detector is not None
    noisy = bank.detector.thresholds > 0 if log is None else _noisy(bank, log)
    if not noisy.all():
        raise InputError(
            f"No noise reaches the member {bank.labels['statistic'][noisy.argmin()]}, so it sees "
            "faults of any size at once. Leave out fault_size, or state the noise of every sensor."
        )
    healthy, sizes = healthy_of(bank.members, bank.tuning, log), bank.detector.sizes
    if isinstance(healthy, Logged):
        healthy.check_length(1, max(sizes))
    path, names = bank.fault_path, bank.model.faults
    steady = path.gains(np.ones(1))[0]
    faults = Faults(names, spec.fault_sizes(names), path.system, steady, bank.signatures == 1)
    return cusum_detector(spec, healthy, sizes, [(m.N, m.V) for m in bank.members], faults)
