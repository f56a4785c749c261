import json
import logging

import pytest

from nrfitcli.catalog.load import load_catalog


@pytest.fixture
def write(tmp_path):
    """Write text, bytes or JSON to a file, and return its path."""

    def write_file(content, name="runs.dat"):
        if not isinstance(content, str | bytes):
            content = json.dumps(content)
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file


@pytest.fixture
def load(write):
    """Load a catalog from the content of one file."""
    return lambda content, **options: load_catalog(write(content), **options)


@pytest.fixture
def notices(caplog):
    """The library's notices so far are in `.text`."""
    caplog.set_level(logging.INFO, logger="nrfitcli")
    return caplog
