import bz2
import gzip
import io
import lzma
import math
import struct
import tracemalloc
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nrfitcli.catalog.readers import sheet
from nrfitcli.errors import InputError
from nrfitcli.files.cells import escape_label, parse_number, unescape_label
from nrfitcli.files.containers import unpack, unpack_bytes
from nrfitcli.files.delimited import sniff
from nrfitcli.files.input import (
    MAX_COLUMNS,
    MAX_FILE_BYTES,
    MAX_JSON_DEPTH,
    MEBIBYTE,
    decode,
    parse_json,
    read_bytes,
    stream_from,
    text_stream,
)

from support.catalogs import zipped

TEXT = "q,χ\r\n1,Müller\r\n"


PACKERS = {
    "gzip": lambda content: gzip.compress(content, mtime=0),
    "bzip2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "zip": zipped,
    "zip of bzip2": lambda content: zipped(content, zipfile.ZIP_BZIP2),
    "zip from a Mac": lambda content: zipped(content, names=("a/b.csv", "__MACOSX/a/._b.csv")),
}


def is_column(name):
    return name in ("q", "chi1")


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_packed_text_streams_through_a_pipe(packer, encoding):
    pipe = stream_from(io.BytesIO(PACKERS[packer](TEXT.encode(encoding))).read)
    assert text_stream(unpack(pipe, "file"), "file").read() == "q,χ\n1,Müller\n"


@pytest.mark.parametrize("packer", PACKERS)
def test_a_truncated_archive_is_refused(packer):
    with pytest.raises(InputError, match="cut short"):
        unpack_bytes(PACKERS[packer](TEXT.encode())[:-8], "file")


@given(st.sampled_from(list(PACKERS)), st.integers(10, 400), st.integers(1, 255))
def test_a_damaged_archive_gives_its_content_or_an_error(packer, position, flip):
    packed = bytearray(PACKERS[packer](TEXT.encode()))
    packed[10 + position % (len(packed) - 10)] ^= flip
    try:
        content = unpack_bytes(bytes(packed), "file")
    except InputError as error:
        assert "file" in str(error)
    else:
        assert content == TEXT.encode()


@pytest.mark.parametrize("packer", PACKERS)
def test_unpacking_stops_at_the_limit(packer):
    with pytest.raises(InputError, match="unpacked, is larger than the limit of 1 MiB"):
        unpack_bytes(PACKERS[packer](bytes(3 * MEBIBYTE)), "file", MEBIBYTE)


def test_a_zip_that_understates_its_size_takes_no_more_memory():
    size = 40 * MEBIBYTE
    archive = zipped(bytes(size), zipfile.ZIP_BZIP2)
    archive = archive.replace(struct.pack("<I", size), struct.pack("<I", 10))
    tracemalloc.start()
    with pytest.raises(InputError, match="larger than the limit"):
        unpack_bytes(archive, "file", MEBIBYTE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size / 2


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (zipped(zipped(zipped(zipped(b"q")))), "nests archives"),
        (zipped(b"q", names=("a.csv", "b.csv")), "archive of 2 files"),
        (zipped(b"<xml/>", names=("[Content_Types].xml",)), "Save the table as CSV"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (bytes(range(256)), "not text"),
        (TEXT.encode("utf-16")[:-1], "not valid UTF-16"),
    ],
)
def test_what_is_not_one_text_is_refused_by_name(content, said):
    with pytest.raises(InputError, match=said):
        decode(unpack_bytes(content, "file"), "file")


def test_bytes_that_are_not_utf_8_are_read_as_windows_1252():
    assert decode("Müller, ".encode() + "Pürrer".encode("cp1252"), "file") == "Müller, Pürrer"


def test_a_file_past_the_limit_is_refused(tmp_path):
    with open(tmp_path / "huge", "wb") as sparse:
        sparse.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 256 MiB"):
        read_bytes(tmp_path / "huge")


def test_an_endless_stream_is_refused():
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_bytes("/dev/zero", MEBIBYTE)


def test_json_may_nest_to_the_limit():
    assert parse_json("[" * MAX_JSON_DEPTH + "]" * MAX_JSON_DEPTH, "file")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[" * (MAX_JSON_DEPTH + 1) + "]" * (MAX_JSON_DEPTH + 1), "nests deeper"),
        ("[" * 200_000, "nests deeper"),
        ("[NaN]", "holds NaN"),
        ("[" + "9" * 9999 + "]", "thousands of digits"),
        ('{\n"a": 1,,}', "line 2, column 8"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_json_is_refused_with_the_cause(text, said):
    with pytest.raises(InputError, match=said):
        parse_json(text, "file")


def test_a_table_past_the_limit_on_columns_is_refused():
    with pytest.raises(InputError, match="columns"):
        sniff("q,chi1" + ",x" * MAX_COLUMNS + "\n1,2\n", "file", is_column)


@pytest.mark.parametrize("text", ["q,chi1\n" + "1,0\n" * 3, "[{}, {}, {}]"])
def test_a_catalog_past_the_limit_on_runs_is_refused(monkeypatch, text):
    monkeypatch.setattr(sheet, "MAX_RUNS", 2)
    with pytest.raises(InputError, match="limit of 2 runs"):
        sheet.read_sheet(text, "file", is_column)


def test_a_header_of_unknown_names_is_still_found():
    dialect = sniff("My runs\nratio;spin\n1,5;0,25\n", "file", is_column)
    assert (dialect.columns, dialect.header_line) == (("ratio", "spin"), 2)
    assert (dialect.delimiter, dialect.decimal_comma) == (";", True)


@pytest.mark.parametrize("text", ["-1.5e-3", " −0.0015 ", "-1.5D-3", "-1.5*^-3"])
def test_numbers_are_read_as_programs_write_them(text):
    assert parse_number(text) == -0.0015


@pytest.mark.parametrize("text", ["1_0", "1,5", "4.8%", "10²", "0x10"])
def test_what_only_looks_like_a_number_is_not_one(text):
    with pytest.raises(ValueError):
        parse_number(text)


@pytest.mark.parametrize("text", ["", "-", "NaN", "N/A", "None", "#N/A"])
def test_missing_values_are_nan(text):
    assert math.isnan(parse_number(text))


@given(st.text("=+-@#'a", max_size=4))
def test_an_escaped_label_is_no_formula_and_comes_back(label):
    assert not escape_label(label).startswith(tuple("=+-@"))
    assert unescape_label(escape_label(label)) == label
