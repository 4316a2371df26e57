"""Poisson likelihood with Good's roughness penalty, minimised over u = √x."""

import dataclasses
from typing import Any, Literal, Self

import numpy as np

from ..problem.domain import Domain, slabs
from ..problem.problem import Problem
from ..problem.settings import AUTO, is_auto, setting
from ..problem.threads import kernel, run_chunks, run_pointwise, split
from .base import Iterate, Iterates, Weighted, tolerance_setting
from .lbfgs import MEMORY, minimise
from .photons import Photons, photon_gain
from .resolution import ResolutionLimit, safe_resolution

TUNE = dict(c=1.0, d=1.0)


@kernel
def _laplacian(begin: int, end: int, u: np.ndarray, out: np.ndarray, factors: np.ndarray) -> float:
    """``out = ∇ᵀ∇u``, with no difference across the ends. Returns ``u·out``, which is ‖∇u‖²."""
    depth, height, width = u.shape
    fz, fy, fx = factors
    total = 0.0
    for z in range(begin, end):
        for y in range(height):
            row, target, subtotal = u[z, y], out[z, y], fx - fx
            front, back = u[max(z - 1, 0), y], u[min(z + 1, depth - 1), y]
            above, below = u[z, max(y - 1, 0)], u[z, min(y + 1, height - 1)]
            for x in range(width):
                dz, dy = row[x] - back[x], row[x] - below[x]
                target[x] = fz * (row[x] - front[x] + dz) + fy * (row[x] - above[x] + dy)
                subtotal += fz * dz * dz + fy * dy * dy
            ahead, next_target = row[1:], target[1:]
            for x in range(width - 1):
                dx = row[x] - ahead[x]
                target[x] += fx * dx
                subtotal += fx * dx * dx
            for x in range(width - 1):
                next_target[x] += fx * (ahead[x] - row[x])
            total += subtotal
    return total


@kernel
def _chain_rule(
    gradient: np.ndarray,
    work: np.ndarray,
    u: np.ndarray,
    coverage: np.ndarray,
    weight: Any,
    stiffness: Any,
    base: Any,
) -> None:
    """From the misfit's gradient in x, and the penalty's in `work`, to the gradient in u.

    `work` is left with a guess at the Hessian's diagonal.
    """
    for i in range(u.size):
        pull, x = gradient[i] + gradient[i], u[i] * u[i]
        gradient[i] = u[i] * pull + weight * work[i]
        work[i] = coverage[i] * x / (x + base) + abs(pull) + stiffness


@dataclasses.dataclass(frozen=True, kw_only=True)
class Roughness(Weighted):
    """Photon noise, a scene above the background, and a penalty on ‖∇√x‖².

    It converges, so there is no iteration count to guess. The choice for stars and cells.
    """

    _title = "Roughness"

    tolerance: float = tolerance_setting(2e-4)
    resolution: float | Literal["auto"] = setting(
        AUTO,
        "The finest detail allowed, as a FWHM in pixels; 0 for no limit. Auto is about a third of "
        "the PSF's width.",
        minimum=0,
        maximum=100,
    )
    points: bool = setting(
        False, "Fit sources finer than the resolution, as stars are, and draw them at that width."
    )
    order: Literal[1, 2] = setting(1, "Penalise the slope of √x (1) or its curvature (2).")

    def _grids(self, ndim: int) -> float:
        return 14 + 2 * MEMORY

    def _settled(self, psf: np.ndarray, domain: Domain) -> Self:
        if not is_auto(self.resolution):
            return self
        return dataclasses.replace(self, resolution=safe_resolution(psf, domain))

    def _weight_unit(self, problem: Problem) -> float:
        return 1.0  # both terms grow in proportion to the image

    def _cost_unit(self, problem: Problem) -> float:
        return 1 / float(photon_gain(problem).min())

    def _typical_lambda(self, problem: Problem) -> float:
        return 0.3 * min(1.0, problem.noise_variance) ** 0.5

    def _for_search(self, problem: Problem) -> tuple[Weighted, Problem]:
        limit = ResolutionLimit(float(self.resolution), problem)
        return dataclasses.replace(self, resolution=0), limit.problem(not self.points)

    def _iterate(self, problem: Problem, start: np.ndarray | None) -> Iterates:
        limit = ResolutionLimit(float(self.resolution), problem)
        photons = Photons(limit.problem(not self.points) if self.resolution else problem)
        weight = self._lambda(problem)
        if start is None:
            u = photons.first_guess()
        else:
            u = photons.lifted(start - problem.background)
            u = limit.sharpen(u) if self.resolution else u
        np.sqrt(u, out=u)
        coverage = np.maximum(photons.coverage(), 0) * TUNE["c"]
        factors = np.array(slabs(problem.domain.spacing), u.dtype) ** -2
        diagonal = 2 * sum(size**-2 for size in problem.domain.spacing)
        stiffness = TUNE["d"] * weight * diagonal**self.order + 1e-4 * float(coverage.max())
        spare = np.empty_like(u) if self.order == 2 else None

        def laplacian(values: np.ndarray, out: np.ndarray) -> float:
            shape = slabs(values.shape[1:])
            chunks = split(shape[0], values.size)
            return run_chunks(
                _laplacian, chunks, values.reshape(shape), out.reshape(shape), factors
            )

        def evaluate(gradient: np.ndarray, work: np.ndarray) -> float:
            run_pointwise(np.square, u, gradient)
            misfit = photons.misfit(gradient, gradient)
            if spare is None:
                roughness = laplacian(u, work)
            else:
                laplacian(u, spare)
                laplacian(spare, work)
                roughness = run_pointwise(lambda a: float(np.dot(a, a)), spare)
            run_pointwise(_chain_rule, gradient, work, u, coverage, weight, stiffness, photons.base)
            return misfit + weight / 2 * roughness

        for cost, change in minimise(evaluate, u):
            yield Iterate(lambda: limit.smooth(u * u) + problem.background, cost, change)
