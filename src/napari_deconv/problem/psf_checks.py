"""Check a PSF at the door, and notice the usual mistakes in one."""

from typing import Any

import numpy as np

from .arrays import as_array, load
from .domain import Shape
from .errors import InputError


def checked_psf(psf: Any) -> np.ndarray:
    """The PSF in float64, scaled to sum 1."""
    values = np.atleast_1d(load(as_array(psf, "PSF"), np.float64))
    if not np.isfinite(values).all():
        raise InputError(
            "The PSF has NaN, infinite or masked values: replace them, with 0 if unsure."
        )
    if not values.any():
        raise InputError(
            "The PSF is all zero: pass an image of a point source, or None for no blur."
        )
    values = values / np.abs(values).max()
    if values.sum() <= 0.02 * np.abs(values).sum():
        raise InputError(
            "The PSF sums to about zero or less: it must be a bright spot on a dark ground, "
            "so check its sign and the background taken off it."
        )
    return values / values.sum()


def pad_about_centre(psf: np.ndarray, shape: Shape) -> np.ndarray:
    """Pad with zeros so that index ``k // 2`` stays the centre."""
    sides = zip(psf.shape, shape, strict=True)
    return np.pad(psf, [(n // 2 - k // 2, n - k - (n // 2 - k // 2)) for k, n in sides])


def psf_width(psf: np.ndarray) -> np.ndarray:
    """The length of the peak's run above half its height along each axis, in pixels."""
    peak = np.unravel_index(np.argmax(psf), psf.shape)
    widths = np.zeros(psf.ndim)
    for axis, middle in enumerate(peak):
        line = np.moveaxis(psf, axis, -1)[peak[:axis] + peak[axis + 1 :]] / psf[peak]
        for side in (line[middle:], line[middle::-1]):
            side = np.append(side, 0)
            below = int(np.argmax(side < 0.5))
            widths[axis] += below - (0.5 - side[below]) / (side[below - 1] - side[below])
    return widths


def psf_notes(psf: np.ndarray) -> list[str]:
    """Sentences on what looks wrong. The PSF is used as it is all the same."""
    shape = np.array(psf.shape)
    if shape.max() < 5:
        return []
    if _in_fft_order(psf):
        return [
            "The PSF's peak is at its corner, as in FFT order, which shifts and splits the result: "
            "centre it with numpy.fft.fftshift."
        ]
    notes = []
    floor = max(float(np.median(psf)), 0.0)
    spot = np.maximum(psf - floor, 0)
    if _on_an_offset(psf, floor):
        notes.append(
            f"The PSF seems to sit on a camera offset that holds {min(floor * psf.size, 1):.0%} of "
            "its sum: subtract it, for example with napari_deconv.psf.prepare."
        )
    if (shift := _displacement(spot)) is not None:
        notes.append(
            f"The PSF is off centre by {shift} pixels, which shifts the result: "
            "centre it, for example with napari_deconv.psf.prepare."
        )
    elif _margin_share(psf) > 0.75 and psf.size > 20_000:
        notes.append(
            "Most of the PSF is empty margin, which costs time and memory: "
            "trim it with napari_deconv.psf.trim."
        )
    return notes


def _in_fft_order(psf: np.ndarray) -> bool:
    long = [axis for axis, k in enumerate(psf.shape) if k >= 5]
    peak = np.unravel_index(np.argmax(psf), psf.shape)
    if any(peak[axis] not in (0, psf.shape[axis] - 1) for axis in long):
        return False
    # A streak may start in a corner too, but it does not go on at the far end of every axis.
    wraps = all(
        np.take(psf, [0, -1], axis).swapaxes(0, axis).reshape(2, -1).max(1).min() > 0.02 * psf.max()
        for axis in long
    )
    return bool(wraps and psf[tuple(k // 2 for k in psf.shape)] < 0.02 * psf.max())


def _on_an_offset(psf: np.ndarray, floor: float) -> bool:
    """True wings fall towards the corners; an offset is level."""
    lowest = np.quantile(psf, 0.1)
    return bool(floor * psf.size > 0.1 and lowest > 0.7 * floor and psf.max() > 2 * floor)


def _displacement(spot: np.ndarray) -> tuple[int, ...] | None:
    """How far a compact spot lies from the centre, if far. A motion kernel is not compact."""
    if not spot.any():
        return None
    peak = np.array(np.unravel_index(np.argmax(spot), spot.shape))
    shift = peak - np.array(spot.shape) // 2
    widths = psf_width(spot)
    if np.all(np.abs(shift) <= np.maximum(2, widths / 2)):
        return None
    bright = np.argwhere(spot > 0.15 * spot.max())
    compact = np.all(np.abs(bright - peak).max(axis=0) <= 1.25 * widths + 0.5)
    centre_is_dark = np.any(np.abs(bright.mean(axis=0) - peak + shift) > 2)
    return tuple(shift.tolist()) if compact and centre_is_dark else None


def _margin_share(psf: np.ndarray) -> float:
    """The share of the array outside the box that holds nearly all of the light."""
    used = 1.0
    for axis, length in enumerate(psf.shape):
        profile = np.abs(psf).sum(axis=tuple(a for a in range(psf.ndim) if a != axis))
        first, last = np.searchsorted(np.cumsum(profile) / profile.sum(), [1e-4, 1 - 1e-4])
        used *= min(1, (2 * max(length // 2 - first, last - length // 2) + 1) / length)
    return 1 - used
