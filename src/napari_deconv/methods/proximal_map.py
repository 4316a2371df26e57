"""The objective as the proximal-gradient schemes see it: points, gradients and a proximal map."""

from typing import NamedTuple

import numpy as np

from ..priors.base import Prior
from ..problem.fourier import Fourier
from ..problem.problem import Problem
from .least_squares import joint_gram, lipschitz_constant, misfit_gradient

_MOST_DUAL_STEPS = 10


class Point(NamedTuple):
    """The unknowns, with what is dear to compute from them."""

    x: np.ndarray
    scene: np.ndarray
    predicted: np.ndarray
    misfit: float
    prior: float

    def cost(self, weight: float) -> float:
        return self.misfit + weight * self.prior


class Analysis:
    """The unknowns are the scene. The proximal map has no closed form, so its dual is solved."""

    def __init__(self, problem: Problem, prior: Prior) -> None:
        domain, dtype = problem.domain, problem.data.dtype
        self.problem, self.lipschitz = problem, lipschitz_constant(problem)
        self._penalties = prior._penalties(domain, dtype)
        self._dual_step = 1.5 / float(
            joint_gram(self._penalties, Fourier(domain.grid, dtype)).max()
        )
        self._duals: list[np.ndarray] = []  # in the unit ball, so that they outlast a new threshold
        self._pull: np.ndarray | float = 0.0  # Σ Dᵀ·dual

    def unknowns(self, scene: np.ndarray) -> np.ndarray:
        """The adjoint of the map from the unknowns to the scene."""
        return scene

    def at(self, x: np.ndarray) -> Point:
        return self._point(x, x, sum(p.value(p.analyse(x)) for p in self._penalties))

    def gradient(self, predicted: np.ndarray) -> np.ndarray:
        return self.unknowns(misfit_gradient(self.problem, predicted))

    def descend(self, x: np.ndarray, gradient: np.ndarray, step: float, weight: float) -> Point:
        """A gradient step, then the proximal map of ``step * weight * prior``."""
        target, threshold = x - step * gradient, step * weight
        new = target - threshold * self._pull
        analysed = [penalty.analyse(new) for penalty in self._penalties]
        self._duals = self._duals or [np.zeros_like(each) for each in analysed]
        for _ in range(_MOST_DUAL_STEPS):
            self._ascend(analysed, threshold)
            new = target - threshold * self._pull
            analysed = [penalty.analyse(new) for penalty in self._penalties]
            value = sum(p.value(each) for p, each in zip(self._penalties, analysed, strict=True))
            gap = value - sum(map(float, map(np.vdot, self._duals, analysed)))
            # The duality gap bounds the error, which need only be small against the step.
            if threshold * gap <= float(np.sum((new - x) ** 2)) / 2:
                break
        return self._point(new, new, value)

    def _ascend(self, analysed: list[np.ndarray], threshold: float) -> None:
        self._pull = 0.0
        for i, (penalty, moved) in enumerate(zip(self._penalties, analysed, strict=True)):
            moved *= self._dual_step / threshold
            moved += self._duals[i]
            self._duals[i] = penalty.project(moved, 1.0)
            self._pull = self._pull + penalty.synthesise(self._duals[i])

    def _point(self, x: np.ndarray, scene: np.ndarray, prior: float) -> Point:
        predicted = self.problem.blur.forward(scene)
        return Point(x, scene, predicted, self.problem.misfit(predicted), prior)


class Synthesis(Analysis):
    """The unknowns are a Parseval frame's coefficients, and the proximal map is a threshold."""

    def unknowns(self, scene: np.ndarray) -> np.ndarray:
        return self._penalties[0].analyse(scene)

    def at(self, x: np.ndarray) -> Point:
        frame = self._penalties[0]
        return self._point(x, frame.synthesise(x), frame.value(x))

    def descend(self, x: np.ndarray, gradient: np.ndarray, step: float, weight: float) -> Point:
        return self.at(self._penalties[0].shrink(x - step * gradient, step * weight))
