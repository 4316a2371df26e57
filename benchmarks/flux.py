"""Photometry and astrometry after `Auto`: ``python -m benchmarks.flux``."""

from collections.abc import Iterator

import numpy as np
import scipy

from napari_deconv import deconvolve

from . import scenes
from .common import print_table

_STARS = {
    "isolated": (40, 45),
    "faint": (85, 30),
    "on the border": (2, 90),
    "dead column": (80, 85),
}
_RADIUS = 8


def _star_field(star_sigma: float, psf: np.ndarray, flux: float) -> tuple[np.ndarray, np.ndarray]:
    """The camera's image, and the whole scene in its units."""
    margin = len(psf) // 2
    scene = np.zeros((120 + 2 * margin,) * 2)
    for name, place in _STARS.items():
        scene[tuple(np.add(place, margin))] = flux / (5 if name == "faint" else 1)
    scene = 100 + scipy.ndimage.gaussian_filter(scene, star_sigma)
    image, _ = scenes.record(np.random.default_rng(int(flux)), scene, psf)
    return image, scenes.GAIN * scene + scenes.OFFSET


def _measure(scene: np.ndarray, place: tuple[int, int]) -> tuple[float, np.ndarray]:
    """Flux and centroid in an aperture, on the extended domain."""
    y, x = np.add(place, (len(scene) - 120) // 2)
    light = scene[y - _RADIUS : y + _RADIUS + 1, x - _RADIUS : x + _RADIUS + 1] - np.median(scene)
    return float(light.sum()), np.array(scipy.ndimage.center_of_mass(light))


def star_errors(star_sigma: float) -> Iterator[tuple[str, float, float]]:
    """Each star's relative flux error and its shift in pixels."""
    psf = scenes.moffat(4)(1)
    image, truth = _star_field(star_sigma, psf, 2e5)
    image[:, _STARS["dead column"][1]] = np.nan
    restored = deconvolve(image, psf).extended
    for name, place in _STARS.items():
        (flux, centre), (true_flux, true_centre) = (_measure(s, place) for s in (restored, truth))
        yield name, flux / true_flux - 1, float(np.linalg.norm(centre - true_centre))


def ratio_error() -> float:
    """The relative error of a star's flux ratio between two channels with their own PSFs."""
    psfs = scenes.moffat(3.5)(1), scenes.moffat(5)(1)
    images = [_star_field(0, psf, flux)[0] for psf, flux in zip(psfs, (6e5, 2e5), strict=True)]
    restored = deconvolve(np.stack(images), psfs, channel_axis=0).extended
    first, second = (_measure(channel, _STARS["isolated"])[0] for channel in restored)
    return first / second / 3 - 1


if __name__ == "__main__":
    print_table(
        ["star", "true σ (px)", "flux error (%)", "shift (px)"],
        (
            (name, sigma, 100 * error, f"{shift:.3f}")
            for sigma in (0, 1)
            for name, error, shift in star_errors(sigma)
        ),
    )
    print(f"Flux ratio between channels: {100 * ratio_error():+.2f} %")
