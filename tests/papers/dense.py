"""The papers' objectives as dense matrices, built without the package."""

import cvxpy
import numpy as np
import scipy

PADDING = {
    "periodic": {"mode": "wrap"},
    "reflective": {"mode": "symmetric"},
    "antireflective": {"mode": "reflect", "reflect_type": "odd"},
    "zero": {"mode": "constant"},
}


def matrix(function, shape):
    basis = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.array([np.ravel(function(vector)) for vector in basis]).T


def blur(scene, psf, boundary="unknown", upsample=1):
    if boundary != "unknown":
        scene = np.pad(scene, [((k - 1) // 2, k // 2) for k in psf.shape], **PADDING[boundary])
    fine = scipy.signal.convolve(scene, psf, "valid", "direct")
    blocks = fine.reshape([size for n in fine.shape for size in (n // upsample, upsample)])
    return blocks.mean(axis=tuple(range(1, blocks.ndim, 2)))


def blur_matrix(shape, *arguments, **keywords):
    return matrix(lambda scene: blur(scene, *arguments, **keywords), shape)


def differences(shape):
    """Forward differences along each axis, 0 at the last index."""
    return [
        matrix(lambda x, a=axis: np.diff(x, axis=a, append=np.take(x, [-1], a)), shape)
        for axis in range(len(shape))
    ]


def total_variation(channels, shape):
    """Isotropic, and vectorial over the channels."""
    parts = [d @ x for x in channels for d in differences(shape)]
    return cvxpy.sum(cvxpy.norm(cvxpy.vstack(parts), axis=0))


def misfit(a, x, image, weights):
    return cvxpy.sum_squares(cvxpy.multiply(np.sqrt(weights).ravel(), a @ x - image.ravel())) / 2


def minimise(cost):
    return cvxpy.Problem(cvxpy.Minimize(cost)).solve(cvxpy.CLARABEL)


def small_case(field=(10, 9), kernel=(3, 2), boundary="unknown"):
    """An image, a lopsided PSF, uneven weights with holes, and the scene's shape."""
    rng = np.random.default_rng(1)
    psf = rng.random(kernel) + 0.2
    psf /= psf.sum()
    margins = np.subtract(kernel, 1) * (boundary == "unknown")
    shape = tuple((field + margins).tolist())
    scene = 2 + 3 * (np.indices(shape).sum(axis=0) > sum(shape) / 2) + rng.random(shape)
    image = blur(scene, psf, boundary) + rng.normal(0, 0.1, field)
    return image, psf, rng.uniform(0.5, 2, field) * (rng.random(field) > 0.1), shape
