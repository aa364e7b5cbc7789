"""Let a design function take every kind of plant that presents itself as an ordinary one."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar, cast

from ..base.errors import IllConditionedError, InputError
from ..design.conditions import method_named
from ..design.plants.base import BasePlant
from ..design.plants.ranges import at_nominal
from ..design.remedies import modelling_advice
from ..runtime.estimator import Estimator
from .check import STANDALONE, Context
from .search import record

Options = ParamSpec("Options")
Result = TypeVar("Result", bound=Estimator, covariant=True)


class Design(Protocol[Options, Result]):
    """A function from a plant of any kind, and its options, to an estimator."""

    __name__: str

    def __call__(self, plant: BasePlant, *args: Options.args, **kwargs: Options.kwargs) -> Result:
        """Design the estimator."""


def presenting(design: Callable[Concatenate[Any, Options], Result]) -> Design[Options, Result]:
    """Give a method's function the plant as it is presented, and map the estimator back.

    Where floating point cannot decouple d, the refusal also says what a model of d would offer.
    """
    name = design.__name__

    @at_nominal
    @wraps(design)
    def for_any_plant(plant: BasePlant, *args: Options.args, **kwargs: Options.kwargs) -> Result:
        if isinstance(plant, BasePlant) and plant.delays:
            from .late import takes_delays, with_delays

            if not takes_delays(name, plant, {"poles": next(iter(args), None), **kwargs}):
                return cast(Result, with_delays(for_any_plant, plant, *args, **kwargs))
        context = cast(Context, kwargs.get("_context", STANDALONE))
        presented = plant.presented_to(method_named(name)) if isinstance(plant, BasePlant) else None
        if presented is None or presented.back is None:
            try:
                return design(plant, *args, **kwargs)
            except IllConditionedError as error:
                if method_named(name).decouples and not context.on_trial:
                    error.args = (f"{error} {modelling_advice(plant)}".rstrip(),)
                raise
        # A refusal is in the user's terms. A part of the state may be had in spite of a "no".
        if kwargs.get("target") is None or presented.method.needs(presented.plant):
            context.check(plant)[name].require()
        logged = kwargs.get("healthy") is not None
        if logged and presented.plant.outline.model.outputs != plant.outline.model.outputs:
            raise InputError(f"For this kind of plant, {name} takes no healthy log; uio_bank does.")
        inner = design(presented.plant, *args, **kwargs)
        return cast(Result, record(presented.back(inner), *inner.fallbacks))

    return for_any_plant
