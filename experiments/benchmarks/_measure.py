"""Clocks, scales and peers."""

import os
import re
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from securepf.errors import need

HEADINGS = ("what", "ours", "peer", "ratio", "target", "verdict")
LIMITS = ("what", "ours", "target", "verdict")


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The best of a few, which is the least disturbed."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def cpu_seconds(work: Callable[[], object]) -> float:
    """Of this process and its workers together, which other work on the computer hardly changes."""
    start = sum(os.times()[:4])
    work()
    return sum(os.times()[:4]) - start


def within(what: str, found: float, most: float, unit: str = "s") -> list[str]:
    """A row of LIMITS."""
    return [what, f"{found:.3g} {unit}", f"{most:g} {unit}", "met" if found <= most else "missed"]


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def peak_memory() -> int:
    """In bytes. On Linux, `ru_maxrss` would start from the parent's peak."""
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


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
