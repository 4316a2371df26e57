"""Refuse a job that cannot fit, before any pixel is read."""

import math
from pathlib import Path

from .errors import TooLargeError
from .observation import Observation

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    """Free bytes, within a container's limit if there is one."""
    import psutil

    free = psutil.virtual_memory().available
    for path in _CONTAINER_LIMITS:
        try:
            free = min(free, int(Path(path).read_text()))
        except (OSError, ValueError):  # no such file, or "max"
            continue
    return free


def check_memory(observation: Observation, grids: float) -> None:
    """`grids` is what one solve needs, in real arrays of its grid's size."""
    views = len(observation.views)
    outputs = math.prod(observation.extended_shape) + views * math.prod(observation.layout.shape)
    solve = (grids + 8 * (views - 1)) * math.prod(observation.domain.grid)
    needed = (solve + outputs) * observation.dtype.itemsize
    if needed > 2**26 and needed > (free := available_memory()):
        raise TooLargeError(
            f"This job needs about {needed / 1e9:,.1f} GB of memory "
            f"and {free / 1e9:,.1f} GB is free: solve it in tiles with deconvolve_tiled (--tile), "
            "or crop the image or the PSF."
        )
