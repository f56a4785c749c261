"""What a batch job can do to the process: close or fill its streams, and send it signals."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

NRFIT = f"{sys.executable} -m nrfitcli"
EVALUATE = f"{NRFIT} evaluate --q 4 --chi1 0.5 --chi2 0 --interval 0.9 --format json"

pytestmark = pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux's devices")


def shell(line, folder):
    return subprocess.run(["bash", "-c", line], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("redirection", ["2>&-", "2>/dev/full"])
def test_a_broken_log_does_not_touch_the_result(tmp_path, redirection):
    done = shell(f"{EVALUATE} {redirection}", tmp_path)
    assert (done.returncode, json.loads(done.stdout)["model"]) == (0, "uib2016")


@pytest.mark.parametrize("command", [EVALUATE, f"{NRFIT} --help", f"{NRFIT} fit --help"])
@pytest.mark.parametrize("redirection", [">&-", ">/dev/full"])
def test_a_lost_result_is_an_error_without_a_traceback(tmp_path, command, redirection):
    done = shell(f"{command} {redirection}", tmp_path)
    assert (done.returncode, "Error: Cannot" in done.stderr) == (2, True)
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1"])
def test_a_descriptor_is_added_to_and_not_replaced(tmp_path, name):
    shell(f"(echo before; {EVALUATE} -o {name}; echo after) > log", tmp_path)
    first, *result, last = (tmp_path / "log").read_text().splitlines()
    assert (first, json.loads("".join(result))["q"], last) == ("before", 4, "after")


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGUSR1"])
def test_a_signal_leaves_no_draft(tmp_path, name):
    number = getattr(signal, name)
    with subprocess.Popen(
        [*NRFIT.split(), "evaluate", "--input", "-", "-o", "out.csv"],
        cwd=tmp_path,
        stdin=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    ) as job:
        job.stdin.write(b"q,chi1,chi2\n")
        for _ in range(2000):
            job.stdin.write(b"2.0,0.1,0.2\n" * 20_000)
            if os.listdir(tmp_path):
                break
            time.sleep(0.01)
        assert os.listdir(tmp_path)
        job.send_signal(number)
        job.communicate(timeout=60)
    assert (job.returncode, os.listdir(tmp_path)) == (128 + number, [])


@pytest.mark.parametrize(
    "arguments",
    [
        "fit -c runs.csv -o ./runs.csv",
        "catalog export -c runs.csv -o runs.csv",
        "export runs.csv --to c -o runs.csv",
        "compare --model runs.csv -o runs.csv",
    ],
)
def test_an_input_is_never_replaced(nrfit, arguments):
    Path("runs.csv").write_text("precious")
    assert "would replace runs.csv" in nrfit(*arguments.split(), status=2).stderr
    assert Path("runs.csv").read_text() == "precious"
