"""The survey's six forms of ADMM, and ADMM against the shrinkage/thresholding schemes."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from napari_deconv import ADMM, TV, ProximalGradient, Wavelet, psf

from ..common import print_table
from .cases import LENA, Case

FORMS = {  # with the weight to search from
    "analysis": (Wavelet(), 1e-5),
    "synthesis": (Wavelet(synthesis=True), 1e-5),
    "TV": (TV(), 2e-5),
}
PLOT = Path(__file__).parents[2] / "docs" / "images" / "cost-against-time.png"


def _case() -> Case:
    return Case(LENA, psf.box(19), 40)


def six_forms() -> None:
    """Lena, 19×19 box, 40 dB, at each prior's best weight."""
    case = _case()

    def rows() -> Iterator[list]:
        for name, (prior, guess) in FORMS.items():
            _, weight = case.best(ADMM(prior=prior, tolerance=3e-4), guess)
            for solver in ("decoupled", "cg"):
                method = ADMM(prior=prior, weight=weight, solver=solver, tolerance=3e-4)
                case.solve(replace(method, iterations=2))  # compiles
                result = case.solve(method)
                last = result.history[-1]
                yield [
                    name,
                    solver,
                    f"{weight:.1e}",
                    case.isnr(result),
                    last.iteration,
                    last.seconds,
                ]

    print_table(["prior", "solver", "weight", "ISNR, dB", "iterations", "seconds"], rows())


def cost_against_time() -> None:
    """The same case with TV: what it takes to come within 0.1 % of the least cost."""
    case, common = _case(), {"prior": TV(), "weight": 2e-5, "tolerance": 0}
    methods = {"ADMM": ADMM(iterations=500, **common)}
    for name in ("IST", "TwIST", "FISTA", "SpaRSA"):
        methods[name] = ProximalGradient(scheme=name.lower(), iterations=1500, **common)
    methods["FISTA, continuation"] = replace(methods["FISTA"], continuation=True)
    histories = {}
    for name, method in methods.items():
        case.solve(replace(method, iterations=2))  # compiles
        histories[name] = case.solve(method).history
    least = min(record.cost for history in histories.values() for record in history)

    figure, rows = Figure(figsize=(6.4, 4), layout="constrained"), []
    axes = figure.subplots()
    for name, history in histories.items():
        excess = np.array([record.cost for record in history]) / least - 1
        axes.loglog([record.seconds for record in history], excess, label=name, linewidth=1.2)
        near = [record for record, over in zip(history, excess, strict=True) if over < 1e-3]
        short = f"{excess.min():.1%} over at {len(history)}"
        rows.append([name, *((near[0].iteration, near[0].seconds) if near else (short, "–"))])
    axes.set(xlabel="seconds", ylabel="cost over the least, as a share", ylim=(1e-5, None))
    axes.legend()
    print_table(["method", "iterations", "seconds"], rows)
    PLOT.parent.mkdir(exist_ok=True)
    figure.savefig(PLOT, dpi=110)
    print(f"The plot is in {PLOT}.\n")
