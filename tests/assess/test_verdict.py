"""Each reason to doubt a fit, on a fit that has that fault. benchmarks/verdict.py has the rates."""

from dataclasses import replace

import numpy as np
import pytest

import nrfitcli
from nrfitcli.assess.verdict import judge
from nrfitcli.catalog.table import runs_of
from nrfitcli.model.builtin.registry import load_fit
from nrfitcli.physics.quantity import FINAL_SPIN
from nrfitcli.present.report.blocks import Headline
from nrfitcli.present.report.contents import contents

from support.catalogs import with_other_runs
from support.fits import demo, demo_fit, fit_of, with_values

UNPUBLISHED = replace(FINAL_SPIN, name="mine", column="mine")


def verdict(catalog, quantity=FINAL_SPIN, **options):
    return judge(fit_of(catalog, [quantity], **options))[quantity.name]


def as_unpublished(values):
    runs = runs_of(demo())
    runs = replace(runs, values={"mine": values}, weights={"mine": runs.weights["final_spin"]})
    return with_other_runs(demo(), runs)


FORCED = {"eta_ansatz": "R(3,1)", "spin_ansatz": "R(3,1)"}


def test_a_good_fit_is_sound_and_a_model_without_runs_has_no_verdict():
    assert {str(found) for found in judge(demo_fit()).values()} == {"sound"}
    assert judge(load_fit("nrfit2026")) == judge(load_fit("hbr2016")) == {}


def test_a_fit_that_strays_where_it_has_no_runs():
    runs = runs_of(demo())
    slow = np.maximum(abs(runs.binaries.chi1), abs(runs.binaries.chi2)) < 0.61
    fit = fit_of(with_other_runs(demo(), runs[slow]), [FINAL_SPIN], spin_ansatz="P(2)")
    found = judge(fit)["final_spin"]
    assert found.overall.own.median < 1.5 * found.overall.published.median
    assert any("strays" in reason for reason in found.reasons)
    first = next(b for b in contents(fit).blocks[0].blocks if isinstance(b, Headline))
    assert first.verdict == "doubtful" and "strays" in first.text


def test_a_fit_that_misses_its_own_runs_warns_in_python_too():
    with pytest.warns(nrfitcli.NrfitWarning) as caught:
        nrfitcli.fit(demo(), quantities="final-spin", ansatz="paper", terms="none")
    assert any("doubtful. It misses its own runs" in str(w.message) for w in caught)


def test_runs_with_an_offset_are_blamed_and_not_the_gaps_between_them():
    values = {"final_spin": runs_of(demo()).values["final_spin"] - 3e-3}
    found = verdict(with_values(demo(), values), ansatz="paper")
    assert any("Its runs differ from nrfit2026" in reason for reason in found.reasons)
    assert any("catalog audit" in advice for advice in found.advice)


def test_an_unphysical_fit():
    fit = demo_fit(ansatz="paper")
    part = fit.fits["final_spin"]
    step = part.steps["3d"]
    wild = part.with_step("3d", replace(step, coefficients={**step.coefficients, "d20": 50.0}))
    found = judge(replace(fit, fits={"final_spin": wild}))["final_spin"]
    assert "Kerr bound" in found.reasons[0]


def test_a_quantity_without_a_published_fit():
    values = runs_of(demo()).values["final_spin"]
    fit = fit_of(as_unpublished(values), [UNPUBLISHED], **FORCED)
    good, part = judge(fit)["mine"], fit.fits["mine"]
    assert (str(good), good.overall.published) == ("sound", None)

    loose = replace(part.steps["3d"], covariance=1e4 * part.steps["3d"].covariance)
    (reason,) = judge(replace(fit, fits={"mine": part.with_step("3d", loose)}))["mine"].reasons
    assert "standard error" in reason

    noise = np.random.default_rng(0).normal(0, 0.1, len(values))
    noisy = verdict(as_unpublished(values + noise), UNPUBLISHED, eta_ansatz="P(3)")
    assert any("does not describe" in reason for reason in noisy.reasons)
