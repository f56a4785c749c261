"""Small catalog files with invented values, and comparisons of what is read from them."""

import io
import zipfile

import numpy as np

from nrfitcli.catalog.table import Catalog, origin_of, runs_of

HEADER = ("id", "code", "q", "chi1", "chi2", "final_spin", "radiated_energy")
ROWS = (
    ("a", "SXS", "1.0", "0.5", "-0.25", "0.7251", "0.0531"),
    ("b", "RIT", "2.5", "-0.125", "0.25", "0.5512", "0.0321"),
    ("c", "BAM", "8.0", "-0.8", "0.3", "-0.2931", "0.0071"),
)


def table(header=HEADER, rows=ROWS, delimiter=","):
    """Return the text of a plain table."""
    return "".join(delimiter.join(map(str, row)) + "\n" for row in (header, *rows))


def sxs_run(**changes):
    """Return SXS metadata with q = 3, spins −0.75 and 0.25, and E_rad = 0.02."""
    return {
        "simulation_name": "invented/Lev3",
        "alternative_names": ["PRIVATE:7", "SXS:BBH:9001"],
        "keywords": [],
        "object1": "bh",
        "object2": "bh",
        "initial_mass1": 0.7,
        "initial_mass2": 0.3,
        "initial_dimensionless_spin1": [0.0, 0.0, -0.7],
        "initial_dimensionless_spin2": [0.0, 0.0, 0.2],
        "reference_mass1": 1.5,
        "reference_mass2": 0.5,
        "reference_dimensionless_spin1": [1e-7, 0.0, -0.75],
        "reference_dimensionless_spin2": [0.0, -1e-7, 0.25],
        "reference_eccentricity": 1e-4,
        "remnant_mass": 1.96,
        "remnant_dimensionless_spin": [1e-8, 0.0, -0.125],
    } | changes


def rit_run(**changes):
    """Return the run of `sxs_run` as RIT would state it, with the lighter body first."""
    return {
        "catalog-tag": "RIT:BBH:9001",
        "resolution-tag": "n100",
        "system-type": "Aligned",
        "eccentricity": "0.001",
        "initial-mass1": "0.3",
        "initial-mass2": "0.7",
        "initial-bh-chi1z": "0.2",
        "initial-bh-chi2z": "-0.7",
        "relaxed-mass1": "0.5",
        "relaxed-mass2": "1.5",
        "relaxed-chi1z": "0.25",
        "relaxed-chi2z": "-0.75",
        "final-mass": "1.96",
        "final-chi": "-0.125",
        "peak-luminosity-ergs-per-sec": "3.628e+56",
    } | {key.replace("_", "-"): value for key, value in changes.items()}


def key_value_lines(run):
    """Return metadata as the text of a ``metadata.txt``."""

    def text(value):
        return ", ".join(map(str, value)) if isinstance(value, list) else value

    lines = (f"{key.replace('_', '-')}  = {text(value)}" for key, value in run.items())
    return "#------\n# One run\n------\n" + "\n".join(lines) + "\n"


def numbers(catalog):
    """Return q, chi1, chi2, final spin and radiated energy, with a row per run."""
    runs = runs_of(catalog)
    values = [runs.values["final_spin"], runs.values["radiated_energy"]]
    return np.column_stack([*runs.binaries.inputs.values(), *values])


def reasons(catalog):
    """Return why each run was left out, by id."""
    return {run.id: run.reason for run in catalog.dropped}


def with_other_runs(catalog, runs):
    """Return a catalog of `runs`, which claims the sources of `catalog`."""
    origin = origin_of(catalog)
    return Catalog(catalog.sources, catalog.dropped, runs, origin["options"])


def zipped(content, method=zipfile.ZIP_DEFLATED, names=("runs.csv",)):
    """Return a ZIP archive that has `content` under each of `names`."""
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as opened:
        for name in names:
            opened.writestr(zipfile.ZipInfo(name), content, method)
    return archive.getvalue()
