"""Choose a method's weight or iteration count, or the method itself, by held-out pixels."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..methods.admm import ADMM
from ..methods.auto import PHOTON_MODEL
from ..methods.base import Method, Solver, Weighted
from ..methods.photons import pixel_variances
from ..methods.resolution import SHARE_OF_PSF
from ..methods.roughness import Roughness
from ..problem.domain import Domain
from ..problem.problem import Problem
from ..problem.settings import AUTO
from .holdout import Holdout, fold_count, whitened
from .path import WEIGHT_STEP, CountPath, Report, Stopped, Trial, WeightPath, pulse, typical_weight
from .rule import pick

_UNSEARCHED_COUNT = 20  # the usual guess, for a blank image or a search that was stopped
_WITHOUT_POINTS = 0.9  # of the variance: what is left of a photograph when its specks are taken out
_NARROWEST_FOR_POINTS = 1.7  # a PSF's FWHM in pixels, below which it has no place between them
# In notable changes. A penalty for edges predicts flat ground well, yet can spoil thin things.
_EDGES_MARGIN = 2
# Changes to the photon model, in turn, and by how many notable changes each must win.
_CHALLENGES: tuple[tuple[dict[str, Any], float], ...] = (
    ({"points": True}, 1),
    ({"penalty": "edges"}, _EDGES_MARGIN),
    ({"penalty": "edges", "points": True}, 2 * _EDGES_MARGIN),
)
_UNSETTLED = 1 / 8  # of a misfit: what a short solve leaves. Too wide a PSF leaves more
_MOST_UNEVEN = 10  # the ratio of an image's variances, past which ADMM is not worth a trial
_FINER = 0.7  # of the safe resolution. Finer gained no more, and cost much with too wide a PSF


class _Tuned(NamedTuple):
    method: Solver
    best: Trial
    path: WeightPath | CountPath


class _Search:
    """One method's held-out pixels, on the part of the samples that its weight acts on."""

    def __init__(self, method: Solver, samples: Sequence[Problem], report: Report) -> None:
        self._report, self._count = report, len(samples)
        self._parts = [method.parts(each, pulse(report, n)) for n, each in enumerate(samples)]
        left = sum(np.var(part.smoothed.data) for part in self._parts)
        self.has_points = left < _WITHOUT_POINTS * sum(np.var(each.data) for each in samples)
        self.found_points = any(np.any(part.rest) for part in self._parts)
        self.found_sharp = any(part.is_sharp for part in self._parts)
        self._tried: set[Solver] = set()
        white = [whitened(part.smoothed) for part in self._parts]
        self._holdouts = [Holdout(p, fold) for fold in range(fold_count(samples)) for p in white]

    def _show(self, holdout: int, scene: Callable[[], np.ndarray] | None) -> bool:
        number = holdout % self._count
        return self._report(number, scene and (lambda: scene() + self._parts[number].rest))

    def tune(self, method: Solver) -> _Tuned:
        if not isinstance(method, Weighted):
            counts = CountPath(method, self._holdouts, self._show)
            value, best = pick(counts, method.misfit_slack)
            return _Tuned(dataclasses.replace(method, iterations=round(value)), best, counts)
        path = WeightPath(method, self._holdouts, self._show)
        value, best = pick(path, method.misfit_slack)
        return _Tuned(dataclasses.replace(method, weight=path.in_effect(value)), best, path)

    def challenged(self, leader: _Tuned, change: dict[str, Any], margin: float) -> _Tuned:
        """The leader, or its method with a change if that predicts notably better."""
        rival = dataclasses.replace(leader.method, **change)
        assert isinstance(rival, Weighted) and isinstance(leader.path, WeightPath)
        if (unweighed := dataclasses.replace(rival, weight=AUTO)) in self._tried:
            return leader
        self._tried.add(unweighed)
        # One solve spares most rivals a search. A freer model wants a stronger weight, and under a
        # weak one edges form too slowly.
        weight = leader.best.value * WEIGHT_STEP
        if "penalty" in change:
            weight = max(weight, leader.path.first / WEIGHT_STEP)
        glance = leader.path.taken_up_by(rival).at(weight)
        if not glance.betters(leader.best, 1 / 3):  # its weight is only a guess, so little is asked
            return leader
        tuned = self.tune(rival)
        return tuned if tuned.best.betters(leader.best, margin) else leader


def _admm_if_better(leader: _Tuned, samples: Sequence[Problem], report: Report) -> Solver | None:
    """Total variation, which takes the noise to be even and so must win by more where it is not."""
    sample = samples[0]
    low, high = np.quantile(pixel_variances(sample, sample.data), [0.05, 0.95])
    # On stacks of photons it never won, and it would double the search.
    if high > _MOST_UNEVEN * low or (sample.gain.any() and sample.domain.ndim == 3):
        return None
    edges, best = ADMM(strength=leader.method.strength, nonnegative=True), leader.best
    rival = _Search(edges, samples, report).tune(edges)
    # It has no limit on detail, so it must also win by the misfit that a wrong PSF would leave.
    # Under a streak the fit interpolates, and its gap to the hidden pixels is no measure of noise.
    margin = _EDGES_MARGIN * high / low * min(best.notable, best.fitted / 100) + best.misfit
    return rival.method if rival.best.hidden < best.hidden - margin else None


def _best_of_all(
    photons: Roughness, domain: Domain, samples: Sequence[Problem], report: Report
) -> Solver:
    search = _Search(photons, samples, report)
    leader = search.tune(photons)
    plain_misfit = leader.best.misfit
    if not search.has_points and (admm := _admm_if_better(leader, samples, report)):
        return admm
    # In a stack a trial is dear, and a limit below a voxel holds almost nothing back.
    if float(photons.resolution) > (domain.ndim == 3):
        for change, margin in _CHALLENGES:
            leader = search.challenged(leader, change, margin)
    chosen, best = leader.method, leader.best
    assert isinstance(chosen, Roughness)
    # Too wide a PSF leaves a misfit, or makes beads. Points hide both, by becoming narrower.
    is_sound = best.misfit < best.notable + _UNSETTLED * plain_misfit and best.unshown < 1
    if chosen.points and is_sound and not search.has_points:
        share = 0 if chosen.penalty == "edges" else _FINER  # flat shapes cannot pass for beads
        chosen = dataclasses.replace(chosen, resolution=round(share * float(chosen.resolution), 2))
    # A few broad points are knots of the diffuse light, which draws their shapes better. And where
    # the liveliest parts of a large image have none, to look all over would outlast the solve.
    is_judged = search.found_points or samples[0].domain.field != domain.field
    if is_judged and not (search.has_points or search.found_sharp):
        chosen = dataclasses.replace(chosen, detection=0.0)
    return chosen


def _unsearched(method: Solver, samples: Sequence[Problem]) -> Solver:
    if not isinstance(method, Weighted):
        return dataclasses.replace(method, iterations=_UNSEARCHED_COUNT)
    return dataclasses.replace(method, weight=typical_weight(method, samples) if samples else 1.0)


def _describe(method: Solver) -> str:
    if not isinstance(method, Weighted):
        return f"{method.iterations} iterations"
    return f"a weight of {method.weight:.3g}"


def choose(
    method: Method, psf: np.ndarray, domain: Domain, samples: Sequence[Problem], report: Report
) -> tuple[Solver, list[str]]:
    """The method with every field filled in, and notes on what was chosen."""
    first = dataclasses.replace(PHOTON_MODEL, strength=method.strength).settled(psf, domain)
    if float(first.resolution) < SHARE_OF_PSF * _NARROWEST_FOR_POINTS:
        first = dataclasses.replace(first, detection=0.0)
    solver = method.settled(psf, domain) if isinstance(method, Solver) else first
    if not solver.needs_search:
        return solver, []
    if all(sample.is_constant for sample in samples):
        return _unsearched(solver, []), []
    try:
        if isinstance(method, Solver):
            solver = _Search(solver, samples, report).tune(solver).method
            return solver, [f"Held-out pixels chose {_describe(solver)}."]
        solver = _best_of_all(first, domain, samples, report)
    except Stopped:
        return _unsearched(solver, samples), []
    model = "ADMM with total variation"
    if isinstance(solver, Roughness):
        kind = "the photon model" + " for sharp edges" * (solver.penalty == "edges")
        limit = f", with detail down to {solver.resolution:g} pixels" * bool(solver.resolution)
        model = f"Roughness ({kind}{limit})"
    return solver, [f"Auto chose {model} and {_describe(solver)}, by held-out pixels."]
