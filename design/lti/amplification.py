"""How much any estimator that decouples the unknown inputs must amplify sensor noise.

With X and G the responses of the state and of the outputs to those inputs, an estimator that
assumes nothing of them can do no better at any frequency than ``X G^+`` for the state and ``G^+``
for the inputs. That needs no design and no noise model. Signals count in their typical sizes.
"""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.display import number
from ...base.frequencies import frequency_grid, z_to_s
from ...base.scaling import Scaling
from ...base.system import System
from ...runtime.model import Model
from ..arithmetic.floating import Floating
from ..verdicts.rules import Decoupling
from ..verdicts.verdict import Caution
from .scales import Scales, typical_scales
from .transfer import DEADBEAT, frequency_response, with_state_as_output

#: The gain at the worst frequency beyond which a state is of little use. Published plants that are
#: well posed have about 1. An input is a derivative of the state that it drives, and is given more.
_LIMITS = {"x": 100, "d": 400, "f": 400}
#: Below this gain for white noise, a headline gives that at the worst frequency.
_MILD = 30
#: How often the grid is refined, and the points that each interval gets, with its ends.
_REFINEMENTS = 8
_SUBDIVISIONS = 8
#: A singular value of G below this part of the largest is a rounding error.
_RANK_TOLERANCE = 1e-12
#: The width given to the peak of an undamped zero, relative to the top of the grid.
_NARROWEST_PEAK = 1e-14
#: The most zeros whose peaks get points of their own.
_MOST_PEAKS = 8


class Amplification(NamedTuple):
    """The least gain from the sensors' noise to each state, and then to each unknown input.

    `rms` is for white noise, and `peak` is the largest over frequency, reached at `where`.
    """

    rms: Array
    peak: Array
    where: Array


def noise_caution(model: Model, method: Decoupling, floating: Floating) -> Caution | None:
    """Say how much noise is amplified and why, if that makes the estimates of little use."""
    groups = {"x": model.states, "d": model.disturbances, "f": model.faults}
    signals = [(letter, label) for letter in "x" + method.inputs for label in groups[letter]]
    if len(signals) == len(model.states) or not model.outputs:
        return None
    scales = typical_scales(model)
    zeros = floating.structure(model.system(method.inputs)).zeros
    rms, peak, where = amplification(model, scales, method.inputs, zeros)
    letters = np.array([letter for letter, _ in signals])
    # The state comes first, since the inputs are found from it.
    noisy = [kind for kind in method.estimates if (peak[letters == kind] > _LIMITS[kind]).any()]
    if not noisy:
        return None
    worst = int(np.where(letters == noisy[0], peak, 0).argmax())
    _, label = signals[worst]
    white = _rounded(rms[worst])
    most = _rounded(peak[worst])
    amount = f"about {white}" if rms[worst] > _MILD else f"up to {most}"
    cause = _cause(zeros, where[worst], scales.slowest, bool(model.dt), noisy[0] == "x")
    return Caution(
        f"but noise is amplified {amount} times in {label!r}",
        f"Noise is amplified. Whatever the gains, white sensor noise grows at least about {white} "
        f"times in {label!r}, and {most} times at the worst frequency, with each signal taken "
        f"relative to its typical size. The cause is {cause}. assess() predicts the "
        "errors with your sensors.",
    )


def _rounded(gain: float) -> str:
    """Write a gain to one significant digit; in full if it is below a billion."""
    if 1 <= gain < 10**9:
        one_digit = float(f"{gain:.0e}")
        return f"{one_digit:,.0f}"
    return f"{gain:.1g}"


def _cause(zeros: Array, omega: float, slowest: float, discrete: bool, of_state: bool) -> str:
    """Explain a gain that peaks at the frequency `omega`."""
    s = z_to_s(zeros, discrete, DEADBEAT)
    gaps = np.abs(s.real) + np.abs(np.abs(s.imag) - omega)
    # A real zero that is slower than the plant raises the gain at all frequencies below it.
    slow = (s.imag == 0) & (omega < np.abs(s)) & (np.abs(s) < slowest / 10)
    near = slow | (gaps < omega / 20)
    if near.any():
        zero = zeros[np.where(near, gaps, np.inf).argmin()]
        return f"the zero at {number(zero)}, close to the stability boundary"
    if not discrete or omega < 1:
        return "that the sensors show an unknown input only faintly"
    if of_state:
        return (
            "that an unknown input barely shows within one sample, as when the rank condition is "
            "met only through sampling"
        )
    return "that it is found from the differences of samples that lie close together"


def amplification(model: Model, scales: Scales, inputs: str, zeros: Array) -> Amplification:
    """Return the least noise gains with "d" or "fd" decoupled, given the zeros that those have."""
    discrete = bool(model.dt)
    unknown = np.concatenate([getattr(scales, letter) for letter in inputs])
    scaled = Scaling(scales.x, unknown, scales.y, 1.0).scaled(model.system(inputs))
    whole = with_state_as_output(scaled)
    omega = _frequencies(z_to_s(zeros, discrete, DEADBEAT), scales, discrete)
    squares = _least_gains(whole, omega, discrete) ** 2
    # Sensors that nearly share a zero make a peak that no zero announces.
    for _ in range(_REFINEMENTS):
        coarse = _too_coarse(omega, squares)
        if not coarse.any():
            break
        finer = np.linspace(omega[:-1][coarse], omega[1:][coarse], _SUBDIVISIONS)[1:-1].ravel()
        omega, order = np.unique(np.append(omega, finer), return_index=True)
        squares = np.vstack([squares, _least_gains(whole, finer, discrete) ** 2])[order]
    mean = (omega[0] * squares[0] + np.trapezoid(squares, omega, axis=0)) / omega[-1]
    return Amplification(np.sqrt(mean), np.sqrt(squares.max(axis=0)), omega[squares.argmax(axis=0)])


def _too_coarse(omega: Array, squares: Array) -> Array:
    """Tell in which intervals a squared gain doubles, and which hold a thirtieth of its area."""
    low = np.minimum(squares[1:], squares[:-1])
    high = np.maximum(squares[1:], squares[:-1])
    areas = high * np.diff(omega)[:, None]
    return ((high > 2 * low + 1) & (areas > areas.sum(axis=0) / 30)).any(axis=1)


def _least_gains(whole: System, omega: Array, discrete: bool) -> Array:
    """Return the length of each row of ``[X; I] G^+``, for a system whose outputs are x and y."""
    n, q = whole.B.shape
    X, G = np.split(frequency_response(whole, omega, discrete), [n], axis=1)
    wanted = np.concatenate([X, np.broadcast_to(np.eye(q), (len(omega), q, q))], axis=1)
    lengths = np.linalg.norm(G, axis=1, keepdims=True)
    lengths[lengths == 0] = 1
    inverse = np.linalg.pinv(G / lengths, rtol=_RANK_TOLERANCE)
    return np.linalg.norm(wanted / lengths @ inverse, axis=2)


def _frequencies(zeros: Array, scales: Scales, discrete: bool) -> Array:
    """Return a grid that resolves the peak of each lightly damped zero.

    The noise of a continuous plant is taken to reach three times as far as its fastest mode.
    """
    top = np.pi if discrete else 3 * scales.fastest
    parts = [frequency_grid(scales.slowest / 30, top, least=40), np.linspace(0, top, 24)[1:]]
    for zero in sorted(zeros[zeros.imag >= 0], key=_damping)[:_MOST_PEAKS]:
        parts.append(_around(zero, top))
    if len(zeros):
        parts.append(_around(zeros[np.abs(zeros).argmin()], top))
    grid = np.unique(np.concatenate(parts))
    return grid[(grid > 0) & (grid <= top)]


def _damping(s: complex) -> float:
    return abs(s.real / s) if s else 0


def _around(zero: complex, top: float) -> Array:
    """Return frequencies that close in on a zero's peak from both sides."""
    width = max(abs(zero.real), _NARROWEST_PEAK * top)
    extent = abs(zero.imag) / 3 if zero.imag else top
    offsets = frequency_grid(width / 5, max(extent, 3 * width), per_decade=5)
    return abs(zero.imag) + np.concatenate([[0], offsets, -offsets])
