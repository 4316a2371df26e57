"""The widget for `demosaic`: a colour picture from a camera's raw mosaic."""

from typing import Any

from magicgui.widgets import Widget

from .controls import Choice
from .widget import MethodWidget

_PATTERNS = ("RGGB", "BGGR", "GRBG", "GBRG")


class DemosaicWidget(MethodWidget):
    _function = "demosaic"

    def _keyword_controls(self) -> list[Any]:
        pattern = Choice(
            choices=_PATTERNS,
            name="pattern",
            tooltip="The colours of the first two pixels of the first row, then of the second.",
        )
        return [pattern, *super()._keyword_controls()]

    def _more_inputs(self) -> list[Widget]:
        return self._keywords[:1]
