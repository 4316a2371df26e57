"""What ADMM and the photon methods converge to, against solvers that share no code with them."""

import itertools

import cvxpy
import numpy as np
import pytest
import scipy
from papers import dense

from napari_deconv import ADMM, TV, Hessian, Noise, RichardsonLucy, Roughness, Wavelet, deconvolve

TIGHT = {"iterations": 4000, "tolerance": 1e-9}
CASES = {"1D": ((30,), (4,)), "2D": ((10, 9), (3, 2)), "3D": ((4, 5, 4), (2, 3, 2))}


def second_differences(shape, spacing):
    def second(x, a, b):
        inner = np.diff(np.diff(x, axis=a), axis=b) / spacing[a] / spacing[b]
        pads = [(1, 1) if i == a == b else (0, int(i in (a, b))) for i in range(len(shape))]
        return np.pad(inner, pads) * (1 if a == b else np.sqrt(2))

    pairs = itertools.combinations_with_replacement(range(len(shape)), 2)
    return [dense.matrix(lambda x, p=pair: second(x, *p), shape) for pair in pairs]


def haar_details(x):
    """One level: every product of sums and differences of neighbours, but the plain sum."""
    bands = [x]
    for axis in range(x.ndim):
        ends = [(np.delete(band, -1, axis), np.delete(band, 0, axis)) for band in bands]
        bands = [(first + sign * second) / 2 for first, second in ends for sign in (1, -1)]
    return np.array(bands[1:])


def prior_value(prior, x, shape, spacing):
    if isinstance(prior, Wavelet):
        return cvxpy.norm1(dense.matrix(haar_details, shape) @ x)
    rows = [d / size for d, size in zip(dense.differences(shape), spacing, strict=True)]
    if isinstance(prior, Hessian):
        rows = second_differences(shape, spacing)
    order = 2 if getattr(prior, "isotropic", True) else 1
    return cvxpy.sum(cvxpy.norm(cvxpy.vstack([d @ x for d in rows]), order, axis=0))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("prior", "floor"),
    [
        (TV(), None),
        (TV(isotropic=False), None),
        (Hessian(), None),
        (Wavelet(levels=1), None),
        (TV() + Hessian(), None),
        (TV(), 2.6),
    ],
    ids=repr,
)
def test_admm_agrees_with_a_convex_solver(case, prior, floor):
    image, psf, weights, shape = dense.small_case(*CASES[case])
    spacing = (2.0, 1.0, 1.0) if case == "3D" else (1.0,) * len(shape)
    x = cvxpy.Variable(np.prod(shape))
    cost = dense.misfit(dense.blur_matrix(shape, psf), x, image, weights)
    cost += 0.05 * sum(prior_value(term, x, shape, spacing) for term in prior._terms)
    least = cvxpy.Problem(cvxpy.Minimize(cost), [x >= floor] if floor else []).solve(cvxpy.CLARABEL)
    result = deconvolve(
        image,
        psf,
        ADMM(prior=prior, weight=0.025, strength=2, nonnegative=bool(floor), **TIGHT),
        mask=weights == 0,
        inverse_variance=np.where(weights == 0, 7, weights),
        spacing=np.multiply(spacing, 0.3),
        background=floor or "auto",
    )
    predicted = dense.blur(x.value.reshape(shape), psf)
    x.value = result.extended.ravel()
    assert cost.value == pytest.approx(least, rel=1e-4)
    assert result.history[-1].cost == pytest.approx(least, rel=1e-4)
    np.testing.assert_allclose(result.predicted[weights > 0], predicted[weights > 0], atol=2e-3)


def test_vectorial_tv_agrees_with_a_convex_solver(rng):
    image, psf, weights, shape = dense.small_case()
    images = np.stack([image, 7 - image + rng.normal(0, 0.1, image.shape)], axis=-1)
    a, channels = dense.blur_matrix(shape, psf), [cvxpy.Variable(np.prod(shape)) for _ in range(2)]
    cost = sum(dense.misfit(a, x, images[..., c], weights) for c, x in enumerate(channels))
    dense.minimise(cost + 0.05 * dense.total_variation(channels, shape))
    method = ADMM(prior=TV(vectorial=True), weight=0.05, **TIGHT)
    result = deconvolve(images, psf, method, inverse_variance=weights, channel_axis=-1)
    expected = np.stack([x.value.reshape(shape) for x in channels], axis=-1)
    np.testing.assert_allclose(result.extended, expected, atol=5e-3)


@pytest.fixture
def counted(rng):
    """Photon counts behind a gain of 2, an offset of 50 and a sky of 3 photons."""
    _, psf, weights, shape = dense.small_case()
    counts = rng.poisson(dense.blur(3 + 60 * rng.random(shape) ** 3, psf)).astype(float)
    keywords = {"mask": weights == 0, "background": 56.0, "noise": Noise(gain=2, variance=-100)}
    a = dense.blur_matrix(shape, psf)[weights.ravel() > 0]
    return 2 * counts + 50, psf, keywords, a, counts[weights > 0], shape


def test_roughness_agrees_with_scipy_on_the_stated_objective(counted):
    image, psf, keywords, a, y, shape = counted
    d = np.vstack(dense.differences(shape))

    def cost(u):
        m = a @ u**2 + 3
        value = np.sum(scipy.special.kl_div(y, m)) + 0.2 / 2 * np.sum((d @ u) ** 2)
        return value, 2 * u * (a.T @ (1 - y / m)) + 0.2 * d.T @ (d @ u)

    best = scipy.optimize.minimize(cost, np.full(a.shape[1], 4.0), jac=True, tol=1e-9)
    result = deconvolve(image, psf, Roughness(weight=0.2, resolution=0, **TIGHT), **keywords)
    np.testing.assert_allclose(result.extended.ravel(), 2 * best.x**2 + 56, atol=1e-3)
    assert result.history[-1].cost == pytest.approx(best.fun)


def test_the_penalty_for_edges_costs_what_the_manual_says(counted):
    image, psf, keywords, a, y, _ = counted
    method = Roughness(weight=0.5, resolution=0, penalty="edges", **TIGHT)
    result = deconvolve(image, psf, method, **keywords)
    u = np.sqrt((result.extended - 56) / 2)
    squares = sum(np.diff(u, axis=axis, append=u.take([-1], axis)) ** 2 for axis in (0, 1))
    penalty = 0.2**2 * np.sum(np.sqrt(1 + 0.5 * squares / 0.2**2) - 1)
    deviance = np.sum(scipy.special.kl_div(y, a @ u.ravel() ** 2 + 3))
    assert result.history[-1].cost == pytest.approx(deviance + penalty, rel=1e-5)


def test_richardson_lucy_takes_the_free_boundary_step(counted):
    image, psf, keywords, a, y, _ = counted
    runs = [
        deconvolve(image, psf, RichardsonLucy(iterations=n, accelerate=False), **keywords)
        for n in (5, 6)
    ]
    before, after = ((run.extended.ravel() - 56) / 2 for run in runs)
    seen = a.sum(axis=0) > 0.01
    expected = before[seen] * (a.T @ (y / (a @ before + 3)))[seen] / a.sum(axis=0)[seen]
    np.testing.assert_allclose(after[seen], expected)


def test_momentum_reaches_a_lower_deviance_in_a_third_of_the_iterations(cells):
    plain = deconvolve(*cells, RichardsonLucy(iterations=90, accelerate=False))
    fast = deconvolve(*cells, RichardsonLucy(iterations=30))
    assert fast.history[-1].cost < plain.history[-1].cost


def test_roughness_draws_a_point_at_the_resolution_limit():
    psf = np.exp(-np.add.outer(*[np.arange(-8, 9) ** 2] * 2) / 8)
    image = np.pad(1e4 * psf, 8)
    method = Roughness(weight=1e-4, resolution=2.5, points=True)
    star = deconvolve(image + 10, psf, method, background=10, noise=Noise(gain=1)).image - 10
    variance = np.average((np.arange(33) - 16) ** 2, weights=star.sum(axis=0))
    assert 2.355 * np.sqrt(variance) == pytest.approx(2.5, rel=0.1)
    assert star.sum() == pytest.approx(image.sum(), rel=0.005)
