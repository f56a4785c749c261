"""No input is overwritten by less than itself, and no cell changes its meaning on the way."""

import gzip
import json
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

TABLE = "id,q,chi1,chi2\na,2,0,0\n"
FRAME = pd.DataFrame({"q": [2.0], "chi1": 0.0, "chi2": 0.0}, index=pd.Index(["a"], name="run"))


@pytest.mark.parametrize(
    ("name", "content", "flags"),
    [
        ("s.csv", TABLE, "--format table"),
        ("s.csv", TABLE, "--format json"),
        ("s.csv", "# from run 7\n" + TABLE, ""),
        ("s.csv", TABLE + "# b,3,0,0\n", ""),
        ("s.csv", TABLE.replace(",", ";"), ""),
        ("s.csv", TABLE.encode("utf-16"), ""),
        ("s.csv", gzip.compress(TABLE.encode()), ""),
        ("s.json", FRAME.to_json(), ""),
        ("s.dat", FRAME.to_parquet(), ""),
        ("s.h5", b"\x89HDF\r\n\x1a\n", "--format csv"),
    ],
    ids=range(10),
)
def test_an_input_is_not_replaced_by_less_than_itself(nrfit, name, content, flags):
    content = content.encode() if isinstance(content, str) else content
    Path(name).write_bytes(content)
    result = nrfit("evaluate", "--input", name, "-o", f"./{name}", *flags.split(), status=2)
    assert "would replace" in result.stderr
    assert Path(name).read_bytes() == content


@pytest.mark.parametrize("name", ["s.csv", "s.csv.gz", "s.parquet"])
def test_columns_can_be_added_in_place(nrfit, name):
    parquet = name.endswith("parquet")
    (FRAME.to_parquet if parquet else FRAME.to_csv)(name)
    nrfit("evaluate", "--input", name, "-o", name)
    result = pd.read_parquet(name) if parquet else pd.read_csv(name, index_col=0)
    pd.testing.assert_frame_equal(result.iloc[:, :3], FRAME)
    assert "final_spin" in result


@pytest.mark.parametrize(
    ("cells", "values", "kind"),
    [
        (["a1b2", "3d2", "None"], ["a1b2", "3d2", "None"], "string"),
        (["3d2", "1d5"], ["3d2", "1d5"], "string"),
        (["None", "None"], ["None", "None"], "string"),
        (["1", "007"], ["1", "007"], "string"),
        (["", "late"], [None, "late"], "string"),
        (["12", "late"], ["12", "late"], "string"),
        (["", "-7"], [None, -7], "int64"),
        (["1", "2"], [1, 2], "int64"),
        (["1", "NA", "2.5"], [1.0, None, 2.5], "double"),
        (["nan", "1"], [None, 1], "double"),
    ],
)
def test_a_column_keeps_one_type_however_late_it_shows(nrfit, small_batches, cells, values, kind):
    table = "q,chi1,chi2,x\n" + "".join(f"2,0,0,{cell}\n" * 100 for cell in cells)
    rows = json.loads(nrfit("evaluate", "--input", "-", "--format", "json", stdin=table).stdout)
    nrfit("evaluate", "--input", "-", "-o", "out.parquet", stdin=table)
    column = pq.read_table("out.parquet")["x"]
    assert [row["x"] for row in rows[::100]] == column.to_pylist()[::100] == values
    assert str(column.type) == kind


@pytest.mark.parametrize("flags", ["--input a --input b", "--model uib2016 --model=nrfit2026"])
def test_a_second_file_or_model_is_refused(nrfit, flags):
    assert "is given twice" in nrfit("evaluate", *flags.split(), status=2).stderr


def test_any_other_flag_overrules_an_earlier_one_with_a_note(nrfit):
    flags = "--format json --q 1 --q 2 --chi1 0 --chi2 0 --format csv"
    result = nrfit("evaluate", *flags.split())
    assert result.stdout == nrfit("evaluate", *flags.split()[4:]).stdout
    assert "--q is given twice" in result.stderr
