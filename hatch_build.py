"""Put the top-level napari.yaml inside the package, the only place napari looks for it."""

import shutil
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class ManifestHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        source = Path(self.root) / "napari.yaml"
        packaged = f"napari_deconv/{source.name}"
        if version == "editable":
            shutil.copyfile(source, Path(self.root) / "src" / packaged)
        else:
            build_data["force_include"][str(source)] = packaged
