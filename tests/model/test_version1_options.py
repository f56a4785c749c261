"""Version 1 files of each kind of fit, which release 1.0.0 made from the demo. Never rewrite them.

`expected-options.json` holds the arguments of some calls, and what that release returned.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import nrfitcli

FOLDER = Path(__file__).parent / "version1"
EXPECTED = json.loads((FOLDER / "expected-options.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::nrfitcli.NrfitWarning")


@pytest.mark.parametrize("call", EXPECTED["calls"])
@pytest.mark.parametrize("name", EXPECTED["results"])
def test_a_stored_model_gives_the_values_and_intervals_that_it_did(name, call):
    outputs = vars(nrfitcli.load_model(FOLDER / name).predict(**EXPECTED["calls"][call]))
    expected = EXPECTED["results"][name][call]
    assert list(outputs) == list(expected)
    for key, values in expected.items():
        end = key.rpartition("_")[2]
        if call == "tilted" and end in ("lower", "upper"):
            # That release left the error of precession out of its intervals.
            widening = (outputs[key] - values) * (1 if end == "upper" else -1)
            assert (widening > -1e-11).all() and widening.max() < 0.03
        else:
            np.testing.assert_allclose(outputs[key], values, rtol=0, atol=1e-11, err_msg=key)


@pytest.mark.parametrize("name", EXPECTED["results"])
def test_a_stored_model_is_saved_as_it_was_read(name, tmp_path):
    nrfitcli.load_model(FOLDER / name).save(tmp_path / name)
    assert json.loads((tmp_path / name).read_text()) == json.loads((FOLDER / name).read_text())


def test_a_quantity_of_ones_own_can_be_refitted_from_its_file_alone(nrfit):
    name = "synthetic-own-quantity.json"
    nrfit("fit-3d", FOLDER / name, "-o", "again.json")
    remnant = nrfitcli.load_model("again.json").predict(**EXPECTED["calls"]["confidence"])
    for key, values in EXPECTED["results"][name]["confidence"].items():
        np.testing.assert_allclose(getattr(remnant, key), values, rtol=0, atol=1e-7, err_msg=key)
