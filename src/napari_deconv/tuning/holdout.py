"""Hide some of the pixels, and measure an estimate by how well it predicts them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..problem.noise import high_pass
from ..problem.problem import Problem

_SHARE = 0.15
_ENOUGH_PIXELS, _MOST_FOLDS = 100_000, 3
_FINE_DETAIL = 0.3  # the most that a scene's finest detail is of its spread
_BLOCK = 3  # the side of the squares that are hidden where noise is correlated


def has_correlated_noise(samples: Sequence[Problem]) -> bool:
    """Whether there is far less noise at the highest frequency than at half of it.

    Resampling does that. So does fine detail under a slight blur, which must be ruled out.
    """
    planes = [(np.atleast_2d(s.data[0, 0]), np.atleast_2d(s.weights[0, 0] > 0)) for s in samples]
    powers = []
    for step in (1, 2):
        squares = np.concatenate([high_pass(data, known, 4, step)[1] for data, known in planes])
        if len(squares) < 500:
            return False
        powers.append(np.median(squares))
    psf = np.atleast_2d(np.pad(samples[0].psf[0, 0], 8))
    passed = high_pass(psf, np.ones(psf.shape, bool), 4, 2)[1].sum()
    values = np.concatenate([data[known] for data, known in planes])
    detail = passed * (_FINE_DETAIL * np.median(np.abs(values - np.median(values)))) ** 2
    return bool(powers[1] > 2.5 * powers[0] + detail and samples[0].domain.upsample == 1)


def fold_count(samples: Sequence[Problem]) -> int:
    """A small image has too few hidden pixels for a steady choice, but is quick to solve again."""
    return min(max(1, _ENOUGH_PIXELS // sum(sample.data.size for sample in samples)), _MOST_FOLDS)


class Fit(NamedTuple):
    """Sums over a sample, so that several samples add up."""

    hidden: float  # deviance of the hidden pixels
    hidden_count: int
    fitted: float
    fitted_count: int
    neighbours: float  # product of adjacent residuals; 0 where the noise itself would give one
    squares: float


class Holdout:
    """One sample, split into the pixels to fit and those to predict.

    Correlated noise is predictable from its neighbours, so then whole squares are hidden. Each
    `fold` hides other pixels.
    """

    def __init__(self, sample: Problem, correlated: bool, fold: int) -> None:
        known, field = sample.weights > 0, sample.domain.field
        sides = [1] * (len(field) - 2) + [_BLOCK if correlated else 1] * min(2, len(field))
        coarse = [-(-n // side) for n, side in zip(field, sides, strict=True)]
        draws = np.random.default_rng(0).random((*known.shape[:2], *coarse), np.float32)
        spread = np.ix_(*(np.arange(n) // side for n, side in zip(field, sides, strict=True)))
        hidden = known & (draws // (_SHARE * (1 + correlated)) == fold)[(..., *spread)]
        if np.array_equal(hidden, known):
            hidden[...] = False
        self.sample, self.problem = sample, sample.hiding(hidden)
        self._fitted = known & ~hidden
        for index, side in zip(np.indices(field, sparse=True), sides, strict=True):
            hidden &= index % side == side // 2  # only the middle is far from fitted pixels
        self._hidden, self._correlated = hidden, correlated

    def _residuals(self, predicted: np.ndarray) -> np.ndarray:
        """In units of the noise. Their squares are the Poisson deviances, or the Gaussian ones."""
        sample = self.sample
        gain, variance = (a.astype(predicted.dtype) for a in (sample.gain, sample.variance))
        # One photon more keeps a prediction of zero from being infinitely wrong.
        variance = np.maximum(gain * predicted + variance, 0)
        variance += np.maximum(gain**2, 1e-2 * sample.noise_variance)
        error = sample.data - predicted
        rise = np.maximum(gain * error / variance, -0.999)
        slight = np.abs(rise) < 0.03
        large = np.where(slight, 1, rise)
        skew = np.where(
            slight, 1 - rise / 3, 2 * ((1 + large) * np.log1p(large) - large) / large**2
        )
        return error * np.sqrt(sample.trust * skew / variance)

    def measure(self, predicted: np.ndarray) -> Fit:
        residuals = self._residuals(predicted).astype(np.float64)
        squares = residuals**2
        return Fit(
            squares.sum(where=self._hidden),
            int(self._hidden.sum()),
            squares.sum(where=self._fitted),
            int(self._fitted.sum()),
            0 if self._correlated else np.sum(residuals[..., 1:] * residuals[..., :-1]),
            squares.sum(),
        )
