"""Tell beads on a fibre from a crowd of points, by how they are arranged."""

import numpy as np
import scipy

from .model import Points

# Peaks within this many σ, and with at least this share of a point's height, speak for or against
# it: that takes in a few dozen, and leaves out the ripples of a far dimmer ground.
NEIGHBOURHOOD, ALIKE = 25, 0.4
_ROW, _TOUCHING = 5, 3.3  # so many like points seldom lie within so many σ of the next by chance
_BEAD_SPACING = 4.2  # in σ of the PSF: any further apart, beads leave gaps that show
# The cosine of a bend of 25°, and the share of bends that are slighter. In a crowd it is a sixth.
_STRAIGHT, _IN_LINE = 0.9, 0.4
# The widest gap that is looked at, in σ, and the mean light in the gaps, in standard errors, which
# true points seldom reach. So many empty gaps are counted in, lest a few decide by chance.
_BRIDGE_SPAN, _BRIDGE, _DOUBTING_GAPS = 5.5, 0.5, 4


def _links(points: Points, sigmas: np.ndarray, reach: float) -> "scipy.sparse.csr_array":
    """Which points lie within reach of each other, and are alike in flux."""
    count, tree = len(points.fluxes), scipy.spatial.KDTree(points.positions / sigmas)
    pairs = tree.query_pairs(reach, output_type="ndarray")
    fluxes = points.fluxes[pairs]
    a, b = pairs[fluxes.min(axis=1) > ALIKE * fluxes.max(axis=1)].T
    links = scipy.sparse.csr_array((np.ones(len(a)), (a, b)), (count, count))
    return links + links.T


def chained(points: Points, sigmas: np.ndarray) -> np.ndarray:
    """Which points touch in a row of like ones: in dim light, a fibre fits no better than beads."""
    links = _links(points, sigmas, _TOUCHING)
    rows = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
    return np.bincount(rows)[rows] >= _ROW


def lined_up(points: Points, sigmas: np.ndarray) -> np.ndarray:
    """Which points touch a like one, where such rows run straight more often than in a crowd.

    A fibre that is as thin as a point fits no better than beads, however bright it is.
    """
    links, places = _links(points, sigmas, _BEAD_SPACING), points.positions / sigmas
    counts, straight = np.diff(links.indptr), np.zeros(len(places))
    for middle in np.flatnonzero(counts > 1):
        ways = places[links.indices[slice(*links.indptr[middle : middle + 2])]] - places[middle]
        ways /= np.maximum(np.linalg.norm(ways, axis=1, keepdims=True), 1e-9)
        straight[middle] = np.sum(ways @ ways.T < -_STRAIGHT) / 2
    near, bends = _links(points, sigmas, NEIGHBOURHOOD), counts * (counts - 1) / 2
    share = (straight + near @ straight) / (bends + near @ bends + 2)
    return (counts > 0) & (share > _IN_LINE)


def bridged(points: Points, sigmas: np.ndarray, left: np.ndarray) -> np.ndarray:
    """Which points are near a like one, if light is `left` over between such neighbours.

    Noise hides it in any one gap, so all the gaps are pooled.
    """
    ends = np.array(scipy.sparse.triu(_links(points, sigmas, _BRIDGE_SPAN)).nonzero())
    bridges = scipy.ndimage.map_coordinates(left, points.positions[ends].mean(axis=0).T, order=1)
    is_lit = bridges.sum() > _BRIDGE * (len(bridges) + _DOUBTING_GAPS)
    return np.isin(np.arange(len(points.fluxes)), ends) & is_lit
