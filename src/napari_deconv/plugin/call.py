"""From a job's layers to the arguments of the Python interface."""

import dataclasses
from typing import Any

import numpy as np

from .. import api
from ..io._camera import header_keywords
from ..io._matching import match_psf
from ..problem.errors import InputError
from ..problem.settings import is_auto
from .job import Job, Picture, View
from .masks import Raster, mask_on, weights_on

# The power that turns each kind of weights layer into an inverse variance.
WEIGHT_POWERS = {"inverse variance": 1, "variance": -1, "sigma": -2}


@dataclasses.dataclass(frozen=True, eq=False)
class Call:
    """``function(image, psf, method, **keywords)``. In `fuse`, each is a tuple over the views."""

    function: str
    image: Any
    psf: Any
    method: Any
    keywords: dict[str, Any]

    def run(self, **more: Any) -> Any:
        function = getattr(api, self.function)
        return function(self.image, self.psf, self.method, **self.keywords, **more)


def call_for(job: Job, notes: list[str]) -> Call:
    """Read the PSFs, masks and weights. The images stay as lazy as they are."""
    layout = job.image.layout
    if job.function == "demosaic" and layout.channel_axis is not None:
        raise InputError(
            f"{job.image.name!r} already has colours or channels: choose the camera's raw mosaic."
        )
    for view in job.views[1:]:
        _check_registered(view.image, job.image)
    images = [layout.arrange(view.image.data) for view in job.views]
    psfs = [_psf(view, job, notes) for view in job.views]
    own = [_view_keywords(view, job, notes) for view in job.views]
    keywords = {**layout.keywords(psfs[0]), **job.keywords}
    if job.function == "demosaic":
        del keywords["channel_axis"]
    if job.function != "fuse":
        return Call(job.function, images[0], psfs[0], job.method, keywords | own[0])
    for key in {key for given in own for key in given}:
        keywords[key] = tuple(given.get(key, keywords.get(key)) for given in own)
    return Call(job.function, tuple(images), tuple(psfs), job.method, keywords)


def _check_registered(image: Picture, first: Picture) -> None:
    if image.layout.shape != first.layout.shape or not image.grid.matches(first.grid):
        raise InputError(
            f"{image.name!r} and {first.name!r} differ in shape, scale or position: "
            "resample the views onto one grid first."
        )


def _psf(view: View, job: Job, notes: list[str]) -> Any:
    kernels = []
    for psf in view.psfs:
        if psf.layer_id == view.layer_id:
            raise InputError(
                f"{psf.name!r} is chosen as both image and PSF: choose the image of a point "
                "source as the PSF, or make one with the PSF widget."
            )
        kernel, told = match_psf(psf.data, psf.layout, job.output_layout, _upsample(job))
        notes.extend(told)
        kernels.append(kernel)
    if len(kernels) <= 1:
        return kernels[0] if kernels else None
    # A layer that has channels of its own serves each channel with the matching one.
    return tuple(k[channel] if isinstance(k, tuple) else k for channel, k in enumerate(kernels))


def _upsample(job: Job) -> int:
    factor = job.keywords.get("upsample", 1)
    if not isinstance(factor, int) or factor < 1:
        raise InputError(f"upsample must be a whole number from 1, not {factor!r}.")
    return factor


def _view_keywords(view: View, job: Job, notes: list[str]) -> dict[str, Any]:
    image, keywords = view.image, {}
    if view.mask is not None:
        keywords["mask"] = mask_for(view, notes)
    if view.weights is not None:
        values = _on_image(view.weights, image, weights_on, notes)
        keywords["inverse_variance"] = _inverse_variance(values, view.weights_are)
    stated = {"gain": "noise", "saturation": "saturation"}
    facts = {
        fact: image.metadata.get(fact) if is_auto(job.keywords.get(keyword, "auto")) else None
        for fact, keyword in stated.items()
    }
    if view.weights is not None:
        facts["gain"] = None
    if all(isinstance(value, int | float | None) for value in facts.values()):
        from_header, told = header_keywords(image.data, facts["gain"], facts["saturation"])
        keywords |= from_header
        notes.extend(told)
    return keywords


def mask_for(view: View, notes: list[str]) -> Any:
    return _on_image(view.mask, view.image, mask_on, notes)


def _on_image(source: Any, image: Picture, read: Any, notes: list[str]) -> Any:
    """A mask or map with its axes in the order that the image is solved in."""
    layout, ndim = image.layout, source.grid.ndim
    spatial = sorted(layout.spatial_axes[-ndim:])
    last = list(range(image.grid.ndim))[-ndim:]
    if spatial != last and isinstance(source, Raster):
        # napari would line a (y, x) layer up with the (x, c) axes of a (y, x, c) image.
        shape = tuple(layout.shape[axis] for axis in spatial)
        if source.grid.shape == shape != image.grid.shape[-ndim:]:
            return layout.arrange(read(source, source.grid, notes))
    values = read(source, image.grid, notes)
    if tuple(last) == layout.spatial_axes[-ndim:]:
        return values
    if image.rgb:
        values = values[..., None]
    return layout.arrange(np.broadcast_to(values, layout.shape))


def _inverse_variance(values: Any, kind: str) -> Any:
    """Gaps get no weight. A negative value stays negative, for `deconvolve` to refuse."""
    if WEIGHT_POWERS[kind] == 1:
        return values
    usable = np.isfinite(values) & (values != 0)
    safe = np.where(usable, values, 1).astype(np.float64)
    return np.where(usable, np.sign(safe) * np.abs(safe) ** WEIGHT_POWERS[kind], 0)
