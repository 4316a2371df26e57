"""Almeida & Figueiredo (2013), Table 1."""

from collections.abc import Iterator

import numpy as np

from napari_deconv import ADMM, Wavelet, psf

from ..common import print_table, truncated_gaussian
from .cases import LENA, Case

BLURS = {
    "uniform": psf.box(19),
    "out-of-focus": psf.disk(9, (19, 19)),
    "linear motion": psf.motion(19, 45, (19, 19)),
    "Gaussian": truncated_gaussian(19),
}
PRINTED = {  # periodic, edgetaper and unknown, for each blur
    60: [(-2.52, 3.06, 10.63), (-1.50, 5.04, 14.21), (-1.84, 7.31, 16.41), (-0.33, 3.94, 4.69)],
    50: [(-2.53, 3.06, 9.02), (-1.50, 5.02, 10.99), (-1.84, 7.29, 14.63), (-0.33, 3.87, 4.21)],
    40: [(-2.54, 3.05, 6.83), (-1.50, 4.88, 7.95), (-1.84, 7.12, 11.22), (-0.33, 3.48, 3.48)],
}


def _cases() -> Iterator[tuple[str, int, Case, tuple[float, ...]]]:
    for bsnr, rows in PRINTED.items():
        for (blur, kernel), printed in zip(BLURS.items(), rows, strict=True):
            yield blur, bsnr, Case(LENA, kernel, bsnr), printed


def _with_mean(rows: Iterator[list]) -> Iterator[list]:
    seen = []
    for row in rows:
        seen.append(row[1:])
        yield row
    yield ["mean", *np.mean(seen, axis=0)]


def best_weights() -> None:
    """ISNR in dB on Lena, by ADMM with the Haar frame at the best weight."""
    guesses = {"periodic": 1e-2, "edgetaper": 5e-4}

    def rows() -> Iterator[list]:
        for blur, bsnr, case, printed in _cases():
            row, guesses["unknown"] = [f"{blur}, {bsnr} dB"], 5 * case.variance
            for boundary, theirs in zip(guesses, printed, strict=True):
                # Under a wrong boundary the artefacts swamp what a closer solve would gain.
                method = ADMM(prior=Wavelet(), tolerance=1e-4 if boundary == "unknown" else 1e-3)
                ours, guesses[boundary] = case.best(method, guesses[boundary], boundary=boundary)
                row += [theirs, ours]
            yield row

    header = ["blur, BSNR", "periodic, printed", "ours", "edgetaper, printed", "ours"]
    print_table([*header, "unknown, printed", "ours"], _with_mean(rows()))


def automatic_weights() -> None:
    """The same with unknown boundaries and weight="auto"."""
    rows = (
        [f"{blur}, {bsnr} dB", printed[2], case.isnr(case.solve(ADMM(prior=Wavelet())))]
        for blur, bsnr, case, printed in _cases()
    )
    print_table(["blur, BSNR", "printed, best weight", "ours, auto"], _with_mean(rows))
