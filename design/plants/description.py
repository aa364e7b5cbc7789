"""All that a plant states besides its equations, which is the same for every kind of plant.

A new thing to state is one more field here. `replace` then takes it, and it follows the plant
through `subs`, `sample`, `about`, `with_faults`, `reduced` and `linearize`. It is checked in
`checked`; if it names signals it follows their labels in `changed`, and if it may hold parameters
it joins `entries` and `substituted`. Plant files name each field that they hold, in toolbox/files.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from ...base.arrays import Array, shaped, timebase
from ...base.display import Block, numbers
from ...base.errors import InputError
from ...runtime.model import GROUPS, POINT_GROUPS, OperatingPoint, labels
from .delays import Delays, checked_delays, followed
from .disturbances import DisturbanceModel, with_values
from .entries import entries, substitute
from .exosystem import by_label, carried_over
from .noise import Noise, sized
from .point import carried, operating_point
from .shapes import signal_counts
from .wraps import checked_wraps


@dataclass(frozen=True, eq=False, kw_only=True)
class Description:
    """The labels, time base, noise, models of d and f, and operating point of a plant."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    disturbances: tuple[str, ...]
    faults: tuple[str, ...]
    dt: float | bool
    noise: Noise | None
    disturbance_model: Mapping[str, DisturbanceModel]
    point: OperatingPoint | None
    delays: Delays
    wraps: Mapping[str, float]

    @classmethod
    def checked(cls, matrices: Mapping[str, Array], stated: Mapping[str, Any]) -> Self:
        """Return what a user stated, at the sizes of these matrices, or name what does not fit."""
        dt = timebase(stated["dt"])
        sizes = signal_counts(matrices)
        names = _labels(stated, sizes)
        point = _checked_point(stated.get("point"), sizes)
        noise = stated.get("noise")
        if noise is not None:
            noise = sized(noise, sizes["equations"], sizes["outputs"], dt)
        models = by_label(
            stated.get("disturbance_model"), names["disturbances"], names["faults"], dt
        )
        return cls(
            **names,
            delays=checked_delays(stated.get("delays"), names, dt),
            wraps=checked_wraps(stated.get("wraps"), names),
            dt=dt,
            noise=noise,
            disturbance_model=models,
            point=point,
        )

    def changed(self, matrices: Mapping[str, Array], changes: Mapping[str, Any]) -> Self:
        """Return the description of a plant with other matrices, and with some fields changed.

        Labels that no longer fit return to their defaults. The other fields follow the signals.
        """
        sizes = signal_counts(matrices)
        stated = {name: getattr(self, name) for name in FIELDS}
        for group in GROUPS:
            if len(stated[group]) != sizes[group]:
                stated[group] = None
        stated |= changes
        names = _labels(stated, sizes)
        if self.disturbance_model and "disturbance_model" not in changes:
            # Labels that returned to their defaults no longer name the same signals.
            kept = {group: names[group] for group in GROUPS if stated[group] is not None}
            stated["disturbance_model"] = carried_over(self.disturbance_model, self.labels, kept)
        if "delays" not in changes:
            stated["delays"] = followed(self.delays, self.labels, names)
        if "wraps" not in changes:
            # A label that an output shares with a state means the output.
            of_states = {k: period for k, period in self.wraps.items() if k not in self.outputs}
            of_outputs = {k: period for k, period in self.wraps.items() if k in self.outputs}
            stated["wraps"] = followed(of_states, self.labels, names, ("states",))
            stated["wraps"] |= followed(of_outputs, self.labels, names, ("outputs",))
        if self.point and "point" not in changes:
            values = carried(self.point, self.labels, names, list(changes))
            stated["point"] = operating_point(values, names, matrices)
        return self.checked(matrices, stated | names)

    @property
    def labels(self) -> dict[str, tuple[str, ...]]:
        """The labels of each group of signals."""
        return {group: getattr(self, group) for group in GROUPS}

    def entries(self) -> Iterator[Array]:
        """Yield every array that may hold parameters."""
        if self.noise:
            yield from self.noise.entries.values()
        for model in self.disturbance_model.values():
            yield from model.entries.values()
        yield entries("delays", [*self.delays.values()])

    def substituted(self, rule: Mapping[Any, Any]) -> dict[str, Any]:
        """Return the changes that put values in place of parameters."""
        models = {label: with_values(M, rule) for label, M in self.disturbance_model.items()}
        delays = {label: substitute(entries(label, t), rule) for label, t in self.delays.items()}
        noise = self.noise and self.noise.substituted(rule)
        return {"noise": noise, "disturbance_model": models, "delays": delays}

    def blocks(self, parameters: tuple[Any, ...]) -> Iterator[Block]:
        """Yield a line for each thing that is stated."""
        for group, names in {**self.labels, "parameters": parameters}.items():
            if names:
                yield f"{group}: {', '.join(map(str, names))}"
        if self.noise:
            yield f"noise: {type(self.noise).__name__}"
        for label, model in self.disturbance_model.items():
            yield f"model of {label}: {model}"
        for label, time in self.delays.items():
            yield f"delay of {label}: {time}"
        for label, period in self.wraps.items():
            yield f"{label} wraps with the period {period:g}"
        if self.point:
            for name in POINT_GROUPS:
                values = getattr(self.point, name)
                if values.any():
                    yield f"operating point of {name}: {numbers(values, 6)}"


#: The keywords of `replace` that every kind of plant shares.
FIELDS = tuple(field.name for field in fields(Description))


def _labels(stated: Mapping[str, Any], sizes: Mapping[str, int]) -> dict[str, tuple[str, ...]]:
    names = {}
    for group, letter in GROUPS.items():
        given = stated.get(group)
        if given is None:
            given = [f"{letter}{i + 1}" for i in range(sizes[group])]
        names[group] = labels(group, given, sizes[group])
    labels("The list of outputs and inputs", names["outputs"] + names["inputs"])
    return names


def _checked_point(point: object, sizes: Mapping[str, int]) -> OperatingPoint | None:
    if point is None:
        return None
    if not isinstance(point, OperatingPoint):
        raise InputError("point must be another plant's; state one with plant.about().")
    for name, group in POINT_GROUPS.items():
        shaped(f"The operating point's {name}", getattr(point, name), sizes[group])
    return point
