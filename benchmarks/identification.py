"""`identify` beside nfoursid, and how its time and memory grow with the log."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from nfoursid.nfoursid import NFourSID
from timing import compare, seconds

import uiokit as uk

#: nfoursid's past and future; `identify` tries a past of at least twice as many samples.
BLOCK_ROWS = 20


def recorded(n: int, m: int, p: int, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Return y and u of a random noisy plant with n states, m inputs and p outputs."""
    rng = np.random.default_rng(n)
    A = 0.9 * np.linalg.qr(rng.normal(size=(n, n)))[0]
    noise = uk.WhiteNoise(0.01, 0.04)
    plant = uk.Plant(A, rng.normal(size=(n, m)), rng.normal(size=(p, n)), dt=1, noise=noise)
    u = rng.normal(size=(m, samples))
    return uk.simulate(plant, u, seed=0).y, u


def peer(y: np.ndarray, u: np.ndarray, order: int) -> None:
    """Run nfoursid, which is told the order."""
    frame = pd.DataFrame(np.vstack([y, u]).T)
    columns = [*frame.columns]
    method = NFourSID(frame, columns[: len(y)], columns[len(y) :], num_block_rows=BLOCK_ROWS)
    method.subspace_identification()
    method.system_identification(rank=order)


def main() -> None:
    """Print the times."""
    for n, m, p, samples in [(2, 1, 1, 2000), (4, 2, 2, 5000), (12, 3, 4, 10_000)]:
        y, u = recorded(n, m, p, samples)
        assert len(uk.identify(y, u, dt=1).states) == n
        ours = seconds(partial(uk.identify, y, u, dt=1), 3)
        theirs = seconds(partial(peer, y, u, n), 1)
        compare(f"identify, {n} states, {samples} samples", ours, "nfoursid", theirs, "no slower")
    for samples in (10_000, 100_000, 300_000):
        y, u = recorded(4, 2, 2, samples)
        took = seconds(partial(uk.identify, y, u, dt=1), 1)
        tracemalloc.start()
        uk.identify(y, u, dt=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{samples} samples: {took:.3g} s and {peak / 1e6:.0f} MB (target: linear)")


if __name__ == "__main__":
    main()
