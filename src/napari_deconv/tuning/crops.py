"""Pick the few crops of a large image on which the search runs."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..problem.domain import Domain, Shape
from ..problem.fill import block_sums
from ..problem.noise import Noise, Patch
from ..problem.survey import Place, shrink_to

# How many crops, and the pixels in each, by the number of axes. A crop pays for a margin as wide
# as the PSF, which in 3D is most of the work.
_CROPS = {1: (3, 30_000), 2: (3, 36_000), 3: (1, 250_000)}
_CELLS = 4  # along each side of a crop, for placing it


def _detail(patch: Patch, noise: Noise, cell: Shape) -> np.ndarray:
    """For each cell, how far its pixels differ from each other, against their noise."""
    counts = block_sums(patch.known, cell)
    unit = float(np.ptp(patch.values)) or 1.0
    anchor = patch.values.flat[np.argmax(patch.known)]
    values = (patch.values - anchor) / unit * patch.known
    means = block_sums(values, cell) / np.maximum(counts, 1)
    spread = np.maximum(block_sums(values * values, cell) - counts * means**2, 0)
    variance = noise._at(means.astype(np.float64) * unit + anchor) / unit**2
    # The root keeps one bright star or cosmic ray from outweighing a field of structure.
    return np.sqrt(counts * spread / np.maximum(variance, max(np.median(variance) / 4, 1e-12)))


def informative_crops(
    pieces: Sequence[tuple[Place, Patch]], domain: Domain, noise: Noise
) -> list[Place]:
    """The windows with the most detail; the pieces themselves if they are small."""
    if not pieces:
        return []
    count, values = _CROPS[domain.ndim]
    shape = pieces[0][1].values.shape
    if math.prod(shape) <= count * values:
        crop, count = shape, count * values // max(math.prod(shape), values)
    else:
        least = tuple(
            min(n, max(24, k // domain.upsample)) for n, k in zip(shape, domain.kernel, strict=True)
        )
        crop = shrink_to(shape, values, least)
    cell = tuple(max(1, n // _CELLS) for n in crop)
    span = [n // c for n, c in zip(crop, cell, strict=True)]
    candidates = []
    for (frame, window), patch in pieces:
        windows = np.lib.stride_tricks.sliding_window_view(_detail(patch, noise, cell), span)
        scores = windows.sum(axis=tuple(range(-len(span), 0)))
        for index in itertools.product(*map(range, scores.shape)):
            first = np.minimum(np.multiply(index, cell), np.subtract(shape, crop))
            candidates.append((scores[index], frame, first + [side.start for side in window]))
    chosen: list[tuple[int, np.ndarray]] = []
    for _, frame, first in sorted(candidates, key=lambda candidate: -candidate[0]):
        if len(chosen) == count:
            break
        if all(frame != f or np.any(np.abs(first - other) >= crop) for f, other in chosen):
            chosen.append((frame, first))
    return [
        (frame, tuple(slice(a, a + n) for a, n in zip(first.tolist(), crop, strict=True)))
        for frame, first in chosen
    ]
