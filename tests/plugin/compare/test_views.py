"""Comparing in the real viewer, with its mouse and keys."""

import numpy as np
import pytest
import scipy

from napari_deconv import deconvolve, io

pytestmark = pytest.mark.viewer


def looks(viewer):
    return [(layer.visible, list(layer.contrast_limits), layer.gamma) for layer in viewer.layers]


def test_side_by_side_shares_contrast_and_closing_undoes_it(viewer, scene, results, compare):
    results[0].contrast_limits, results[0].gamma = (50, 60), 2
    before = looks(viewer)
    assert compare.selection.layers == [results[1], results[0], scene[0]]
    compare.views["side by side"].native.click()
    assert viewer.canvas.grid.enabled
    assert scene[0].contrast_limits == results[0].contrast_limits == results[1].contrast_limits
    compare.views["blink"].native.click()
    assert not viewer.canvas.grid.enabled
    scene[0].gamma = 0.5
    assert results[0].gamma == results[1].gamma == 0.5
    scene[0].gamma = 1
    viewer.window.remove_dock_widget(compare.native)
    assert looks(viewer) == before
    scene[0].gamma = 0.5
    assert results[1].gamma == 1


def test_the_key_blinks_through_the_ticked_layers(viewer, scene, results, compare, qtbot, wait):
    from qtpy.QtCore import Qt

    compare.selection.list.item(0).setCheckState(Qt.CheckState.Unchecked)
    qtbot.wait(1)
    for expected in (scene[0], results[1], scene[0]):
        qtbot.keyClick(compare.native, Qt.Key.Key_B)
        assert [layer for layer in viewer.layers if layer.visible] == [expected]
    viewer.layers.remove(scene[0])
    wait(lambda: not compare.views["blink"].native.isChecked())
    assert all(layer.visible for layer in results)


def test_the_divider_follows_the_mouse(viewer, results, compare, drag, qtbot):
    result, count = results[1], len(viewer.layers)
    viewer.reset_view()
    compare.views["swipe"].native.click()
    left, width = viewer.layers[-1], result.data.shape[1]
    np.testing.assert_array_equal(left.data, result.data[:, : round(width / 2)])
    assert results[0].visible and not result.visible
    centre = viewer.scene.camera.center
    drag([result.data_to_world((20, x)) for x in (width / 2 - 0.5, 20, 9.5)])
    np.testing.assert_array_equal(left.data, result.data[:, :10])
    np.testing.assert_allclose(left.data_to_world((3, 4)), result.data_to_world((3, 4)))
    assert viewer.scene.camera.center == centre
    compare.divider.value = 1000
    assert left.data.shape == result.data.shape
    viewer.layers.remove(left)
    qtbot.waitUntil(lambda: result.visible)
    assert len(viewer.layers) == count and not compare.views["swipe"].native.isChecked()


def test_plots_of_cost_and_of_a_drawn_line(viewer, scene, results, compare, opened, drag, wait):
    results[0].name = r"_$\nonsense$"
    plots, history = opened(compare.plots), results[1].metadata["outcome"].result.history
    for kind, field in [("cost by time", "seconds"), ("cost by iteration", "iteration")]:
        plots.kind.value = kind
        wait(lambda: not plots.busy)
        expected = [(getattr(record, field), record.cost) for record in history]
        np.testing.assert_allclose(plots.figure.axes[0].lines[1].get_xydata(), expected)
    plots.figure.canvas.draw()

    viewer.reset_view()
    plots.draw.native.click()
    drag([scene[0].data_to_world((12, x)) for x in (4, 20, 40)])
    wait(lambda: not plots.busy)
    line = plots.line.value
    ends = [scene[0].world_to_data(line.data_to_world(end)) for end in line.data[0]]
    distance, values = plots.figure.axes[0].lines[0].get_data()
    places = np.linspace(*ends, len(values)).T
    expected = scipy.ndimage.map_coordinates(scene[0].data, places, order=1)
    np.testing.assert_allclose(values, expected, rtol=1e-4)
    assert distance[-1] == pytest.approx(18, abs=1) and len(plots.figure.axes[0].lines) == 3


def test_settings_are_copied_saved_and_loaded(
    viewer, scene, solve, compare, save_as, run, methods, pasted
):
    scene[0].name = 'it\'s "a"\n\\ name'
    mask = viewer.add_shapes([[(5, 5), (20, 30)]], shape_type="line", edge_width=3)
    result = solve(*scene, methods[1], mask, background=np.full((40, 48), 3.0))
    np.testing.assert_array_equal(pasted().extended, result.data)

    result = solve(*scene, methods[1], boundary="periodic")
    compare.settings.save.native.click()
    again = deconvolve(scene[0].data, scene[1].data, **io.load_recipe(save_as / "recipe.json"))
    np.testing.assert_array_equal(again.extended, result.data)
    compare.settings.load.native.click()
    widget = viewer.window.dock_widgets["ADMM (napari-deconv)"]
    np.testing.assert_array_equal(run(widget).data, result.data)
