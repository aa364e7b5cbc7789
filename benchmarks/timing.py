"""The stopwatch and the report line that all benchmarks share."""

import time
from collections.abc import Callable


def seconds(action: Callable[[], object], repeats: int = 5) -> float:
    """Return the shortest time that `action` takes in some runs."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        best = min(best, time.perf_counter() - start)
    return best


def compare(what: str, ours: float, peer: str, theirs: float, target: str) -> None:
    """Print two times from the same run, and their ratio beside its target."""
    ratio = f"{theirs / ours:.1f} times faster" if ours < theirs else f"{ours / theirs:.2f} times"
    print(f"{what}: {ours:.3g} s; {peer}: {theirs:.3g} s; {ratio} (target: {target})")
