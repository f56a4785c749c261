"""Files of format version 2 must open, whole, in every later release. Never rewrite them.

All three were fitted to synthetic runs.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import nrfitcli

FOLDER = Path(__file__).parent / "version2"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::nrfitcli.NrfitWarning")


@pytest.mark.parametrize("case", EXPECTED["cases"], ids=lambda case: case["file"])
def test_a_stored_model_predicts_what_it_did(case):
    model = nrfitcli.load_model(FOLDER / case["file"])
    remnant = model.predict(**EXPECTED["binaries"], **case["options"], interval=0.9)
    for key, values in case["prediction"].items():
        np.testing.assert_allclose(getattr(remnant, key), values, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("name", sorted({case["file"] for case in EXPECTED["cases"]}))
def test_nothing_is_lost_on_opening_and_saving(name, tmp_path):
    stored = json.loads((FOLDER / name).read_text())
    nrfitcli.load_model(FOLDER / name).save(tmp_path / name)
    assert stored["version"] == 2
    assert json.loads((tmp_path / name).read_text()) == stored
