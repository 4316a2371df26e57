"""Fit a PSF from a file or layer to an image: its axes, its channels and its pixel size."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..problem.errors import InputError
from ._axes import Layout
from ._units import convert, symbol, unit_name

# Pixel sizes closer than this differ by rounding in a header, not by optics.
_SAME_SIZE = 0.01
# Beyond this ratio one of the two calibrations is wrong.
_LARGEST_RATIO = 30


def match_psf(
    psf: Any, own: Layout, image: Layout, upsample: int = 1
) -> tuple[np.ndarray | tuple[np.ndarray, ...], list[str]]:
    """The PSF as `deconvolve` takes it for ``image.arrange(...)``, and notes for the user.

    A PSF with channels gives a tuple. `own` describes the PSF's axes and pixel size.
    """
    psf = np.asarray(psf)
    own, notes = _with_depth(own, image)
    kernels = _channels(psf, own, image)
    while kernels[0].ndim > 2 and len(kernels[0]) == 1:
        kernels = [kernel[0] for kernel in kernels]
    _check_depth(kernels[0], image)
    sizes = _differing_sizes(own, image, kernels[0].ndim, upsample)
    if sizes and np.isfinite(psf).all() and all(kernel.sum() > 0 for kernel in kernels):
        from ..psf import resample

        kernels = [resample(kernel, *sizes) for kernel in kernels]
        unit = image.pixel_sizes(1)[0][1]
        before, after = (_describe(size, unit) for size in sizes)
        notes.append(f"The PSF was resampled from pixels of {before} to pixels of {after}.")
    return (kernels[0] if len(kernels) == 1 else tuple(kernels)), notes


def _with_depth(own: Layout, image: Layout) -> tuple[Layout, list[str]]:
    """Stacks are often saved with their planes labelled as time points or as channels."""
    long = {role: axis for axis, role in enumerate(own.roles) if own.shape[axis] > 1}
    if "c" in long and own.shape[long["c"]] == image.channels:
        del long["c"]
    mislabelled = next((role for role in ("t", "c") if role in long), None)
    if "z" in long or mislabelled is None or (mislabelled == "c" and "z" not in image.roles):
        return own, []
    roles = ["t" if role == "z" else role for role in own.roles]
    scale = list(own.scale or (1.0,) * len(roles))
    units = list(own.units or (None,) * len(roles))
    axis = long[mislabelled]
    roles[axis], scale[axis], units[axis] = "z", 1.0, None
    relabelled = dataclasses.replace(own, roles=(*roles,), scale=(*scale,), units=(*units,))
    return relabelled, [f"The PSF's axis {mislabelled} was taken for z."]


def _channels(psf: np.ndarray, own: Layout, image: Layout) -> list[np.ndarray]:
    arranged = own.arrange(psf)
    kernels = [arranged]
    if own.channel_axis is not None:
        kernels = list(np.moveaxis(arranged, own.channel_axis, 0))
    if all(np.array_equal(kernel, kernels[0]) for kernel in kernels[1:]):
        kernels = kernels[:1]
    if len(kernels) not in (1, image.channels):
        raise InputError(
            f"The PSF has {len(kernels)} channels and the image has {image.channels}: "
            "give one PSF for all channels, or one for each."
        )
    frames = kernels[0].ndim - len(own.spatial_axes)
    if any(length > 1 for length in kernels[0].shape[:frames]):
        raise InputError(
            f"The PSF of shape {psf.shape} has an axis besides z, y, x and channel: "
            "save one time point or position of it."
        )
    return [kernel.reshape(kernel.shape[frames:]) for kernel in kernels]


def _check_depth(kernel: np.ndarray, image: Layout) -> None:
    """`deconvolve` would blur across time, since it takes the last axes whatever they are."""
    frames = any(n > 1 for role, n in zip(image.roles, image.shape, strict=True) if role == "t")
    if kernel.ndim == 3 and not image.is_stack and frames:
        focus = int(np.nan_to_num(kernel).max(axis=(1, 2)).argmax())
        raise InputError(
            f"The PSF has {len(kernel)} planes but the image is a series of single planes: use "
            f"the PSF's focal plane, psf[{focus}], or set the image's axes if it is a z stack."
        )


def _calibrated(sizes: Sequence[tuple[float, Any]]) -> bool:
    return any(size != 1 or unit_name(unit) for size, unit in sizes)


def _differing_sizes(
    own: Layout, image: Layout, ndim: int, upsample: int
) -> tuple[tuple[float, ...], tuple[float, ...]] | None:
    """The PSF's and the solved grid's pixel size in one unit, if both are known and they differ."""
    have, want = own.pixel_sizes(ndim), image.pixel_sizes(ndim)
    if len(have) != len(want) or not (_calibrated(have) and _calibrated(want)):
        return None
    common = want[-1][1]
    pairs = []
    for (size, unit), (target, target_unit) in zip(have, want, strict=True):
        before, after = convert(size, unit, common), convert(target, target_unit, common)
        after = (after or target) / upsample
        comparable = before and convert(target, target_unit, common)
        differs = comparable and before and abs(before / after - 1) > _SAME_SIZE
        pairs.append((before if before and differs else after, after))
    old, new = zip(*pairs, strict=True)
    if any(max(a / b, b / a) > _LARGEST_RATIO for a, b in pairs):
        raise InputError(
            f"The PSF's pixels of {_describe(old, common)} are too unlike the image's of "
            f"{_describe(new, common)} to resample: correct the pixel size of the wrong one."
        )
    return None if old == new else (old, new)


def _describe(sizes: Sequence[float], unit: Any) -> str:
    name = unit_name(unit)
    return " × ".join(f"{size:.4g}" for size in sizes) + (f" {symbol(name)}" if name else "")
