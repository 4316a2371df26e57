"""Richardson–Lucy with a free boundary (Bertero & Boccacci 2005) and momentum."""

import dataclasses
import itertools
import math
from typing import Any, Literal

import numpy as np

from ..problem.problem import Problem
from ..problem.settings import AUTO, is_auto, setting
from ..problem.threads import kernel, run_pointwise
from .base import Iterate, Iterates, Solver, tolerance_setting
from .photons import Photons, photon_gain

_LEAST_COVERAGE = 1e-3  # of the largest; below it a pixel's update is damped


@kernel
def _update(
    light: np.ndarray,
    ahead: np.ndarray,
    gradient: np.ndarray,
    coverage: np.ndarray,
    momentum: Any,
    least_ratio: Any,
    tiny: Any,
) -> float:
    total = tiny
    for i in range(light.size):
        guess = ahead[i]
        new = max(guess - guess * gradient[i] / coverage[i], least_ratio * guess, tiny)
        step = new - light[i]
        total += step * step
        light[i] = new
        ahead[i] = max(new + momentum * step, least_ratio * new)
    return total


@dataclasses.dataclass(frozen=True, kw_only=True)
class RichardsonLucy(Solver):
    """The classic method for photon noise. It has no prior: stopping early keeps the noise down."""

    _title = "Richardson–Lucy"

    iterations: int | Literal["auto"] = setting(  # type: ignore[assignment]
        AUTO, "The count, which strength divides; auto stops where hidden pixels say.", minimum=1
    )
    tolerance: float = tolerance_setting(0.0)
    accelerate: bool = setting(True, "Use momentum, which needs far fewer iterations.")

    @property
    def _needs_search(self) -> bool:
        return is_auto(self.iterations)

    @property
    def _cap(self) -> int:
        return max(1, round(int(self.iterations) / self.strength))

    def _grids(self, ndim: int) -> float:
        return 12

    def _cost_unit(self, problem: Problem) -> float:
        return 1 / float(photon_gain(problem).min())

    def _iterate(self, problem: Problem, start: np.ndarray | None) -> Iterates:
        photons = Photons(problem)
        light = (
            photons.first_guess() if start is None else photons.lifted(start - problem.background)
        )
        coverage = photons.coverage()
        np.maximum(coverage, _LEAST_COVERAGE * coverage.max(), out=coverage)
        ahead, gradient = light.copy(), np.empty_like(light)
        for k in itertools.count(1):
            cost = photons.misfit(ahead, gradient)
            # A fixed schedule, unlike one fitted to the steps, is the same in every tile.
            momentum = (k - 1) / (k + 1) if self.accelerate else 0.0
            moved = run_pointwise(_update, light, ahead, gradient, coverage, momentum, 0.1, 1e-15)
            yield Iterate(lambda: light + problem.background, cost, math.sqrt(moved / light.size))
