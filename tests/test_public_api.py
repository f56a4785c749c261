"""What is public can never shrink, so it is exactly what the manual lists."""

import inspect
import re
from pathlib import Path

import pytest

import nrfitcli

MANUAL = (Path(__file__).parents[1] / "docs" / "python.md").read_text()


def listed(title):
    """Return the names in the last cell of the manual's row for `title`."""
    (row,) = re.findall(rf"^\| {re.escape(title)} \|(.*)\|$", MANUAL, re.MULTILINE)
    return set(re.findall(r"`(\w+)", row))


def test_the_manual_lists_the_names_of_the_package():
    assert listed("`nrfitcli`") == set(nrfitcli.__all__)


def test_the_manual_lists_the_attributes_of_each_object():
    model, catalog = nrfitcli.load_model(), nrfitcli.load_catalog("paper-bam", exclude=["BAM:01"])
    objects = {
        "a `Model`": model,
        "a `Prediction`": model.predict(2, 0, 0),
        "a `Catalog`": catalog,
        "each of its `sources`": catalog.sources[0],
        "each of its `dropped`": catalog.dropped[0],
    }
    for title, value in objects.items():
        assert listed(title) == {name for name in dir(value) if not name.startswith("_")}


@pytest.mark.parametrize(
    "function",
    [
        nrfitcli.load_model,
        nrfitcli.load_catalog,
        nrfitcli.Model.predict_frame,
        nrfitcli.fit,
        nrfitcli.Model.predict,
        nrfitcli.Model.save,
        nrfitcli.Model.extend,
        nrfitcli.Model.export,
        nrfitcli.Model.report,
        nrfitcli.compare,
        nrfitcli.validate,
        nrfitcli.audit,
    ],
)
def test_the_manual_lists_the_arguments_of_each_function(function):
    arguments = set(inspect.signature(function).parameters) - {"self"}
    assert listed(f"`{function.__qualname__}()`") == arguments
