"""Other packages on the same input. One that is not installed is left out."""

import functools
import importlib.util
import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy
import skimage.restoration

from napari_deconv import ADMM, RichardsonLucy, Step, deconvolve

from ..common import observe, picture, print_table, seconds
from .inputs import STACK_PSF, fibres, spread


def _full_size_psf(image: np.ndarray) -> np.ndarray:
    """With its centre at ``n // 2``, as the periodic peers expect."""
    return np.pad(STACK_PSF, [(n // 2 - 15, n - n // 2 - 16) for n in image.shape])


def _red_lionfish(image: np.ndarray, count: int) -> np.ndarray:
    import RedLionfishDeconv

    run = RedLionfishDeconv.doRLDeconvolutionFromNpArrays
    return run(image, _full_size_psf(image), niter=count, method="cpu")


def _sdeconv(image: np.ndarray, count: int) -> np.ndarray:
    import torch
    from sdeconv.deconv import SRichardsonLucy

    solver = SRichardsonLucy(torch.tensor(_full_size_psf(image)), niter=count, pad=0)
    return solver(torch.tensor(image + 1e-3)).numpy()  # it divides by zero on exact zeros


def _scikit_image(image: np.ndarray, count: int) -> np.ndarray:
    with scipy.fft.set_workers(-1):
        return skimage.restoration.richardson_lucy(image, STACK_PSF, count, clip=False)


def _first_within(
    goal: float, error: Callable[[np.ndarray], float], *given: Any, **rest: Any
) -> int:
    """The first iteration of a run whose error is at most `goal`."""

    def watch(step: Step) -> None:
        if error(step.estimate()) <= goal:
            step.stop()

    return len(deconvolve(*given, progress=watch, **rest).history)


def _lucy_rows() -> Iterator[tuple[object, ...]]:
    truth = np.pad(fibres()[12:-12, 16:-16, 16:-16], [(12, 12), (16, 16), (16, 16)])
    blurred = np.maximum(scipy.signal.fftconvolve(truth, STACK_PSF, "same"), 0)
    image = np.random.default_rng(0).poisson(10 * blurred).astype(np.float32) / 10

    def error(estimate: np.ndarray) -> float:
        field = estimate if estimate.shape == truth.shape else estimate[15:-15, 15:-15, 15:-15]
        return float(np.linalg.norm(field - truth) / np.linalg.norm(truth))

    peers = {"RedLionfishDeconv": _red_lionfish, "skimage": _scikit_image, "sdeconv": _sdeconv}
    errors, times = {}, {}
    for name, run in peers.items():
        if importlib.util.find_spec(name):
            run(image, 1)
            began = time.perf_counter()
            errors[name] = error(run(image, 100))
            times[name] = time.perf_counter() - began
    goal = min(errors.values())
    count = _first_within(goal, error, image, STACK_PSF, RichardsonLucy(iterations=100))
    solve = functools.partial(deconvolve, image, STACK_PSF, RichardsonLucy(iterations=count))
    ours = seconds(solve)
    yield "napari-deconv, the whole call", count, f"{error(solve().image):.3f}", spread(ours, 1), ""
    for name, theirs in times.items():
        yield name, 100, f"{errors[name]:.3f}", f"{theirs:.1f}", spread(theirs / ours, 1)


def richardson_lucy() -> None:
    """Ours runs until its error is below the lowest that a peer reaches in 100 iterations."""
    print_table(["package", "iterations", "error", "seconds", "we are faster by"], _lucy_rows())


def _scico_solver(image: np.ndarray, psf: np.ndarray, rhos: tuple[float, ...], alpha: float) -> Any:
    """Mask decoupling: the blur and the differences are both split off."""
    import scico.numpy as snp
    from scico import functional, linop, loss
    from scico.optimize import admm

    half = len(psf) // 2
    padded = snp.array(np.pad(image, half, mode="edge"))
    mask = linop.Diagonal(snp.array(np.pad(np.ones_like(image), half)))
    return admm.ADMM(
        f=None,
        g_list=[loss.SquaredL2Loss(y=padded, W=mask), 5e-6 * functional.L21Norm()],
        C_list=[
            linop.CircularConvolve(snp.array(psf), padded.shape, h_center=(half, half)),
            linop.FiniteDifference(padded.shape, circular=True),
        ],
        rho_list=list(rhos),
        alpha=alpha,
        x0=padded,
        subproblem_solver=admm.CircularConvolveSolver(),
    )


def _scico_run(solver: Any, reference: Any, most: int) -> tuple[int, float]:
    """Iterations to come within 1e-3, and the time that its steps alone took."""
    state = solver.x, list(solver.z_list), list(solver.u_list)
    solver.step()  # each new solver compiles on its first step, which is not to count
    solver.x, solver.z_list, solver.u_list = state
    spent = 0.0
    for count in range(1, most + 1):  # noqa: B007
        began = time.perf_counter()
        solver.step()
        estimate = np.asarray(solver.x)
        spent += time.perf_counter() - began
        if np.sqrt(np.mean((estimate - reference) ** 2)) < 1e-3:
            break
    return count, spent


def _scico_rows() -> Iterator[tuple[object, ...]]:
    psf = np.full((13, 13), 1 / 169, np.float32)
    image = observe(picture("classic/cameraman.tif"), psf, 50).astype(np.float32)
    limit = deconvolve(image, psf, ADMM(weight=5e-6, iterations=3000, tolerance=0)).extended
    method = ADMM(weight=5e-6, tolerance=0)
    count = _first_within(1e-3, lambda x: np.sqrt(np.mean((x - limit) ** 2)), image, psf, method)
    method = ADMM(weight=5e-6, iterations=count, tolerance=0)
    ours = seconds(functools.partial(deconvolve, image, psf, method), 9)
    yield "napari-deconv, the whole call", count, spread(ours, 3), ""
    if not importlib.util.find_spec("scico"):
        return
    make = functools.partial(_scico_solver, image, psf)
    _scico_run(converged := make((0.03, 1e-4), 1.8), np.inf, 2000)
    reference = np.asarray(converged.x)
    for name, alpha in (("SCICO", 1.0), ("SCICO, over-relaxed", 1.8)):
        tried = itertools.product((0.015, 0.03, 0.06, 0.12), (6e-5, 1.2e-4, 2.5e-4, 5e-4))
        best = min(tried, key=lambda rhos: _scico_run(make(rhos, alpha), reference, 130)[0])
        counts, times = np.transpose(
            [_scico_run(make(best, alpha), reference, 500) for _ in range(5)]
        )
        yield name, int(counts[0]), spread(times, 3), f"{np.median(times) / np.median(ours):.1f}"


def scico() -> None:
    print_table(["solver", "iterations", "seconds", "we are faster by"], _scico_rows())
