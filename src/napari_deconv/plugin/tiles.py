"""Solve a layer that is too large for memory in tiles, into a store that napari reads lazily."""

import atexit
import shutil
import tempfile
from pathlib import Path
from typing import Any

from ..io import ImageFile
from .call import Call
from .job import Job
from .outcome import Estimate, Outcome
from .worker import Stopped, Task

_unfinished: dict[Any, Path] = {}  # by the image layer's id


def solve_in_tiles(job: Job, call: Call, task: Task) -> Outcome:
    """A stopped run leaves its finished tiles in the store, where the same job finds them."""
    from ..tiling.store import deconvolve_to_zarr

    placed: list[Estimate] = []

    def describe(data: Any, offset: Any, recipe: Any) -> ImageFile:
        placed.append(Estimate.of(job, data))
        return ImageFile(placed[-1].data, axes=job.output_layout.roles)

    def progress(done: int, total: int) -> None:
        if task.stopping:
            raise Stopped(f"Stopped after {done} tiles. Run goes on from there.")
        task.report(f"Tile {done} of {total}" if done else "Preparing tiles", done, total)

    path = _store_for(job)
    keywords = {"tile": job.tile, "describe": describe, "progress": progress, **call.keywords}
    stored = deconvolve_to_zarr(
        call.image, call.psf, path, call.method, extended=True, overwrite=True, **keywords
    )
    _unfinished.pop(job.image.layer_id, None)
    note = (
        f"Solved in {stored.tiles} tiles, into {path}. That is deleted when napari ends: "
        "save the layer to keep it."
    )
    return Outcome(
        **vars(placed[-1]) | {"data": stored.image.data},
        call=call,
        recipe=stored.recipe,
        notes=(*stored.notes, note),
        coarser=stored.image.levels,
    )


def _store_for(job: Job) -> Path:
    """A finished store belongs to its layer, so only an unfinished one is used again."""
    if job.image.layer_id not in _unfinished:
        folder = tempfile.mkdtemp(prefix="napari-deconv-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        _unfinished[job.image.layer_id] = Path(folder, "result.ome.zarr")
    return _unfinished[job.image.layer_id]
