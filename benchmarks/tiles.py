"""Tiles: agreement with a whole solve, time and memory on large data, and two workers against one.

python -m benchmarks.tiles [agreement] [scaling] [workers] [--size 0.02]

Scaling needs Linux, and 3 GB free in the folder for temporary files.
"""

import argparse
import itertools
import math
import multiprocessing
import resource
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask.array
import numpy as np
import scipy
import zarr

from napari_deconv import (
    ADMM,
    PSFGrid,
    RichardsonLucy,
    Roughness,
    deconvolve,
    deconvolve_tiled,
    metrics,
    psf,
)
from napari_deconv.tiling.request import TiledRequest
from napari_deconv.tiling.store import deconvolve_to_zarr

from .common import print_table

CAP = 2 * 10**9
PSFS = {2: psf.gaussian(4, (15, 15)), 3: psf.gaussian((3.5, 2.5, 2.5), (11, 9, 9))}
Rows = Iterator[tuple[object, ...]]


def simulate(shape: tuple[int, ...]) -> np.ndarray:
    """Stars over a glow, with photon noise."""
    rng, kernel = np.random.default_rng(0), PSFS[len(shape)]
    wide = tuple(np.add(shape, kernel.shape) - 1)
    glow = scipy.ndimage.gaussian_filter(rng.normal(size=wide), 3)
    stars = (rng.random(wide) < 0.002) * rng.uniform(1e3, 1e4, wide)
    scene = 50 + 200 * np.maximum(glow / glow.std(), 0) + stars
    return rng.poisson(scipy.signal.fftconvolve(scene, kernel, mode="valid")).astype(np.uint16)


def rms(values: np.ndarray) -> float:
    return math.sqrt(np.mean(np.square(values, dtype=float)))


def agreement() -> Rows:
    methods = ADMM(weight=3), RichardsonLucy(iterations=20), Roughness(weight=0.05)
    for (shape, tile), method in itertools.product([((512, 512), 128), ((96,) * 3, 48)], methods):
        image, kernel = simulate(shape), PSFS[len(shape)]
        whole = deconvolve(image, kernel, method).image
        error = deconvolve_tiled(image, kernel, method, tile).compute() - whole
        request = TiledRequest(
            image, kernel, method, tile=tile, extended=False, overlap=None, memory=None
        )
        seams = np.zeros(shape, bool)
        for axis, spans in enumerate(request.spans):
            for before, after in itertools.pairwise(spans):
                middle = (before.stop + after.start) // 2
                np.moveaxis(seams, axis, 0)[middle - 2 : middle + 2] = True
        share, ratio = rms(error) / whole.std(), rms(error[seams]) / rms(error[~seams])
        yield shape, request.count, type(method).__name__, f"{100 * share:.3f} %", ratio


def varying_psf() -> Rows:
    """A star field whose PSF's width doubles from left to right."""
    rng, side, method = np.random.default_rng(0), 384, RichardsonLucy(iterations=100)

    def psf_at(column: float) -> np.ndarray:
        return psf.gaussian(3 * (1 + column / side), (21, 21))

    truth, blurred = np.full((side, side), 20.0), np.full((side + 20, side + 20), 20.0)
    for y, x in rng.integers(0, side, (300, 2)):
        flux = rng.uniform(5e3, 5e4)
        truth[y, x] += flux
        blurred[y : y + 21, x : x + 21] += flux * psf_at(x)
    image = rng.poisson(blurred[10:-10, 10:-10])
    psfs = [psf_at(x) for x in range(side // 12, side, side // 6)]
    singles = (deconvolve(image, each, method).image for each in psfs)
    yield "best single PSF", max(metrics.isnr(truth, image, single) for single in singles)
    gridded = deconvolve_tiled(image, PSFGrid([psfs]), method).compute()
    yield "grid of 6", metrics.isnr(truth, image, gridded)


def write_input(path: Path, shape: tuple[int, ...]) -> None:
    block = simulate({2: (1024, 1024), 3: (64, 128, 128)}[len(shape)])
    array = zarr.create_array(path, shape=shape, chunks=block.shape, dtype=block.dtype)
    for place in dask.array.core.slices_from_chunks(dask.array.from_zarr(array).chunks):
        array[place] = block[tuple(slice(side.stop - side.start) for side in place)]


def warm_up() -> None:
    """Import and compile."""
    image = zarr.array(simulate((64, 64)))
    deconvolve_tiled(image, PSFS[2], RichardsonLucy(iterations=2)).compute(scheduler="synchronous")


def run_capped(folder: Path) -> tuple[int, float, int]:
    """In a fresh process: the tiles, seconds and peak resident bytes of a run from Zarr to Zarr."""
    resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))
    image, method = zarr.open_array(folder / "in.zarr", mode="r"), RichardsonLucy(iterations=2)
    kernel = PSFS[image.ndim]
    warm_up()
    began = time.perf_counter()
    stored = deconvolve_to_zarr(image, kernel, folder / "out.ome.zarr", method)
    seconds = time.perf_counter() - began
    # Unlike ru_maxrss, this does not inherit the parent's peak.
    kilobytes = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return stored.tiles, seconds, 1024 * int(kilobytes)


def scaling(size: float) -> Rows:
    for full, share in itertools.product([(16384, 16384), (256, 1024, 1024)], (size / 10, size)):
        shape = (*full[:-2], *(round(n * math.sqrt(share)) for n in full[-2:]))
        with (
            tempfile.TemporaryDirectory() as folder,
            ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh,
        ):
            write_input(Path(folder) / "in.zarr", shape)
            tiles, seconds, peak = fresh.submit(run_capped, Path(folder)).result()
        yield shape, tiles, seconds, round(1e9 * seconds / math.prod(shape)), peak / 1e9


def workers(size: float) -> Rows:
    from distributed import Client

    side, method = round(4096 * math.sqrt(size)), RichardsonLucy(iterations=30)
    local = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with tempfile.TemporaryDirectory() as folder:
        write_input(path := Path(folder) / "in.zarr", (side, side))
        result = deconvolve_tiled(zarr.open_array(path, mode="r"), PSFS[2], method, side // 8)
        times = []
        for count in (1, 2):
            with Client(n_workers=count, **local) as client:
                client.run(warm_up)
                began = time.perf_counter()
                result.sum().compute()
                times.append(time.perf_counter() - began)
            yield count, times[-1], times[0] / times[-1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="agreement, scaling or workers; by default all")
    parser.add_argument("--size", type=float, default=1.0, help="the share of the pixels to time")
    arguments = parser.parse_args()
    parts = arguments.parts or ["agreement", "scaling", "workers"]
    if "agreement" in parts:
        print_table(["image", "tiles", "method", "RMS difference", "seams / rest"], agreement())
        print_table(["PSF", "ISNR (dB)"], varying_psf())
    if "scaling" in parts:
        header = ["image", "tiles", "seconds", "ns a pixel", "peak memory (GB)"]
        print_table(header, scaling(arguments.size))
    if "workers" in parts:
        print_table(["workers", "seconds", "speed-up"], workers(arguments.size))


if __name__ == "__main__":
    main()
