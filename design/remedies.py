"""The kinds of remedy that each method offers. Each yields its candidates, the best first."""

from collections.abc import Callable, Iterator

import numpy as np

from ..base.arrays import quoted
from .arithmetic.floating import Floating
from .conditions import method_named
from .lti.amplification import noise_caution
from .lti.scales import typical_scales
from .lti.transfer import frequency_response
from .plants.base import BasePlant
from .plants.change import as_unknown
from .plants.disturbances import DisturbanceModel
from .plants.plant import Plant
from .sensors import search, single_states
from .verdicts.judge import judge
from .verdicts.rules import Decoupling, Method
from .verdicts.verdict import Remedy
from .verdicts.witnesses import lag, reachable

#: Beyond this many states a verdict does not search for sensors; `suggest_sensors` still does.
_MOST_STATES = 100
#: The most sets of sensors that a verdict tries one by one, and the most that it offers.
_SETS, _OFFERED = 60, 3
_MODELLING = "disturbance_observer"
#: A frequency times this is a growing wave, which keeps clear of resonances and of notches.
_OFF_AXIS = 1 - 0.3j
#: In typical sizes, the sensors do not show a mix of disturbances with a smaller gain.
_UNSEEN = 1e-6


def more_sensors(plant: Plant, method: Method) -> Iterator[Remedy]:
    """Measure more states."""
    if len(plant.states) <= _MOST_STATES:
        suggestions = search(plant, method, single_states(plant.states), _SETS, quick=True)
        for found in suggestions[:_OFFERED]:
            text = f"Measure {quoted(found.sensors)} as well."
            yield Remedy(text, method.name, found.plant, dict(method.options))


def faults_as_inputs(plant: Plant, method: Method) -> Iterator[Remedy]:
    """Estimate the faults as part of the unknown input."""
    plant = method.view(plant).steps[0]
    if plant.faults:
        merged = as_unknown(plant, np.ones(len(plant.faults), bool))
        verdict = judge(merged, method_named("delayed_uio"))
        if verdict and verdict["invertible"].facts.input_rank == len(merged.disturbances):
            text = (
                "Move the faults into E and use delayed_uio(), which estimates them as part of d."
            )
            yield Remedy(text, "delayed_uio", merged)


def late_state(plant: Plant, method: Method) -> Iterator[Remedy]:
    """Accept the state some samples late."""
    delayed = judge(plant, method_named("delayed_uio"))
    if delayed:
        late = lag(delayed["invertible"].numbers["state_delay"], True)
        text = f"Use delayed_uio(), which gives the state {late} late.{_ignored(plant, method)}"
        yield Remedy(text, "delayed_uio", plant)


def state_alone(plant: Plant, method: Method) -> Iterator[Remedy]:
    """Estimate nothing but the state, late if need be."""
    if judge(plant, method_named("uio")):
        yield Remedy(
            f"Use uio(), which gives the state alone.{_ignored(plant, method)}", "uio", plant
        )
    yield from late_state(plant, method)


def part_of_state(plant: Plant, method: Method) -> Iterator[Remedy]:
    """Estimate the part of the state that can be had."""
    states, mixed, _ = reachable(plant)
    if len(mixed):
        rows = np.vstack([np.eye(len(plant.states))[np.isin(plant.states, states)], mixed])
        text = f"Use uio(target=M) for all that can be had.{_ignored(plant, method)}"
        yield Remedy(text, "uio", plant, {"target": rows})
    if states:
        text = f"Use uio(target=[{quoted(states)}]) for the states that can be had."
        yield Remedy(text + _ignored(plant, method), "uio", plant, {"target": list(states)})


def modelled_input(plant: Plant, method: Method) -> Iterator[Remedy]:
    """Assume a model of the unknown input, in place of decoupling it."""
    if plant.disturbances and judge(plant, method_named(_MODELLING)):
        signals = plant.disturbances + plant.faults
        how = "as the plant states" if plant.disturbance_model else "as constant or slow"
        pronoun = "them" if len(signals) > 1 else "it"
        text = (
            f"Use disturbance_observer(), which does not decouple {quoted(signals)} but models "
            f"{pronoun} {how}. Its bandwidth trades noise against lag."
        )
        if not plant.faults:
            text += _ignored(plant, method)
        yield Remedy(text, _MODELLING, plant)
    elif plant.disturbances:
        yield from fading_input(plant, method)


def fading_input(plant: Plant, method: Method) -> Iterator[Remedy]:
    """Model d with no steady part, where the sensors show all of it but that."""
    if not plant.disturbances:
        return
    scales = typical_scales(plant.model)
    frequency = np.array([scales.slowest * _OFF_AXIS])
    (response,) = frequency_response(plant.model.system("d"), frequency, bool(plant.dt))
    if np.linalg.matrix_rank(response * scales.d / scales.y[:, None], _UNSEEN) < len(scales.d):
        return
    corner = float(f"{scales.slowest / (plant.dt or 1):.1g}")
    models = dict.fromkeys(plant.disturbances, DisturbanceModel.low_pass(corner))
    changed = plant.replace(disturbance_model={**(plant.disturbance_model or {}), **models})
    if judge(changed, method_named(_MODELLING)):
        text = (
            f"If {quoted(plant.disturbances)} can be taken to have no lasting part, use "
            f"disturbance_observer() with a model such as DisturbanceModel.low_pass({corner:g}). "
            "What the sensors do not show, such as a steady force on accelerometers, is missed."
        )
        yield Remedy(text, _MODELLING, changed)


#: What each method offers when it does not exist, in order.
REMEDIES: dict[str, tuple[Callable[[Plant, Method], Iterator[Remedy]], ...]] = {
    "uio": (more_sensors, late_state, part_of_state),
    "delayed_uio": (more_sensors, part_of_state),
    "disturbance_observer": (more_sensors, fading_input),
    "uio_bank": (more_sensors,),
    "umv_filter": (more_sensors, faults_as_inputs, state_alone),
    "colored_filter": (more_sensors, state_alone),
    "cascade_estimator": (more_sensors, faults_as_inputs, state_alone),
    "ellipsoid_observer": (more_sensors, state_alone),
    "nonlinear_uio": (),
}


def modelling_advice(plant: BasePlant) -> str:
    """Return what to add to a refusal for lack of precision, if a model of d would avoid it."""
    linear = plant.numeric_lti
    if linear is None:
        return ""
    remedy = next(modelled_input(linear, method_named("uio")), None)
    if remedy is None:
        return ""
    caution = noise_caution(linear.model, Decoupling("d", "x"), Floating())
    return f"{caution.text} {remedy.text}" if caution else remedy.text


def _ignored(plant: Plant, method: Method) -> str:
    """Name the faults that the method was to allow for, and that a remedy leaves out."""
    faults = method.view(plant).steps[0].faults
    return f" It ignores {quoted(faults)}, so it is wrong while a fault lasts." if faults else ""
