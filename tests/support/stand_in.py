"""A stand-in for the paper's 427 runs, from the public catalogs that it drew on."""

from functools import cache
from pathlib import Path

from nrfitcli.catalog.load import load_catalog
from nrfitcli.catalog.table import runs_of


@cache
def stand_in(data: Path):
    """Return the `Catalog` of 449 runs, given the folder of real catalogs.

    They are SXS up to 0305 with its deprecated runs, RIT up to 0126, the nonprecessing
    GaTech runs less the paper's outliers, and the paper's BAM table.
    """
    sources = [
        data / "sxs" / "simulations_v3.0.0.bz2",
        data / "rit" / "rit_catalog.json",
        data / "gatech" / "catalog-table.txt",
        "paper-bam",
    ]
    runs = runs_of(load_catalog(sources, include_deprecated=True))
    last = {"SXS": 305, "RIT": 126}
    later = [
        name
        for name, code in zip(runs.ids, runs.codes, strict=True)
        if code in last and int(name[-4:]) > last[code]
    ]
    outliers = runs_of(load_catalog("paper-outliers"))
    rejected = outliers.ids[outliers.codes == "GaTech"]
    return load_catalog(sources, include_deprecated=True, exclude=[*later, *rejected])
