"""``napari-deconv info``."""

import argparse
import json

from .console import say, show_notes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--recipe", action="store_true", help="print only its recipe, as JSON")


def execute(arguments: argparse.Namespace) -> int:
    from ..io import read
    from ..io._axes import Layout
    from ..io._recipes import read_stored
    from .inputs import describe

    if arguments.recipe:
        print(json.dumps(read_stored(arguments.file), indent=2))
        return 0
    image = read(arguments.file, lazy=True)
    say(f"{image.path}: {image.data.dtype}, {describe(Layout.of(image))}")
    facts = {
        "Channels": ", ".join(image.channel_names),
        "Gain": image.gain and f"{1 / image.gain:.4g} electrons a count",
        "Saturation": image.saturation and f"{image.saturation:g}",
        "Mask": "mask" in image.companions and image.companions["mask"].path,
        "Weights": (weights := image.companions.get("inverse_variance")) and weights.path,
        "Recipe": image.recipe and "yes; --recipe prints it",
    }
    show_notes([*(f"{name}: {fact}" for name, fact in facts.items() if fact), *image.notes])
    return 0
