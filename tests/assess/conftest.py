import pytest

from support import fits


@pytest.fixture(scope="session")
def demo():
    """The synthetic catalog."""
    return fits.demo()
