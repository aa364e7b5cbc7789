"""C code for the nonlinear UIO."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array, Precision
from ..runtime.functions.dynamics import Part
from ..runtime.functions.tape import Tape
from ..runtime.nonlinear.observer import NonlinearObserver
from ..runtime.nonlinear.tracker import absorbed_terms, substeps
from .detector import detector_errors, detector_note, detector_state, detector_tables
from .program import COUNTER, FROM_X0, Episode, Field, Program, output_fields, program_of
from .selftest import PERIOD, flag_tolerance, pseudorandom, reference_run, round_to_float32
from .tapes import Code, code_of

#: In float32, a residual without noise counts once it is this part of the terms that cancel in it.
_ROUNDING_FLOAT32 = 1e-4
_STEPS = 3 * PERIOD
#: The self-test waits for a test to start only if that takes fewer samples than this.
_LONGEST_RUN = 200
#: Its signals move this many times less than the region allows, so that they stay well inside.
_AMPLITUDE_DIVISOR = 100
#: The self-test allows for this many times what errors of rounding size did to Python's results.
_SAFETY = 20


@dataclass(frozen=True, kw_only=True)
class NonlinearProgram(Program):
    """The program of a nonlinear UIO; `substeps` is 0 for a discrete plant."""

    estimator: NonlinearObserver
    functions: Mapping[str, Code]
    scalars: Mapping[str, np.floating]
    substeps: int

    def episodes(self) -> Iterator[Episode]:
        """Yield runs on signals near the centre of the region, with and without x0."""
        observer = self.estimator
        p, n = self.estimator.model.C.shape
        model = observer.model
        region = observer.region
        scales = np.abs(region.centre)
        scales = np.where(scales > 0, scales, np.append(model.units["x"], model.units["u"]))
        moves = pseudorandom(np.ones((len(scales), PERIOD))).T * scales
        points = np.transpose([region.pulled_in(region.centre + move) for move in moves])
        centre = region.centre[:, None]
        x, u = np.split(centre + (points - centre) / _AMPLITUDE_DIVISOR, [n])
        w = round_to_float32(np.vstack([model.C @ x + model.D @ u, u]))
        steps = _STEPS
        detector = observer.detector
        if detector and detector.settle + detector.persistence < _LONGEST_RUN:
            steps += detector.settle + detector.persistence
        yield self._episode(round_to_float32(x[:, 1]), w, steps)
        constant_y = w[:p, :1].repeat(PERIOD, axis=1)
        yield self._episode(None, np.vstack([constant_y, w[p:]]), _STEPS)

    def _episode(self, x0: Array | None, w: Array, steps: int) -> Episode:
        observer = self.estimator
        rng = np.random.default_rng(0)
        expected = reference_run(observer, x0, w, steps)

        def perturbed(values: Array) -> Array:
            return values * (1 + self.roundoff * rng.uniform(-1, 1, values.shape))

        whole = w[:, np.arange(steps) % PERIOD]
        runs = []
        for _ in range(2):
            twin = _twin(observer, perturbed)
            start = None if x0 is None else perturbed(x0)
            runs.append(reference_run(twin, start, perturbed(whole), steps))
        allowed = {}
        for name in ("x", "d", "residual"):
            moved = np.nan_to_num([np.abs(run[name] - expected[name]) for run in runs]).max(axis=0)
            moved += self.roundoff * np.nan_to_num(np.abs(expected[name]))
            allowed[name] = _SAFETY * moved.max(axis=1, keepdims=True).repeat(steps, axis=1)
        region = observer.region
        p = len(observer.model.C)
        values = region.forms @ np.vstack([expected["x"], whole[p:]])
        errors = np.abs(region.forms) @ np.vstack([allowed["x"], self.roundoff * np.abs(whole[p:])])
        gaps = np.minimum(np.abs(values.T - region.low), np.abs(values.T - region.high)).T
        near_edge = flag_tolerance(np.vstack([gaps <= errors, np.zeros(steps, bool)]), 1)
        if observer.detector:
            tests = [observer.detector]
            allowed |= detector_errors(tests, expected, allowed["residual"], self.roundoff)
            moved = np.max([np.abs(run["threshold"] - expected["threshold"]) for run in runs], 0)
            allowed["threshold"] += _SAFETY * np.maximum.accumulate(moved[::-1])[::-1]
        allowed["valid"] = near_edge + allowed.get("valid", 0)
        return Episode(x0, w, expected, allowed)


def _twin(observer: NonlinearObserver, perturbed: Callable[[Array], Array]) -> NonlinearObserver:
    """Return the observer with errors of rounding size in its gains and its equations."""

    def part(tape: Part) -> Part:
        if not isinstance(tape, Tape):
            return tape
        return replace(tape, constants=perturbed(tape.constants[:, :1]).repeat(2, axis=1))

    g = observer.dynamics.g
    h = observer.dynamics.h
    K, E, H, lift = map(perturbed, (observer.K, observer.E, observer.H, observer.lift))
    dynamics = replace(observer.dynamics, g=part(g), h=h and part(h))
    return replace(observer, dynamics=dynamics, K=K, E=E, H=H, lift=lift)


def _constants(observer: NonlinearObserver, dtype: Precision) -> dict[str, Array]:
    """Return the tables of the observer and its region, without optional ones that are zero."""
    model = observer.model
    region = observer.region
    largest = np.finfo(dtype).max
    optional = {"B": model.B, "D": model.D, "absorbed": absorbed_terms(observer).astype(np.uint16)}
    return {
        "C": model.C,
        "correction": observer.correction,
        "lift": observer.lift,
        **{name: matrix for name, matrix in optional.items() if matrix.any()},
        "T": observer.T,
        "rows": observer.dynamics.rows.astype(np.uint16),
        "centre": region.centre,
        "forms": region.forms,
        "low": region.low.clip(-largest),
        "high": region.high.clip(max=largest),
    }


@program_of.register
def _nonlinear(observer: NonlinearObserver, dtype: Precision) -> NonlinearProgram:
    if dtype == "float32" and observer.detector and observer.detector.slack is not None:
        rounded = replace(observer, tuning=replace(observer.tuning, rounding=_ROUNDING_FLOAT32))
        observer = replace(rounded, detector=rounded.detector_for(observer.dt))
    model = observer.model
    dynamics = observer.dynamics
    detector = observer.detector
    p, n = model.C.shape
    m = len(model.inputs)
    n_s = len(observer.correction)
    constants = _constants(observer, dtype)
    state = [
        Field("s", (n_s,), "the estimates of x and d"),
        Field("carry", (0 if model.dt else n_s,), "what their last increments left over"),
        Field("sample", (p + m,), "the last y - D u and u"),
    ]
    notes = [
        f"The error decays at the rate {observer.decay:.4g} while the state and its estimate are "
        "in the region low <= forms [x; u] <= high; valid tells whether the estimate is."
    ]
    steps = 0
    scalars = {"lag": observer.lag} if n_s > n else {}
    if observer.period:
        steps = substeps(observer.speed, observer.period)
        scalars |= {"period": observer.period, "stride": observer.period / steps}
        notes.append(f"Each sample takes {steps} Runge-Kutta step(s), with u held and y linear.")
    if detector:
        constants |= {"whitening": detector.whitening, "thresholds": detector.thresholds}
        constants |= detector_tables(detector)
        state = state + detector_state(detector)
        notes = [*notes, detector_note(detector)]
        if steps and detector.slack is not None:
            scalars["bend"] = 1 / (8 * observer.tuning.rounding)
            state.append(Field("rise", (p,), "the last change of y - D u"))
    tapes = {"g": dynamics.g, "h": dynamics.h}
    return NonlinearProgram(
        estimator=observer,
        dtype=dtype,
        kernel="nonlinear.c.j2",
        detectors=[detector] if detector else [],
        equations=[
            "[x; d]' = [g; -lag d] + correction [y' - C g; y - C x], with g = g(x, u) + h(u) + B u",
            "where ' is " + ("the next x and y, and the change of d" if model.dt else "d/dt"),
            "residual = T (y - C x), and y stands for y - D u throughout",
        ],
        notes=notes,
        constants=constants,
        state=[*state, COUNTER, FROM_X0],
        outputs=output_fields(observer),
        scratch=6 * n_s + 6 * p + 3 * (n + m) + len(dynamics.rows),
        functions={
            name: code_of(tape, dtype, intervals=False)
            for name, tape in tapes.items()
            if isinstance(tape, Tape)
        },
        scalars={name: np.dtype(dtype).type(value) for name, value in scalars.items()},
        substeps=steps,
    )
