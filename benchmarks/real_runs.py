"""The real runs that accuracy is measured on."""

import argparse
import os
from pathlib import Path

import nrfitcli


def add_data_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data",
        default=os.environ.get("NRFIT_TEST_DATA"),
        help="the folder of real catalogs, as for the tests (default: $NRFIT_TEST_DATA)",
    )


def load(data: str | None, *, gatech: bool = False) -> nrfitcli.Catalog:
    """Return the SXS, RIT and BAM runs, from the folder `data` or else by download."""
    files = {"sxs:v3.0.0": "sxs/simulations_v3.0.0.bz2", "rit": "rit/rit_catalog.json"}
    if gatech:
        files["gatech"] = "gatech/catalog-table.txt"
    sources = (name if data is None else Path(data, file) for name, file in files.items())
    return nrfitcli.load_catalog(*sources, "paper-bam")
