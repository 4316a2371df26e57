"""Build the `Problem` of one window of one frame."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from .background import Background
from .calibration import Calibration, unsaturated
from .errors import InputError
from .fill import fill_unknown, taper_edges
from .layout import Window
from .noise import Noise, Patch
from .observation import Observation, Overlay
from .problem import Problem, Units

Calibrations = Sequence[Sequence[Calibration]]  # by view, then by the image's channel


def _background(
    observation: Observation, given: object, frame: int, channel: int, window: Window
) -> np.ndarray:
    if isinstance(given, float):
        given = Background(level=given)
    if isinstance(given, Background):
        return given._over(window)
    overlay = Overlay(given, observation.layout, "background")
    values = overlay.read(frame, channel, window, np.float64, np.nan)
    if not np.isfinite(values).any():
        raise InputError("The background has no finite value: pass a number or 'auto'.")
    return fill_unknown(values, np.isfinite(values))


def _trust(patch: Patch, law: Noise | None) -> np.ndarray:
    """What a weight map says beyond the rise of noise with level, which photon methods model."""
    if patch.weights is None or law is None:
        return patch.known
    weights = np.where(patch.known, patch.weights, 0)
    trust = weights * law._at(patch.values.astype(np.float64))
    # Where the law falls to nothing, it is the law that is wrong, and not the pixel.
    return np.where(trust > 0, trust, patch.known) if law.gain else trust


def _moments(values: np.ndarray, known: np.ndarray) -> tuple[float, float]:
    """The mean and deviation of the known values, with no overflow in float32."""
    if not known.all():
        values = values[known]
    if not values.size:
        return 0.0, 0.0
    low, high = float(values.min()), float(values.max())
    if low == high:
        return low, 0.0
    mean = float(values.mean(dtype=np.float64))
    return mean, (high - low) * float(np.sqrt(np.mean(((values - mean) / (high - low)) ** 2)))


def assemble(
    observation: Observation,
    calibrations: Calibrations,
    frame: int,
    channels: Sequence[int],
    window: Window,
) -> Problem:
    dtype = observation.dtype
    domain = dataclasses.replace(observation.domain, field=tuple(s.stop - s.start for s in window))
    stack = (len(observation.views), len(channels))
    ones = (1,) * domain.ndim
    data = np.empty(stack + domain.field, dtype)
    trust = np.empty_like(data)
    gain, variance = np.empty(stack + ones), np.empty(stack + ones)
    lifts = np.zeros(stack + (domain.field if stack[0] > 1 else ones), dtype)
    maps, backgrounds = {}, []
    for view, slot in np.ndindex(stack):
        channel = channels[slot]
        saturation, background, noise, map_law = calibrations[view][channel]
        patch = unsaturated(observation.read(view, frame, channel, window), saturation)
        data[view, slot], trust[view, slot] = patch.values, _trust(patch, map_law)
        gain[view, slot], variance[view, slot] = noise.gain, noise.variance
        if patch.weights is not None:
            maps[view, slot] = np.where(patch.known, patch.weights, 0)
        level = _background(observation, background, frame, channel, window)
        if view == 0:
            backgrounds.append(level)
        else:  # every view is brought to the first one's background
            lifts[view, slot] = level - backgrounds[slot]
            data[view, slot] -= lifts[view, slot]
            variance[view, slot] += noise.gain * np.mean(level - backgrounds[slot])

    known = trust > 0
    means, spreads = np.array([_moments(data[:, c], known[:, c]) for c in range(stack[1])]).T
    scale = float(spreads.max() or np.abs(means).max() or 1)
    typical = gain * means.reshape(-1, *ones) + variance
    weights, weight_unit = _weights(trust, maps, np.maximum(typical, 1e-12 * scale**2))
    # Beyond a zero boundary lies the image's own zero, which an offset would move.
    offset = (means * (domain.boundary != "zero")).astype(dtype).reshape(-1, *ones)
    if domain.boundary == "zero":
        scale = math.hypot(scale, np.abs(means).max())
    units = Units(offset, scale, weight_unit, lifts)
    data -= offset
    data /= scale
    psf = observation.psf_of(channels)
    for index in np.ndindex(stack):
        data[index] = fill_unknown(data[index], known[index])
        if domain.boundary == "edgetaper":
            data[index] = taper_edges(data[index], psf[index])
    floor = units.from_image(np.stack(np.broadcast_arrays(*backgrounds)))
    if floor.size > len(channels):
        floor = domain.extend(np.broadcast_to(floor, data.shape[1:]))
    gain, variance = gain / scale, (gain * offset + variance) / scale**2
    return Problem(domain, units, psf, data, weights, trust, gain, variance, floor)


def _weights(
    trust: np.ndarray, maps: dict[tuple[int, int], np.ndarray], variance: np.ndarray
) -> tuple[np.ndarray, float]:
    """Least-squares weights with a mean of 1, and their unit.

    They are the user's maps, or 1. Views without a map count by the inverse of their variance.
    """
    if not maps and len(trust) == 1:
        return trust, 1.0
    weights = (trust > 0) * ((1 if maps else variance.min(axis=0)) / variance)
    for index, values in maps.items():
        weights[index] = values
    unit = float(weights.sum() / max(1, np.count_nonzero(weights))) or 1.0
    return (weights / unit).astype(trust.dtype), unit
