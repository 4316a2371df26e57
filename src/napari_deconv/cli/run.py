"""The flags of ``napari-deconv run``."""

import argparse

from ..problem.domain import BOUNDARIES
from ..problem.noise import Noise
from ..problem.settings import settings_of
from .method_flags import add_method_flags
from .values import count, flag, sizes

_SWITCH = argparse.BooleanOptionalAction


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s IMAGE... --psf PSF -o OUT [options]"
    _add_inputs(parser)
    _add_output(parser)
    add_method_flags(parser)
    _add_observation(parser)
    add = parser.add_argument_group("other tasks").add_argument
    add("--upsample", type=count, metavar="N", help="solve on a grid N times finer")
    add("--demosaic", type=str.upper, metavar="PATTERN", help="RGGB, BGGR, GRBG or GBRG")
    add("--fuse", action="store_true", help="join the images, views of one scene, into one")
    add = parser.add_argument_group("large data").add_argument
    add("--tile", type=count, metavar="N", help="solve in tiles of N pixels a side")
    add("--scheduler", metavar="ADDRESS", help="solve the tiles on this dask cluster")


def _add_inputs(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("input").add_argument
    add("images", nargs="+", metavar="IMAGE", help="files or folders; 'a.fits[SCI,2]' picks a part")
    add("--psf", action="append", help="repeat it for each channel or view; 'none' only inpaints")
    add(
        "--mask",
        action="append",
        metavar="FILE",
        help="non-zero pixels are ignored [default: a FITS file's own DQ; 'none' for no mask]",
    )
    add(
        "--inverse-variance",
        action="append",
        metavar="FILE",
        help="a weight map [default: a FITS file's own ERR, VAR or WHT; 'none' for no map]",
    )
    add("--recipe", metavar="FILE", help="settings from JSON or an earlier output; flags win")
    add("--axes", help="such as tzcyx, where the file has no labels or wrong ones; s is colour")
    add("--trim-psf", action=_SWITCH, help="cut off the PSF's empty margin, for speed")
    add("--focal-plane", action=_SWITCH, help="use only the brightest plane of a 3D PSF")
    add("--psf-as-is", action=_SWITCH, help="do not resample a PSF of another pixel size")
    add("--find-bad-pixels", action=_SWITCH, help="also ignore hot, dead and cosmic-ray pixels")


def _add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help="a file (.fits .tif .ome.tif .ome.zarr .npy .png .jpg), or a folder",
    )
    add("--format", metavar="SUFFIX", help="of the files in a folder [default: as each input]")
    add("--dtype", metavar="TYPE", help="float32 (default), float64, uint16, ...")
    add("--extended", action=_SWITCH, help="keep the margin beyond the observed field")
    add("--overwrite", action="store_true", help="replace outputs that exist")
    add("-q", "--quiet", action="store_true", help="print only errors and clipping")


def _add_observation(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what is known of the image").add_argument
    add("--saturation", metavar="X", help="ignore pixels from this level up; 'auto' or 'none'")
    add("--background", metavar="X", help="the level of no signal: a number, a file or 'auto'")
    for entry in settings_of(Noise):
        add(flag(f"noise_{entry.name}"), type=float, metavar="X", help=entry.help)
    add("--spacing", type=sizes, metavar="Z,Y,X", help="voxel size [default: from the file]")
    add("--boundary", choices=BOUNDARIES, metavar="NAME", help=", ".join(BOUNDARIES))


def execute(arguments: argparse.Namespace) -> int:
    from .batch import run_batch

    return run_batch(arguments)
