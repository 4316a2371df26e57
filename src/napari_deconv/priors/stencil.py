"""Priors on finite differences, with the fused kernel that ADMM runs on."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..problem.domain import Domain, Shape, slabs
from ..problem.fourier import Fourier
from ..problem.threads import kernel, run_chunks, split
from .base import Penalty, Prior

Stencil = dict[Shape, float]  # (D·x)[i] = Σ weight·x[i + offset], each offset -1, 0 or 1


def unit_offset(ndim: int, *axes: int, step: int = 1) -> Shape:
    return tuple(step * (axis in axes) for axis in range(ndim))


@kernel
def _filter_rows(
    begin: int, end: int, source: np.ndarray, out: np.ndarray, taps: np.ndarray, weights: np.ndarray
) -> None:
    """``out[tap's band] += weight * source[tap's band]`` at the tap's offset, wrapping around."""
    _, channels, depth, height, width = source.shape
    for c in range(channels):
        for z in range(begin, end):
            for y in range(height):
                for t in range(len(weights)):
                    read, write, dz, dy, dx = taps[t]
                    row = source[read, c, (z + dz) % depth, (y + dy) % height]
                    target, weight, shift = out[write, c, z, y], weights[t], dx % width
                    ahead, behind = row[shift:], target[width - shift :]
                    for x in range(width - shift):
                        target[x] += weight * ahead[x]
                    for x in range(shift):
                        behind[x] += weight * row[x]


@kernel
def _relax_rows(
    begin: int,
    end: int,
    scene: np.ndarray,
    state: np.ndarray,
    out: np.ndarray,
    taps: np.ndarray,
    weights: np.ndarray,
    boxes: np.ndarray,
    groups: np.ndarray,
    numbers: np.ndarray,
) -> float:
    """`Penalty.relax`, a row at a time so that the rows stay in the first-level cache."""
    bands, channels, depth, height, width = state.shape
    threshold, relaxation, scale, ratio, tiny, one = numbers
    rows = np.empty((bands, channels, width), state.dtype)
    norms = np.empty((3, groups.max() + 1, width), state.dtype)
    counted = np.zeros((bands + 1, width), state.dtype)
    for b in range(bands):
        counted[b, boxes[b, 2, 0] : boxes[b, 2, 1]] = 1
    inside = np.empty(bands, np.intp)
    total = 0.0
    for z in range(begin, end):
        for y in range(height):
            rows[:] = 0
            norms[:] = 0
            for c in range(channels):
                for t in range(len(weights)):
                    _, b, dz, dy, dx = taps[t]
                    row = scene[c, (z + dz) % depth, (y + dy) % height]
                    d, weight, shift = rows[b, c], weights[t], dx % width
                    ahead, behind = row[shift:], d[width - shift :]
                    for x in range(width - shift):
                        d[x] += weight * ahead[x]
                    for x in range(shift):
                        behind[x] += weight * row[x]
            for b in range(bands):
                box = boxes[b]
                inside[b] = (
                    b if box[0, 0] <= z < box[0, 1] and box[1, 0] <= y < box[1, 1] else bands
                )
                for c in range(channels):
                    d, s, m = rows[b, c], state[b, c, z, y], counted[inside[b]]
                    value, old = norms[0, groups[b, c]], norms[1, groups[b, c]]
                    for x in range(width):
                        value[x] += m[x] * d[x] * d[x]
                        old[x] += m[x] * s[x] * s[x]
            for g in range(norms.shape[1]):
                value, old, subtotal = norms[0, g], norms[1, g], tiny
                for x in range(width):
                    subtotal += np.sqrt(value[x])
                    old[x] = min(one, threshold / np.sqrt(old[x] + tiny))
                total += subtotal
            for b in range(bands):
                for c in range(channels):
                    d, s, m = rows[b, c], state[b, c, z, y], counted[inside[b]]
                    old, new = norms[1, groups[b, c]], norms[2, groups[b, c]]
                    for x in range(width):
                        updated = s[x] + relaxation * (d[x] - s[x] * (one - m[x] * old[x]))
                        s[x] = updated
                        new[x] += m[x] * updated * updated
            for g in range(norms.shape[1]):
                new = norms[2, g]
                for x in range(width):
                    new[x] = min(one, threshold / np.sqrt(new[x] + tiny))
            for b in range(bands):
                for c in range(channels):
                    d, s, m = rows[b, c], state[b, c, z, y], counted[inside[b]]
                    new = norms[2, groups[b, c]]
                    for x in range(width):
                        dual = s[x] * m[x] * new[x]
                        d[x] = scale * (s[x] - dual - ratio * dual)
                        s[x] -= dual - ratio * dual
            for c in range(channels):
                for t in range(len(weights)):
                    _, b, dz, dy, dx = taps[t]
                    row = out[c, (z + dz) % depth, (y + dy) % height]
                    d, weight, shift = rows[b, c], weights[t], dx % width
                    ahead, behind = row[shift:], d[width - shift :]
                    for x in range(width - shift):
                        ahead[x] += weight * d[x]
                    for x in range(shift):
                        row[x] += weight * behind[x]
    return total


class StencilPrior(Prior):
    def _admm_grids(self, ndim: int) -> int:
        return self._band_count(ndim)  # the fused kernel needs nothing but the state


class StencilPenalty(Penalty):
    """One band for each stencil."""

    def __init__(
        self, domain: Domain, dtype: np.dtype, stencils: Sequence[Stencil], grouped: tuple[int, ...]
    ) -> None:
        super().__init__(domain, dtype)
        self.grouped = grouped
        self._stencils = stencils
        self._slabs = slabs(domain.grid)
        self._slab_axes = {1: [2], 2: [0, 2], 3: [0, 1, 2]}[domain.ndim]
        self.boxes = []
        self._slab_boxes = np.tile([0, 1], (len(stencils), 3, 1))
        for band, stencil in enumerate(stencils):
            offsets = np.array(list(stencil))
            low, high = -offsets.min(axis=0), np.maximum(domain.extended - offsets.max(axis=0), 0)
            self.boxes.append(tuple(map(slice, low.tolist(), high.tolist())))
            self._slab_boxes[band, self._slab_axes] = np.c_[low, high]
        taps = [(b, *item) for b, stencil in enumerate(stencils) for item in stencil.items()]
        self._weights = np.array([weight for _, _, weight in taps], dtype)
        self._taps = np.zeros((len(taps), 5), np.intp)  # band read, band written, offset
        self._taps[:, 1] = [band for band, _, _ in taps]
        self._taps[:, np.add(self._slab_axes, 2)] = [offset for _, offset, _ in taps]

    def _filter(self, source: np.ndarray, bands: int, taps: np.ndarray) -> np.ndarray:
        out = np.zeros((bands, *source.shape[1:]), self.dtype)
        arrays = (np.ascontiguousarray(a).reshape(a.shape[:2] + self._slabs) for a in (source, out))
        run_chunks(_filter_rows, split(self._slabs[0], out[0].size), *arrays, taps, self._weights)
        return out

    def analyse(self, scene: np.ndarray) -> np.ndarray:
        return self._filter(scene[None], len(self._stencils), self._taps)

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        adjoint = np.c_[self._taps[:, 1], self._taps[:, 0], -self._taps[:, 2:]]
        return self._filter(coefficients, 1, np.ascontiguousarray(adjoint))[0]

    def gram(self, fourier: Fourier) -> np.ndarray:
        frequencies = fourier.frequencies()
        total = np.zeros(fourier.shape, self.dtype)
        for stencil in self._stencils:
            symbol: Any = 0
            for offset, weight in stencil.items():
                phases = (np.exp(1j * o * f) for o, f in zip(offset, frequencies, strict=True) if o)
                symbol = symbol + weight * math.prod(phases)
            total += (np.abs(symbol) ** 2).astype(self.dtype)
        return total

    def relax(
        self,
        scene: np.ndarray,
        state: np.ndarray,
        threshold: float,
        relaxation: float,
        scale: float,
        out: np.ndarray,
        ratio: float = 1.0,
    ) -> float:
        stack = state.shape[:2]
        distinct = [1 if axis in self.grouped else n for axis, n in enumerate(stack)]
        groups = np.arange(math.prod(distinct)).reshape(distinct) + np.zeros(stack, np.intp)
        arguments = (
            *(a.reshape(a.shape[: -self.domain.ndim] + self._slabs) for a in (scene, state, out)),
            self._taps,
            self._weights,
            self._slab_boxes,
            groups,
            np.array([threshold, relaxation, scale, ratio, 1e-30, 1], self.dtype),
        )
        # A chunk also adds to the slabs beside it, so neighbours never run together.
        chunks = split(self._slabs[0], 2 * scene.size, shortest=2)
        phases = (phase for phase in (chunks[::2], chunks[1::2]) if phase)
        return sum(run_chunks(_relax_rows, phase, *arguments) for phase in phases)
