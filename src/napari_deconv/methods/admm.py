"""ADMM with mask decoupling (Almeida & Figueiredo 2013)."""

import dataclasses
import math
from typing import Literal

import numpy as np

from ..priors.base import Prior
from ..priors.tv import TV
from ..problem.problem import Problem
from ..problem.settings import setting
from ..problem.threads import kernel, run_pointwise
from .base import Iterate, Iterates, Weighted
from .splits import RELAXATION, DecoupledData, FloorSplit, PriorSplit

# The penalties follow the estimate at these iterations and then rest, so convergence is assured.
_ADAPT_AT = (4, 12, 36)
TUNE = dict(a=0.25, b=3.0, c=1.0)


@kernel
def _distance_then_clear(old: np.ndarray, new: np.ndarray) -> float:
    total = old[0] - old[0]
    for i in range(old.size):
        total += (new[i] - old[i]) ** 2
        old[i] = 0
    return total


def _prior_penalty(weight: float, mean_magnitude: float) -> float:
    """The μ that puts the threshold λ/μ in scale with the coefficients."""
    return TUNE["a"] * weight / max(mean_magnitude, 1e-3)


def _data_penalty(prior_penalty: float) -> float:
    """Observed pixels want a μ near their weight, 1; unobserved ones want it near the prior's."""
    return min(1.0, TUNE["b"] * math.sqrt(prior_penalty))


@dataclasses.dataclass(frozen=True, kw_only=True)
class ADMM(Weighted):
    """Least squares with a prior. The fastest exact solver, and the choice for photographs."""

    _title = "ADMM"

    prior: Prior = setting(TV(), "What a likely scene looks like.")
    nonnegative: bool = setting(False, "Keep the scene at or above the background.")
    solver: Literal["decoupled", "cg"] = setting(
        "decoupled", "Treat the mask by a split of its own, or by Reeves' conjugate gradients."
    )

    def _grids(self, ndim: int) -> float:
        return 12 + 2 * self.nonnegative + self.prior._admm_grids(ndim)

    def _iterate(self, problem: Problem, start: np.ndarray | None) -> Iterates:
        domain, weight = problem.domain, self._lambda(problem)
        scene = domain.embed(problem.first_guess() if start is None else start)
        penalties = self.prior._penalties(domain, scene.dtype)
        mus = [_prior_penalty(weight, 0.1)] * len(penalties)
        priors = [PriorSplit(penalty, weight, scene, mus[0]) for penalty in penalties]
        floors = [FloorSplit(problem, scene, mus[0])] if self.nonnegative else []
        data = DecoupledData(problem, scene, _data_penalty(sum(mus)))
        pull = np.zeros_like(scene)

        def relax(relaxation: float) -> float:
            for floor in floors:
                floor.relax(scene, pull, relaxation, TUNE["c"] * sum(mus))
            pairs = zip(priors, mus, strict=True)
            return sum(split.relax(scene, pull, relaxation, mu) for split, mu in pairs)

        def share_penalties() -> None:
            grams = (
                p.gram(problem.blur.fourier) * mu for p, mu in zip(penalties, mus, strict=True)
            )
            symbol = sum(grams) + sum(floor.mu for floor in floors)
            data.set_penalties(_data_penalty(sum(mus)), np.asarray(symbol, scene.dtype))

        def estimate() -> np.ndarray:
            extended = domain.crop(scene)
            return np.maximum(extended, problem.background) if floors else extended

        relax(0.0)
        share_penalties()
        iteration = 0
        while True:
            iteration += 1
            misfit = data.solve(pull)
            scene, pull = pull, scene
            change = math.sqrt(run_pointwise(_distance_then_clear, pull, scene) / scene.size)
            if iteration in _ADAPT_AT:
                mus = [_prior_penalty(weight, split.mean_magnitude) for split in priors]
                share_penalties()
            yield Iterate(estimate, misfit + relax(RELAXATION), change)
