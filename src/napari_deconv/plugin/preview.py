"""Cut a call down to a region and its margin, and the result down to the region."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from ..api import choose_recipe
from ..problem.background import Background
from .call import Call
from .job import Job
from .layers import Region
from .outcome import Outcome
from .worker import Task

_LEAST_MARGIN = 12
_MAPS = ("mask", "inverse_variance", "background")


@dataclasses.dataclass(frozen=True)
class Window:
    """A job's region, bare and with its margin, along the axes as they are solved."""

    job: Job
    inner: Region
    padded: Region

    @classmethod
    def around(cls, job: Job, call: Call) -> Self:
        """The margin is the PSF's size: a cut's effect has faded that far in."""
        layout, region = job.image.layout, list(job.region or ())
        region += [slice(0, layout.channels)] * (len(layout.shape) - len(region))
        padded, upsample = list(region), call.keywords.get("upsample", 1)
        kernel = _kernel_shape(call.psf) or (1,) * len(layout.spatial_axes)
        for axis, length in zip(layout.spatial_axes[::-1], kernel[::-1], strict=False):
            margin = max(length // upsample, _LEAST_MARGIN)
            # An even start keeps a mosaic's pattern.
            start = max(region[axis].start - margin, 0) // 2 * 2
            padded[axis] = slice(start, min(region[axis].stop + margin, layout.shape[axis]))
        return cls(
            job, *(tuple(spans[axis] for axis in layout.order) for spans in (region, padded))
        )

    def choose(
        self, call: Call, task: Task, earlier: Outcome | None
    ) -> tuple[Mapping[str, Any], tuple[str, ...]]:
        """The automatic choices of the full run, and notes. None are made for several views."""
        if call.function != "deconvolve":
            return {}, ("The automatic choices were made on the region alone.",)
        if earlier is None or earlier.stopped:
            keywords = {**call.keywords, "progress": task.progress}
            return choose_recipe(call.image, call.psf, call.method, **keywords)
        method = _each(
            earlier.recipe["method"],
            lambda m: dataclasses.replace(m, strength=call.method.strength),
        )
        return {**earlier.recipe, "method": method}, ()

    def padded_call(self, call: Call, recipe: Mapping[str, Any]) -> Call:
        keywords = {**call.keywords, **recipe}
        method = keywords.pop("method", call.method)
        return self._cut(dataclasses.replace(call, method=method, keywords=keywords), self.padded)

    def inner_call(self, call: Call) -> Call:
        return self._cut(call, self.inner)

    def _cut(self, call: Call, region: Region) -> Call:
        channel = self.job.image.layout.channel_axis
        plain = [span for axis, span in enumerate(region) if axis != channel]

        def cut(value: Any) -> Any:
            if isinstance(value, Background):
                steps = zip(value.slope[::-1], plain[::-1], strict=False)
                rise = sum(slope * span.start for slope, span in steps)
                return dataclasses.replace(value, level=value.level + rise)
            ndim = len(getattr(value, "shape", ()))
            if ndim == 0:
                return value
            return value[region if ndim == len(region) else tuple(plain[-ndim:])]

        maps = {key: _each(call.keywords[key], cut) for key in _MAPS if key in call.keywords}
        return dataclasses.replace(
            call, image=_each(call.image, cut), keywords=call.keywords | maps
        )

    def inside(self, extended: np.ndarray) -> np.ndarray:
        """The part of an estimate of the padded region that lies under the region itself."""
        index = []
        for length, inner, padded in zip(extended.shape, self.inner, self.padded, strict=False):
            observed = padded.stop - padded.start
            factor = 1 if length == observed else self.job.keywords.get("upsample", 1)
            first = (length - factor * observed) // 2 + factor * (inner.start - padded.start)
            index.append(slice(first, first + factor * (inner.stop - inner.start)))
        return extended[tuple(index)]

    def inner_result(self, result: Any) -> Any:
        spans = zip(self.inner, self.padded, strict=True)
        observed = [slice(inner.start - at.start, inner.stop - at.start) for inner, at in spans]
        image = self.inside(result.extended)
        predicted = result.predicted[..., *observed]
        offset = (0,) * image.ndim
        return dataclasses.replace(
            result, extended=image, image=image, offset=offset, predicted=predicted
        )


def _each(value: Any, change: Any) -> Any:
    """Apply `change` through the tuples that run over views and channels."""
    return tuple(_each(one, change) for one in value) if isinstance(value, tuple) else change(value)


def _kernel_shape(psf: Any) -> tuple[int, ...]:
    if not isinstance(psf, tuple):
        return np.shape(psf)
    shapes = [shape for shape in map(_kernel_shape, psf) if shape]
    ndim = max(map(len, shapes), default=0)
    return tuple(map(max, zip(*((1,) * (ndim - len(s)) + s for s in shapes), strict=True)))
