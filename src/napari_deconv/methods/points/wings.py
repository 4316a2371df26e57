"""Measure how much more light a PSF has in its wings than the image's points have.

A guessed PSF often has the right width and the wrong wings. A bright point then seems to need
negative light around it, which would be dug out of the diffuse light as a moat. Wings that are too
weak need nothing: they leave a halo, which may be real.
"""

import numpy as np
import scipy

from ...problem.filters import gaussian
from ...problem.problem import Problem
from ..resolution import psf_sigmas
from .model import PointModel, Points

# In σ of the PSF: the blurs that an excess is made of, and the rings on which it is measured. The
# first two blurs may count negatively, as they undo what the fit of flux and width made of it.
_SPREADS, _LEAST = (0.01, 0.6, 1.5, 3), (-np.inf, -np.inf, 0, 0)
_RADII, _TURNS = np.arange(11), np.linspace(0, 2 * np.pi, 24, endpoint=False)
_MOST_POINTS = 60  # fainter ones add little
_FEWEST_POINTS = 4  # one star may really lie in a hollow, as that of a planetary nebula does
_SURE = 5  # standard errors. The shape is fitted to the same points, so chance can reach four


def _rings(image: np.ndarray, places: np.ndarray) -> np.ma.MaskedArray:
    """Values by point, radius and angle. Those outside the image, and NaNs, are masked."""
    values = scipy.ndimage.map_coordinates(image[0, 0], places, order=1, cval=np.nan)
    return np.ma.masked_invalid(values)


def _slopes(rings: np.ma.MaskedArray) -> np.ndarray:
    """From ring to ring, so that a smooth ground counts for little. Medians skip neighbours."""
    return np.asarray(np.ma.diff(np.ma.median(rings, axis=2)).filled(0))


def _agreed_depth(lack: np.ndarray, moats: np.ndarray) -> float:
    """The factor on the moats that the points agree on, or 0. Both are in units of the texture."""
    clear = np.ptp(moats, axis=1) > 1
    if (count := np.count_nonzero(clear)) < _FEWEST_POINTS:
        return 0.0
    depths = np.sum(lack * moats, axis=1)[clear] / np.sum(moats**2, axis=1)[clear]
    low, middle, high = np.quantile(depths, [0.25, 0.5, 0.75])
    error = (high - low) / np.sqrt(count + 1 - _FEWEST_POINTS)
    return float(middle) if middle > _SURE * error else 0.0


def excess_wings(problem: Problem, points: Points) -> tuple[float, np.ndarray] | None:
    """The share of the points' blurred light that the image lacks around them, and its image."""
    domain = problem.domain
    # In a stack, the light around a point is not the same in all directions.
    if domain.ndim != 2 or len(problem.data) > 1 or len(points.fluxes) < _FEWEST_POINTS:
        return None
    scene, sigmas = np.zeros((1, *domain.extended), problem.data.dtype), psf_sigmas(problem)
    PointModel(problem).add(points, scene)
    halos = [problem.blur.forward(gaussian(scene, spread * sigmas, 3)) for spread in _SPREADS]
    light = halos[0]
    centres = points.positions[np.argsort(-points.fluxes)[:_MOST_POINTS], None, None]
    steps = _RADII[:, None, None] * np.c_[np.sin(_TURNS), np.cos(_TURNS)] * sigmas
    fine = centres + steps - [low for low, _ in domain.margins]
    places = np.moveaxis((fine + 0.5) / domain.upsample - 0.5, -1, 0)
    unseen = np.where(problem.trust > 0, 0, np.nan).astype(light.dtype)
    rest = _rings(problem.data - light + unseen, places)
    strays = abs(np.ma.diff(rest, axis=1) - _slopes(rest)[..., None]).reshape(len(rest), -1)
    texture = np.ma.median(strays, axis=1).filled(np.inf)[:, None] + 1e-6
    lack = -_slopes(rest) / texture
    shapes = np.stack([_slopes(_rings(halo + unseen, places)) / texture for halo in halos], -1)
    shares = scipy.optimize.lsq_linear(
        shapes.reshape(-1, len(halos)), lack.ravel(), (_LEAST, np.inf), "bvls"
    ).x
    shares *= _agreed_depth(lack, shapes @ shares)
    if not 0 < shares.sum() < 1 / 2:  # with more, they are no points of this PSF at all
        return None
    return float(shares.sum()), np.tensordot(shares.astype(light.dtype), halos, 1)
