"""Scalar PSFs of a microscope. Lengths are in micrometres.

Gibson & Lanni (1992), "Experimental test of an analytical model of aberration in an oil-immersion
objective lens used in three-dimensional light microscopy". The coverslip and the immersion medium
are those the objective was designed for; the sample's index may differ.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable

import numpy as np
import scipy

from ..problem.errors import InputError
from ._checks import Shape, Sizes, axis_count, normalised, number, numbers, shape_or_reach, tell
from ._core import profile_width

# Intensity at (focus positions, distances from the axis).
_Intensity = Callable[[np.ndarray, np.ndarray], np.ndarray]
_STEPS_PER_AIRY_RADIUS = 40
_MOST_RAYS = 20_000


def widefield(
    *,
    na: float,
    wavelength: float,
    immersion_index: float,
    spacing: Sizes,
    shape: Shape | None = None,
    sample_index: float | None = None,
    depth: float = 0.0,
    notes: list[str] | None = None,
) -> np.ndarray:
    """The PSF of a widefield fluorescence microscope, centred on its best focus.

    Parameters
    ----------
    na
        Numerical aperture of the objective.
    wavelength
        Emission wavelength in µm, such as 0.52.
    immersion_index, sample_index
        Refractive indices: air 1.0, water 1.333, oil 1.515. The sample's defaults to the other.
    spacing
        Voxel size in µm, ``(z, y, x)``. With ``(y, x)`` the result is the plane in focus.
    shape
        In voxels. The default holds the core and the nearer part of the cones of haze.
    depth
        Distance of the sample from the coverslip in µm. Later planes lie deeper in the sample.
    notes
        A list to receive the sentence about undersampling, which is otherwise a warning.
    """
    lens = _Lens.checked(na, wavelength, immersion_index, sample_index, depth)
    voxel = _checked_voxel(spacing, shape)
    _check_sampling(lens.nyquist, voxel, notes)
    return _render(lens.intensity, lens, voxel, shape, haze=True)


def confocal(
    *,
    na: float,
    wavelength: float,
    immersion_index: float,
    spacing: Sizes,
    shape: Shape | None = None,
    excitation: float | None = None,
    pinhole: float = 1.0,
    sample_index: float | None = None,
    depth: float = 0.0,
    notes: list[str] | None = None,
) -> np.ndarray:
    """The PSF of a point-scanning confocal: excitation × the emission that passes the pinhole.

    `excitation` is the laser's wavelength in µm, by default 0.94 of the emission `wavelength`.
    `pinhole` is the diameter in Airy units of the emission. The rest is as in `widefield`.
    """
    emitted = _Lens.checked(na, wavelength, immersion_index, sample_index, depth)
    laser = 0.94 * emitted.wavelength if excitation is None else excitation
    exciting = dataclasses.replace(emitted, wavelength=_checked_wavelength(laser, "excitation"))
    if number(pinhole, "pinhole") > 20:
        raise InputError(f"pinhole is in Airy units, usually about 1; {pinhole:g} is too large.")
    opening = pinhole * emitted.airy_radius
    voxel = _checked_voxel(spacing, shape)
    # Only a nearly closed pinhole passes a useful share of the detail beyond the laser's limit.
    _check_sampling(exciting.nyquist / (2 if pinhole < 0.5 else 1), voxel, notes)

    def intensity(z: np.ndarray, r: np.ndarray) -> np.ndarray:
        step = emitted.airy_radius / _STEPS_PER_AIRY_RADIUS
        rings = np.arange(0, r.max() + opening + 2 * step, step)
        emission = scipy.interpolate.make_interp_spline(
            rings, emitted.intensity(z, rings), 1, axis=1
        )
        detected = np.zeros((len(z), len(r)))
        count = max(8, math.ceil(opening / step / 2))
        angles = (np.arange(2 * count) + 0.5) * np.pi / (2 * count)
        for radius in (np.arange(count) + 0.5) * opening / count:
            distance = np.abs(r[:, None] + radius * np.exp(1j * angles))
            detected += radius * emission(distance).sum(axis=-1)
        return exciting.intensity(z, r) * detected

    return _render(intensity, exciting, voxel, shape, haze=False)


@dataclasses.dataclass(frozen=True)
class _Lens:
    """An objective and its sample, at one wavelength."""

    na: float
    wavelength: float
    immersion: float
    sample: float
    depth: float

    @classmethod
    def checked(
        cls, na: float, wavelength: float, immersion: float, sample: float | None, depth: float
    ) -> "_Lens":
        lens = cls(
            number(na, "na"),
            _checked_wavelength(wavelength, "wavelength"),
            number(immersion, "immersion_index"),
            number(immersion if sample is None else sample, "sample_index"),
            number(depth, "depth", zero=True),
        )
        if not 1 <= min(lens.immersion, lens.sample) <= max(lens.immersion, lens.sample) <= 3:
            raise InputError(
                "A refractive index lies between 1 and 3: air 1, water 1.333, oil 1.515."
            )
        if lens.na >= lens.immersion:
            raise InputError(
                f"An NA of {lens.na:g} needs an immersion index above that, not "
                f"{lens.immersion:g}: check both (air 1, water 1.333, oil 1.515)."
            )
        return lens

    @property
    def airy_radius(self) -> float:
        return 0.61 * self.wavelength / self.na

    @property
    def axial_band(self) -> float:
        """n (1 − cos α): the path difference across the pupil for a unit of defocus."""
        return self.immersion - math.sqrt(self.immersion**2 - self.na**2)

    @property
    def nyquist(self) -> np.ndarray:
        """The largest voxel that loses nothing."""
        return self.wavelength / np.array([2 * self.axial_band, 4 * self.na, 4 * self.na])

    def intensity(self, z: np.ndarray, r: np.ndarray) -> np.ndarray:
        """|∫ J0(k s r) exp(i k OPD(s, z)) s ds|², over s = n sin θ from 0 to NA."""
        waves = (r.max() * self.na + np.abs(z).max() * self.axial_band) / self.wavelength
        waves += self.depth * self.na * (self.sample != self.immersion) / self.wavelength
        if (count := 200 + math.ceil(16 * waves)) > _MOST_RAYS:
            raise InputError(
                "This PSF spans thousands of wavelengths: give depth and spacing in µm."
            )
        s = (np.arange(count) + 0.5) * self.na / count
        # Past the critical angle the root is imaginary, and the wave dies away with depth.
        path = self.depth * np.sqrt(self.sample**2 - s**2 + 0j)
        path = path - np.outer(z, np.sqrt(self.immersion**2 - s**2))
        k = 2 * np.pi / self.wavelength
        pupil = np.exp(1j * k * path) * s / count
        parts = np.array_split(r, 1 + len(r) * count // 2**22)
        return np.hstack([np.abs(pupil @ scipy.special.j0(k * np.outer(s, p))) ** 2 for p in parts])

    def focus(self) -> tuple[float, float]:
        """Where a point is brightest, which a mismatch of indices moves, and its axial FWHM."""
        unaberrated = self.wavelength / self.axial_band
        paraxial = self.depth * self.immersion / self.sample
        reach = 4 * unaberrated + 2 * abs(paraxial - self.depth)
        z, step = np.linspace(paraxial - reach, paraxial + reach, 1001, retstep=True)
        profile = self.intensity(z, np.zeros(1))[:, 0]
        return float(z[profile.argmax()]), profile_width(profile) * float(step)


def _checked_wavelength(value: float, name: str) -> float:
    wavelength = number(value, name)
    if not 0.1 <= wavelength <= 20:
        raise InputError(f"{name} is in µm, such as 0.52 for 520 nm; {wavelength:g} is not light.")
    return wavelength


def _checked_voxel(spacing: Sizes, shape: Shape | None) -> np.ndarray:
    ndim = axis_count(spacing, shape)
    if ndim not in (2, 3):
        raise InputError(f"spacing must be (z, y, x) or (y, x) in µm, not {spacing!r}.")
    return numbers(spacing, "spacing", ndim)


def _check_sampling(nyquist: np.ndarray, voxel: np.ndarray, notes: list[str] | None) -> None:
    needed = nyquist[-len(voxel) :]
    if np.any(voxel > 1.02 * needed):
        have, need = (" × ".join(f"{size:.3g}" for size in sizes) for sizes in (voxel, needed))
        tell(
            notes,
            f"The image is undersampled: its pixels are {have} µm, and these optics need at most "
            f"{need} µm. Deconvolution will gain less.",
            warn=True,
        )


def _render(
    intensity: _Intensity, lens: _Lens, voxel: np.ndarray, shape: Shape | None, *, haze: bool
) -> np.ndarray:
    """Sample each plane at its own focus, and average over the area of each pixel."""
    focus, axial_width = lens.focus()
    axial = (4 if haze else 3) * axial_width
    lateral = (5 if haze else 3) * lens.airy_radius
    if haze and len(voxel) == 3:
        slope = lens.na / math.sqrt(lens.immersion**2 - lens.na**2)
        lateral = max(lateral, axial * min(slope, 1.0))
    lengths = shape_or_reach(shape, np.array([axial, lateral, lateral])[-len(voxel) :] / voxel)
    z, y, x = [
        np.zeros(1),
        *((np.arange(k) - k // 2) * d for k, d in zip(lengths, voxel, strict=True)),
    ][-3:]

    step = lens.airy_radius / _STEPS_PER_AIRY_RADIUS
    farthest = math.hypot(voxel[-2] - y[0], voxel[-1] - x[0])
    if farthest > _MOST_RAYS * step:
        raise InputError(
            "This PSF spans hundreds of Airy disks: give spacing in µm, or a smaller shape."
        )
    r = np.arange(0, farthest + 2 * step, step)
    profiles = scipy.interpolate.make_interp_spline(r, intensity(focus + z, r), 1, axis=1)

    samples = min(31, 2 * math.ceil(4 * voxel[-2:].max() / lens.airy_radius) + 1)
    # One quadrant is enough: the rest mirrors it.
    rows, row_of = np.unique(np.abs(y), return_inverse=True)
    columns, column_of = np.unique(np.abs(x), return_inverse=True)
    quadrant = np.zeros((len(z), len(rows), len(columns)))
    for down, across in itertools.product((np.arange(samples) - samples // 2) / samples, repeat=2):
        quadrant += profiles(
            np.hypot(rows[:, None] + down * voxel[-2], columns + across * voxel[-1])
        )
    return normalised(quadrant[:, row_of[:, None], column_of].reshape(lengths))
