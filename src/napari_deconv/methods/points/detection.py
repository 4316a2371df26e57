"""Decide where the points are.

Peaks are proposed freely and fitted. One stays if it stands out from what is then left around it,
be that noise, a fibre, a texture or the PSF's own error: no kind of scene has a rule of its own.
Beads on a fibre fall one after the other, since each that goes leaves more around the next.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from ...problem.problem import Problem
from .contrast import Contrast, Leftover, with_psf_core
from .model import Points, at_points
from .rows import ALIKE, NEIGHBOURHOOD, bridged, chained, lined_up

# The share of the threshold in force in each round. In a crowd, a point cannot stand out until its
# neighbours are fitted too. The last round proposes nothing, and only settles the others.
_LENIENCE = 0.5, 0.7, 1.0, 1.0, 1.0
ROUNDS = len(_LENIENCE)
_FEW = 0.01  # of the points: so small a change is not worth another look at the whole image
_PROPOSED = 0.8  # of the threshold: a fit between pixels scores a little higher than its peak
_BROAD = 0.6  # a point that is this much wider than most, 26 % in FWHM, needs twice the score
_CLOSEST = 1.0  # in σ of the PSF. Two points that are any closer look like one wider point
_LEAST_ELONGATION = 0.3  # of a pair; the 14 % that it adds to a FWHM is more than trailing does
_GHOST = 0.08  # the share of a flux that a wrong shape leaves beside the point
_MISFIT_REACH = 3.3  # in σ of the PSF, from a point that has the wrong shape
_PLAIN = 3  # times the threshold, which no knot of a fibre reaches
_BRIGHT = 7  # times the threshold, where the light between two beads shows above the noise
_WIDTH_RANGE = -0.8, 1.5  # a stamp is not exact beyond these
SAME_WIDTH = 0.03  # a PSF's variance changes by about this much over a field
WIDTH_NOISE = 2  # over a point's score, the standard error of its width under a Gaussian PSF


class Found(NamedTuple):
    points: Points
    scores: np.ndarray  # each point's flux over its uncertainty
    common: np.ndarray  # the widths that most points share
    misfits: np.ndarray  # the flux of what is left around each point, beyond the noise
    excess: float = 0.0  # the share of the fluxes that only the PSF's wings have, and no image


def _peaks(contrast: Contrast, left: Leftover, common: np.ndarray, threshold: float) -> Points:
    """Maxima of the flux and not of its score, which peaks on the rim of a saturated core."""
    domain = contrast.problem.domain
    fluxes, scores = (domain.under_field(image[0]) for image in (left.fluxes, left.scores))
    reaches = np.ceil(contrast.model.sigmas / 2).astype(int)
    rim = [(reach, reach) for reach in reaches]
    padded = np.pad(fluxes, rim, constant_values=-np.inf)
    high, flat = np.flatnonzero(np.pad(scores > _PROPOSED * threshold, rim)), padded.ravel()
    strides = np.cumprod([1, *padded.shape[:0:-1]])[::-1]
    for step in itertools.product(*(range(-reach, reach + 1) for reach in reaches)):
        high = high[flat[high] >= flat[high + strides @ step]]
    pixels = np.column_stack(np.unravel_index(high, padded.shape)) - reaches
    positions = pixels + [float(low) for low, _ in domain.margins]
    return Points(flat[high].astype(float), positions, np.tile(common, (len(positions), 1)))


def _split(
    contrast: Contrast, left: Leftover, found: Found, threshold: float
) -> tuple[Points, Points]:
    """The points that are like the rest, and two for each that is not.

    One that is drawn out along a line may be a pair, and a broad one a star on a compact galaxy.
    """
    model, points = contrast.model, found.points
    heights = points.fluxes * contrast.prominence(points)
    # Under a Gaussian PSF, a covariance C leaves a Hessian of 7/16·height·C in the leftover.
    shapes = model.curvatures(points, left.fluxes) * (16 / 7 / heights)[:, None, None]
    shapes += ((points.widths - found.common) @ model.axes)[:, None] * np.eye(len(model.sigmas))
    variances, directions = np.linalg.eigh(shapes)
    across = variances[:, -2] if len(model.sigmas) > 1 else np.zeros(len(heights))
    along = variances[:, -1] - across
    # The shape of a saturated star was not seen, and its parts would be merged again.
    shown = at_points(contrast.seen, points) > contrast.seen.max() / 4
    shown &= ~np.logical_or(*nesting(points, model.sigmas))  # that is split already
    clear = shown & (along * heights / at_points(contrast.errors, points) > WIDTH_NOISE * threshold)
    pairs = (
        clear & (along > _LEAST_ELONGATION) & (across < along / 4 + 2 * WIDTH_NOISE / found.scores)
    )
    steps = np.sqrt(along[pairs, None].clip(max=2)) * directions[pairs, :, -1] * model.sigmas
    halves = points.only(pairs)._replace(widths=found.common + across[pairs, None].clip(-_BROAD, 0))
    sides = [
        Points(halves.fluxes / 2, halves.positions + s, halves.widths) for s in (steps, -steps)
    ]
    error = np.hypot(WIDTH_NOISE / found.scores, SAME_WIDTH)
    alone = shown & (_distances(points, points, model.sigmas, 2) > _MISFIT_REACH)
    broad = alone & ~pairs & (np.min(points.widths - found.common, axis=1) > 2 * error)
    fluxes, positions, widths = points.only(broad)
    core = Points(fluxes / 2, positions, 0 * widths + found.common)
    halo = Points(fluxes / 2, positions, widths + 1)
    return points.only(~pairs & ~broad), functools.reduce(Points.joined, [*sides, core, halo])


def _distances(points: Points, others: Points, sigmas: np.ndarray, rank: int = 1) -> np.ndarray:
    """From each point to the nearest of the others, or the second nearest, in σ of the PSF."""
    tree = scipy.spatial.KDTree(others.positions / sigmas)
    return tree.query(points.positions / sigmas, [rank])[0][:, 0]


def _pairs(points: Points, others: Points, sigmas: np.ndarray, reach: float) -> np.ndarray:
    """Two rows of indices: a point, and one of the others that is within so many σ of it."""
    tree, near = (scipy.spatial.KDTree(each.positions / sigmas) for each in (points, others))
    pairs = tree.sparse_distance_matrix(near, reach, output_type="ndarray")
    return np.array([pairs["i"], pairs["j"]])


def within(points: Points, others: Points, sigmas: np.ndarray) -> np.ndarray:
    """Which points lie in the core of one of the others."""
    return _distances(points, others, sigmas) < 2 * _CLOSEST


def nesting(points: Points, sigmas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which points lie within a far broader one, as a star on a galaxy, and which are the hosts."""
    pairs = _pairs(points, points, sigmas, 2 * _CLOSEST)
    own, near = pairs[:, np.diff(points.widths[pairs, -1], axis=0)[0] > _BROAD]
    every = np.arange(len(points.fluxes))
    return np.isin(every, own), np.isin(every, near)


def _width_ranges(points: Points, common: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """A core and its host would trade width for flux, so the core is held at the common width."""
    cores, hosts = nesting(points, sigmas)
    ranges = np.multiply.outer(_WIDTH_RANGE, np.ones_like(points.widths))
    ranges[0, hosts] = np.minimum(common + 1.1 * _BROAD, _WIDTH_RANGE[1])
    ranges[:, cores] = common
    return ranges


def _merged(contrast: Contrast, points: Points) -> Points:
    """Give the flux of each point that is too close to a brighter one to that one.

    Where little of their light was seen, as under a saturated core, that reaches further.
    """
    points = points.only(np.argsort(-points.fluxes, kind="stable"))
    kept, places = np.ones(len(points.fluxes), bool), points.positions / contrast.model.sigmas
    seen = at_points(contrast.seen, points) / contrast.seen.max()
    reaches = _CLOSEST / np.clip(2 * seen, _CLOSEST / (2 * _MISFIT_REACH), 1)
    tree = scipy.spatial.KDTree(places)
    pairs = tree.query_pairs(reaches.max(initial=_MISFIT_REACH), output_type="ndarray")
    gaps = np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1)
    near = gaps < reaches[pairs].max(axis=1, initial=_MISFIT_REACH)
    for (bright, faint), gap in sorted(zip(pairs[near].tolist(), gaps[near], strict=True)):
        ghost = points.fluxes[faint] < _GHOST * points.fluxes[bright]
        reach = max(reaches[bright], reaches[faint], ghost * _MISFIT_REACH)
        nested = reach == _CLOSEST and np.ptp(points.widths[[bright, faint], -1]) > _BROAD
        if kept[bright] and kept[faint] and gap < reach and not nested:
            points.fluxes[bright] += points.fluxes[faint]
            kept[faint] = False
    return points.only(kept)


def _common_widths(points: Points, scores: np.ndarray) -> np.ndarray:
    """The mode. The PSF as it was given has a vote, so that one galaxy cannot set the width."""
    errors = np.hypot(np.append(WIDTH_NOISE / scores, 0), SAME_WIDTH)[:, None]
    widths = np.vstack([points.widths, np.zeros(points.widths.shape[1])])
    trials = np.linspace(-0.8, 1, 181)
    losses = [np.log1p(((widths - t) / errors) ** 2).sum(axis=0) + abs(t) for t in trials]
    return trials[np.argmin(losses, axis=0)]


def _doubt(points: Points, rejected: Points, accepted: Points, sigmas: np.ndarray) -> np.ndarray:
    """For each point, the share of the peaks like it and near it that proved to be no points."""
    counts = []
    for others in (rejected, accepted):
        own, near = _pairs(points, others, sigmas, NEIGHBOURHOOD)
        alike = others.fluxes[near] > ALIKE * points.fluxes[own]
        counts.append(np.bincount(own[alike], minlength=len(points.fluxes)))
    return (counts[0] + 1) / (counts[0] + counts[1] + 2)


def _outstanding(
    contrast: Contrast, points: Points, common: np.ndarray, threshold: float, lenience: float
) -> tuple[Found, Leftover]:
    """Drop the points that do not stand out, until all that are left do."""
    sigmas = contrast.model.sigmas
    while True:
        left, heights = contrast.leftover(points), points.fluxes * contrast.prominence(points)
        over_noise = heights / at_points(contrast.errors, points)
        scores = over_noise / at_points(left.clutter, points)
        breadth = np.abs(points.widths - common.clip(max=_BROAD / 2)).max(axis=1) / _BROAD
        halos = within(points, points.only(breadth < 1), sigmas)
        breadth[halos & (breadth >= 1)] = 0  # these stand for a galaxy, and fall with their cores
        rejected = _peaks(contrast, left, common, threshold)
        # Noise hides what is left around a faint bead, so its company must speak for it. A bright
        # one in a clutter is excused where the clutter is shown to be a crowd of plain points.
        tall, plain = points._replace(fluxes=heights), points.only(scores > _PLAIN * threshold)
        faint = over_noise < _BRIGHT * threshold
        company = np.where(
            faint,
            0.8 + 2 * _doubt(tall, rejected, points, sigmas) ** 2,
            0.5 + _doubt(tall, rejected, plain, sigmas) ** 2,
        )
        kept = scores > lenience * threshold * company * (1 + breadth**2)
        kept &= over_noise > lenience * threshold
        if lenience == 1 and kept.any():
            kept &= ~(faint & chained(points, sigmas)) & ~lined_up(points, sigmas)
        if np.count_nonzero(~kept) <= _FEW * kept.size:
            misfits = contrast.misfits(points, left)
            points, scores = points.only(kept), scores[kept]
            voting = ~nesting(points, sigmas)[1]
            common = _common_widths(points.only(voting), scores[voting])
            return Found(points, scores, common, misfits[kept]), left
        points = points.only(kept)


def are_sharp(widths: np.ndarray, common: np.ndarray, scores: np.ndarray | float) -> np.ndarray:
    """Which points are not clearly broader than the common one."""
    return widths[:, -1] - common[-1] < np.maximum(_BROAD / 2, 3 * WIDTH_NOISE / scores)


def _without_galaxies(found: Found, sigmas: np.ndarray) -> Found:
    """Leave broad points that touch to the diffuse layer: they are one galaxy, cut in two.

    Fainter points beside them go too, since those only filled in the galaxy's shape.
    """
    points, scores, common, misfits, _ = found
    kept = are_sharp(points.widths, common, scores)
    reach = 1.5 * _MISFIT_REACH  # as broad points are up to that much wider
    kept |= _distances(points, points.only(~kept), sigmas, 2) > reach
    parts = points.only(~kept)
    own, near = _pairs(points, parts, sigmas, reach)
    kept &= points.fluxes > np.bincount(own, parts.fluxes[near], len(kept)) / 2
    return Found(points.only(kept), scores[kept], common, misfits[kept])


def find_points(problem: Problem, threshold: float) -> Iterator[Found]:
    """Yield the points after each round; the last are the ones to use, and may be none."""
    contrast, none = Contrast(with_psf_core(problem)), Points.none(problem.domain.ndim)
    sigmas = contrast.model.sigmas
    cuts = np.subtract(problem.domain.margins, contrast.problem.domain.margins)[:, 0]
    nothing = Found(none, none.fluxes, none.widths.sum(axis=0), none.fluxes)
    found, left = nothing, contrast.leftover(none)
    settled = False
    for turn, lenience in enumerate(_LENIENCE, 1):
        if settled and turn < len(_LENIENCE):
            continue
        points = before = found.points
        if turn == len(_LENIENCE):  # any sooner, the gaps hold points that are yet to be found
            points = points.only(~bridged(points, sigmas, left.scores[0] / left.clutter[0]))
        else:
            new = _peaks(contrast, left, found.common, threshold)
            if turn > 1:  # a peak that fell would fall again, unless a point was found near it
                new = new.only(_distances(new, before, sigmas) < NEIGHBOURHOOD)
            points, parts = _split(contrast, left, found, threshold)
            # The peaks beside a point that is split are its own misfit.
            split = parts.joined(points.only(nesting(points, sigmas)[1]))
            new = new.only(_distances(new, split, sigmas) > _MISFIT_REACH)
            points = _merged(contrast, points.joined(parts).joined(new))
        if not len(points.fluxes):
            found = nothing
        else:
            ranges = _width_ranges(points, found.common, sigmas)
            points = _merged(contrast, contrast.fit(points, found.common, ranges))
            found, left = _outstanding(contrast, points, found.common, threshold, lenience)
            # Once a round has changed next to nothing, only the last is still needed.
            changed = np.sum(~within(found.points, before, sigmas / 4))
            changed += np.sum(~within(before, found.points, sigmas / 4))
            settled = lenience == 1 and changed <= 3 * _FEW * len(found.scores)
        if turn == len(_LENIENCE):
            found = _without_galaxies(found, sigmas)
        moved = found.points._replace(positions=found.points.positions + cuts)
        yield found._replace(points=moved)
        if not len(found.scores):
            return
