"""The form for the keywords that every method takes."""

from collections.abc import Mapping, Sequence
from typing import Any

from magicgui.widgets import SpinBox, Widget

from ..problem.domain import BOUNDARIES
from ..problem.errors import InputError
from ..problem.noise import Noise
from .controls import Choice
from .forms import Entry, parse_word

_LARGEST_UPSAMPLE = 16


def _parse_noise(text: str) -> Any:
    words = [parse_word(word) for word in text.split(",")]
    if words == ["auto"]:
        return "auto"
    if len(words) != 2:
        raise InputError(f"noise takes 'auto' or 'gain, variance', such as '0, 25', not {text!r}.")
    return Noise(gain=words[0], variance=words[1])


def _describe(value: Any) -> str:
    """Values that a recipe brings are kept whole behind this short text."""
    if isinstance(value, Noise):
        return f"{value.gain:.6g}, {value.variance:.6g}"
    return str(value) if isinstance(value, str | int | float) else "from the recipe"


def keyword_controls(boundaries: Sequence[str] = BOUNDARIES) -> list[Widget]:
    return [
        Entry(
            "auto",
            describe=_describe,
            name="saturation",
            tooltip="Pixels at or above this level are ignored. Takes a number, none, or auto, "
            "which reads a FITS header or looks for a pile-up at the maximum.",
        ),
        Entry(
            "auto",
            describe=_describe,
            name="background",
            tooltip="The level of no signal: camera offset plus sky. Takes a number or auto.",
        ),
        Entry(
            "auto",
            _parse_noise,
            _describe,
            name="noise",
            tooltip="Takes auto, or two numbers 'gain, variance': a pixel's variance is "
            "gain × level + variance, in the image's units.",
        ),
        Choice(
            choices=[boundary for boundary in BOUNDARIES if boundary in boundaries],
            name="boundary",
            tooltip="What lies beyond the image. Unknown is the truth; the rest are to compare.",
        ),
        SpinBox(
            value=1,
            min=1,
            max=_LARGEST_UPSAMPLE,
            name="upsample",
            tooltip="Solve on a grid this many times finer. A PSF that has a pixel size is "
            "resampled; one that has none must be on the fine grid already.",
        ),
    ]


def load_keywords(controls: Sequence[Any], keywords: Mapping[str, Any]) -> None:
    for control in controls:
        if control.name in keywords:
            control.value = keywords[control.name]
