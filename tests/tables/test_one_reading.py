"""A catalog and ``evaluate`` make the same binaries of the same columns."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import nrfitcli

from support.catalogs import numbers

pytestmark = pytest.mark.filterwarnings("ignore::nrfitcli.errors.NrfitWarning")


def final_spins(nrfit, table):
    output = nrfit("evaluate", "--input", "-", "--format", "json", stdin=table).stdout
    return [row["final_spin"] for row in json.loads(output)]


@pytest.mark.parametrize(
    ("header", "rows", "binaries"),
    [
        ("GTID,q,a1z,a2z", ["GT1,0.40,0.4,0"], [(2.5, 0.4, 0)]),
        ("mass_ratio,chi1,chi2", ["2,0.4,0", "0.5,0.4,0"], [(2, 0, 0.4), (2, 0.4, 0)]),
        ("mass_ratio,chi1,chi2", ["0.5,0.4,0"], [(2, 0.4, 0)]),
        ("mass_ratio,chi1,chi2", ["2,0.4,0"], [(2, 0.4, 0)]),
        ("q,mass_ratio,chi1,chi2", ["3,0.33,0.4,0", "4,4,0.4,0"], [(3, 0.4, 0), (4, 0.4, 0)]),
        ("reference_mass_ratio,chi1,chi2", ["0.5,0.4,0"], [(2, 0, 0.4)]),
        ("m1_source,m2_source,chi1,chi2", ["10,20,0.4,0"], [(2, 0, 0.4)]),
        ("q,a_1,tilt_1,a_2,tilt_2,phi_12", ["2,0,nan,0.4,0,nan"], [(2, 0, 0.4)]),
    ],
)
def test_both_read_these_binaries(nrfit, header, rows, binaries):
    table = f"{header},af,Erad\n" + "".join(f"{row},0.6,0.03\n" for row in rows)
    Path("runs.csv").write_text(table)
    assert_allclose(numbers(nrfitcli.load_catalog("runs.csv"))[:, :3], binaries)
    expected = nrfitcli.load_model().predict(*np.transpose(binaries)).final_spin
    assert_allclose(sorted(final_spins(nrfit, table)), sorted(expected))


def test_a_mass_ratio_that_exceeds_one_late_in_a_stream_is_refused(nrfit, monkeypatch):
    monkeypatch.setattr("nrfitcli.samples.text_blocks.BLOCK", 100)
    table = "mass_ratio,chi1,chi2\n" + "0.5,0.4,0\n" * 50 + "2,0.4,0\n"
    assert (
        "--column q=mass_ratio" in nrfit("evaluate", "--input", "-", stdin=table, status=2).stderr
    )


@pytest.mark.parametrize(
    "frame",
    [
        (),
        ("orbital_frequency",),
        ("LNhat", "nhat"),
        ("orbital_frequency", "position1", "position2"),
    ],
)
def test_spin_vectors_are_rotated_into_the_frame_that_the_table_gives(nrfit, frame):
    vectors = {"dimensionless_spin1": [0.6, 0, 0.2], "dimensionless_spin2": [0, 0, 0]}
    axes = {"orbital_frequency": [0, 0, 0.02], "LNhat": [0, 0, 1], "nhat": [1, 0, 0]}
    axes |= {"position1": [3, 0, 0], "position2": [-9, 0, 0]}
    vectors |= {name: axes[name] for name in frame}
    turn = Rotation.from_rotvec([0.3, -0.5, 0.9] if frame else [0, 0, 0])
    header = ",".join(f"reference_{name}_{axis}" for name in vectors for axis in "xyz")
    cells = ",".join(map(str, turn.apply(list(vectors.values())).ravel()))
    table = f"reference_mass_ratio,{header}\n3,{cells}\n"
    assert final_spins(nrfit, table) == [pytest.approx(0.712810, abs=1e-6)]
