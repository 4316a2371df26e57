"""How soon the result answers a stroke in live mode, and how long the window ever stalls.

Needs a display: ``xvfb-run -a python -m benchmarks.live [STROKES]``. The first stroke warms up.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import napari
import numpy as np
import skimage
from qtpy.QtCore import QEventLoop, QTimer

from napari_deconv import psf as models

from .common import observe, print_table
from .mouse import drag

SIDE = 512


def longest_stall(until: Callable[[], bool]) -> float:
    """Run the event loop until a condition holds, and time the gaps of a 1 ms heartbeat."""
    loop, timer, beats = QEventLoop(), QTimer(), [time.perf_counter()]

    def beat() -> None:
        beats.append(time.perf_counter())
        if until():
            loop.quit()

    timer.timeout.connect(beat)
    timer.start(1)
    loop.exec()
    timer.stop()
    return float(np.diff(beats).max())


def answer(widget: Any, layer: Any, edit: Callable[[], None]) -> tuple[float, float, float]:
    """Seconds from the end of an edit to new pixels and to the last ones, and the longest stall."""
    changes: list[float] = []

    def note() -> None:
        changes.append(time.perf_counter())

    layer.events.data.connect(note)
    edit()
    end = time.perf_counter()
    stall = longest_stall(lambda: bool(changes) and widget.run.enabled)
    layer.events.data.disconnect(note)
    return changes[0] - end, changes[-1] - end, stall


def measure(viewer: Any, name: str, image: np.ndarray, psf: np.ndarray, edits: int) -> list[str]:
    viewer.layers.clear()
    viewer.add_image(psf, name="psf", visible=False)
    viewer.add_image(image, name="image")
    viewer.reset_view()
    dock, widget = viewer.window.add_plugin_dock_widget("napari-deconv", name)
    widget.mask_tools.paint_mask.native.click()
    widget.live.value = True
    widget.run.native.click()
    first_stall = longest_stall(lambda: widget.run.enabled)
    layer, rng = viewer.layers[-1], np.random.default_rng(0)

    def stroke() -> None:
        begin = rng.uniform(60, SIDE - 60, 2)
        drag(viewer, np.linspace(begin, begin + rng.uniform(-50, 50, 2), 4))

    first, last, stall = np.array([answer(widget, layer, stroke) for _ in range(edits + 1)])[1:].T
    method = layer.metadata["outcome"].method_text.split(",")[0]
    viewer.window.remove_dock_widget(dock)
    figures = (np.median(first), first.max(), np.median(last), stall.max(), first_stall)
    return [f"{name} ({method})", *(f"{figure:.3f}" for figure in figures)]


def main(edits: int = 10) -> None:
    rng, psf = np.random.default_rng(0), models.gaussian(4.0, 15)
    photograph = observe(np.pad(skimage.data.camera(), 7, "reflect").astype(float), psf, 40)
    sky = np.full((SIDE + 14,) * 2, 50.0)
    sky[tuple(rng.integers(0, SIDE + 14, (2, 600)))] += 1e3 / rng.uniform(0.01, 1, 600)
    stars = rng.poisson(observe(sky, psf, np.inf))
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    cases = [("Deconvolve", photograph), ("Deconvolve", stars), ("ADMM", photograph)]
    print_table(
        ["widget", "first change, median (s)", "worst", "finished", "stall", "stall, first run"],
        (measure(viewer, name, image.astype(np.float32), psf, edits) for name, image in cases),
    )
    viewer.close()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
