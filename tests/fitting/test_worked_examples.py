"""Statistics and choices, on examples that are small enough to work out on paper."""

import math

import numpy as np
import pytest

from nrfitcli.fitting.least_squares import Problem, solve
from nrfitcli.fitting.ranking import Candidate, Rule
from nrfitcli.fitting.shrinkage import LogVariance, regress
from nrfitcli.fitting.statistics import median_and_p95, median_size


@pytest.fixture
def mean():
    """The weighted mean of four numbers is 2. Its residuals are −2, −1, 0, 5, and χ² is 32."""
    y, weights = np.array([0.0, 1.0, 2.0, 7.0]), np.array([1.0, 3.0, 3.0, 1.0])
    design = np.ones((4, 1))
    problem = Problem(["c"], lambda theta: design @ theta, lambda _: design, y, weights)
    return solve("mean", problem, [np.ones(1)])


def test_the_statistics_of_a_weighted_mean(mean):
    assert (mean.coefficients["c"], mean.chi2) == pytest.approx((2, 32))
    assert mean.rmse == pytest.approx(math.sqrt(30 / 4))
    assert mean.covariance.item() == pytest.approx(32 / 3 / 8)
    assert mean.max_relative_error == pytest.approx(math.sqrt(4 / 3) / 2)


def test_the_criteria_of_a_weighted_mean(mean):
    deviance = 4 * (math.log(2 * math.pi * 32 / 4) + 1)
    assert mean.aicc == pytest.approx(deviance + 4 + 2)
    assert mean.bic == pytest.approx(deviance + 2 * math.log(4))


def test_a_rows_influence_is_the_share_of_chi2_that_goes_with_it(mean):
    without_each = np.array([192 / 7, 136 / 5, 32, 24 / 7])
    np.testing.assert_allclose(mean.influence, 1 - without_each / 32, atol=1e-9)


def test_percentiles_are_of_the_sizes_of_the_residuals():
    residuals = np.arange(101.0) * (-1) ** np.arange(101)
    assert median_size(residuals) == 50
    assert median_and_p95(residuals) == pytest.approx((50, 95))


@pytest.mark.parametrize(
    ("criterion", "score", "choice"),
    [
        ("rmse", 104.9, "short"),
        ("rmse", 105.1, "long"),
        ("bic", 104.9, "short"),
        ("bic", 105.1, "long"),
    ],
)
def test_the_plateau_is_five_units_or_five_percent_wide(criterion, score, choice):
    rule = Rule(criterion)
    fits = [Candidate("short", 2, **{criterion: score}), Candidate("long", 3, **{criterion: 100})]
    assert rule.choose(rule.rank(fits)).ansatz == choice


def test_among_rejected_fits_the_gravest_fault_comes_last():
    known = {"covariance": np.eye(1), "max_relative_error": 0.1}
    worst_first = [
        Candidate("no covariance", 1, "undetermined"),
        Candidate("pole", 1, "pole", **known),
        Candidate("loose", 1, "ill-constrained", covariance=np.eye(1), max_relative_error=2.0),
        Candidate("unphysical", 1, "unphysical", **known),
    ]
    for size in (2, 3, 4):
        assert Rule().least_bad(worst_first[:size]) is worst_first[size - 1]


def test_rows_are_weighed_as_students_t_weighs_them():
    """With σ held at 1 and the fit at 0, a row's weight is (ν + 1) / (ν + y²)."""
    y = np.array([0.0, 1.0, -1.0, 4.0, -4.0])
    widths = LogVariance(np.ones((1, 1)), np.array([-30.0]), np.array([1e-6]))
    noise = LogVariance(np.ones((5, 1)), np.zeros(1), np.array([1e-6]))
    posterior = regress(np.ones((5, 1)), y, widths, noise, 4)
    np.testing.assert_allclose(posterior.weights, [1.25, 1, 1, 0.25, 0.25], rtol=1e-6)
