"""The periodic deconvolvers that `Alternating` wraps. Scenes and images are ``(1, *grid)``."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from ..problem.blur import pixel_psf
from ..problem.errors import InputError
from ..problem.problem import Problem, Units
from .admm import ADMM
from .border import Border
from .driver import drive

Restorer = Callable[[np.ndarray], np.ndarray]
Denoiser = Callable[[np.ndarray, float], np.ndarray]

_ADMM_ITERATIONS = 10
_BORDER_STEPS = 4
TUNE = dict(s=0.15, m=0.55, h=0.8)


def _centred(problem: Problem) -> tuple[np.ndarray, Restorer]:
    """The blur as a kernel centred at ``k // 2``, and the roll of a framed image to go with it."""
    domain = problem.domain
    psf = pixel_psf(problem.psf, domain)
    sides = zip(domain.kernel, domain.margins, psf.shape[2:], strict=True)
    shifts = [k // 2 + low + domain.upsample - 1 - size // 2 for k, (low, _), size in sides]
    return psf, lambda image: np.roll(image, shifts, tuple(range(1, image.ndim)))


def own(problem: Problem, function: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Restorer:
    """A user's function, which sees the image's own units."""
    psf, centre = _centred(problem)

    def restore(framed: np.ndarray) -> np.ndarray:
        image = problem.units.to_image(centre(framed))[0]
        scene = np.asarray(function(image, psf[0, 0].copy()))
        if scene.shape != image.shape or scene.dtype.kind not in "iuf":
            raise InputError(
                f"The restorer must return real values in the shape that it was given, "
                f"{image.shape}, not {scene.dtype} in {scene.shape}."
            )
        if not np.isfinite(scene).all():
            raise InputError("The restorer returned NaN or infinite values: regularise it more.")
        return problem.units.from_image(scene[None])

    return restore


def wiener(problem: Problem, weight: float) -> Restorer:
    """scikit-image's filter, which minimises ``½‖y − A·x‖² + weight·‖Laplacian of x‖²``."""
    from skimage import restoration

    fourier = problem.blur.fourier
    psf = np.fft.fftshift(fourier.inverse(problem.blur.transfer[0, 0].copy()))
    sides = zip(fourier.frequencies(), problem.domain.spacing, strict=True)
    laplacian = np.asarray(sum((2 - 2 * np.cos(f)) / size**2 for f, size in sides), fourier.complex)

    def restore(framed: np.ndarray) -> np.ndarray:
        return restoration.wiener(framed[0], psf, 2 * weight, laplacian, clip=False)[None]

    return restore


def admm(problem: Problem, weight: float, scene: np.ndarray) -> Restorer:
    """A few iterations of periodic `ADMM` with TV, each call going on from the last."""
    psf, centre = _centred(problem)
    domain = dataclasses.replace(
        problem.domain,
        field=problem.domain.grid,
        kernel=psf.shape[2:],
        boundary="periodic",
        upsample=1,
    )
    ones = np.ones((1, *scene.shape), scene.dtype)
    units = Units(np.zeros_like(problem.units.offset), 1.0, 1.0)
    periodic = dataclasses.replace(
        problem, domain=domain, units=units, psf=psf, weights=ones, trust=ones
    )
    method = ADMM(weight=weight, iterations=_ADMM_ITERATIONS, tolerance=0)

    def restore(framed: np.ndarray) -> np.ndarray:
        nonlocal scene
        scene = drive(method, dataclasses.replace(periodic, data=centre(framed)[None]), scene).scene
        return scene

    return restore


def plug_and_play(
    problem: Problem, border: Border, scene: np.ndarray, weight: float, denoise: Denoiser
) -> Iterator[np.ndarray]:
    """ADMM with a denoiser for its proximal map (Venkatakrishnan et al. 2013).

    The denoiser is the dear step, so the border is refined several times for each call.
    """
    domain, fourier = problem.domain, problem.blur.fourier
    sigma = math.sqrt(TUNE["s"] ** 2 + problem.noise_variance)
    mu = TUNE["m"] * weight / sigma**2
    border.regularise(mu)
    dual = np.zeros_like(scene)
    while True:
        noisy = fourier.inverse(border.solve(fourier.forward(mu * (scene - dual)), _BORDER_STEPS))
        noisy += dual
        scene = noisy.copy()
        domain.crop(scene)[0] = denoise(domain.crop(noisy)[0], sigma)
        dual = noisy - scene
        yield scene


def _non_local_means(image: np.ndarray, sigma: float) -> np.ndarray:
    from skimage import restoration

    patch, distance = (5, 5) if image.ndim < 3 else (3, 2)
    plane = np.atleast_2d(image)
    return restoration.denoise_nl_means(plane, patch, distance, TUNE["h"] * sigma).reshape(
        image.shape
    )


def _wavelet(image: np.ndarray, sigma: float) -> np.ndarray:
    """BayesShrink, averaged over a few shifts to hide the blocks of a decimated transform."""
    from skimage import restoration

    total = np.zeros_like(image)
    for shift in range(4):
        shifted = np.pad(image, (shift, 0), mode="symmetric")
        with warnings.catch_warnings():  # a small image has fewer levels than it would like
            warnings.simplefilter("ignore", UserWarning)
            clean = restoration.denoise_wavelet(shifted, sigma, "db2", rescale_sigma=False)
        total += clean[(slice(shift, None),) * image.ndim]
    return total / 4


def _bm3d(image: np.ndarray, sigma: float) -> np.ndarray:
    import bm3d

    return bm3d.bm3d(image, sigma)


DENOISERS: dict[str, Denoiser] = {"nl-means": _non_local_means, "wavelet": _wavelet, "bm3d": _bm3d}
