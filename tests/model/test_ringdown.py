import json
import math

import numpy as np
import pandas as pd
import pytest

import nrfitcli
from nrfitcli.physics.binary import SOLAR_MASS_SECONDS
from nrfitcli.physics.ringdown import MOST_SPIN, mode

pytestmark = pytest.mark.filterwarnings("ignore::nrfitcli.errors.NrfitWarning")

KEYS = ("ringdown_frequency", "ringdown_damping_time")


def of_remnant(spin, mass):
    (frequency, decay_rate), seconds = mode(spin), mass * SOLAR_MASS_SECONDS
    return frequency / seconds / (2 * math.pi), seconds / decay_rate


def ringdown_of(prediction, suffix=""):
    return [getattr(prediction, key + suffix) for key in KEYS]


@pytest.mark.parametrize("sense", [1, -1])
def test_the_mode_is_that_of_the_qnm_package(sense):
    solver = pytest.importorskip("qnm.spinsequence")
    exact = solver.KerrSpinSeq(s=-2, l=2, m=2 * sense, n=0, a_max=MOST_SPIN, Nr_max=20_000)
    exact.do_find_sequence()
    assert exact.a[-1] == MOST_SPIN
    frequency, decay_rate = mode(sense * np.array(exact.a))
    np.testing.assert_allclose(frequency, np.real(exact.omega), rtol=5e-6)
    np.testing.assert_allclose(decay_rate, -np.imag(exact.omega), rtol=3e-5)


def test_the_mode_without_spin_is_schwarzschilds():
    assert mode(0.0) == pytest.approx((0.373672, 0.088962), rel=2e-5)


def test_one_binary_like_gw150914_rings_at_250_hz_for_4_ms(nrfit):
    flags = "evaluate", "--m1", 39, "--m2", 33, "--chi1", 0, "--chi2", 0, "--ringdown"
    record = json.loads(nrfit(*flags, "--interval", 0.9, "--format", "json").stdout)
    assert [record[key] for key in KEYS] == pytest.approx([248, 0.00416], rel=0.01)
    in_python = nrfitcli.load_model().predict(
        39 / 33, 0, 0, total_mass=72, ringdown=True, interval=0.9
    )
    assert vars(in_python) == pytest.approx({key: record[key] for key in vars(in_python)})
    assert "in Hz and s" in nrfit(*flags).stdout


@pytest.mark.parametrize("name", ["nrfit2026", "nrfit2026p"])
def test_the_sense_is_that_of_the_spin_along_the_orbit(name):
    chi1, tilt = np.array([[0.8], [-0.8]]), np.array([0.0, 1e-3, 0.4])
    remnant = nrfitcli.load_model(name).predict(
        10, chi1, 0, in_plane1=(tilt, 0), total_mass=50, ringdown=True, interval=0.9
    )
    signed = np.sign(chi1) * abs(remnant.final_spin)
    np.testing.assert_allclose(ringdown_of(remnant), of_remnant(signed, remnant.final_mass))
    ends = ringdown_of(remnant, "_lower"), ringdown_of(remnant), ringdown_of(remnant, "_upper")
    assert (np.diff(ends, axis=0) > 0).all()


def test_the_interval_of_aligned_spins_is_that_of_independent_errors_in_spin_and_mass():
    remnant = nrfitcli.load_model().predict(3, 0.7, 0.2, total_mass=60, ringdown=True, interval=0.9)
    draws = np.random.default_rng(0).normal(size=(2, 100_000)) / 1.645
    spin = remnant.final_spin + (remnant.final_spin_upper - remnant.final_spin) * draws[0]
    mass = remnant.final_mass + (remnant.final_mass_upper - remnant.final_mass) * draws[1]
    ends = ringdown_of(remnant, "_lower"), ringdown_of(remnant, "_upper")
    for values, lower, upper in zip(of_remnant(spin, mass), *ends, strict=True):
        assert np.mean((lower < values) & (values < upper)) == pytest.approx(0.9, abs=0.005)


def test_the_intervals_cover_real_precessing_runs(sxs_file):
    runs = nrfitcli.load_catalog(sxs_file, precessing=True).to_frame()
    runs = runs[(np.hypot(runs.chi1x, runs.chi1y) > 0.01) & (runs.final_spin_z > 0.2)][::3]
    columns = ["q", "chi1x", "chi1y", "chi1", "chi2x", "chi2y", "chi2", "omega_ref"]
    binaries = runs[columns].assign(total_mass=60)
    truth = of_remnant(runs.final_spin.to_numpy(), 60 * (1 - runs.radiated_energy.to_numpy()))
    for name, phase in [
        ("nrfit2026p", "average"),
        ("nrfit2026p", "predict"),
        ("nrfit2026", "average"),
    ]:
        model = nrfitcli.load_model(name)
        remnants = model.predict_frame(binaries, ringdown=True, interval=0.9, phase=phase)
        for key, values in zip(KEYS, truth, strict=True):
            inside = (remnants[f"{key}_lower"] < values) & (values < remnants[f"{key}_upper"])
            assert 0.86 < inside.mean() < 0.95


def test_a_table_gets_the_ringdown_in_each_frame_that_it_has_masses_for(nrfit):
    table = pd.DataFrame({"mass_1": [36, 60, -1], "mass_2": 30, "chi_1": 0.3, "chi_2": 0})
    table = table.assign(mass_1_source=table.mass_1 / 1.5, mass_2_source=20)
    table.to_csv("in.csv", index=False)
    nrfit("evaluate", "--input", "in.csv", "--ringdown", "--blank-invalid", "-o", "out.csv")
    rows = pd.read_csv("out.csv")
    for suffix in ("", "_source"):
        expected = of_remnant(rows.final_spin, rows[f"final_mass{suffix}"])
        np.testing.assert_allclose(rows[[key + suffix for key in KEYS]].T, expected)
    assert rows[KEYS[0]].isna().tolist() == [False, False, True]
    frame = nrfitcli.load_model().predict_frame(table, ringdown=True, blank_invalid=True)
    pd.testing.assert_frame_equal(frame, rows[frame.columns])
    table.drop(columns=["mass_1", "mass_2"])[:2].to_csv("source.csv", index=False)
    assert "not redshifted" in nrfit("evaluate", "--input", "source.csv", "--ringdown").stderr


def test_an_extremal_remnant_is_finite_and_warned_of():
    model = nrfitcli.load_model("nrfit2026")
    with pytest.warns(nrfitcli.NrfitWarning, match="true damping time is longer"):
        remnant = model.predict(1e5, 1, 1, total_mass=1e6, ringdown=True, interval=0.9)
    assert np.isfinite(list(vars(remnant).values())).all()
    assert ringdown_of(remnant) == pytest.approx(of_remnant(MOST_SPIN, remnant.final_mass))


def test_it_needs_masses_in_suns_and_both_quantities(nrfit):
    pd.DataFrame({"q": [2], "chi1": 0, "chi2": 0}).to_csv("ratio.csv", index=False)
    spins = "--chi1", 0, "--chi2", 0
    for flags, message in [
        (("--q", 2, *spins), "Give --m1 and --m2"),
        (("--input", "ratio.csv"), "has only their ratio"),
        (("--m1", 9, "--m2", 8, *spins, "--quantity", "final-spin"), "radiated energy is left out"),
    ]:
        assert message in nrfit("evaluate", *flags, "--ringdown", status=2).stderr
    assert (
        "another unit" in nrfit("evaluate", "--m1", 0.6, "--m2", 0.4, *spins, "--ringdown").stderr
    )
    for total_mass, message in [(None, "Give total_mass"), ([60, 0], "above 0")]:
        with pytest.raises(nrfitcli.InputError, match=message):
            nrfitcli.load_model().predict(2, 0, 0, total_mass=total_mass, ringdown=True)
