import pytest

from support.fits import demo


@pytest.fixture
def fit_odd(tmp_path):
    """Start a fit of a quantity that changes sign with the bodies' labels."""
    runs = demo().to_frame()
    runs["lean"] = runs.radiated_energy * (runs.q - 1) / (runs.q + 1)
    runs.to_csv(tmp_path / "runs.csv", index=False)

    def run(nrfit, line, status):
        (tmp_path / "lean.toml").write_text(f'name = "lean"\ncombine = "sum"\n{line}')
        flags = ["-c", "runs.csv", "--quantity", "lean.toml", "--axis", "eta"]
        return nrfit("rank-1d", *flags, "--eta-ansatz", "P(3)", status=status).stderr

    return run


def test_a_quantity_that_says_it_is_odd_is_refused(nrfit, fit_odd):
    assert "is odd under exchange" in fit_odd(nrfit, 'exchange = "odd"', status=2)


def test_one_that_looks_odd_gets_a_warning_unless_it_says_that_it_is_even(nrfit, fit_odd):
    assert "may be odd" in fit_odd(nrfit, "", status=0)
    assert "may be odd" not in fit_odd(nrfit, 'exchange = "even"', status=0)
