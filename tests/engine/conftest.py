import numpy as np
import pytest
import scipy

from benchmarks import scenes


@pytest.fixture(scope="session")
def cells():
    """A 48×52 camera image of smooth cells, and its PSF."""
    rng = np.random.default_rng(3)
    psf = scenes.gaussian(1.2, 1.2)(1)
    scene = 20 + 400 * scenes.cells(rng, 128)[30:88, 40:102]
    scene += scipy.ndimage.gaussian_filter(3000.0 * (rng.random(scene.shape) > 0.99), 1)
    image, _ = scenes.record(rng, scene, psf)
    image.flags.writeable = False
    return image, psf
