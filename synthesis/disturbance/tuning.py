"""The ways to tune a disturbance observer: by poles, by a bandwidth, or by the noise."""

from contextlib import suppress

from ...base.arrays import Array, quoted
from ...base.errors import IllConditionedError
from ...runtime.filters.estimators import SteadyFilter
from ...runtime.observer import Observer
from ..gains.poles import PoleSpec
from ..search import LOWER_BANDWIDTHS, Fallback, record
from .bandwidth import FAR_SLOWER, Bandwidth, default_bandwidth, time_constant
from .extended import Problem
from .mapping import Design
from .weights import design_noise, unsized


def by_poles(problem: Problem, spec: PoleSpec) -> Observer | SteadyFilter:
    """Meet a request for poles; a rate of decay also sizes the models that state no drift."""
    plant = problem.plant
    weights = plant.noise
    lacking = unsized(plant, problem.orders)
    if spec.decay and lacking:
        weights = design_noise(plant, problem.orders, spec.decay, lacking)
    return problem.tuned(spec, weights)


def untuned(problem: Problem, late: bool) -> Design:
    """Return the optimum for the stated noise, with a bandwidth for whatever that leaves open."""
    plant = problem.plant
    lacking = unsized(plant, problem.orders)
    if plant.noise and not lacking:
        inner = problem.optimal() if plant.dt else problem.tuned(PoleSpec(0), plant.noise)
        claim = "stable, but not optimal," if Fallback.SUBOPTIMAL in inner.fallbacks else "optimal"
        return Design(inner, f"{claim} for the plant's noise and disturbance model")
    only = None
    why = " by default; give one, or the noise and the drift of d"
    if plant.noise and sum(map(len, lacking)) < sum(problem.orders):
        names = quoted([plant.states[part[0]] for part in lacking])
        only = lacking
        why = f" for {names}, whose drift is not stated; otherwise optimal"
    usual = default_bandwidth(plant.model)
    with suppress(IllConditionedError):
        return by_bandwidth(problem, usual, late, only, why)

    def lowered(share: float) -> Design:
        design = by_bandwidth(problem, share * usual, late, only, why)
        return design._replace(inner=record(design.inner, Fallback.LOWER_BANDWIDTH))

    for share in LOWER_BANDWIDTHS[:-1]:
        with suppress(IllConditionedError):
            return lowered(share)
    return lowered(LOWER_BANDWIDTHS[-1])


def by_bandwidth(
    problem: Problem, omega: float, late: bool, only: list[Array] | None = None, why: str = ""
) -> Design:
    """Design for a bandwidth, and tell how slow the slowest error is all the same."""
    design = _at_bandwidth(problem, omega, late, only, why)
    inner = design.inner
    slowest = time_constant(inner.poles, inner.dt)
    if omega * slowest > FAR_SLOWER:
        inner = record(inner, Fallback.FAR_SLOWER)
    rounded = float(f"{slowest:.2g}")
    tuning = f"{design.tuning}; slowest time constant {rounded:g}"
    return design._replace(inner=inner, tuning=tuning)


def _at_bandwidth(
    problem: Problem, omega: float, late: bool, only: list[Array] | None, why: str
) -> Design:
    """Place the poles at a bandwidth, or else take the optimal filter that has it.

    A `late` estimate needs that filter, and so does a bandwidth for `only` some of the models.
    """
    plant = problem.plant
    tuning = f"bandwidth = {omega:g}{why}"
    weights = design_noise(plant, problem.orders, omega, only)
    fallbacks: list[str] = []
    placed = None
    if only is None:
        with suppress(IllConditionedError):
            spec = Bandwidth(plant.dt, omega=omega, modelled=sum(problem.orders))
            placed = problem.tuned(spec, weights)
    smoother = None
    if late:
        smoother = problem.keeping_pace(weights, placed)
    elif plant.dt:
        with suppress(IllConditionedError):  # `smooth` is then refused.
            smoother = problem.keeping_pace(weights, placed)
    if placed and not late:
        return Design(placed, tuning, smoother)
    if only is None and not late:
        tuning += " (slower poles remain, since moving them would amplify noise far more)"
        fallbacks.append(Fallback.SLOW_POLES_KEPT)
    inner: Observer | SteadyFilter
    if smoother and plant.noise:
        inner = problem.with_gain_of(smoother)
        fallbacks += smoother.fallbacks
    elif smoother and late:
        return Design(smoother, tuning)
    else:
        inner = problem.tuned(PoleSpec(plant.dt), weights, "Ask for a smaller bandwidth.")
    return Design(record(inner, *fallbacks), tuning, smoother)
