import numpy as np
import pytest
import scipy

from napari_deconv import psf as psf_models


@pytest.fixture(scope="session")
def photons():
    """Makes a noisy image of stars over a glow, and returns it with its PSF."""

    def make(shape, fwhm=2.5, size=7, seed=0):
        rng = np.random.default_rng(seed)
        psf = psf_models.gaussian((fwhm,) * len(shape), (size,) * len(shape))
        wide = tuple(n + size - 1 for n in shape)
        glow = scipy.ndimage.gaussian_filter(rng.normal(size=wide), 3)
        points = (rng.random(wide) < 0.003) * rng.uniform(1e3, 1e4, wide)
        scene = 50 + 200 * np.maximum(glow / glow.std(), 0) + points
        blurred = scipy.signal.fftconvolve(scene, psf, mode="valid")
        return rng.poisson(blurred).astype(np.float32), psf

    return make
