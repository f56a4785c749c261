"""Time and peak memory of reading and fitting, at 1,200, 12,000 and 120,000 runs.

    python benchmarks/scaling.py [--runs N]...

The runs are synthetic: nrfit2026 plus noise, at random binaries in the paper's proportions. Like
real runs they fit no ansatz of the hierarchy exactly, which makes the search harder.
Each figure is of one whole process on one core, with an empty cache.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

SIZES = (1_200, 12_000, 120_000)
SUBSET_SHARES = (92, 37, 60, 238)
WORK = {
    "read a table": ("catalog", "show", "-c", "runs.csv"),
    "read SXS-style JSON": ("catalog", "show", "-c", "runs.json"),
    "fit": ("fit", "-c", "runs.csv"),
}


def write_runs(count: int) -> None:
    """Write the same synthetic runs as runs.csv and runs.json."""
    import numpy as np
    import pandas as pd

    from nrfitcli import load_model

    random = np.random.default_rng(0)
    subset = random.choice(4, count, p=np.divide(SUBSET_SHARES, sum(SUBSET_SHARES)))
    q = np.where(subset == 1, 1.0, 18 ** random.random(count))
    chi1 = np.where(subset == 0, 0.0, random.uniform(-0.95, 0.95, count))
    chi2 = np.where(subset == 3, random.uniform(-0.95, 0.95, count), chi1)
    with warnings.catch_warnings(action="ignore"):  # that some of these are far from real runs
        exact = load_model("nrfit2026").predict(q, chi1, chi2)
    runs = pd.DataFrame({"id": [f"run-{n}" for n in range(count)], "code": "synthetic"})
    runs = runs.assign(q=q, chi1=chi1, chi2=chi2, weight=1.0)
    runs["final_spin"] = random.normal(exact.final_spin, 2e-4)
    runs["radiated_energy"] = random.normal(exact.radiated_energy, 1e-4)
    runs.to_csv("runs.csv", index=False)
    metadata = {
        run.id: {
            "reference_mass1": run.q / (1 + run.q),
            "reference_mass2": 1 / (1 + run.q),
            "reference_dimensionless_spin1": [0, 0, run.chi1],
            "reference_dimensionless_spin2": [0, 0, run.chi2],
            "reference_eccentricity": 1e-4,
            "remnant_mass": 1 - run.radiated_energy,
            "remnant_dimensionless_spin": [0, 0, run.final_spin],
        }
        for run in runs.itertuples()
    }
    Path("runs.json").write_text(json.dumps(metadata))


def measure(arguments: tuple[str, ...], folder: str) -> tuple[float, float]:
    """Return the CPU seconds and the peak megabytes of one nrfit command."""
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            [sys.executable, "-m", "nrfitcli", *arguments],
            cwd=folder,
            env=os.environ | {"NRFIT_CACHE": os.path.join(folder, "cache")},
            stdout=subprocess.DEVNULL,
            stderr=log,
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            sys.exit(f"nrfit {' '.join(arguments)} failed:\n{log.read().decode()}")
    unit = 1 if sys.platform == "darwin" else 1024
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, action="append", help="a size to measure; repeats")
    parser.add_argument("--write", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.write:
        write_runs(options.write)
        return
    print("| Runs | " + " | ".join(WORK) + " |\n|---:|" + "---:|" * len(WORK))
    for count in options.runs or SIZES:
        with tempfile.TemporaryDirectory() as folder:
            # A child inherits its parent's peak memory, so this process must stay small.
            script = os.path.abspath(__file__)
            subprocess.run([sys.executable, script, f"--write={count}"], cwd=folder, check=True)
            cells = ["{:.1f} s, {:.0f} MB".format(*measure(work, folder)) for work in WORK.values()]
        print(f"| {count:,} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
