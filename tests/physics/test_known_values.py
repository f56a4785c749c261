"""Binary variables and horizon areas, against values that are worked out here."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nrfitcli
from nrfitcli.physics.binary import Binaries
from nrfitcli.physics.runs import subsets

STORED = Path(__file__).parents[1] / "model" / "version1" / "synthetic-eta-power.json"

pytestmark = pytest.mark.filterwarnings("ignore::nrfitcli.NrfitWarning")


def simple_fit(path, spin_parameter, coefficients, **definition):
    """Write a fit of η · y whose coefficients are zero, but for those given.

    With s the effective spin, y = a0 (1 + B1 s) / (1 + B5 s), and B_i = g_i0 + 16 η² (b_i − g_i0).
    """
    document = json.loads(STORED.read_text())
    del document["checksum"]
    fit = document["quantities"]["scaled_energy"]
    fit["spin_parameter"] = spin_parameter
    fit["definition"] |= definition
    for step in fit["steps"].values():
        step["coefficients"] = {name: coefficients.get(name, 0.0) for name in step["coefficients"]}
    path.write_text(json.dumps(document))
    return path


# At q = 3 the masses are 3/4 and 1/4, and η = 3/16. The spins are 0.8 and −0.4.
@pytest.mark.parametrize(
    ("spin_parameter", "spin"), [("chi-eff", 0.5), ("s", 0.425), ("s-hat", 0.68)]
)
def test_each_effective_spin_weighs_the_bodies_as_defined(spin_parameter, spin, tmp_path):
    path = simple_fit(tmp_path / "fit.json", spin_parameter, {"a0": 1.0, "b1": 1.0, "g10": 1.0})
    remnant = nrfitcli.load_model(path).predict([3, 1 / 3], [0.8, -0.4], [-0.4, 0.8])
    np.testing.assert_allclose(remnant.scaled_energy, 3 / 16 * (1 + spin), rtol=1e-13)


def test_the_total_spin_is_added_after_the_power_of_eta(tmp_path):
    path = simple_fit(tmp_path / "fit.json", "s-hat", {"a0": 2.0}, subtract_spin=True, eta_power=2)
    remnant = nrfitcli.load_model(path).predict(3, 0.8, -0.4)
    assert remnant.scaled_energy == pytest.approx(2 * (3 / 16) ** 2 + 0.425, rel=1e-13)


@pytest.mark.parametrize(
    ("spin_parameter", "b5", "has_pole"),
    [("s-hat", -1.5, True), ("chi-eff", -1.5, True), ("s", -1.5, False), ("s", -2.5, True)],
)
def test_a_pole_counts_only_at_a_spin_that_a_binary_can_have(
    spin_parameter, b5, has_pole, nrfit, tmp_path
):
    """At equal masses the pole is at −1/b5, and S reaches only 1/2."""
    path = simple_fit(tmp_path / "fit.json", spin_parameter, {"a0": 1.0, "b5": b5})
    checks = json.loads(nrfit("check", path, "--format", "json", status=int(has_pole)).stdout)
    assert [row["passed"] for row in checks["checks"] if row["condition"] == "poles"] == [
        not has_pole
    ]


def horizon_area(mass, spin):
    """Return 4π (r₊² + a²), the area of a Kerr horizon."""
    a = mass * spin
    outer_radius = mass + math.sqrt(mass**2 - a**2)
    return 4 * math.pi * (outer_radius**2 + a**2)


def area_gained(model, q, chi1, chi2):
    """Return the area that the horizon gains, over 8πη."""
    m1, m2 = q / (1 + q), 1 / (1 + q)
    remnant = model.predict(q, chi1, chi2)
    after = horizon_area(remnant.final_mass, remnant.final_spin)
    return (after - horizon_area(m1, chi1) - horizon_area(m2, chi2)) / (8 * math.pi * m1 * m2)


@pytest.mark.parametrize("name", ["uib2016", "nrfit2026"])
def test_the_area_theorem_uses_the_areas_of_kerr_horizons(name, nrfit):
    checks = json.loads(nrfit("check", name, "--format", "json").stdout)["checks"]
    (least,) = (row for row in checks if row["condition"] == "area theorem")
    model = nrfitcli.load_model(name)
    assert least["value"] == pytest.approx(area_gained(model, **least["at"]), rel=1e-7)
    for binary in [(1, 0, 0), (1, 1, 1), (1, 1, 0), (1, -1, -1), (300, 0.99, 0)]:
        assert least["value"] <= area_gained(model, *binary) + 1e-9


def test_a_remnant_that_is_too_light_loses_a_known_area(nrfit):
    document = json.loads(nrfit("export", "uib2016", "--to", "json").stdout)
    del document["checksum"]
    document["quantities"]["radiated_energy"]["steps"]["eta"]["coefficients"]["a2"] = 4.0
    Path("light.json").write_text(json.dumps(document))
    checks = json.loads(nrfit("check", "light.json", "--format", "json", status=1).stdout)["checks"]
    (least,) = (row for row in checks if row["condition"] == "area theorem")
    model = nrfitcli.load_model("light.json")
    assert least["value"] == pytest.approx(area_gained(model, **least["at"]), rel=1e-9)
    assert least["value"] <= area_gained(model, 1, 1, 0) < 0


def test_runs_are_relabelled_and_sorted_into_subsets_whichever_body_comes_first(nrfit):
    runs = pd.DataFrame(
        [(2, 0, 0), (1, 0.5, 0.5), (0.5, 0.3, 0.3), (3, 0, 0.6), (0.25, 0.7, -0.2)],
        columns=["q", "chi1", "chi2"],
    )
    runs.assign(final_spin=0.6, radiated_energy=0.03).to_csv("runs.csv", index=False)
    shown = json.loads(nrfit("catalog", "show", "-c", "runs.csv", "--format", "json").stdout)
    assert shown["subsets"] == {
        "nonspinning": 1,
        "equal_mass_equal_spin": 1,
        "equal_spin": 1,
        "unequal_spin": 2,
    }
    frame = nrfitcli.load_catalog("runs.csv").to_frame().set_index("q")
    assert frame.loc[4.0, ["chi1", "chi2"]].tolist() == [-0.2, 0.7]


def test_a_power_of_eta_is_divided_out_before_the_fit(nrfit):
    """The value is η² (1 + η) (1 + Ŝ/2), so the fit in η must find 1 + η."""
    runs = nrfitcli.load_catalog("demo").to_frame()[["q", "chi1", "chi2"]]
    eta = runs.q / (1 + runs.q) ** 2
    spin = (runs.q**2 * runs.chi1 + runs.chi2) / (runs.q**2 + 1)
    runs.assign(power=eta**2 * (1 + eta) * (1 + spin / 2)).to_csv("runs.csv", index=False)
    Path("power.toml").write_text('name = "power"\ncombine = "product"\neta_power = 2\n')
    forced = ("--eta-ansatz", "P(1)", "--spin-ansatz", "P(1)")
    nrfit("rank-1d", "-c", "runs.csv", "--quantity", "power.toml", *forced)
    steps = json.loads(Path("fit.json").read_text())["quantities"]["power"]["steps"]
    assert steps["eta"]["coefficients"] == pytest.approx({"a0": 1.0, "a1": 1.0})
    assert steps["spin"]["coefficients"] == pytest.approx({"b1": 0.5})


def test_spins_go_with_their_bodies_when_the_heavier_is_put_first():
    ordered = Binaries.broadcast([0.25, 2], 0.7, -0.2).heavier_first()
    np.testing.assert_array_equal(
        [ordered.q, ordered.chi1, ordered.chi2], [[4, 2], [-0.2, 0.7], [0.7, -0.2]]
    )


def test_a_light_first_body_does_not_count_as_an_equal_mass():
    found = subsets(Binaries.broadcast([0.5, 0.999, 1.001, 2], 0.3, 0.3))
    assert found["equal_mass_equal_spin"].tolist() == [False, True, True, False]
