"""The filters in motion: on frozen gains where these hold, else on the covariance recursion."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import cycle, islice
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array
from ...base.errors import InputError
from ..estimates import Estimate
from ..model import GROUPS
from ..recursion import propagate
from .gate import Gate
from .guide import Guide
from .kalman import ErrorFactor, Update
from .layout import Gaussian, sizes
from .recursing import RecursingTracker
from .step import FilterStep

if TYPE_CHECKING:
    from ...design.plants.plant import Plant
    from .estimators import Filter

#: The most samples that go on frozen gains at once, if a wild reading may undo the later ones.
_GATED_STRETCH = 1000


class FilterTracker(RecursingTracker):
    """A filter in motion, on the plant that it was designed for."""

    def __init__(
        self,
        design: Filter,
        P0: Array,
        steps: Sequence[FilterStep],
        x0: Array | None,
        missing: str,
    ) -> None:
        super().__init__(design.model, design.recipe, x0, missing)
        steady = design.steady
        self._plants = design.plants
        self._P0 = P0
        self._steps = steps
        self._steady = steady
        self._starts_steady = design is steady
        if steady is not None:
            self._steady_matrix = self._kalman.matrix(steady.model, steady.noise)
            self._steady_factor = self._kalman.steady(self._steady_matrix, steady.root)
        # While a `Guide` gives the gains: its errors before this sample, and after it.
        self._guided: ErrorFactor | None = None
        self._next_guided: ErrorFactor | None = None
        if design is steady and self._test:
            self._test.prefill(steady.dof)
        if design is not steady and not steps:
            self._factor = self._kalman.start(P0)

    def _correct(self, w: Array, t: Array | None) -> dict[str, Any]:
        if self._steady is None:
            self._check_horizon(self.k + 1)
        if self._factor is not None or math.isnan(sum(w.tolist())):
            return self._concluded(self._correct_live(self.k, w))
        step = self._frozen(self.k)
        self._correction = None
        outputs = step.output_matrix.dot(np.concatenate((self._state, w)))
        fields = {name: outputs[rows] for name, rows in step.recursion.rows.items()}
        if step.detector is not None:
            white = step.detector.whitening.dot(fields["residual"])
            fields["statistic"] = white.dot(white)
            fields["threshold"] = step.dof
        if self._gate:
            if self._gate.counts.any() or fields.get("statistic", 0) > self._gate.level**2:
                return self._concluded(self._correct_live(self.k, w))
            fields["rejected"] = np.zeros(len(self._outputs), bool)
        for name, P in step.covariances.items():
            fields[name] = P.copy()
        fields["valid"] = True
        return self._concluded(fields)

    def _predict(self, w: Array) -> None:
        if self._correction is None:
            self._state = self._frozen(self.k).state_matrix.dot(np.concatenate((self._state, w)))
        else:
            self._predict_live(self.k, w)

    def _advance(self, w: Array, t: Array | None) -> dict[str, Array]:
        config = self._config
        samples = w.shape[1]
        fields: dict[str, Array] = {}
        for at, found, _ in self._forward(w):
            if not fields:
                fields = self._blank(samples, found if at == slice(0, samples) else {})
            for name, values in fields.items():
                if values.flags.writeable:
                    values[..., at] = found[name]
        if not self.k:
            for name in config.late:
                fields[name] = fields[name].copy()
                fields[name][..., 0] = np.nan
        if self._test:
            self._test.test_block(fields, self.k)
        return fields

    def _forward(self, w: Array) -> Iterator[tuple[int | slice, dict[str, Any], Update | None]]:
        """Filter a block; yield the place and the fields of each stretch that has one gain.

        That is a slice on frozen gains, or one sample on the covariance recursion with its update.
        """
        samples = w.shape[1]
        self._check_horizon(self.k + samples)
        gaps = np.append(np.flatnonzero(np.isnan(w).any(axis=0)), samples)
        i = 0
        while i < samples:
            k = self.k + i
            next_gap = int(gaps[gaps.searchsorted(i)])
            end = min(i + 1, next_gap) if k < len(self._steps) else next_gap
            if self._gate and self._factor is None and end > i:
                end = i + self._passing(self._gate, self._frozen(k), w[:, i:end])
            if self._factor is not None or end == i:
                fields = self._correct_live(k, w[:, i])
                self._predict_live(k, w[:, i])
                assert self._correction is not None
                yield i, fields, self._correction.update
                i += 1
            else:
                at = slice(i, end)
                yield at, self._run_frozen(self._frozen(k), w[:, at]), None
                i = at.stop

    def _passing(self, gate: Gate, step: FilterStep, w: Array) -> int:
        """Count the first samples of a block that surely leave the gate as it is."""
        if gate.counts.any():
            return 0
        state = self._state
        energy = self._run_frozen(step, w[:, :_GATED_STRETCH]).get("statistic", [0])
        self._state = state
        return int(np.append(np.greater(energy, gate.level**2), True).argmax())

    def _check_horizon(self, samples: int) -> None:
        if self._steady is None and samples > len(self._steps):
            raise InputError(
                f"The schedule ends after {len(self._steps)} samples, but this takes {samples}. "
                "Design over a longer horizon, or use online()."
            )

    def _frozen(self, k: int) -> FilterStep:
        if k < len(self._steps) or self._steady is None:
            return self._steps[k]
        return self._steady.frozen_step

    def _blank(self, samples: int, whole: dict[str, Any]) -> dict[str, Array]:
        """Make room for a block; a covariance that holds for the `whole` of it is kept once."""
        config = self._config
        n = len(config.x)
        faults = len(config.f)
        inputs = len(config.estimated)
        shapes: dict[str, tuple[int, ...]] = {"x": (n,), "P": (n, n)}
        if faults:
            shapes |= {"f": (faults,), "Pf": (faults, faults), "Pxf": (n, faults)}
        if inputs:
            shapes |= {"d": (inputs,), "Pd": (inputs, inputs)}
        if config.thresholds is not None:
            shapes |= {"residual": (len(config.y),), "statistic": (), "threshold": ()}
        fields = {}
        for name, shape in shapes.items():
            if len(shape) == 2 and name in whole:
                fields[name] = np.broadcast_to(whole[name], (*shape, samples))
            else:
                fields[name] = np.empty((*shape, samples))
        if self._gate:
            fields["rejected"] = np.empty((len(config.y), samples), bool)
        return {**fields, "valid": np.empty(samples, bool)}

    def _run_frozen(self, step: FilterStep, w: Array) -> dict[str, Any]:
        """Take a block of samples on frozen gains."""
        system = step.recursion
        states = propagate(system.A, system.B @ w, self._state)
        self._state = states[:, -1].copy()
        outputs = system.C @ states[:, :-1] + system.D @ w
        fields: dict[str, Any] = {name: outputs[rows] for name, rows in system.rows.items()}
        if step.detector is not None:
            white = step.detector.whitening @ fields["residual"]
            fields.update(statistic=(white**2).sum(axis=0), threshold=step.dof)
        fields |= {name: P[..., None] for name, P in step.covariances.items()}
        return {**fields, "valid": True, "rejected": False}

    def _correct_live(self, k: int, w: Array) -> dict[str, Any]:
        """Correct sample k on the covariance recursion, which resumes where frozen gains end."""
        kalman = self._kalman
        factor = self._factor
        if factor is None and k < len(self._steps):
            factor = kalman.start(self._P0)
            for _, update in kalman.updates(self._P0, islice(cycle(self._plants), k)):
                factor = update.factor
        first = not k and not self._starts_steady
        if first or not self._steady:
            M = kalman.matrix(*self._plants[k % len(self._plants)], first)
        else:
            M = self._steady_matrix
        return self._measurement_update(M, factor or self._steady_factor, w)

    @cached_property
    def _guide(self) -> Guide:
        assert self._config.gain is not None
        return Guide(self._kalman, self._steady_matrix, self._steady_factor, self._config.gain)

    def _gain(self, factor: ErrorFactor, absent: Array | None) -> Array | None:
        prior = self._guided
        at_risk = absent is not None and self._config.gain is not None
        if prior is None and at_risk and self._guide.is_needed(factor):
            prior = factor
        if prior is None:
            self._next_guided = None
            return super()._gain(factor, absent)
        gain, self._next_guided = self._guide.step(prior, absent)
        return gain

    def _predict_live(self, k: int, w: Array) -> None:
        """Move on from sample k, and leave the covariance recursion once it has converged."""
        self._time_update(w)
        assert self._factor is not None
        # After errors that ran away, nothing is known, and the guide must begin anew.
        assert self._correction is not None
        self._guided = self._next_guided if self._factor is self._correction.update.factor else None
        may_leave = self._steady is not None and k + 1 >= len(self._steps) and not self._guided
        if may_leave and self._kalman.converged(self._factor, self._steady_factor):
            self._factor = None


class OnlineTracker(RecursingTracker):
    """A filter that is given each step's plant with its sample. Its f and d are a sample late."""

    def __init__(
        self,
        design: Filter,
        P0: Array | None = None,
        x0: Array | str | None = None,
        missing: str = "skip",
    ) -> None:
        # P0 may be left out, as in (design, x0, missing); it is then the filter's own.
        if isinstance(x0, str):
            missing = x0
        if isinstance(x0, str) or (x0 is None and P0 is not None and np.ndim(P0) == 1):
            x0 = P0
            P0 = None
        config = design.recipe
        config = replace(config, delay=int(len(config.f) > 0), d_delay=int(bool(config.estimated)))
        super().__init__(design.model, config, x0, missing)
        self._model, noise = design.plants[0]
        self._sizes = sizes(self._model), self._model.dt, noise.R.shape, noise.S is not None
        self._factor = self._kalman.start(design._P0 if P0 is None else P0)
        self._matrix = self._kalman.matrix(self._model, noise, first=True)

    def step(
        self,
        y: ArrayLike,
        u: ArrayLike | None = None,
        plant: Plant | None = None,
        *,
        t: float | None = None,
    ) -> Estimate:
        """Take sample k and the plant of step k.

        Parameters
        ----------
        y, u : array_like
            The outputs and known inputs at this sample.
        plant : Plant
            Its C, D, Ey and Fy give this y, and its A, B, E and F lead to the next x.
        t : float, optional
            The time of the sample.

        Returns
        -------
        Estimate
            Where these matrices cannot decouple d, `valid` is False.
        """
        self._use(plant)
        return super().step(y, u, t=t)

    def correct(
        self,
        y: ArrayLike,
        u: ArrayLike | None = None,
        plant: Plant | None = None,
        *,
        t: float | None = None,
    ) -> Estimate:
        """Take the outputs of sample k and the plant of step k; `predict` must follow.

        Parameters
        ----------
        y, u, t
            As for `Tracker.correct`.
        plant : Plant
            As for `step`.

        Returns
        -------
        Estimate
        """
        self._use(plant)
        return super().correct(y, u, t=t)

    def _use(self, plant: Plant | None) -> None:
        if plant is None or not self._fits(plant):
            counts = ", ".join(f"{len(getattr(self._model, group))} {group}" for group in GROUPS)
            raise InputError(
                f"Step {self.k} needs a Plant with no parameters that has the time base, the kind "
                f"of noise and the sizes of the filter's own: {counts}."
            )
        self._matrix = self._kalman.matrix(plant, cast(Gaussian, plant.noise), first=not self.k)
        self.feedthrough = bool(plant.D.any())

    def _fits(self, plant: Plant) -> bool:
        try:
            noise = plant.noise.entries if plant.noise else {}
            found = sizes(plant), plant.dt, noise["R"].shape, "S" in noise
        except (AttributeError, KeyError):
            return False
        return found == self._sizes and not plant.parameters

    def _advance(self, w: Array, t: Array | None) -> dict[str, Array]:
        raise InputError("This tracker takes one sample at a time, with its plant.")

    def _correct(self, w: Array, t: Array | None) -> dict[str, Any]:
        assert self._factor is not None
        return self._concluded(self._measurement_update(self._matrix, self._factor, w))

    def _predict(self, w: Array) -> None:
        self._time_update(w)
