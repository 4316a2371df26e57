"""One checked solve: what a method is given."""

import dataclasses
import functools
from typing import Any, Self

import numpy as np

from .blur import Blur
from .boundaries import AssumedBlur
from .domain import CIRCULANT_BOUNDARIES, Domain
from .fill import fill_unknown


@dataclasses.dataclass(frozen=True)
class Units:
    """``image = offset + scale * data``, and the user's weights are ``weight * weights``.

    Methods work on data near 1, so float32 serves images of 1e-18 and 1e12 alike.
    """

    offset: np.ndarray  # (channel, 1, ...)
    scale: float
    weight: float
    lifts: Any = 0.0  # of each view's background over the first one's

    def to_image(self, values: np.ndarray) -> np.ndarray:
        return values * self.scale + self.offset

    def from_image(self, values: np.ndarray) -> np.ndarray:
        return ((values - self.offset) / self.scale).astype(self.offset.dtype, copy=False)


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """Finite, normalised data with its weights. Methods never write to these arrays.

    Scenes have the axes ``(channel, *space)``, with several channels only where a prior couples
    them. Observations have ``(view, channel, *field)``, with several views only from `fuse`.
    """

    domain: Domain
    units: Units
    psf: np.ndarray  # (view, channel, *kernel)
    data: np.ndarray  # unobserved pixels hold a smooth guess
    weights: np.ndarray  # w in the least-squares term: 0 where unobserved, about 1 elsewhere
    trust: np.ndarray  # the noise law's variance over a pixel's true one: 0 where unobserved
    gain: np.ndarray  # (view, channel, 1, ...): the variance is gain·level + variance
    variance: np.ndarray
    background: np.ndarray  # (channel, 1, ...) or on the extended domain

    @functools.cached_property
    def blur(self) -> Blur:
        circulant = self.domain.boundary in CIRCULANT_BOUNDARIES
        return (Blur if circulant else AssumedBlur)(self.psf, self.domain)

    @property
    def channels(self) -> int:
        return self.data.shape[1]

    @property
    def sky(self) -> np.ndarray:
        """The background as a whole scene; a read-only view."""
        return np.broadcast_to(self.background, (self.channels, *self.domain.extended))

    @functools.cached_property
    def is_constant(self) -> bool:
        """Whether nothing was observed but one level, which is then the answer."""
        return not self.data.any()

    @functools.cached_property
    def noise_variance(self) -> float:
        """The mean of ``weights * variance`` over the observed pixels; never quite 0."""
        seen = self.trust > 0
        variances = np.maximum(self.gain * self.data + self.variance, 0)[seen] / self.trust[seen]
        return max(float(np.mean(self.weights[seen] * variances, dtype=np.float64)), 1e-10)

    def first_guess(self) -> np.ndarray:
        """The mean of the views, repeated into the margin."""
        return self.domain.extend(self.data.mean(axis=0))

    def misfit(self, predicted: np.ndarray) -> float:
        """The data term, ½ Σ w·(y − predicted)²."""
        return 0.5 * float(np.sum(self.weights * (self.data - predicted) ** 2, dtype=np.float64))

    def hiding(self, hidden: np.ndarray) -> Self:
        """The same problem with more pixels unobserved, and no trace of their values."""
        weights, trust = (np.where(hidden, 0, array) for array in (self.weights, self.trust))
        data = np.empty_like(self.data)
        for index in np.ndindex(data.shape[:2]):
            data[index] = fill_unknown(self.data[index], weights[index] > 0)
        return dataclasses.replace(self, data=data, weights=weights, trust=trust)
