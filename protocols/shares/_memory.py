"""Refusing at once a grid whose dense inverse cannot fit in this computer's memory."""

import os
from contextlib import suppress
from math import inf
from pathlib import Path

import securepf.plugin as pf

# At the peak, for each pair of buses: the matrix that one server keeps, and the four arrays from
# which the other is making its own.
_BYTES_PER_PAIR = 160
_SURELY_FITS = 1 << 26  # so that no replay of a small grid asks the system
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_memory(buses: int) -> None:
    needed = _BYTES_PER_PAIR * buses**2
    if needed > _SURELY_FITS and needed > (limit := _memory()):
        most = int((limit / _BYTES_PER_PAIR) ** 0.5)
        raise pf.InputError(
            f"on {buses:,} buses, the dense matrix of mpc needs about {needed / 2**30:.1f} GiB of "
            f"memory. There are {limit / 2**30:.1f} GiB here, enough for about {most:,} buses"
        )


def _memory() -> float:
    """The least of the computer's, its container's and this process's. Unknown ones are skipped."""
    limits = [inf]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text(encoding="ascii")))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)
