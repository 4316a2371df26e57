"""Solve a job, whole or in tiles, and write the result."""

import argparse
import dataclasses
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import api
from ..io import ImageFile, write
from ..io._formats import ZARR, check_output, split_suffix
from ..io._pixel_types import convert_pixels
from ..problem.errors import InputError, TooLargeError
from .console import Bar
from .job import Job

Notes = list[str]


def is_unfinished(store: Path) -> bool:
    """Whether a tiled run into this store was interrupted."""
    return (store / "unfinished").is_dir()


def solve_and_write(
    job: Job, output: Path, arguments: argparse.Namespace, bar: Bar
) -> tuple[Notes, Notes]:
    """Returns the notes of the solve, and those on values that the file could not hold."""
    dtype = _pixel_type(job, output)
    resumes = is_unfinished(output) and not arguments.overwrite
    if resumes or "tile" in job.request.options or arguments.scheduler is not None:
        return _in_tiles(job, output, dtype, arguments, bar)
    try:
        result = getattr(api, job.request.function)(
            job.image, job.psf, progress=bar.step, **job.keywords
        )
    except TooLargeError as error:
        estimate = str(error).partition(": ")[0]
        if job.request.function != "deconvolve":
            raise InputError(f"{estimate}: crop the image or the PSF.") from None
        notes, losses = _in_tiles(job, output, dtype, arguments, bar)
        return [f"{estimate}, so it was solved in tiles.", *notes], losses
    if job.request.options.get("extended"):
        image = job.output(result.extended, result.offset, result.recipe)
    else:
        image = job.output(result.image, (0,) * result.image.ndim, result.recipe)
    losses = write(output, image, dtype=dtype, clip=True, overwrite=arguments.overwrite)
    return list(result.notes), losses


def _pixel_type(job: Job, output: Path) -> np.dtype:
    """Refuses, before the solve, an output that could not hold a result like the input."""
    like, data = job.source, job.source.data
    if job.request.function == "demosaic":
        like = like.with_pixels(np.broadcast_to(data[..., None], (*data.shape, 3)))
    dtype = check_output(output, like, job.request.options.get("dtype"), overwrite=True)
    if isinstance(data, np.ndarray) and (values := data[np.isfinite(data)]).size:
        # A restored image is never whole numbers only, so neither is its stand-in.
        low, high = float(values.min()), float(values.max())
        convert_pixels(np.array([low, low + 0.3 * (high - low), high]), dtype, clip=True)
    return dtype


def _in_tiles(
    job: Job, output: Path, dtype: np.dtype, arguments: argparse.Namespace, bar: Bar
) -> tuple[Notes, Notes]:
    """Tiles always go to a store, so that a run can resume. Other outputs are copied from it."""
    from ..tiling.store import deconvolve_to_zarr

    if job.request.function != "deconvolve":
        raise InputError(f"--{job.request.function} cannot be done in tiles: crop the image.")
    is_direct = split_suffix(output)[2] is ZARR and dtype.kind == "f"
    store = output if is_direct else output.with_name(f".{output.name}.tiles.zarr")

    def describe(data: Any, offset: Sequence[int], recipe: Mapping[str, Any]) -> ImageFile:
        return job.output(data.astype(dtype) if is_direct else data, offset, recipe)

    stored = deconvolve_to_zarr(
        job.image,
        job.psf,
        store,
        tile=job.request.options.get("tile"),
        extended=job.request.options.get("extended", False),
        overwrite=arguments.overwrite,
        scheduler=arguments.scheduler,
        describe=describe,
        progress=bar.tiles,
        **job.keywords,
    )
    notes = list(stored.notes)
    if stored.solved < stored.tiles:
        notes.append(f"{stored.tiles - stored.solved} of {stored.tiles} tiles were done already.")
    if is_direct:
        return notes, []
    # Described afresh, since Zarr has no place for a FITS header.
    solved = dataclasses.replace(job.layout, shape=stored.image.data.shape)
    image = job.output(solved.arrange(stored.image.data), stored.offset, stored.recipe)
    losses = write(output, image, dtype=dtype, clip=True, overwrite=arguments.overwrite)
    shutil.rmtree(store, ignore_errors=True)
    return notes, losses
