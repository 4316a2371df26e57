"""Oh & Kwon (2012): the Lagrange method under each boundary."""

import functools
from collections.abc import Iterator

import numpy as np
import scipy
from skimage import data

from napari_deconv import Lagrange, Noise, deconvolve, metrics, psf

from ..common import print_table, seconds

BLURS = {"Gaussian": psf.gaussian(sigma=5, shape=(41, 41)), "defocus": psf.disk(10, (21, 21))}
BOUNDARIES = ("periodic", "zero", "reflective", "antireflective", "unknown")
_FIELD = np.s_[31:481, 31:481]  # 450 is a fast size for the FFT and the DCT alike
_SIGMA = 0.5


def moon() -> None:
    """PSNR in dB: the middle 450×450 of scikit-image's moon, with noise of half a grey level."""
    scene = data.moon().astype(float)
    noise = np.random.default_rng(0).normal(0, _SIGMA, scene.shape)
    images = {
        name: (scipy.signal.fftconvolve(scene, kernel, "same") + noise)[_FIELD].astype(np.float32)
        for name, kernel in BLURS.items()
    }
    psnr = functools.partial(metrics.psnr, scene[_FIELD], data_range=255)

    def cells(blur: str, boundary: str) -> list:
        keywords = {"noise": Noise(variance=_SIGMA**2), "boundary": boundary}
        deconvolve(
            images[blur][:64, :64], BLURS[blur], Lagrange(iterations=2), **keywords
        )  # compiles
        result = deconvolve(images[blur], BLURS[blur], Lagrange(), **keywords)
        last = result.history[-1]
        return [
            psnr(result.image),
            f"{last.iteration}{'' if result.converged else '*'}",
            last.seconds,
        ]

    def rows() -> Iterator[list]:
        yield [
            "not restored",
            *(cell for image in images.values() for cell in (psnr(image), "–", "–")),
        ]
        for boundary in BOUNDARIES:
            yield [boundary, *(cell for blur in BLURS for cell in cells(blur, boundary))]

    print_table(["boundary", *(h for blur in BLURS for h in (blur, "steps", "seconds"))], rows())
    print("* The residual never came down to the noise.\n")
    image = images["Gaussian"]
    cosine = seconds(lambda: scipy.fft.idctn(scipy.fft.dctn(image)), 30).min()
    real = seconds(lambda: scipy.fft.irfft2(scipy.fft.rfft2(image)), 30).min()
    full = seconds(lambda: scipy.fft.ifft2(scipy.fft.fft2(image.astype(np.complex64))), 30).min()
    print_table(["DCT over real FFT", "DCT over complex FFT"], [[cosine / real, cosine / full]])
