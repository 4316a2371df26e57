"""Simões, Almeida, Bioucas-Dias & Chanussot (2016)."""

import importlib.util
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from napari_deconv import (
    ADMM,
    TV,
    Alternating,
    PartialADMM,
    PrimalDual,
    Step,
    deconvolve,
    demosaic,
    psf,
)
from napari_deconv.metrics import rmse

from ..common import data_folder, observe, picture, print_table, truncated_gaussian
from .cases import CAMERAMAN, LENA, Case

BLURS = {"box": psf.box, "Gaussian": truncated_gaussian}
PICTURES = {"cameraman": CAMERAMAN, "Lena": LENA}
PRINTED = {  # Tables I to IV: AM, Proposed-1, Proposed-AD and CM, for sizes 5, 13 and 21
    ("cameraman", "box"): [(179, 74, 41, 12028), (401, 457, 133, 58623), (492, 410, 95, 122902)],
    ("cameraman", "Gaussian"): [
        (178, 85, 56, 14562),
        (313, 531, 117, 123912),
        (882, 5366, 542, 305227),
    ],
    ("Lena", "box"): [(264, 131, 52, 11353), (399, 1038, 140, 51328), (552, 2202, 176, 118684)],
    ("Lena", "Gaussian"): [
        (331, 196, 73, 13946),
        (1032, 6093, 776, 196053),
        (1454, 68776, 7047, 412249),
    ],
}
_WEIGHT, _CAP, _RIM = 5e-6, 2000, 16


def _iterations_to(case: Case, method: Any, reference: np.ndarray) -> str:
    errors = []

    def watch(step: Step) -> None:
        errors.append(np.sqrt(np.mean((step.estimate() - reference) ** 2)))
        if errors[-1] < 1e-3:
            step.stop()

    case.solve(method, progress=watch)
    return str(len(errors)) if errors[-1] < 1e-3 else f"cap, {errors[-1]:.0e}"


def iteration_counts() -> None:
    """Iterations to RMSE 1e-3 of the minimiser, printed ones in brackets. 50 dB, λ = 5e-6."""
    common = {"weight": _WEIGHT, "tolerance": 0, "iterations": _CAP}
    methods = (
        ADMM(**common),
        PartialADMM(passes=1, **common),
        PartialADMM(**common),
        PrimalDual(**common),
    )

    def rows() -> Iterator[list]:
        for (name, blur), counts in PRINTED.items():
            for size, printed in zip((5, 13, 21), counts, strict=True):
                case = Case(PICTURES[name], BLURS[blur](size), 50)
                exact = ADMM(weight=_WEIGHT, tolerance=1e-7, iterations=4000)
                reference = deconvolve(case.image.astype(float), case.psf, exact, saturation=None)
                ours = (_iterations_to(case, method, reference.extended) for method in methods)
                cells = (f"{a} ({b})" for a, b in zip(ours, printed, strict=True))
                yield [f"{name}, {blur} {size}", *cells]

    print_table(["case", "ADMM", "Partial, one pass", "Partial, auto", "Primal-dual"], rows())


def framework() -> None:
    """ISNR in dB: cameraman, 9×9 box, 40 dB, a weight of 4e-5."""
    case = Case(CAMERAMAN, psf.box(9), 40)
    restorers = ["wiener", "wavelet", "admm", "nl-means"]
    restorers += ["bm3d"] if importlib.util.find_spec("bm3d") else []

    def rows() -> Iterator[list]:
        yield ["IDD-BM3D, printed", -14.62, 8.27, 9.64]
        yield ["Proposed-AD, printed", "–", "–", 8.43]
        yield ["PartialADMM", "–", "–", case.isnr(case.solve(PartialADMM(weight=4e-5)))]
        for restorer in restorers:
            method = Alternating(restorer=restorer, weight=4e-5, iterations=20)
            boundaries = ("periodic", "edgetaper", "unknown")
            yield [restorer, *(case.isnr(case.solve(method, boundary=b)) for b in boundaries)]

    print_table(["restorer", "plain", "edgetaper", "unknown boundary"], rows())


def _converged(weight: float, vectorial: bool = False) -> ADMM:
    return ADMM(prior=TV(vectorial=vectorial), weight=weight, tolerance=2e-6)


def _inpainting(seed: int) -> tuple[np.ndarray, np.ndarray]:
    case = Case(LENA, psf.box(13), 50, seed)
    mask = np.zeros(case.image.shape, bool)
    mask[121:132, 114:170] = mask[85:181, 25:36] = True
    return picture(LENA), case.solve(_converged(2e-6), mask=mask).extended


def _super_resolution(seed: int) -> tuple[np.ndarray, np.ndarray]:
    truth = picture("simoes2016/pavia.bmp")
    image = observe(truth, psf.box(3), 50, seed)[::3, ::3].astype(np.float32)
    return truth, deconvolve(image, None, _converged(2e-4), upsample=3).extended


def _demosaicing(seed: int) -> tuple[np.ndarray, np.ndarray]:
    truth, box = picture("simoes2016/parrot.tif"), psf.box(8)
    blurred = observe(truth, box[..., None], 50, seed).astype(np.float32)
    raw = blurred[..., 1].copy()
    raw[::2, 1::2], raw[1::2, ::2] = blurred[::2, 1::2, 0], blurred[1::2, ::2, 2]
    method = _converged(1e-5, vectorial=True)
    return truth, demosaic(raw, box, method, "GRBG", saturation=None).extended


def applications() -> None:
    """RMSE without a rim of 16 pixels, between ADMM, the authors' images and the truth."""
    experiments = [  # the last number is how far their image starts before the truth
        ("inpainting", "inpainting", _inpainting, 0),
        ("super-resolution ×3", "sr", _super_resolution, 0),
        ("demosaicing", "demosaicing", _demosaicing, 1),
    ]

    def rows() -> Iterator[list]:
        for name, key, experiment, shift in experiments:
            file = data_folder() / "simoes2016" / f"AM_final_{key}.mat"
            theirs = scipy.io.loadmat(file)["final_image_full"][shift:, shift:]
            (truth, ours), (_, redrawn) = experiment(0), experiment(1)
            inner = tuple(slice(_RIM, n - _RIM) for n in ours.shape[:2])
            pairs = (theirs, ours), (redrawn, ours), (truth, ours), (truth, theirs)
            yield [name, *(f"{rmse(a[inner], b[inner]):.4f}" for a, b in pairs)]

    header = ["ours to theirs", "ours to ours with other noise", "ours to truth", "theirs to truth"]
    print_table(["set-up", *header], rows())
