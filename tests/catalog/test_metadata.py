import json
import math
import zipfile

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from nrfitcli.catalog.load import load_catalog
from nrfitcli.catalog.table import runs_of
from nrfitcli.errors import InputError, NrfitWarning
from nrfitcli.physics.quantity import Quantity

from support.catalogs import key_value_lines, numbers, reasons, rit_run, sxs_run, zipped

THE_RUN = [[3, -0.75, 0.25, -0.125, 0.02]]


def archive_of(document, method=zipfile.ZIP_BZIP2):
    return zipped(json.dumps(document), method, ["simulations.json"])


def flat(run):
    fields = {"name": "SXS:BBH:9001"}
    for key, value in run.items():
        key = key.replace("reference", "relaxed")
        if "spin" in key:
            fields |= {f"{key}_{axis}": part for axis, part in zip("xyz", value, strict=True)}
        elif key != "alternative_names":
            fields[key] = value
    return fields


def oldest():
    run = {k.replace("reference", "relaxed"): v for k, v in sxs_run().items() if "spin" not in k}
    spins = {"relaxed_spin1": -0.75 * 1.5**2, "relaxed_spin2": 0.25 * 0.5**2}
    spins["remnant_spin"] = -0.125 * 1.96**2
    return run | {key: [0, 0, z] for key, z in spins.items()}


def sxscatalog_frame():
    from sxscatalog.simulations import Simulations

    runs = {
        "SXS:BBH:9001": sxs_run(reference_eccentricity="<1e-4"),
        "SXS:BBH:9002": sxs_run(keywords="deprecated"),
    }
    vectors = (
        "reference_orbital_frequency reference_position1 reference_position2 remnant_velocity "
        "initial_ADM_linear_momentum initial_ADM_angular_momentum"
    )
    for run in runs.values():
        run |= {key: [0.0, 0.0, 1.0] for key in vectors.split()}
    return Simulations(runs).dataframe.to_csv()


def rit_downloaded():
    run = {key.replace("-", "_"): value for key, value in rit_run().items()}
    run |= {key: float(run[key]) for key in run if "mass" in key or "chi" in key}
    return run | {"eccentricity": [], "relaxed_chi1": [0, 0, run.pop("relaxed_chi1z")]}


SXS_FORMS = {
    "archive": lambda: archive_of({"SXS:BBH:9001": sxs_run(reference_mean_anomaly=math.nan)}),
    "deflated archive": lambda: archive_of({"SXS:BBH:9001": sxs_run()}, zipfile.ZIP_DEFLATED),
    "catalog.json": lambda: {"modified": "2019", "simulations": {"SXS:BBH:9001": sxs_run()}},
    "flat records": lambda: [flat(sxs_run())],
    "data frame": sxscatalog_frame,
    "vectors as text": lambda: pd.DataFrame([sxs_run()]).to_csv(),
    "metadata.json": sxs_run,
    "metadata.txt": lambda: key_value_lines(sxs_run()),
    "dimensionful spins": lambda: key_value_lines(oldest()),
}
RIT_FORMS = {
    "strings": lambda: {"RIT:BBH:9001": rit_run()},
    "downloaded": lambda: archive_of({"RIT:BBH:9001": rit_downloaded()}),
    "Metadata.txt": lambda: key_value_lines(rit_run()),
    "CSV with hyphens": lambda: pd.DataFrame([rit_run(relaxed_chi1x="")]).to_csv(),
    "CSV with underscores": lambda: pd.DataFrame([rit_downloaded()]).to_csv(index=False),
}


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("form", SXS_FORMS)
def test_every_sxs_container_gives_the_reference_values(load, notices, form):
    catalog = load(SXS_FORMS[form]())
    assert_allclose(numbers(catalog), THE_RUN, rtol=1e-13)
    assert (runs_of(catalog).ids[0], runs_of(catalog).codes[0]) == ("SXS:BBH:9001", "SXS")
    assert "reference (relaxed) values" in notices.text


@pytest.mark.parametrize("form", RIT_FORMS)
def test_every_rit_spelling_gives_the_relaxed_values(load, form):
    catalog = load(RIT_FORMS[form]())
    assert_allclose(numbers(catalog), THE_RUN, rtol=1e-13)
    assert (runs_of(catalog).ids[0], runs_of(catalog).codes[0]) == ("RIT:BBH:9001", "RIT")
    assert_allclose(runs_of(catalog).values["peak_luminosity"], [1e-3])


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"keywords": "deprecated"}, "deprecated"),
        ({"keywords": ["Aligned-Spins", "deprecated"]}, "deprecated"),
        ({"keywords": ["not-deprecated"]}, None),
        ({"object2": "ns"}, "not two black holes"),
        ({"object_types": "BHNS"}, "not two black holes"),
        ({"reference_dimensionless_spin2": [8e-4, 8e-4, 0]}, "precessing"),
        ({"reference_eccentricity": 3e-3}, "eccentric"),
        ({"reference_eccentricity": "<7.9e+00"}, "eccentric"),
        ({"reference_eccentricity": "<1e-4"}, None),
        ({"reference_eccentricity": -1}, "eccentricity unknown"),
        ({"reference_eccentricity": "simulation too short"}, "eccentricity unknown"),
        ({"reference_eccentricity": math.nan}, "eccentricity unknown"),
        ({"remnant_mass": "not measured"}, "missing value"),
        ({"remnant_dimensionless_spin": "None"}, "missing value"),
        ({"reference_dimensionless_spin1": "NaN"}, "missing value"),
    ],
)
def test_sxs_runs_are_cut_for_the_right_reason(load, changes, reason):
    assert reasons(load({"good": sxs_run(), "other": sxs_run(**changes)})).get("other") == reason


@pytest.mark.parametrize(
    ("name", "changes", "reason"),
    [
        ("RIT:BBH:9002", {"eccentricity": ""}, None),
        ("RIT:BBH:9002", {"eccentricity": "0.015"}, None),
        ("RIT:BBH:9002", {"eccentricity": "-1"}, "eccentricity unknown"),
        ("RIT:eBBH:9002", {"eccentricity": "0"}, "eccentricity unknown"),
        ("RIT:eBBH:9002", {"eccentricity": "0.3"}, "eccentric"),
        ("RIT:BBH:9002", {"system_type": "Precessing"}, "precessing"),
        ("RIT:BBH:9002", {"relaxed_chi2y": "0.2"}, "precessing"),
        ("RIT:BBH:9002", {"final_chi": ""}, "missing value"),
    ],
)
def test_rit_runs_are_cut_for_the_right_reason(load, name, changes, reason):
    assert reasons(load({"good": rit_run(), name: rit_run(**changes)})).get(name) == reason


def test_a_luminosity_of_zero_is_missing(load):
    runs = {"good": rit_run(), "dark": rit_run(peak_luminosity_ergs_per_sec="0")}
    assert len(load(runs)) == 2
    assert reasons(load(runs, quantities=["peak-luminosity"])) == {"dark": "missing value"}


def test_initial_values_are_used_only_if_there_are_no_others_and_it_is_said(load, notices):
    run = {key: value for key, value in sxs_run(remnant_mass=0.98).items() if "ref" not in key}
    catalog = load(run, max_eccentricity=math.inf)
    assert_allclose(numbers(catalog)[0, :3], [7 / 3, -0.7, 0.2])
    assert "its initial ones are used" in notices.text


def test_a_quantity_of_the_user_is_found_in_the_raw_metadata(load):
    kick = Quantity("kick", "remnant_velocity_mag", "V", "sum")
    catalog = load(sxs_run(remnant_velocity=[3e-4, 4e-4, 0]), quantities=[kick])
    assert_allclose(runs_of(catalog).measurements(kick).values, [5e-4])


@pytest.mark.parametrize("q", ["4.00", "0.25"])
def test_body_1_of_gatech_is_the_heavier_whichever_ratio_is_listed(load, notices, q):
    text = f"""\
| GTID   | GT_Tag | q   | a1x | a1y | a1z | a2x | a2y | a2z  | af  | mf   |
|--------+--------+-----+-----+-----+-----+-----+-----+------+-----+------|
| GT9001 | one    | {q} | 0   | 0   | 0.5 | 0   | 0   | -0.3 | 0.7 | 0.97 |
| GT9002 | two    | {q} | 0   | 0   | 0.1 | 0   | 0   | 0    | -   | -    |
| GT9003 | three  | {q} | 0   | 0   | 0.1 | 0.4 | 0   | 0    | 0.5 | 0.98 |
| GT9004 | four   | {q} | 0   | 0   | 0.1 | 0   | 0   | 0    | 0.5 | 0.98 |
"""
    catalog = load(text, exclude=["four"])
    assert_allclose(numbers(catalog), [[4, 0.5, -0.3, 0.7, 0.03]])
    assert runs_of(catalog).codes.tolist() == ["GaTech"]
    assert list(reasons(catalog).values()) == ["missing value", "precessing", "excluded"]
    assert "never exceeds" not in notices.text


def test_a_folder_gives_each_run_once_at_its_highest_resolution(write, tmp_path):
    best = sxs_run(simulation_name="invented/Lev10")
    write(sxs_run(remnant_mass=1.9), "a/Lev3/metadata.json")
    write(best, "a/Lev10/metadata.json")
    write(key_value_lines(best), "a/Lev10/metadata.txt")
    write(key_value_lines(rit_run()), "RIT-9001-n100.txt")
    write("Notes on these runs.", "README.txt")
    (tmp_path / "a" / "loop").symlink_to(tmp_path)
    catalog = load_catalog(tmp_path)
    assert_allclose(numbers(catalog), THE_RUN * 2)
    assert sorted(run.reason for run in catalog.dropped) == ["duplicate", "lower resolution"]


def test_a_damaged_metadata_file_in_a_folder_is_named(write, tmp_path):
    write(json.dumps(sxs_run())[:100], "bad/metadata.json")
    with pytest.raises(InputError, match=r"no SXS or RIT metadata.*bad/metadata\.json"):
        load_catalog(tmp_path)
    write(sxs_run(), "good/metadata.json")
    with pytest.warns(NrfitWarning, match="unreadable: bad/metadata.json"):
        assert len(load_catalog(tmp_path)) == 1


def test_two_runs_in_one_metadata_file_are_refused(load):
    with pytest.raises(InputError, match="gives remnant-mass twice"):
        load(key_value_lines(sxs_run()) + key_value_lines(sxs_run(remnant_mass=1.9)))
