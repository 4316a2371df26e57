"""Backgrounds given as arrays, which in a mosaic may be blank over a whole tile."""

import numpy as np

from ..problem.calibration import Calibration
from ..problem.errors import InputError
from ..problem.layout import Window
from ..problem.observation import Observation, Overlay
from ..problem.survey import survey_places

_MOST_ATTEMPTS = 64


def background_in(
    observation: Observation, camera: Calibration, frame: int, channel: int, window: Window
) -> np.ndarray | None:
    """A window of the user's array; None if the background is no array."""
    if not hasattr(camera.background, "shape"):
        return None
    overlay = Overlay(camera.background, observation.layout, "background")
    return overlay.read(frame, channel, window, np.float64, np.nan)


def typical_level(observation: Observation, camera: Calibration, channel: int) -> float | None:
    """The median of a sample of the user's array; None if the background is no array."""
    for attempt in range(_MOST_ATTEMPTS):
        for frame, window in survey_places(observation, attempt):
            values = background_in(observation, camera, frame, channel, window)
            if values is None:
                return None
            if (finite := values[np.isfinite(values)]).size:
                return float(np.median(finite))
    raise InputError("The background has no finite value: pass a number or 'auto'.")
