"""Imports point one way, and importing the package stays light."""

import ast
import importlib.util
import subprocess
import sys
from pathlib import Path

import napari_deconv

ROOT = Path(napari_deconv.__file__).parent
# Each may import from those after it. `tiling` writes its store through `io`.
LAYERS = [
    "cli", "plugin", "tiling", "io", "_samples", "_bad_pixels", "metrics", "psf",
    "api", "_run", "_result", "tuning", "methods", "priors", "problem",
]  # fmt: skip
VIEWER = {"napari", "magicgui", "qtpy", "superqt", "PyQt5", "PyQt6", "PySide6", "vispy"}


def imports():
    """The layer of each source file, with each dotted name that it imports."""
    for path in set(ROOT.rglob("*.py")) - {ROOT / "__init__.py"}:
        parts = path.relative_to(ROOT.parent).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((parts[1], alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                relative = "." * node.level + (node.module or "")
                module = importlib.util.resolve_name(relative, ".".join(parts[:-1]))
                yield from ((parts[1], [*module.split("."), alias.name]) for alias in node.names)


def test_imports_point_down():
    pairs = {
        (layer, name[1]) for layer, name in imports() if name[0] == "napari_deconv" and name[1:]
    }
    upward = {(a, b) for a, b in pairs if b in LAYERS and LAYERS.index(b) < LAYERS.index(a)}
    assert ("methods", "priors") in pairs and not upward


def test_only_the_plugin_imports_the_viewer_and_none_of_its_private_parts():
    used = [(layer, name) for layer, name in imports() if name[0] in VIEWER]
    assert {layer for layer, _ in used} == {"plugin"}
    assert not [name for _, name in used if any(part.startswith("_") for part in name)]


def test_the_python_interface_loads_no_viewer():
    code = "import sys; from napari_deconv import *; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "napari_deconv.api" in run.stdout.split() and not VIEWER & set(run.stdout.split())
