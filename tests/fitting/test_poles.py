import numpy as np
import pytest
from numpy.polynomial.polynomial import polyfromroots, polyval2d

from nrfitcli.fitting.poles import find_root, has_root


@pytest.mark.parametrize(
    ("roots", "inside"),
    [([0.1], True), ([0.25], True), ([0.2501], False), ([0.1, 0.1], True), ([-1, 3], False)],
)
def test_roots_in_an_interval(roots, inside):
    assert has_root(list(polyfromroots(roots)), 0, 0.25) == inside


def bowl(depth):
    """(x − 0.13)² + (y − 0.41)² − depth, which is zero on a circle if depth > 0."""
    return np.array([[0.13**2 + 0.41**2 - depth, -0.82, 1], [-0.26, 0, 0], [1, 0, 0]])


def test_an_island_of_zeros_too_small_to_sample_is_found():
    assert find_root(bowl(1e-9), (0, 0.25), (-1, 1)) == pytest.approx((0.13, 0.41), abs=1e-4)


def test_a_near_miss_is_not_a_zero():
    assert find_root(bowl(-1e-9), (0, 0.25), (-1, 1)) is None


def test_random_surfaces_agree_with_dense_sampling():
    rng = np.random.default_rng(0)
    x, y = np.meshgrid(np.linspace(0, 0.25, 120), np.linspace(-1, 1, 120))
    outcomes = set()
    for _ in range(100):
        coefficients = rng.normal(0, 0.7, (4, 3))
        coefficients[0, 0] = 1
        root = find_root(coefficients, (0, 0.25), (-1, 1))
        assert (root is not None) == (polyval2d(x, y, coefficients).min() <= 0)
        assert root is None or abs(polyval2d(*root, coefficients)) < 1e-3
        outcomes.add(root is None)
    assert outcomes == {True, False}
