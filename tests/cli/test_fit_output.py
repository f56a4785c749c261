"""How every fitting command reports: the closing screen, --quiet, --strict and JSON."""

import json
from pathlib import Path

import pytest

from nrfitcli.catalog.table import runs_of
from nrfitcli.cli.fitting import commands
from nrfitcli.model.file.document import read_fit, write_fit
from nrfitcli.physics.runs import subsets

from support.fits import demo, demo_fit

QUICK = ("--ansatz", "paper", "--quantity", "final-spin")


@pytest.fixture
def thin(nrfit):
    """The flags for the demo with only four of its equal-mass equal-spin runs."""
    table = demo().to_frame()
    alike = table[subsets(runs_of(demo()).binaries)["equal_mass_equal_spin"]]
    table.drop(alike.sort_values("chi1").index.delete([8, 14, 20, 26])).to_csv("thin.csv")
    return "-c", "thin.csv", "--quantity", "final-spin"


@pytest.mark.parametrize("name", commands.commands)
def test_every_fitting_command_takes_the_flags(name):
    flags = {flag for parameter in commands.commands[name].params for flag in parameter.opts}
    assert {"--quiet", "--strict", "--format"} <= flags


def test_fit_ends_on_one_screen(nrfit):
    screen = nrfit("fit", "--ansatz", "paper", "--strict").stdout.rpartition("\nResult\n")[2]
    assert len(screen.splitlines()) < 24
    for text in ("SYNTHETIC", "uib2016: median", "Final spin: sound", "Radiated energy: sound"):
        assert text in screen
    assert "η R(3,1)" in screen
    assert "BIC" not in screen


def test_json_has_the_result_the_rankings_and_the_warnings(nrfit):
    write_fit(demo_fit(ansatz="paper"), "demo.json")
    shown = nrfit("fit-3d", "demo.json", "--quantity", "final-spin", "--format", "json").stdout
    result = json.loads(shown, parse_constant=pytest.fail)
    spin, written = result["quantities"]["final_spin"], read_fit("fit.json")
    assert (result["model"], result["synthetic"]) == ("fit.json", True)
    assert (spin["verdict"], spin["reasons"], spin["complete"]) == ("sound", [], True)
    assert any("synthetic" in warning for warning in result["warnings"])
    ranking = written.fits["final_spin"].steps["eta"].candidates
    assert [row["bic"] for row in spin["steps"]["eta"]["candidates"]] == [r.bic for r in ranking]
    compared = json.loads(nrfit("compare", "--model", "fit.json", "--format", "json").stdout)
    scores = {row["model"]: row for row in compared["quantities"]["final_spin"]["models"]}
    assert spin["errors"]["median"] == pytest.approx(scores["fit.json"]["median"])
    assert spin["errors"]["uib2016"]["p95"] == pytest.approx(scores["uib2016"]["p95"])


def test_quiet_prints_only_warnings(nrfit, thin):
    result = nrfit("rank-1d", *thin, "--quiet")
    assert result.stdout == ""
    assert {line.split(":")[0] for line in result.stderr.splitlines()} == {"Warning"}
    assert "Note: Wrote fit.json" in nrfit("fit-limit").stderr


def test_strict_exits_1_on_doubt_and_still_writes_the_fit(nrfit, thin):
    result = nrfit("rank-1d", *thin, "--strict", "--format", "json", status=1)
    spin = json.loads(result.stdout)["quantities"]["final_spin"]
    assert (spin["verdict"], spin["complete"], spin["errors"]) == ("doubtful", False, None)
    assert "4 equal-mass equal-spin runs" in spin["reasons"][0]
    assert "--start-from" in spin["advice"][0]
    assert "Final spin: doubtful so far" in nrfit("fit-limit").stdout
    assert "Final spin: sound so far" in nrfit("rank-1d", *QUICK, "--strict").stdout


def test_the_fit_and_the_json_cannot_share_standard_output(nrfit):
    assert "both need" in nrfit("fit", "-o", "-", "--format", "json", status=2).stderr
    assert not list(Path().iterdir())
