"""What kind of scene the samples show, judged from their light above the background."""

import math
from collections.abc import Sequence

import numpy as np

from ..problem.problem import Problem
from .path import Trial

_POINT_GAIN = 0.8  # deblurring points adds at least this much of the image's energy
_LEAST_SKY = 0.02
# Shares of the energy that deblurring added. Without sky the background is only a guess.
_RINGING, _RINGING_WITHOUT_SKY = 0.01, 0.05


def energy(values: np.ndarray) -> float:
    return float(np.sum(values * values))


def _light(sample: Problem, scene: np.ndarray) -> np.ndarray:
    return sample.units.scale * (scene - sample.domain.under_field(sample.sky)).astype(np.float64)


class Lights:
    """Light under the fields of all the samples, as flat arrays in the image's units."""

    def __init__(self, samples: Sequence[Problem]) -> None:
        self._samples = samples
        self.image = self._flat([s.domain.refine(s.data.mean(axis=0)) for s in samples])
        self._noise = max(s.units.scale * math.sqrt(s.noise_variance) for s in samples)
        self.sky_share = 2 * float(np.mean(self.image <= 0))  # half of the sky lies below its level

    def _flat(self, scenes: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate([light.ravel() for light in map(_light, self._samples, scenes)])

    def of(self, trial: Trial) -> np.ndarray:
        return self._flat(trial.scenes)

    def lit(self, trial: Trial) -> np.ndarray:
        return np.minimum(self.of(trial), self.image) > 2 * self._noise

    def are_points(self, trial: Trial) -> bool:
        """Whether the scene is compact sources on an empty sky."""
        lit = self.lit(trial)
        added = energy((self.of(trial) - self.image)[lit])
        return self.sky_share > _LEAST_SKY and added > _POINT_GAIN * energy(self.image[lit])

    def rings(self, trial: Trial) -> bool:
        """Whether a scene owes its fit to troughs below the sky."""
        scene = self.of(trial)
        below, added = energy(np.minimum(scene, 0)), energy(scene - self.image)
        return below > (_RINGING if self.sky_share > _LEAST_SKY else _RINGING_WITHOUT_SKY) * added
