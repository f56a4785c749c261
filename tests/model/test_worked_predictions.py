"""What a prediction adds to the formula: in-plane spin, bounds, and the warning of its range."""

import json
import math
import warnings

import pytest

import nrfitcli

pytestmark = pytest.mark.filterwarnings("ignore::nrfitcli.NrfitWarning")


def test_in_plane_spins_add_as_vectors_weighted_by_the_squared_masses():
    """At q = 3 the sum is (9 (0.4, 0.5) + (−0.6, −0.5)) / 16 = (3, 4) / 16."""
    model = nrfitcli.load_model()
    aligned = model.predict(3, 0.2, 0.1)
    tilted = model.predict(3, 0.2, 0.1, in_plane1=(0.4, 0.5), in_plane2=(-0.6, -0.5))
    assert tilted.final_spin == pytest.approx(math.hypot(aligned.final_spin, 5 / 16), rel=1e-13)
    assert tilted.final_mass == aligned.final_mass


def test_the_interval_of_a_magnitude_starts_at_the_in_plane_spin_if_the_sign_is_open():
    model = nrfitcli.load_model()
    chi1 = -0.5
    for _ in range(30):  # towards the binary whose remnant does not spin
        chi1 -= model.predict(7, chi1, 0).final_spin
    aligned = model.predict(7, chi1, 0, interval=0.9)
    assert aligned.final_spin_lower < 0 < aligned.final_spin_upper
    tilted = model.predict(7, chi1, 0, in_plane2=(0.064, 0), interval=0.9)
    assert 0.95e-3 < tilted.final_spin_lower < 1e-3  # the rest is the error of precession
    upper = math.hypot(aligned.final_spin_upper, 1e-3)
    assert upper < tilted.final_spin_upper < 1.05 * upper


def test_intervals_end_at_the_physical_bounds():
    remnant = nrfitcli.load_model().predict(1e5, 1, 1, interval=0.9)
    assert remnant.final_spin_lower < remnant.final_spin < remnant.final_spin_upper == 1
    assert 0 == remnant.radiated_energy_lower < remnant.radiated_energy
    assert remnant.final_mass_upper == 1


@pytest.mark.parametrize(
    ("binary", "inside"),
    [
        ((3, -0.5, 0.7), True),
        ((3, -0.6, 0), False),
        ((3, 0, 0.8), False),
        ((8, 0, 0), True),
        ((1 / 8, 0, 0), True),
        ((8, 0, 0.1), False),
        ((1 / 8, 0.1, 0), False),
        ((1 / 12, 0, 0), False),
    ],
)
def test_a_model_extrapolates_where_any_of_its_quantities_does(binary, inside, tmp_path):
    path = tmp_path / "fit.json"
    nrfitcli.load_model().save(path)
    document = json.loads(path.read_text())
    del document["checksum"]
    spin, energy = document["quantities"].values()
    spin["range"] = {"max_q": 10, "min_spin": -0.9, "max_spin": 0.7, "max_spinning_q": 10}
    energy["range"] = {"max_q": 20, "min_spin": -0.5, "max_spin": 0.9, "max_spinning_q": 4}
    path.write_text(json.dumps(document))
    model = nrfitcli.load_model(path)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.predict(*binary)
    assert any("extrapolating" in str(warning.message) for warning in caught) != inside
