"""Point spread functions: models, and ways to measure and prepare one.

Every PSF returned is a plain float64 array that sums to 1, with its centre at index ``k // 2``.
"""

from ._core import fwhm
from ._grid import resample, trim
from ._microscope import confocal, widefield
from ._models import airy, box, disk, gaussian, moffat, motion
from ._pair import from_pair
from ._points import from_points
from ._prepare import prepare

__all__ = [
    "airy",
    "box",
    "confocal",
    "disk",
    "from_pair",
    "from_points",
    "fwhm",
    "gaussian",
    "moffat",
    "motion",
    "prepare",
    "resample",
    "trim",
    "widefield",
]
