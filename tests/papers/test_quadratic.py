"""`Wiener` and `Lagrange` against linear algebra."""

from dataclasses import replace

import numpy as np
import pytest
import scipy
from papers import dense

from napari_deconv import Lagrange, Noise, Wiener, deconvolve


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("field", "kernel"), [((21,), (6,)), ((11, 10), (3, 2)), ((5, 6, 5), (3, 2, 3))]
)
def test_wiener_solves_the_normal_equations(field, kernel, dtype):
    image, psf, weights, shape = dense.small_case(field, kernel)
    a, w = dense.blur_matrix(shape, psf), weights.ravel()
    normal = a.T * w @ a + 2 * 0.05 * sum(d.T @ d for d in dense.differences(shape))
    expected = np.linalg.solve(normal, a.T @ (w * image.ravel()))
    method = Wiener(weight=0.05, tolerance=0)
    result = deconvolve(image.astype(dtype), psf, method, inverse_variance=weights)
    assert result.extended.dtype == dtype
    assert np.abs(result.extended.ravel() - expected).max() < (
        1e-5 if dtype is np.float64 else 2e-2
    )


def test_periodic_wiener_is_one_division():
    image, psf, _, shape = dense.small_case(boundary="periodic")
    a = dense.blur_matrix(shape, psf, "periodic")
    wrapped = [dense.matrix(lambda x, a=axis: np.roll(x, 1, a) - x, shape) for axis in (0, 1)]
    normal = a.T @ a + 2 * 0.05 * sum(d.T @ d for d in wrapped)
    result = deconvolve(image, psf, Wiener(weight=0.05), boundary="periodic")
    assert np.allclose(result.image.ravel(), np.linalg.solve(normal, a.T @ image.ravel()))
    assert result.converged and len(result.history) <= 2


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("boundary", ["unknown", *dense.PADDING])
def test_lagrange_finds_tikhonovs_solution_at_the_discrepancy(boundary, symmetric):
    image, psf, weights, shape = dense.small_case((14, 13), (3, 3), boundary)
    if symmetric:
        psf = np.outer([1, 2, 1], [1, 4, 1]) / 24
    seen, sigma = weights > 0, 0.2
    a, y = dense.blur_matrix(shape, psf, boundary)[seen.ravel()], image[seen]

    def tikhonov(log_multiplier):
        normal = a.T @ a + np.exp(-log_multiplier) * np.eye(a.shape[1])
        return y.mean() + np.linalg.solve(normal, a.T @ (y - y.mean() * a.sum(axis=1)))

    def excess(x):
        return np.sqrt(np.mean((a @ x - y) ** 2)) / (1.1 * sigma) - 1

    expected = tikhonov(scipy.optimize.brentq(lambda t: excess(tikhonov(t)), -5, 15))
    result = deconvolve(
        image,
        psf,
        Lagrange(safety=1.1),
        mask=~seen,
        noise=Noise(variance=sigma**2),
        boundary=boundary,
    )
    assert result.converged
    assert -0.01 < excess(result.extended.ravel()) <= 0
    assert np.sqrt(np.mean((result.extended.ravel() - expected) ** 2)) < 0.02


def test_lagrange_estimates_the_noise_and_follows_strength(photograph):
    case = photograph()
    result = deconvolve(case.image, case.psf, Lagrange())
    assert case.isnr(result) > 4
    smoother = deconvolve(case.image, case.psf, replace(result.method, strength=2), start=result)
    first, second = (np.linalg.norm(r.predicted - case.image) for r in (result, smoother))
    assert second / first == pytest.approx(2, rel=0.01)


def test_lagrange_gives_the_mean_where_all_is_noise(rng):
    image = rng.normal(5, 1, (20, 20))
    result = deconvolve(image, np.ones((3, 3)), Lagrange(), noise=Noise(variance=2))
    assert np.allclose(result.extended, image.mean())


def test_lagrange_owns_up_to_a_target_that_is_out_of_reach(rng):
    image = rng.normal(5, 1, (24, 24)).astype(np.float32)
    result = deconvolve(
        image, np.ones((3, 3)), Lagrange(), noise=Noise(variance=1e-2), boundary="periodic"
    )
    assert not result.converged and any("did not come down" in note for note in result.notes)
