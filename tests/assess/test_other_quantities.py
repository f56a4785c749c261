import json

import numpy as np
import pandas as pd
import pytest

from nrfitcli import load_catalog
from nrfitcli.assess.folds import k_folds
from nrfitcli.assess.scoring import REFIT
from nrfitcli.assess.validate import validate
from nrfitcli.catalog.table import runs_of
from nrfitcli.hierarchy.options import FitOptions
from nrfitcli.physics.definition import resolve_quantities
from nrfitcli.pipeline import begin

LAL_UNIT = 1e56 / 3.628e59
"""LALSuite gives luminosities in 1e56 erg/s, and nrfit in c^5/G."""


@pytest.mark.parametrize("refine", [False, True])
def test_peak_luminosity_beats_the_published_fit_on_unseen_rit_runs(rit_file, lal, refine):
    quantities = resolve_quantities("peak-luminosity")
    catalog = load_catalog(rit_file, quantities=quantities)
    start = begin(catalog, quantities, FitOptions(refine=refine))
    held = validate(start, k_folds(runs_of(catalog))).held_out["peak_luminosity"]
    runs = held.measured.binaries
    published = LAL_UNIT * lal.bbh_peak_luminosity_non_precessing_UIB2016(
        runs.q, np.ones(len(runs)), runs.chi1, runs.chi2
    )
    median, p95 = np.percentile(abs(published / held.measured.values - 1), [50, 95])
    errors = held.errors(REFIT, relative=True)
    assert len(runs) == 610 and median == pytest.approx(0.009, abs=5e-4)
    assert errors.median < median * (0.75 if refine else 1) and errors.p95 < p95
    assert 0.85 < held.coverage(REFIT) < 0.95


def test_a_quantity_from_a_toml_file_is_validated_and_audited(nrfit, tmp_path):
    (tmp_path / "glow.toml").write_text('name = "glow"\neta_power = 2\ncombine = "product"\n')
    table = pd.DataFrame(runs_of(load_catalog("demo")).binaries.inputs)
    eta = table.q / (1 + table.q) ** 2
    spin = (table.q**2 * table.chi1 + table.chi2) / (1 + table.q**2)
    noise = np.random.default_rng(0).normal(1, 1e-3, len(table))
    table["glow"] = eta**2 * (1 + 2 * eta) / (1 - 0.4 * spin) * noise
    table["id"] = [f"run{row}" for row in table.index]
    table.to_csv("glow.csv", index=False)
    options = ("-c", "glow.csv", "--quantity", "glow.toml", "--format", "json")

    scores = json.loads(nrfit("validate", "--folds", 3, *options).stdout)["quantities"]["glow"]
    assert list(scores["overall"]) == ["n_runs", REFIT]
    assert scores["overall"][REFIT]["relative"]["rms"] == pytest.approx(1e-3, rel=0.25)

    table.loc[300, "glow"] *= 1.05
    table.to_csv("glow.csv", index=False)
    assert json.loads(nrfit("catalog", "audit", *options).stdout)["flagged"] == ["run300"]
