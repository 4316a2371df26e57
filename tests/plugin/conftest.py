"""Fixtures for tests in the real viewer. Qt is imported only inside them, after the skip."""

import time

import pytest


@pytest.fixture(scope="session")
def _window(qapp):
    """One window for all tests, since opening one takes seconds."""
    import napari

    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    yield viewer
    viewer.close()


@pytest.fixture
def viewer(_window, qtbot):
    """The real viewer, with no layers and no plugin widgets."""
    from qtpy.QtCore import QThreadPool

    yield _window
    _window.layers.clear()
    for widget in list(_window.window.dock_widgets.values()):
        _window.window.remove_dock_widget(getattr(widget, "native", widget))
    QThreadPool.globalInstance().waitForDone(60_000)
    _window.dims.ndisplay = 2
    _window.canvas.grid.enabled = False


@pytest.fixture
def open_widget(viewer):
    """Dock a widget through the manifest, by its display name."""
    return lambda name: viewer.window.add_plugin_dock_widget("napari-deconv", name)[1]


@pytest.fixture
def wait(qapp):
    """Run Qt's event loop until a condition holds. Unlike qtbot's wait, it frees the GIL."""

    def until(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "The viewer never reached the expected state."
            qapp.processEvents()
            time.sleep(0.005)

    return until
