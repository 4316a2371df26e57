import numpy as np
import pytest
import pywt

from napari_deconv import DualTree
from napari_deconv.problem.domain import Domain


def frame(field, kernel=None, dtype=np.float64):
    domain = Domain(field, kernel or (1,) * len(field), (1.0,) * len(field))
    return DualTree()._penalty(domain, np.dtype(dtype))


@pytest.mark.parametrize(
    ("field", "kernel"),
    [((37,), (5,)), ((32, 32), (1, 1)), ((19, 3), (4, 5)), ((5, 9, 6), (3, 3, 2))],
)
def test_it_is_a_parseval_frame(rng, field, kernel):
    trees = frame(field, kernel)
    scene = rng.normal(size=(2, *trees.domain.grid))
    coefficients = trees.analyse(scene)
    assert np.allclose(trees.synthesise(coefficients), scene, atol=1e-9)
    other = rng.normal(size=coefficients.shape)
    assert np.vdot(coefficients, other) == pytest.approx(np.vdot(scene, trees.synthesise(other)))


def test_it_keeps_single_precision():
    trees = frame((20, 21), dtype=np.float32)
    coefficients = trees.analyse(np.ones((1, *trees.domain.grid), np.float32))
    assert coefficients.dtype == trees.synthesise(coefficients).dtype == np.float32


def test_a_constant_and_the_padding_cost_nothing(rng):
    trees = frame((19, 21), (4, 3))
    scene = rng.normal(size=(1, *trees.domain.grid))
    trees.domain.crop(scene)[...] = 7
    assert trees.value(trees.analyse(scene)) < 1e-8


def test_it_is_nearly_shift_invariant_where_one_tree_is_not():
    trees = frame((64, 64))
    disk = np.hypot(*np.mgrid[-28:36, -28:36]) < 9
    shifted = [np.roll(disk, (shift, shift), (0, 1)).astype(float) for shift in range(8)]

    def coarsest_energy(scene):  # the last three bands of details hold 3 · 128 pairs
        end = trees.boxes[0][0].stop
        return np.sum(trees.analyse(scene[None])[..., end - 3 * 128 : end] ** 2)

    def one_trees(scene):
        return np.sum(np.square(pywt.wavedec2(scene, "sym4", "periodization", 3)[1]))

    dual, single = ([energy(x) for x in shifted] for energy in (coarsest_energy, one_trees))
    assert np.ptp(dual) / np.mean(dual) < 0.05
    assert np.ptp(single) / np.mean(single) > 0.1
    values = [trees.value(trees.analyse(scene[None])) for scene in shifted]
    assert np.ptp(values) / np.mean(values) < 0.05


def test_it_tells_the_two_diagonals_apart():
    trees, (y, x) = frame((64, 64)), np.mgrid[:64, :64]
    rising, falling = (
        np.hypot(*trees.analyse(np.cos(1.1 * (x + sign * y))[None])) for sign in (1, -1)
    )
    assert np.vdot(rising, falling) / np.vdot(rising, rising) < 0.25
