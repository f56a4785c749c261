"""Columns that state one thing twice must agree, and can reveal each other's units."""

import pytest
from numpy.testing import assert_allclose

import nrfitcli
from nrfitcli.catalog.table import runs_of
from nrfitcli.errors import InputError

from support.catalogs import numbers


def table(names, *rows):
    return f"chi1,chi2,af,{names}\n" + "".join(f"0,0,0.6,{row}\n" for row in rows)


@pytest.mark.parametrize("masses", ["36,29", "2,1", "0.51,0.5", "0.5,0.5"])
def test_the_output_of_evaluate_reads_back_as_a_catalog(nrfit, load, masses):
    output = nrfit("evaluate", "--input", "-", stdin=f"m1,m2,chi1,chi2\n{masses},0.5,0").stdout
    ((q, chi1, chi2, _, energy),) = numbers(load(output))
    assert energy == pytest.approx(nrfitcli.load_model().predict(q, chi1, chi2).radiated_energy)


@pytest.mark.parametrize(
    "cells", ["48.5,0.03,0.001", "48.5,1.5,0.05", "0.97,0.03,0.001", "0.97,1.5,0.05"]
)
def test_energy_and_its_error_are_in_the_units_that_add_up(load, cells):
    runs = runs_of(load(table("m1,m2,Mf,Erad,Erad_err", f"40,10,{cells}")))
    assert_allclose(runs.values["radiated_energy"], 0.03)
    assert_allclose(runs.weights["radiated_energy"], 1e6)


@pytest.mark.parametrize(
    ("names", "row"),
    [
        ("q,Mf,Erad", "2,0.96,0.0388"),
        ("q,Mf,Erad", "2,0.9612,0.04"),
        ("q,Mf,Erad", "2,,0.04"),
        ("m1,m2,Mf,Erad", "36.2,29.1,62.1,3.1"),
        ("q,eta,Erad", "1.15,0.25,0.04"),
        ("q,eta,Erad", "18,0.05,0.04"),
        ("q,m1,m2,Erad", "18,0.95,0.05,0.04"),
        ("q,m1,m2,Erad", "2,0.66612,0.33391,0.04"),
        ("mass_ratio,m1,m2,Erad", "0.25,40,10,0.04"),
    ],
)
def test_rounding_is_no_contradiction(load, names, row):
    assert len(load(table(names, row))) == 1


@pytest.mark.parametrize(
    ("names", "row", "said", "choice"),
    [
        ("q,Mf,Erad", "2,0.9712,0.02", "Mf = 0.9712 and Erad = 0.02", {"final_mass": "Mf"}),
        ("q,m1,m2,Erad", "2,1,1,0.04", "m1 = 1, m2 = 1 and q = 2", {"q": "q"}),
        ("q,m1,m2,Erad", "2,0.5,0.5,0.04", "m1 = 0.5, m2 = 0.5 and q = 2", {"m1": "m1"}),
        ("q,nu,Erad", "2,0.1875,0.04", "q = 2 and nu = 0.1875", {"eta": "nu"}),
    ],
)
def test_a_contradiction_is_refused_until_a_column_is_chosen(load, names, row, said, choice):
    ((ours, theirs),) = choice.items()
    with pytest.raises(InputError, match=f"line 2: {said}.*--column {ours}={theirs}"):
        load(table(names, row))
    assert len(load(table(names, row), columns=choice)) == 1


@pytest.mark.filterwarnings("ignore::nrfitcli.errors.NrfitWarning")
def test_a_final_mass_in_other_units_than_the_masses_is_named(load):
    with pytest.raises(InputError, match=r"Mf is 0.97 but m1 . m2 is 50; .* same units"):
        load(table("m1,m2,Mf", "40,10,0.97"))
