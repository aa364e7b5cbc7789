"""The plants that users write down: equations of some kind, and one `Description`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ...base.arrays import Array, frozen, quoted
from ...base.display import Block, Matrix
from ...base.errors import InputError
from ...runtime.model import INPUTS, OperatingPoint, labels
from .base import BasePlant
from .description import FIELDS, Description
from .disturbances import DisturbanceModel
from .entries import by_name, public, substitute, substitution, symbols
from .point import Values, operating_point, reading
from .ranges import Ranges, checked_ranges, nominal_values
from .roles import Chosen, pick

#: A point's y is what its sensor reads if they differ by no more than this part.
_SAME_READING = 1e-12


def keywords(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments of a constructor, from its ``locals()``."""
    return {name: value for name, value in arguments.items() if name != "self"}


@dataclass(frozen=True, eq=False, repr=False, init=False)
class DescribedPlant(BasePlant):
    """A constant plant of any kind, and the changes that are the same for all kinds.

    A kind gives `_full_size`, which checks its matrices. Its constructor calls `_define`.

    No formula gives the exact samples of equations with parameters. So such a plant has the samples
    of its nominal values, and keeps the continuous arguments in `held` to sample them anew.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    disturbances: tuple[str, ...]
    faults: tuple[str, ...]

    #: What errors call this kind, and the fields of a description that it cannot have.
    _noun: ClassVar[str] = "plant"
    _unsupported: ClassVar[tuple[str, ...]] = ()
    #: The matrices that a zero-order hold changes.
    _sampled: ClassVar[tuple[str, ...]] = ()

    @property
    def description(self) -> Description:
        """All that the plant states besides its equations."""
        return self.__dict__["_description"]

    @property
    def dt(self) -> float | bool:
        """The time base: 0, a sample period, or True."""
        return self.description.dt

    @property
    def noise(self) -> Any:
        """The `WhiteNoise`, `ColoredNoise` or `BoundedNoise`, or None."""
        return self.description.noise

    @property
    def delays(self) -> dict[str, Any]:
        """The time by which each late input or output lags, by label."""
        return dict(self.description.delays)

    @property
    def wraps(self) -> dict[str, float]:
        """The period of each output or state that wraps, by label."""
        return dict(self.description.wraps)

    @property
    def parameters(self) -> tuple[Any, ...]:
        """The free symbols, sorted by name."""
        return self.__dict__["_parameters"]

    @property
    def entries(self) -> Mapping[str, Array]:
        """The matrices as given: float arrays, or object arrays of SymPy expressions."""
        return dict(self.__dict__["_entries"])

    @property
    def held(self) -> dict[str, Any]:
        """The continuous arguments whose samples depend on the parameters, if there are any."""
        return dict(self.__dict__.get("_held", {}))

    @cached_property
    def nominal(self) -> Self:
        """The plant with the nominal value in place of each parameter that has a range."""
        return self.subs(nominal_values(self.ranges)) if self.ranges else self

    def with_ranges(self, ranges: Mapping[Any, Any]) -> Self:
        """State what is known of the parameters, for `calibrate` to narrow.

        All else takes such a plant as its `nominal`. State the ranges before `sample`, whose
        "zoh" is then exact at every value that `subs` is given.

        Parameters
        ----------
        ranges : mapping
            By symbol or name, ``(low, nominal, high)``, or ``(low, high)`` with the nominal value
            midway. Other parameters keep any range that they have.

        Returns
        -------
        Plant, DescriptorPlant or NonlinearPlant
            A plant of the same kind.

        Examples
        --------
        >>> import sympy, uiokit as uk
        >>> lag = uk.Plant(-sympy.Symbol("a"), 1, 1).with_ranges({"a": (1, 3)})
        >>> lag.nominal.A
        array([[-2.]])
        """
        ranges = {**self.ranges, **checked_ranges(ranges, self.parameters)}
        plant = self._changed({"ranges": ranges})
        plant = plant._resampled(self.held, ranges) if self.held else plant
        try:
            _ = plant.nominal
        except InputError as error:
            raise InputError(f"The plant is not defined at its nominal values. {error}") from None
        return plant

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some of the constructor's arguments changed.

        Parameters
        ----------
        **changes
            New values. Where a matrix changes the number of signals, zero matrices follow it and
            labels that no longer fit return to their defaults. The y of an operating point
            follows C, D and Ey, unless it was stated to be other than ``C x + D u + Ey d``.

        Returns
        -------
        Plant, DescriptorPlant or NonlinearPlant
            A plant of the same kind.
        """
        known = {*self._equation_arguments(), *FIELDS}.difference(self._unsupported)
        unknown = sorted(set(changes) - known)
        if unknown:
            raise InputError(f"A {self._noun} has no {quoted(unknown)}.")
        fixed = sorted(changes.keys() & {*self._sampled, "dt"}) if self.held else []
        if fixed:
            raise InputError(
                f"The samples of this plant follow its parameters, so change {quoted(fixed)} "
                "before sample(), or on plant.nominal."
            )
        return self._changed(changes)

    def subs(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Self:
        """Give values to parameters.

        Parameters
        ----------
        values : mapping, optional
            Values by symbol or by name.
        **named
            Values by name. Floats are read as the decimals typed.

        Returns
        -------
        Plant, DescriptorPlant or NonlinearPlant
            A plant of the same kind.
        """
        rule = substitution(self.parameters, by_name(values, named))
        changes = self._substituted(rule) | self.description.substituted(rule)
        if not self.held:
            return self._changed(changes)
        held = {name: substitute(self.held[name], rule) for name in self._sampled}
        if "noise" in self.held:
            held["noise"] = self.held["noise"].substituted(rule)
        return self._changed(changes | {"held": {}})._resampled(held, self.ranges)

    def with_faults(self, actuators: Chosen = (), sensors: Chosen = ()) -> Self:
        """Add one additive fault for each chosen actuator and sensor.

        If an input enters linearly, its fault is in its own unit. If it enters otherwise but always
        moves the state in one direction, its fault is what is added to the first equation it is in.

        Parameters
        ----------
        actuators, sensors : list of str or int, or True
            Inputs and outputs by label or index; True takes them all.

        Returns
        -------
        Plant, DescriptorPlant or NonlinearPlant
            The new faults follow any that the plant has, labelled like "pump fault".
        """
        u = pick("actuators", actuators, self.inputs)
        y = pick("sensors", sensors, self.outputs)
        if not u and not y:
            raise InputError("Name some actuators or sensors, or pass True for all of them.")
        given = {**self.entries, **self.held}
        names = [self.inputs[i] for i in u] + [self.outputs[i] for i in y]
        no_effect = np.zeros((len(given["F"]), len(y)))
        changes = {
            "F": np.hstack([given["F"], self._input_directions(u), no_effect]),
            "Fy": np.hstack([given["Fy"], given["D"][:, u], np.eye(len(self.outputs))[:, y]]),
            "faults": [*self.faults, *(f"{name} fault" for name in names)],
        }
        plant = self._changed(changes)
        if "F" in self.held:
            return plant._resampled(self.held | {"F": plant.entries["F"]}, self.ranges)
        return plant

    @staticmethod
    def _blank() -> Any:
        """Return a plant of this kind for `_define` to fill; never one of a user's subclass."""
        raise NotImplementedError

    def _full_size(self, given: Mapping[str, Any]) -> dict[str, Array]:
        """Return the kind's matrices at full size, or name the one that does not fit."""
        raise NotImplementedError

    def _equation_arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments that are no part of the description."""
        return dict(self.entries)

    def _substituted(self, rule: Mapping[Any, Any]) -> dict[str, Any]:
        """Return the changes that put values in place of the parameters of the equations."""
        return {name: substitute(matrix, rule) for name, matrix in self.entries.items()}

    def _input_directions(self, chosen: list[int]) -> Array:
        """Return the columns by which some inputs enter the equations."""
        return self.held.get("B", self.entries["B"])[:, chosen]

    def _hold(self, period: float, **changes: Any) -> Self:
        """Return a continuous plant with ranges, sampled exactly at every value."""
        held = {name: self.entries[name] for name in self._sampled}
        if self.noise:
            held["noise"] = self.noise
        return self._changed({"dt": period, **changes})._resampled(held, self.ranges)

    def _stated_with(self, ranges: Mapping[Any, Any], continuous: bool, noise: Any) -> Self:
        """Return the plant of a file, whose matrices may be `continuous`, as any `noise` is."""
        held = {name: self.entries[name] for name in self._sampled if continuous}
        if noise:
            held["noise"] = noise
        if held and (self.dt is True or not self.dt):
            raise InputError("[continuous] needs dt, the period at which the plant is sampled.")
        if (continuous or noise) and continuous != bool(self._sampled):
            raise InputError("[continuous] needs matrices = true if, and only if, there is an A.")
        return self._changed({"held": held}).with_ranges(ranges)

    def _resampled(self, held: Mapping[str, Any], ranges: Ranges) -> Self:
        """Return this discrete plant with the samples of some continuous arguments."""
        bare = dict.fromkeys(("noise", "disturbance_model", "delays"))
        bare |= self._continuous_time()
        continuous = self._changed({**bare, **held, "ranges": ranges, "held": {}})
        exact = continuous.nominal.sample(self.dt, "zoh")  # type: ignore[attr-defined]
        samples = {name: exact.entries[name] for name in self._sampled}
        if "noise" in held:
            samples["noise"] = exact.noise
            held = {**held, "noise": continuous.noise}
        held = held if continuous.parameters else {}
        return self._changed({**samples, "ranges": ranges, "held": held})

    def _continuous_time(self) -> dict[str, Any]:
        """Return the changes that make the equations of a held plant continuous again."""
        return {"dt": 0}

    def _remember(self, ranges: Ranges, held: Mapping[str, Any]) -> None:
        """Keep the continuous arguments, and the ranges of the parameters that remain."""
        arrays = [held[name] for name in self._sampled if name in held]
        if "noise" in held:
            arrays += held["noise"].entries.values()
        parameters = tuple(sorted({*self.parameters, *symbols(arrays)}, key=str))
        labels("The list of parameters", map(str, parameters))
        ranges = {symbol: ranges[symbol] for symbol in parameters if symbol in ranges}
        self.__dict__.update(_parameters=parameters, _ranges=ranges, _held=held)

    def _define(self, given: Mapping[str, Any], before: Description | None = None) -> None:
        """Check and keep the arguments. What they do not state follows `before`, if given."""
        matrices = self._full_size(given)
        stated = {name: given[name] for name in FIELDS if name in given}
        if before is None:
            description = Description.checked(matrices, stated)
        else:
            description = before.changed(matrices, stated)
        parameters = symbols([*matrices.values(), *description.entries()])
        labels("The list of parameters", map(str, parameters))
        self.__dict__.update(
            description.labels,
            _description=description,
            _entries={name: frozen(matrix) for name, matrix in matrices.items()},
            _parameters=parameters,
        )

    def _changed(self, changes: Mapping[str, Any]) -> Self:
        kept = self._equation_arguments()
        for on_state, on_output in INPUTS.values():
            # A matrix that holds nothing must not fix the number of signals.
            resized = on_state in changes or "C" in changes
            if resized and not (self.entries[on_output] != 0).any():
                kept[on_output] = None
            if on_output in changes and not self.entries[on_state].size:
                kept[on_state] = None
        changes = dict(changes)
        ranges = changes.pop("ranges", self.ranges)
        held = {name: part for name, part in self.held.items() if name not in changes}
        held = changes.pop("held", held)
        plant = self._blank()
        plant._define({**kept, **changes}, self.description)
        plant._remember(ranges, held)
        return plant

    def __setstate__(self, state: dict[str, Any]) -> None:
        for matrix in (*state.values(), *state["_entries"].values()):
            if isinstance(matrix, np.ndarray):
                matrix.flags.writeable = False
        self.__dict__.update(state)

    def _blocks(self) -> Iterator[Block]:
        yield from self.description.blocks(self.parameters)
        for symbol, (low, nominal, high) in self.ranges.items():
            yield f"{symbol}: {nominal:.6g}, from {low:.6g} to {high:.6g}"
        if "A" in self.held:
            yield "these are the continuous equations, which are sampled exactly at every value"
        for name, matrix in self.entries.items():
            matrix = self.held.get(name, matrix)
            if name in ("M", "A") or (matrix != 0).any():
                yield Matrix(name, public(name, matrix, bool(self.parameters)))


@dataclass(frozen=True, eq=False, repr=False, init=False)
class LinearPlant(DescribedPlant):
    """A plant that is all matrices, and whose signals may deviate from an operating point."""

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array
    Ey: Array
    F: Array
    Fy: Array

    _sampled: ClassVar[tuple[str, ...]] = ("A", "B", "E", "F")

    @property
    def point(self) -> OperatingPoint | None:
        """The operating point, with the arrays x, u, y and d, or None."""
        return self.description.point

    @property
    def disturbance_model(self) -> dict[str, DisturbanceModel] | None:
        """The stated models by the label of their disturbance or fault, or None."""
        return dict(self.description.disturbance_model) or None

    def about(self, x: Values = None, u: Values = None, y: Values = None, d: Values = None) -> Self:
        """Return the plant as a model of the deviations from an operating point.

        Estimators, `simulate` and the C code then take and give absolute signals.

        Parameters
        ----------
        x, u, y, d : array_like or mapping, optional
            The signals at the point, in order or by label. Those of x, u and d that are left out
            are zero, and those of y are ``C x + D u + Ey d``. Any earlier point is replaced.

        Returns
        -------
        Plant or DescriptorPlant

        Examples
        --------
        >>> import uiokit as uk
        >>> heater = uk.Plant(0.5, 1, 1, dt=1).about(x=21, u=40)
        >>> uk.simulate(heater, [42, 42, 42]).y
        array([[21., 23., 24.]])
        """
        given = {"x": x, "u": u, "y": y, "d": d}
        point = operating_point(given, self.description.labels, self._sensors())
        return self.replace(point=point)

    def _sensors(self) -> dict[str, Array]:
        """Return the matrices by which y reads an operating point, at the nominal values."""
        rule = substitution(self.ranges, nominal_values(self.ranges)) if self.ranges else {}
        return {name: substitute(self.entries[name], rule) for name in ("C", "D", "Ey")}

    def _changed(self, changes: Mapping[str, Any]) -> Self:
        plant = super()._changed(changes)
        moved = changes.keys() & {"C", "D", "Ey", "ranges"}
        if self.point is None or "point" in changes or not moved:
            return plant
        assert plant.point is not None
        # A y that is what the sensor reads at the point follows the sensor; any other was stated.
        follows = np.isclose(self.point.y, reading(self.point, self._sensors()), _SAME_READING, 0)
        if len(plant.outputs) != len(self.outputs):
            stated = np.array(self.outputs)[~follows]
            follows = ~np.isin(plant.outputs, stated) & np.isin(plant.outputs, self.outputs)
        y = reading(plant.point, plant._sensors())
        y = np.where(follows & ~np.isnan(y), y, plant.point.y)
        return plant.replace(point=replace(plant.point, y=y))

    def _define(self, given: Mapping[str, Any], before: Description | None = None) -> None:
        super()._define(given, before)
        for name, matrix in self.entries.items():
            self.__dict__[name] = public(name, matrix, bool(self.parameters))
