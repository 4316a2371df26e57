"""Find the level at which a camera clipped."""

from collections.abc import Sequence

import numpy as np

_FEWEST_PIXELS = 3
_LARGEST_SHARE = 0.1
_LEVELS_COMPARED = 5


def find_saturation(samples: Sequence[np.ndarray]) -> float | None:
    """The maximum, if a small share of the values piles up there."""
    filled = [sample for sample in samples if sample.size]
    if not filled:
        return None
    peak = max(sample.max() for sample in filled)
    pile = sum(np.count_nonzero(sample == peak) for sample in filled)
    if not _FEWEST_PIXELS <= pile <= _LARGEST_SHARE * sum(sample.size for sample in filled):
        return None
    below = np.concatenate([sample[sample < peak] for sample in filled])
    highest = min(below.size, _LEVELS_COMPARED * pile)
    _, counts = np.unique(np.partition(below, -highest)[-highest:], return_counts=True)
    # Without clipping, the histogram's tail falls: the levels just below would be as full.
    if len(counts) < _LEVELS_COMPARED or pile < 3 * counts[-_LEVELS_COMPARED:].max():
        return None
    return float(peak)
