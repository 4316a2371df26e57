"""Two worker processes on loopback."""

import dask.array
import numpy as np
import psutil
import pytest

from napari_deconv import InputError, RichardsonLucy, deconvolve_tiled
from napari_deconv.tiling.store import deconvolve_to_zarr

distributed = pytest.importorskip("distributed")

METHOD = RichardsonLucy(iterations=10)


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def sample(photons):
    image, psf = photons((200, 200))
    return image, psf, deconvolve_tiled(image, psf, METHOD, 32).compute(scheduler="synchronous")


@pytest.mark.parametrize("persisted", [False, True])
def test_users_client_gives_the_same_pixels(cluster, sample, persisted):
    image, psf, local = sample
    with distributed.Client(cluster) as client:
        lazy = dask.array.from_array(image, 100) + 0
        result = deconvolve_tiled(client.persist(lazy) if persisted else lazy, psf, METHOD, 32)
        pixels = client.persist(result)
        np.testing.assert_allclose(pixels.compute(), local, rtol=1e-5)
        assert len(client.who_has(pixels)) == result.npartitions


def test_a_killed_worker_loses_nothing(cluster, sample, tmp_path):
    image, psf, local = sample
    living = [psutil.Process(cluster.workers[0].pid)]

    def kill_one(done, total):
        if living and 0 < done < total:
            living.pop().kill()

    path, address = tmp_path / "out.ome.zarr", cluster.scheduler_address
    stored = deconvolve_to_zarr(
        image, psf, path, METHOD, tile=32, scheduler=address, progress=kill_one
    )
    assert not living
    np.testing.assert_allclose(stored.image.data, local, rtol=1e-5)


def test_an_empty_address_is_refused_before_connecting(sample, tmp_path, monkeypatch):
    monkeypatch.setattr("distributed.Client", None)
    with pytest.raises(InputError, match="address is empty"):
        deconvolve_to_zarr(*sample[:2], tmp_path / "out.zarr", METHOD, scheduler="")


def test_an_address_that_is_none_is_named(sample, tmp_path):
    with pytest.raises(InputError, match="No dask scheduler"):
        deconvolve_to_zarr(*sample[:2], tmp_path / "out.zarr", METHOD, scheduler="nonsense://")
