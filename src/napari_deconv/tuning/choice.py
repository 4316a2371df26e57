"""Choose a method's weight or iteration count, or the method itself, by held-out pixels."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from ..methods.admm import ADMM
from ..methods.base import Method, Solver, Weighted
from ..methods.driver import drive
from ..methods.roughness import Roughness
from ..problem.domain import Domain
from ..problem.problem import Problem
from .holdout import Holdout

Report = Callable[[int, Callable[[], np.ndarray]], bool]


def _search(method: Weighted, samples: Sequence[Problem], report: Report) -> tuple[float, Solver]:
    holdouts = [Holdout(sample) for sample in samples]
    weight = 30 * method._typical_lambda(samples[0]) * method._weight_unit(samples[0])
    starts: list[np.ndarray | None] = [None] * len(samples)
    path = []
    for _ in range(8):
        total = np.zeros((2, 2))
        for i, holdout in enumerate(holdouts):
            proxy, problem = method._for_search(holdout.problem)
            proxy = dataclasses.replace(proxy, weight=weight, strength=1.0, iterations=30)
            scene = drive(
                proxy, problem, starts[i], lambda *_: report(i, samples[i].first_guess)
            ).scene  # noqa: B023
            starts[i] = scene
            total += holdout.scores(problem.blur.forward(scene))
        path.append((total[0, 0], weight))
        weight /= 3
    score, weight = min(path)
    return score, dataclasses.replace(method, weight=weight)


def choose(
    method: Method, psf: np.ndarray, domain: Domain, samples: Sequence[Problem], report: Report
) -> tuple[Solver, list[str]]:
    """The method with every field filled in, and notes on what was chosen."""
    options = [method]
    if not isinstance(method, Solver):
        options = [Roughness(strength=method.strength), ADMM(strength=method.strength)]
    solvers = [option._settled(psf, domain) for option in options]  # type: ignore[attr-defined]
    if not method._needs_search:
        return solvers[0], []
    if not isinstance(solvers[0], Weighted):
        return dataclasses.replace(solvers[0], iterations=30), []
    if not samples:
        return dataclasses.replace(solvers[0], weight=1.0), []
    return min((_search(s, samples, report) for s in solvers), key=lambda pair: pair[0])[1], []
