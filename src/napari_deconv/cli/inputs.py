"""Read the files that several commands take, and fit them to the image."""

import dataclasses
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..io import ImageFile
from ..io._axes import Layout, format_roles
from ..io._formats import split_part
from ..io._matching import match_psf
from ..io._units import symbol
from ..problem.errors import InputError


def refuse_replacing(outputs: Iterable[Path], inputs: Iterable[str]) -> None:
    """Not even --overwrite may cost the user an input."""
    sources = {Path(os.path.realpath(split_part(name)[0])) for name in inputs}
    folders = {folder for source in sources for folder in source.parents}
    for output in outputs:
        real = Path(os.path.realpath(output))
        if real in sources or real in folders or sources.intersection(real.parents):
            raise InputError(f"Writing {output} would change an input: choose another output.")


def relabelled(image: ImageFile, layout: Layout) -> ImageFile:
    """With the axes that the user stated, where the file's own say otherwise."""
    pairs = zip(image.axes, Layout.of(image).roles, layout.roles, strict=True)
    return dataclasses.replace(image, axes=tuple(a if old == new else new for a, old, new in pairs))


def psf_for(files: Sequence[ImageFile], layout: Layout, upsample: int) -> tuple[Any, list[str]]:
    """The PSF, or one for each channel, on the grid that is solved."""
    if len(files) not in (1, layout.channels):
        raise InputError(
            f"{len(files)} PSFs were given for an image of {layout.channels} channel(s): give one, "
            "or one for each channel (--axes says which axis holds them), or add --fuse."
        )
    matched = [match_psf(file.data, Layout.of(file), layout, upsample) for file in files]
    kernels = tuple(kernel for kernel, _ in matched)
    if len(files) > 1 and any(isinstance(kernel, tuple) for kernel in kernels):
        raise InputError("A PSF with channels serves them all: give it as the only --psf.")
    return kernels if len(files) > 1 else kernels[0], [n for _, notes in matched for n in notes]


def map_for(file: ImageFile, data: Any, layout: Layout) -> Any:
    """A mask, weight map or background. A mask painted in a picture editor is often RGB."""
    if file.axes[-1] == "rgb" and data.shape != layout.shape:
        data = np.max(data[..., :3], axis=-1)
    return layout.arrange(data)


def describe(layout: Layout) -> str:
    """Such as ``zyx, 21 × 150 × 150, pixels of 0.125 µm × 0.022 µm × 0.022 µm``."""
    text = f"{format_roles(layout.roles)}, {' × '.join(map(str, layout.shape))}"
    sizes = layout.pixel_sizes(3)
    if any(unit for _, unit in sizes):
        sides = (f"{size:.4g} {symbol(unit)}" if unit else "?" for size, unit in sizes)
        text += f", pixels of {' × '.join(sides)}"
    return text
