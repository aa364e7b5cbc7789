"""One step of a plant with Gaussian noise, laid out as the single matrix that a filter works on.

The filter's state s holds the next x, the noise's state b if the noise is coloured, and the last f
and d if they are known a sample late. A filter that estimates f explains every fault away, so its
own innovation cannot show one. For the test it carries a second, "healthy" plant with no f.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from operator import attrgetter
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

import numpy as np

from ...base.arrays import Array, choice, count, positive, shaped
from ...base.errors import InputError
from ...base.factors import quick_root
from ..detection.detector import Detector
from ..model import AXES, Model
from ..storage import Stored

if TYPE_CHECKING:
    from ...design.plants.plant import Plant

Variant: TypeAlias = Literal["optimal", "oddo"]
VARIANTS = get_args(Variant)


@dataclass(frozen=True, eq=False, kw_only=True)
class Gaussian(Stored, kind="gaussian_noise"):
    """The numbers of a `WhiteNoise`, or with S and D those of a `ColoredNoise`."""

    Q: Array
    R: Array
    S: Array | None = None
    D: Array | None = None

    def fit(self, model: Model, colours: int) -> None:
        """Raise `InputError` unless this is the noise of such a plant, with so many states."""
        p, n = model.C.shape
        shaped("Q", self.Q, n, n)
        shaped("R", self.R, colours or p, colours or p)
        if colours or self.S is not None:
            shaped("S", self.S, colours, colours)
            shaped("The noise's D", self.D, p, colours)


@dataclass(frozen=True, eq=False, kw_only=True)
class FilterConfig(Stored, kind="filter_recipe"):
    """What a filter estimates and how it tests, whatever the plant's matrices are.

    Attributes
    ----------
    variant : str
        "oddo" reads x out without the last correction by the residual.
    delay : int
        How many samples late f is known.
    x, b, y, d, f : ndarray
        Balanced units, in which ranks are decided; f is empty if faults are not estimated.
    thresholds : ndarray or None
        The threshold for each number of degrees of freedom in the window; None for no test.
    estimated, d_delay : tuple of int, int
        The disturbances that are put out, and how many samples late.
    gain : ndarray or None
        The gain of a filter that was tuned, in place of the best one, while no sensor is missing.
    detector : Detector or None
        A test on the residual that takes the place of the chi-square test.
    window, persistence, settle, latch
        Those of the chi-square test, as in a `Detector`.
    gate : float or None
        The standard deviations of the innovation beyond which a reading is left out.
    """

    variant: Variant
    delay: int
    x: Array
    b: Array
    y: Array
    d: Array
    f: Array
    thresholds: Array | None
    window: int
    persistence: int
    estimated: tuple[int, ...] = field(default=(), metadata={"since": 2})
    d_delay: int = field(default=0, metadata={"since": 2})
    gain: Array | None = field(default=None, metadata={"since": 2})
    detector: Detector | None = field(default=None, metadata={"since": 2})
    settle: int = field(default=0, metadata={"since": 3})
    latch: bool = field(default=False, metadata={"since": 3})
    gate: float | None = field(default=None, metadata={"since": 3})

    def _validate(self) -> None:
        if self.gate is not None:
            positive("gate", self.gate)
        choice("variant", self.variant, VARIANTS)
        if max(count("delay", self.delay, 0), count("d_delay", self.d_delay, 0)) > 1:
            raise InputError("delay must be 0 or 1.")
        if any(count("estimated", i, 0) >= len(self.d) for i in self.estimated):
            raise InputError("estimated must list disturbances by their index.")
        units = {"x": self.x, "b": self.b, "y": self.y, "d": self.d, "f": self.f}
        if any((shaped(name, unit, None) <= 0).any() for name, unit in units.items()):
            raise InputError("units must be positive.")
        count("persistence", self.persistence)
        count("settle", self.settle, 0)
        most = count("window", self.window) * len(self.y)
        if self.thresholds is not None:
            shaped("thresholds", self.thresholds, most + 1)

    @property
    def late(self) -> tuple[str, ...]:
        """The fields that are known one sample late."""
        of_f = ("f", "Pf", "Pxf") if self.delay else ()
        return (*of_f, "d", "Pd") if self.d_delay else of_f


class Layout:
    """Where each signal sits in the matrix of a step.

    Its rows are the outputs y of each copy, the estimates x, f and d, and the next s. Its columns
    are s, the unknown inputs g of each copy, u, and white noise of unit variance.

    Attributes
    ----------
    n_y, n_estimates, n_s, n_unknown, n_columns : int
        The sizes of y, of the estimates, of s, of s and g together, and of a whole row.
    unknown_columns, u_columns, noise_columns : slice
        The columns of s and g together, of u, and of the noise.
    y_units, row_units, units : ndarray
        The balanced units of y, of the other rows, and of s and g.
    outputs : ndarray
        The plant's output behind each row of y.
    needed : ndarray
        The places in s and g that must not stay unknown: all of s, and the g put out at once.
    f_rows, d_rows : slice
        The places of f and d among the estimates.
    tested : slice
        The rows of y whose residual is tested.
    from_x0 : ndarray
        The first s from the first x.
    """

    def __init__(self, config: FilterConfig, inputs: int) -> None:
        n, p, faults, colours = map(len, (config.x, config.y, config.f, config.b))
        copies = ("", _HEALTHY) if faults and config.thresholds is not None else ("",)
        chosen = np.array(config.estimated, int)

        def each_copy(**units: Array) -> dict[str, Array]:
            return {copy + name: unit for copy in copies for name, unit in units.items()}

        # The balanced units of each signal, by its name.
        y = each_copy(y=config.y)
        estimates = {"x": config.x, "f": config.f, "d": config.d[chosen]}
        s = each_copy(x=config.x, b=config.b)
        s["last f"] = config.f[: faults * config.delay]
        s["last d"] = config.d[chosen[: len(chosen) * config.d_delay]]
        g = {"f": config.f} | each_copy(d=config.d)
        noise = each_copy(v=np.ones(colours or p), w=np.ones(n))
        self.y_units = np.concatenate([*y.values()])
        self.row_units = np.concatenate([*estimates.values(), *s.values()])
        self.units = np.concatenate([*s.values(), *g.values()])

        rows = _slices(y | estimates | {f"next {name}": units for name, units in s.items()})
        self.n_y = len(self.y_units)
        self.n_estimates = n + faults + len(chosen)
        self.f_rows = slice(n, n + faults)
        self.d_rows = slice(n + faults, self.n_estimates)
        self.tested = rows[copies[-1] + "y"]
        self.outputs = np.tile(np.arange(p), len(copies))

        columns = _slices(s | g | {"u": np.ones(inputs)} | noise)
        self.n_s = columns["f"].start
        self.n_unknown = columns["u"].start
        self.n_columns = [*columns.values()][-1].stop
        self.unknown_columns = slice(0, self.n_unknown)
        self.u_columns = columns["u"]
        self.noise_columns = slice(columns["u"].stop, None)
        prompt_f = 0 if config.delay else faults
        prompt_d = chosen[:0] if config.d_delay else columns["d"].start + chosen
        self.needed = np.r_[: self.n_s + prompt_f, prompt_d]
        self.from_x0 = np.zeros((self.n_s, n))
        for copy in copies:
            self.from_x0[columns[copy + "x"]] = np.eye(n)

        names = [name for name in AXES if faults or name not in ("F", "Fy")]
        self._coloured = bool(colours)
        self._matrices = attrgetter(*names)
        # The matrix is gathered from a flat list of entries that starts with 0 and 1.
        self._index = np.zeros((self.n_y + len(self.row_units), self.n_columns), int)
        noise_places = _WHITE_PLACES + _COLOURED_PLACES if colours else _WHITE_PLACES
        self._index_blocks([_PLACES[name] for name in names] + noise_places, rows, columns)
        self._index_estimates(config, rows, columns)

    def _index_blocks(
        self, places: list[tuple[str, str]], rows: dict[str, slice], columns: dict[str, slice]
    ) -> None:
        """Number the entries of the plant's matrices; the healthy copy shares all but F and Fy."""
        start = len(_ZERO_AND_ONE)
        for row, column in places:
            block = self._index[rows[row], columns[column]]
            block[:] = np.arange(start, start + block.size).reshape(block.shape)
            start += block.size
            if _HEALTHY + "y" in rows and column != "f":
                twin = _HEALTHY + row if row == "y" else row.replace("next ", "next " + _HEALTHY)
                self._index[rows[twin], columns.get(_HEALTHY + column, columns["u"])] = block

    def _index_estimates(
        self, config: FilterConfig, rows: dict[str, slice], columns: dict[str, slice]
    ) -> None:
        """Put the ones that read out x, f and d, at once or by way of s."""
        identities = [("x", "x")]
        if config.delay:
            identities += [("f", "last f"), ("next last f", "f")]
        else:
            identities.append(("f", "f"))
        if config.d_delay:
            identities.append(("d", "last d"))
        for row, column in identities:
            np.fill_diagonal(self._index[rows[row], columns[column]], 1)
        d_rows = rows["next last d" if config.d_delay else "d"]
        self._index[d_rows, columns["d"]] = np.eye(len(config.d), dtype=int)[list(config.estimated)]

    def matrix(self, plant: "Model | Plant", noise: Gaussian, first: bool = False) -> Array:
        """Return the matrix of a step; coloured noise is zero at the `first` one."""
        w = quick_root(noise.Q)
        v = quick_root(noise.R)
        noises = [w, v]
        if self._coloured:
            assert noise.S is not None and noise.D is not None
            # b is stored before the white noise of its own step is added to it.
            v = 0 * v if first else v
            noises = [w, noise.D @ v, noise.S @ v, noise.D, noise.S]
        return np.concatenate([_ZERO_AND_ONE, *self._matrices(plant), *noises], None)[self._index]


def sizes(plant: "Model | Plant") -> tuple[int, ...]:
    """Return the numbers that fix the shapes of a plant's matrices."""
    return plant.D.shape + plant.E.shape + plant.F.shape


def _slices(signals: Mapping[str, Array]) -> dict[str, slice]:
    ends = np.cumsum([0, *map(len, signals.values())]).tolist()
    return {name: slice(ends[i], ends[i + 1]) for i, name in enumerate(signals)}


_HEALTHY = "healthy "
_ZERO_AND_ONE = np.array([0.0, 1.0])
_PLACES = {
    "A": ("next x", "x"),
    "B": ("next x", "u"),
    "C": ("y", "x"),
    "D": ("y", "u"),
    "E": ("next x", "d"),
    "Ey": ("y", "d"),
    "F": ("next x", "f"),
    "Fy": ("y", "f"),
}
_WHITE_PLACES = [("next x", "w"), ("y", "v")]
_COLOURED_PLACES = [("next b", "v"), ("y", "b"), ("next b", "b")]
