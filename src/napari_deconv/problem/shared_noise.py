"""Noise that neighbouring pixels share, after resampling, demosaicing or compression.

Such an image has little noise in its finest detail, where noise is usually measured, and far more
in the coarser detail that deconvolution amplifies. The PSF tells the two apart: a scene's spectrum
does not rise with frequency, so power that falls more slowly than the PSF's must be noise.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from .fill import fill_unknown
from .noise import Noise, Patch, law_of_squares, thinned

_BANDS = np.pi * np.geomspace(0.12, 1.2, 12)  # their middles, in radians a pixel
_BAND_WIDTH = 0.16  # in the logarithm of the frequency
_WEAKLY_PASSED = 0.02  # in power. Where the PSF passes more, a regular pattern would pass for noise
_CLEAR_EXCESS = 1.5  # white noise comes to about 1.25 by chance, on a small image
_TOO_SHARP = 2.5  # times the noise; a PSF must be about a fifth too wide to leave that much
_LEVEL_BEYOND = 2.4  # radians a pixel, where a well-sampled image holds nothing but noise
MEDIAN_SQUARE = 0.455  # of squared Gaussian noise, over its mean
_MOST_PIXELS = 150_000
_BORDER = 4  # pixels that the mirror image beyond the border still reaches


class Excess(NamedTuple):
    shared: Noise | None = None  # the law of the white noise that does as much harm
    too_sharp: bool = False  # the noise is white, so the excess is detail, and the PSF too wide


def _frequencies(shape: tuple[int, ...]) -> np.ndarray:
    """Of each coefficient of the cosine transform of a plane."""
    return np.pi * np.hypot(*np.ix_(*(np.arange(n) / n for n in shape[-2:])))


def _band(frequencies: np.ndarray, middle: float) -> np.ndarray:
    """A ring filter that keeps the variance of white noise."""
    ring = np.exp(-0.5 * (np.log(np.maximum(frequencies, 1e-9) / middle) / _BAND_WIDTH) ** 2)
    return ring / np.sqrt(np.mean(ring**2))


def _passed(psf: np.ndarray) -> np.ndarray:
    """The share of a white scene's power that reaches each band of a plane."""
    size = max(64, *psf.shape[-2:])
    power = np.abs(np.fft.rfft2(psf, (2 * size, 2 * size))[..., :size, :size]) ** 2
    power = power.reshape(-1, size, size).sum(axis=0)
    frequencies = _frequencies(power.shape)
    return np.array([np.mean(power * _band(frequencies, k) ** 2) for k in _BANDS]) / power[0, 0]


def measure_excess(patches: Sequence[Patch], psf: np.ndarray) -> Excess:
    """Look for power in the fine detail that cannot have come through the PSF."""
    if psf.ndim < 2:
        return Excess()
    levels, spectra, inside = [], [], []
    for patch in patches:
        for values, known in thinned(patch, _MOST_PIXELS // len(patches)):
            reach = (1,) * (values.ndim - 2) + (2 * _BORDER + 1,) * 2
            clear = scipy.ndimage.minimum_filter(known, reach, mode="constant")
            # Flat padding and clipped regions are no evidence of low noise.
            clear &= scipy.ndimage.morphological_gradient(values, reach) > 0
            if min(values.shape[-2:]) >= 8 * _BORDER and clear.mean() > 0.25:
                filled = fill_unknown(values.astype(np.float64), known)
                spectra.append(scipy.fft.dctn(filled, axes=(-2, -1), norm="ortho"))
                levels.append(scipy.ndimage.uniform_filter(values, reach)[clear])
                inside.append(clear)
    if not spectra:
        return Excess()

    def squares(middle: float) -> np.ndarray:
        filtered = (spectrum * _band(_frequencies(spectrum.shape), middle) for spectrum in spectra)
        images = (scipy.fft.idctn(each, axes=(-2, -1), norm="ortho") for each in filtered)
        return np.concatenate([image[c] for image, c in zip(images, inside, strict=True)]) ** 2

    # Medians see the noise past stars and edges. As a bound on the signal they are too low where
    # stars crowd, and means too high where a few stand alone, so it is taken between the two.
    powers, means = np.array([(np.median(s), s.mean()) for s in map(squares, _BANDS)]).T
    passed = _passed(psf)
    most_signal = passed * np.minimum.accumulate(np.sqrt(powers * means * MEDIAN_SQUARE) / passed)
    noise = np.where(passed < _WEAKLY_PASSED, powers - most_signal, 0)
    band = int(np.argmax(noise))
    # A PSF that is too wide leaves such power too, but white noise then levels off beyond it.
    finest = powers[_LEVEL_BEYOND < _BANDS]
    if min(noise[band], finest.max()) <= _CLEAR_EXCESS * finest.min():
        return Excess(too_sharp=bool(noise[band] > _TOO_SHARP * finest.max()))
    band = max(band - 1, 0)  # the noise goes on rising towards the passband, under the signal
    law = law_of_squares(np.concatenate(levels), squares(_BANDS[band]))
    return Excess(dataclasses.replace(law, correlation=round(np.pi / _BANDS[band], 2)))
