import numpy as np
import pytest
import scipy
import skimage
import tifffile
from astropy.io import fits

from napari_deconv import InputError, psf

GOOD = [(30.3, 30.5), (30.7, 90.1), (90.5, 30.2), (90.1, 90.8), (150.4, 30.6)]


def star(shape, centre, width=(3.0, 4.0)):
    """Elliptical and lopsided, so that a flip or a swap of axes shows."""
    offsets = (np.moveaxis(np.indices(shape), 0, -1) - centre) / width
    return 0.5 ** (4 * np.sum(offsets**2, axis=-1)) * (1 + 0.2 * offsets[..., -1] ** 3)


def error(found, width=(3.0, 4.0)):
    expected = star(found.shape, np.array(found.shape) // 2, width)
    return np.abs(found - expected / expected.sum()).sum()


@pytest.fixture
def field(rng):
    shape = (180, 180)
    light = 200 + 0.5 * np.arange(180) + sum(8000 * star(shape, centre) for centre in GOOD)
    light += 90_000 * star(shape, (30, 150))  # saturated
    light += 8000 * (star(shape, (90, 147)) + star(shape, (93, 154)))  # crowded
    light += 8000 * star(shape, (178, 90))  # cut off
    light += 8000 * star(shape, (150, 150), (7, 8))  # a galaxy
    counts = np.minimum(rng.poisson(light), 20_000)
    counts[*rng.integers(110, 130, (2, 8))] = 15_000  # hot pixels
    return counts.astype(np.uint16)


@pytest.mark.parametrize("shape", [19, (20, 21), None])
def test_from_points_uses_only_the_good_stars(field, shape):
    notes = []
    found = psf.from_points(field, shape, notes=notes)
    assert found.sum() == pytest.approx(1) and found.min() >= 0
    assert error(found) < 0.06
    for words in ("Averaged 5", "1 saturated", "2 crowded", "1 cut off", "1 unlike"):
        assert words in notes[0]


def test_given_points_snap_to_their_stars_and_are_judged_too(field):
    notes = []
    found = psf.from_points(
        field, 19, [(32, 29), (31, 31), (88, 92), (30, 150), (60, 60)], notes=notes
    )
    assert error(found) < 0.06
    assert "Averaged 2" in notes[0] and "1 saturated" in notes[0] and "1 too faint" in notes[0]


def test_masked_and_nan_stars_are_left_out(field):
    image, mask, notes = field.astype(float), np.zeros(field.shape), []
    image[30, 31], mask[90, 30] = np.nan, 1
    assert error(psf.from_points(image, 19, mask=mask, notes=notes)) < 0.06
    assert "Averaged 3" in notes[0] and "2 masked" in notes[0]


@pytest.mark.parametrize("noisy", [True, False])
def test_beads_in_a_volume(rng, noisy):
    width = (5, 3, 3)
    centres = [(12.3, 15.5, 15.2), (17.6, 15.1, 44.7), (14.5, 45.4, 30.5)]
    light = 50 + sum(5000 * star((30, 60, 60), centre, width) for centre in centres)
    image = rng.poisson(light) if noisy else light
    assert error(psf.from_points(image, (17, 13, 13)), width) < 0.06
    assert error(psf.from_points(image, (17, 13, 13), [(8, 16, 16)]), width) < 0.08


@pytest.mark.parametrize("shape", [(21, 41, 41), None])
def test_confocal_beads_agree_with_the_published_average(data, shape):
    notes = []
    beads = tifffile.imread(data / "micro-confocal/beads.tif")
    found = psf.from_points(beads, shape, notes=notes)
    published = tifffile.imread(data / "micro-confocal/psf.tif")
    assert notes == ["Averaged 4 spots."]
    assert psf.fwhm(found) == pytest.approx(psf.fwhm(published), rel=0.05)


@pytest.mark.parametrize("size", [25, 63, None])
def test_decam_stars_agree_with_the_observatorys_model(data, size):
    found = psf.from_points(fits.getdata(data / "astro-decam/cosmics_image.fits"), size)
    model = fits.getdata(data / "astro-decam/cosmics_psf.fits")
    assert psf.fwhm(found) == pytest.approx(psf.fwhm(model), rel=0.04)
    assert found.max() == pytest.approx(model.max() / model.sum(), rel=0.1)


def test_a_bleeding_star_is_refused(data):
    with pytest.raises(InputError, match="saturated"):
        psf.from_points(fits.getdata(data / "astro-decam/saturated_image.fits"), 25)


def test_from_points_names_bad_input(field, rng):
    for arguments, words in [
        ((rng.normal(size=(64, 64)), 11), "stands out"),
        ((np.ones((64, 64)), 11), "stands out"),
        ((field, (9, 9, 9)), "each of its axes"),
        ((np.dstack([field] * 3), 11), "colour"),
        ((field, 11, [(500, 3)]), "outside"),
        ((field, 11, []), "at least one row"),
        ((field, 19, [(178, 90)]), "1 cut off"),
    ]:
        with pytest.raises(InputError, match=words):
            psf.from_points(*arguments)


def pair(scene, kernel):
    """Both cut from a larger scene, so that the blurred border holds light from outside."""
    inner = tuple(slice(k, -k) for k in kernel.shape)
    return scene[inner], scipy.ndimage.convolve(scene, kernel)[inner]


@pytest.mark.parametrize("shape", [(7, 9), (6, 8), (5,), (3, 4, 5)])
def test_from_pair_is_exact_without_noise(shape, rng):
    kernel = rng.random(shape)
    scene = (
        rng.random((40,) * len(shape)) if len(shape) != 2 else skimage.data.camera()[::4, ::4] / 1
    )
    sharp, blurred = pair(scene, kernel)
    found = psf.from_pair(sharp, 3 * blurred + 50, shape)
    np.testing.assert_allclose(found, kernel / kernel.sum(), atol=1e-6)


def test_from_pair_with_noise_colour_and_bad_pixels(rng):
    kernel = psf.motion(9, 30, 11)
    channels = [pair(plane / 1, kernel) for plane in skimage.data.astronaut()[:160, 150:310].T]
    sharp, blurred = np.moveaxis(np.array(channels), 0, -1)
    blurred += rng.normal(0, 1, blurred.shape)
    mask = np.zeros(blurred.shape, bool)
    sharp[50, 50], blurred[70], mask[70] = np.nan, 1e4, True
    found = psf.from_pair(sharp, blurred, 11, mask=mask, channel_axis=-1)
    assert np.abs(found - kernel).sum() < 0.05


def test_from_pair_recovers_real_camera_shake(data):
    sharp, blurred = (
        skimage.io.imread(data / f"levin2009/im1_{name}.png")
        for name in ("sharp", "kernel1_blurred")
    )
    found, known = psf.from_pair(sharp, blurred, 25), np.load(data / "levin2009/kernel1.npy")
    overlap = scipy.signal.correlate(found, known[::-1, ::-1]).max()
    assert overlap > 0.85 * np.linalg.norm(found) * np.linalg.norm(known)


def test_from_pair_names_bad_input(rng):
    a, b = rng.random((2, 64, 64))
    for arguments, words in [
        ((a, b[1:], 5), "one size"),
        ((a, a, 41), "too small"),
        ((np.ones_like(a), a, 5), "flat"),
        ((a, b, 5), "align"),
    ]:
        with pytest.raises(InputError, match=words):
            psf.from_pair(*arguments)
