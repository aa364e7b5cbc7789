"""One member of a bank: a residual that ignores the unknown input and shows the faults asked."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain, compress

import numpy as np

from ...base.arrays import Array, quoted
from ...base.errors import IllConditionedError, InputError, warn
from ...base.frequencies import resolvents, sweep
from ...design.geometry.parity import MOST_DEGREE, Relations, least, minimal_basis
from ...design.geometry.pencil import Pencil
from ...design.geometry.quotient import Quotient, quotient
from ...design.geometry.structure import stability_margin
from ...design.plants.noise import WhiteNoise
from ...design.plants.plant import Plant
from ...design.signatures import ignoring
from ...runtime.detection.startup import Transient
from ...runtime.observer import Observer
from ..gains.acceptance import LEAK_LIMIT, observer_leak
from ..gains.poles import PoleSpec
from ..search import Attempt, Fallback, attempts, best, record
from ..uio.reduced_order import observer_of, on_quotient
from .parity import most_sensitive, realised

#: A pole that decays at less than this part of the plant's typical rate is stable by rounding.
_MARGINAL = 1e-9
#: Each fault must move the residual this many times more than the leak does.
_CLEAR = 1e3
#: With a leak above this, that is measured in full.
_SUSPECT = 1e-13
#: The terms of a recursion may be this many times its residual's gain.
_MODERATE = 1e4
#: A pole is real if its imaginary part is below this part of its magnitude.
_REAL = 1e-12
#: Kalman poles that are too slow are replaced by ones this many times as fast as the limit.
_SPEED_UP = 5


class Member:
    """The designs of one member, for a plant with the ignored faults among its unknown inputs.

    The residuals on the quotient by S* come first, since that is observable and has all of them.
    Parity relations deliver those that floating point loses there, and those of the least order.

    Parameters
    ----------
    seen : ndarray of bool
        The plant's faults that must show.
    points : ndarray
        The values of s or z at which they must.
    """

    def __init__(self, plant: Plant, seen: Array, points: Array, least_order: bool) -> None:
        self.plant = plant
        self.seen = seen
        self._points = points
        self._least_order = least_order
        self._unknown = len(plant.faults) + np.arange(len(plant.disturbances))
        self._faults = np.flatnonzero(seen)
        self._names = list(compress(plant.faults, seen))
        self._title = f"residual for {quoted(self._names)}"

    @cached_property
    def _quotient(self) -> Quotient:
        return quotient(self.plant.model.system("d"), bool(self.plant.dt), "none")

    @cached_property
    def _pencil(self) -> Pencil:
        """The plant, less any mode that nothing drives and that would hide a fault at a point."""
        model = self.plant.model
        whole = Pencil.of(replace(model, D=0 * model.D))  # D is known, and must not move the units.
        driven = whole.driven_at(self._points)
        if driven.order == whole.order or least(whole, self._unknown, self._faults, self._points):
            return whole
        warn(
            f"The {self._title} also shows a lasting mode of the plant that no input drives, since "
            "at these frequencies a fault looks the same. That mode must be at rest."
        )
        return driven

    @cached_property
    def rate(self) -> float:
        """The plant's typical rate, per sample if it is discrete."""
        by_pencil = self._least_order or (self.plant.dt and self._pencil.centre)
        rate = (self._pencil if by_pencil else self._quotient).units.rate
        return min(rate, 1.0) if self.plant.dt else rate

    def default(self, asked: PoleSpec) -> Observer:
        """Design the member with the poles asked for, or else with those that suit the noise."""
        dt = self.plant.dt
        if asked.poles is not None or asked.decay or asked.radius or asked.damping:
            return self.design([asked])
        fast, slow, slowest = (
            replace(asked, decay=self.rate / factor / (dt or 1)) for factor in (1, 10, 100)
        )
        if not isinstance(self.plant.noise, WhiteNoise):
            # A mode that is left slow would prolong the start-up, and each alarm after its fault.
            return self.design([fast, slow, asked])
        # With little process noise the Kalman poles are so slow that the start-up never ends.
        member = self.design([asked])
        if (slowest.slack(member.poles) < 0).any():
            with suppress(IllConditionedError):
                return self.design([replace(asked, decay=_SPEED_UP * slowest.decay)])
        return member

    def design(self, specs: Sequence[PoleSpec], noise: WhiteNoise | None = None) -> Observer:
        """Design the member for the first request that can be met, and for this noise if given."""
        plant = self.plant if noise is None else self.plant.replace(noise=noise)
        slower = [Attempt(plant, spec, (Fallback.SLOWER_DECAY,)) for spec in specs[1:]]
        _, *easier = attempts(plant, specs[-1])
        groups = [[Attempt(plant, specs[0]), *slower], *([attempt] for attempt in easier)]
        if not self._least_order:
            return self._best(self._with_all_residuals, groups)
        found = self._least
        if found:
            poles = self._poles(specs[0], [found.degree])[0]
            basis = [most_sensitive(found, self._faults, self._points, poles, bool(plant.dt))]
            return self._best(partial(self._from_relations, basis), groups)
        raise IllConditionedError(
            f"A {self._title} exists, but floating point finds none of an order up to "
            f"{min(MOST_DEGREE, len(plant.states))}. Leave out least_order, or add a sensor."
        )

    def _with_all_residuals(self, plant: Plant, spec: PoleSpec) -> Iterator[Observer]:
        """Yield members with all the residuals that there are."""
        part = self._quotient
        on_whole = len(part.H) > 0 and self._pencil.order == len(plant.states)
        # For a single residual given poles leave no choice, and a chain holds them best.
        chain_first = spec.poles is not None and len(part.H) == 1
        if chain_first:
            yield from self._from_relations(self._basis, plant, spec)
        if on_whole:
            placed = spec
            if spec.poles is not None:
                placed = replace(spec, poles=self._poles(spec, [len(part.A)])[0])
            with suppress(np.linalg.LinAlgError):
                yield from on_quotient(plant, part, placed)
        if not chain_first:
            for member in self._from_relations(self._basis, plant, spec):
                yield record(member, Fallback.PARITY) if on_whole else member

    @cached_property
    def _least(self) -> Relations | None:
        return least(self._pencil, self._unknown, self._faults, self._points)

    @cached_property
    def _basis(self) -> list[Array]:
        return minimal_basis(self._pencil, self._unknown)

    def _from_relations(
        self, basis: list[Array], plant: Plant, spec: PoleSpec
    ) -> Iterator[Observer]:
        """Yield members with these relations as their residuals."""
        if not basis:
            return
        with suppress(np.linalg.LinAlgError):
            poles = self._poles(spec, [len(relation) - 1 for relation in basis])
            part = realised(plant.model, self._pencil, basis, poles)
            member = observer_of(plant.model, part, (part.P, part.A, part.L, part.H, part.C))
            if spec.poles is None and isinstance(plant.noise, WhiteNoise) and len(part.A):
                with suppress(np.linalg.LinAlgError):
                    yield from on_quotient(plant, part, spec)
                if not spec.places_poles:
                    member = record(member, Fallback.NOISE_DROPPED)
            yield member

    def _poles(self, spec: PoleSpec, orders: Sequence[int]) -> list[Array]:
        """Return poles for chains of these orders: those listed, or real ones in the region."""
        if spec.poles is None:
            return self._real_poles(spec, orders)
        listed = list(np.repeat(spec.poles, sum(orders)) if len(spec.poles) == 1 else spec.poles)
        if len(listed) < sum(orders):
            raise InputError(
                f"poles has {len(listed)} entries, but the member for {quoted(self._names)} needs "
                f"{sum(orders)}. List {len(self.plant.states)}, which is always enough, or give "
                "one value for all."
            )
        remaining = [pole for pole in listed if pole.imag >= -_REAL * abs(pole)]
        return [_take(remaining, order, bool(self.plant.dt)) for order in orders]

    def _real_poles(self, spec: PoleSpec, orders: Sequence[int]) -> list[Array]:
        """Spread poles between the rate and twice that, or over the middle third of the region."""
        dt = self.plant.dt
        rate = spec.decay * (dt or 1) or self.rate
        chains = [-rate * np.linspace(1, 2, order + 1)[1:] for order in orders]
        if dt:
            chains = [np.exp(poles) for poles in chains]
        if any((spec.slack(poles) <= 0).any() for poles in chains):
            low, high = spec.region.span()
            chains = [np.linspace(low, high, 3 * n + 2)[n + 1 : 2 * n + 1] for n in orders]
        return [poles.astype(complex) for poles in chains]

    def _best(
        self, make: Callable[[Plant, PoleSpec], Iterator[Observer]], groups: list[list[Attempt]]
    ) -> Observer:
        """Choose among the candidates, scaled so that the weakest fault has a peak gain near 1."""
        faint: list[list[str]] = []

        def usable(requests: list[Attempt], put_off: list[Observer]) -> Iterator[Observer]:
            candidates = chain.from_iterable(request.candidates(make) for request in requests)
            for found in filter(self._settles, candidates):
                peaks, lost = self._fault_gains(found)
                faint.append(list(compress(self._names, lost)))
                if lost.any():
                    continue
                scaled = replace(found, W=found.W / peaks.min(), V=found.V / peaks.min())
                if self._moderate(scaled):
                    yield scaled
                else:
                    put_off.append(record(scaled, Fallback.LARGE_GAINS))

        # Candidates with large gains are put off until the others of their group have failed.
        stages: list[Iterable[Observer]] = []
        for requests in groups:
            put_off: list[Observer] = []
            stages += [usable(requests, put_off), put_off]
        advice = groups[0][-1].spec.advice
        if not self._least_order:
            advice += " Or try least_order=True, which takes smaller gains."
        try:
            return best(stages[0], self._defect, self._title, advice, *stages[1:])
        except IllConditionedError:
            if not faint or not all(faint):
                raise
        raise IllConditionedError(
            f"A {self._title} exists, but floating point cannot deliver it: {quoted(faint[0])} "
            "shows in it no more than rounding does. Add a sensor, or ignore fewer faults."
        )

    def _fault_gains(self, member: Observer) -> tuple[Array, Array]:
        """Return the peak gain of each fault that must show, and whether it fails to."""
        path = member.fault_path
        peaks = np.linalg.norm(path.gains(), axis=1).max(axis=0)[self.seen]
        lost = peaks == 0
        if len(self._points):
            at_points = np.abs(path.gains(self._points)).max(axis=1)
            lost |= at_points.min(axis=0)[self.seen] == 0
        return peaks, lost

    def _moderate(self, member: Observer) -> bool:
        """Tell whether the terms of the recursion are not far larger than the residual's gain.

        Those of a barely observable quotient are, and single precision cannot hold them.
        """
        sx, _, sy, _ = self._pencil.units
        path = resolvents(member.N, member.V, sweep(member.N, bool(member.dt)))
        change = member.N - self._pencil.centre * np.eye(len(member.N))
        terms = np.abs(change) @ np.abs(member.P) @ sx + np.abs(member.L) @ sy
        gain = (np.abs(member.W - path @ member.L) @ sy).max()
        return bool((np.abs(path) @ terms).max() <= _MODERATE * gain)

    def _defect(self, member: Observer) -> float:
        """Return the leak, or more where it would not be small beside the weakest fault."""
        units = self._pencil.units
        system = member.recursion
        signals = np.append(units.y, units.u[len(self._unknown) + len(self.seen) :])
        terms = np.abs(system.C) @ np.abs(system.from_x0) @ units.x + np.abs(system.D) @ signals
        peaks = np.linalg.norm(member.fault_path.gains(), axis=1).max(axis=0)
        weakest = (peaks[self._faults] * units.u[self._faults]).min() / np.linalg.norm(terms)
        leak = observer_leak(member)
        if leak > _SUSPECT:
            # The leak's own measure is slower, but allows for how far a fault moves the plant.
            views = (ignoring(self.plant, np.arange(len(self.seen)) != i) for i in self._faults)
            weakest = min(observer_leak(replace(member, model=view.model)) for view in views)
        return max(leak, LEAK_LIMIT * _CLEAR * max(leak, np.finfo(float).eps) / weakest)

    def _settles(self, member: Observer) -> bool:
        """Tell whether a member's transient dies out, in floating point as on paper."""
        if not all(np.isfinite(gain).all() for gain in (member.N, member.L, member.W, member.V)):
            return False
        if (stability_margin(member.poles, bool(member.dt)) <= _MARGINAL * self.rate).any():
            return False
        try:
            return not member.dt or Transient(member.N, member.V).fade < 1
        except IllConditionedError:
            return False


def _take(remaining: list[complex], order: int, discrete: bool) -> Array:
    """Remove poles from the front of a list in which a complex one stands for its pair."""
    taken: list[complex] = []
    for pole in remaining[:]:
        pair = [pole, pole.conjugate()] if pole.imag > _REAL * abs(pole) else [pole.real]
        if len(taken) + len(pair) <= order:
            taken += pair
            remaining.remove(pole)
    if len(taken) < order:
        # Only pairs are left for one place. One becomes two real poles that decay as fast.
        remaining[-1] = abs(remaining[-1]) if discrete else remaining[-1].real
        taken.append(remaining[-1])
    return np.array(taken, complex)
