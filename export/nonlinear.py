"""C code for the nonlinear UIO."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array, Precision
from ..runtime.functions.dynamics import Part
from ..runtime.functions.tape import Tape
from ..runtime.nonlinear.observer import NonlinearObserver
from ..runtime.nonlinear.tracker import substeps
from .detector import detector_errors, detector_note, detector_state, detector_tables
from .program import COUNTER, Episode, Field, Program, output_fields, program_of
from .selftest import PERIOD, doubtful, scattered, short, stepped
from .tapes import Code, code_of

#: In float32, a residual without noise counts once it is this part of the terms that cancel in it.
_ROUNDING_FLOAT32 = 1e-4
_STEPS, _LONGEST_RUN = 3 * PERIOD, 200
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
        observer, (p, n) = self.estimator, self.estimator.model.C.shape
        model, region = observer.model, observer.region
        sizes = np.abs(region.centre)
        sizes = np.where(sizes > 0, sizes, np.append(model.units["x"], model.units["u"]))
        moves = scattered(np.ones((len(sizes), PERIOD))).T * sizes
        points = np.transpose([region.pulled_in(region.centre + move) for move in moves])
        x, u = np.split(region.centre[:, None] + (points - region.centre[:, None]) / 100, [n])
        w = short(np.vstack([model.C @ x + model.D @ u, u]))
        waiting = (
            observer.detector.settle + observer.detector.persistence if observer.detector else 0
        )
        yield self._episode(short(x[:, 1]), w, _STEPS + (waiting if waiting < _LONGEST_RUN else 0))
        yield self._episode(None, np.vstack([w[:p, :1].repeat(PERIOD, axis=1), w[p:]]), _STEPS)

    def _episode(self, x0: Array | None, w: Array, steps: int) -> Episode:
        observer, rng = self.estimator, np.random.default_rng(0)
        expected = stepped(observer, x0, w, steps)

        def shaken(values: Array) -> Array:
            return values * (1 + self.roundoff * rng.uniform(-1, 1, values.shape))

        whole = w[:, np.arange(steps) % PERIOD]
        runs = [
            stepped(_twin(observer, shaken), x0 if x0 is None else shaken(x0), shaken(whole), steps)
            for _ in range(2)
        ]
        allowed = {}
        for name in ("x", "d", "residual"):
            moved = np.nan_to_num([np.abs(run[name] - expected[name]) for run in runs]).max(axis=0)
            moved += self.roundoff * np.nan_to_num(np.abs(expected[name]))
            allowed[name] = _SAFETY * moved.max(axis=1, keepdims=True).repeat(steps, axis=1)
        region, p = observer.region, len(observer.model.C)
        values = region.forms @ np.vstack([expected["x"], whole[p:]])
        errors = np.abs(region.forms) @ np.vstack([allowed["x"], self.roundoff * np.abs(whole[p:])])
        gaps = np.minimum(np.abs(values.T - region.low), np.abs(values.T - region.high)).T
        allowed["valid"] = doubtful(np.vstack([gaps <= errors, np.zeros(steps, bool)]), 1)
        if observer.detector:
            tests = [observer.detector]
            allowed |= detector_errors(tests, expected, allowed["residual"], self.roundoff)
            moved = np.max([np.abs(run["threshold"] - expected["threshold"]) for run in runs], 0)
            allowed["threshold"] += _SAFETY * np.maximum.accumulate(moved[::-1])[::-1]
        return Episode(x0, w, expected, allowed)


def _twin(observer: NonlinearObserver, shaken: Callable[[Array], Array]) -> NonlinearObserver:
    """Return the observer with errors of rounding size in its gains and its equations."""

    def part(tape: Part) -> Part:
        if not isinstance(tape, Tape):
            return tape
        return replace(tape, constants=shaken(tape.constants[:, :1]).repeat(2, axis=1))

    g, h = observer.dynamics.g, observer.dynamics.h
    K, E, H, lift = map(shaken, (observer.K, observer.E, observer.H, observer.lift))
    dynamics = replace(observer.dynamics, g=part(g), h=h and part(h))
    return replace(observer, dynamics=dynamics, K=K, E=E, H=H, lift=lift)


@program_of.register
def _nonlinear(observer: NonlinearObserver, dtype: Precision) -> NonlinearProgram:
    if dtype == "float32" and observer.detector and observer.detector.slack is not None:
        rounded = replace(observer, tuning=replace(observer.tuning, rounding=_ROUNDING_FLOAT32))
        observer = replace(rounded, detector=rounded.detector_for(observer.dt))
    model, dynamics, region, detector = (
        observer.model,
        observer.dynamics,
        observer.region,
        observer.detector,
    )
    (p, n), m, order = model.C.shape, len(model.inputs), len(observer.correction)
    largest = np.finfo(dtype).max
    constants = {"C": model.C, "correction": observer.correction, "lift": observer.lift}
    constants |= {name: matrix for name, matrix in (("B", model.B), ("D", model.D)) if matrix.any()}
    constants |= {"T": observer.T, "rows": dynamics.rows.astype(np.uint16), "centre": region.centre}
    constants |= {"forms": region.forms, "low": region.low.clip(-largest)}
    constants["high"] = region.high.clip(max=largest)
    state = [
        Field("s", (order,), "the estimates of x and d"),
        Field("carry", (0 if model.dt else order,), "what their last increments left over"),
        Field("sample", (p + m,), "the last y - D u and u"),
    ]
    notes = [
        f"The error decays at the rate {observer.decay:.4g} while the state and its estimate are "
        "in the region low <= forms [x; u] <= high; valid tells whether the estimate is."
    ]
    steps, scalars = 0, {"lag": observer.lag} if order > n else {}
    if observer.period:
        steps = substeps(observer.speed, observer.period)
        scalars |= {"period": observer.period, "stride": observer.period / steps}
        notes.append(f"Each sample takes {steps} Runge-Kutta step(s), with u held and y linear.")
    if detector:
        constants |= {"whitening": detector.whitening, "thresholds": detector.thresholds}
        constants |= detector_tables(detector)
        state, notes = state + detector_state(detector), [*notes, detector_note(detector)]
        if steps and detector.slack is not None:
            scalars["bend"] = 1 / (8 * observer.tuning.rounding)
            state.append(Field("rise", (p,), "the last change of y - D u"))
    tapes = {"g": dynamics.g, "h": dynamics.h}
    return NonlinearProgram(
        estimator=observer,
        dtype=dtype,
        kernel="nonlinear.c.j2",
        equations=[
            "[x; d]' = [g; -lag d] + correction [y' - C g; y - C x], with g = g(x, u) + h(u) + B u",
            "where ' is " + ("the next x and y, and the change of d" if model.dt else "d/dt"),
            "residual = T (y - C x), and y stands for y - D u throughout",
        ],
        notes=notes,
        constants=constants,
        state=[*state, COUNTER, Field("from_x0", (), "whether x0 was given", "bool")],
        outputs=output_fields(observer),
        scratch=6 * order + 6 * p + 3 * (n + m) + len(dynamics.rows),
        functions={
            name: code_of(tape, dtype, intervals=False)
            for name, tape in tapes.items()
            if isinstance(tape, Tape)
        },
        scalars={name: np.dtype(dtype).type(value) for name, value in scalars.items()},
        substeps=steps,
    )
