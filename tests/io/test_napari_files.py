"""Through napari's own plugin machinery, on a viewer model with no window."""

import numpy as np
import pytest
from astropy.io import fits

from napari_deconv import ADMM, io

PLUGIN = "napari-deconv"
PIXELS = np.arange(40 * 50, dtype="u2").reshape(40, 50) * 30


@pytest.fixture
def model():
    from napari.components import ViewerModel
    from npe2 import PluginManager

    PluginManager.instance().discover()
    return ViewerModel()


@pytest.fixture
def frame(tmp_path):
    sky = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -1e-4, "CDELT2": 1e-4}
    path = tmp_path / "frame.fits"
    fits.writeto(path, PIXELS, fits.Header(sky | {"CRPIX1": 10.0, "CRPIX2": 20.0}))
    return path


def test_a_science_frame_comes_with_weights_and_mask(model, tmp_path):
    planes = {"SCI": PIXELS, "ERR": np.full((40, 50), 2.0), "DQ": 512 * np.eye(40, 50, dtype="i2")}
    hdus = [fits.ImageHDU(data, name=name) for name, data in planes.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(tmp_path / "a.FITS")
    weights, image, mask = model.open(tmp_path / "a.FITS", plugin=PLUGIN)
    np.testing.assert_array_equal(image.data, PIXELS)
    np.testing.assert_array_equal(mask.data, np.eye(40, 50))
    assert (weights.data == 0.25).all()
    assert mask.metadata["companion_of"] == image.metadata["path"]


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.ome.zarr", "a.fits"])
def test_a_layer_is_saved_and_opened_with_voxels_and_recipe(model, tmp_path, rng, name):
    recipe = {"method": ADMM(weight=2)}
    place = {"scale": (0.3, 0.1, 0.1), "units": "um", "axis_labels": tuple("zyx")}
    place["translate"] = (-0.6, -0.3, 0)
    layer = model.add_image(rng.random((5, 8, 9), "f4"), metadata={"recipe": recipe}, **place)
    layer.save(str(tmp_path / name), plugin=PLUGIN)
    (back,) = model.open(tmp_path / name, plugin=PLUGIN)
    np.testing.assert_array_equal(back.data, layer.data)
    assert tuple(back.scale) == pytest.approx(place["scale"])
    assert tuple(back.translate) == pytest.approx(place["translate"])
    assert (back.units, back.axis_labels) == (layer.units, layer.axis_labels)
    assert back.metadata["recipe"] == recipe


def test_colour_opens_as_colour_and_files_stack(model, tmp_path):
    for name in ("a.tif", "b.tif"):
        io.write(tmp_path / name, io.ImageFile(np.full((8, 9, 3), 200.0), axes=("y", "x", "rgb")))
    (layer,) = model.open(sorted(tmp_path.iterdir()), plugin=PLUGIN, stack=True)
    assert (layer.rgb, layer.data.shape, layer.contrast_limits) == (True, (2, 8, 9, 3), [0, 200])


def test_a_result_is_saved_with_the_moved_header(model, frame, tmp_path):
    from napari_deconv.plugin.layers import Grid
    from napari_deconv.plugin.writers import inherited_metadata

    (layer,) = model.open(frame, plugin=PLUGIN)
    layer.scale, layer.rotate = (3, 3), 20  # how it is shown has no bearing on the sky
    source = Grid.of(layer)
    grid = source.extended((86, 104), (3, 2), upsample=2)
    metadata = inherited_metadata(layer.metadata, source, grid)
    result = model.add_image(np.ones(grid.shape), metadata=metadata, **grid.placement)
    result.save(str(tmp_path / "out.fits"))
    header = fits.getheader(tmp_path / "out.fits")
    assert [header[key] for key in ("CRPIX1", "CRPIX2", "CDELT2")] == [21.5, 42.5, 5e-5]


@pytest.mark.parametrize("order", [1, -1])
def test_a_psf_with_no_pixel_size_is_shown_at_the_images(model, frame, monkeypatch, order):
    from napari_deconv.plugin.job import Picture

    monkeypatch.setattr("napari.current_viewer", lambda: model)
    kernel = frame.with_name("frame_psf.fits")
    fits.writeto(kernel, np.ones((5, 5)))
    seen = []
    model.layers.events.inserted.connect(lambda: seen.append(model.layers.extent.units))
    for path in (frame, kernel)[::order]:
        model.open(path, plugin=PLUGIN)
    assert seen[1] == model.layers["frame"].units  # None is what napari warns of
    psf = model.layers["frame_psf"]
    assert tuple(psf.scale) == pytest.approx((0.36, 0.36))
    assert Picture.of(psf).layout.units == (None, None)  # so it still matches any image
    psf.scale = (0.18, 0.18)
    assert Picture.of(psf).layout.scale == (0.18, 0.18)


def test_users_get_our_fits_reader(model, frame, tmp_path, monkeypatch):
    from napari import settings

    from napari_deconv.plugin import readers

    unsaved = settings.NapariSettings(config_path=None)
    unsaved.plugins.extension2reader = {"*.fts": "another"}
    monkeypatch.setattr(readers, "get_settings", lambda: unsaved)
    cube = np.stack([PIXELS] * 5)
    fits.writeto(tmp_path / "cube.fits", cube, fits.Header({"CTYPE3": "WAVE"}))
    (earlier,) = model.open(frame, plugin="napari")
    readers.guard_fits(model)
    (later,) = model.open(tmp_path / "cube.fits", plugin="napari")
    np.testing.assert_array_equal(earlier.data, PIXELS)
    np.testing.assert_array_equal(later.data, cube)
    assert tuple(earlier.scale) == pytest.approx((0.36, 0.36))
    assert model.dims.ndim == 3
    assert later.axis_labels == ("wavelength", "y", "x")
    chosen = unsaved.plugins.extension2reader
    assert (chosen["*.fits"], chosen["*.fts"]) == (PLUGIN, "another")
