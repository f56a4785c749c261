"""Measure the automatic search on real runs, and print Markdown tables.

    python benchmarks/search.py forced [--data FOLDER]
    python benchmarks/search.py small [--data FOLDER] [--catalogs N]

`forced` fits with every admissible 1D choice in turn, and exits with 1 if one beats the automatic
fit by more than the plateau. `small` counts how often a fit to 40 to 120 random runs fails.
"""

import argparse
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from real_runs import add_data_option, load

import nrfitcli
from nrfitcli.fitting.least_squares import score
from nrfitcli.fitting.ranking import OK, PLATEAU
from nrfitcli.hierarchy.options import FitOptions
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.physics.quantity import REMNANT, Quantity
from nrfitcli.pipeline import begin, run_all

SIZES = (40, 60, 80, 100, 120)
OUTCOMES = ("fitted", "under 3 runs in a subset", "no admissible candidate")


def fit(catalog: nrfitcli.Catalog, quantity: Quantity, **options: str) -> tuple[QuantityFit, float]:
    """Return the fit of one quantity, and its BIC on all the runs."""
    whole = run_all(begin(catalog, [quantity], FitOptions(**options)))
    part, runs = whole.fits[quantity.name], whole.require_runs().measurements(quantity)
    fitted = part.values(runs.binaries)
    return part, score("", len(part.calibrated_names), runs.values, fitted, runs.weights).bic


def forced(catalog: nrfitcli.Catalog) -> bool:
    """Print each forced choice's BIC less the automatic one's, and tell if none wins clearly."""
    print("| Quantity | Step | Forced | ΔBIC | Model |\n|---|---|---|--:|---|")
    holds = True
    for quantity in REMNANT:
        automatic, reference = fit(catalog, quantity)
        for step in ("eta", "spin"):
            for row in automatic.steps[step].candidates:
                if row.status == OK:
                    part, bic = fit(catalog, quantity, **{f"{step}_ansatz": row.ansatz})
                    holds &= bic >= reference - PLATEAU
                    status = part.steps["3d"].chosen_candidate.status
                    cells = quantity.label, step, row.ansatz, f"{bic - reference:+.1f}", status
                    print(f"| {' | '.join(cells)} |", flush=True)
    return holds


def small(catalog: nrfitcli.Catalog, count: int) -> None:
    """Print how the fits of both quantities to `count` seeded subsets of the runs end."""
    runs = catalog.to_frame()
    ways = {"`fit`": {}, "`fit --refine`": {"refine": True}}
    ways["`fit --start-from uib2016`"] = {"start_from": "uib2016"}
    print(f"| Command | {' | '.join(OUTCOMES)} |\n|---|" + "--:|" * len(OUTCOMES))
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{seed}.csv") for seed in range(count)]
        for seed, path in enumerate(paths):
            rows = np.random.default_rng(seed).permutation(len(runs))[: SIZES[seed % len(SIZES)]]
            runs.iloc[rows].to_csv(path, index=False)
        for command, options in ways.items():
            counts = Counter(outcome(path, options) for path in paths)
            print(f"| {command} | {' | '.join(str(counts[o]) for o in OUTCOMES)} |", flush=True)


def outcome(path: Path, options: dict[str, object]) -> str:
    try:
        nrfitcli.fit(path, **options)
    except nrfitcli.NrfitError as error:
        return OUTCOMES[1 if isinstance(error, nrfitcli.InputError) else 2]
    return OUTCOMES[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("what", choices=["forced", "small"])
    add_data_option(parser)
    parser.add_argument("--catalogs", type=int, default=30, help="how many small catalogs to fit")
    args = parser.parse_args()
    if not args.data:
        parser.error("give --data, or set NRFIT_TEST_DATA")
    warnings.simplefilter("ignore", nrfitcli.NrfitWarning)
    catalog = load(args.data)
    if args.what == "small":
        small(catalog, args.catalogs)
    elif not forced(catalog):
        sys.exit(f"A forced choice beats the automatic one by more than {PLATEAU:g}.")


if __name__ == "__main__":
    main()
