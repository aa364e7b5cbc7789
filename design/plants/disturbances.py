"""How one unknown input moves: a linear system, perhaps driven by white noise."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy.linalg import block_diag

from ...base.arrays import Array, frozen, positive, real, timebase
from ...base.display import Block, Displayed, Matrix
from ...base.errors import InputError
from ...base.factors import root
from ...runtime.model import describe_time
from ..lti.covariance import steady_covariance
from .entries import Entries, entries, public, substitute, symbols
from .noise import covariance, square

Kind: TypeAlias = Literal["linear", "constant", "ramp", "low_pass", "sinusoids", "arbitrary"]

#: A model whose poles are not this far inside the stability boundary has no steady state.
_STABILITY_MARGIN = 1e-12
#: The square of a larger size is beyond floating point.
_LARGEST_SIZE = 1e154


@dataclass(frozen=True, eq=False, repr=False, init=False)
class DisturbanceModel(Displayed):
    """How one disturbance or fault moves: ``b' = A b + w`` and ``d = C b``, with w white.

    Most models come from `constant`, `ramp`, `low_pass` or `sinusoids`, and ``a + b`` is the sum of
    two signals. `arbitrary` marks a signal that is to be decoupled exactly. Sizes are optional:
    they serve to draw the signal, to predict errors and to find the optimal gains.

    Parameters
    ----------
    A, C : array_like
        The dynamics, and one row; entries may be SymPy expressions. By default d is b[0].
    Q : array_like, optional
        The covariance of w; in continuous time, its intensity. A flat list is the diagonal.
    P0 : array_like, optional
        The covariance of the first b, for drawing the signal. By default a stable model starts in
        its steady state, and any other at zero.
    dt : float or True
        0 for a model in units of time, which suits continuous and sampled plants alike; or the
        sample period of a discrete model, or True for that of the plant.

    Attributes
    ----------
    kind : str
        The name of the method that made it, or "linear".

    Examples
    --------
    >>> import uiokit as uk
    >>> hum = uk.DisturbanceModel.constant() + uk.DisturbanceModel.sinusoids(314)
    >>> hum.order
    3
    """

    A: Array
    C: Array
    Q: Array | None
    P0: Array | None
    dt: float | bool
    kind: Kind

    def __init__(
        self,
        A: Entries,
        C: Entries = None,
        Q: Entries = None,
        *,
        P0: Entries = None,
        dt: float | bool = 0,
    ) -> None:
        dynamics = entries("The model's A", A)
        order = len(np.atleast_1d(dynamics))
        row = np.eye(1, order) if C is None else entries("The model's C", C)
        if row.size != order or (row.ndim > 1 and max(row.shape) < order):
            raise InputError(
                f"The model's C has shape {row.shape}, but must be one row of {order} entries. "
                "Each disturbance has a model of its own."
            )
        given = {"A": square("The model's A", dynamics, order), "C": row.reshape(1, order)}
        for name, value in (("Q", Q), ("P0", P0)):
            if value is not None:
                title = f"The model's {name}"
                given[name] = square(title, entries(title, value), order)
                if not symbols([given[name]]):
                    covariance(title, given[name])
        matrices = {name: public(name, M, bool(symbols([M]))) for name, M in given.items()}
        self.__dict__.update(
            {"Q": None, "P0": None} | matrices,
            dt=timebase(dt),
            kind="linear",
            _entries={name: frozen(matrix) for name, matrix in given.items()},
            _arguments=None,
        )

    @classmethod
    def constant(cls, *, rms: float | None = None, drift: float | None = None) -> DisturbanceModel:
        """Model a level that holds, steps now and then, or wanders as a random walk.

        Parameters
        ----------
        rms : float, optional
            The typical level at the start.
        drift : float, optional
            The rms change over one unit of time. It grows with the root of the time.

        Returns
        -------
        DisturbanceModel
        """
        model = cls(0, 1, _variance("drift", drift), P0=_variance("rms", rms))
        return model._named("constant", rms=rms, drift=drift)

    @classmethod
    def ramp(cls, *, slope: float | None = None, drift: float | None = None) -> DisturbanceModel:
        """Model a signal with a steady or slowly changing slope.

        Parameters
        ----------
        slope : float, optional
            The typical slope at the start.
        drift : float, optional
            The rms change of the slope over one unit of time.

        Returns
        -------
        DisturbanceModel
        """
        Q = None if drift is None else [0, _variance("drift", drift)]
        P0 = None if slope is None else [0, _variance("slope", slope)]
        return cls([[0, 1], [0, 0]], None, Q, P0=P0)._named("ramp", slope=slope, drift=drift)

    @classmethod
    def low_pass(cls, bandwidth: Entries, *, rms: float | None = None) -> DisturbanceModel:
        """Model noise of zero mean behind a first-order lag: a Gauss-Markov signal.

        Parameters
        ----------
        bandwidth : float or sympy.Expr
            The corner in radians per unit of time, which is one over the correlation time.
        rms : float, optional
            The size of the signal.

        Returns
        -------
        DisturbanceModel
        """
        corner = _rates("bandwidth", bandwidth)
        if corner.size != 1:
            raise InputError(f"bandwidth must be one number, not {corner.size}.")
        Q = None if rms is None else 2 * corner * _variance("rms", rms)
        return cls(-corner, 1, Q)._named("low_pass", bandwidth=corner.item(), rms=rms)

    @classmethod
    def sinusoids(
        cls, frequencies: Entries, *, rms: float | None = None, drift: float | None = None
    ) -> DisturbanceModel:
        """Model a sum of sinusoids of known frequency, and of unknown amplitude and phase.

        It has no mean; add `constant` for one.

        Parameters
        ----------
        frequencies : float or list
            In radians per unit of time. They may be SymPy expressions.
        rms : float, optional
            The typical size of each sinusoid at the start.
        drift : float, optional
            The rms change of each one's amplitude over one unit of time.

        Returns
        -------
        DisturbanceModel
        """
        rates = _rates("frequencies", frequencies)
        if not rates.size or len(set(rates.tolist())) < rates.size:
            raise InputError("frequencies must list at least one frequency, and none twice.")
        A = np.kron(np.diag(rates), np.array([[0, 1], [-1, 0]]))
        model = cls(A, [1, 0] * rates.size, _variance("drift", drift), P0=_variance("rms", rms))
        return model._named("sinusoids", frequencies=rates.tolist(), rms=rms, drift=drift)

    @classmethod
    def arbitrary(cls) -> DisturbanceModel:
        """Assume nothing of a signal, so that `disturbance_observer` decouples it as `uio` does.

        Returns
        -------
        DisturbanceModel
            It has no states.
        """
        return cls(np.zeros((0, 0)))._named("arbitrary")

    @property
    def order(self) -> int:
        """The number of states; 0 for an `arbitrary` signal."""
        return len(self.entries["A"])

    @property
    def entries(self) -> Mapping[str, Array]:
        """A and C, with Q and P0 if stated: float arrays, or object arrays of SymPy expressions."""
        return dict(self.__dict__["_entries"])

    @property
    def arguments(self) -> Mapping[str, Any]:
        """The keywords that make this model again, by the method `kind` or by the constructor."""
        named = self.__dict__["_arguments"]
        return {**self.entries, "dt": self.dt} if named is None else dict(named)

    def __add__(self, other: DisturbanceModel) -> DisturbanceModel:
        if not isinstance(other, DisturbanceModel):
            return NotImplemented
        if not self.order or not other.order:
            return self.arbitrary()
        if self.dt != other.dt:
            raise InputError(
                f"Models that are added need one time base, not {describe_time(self.dt)} and "
                f"{describe_time(other.dt)}."
            )
        parts = [_with_first_covariance(self), _with_first_covariance(other)]
        joined = {
            name: block_diag(*(part.get(name, 0 * part["A"]) for part in parts))
            for name in ("A", "Q", "P0")
            if any(name in part for part in parts)
        }
        return DisturbanceModel(C=np.hstack([part["C"] for part in parts]), dt=self.dt, **joined)

    def _named(self, kind: Kind, **arguments: Any) -> DisturbanceModel:
        stated = {name: value for name, value in arguments.items() if value is not None}
        self.__dict__.update(kind=kind, _arguments=stated)
        return self

    def __str__(self) -> str:
        if self.kind == "linear":
            return f"linear of order {self.order}, {describe_time(self.dt)}"
        stated = ", ".join(f"{name}={_short(value)}" for name, value in self.arguments.items())
        return f"{self.kind}({stated})"

    def _blocks(self) -> Iterator[Block]:
        yield f"DisturbanceModel: {self}"
        if self.kind == "linear":
            for name, matrix in self.entries.items():
                yield Matrix(name, public(name, matrix, bool(symbols([matrix]))))


def first_covariance(model: DisturbanceModel) -> Array:
    """Return the covariance of the first b of a model with no parameters."""
    if model.P0 is not None:
        return real("P0", model.P0)
    A = real("A", model.A)
    poles = np.linalg.eigvals(A)
    growth = abs(poles) - 1 if model.dt else poles.real
    if model.Q is None or growth.max() > -_STABILITY_MARGIN:
        return np.zeros_like(A)
    return steady_covariance(A, root(real("Q", model.Q)), bool(model.dt))


def _with_first_covariance(model: DisturbanceModel) -> dict[str, Array]:
    """Return a model's entries with P0 stated, since a sum may lack the steady state of a part."""
    given = dict(model.entries)
    if not symbols(given.values()):
        P0 = first_covariance(model)
        if P0.any():
            given["P0"] = P0
    return given


def with_values(model: DisturbanceModel, rule: Mapping[Any, Any]) -> DisturbanceModel:
    """Return a model with values in place of parameters."""
    if not symbols(model.entries.values()):
        return model
    matrices = {name: substitute(matrix, rule) for name, matrix in model.entries.items()}
    return DisturbanceModel(**matrices, dt=model.dt)


def _variance(name: str, size: float | None) -> float | None:
    if size is None:
        return None
    if size != 0 and positive(name, size) > _LARGEST_SIZE:
        raise InputError(f"{name} = {size:g} is too large to be squared. Use a larger unit.")
    return float(size) ** 2


def _rates(name: str, given: Entries) -> Array:
    rates = entries(name, given).ravel()
    if not symbols([rates]) and (real(name, rates) <= 0).any():
        raise InputError(f"{name} must be positive, in radians per unit of time, not {given!r}.")
    return rates


def _short(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_short, value))}]"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
