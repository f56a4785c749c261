"""The per-mass-ratio analysis, on synthetic runs whose amplitudes are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import curve_fit

from nrfitcli.fitting.ranking import Rule
from nrfitcli.formula.spin_difference import Term
from nrfitcli.hierarchy.per_mass_ratio import ALL_TERMS, FAMILIES, Amplitude, analyse, estimates
from nrfitcli.model.builtin.uib2016 import published_fit
from nrfitcli.physics.binary import Binaries
from nrfitcli.physics.runs import Runs

RATIOS = [1, 1.33, 1.5, 2, 3, 4, 6, 8]


def analysis_of(q, chi1, chi2, noise=0.0, weights=1.0):
    """Analyse the published final spin, on runs that it makes itself."""
    model, binaries = published_fit(), Binaries.broadcast(q, chi1, chi2)
    values = model.values(binaries)["final_spin"]
    values = values + noise * np.random.default_rng(1).normal(size=len(values))
    labels = np.arange(len(values)).astype(str).astype(object)
    weights = {"final_spin": weights * np.ones(len(values))}
    runs = Runs(labels, labels, binaries, {"final_spin": values}, weights)
    provenance = {"options": {"ansatz": "paper"}, "synthetic": True}
    part = model.fits["final_spin"]
    surface = {
        name: v
        for name, v in part.coefficients.items()
        if name in part.steps["3d"].coefficients and name[0] == "g"
    }
    part = part.with_step("2d", replace(part.steps["2d"], coefficients=surface))
    return analyse(
        replace(model, fits={"final_spin": part}, runs=runs, provenance=provenance), "final_spin"
    )


def spins(n):
    return np.random.default_rng(0).uniform(-0.9, 0.9, (2, n))


def paper_amplitudes(q):
    eta, delta = q / (1 + q) ** 2, (q - 1) / (q + 1)
    return {
        "A1": 0.3223660562764661 * delta * eta**2 * (1 + 9.332575956437443 * eta),
        "A2": -0.059808322561702126 * eta**3,
        "A3": 2.3170397514509933 * delta * eta**3 * (1 - 3.2624649875884852 * eta),
    }


@pytest.fixture(scope="module")
def exact():
    return analysis_of(np.repeat(RATIOS, 8), *spins(8 * len(RATIOS)))


def test_each_mass_ratio_gives_the_published_amplitudes(exact):
    assert [group.q for group in exact.mass_ratios] == pytest.approx(RATIOS)
    for group in exact.mass_ratios:
        found = {name: e.value for name, e in group.amplitudes(ALL_TERMS).items()}
        assert found == pytest.approx(paper_amplitudes(group.q), abs=1e-12)


def test_all_three_estimates_give_the_published_coefficients(exact):
    family = exact.families[ALL_TERMS]
    published = published_fit().fits["final_spin"].coefficients
    for amplitude in family.amplitudes:
        for fit in (amplitude.fixed_exponents, family.to_residuals, family.direct):
            for name in amplitude.term.names:
                assert fit.coefficients[name] == pytest.approx(published[name], rel=1e-7)


def test_free_exponents_find_the_published_powers(exact):
    linear, _, mixed = (row.free_exponents for row in exact.families[ALL_TERMS].amplitudes)
    assert [linear.coefficients[key] for key in ("p1", "q1")] == pytest.approx([2, 1], abs=1e-5)
    assert [mixed.coefficients[key] for key in ("p3", "q3")] == pytest.approx([3, 1], abs=1e-5)


@pytest.mark.parametrize("kind", ["lin", "quad"])
def test_free_exponents_and_their_errors_match_scipy(kind):
    binaries = Binaries.broadcast(np.geomspace(1.1, 10, 25), 0, 0)
    delta = (binaries.q - 1) / (binaries.q + 1)

    def form(eta, d, h, p, q):
        return eta**p * (delta**q * (d + h * eta) if kind == "lin" else d + h * delta**q)

    truth = [0.4, -0.9, 2.3, 1.4]
    values = form(binaries.eta, *truth) + np.random.default_rng(2).normal(0, 1e-6, 25)
    ones = np.ones(25)
    fit = Amplitude(Term(kind, 2), binaries, values, ones, ones, Rule()).free_exponents
    best, covariance = curve_fit(form, binaries.eta, values, truth)
    found, errors = zip(*estimates(fit).values(), strict=True)
    assert found == pytest.approx(best, rel=1e-4)
    assert errors == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-2)


def test_equal_masses_match_mirror_duplicates_but_keep_the_error_of_the_real_runs():
    n = 12
    (group,) = analysis_of(1.0, *spins(n), noise=1e-4).mass_ratios
    dchi, spin, y = group.rows.inputs["dchi"], group.rows.inputs["Shat"], group.rows.y
    dchi, spin, y = np.r_[dchi, -dchi], np.r_[spin, spin], np.r_[y, y]
    doubled, chi2, *_ = np.linalg.lstsq(np.c_[dchi, dchi**2, spin * dchi], y, rcond=None)
    found = group.amplitudes(ALL_TERMS)
    assert [e.value for e in found.values()] == pytest.approx(doubled, abs=1e-15)
    assert found["A2"].error == pytest.approx(np.sqrt(chi2[0] / (n - 1) / np.sum(dchi**4)))


def test_weights_in_eta_are_the_papers():
    weights = np.repeat([1.0, 0.25, 0.04], 8)
    analysis = analysis_of(np.repeat([2, 3, 4], 8), *spins(24), noise=1e-4, weights=weights)
    (amplitude,) = analysis.families["lin"].amplitudes
    assert amplitude.weights * amplitude.errors**2 == pytest.approx([1.0, 0.25, 0.04])
    assert list(analysis.families) == list(FAMILIES)


def test_relaxed_mass_ratios_are_grouped_and_thin_ones_are_not():
    q = [*np.linspace(1.998, 2.002, 6), *np.linspace(2.03, 2.031, 4), *np.linspace(3, 4, 10)]
    (group,) = analysis_of(q, *spins(20)).mass_ratios
    assert (group.q, len(group.rows)) == (pytest.approx(2), 6)


def test_repeats_of_a_configuration_do_not_make_a_mass_ratio_full_enough():
    chi1, chi2 = np.tile(spins(3), 4)
    assert not analysis_of(2.0, chi1, chi2, noise=1e-6).mass_ratios


def test_terms_that_the_spins_cannot_tell_apart_are_undetermined():
    (group,) = analysis_of(3.0, np.linspace(-0.9, 0.9, 8), 0.0, noise=1e-5).mass_ratios
    assert group.fits[ALL_TERMS].status == "undetermined"
    assert group.amplitudes(ALL_TERMS) == {}
    assert set(group.amplitudes("lin+quad")) == {"A1", "A2"}
