from dataclasses import replace

import cvxpy
import numpy as np
import pytest
from papers import dense

from napari_deconv import TV, DualTree, Shrinkage, Wavelet, deconvolve


def test_soft_thresholds_minimise_the_split_functional():
    image, psf, weights, shape = dense.small_case()
    x, d = cvxpy.Variable(np.prod(shape)), np.vstack(dense.differences(shape))
    a, coupling = cvxpy.Variable(len(d)), 2 / image[weights > 0].std()
    prior = cvxpy.norm1(a) + coupling * cvxpy.sum_squares(d @ x - a)
    cost = dense.minimise(
        dense.misfit(dense.blur_matrix(shape, psf), x, image, weights) + prior / 10
    )
    method = Shrinkage(weight=0.1, coupling=2, norm=1, variant=2, tolerance=1e-7, iterations=3000)
    result = deconvolve(image, psf, method, inverse_variance=weights)
    assert np.abs(result.extended.ravel() - x.value).max() < 1e-3
    assert result.history[-1].cost == pytest.approx(cost, rel=1e-5)


@pytest.mark.parametrize("isotropic", [False, True])
def test_hard_thresholds_end_at_a_fixed_point_of_the_papers_two_steps(isotropic):
    image, psf, weights, shape = dense.small_case()
    method = Shrinkage(
        prior=TV(isotropic=isotropic),
        weight=0.02,
        coupling=9,
        variant=2,
        tolerance=1e-9,
        iterations=900,
    )
    result = deconvolve(image, psf, method, inverse_variance=weights)
    d, deviation = np.array(dense.differences(shape)), image[weights > 0].std()
    a = d @ result.extended.ravel()
    a *= (np.linalg.norm(a, axis=0) if isotropic else np.abs(a)) >= deviation / 3
    assert 0 < np.count_nonzero(a) < a.size / 2
    h, w, d = dense.blur_matrix(shape, psf), weights.ravel(), np.vstack(d)
    binding = 2 * 0.02 * 9 / deviation**2
    right = h.T @ (w * image.ravel()) + binding * d.T @ a.ravel()
    expected = np.linalg.solve(h.T * w @ h + binding * d.T @ d, right)
    assert np.abs(result.extended.ravel() - expected).max() < 1e-5
    assert np.all(np.diff([record.cost for record in result.history]) < 1e-9)


@pytest.mark.parametrize("prior", [TV(isotropic=False), Wavelet() + DualTree()], ids=repr)
def test_estimated_borders_beat_tapered_ones(photograph, prior):
    case = photograph()
    method = Shrinkage(prior=prior, weight=4e-6, iterations=10)
    first, second, third, longer = (
        case.isnr(deconvolve(case.image, case.psf, replace(method, **fields)))
        for fields in ({"variant": 1}, {"variant": 2}, {}, {"border_iterations": 10})
    )
    assert longer == second > third > first + 1


def test_variant_one_takes_the_weight_of_variant_three(photograph):
    image, psf, _ = photograph()
    first, third = (deconvolve(image, psf, Shrinkage(variant=v, iterations=1)) for v in (1, 3))
    assert first.method.weight == third.method.weight
