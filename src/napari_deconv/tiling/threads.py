"""Share the cores and the memory between tiles, so that tasks and FFTs do not multiply."""

import contextlib
import functools
import sys
import threading
from collections.abc import Iterator

from ..problem.memory import available_memory
from ..problem.threads import limit_threads, thread_count


def _on_worker() -> bool:
    distributed = sys.modules.get("distributed")
    try:
        return bool(distributed and distributed.get_worker())
    except ValueError:
        return False


def tiles_at_once(tiles: int, tile_bytes: float) -> int:
    """One for each core, as far as half of the free memory goes."""
    return max(1, min(tiles, thread_count(), int(available_memory() / 2 // tile_bytes)))


@functools.cache
def _gate(at_once: int) -> threading.Semaphore:
    return threading.Semaphore(at_once)


@contextlib.contextmanager
def turn(at_once: int) -> Iterator[None]:
    """Wait for room for one more tile, and give it the cores that no other tile can use."""
    if _on_worker():  # whoever started it chose one task for each of its cores
        with limit_threads(1):
            yield
    else:
        with _gate(at_once), limit_threads(max(1, thread_count() // at_once)):
            yield
