import numpy as np
import pytest

from napari_deconv import InputError, PSFGrid, RichardsonLucy, deconvolve, deconvolve_tiled, psf

METHOD = RichardsonLucy(iterations=30)


def fwhm_at(column):
    return 2.5 * (1 + column / 240)


def test_grid_beats_the_best_single_psf(rng):
    """The width doubles from left to right, and every star is drawn with its own."""
    truth, blurred = np.full((60, 240), 20.0), np.full((60 + 16, 240 + 16), 20.0)
    for y, x in rng.integers(0, truth.shape, (60, 2)):
        flux = rng.uniform(5e3, 5e4)
        truth[y, x] += flux
        blurred[y : y + 17, x : x + 17] += flux * psf.gaussian(fwhm_at(x), (17, 17))
    image = rng.poisson(blurred[8:-8, 8:-8])
    psfs = [psf.gaussian(fwhm_at(x), (17, 17)) for x in range(20, 240, 40)]
    gridded = deconvolve_tiled(image, PSFGrid([psfs]), METHOD, background=20).compute()
    singles = [deconvolve(image, each, METHOD, background=20).image for each in psfs]
    assert np.std(gridded - truth) < 0.9 * min(np.std(single - truth) for single in singles)


@pytest.mark.parametrize("tile", [None, 20])
def test_each_region_uses_its_psf_and_blends_into_the_next(tile):
    """PSFs that only shift a ramp, each by its own step, show which one was used where."""
    shifts = [[0, 1], [-1, 2]]
    grid = PSFGrid([[np.eye(5)[2 + shift][None] for shift in row] for row in shifts])
    ramp = 100.0 + np.arange(120) * np.ones((120, 1))
    moved = deconvolve_tiled(ramp, grid, METHOD, tile, background=0).compute() - ramp
    np.testing.assert_allclose(moved[20::80, 20::80], shifts, atol=0.01)
    inner = moved[:, 4:-4]
    assert max(np.abs(np.diff(inner, axis=axis)).max() for axis in (0, 1)) < 0.2


def test_equal_psfs_give_the_plain_result_in_3d(photons):
    image, kernel = photons((12, 50, 50))
    quick = RichardsonLucy(iterations=5)
    tiled = deconvolve_tiled(image, PSFGrid(np.tile(kernel, (2, 2, 1, 1, 1))), quick).compute()
    whole = deconvolve(image, kernel, quick).image
    assert np.std(tiled - whole) < 0.01 * whole.std()


def test_search_moves_on_from_a_masked_region(photons):
    image, kernel = photons((40, 150))
    image[:, 50:100] = np.nan
    result = deconvolve_tiled(image, PSFGrid([kernel] * 3), RichardsonLucy()).compute()
    assert result[:, :45].max() > 1.5 * image[:, :45].max()


def test_a_grid_for_one_channel_and_sizes_that_differ(photons):
    plane, kernel = photons((30, 80))
    grid = PSFGrid([[kernel, np.pad(kernel, 2)]])
    result = deconvolve_tiled(np.stack([plane] * 2), (grid, kernel), METHOD, channel_axis=0)
    np.testing.assert_allclose(*result.compute(), rtol=1e-3)


@pytest.mark.parametrize(
    ("psfs", "words"),
    [
        (np.ones((5, 5)), "needs an array such as"),
        ([], "empty"),
        ([[np.ones((3, 3))] * 2, [np.ones((3, 3))]], "differ in length"),
        ([np.ones((3, 3)), np.ones((3, 3, 3))], "same number of axes"),
        (np.zeros((2, 2, 3, 3)), "all zero"),
        (np.ones((1, 20, 3, 3)), "fewer regions"),
    ],
)
def test_bad_grids(psfs, words):
    with pytest.raises(InputError, match=words):
        deconvolve_tiled(np.eye(16), PSFGrid(psfs), METHOD)


def test_deconvolve_refuses_a_grid():
    with pytest.raises(InputError, match="PSFGrid"):
        deconvolve(np.eye(16), PSFGrid(np.ones((2, 2, 3, 3))))
