"""Where on a path from smooth to sharp to stop.

The lowest held-out deviance is right when the model is. The rule departs from it in the two cases
where it is not enough: a PSF that is a little wrong, and a field of a few points.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..problem.problem import Problem
from .path import CountPath, Trial, WeightPath

# As shares of `Trial.gap`:
_RISE = 0.03  # a rise that shows the minimum to be real
_FLAT = 0.02  # a fall too small to go on for
_SLACK = 0.1  # what is given up for a smoother result where there is no real minimum
_POINT_SLACK = 0.5  # what is given up for sharper points; half of it for rounder ones

_MISFIT_SLACK = 0.3  # the share of a misfit that is given up for a smoother result
_POINT_GAIN = 0.8  # deblurring points adds at least this much of the image's energy
_SPARSE = 0.05  # the share of lit pixels below which the rest is sky, which cannot break into beads
_SMALL_STEP = 0.002  # of the energy that deblurring added
_FEWEST_STOPS = 4  # on a sparse field the deviance is flat at first


class Pick(NamedTuple):
    value: float
    best: Trial  # the stop with the lowest held-out deviance
    nearest: Trial  # the stop nearest to `value`
    doubtful: bool  # the deviance never turned up, or the residual is not noise


def _lowest(trials: Sequence[Trial]) -> int:
    return min(range(len(trials)), key=lambda k: trials[k].hidden)


def _has_risen(trials: Sequence[Trial]) -> bool:
    best = trials[_lowest(trials)]
    return trials[-1].hidden > best.hidden + _RISE * best.gap


def _has_settled(trials: Sequence[Trial]) -> bool:
    best = trials[_lowest(trials)]
    scale = max(_FLAT * best.gap, _MISFIT_SLACK * best.misfit)
    return bool(np.ptp([trial.hidden for trial in trials[-3:]]) < scale)


def _vertex(trials: Sequence[Trial], k: int) -> float:
    """The minimum near stop `k`, as a fractional index.

    The smooth side is far steeper, which a parabola fits only once the deviances are compressed.
    """
    if not 0 < k < len(trials) - 1:
        return k
    best = trials[k]
    before, _, after = (
        math.log1p((t.hidden - best.hidden) / (0.1 * best.gap or 1)) for t in trials[k - 1 : k + 2]
    )
    return k + (before - after) / (2 * (before + after) or 1)


def _crossing(trials: Sequence[Trial], k: int, slack: float) -> float:
    """The smoothest point whose deviance is within `slack` of stop `k`'s."""
    heights = [math.log1p((t.hidden - trials[k].hidden) / slack) for t in trials[: k + 1]]
    return float(np.interp(-math.log(2), -np.minimum.accumulate(heights), range(k + 1)))


def _light(sample: Problem, scene: np.ndarray) -> np.ndarray:
    """A scene under the field, less the background, in the image's units."""
    return sample.units.scale * (scene - sample.domain.under_field(sample.sky)).astype(np.float64)


class Lights:
    """The light in all the samples, as flat arrays."""

    def __init__(self, samples: Sequence[Problem]) -> None:
        self._samples = samples
        images = [sample.domain.refine(sample.data.mean(axis=0)) for sample in samples]
        self.image = self.of(images)
        self.noise = max(
            sample.units.scale * math.sqrt(sample.noise_variance) for sample in samples
        )

    def of(self, scenes: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate([a.ravel() for a in map(_light, self._samples, scenes)])

    def lit(self, trial: Trial) -> np.ndarray:
        return np.minimum(self.of(trial.scenes), self.image) > 2 * self.noise

    def are_points(self, trial: Trial) -> bool:
        lit = self.lit(trial)
        correction = (self.of(trial.scenes) - self.image)[lit]
        return _energy(correction) > _POINT_GAIN * _energy(self.image[lit])

    @property
    def sky_share(self) -> float:
        """Half of the sky's pixels lie below the background."""
        return 2 * float(np.mean(self.image <= 0))


def _energy(values: np.ndarray) -> float:
    return float(values @ values)


def _on_points(lights: Lights, trials: list[Trial], more: Iterator[Trial], place: float) -> float:
    """For a field of points, go on until a step no longer sharpens them much.

    Hidden pixels hardly feel the width of a star, and positivity keeps the sky quiet meanwhile.
    """
    k = _lowest(trials)
    best, lit = trials[k], lights.lit(trials[k])
    correction = (lights.of(best.scenes) - lights.image)[lit]
    first = min(place, _crossing(trials, k, _POINT_SLACK / 2 * best.gap))
    last = place + 4 * (lit.mean() < _SPARSE)
    for j in range(round(first), math.ceil(last)):
        trials += itertools.islice(more, max(0, j + 2 - len(trials)))
        if len(trials) < j + 2:
            return j
        step = lights.of(trials[j + 1].scenes) - lights.of(trials[j].scenes)
        worse = j >= k and trials[j + 1].hidden > best.hidden + _POINT_SLACK * trials[j + 1].gap
        if _energy(step) < _SMALL_STEP * _energy(correction):
            return max(j, first)
        if worse or _energy(step[lit]) < 0.6 * _energy(step):
            return max(j, place)
    return last


def pick(path: WeightPath | CountPath, lights: Lights | None = None) -> Pick:
    """Walk as far as is needed, and choose.

    Give `lights` for a method with a resolution limit: without one, points never stop sharpening.
    """
    trials: list[Trial] = []
    sharper = path.sharper()
    for trial in sharper:
        trials.append(trial)
        if len(trials) >= _FEWEST_STOPS and (_has_risen(trials) or _has_settled(trials)):
            break
    for trial in path.smoother() if _lowest(trials) == 0 else ():
        trials.insert(0, trial)
        if _lowest(trials) > 0:
            break
    k = _lowest(trials)
    best, place = trials[k], _vertex(trials, k)
    slack = max(_MISFIT_SLACK * best.misfit, 0 if _has_risen(trials) else _SLACK * best.gap)
    if slack > 0:
        place = min(place, _crossing(trials, k, slack))
    doubtful = slack > _FLAT * best.gap
    if lights and best.misfit < best.gap and lights.are_points(best):
        place = _on_points(lights, trials, sharper, place)
    logs = [math.log(trial.value) for trial in trials]
    value = math.exp(np.interp(place, range(len(trials)), logs))
    return Pick(value, best, trials[round(place)], doubtful)
