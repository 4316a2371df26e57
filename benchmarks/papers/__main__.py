"""Rerun the papers' experiments: all of them, or those named."""

import argparse

from . import almeida, oh_kwon, simoes, sorel, survey

EXPERIMENTS = {
    "table-1": almeida.best_weights,
    "table-1-auto": almeida.automatic_weights,
    "six-forms": survey.six_forms,
    "cost-against-time": survey.cost_against_time,
    "shrinkage": sorel.variants,
    "shrinkage-time": sorel.timing,
    "two-views": sorel.two_views,
    "iterations": simoes.iteration_counts,
    "framework": simoes.framework,
    "applications": simoes.applications,
    "moon": oh_kwon.moon,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=", ".join(EXPERIMENTS))
    names = parser.parse_args().names or list(EXPERIMENTS)
    if unknown := [name for name in names if name not in EXPERIMENTS]:
        parser.error(f"no experiment {unknown[0]!r}: choose from {', '.join(EXPERIMENTS)}")
    for name in names:
        print(f"## {name}\n\n{EXPERIMENTS[name].__doc__}\n", flush=True)
        EXPERIMENTS[name]()


if __name__ == "__main__":
    main()
