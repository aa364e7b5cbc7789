"""The filters under Gaussian noise: steady, transient, and scheduled over a horizon."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...base.arrays import Array, Missing, count, shaped
from ...base.display import Block, Matrix
from ...base.errors import InputError
from ...base.scaling import centre
from ..detection.detector import Detector
from ..estimator import Estimator, Output
from ..linear import LinearEstimator
from ..model import Model
from ..recursion import Recursion
from ..tracker import Tracker
from .kalman import CovarianceRecursion
from .layout import FilterConfig, Gaussian, sizes
from .step import FilterStep, channels
from .trackers import FilterTracker, OnlineTracker

if TYPE_CHECKING:
    from control import StateSpace

_LONGEST_TRANSIENT = 10_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Filter(Estimator):
    """What `umv_filter` and `colored_filter` return.

    Attributes
    ----------
    recipe : FilterConfig
        The variant, the delay of f and the settings of the test.
    """

    recipe: FilterConfig

    _policies: ClassVar[tuple[Missing, ...]] = ("skip", "raise", "hold")

    @property
    @abstractmethod
    def steady(self) -> SteadyFilter | None:
        """The constant-gain filter that this one ends in, if there is one."""

    @property
    def plants(self) -> tuple[tuple[Model, Gaussian], ...]:
        """The matrices and the noise at each step; one entry if the plant is constant."""
        return ((self.steady.model, self.steady.noise),) if self.steady else ()

    @property
    def labels(self) -> Mapping[str, tuple[str, ...]]:
        """The labels of the rows of each field of the estimates."""
        return {channel.name: channel.labels for channel in channels(self.model, self.recipe)}

    @property
    def delays(self) -> Mapping[str, int]:
        """How many samples late each field of the estimates is known; 0 if not listed."""
        covariances = ("Pf", "Pxf") if len(self.recipe.f) else ()
        return dict.fromkeys((*self.labels, *covariances), 0) | dict.fromkeys(self.recipe.late, 1)

    @property
    def gate(self) -> float | None:
        """The standard deviations of the innovation beyond which a reading is left out."""
        return self.recipe.gate

    def online(
        self, x0: ArrayLike | None = None, *, missing: Missing | None = None
    ) -> OnlineTracker:
        """Make a tracker whose ``step(y, u, plant)`` takes each step's matrices as they arrive.

        Parameters
        ----------
        x0, missing : optional
            As for `start`. The covariance of x0 is P0, or the steady P if the filter has no P0.

        Returns
        -------
        OnlineTracker
        """
        if self.model.wraps:
            raise InputError("online takes no wraps, since a turn may differ from step to step.")
        tracker = self._started(partial(OnlineTracker, self, self._P0), x0, missing)
        assert isinstance(tracker, OnlineTracker)
        return tracker

    @property
    @abstractmethod
    def _P0(self) -> Array:
        """The covariance of x0."""

    def _kalman(self) -> CovarianceRecursion:
        return CovarianceRecursion(self.recipe, len(self.model.inputs))

    def _tracker(self, x0: Array | None, missing: str) -> Tracker:
        return FilterTracker(self, self._P0, (), x0, missing)

    def _validate(self) -> None:
        model = self.model
        config = self.recipe
        faults = model.faults if len(config.f) else ()
        groups = model.states, model.outputs, model.disturbances, faults
        units = config.x, config.y, config.d, config.f
        for name, unit, group in zip("xydf", units, groups, strict=True):
            shaped(f"The units of {name}", unit, len(group))
        shaped("P0", self._P0, *model.A.shape)
        if config.detector:
            shaped("whitening", config.detector.whitening, None, len(model.outputs))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SteadyFilter(Filter, LinearEstimator, kind="steady_filter"):
    """A filter with constant gains. It leaves them only while it recovers from missing values.

    Attributes
    ----------
    noise : Gaussian
        The noise that it was designed for.
    system : Recursion
        The gains.
    dof : int
        The degrees of freedom of the test, per sample; at 0 there is no test.
    P, Pf, Pxf : ndarray
        The error covariances of x[k], of f[k], and between them.
    Pd : ndarray or None
        The error covariance of d[k], for the disturbances in ``labels["d"]``.
    root : ndarray
        A square root of the covariance of all its errors, from which the recursion resumes.
    chi_square : Detector or None
        The test on the innovation, if the `detector` that runs is another.
    """

    noise: Gaussian
    system: Recursion
    dof: int
    P: Array
    Pf: Array
    Pxf: Array
    root: Array
    Pd: Array | None = field(default=None, metadata={"since": 2})
    chi_square: Detector | None = field(default=None, metadata={"since": 3})

    def __post_init__(self) -> None:
        if self.recipe.detector:
            object.__setattr__(self, "chi_square", self.chi_square or self.detector)
            object.__setattr__(self, "detector", self.recipe.detector)
        super().__post_init__()

    @property
    def steady(self) -> SteadyFilter:
        """The filter itself."""
        return self

    @cached_property
    def frozen_step(self) -> FilterStep:
        """The step that is taken at every sample, in the form of a schedule's steps."""
        return FilterStep(
            recursion=self.system,
            detector=self.chi_square or self.detector,
            dof=self.dof,
            P=self.P,
            Pf=self.Pf,
            Pxf=self.Pxf,
            Pd=self.Pd,
        )

    @property
    def poles(self) -> NDArray[np.complex128]:
        """The eigenvalues of the recursion, sorted, without the states that only hold d back."""
        order = len(self.system.A) - len(self.recipe.estimated) * self.recipe.d_delay
        return np.sort_complex(eigenvalues(self.system.A[:order, :order]))

    @property
    def gains(self) -> Mapping[str, Array]:
        """The gains on the innovation e, then the whole filter as one system.

        With the plant's matrices, and predictions xp and bp that start at x0 and 0::

            e = y - C xp - D u - noise.D bp
            x = xp + Kx e          next xp = A xp + B u + Lx e
            f = Kf e               next bp = noise.S bp + Lb e

        Only coloured noise has bp and Lb. A late f is ``f[k-1] = Kf e[k] + Lf e[k-1]``, and d has
        Kd and Ld in the same way. The keys A, B, C and D are ``s' = A s + B [y; u]``,
        ``[x; f; residual; d] = C s + D [y; u]``.
        """
        system = self.system
        whole = {"A": system.A, "B": system.B, "C": system.C, "D": system.D}
        return self.frozen_step.innovation_gains(self.recipe) | whole

    @property
    def _P0(self) -> Array:
        return self.P

    def _assemble(self) -> Recursion:
        return self.system

    def _validate(self) -> None:
        super()._validate()
        kalman = self._kalman()
        self.noise.fit(self.model, len(self.recipe.b))
        self.frozen_step.fit(self.model, kalman)
        shaped("root", self.root, kalman.n_estimates + kalman.n_s, None)

    def _facts(self) -> Iterator[Block]:
        yield self._describe_poles()
        yield from self.frozen_step.describe(self.recipe, "steady")
        yield "The A, B, C, D below are the whole filter, from [y; u] to its estimates."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TransientFilter(Filter, kind="transient_filter"):
    """A filter for a constant plant that starts from P0, and switches to `steady` once converged.

    Attributes
    ----------
    P0 : ndarray
        The covariance of x0.
    limit : SteadyFilter
        The same as `steady`.
    """

    P0: Array
    limit: SteadyFilter

    @property
    def steady(self) -> SteadyFilter:
        """The constant-gain filter that this one ends in."""
        return self.limit

    @property
    def poles(self) -> NDArray[np.complex128]:
        """The poles of the steady filter."""
        return self.limit.poles

    @property
    def delay(self) -> int:
        """How many samples late the state is known."""
        return self.limit.delay

    @property
    def dof(self) -> int:
        """The degrees of freedom of the steady test, per sample."""
        return self.limit.dof

    @property
    def detector(self) -> Detector | None:
        """The test that runs, with its steady threshold."""
        return self.limit.detector

    @property
    def occurrence(self) -> Array:
        """The occurrence matrix of the steady filter."""
        return self.limit.occurrence

    @property
    def gains(self) -> Mapping[str, Array]:
        """The gains of the steady filter."""
        return self.limit.gains

    def fault_map(self) -> StateSpace:
        """Return the `fault_map` of the steady filter."""
        return self.limit.fault_map()

    def smallest_faults(self, threshold: float | None = None) -> dict[str, float]:
        """Return the `smallest_faults` of the steady filter."""
        return self.limit.smallest_faults(threshold)

    def to_statespace(self, output: Output | None = None) -> StateSpace:
        """Return the steady filter as a python-control system, as its `to_statespace` does."""
        return self.limit.to_statespace(output)

    def schedule(self, horizon: int | None = None) -> ScheduledFilter:
        """Freeze the gains of the transient, so that no covariance is computed while running.

        Parameters
        ----------
        horizon : int, optional
            The most steps to freeze. If the filter has not converged by then, the schedule ends
            there; without `horizon` that is an error after 10,000 steps.

        Returns
        -------
        ScheduledFilter
        """
        from .schedule import transient_steps

        most = _LONGEST_TRANSIENT if horizon is None else count("horizon", horizon)
        steps, done = transient_steps(self._kalman(), self.limit, self.P0, most)
        if not done and horizon is None:
            raise InputError(
                f"The gains have not converged after {most} samples. Use the filter's steady, or "
                "schedule(horizon) for a run of known length."
            )
        return ScheduledFilter(
            method=self.method,
            model=self.model,
            recipe=self.recipe,
            P0=self.P0,
            steps=tuple(steps),
            models=(self.model,),
            noises=(self.limit.noise,),
            limit=self.limit if done else None,
        )

    @property
    def _P0(self) -> Array:
        return self.P0

    def _facts(self) -> Iterator[Block]:
        yield "It starts from P0 and converges to this steady filter:"
        yield from self.limit._facts()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScheduledFilter(Filter, kind="scheduled_filter"):
    """A filter whose gains are frozen step by step over a horizon.

    Attributes
    ----------
    P0 : ndarray
        The covariance of x0.
    steps : tuple of FilterStep
        The gains at each sample.
    models, noises : tuple
        The plant at each step, for recovering from missing values; one entry if it is constant.
    limit : SteadyFilter or None
        The same as `steady`.
    """

    P0: Array
    steps: tuple[FilterStep, ...]
    models: tuple[Model, ...]
    noises: tuple[Gaussian, ...]
    limit: SteadyFilter | None = None

    @property
    def steady(self) -> SteadyFilter | None:
        """The filter that takes over after the last step; with None, no more can be run."""
        return self.limit

    @property
    def plants(self) -> tuple[tuple[Model, Gaussian], ...]:
        """The `models` with their `noises`."""
        return tuple(zip(self.models, self.noises, strict=True))

    @property
    def detector(self) -> Detector | None:
        """The test that runs, with its last threshold."""
        if self.limit:
            return self.limit.detector
        return self.recipe.detector or self.steps[-1].detector

    @property
    def feedthrough(self) -> bool:
        """Whether the estimates at some sample need the u of that same sample."""
        return any(model.D.any() for model in self.models)

    @property
    def _P0(self) -> Array:
        return self.P0

    def _tracker(self, x0: Array | None, missing: str) -> Tracker:
        return FilterTracker(self, self.P0, self.steps, x0, missing)

    def _validate(self) -> None:
        super()._validate()
        if not self.steps or len(self.models) not in (1, len(self.steps)):
            raise InputError("a schedule needs steps, and one plant or one for each step.")
        kalman = self._kalman()
        for step in self.steps:
            step.fit(self.model, kalman)
        for model, noise in self.plants:
            noise.fit(self.model, len(self.recipe.b))
            if sizes(model) != sizes(self.model):
                raise InputError("the plants of a schedule differ in size.")

    def _facts(self) -> Iterator[Block]:
        then = "" if self.limit is None else ", then the steady filter"
        yield f"gain schedule of {len(self.steps)} steps{then}"
        yield from self.steps[-1].describe(self.recipe, "final")
        for name, gain in self.steps[-1].innovation_gains(self.recipe).items():
            yield Matrix(f"final {name}", gain)


def eigenvalues(A: Array) -> Array:
    """Return the eigenvalues of a discrete A; near the identity, ``A - I`` keeps their digits."""
    shift = centre(A)
    return np.linalg.eigvals(A - shift * np.eye(len(A))) + shift
