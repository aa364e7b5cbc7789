"""How much any estimator that decouples the unknown inputs must amplify sensor noise.

With X and G the responses of the state and of the outputs to those inputs, an estimator that
assumes nothing of them can do no better at any frequency than ``X G^+`` for the state and ``G^+``
for the inputs. That needs no design and no noise model. Signals count in their typical sizes.
"""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.display import number
from ...base.scaling import Scaling
from ...base.system import System
from ...runtime.model import Model
from ..arithmetic.floating import Floating
from ..verdicts.rules import Decoupling
from ..verdicts.verdict import Caution
from .scales import Sizes, typical_sizes
from .transfer import as_rates, frequency_response

#: The gain at the worst frequency beyond which a state is of little use. Published plants that are
#: well posed have about 1. An input is a derivative of the state that it drives, and is given more.
_LIMITS = {"x": 100, "d": 400, "f": 400}
#: Below this gain for white noise, a headline gives that at the worst frequency.
_MILD = 30
_REFINEMENTS = 8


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
    sizes, zeros = typical_sizes(model), floating.structure(model.system(method.inputs)).zeros
    rms, peak, where = amplification(model, sizes, method.inputs, zeros)
    letters = np.array([letter for letter, _ in signals])
    # The state comes first, since the inputs are found from it.
    noisy = [kind for kind in method.estimates if (peak[letters == kind] > _LIMITS[kind]).any()]
    if not noisy:
        return None
    worst = int(np.where(letters == noisy[0], peak, 0).argmax())
    label, white, most = signals[worst][1], _rounded(rms[worst]), _rounded(peak[worst])
    amount = f"about {white}" if rms[worst] > _MILD else f"up to {most}"
    cause = _cause(zeros, where[worst], sizes.slowest, bool(model.dt), noisy[0] == "x")
    return Caution(
        f"but noise is amplified {amount} times in {label!r}",
        f"Noise is amplified. Whatever the gains, white sensor noise grows at least about {white} "
        f"times in {label!r}, and {most} times at the worst frequency, with each signal taken "
        f"relative to its typical size. The cause is {cause}. assess() predicts the "
        "errors with your sensors.",
    )


def _rounded(gain: float) -> str:
    return f"{float(f'{gain:.0e}'):,.0f}" if 1 <= gain < 1e9 else f"{gain:.1g}"


def _cause(zeros: Array, omega: float, slowest: float, discrete: bool, of_state: bool) -> str:
    """Explain a gain that peaks at the frequency `omega`."""
    rates = as_rates(zeros, discrete)
    gaps = np.abs(rates.real) + np.abs(np.abs(rates.imag) - omega)
    # A real zero that is slower than the plant raises the gain at all frequencies below it.
    slow = (rates.imag == 0) & (omega < np.abs(rates)) & (np.abs(rates) < slowest / 10)
    if (near := slow | (gaps < omega / 20)).any():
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


def amplification(model: Model, sizes: Sizes, inputs: str, zeros: Array) -> Amplification:
    """Return the least noise gains with "d" or "fd" decoupled, given the zeros that those have."""
    discrete = bool(model.dt)
    unknown = np.concatenate([{"d": sizes.d, "f": sizes.f}[letter] for letter in inputs])
    A, B, C, D = Scaling(sizes.x, unknown, sizes.y, 1.0).scaled(model.system(inputs))
    n = len(A)
    whole = System(A, B, np.vstack([np.eye(n), C]), np.pad(D, ((n, 0), (0, 0))))
    omega = _frequencies(as_rates(zeros, discrete), sizes, discrete)
    squares = _least_gains(whole, omega, discrete) ** 2
    # Sensors that nearly share a zero make a peak that no zero announces.
    for _ in range(_REFINEMENTS):
        low, high = np.minimum(squares[1:], squares[:-1]), np.maximum(squares[1:], squares[:-1])
        areas = high * np.diff(omega)[:, None]
        coarse = ((high > 2 * low + 1) & (areas > areas.sum(axis=0) / 30)).any(axis=1)
        if not coarse.any():
            break
        finer = np.linspace(omega[:-1][coarse], omega[1:][coarse], 8)[1:-1].ravel()
        omega, order = np.unique(np.append(omega, finer), return_index=True)
        squares = np.vstack([squares, _least_gains(whole, finer, discrete) ** 2])[order]
    mean = (omega[0] * squares[0] + np.trapezoid(squares, omega, axis=0)) / omega[-1]
    return Amplification(np.sqrt(mean), np.sqrt(squares.max(axis=0)), omega[squares.argmax(axis=0)])


def _least_gains(whole: System, omega: Array, discrete: bool) -> Array:
    """Return the length of each row of ``[X; I] G^+``, for a system whose outputs are x and y."""
    n, q = whole.B.shape
    X, G = np.split(frequency_response(whole, omega, discrete), [n], axis=1)
    wanted = np.concatenate([X, np.broadcast_to(np.eye(q), (len(omega), q, q))], axis=1)
    lengths = np.linalg.norm(G, axis=1, keepdims=True)
    lengths[lengths == 0] = 1
    return np.linalg.norm(wanted / lengths @ np.linalg.pinv(G / lengths, rtol=1e-12), axis=2)


def _frequencies(zeros: Array, sizes: Sizes, discrete: bool) -> Array:
    """Return a grid that resolves the peak of each lightly damped zero.

    The noise of a continuous plant is taken to reach three times as far as its fastest mode.
    """
    top = np.pi if discrete else 3 * sizes.fastest
    parts = [np.geomspace(sizes.slowest / 30, top, 40), np.linspace(0, top, 24)[1:]]
    for zero in sorted(zeros[zeros.imag >= 0], key=lambda s: abs(s.real / s) if s else 0)[:8]:
        parts.append(_around(zero, top))
    if len(zeros):
        parts.append(_around(zeros[np.abs(zeros).argmin()], top))
    grid = np.unique(np.concatenate(parts))
    return grid[(grid > 0) & (grid <= top)]


def _around(zero: complex, top: float) -> Array:
    width = max(abs(zero.real), 1e-14 * top)
    reach = max(abs(zero.imag) / 3 if zero.imag else top, 3 * width)
    offsets = np.geomspace(width / 5, reach, 2 + int(5 * np.log10(5 * reach / width)))
    return abs(zero.imag) + np.concatenate([[0], offsets, -offsets])
