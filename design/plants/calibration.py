"""How well a model that was fitted to a log explains it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from operator import itemgetter
from typing import TYPE_CHECKING, NamedTuple

from ...base.arrays import Array, quoted
from ...base.display import Block, Displayed, Table, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: How often a parameter lies within its fitted range.
CONFIDENCE = 0.99
#: Below this whiteness, or above this share explained by u, the model does not fit.
_WHITE = 0.6
_FROM_INPUTS = 0.25
#: That is said only if the p-value is below this.
_SIGNIFICANT = 1e-3
#: A smaller share that is predictable does not matter, however significant it is.
_SLIGHT = 0.05
#: Jumps with more than this share of the innovations' variance distort the fit.
_FROM_JUMPS = 0.1
#: Innovations this many times larger on unused data show a fit that does not carry over.
_WORSE = 3.0


class Trace(NamedTuple):
    """One log as it was fitted: its times, and y, the innovations and their deviations by sensor.

    The predicted outputs are ``y - innovations``. All three are NaN where nothing was fitted.
    """

    t: Array
    y: Array
    innovations: Array
    std: Array


@dataclass(frozen=True, repr=False, kw_only=True)
class Calibration(Displayed):
    """What `calibrate` found, as ``plant.calibration``.

    Attributes
    ----------
    samples : int
        The number of samples that were fitted.
    whiteness : mapping
        For each sensor, the share of its innovations' variance that their own past does not
        predict. It is 1 for a model that fits.
    from_inputs : mapping
        For each sensor, the share that the known inputs predict. It is 0 for a model that fits.
    p_value : float
        How likely correlations as large as these are if the model is right. On a long log of real
        hardware it is nearly always tiny, and the shares say whether that matters.
    from_jumps : mapping
        For each sensor, the share in outliers at which it crosses half its range in one sample.
    ambiguous : bool
        Whether a fit with a much larger d was far likelier, but could not be believed.
    ranges : mapping
        For each parameter by name, the fitted value between the ends of its 99 % interval.
    errors : mapping
        For each parameter, its standard error, which allows for a model that does not quite fit.
    confounded : tuple of tuple of str
        Groups of parameters that the log cannot tell apart, or a parameter and the disturbances.
    on_bounds, unseen : tuple of str
        The parameters that ended on an end of their range, and those that the log does not show.
    unused : mapping
        For each sensor, the rms of the innovations in the last quarter of the log over that in the
        rest, for a fit to the rest alone. It is near 1 for a model that carries over.
    converged : bool
        Whether the search settled before its steps ran out.
    engine : str
        What ran the filters: "C", or "NumPy" with the reason if C would have been quicker.
    """

    samples: int
    whiteness: Mapping[str, float]
    from_inputs: Mapping[str, float]
    p_value: float
    from_jumps: Mapping[str, float] = field(default_factory=dict)
    ambiguous: bool = False
    ranges: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    errors: Mapping[str, float] = field(default_factory=dict)
    confounded: tuple[tuple[str, ...], ...] = ()
    on_bounds: tuple[str, ...] = ()
    unseen: tuple[str, ...] = ()
    unused: Mapping[str, float] = field(default_factory=dict)
    converged: bool = True
    engine: str = field(default="NumPy", compare=False)
    traces: tuple[Trace, ...] = field(default=(), compare=False)

    @property
    def trusted(self) -> bool:
        """Whether nothing speaks against the fit. If not, `calibrate` has warned."""
        return not self._doubt()

    def _doubt(self) -> str:
        """Return the gravest reason not to trust the fit, with its remedy."""
        for name, share in self.from_jumps.items():
            if share > _FROM_JUMPS:
                return (
                    f"{name!r} jumps across half its range, and these few samples make {share:.0%} "
                    "of its innovations. State the wraps of an angle or unwrap it, and replace an "
                    "overload or a dropout by NaN."
                )
        signs = self._misfits(_WHITE, _FROM_INPUTS)
        if signs and self.p_value < _SIGNIFICANT:
            return (
                f"The model does not fit the log: {signs}. Errors of the model will show in the "
                f"estimate of d, and its covariances will be too small. {self._causes()}"
            )
        for name, ratio in self.unused.items():
            if ratio > _WORSE:
                return (
                    f"Fitted without the last quarter of the log, the model predicts {name!r} "
                    f"{ratio:.1f} times worse there. The plant or d behaves differently in that "
                    "part: use logs that cover all of the plant's work, or add what the equations "
                    "leave out."
                )
        if not self.converged:
            return "The search had not settled. Calibrate again, with these values as the nominal."
        if self.ambiguous:
            return (
                "A much larger d explains the log far better, but may only stand for errors of the "
                "model. State the noise or the model of d, or use a longer log."
            )
        return ""

    def _causes(self) -> str:
        """Name what may keep the model from fitting, the likeliest first."""
        causes = []
        if self.on_bounds:
            causes.append(f"too narrow a range of {quoted(self.on_bounds)}")
        if self.ranges:
            causes.append("a wrong parameter that has no range, or a nominal value far off")
        else:
            causes.append("wrong parameters (with_ranges has them fitted)")
        causes.append("a delay (state it in delays, perhaps with a range)")
        causes.append("friction or a mode that the equations leave out")
        return (
            f"Likely causes are {'; '.join(causes)}. Check also the sample period, the operating "
            "point, and the order, units and signs of the signals."
        )

    @property
    def cautions(self) -> tuple[str, ...]:
        """What the log leaves open of the parameters, in words."""
        found = [f"The log cannot tell {quoted(group)} apart." for group in self.confounded]
        if self.unseen:
            found.append(f"The log says nothing of {quoted(self.unseen)}.")
        if self.on_bounds:
            found.append(
                f"The fit ended on a bound of {quoted(self.on_bounds)}: widen the range, or see "
                "what the equations leave out."
            )
        return tuple(found)

    def _misfits(self, white: float, from_inputs: float) -> str:
        """Name the worst sensors, if their shares are beyond these."""
        sensor, least = min(self.whiteness.items(), key=itemgetter(1))
        driven, most = max(self.from_inputs.items(), key=itemgetter(1))
        signs = []
        if least < white:
            signs.append(f"the innovations of {sensor!r} are only {least:.0%} white")
        if most > from_inputs:
            signs.append(f"u explains {most:.0%} of the innovations of {driven!r}")
        return ", and ".join(signs)

    @property
    def verdict(self) -> str:
        """Whether the fit can be trusted, and why, in words."""
        subject = f"The fit to {self.samples} samples"
        if not self.trusted:
            return f"{subject} cannot be trusted. {self._doubt()}"
        signs = self._misfits(1 - _SLIGHT, _SLIGHT)
        if signs:
            return f"{subject} can be trusted only roughly: {signs}."
        return f"{subject} can be trusted: the innovations pass for white noise."

    def plot(self) -> "Figure":
        """Plot the measured beside the predicted outputs, and the innovations, of each log.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ...plots.fits import plot_fit

        return plot_fit(self)

    def _blocks(self) -> Iterator[Block]:
        yield self.verdict
        columns = {"white": self.whiteness, "explained by u": self.from_inputs}
        if any(self.from_jumps.values()):
            columns["from jumps"] = self.from_jumps
        rows = [
            (name, *(f"{100 * shares[name]:.0f} %" for shares in columns.values()))
            for name in self.whiteness
        ]
        header = ("sensor", *columns)
        if self.unused:
            header += ("error on unused data",)
            rows = [(*row, f"{self.unused[row[0]]:.2f} times") for row in rows]
        yield Table(header, rows)
        if self.ranges:
            rows = [
                (
                    name,
                    number(value, 4),
                    number(self.errors[name], 2),
                    number(low, 4),
                    number(high, 4),
                )
                for name, (low, value, high) in self.ranges.items()
            ]
            yield Table(("parameter", "value", "error", f"{CONFIDENCE:.0%} from", "to"), rows)
        yield from self.cautions
        if self.engine != "NumPy":
            yield f"engine: {self.engine}"
