"""What a log cannot show: inputs that were not excited, and a feedthrough that it contradicts."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...base.arrays import Array
from .regression import Windows, residual_root

#: An effect is real if chance gives as much less often than this.
_SIGNIFICANT = 1e-3
#: An input of which less than this share is new follows from the other signals and the past.
_LEAST_NEW = 1e-4
#: A smaller gain in the log-determinant does not matter, however significant it is.
_SLIGHT = 0.1
#: Feedback that explains less than this share of what feedthrough does cannot be its cause.
_WEAK_FEEDBACK = 0.2


def unexcited(
    windows: Windows, labels: Sequence[str], n_y: int, order: int, feedthrough: bool
) -> Iterator[tuple[int, str]]:
    """Yield each input whose effect the log does not determine, with the reason."""
    now = windows.now
    signals = np.arange(len(labels))
    for i in signals[n_y:]:
        others = signals[signals != i]
        inputs = others[n_y:]
        # With feedthrough, y gives u away, though it does not cause it.
        causes = np.hstack([windows.past(2 * order), now[:, inputs if feedthrough else others]])
        known = windows.past(signals=others)
        added = windows.past(signals=signals[[i]])
        if feedthrough:
            known = np.hstack([known, now[:, inputs]])
            added = np.hstack([added, now[:, [i]]])
        if abs(residual_root(now[:, [i]], causes).item()) < _LEAST_NEW:
            reason = "it follows from its own past and the other signals"
        elif windows.evidence(now[:, :n_y], known, added)[1] > _SIGNIFICANT:
            reason = f"no effect of its own shows above the noise within {windows.lags} samples"
        else:
            continue
        yield i, reason


def contradiction(windows: Windows, n_y: int, inputs: Array, feedthrough: bool) -> tuple[str, bool]:
    """Return what the log says against `feedthrough`, if anything, and whether that is clear.

    If y and some `inputs` move together within a sample, either may cause the other. Feedback
    would also make the inputs depend on past outputs; feedthrough would not.
    """
    y = windows.now[:, :n_y]
    u = windows.now[:, inputs]
    together, p_value = windows.evidence(y, windows.past(), u)
    if feedthrough and p_value > _SIGNIFICANT:
        return (
            "The log shows no feedthrough, so D and Ey are only noise, on which an estimator "
            "would rely. Identify the plant without feedthrough."
        ), True
    if p_value > _SIGNIFICANT or together < _SLIGHT:
        return "", False
    past_y, past_u = (windows.past(signals=part) for part in (slice(n_y), slice(n_y, None)))
    fed_back, p_value = windows.evidence(u, past_u, past_y)
    remembered, _ = windows.evidence(u, np.hstack([past_u, y]), past_y)
    open_loop = p_value > _SIGNIFICANT or fed_back < _WEAK_FEEDBACK * min(together, remembered)
    if open_loop and feedthrough:
        return "", False
    if open_loop:
        return (
            "The outputs answer the inputs within the same sample, which a plant without "
            "feedthrough cannot. Unless a controller causes that, identify it with feedthrough."
        ), True
    if feedthrough:
        return (
            "The log has feedback. If the controller answers within the same sample, it was "
            "mistaken for feedthrough and the model is wrong: identify the plant without."
        ), fed_back > remembered
    return (
        "Inputs and outputs move together within a sample. That was put down to the feedback "
        "that the log shows, and not to feedthrough."
    ), False
