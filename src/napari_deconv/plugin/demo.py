"""The viewer that ``napari-deconv demo`` opens."""

import napari


def open_demo() -> napari.Viewer:
    """A viewer with the star field and the docked widget, which has begun to run, live."""
    viewer = napari.Viewer(title="napari-deconv")
    start_demo(viewer)
    return viewer


def start_demo(viewer: napari.Viewer) -> None:
    viewer.open_sample("napari-deconv", "stars")
    _, widget = viewer.window.add_plugin_dock_widget("napari-deconv", "Deconvolve")
    widget.mask_tools.paint_mask.native.click()
    widget.live.value = True
    widget.run.native.click()
