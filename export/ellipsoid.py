"""C code for the ellipsoid observer."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..base.arrays import Array, Precision
from ..base.errors import InputError, UiokitError
from ..runtime.bank.estimators import EllipsoidBank
from ..runtime.ellipsoid import enclosure
from ..runtime.ellipsoid.observer import EllipsoidObserver
from ..runtime.estimator import Estimator
from ..runtime.functions.dynamics import Dynamics
from ..runtime.functions.tape import Tape
from .detector import decisions
from .program import COUNTER, Episode, Field, Program, output_fields, program_of, stacked
from .selftest import PERIOD, doubtful, periodic, scattered, short, stepped
from .tapes import Code, code_of

#: No length in float32 is below this, so that its square is a normal number.
_TINY_FLOAT32 = 1e-18
_STEPS = 3 * PERIOD
#: The sizes of state and input at which a nonlinear plant is tried for its self-test.
_SIZES = 0.5, 0.05, 5, 50, 5e-3, 500, 5e-4, 5e3


@dataclass(frozen=True, kw_only=True)
class EllipsoidProgram(Program):
    """The program of one or more ellipsoid observers on the same signals."""

    scalars: Mapping[str, np.floating]
    sizes: Mapping[str, int]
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
        # Small signals keep the allowance for rounding small beside the noise.
        size = 10 / max((np.abs(w[noise > 0]).max(axis=1) / noise[noise > 0]).max(), 1e-9)
        quiet = scattered(np.ones_like(w)) / 2
        quiet *= np.append(observer.v.min(axis=0), np.zeros(len(observer.model.inputs)))[:, None]
        yield self._episode(size * x0, size * w + quiet, steps)
        yield self._episode(None, 3 * scattered(size * w + noise[:, None]), steps)

    def _nonlinear_episodes(
        self, observer: EllipsoidObserver, dynamics: Dynamics, longest: int
    ) -> list[Episode]:
        """Return the same for a motion within the domain of g, which has to be searched for."""
        p = len(observer.v.T)
        for steps, size in product((longest, min(longest, 3)), _SIZES):
            with suppress(UiokitError), np.errstate(all="ignore"):
                x0, w = _nonlinear_motion(observer, dynamics, steps, size)
                jumped = w.copy()
                jumped[:p, steps // 2 :] += 30 * scattered(observer.stages.tuning.units[:p, None])
                return [self._episode(x0, samples, steps) for samples in (w, jumped)]
        raise InputError(
            "The self-test needs a few steps on which this observer's set stays bounded, and none "
            "were found. Design it with a smaller P0."
        )

    def _episode(self, x0: Array | None, w: Array, steps: int) -> Episode:
        x0, w = None if x0 is None else short(x0), short(w)
        expected = stepped(self.estimator, x0, w, steps)
        errors = [self._errors(member, x0, w, steps) for member in _members(self.estimator)]
        allowed = {name: np.vstack([e[name] for e in errors]) for name in errors[0]}
        # A test that could go either way changes all that follows.
        close = doubtful(np.abs(expected["statistic"] - 1) <= allowed["doubt"], steps)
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
        expected, moved = (stepped(one, x0, w, steps) for one in (observer, twin))
        width = np.sqrt(np.diagonal(expected["P"]).T)
        scales = {
            **dict.fromkeys(("x", "lower", "upper"), width),
            **dict.fromkeys(("residual", "residual_bound"), expected["residual_bound"]),
            "P": width * width[:, None],
            "statistic": 1 + expected["statistic"],
        }
        if observer.reads_d:
            expected, moved = (
                {k: np.nan_to_num(v) for k, v in run.items()} for run in (expected, moved)
            )
            scales |= dict.fromkeys(observer.delays, expected["d_upper"] - expected["d_lower"])
        shifts = (
            (np.abs(moved[name] - expected[name]) / np.where(scale, scale, 1)).reshape(-1, steps)
            for name, scale in scales.items()
        )
        shift = np.maximum.accumulate(np.vstack([*shifts]).max(axis=0)[::-1])[::-1]
        share, least = 8 * shift + np.sqrt(self.roundoff), 100 * float(self.scalars["tiny"])
        # The test is in doubt only if the statistic itself can move across its threshold.
        doubt = 8 * np.abs(moved["statistic"] - expected["statistic"])
        return {"doubt": doubt + np.minimum(share, 0.1) * scales["statistic"]} | {
            name: share * scale + self.roundoff * np.abs(expected[name]) + least
            for name, scale in scales.items()
        }


def _members(estimator: Estimator) -> tuple[EllipsoidObserver, ...]:
    members = estimator.members if isinstance(estimator, EllipsoidBank) else (estimator,)
    return tuple(member for member in members if isinstance(member, EllipsoidObserver))


def _motion(observer: EllipsoidObserver, steps: int) -> tuple[Array, Array]:
    """Return x[0] and the samples of [y; u] of the plant without noise."""
    if not observer.schedule:
        return periodic(observer.model, observer.dt)
    model = observer.model
    drive = scattered(np.ones((len(model.inputs) + len(model.disturbances), steps)))
    x = x0 = np.zeros(len(model.A))
    samples = []
    for now, push in zip(observer.schedule, drive.T, strict=False):
        samples.append(
            np.append(now.C @ x + np.hstack([now.D, now.Ey]) @ push, push[: len(now.inputs)])
        )
        x = now.A @ x + np.hstack([now.B, now.E]) @ push
    return x0, np.array(samples).T


def _nonlinear_motion(
    observer: EllipsoidObserver, dynamics: Dynamics, steps: int, size: float
) -> tuple[Array, Array]:
    """Return the same from a positive state of about this size, under steady positive inputs."""
    stages, (n, m) = observer.stages, observer.model.B.shape
    start = short(size * (1 + scattered(np.ones((n + m, 1)))[:, 0] / 2))
    x, u, samples = start[:n], start[n:], []
    for k in range(steps):
        now = stages.models[stages.index(k)]
        samples.append(np.append(now.C @ x + now.D @ u, u))
        x = dynamics.at(x, u) + now.A @ x + now.B @ u
    return start[:n], np.transpose(samples)


def _functions(dynamics: Dynamics | None, dtype: Precision) -> dict[str, Code]:
    """Return the code of g, its Jacobian and h over intervals."""
    parts = {"g": dynamics.g, "jacobian": dynamics.jacobian, "h": dynamics.h} if dynamics else {}
    if any(callable(part) for part in parts.values()):
        raise InputError(
            "This observer calls Python functions, which have no form in C. Give g and h as SymPy "
            "expressions to export it."
        )
    tapes = {name: part for name, part in parts.items() if isinstance(part, Tape)}
    return {name: code_of(tape, dtype, intervals=True) for name, tape in tapes.items()}


def _stage(observer: EllipsoidObserver, k: int) -> dict[str, Array]:
    """Return the constants that lead from sample k - 1 to sample k; stage 0 starts from P0."""
    stages, (p, n) = observer.stages, observer.model.C.shape
    stage = stages.complete(k)
    residuals, noise = len(stage.rows), stage.Z[:, n : -len(stage.Z)]
    tables = {
        "centre": stage.centre,
        "noise": noise,
        "reading": stage.reading,
        "error": stage.error,
        "terms": stage.rounding / stages.rounding,
        "rows": np.pad(stage.rows, (0, p - residuals)).astype(np.uint16),
        "residuals": np.array(residuals, np.uint16),
        "segments": np.array(noise.shape[1], np.uint16),
    }
    if observer.dynamics:
        tables |= {"carry": stage.carry, "typical": stages.noise(stage)[:, : noise.shape[1]]}
    # There is no d before the first sample, so stage 0 only fills its place.
    if observer.reads_d and (inputs := stages.input_stage(max(k, 1))):
        tables |= {"d_centre": inputs.centre, "d_noise": inputs.noise}
        tables["d_terms"] = inputs.rounding / stages.rounding
        tables |= {"d_carry": inputs.carry} if observer.dynamics else {}
    if observer.enclosure == "box":
        now, (T, H) = stages.models[stages.index(k)], np.split(stage.J[:, :p], [residuals])
        K = np.pad(H @ np.linalg.pinv(T), ((0, 0), (0, p - residuals)))
        tables |= {"T": np.pad(T, ((0, p - residuals), (0, 0))), "K": K, "C": now.C, "D": now.D}
        tables["v"] = stages.v[stages.index(k)]
    return tables


@program_of.register(EllipsoidObserver)
@program_of.register(EllipsoidBank)
def _ellipsoids(estimator: EllipsoidObserver | EllipsoidBank, dtype: Precision) -> EllipsoidProgram:
    members = _members(estimator)
    observer, (texts, decision_tables) = members[0], decisions(estimator)
    functions = _functions(observer.dynamics, dtype)
    (p, n), m = observer.model.C.shape, len(observer.model.inputs)
    count = len(observer.schedule) or 2
    stages = [_stage(member, k) for member in members for k in range(count)]
    constants = {key: stacked([stage[key] for stage in stages]) for key in stages[0]}
    tuning = observer.stages.tuning
    constants["root"] = np.array([member.stages.root for member in members])
    constants["first_gain"] = np.array([member.stages.tuning.first_gain for member in members])
    constants["metric"] = np.array([member.stages.tuning.metric for member in members])
    spans = [member.stages.scale + member.stages.tuning.units[p:] for member in members]
    constants["limit"] = np.minimum(tuning.blown * np.array(spans), np.finfo(dtype).max)
    # At least twice the worst case of the longest sum, with its data and constants rounded too.
    allowance = max((n + 2 * (p + m) + 4) * float(np.finfo(dtype).eps), observer.stages.rounding)
    if texts:
        del constants["reading"], constants["error"]
    else:
        constants["error"] = np.minimum(
            constants["error"] * (1 + allowance), np.finfo(dtype).max / 4
        )
    scalars = {
        "rounding": allowance,
        "inflation": max(np.sqrt(observer.stages.rounding), allowance),
        "tiny": _TINY_FLOAT32 if dtype == "float32" else enclosure.TINY,
        "floor": tuning.floor,
        "least_shrink": tuning.least_shrink,
    }
    if observer.dynamics:
        constants["term_rows"] = observer.dynamics.rows.astype(np.uint16)
        constants |= {} if observer.gamma is None else {"gamma": observer.gamma}
        scalars["metric_radius"] = tuning.metric_radius
    inputs = len(observer.model.disturbances) if observer.reads_d and not texts else 0
    _, height, segments = constants["noise"].shape
    many, sums = len(members), observer.dynamics.sums if observer.dynamics else np.zeros((1, 0))
    tangent = 4 * (n + 1) * len(sums.T) + (n * (tuning.metric_steps + 4 * n) if functions else 0)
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
        state=[
            Field("x", (many, n), "the centre of the set"),
            Field("L", (many, n, n), "its factor"),
            Field("half", (many if functions or inputs else 0, n), "the half-widths of its box"),
            Field("metric", (many if functions else 0, n, n), "that of the trace criterion"),
            Field("gain", (many, n, p), "the last gain on each output's residual"),
            Field("peak", (many, n), "the largest estimate so far"),
            Field("sample", (p + m,), "the last y and u"),
            Field("above", (many if texts else 0,), "the samples in a row with an alarm", "uint32"),
            COUNTER,
            Field(
                "lost", (many,), "the guarantee has ended; set it if you make a value up", "bool"
            ),
        ],
        outputs=output_fields(estimator),
        scratch=3 * height * (n + segments + 2 * height) + (many + 3) * n * (n + p + 3) + tangent,
        horizon=len(observer.schedule) or None,
        scalars={key: np.dtype(dtype).type(value) for key, value in scalars.items()},
        functions=functions,
        sizes={
            "inputs": inputs,
            "longest_sum": int(sums.sum(axis=1).max()),
            "metric_steps": tuning.metric_steps,
            "members": many,
            "stages": count,
            "height": height,
            "segments": segments,
            "width": n + segments + height,
            "passes": tuning.volume_passes if observer.criterion == "volume" else 1,
            "boxed": observer.enclosure == "box",
            "bisections": tuning.bisections,
        },
    )
