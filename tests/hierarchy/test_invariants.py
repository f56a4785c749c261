import numpy as np
import pytest

import nrfitcli
from nrfitcli.assess.check import check
from nrfitcli.catalog.table import runs_of
from nrfitcli.model.builtin.uib2016 import published_fit
from nrfitcli.physics import kerr
from nrfitcli.physics.binary import Binaries
from nrfitcli.physics.quantity import REMNANT, SPIN_LIMITS

from support.catalogs import with_other_runs
from support.fits import choices, demo, demo_fit, fit_of, largest_difference, with_values
from support.stand_in import stand_in

pytestmark = pytest.mark.filterwarnings("ignore::nrfitcli.NrfitWarning")


def test_the_papers_choices_on_its_data_land_on_the_published_fit(data):
    catalog = stand_in(data)
    refit, published = fit_of(catalog, ansatz="paper"), published_fit()
    assert choices(refit) == choices(published)
    expected = published.values(runs_of(catalog).binaries)
    for name, values in refit.values(runs_of(catalog).binaries).items():
        assert np.sqrt(np.mean((values - expected[name]) ** 2)) < 1e-4


def test_on_sxs_the_best_fits_in_eta_have_poles_and_are_passed_over(sxs_file):
    fit = fit_of(nrfitcli.load_catalog(sxs_file))
    for part in fit.fits.values():
        assert (part.steps["eta"].n_data, part.steps["spin"].n_data) == (76, 36)
        assert [row.status for row in part.steps["eta"].candidates[:3]] == ["pole"] * 3
        assert all(step.chosen_candidate.status == "ok" for step in part.steps.values())
    assert all(finding.passed for finding in check(fit))


@pytest.mark.parametrize("options", [{"ansatz": "paper"}, {}], ids=["paper", "auto"])
def test_noise_free_data_gives_its_model_back(options):
    truth = demo_fit(**options)
    refit = fit_of(with_values(demo(), truth.values(runs_of(demo()).binaries)), **options)
    assert choices(refit) == choices(truth)
    assert largest_difference(refit, truth) < 1e-9


def test_exchanging_bodies_reordering_rows_and_rescaling_weights_change_nothing(tmp_path):
    table = demo().to_frame().sample(frac=1, random_state=1).reset_index(drop=True)
    odd = table.index % 2 == 1
    table.loc[odd, ["chi1", "chi2"]] = table.loc[odd, ["chi2", "chi1"]].to_numpy()
    table.loc[odd, "q"] = 1 / table.loc[odd, "q"]
    table["weight"] *= 3.7e6
    table.to_csv(tmp_path / "runs.csv", index=False)
    refit = fit_of(nrfitcli.load_catalog(tmp_path / "runs.csv"))
    assert choices(refit) == choices(demo_fit())
    assert largest_difference(refit, demo_fit()) < 1e-8


def test_a_missing_value_leaves_the_fit_of_the_other_rows():
    runs = runs_of(demo())
    others = np.arange(len(runs)) != 200
    blanked = {name: np.where(others, values, np.nan) for name, values in runs.values.items()}
    first = fit_of(with_values(demo(), blanked), ansatz="paper")
    second = fit_of(with_other_runs(demo(), runs[others]), ansatz="paper")
    assert largest_difference(first, second) == 0


@pytest.mark.parametrize("combine", ["sum", "product"])
@pytest.mark.parametrize("ansatz", ["P(1)", "P(5)", "R(1,1)", "R(2,2)", "R(4,1)", "R(1,2)"])
def test_any_1d_ansatz_keeps_the_constraints_of_the_hierarchy(ansatz, combine):
    fit = demo_fit(ansatz="paper", eta_ansatz=ansatz, spin_ansatz=ansatz, combine=combine)
    spins, pinned = np.linspace(-1, 1, 9), np.array([0.0, 1.0])
    for part in fit.fits.values():
        assert part.steps["eta"].chosen == part.steps["spin"].chosen == ansatz
        for binaries, curve in (
            (Binaries.broadcast(np.geomspace(1, 100, 9), 0, 0), part.surface.nonspinning),
            (Binaries.broadcast(1, spins, spins), part.surface.equal_mass),
        ):
            whole, one_d = (binaries.value_of(part.with_numbers(f)) for f in (part.fitted, curve))
            np.testing.assert_allclose(whole, one_d, atol=1e-11)
        light = Binaries.broadcast(1e12, pinned, pinned)
        slope = light.value_of(part.with_numbers(part.fitted)) / light.eta
        exact = kerr.at(SPIN_LIMITS[part.quantity.spin_limit], pinned)
        np.testing.assert_allclose(slope, exact, atol=1e-7)


@pytest.mark.parametrize("parameter", ["s", "chi-eff"])
def test_other_spin_parameters_fit_nearly_as_well(parameter):
    fit, runs = demo_fit(ansatz="paper", spin_parameter=parameter), runs_of(demo())
    for name, values in fit.values(runs.binaries).items():
        assert fit.fits[name].steps["spin"].chosen == ("P(7)" if parameter == "s" else "R(3,1)")
        assert np.std(values - runs.values[name]) < 1e-3
    assert largest_difference(fit, demo_fit(ansatz="paper")) > 1e-5


@pytest.mark.parametrize("quantity", REMNANT, ids=lambda quantity: quantity.name)
def test_a_joint_refit_lowers_chi2_and_keeps_the_limit(quantity):
    joint = demo_fit(ansatz="paper", joint=True).fits[quantity.name]
    measured = runs_of(demo()).measurements(quantity)
    before, after = (
        measured.weights @ (fit.values(measured.binaries) - measured.values) ** 2
        for fit in (joint.before("joint"), joint)
    )
    assert after < before
    assert len(joint.steps["joint"].coefficients) == (16 if quantity.subtract_spin else 15)
    assert not set(joint.steps["joint"].coefficients) & set(joint.steps["limit"].coefficients)


@pytest.mark.parametrize(
    ("quantity", "expected"),
    [("final_spin", [8.536, 19.92, 1.8441]), ("radiated_energy", [5.069, 21.85, 1.5585])],
)
def test_the_limit_fit_in_the_papers_coefficients(quantity, expected):
    b = published_fit().fits[quantity].coefficients
    products = demo_fit(ansatz="paper").fits[quantity].steps["limit"].coefficients
    assert [g / b[f"b{name[1]}"] for name, g in products.items()] == pytest.approx(expected, 5e-4)
