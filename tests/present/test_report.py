"""``nrfit report``: what the page holds for each kind of fit, and what its figures show."""

import base64
import csv
import io
import re
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import nrfitcli
from nrfitcli.algebra.expression import polynomial, symbol
from nrfitcli.model.builtin.registry import load_fit
from nrfitcli.present.report import canvas
from nrfitcli.present.report.blocks import Caution, Equation
from nrfitcli.present.report.contents import contents
from nrfitcli.present.report.page import write_page
from nrfitcli.present.report.typeset import mathml

pytestmark = pytest.mark.filterwarnings("ignore::nrfitcli.errors.NrfitWarning")

SPIN = ("--quantity", "final-spin")
FIRST_STEP = ("rank-1d", "--axis", "eta", *SPIN)


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    @property
    def images(self):
        found = (attrs for tag, attrs in self.tags if tag == "img")
        return {a["alt"]: base64.b64decode(a["src"].split(",")[1]) for a in found}


def drawn(plot):
    figure = Figure()
    plot.draw(figure)
    return figure


def outline(path):
    """Return the figures of a report, each drawn but not rendered, and the text of its page."""
    report = contents(load_fit(path))
    figures = {plot.name: drawn(plot) for plot in report.plots()}
    return figures, Page(write_page(report, dict.fromkeys(figures, b""), None)).text


def curve(axes, label):
    (line,) = (line for line in axes.lines if line.get_label() == label)
    return line.get_data()


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "fit.json"
    nrfitcli.fit("demo", ansatz="paper").save(path)
    return path


@pytest.fixture(scope="module")
def figures(demo):
    return outline(demo)[0]


def test_the_page_stands_alone_and_marks_every_synthetic_figure(nrfit, demo):
    nrfit("report", demo, *SPIN)
    page = Page(Path("report.html").read_text("utf-8"))
    topics = (
        "eta-fit eta-bic spin-fit spin-bic limit 2d-surface 2d-bic q1p00 q4p00 a1-alone a1 a2 a3"
    )
    topics += " 3d-bic 2d-all 2d-part extremal histogram cumulative residuals residuals-uib2016"
    assert {f"final-spin-{topic}" for topic in topics.split()} <= set(page.images)
    for svg in page.images.values():
        assert ElementTree.fromstring(svg).find(".//*[@id='synthetic']") is not None
    for words in ("SYNTHETIC DATA", "2D all", "calibrated to", "Kerr bound", "arXiv:1611.00332"):
        assert words in page.text
    assert "adiated" not in page.text and str(demo.parent) not in page.text

    anchors = {f"#{attrs['id']}" for _, attrs in page.tags if "id" in attrs}
    links = [attrs[key] for _, attrs in page.tags for key in ("href", "src") if key in attrs]
    assert all(link in anchors or link.startswith("data:") for link in links)
    assert "script" not in dict(page.tags) and "math" in dict(page.tags)


@pytest.mark.parametrize(("form", "magic"), [("pdf", b"%PDF"), ("png", b"\x89PNG")])
def test_the_same_fit_gives_the_same_bytes_whatever_the_settings(nrfit, form, magic):
    nrfit(*FIRST_STEP)
    nrfit("report", "-o", "a.html", "--figures", "a", "--figure-format", form)
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True}):
        again = nrfit("report", "-o", "-", "--figures", "b/c", "--figure-format", form)
    assert again.stdout_bytes == Path("a.html").read_bytes()
    page = Page(again.stdout)
    assert "unfinished" in page.text and page.images
    for name in page.images:
        first, second = (Path(folder, f"{name}.{form}").read_bytes() for folder in ("a", "b/c"))
        assert first == second and first.startswith(magic)


def test_names_from_files_stay_text(nrfit):
    rows = list(csv.DictReader(io.StringIO(nrfit("catalog", "export").stdout)))
    codes = ["<b>x</b>", r"$\nope{$", "_hidden"]
    lines = [
        f"{codes[i % 3]},{r['q']},{r['chi1']},{r['chi2']},{r['final_spin']},1"
        for i, r in enumerate(rows)
    ]
    Path("<u>.csv").write_text("\n".join(["code,q,chi1,chi2,final_spin,weight", *lines]))
    nrfit(*FIRST_STEP, "-c", "<u>.csv")
    page = Page(nrfit("report", "-o", "-").stdout)
    assert all(name in page.text for name in [*codes, "<u>.csv"])
    assert "u" not in dict(page.tags)
    assert b"_hidden" in page.images["runs-q"]


def test_the_extremal_curve_and_band_are_those_of_evaluate(nrfit, demo, figures):
    upper, lower = figures["radiated-energy-extremal"].axes
    eta, values = curve(upper, "this fit")
    assert eta[-1] == 0.25
    binary = ("--q", 1, "--chi1", 1, "--chi2", 1, "--interval", 0.9, "--confidence")
    (row,) = csv.DictReader(
        io.StringIO(nrfit("evaluate", "--model", demo, *binary, "--format", "csv").stdout)
    )
    assert values[-1] == pytest.approx(float(row["radiated_energy"]))
    band = lower.collections[0].get_paths()[0].vertices
    width = band[band[:, 0] == 0.25, 1].max()
    assert values[-1] + width == pytest.approx(float(row["radiated_energy_upper"]), rel=1e-9)
    assert curve(upper, "uib2016")[1][-1] == pytest.approx(0.1142, abs=1e-4)  # the paper's figure


def test_curves_meet_the_known_values(figures):
    spin, slope = curve(figures["final-spin-limit"].axes[0], "this step")
    assert np.interp([0, 1], spin, slope) == pytest.approx([2 * np.sqrt(3), 2])
    _, orbital = curve(figures["final-spin-eta-fit"].axes[0], "R(3,1), chosen")
    assert orbital[-1] == pytest.approx(0.68637, abs=2e-4)
    eta, amplitude = curve(figures["final-spin-a1"].axes[0], "direct 3D fit")
    paper = 0.322 * np.sqrt(1 - 4 * eta) * eta**2 * (1 + 9.33 * eta)
    assert amplitude == pytest.approx(paper, abs=3e-4)


def test_a_run_beyond_the_frame_is_marked_at_its_edge():
    axes = Figure().add_subplot()
    codes, looks = np.array(["A"] * 3, dtype=object), {"A": canvas.Code("A", "red")}
    canvas.scatter_runs(axes, np.arange(3.0), np.array([-9.0, 0.5, 7.0]), codes, looks, frame=1.0)
    assert axes.collections[0].get_offsets().tolist() == [[1.0, 0.5]]
    assert {line.get_marker(): line.get_xdata()[0] for line in axes.lines} == {"v": 0, "^": 2}
    assert all(abs(line.get_ydata()) < 1 for line in axes.lines)


def test_a_fit_on_another_models_steps_ranks_only_its_own(nrfit):
    nrfit("fit", "-c", "paper-bam", "--start-from", "uib2016", *SPIN)
    figures, text = outline("fit.json")
    assert [name for name in figures if name.endswith("bic")] == ["final-spin-3d-bic"]
    assert "Kept from uib2016" in text and "no covariance" in text
    assert "synthetic" not in text.lower()


def test_an_unphysical_fit_says_so_before_anything_else(demo):
    fit = load_fit(demo).narrowed(["final-spin"])
    part = fit.fits["final_spin"]
    step = part.steps["3d"]
    broken = part.with_step("3d", replace(step, coefficients={**step.coefficients, "d20": 50.0}))
    sound, unsound = (
        contents(each).blocks[0].blocks[0]
        for each in (fit, replace(fit, fits={"final_spin": broken}))
    )
    assert "Kerr bound" in unsound.text and not isinstance(sound, Caution)


def test_later_steps_and_other_spin_parameters_are_shown(nrfit):
    nrfit("fit", "--ansatz", "paper", "--spin-parameter", "chi-eff", "--joint", "--refine", *SPIN)
    figures, text = outline("fit.json")
    assert "Joint refit" in text and "Noise by code" in text
    assert "final-spin-refine-bic" in figures
    assert "eff" in figures["final-spin-2d-surface"].axes[0].get_ylabel()


def test_a_quantity_without_a_limit_or_a_published_fit(nrfit):
    Path("own.toml").write_text(
        'name = "own"\ncolumn = "radiated_energy"\neta_power = 1\ncombine = "product"'
    )
    nrfit("fit", "--quantity", "own.toml", "--eta-ansatz", "P(2)", "--spin-ansatz", "P(3)")
    figures, text = outline("fit.json")
    assert "own-extremal" in figures and "own-limit" not in figures
    assert "no known limit" in text and "uib2016" not in text


def test_what_it_cannot_use_is_refused_and_nothing_is_written(nrfit):
    nrfit(*FIRST_STEP)
    before = Path("fit.json").read_bytes()
    for args, reason in [
        (["uib2016"], "does not carry its runs"),
        (["-o", "./fit.json"], "would replace fit.json"),
        (["--figure-format", "png"], "--figures DIR"),
        (["--figures", "fit.json/figures"], "Cannot make the folder"),
        (["--quantity", "radiated-energy"], "has no radiated-energy"),
    ]:
        assert reason in nrfit("report", *args, status=2).stderr
    assert [path.read_bytes() for path in Path().iterdir()] == [before]


def test_a_formula_keeps_its_signs_and_breaks_between_terms():
    x = symbol("eta")
    formula = polynomial(x, [-2e-7, -1.5, 3.0]) + 1 / (1 - x)
    terms = re.findall("<math.*?</math>", mathml(Equation(symbol("Erad"), formula)))
    texts = ["".join(ElementTree.fromstring(term).itertext()) for term in terms]
    assert texts == ["Erad=−2×10−7", "−1.5η", "+3η2", "+11−η"]


def test_drawing_needs_no_screen():
    code = "import sys, nrfitcli.present.report.write; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
