import json
from dataclasses import replace

import pytest

from nrfitcli.assess.check import check
from nrfitcli.model.builtin.uib2016 import published_fit
from nrfitcli.model.file.document import write_fit

from support.fits import demo_fit


def altered(quantity, **coefficients):
    fit = published_fit()
    part = fit.fits[quantity]
    steps = {
        name: replace(
            step, coefficients={k: coefficients.get(k, v) for k, v in step.coefficients.items()}
        )
        for name, step in part.steps.items()
    }
    return replace(fit, fits={**fit.fits, quantity: replace(part, steps=steps)})


class Distorted:
    """The published fit, with a function of the binaries added to its final spin."""

    def __init__(self, distortion):
        self.quantities, self.fits = published_fit().quantities, published_fit().fits
        self._distortion = distortion

    def values(self, binaries):
        values = published_fit().values(binaries)
        return {**values, "final_spin": values["final_spin"] + self._distortion(binaries)}


def failures(model):
    return {finding.condition: finding for finding in check(model) if not finding.passed}


def test_the_published_and_the_automatic_fit_pass():
    assert not failures(published_fit())
    assert not failures(demo_fit())


@pytest.mark.parametrize(
    ("model", "condition"),
    [
        (altered("final_spin", g12=1.0), "Kerr bound"),
        (altered("final_spin", g12=1.0), "falls with η at χ = 1"),
        (altered("final_spin", a5=-5.0), "poles"),
        (altered("radiated_energy", g51=-1.0), "poles"),
        (altered("radiated_energy", d20=-1.0), "bounds"),
        (altered("radiated_energy", a2=8.0), "area theorem"),
        (altered("radiated_energy", g20=1.0), "limit at any spin"),
        (Distorted(lambda b: -0.01 * b.eta), "limit at χ = 0 and 1"),
        (Distorted(lambda b: 1e-6 * b.eta**2 * (b.chi1 - b.chi2)), "exchange symmetry"),
        (Distorted(lambda b: 1e-6 * b.in_plane_sizes[0]), "exchange, tilted spins"),
    ],
)
def test_each_condition_can_fail(model, condition):
    assert condition in failures(model)


def test_a_pole_is_located():
    q, _, _ = failures(altered("final_spin", a5=-5.0))["poles"].at
    assert q / (1 + q) ** 2 == pytest.approx(0.2, abs=2e-3)


def test_the_command_exits_with_1_and_gives_the_worst_point(nrfit):
    assert "All passed" in nrfit("check").stdout
    write_fit(altered("final_spin", g12=1.0), "bad.json")
    assert max(map(len, nrfit("check", "bad.json", status=1).stdout.splitlines())) <= 80
    result = json.loads(nrfit("check", "bad.json", "--format", "json", status=1).stdout)
    kerr = next(row for row in result["checks"] if row["condition"] == "Kerr bound")
    assert (result["passed"], kerr["passed"], kerr["at"]["chi1"]) == (False, False, 1.0)
    assert kerr["value"] > 1
    nrfit("check", "bad.json", "--quantity", "radiated-energy")
