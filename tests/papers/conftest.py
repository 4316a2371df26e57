from typing import NamedTuple

import numpy as np
import pytest
import scipy
from skimage import data, transform

from napari_deconv import psf as models
from napari_deconv.metrics import isnr


class Photograph(NamedTuple):
    image: np.ndarray
    psf: np.ndarray
    truth: np.ndarray

    def isnr(self, result):
        return isnr(self.truth, self.image, result.image)


@pytest.fixture(scope="session")
def photograph():
    """Given an angle and a seed, a picture of 64×60 with motion blur and noise of 0.003."""
    scene = transform.downscale_local_mean(data.camera()[60:276, 150:354] / 255, 3)

    def observe(angle=30, seed=0):
        psf = models.motion(7, angle, (9, 9))
        image = scipy.signal.convolve(scene, psf, "valid")
        image += np.random.default_rng(seed).normal(0, 0.003, image.shape)
        return Photograph(image.astype(np.float32), psf, scene[4:-4, 4:-4])

    return observe
