"""`identify`: a linear plant with its noise, from logs alone."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array, count, timebase
from ...base.errors import IllConditionedError, InputError, warn
from ...design.plants.calibration import Trace
from ...design.plants.noise import WhiteNoise
from ...design.plants.plant import Plant
from ...runtime.logs import Log
from ..fitting.whiteness import whiteness_test
from .doubts import contradiction, unexcited
from .noise import Independent, autoregression, independent_noise
from .records import joined
from .regression import Windows, best_horizon, complete
from .report import Identification
from .subspace import Innovations, Subspace

_Inputs: TypeAlias = ArrayLike | Sequence[ArrayLike] | str | Sequence[str] | None

#: The shortest past that serves, and the longest that is tried at first.
_LEAST_LAGS = 4
_FIRST_LAGS = 40
#: If the best is beyond this share of that, one is tried that holds so many values in all. A plant
#: that is sampled fast needs it, but it also follows drift, so it must lower the misfit clearly.
_NEAR_THE_END = 0.9
_MOST_VALUES = 320
_CLEAR_GAIN = 0.05
#: The windows that are needed for each coefficient of an output's ARX model.
_WINDOWS_PER_COEFFICIENT = 4
#: Gaps may cost the longest past no more than this share of the windows of the shortest.
_MOST_LOST = 0.7
#: A loss from independent noises is noted above the first share, and warned of above the second.
_NOTABLE_LOSS = 0.01
_GRAVE_LOSS = 0.25
#: Errors below this share of an output are rounding, and need not be white.
_EXACT = 1e-6


def identify(
    y: ArrayLike | Log | Sequence[Log],
    u: _Inputs = None,
    d: _Inputs = None,
    *,
    dt: float | bool,
    order: int | None = None,
    feedthrough: bool = False,
) -> Plant:
    """Find a linear plant from logs alone, by a subspace method that allows feedback.

    The states have no physical meaning, but estimates of y and d do.

    Parameters
    ----------
    y : array_like, DataFrame or list
        The outputs, as (signal, time) or as columns, whose names become labels. Or a list of logs,
        each a DataFrame or a pair ``(y, u)``. A NaN in any signal is a gap.
    u, d : array_like, DataFrame, list or str, optional
        The known inputs, and the disturbances that were recorded here but will be unknown later.
        They may be names of columns of y. For a list of logs, give names or a list.
    dt : float or True
        The sample period, or True to leave it unstated.
    order : int, optional
        The number of states; by default that with the least BIC.
    feedthrough : bool
        Whether u and d reach y within the same sample, as a force reaches an accelerometer.

    Returns
    -------
    Plant
        With its operating point, `WhiteNoise`, and an autoregressive model of each d. Its
        ``calibration`` shows how the order was chosen and whether the fit can be trusted.

    Raises
    ------
    InputError
        If the log is too short, has too many gaps or another period, or an output is constant.

    Warns
    -----
    UserWarning
        If an input was not excited, the log contradicts `feedthrough`, or the model does not fit.

    See Also
    --------
    calibrate : Fits a plant whose equations are known.

    Examples
    --------
    >>> import numpy as np, uiokit as uk
    >>> rig = uk.Plant(0.8, 1, 1, dt=1, noise=uk.WhiteNoise(0.01, 0.01))
    >>> u = np.random.default_rng(0).normal(size=2000)
    >>> uk.identify(uk.simulate(rig, u, seed=1).y, u, dt=1).A.round(2)
    array([[0.8]])
    """
    dt = timebase(dt)
    if not isinstance(feedthrough, bool | np.bool_):
        raise InputError(f"feedthrough must be True or False, not {feedthrough!r}.")
    if order is not None:
        order = count("order", order, 1)
    logged, groups = joined(y, u, d, dt)
    labels = [label for group in groups for label in group]
    n_y = len(groups[0])
    least = max(_LEAST_LAGS, (order or 0) // n_y + 1)
    most = _longest_past(logged, least)
    moving = np.nanmax(logged, axis=1) > np.nanmin(logged, axis=1)
    if not moving[:n_y].all():
        raise InputError(f"The output {labels[moving.argmin()]!r} is constant. Leave it out.")
    mean = np.nanmean(logged, axis=1)
    scale = np.where(moving, np.nanstd(logged, axis=1), np.inf)
    signals = (logged - mean[:, None]) / scale[:, None]

    try:
        subspace, order, criteria = _chosen(signals, least, most, order, n_y, feedthrough)
        model = subspace.model(order)
        noise = independent_noise(model)
    except np.linalg.LinAlgError:
        raise IllConditionedError(
            "The identified model has no Kalman filter in floating point. Try a lower order."
        ) from None

    errors = subspace.errors(model._replace(K=noise.K))
    trace = _trace(logged[:n_y], errors * scale[:n_y, None], subspace.windows.ends, dt)
    report = replace(_report(subspace, errors, noise, labels, criteria), traces=(trace,))
    if not report.trusted:
        warn(report.verdict)
    point = mean + np.where(moving, scale, 0) * model.point
    plant = _plant(model, noise, scale, point, groups, dt)
    first_d = len(labels) - len(groups[2])
    models = {
        labels[i]: autoregression(logged[i] - point[i], dt)
        for i in range(first_d, len(labels))
        if moving[i]
    }
    plant = plant.replace(disturbance_model=models or None)
    object.__setattr__(plant, "calibration", report)
    return plant


def _longest_past(signals: Array, least: int) -> int:
    """Return the most lags that the log can support, or refuse it if those are under `least`."""
    per_lag = _WINDOWS_PER_COEFFICIENT * len(signals)
    found = len(complete(signals, least))
    candidates = range(least, max(_FIRST_LAGS, _MOST_VALUES // len(signals), 2 * least) + 1)

    def too_long(lags: int) -> bool:
        return len(complete(signals, lags)) < max(per_lag * (lags + 1), (1 - _MOST_LOST) * found)

    supported = bisect_left(candidates, True, key=too_long)
    if supported:
        return candidates[supported - 1]
    needed = per_lag * (least + 1)
    whole = len(complete(signals, 0))
    if whole < needed + least:
        raise InputError(
            f"The log is too short: it has {whole} samples with every signal, and a model of "
            f"this size needs {needed + least} or more."
        )
    raise InputError(
        f"The log has too many gaps: only {found} samples follow {least} others with none, and "
        f"{needed} are needed. Bring all signals to the rate of the slowest."
    )


def _chosen(
    signals: Array, least: int, most: int, order: int | None, n_y: int, feedthrough: bool
) -> tuple[Subspace, int, dict[int, float]]:
    """Return the states at the horizon with the least AIC, their number, and each order's BIC."""

    def within(lags: int) -> Subspace:
        windows = Windows.of(signals, lags)
        horizon = min(max(best_horizon(windows, n_y, feedthrough), 2 * least), most)
        if horizon != lags:
            windows = Windows.of(signals, horizon)
        return Subspace.of(signals, windows, n_y, feedthrough)

    def ordered(subspace: Subspace) -> tuple[Subspace, int, dict[int, float]]:
        criteria = {} if order else subspace.criteria()
        return subspace, order or min(criteria, key=criteria.__getitem__, default=1), criteria

    short, states, criteria = ordered(within(min(max(_FIRST_LAGS, 2 * least), most)))
    if _NEAR_THE_END * _FIRST_LAGS <= short.windows.lags < most:
        long = within(most)
        ends = long.windows.ends
        if short.misfit(states, ends) - long.misfit(states, ends) > _CLEAR_GAIN * n_y:
            return ordered(long)
    return short, states, criteria


def _plant(
    model: Innovations,
    noise: Independent,
    scale: Array,
    point: Array,
    groups: list[list[str]],
    dt: float | bool,
) -> Plant:
    """Return the model in the log's units. A constant input has an infinite scale: no effect."""
    outputs, inputs, disturbances = groups
    n_y = len(outputs)
    sy = scale[:n_y, None]
    B, E = np.hsplit(model.B / scale[n_y:], [len(inputs)])
    D, Ey = np.hsplit(sy * model.D / scale[n_y:], [len(inputs)])
    plant = Plant(
        model.A,
        B,
        sy * model.C,
        D,
        E=E,
        Ey=Ey,
        dt=dt,
        noise=WhiteNoise(noise.Q, sy * noise.R * sy.T),
        outputs=outputs,
        inputs=inputs,
        disturbances=disturbances,
    )
    y, u, d = np.split(point, [n_y, n_y + len(inputs)])
    return plant.about(y=y, u=u, d=d)


def _trace(y: Array, errors: Array, fitted: Array, dt: float | bool) -> Trace:
    """Return the logs end to end, as `Calibration.plot` draws them."""
    innovations = np.full_like(y, np.nan)
    innovations[:, fitted] = errors[:, fitted]
    std = np.broadcast_to(np.nanstd(innovations, axis=1, keepdims=True), y.shape)
    return Trace(dt * np.arange(y.shape[1]), y.copy(), innovations, std)


def _report(
    subspace: Subspace,
    errors: Array,
    noise: Independent,
    labels: list[str],
    criteria: dict[int, float],
) -> Identification:
    """Judge the log, and the innovations of the filter that the plant will give."""
    windows = subspace.windows
    n_y = subspace.n_y
    order = len(noise.Q)
    idle = dict(unexcited(windows, labels, n_y, order, subspace.feedthrough))
    doubts = [
        f"{labels[i]!r} was not excited enough to tell what it does: {reason}. Record a log in "
        "which it varies more and by itself, or leave it out."
        for i, reason in idle.items()
    ]
    notes: list[str] = []
    excited = np.setdiff1d(np.arange(n_y, len(labels)), [*idle])
    if excited.size:
        text, clear = contradiction(windows, n_y, excited, subspace.feedthrough)
        if text:
            (doubts if clear else notes).append(text)
    if noise.loss > _NOTABLE_LOSS:
        (doubts if noise.loss > _GRAVE_LOSS else notes).append(
            "WhiteNoise leaves out a correlation between the noises on the state and the outputs, "
            f"which makes the errors of prediction {noise.loss:.0%} larger."
        )
    errors = errors * (errors.std(axis=1, keepdims=True) > _EXACT)
    y, u = np.vsplit(np.nan_to_num(subspace.signals), [n_y])
    fit = whiteness_test(errors, y, u, labels[:n_y])
    return Identification(
        **{**vars(fit), "samples": len(windows.ends)},
        order=order,
        horizon=windows.lags,
        criteria=criteria,
        noise_loss=noise.loss,
        doubts=tuple(doubts),
        notes=tuple(notes),
    )
