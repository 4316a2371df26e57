"""Where on a path from smooth to sharp to stop.

The lowest held-out deviance is right when the model is. The rule departs from it in the two cases
where it is not enough: a PSF that is a little wrong, and a field of a few points.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..methods.base import Solver
from ..methods.richardson_lucy import RichardsonLucy
from ..methods.roughness import Roughness
from .lights import Lights, energy
from .path import CountPath, Trial, WeightPath

# As shares of `Trial.gap`:
_RISE = 0.03  # a rise that shows the minimum to be real
_FLAT = 0.02  # a fall too small to go on for
_SLACK = 0.1  # what is given up for a smoother result where there is no real minimum
_POINT_SLACK = 0.5  # what is given up for sharper points; half of it for rounder ones

# What is given up for a smoother result, in units of a misfit. The photon methods answer a
# misfit with beads, so they give up more, unless the scene is stars: then faint ones would smear.
_MISFIT_SLACK, _BEADS_SLACK = 0.3, 1.5

_SPARSE = 0.05  # with fewer lit pixels, there is nothing extended to break into beads
_SMALL_STEP = 0.005  # of the energy that deblurring added
_ON_SOURCES = 0.6  # of a step's energy; the rest is noise in the sky
_MOST_EXTRA_STOPS = 4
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
    if best is trials[-2]:  # a rise has begun, and one more stop tells whether it is real
        return False
    scale = max(_FLAT * best.gap, 0.5 * best.misfit)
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


def _on_points(lights: Lights, trials: list[Trial], more: Iterator[Trial], place: float) -> float:
    """For a field of points, go on until a step no longer sharpens them much.

    Hidden pixels hardly feel the width of a star, and positivity keeps the sky quiet meanwhile.
    """
    k = _lowest(trials)
    best, lit = trials[k], lights.lit(trials[k])
    added = energy((lights.of(best) - lights.image)[lit])
    first = min(place, _crossing(trials, k, _POINT_SLACK / 2 * best.gap))
    last = place + _MOST_EXTRA_STOPS * (lit.mean() < _SPARSE)
    for j in range(round(first), math.ceil(last)):
        trials += itertools.islice(more, max(0, j + 2 - len(trials)))
        if len(trials) < j + 2:
            return j
        now, then = trials[j : j + 2]
        step = lights.of(then) - lights.of(now)
        if energy(step) < _SMALL_STEP * added:
            return max(j, first)
        worse = j >= k and then.hidden > best.hidden + _POINT_SLACK * then.gap
        if worse or energy(step[lit]) < _ON_SOURCES * energy(step):
            return max(j, place)
    return last


def _walk(path: WeightPath | CountPath, sharper: Iterator[Trial]) -> list[Trial]:
    """Stops from smooth to sharp, until the lowest deviance is hemmed in."""
    trials: list[Trial] = []
    for trial in sharper:
        trials.append(trial)
        if len(trials) >= _FEWEST_STOPS and (_has_risen(trials) or _has_settled(trials)):
            break
    for trial in path.smoother() if _lowest(trials) == 0 else ():
        trials.insert(0, trial)
        if _lowest(trials) > 0:
            break
    return trials


def pick(path: WeightPath | CountPath, lights: Lights, method: Solver) -> Pick:
    """Walk as far as is needed, and choose."""
    sharper = path.sharper()
    trials = _walk(path, sharper)
    k = _lowest(trials)
    best, place = trials[k], _vertex(trials, k)
    points = lights.are_points(best)
    beads = isinstance(method, Roughness | RichardsonLucy) and not points
    slack = (_BEADS_SLACK if beads else _MISFIT_SLACK) * best.misfit
    slack = max(slack, 0 if _has_risen(trials) else _SLACK * best.gap)
    if slack > 0:
        place = min(place, _crossing(trials, k, slack))
    # Without a limit on detail, points never stop sharpening.
    limited = isinstance(method, Roughness) and method.resolution and not method.points
    if limited and points and best.misfit < best.gap:
        place = _on_points(lights, trials, sharper, place)
    logs = [math.log(trial.value) for trial in trials]
    value = math.exp(np.interp(place, range(len(trials)), logs))
    return Pick(value, best, trials[round(place)], slack > _FLAT * best.gap)
