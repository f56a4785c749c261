"""Plant faults in catalogs of 30 real runs, and print how often the audit finds them.

    python benchmarks/audit.py [--data FOLDER] [--seeds N]

Each catalog is drawn from one code. It gets one final spin that is off by 3e-3, and then an offset
of 2e-3 in all of them. nrfit2026, which judges them, has seen the SXS and RIT runs unspoilt.
"""

import argparse
from dataclasses import replace

import numpy as np
from real_runs import add_data_option, load
from threadpoolctl import threadpool_limits

from nrfitcli.assess.audit.outliers import is_outlier
from nrfitcli.assess.audit.trend import fit_trend
from nrfitcli.catalog.table import runs_of
from nrfitcli.physics.quantity import FINAL_SPIN
from nrfitcli.physics.runs import Measurements

N_RUNS, FAULT, OFFSET = 30, 3e-3, 2e-3


def trial(runs: Measurements) -> tuple[bool, int, bool]:
    """Return whether the fault is flagged, how many other runs are, and if the offset is seen."""
    values = runs.values + FAULT * (np.arange(N_RUNS) == 0)
    flagged = is_outlier(fit_trend(FINAL_SPIN, replace(runs, values=values)))
    shifted = fit_trend(FINAL_SPIN, replace(runs, values=values + OFFSET))
    (offset,) = shifted.reference.offsets.values()
    return flagged[0], flagged[1:].sum(), offset.significant


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add_data_option(parser)
    parser.add_argument("--seeds", type=int, default=20, help="how many catalogs of each code")
    args = parser.parse_args()
    if args.seeds < 1:
        parser.error("--seeds must be at least 1")

    measured = runs_of(load(args.data, gatech=True)).measurements(FINAL_SPIN)
    print("| Code | fault found | other runs flagged | offset seen |\n|---|--:|--:|--:|")
    for code in ("SXS", "RIT", "GaTech"):
        own = measured[measured.codes == code]
        draws = (np.random.default_rng(seed).permutation(len(own)) for seed in range(args.seeds))
        with threadpool_limits(1, user_api="blas"):
            found, others, seen = np.mean([trial(own[rows[:N_RUNS]]) for rows in draws], axis=0)
        print(f"| {code} | {found:.0%} | {others / (N_RUNS - 1):.1%} | {seen:.0%} |")


if __name__ == "__main__":
    main()
