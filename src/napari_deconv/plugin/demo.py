"""The viewer that ``napari-deconv demo`` opens."""

import napari


def show_demo() -> None:
    """Open the star field with the docked widget running, live, until the window is closed."""
    start_demo(napari.Viewer(title="napari-deconv"))
    napari.run()


def start_demo(viewer: napari.Viewer) -> None:
    viewer.open_sample("napari-deconv", "stars")
    _, widget = viewer.window.add_plugin_dock_widget("napari-deconv", "Deconvolve")
    widget.mask_tools.paint_mask.native.click()
    widget.live.value = True
    widget.run.native.click()
