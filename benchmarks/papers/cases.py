"""A simulated observation, and the weight that restores it best."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from napari_deconv import Result, deconvolve, metrics

from ..common import observe, picture, under_field

CAMERAMAN, LENA, PEPPERS = "classic/cameraman.tif", "classic/lena256.bmp", "classic/peppers.png"


class Case:
    def __init__(self, name: str, psf: np.ndarray, bsnr: float, seed: int = 0) -> None:
        scene = picture(name)
        self.psf, self.truth = psf, under_field(scene, psf)
        self.image = observe(scene, psf, bsnr, seed).astype(np.float32)
        self.variance = float(self.image.var()) / 10 ** (bsnr / 10)

    def solve(self, method: Any, **keywords: Any) -> Result:
        return deconvolve(self.image, self.psf, method, saturation=None, **keywords)

    def isnr(self, result: Result) -> float:
        return metrics.isnr(self.truth, self.image, result.image)

    def best(self, method: Any, guess: float, **keywords: Any) -> tuple[float, float]:
        """The best ISNR of a method, and its weight."""
        return best_weight(
            lambda weight: self.isnr(
                self.solve(dataclasses.replace(method, weight=weight), **keywords)
            ),
            guess,
        )


def best_weight(score: Callable[[float], float], guess: float) -> tuple[float, float]:
    """Climb from a guess by factors of 2, then try √2 towards the better neighbour."""
    at = functools.cache(lambda power: score(guess * 2**power))
    power = 0
    step = 1 if at(1) > at(0) else -1
    while abs(power) < 20 and at(power + step) > at(power):
        power += step
    between = power + (0.5 if at(power + 1) > at(power - 1) else -0.5)
    best = max(power, between, key=at)
    return at(best), guess * 2**best
