"""What a widget asks for, copied out of its layers so that a worker thread may read it."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from napari.layers import Image

from ..io._axes import Layout, guess_roles, parse_roles
from .borrowed import is_borrowed
from .layers import Grid, Region, pixels
from .masks import Raster
from .outlines import Outlines


def roles_of(layer: Image) -> tuple[str, ...]:
    """What each axis is, from the layer's labels or, where it has none, from its xarray's."""
    finest = layer.data[0] if layer.multiscale else layer.data
    named = any(label[:1].isalpha() and not label.startswith("axis") for label in layer.axis_labels)
    labels = layer.axis_labels if named else getattr(finest, "dims", ())
    return guess_roles(labels, finest.shape, layer.rgb)


@dataclasses.dataclass(frozen=True, eq=False)
class Picture:
    """An Image layer's pixels, still lazy if they were, and all that describes them."""

    name: str
    layer_id: Any
    data: Any
    grid: Grid
    layout: Layout
    rgb: bool
    metadata: Mapping[str, Any]
    look: Mapping[str, Any]
    contrast_limits: tuple[float, float]

    @classmethod
    def of(cls, layer: Image, axes: str | None = None) -> Self:
        """`axes` is the user's correction of what the labels say."""
        data, grid = pixels(layer), Grid.of(layer)
        shape = tuple(data.shape)
        roles = parse_roles(axes, shape) if axes else roles_of(layer)
        sizes, units = _pixel_sizes(grid), grid.units
        if is_borrowed(layer.metadata, layer.scale):
            sizes, units = (1.0,) * grid.ndim, (None,) * grid.ndim
        look = ("colormap", "gamma", "blending", "interpolation2d", "rendering")
        return cls(
            name=layer.name,
            layer_id=layer.unique_id,
            data=data,
            grid=grid,
            layout=Layout(shape, roles, sizes, units),
            rgb=layer.rgb,
            metadata=dict(layer.metadata),
            look={name: getattr(layer, name) for name in look},
            contrast_limits=tuple(layer.contrast_limits),
        )


def _pixel_sizes(grid: Grid) -> tuple[float, ...]:
    """Some readers put the voxel size in `affine`. A turn or a shear there is no such size."""
    linear = grid.affine[:-1, :-1]
    stretch = np.diag(linear) if np.array_equal(linear, np.diag(np.diag(linear))) else 1
    return tuple((grid.scale * stretch).tolist())


@dataclasses.dataclass(frozen=True, eq=False)
class View:
    """One image with its PSF, mask and weights. Several PSFs are one for each channel."""

    image: Picture
    psfs: tuple[Picture, ...] = ()
    mask: Raster | Outlines | None = None
    weights: Raster | None = None
    weights_are: str = "inverse variance"
    mask_id: Any = None
    weights_id: Any = None

    @property
    def name(self) -> str:
        return self.image.name

    @property
    def layer_id(self) -> Any:
        return self.image.layer_id

    @property
    def layout(self) -> Layout:
        return self.image.layout


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """One run. `function` names `deconvolve`, `fuse` or `demosaic`, and `keywords` are its own."""

    function: str
    views: tuple[View, ...]
    method: Any
    keywords: Mapping[str, Any]
    region: Region | None = None  # of a preview, along the layer's axes
    tile: int | None = None  # None: in tiles only if the whole does not fit

    @property
    def image(self) -> Picture:
        """The image that the result lies over."""
        return self.views[0].image

    @property
    def output_layout(self) -> Layout:
        """The axes of the result: the image's, and the colours that demosaicing adds."""
        layout = self.image.layout
        if self.function != "demosaic":
            return layout
        return dataclasses.replace(layout, shape=(*layout.shape, 3), roles=(*layout.roles, "rgb"))

    def shares_choices_with(self, other: "Job") -> bool:
        """Whether the two differ in no more than masks, strength and region."""
        return (
            self.function == other.function
            and _sources(self) == _sources(other)
            and dataclasses.replace(self.method, strength=other.method.strength) == other.method
            and self.keywords.keys() == other.keywords.keys()
            and all(_same(value, other.keywords[key]) for key, value in self.keywords.items())
        )


def _sources(job: Job) -> list[Any]:
    return [
        (
            [(id(picture.data), picture.layout) for picture in (view.image, *view.psfs)],
            view.weights_id,
            view.weights_are,
        )
        for view in job.views
    ]


def _same(one: Any, other: Any) -> bool:
    return one is other or (
        not hasattr(one, "shape") and not hasattr(other, "shape") and one == other
    )
