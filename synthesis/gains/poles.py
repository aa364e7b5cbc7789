"""What the user asks of an observer's poles, and the output injections that deliver it."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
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
from ...design.plants.noise import WhiteNoise
from ...design.plants.plant import Plant
from ...design.verdicts.verdict import Verdict
from .placement import POLE_TOLERANCE, null_space, placements, pole_error
from .regional_placement import regional_gains
from .regions import Region
from .riccati import Weights, riccati_gains

#: How near a listed pole must be to a fixed one to stand for it: the digits that reports print.
_SAME_POLE = 1e-3
#: With more states than this, faster poles are slow to find and seldom better conditioned.
_MOST_RETRIED = 50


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
        least, disk = limits.get("decay", 0.0), (limits.get("radius"), middle)
        spec = cls(dt, wanted, least, *disk, limits.get("damping"))
        if radius is not None and np.subtract(*spec.region.span()) >= 0:
            raise InputError(f"No stable pole has {' and '.join(spec._slacks(np.zeros(0)))}.")
        return spec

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
        for request, slack in self._slacks(fixed := np.asarray(fixed)).items():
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

    def gains(
        self, A: Array, C: Array, rate: float, noise: Weights | None = None
    ) -> Iterator[Array]:
        """Yield each gain K that is found to give ``A - K C`` the poles asked for, best first.

        The pair must be detectable and in balanced units, where `rate` is a typical entry of A.
        """
        discrete = bool(self.dt)
        if self.poles is None:
            if self.radius or self.damping or self.faster:
                seen = split_fixed(A, C, rate)[0]
                pair = seen.T @ A @ seen, C @ seen
                if self.faster:
                    inner = self._faster_gains(*pair, rate)
                else:
                    inner = regional_gains(*pair, self.region, rate)
                trials: Iterator[Array] = (seen @ K for K in inner)
            else:
                trials = riccati_gains(A, C, discrete, rate, self.decay * (self.dt or 1), noise)
            for K in trials:
                if np.isfinite(K).all() and (self.slack(np.linalg.eigvals(A - K @ C)) > 0).all():
                    yield K
            return
        seen, fixed = split_fixed(A, C, rate)
        free = free_poles(self.poles, fixed, len(A), discrete, self.name)
        for K in placements(seen.T @ A @ seen, C @ seen, free):
            if np.isfinite(K).all():
                whole = pole_error(A - seen @ K @ C, np.concatenate([free, fixed]), discrete)
                if whole < POLE_TOLERANCE:
                    yield seen @ K

    def _faster_gains(self, A: Array, C: Array, rate: float) -> Iterator[Array]:
        """Yield gains that leave an observable pair no pole far slower than the plant's `rate`."""
        decay = self.decay * (self.dt or 1)
        for least in (rate / 30, rate / 10, rate / 3):
            if least > decay:
                yield from islice(riccati_gains(A, C, bool(self.dt), rate, least, None), 1)
        speeds = np.linspace(1, 3, len(A)) * max(rate, 1.1 * decay)
        yield from placements(A, C, np.exp(-speeds) if self.dt else -speeds)

    def seen_gains(self, A: Array, C: Array, rate: float) -> Iterator[Array]:
        """Yield the `gains` that use only the `seen_outputs` of a computed C."""
        seen = seen_outputs(C)[0]
        return (K @ seen.T for K in self.gains(A, seen.T @ C, rate))

    @property
    def advice(self) -> str:
        """What to change if no gain is found."""
        if self.poles is not None:
            return "Choose poles nearer to the plant's own, or leave them out."
        if self.radius or self.damping:
            return "Ask for a larger region, or one nearer to the plant's own poles."
        return "Ask for a smaller decay." if self.decay else "Add a sensor or reduce the model."


def easier_requests(plant: Plant, spec: PoleSpec) -> Iterator[tuple[Plant, PoleSpec]]:
    """Yield a request, and then others that meet it too, for `best` to fall back on.

    The Kalman gain can be too large or too slow for floating point where another gain is not.
    """
    yield plant, spec
    if spec.poles is None and not spec.radius and not spec.damping:
        if isinstance(plant.noise, WhiteNoise):
            yield (plant := plant.replace(noise=None)), spec
        if len(plant.states) <= _MOST_RETRIED:
            yield plant, replace(spec, faster=True)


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
    U, _, _, rank, _ = split(C, 1e3 * (1 + float(np.linalg.norm(C))))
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
    if (unstable := poles[stability_margin(poles, discrete) <= 0]).size:
        region = "inside the unit circle" if discrete else "in the open left half-plane"
        raise InputError(
            f"{name} has the unstable {numbers(unstable)}; in "
            f"{'discrete' if discrete else 'continuous'} time poles must lie {region}."
        )
    poles = np.where(np.abs(poles.imag) <= 1e-12 * np.abs(poles), poles.real, poles)
    upper, lower = poles[poles.imag > 0], poles[poles.imag < 0]
    gaps = np.abs(upper[:, None] - lower.conj()) / np.abs(lower)
    rows, columns = linear_sum_assignment(gaps)
    paired = gaps[rows, columns] < 1e-9
    if lonely := [*np.delete(upper, rows[paired]), *np.delete(lower, columns[paired])]:
        raise InputError(f"{name} has {numbers(lonely)} unpaired; add the complex conjugate.")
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
    sizes = np.minimum(1, 50 * (1 - np.abs(poles))) if discrete else np.abs(poles)
    gaps = np.abs(fixed[:, None] - poles) / sizes
    rows, columns = linear_sum_assignment(gaps)
    free = np.delete(poles, columns)
    if gaps[rows, columns].max() > _SAME_POLE or (free.imag > 0).sum() != (free.imag < 0).sum():
        raise InputError(f"{name} leaves out a fixed pole. {rule}")
    return free
