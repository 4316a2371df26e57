"""`Auto` against the best Richardson–Lucy: ``python -m benchmarks.quality [TABLE...]``."""

import dataclasses
import sys
from collections.abc import Iterator

import numpy as np
import skimage.data
import skimage.restoration

from napari_deconv import ADMM, deconvolve, metrics, psf

from . import scenes
from .common import observe, print_table, under_field

SEEDS = 0, 11, 12  # the rules were set on seeds 0 to 2


def _lead(case: scenes.Case, factor: float, baseline: float, **keywords: float) -> float:
    return case.isnr(deconvolve(case.image, case.psf(factor), **keywords).image) - baseline


def auto() -> None:
    """Auto's lead in dB: the mean over the seeds, and in brackets the worst."""
    table = []
    for draws in zip(*map(scenes.cases, SEEDS), strict=True):
        rows = []
        for case in draws:
            best = [scenes.best_richardson_lucy(case, case.psf(f)) for f in (1, 1.12, 0.88)]
            told = {"background": case.background}
            leads = [_lead(case, 1, best[0], **told), _lead(case, 1, best[0])]
            leads += [
                _lead(case, f, b, **told) for f, b in zip((1.12, 0.88), best[1:], strict=True)
            ]
            rows.append([best[0], *leads, min(np.add(leads[2:], best[1:]))])
        table.append((draws[0].name, np.array(rows)))
    table.append(("all", np.concatenate([rows for _, rows in table])))
    print_table(
        ["scene", "baseline ISNR", "background given", "nothing given", "PSF +12 %", "PSF −12 %"],
        (
            (
                name,
                f"{rows[:, 0].mean():.1f}",
                *(f"{c.mean():+.1f} ({c.min():+.1f})" for c in rows.T[1:5]),
            )
            for name, rows in table
        ),
    )
    print(f"Lowest ISNR with a wrong PSF: {table[-1][1][:, 5].min():.1f} dB\n")


def _photograph_rows() -> Iterator[tuple[object, ...]]:
    blurs = {
        "box 9": psf.box(9),
        "Gaussian σ 2": psf.gaussian(sigma=2),
        "motion 15": psf.motion(15, 30),
    }
    pictures = {
        "camera": skimage.data.camera()[::2, ::2],
        "coins": skimage.data.coins()[:256, :256],
        "astronaut": skimage.data.astronaut()[::2, ::2, 1],
    }
    for turn, (name, picture) in enumerate(pictures.items()):
        for (blur, kernel), bsnr in zip(blurs.items(), np.roll([25, 40, 55], turn), strict=True):
            image = observe(picture / 255, kernel, bsnr).astype(np.float32)
            truth, result = under_field(picture / 255, kernel), deconvolve(image, kernel)
            tuned = deconvolve(image, kernel, ADMM()).method
            others = [dataclasses.replace(tuned, strength=s) for s in 2 ** np.arange(-3, 3.1, 0.5)]
            best = max(
                metrics.isnr(truth, image, deconvolve(image, kernel, m).image) for m in others
            )
            score = metrics.isnr(truth, image, result.image)
            yield name, blur, bsnr, type(result.method).__name__, score, best


def photographs() -> None:
    header = ["picture", "blur", "BSNR", "Auto chose", "Auto", "ADMM's best"]
    print_table(header, _photograph_rows())


def _peer_rows() -> Iterator[tuple[object, ...]]:
    for case in scenes.cases():
        if not case.name.endswith("bright") or "sparse" in case.name:
            continue
        kernel = case.psf(1) / case.psf(1).sum()
        if np.greater(kernel.shape, case.image.shape).any():  # which `wiener` cannot take
            continue
        light = np.maximum(case.image - case.background, 0)
        restore = skimage.restoration
        lucy = (restore.richardson_lucy(light, kernel, n, clip=False) for n in (1, 3, 10, 30, 100))
        wiener = (restore.wiener(light, kernel, b, clip=False) for b in np.geomspace(1e-4, 10, 11))
        estimates = [deconvolve(case.image, kernel).image]
        estimates += [
            max((e + case.background for e in es), key=case.isnr) for es in (lucy, wiener)
        ]
        band = metrics.border_band(case.image.shape, kernel.shape)
        yield case.name, *(f"{case.isnr(e):.1f} / {case.isnr(e, band):.1f}" for e in estimates)


def scikit_image() -> None:
    """ISNR over the field and in the border band; scikit-image gets its best setting."""
    print_table(["scene", "Auto", "`richardson_lucy`", "`wiener`"], _peer_rows())


if __name__ == "__main__":
    tables = {table.__name__: table for table in (auto, photographs, scikit_image)}
    for name in sys.argv[1:] or tables:
        tables[name]()
