"""Files of format version 1 must open, whole, in every later release. Never rewrite them."""

import json
from pathlib import Path

import numpy as np
import pytest

import nrfitcli

FOLDER = Path(__file__).parent / "version1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::nrfitcli.NrfitWarning")


@pytest.mark.parametrize("name", EXPECTED["predictions"])
def test_a_stored_model_predicts_what_it_did(name):
    remnant = nrfitcli.load_model(FOLDER / name).predict(**EXPECTED["binaries"], interval=0.9)
    for key, values in EXPECTED["predictions"][name].items():
        np.testing.assert_allclose(getattr(remnant, key), values, rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", EXPECTED["predictions"])
def test_nothing_is_lost_on_opening_and_saving(name, tmp_path):
    nrfitcli.load_model(FOLDER / name).save(tmp_path / name)
    assert json.loads((tmp_path / name).read_text()) == json.loads((FOLDER / name).read_text())


def test_an_unfinished_fit_can_be_finished_with_its_own_options(nrfit):
    nrfit("fit-3d", FOLDER / "synthetic-unfinished.json")
    fit = json.loads(Path("fit.json").read_text())["quantities"]["final_spin"]
    assert (fit["spin_parameter"], fit["definition"]["combine"]) == ("chi-eff", "product")
    assert fit["steps"]["3d"]["chosen"] == "lin2+quad3+mix3"
