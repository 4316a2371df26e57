"""Save a layer with its pixel size, its recipe and, for FITS, its header moved to its grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from napari.utils.notifications import show_warning

from ..io import ImageFile, write
from ..io._recipes import to_stored
from ..io._wcs import moved_header
from ..problem.errors import InputError
from .layers import Grid


def inherited_metadata(metadata: Mapping[str, Any], source: Grid, grid: Grid) -> dict[str, Any]:
    """What a layer on `grid` takes over from the one on `source` that it was made from."""
    inherited = {"channel_names": metadata.get("channel_names", ())}
    # Other readers use this key too, for headers of their own kinds.
    if hasattr(metadata.get("header"), "cards"):
        matrix = source.to_indices_of(grid)
        factors = np.diag(matrix)[:-1].round().astype(int)
        offset = (matrix[:-1, -1] - (factors - 1) / 2).round().astype(int)
        inherited["header"] = moved_header(metadata["header"], offset.tolist(), factors.tolist())
    return inherited


def write_image(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """napari's entry point. Its dialog has already asked whether to overwrite."""
    try:
        notes = write(path, _as_file(data, attributes), clip=True, overwrite=True)
    except InputError as error:
        # napari would swallow a ValueError, and the sentence with it.
        raise OSError(str(error)) from None
    for note in notes:
        show_warning(note)
    return [path]


def _as_file(data: Any, attributes: dict[str, Any]) -> ImageFile:
    data = data[0] if attributes.get("multiscale") else data
    data = data.data if hasattr(data, "dims") else data
    colour = int(bool(attributes.get("rgb")))
    ndim = len(data.shape) - colour
    metadata = attributes.get("metadata", {})
    labels = attributes.get("axis_labels", ("",) * ndim)
    scale = np.array(attributes.get("scale", (1.0,) * ndim), float)
    origin = np.array(attributes.get("translate", (0.0,) * ndim), float)
    recipe, header = metadata.get("recipe"), metadata.get("header")
    return ImageFile(
        data,
        axes=tuple("" if label.lstrip("-").isdigit() else label for label in labels)
        + ("rgb",) * colour,
        scale=(*scale, *(1.0,) * colour),
        units=(*attributes.get("units", (None,) * ndim), *(None,) * colour),
        origin=(*origin, *(0.0,) * colour),
        channel_names=tuple(metadata.get("channel_names", ())),
        header=header if hasattr(header, "cards") else None,
        recipe=to_stored(recipe) if isinstance(recipe, Mapping) else None,
        name=attributes.get("name", ""),
    )
