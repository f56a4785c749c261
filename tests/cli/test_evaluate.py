"""``nrfit evaluate`` for one binary."""

import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import pytest

import nrfitcli
from nrfitcli.model.builtin.registry import BUILT_IN, load_fit
from nrfitcli.model.file.document import write_fit

BINARY = ("--q", 4, "--chi1", 0.5, "--chi2", -0.3)
OUTPUTS = ("final_spin", "final_mass", "radiated_energy")


@pytest.fixture
def evaluate(nrfit):
    return lambda *args: json.loads(nrfit("evaluate", *args, "--format", "json").stdout)


def test_json_is_flat_and_at_full_precision(evaluate):
    expected = vars(nrfitcli.load_model().predict(4, 0.5, -0.3))
    given = {"model": "uib2016", "synthetic": False, "q": 4, "chi1": 0.5, "chi2": -0.3}
    assert evaluate(*BINARY) == given | expected


def test_csv_has_the_keys_and_digits_of_json(nrfit, evaluate):
    record = evaluate(*BINARY, "--interval", 0.9)
    text = nrfit("evaluate", *BINARY, "--interval", 0.9, "--format", "csv").stdout
    (row,) = csv.DictReader(io.StringIO(text))
    assert list(row) == list(record)
    assert row.pop("model") == record.pop("model")
    assert {key: json.loads(cell) for key, cell in row.items()} == record


def test_masses_set_the_units_of_mass_and_energy(nrfit, evaluate, lal):
    flags = ("--m1", 36, "--m2", 29, "--chi1", 0.4, "--chi2", -0.1)
    record = evaluate(*flags)
    expected = lal.bbh_final_mass_non_precessing_UIB2016(36, 29, 0.4, -0.1)
    assert record["final_mass"] == pytest.approx(expected, abs=1e-10)
    assert record["final_mass"] + record["radiated_energy"] == pytest.approx(65, abs=1e-12)
    assert "in the units of m1 and m2" in nrfit("evaluate", *flags).stdout


def test_the_table_names_the_model_and_fits_80_columns(nrfit):
    text = nrfit("evaluate", *BINARY, "--interval", 0.9).stdout
    assert all(part in text for part in ("uib2016", "0.724313", "90% prediction interval"))
    assert max(map(len, text.splitlines())) <= 80
    assert "\x1b" not in text


def test_body_1_is_the_lighter_below_q_1(evaluate):
    assert round(evaluate("--q", 0.25, "--chi1", 0.8, "--chi2", 0)["final_spin"], 4) == 0.4872
    assert round(evaluate("--q", 4, "--chi1", 0.8, "--chi2", 0)["final_spin"], 4) == 0.8755


def test_nearly_equal_masses_give_the_equal_mass_result(evaluate):
    near, equal = (evaluate("--q", q, *BINARY[2:]) for q in ("1.000000007", "1"))
    assert all(abs(near[key] - equal[key]) < 1e-8 for key in OUTPUTS)


@pytest.mark.parametrize("model", BUILT_IN)
@pytest.mark.parametrize("q", ["1e-320", "1", "1e308"])
@pytest.mark.parametrize("spin", ["1.0000000000005", "-1.0000000000005"])
def test_the_edges_of_the_domain_give_numbers(evaluate, model, q, spin):
    record = evaluate("--model", model, "--q", q, "--chi1", spin, "--chi2", spin)
    assert all(abs(record[key]) < 1.1 for key in OUTPUTS if key in record)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--q nan --chi1 0 --chi2 0", "q is nan; it must be a finite number above 0"),
        ("--q 0 --chi1 0 --chi2 0", "q is 0.0; it must be a finite number above 0"),
        ("--q inf --chi1 0 --chi2 0", "q is inf"),
        ("--q 1 --chi1 1.2 --chi2 0", "chi1 is 1.2; it must be from -1 to 1"),
        ("--q 1 --chi1 0 --chi2 nan", "chi2 is nan"),
        ("--q 1 --chi1 0.8,0,0.8 --chi2 0", "0.8,0,0.8, of magnitude 1.13137; that must be from 0"),
        ("--q 1 --chi1 0,5 --chi2 0", "'0,5' is not a number"),
        ("--m1 -3 --m2 -2 --chi1 0 --chi2 0", "m1 is -3.0"),
        ("--m1 1e308 --m2 1e308 --chi1 0 --chi2 0", "m1 + m2 is inf"),
        ("--m1 3 --chi1 0 --chi2 0", "both --m1 and --m2"),
        ("--q 2 --m1 2 --m2 1 --chi1 0 --chi2 0", "either --q"),
        ("--q 2 --chi1 0", "Give --chi2"),
        ("--q 2 --chi1 0 --chi2 0 --interval 90", "between 0 and 1"),
        ("--q 2 --chi1 0 --chi2 0 --interval 0", "between 0 and 1"),
        ("--q 2 --chi1 0 --chi2 0 --confidence", "give --interval"),
        ("--q 2 --chi1 0 --chi2 0 --model absent", "no fit file or built-in model named absent"),
        ("--q 2 --chi1 0 --chi2 0 --quantity kick", "has no kick"),
        ("--q 2 --chi1 0 --chi2 0 --summary", "--summary goes with --input"),
        ("--q 2 --chi1 0 --chi2 0 -o one.parquet", "a table, JSON or CSV"),
        ("--input - --model -", "Only one of"),
    ],
)
def test_bad_input_is_named(nrfit, flags, message):
    result = nrfit("evaluate", *flags.split(), status=2)
    assert message in result.stderr
    assert not result.stdout


def test_a_spin_vector_is_augmented_and_says_so(nrfit, evaluate):
    flags = ("--q", 3, "--chi1", "-0.3,0.4,0.2", "--chi2", 0.1)
    aligned = evaluate("--q", 3, "--chi1", 0.2, "--chi2", 0.1)
    record = evaluate(*flags)
    assert record["final_spin"] ** 2 == pytest.approx(aligned["final_spin"] ** 2 + (9 / 32) ** 2)
    assert record["final_mass"] == aligned["final_mass"]
    assert "augmented" in nrfit("evaluate", *flags).stderr


def test_the_confidence_interval_lies_within_the_prediction_interval(evaluate):
    flags = (*BINARY, "--model", "nrfit2026", "--interval", 0.9)
    wide, narrow = evaluate(*flags), evaluate(*flags, "--confidence")
    for key in OUTPUTS:
        lower, upper = f"{key}_lower", f"{key}_upper"
        assert wide[lower] < narrow[lower] < wide[key] < narrow[upper] < wide[upper]


def test_extrapolation_warns_once_on_standard_error(nrfit):
    result = nrfit("evaluate", "--q", 50, *BINARY[2:], "--format", "json")
    assert result.stderr.count("extrapolating") == 1
    assert json.loads(result.stdout)["q"] == 50


def test_quantity_narrows_the_keys(evaluate):
    assert set(evaluate(*BINARY, "--quantity", "final-spin")) & set(OUTPUTS) == {"final_spin"}


def test_the_suffix_of_the_output_sets_the_format(nrfit, evaluate):
    assert not nrfit("evaluate", *BINARY, "-o", "one.json").stdout
    assert json.loads(Path("one.json").read_text()) == evaluate(*BINARY)


def test_a_synthetic_model_says_so_and_its_name_stays_text(nrfit, evaluate):
    write_fit(load_fit("uib2016"), "=1+1")
    document = json.loads(Path("=1+1").read_text())
    document["provenance"]["synthetic"] = True
    del document["checksum"]
    Path("=1+1").write_text(json.dumps(document))
    flags = (*BINARY, "--model", "=1+1")
    assert evaluate(*flags)["synthetic"] is True
    assert "=1+1 (fitted to synthetic data)" in nrfit("evaluate", *flags).stdout
    assert "\n'=1+1,true," in nrfit("evaluate", *flags, "--format", "csv").stdout
    table = nrfit("evaluate", "--input", "-", "--model", "=1+1", stdin="q,chi1,chi2\n2,0,0\n")
    assert table.stdout.endswith(",'=1+1,true\n")
    piped = nrfit("evaluate", *BINARY, "--model", "-", stdin=json.dumps(document))
    assert "synthetic" in piped.stdout


@pytest.mark.parametrize(
    ("flags", "allowed"),
    [
        ("--q 4 --chi1 0.5 --chi2 0 --interval 0.9", {"numpy"}),
        ("--q 4 --chi1 0.5 --chi2 0 --interval 0.9 --model nrfit2026 --format json", {"numpy"}),
        ("--help", set()),
        ("--input -", {"numpy", "pyarrow"}),
    ],
)
def test_nothing_slow_is_imported(flags, allowed):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "nrfitcli", "evaluate", *flags.split()],
        input="name,q,chi1,chi2\na,2,0,0\n",
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert imported & {"numpy", "scipy", "pandas", "rich", "pyarrow", "matplotlib"} == allowed


def test_every_listed_model_evaluates_under_the_same_key(nrfit, evaluate):
    listed = json.loads(nrfit("models", "--format", "json").stdout)
    assert "uib2016" in [entry["model"] for entry in listed]
    for entry in listed:
        record = evaluate("--model", entry["model"], "--q", 2, "--chi1", 0, "--chi2", 0)
        assert record["model"] == entry["model"] and set(entry["quantities"]) <= set(record)
        assert entry["kick"] == ("final_kick_rms" in record)
        assert entry["citation"] in nrfit("models").stdout
