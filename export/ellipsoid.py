"""C code for the ellipsoid observer."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..base.arrays import Array, Precision
from ..base.errors import InputError, UiokitError
from ..runtime.bank.estimators import EllipsoidBank
from ..runtime.ellipsoid import enclosure
from ..runtime.ellipsoid.observer import EllipsoidObserver
from ..runtime.ellipsoid.stages import point_terms
from ..runtime.estimator import Estimator
from ..runtime.functions.dynamics import Dynamics
from ..runtime.functions.tape import Tape
from .detector import decisions
from .program import COUNTER, Episode, Field, Program, output_fields, program_of, stacked
from .selftest import (
    PERIOD,
    flag_tolerance,
    periodic_response,
    pseudorandom,
    reference_run,
    round_to_float32,
)
from .tapes import Code, code_of

#: No length in float32 is below this, so that its square is a normal number.
_TINY_FLOAT32 = 1e-18
_STEPS = 3 * PERIOD
#: The sizes of state and input at which a nonlinear plant is tried for its self-test.
_SCALES = 0.5, 0.05, 5, 50, 5e-3, 500, 5e-4, 5e3
#: The self-test's signals are this many noise bounds, so that rounding is small beside the noise.
_SIGNAL_TO_NOISE = 10
#: Keeps that scaling finite for a plant whose outputs do not move.
_LEAST_RATIO = 1e-9
#: The jump of y, in noise bounds, by which the self-test contradicts a nonlinear plant.
_JUMP = 30
#: The self-test allows for this many times what a larger allowance for rounding does in Python.
_SAFETY = 8
#: The largest share of its own size by which a statistic is taken to be near its threshold.
_MOST_DOUBT = 0.1


@dataclass(frozen=True, kw_only=True)
class EllipsoidProgram(Program):
    """The program of one or more ellipsoid observers on the same signals."""

    scalars: Mapping[str, np.floating]
    #: The dimensions of the kernel's arrays, and the counts of its loops.
    counts: Mapping[str, int]
    functions: Mapping[str, Code]

    @property
    def operations(self) -> set[str]:
        """The interval operations that the plant's equations use."""
        return {name for code in self.functions.values() for name in code.operations}

    def episodes(self) -> Iterator[Episode]:
        """Yield a run on the healthy plant, and one on data that contradict it."""
        observer = _members(self.estimator)[0]
        steps = min(self.horizon or _STEPS, _STEPS)
        if observer.dynamics:
            yield from self._nonlinear_episodes(observer, observer.dynamics, steps)
            return
        x0, w = _motion(observer, steps)
        p, m = observer.model.D.shape
        noise = np.append(observer.stages.tuning.units[:p], np.zeros(m))
        noisy = noise > 0
        ratio = (np.abs(w[noisy]).max(axis=1) / noise[noisy]).max()
        size = _SIGNAL_TO_NOISE / max(ratio, _LEAST_RATIO)
        v = pseudorandom(np.ones_like(w)) / 2
        v *= np.append(observer.v.min(axis=0), np.zeros(m))[:, None]
        yield self._episode(size * x0, size * w + v, steps)
        yield self._episode(None, 3 * pseudorandom(size * w + noise[:, None]), steps)

    def _nonlinear_episodes(
        self, observer: EllipsoidObserver, dynamics: Dynamics, longest: int
    ) -> list[Episode]:
        """Return the same for a motion within the domain of g, which has to be searched for."""
        p = len(observer.v.T)
        for steps, size in product((longest, min(longest, 3)), _SCALES):
            with suppress(UiokitError), np.errstate(all="ignore"):
                x0, w = _nonlinear_motion(observer, dynamics, steps, size)
                jumped = w.copy()
                noise = observer.stages.tuning.units[:p, None]
                jumped[:p, steps // 2 :] += _JUMP * pseudorandom(noise)
                return [self._episode(x0, samples, steps) for samples in (w, jumped)]
        raise InputError(
            "The self-test needs a few steps on which this observer's set stays bounded, and none "
            "were found. Design it with a smaller P0."
        )

    def _episode(self, x0: Array | None, w: Array, steps: int) -> Episode:
        x0 = None if x0 is None else round_to_float32(x0)
        w = round_to_float32(w)
        expected = reference_run(self.estimator, x0, w, steps)
        errors = [self._errors(member, x0, w, steps) for member in _members(self.estimator)]
        allowed = {name: np.vstack([e[name] for e in errors]) for name in errors[0]}
        # A test that could go either way changes all that follows.
        close = flag_tolerance(np.abs(expected["statistic"] - 1) <= allowed["doubt"], steps)
        for name, shape, *_ in self.outputs:
            allowed[name] = close + (allowed[name].reshape(*shape, steps) if name in allowed else 0)
        return Episode(x0, w, expected, allowed)

    def _errors(
        self, observer: EllipsoidObserver, x0: Array | None, w: Array, steps: int
    ) -> dict[str, Array]:
        """Allow for as much as a larger allowance for rounding moves the results."""
        twin = replace(observer)
        twin.stages.rounding += 4 * float(self.scalars["rounding"])
        twin.stages.inflation += 4 * float(self.scalars["inflation"]) ** 2
        expected = reference_run(observer, x0, w, steps)
        moved = reference_run(twin, x0, w, steps)
        width = np.sqrt(np.diagonal(expected["P"]).T)
        scales = {
            **dict.fromkeys(("x", "lower", "upper"), width),
            **dict.fromkeys(("residual", "residual_bound"), expected["residual_bound"]),
            "P": width * width[:, None],
            "statistic": 1 + expected["statistic"],
        }
        if observer.reads_d:
            expected = {name: np.nan_to_num(values) for name, values in expected.items()}
            moved = {name: np.nan_to_num(values) for name, values in moved.items()}
            scales |= dict.fromkeys(observer.delays, expected["d_upper"] - expected["d_lower"])
        shifts = [
            (np.abs(moved[name] - expected[name]) / np.where(scale, scale, 1)).reshape(-1, steps)
            for name, scale in scales.items()
        ]
        # Each step is allowed the largest relative shift of any field, then or later.
        shift = np.maximum.accumulate(np.vstack(shifts).max(axis=0)[::-1])[::-1]
        share = _SAFETY * shift + np.sqrt(self.roundoff)
        least = 100 * float(self.scalars["tiny"])
        allowed = {
            name: share * scale + self.roundoff * np.abs(expected[name]) + least
            for name, scale in scales.items()
        }
        # The test is in doubt only if the statistic itself can move across its threshold.
        doubt = _SAFETY * np.abs(moved["statistic"] - expected["statistic"])
        allowed["doubt"] = doubt + np.minimum(share, _MOST_DOUBT) * scales["statistic"]
        return allowed


def _members(estimator: Estimator) -> tuple[EllipsoidObserver, ...]:
    members = estimator.members if isinstance(estimator, EllipsoidBank) else (estimator,)
    return tuple(member for member in members if isinstance(member, EllipsoidObserver))


def _motion(observer: EllipsoidObserver, steps: int) -> tuple[Array, Array]:
    """Return x[0] and the samples of [y; u] of the plant without noise."""
    if not observer.schedule:
        return periodic_response(observer.model, observer.dt)
    model = observer.model
    drive = pseudorandom(np.ones((len(model.inputs) + len(model.disturbances), steps)))
    x0 = np.zeros(len(model.A))
    x = x0
    samples = []
    for now, ud in zip(observer.schedule, drive.T, strict=False):
        y = now.C @ x + np.hstack([now.D, now.Ey]) @ ud
        samples.append(np.append(y, ud[: len(now.inputs)]))
        x = now.A @ x + np.hstack([now.B, now.E]) @ ud
    return x0, np.array(samples).T


def _nonlinear_motion(
    observer: EllipsoidObserver, dynamics: Dynamics, steps: int, size: float
) -> tuple[Array, Array]:
    """Return the same from a positive state of about this size, under steady positive inputs."""
    stages = observer.stages
    n, m = observer.model.B.shape
    start = round_to_float32(size * (1 + pseudorandom(np.ones((n + m, 1)))[:, 0] / 2))
    x = start[:n]
    u = start[n:]
    samples = []
    for k in range(steps):
        now = stages.models[stages.index(k)]
        samples.append(np.append(now.C @ x + now.D @ u, u))
        x = dynamics.at(x, u) + now.A @ x + now.B @ u
    return start[:n], np.transpose(samples)


def _functions(dynamics: Dynamics | None, dtype: Precision) -> dict[str, Code]:
    """Return the code of g, its Jacobian and h over intervals."""
    if not dynamics:
        return {}
    parts = {"g": dynamics.g, "jacobian": dynamics.jacobian, "h": dynamics.h}
    if any(callable(part) for part in parts.values()):
        raise InputError(
            "This observer calls Python functions, which have no form in C. Give g and h as SymPy "
            "expressions to export it."
        )
    tapes = {name: part for name, part in parts.items() if isinstance(part, Tape)}
    return {name: code_of(tape, dtype, intervals=True) for name, tape in tapes.items()}


def _stage(observer: EllipsoidObserver, k: int, allowance: float) -> dict[str, Array]:
    """Return the constants that lead from sample k - 1 to sample k; stage 0 starts from P0."""
    stages = observer.stages
    p, n = observer.model.C.shape
    stage = stages.complete(k)
    residuals = len(stage.rows)
    now = stages.models[stages.index(k)]
    at_rest = allowance * point_terms(now)
    noise = stage.Z[:, n : -len(stage.Z)]
    tables = {
        "centre": stage.centre,
        "noise": noise,
        "reading": stage.reading,
        "error": stage.error + np.abs(stage.reading[:, :p]) @ at_rest,
        "terms": stage.rounding / stages.rounding,
        "rows": np.pad(stage.rows, (0, p - residuals)).astype(np.uint16),
        "residuals": np.array(residuals, np.uint16),
        "segments": np.array(noise.shape[1], np.uint16),
    }
    if observer.dynamics:
        tables |= {"carry": stage.carry, "typical": stages.noise(stage)[:, : noise.shape[1]]}
    # There is no d before the first sample, so stage 0 only fills its place.
    inputs = stages.input_stage(max(k, 1)) if observer.reads_d else None
    if inputs:
        tables |= {"d_centre": inputs.centre, "d_noise": inputs.noise}
        tables["d_terms"] = inputs.rounding / stages.rounding
        if observer.dynamics:
            tables["d_carry"] = inputs.carry
    if observer.enclosure == "box":
        T, H = np.split(stage.J[:, :p], [residuals])
        K = np.pad(H @ np.linalg.pinv(T), ((0, 0), (0, p - residuals)))
        tables |= {"T": np.pad(T, ((0, p - residuals), (0, 0))), "K": K, "C": now.C, "D": now.D}
        tables["v"] = stages.v[stages.index(k)] + at_rest
    return tables


def _rounding_allowance(observer: EllipsoidObserver, dtype: Precision) -> float:
    """Return at least twice the worst error of the longest sum, with its terms rounded too."""
    n, m = observer.model.B.shape
    terms = n + 2 * (len(observer.model.outputs) + m) + 4
    return max(terms * float(np.finfo(dtype).eps), observer.stages.rounding)


def _constants(
    members: Sequence[EllipsoidObserver], n_stages: int, dtype: Precision, bank: bool
) -> dict[str, Array]:
    """Return the tables, member by member and within each stage by stage."""
    observer = members[0]
    p = len(observer.model.outputs)
    largest = np.finfo(dtype).max
    allowance = _rounding_allowance(observer, dtype)
    stages = [_stage(member, k, allowance) for member in members for k in range(n_stages)]
    constants = {key: stacked([stage[key] for stage in stages]) for key in stages[0]}
    constants["root"] = np.array([member.stages.root for member in members])
    constants["first_gain"] = np.array([member.stages.tuning.first_gain for member in members])
    constants["metric"] = np.array([member.stages.tuning.metric for member in members])
    spans = [member.stages.scale + member.stages.tuning.units[p:] for member in members]
    constants["limit"] = np.minimum(observer.stages.tuning.blown * np.array(spans), largest)
    if bank:
        # These tighten the bounds on x, which a bank does not give.
        del constants["reading"], constants["error"]
    else:
        widened = constants["error"] * (1 + allowance)
        constants["error"] = np.minimum(widened, largest / 4)
    if observer.dynamics:
        constants["term_rows"] = observer.dynamics.rows.astype(np.uint16)
        if observer.gamma is not None:
            constants["gamma"] = observer.gamma
    return constants


def _scalars(observer: EllipsoidObserver, dtype: Precision) -> dict[str, np.floating]:
    """Return the single numbers of the kernel, in the target's precision."""
    tuning = observer.stages.tuning
    allowance = _rounding_allowance(observer, dtype)
    scalars = {
        "rounding": allowance,
        "inflation": max(np.sqrt(observer.stages.rounding), allowance),
        "tiny": _TINY_FLOAT32 if dtype == "float32" else enclosure.TINY,
        "floor": tuning.floor,
        "least_shrink": tuning.least_shrink,
    }
    if observer.dynamics:
        scalars["metric_radius"] = tuning.metric_radius
    return {key: np.dtype(dtype).type(value) for key, value in scalars.items()}


def _state(members: Sequence[EllipsoidObserver], n_d: int, bank: bool) -> list[Field]:
    """Return what the kernel remembers; a field with no rows is left out of the struct."""
    model = members[0].model
    p, n = model.C.shape
    count = len(members)
    nonlinear = bool(members[0].dynamics)
    return [
        Field("x", (count, n), "the centre of the set"),
        Field("L", (count, n, n), "its factor"),
        Field("half", (count if nonlinear or n_d else 0, n), "the half-widths of its box"),
        Field("metric", (count if nonlinear else 0, n, n), "that of the trace criterion"),
        Field("gain", (count, n, p), "the last gain on each output's residual"),
        Field("peak", (count, n), "the largest estimate so far"),
        Field("sample", (p + len(model.inputs),), "the last y and u"),
        Field("above", (count if bank else 0,), "the samples in a row with an alarm", "uint32"),
        COUNTER,
        Field("lost", (count,), "the guarantee has ended; set it if you make a value up", "bool"),
    ]


@program_of.register(EllipsoidObserver)
@program_of.register(EllipsoidBank)
def _ellipsoids(estimator: EllipsoidObserver | EllipsoidBank, dtype: Precision) -> EllipsoidProgram:
    members = _members(estimator)
    observer = members[0]
    tuning = observer.stages.tuning
    texts, decision_tables = decisions(estimator)
    functions = _functions(observer.dynamics, dtype)
    p, n = observer.model.C.shape
    n_stages = len(observer.schedule) or 2
    n_d = len(observer.model.disturbances) if observer.reads_d and not texts else 0
    constants = _constants(members, n_stages, dtype, bank=bool(texts))
    _, height, segments = constants["noise"].shape
    sums = observer.dynamics.sums if observer.dynamics else np.zeros((1, 0))
    scratch = 3 * height * (n + segments + 2 * height) + (len(members) + 3) * n * (n + p + 3)
    scratch += 4 * (n + 1) * len(sums.T)
    if functions:
        scratch += n * (tuning.metric_steps + 4 * n)
    return EllipsoidProgram(
        estimator=estimator,
        dtype=dtype,
        kernel="ellipsoid.c.j2",
        equations=[
            "[-residual; prediction] = centre [x[k-1]; w[k-1]; w[k]], free of the unknown input",
            "x[k] = prediction + K residual",
            "(state - x)' inverse(P) (state - x) <= 1 and lower <= state <= upper, while valid",
        ],
        notes=[
            "At each sample the last set and the bounded noise are enclosed in an ellipsoid "
            f"(criterion: {observer.criterion}; enclosure: {observer.enclosure}), which gives K "
            "and P. The first state must lie in the set P0 around x0, or around 0 without x0. "
            f"The sets allow for rounding in {dtype}."
        ],
        constants=constants | decision_tables,
        decisions=texts,
        state=_state(members, n_d, bank=bool(texts)),
        outputs=output_fields(estimator),
        scratch=scratch,
        horizon=len(observer.schedule) or None,
        scalars=_scalars(observer, dtype),
        functions=functions,
        counts={
            "inputs": n_d,
            "longest_sum": int(sums.sum(axis=1).max()),
            "metric_steps": tuning.metric_steps,
            "members": len(members),
            "stages": n_stages,
            "height": height,
            "segments": segments,
            "width": n + segments + height,
            "passes": tuning.volume_passes if observer.criterion == "volume" else 1,
            "boxed": observer.enclosure == "box",
            "bisections": tuning.bisections,
        },
    )
