import numpy as np
import pytest
from papers import dense

from napari_deconv import RichardsonLucy, deconvolve
from napari_deconv.problem.boundaries import AssumedBlur
from napari_deconv.problem.domain import Domain

CASES = [((9,), (4,)), ((3,), (12,)), ((7, 6), (3, 4)), ((2, 5), (7, 3)), ((4, 3, 5), (3, 2, 3))]


def assumed(field, psfs, boundary, upsample=1):
    domain = Domain(field, psfs.shape[1:], (1.0,) * len(field), boundary, upsample)
    return AssumedBlur(psfs[:, None], domain)


@pytest.mark.parametrize("upsample", [1, 2])
@pytest.mark.parametrize(("field", "kernel"), CASES)
@pytest.mark.parametrize("boundary", ["reflective", "antireflective", "zero"])
def test_the_blur_is_padding_then_convolution(rng, boundary, field, kernel, upsample):
    psfs = rng.random((2, *kernel))
    blur = assumed(field, psfs, boundary, upsample)
    scene, pixels = rng.random((1, *blur.domain.extended)), rng.random((2, 1, *field))
    blurred = blur.forward(scene)
    assert np.allclose(blurred[:, 0], [dense.blur(scene[0], p, boundary, upsample) for p in psfs])
    assert np.vdot(blurred, pixels) == pytest.approx(np.vdot(scene, blur.adjoint(pixels)))


@pytest.mark.parametrize("field", [(7, 6), (2, 3)])
def test_cosines_diagonalise_a_symmetric_reflective_blur(rng, field):
    psf = np.outer([1, 3, 1], [1, 2, 5, 2, 1]) + np.outer([0, 1, 0], [2, 0, 0, 0, 2.0])
    blur, a = assumed(field, psf[None], "reflective"), dense.blur_matrix(field, psf, "reflective")
    assert np.allclose(dense.matrix(lambda x: blur.forward(x[None]), field), a)
    assert np.allclose(dense.matrix(lambda y: blur.adjoint(y[None, None]), field), a.T)
    assert np.allclose(dense.matrix(lambda x: blur.filter(x[None], blur.power()), field), a.T @ a)


def test_the_cosine_preconditioner_conditions_a_lopsided_blur(rng):
    field, psf = (12, 11), rng.random((5, 4))
    psf /= psf.sum()
    blur, a = assumed(field, psf[None], "reflective"), dense.blur_matrix(field, psf, "reflective")
    hessian = np.eye(a.shape[1]) + 300 * a.T @ a
    inverse = dense.matrix(lambda x: blur.filter(x[None], 1 / (1 + 300 * blur.power())), field)
    eigenvalues = np.linalg.eigvals(inverse @ hessian).real
    assert eigenvalues.max() / eigenvalues.min() < np.linalg.cond(hessian) / 3


def test_richardson_lucy_takes_a_reflective_boundary():
    _, psf, _, shape = dense.small_case(boundary="reflective")
    scene = 50.0 + 10 * np.indices(shape).sum(axis=0)
    image = dense.blur(scene, psf, "reflective")
    method = RichardsonLucy(iterations=200)
    result = deconvolve(image, psf, method, boundary="reflective", background=0)
    assert np.abs(result.image - scene).mean() < 0.2 * np.abs(image - scene).mean()
