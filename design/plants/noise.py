"""The noise models: white, coloured and bounded."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag, expm

from ...base.arrays import Array, real
from ...base.display import Block, Displayed, Matrix
from ...base.errors import InputError
from ...base.factors import root
from ...runtime.lti import hold_matrices
from ...runtime.recursion import propagate
from .entries import entries, public, substitute, symbols

#: The asymmetry, and the negative eigenvalue, that rounding may leave in a correlation matrix.
_ROUNDING = 1e-8
#: A variance that is not positive is judged as if it were this part of the largest one.
_VARIANCE_FLOOR = 1e-7


def square(name: str, value: Array, size: int) -> Array:
    """Return a square matrix from itself, from its diagonal, or from a multiple of the identity."""
    if value.ndim == 0 or value.shape == (size,):
        return entries(name, np.diag(np.broadcast_to(value, size)))
    if value.shape != (size, size):
        raise InputError(f"{name} has shape {value.shape}, but must be {size} by {size}.")
    return value


def covariance(name: str, value: Any, size: int | None = None) -> Array:
    """Return a symmetric positive semidefinite matrix, forgiving errors of rounding size.

    A number or a flat list stands for the diagonal. The test does not depend on units.
    """
    matrix = real(name, value)
    if size is None:
        size = len(np.atleast_1d(matrix))
    matrix = square(name, matrix, size)
    variances = np.diag(matrix)
    floor = _VARIANCE_FLOOR * np.abs(variances).max(initial=0)
    std = np.sqrt(np.where(variances > 0, variances, floor))
    std[std == 0] = 1
    correlation = matrix / np.outer(std, std)
    if np.abs(correlation - correlation.T).max(initial=0) > _ROUNDING:
        raise InputError(f"{name} is not symmetric, so it is not a covariance.")
    matrix = (matrix + matrix.T) / 2
    if np.linalg.eigvalsh((correlation + correlation.T) / 2).min(initial=0) < -_ROUNDING:
        raise InputError(
            f"{name} is indefinite (it has the eigenvalue {np.linalg.eigvalsh(matrix)[0]:.3g}); "
            "it must be positive semidefinite."
        )
    return matrix


def accumulated_covariance(A: Array, Q: Array, dt: float) -> Array:
    """Return the covariance that white noise of intensity Q adds to ``x' = A x + w`` over `dt`.

    It is the integral of ``exp(A t) Q exp(A t)'`` from 0 to `dt`. Van Loan's exponential
    ("Computing integrals involving the matrix exponential") overflows for a stiff A, so it is taken
    over a short step, which is then doubled.
    """
    n = len(A)
    doublings = int(np.ceil(np.log2(max(np.linalg.norm(A, 1) * dt, 1))))
    van_loan = expm(np.block([[-A, Q], [np.zeros((n, n)), A.T]]) * dt / 2**doublings)
    transition = van_loan[n:, n:].T
    total = transition @ van_loan[:n, n:]
    for _ in range(doublings):
        total = total + transition @ total @ transition.T
        transition = transition @ transition
    return (total + total.T) / 2


class ShapingFilter(NamedTuple):
    """Gaussian noise from white noise: ``v = D b`` with ``b[k+1] = S b[k] + e[k+1]``.

    Q and R are the covariances of w and of e.
    """

    Q: Array
    R: Array
    S: Array
    D: Array


class Source:
    """The random numbers of one simulation, and what coloured noise remembers between draws.

    Attributes
    ----------
    corners : bool
        Whether bounded noise is always at one of its bounds.
    next_state : ndarray or None
        ``S b`` for the last state b of a shaping filter; None before the first draw.
    """

    def __init__(self, rng: np.random.Generator, corners: bool = False) -> None:
        self.rng = rng
        self.corners = corners
        self.next_state: Array | None = None

    def gaussian(self, covariance: Array, samples: int) -> Array:
        """Return independent columns with this covariance."""
        return root(covariance) @ self.rng.standard_normal((len(covariance), samples))

    def noise(self, model: Noise | None, samples: int, n: int, p: int) -> tuple[Array, Array]:
        """Return w and v for the next samples; they are zero if there is no model."""
        if model is None:
            return np.zeros((n, samples)), np.zeros((p, samples))
        return model.draw(self, samples)


@dataclass(frozen=True, eq=False, repr=False)
class Noise(Displayed):
    """Base of the noise models. Entries may be numbers or SymPy expressions.

    The first field of each kind describes w. The methods serve the rest of the package, and take
    the model as a plant holds it: at full size, and unless they say otherwise in numbers.
    """

    #: Whether the model has no meaning in continuous time.
    discrete_only: ClassVar[bool] = False

    def __post_init__(self) -> None:
        given = {
            field.name: entries(field.name, getattr(self, field.name)) for field in fields(self)
        }
        for name, matrix in given.items():
            symbolic = bool(symbols([matrix]))
            checked = matrix if symbolic else self._checked(name, real(name, matrix))
            object.__setattr__(self, name, public(name, checked, symbolic))
        object.__setattr__(self, "_entries", given)

    @property
    def entries(self) -> Mapping[str, Array]:
        """The matrices as given: float arrays, or object arrays of SymPy expressions."""
        return dict(self.__dict__["_entries"])

    def draw(self, source: Source, samples: int) -> tuple[Array, Array]:
        """Return w and v for the next samples."""
        raise NotImplementedError

    def shaping_filter(self) -> ShapingFilter | None:
        """Return the filter that makes this noise from white noise; None if it is not Gaussian."""
        return None

    def as_gaussian(self, held: float) -> Noise:
        """Return Gaussian noise with the second moments of draws that are each held this long."""
        return self

    def sensor_scales(self) -> Array | None:
        """Return the size of each sensor's noise, if the model states it directly."""
        return None

    def sampled(self, A: Array, period: float) -> Self:
        """Return the noise per sample of ``x' = A x + w`` under a zero-order hold."""
        raise NotImplementedError

    def euler_sampled(self, times: Callable[[Array, Any], Array], period: Any) -> Self:
        """Return the noise per sample of Euler's step; `times` scales entries, symbols too."""
        raise NotImplementedError

    def averaged(self, drawn: Array, intervals: Array) -> Array:
        """Turn draws of a continuous noise into the values that are held over some intervals."""
        return drawn

    def integrated(
        self, source: Source, drawn: Array, A: Array, hold: Array, interval: float
    ) -> Array:
        """Return what w adds to ``x' = A x + w`` over an interval, for each column of draws.

        `hold` is the integral of ``exp(A t)`` over the interval.
        """
        return hold @ drawn

    def through(self, gain: Array) -> Self:
        """Return the model with ``gain @ w`` in place of w; either may have parameters."""
        given = self.entries
        if not symbols([gain, *given.values()]):
            gain = real("M", gain)
        name = fields(self)[0].name
        return replace(self, **{**given, name: self._mapped(gain, given[name])})

    def noisy_equations(self) -> list[int]:
        """Return the entries of w that are not always zero."""
        rows = self.entries[fields(self)[0].name]
        return [i for i, row in enumerate(rows) if np.any(row != 0)]

    def with_sensors(self, count: int) -> Self:
        """Return the model with more outputs, each as noisy as the median one."""
        raise NotImplementedError

    def substituted(self, rule: Mapping[Any, Any]) -> Self:
        """Return the model with values in place of parameters."""
        return type(self)(**{name: substitute(M, rule) for name, M in self.entries.items()})

    def _mapped(self, gain: Array, on_state: Array) -> Array:
        return gain @ on_state @ gain.T

    def _checked(self, name: str, value: Array) -> Array:
        if name not in ("Q", "R"):
            return value
        matrix = covariance(name, value)
        return matrix if value.ndim == 2 else value

    def _sized(self, n: int, p: int) -> Self:
        raise NotImplementedError

    def _blocks(self) -> Iterator[Block]:
        yield type(self).__name__
        yield from (Matrix(field.name, getattr(self, field.name)) for field in fields(self))


@dataclass(frozen=True, eq=False, repr=False)
class WhiteNoise(Noise):
    """Independent, zero-mean Gaussian noises w on the state and v on the output.

    Parameters
    ----------
    Q, R : array_like
        The covariances of w and v; in continuous time, their intensities. A number or a flat
        list stands for the diagonal.
    """

    Q: Any
    R: Any

    def draw(self, source: Source, samples: int) -> tuple[Array, Array]:
        """Return w and v with the covariances Q and R."""
        return source.gaussian(self.Q, samples), source.gaussian(self.R, samples)

    def shaping_filter(self) -> ShapingFilter:
        """Return the filter with no memory."""
        p = len(self.R)
        return ShapingFilter(self.Q, self.R, np.zeros((p, p)), np.eye(p))

    def sensor_scales(self) -> Array:
        """Return the standard deviations."""
        return np.sqrt(self.R.diagonal())

    def sampled(self, A: Array, period: float) -> Self:
        """Return the covariances of what w adds in a period, and of the average of v over it."""
        return type(self)(accumulated_covariance(A, self.Q, period), self.R / period)

    def euler_sampled(self, times: Callable[[Array, Any], Array], period: Any) -> Self:
        """Return ``Q period`` and ``R / period``."""
        return type(self)(times(self.entries["Q"], period), times(self.entries["R"], 1 / period))

    def averaged(self, drawn: Array, intervals: Array) -> Array:
        """Scale the draws, since the average over an interval has the variance ``R / interval``."""
        return drawn / np.sqrt(intervals)

    def integrated(
        self, source: Source, drawn: Array, A: Array, hold: Array, interval: float
    ) -> Array:
        """Draw afresh with the exact covariance, since white noise is not held."""
        return source.gaussian(accumulated_covariance(A, self.Q, interval), drawn.shape[1])

    def with_sensors(self, count: int) -> Self:
        """Append independent sensors with the median variance."""
        variance = np.median(np.diag(self.R))
        return type(self)(self.Q, block_diag(self.R, variance * np.eye(count)))

    def _sized(self, n: int, p: int) -> Self:
        return type(self)(square("Q", self.entries["Q"], n), square("R", self.entries["R"], p))


@dataclass(frozen=True, eq=False, repr=False)
class ColoredNoise(Noise):
    """White noise w on the state, and ``v = D b`` with ``b[k+1] = S b[k] + e[k+1]``, ``b[0] = 0``.

    Parameters
    ----------
    Q, R : array_like
        The covariances of w and of the white noise e.
    S, D : array_like
        The dynamics of the noise, and how it reaches the outputs.

    Notes
    -----
    For each matrix, a number or a flat list stands for the diagonal.
    """

    Q: Any
    R: Any
    S: Any
    D: Any

    discrete_only: ClassVar[bool] = True

    def draw(self, source: Source, samples: int) -> tuple[Array, Array]:
        """Return w and v, going on from the state at which the source's last draw ended."""
        w = source.gaussian(self.Q, samples)
        e = source.gaussian(self.R, samples)
        first = np.zeros(len(e))
        if source.next_state is not None:
            first = source.next_state + e[:, 0]
        b = propagate(self.S, e[:, 1:], first)
        source.next_state = self.S @ b[:, -1]
        return w, self.D @ b

    def shaping_filter(self) -> ShapingFilter:
        """Return the model's own matrices."""
        return ShapingFilter(self.Q, self.R, self.S, self.D)

    def with_sensors(self, count: int) -> Self:
        """Append sensors with white noise of the median variance."""
        identity = np.eye(count)
        variance = np.median(np.diag(self.D @ self.R @ self.D.T))
        R = block_diag(self.R, variance * identity)
        S = block_diag(self.S, 0 * identity)
        D = block_diag(self.D, identity)
        return type(self)(self.Q, R, S, D)

    def _sized(self, n: int, p: int) -> Self:
        Q, R, S, D = self.entries.values()
        if D.ndim != 2:
            D = square("The noise's D", D, p)
        if len(D) != p:
            raise InputError(f"The noise's D has {len(D)} rows, but there are {p} outputs.")
        order = D.shape[1]
        return type(self)(square("Q", Q, n), square("R", R, order), square("S", S, order), D)


@dataclass(frozen=True, eq=False, repr=False)
class BoundedNoise(Noise):
    """Noises of which only bounds are known, entry by entry.

    Parameters
    ----------
    w, v : array_like
        The largest magnitudes of the noise on each state and each output; one number serves all.
    """

    w: Any
    v: Any

    def draw(self, source: Source, samples: int) -> tuple[Array, Array]:
        """Return w and v, uniform within their bounds or always at one of them."""
        n = len(self.w)
        unit = source.rng.uniform(-1, 1, (n + len(self.v), samples))
        if source.corners:
            unit = np.copysign(1, unit)
        return self.w[:, None] * unit[:n], self.v[:, None] * unit[n:]

    def as_gaussian(self, held: float) -> WhiteNoise:
        """Return white noise; a uniform draw has a third of its bound's square as its variance."""
        return WhiteNoise(np.diag(self.w**2 * held / 3), np.diag(self.v**2 * held / 3))

    def sensor_scales(self) -> Array:
        """Return the bounds."""
        return self.v

    def sampled(self, A: Array, period: float) -> Self:
        """Return true bounds, by the Metzler matrix whose exponential bounds that of A."""
        metzler = np.where(np.eye(len(A), dtype=bool), A, np.abs(A))
        _, hold, _ = hold_matrices(metzler, period)
        return type(self)(hold @ self.w, self.v)

    def euler_sampled(self, times: Callable[[Array, Any], Array], period: Any) -> Self:
        """Return ``w period`` and v."""
        return type(self)(times(self.entries["w"], period), self.entries["v"])

    def with_sensors(self, count: int) -> Self:
        """Append sensors with the median bound."""
        return type(self)(self.w, np.append(self.v, np.full(count, np.median(self.v))))

    def _mapped(self, gain: Array, on_state: Array) -> Array:
        return np.abs(gain) @ on_state

    def _checked(self, name: str, value: Array) -> Array:
        if (value < 0).any():
            raise InputError(f"The bound {name} has the negative entry {value.min():g}.")
        return value

    def _sized(self, n: int, p: int) -> Self:
        bounds = []
        for (name, bound), size in zip(self.entries.items(), (n, p), strict=True):
            if bound.ndim and bound.shape not in ((size,), (size, 1), (1, size)):
                raise InputError(f"The bound {name} has shape {bound.shape}; give {size} entries.")
            bounds.append(np.broadcast_to(bound.ravel(), size))
        return type(self)(*bounds)


def sized(noise: object, n: int, p: int, dt: float | bool) -> Noise:
    """Return a noise model at full size, for a plant with n equations and p outputs."""
    if not isinstance(noise, Noise):
        raise InputError("noise must be a WhiteNoise, a ColoredNoise or a BoundedNoise.")
    if noise.discrete_only and not dt:
        raise InputError(f"{type(noise).__name__} is a discrete model, but dt is 0.")
    return noise._sized(n, p)
