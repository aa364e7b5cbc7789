"""C code that carries a covariance: extended Kalman filters, and linear ones that skip sensors."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.arrays import Array, Precision
from ..base.display import numbers
from ..base.errors import IllConditionedError, InputError, warn
from ..base.factors import narrow, root
from ..runtime.bank.kalman import KalmanBank
from ..runtime.detection.detector import Detector
from ..runtime.disturbance import DisturbanceObserver
from ..runtime.estimator import Estimator
from ..runtime.filters import extended_tracker as watch
from ..runtime.filters import gate, motion
from ..runtime.filters.estimators import Filter, SteadyFilter
from ..runtime.filters.extended import ExtendedKalmanFilter, LinearStep
from ..runtime.filters.guide import MOST_RATIO, STD_FLOOR
from ..runtime.functions.tape import Tape
from ..runtime.late import LateEstimator
from ..runtime.lti import in_samples
from ..runtime.turns import periods_of
from .detector import detector_note, detector_state, detector_tables
from .kalman_runs import arithmetic_error, episodes, quietly
from .program import COUNTER, Episode, Field, Program, output_fields, program_of, staged
from .tapes import Code, code_of
from .turns import turn_tables, wraps_note

#: The terms in the series of the exponential that reach rounding at a norm of 1/2.
_TERMS = {"float32": 11, "float64": 17}
#: A value, slope or variance beyond this has diverged.
_DIVERGED = {"float32": 1e30, "float64": watch.DIVERGED}
#: Sensors whose correlations have an eigenvalue below this may have no noise of their own.
_DEPENDENT = 1e-5
#: A guide whose covariance changes by less than this share in a step has settled.
_CONVERGED = {"float32": 1e-5, "float64": 1e-10}
#: Two gains that differ by less than this share are the same.
_SAME_GAIN = 1e-7
_EQUATIONS = (
    "s = [x; states of the models of d and f], with the covariance P = U D U'",
    "for each sensor, with its slopes c: K = P c' / (c P c' + r), s += K e, P -= K c P",
    "s[k+1] = g(s[k], u[k]), and with its slopes A: P[k+1] = A P[k] A' + Q",
)


@dataclass(frozen=True, kw_only=True)
class KalmanProgram(Program):
    """The program of `design`, which is the estimator, or does what that linear one does.

    Its noises, first covariance and parameters are tables. A `settled` test starts with a full
    window, and `noiseless` sensors may repeat what others have told.
    """

    design: ExtendedKalmanFilter
    functions: Mapping[str, Code]
    scalars: Mapping[str, np.floating]
    settled: bool
    noiseless: bool
    patience: int = gate.PATIENCE

    @property
    def periods(self) -> Array:
        """The period of each sensor; zero if it does not wrap."""
        return periods_of(self.design.model).astype(self.dtype)

    @property
    def rows(self) -> dict[str, range]:
        """The places of x, d and f among the estimates."""
        model = self.design.model
        ends = np.cumsum([0, *map(len, (model.states, model.disturbances, model.faults))])
        places = {name: range(ends[i], ends[i + 1]) for i, name in enumerate("xdf")}
        return {name: rows for name, rows in places.items() if name in self.estimator.labels}

    def episodes(self) -> Iterator[Episode]:
        """Yield runs on the plant's own motion, with gaps and a wild reading."""
        return episodes(self)

    def arithmetic_error(self) -> dict[str, float]:
        """Return the relative error that the steps' own rounding causes in each estimate."""
        return arithmetic_error(self)

    def troubles(self, state: Array) -> Iterator[str]:
        """Yield a warning for each kind of trouble that a state has met."""
        if state["diverged"]:
            yield watch.UNDEFINED.replace("sample {k}", "some sample")
        if _doubt_state(self.design) and state["longest_doubt"] >= watch.LASTING:
            message = watch.LOST if self.design.span else watch.CONTRADICTED
            yield message.replace("sample {k}", "some sample")


@program_of.register
def _extended(design: ExtendedKalmanFilter, dtype: Precision) -> KalmanProgram:
    return _program(design, design, dtype, design.detector)


@program_of.register
def _bank(bank: KalmanBank, dtype: Precision) -> KalmanProgram:
    raise InputError(
        "There is no C code for a whole bank of extended Kalman filters. Export each of "
        "bank.members under a name of its own, and look their alarms up in bank.table."
    )


def skipping_program(estimator: Estimator, dtype: Precision) -> KalmanProgram:
    """Describe a linear Kalman filter by its covariance recursion, which can leave sensors out."""
    late = None
    if isinstance(estimator, LateEstimator):
        late = estimator
        estimator = late.inner
    cause = _why_not_skipping(estimator)
    if cause and getattr(estimator, "gate", None):
        raise InputError(f"A gate skips the readings that it leaves out, but {cause}.")
    if cause:
        raise InputError(f"Here missing must be one of 'raise', 'hold', not 'skip': {cause}.")
    if isinstance(estimator, ExtendedKalmanFilter):
        return _extended(estimator, dtype)
    inner = _filter_of(estimator)
    assert inner is not None
    design = _as_extended(estimator, inner)
    if late:
        estimator, design = _with_lags(late, design, tuned=inner.recipe.gain is not None)
    program = _program(estimator, design, dtype, inner.recipe.detector, inner is inner.steady)
    return program if inner.recipe.gain is None else _with_guide(program, inner)


def _with_lags(
    late: LateEstimator, design: ExtendedKalmanFilter, tuned: bool
) -> tuple[Estimator, ExtendedKalmanFilter]:
    """Return the estimator that the C code repeats, and the filter that takes the delays itself."""
    model = late.model
    lags = np.array([sum(in_samples(time, model.dt)) for time in late.times], float)
    if late.age and (tuned or not late.predicts or any(late.lags[: len(model.outputs)])):
        raise InputError(
            "With a late sensor, C skips readings only in a disturbance_observer that is tuned by "
            "the plant's noise and the drift of d."
        )
    design = replace(design, model=model, lags=lags)
    if not late.age and not (lags % 1).any():
        return late, design
    if tuned:
        raise InputError("With a tuned gain, C skips readings only if delays are whole samples.")
    warn(
        "The C code that skips readings interpolates a part of a sample, and passes over readings "
        "from before x0. So it differs a little from run(), most in the first samples."
    )
    design = replace(design, steps=(LinearStep.of(model),), direct=late.feedthrough)
    return design, design


def _with_guide(program: KalmanProgram, inner: Filter) -> KalmanProgram:
    """Add a tuned gain, and the `Guide` that stands in for it through gaps."""
    steady = inner.steady
    assert steady is not None and inner.recipe.gain is not None
    Kx, Lx = np.vsplit(inner.recipe.gain, 2)
    size = len(Kx)
    sqrt_Q, sqrt_R = program.design.roots[0]
    sqrt_P = steady.root[size:]
    usual = np.linalg.norm(sqrt_P, axis=1)
    floor = STD_FLOOR * (usual / inner.recipe.x).max() * inner.recipe.x
    tables = {
        "gain": Kx,
        "sqrt_R": sqrt_R,
        "usual": np.square([(usual - floor).clip(0) / MOST_RATIO, MOST_RATIO * usual + floor]),
        "guide_sqrt_Q": narrow(np.hstack([sqrt_Q, Lx @ inner.model.C @ sqrt_P, Lx @ sqrt_R])),
    }
    state = [
        Field("guide_U", (size, size), "U of the filter whose gain is used through gaps"),
        Field("guide_D", (size,), "its D"),
        Field("guide_P", (size, size), "its last corrected covariance"),
        Field("guided", (), "whether it is in use", "bool"),
    ]
    return replace(
        program,
        constants={**program.constants, **tables},
        state=[*program.state, *state],
        scratch=2 * program.scratch,
        notes=["The gain is the tuned one, except in and after gaps.", *program.notes],
    )


def _why_not_skipping(estimator: Estimator) -> str | None:
    """Say what keeps the C code of an estimator from updating on part of the sensors."""
    if isinstance(estimator, ExtendedKalmanFilter):
        return None
    inner = _filter_of(estimator)
    if inner is None:
        return "in C that takes a Kalman filter, such as a disturbance_observer with WhiteNoise"
    config = inner.recipe
    if len(config.d) or len(config.f):
        return (
            "the C code decouples an arbitrary d or f only with all sensors; give each a "
            "DisturbanceModel, and use disturbance_observer"
        )
    if len(config.b) or config.variant != "optimal":
        return "the C code skips only with WhiteNoise; model a sensor's coloured noise as a d"
    if config.gain is not None:
        A = inner.model.A
        Kx, Lx = np.vsplit(config.gain, 2)
        if (np.abs(Lx - A @ Kx) > _SAME_GAIN * (np.abs(A) @ np.abs(Kx) + np.abs(Lx))).any():
            return "its gain is no correction and prediction; tune by WhiteNoise and d's drift"
    return None


def _filter_of(estimator: Estimator) -> Filter | None:
    """Return the linear filter that does an estimator's work, if there is one."""
    if isinstance(estimator, DisturbanceObserver) and not estimator.lag:
        estimator = estimator.transient or estimator.inner
    return estimator if isinstance(estimator, Filter) else None


def _as_extended(estimator: Estimator, inner: Filter) -> ExtendedKalmanFilter:
    """Write a linear filter as the extended one that gives the same results."""
    model = estimator.model
    n = len(model.states)
    config = inner.recipe
    Cb = np.zeros((len(model.disturbances) + len(model.faults), 0))
    models, noises = zip(*inner.plants, strict=True)
    if isinstance(estimator, DisturbanceObserver):
        Cb = estimator.readout[n:, n:]
        models = (model,)
    P0 = inner._P0
    if isinstance(inner, SteadyFilter):
        sqrt_P = inner.root[len(P0) :]
        P0 = sqrt_P @ sqrt_P.T
    return ExtendedKalmanFilter(
        method=estimator.method,
        model=model,
        steps=tuple(map(LinearStep.of, models)),
        noises=noises,
        horizon=len(noises) if len(noises) > 1 else None,
        direct=estimator.feedthrough,
        Ab=inner.model.A[n:, n:],
        Cb=Cb,
        x0=np.zeros(n),
        P0=P0,
        tuning="",
        thresholds=config.thresholds,
        window=config.window,
        persistence=config.persistence,
        settle=config.settle,
        latch=config.latch,
        watchful=False,
        gate=config.gate,
    )


def _program(
    estimator: Estimator,
    design: ExtendedKalmanFilter,
    dtype: Precision,
    detector: Detector | None = None,
    settled: bool = False,
) -> KalmanProgram:
    p = len(design.model.outputs)
    size = len(design.P0)
    constants, functions = _equations(design, dtype)
    constants |= turn_tables(design)
    constants |= _noises(design, dtype)
    if not np.array_equal(design.Cb, np.eye(len(design.Ab))):
        constants["readout"] = design.readout
    state = [
        Field("s", (size,), "the prediction of x, and of the states of the models"),
        Field("carry", (size * (dtype == "float32"),), "the part of the changes that s lacks"),
        Field("U", (size, size), "the unit upper triangular factor of its covariance"),
        Field("D", (size,), "the diagonal factor"),
        Field("held_back", (), "whether the last prediction could not be made", "bool"),
        Field("diverged", (), "whether the estimate was ever held, or had no outputs", "bool"),
        *_signal_state(design, dtype),
        COUNTER,
    ]
    if design.shares.any():
        constants["shares"] = design.shares
    if detector:
        constants |= {"whitening": detector.whitening, "thresholds": detector.thresholds}
    elif design.thresholds is not None:
        detector = _chi_square(design)
        constants["thresholds"] = design.thresholds
        state += [
            Field("dofs", (design.window - 1,), "the last degrees of freedom", "uint32"),
            Field("oldest", (), "the place of the oldest of them", "uint32"),
            Field("window_dof", (), "their sum over the window", "uint32"),
        ]
    if detector:
        constants |= detector_tables(detector)
        state += detector_state(detector)
    state += _doubt_state(design)
    scalars = {
        "diverged": _DIVERGED[dtype],
        "converged": _CONVERGED[dtype],
        "tolerated": watch.TOLERATED_ENERGY,
        "doubt_limit": watch.DOUBT_LIMIT,
        "most_doubt": watch.MOST_DOUBT,
        "still": motion.STILL,
        "quick": (motion.TIME_CONSTANTS / (design.span or 1)) ** 2,
        "tolerated_motion": motion.TOLERATED_MOTION,
        "converging": motion.CONVERGING,
        "gate": design.gate or 0,
        "tied": 1 - gate.TIED,
    }
    with quietly():
        outputs = output_fields(estimator)
    matrices = 18 if "spans" in constants else 6
    history = sum(math.prod(field.shape) for field in _signal_state(design, dtype))
    return KalmanProgram(
        estimator=estimator,
        design=design,
        dtype=dtype,
        kernel="kalman.c.j2",
        equations=_EQUATIONS,
        notes=[*([detector_note(detector)] if detector else []), *_signal_notes(design)],
        constants=constants,
        state=state,
        outputs=outputs,
        scratch=size * (matrices * size + 2 * p + 8) + p * (p + 4) + 2 * design.window + history,
        detectors=[detector] if detector else [],
        horizon=design.horizon,
        skips=True,
        functions=functions,
        scalars={name: np.dtype(dtype).type(value) for name, value in scalars.items()},
        settled=settled,
        noiseless=any(_is_singular(noise.R) for noise in design.noises),
    )


def _doubt_state(design: ExtendedKalmanFilter) -> list[Field]:
    """Return the members that the watch on the innovations needs, if there is one."""
    doubt = [
        Field("doubt", (), "how far the innovations speak against the filter"),
        Field("doubted", (), "the measurements in a row with too much of it", "uint32"),
        Field("longest_doubt", (), "the most such measurements so far", "uint32"),
    ]
    if not design.span:
        return doubt if design.watchful and design.thresholds is not None else []
    p = len(design.model.outputs)
    return [
        *doubt,
        Field("last_y", (p,), "each sensor's last reading"),
        Field("last_residual", (p,), "its residual"),
        Field("taken", (), "the measurements so far in this span", "uint32"),
        Field("moves", (), "the energy in it of the readings' changes"),
        Field("jumps", (), "that of the residuals' changes"),
        Field("errors", (), "that of the residuals"),
        Field("whitened", (), "that of the whitened innovations"),
        Field("suspect", (), "the jumps of the last span, if they were too large"),
    ]


def _signal_state(design: ExtendedKalmanFilter, dtype: Precision) -> list[Field]:
    """Return the members that the gate and the delays need; the others have no size."""
    p, m = design.model.D.shape
    size = len(design.P0)
    depth = int(design.ages[:p].max())
    prediction = 1 + size * (size + 2 + (dtype == "float32"))
    return [
        Field("gate", (p * bool(design.gate),), "each sensor's count of wild readings", "uint32"),
        Field("commands", (int(design.ages[p:].sum()),), "the inputs that are on their way"),
        Field("past", (depth * (p + m),), "the last samples of w, newest first"),
        Field("trailing", (prediction * bool(depth),), "the prediction for the oldest of them"),
    ]


def _signal_notes(design: ExtendedKalmanFilter) -> Iterator[str]:
    if design.model.wraps:
        yield wraps_note(design)
    if design.gate:
        yield f"The {gate.describe(design.gate)}."
    if design.lags is not None:
        yield f"Pass each signal as it comes. The delays of w in samples: {numbers(design.lags)}."
    depth = design.ages[: len(design.model.outputs)].max()
    if depth:
        yield f"A sample takes the time of 2 steps, or of {depth + 1} if it has a late reading."


def _chi_square(design: ExtendedKalmanFilter) -> Detector:
    """Return the test on the length of the whitened innovation; the kernel has its thresholds."""
    settings = {key: getattr(design, key) for key in ("window", "persistence", "settle", "latch")}
    return Detector(
        whitening=np.eye(1), sizes=(1,), thresholds=np.ones(1), gates_valid=True, **settings
    )


def _equations(
    design: ExtendedKalmanFilter, dtype: Precision
) -> tuple[dict[str, Array], dict[str, Code]]:
    """Return the tables and the formulas of the plant. The table A leaves the identity out."""
    n = len(design.x0)
    identity = np.eye(len(design.P0))
    model_rows = np.pad(design.Ab, ((0, 0), (n, 0)))
    linear = [step for step in design.steps if isinstance(step, LinearStep)]
    if len(linear) == len(design.steps):
        stages = {
            "A": [np.vstack([s.AEF @ design.readout, model_rows]) - identity for s in linear],
            "B": [step.B for step in linear],
            "C": [step.CEF @ design.readout for step in linear],
            "D": [step.D for step in linear],
        }
        return {key: staged(values) for key, values in stages.items()}, {}
    step: Any = design.steps[0]
    if any(other is not step for other in design.steps):
        raise InputError(
            "There is no C code for nonlinear equations that change from step to step. Make what "
            "varies an input of one NonlinearPlant."
        )
    tapes = {"g_slopes": step.state_slopes, "c_slopes": step.sensor_slopes}
    tables = {"A": model_rows - identity[n:], "parameters": step.parameters}
    if step.substeps:
        tapes["g"] = step.state
        tables["spans"] = np.arange(1, 2 * step.substeps, 2) * step.period / step.substeps**2
        tables["series"] = np.array([1 / math.factorial(j) for j in range(_TERMS[dtype])])
    if not all(isinstance(tape, Tape) for tape in tapes.values()):
        raise InputError("C code needs the plant as SymPy expressions, not as Python functions.")
    return tables, {name: code_of(tape, dtype, intervals=False) for name, tape in tapes.items()}


def _noises(design: ExtendedKalmanFilter, dtype: Precision) -> dict[str, Array]:
    """Return the tables of the start and the noises; of a diagonal R, only the variances."""
    sqrt_Q = staged([sqrt_Q for sqrt_Q, _ in design.roots])
    R = staged([noise.R for noise in design.noises])
    sensors = R.diagonal(axis1=1, axis2=2)
    variances = np.concatenate([sensors, (sqrt_Q**2).sum(axis=2), design.P0.diagonal()], None)
    limits = np.finfo(dtype)
    largest = variances.max()
    least = sensors[sensors > 0].min(initial=np.inf)
    if least * limits.eps < limits.tiny or largest > _DIVERGED[dtype]:
        raise IllConditionedError(
            f"The filter's variances run from {least:.3g} to {largest:.3g}, which {dtype} cannot "
            "work with. Export with dtype='float64', or rescale the plant's units."
        )
    # C has no empty tables, so one column stays.
    used = np.flatnonzero(sqrt_Q.any(axis=(0, 1))).tolist() or [0]
    return {
        "x0": design.x0,
        "sqrt_P0": root(design.P0),
        "sqrt_Q": sqrt_Q[:, :, used],
        "R": R if np.count_nonzero(R) > np.count_nonzero(sensors) else sensors,
    }


def _is_singular(R: Array) -> bool:
    deviations = np.sqrt(R.diagonal())
    if not deviations.all():
        return True
    return bool(np.linalg.eigvalsh(R / np.outer(deviations, deviations))[0] < _DEPENDENT)
