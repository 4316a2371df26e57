"""``napari-deconv bad-pixels``."""

import argparse
from pathlib import Path

from .console import say, show_notes
from .values import number_or_word


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("image", metavar="IMAGE")
    add("--psf", action="append", required=True, help="repeat it for each channel")
    add("-o", "--output", type=Path, required=True, metavar="OUT", help="the mask: 1 is bad")
    add("--axes", help="such as tzcyx, where the file has no labels or wrong ones")
    # Flags that are left out keep the defaults of find_bad_pixels.
    tuning = parser.add_argument_group("tuning", argument_default=argparse.SUPPRESS).add_argument
    tuning("--saturation", type=number_or_word, metavar="X", help="a level, 'auto' or 'none'")
    tuning("--threshold", type=float, metavar="X", help="in units of noise; higher finds fewer")
    tuning("--grow", type=int, metavar="N", help="the margin around each find, in pixels")
    add("--overwrite", action="store_true", help="replace OUT if it exists")


def execute(arguments: argparse.Namespace) -> int:
    from .._bad_pixels import find_bad_pixels
    from ..io import read, write
    from ..io._axes import Layout
    from ..io._camera import header_keywords
    from ..io._formats import check_output
    from .inputs import psf_for, refuse_replacing, relabelled

    refuse_replacing([arguments.output], [arguments.image, *arguments.psf])
    source = read(arguments.image, lazy=False)
    layout = Layout.of(source, arguments.axes)
    check_output(arguments.output, source, "uint8", arguments.overwrite)
    psf, notes = psf_for([*map(read, arguments.psf)], layout, upsample=1)
    image = layout.arrange(source.data)
    options = {k: v for k, v in vars(arguments).items() if k in ("saturation", "threshold", "grow")}
    options = header_keywords(image, None, source.saturation)[0] | options
    mask = layout.restore(find_bad_pixels(image, psf, channel_axis=layout.channel_axis, **options))
    result = relabelled(source, layout).with_pixels(mask)
    write(arguments.output, result, dtype="uint8", overwrite=arguments.overwrite)
    say(f"Wrote {arguments.output}: {mask.sum()} of {mask.size} pixels are bad.")
    show_notes([*source.notes, *notes])
    return 0
