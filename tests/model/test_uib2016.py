import numpy as np
import pytest

from nrfitcli import InputError, NrfitWarning, load_model
from nrfitcli.algebra.evaluation import differentiate
from nrfitcli.model.builtin.uib2016 import published_fit

pytestmark = pytest.mark.filterwarnings("ignore:uib2016 is extrapolating")


def test_the_reference_binary():
    remnant = load_model().predict(4, 0.5, -0.3)
    assert remnant.final_spin == pytest.approx(0.7243130586455929, abs=1e-14)
    assert remnant.radiated_energy == pytest.approx(0.0306087545682586, abs=1e-14)
    assert remnant.final_mass == 1 - remnant.radiated_energy
    assert type(remnant.final_spin) is float


def test_it_equals_lalsuite_over_the_whole_domain_in_either_body_order(lal):
    # Nearer to q = 1 than this, LALSuite's √(1 − 4η) has itself lost the digits.
    ratios, spins = [1.0, *np.geomspace(1.001, 1e6, 80)], np.linspace(-1, 1, 21)
    q, chi1, chi2 = (axis.ravel() for axis in np.meshgrid(ratios, spins, spins))
    m1, m2 = q, np.ones_like(q)
    spin = lal.bbh_final_spin_non_precessing_UIB2016(m1, m2, chi1, chi2)
    mass = lal.bbh_final_mass_non_precessing_UIB2016(m1, m2, chi1, chi2) / (m1 + m2)
    for remnant in (load_model().predict(q, chi1, chi2), load_model().predict(1 / q, chi2, chi1)):
        np.testing.assert_allclose(remnant.final_spin, spin, rtol=0, atol=1e-12)
        np.testing.assert_allclose(remnant.final_mass, mass, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("quantity", "printed", "published"),
    [
        ("final_spin", "0.345225 0.0321306 -3.66556 7.5397", 4.409160174224525),
        ("radiated_energy", "-0.574752 -0.280958 64.6408 -88.3165", 1.8083565298668276),
    ],
)
def test_the_papers_limit_constraints_to_the_printed_digits(quantity, printed, published):
    fit = published_fit().fits[quantity]
    free, b = fit.surface.limit_names[1:], fit.coefficients
    constraint = fit.surface.limit_constraint(free)
    constant, slopes = differentiate(constraint, dict.fromkeys(free, 0.0), free)
    terms = [*(slopes * [b["b2"], b["b3"], b["b5"]]), constant]
    assert " ".join(f"{term / b['b1']:.6g}" for term in terms) == printed
    assert fit.with_numbers(constraint).value / b["b1"] == pytest.approx(published, abs=1e-12)


def test_arrays_broadcast_and_each_row_equals_its_own_prediction():
    q, chi1 = np.array([[0.25], [1.0], [7.0]]), [0.8, -0.2]
    batch = load_model().predict(q, chi1, 0)
    assert batch.final_spin.shape == (3, 2)
    assert batch.final_spin[0, 0] == pytest.approx(0.4872, abs=5e-5)
    for i, j in np.ndindex(3, 2):
        assert batch.final_spin[i, j] == load_model().predict(q[i, 0], chi1[j], 0).final_spin


def test_no_binaries_give_no_remnants():
    assert load_model().predict([], [], [], interval=0.9).final_spin_upper.shape == (0,)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.nan, 0, 0), "q is nan"),
        (([1, 2, -3], 0, 0), "index 2, q is -3"),
        ((np.inf, 0, 0), "q is inf"),
        ((2, 0, np.nan), "chi2 is nan"),
        ((2, 1.2, 0), "chi1 is 1.2.*from -1 to 1"),
        (("four", 0, 0), "real numbers"),
        ((2, 1j, 0), "real numbers"),
        (([1, 2], [0, 0, 0], 0), "broadcast"),
    ],
)
def test_impossible_binaries_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        load_model().predict(*arguments)


def test_leaving_the_calibration_range_warns_once():
    with pytest.warns(NrfitWarning, match="q up to 18") as caught:
        load_model().predict([1, 1 / 30, 50], 0, 0)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_tilt_rounded_near_pi_keeps_the_sign_of_the_final_spin():
    tilt = 3.14159
    remnant = load_model().predict(10, 0.9 * np.cos(tilt), 0, in_plane1=(0.9 * np.sin(tilt), 0))
    assert remnant.final_spin == pytest.approx(-0.4328, abs=1e-4)
