"""Several views, a finer grid, inpainting and demosaicing, each against cvxpy."""

import cvxpy
import numpy as np
import pytest
from papers import dense

from napari_deconv import (
    ADMM,
    TV,
    Lagrange,
    Noise,
    PartialADMM,
    ProximalGradient,
    RichardsonLucy,
    Roughness,
    Shrinkage,
    Wiener,
    deconvolve,
    demosaic,
    fuse,
)

EXACT = {"weight": 0.2, "tolerance": 1e-6, "iterations": 5000}
SOLVERS = pytest.mark.parametrize(
    "method",
    [
        ADMM(**EXACT),
        ADMM(solver="cg", **EXACT),
        PartialADMM(**EXACT),
        ProximalGradient(prior=TV(), **EXACT),
    ],
    ids=["admm", "admm-cg", "partial-admm", "fista"],
)


@SOLVERS
def test_fuse_weighs_each_view_by_its_noise(rng, method):
    first, psf, weights, shape = dense.small_case(kernel=(3, 3))
    second, narrow = first + rng.normal(0, 0.2, first.shape), np.array([[0.2, 0.5, 0.3]])
    x = cvxpy.Variable(np.prod(shape))
    cost = dense.minimise(
        dense.misfit(dense.blur_matrix(shape, psf), x, first, weights > 0)
        + dense.misfit(dense.blur_matrix(shape, np.pad(narrow, [(1, 1), (0, 0)])), x, second, 0.25)
        + 0.2 * dense.total_variation([x], shape)
    )
    noises = Noise(variance=0.01), Noise(variance=0.04)
    result = fuse([first, second], [psf, narrow], method, mask=(weights == 0, None), noise=noises)
    assert np.abs(result.extended.ravel() - x.value).mean() < 3e-3
    assert result.history[-1].cost == pytest.approx(cost, rel=1e-3)


@pytest.mark.parametrize(
    "method",
    [
        Shrinkage(weight=4e-6, iterations=10),
        Wiener(weight=1e-3),
        Lagrange(),
        RichardsonLucy(iterations=40),
        Roughness(weight=1e-3, iterations=40),
    ],
    ids=lambda method: type(method).__name__,
)
def test_two_views_beat_either_alone(photograph, method):
    views = photograph(30, 0), photograph(120, 1)
    keywords = {"noise": Noise(variance=0.003**2), "background": 0}
    fused = fuse([v.image for v in views], [v.psf for v in views], method, **keywords)
    for view in views:
        assert view.isnr(fused) > view.isnr(deconvolve(view.image, view.psf, method, **keywords))


@SOLVERS
@pytest.mark.parametrize(("kernel", "upsample"), [((3, 2), 2), (None, 3), (None, 1)])
def test_super_resolution_and_inpainting(method, kernel, upsample):
    image, psf, weights, _ = dense.small_case((5, 4), kernel or (1, 1))
    weights[2, 1:3] = 0
    result = deconvolve(
        image, psf if kernel else None, method, mask=weights == 0, upsample=upsample
    )
    shape = tuple(upsample * np.array(image.shape) + psf.shape - 1)
    x, a = cvxpy.Variable(np.prod(shape)), dense.blur_matrix(shape, psf, upsample=upsample)
    cost = dense.misfit(a, x, image, weights > 0) + 0.2 * dense.total_variation([x], shape)
    least = dense.minimise(cost)
    x.value = result.extended.reshape(x.shape)
    assert result.extended.shape == shape
    assert cost.value == pytest.approx(least, rel=1e-3)
    assert np.allclose(result.predicted.ravel(), a @ x.value)


@pytest.mark.parametrize(
    ("pattern", "solver"),
    [("RGGB", ADMM), ("BGGR", PartialADMM), ("GRBG", ProximalGradient), ("GBRG", ADMM)],
)
def test_demosaic_minimises_vectorial_tv(pattern, solver):
    raw, psf, _, shape = dense.small_case((7, 6))
    filters = np.tile(np.reshape(list(pattern), (2, 2)), (4, 3))[:7]
    raw += 2 * (filters == "R") - (filters == "B")
    channels, a = [cvxpy.Variable(np.prod(shape)) for _ in "RGB"], dense.blur_matrix(shape, psf)
    cost = 0.2 * dense.total_variation(channels, shape)
    for x, colour in zip(channels, "RGB", strict=True):
        cost += dense.misfit(a, x, raw, filters == colour)
    dense.minimise(cost)
    result = demosaic(raw, psf, solver(prior=TV(vectorial=True), **EXACT), pattern)
    expected = np.stack([x.value.reshape(shape) for x in channels], axis=-1)
    assert np.abs(result.extended - expected).mean() < 5e-3
