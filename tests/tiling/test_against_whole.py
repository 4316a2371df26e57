"""A tiled result is the whole one."""

import itertools

import dask.array
import numpy as np
import pytest
import scipy
import zarr

from napari_deconv import (
    ADMM,
    TV,
    Background,
    Noise,
    RichardsonLucy,
    Roughness,
    deconvolve,
    deconvolve_tiled,
)
from napari_deconv.tiling.request import TiledRequest

QUICK = RichardsonLucy(iterations=8)


def rms(values):
    return np.sqrt(np.mean(np.square(values, dtype=float)))


def assert_close(tiled, whole):
    assert tiled.shape == whole.shape
    assert tiled.dtype == whole.dtype
    assert rms(np.asarray(tiled) - whole) < 0.01 * whole.std()


def near(seams, shape):
    band = np.zeros(shape, bool)
    for axis, places in enumerate(seams):
        for place in places:
            np.moveaxis(band, axis, 0)[place - 2 : place + 2] = True
    return band


@pytest.mark.parametrize(("shape", "tile"), [((150, 170), 48), ((72, 20, 76), 32)])
@pytest.mark.parametrize(
    "method", [ADMM(weight=3), RichardsonLucy(iterations=20), Roughness(weight=0.05)], ids=type
)
def test_seams_are_no_worse_than_elsewhere(photons, shape, tile, method):
    image, psf = photons(shape)
    whole = deconvolve(image, psf, method).image
    tiled = deconvolve_tiled(image, psf, method, tile=tile)
    error = tiled.compute() - whole
    assert rms(error) < 0.01 * whole.std()
    request = TiledRequest(image, psf, method, tile=tile, extended=False, overlap=None, memory=None)
    blends = [[(a.stop + b.start) // 2 for a, b in itertools.pairwise(s)] for s in request.spans]
    chunk_edges = [np.cumsum(lengths)[:-1] for lengths in tiled.chunks]
    assert request.count >= 4
    for band in (near(blends, shape), near(chunk_edges, shape)):
        assert rms(error[band]) < 2 * rms(error[~band])


def test_hard_edged_psf_gets_the_overlap_that_its_ringing_needs(photons):
    psf = np.ones((5, 5))
    image = scipy.signal.convolve(photons((204, 204))[0], psf / 25, mode="valid")
    method = RichardsonLucy(iterations=30)
    assert_close(deconvolve_tiled(image, psf, method, 64), deconvolve(image, psf, method).image)


def test_automatic_choices_are_those_of_the_whole(photons):
    image, psf = photons((70, 100))
    image[:, 50:] *= 4
    method = RichardsonLucy()
    assert_close(deconvolve_tiled(image, psf, method, 32), deconvolve(image, psf, method).image)


@pytest.mark.parametrize("upsample", [1, 2])
def test_extended_result_with_a_lopsided_even_psf(photons, upsample):
    image = photons((70, 90))[0].astype(np.float64)
    psf = np.outer([1, 4, 2, 1], [1, 2, 6, 3, 1, 0.5])
    whole = deconvolve(image, psf, QUICK, upsample=upsample)
    tiled = deconvolve_tiled(image, psf, QUICK, (32, 40), True, upsample=upsample).compute()
    assert_close(tiled, whole.extended)
    cropped = deconvolve_tiled(image, psf, QUICK, (32, 40), upsample=upsample).compute()
    field = tuple(slice(o, o + n) for o, n in zip(whole.offset, cropped.shape, strict=True))
    np.testing.assert_allclose(cropped, tiled[field], rtol=1e-12)


@pytest.mark.parametrize("lazy", [np.asarray, dask.array.from_array, zarr.array])
def test_mask_weight_map_and_background_array(photons, rng, lazy):
    image, psf = photons((80, 100))
    mask = rng.random(image.shape) < 0.05
    image[mask], image[40:43, 60] = 1e9, np.nan
    weights = np.where(np.arange(100) < 50, 1e-2, 1e-3) * np.ones((80, 1))
    maps = {"mask": mask, "inverse_variance": weights, "background": 20 + 2e3 * weights}
    method = Roughness(weight=0.05)
    whole = deconvolve(image, psf, method, **maps).image
    lazy_maps = {name: lazy(array) for name, array in maps.items()}
    assert_close(deconvolve_tiled(lazy(image), psf, method, 32, **lazy_maps), whole)


def test_sloping_background_stays_one_plane(photons):
    image, psf = photons((80, 100))
    image += 5 * np.arange(100, dtype=np.float32)
    keywords = {"background": Background(level=40, slope=(0, 5)), "noise": Noise(gain=1)}
    whole = deconvolve(image, psf, QUICK, **keywords).image
    assert_close(deconvolve_tiled(image, psf, QUICK, 32, **keywords), whole)


@pytest.mark.parametrize("channel_axis", [0, 1, -1])
@pytest.mark.parametrize(
    "method", [(QUICK, Roughness(weight=0.1)), ADMM(prior=TV(vectorial=True), weight=3)]
)
def test_frames_and_channels(photons, channel_axis, method):
    planes = np.array([[photons((20, 70), seed=2 * c + t)[0] for t in (0, 1)] for c in (0, 1)])
    image = np.moveaxis(planes, 0, channel_axis)
    psfs = photons((8, 8))[1], photons((8, 8), 2, 5)[1]
    whole = deconvolve(image, psfs, method, channel_axis=channel_axis).image
    assert_close(deconvolve_tiled(image, psfs, method, 24, channel_axis=channel_axis), whole)


@pytest.mark.parametrize("background", [50, np.where(np.indices((40, 300))[1] < 110, np.nan, 50)])
def test_masked_and_constant_tiles(photons, background):
    image, psf = photons((40, 300))
    image[:, :110], image[:, 190:] = np.nan, 70
    tiled = deconvolve_tiled(image, psf, QUICK, 32, background=background).compute()
    assert np.isfinite(tiled).all()
    np.testing.assert_allclose(tiled[:, :32], 50, rtol=1e-5)
    np.testing.assert_allclose(tiled[:, -32:], 70, rtol=1e-5)
    assert_close(tiled[:, 115:], deconvolve(image, psf, QUICK, background=50).image[:, 115:])
