import csv

import numpy as np
import pytest
import scipy
import skimage

from napari_deconv import ADMM, TV, Hessian, Noise, RichardsonLucy, deconvolve, io

pytestmark = pytest.mark.viewer
FIRST = RichardsonLucy(iterations=10)
SECOND = ADMM(prior=TV() + Hessian(), weight=0.1, iterations=15)
NOISE = Noise(variance=0.25)


@pytest.fixture
def solve(viewer):
    """Add a result layer as a widget's Run would, without the cost of opening one."""
    from napari_deconv.plugin import job, masks, outcome, solving, worker

    def add(images, psf, method, mask=None, function="deconvolve", region=None, **keywords):
        marks = masks.read_mask(mask) if mask else None
        views = tuple(
            job.View(job.Picture.of(image), (job.Picture.of(psf),), marks)
            for image in (images if function == "fuse" else [images])
        )
        asked = job.Job(function, views, method, {"noise": NOISE, **keywords}, region)
        return outcome.add_result(viewer, solving.solve(asked, worker.Task(print, "")))

    return add


@pytest.fixture
def results(scene, solve):
    for layer in scene:
        layer.scale = (2, 0.5)
    scene[0].translate = (10, -4)
    return solve(*scene, FIRST), solve(*scene, SECOND)


@pytest.fixture
def compare(open_widget):
    return open_widget("Compare")


@pytest.fixture
def press(viewer, wait):
    def added_by(button, section=None):
        before = list(viewer.layers)
        button.native.click()
        wait(lambda: not section.busy if section else list(viewer.layers) != before, 30)
        return [layer for layer in viewer.layers if layer not in before]

    return added_by


@pytest.fixture
def opened(wait):
    def open_and_settle(section):
        section.set_open(True)
        wait(lambda: not section.busy)
        return section

    return open_and_settle


@pytest.fixture
def save_as(monkeypatch, tmp_path):
    from qtpy.QtWidgets import QFileDialog

    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *a: (str(tmp_path / a[2]), ""))
    return tmp_path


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


def test_outline_and_crop_lie_on_the_input(scene, results, compare, press):
    image = scene[0]
    (outline,) = press(compare.outline)
    corners = [outline.data_to_world(corner) for corner in outline.data[0][::2]]
    edges = [image.data_to_world(corner) for corner in [(-0.5, -0.5), (39.5, 47.5)]]
    np.testing.assert_allclose(corners, edges)
    (crop,) = press(compare.crop)
    np.testing.assert_array_equal(crop.data, results[1].metadata["outcome"].result.image)
    np.testing.assert_allclose(crop.extent.world, image.extent.world)
    assert compare.selection.result.value is results[1]


def test_the_residual_is_in_units_of_noise(viewer, scene, solve, compare, press):
    image, psf = scene
    mask = viewer.add_labels(np.eye(40, 48, dtype=int))
    result = solve(image, psf, SECOND, mask)
    result.translate += (100, 0)
    (layer,) = press(compare.residual)
    np.testing.assert_allclose(layer.translate, (100, 0))
    expected = (image.data - scipy.signal.convolve(result.data, psf.data, "valid")) / 0.5
    np.testing.assert_allclose(layer.data, np.where(mask.data, np.nan, expected), atol=0.01)
    assert list(layer.contrast_limits) == [-4, 4]


@pytest.mark.parametrize("kind", ["rgb", "channels", "fuse", "demosaic", "preview", "upsample"])
def test_other_kinds_of_result(kind, viewer, scene, blurred, solve, compare, press, opened):
    (image, psf), truth, method, keywords = scene, blurred[2], FIRST, {}
    if kind in ("rgb", "channels"):
        axis, labels = (-1, "yx") if kind == "rgb" else (0, "cyx")
        pixels, truth = (np.stack([a, a + 5, a + 9], axis) for a in (image.data, truth))
        image = viewer.add_image(pixels, axis_labels=labels)
    elif kind == "fuse":
        image, keywords = [image, viewer.add_image(image.data + 0)], {"function": kind}
    elif kind == "demosaic":
        method, keywords = ADMM(weight=0.1, iterations=15), {"function": kind, "pattern": "RGGB"}
        truth = np.dstack([truth] * 3)
    else:
        keywords = {"region": np.s_[8:30, 10:40]} if kind == "preview" else {"upsample": 2}
    result = solve(image, psf, method, **keywords)
    compare.table.truth.value = viewer.add_image(truth)
    row = opened(compare.table).rows[-1]
    assert 0 < row["whiteness"] <= 1 and row["PSNR"] > 15 and row["iterations"] >= 10
    layers = press(compare.residual)
    assert len(layers) == {"rgb": 3, "fuse": 2}.get(kind, 1)
    assert layers[0].data.shape[-2:] == ((22, 30) if kind == "preview" else (40, 48))
    if kind != "preview":
        np.testing.assert_array_equal(pasted(viewer, compare, press).extended, result.data)


def test_scores_match_scikit_image_and_export(
    viewer, scene, blurred, results, compare, opened, save_as
):
    image, truth = scene[0], blurred[2]
    results[0].name = "=1+1"
    wider = np.pad(truth, ((3, 0), (0, 7)))
    viewer.add_image(wider, name="image truth", scale=image.scale, translate=(4, -4))
    rows = opened(compare.table).rows
    assert [row["layer"] for row in rows] == ["image", "=1+1", results[1].name]
    assert rows[2]["settings"].count("TV + Hessian") and rows[1]["iterations"] == 10
    found = deconvolve(image.data, scene[1].data, **results[1].metadata["recipe"]).image
    psnr = skimage.metrics.peak_signal_noise_ratio(truth, found, data_range=np.ptp(truth))
    assert rows[2]["PSNR"] == pytest.approx(psnr, abs=1e-3)
    band = np.pad(np.zeros((36, 42), bool), ((2, 2), (3, 3)), constant_values=True)
    errors = [np.sum((each - truth)[band] ** 2) for each in (image.data, found)]
    assert rows[2]["border ISNR"] == pytest.approx(10 * np.log10(errors[0] / errors[1]), abs=1e-3)
    assert rows[0]["ISNR"] == 0 and rows[0]["SSIM"] < rows[2]["SSIM"] < 1

    compare.table.export.native.click()
    with (save_as / "comparison.csv").open(encoding="utf-8-sig", newline="") as file:
        saved = list(csv.DictReader(file))
    assert saved[1]["layer"] == "'=1+1" and float(saved[2]["PSNR"]) == rows[2]["PSNR"]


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


def test_a_sweep_is_one_layer_with_a_slider(viewer, scene, results, compare, press, opened):
    compare.sweep.values.value = "0.5, 4"
    (layer,) = press(compare.sweep.run, compare.sweep)
    recipe = {**results[1].metadata["recipe"], "method": ADMM(**vars(SECOND) | {"strength": 4})}
    expected = deconvolve(scene[0].data, scene[1].data, **recipe).extended
    np.testing.assert_array_equal(layer.data[1], expected)
    np.testing.assert_allclose(layer.extent.world[:, 1:], results[1].extent.world)
    viewer.dims.set_point(0, 1)
    assert viewer.canvas.overlays.text.text == "strength 4"
    assert [row["layer"] for row in opened(compare.table).rows[-2:]] == [
        "strength 0.5",
        "strength 4",
    ]
    np.testing.assert_array_equal(pasted(viewer, compare, press).extended, expected)
    (kept,) = press(compare.sweep.keep)
    np.testing.assert_array_equal(kept.data, expected)


def test_a_sweep_of_boundaries_is_cut_to_the_field(scene, results, compare, press):
    sweep = compare.sweep
    sweep.over.value, sweep.values.value = "method", "admm, magic"
    assert not press(sweep.run, sweep) and "no method 'magic'" in sweep.status.text
    sweep.over.value, sweep.values.value = "boundary", "unknown periodic"
    (layer,) = press(sweep.run, sweep)
    np.testing.assert_array_equal(layer.data[0], results[1].metadata["outcome"].result.image)
    np.testing.assert_allclose(layer.extent.world[:, 1:], scene[0].extent.world)
    assert np.abs(layer.data[1] - layer.data[0]).max() > 10


def pasted(viewer, compare, press):
    from qtpy.QtWidgets import QApplication

    QApplication.clipboard().clear()
    press(compare.settings.copy, compare.settings)
    namespace = {"viewer": viewer}
    exec(QApplication.clipboard().text(), namespace)
    return namespace["result"]


def test_settings_are_copied_saved_and_loaded(viewer, scene, solve, compare, press, save_as, run):
    scene[0].name = 'it\'s "a"\n\\ name'
    mask = viewer.add_shapes([[(5, 5), (20, 30)]], shape_type="line", edge_width=3)
    result = solve(*scene, SECOND, mask, background=np.full((40, 48), 3.0))
    np.testing.assert_array_equal(pasted(viewer, compare, press).extended, result.data)

    result = solve(*scene, SECOND, boundary="periodic")
    compare.settings.save.native.click()
    again = deconvolve(scene[0].data, scene[1].data, **io.load_recipe(save_as / "recipe.json"))
    np.testing.assert_array_equal(again.extended, result.data)
    compare.settings.load.native.click()
    widget = viewer.window.dock_widgets["ADMM (napari-deconv)"]
    np.testing.assert_array_equal(run(widget).data, result.data)


def test_every_button_has_a_tooltip_and_a_sentence_for_an_empty_viewer(viewer, compare):
    from qtpy.QtWidgets import QAbstractButton, QComboBox, QListWidget, QPushButton

    controls = compare.native.findChildren((QPushButton, QComboBox, QListWidget))
    assert all(control.toolTip() for control in controls)
    for owner, buttons in [
        (compare, [*compare.views.values(), compare.outline, compare.crop, compare.residual]),
        (compare.table, [compare.table.export]),
        (compare.plots, [compare.plots.draw]),
        (compare.sweep, [compare.sweep.run, compare.sweep.keep]),
        (compare.settings, [compare.settings.load, compare.settings.save, compare.settings.copy]),
    ]:
        for button in buttons:
            owner.status.say("")
            QAbstractButton.click(button.native)
            assert owner.status.text.endswith(".") and "failed" not in owner.status.text
    assert not viewer.layers and compare.native.minimumSizeHint().height() < 700
