"""From axis labels, pixel sizes and colour to what `deconvolve` takes, and back."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ..problem.errors import InputError
from ._image_file import ImageFile
from ._units import convert

# "t" stands for every axis that is solved one index at a time: time, position, wavelength.
ROLES = ("t", "c", "z", "y", "x", "rgb")
SPATIAL = ("z", "y", "x")
_NAMES = {
    "x": ("x", "col", "column", "width"),
    "y": ("y", "row", "height"),
    "z": ("z", "depth", "plane", "slice", "pln", "focus"),
    "c": ("c", "ch", "chan", "channel", "color", "colour", "band"),
    "rgb": ("rgb", "rgba", "sample"),
    "t": (
        *("t", "time", "frame", "timepoint", "p", "pos", "position", "scene", "series", "tile"),
        *("m", "r", "view", "angle", "phase", "lifetime", "wavelength", "stokes", "well"),
    ),
}
_ROLE_OF = {name + s: role for role, names in _NAMES.items() for name in names for s in ("", "s")}
# From this height and width, an unlabelled last axis of 3 or 4 is colour.
_SMALLEST_PICTURE = 16


def _named_role(label: Any) -> str | None:
    word = re.match(r"[a-z]*", str(label).strip().lower())
    return _ROLE_OF.get(word.group() if word else "")


def guess_roles(
    labels: Sequence[Any], shape: Sequence[int], rgb: bool | None = None
) -> tuple[str, ...]:
    """One of `ROLES` for each axis of the data. Unlabelled axes are x, y, z and t from the last.

    `rgb` is a layer's own flag; its labels may then omit the colour axis. None guesses.
    """
    roles = [_named_role(label) for label in labels]
    roles += [None] * (len(shape) - len(roles))
    could_be_colour = len(shape) > 2 and shape[-1] in (3, 4)
    if could_be_colour and len(labels) == len(shape) and str(labels[-1]).lower() == "s":
        roles[-1] = "rgb"
    if rgb is None and could_be_colour and roles[-1] is None:
        rgb = min(shape[-3:-1]) >= _SMALLEST_PICTURE
    if rgb:
        roles[-1] = "rgb"
    for axis, role in enumerate(roles):
        if role not in (None, "t") and role in roles[axis + 1 :]:
            roles[axis] = "t"
    free = [role for role in SPATIAL if role not in roles]
    unlabelled = [axis for axis, role in enumerate(roles) if role is None]
    for axis in reversed(unlabelled):
        # A leftover axis of length 1 must not take z from the stack before it.
        spare = free == ["z"] and shape[axis] == 1 and axis != unlabelled[0]
        roles[axis] = free.pop() if free and not spare else "t"
    return tuple(map(str, roles))


def parse_roles(text: str, shape: Sequence[int]) -> tuple[str, ...]:
    """Roles as a user types them: ``tzcyx``, ``yxs`` (s is colour), or words with commas."""
    words = re.findall(r"\w+", text.lower())
    labels = list(words[0]) if len(words) == 1 else words
    roles = tuple("rgb" if label == "s" else _named_role(label) or "?" for label in labels)
    repeated = any(roles.count(role) > 1 for role in ROLES[1:])
    if "?" in roles or repeated or len(roles) != len(shape):
        raise InputError(
            f"The axes {text!r} do not describe an image of shape {tuple(shape)}: give one of "
            "t, c, z, y, x or s (colour) for each axis, and repeat only t."
        )
    return roles


def format_roles(roles: Sequence[str]) -> str:
    """The text that `parse_roles` reads."""
    return "".join("s" if role == "rgb" else role for role in roles)


@dataclasses.dataclass(frozen=True)
class Layout:
    """What each axis of an image is. `scale` and `units` may omit a last colour axis."""

    shape: tuple[int, ...]
    roles: tuple[str, ...]
    scale: tuple[float, ...] = ()
    units: tuple[Any, ...] = ()

    @classmethod
    def of(cls, image: ImageFile, axes: str | None = None) -> Self:
        """The layout of a file, or the one that the user typed for it."""
        shape = tuple(image.data.shape)
        roles = parse_roles(axes, shape) if axes else guess_roles(image.axes, shape)
        return cls(shape, roles, image.scale, image.units)

    @property
    def channel_axis(self) -> int | None:
        """The same before and after `arrange`, which moves only the other axes."""
        return next((self.roles.index(role) for role in ("rgb", "c") if role in self.roles), None)

    @property
    def has_alpha(self) -> bool:
        return "rgb" in self.roles and self.shape[self.roles.index("rgb")] == 4

    @property
    def channels(self) -> int:
        """How many channels are solved."""
        return 1 if self.channel_axis is None else self.shape[self.channel_axis] - self.has_alpha

    @property
    def is_stack(self) -> bool:
        """Whether there are several planes along z."""
        return "z" in self.roles and self.shape[self.roles.index("z")] > 1

    @property
    def spatial_axes(self) -> tuple[int, ...]:
        """Where z, y and x are, as far as the image has them."""
        return tuple(self.roles.index(role) for role in SPATIAL if role in self.roles)

    @property
    def order(self) -> tuple[int, ...]:
        """The transposition that puts z, y and x last, channel axis aside."""
        placed = (*self.spatial_axes, self.channel_axis)
        order = [axis for axis in range(len(self.shape)) if axis not in placed]
        order += self.spatial_axes
        if self.channel_axis is not None:
            order.insert(self.channel_axis, self.channel_axis)
        return tuple(order)

    def pixel_sizes(self, count: int) -> list[tuple[float, Any]]:
        """Size and unit along the last `count` of z, y and x."""
        return [
            (
                abs(float(self.scale[axis])) if axis < len(self.scale) else 1.0,
                self.units[axis] if axis < len(self.units) else None,
            )
            for axis in self.spatial_axes[max(len(self.spatial_axes) - count, 0) :]
        ]

    def spacing(self, psf_ndim: int) -> tuple[float, ...] | None:
        """The `spacing` keyword. None where the voxel is a cube or its sides do not compare."""
        sizes = self.pixel_sizes(psf_ndim)
        values = [value for size, unit in sizes if (value := convert(size, unit, sizes[-1][1]))]
        if len(values) != psf_ndim or np.allclose(values, values[-1:], rtol=1e-2, atol=0):
            return None
        return tuple(values)

    def keywords(self, psf: Any) -> dict[str, Any]:
        """`channel_axis` and `spacing`, for an arranged PSF, a tuple of them, or None."""
        kernel = psf[0] if isinstance(psf, tuple) else psf
        if kernel is not None:
            return {"channel_axis": self.channel_axis, "spacing": self.spacing(np.ndim(kernel))}
        # With no PSF, only the length of `spacing` keeps a time series from passing for a volume.
        ndim = sum(self.shape[axis] > 1 for axis in self.spatial_axes) or 1
        return {"channel_axis": self.channel_axis, "spacing": self.spacing(ndim) or (1.0,) * ndim}

    def arrange(self, array: Any) -> Any:
        """The image, or a mask, weight map or background for it, as `deconvolve` takes it.

        Nothing is copied or loaded. A map may lack the channel axis, the t axes, or all but the
        spatial axes or y and x. One of any other shape is returned for `deconvolve` to judge.
        """
        if not hasattr(array, "shape"):
            return array
        everything = list(range(len(self.shape)))
        choices = (
            everything,
            [axis for axis in everything if axis != self.channel_axis],
            sorted(self.spatial_axes),
            sorted(self.spatial_axes[-2:]),
        )
        for axes in choices:
            if tuple(array.shape) == tuple(self.shape[axis] for axis in axes):
                if self.has_alpha and self.channel_axis in axes:
                    array = array[self._along_colour(slice(3))]
                order = [axes.index(axis) for axis in self.order if axis in axes]
                return array if order == sorted(order) else np.transpose(array, order)
        return array

    def restore_values(self, values: Sequence[Any]) -> tuple[Any, ...]:
        """One value for each arranged axis, such as `Result.offset`, in the image's order."""
        return tuple(values[index] for index in np.argsort(self.order))

    def restore(
        self, array: Any, image: Any = None, offset: Sequence[int] = (), upsample: Any = 1
    ) -> Any:
        """A result with the image's order of axes and, given the `image`, its alpha.

        `offset` is `Result.offset` for an extended result. `upsample` is the keyword's value
        (taken for y and x) or a factor for each axis of the image.
        """
        array = np.transpose(array, np.argsort(self.order).tolist())
        if not self.has_alpha or image is None:
            return array
        alpha = image[self._along_colour(slice(3, 4))]
        starts = self.restore_values(offset) if len(offset) else (0,) * array.ndim
        for axis in self.spatial_axes:
            in_plane = axis in self.spatial_axes[-2:]
            factor = upsample[axis] if np.ndim(upsample) else upsample if in_plane else 1
            nearest = (np.arange(array.shape[axis]) - starts[axis]) // factor
            alpha = np.take(alpha, nearest.clip(0, self.shape[axis] - 1), axis=axis)
        return np.concatenate([array, alpha.astype(array.dtype)], axis=self.roles.index("rgb"))

    def _along_colour(self, part: slice) -> tuple[slice, ...]:
        return (slice(None),) * self.roles.index("rgb") + (part,)
