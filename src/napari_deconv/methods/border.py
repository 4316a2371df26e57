"""Frame an image with estimates of what was not observed, so that one division deblurs it.

Reeves (2005) and Šorel (2012) call these pixels the border, Simões et al. (2016) call them z. Here
they are all the pixels with less than the full weight: margin, mask and padding alike.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..problem.fourier import Fourier
from ..problem.problem import Problem


class Views(NamedTuple):
    """Circular blurs H of one scene, with what is known of each, ``(view, channel, *grid)``."""

    transfer: np.ndarray
    data: np.ndarray
    weights: np.ndarray
    guess: np.ndarray  # of H·x


def views_of(problem: Problem, scene: np.ndarray | None) -> Views:
    """A problem on its whole grid. With no scene to blur, opposite edges fade into each other."""
    domain, blur = problem.domain, problem.blur
    if scene is None:
        guess = domain.embed(domain.refine(problem.data))
    else:
        guess = blur.fourier.inverse(blur.transfer * blur.fourier.forward(scene))
    data, weights = np.zeros_like(guess), np.zeros_like(guess)
    observed = (..., *(slice(0, n, domain.upsample) for n in domain.fine_field))
    data[observed], weights[observed] = problem.data, problem.weights
    return Views(blur.transfer, data, weights, guess)


def rms(values: np.ndarray) -> float:
    return math.sqrt(float(np.vdot(values, values)) / values.size)


class Border:
    """Minimises ``½ Σ w·(y − H·x)² + ½ xᵀR·x − pullᵀx`` for a circulant R.

    The framed image z is y at the full weight ν, the border u at weight 0, and a blend in between.
    Given z, ``x = (ν·HᵀH + R)⁻¹(ν·Hᵀz + pull)``; the true minimiser is the x with ``u = H·x``.
    Each view is scaled by √ν, so that ν drops out. `pull` and x are spectra.
    """

    def __init__(self, fourier: Fourier, views: Views) -> None:
        full = views.weights.max(axis=tuple(range(2, views.weights.ndim)), keepdims=True)
        full[full == 0] = 1
        self.scale = np.sqrt(full)
        self._fourier, self._transfer = fourier, views.transfer
        self.image, guess = views.data, views.guess
        if np.any(full != 1):
            self._transfer, self.image, guess = (
                array * self.scale for array in (views.transfer, views.data, guess)
            )
        self._where = views.weights < full
        self._share = 1 - (views.weights / full)[self._where]
        self._data = self.image[self._where]
        self._conjugate = self._transfer.conj()
        self._power = np.sum(self._transfer.real**2 + self._transfer.imag**2, axis=0)
        self._framed = np.empty_like(self._transfer)
        self._scratch = np.empty_like(self._transfer)
        self.frame(guess[self._where])

    def regularise(self, symbol: np.ndarray | float) -> None:
        """Set the symbol of R."""
        self._gain = np.reciprocal(self._power + symbol, dtype=self._fourier.real)

    def frame(self, values: np.ndarray) -> None:
        """Set the border u."""
        self.values = values
        self.image[self._where] = self._data + self._share * (values - self._data)
        self._fourier.forward(self.image, self._framed)
        self._source = self._back_project(self._framed)

    def predict(self, spectrum: np.ndarray) -> np.ndarray:
        """H·x on the border."""
        np.multiply(self._transfer, spectrum, out=self._scratch)
        return self._fourier.inverse(self._scratch)[self._where]

    def divide(self, pull: np.ndarray | float) -> np.ndarray:
        """The x for the border as it stands."""
        spectrum = self._source + pull
        spectrum *= self._gain
        return spectrum

    def sweep(self, pull: np.ndarray | float, relaxation: float) -> np.ndarray:
        """One Gauss–Seidel pass: x given the border, then the border given x."""
        spectrum = self.divide(pull)
        if self.values.size:
            self.frame(self.values + relaxation * (self.predict(spectrum) - self.values))
        return spectrum

    def refinements(self, pull: np.ndarray | float) -> Iterator[np.ndarray]:
        """Yield x, then x after each conjugate-gradient step on Reeves' system for the border."""
        yield self.divide(pull)
        if not self.values.size:
            return
        direction = residual = self.predict(self.divide(pull)) - self.values
        size = self._dot(residual, residual)
        rounding = np.finfo(residual.dtype).eps ** 2 * self._dot(self.values, self.values)
        pixels = np.zeros_like(self.image)
        while size > rounding:
            pixels[self._where] = self._share * direction
            framed = self._fourier.forward(pixels)
            source = self._back_project(framed)
            response = direction - self.predict(source * self._gain)
            curvature = self._dot(direction, response)
            if curvature <= 0:  # only by rounding
                return
            step = size / curvature
            self.values = self.values + step * direction
            self._framed += step * framed
            self._source += step * source
            yield self.divide(pull)
            residual = residual - step * response
            size, previous = self._dot(residual, residual), size
            direction = residual + size / previous * direction

    def solve(self, pull: np.ndarray | float, steps: int) -> np.ndarray:
        """The x after so many conjugate-gradient steps."""
        for spectrum in itertools.islice(self.refinements(pull), steps + 1):
            last = spectrum
        return last

    def misfit(self, spectrum: np.ndarray) -> float:
        """The data term, plus the same term for ``u − H·x``, which a fitted border makes 0.

        Parseval's identity gives it without a transform.
        """
        error = np.multiply(self._transfer, spectrum, out=self._scratch)
        error -= self._framed
        unpaired = error[..., [0] if self._fourier.grid[-1] % 2 else [0, -1]]
        energy = 2 * float(np.vdot(error, error).real) - float(np.vdot(unpaired, unpaired).real)
        gap = self.values - self._data
        return (
            energy / math.prod(self._fourier.grid) + self._dot(gap, (1 - self._share) * gap)
        ) / 2

    def _back_project(self, spectra: np.ndarray) -> np.ndarray:
        products = self._conjugate * spectra
        return products[0] if len(products) == 1 else products.sum(axis=0)

    def _dot(self, first: np.ndarray, second: np.ndarray) -> float:
        """The inner product under which Reeves' system is symmetric."""
        return float(np.dot(self._share * first, second))
