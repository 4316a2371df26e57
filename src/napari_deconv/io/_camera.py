"""Turn a header's gain and saturation into keywords, where the pixels bear them out."""

import math
from typing import Any

import numpy as np

from ..problem.arrays import load
from ..problem.noise import Noise, Patch, fit_noise, high_pass

_SAMPLE_SIDE = 2048
_LARGEST_SATURATED_SHARE = 0.25
# Stacking, binning and rescaling leave GAIN in the header but change the true gain by more.
_GAIN_DOUBT = 2.0


def header_keywords(
    pixels: Any, gain: float | None, saturation: float | None
) -> tuple[dict[str, Any], list[str]]:
    """`saturation` and `noise` for `deconvolve`, and notes. What is left out stays automatic."""
    keywords: dict[str, Any] = {}
    notes: list[str] = []
    if gain is None and saturation is None:
        return keywords, notes
    plane = _middle_plane(pixels)
    known = np.isfinite(plane)
    if saturation is not None and known.any():
        share = np.mean(plane[known] >= saturation)
        if share > _LARGEST_SATURATED_SHARE:
            notes.append(f"The header's saturation of {saturation:g} does not fit the pixels.")
        # A camera may clip below the stated level, which only the automatic test would find.
        elif share or (plane.size < pixels.size and np.nanmax(pixels) >= saturation):
            keywords["saturation"] = saturation
            known &= plane < saturation
            notes.append(f"Pixels from the header's saturation of {saturation:g} up were ignored.")
    if gain is not None and known.any() and (noise := _noise_with(gain, plane, known)):
        keywords["noise"] = noise
        notes.append(f"The noise follows the header's gain, {1 / gain:.3g} electrons a count.")
    return keywords, notes


def _middle_plane(pixels: Any) -> np.ndarray:
    starts = [max(0, (length - _SAMPLE_SIDE) // 2) for length in pixels.shape[-2:]]
    window = [slice(start, start + _SAMPLE_SIDE) for start in starts]
    return np.atleast_2d(load(pixels[*(n // 2 for n in pixels.shape[:-2]), *window], np.float64))


def _noise_with(gain: float, plane: np.ndarray, known: np.ndarray) -> Noise | None:
    """The law with this gain and the sky's measured variance, unless the image contradicts it."""
    values = np.where(known, plane, 0)
    levels, squares = high_pass(values, known, order=2)
    if len(levels) < 100:
        return None
    fitted = fit_noise([Patch(values, known, None, (0, 0))])
    if fitted.gain and abs(math.log(fitted.gain / gain)) > math.log(_GAIN_DOUBT):
        return None
    sky = float(np.median(levels))
    stated = Noise(gain=gain, variance=fitted._at(sky) - gain * sky)
    # Fine detail in the bright pixels is noise plus signal, so the noise cannot be more.
    bright = levels >= np.quantile(levels, 0.98)
    too_noisy = np.mean(stated._at(levels[bright])) > _GAIN_DOUBT * np.mean(squares[bright])
    return None if too_noisy or stated._at(np.quantile(levels, 0.001)) <= 0 else stated
