import sys

import numpy as np
import pytest
from papers import dense
from skimage import restoration

from napari_deconv import Alternating, InputError, deconvolve, fuse


def ridge(image, psf):
    """A periodic deconvolver whose answer depends on the units and the origin of the image."""
    a = dense.blur_matrix(image.shape, psf, "periodic")
    normal = a.T @ a + 0.1 * np.eye(image.size)
    return np.linalg.solve(normal, a.T @ image.ravel()).reshape(image.shape)


@pytest.mark.parametrize(("field", "upsample"), [((19,), 1), ((9,), 2), ((9,), 3)])
def test_a_periodic_function_gains_unknown_boundaries_and_masks(field, upsample):
    image, psf, weights, _ = dense.small_case(field, (4,))
    seen, method = weights > 0, Alternating(restorer=ridge, tolerance=1e-7, iterations=400)
    result = deconvolve(image, psf, method, mask=~seen, upsample=upsample)
    a = dense.blur_matrix(result.extended.shape, psf, upsample=upsample)[seen]
    expected = np.linalg.solve(a.T @ a + 0.1 * np.eye(a.shape[1]), a.T @ image[seen])
    assert np.abs(result.extended - expected).max() < 1e-4


def test_with_nothing_unobserved_the_function_runs_once():
    image, psf, _, _ = dense.small_case()
    result = deconvolve(image, psf, Alternating(restorer=ridge), boundary="periodic")
    assert np.allclose(result.image, ridge(image, psf))
    assert len(result.history) == 1


def test_the_wiener_restorer_is_scikit_images():
    image, psf, _, _ = dense.small_case()
    result = deconvolve(
        image, psf, Alternating(restorer="wiener", weight=0.05), boundary="periodic"
    )
    assert np.allclose(result.image, restoration.wiener(image, psf, 0.1, clip=False))


@pytest.mark.parametrize("restorer", ["wiener", "admm", "nl-means", "wavelet"])
def test_alternating_beats_tapering_which_beats_nothing(photograph, restorer):
    case = photograph()
    method = Alternating(restorer=restorer, weight=1e-4, iterations=20)
    plain, tapered, framed = (
        case.isnr(deconvolve(case.image, case.psf, method, boundary=boundary))
        for boundary in ("periodic", "edgetaper", "unknown")
    )
    assert plain < tapered < framed
    assert framed > 6


@pytest.mark.parametrize("restorer", ["admm", "nl-means", "wavelet"])
@pytest.mark.parametrize(("field", "kernel"), [((40,), (4,)), ((6, 12, 11), (3, 3, 2))])
def test_the_restorers_run_in_one_and_three_dimensions(restorer, field, kernel):
    image, psf, weights, _ = dense.small_case(field, kernel)
    method = Alternating(restorer=restorer, weight=0.02, iterations=8)
    result = deconvolve(image.astype(np.float32), psf, method, mask=weights == 0)
    assert result.image.dtype == np.float32
    assert np.sqrt(np.mean((result.predicted - image) ** 2)) < 0.25


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda image, psf: image[1:], "shape"),
        (lambda image, psf: None, "shape"),
        (lambda image, psf: image * np.nan, "NaN"),
    ],
)
def test_a_faulty_function_is_named(function, words):
    image, psf, _, _ = dense.small_case()
    with pytest.raises(InputError, match=f"restorer.*{words}"):
        deconvolve(image, psf, Alternating(restorer=function))


def test_what_cannot_work_is_refused(photograph, monkeypatch):
    image, psf, _ = photograph()
    with pytest.raises(InputError, match="one image"):
        fuse([image, image], [psf, psf], Alternating())
    monkeypatch.setitem(sys.modules, "bm3d", None)
    with pytest.raises(InputError, match="pip install bm3d"):
        deconvolve(image, psf, Alternating(restorer="bm3d"))
