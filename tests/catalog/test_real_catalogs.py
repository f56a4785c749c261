import json
import zipfile
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nrfitcli import load_model
from nrfitcli.catalog.load import load_catalog
from nrfitcli.catalog.table import runs_of
from nrfitcli.physics.runs import subsets

from support.catalogs import numbers, reasons
from support.stand_in import stand_in

pytestmark = pytest.mark.filterwarnings("ignore:.*extrapolating")


def subset_sizes(catalog):
    return [rows.sum() for rows in subsets(runs_of(catalog).binaries).values()]


def residuals(catalog):
    predicted = load_model("uib2016").predict(*numbers(catalog).T[:3])
    return numbers(catalog)[:, 3:] - np.c_[predicted.final_spin, predicted.radiated_energy]


def test_sxs_has_602_usable_runs_with_signed_final_spins(sxs_file):
    catalog = load_catalog(sxs_file)
    assert (len(catalog), len(catalog) + len(catalog.dropped)) == (602, 4170)
    assert subset_sizes(catalog)[:2] == [76, 36]
    assert (runs_of(catalog).values["final_spin"] < 0).sum() == 43
    assert catalog.sources[0].version == "v3.0.0"


def test_rit_has_611_usable_runs_and_610_luminosities(rit_file):
    catalog = load_catalog(rit_file)
    assert len(catalog) == 611
    assert np.isfinite(runs_of(catalog).values["peak_luminosity"]).sum() == 610


def test_gatech_has_127_usable_runs_and_13_of_the_papers_outliers(gatech_file):
    assert len(load_catalog(gatech_file)) == 127
    both = load_catalog(gatech_file, "paper-outliers")
    assert Counter(reasons(both).values())["duplicate"] == 13


@pytest.mark.parametrize("source", ["sxs_file", "rit_file", "gatech_file"])
def test_each_catalog_lies_close_to_the_published_fit(request, source):
    errors = abs(residuals(load_catalog(request.getfixturevalue(source))))
    assert (np.percentile(errors, 75, axis=0) < 1e-3).all()


def test_four_vintages_of_single_runs_agree_with_the_archive(data, sxs_file):
    single = load_catalog(data / "sxs" / "single")
    assert reasons(single) == {"SXS:BBH:1984": "precessing"}
    archive = load_catalog(sxs_file, include_deprecated=True)
    rows = [runs_of(archive).ids.tolist().index(name) for name in runs_of(single).ids]
    assert_allclose(numbers(single), numbers(archive)[rows], atol=5e-4)


@pytest.mark.filterwarnings("ignore")
def test_the_data_frame_of_sxscatalog_gives_the_runs_of_the_archive(sxs_file, tmp_path):
    from sxscatalog.simulations import Simulations

    with zipfile.ZipFile(sxs_file) as archive:
        runs = dict(list(json.loads(archive.read("simulations.json")).items())[::12])
    Simulations(runs).dataframe.to_csv(tmp_path / "frame.csv")
    whole = load_catalog(sxs_file)
    expected = numbers(whole)[[name in runs for name in runs_of(whole).ids]]
    assert numbers(load_catalog(tmp_path / "frame.csv")).tolist() == expected.tolist()


def test_the_stand_in_for_the_papers_runs(data):
    counts = Counter(runs_of(stand_in(data)).codes)
    assert counts == {"SXS": 183, "RIT": 120, "GaTech": 114, "BAM": 32}


@pytest.mark.parametrize(("name", "count"), [("paper-bam", 32), ("paper-outliers", 16)])
def test_the_papers_tables_are_built_in(name, count):
    catalog = load_catalog(name)
    assert (len(catalog), catalog.synthetic) == (count, False)
    assert (np.median(abs(residuals(catalog)), axis=0) < 2e-3).all()


def test_demo_is_the_default_and_has_the_papers_subsets():
    demo = load_catalog()
    assert demo.synthetic
    assert subset_sizes(demo) == [92, 37, 60, 238]
    assert numbers(demo).tolist() == numbers(load_catalog("demo")).tolist()


def test_the_noise_of_demo_matches_its_weights():
    demo = load_catalog("demo")
    weights = runs_of(demo).weights["final_spin"]
    pulls = residuals(demo) * np.sqrt(weights)[:, None] / [1e-4, 5e-5]
    for group in (weights > 0.2, weights < 0.2):
        assert_allclose(pulls[group].std(axis=0), 1, atol=0.15)
