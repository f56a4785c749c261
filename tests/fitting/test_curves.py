import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nrfitcli import InputError
from nrfitcli.algebra.evaluation import evaluate
from nrfitcli.algebra.expression import symbol
from nrfitcli.fitting.ansatz import MAX_ORDER, Ansatz, default_candidates
from nrfitcli.fitting.curve import Curve
from nrfitcli.fitting.ranking import Rule
from nrfitcli.fitting.rational import Design


def curve(x, y, weights=None, **options):
    x, y = np.asarray(x, float), np.asarray(y, float)
    weights = np.ones_like(x) if weights is None else np.asarray(weights, float)
    return Curve(x, y, weights, domain=(x.min(), x.max()), **options)


def noise(size, scale, seed=0):
    return np.random.default_rng(seed).normal(0, scale, size)


@pytest.mark.parametrize(("name", "order"), [("Kirby2", 2), ("Hahn1", 3), ("Thurber", 3)])
def test_nist_certified_values_are_reached_from_our_own_starts(data, name, order):
    text = (data / "nist" / f"{name}.dat").read_text()
    certified = np.array(re.findall(r"b\d =\s+\S+\s+\S+\s+(\S+)\s+(\S+)", text), float)
    y, x = np.loadtxt(text.rsplit("Data:", 1)[1].splitlines()[1:]).T
    fit = curve(x, y).fit(Ansatz(order, order))
    assert fit.status == "ok"
    np.testing.assert_allclose(list(fit.coefficients.values()), certified[:, 0], rtol=5e-7)
    np.testing.assert_allclose(np.sqrt(np.diag(fit.covariance)), certified[:, 1], rtol=5e-5)


def test_the_default_candidates_are_the_papers():
    assert " ".join(map(str, default_candidates(2))) == (
        "P(2) P(3) P(4) P(5) P(6) P(7) R(1,1) R(2,1) R(2,2) R(3,1) R(3,2) R(3,3) R(4,1) R(4,2) "
        "R(5,1)"
    )


@pytest.mark.parametrize("ansatz", default_candidates(2), ids=str)
def test_a_known_value_and_slope_hold_whatever_the_coefficients(ansatz):
    formula = ansatz.ratio(symbol("x"), "c", (0.5, 3.0)).expr
    names = ansatz.names("c", 2)
    inputs = {
        "x": np.array([-1e-6, 0, 1e-6]),
        **dict(zip(names, noise(len(names), 1), strict=True)),
    }
    left, value, right = evaluate(formula, inputs)
    assert (value, (right - left) / 2e-6) == pytest.approx((0.5, 3.0))


def test_the_jacobian_matches_finite_differences():
    ansatz, names = Ansatz(3, 2), Ansatz(3, 2).names("c", 2)
    design = Design.of(ansatz.ratio(symbol("x"), "c", (1, 2)), names, {"x": np.linspace(0, 1, 9)})
    theta = np.array([0.3, -0.2, 0.5, 0.1])
    steps = [design.predict(theta + h) - design.predict(theta - h) for h in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(design.jacobian(theta), np.transpose(steps) / 2e-6, atol=1e-8)


def test_exact_data_gives_back_its_ansatz_and_coefficients():
    x = np.linspace(0, 1, 30)
    data = curve(x, (2 * x + 3 * x**2 - x**3) / (1 + 0.7 * x), known=(0.0, 2.0))
    choice = Rule().choose(Rule().rank(data.fit(a) for a in default_candidates(2)))
    assert choice.ansatz == "R(3,1)"
    assert choice.coefficients == pytest.approx({"c2": 3, "c3": -1, "c5": 0.7}, rel=1e-8)


def test_weights_are_inverse_variances():
    fit = curve([0, 1, 2, 3], [0, 1, 0, 1], weights=[1, 1 / 4, 1, 1 / 4]).fit(Ansatz(0))
    assert fit.coefficients["c0"] == pytest.approx(0.2)


def test_too_few_runs_unrank_a_candidate_and_the_rest_rank():
    x = np.linspace(0.1, 1, 5)
    data = curve(x, np.sin(x) + noise(5, 1e-3), known=(0.0,))
    ranked = Rule().rank(data.fit(Ansatz(m)) for m in (5, 4, 3, 2))
    assert [(c.ansatz, c.status == "too few runs", c.aicc is None) for c in ranked[-2:]] == [
        ("P(4)", True, True),
        ("P(5)", True, True),
    ]
    assert all(c.bic is not None for c in ranked[:2])


def test_a_true_coefficient_of_zero_has_a_finite_error():
    x = np.linspace(-1, 1, 40)
    fit = curve(x, 1 + x + x**2 + noise(40, 1e-3)).fit(Ansatz(3))
    errors = np.sqrt(np.diag(fit.covariance))
    assert np.all((errors > 1e-5) & (errors < 1e-2))


def test_a_coefficient_that_nothing_constrains_is_undetermined():
    x = np.repeat([0.0, 1.0], 10)
    fit = curve(x, x + noise(20, 1e-3)).fit(Ansatz(2))
    assert (fit.status, fit.covariance, fit.max_relative_error) == ("undetermined", None, None)


def test_a_noisy_line_fitted_with_a_pole_is_never_chosen():
    x, poles = np.linspace(0, 1, 40), 0
    for seed in range(10):
        fit = curve(x, 1 + x + noise(40, 1e-2, seed)).fit(Ansatz(3, 3))
        roots = np.roots([*(fit.coefficients[f"c{i}"] for i in (7, 6, 5)), 1])
        if any(abs(root.imag) < 1e-9 and 0 <= root.real <= 1 for root in roots):
            poles += 1
            assert Rule(max_relative_error=1e9).choose([fit]) is None
    assert poles >= 5


@pytest.mark.parametrize(
    ("text", "expected"), [("P(4)", (4, 0)), (" r( 3 , 1 ) ", (3, 1)), ("R(2,0)", (2, 0))]
)
def test_ansatz_spellings(text, expected):
    assert Ansatz.parse(text) == Ansatz(*expected)


@pytest.mark.parametrize("text", ["", "P(0)", "P(13)", "R(3)", "P(1 2)", "R(3,-1)", "P(٣)", "x**2"])
def test_what_is_not_an_ansatz_is_refused(text):
    with pytest.raises(InputError, match="ansatz"):
        Ansatz.parse(text)


@given(st.text() | st.from_regex(r"[PRpr]\(\d+(, ?\d+)?\)", fullmatch=True))
def test_any_text_gives_an_ansatz_or_a_clear_error(text):
    try:
        ansatz = Ansatz.parse(text)
    except InputError as error:
        assert "ansatz" in str(error)
    else:
        assert max(ansatz) <= MAX_ORDER
        assert Ansatz.parse(str(ansatz)) == ansatz
