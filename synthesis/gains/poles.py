"""What the user asks of an observer's poles, and the output injections that deliver it."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from ...base.arrays import Array, positive, vector
from ...base.display import number, numbers
from ...base.errors import InputError
from ...base.frequencies import z_to_s
from ...base.scaling import centre
from ...design.geometry.rank import RankDecider, perturbed_copies, split
from ...design.geometry.staircase import unobservable
from ...design.geometry.structure import stability_margin
from ...design.verdicts.verdict import Verdict
from .placement import POLE_TOLERANCE, null_space, placements, pole_error
from .regional_placement import regional_gains
from .regions import Region
from .riccati import Weights

#: How near a listed pole must be to a fixed one to stand for it: the digits that reports print.
_SAME_POLE = 1e-3
#: A pole whose imaginary part is less than this share of its magnitude is real.
_REAL = 1e-12
#: Two poles that differ by less than this share from conjugates are a pair.
_CONJUGATE = 1e-9
#: A computed C carries this many times the rounding error of a given one.
_COMPUTED_ROUNDING = 1e3


@dataclass(frozen=True)
class PoleSpec:
    """A checked request: exact poles, a region for them, a least rate of decay, or stability.

    `name` is the argument that gave the poles, for messages. With `faster`, a request for no more
    than stability or a decay is met with faster poles than it needs, which amplify rounding less.
    """

    dt: float | bool
    poles: Array | None = None
    decay: float = 0.0
    radius: float | None = None
    center: float = 0.0
    damping: float | None = None
    name: str = "poles"
    faster: bool = False

    @classmethod
    def of(
        cls,
        dt: float | bool,
        poles: ArrayLike | None = None,
        decay: float | None = None,
        radius: float | None = None,
        center: float = 0.0,
        damping: float | None = None,
    ) -> Self:
        """Check the arguments of a synthesis function."""
        asked = {"decay": decay, "radius": radius, "damping": damping}
        limits = {name: positive(name, value) for name, value in asked.items() if value is not None}
        if poles is not None and limits:
            raise InputError(f"Give either poles or {' and '.join(limits)}, not both.")
        if limits.get("damping", 0) >= 1:
            raise InputError(
                f"damping must be below 1, not {damping!r}; for real poles, list them."
            )
        middle = vector("center", center, 1).item()
        if middle and radius is None:
            raise InputError("center is that of a disk, so it needs a radius.")
        wanted = None if poles is None else checked_poles("poles", poles, bool(dt))
        spec = cls(
            dt,
            wanted,
            decay=limits.get("decay", 0.0),
            radius=limits.get("radius"),
            center=middle,
            damping=limits.get("damping"),
        )
        low, high = spec.region.span()
        if radius is not None and low >= high:
            raise InputError(f"No stable pole has {' and '.join(spec._slacks(np.zeros(0)))}.")
        return spec

    @property
    def places_poles(self) -> bool:
        """Whether the request needs `gains`; any other is met by a Riccati equation."""
        return bool(self.poles is not None or self.radius or self.damping)

    @property
    def decay_per_step(self) -> float:
        """The decay rate, per sample if the plant is discrete."""
        return self.decay * (self.dt or 1)

    @property
    def region(self) -> Region:
        """The convex region in which free poles are put."""
        if self.dt:
            region = Region.disk(0, math.exp(-self.decay * self.dt))
        else:
            region = Region.left_of(-self.decay)
        if self.radius:
            region &= Region.disk(self.center, self.radius)
        if self.damping:
            ray = complex(-self.damping, math.sqrt(1 - self.damping**2))
            if not self.dt:
                return region & Region.cone(0, ray)
            # Constant damping is a spiral, which bounds no convex region. This kite lies within it.
            top = cmath.exp(ray * math.acos(self.damping) / ray.imag)
            tail = -math.exp(math.pi * ray.real / ray.imag)
            region &= Region.cone(1, top) & Region.cone(tail, top)
        return region

    def _slacks(self, poles: Array) -> dict[str, Array]:
        """Return how well each pole meets each part of the request, by the part's wording."""
        slacks = {}
        if self.decay:
            inside = math.exp(-self.decay * self.dt) - np.abs(poles)
            slacks[f"decay = {self.decay:g}"] = inside if self.dt else -self.decay - poles.real
        if self.radius:
            about = f" about center = {self.center:g}" if self.center else ""
            slacks[f"radius = {self.radius:g}{about}"] = self.radius - np.abs(poles - self.center)
        if self.damping:
            slacks[f"damping = {self.damping:g}"] = self._damping(poles) - self.damping
        return slacks

    def _damping(self, poles: Array) -> Array:
        return -np.cos(np.angle(z_to_s(poles, bool(self.dt))))

    def slack(self, poles: Array) -> Array:
        """Return a measure of how far inside the allowed region each pole is."""
        stable = stability_margin(poles, bool(self.dt))
        return np.min([stable, *self._slacks(poles).values()], axis=0)

    def allow(self, fixed: Array, verdict: Verdict) -> None:
        """Refuse if a pole that no gain can move is outside the allowed region."""
        fixed = np.asarray(fixed)
        for request, slack in self._slacks(fixed).items():
            if slack.min(initial=1) > 0:
                continue
            worst = fixed[slack.argmin()]
            if request.startswith("decay"):
                limit = -float(z_to_s(worst, self.dt).real)
                advice = f"decay below {limit:.4g}"
            elif request.startswith("radius"):
                advice = f"radius above {number(abs(worst - self.center), 6)}"
            else:
                advice = f"damping below {self._damping(worst):.4g}"
            verdict.refuse(
                f"No {verdict.title} has {request}: the zero at {number(worst)} is a fixed pole. "
                f"Ask for a {advice}."
            )

    def is_met(self, A: Array, C: Array, K: Array) -> bool:
        """Tell whether the poles of ``A - K C`` are in the allowed region."""
        return bool(np.isfinite(K).all() and (self.slack(np.linalg.eigvals(A - K @ C)) > 0).all())

    def gains(
        self, A: Array, C: Array, rate: float, noise: Weights | None = None
    ) -> Iterator[Array]:
        """Yield each gain K that is found to place the poles of ``A - K C``, best first.

        The pair must be detectable and in balanced units, where `rate` is a typical entry of A.
        """
        discrete = bool(self.dt)
        observable, fixed = split_fixed(A, C, rate)
        A_observable = observable.T @ A @ observable
        C_observable = C @ observable
        if self.poles is None:
            for K in regional_gains(A_observable, C_observable, self.region, rate):
                if self.is_met(A, C, observable @ K):
                    yield observable @ K
            return
        free = free_poles(self.poles, fixed, len(A), discrete, self.name)
        wanted = np.concatenate([free, fixed])
        for K in placements(A_observable, C_observable, free):
            if not np.isfinite(K).all():
                continue
            if pole_error(A - observable @ K @ C, wanted, discrete) < POLE_TOLERANCE:
                yield observable @ K

    @property
    def advice(self) -> str:
        """What to change if no gain is found."""
        if self.poles is not None:
            return "Choose poles nearer to the plant's own, or leave them out."
        if self.radius or self.damping:
            return "Ask for a larger region, or one nearer to the plant's own poles."
        return "Ask for a smaller decay." if self.decay else "Add a sensor or reduce the model."


def split_fixed(A: Array, C: Array, rate: float) -> tuple[Array, Array]:
    """Return a basis of the observable part of a balanced pair, and the poles of the rest."""
    shift = centre(A) * np.eye(len(A))
    pair = np.vstack([(A - shift) / rate, C])
    decider = RankDecider(max(float(np.linalg.norm(pair)), 1.0))
    stack = perturbed_copies(pair, decider.norm)
    hidden = unobservable(stack[:, : len(A)], stack[:, len(A) :], decider)[0][0]
    return null_space(hidden.T), np.sort_complex(np.linalg.eigvals(hidden.T @ A @ hidden))


def seen_outputs(C: Array) -> list[Array]:
    """Return bases of the outputs that a computed, balanced C reaches, and of the idle rest.

    An output that repeats others sees only rounding errors, and must be given no gain.
    """
    U, _, _, rank, _ = split(C, _COMPUTED_ROUNDING * (1 + float(np.linalg.norm(C))))
    return np.hsplit(U, [rank])


def checked_poles(name: str, given: ArrayLike, discrete: bool) -> Array:
    """Return stable poles whose complex members come in exactly conjugate pairs."""
    try:
        values = np.asarray(given)
        if values.dtype.kind in "USb" or any(isinstance(v, str) for v in values.flat):
            raise TypeError
        poles = np.atleast_1d(values.astype(complex).squeeze())
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of numbers.") from None
    if poles.ndim > 1 or not np.isfinite(poles).all():
        raise InputError(f"{name} must be a flat list of finite numbers, with no NaN.")
    unstable = poles[stability_margin(poles, discrete) <= 0]
    if unstable.size:
        region = "inside the unit circle" if discrete else "in the open left half-plane"
        raise InputError(
            f"{name} has the unstable {numbers(unstable)}; in "
            f"{'discrete' if discrete else 'continuous'} time poles must lie {region}."
        )
    return _paired(name, poles)


def _paired(name: str, poles: Array) -> Array:
    """Return the real poles, then those of the upper half-plane, then their exact conjugates."""
    poles = np.where(np.abs(poles.imag) <= _REAL * np.abs(poles), poles.real, poles)
    upper = poles[poles.imag > 0]
    lower = poles[poles.imag < 0]
    gaps = np.abs(upper[:, None] - lower.conj()) / np.abs(lower)
    rows, columns = linear_sum_assignment(gaps)
    paired = gaps[rows, columns] < _CONJUGATE
    unpaired = [*np.delete(upper, rows[paired]), *np.delete(lower, columns[paired])]
    if unpaired:
        raise InputError(f"{name} has {numbers(unpaired)} unpaired; add the complex conjugate.")
    return np.concatenate([poles[poles.imag == 0], upper, upper.conj()])


def free_poles(
    poles: Array, fixed: Array, order: int, discrete: bool, name: str = "poles"
) -> Array:
    """Return the poles to place, from a list of just those or of all."""
    movable = order - len(fixed)
    if len(poles) == movable:
        return poles
    if not len(fixed):
        raise InputError(f"{name} has {len(poles)} entries, but the observer has {order} poles.")
    rule = (
        f"{len(fixed)} of the observer's {order} poles cannot be moved from the zeros "
        f"{numbers(fixed, 6)}. List the {movable} free poles, or all {order} with the fixed ones."
    )
    if len(poles) != order:
        raise InputError(f"{name} has {len(poles)} entries. {rule}")
    # Near the unit circle it is the distance from it that sets a pole's speed.
    scales = np.minimum(1, 50 * (1 - np.abs(poles))) if discrete else np.abs(poles)
    gaps = np.abs(fixed[:, None] - poles) / scales
    rows, columns = linear_sum_assignment(gaps)
    free = np.delete(poles, columns)
    if gaps[rows, columns].max() > _SAME_POLE or (free.imag > 0).sum() != (free.imag < 0).sum():
        raise InputError(f"{name} leaves out a fixed pole. {rule}")
    return free
