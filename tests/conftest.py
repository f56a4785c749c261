import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from nrfitcli._cores import use_one_blas_thread
from nrfitcli.cli.main import nrfit as root_command

use_one_blas_thread()
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real catalogs."""
    folder = os.environ.get("NRFIT_TEST_DATA")
    if not folder:
        pytest.skip("NRFIT_TEST_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def sxs_file(data):
    return str(data / "sxs" / "simulations_v3.0.0.bz2")


@pytest.fixture(scope="session")
def rit_file(data):
    return str(data / "rit" / "rit_catalog.json")


@pytest.fixture(scope="session")
def gatech_file(data):
    return str(data / "gatech" / "catalog-table.txt")


@pytest.fixture(scope="session")
def lal():
    """LALSuite's implementation of the published fits. Give it m1 >= m2 only."""
    return pytest.importorskip("lalinference.imrtgr.nrutils")


@pytest.fixture(scope="session", autouse=True)
def private_caches(tmp_path_factory):
    """Keep the tests out of the user's own caches."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("NRFIT_CACHE", "SXSCACHEDIR", "SXSCONFIGDIR"):
            patch.setenv(name, str(tmp_path_factory.mktemp(name.lower())))
        yield


@pytest.fixture
def nrfit(tmp_path, monkeypatch):
    """Run the command line in an empty folder, and insist on its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*args, status=0, stdin=None):
        result = CliRunner().invoke(
            root_command, [str(arg) for arg in args], input=stdin, catch_exceptions=False
        )
        assert result.exit_code == status, result.output
        return result

    return run
