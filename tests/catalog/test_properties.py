"""Whatever a file holds, the result is a sound catalog or an `InputError`."""

import csv
import gzip
import io
import json
from contextlib import suppress
from random import Random

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from nrfitcli.catalog.load import load_catalog
from nrfitcli.catalog.table import plain_csv, runs_of
from nrfitcli.errors import InputError

from support.catalogs import HEADER, key_value_lines, numbers, rit_run, sxs_run, table

pytestmark = pytest.mark.filterwarnings(
    "ignore::nrfitcli.errors.NrfitWarning", "error::RuntimeWarning"
)

SAMPLES = [
    table().encode(),
    table(delimiter=" ").encode("utf-16"),
    gzip.compress(table().encode(), mtime=0),
    json.dumps({"run": sxs_run()}).encode(),
    key_value_lines(rit_run()).encode(),
]
COLUMNS = ["eta", "m1", "m2", "Mf", "weight", "af_err", "Mf_err", "ecc", "chi1x", "Lpeak", "id"]

json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=5,
)
cells = st.floats().map(repr) | st.sampled_from(["", "0", "0.2", "1", "-1", "1e-320", "1e308"])
spins = st.floats(-1, 1)
runs = st.lists(
    st.tuples(
        st.text(max_size=6) | st.sampled_from(["=1+1", "<b>x</b>", "[red]", "#1", "'-", "nan"]),
        st.sampled_from(["SXS", "RIT", "@code", ""]),
        st.sampled_from([1.0, 3.0, 49.0]) | st.floats(0.01, 100),
        spins,
        spins,
        spins,
        st.floats(0, 0.5),
        st.floats(1e-9, 1),
    ),
    min_size=1,
    max_size=6,
)


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("property") / "runs"

    def load_content(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_catalog(path)

    return load_content


def as_csv(rows, header=(*HEADER, "final_spin_error")):
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["row", *header])
    writer.writerows([0, *(str(cell).replace("\0", "") for cell in row)] for row in rows)
    return text.getvalue()


def assert_sound_or_refused(load, content):
    with suppress(InputError):
        catalog = load(content)
        assert len(catalog) > 0
        assert np.isfinite(numbers(catalog)).all()
        assert (numbers(catalog)[:, 0] >= 1).all()
        assert (abs(numbers(catalog)[:, 1:]) <= 1).all()
        assert all((np.isfinite(w) & (w > 0)).all() for w in runs_of(catalog).weights.values())


@given(st.binary(max_size=200) | st.text('qchi12af,;|\t "#=[]{}.-\n0', max_size=80))
def test_any_content(load, content):
    assert_sound_or_refused(load, content)


@given(st.sampled_from(SAMPLES), st.integers(0, 700), st.integers(0, 20), st.binary(max_size=4))
def test_any_damage_to_a_good_file(load, measured, start, length, patch):
    start %= len(measured)
    assert_sound_or_refused(load, measured[:start] + patch + measured[start + length :])


@given(st.dictionaries(st.sampled_from([*COLUMNS, "q", "chi1", "af"]), cells, max_size=4))
def test_any_numbers_in_a_table(load, changes):
    row = {"q": 2, "chi1": 0, "chi2": 0, "af": 0.6, "Mf": 0.96} | changes
    assert_sound_or_refused(load, as_csv([row.values()], row))


@given(st.sampled_from([sxs_run(), rit_run()]), st.data())
def test_any_values_in_metadata(load, run, data):
    changes = data.draw(st.dictionaries(st.sampled_from(list(run)), json_values, max_size=3))
    assert_sound_or_refused(load, json.dumps({"run": run | changes}))


@given(json_values)
def test_any_json(load, document):
    assert_sound_or_refused(load, json.dumps(document))


@given(runs)
def test_an_exported_table_reads_back_to_the_last_digit(load, rows):
    catalog = load(as_csv(rows))
    again = load(plain_csv(runs_of(catalog)))
    pd.testing.assert_frame_equal(again.to_frame(), catalog.to_frame(), check_exact=True)


@example([("", "", 49.0, 0, 0, 0, 0, error) for error in (0.5, 1)], Random(0))
@given(runs, st.randoms(use_true_random=False))
def test_row_order_and_body_labels_change_nothing(load, rows, random):
    changed = [
        (name, code, 1 / q, chi2, chi1, *rest) if index % 2 else (name, code, q, chi1, chi2, *rest)
        for index, (name, code, q, chi1, chi2, *rest) in enumerate(rows)
    ]
    random.shuffle(changed)
    frames = [load(as_csv(each)).to_frame() for each in (rows, changed)]
    pd.testing.assert_frame_equal(*frames, rtol=1e-15, atol=0)
