import itertools

import numpy as np
import pytest

from napari_deconv import InputError, psf
from napari_deconv.io._axes import Layout, format_roles, guess_roles, parse_roles
from napari_deconv.io._matching import match_psf


@pytest.mark.parametrize(
    ("labels", "shape", "roles"),
    [
        (("Channel", "time (s)", "Z", "Y", "X"), (2, 3, 4, 50, 50), "ctzyx"),
        (("-4", "-3", "-2", "-1"), (2, 9, 50, 50), "tzyx"),
        (("", "", ""), (50, 50, 3), "yxs"),
        (("", "", ""), (9, 9, 3), "zyx"),
        (("", "", "", ""), (9, 1, 50, 50), "ztyx"),
        (("t", "position", "y", "x"), (2, 2, 50, 50), "ttyx"),
    ],
)
def test_roles_from_labels(labels, shape, roles):
    assert format_roles(guess_roles(labels, shape)) == roles


@pytest.mark.parametrize("text", ["yx", "zzx", "qyx"])
def test_typed_axes_must_fit(text):
    with pytest.raises(InputError, match="do not describe"):
        parse_roles(text, (4, 5, 6))


def test_any_order_of_axes_puts_space_last_and_comes_back(rng):
    lengths = dict(zip("tczyx", range(2, 7), strict=True))
    for roles in itertools.permutations(lengths):
        image = rng.random([lengths[role] for role in roles])
        layout = Layout(image.shape, roles)
        arranged = layout.arrange(image)
        assert arranged.take(0, layout.channel_axis).shape == (2, 4, 5, 6)
        np.testing.assert_array_equal(layout.restore(arranged), image)


def test_alpha_is_set_aside_and_follows_the_new_grid(rng):
    image = rng.random((4, 5, 4))
    layout = Layout(image.shape, ("y", "x", "rgb"))
    assert layout.arrange(image).shape == (4, 5, 3)
    restored = layout.restore(np.zeros((10, 12, 3)), image, (1, 1, 0), upsample=2)
    expected = np.pad(np.kron(image[..., 3], np.ones((2, 2))), 1, "edge")
    np.testing.assert_array_equal(restored[..., 3], expected)


def test_spacing_is_in_one_unit():
    layout = Layout((5, 6, 7), tuple("zyx"), (300, 0.1, 0.1), ("nm", "um", "um"))
    assert layout.spacing(3) == pytest.approx((0.3, 0.1, 0.1))
    assert layout.spacing(2) is None


IMAGE = Layout((64, 64), ("y", "x"), (0.1, 0.1), ("um", "um"))


def test_a_psf_of_another_pixel_size_is_resampled():
    fine = psf.gaussian(10)
    own = Layout(fine.shape, ("y", "x"), (50, 50), ("nm", "nm"))
    matched, notes = match_psf(fine, own, IMAGE)
    assert psf.fwhm(matched) == pytest.approx((5, 5), rel=0.02)
    assert "0.05 × 0.05 µm" in notes[0]
    for layout, upsample in ((own, 2), (Layout(fine.shape, ("y", "x")), 1)):
        same, notes = match_psf(fine, layout, IMAGE, upsample)
        np.testing.assert_array_equal(same, fine)
        assert notes == []


def test_a_wrong_calibration_is_not_followed():
    with pytest.raises(InputError, match="too unlike"):
        match_psf(np.ones((5, 5)), Layout((5, 5), ("y", "x"), (65, 65), ("um", "um")), IMAGE)


def test_a_3d_psf_never_blurs_across_time():
    kernel = psf.gaussian((2, 2, 2))
    with pytest.raises(InputError, match=r"focal plane, psf\[4\]"):
        match_psf(kernel, Layout(kernel.shape, tuple("zyx")), Layout((9, 64, 64), tuple("tyx")))
