"""One output's worth of work: files read and fitted together as the Python interface takes them."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from ..io import ImageFile, read
from ..io._axes import Layout
from ..io._camera import header_keywords
from ..io._recipes import to_stored
from ..problem.errors import InputError
from ..problem.psf_checks import checked_psf
from .inputs import describe, map_for, psf_for, relabelled
from .request import NONE, Request
from .values import flag

_Files = Mapping[str, Sequence[ImageFile | None]]


def shared_files(request: Request) -> _Files:
    """The PSFs, masks, weight maps and backgrounds, with None for ``none``."""
    files = {
        role: [None if name == NONE else read(name) for name in names]
        for role, names in request.files.items()
        if role != "image"
    }
    for psf in filter(None, files["psf"]):
        try:
            checked_psf(psf.data)
        except InputError as error:
            raise InputError(f"{psf.path}: {error}") from None
    return files


@dataclasses.dataclass(frozen=True)
class Job:
    """`image`, `psf` and `keywords` are the arguments of the request's function."""

    request: Request
    source: ImageFile
    layout: Layout
    image: Any
    psf: Any
    keywords: dict[str, Any]
    notes: list[str]

    @classmethod
    def of(cls, request: Request) -> Self:
        files = shared_files(request)
        names = request.files["image"]
        paths = [
            {os.path.realpath(name) for name in request.files[role]} for role in ("image", "psf")
        ]
        if paths[0] & paths[1]:
            raise InputError("The image and the PSF are the same file: choose another PSF.")
        if request.function != "fuse":
            return cls._of_view(request, names[0], files)
        for role, entries in files.items():
            if len(entries) not in (1, len(names)):
                raise InputError(
                    f"{len(names)} views need one {flag(role)} for all, or one for each."
                )
        views = [
            cls._of_view(request, name, {role: [f[i % len(f)]] for role, f in files.items()})
            for i, name in enumerate(names)
        ]
        return cls._fused(views)

    @classmethod
    def _of_view(cls, request: Request, name: str, files: _Files) -> Self:
        source = read(name)
        layout = _layout(source, request)
        notes = [f"Read {name} as {describe(layout)}.", *source.notes, *request.notes]
        psf, psf_notes = _psf(files["psf"], layout, request)
        image = layout.arrange(source.data)
        maps, map_notes = _maps(source, layout, files)
        keywords = layout.keywords(psf)
        if request.function == "demosaic":
            del keywords["channel_axis"]
        asked = {key: value for key, value in request.keywords.items() if key != "channel_axis"}
        stated, header_notes = header_keywords(
            image,
            None if "noise" in asked or "inverse_variance" in maps else source.gain,
            None if "saturation" in asked else source.saturation,
        )
        if request.options.get("find_bad_pixels"):
            maps["mask"], count = _with_bad_pixels(image, psf, layout, maps.get("mask"))
            map_notes.append(f"Found {count} bad pixels, which were ignored.")
        notes += psf_notes + map_notes + header_notes
        keywords |= stated | maps | asked
        return cls(request, relabelled(source, layout), layout, image, psf, keywords, notes)

    @classmethod
    def _fused(cls, views: list[Self]) -> Self:
        keywords = dict(views[0].keywords)
        automatic = dict.fromkeys(("saturation", "noise", "background"), "auto")
        for key, default in ({"mask": None, "inverse_variance": None} | automatic).items():
            if key not in views[0].request.keywords:
                keywords[key] = tuple(view.keywords.get(key, default) for view in views)
        return dataclasses.replace(
            views[0],
            image=[view.image for view in views],
            psf=[view.psf for view in views],
            keywords=keywords,
            notes=[note for view in views for note in view.notes],
        )

    def output(self, array: Any, offset: Sequence[int], recipe: Mapping[str, Any]) -> ImageFile:
        """A result as a file that lies over the input. `offset` is zero for a cropped one."""
        layout = self.layout
        if self.request.function == "demosaic":
            layout = Layout((*layout.shape, 3), (*layout.roles, "rgb"))
        lengths = layout.restore_values(array.shape)
        factors = [
            recipe.get("upsample", 1) if axis in layout.spatial_axes and new != old else 1
            for axis, (new, old) in enumerate(zip(lengths, layout.shape, strict=True))
        ]
        return self.source.with_pixels(
            layout.restore(array, self.source.data, offset, factors),
            offset=layout.restore_values(offset),
            upsample=factors,
            recipe=to_stored(recipe, **self.request.envelope),
        )


def _layout(source: ImageFile, request: Request) -> Layout:
    """A recipe's channel axis counts where neither the file nor the user names one."""
    layout = Layout.of(source, request.options.get("axes"))
    axis, ndim = request.keywords.get("channel_axis"), len(layout.shape)
    if axis is None or layout.channel_axis is not None or "axes" in request.options:
        return layout
    if not -ndim <= axis < ndim or ndim < 3:
        raise InputError(
            f"The recipe is for an image with channels, but {source.path} has shape "
            f"{layout.shape}: use a recipe made from an image like it."
        )
    others = ["t"] * ndim + ["z", "y", "x"]
    roles = others[1 - ndim :]
    roles.insert(axis % ndim, "c")
    return dataclasses.replace(layout, roles=tuple(roles))


def _psf(
    files: Sequence[ImageFile | None], layout: Layout, request: Request
) -> tuple[Any, list[str]]:
    if not any(files):
        return None, ["With no PSF, missing pixels were filled in and no blur was removed."]
    if request.function == "demosaic":
        layout = dataclasses.replace(layout, shape=(*layout.shape, 3), roles=(*layout.roles, "rgb"))
    if request.options.get("psf_as_is"):
        layout = dataclasses.replace(layout, scale=(), units=())
    psfs = [_with_fitting_depth(file, layout, request) for file in files if file]
    psf, notes = psf_for(psfs, layout, request.keywords.get("upsample", 1))
    if request.options.get("trim_psf"):
        from ..psf import trim

        kernels = tuple(map(trim, psf if isinstance(psf, tuple) else [psf]))
        psf = kernels if isinstance(psf, tuple) else kernels[0]
        shapes = (" × ".join(map(str, kernel.shape)) for kernel in kernels)
        notes.append(f"The PSF was trimmed to {' and '.join(shapes)}.")
    return psf, notes


def _with_fitting_depth(psf: ImageFile, layout: Layout, request: Request) -> ImageFile:
    own = Layout.of(psf)
    deep = [axis for axis, role in enumerate(own.roles) if role in "tz" and own.shape[axis] > 1]
    if deep and request.options.get("focal_plane"):
        peak = np.unravel_index(np.argmax(np.asarray(psf.data)), own.shape)
        return dataclasses.replace(psf, data=np.take(psf.data, [peak[deep[0]]], deep[0]))
    if deep and not layout.is_stack:
        raise InputError(
            f"The PSF has {own.shape[deep[0]]} planes but the image, read as {describe(layout)}, "
            "has no depth: add --focal-plane, or give --axes if the image is a z stack."
        )
    return psf


def _maps(source: ImageFile, layout: Layout, files: _Files) -> tuple[dict[str, Any], list[str]]:
    maps, notes = {}, []
    for role in ("mask", "inverse_variance", "background"):
        if len(files.get(role, ())) > 1:
            raise InputError(f"{flag(role)} was given more than once: only --fuse takes several.")
        file = files[role][0] if role in files else source.companions.get(role)
        if file is None:
            continue
        if role not in files:
            notes.append(f"Used {file.path} as {flag(role)}; `{flag(role)} none` leaves it out.")
        data = file.data
        if role == "inverse_variance" and file.header is not None:
            from ..io._fits import as_inverse_variance

            if (data := as_inverse_variance(file)) is not file.data:
                notes.append(f"The errors in {file.path} were turned into weights.")
        maps[role] = values = map_for(file, data, layout)
        if role == "mask" and role in files and isinstance(values, np.ndarray) and not values.any():
            notes.append(f"{file.path} masks no pixel: black and zero count as good.")
    return maps, notes


def _with_bad_pixels(image: Any, psf: Any, layout: Layout, mask: Any) -> tuple[np.ndarray, int]:
    from .._bad_pixels import find_bad_pixels

    found = find_bad_pixels(image, psf, channel_axis=layout.channel_axis)
    count = int(found.sum())
    if mask is not None:
        # As the engine lines a mask up: by its last axes, with or without the channel's.
        given = np.asarray(mask) != 0
        channel = layout.channel_axis
        if channel is not None and given.ndim < found.ndim:
            given = np.expand_dims(given[(None,) * (found.ndim - 1 - given.ndim)], channel)
        try:
            found |= given
        except ValueError:
            raise InputError(
                f"The mask has shape {np.shape(mask)} but the image has {found.shape}: "
                "give it the shape of the image, or of one plane."
            ) from None
    return found, count
