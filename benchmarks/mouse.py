"""Drive napari's canvas with Qt's own mouse events, as a hand would."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QWidget


def canvas_of(viewer: Any) -> Any:
    """vispy's Qt widget. napari has no public name for it, so it is found by its class."""
    window = next(
        widget
        for widget in QApplication.topLevelWidgets()
        if widget.isVisible() and widget.inherits("QMainWindow")
    )
    return next(w for w in window.findChildren(QWidget) if "CanvasBackend" in type(w).__name__)


def drag(viewer: Any, points: Sequence[Sequence[float]]) -> None:
    """Press at the first (y, x) of the world, move through the rest and release."""
    QApplication.processEvents()
    canvas, camera = canvas_of(viewer), viewer.scene.camera
    middle = np.array([canvas.height(), canvas.width()]) / 2
    places = middle + (np.asarray(points, float) - camera.center[-2:]) * camera.zoom
    left, none = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton
    events = [
        (QEvent.Type.MouseButtonPress, places[0], left, left),
        *((QEvent.Type.MouseMove, place, none, left) for place in places[1:]),
        (QEvent.Type.MouseButtonRelease, places[-1], left, none),
    ]
    for kind, (y, x), button, held in events:
        QTest.qWait(20)  # vispy and napari both drop moves that come faster
        place, modifiers = QPointF(x, y), Qt.KeyboardModifier.NoModifier
        event = QMouseEvent(kind, place, canvas.mapToGlobal(place), button, held, modifiers)
        QApplication.sendEvent(canvas, event)
