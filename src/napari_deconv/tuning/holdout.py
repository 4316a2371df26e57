"""Hide a tenth of the pixels, and score an estimate by how well it predicts them."""

import numpy as np

from ..problem.problem import Problem

SHARE = 0.1


class Holdout:
    """One sample, split into the pixels to fit and those to predict."""

    def __init__(self, sample: Problem, block: int = 1) -> None:
        known, field = sample.weights > 0, sample.domain.field
        sides = [1] * (len(field) - 2) + [block] * min(2, len(field))
        coarse = [-(-n // side) for n, side in zip(field, sides, strict=True)]
        draws = np.random.default_rng(0).random((*known.shape[:2], *coarse), np.float32)
        spread = np.ix_(*(np.arange(n) // side for n, side in zip(field, sides, strict=True)))
        hidden = known & (draws < SHARE)[(..., *spread)]
        if np.array_equal(hidden, known):
            hidden[...] = False
        self.problem = sample.hiding(hidden)
        self._sample, self._hidden, self._kept = sample, hidden, known & ~hidden

    def deviances(self, predicted: np.ndarray) -> np.ndarray:
        """Each pixel's deviance under the noise law: about 1 where only noise is left."""
        sample = self._sample
        least = np.maximum(sample.gain**2, 1e-2 * sample.noise_variance)
        variance = np.maximum(sample.gain * predicted + sample.variance, 0) + least
        error = sample.data - predicted
        rise = np.maximum(sample.gain * error / variance, -1 + 1e-9)
        # The Poisson deviance over the Gaussian one, which is 1 where the gain is 0.
        small = np.abs(rise) < 1e-4
        rise = np.where(small, 1.0, rise)
        skew = np.where(small, 1.0, 2 * ((1 + rise) * np.log1p(rise) - rise) / rise**2)
        return sample.trust * skew * error**2 / variance

    def scores(self, predicted: np.ndarray) -> np.ndarray:
        """Summed deviance and count of the hidden pixels, then of the fitted ones."""
        deviances = self.deviances(predicted)
        return np.array(
            [[deviances[part].sum(), np.count_nonzero(part)] for part in (self._hidden, self._kept)]
        )
