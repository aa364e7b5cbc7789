"""How well a model that was fitted to a log explains it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ...base.display import Block, Displayed, Table

#: The p-value at or below which the innovations are said not to be white.
_SIGNIFICANCE = 0.01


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
    """

    samples: int
    whiteness: Mapping[str, float]
    from_inputs: Mapping[str, float]
    p_value: float

    def _blocks(self) -> Iterator[Block]:
        verdict = "pass" if self.p_value > _SIGNIFICANCE else "do not pass"
        yield f"Fitted to {self.samples} samples; the innovations {verdict} for white noise"
        rows = [
            (name, f"{100 * share:.0f} %", f"{100 * self.from_inputs[name]:.0f} %")
            for name, share in self.whiteness.items()
        ]
        yield Table(("sensor", "white", "explained by u"), rows)
