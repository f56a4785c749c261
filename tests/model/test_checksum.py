"""A fit file opens after a tool has rewritten its JSON, and not after a change of value."""

import json
import re
from dataclasses import replace
from pathlib import Path

import pytest

from nrfitcli import InputError
from nrfitcli.model.file import document
from nrfitcli.model.file.document import read_fit, write_fit

from support.fits import demo_fit

WRITTEN = [
    *(
        p
        for p in sorted((Path(__file__).parent / "version1").iterdir())
        if "expected" not in p.name
    ),
    *sorted((Path(document.__file__).parents[1] / "builtin").glob("nrfit*.json")),
]


def as_jq_writes(path, folder):
    """Sort the keys, and write 1.0 as 1 and -0.0 as -0."""
    text = json.dumps(json.loads(path.read_text()), indent=2, sort_keys=True, ensure_ascii=False)
    rewritten, count = re.subn(r"(?m)(?<=\d)\.0(?=,?$)", "", text)
    assert count
    (folder / "jq.json").write_text(rewritten, encoding="utf-8")
    return folder / "jq.json"


@pytest.mark.parametrize("path", WRITTEN, ids=lambda path: path.stem)
def test_checksums_already_written_hold(path, tmp_path):
    rewritten = read_fit(as_jq_writes(path, tmp_path))
    for name, part in read_fit(path).fits.items():
        assert rewritten.fits[name].coefficients == part.coefficients


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("option", [1, 1.0, -0.0])
def test_a_new_file_survives_rewriting_but_not_an_edit(tmp_path, monkeypatch, version, option):
    monkeypatch.setattr(document, "_oldest_version", lambda fit: version)
    fit = demo_fit(ansatz="paper")
    options = {**fit.provenance["options"], "max_eccentricity": option}
    write_fit(replace(fit, provenance={**fit.provenance, "options": options}), tmp_path / "a.json")
    rewritten = as_jq_writes(tmp_path / "a.json", tmp_path)
    assert read_fit(rewritten).provenance["options"] == options
    rewritten.write_bytes(rewritten.read_bytes().replace(b'"n_runs": 427', b'"n_runs": 428'))
    with pytest.raises(InputError, match="edited"):
        read_fit(rewritten)
