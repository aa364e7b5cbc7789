"""How well a model that was fitted to a log explains it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from operator import itemgetter

from ...base.display import Block, Displayed, Table

#: Below this whiteness, or above this share explained by u, the model does not fit.
_WHITE = 0.6
_FROM_INPUTS = 0.25
#: That is said only if the p-value is below this.
_SIGNIFICANT = 1e-3
#: A smaller share that is predictable does not matter, however significant it is.
_SLIGHT = 0.05
#: Jumps with more than this share of the innovations' variance distort the fit.
_FROM_JUMPS = 0.1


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
    """

    samples: int
    whiteness: Mapping[str, float]
    from_inputs: Mapping[str, float]
    p_value: float
    from_jumps: Mapping[str, float] = field(default_factory=dict)
    ambiguous: bool = False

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
                    "of its innovations. Unwrap an angle with np.unwrap, and replace an overload "
                    "or a dropout by NaN."
                )
        signs = self._misfits(_WHITE, _FROM_INPUTS)
        if signs and self.p_value < _SIGNIFICANT:
            return (
                f"The model does not fit the log: {signs}. Errors of the model will show in the "
                "estimate of d, and its covariances will be too small. Check the sample period, "
                "the operating point, and the order, units and signs of the signals."
            )
        if self.ambiguous:
            return (
                "A much larger d explains the log far better, but may only stand for errors of the "
                "model. State the noise or the model of d, or use a longer log."
            )
        return ""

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

    def _blocks(self) -> Iterator[Block]:
        yield self.verdict
        columns = {"white": self.whiteness, "explained by u": self.from_inputs}
        if any(self.from_jumps.values()):
            columns["from jumps"] = self.from_jumps
        rows = [
            (name, *(f"{100 * shares[name]:.0f} %" for shares in columns.values()))
            for name in self.whiteness
        ]
        yield Table(("sensor", *columns), rows)
