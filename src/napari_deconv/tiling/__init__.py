"""Images larger than memory, in overlapping tiles on dask's schedulers."""

from .lazy import deconvolve_tiled
from .psf_grid import PSFGrid

__all__ = ["PSFGrid", "deconvolve_tiled"]
