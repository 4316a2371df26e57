"""Real files with default settings: ``python -m benchmarks.real FOLDER [NAME...]``.

It prints what was chosen, and writes before and after pictures to FOLDER, to be looked at.
"""

import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy
import skimage.registration
import skimage.restoration
from PIL import Image

from napari_deconv import deconvolve, io, metrics

from .common import data_folder, print_table

DECAM = ("cosmics", "saturated", "badcolumn")
FILES = {  # the image, its PSF, and perhaps its mask and weight map
    "saturn": ["astro-saturn/saturn.fits", "astro-saturn/saturn_psf.fits"],
    **{n: [f"astro-decam/{n}_{p}.fits" for p in ("image", "psf", "dq", "weight")] for n in DECAM},
    "grid": ["micro-confocal/grid.tif", "micro-confocal/psf.tif"],
    **{n: [f"micro-celegans/{n}_{p}.tif" for p in ("data", "psf")] for n in ("CY3", "FITC")},
}
LEVIN = (1, 1), (2, 2), (1, 5), (2, 6)  # picture and kernel


def save_pair(path: Path, *images: np.ndarray) -> None:
    """Middle planes side by side, each with its own square-root stretch."""
    panels = []
    for image in images:
        plane = image[len(image) // 2] if image.ndim == 3 else image
        low, high = np.quantile(plane, [0.01, 0.999])
        panels.append(255 * np.sqrt(np.clip((plane - low) / (high - low), 0, 1)))
    Image.fromarray(np.hstack(panels).astype(np.uint8)).save(path)


def file_rows(folder: Path, names: list[str]) -> Iterator[tuple[object, ...]]:
    for name in names:
        image, psf, *maps = (io.read(data_folder() / path) for path in FILES[name])
        keywords = dict(zip(("mask", "inverse_variance"), (m.data for m in maps), strict=False))
        began = time.perf_counter()
        result = deconvolve(image.data, psf.data, spacing=image.scale, **keywords)
        seconds = time.perf_counter() - began
        save_pair(folder / f"{name}.png", image.data, result.image)
        flux = result.image.sum(dtype=float) / image.data.sum(dtype=float)
        chosen = f"{type(result.method).__name__}, {result.method.weight:.2g}"
        yield name, chosen, len(result.history), f"{seconds:.1f}", f"{flux:.3f}"


def aligned_psnr(sharp: np.ndarray, estimate: np.ndarray) -> float:
    """The pairs are offset by up to five pixels, so six are left out all round."""
    inner = (slice(20, -20),) * 2
    shift, *_ = skimage.registration.phase_cross_correlation(
        estimate[inner], sharp[inner], upsample_factor=8, normalization=None
    )
    moved = scipy.ndimage.shift(sharp, shift, mode="nearest")
    return metrics.psnr(moved[6:-6, 6:-6], estimate[6:-6, 6:-6], data_range=1)


def levin_rows(folder: Path) -> Iterator[tuple[object, ...]]:
    source, restore = data_folder() / "levin2009", skimage.restoration
    for picture, kernel in LEVIN:
        names = f"im{picture}_sharp.png", f"im{picture}_kernel{kernel}_blurred.png"
        sharp, blurred = (np.array(Image.open(source / name), np.float32) / 255 for name in names)
        psf = np.load(source / f"kernel{kernel}.npy")[::-1, ::-1]
        ours = deconvolve(blurred, psf).image
        save_pair(folder / names[1], blurred, ours)
        lucy = [restore.richardson_lucy(blurred, psf, n) for n in (3, 10, 30, 100)]
        wiener = [restore.wiener(blurred, psf, b) for b in np.geomspace(1e-3, 1, 7)]
        scores = (
            max(aligned_psnr(sharp, e) for e in es) for es in ([blurred], [ours], lucy, wiener)
        )
        yield f"{picture}, {kernel}", *scores


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    output, wanted = Path(sys.argv[1]), sys.argv[2:] or [*FILES, "levin"]
    output.mkdir(exist_ok=True)
    header = ["file", "Auto chose", "iterations", "seconds", "flux out / in"]
    print_table(header, file_rows(output, [name for name in wanted if name != "levin"]))
    if "levin" in wanted:
        header = ["picture, kernel", "blurred", "Auto", "`richardson_lucy`", "`wiener`"]
        print_table(header, levin_rows(output))
