"""Every convex solver of one objective reaches its minimiser."""

import functools
from dataclasses import replace

import cvxpy
import numpy as np
import pytest
import pywt
from papers import dense

from napari_deconv import (
    ADMM,
    TV,
    DualTree,
    Hessian,
    InputError,
    PartialADMM,
    PrimalDual,
    ProximalGradient,
    Shrinkage,
    Wavelet,
    deconvolve,
)

WEIGHT = 0.2
SOLVERS = {
    "admm": ADMM(),
    "admm-cg": ADMM(solver="cg"),
    "partial-admm": PartialADMM(passes=1),
    "partial-admm-3": PartialADMM(passes=3),
    "primal-dual": PrimalDual(),
    "ist": ProximalGradient(scheme="ist"),
    "twist": ProximalGradient(scheme="twist"),
    "fista": ProximalGradient(),
    "sparsa": ProximalGradient(scheme="sparsa"),
    "continuation": ProximalGradient(continuation=True),
}


def solve(name, prior, boundary="unknown", tolerance=1e-6, **case):
    image, psf, weights, _ = dense.small_case(boundary=boundary, **case)
    method = replace(
        SOLVERS[name], prior=prior, weight=WEIGHT, tolerance=tolerance, iterations=9000
    )
    return deconvolve(image, psf, method, inverse_variance=weights, boundary=boundary)


@functools.cache
def tv_minimiser(boundary="unknown", **case):
    image, psf, weights, shape = dense.small_case(boundary=boundary, **case)
    x, a = cvxpy.Variable(np.prod(shape)), dense.blur_matrix(shape, psf, boundary)
    prior = dense.total_variation([x], shape)
    cost = dense.minimise(dense.misfit(a, x, image, weights) + WEIGHT * prior)
    return x.value.reshape(shape), cost


def assert_reaches(result, minimiser, cost):
    assert np.sqrt(np.mean((result.extended - minimiser) ** 2)) < 5e-3
    assert result.history[-1].cost == pytest.approx(cost, rel=1e-3)


@pytest.mark.parametrize("name", SOLVERS)
def test_every_solver_reaches_cvxpys_minimiser(name):
    assert_reaches(solve(name, TV()), *tv_minimiser())


@pytest.mark.parametrize("name", ["admm-cg", "partial-admm", "primal-dual", "fista"])
def test_in_three_dimensions(name):
    case = {"field": (4, 5, 5), "kernel": (2, 3, 3)}
    assert_reaches(solve(name, TV(), **case), *tv_minimiser(**case))


@pytest.mark.parametrize("boundary", dense.PADDING)
@pytest.mark.parametrize("name", ["primal-dual", "fista"])
def test_under_an_assumed_boundary(name, boundary):
    assert_reaches(solve(name, TV(), boundary), *tv_minimiser(boundary))


@pytest.mark.parametrize("prior", [Hessian(), Wavelet(levels=2) + DualTree(levels=1)], ids=repr)
@pytest.mark.parametrize("name", ["admm-cg", "partial-admm", "primal-dual", "fista"])
def test_other_priors_agree_with_admm(name, prior):
    reference = solve("admm", prior, tolerance=1e-5)
    result = solve(name, prior, tolerance=1e-5)
    assert np.abs(result.image - reference.image).mean() < 0.01
    assert result.history[-1].cost == pytest.approx(reference.history[-1].cost, rel=2e-3)


@pytest.mark.parametrize("name", ["admm", "admm-cg", "fista", "sparsa"])
def test_synthesis_reaches_the_lasso_of_pywavelets_frame(name):
    case = {"field": (8, 8), "boundary": "periodic"}
    image, psf, weights, shape = dense.small_case(**case)

    def analyse(scene):
        coarse, details = pywt.swt2(scene, "haar", 1, norm=True, trim_approx=True)
        return [coarse, *details]

    a = dense.blur_matrix(shape, psf, "periodic") @ dense.matrix(analyse, shape).T
    atoms, mean = cvxpy.Variable(a.shape[1]), image[weights > 0].mean()
    cost = dense.minimise(
        dense.misfit(a, atoms, image - mean, weights) + WEIGHT * cvxpy.norm1(atoms)
    )
    result = solve(name, Wavelet(levels=1, synthesis=True), **case)
    assert result.history[-1].cost == pytest.approx(cost, rel=1e-3)
    assert (
        np.abs(result.predicted.ravel() - mean - a @ atoms.value)[weights.ravel() > 0].max() < 0.01
    )


@pytest.mark.parametrize("method", [PartialADMM, PrimalDual, Shrinkage])
def test_synthesis_is_refused_where_it_cannot_work(method):
    image, psf, _, _ = dense.small_case()
    with pytest.raises(InputError, match="synthesis=False"):
        deconvolve(image, psf, method(prior=Wavelet(synthesis=True)))


def test_the_accelerations_beat_plain_shrinkage(photograph):
    image, psf, _ = photograph()
    costs = {
        name: deconvolve(
            image, psf, replace(SOLVERS[name], weight=1e-4, iterations=40, tolerance=0)
        )
        .history[-1]
        .cost
        for name in ("ist", "twist", "fista", "sparsa")
    }
    assert max(costs, key=costs.get) == "ist"


def test_automatic_passes_are_the_half_width(photograph):
    image, psf, _ = photograph()
    assert deconvolve(image, psf, PartialADMM(weight=1e-4, iterations=1)).method.passes == 4
