"""Keep the tests running on a machine that cannot open a viewer.

This file is at the top so that it loads before pytest-qt starts.
"""

import os

import pytest

from napari_deconv.plugin.display import viewer_obstacle


def pytest_addoption(pluginmanager: pytest.PytestPluginManager) -> None:
    try:
        import qtpy.QtTest
        import qtpy.QtWidgets  # noqa: F401
    except ImportError:
        # pytest-qt would end the whole run with an internal error.
        pluginmanager.set_blocked("pytest-qt")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item: pytest.Item) -> None:
    if item.get_closest_marker("viewer") and (obstacle := viewer_obstacle()):
        if os.environ.get("NAPARI_DECONV_REQUIRE_VIEWER") == "1":
            pytest.fail(obstacle, pytrace=False)
        pytest.skip(obstacle)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Two processes with windows on one display would take each other's focus."""
    for item in items:
        if item.get_closest_marker("viewer"):
            item.add_marker(pytest.mark.xdist_group("viewer"))
