"""Saturation, noise and background of one channel: as given, or found in the image."""

import math
import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .background import Background, fit_background
from .errors import InputError
from .noise import Noise, Patch, fit_noise, noise_of_map
from .saturation import find_saturation
from .settings import is_auto

KEYWORDS = ("saturation", "background", "noise")


class Calibration(NamedTuple):
    """The keywords of the same names, for one channel of one view."""

    saturation: Any
    background: Any
    noise: Any
    map_law: Noise | None = None  # the rise with level that the weight map already holds

    def resumed(self, earlier: "Calibration") -> "Calibration":
        """Keep the noise and background that an earlier weight was chosen for."""
        return self._replace(
            background=earlier.background if is_auto(self.background) else self.background,
            noise=earlier.noise if is_auto(self.noise) else self.noise,
        )


def check_calibration(given: Calibration) -> Calibration:
    saturation, background, noise, _ = given
    if saturation is not None and not is_auto(saturation):
        real = isinstance(saturation, numbers.Real) and not isinstance(saturation, bool)
        if not real or math.isnan(saturation):
            raise InputError(f"saturation must be a level, 'auto' or None, not {saturation!r}.")
        saturation = float(saturation) if saturation < math.inf else None
    if isinstance(background, numbers.Real):
        background = Background(level=float(background)).level
    elif background is None or (isinstance(background, str) and not is_auto(background)):
        raise InputError(f"background must be a number, an array or 'auto', not {background!r}.")
    if not is_auto(noise) and not isinstance(noise, Noise):
        raise InputError(f"noise must be a Noise(gain=, variance=) or 'auto', not {noise!r}.")
    return Calibration(saturation, background, noise)


def unsaturated(patch: Patch, saturation: float | None) -> Patch:
    if saturation is None:
        return patch
    known = patch.known & (patch.values < saturation)
    return patch._replace(values=np.where(known, patch.values, 0), known=known)


def _known_values(patch: Patch) -> np.ndarray:
    return patch.values.ravel() if patch.known.all() else patch.values[patch.known]


def _map_law(patches: Sequence[Patch]) -> Noise | None:
    maps = [patch.weights[patch.known] for patch in patches if patch.weights is not None]
    if not maps:
        return None
    return noise_of_map(np.concatenate(list(map(_known_values, patches))), np.concatenate(maps))


def _find_noise(patches: Sequence[Patch], stated: Noise | None) -> tuple[Noise, str]:
    measured = fit_noise(patches)
    if stated is None:
        return measured, "fitted to the image"
    typical = float(np.median(np.concatenate(list(map(_known_values, patches)))))
    if not stated._at(typical) / 4 < measured._at(typical) < 4 * stated._at(typical):
        return measured, "fitted to the image, as the weight map is on another scale"
    if stated.gain == 0:  # survey maps often leave out the sources' own photon noise
        variance = stated.variance - measured.gain * typical
        stated = Noise(gain=measured.gain, variance=variance)
    return stated, "from the weight map"


def calibrate(given: Calibration, patches: Sequence[Patch]) -> tuple[Calibration, list[str]]:
    """Resolve each "auto" from `patches`, which hold a known pixel, and say what was found."""
    saturation, background, noise, _ = given
    notes = []
    if is_auto(saturation):
        saturation = find_saturation([_known_values(patch) for patch in patches])
        if saturation is not None:
            notes.append(f"Pixels at {saturation:g} look saturated and were ignored.")
    patches = [unsaturated(patch, saturation) for patch in patches]
    patches = [patch for patch in patches if patch.known.any()]
    if not patches:
        raise InputError(f"Every pixel is at or above saturation={saturation:g}: raise it.")
    map_law = _map_law(patches)
    if is_auto(noise):
        noise, source = _find_noise(patches, map_law)
        law = f"a standard deviation of {math.sqrt(max(noise.variance, 0)):.3g}"
        if noise.gain:
            rest = f"{'−' if noise.variance < 0 else '+'} {abs(noise.variance):.3g}"
            law = f"a gain of {noise.gain:.3g}, variance = gain × level {rest}"
        notes.append(f"The noise has {law} ({source}).")
    if is_auto(background):
        background, on_sky = fit_background(patches, noise)
        notes.append(_background_note(background, on_sky))
    elif isinstance(background, float) and _lies_above(background, patches):
        notes.append(
            f"background={background:g} lies above nearly all of the image, and a method that "
            "keeps the scene positive cannot go below it: check its units."
        )
    return Calibration(saturation, background, noise, map_law), notes


def _lies_above(level: float, patches: Sequence[Patch]) -> bool:
    return all(np.mean(_known_values(patch) < level) > 0.95 for patch in patches)


def _background_note(background: float | Background, on_sky: bool) -> str:
    if isinstance(background, Background):
        slope = ", ".join(f"{step:+.2g}" for step in background.slope)
        return f"The background slopes from {background.level:.5g} by ({slope}) a pixel."
    if on_sky:
        return f"The background is {background:.5g}."
    return (
        f"No empty area shows the background, so it was put at {background:.5g}, below the image."
    )
