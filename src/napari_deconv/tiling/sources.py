"""Let each task read its own window of a lazy array."""

import sys
from typing import Any

import dask


class _ReadInPlace:
    """A dask array that is computed by the thread that slices it.

    As part of the tiles' graph, a chunk that many tiles share, such as a plane of a stack, would
    stay in memory until the last of them ran.
    """

    def __init__(self, array: Any) -> None:
        self._array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, key: Any) -> Any:
        return self._array[key].compute(scheduler="synchronous")


def _is_on_cluster(array: Any) -> bool:
    distributed = sys.modules.get("distributed")
    return bool(distributed and distributed.futures_of(array))


def readable(value: Any) -> Any:
    """An argument, or a tuple of them, with dask arrays made safe to read within a task."""
    if isinstance(value, tuple):
        return tuple(map(readable, value))
    if dask.is_dask_collection(value) and hasattr(value, "dtype") and not _is_on_cluster(value):
        return _ReadInPlace(value)
    return value
