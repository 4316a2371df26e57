"""What the benchmarks share: real files, simulated observations, timing and tables."""

import os
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
import scipy
from PIL import Image


def data_folder() -> Path:
    """The folder of real files. Without one, the benchmark ends and says why."""
    folder = os.environ.get("NAPARI_DECONV_DATA")
    if not folder:
        print("Skipped: set NAPARI_DECONV_DATA to the folder of real test files.")
        raise SystemExit(0)
    return Path(folder)


def picture(name: str) -> np.ndarray:
    """A picture from the data folder, stretched to [0, 1]. A palette is ignored, as in MATLAB."""
    pixels = np.array(Image.open(data_folder() / name), dtype=float)
    return (pixels - pixels.min()) / np.ptp(pixels)


def truncated_gaussian(size: int) -> np.ndarray:
    """The papers' Gaussian blur: σ = √size on a square of that size."""
    profile = np.exp(-((np.arange(size) - size // 2) ** 2) / (2 * size))
    return np.outer(profile, profile) / profile.sum() ** 2


def observe(scene: np.ndarray, psf: np.ndarray, bsnr: float, seed: int = 0) -> np.ndarray:
    """The valid part of the blurred scene, with Gaussian noise at `bsnr` dB."""
    blurred = scipy.signal.fftconvolve(scene, psf, mode="valid")
    sigma = blurred.std() / 10 ** (bsnr / 20)
    return blurred + np.random.default_rng(seed).normal(0, sigma, blurred.shape)


def under_field(scene: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """The part of a scene that lies under its valid convolution."""
    spans = zip(scene.shape, psf.shape, strict=True)
    return scene[tuple(slice((k - 1) // 2, n - k // 2) for n, k in spans)]


def seconds(work: Callable[[], object], repeats: int = 5) -> np.ndarray:
    """The times of several calls, after one that warms up."""
    work()
    times = []
    for _ in range(repeats):
        begin = time.perf_counter()
        work()
        times.append(time.perf_counter() - begin)
    return np.array(times)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, a row at a time. Floats get two decimals."""
    print("| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float | np.floating) else cell for cell in row)
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    print()
