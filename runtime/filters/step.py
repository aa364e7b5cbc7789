"""One step of a filter with its gains frozen, as a plain linear recursion."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...base.arrays import Array, count, shaped
from ...base.display import number, numbers
from ..detection.detector import Detector
from ..model import Model
from ..recursion import Channel, Recursion
from ..storage import Stored
from .gate import describe
from .kalman import CovarianceRecursion
from .layout import FilterConfig


@dataclass(frozen=True, eq=False, kw_only=True)
class FilterStep(Stored, kind="filter_step"):
    """A filter at one sample.

    Attributes
    ----------
    recursion : Recursion
        The step from the filter's state and ``[y; u]`` to its next state and its estimates.
    detector : Detector or None
        The whitening of this sample's residual, and the threshold for the window that ends here.
    dof : int
        The degrees of freedom that this sample adds to the statistic.
    P, Pf, Pxf : ndarray
        The covariances of what this step puts out. Pf and Pxf are as late as f, and have no
        columns if faults are not estimated.
    Pd : ndarray or None
        The covariance of the d that it puts out.
    """

    recursion: Recursion
    detector: Detector | None
    dof: int
    P: Array
    Pf: Array
    Pxf: Array
    Pd: Array | None = field(default=None, metadata={"since": 2})

    @cached_property
    def covariances(self) -> dict[str, Array]:
        """P, Pf, Pxf and Pd, as far as the filter has them."""
        found = {"P": self.P, "Pf": self.Pf, "Pxf": self.Pxf, "Pd": self.Pd}
        return {name: P for name, P in found.items() if P is not None and P.size}

    @cached_property
    def output_matrix(self) -> Array:
        """``[C D]``: the map from [s; y; u] to the estimates."""
        return np.hstack([self.recursion.C, self.recursion.D])

    @cached_property
    def state_matrix(self) -> Array:
        """``[A B]``: the map from [s; y; u] to the next s."""
        return np.hstack([self.recursion.A, self.recursion.B])

    def innovation_gains(self, config: FilterConfig) -> dict[str, Array]:
        """Return the gains that `SteadyFilter.gains` describes; y enters only as the innovation."""
        n, p, faults, colours = map(len, (config.x, config.y, config.f, config.b))
        K = self.recursion.D[:, :p]
        L = self.recursion.B[:, :p]
        gains = {"Kx": K[:n], "Kf": K[n : n + faults], "Lx": L[:n], "Lb": L[n : n + colours]}
        last_d = len(L) - len(config.estimated) * config.d_delay
        gains["Lf"] = L[last_d - faults * config.delay : last_d]
        gains |= {"Kd": K[len(K) - len(config.estimated) :], "Ld": L[last_d:]}
        return {name: gain for name, gain in gains.items() if len(gain)}

    def describe(self, config: FilterConfig, when: str) -> Iterator[str]:
        """Yield the accuracy, the test, and the recursion that the `innovation_gains` belong to."""
        for name, P in (("x", self.P), ("f", self.Pf), ("d", self.Pd)):
            if P is not None and len(P):
                yield f"{when} standard deviations of {name}: {numbers(P.diagonal() ** 0.5)}"
        yield self.test(config)
        if config.gate:
            yield describe(config.gate)
        colour = ""
        lines = ["x = xp + Kx e", "next xp = A xp + B u + Lx e"]
        if len(config.b):
            colour = " - noise.D bp"
            lines.append("next bp = noise.S bp + Lb e")
        if len(config.f):
            lines.append("f[k-1] = Kf e[k] + Lf e[k-1]" if config.delay else "f = Kf e")
        if config.estimated:
            lines.append("d[k-1] = Kd e[k] + Ld e[k-1]" if config.d_delay else "d = Kd e")
        yield f"innovation, by the plant's matrices and a prediction xp: e = y - C xp - D u{colour}"
        yield f"recursion: {', '.join(lines)}"

    def test(self, config: FilterConfig) -> str:
        """Describe the chi-square test."""
        if config.detector:
            return "\n".join(config.detector.describe())
        if self.detector is None:
            return "No chi-square test: decoupling d leaves no degree of freedom in the outputs."
        degrees = "1 degree" if self.dof == 1 else f"{self.dof} degrees"
        summed = f", summed over {config.window} samples" if config.window > 1 else ""
        repeated = f", {config.persistence} times in a row" if config.persistence > 1 else ""
        level = f"threshold {number(self.detector.thresholds[0])}{summed}{repeated}"
        start = f", from sample {config.settle} on" if config.settle else ""
        latch = "; alarms latch until they are reset" if config.latch else ""
        return f"chi-square test: {degrees} of freedom per sample, {level}{start}{latch}"

    def fit(self, model: Model, kalman: CovarianceRecursion) -> None:
        """Raise `InputError` unless the step has the sizes that the plant and the filter give."""
        p, n = model.C.shape
        faults = len(kalman.config.f)
        tested = p * (kalman.config.thresholds is not None)
        estimated = len(kalman.config.estimated)
        if estimated:
            shaped("Pd", self.Pd, estimated, estimated)
        shaped("D", self.recursion.D, kalman.n_estimates + tested, p + len(model.inputs))
        shaped("from_x0", self.recursion.from_x0, kalman.n_s, n)
        shaped("P", self.P, n, n)
        shaped("Pf", self.Pf, faults, faults)
        shaped("Pxf", self.Pxf, n, faults)
        if tested:
            rows = max(count("dof", self.dof, 0), 1)
            shaped("whitening", self.detector and self.detector.whitening, min(rows, p), p)


def channels(model: Model, config: FilterConfig) -> tuple[Channel, ...]:
    """Return the signals that a filter puts out."""
    found = [Channel("x", model.states)]
    if len(config.f):
        found.append(Channel("f", model.faults, config.delay))
    if config.thresholds is not None:
        found.append(Channel("residual", model.outputs))
    if config.estimated:
        labels = tuple(model.disturbances[i] for i in config.estimated)
        found.append(Channel("d", labels, config.d_delay))
    return tuple(found)
