"""Clocks, scales and peers."""

import time
import tracemalloc
from collections.abc import Callable
from types import ModuleType

from securepf.errors import need

HEADINGS = ("what", "ours", "peer", "ratio", "target", "verdict")


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The best of a few, which is the least disturbed."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def duration(value: float) -> str:
    return f"{value:.3g} s" if value >= 0.9995 else f"{value * 1e3:.3g} ms"


def faster(what: str, ours: float, theirs: float, target: float | None = None) -> list[str]:
    """A row of HEADINGS. The target is the least ratio of the peer's time to ours."""
    ratio = theirs / ours
    goal = ["", ""] if target is None else [times(target), "met" if ratio >= target else "missed"]
    return [what, duration(ours), duration(theirs), times(ratio), *goal]


def times(ratio: float) -> str:
    return f"{float(f'{ratio:.3g}'):g}x faster" if ratio >= 1 else f"{1 / ratio:.3g}x slower"


def peer(module: str) -> ModuleType:
    return need(module, "bench", "this benchmark")
