"""Reasons to doubt a solve, which only its outcome can show."""

import math

import numpy as np

from ..problem.domain import last_axes
from ..problem.problem import Problem
from ..problem.psf_doubts import TOO_WIDE
from .base import Solver
from .driver import Solution
from .photons import pixel_variances

# Points absorb a PSF that is somewhat too wide. Below this share of its FWHM, the diffuse light
# breaks into beads.
_NARROWEST_POINTS = 0.85
_FAR_FROM_THE_END = 10  # times the tolerance
# A pattern in the residual matters once it outweighs the noise and can be seen in the picture.
_VISIBLE = 0.05  # of the image's standard deviation, or of a point's light


def _pattern(problem: Problem, solved: Problem, predicted: np.ndarray) -> tuple[float, float]:
    """The variance that nearby residuals share: over the noise's, and in the problem's units.

    What `solved` allowed for, the error of bright points, does not count.
    """
    lag = 1 + int(problem.correlation)
    # A third of the rows tell as much, in less memory.
    rows = last_axes([slice(None, None, 3), slice(None)][-problem.domain.ndim :])
    trust, allowed, predicted = problem.trust[rows], solved.trust[rows], predicted[rows]
    residuals = (solved.data[rows] - predicted) * np.sqrt(allowed / np.where(trust > 0, trust, 1))
    scaled = residuals * np.sqrt(trust / pixel_variances(problem, predicted))
    count = max(1, int(np.count_nonzero(trust)))
    over_noise, plain = (
        float(np.sum(each[..., lag:] * each[..., :-lag], dtype=np.float64)) / count
        for each in (scaled, residuals)
    )
    return over_noise, plain


def doubts(method: Solver, problem: Problem, solution: Solution) -> list[str]:
    """Sentences for `Result.warnings`, on a solve that the user did not stop."""
    found, sources = [], solution.sources
    if problem.is_constant:
        return []
    if sources and sources.width < _NARROWEST_POINTS:
        found.append(TOO_WIDE)
    elif sources and sources.excess > _VISIBLE:
        found.append(
            "The PSF has stronger wings than the image's points, which was allowed for around "
            "them but can leave dark rims on other things: give no PSF, so that it is measured "
            "on the image."
        )
    elif solution.converged or not method.tolerance:
        fitted = solution.scene + sources.sharpening if sources else solution.scene
        over_noise, variance = _pattern(
            problem, sources.allowing if sources else problem, problem.blur.forward(fitted)
        )
        if over_noise > 1 and math.sqrt(max(variance, 0)) > _VISIBLE:
            found.append(
                "The result, blurred again, differs from the image by a pattern that is stronger "
                "than the noise: check the PSF and the background, mask any bad pixels, or lower "
                "the strength."
            )
    far = solution.history[-1].change > _FAR_FROM_THE_END * method.tolerance
    if method.tolerance and not solution.converged and far:
        found.append(
            f"The solve was still far from its end after {method.cap} iterations: allow it more."
        )
    return found
