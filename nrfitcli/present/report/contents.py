"""The report from top to bottom: overview, runs, each quantity, checks and provenance."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from nrfitcli._version import __version__
from nrfitcli.algebra.expression import Expr
from nrfitcli.assess.check import check
from nrfitcli.assess.verdict import judge
from nrfitcli.model.builtin import uib2016
from nrfitcli.model.builtin.registry import BUILT_IN
from nrfitcli.model.conditions import MAX_Q, Finding, failed_conditions
from nrfitcli.model.fit import Fit
from nrfitcli.model.step import STEP_TITLES
from nrfitcli.physics.binary import DCHI, DELTA, ETA, SPIN_PARAMETERS, TOTAL_SPIN
from nrfitcli.physics.runs import Runs
from nrfitcli.present.catalog import counts_table
from nrfitcli.present.check import finding_tables
from nrfitcli.present.console import Tabular
from nrfitcli.present.outcome import ERRORS_NOTE, errors_table, headline
from nrfitcli.present.report import canvas
from nrfitcli.present.report.blocks import Block, Caution, Equation, Plot, Section, Table
from nrfitcli.present.report.reported import ReportedQuantity, code_looks
from nrfitcli.present.report.sections import quantity_section
from nrfitcli.present.report.typeset import axis_symbol
from nrfitcli.present.wording import MISSING


def contents(fit: Fit) -> Section:
    """Return the report of a fit that carries its runs. No figure is drawn yet."""
    runs = fit.require_runs()
    subjects = [ReportedQuantity(fit, part) for part in fit.fits.values()]
    finished = [name for name, part in fit.fits.items() if part.complete]
    findings = check(fit.narrowed(finished)) if finished else []
    sections = [
        Section(
            "overview", "Overview", [*_cautions(fit, findings), *_verdicts(fit), *_overview(fit)]
        ),
        Section("runs", "Runs", [*_coverage(fit, runs)]),
        *map(quantity_section, subjects),
    ]
    if findings:
        sections.append(Section("checks", "Physical checks", [*_checks(findings)]))
    sections.append(
        Section("provenance", "Provenance and what to cite", [*_provenance(fit, subjects)])
    )
    labels = " and ".join(quantity.label for quantity in fit.quantities)
    title = f"{labels.capitalize()}: a fit to {len(runs)} runs" + " (synthetic)" * fit.synthetic
    return Section("report", title, sections)


def _cautions(fit: Fit, findings: Sequence[Finding]) -> Iterator[Caution]:
    for part in fit.fits.values():
        if not part.complete:
            yield Caution(
                f"The fit of {part.quantity.label} is unfinished: "
                f"'{fit.finishing_command}' completes it."
            )
    if failed := failed_conditions(findings):
        yield Caution(f"The fit is unphysical ({', '.join(failed)}): see the physical checks.")


def _verdicts(fit: Fit) -> Iterator[Block]:
    verdicts = judge(fit)
    for name, verdict in verdicts.items():
        said = " ".join(
            [f"{headline(fit.fits[name], verdict)}.", *verdict.reasons, *verdict.advice]
        )
        yield Caution(said) if verdict.doubts else said
    if (errors := errors_table(fit, verdicts)).rows:
        yield Table("Errors", errors, ERRORS_NOTE)


def _overview(fit: Fit) -> Iterator[Block]:
    yield (
        "This fit is for nonprecessing, quasicircular binary black holes. It is built in steps, "
        "from the best-covered subspaces outwards, by the method of arXiv:1611.00332. Formulas "
        "here are rounded; 'nrfit export' writes them at full precision."
    )
    rows = [
        [
            title,
            *(
                part.steps[name].chosen if name in part.steps else MISSING
                for part in fit.fits.values()
            ),
        ]
        for name, title in STEP_TITLES.items()
        if any(name in part.steps for part in fit.fits.values())
    ]
    columns = ["step", *(quantity.label for quantity in fit.quantities)]
    note = (
        "P(m) is a polynomial of order m, and R(m,k) a ratio of polynomials. J is the order in η "
        "of the spin fit's coefficients. The 3D terms go as Δχ, as Δχ², and as Δχ times the spin."
    )
    yield Table("What each step chose", Tabular(columns, rows, "l" * len(columns)), note)
    yield "With q = m1/m2 and in units of m1 + m2 = 1, the variables are:"
    spins: list[Expr] = [SPIN_PARAMETERS[part.spin_parameter] for part in fit.fits.values()]
    for node in dict.fromkeys([ETA, DELTA, DCHI, TOTAL_SPIN, *spins]):
        yield Equation(node, node.args[0])


def _coverage(fit: Fit, runs: Runs) -> Iterator[Block]:
    yield f"The {len(runs)} runs have {fit.coverage}. Beyond that, the fit extrapolates."
    binaries = runs.binaries

    def draw(horizontal: str, figure: Figure) -> None:
        axes = canvas.panel(figure, axis_symbol(horizontal), axis_symbol("chi1"))
        x = binaries.inputs[horizontal]
        canvas.scatter_runs(axes, x, binaries.chi1, runs.codes, code_looks(runs))
        axes.set_ylim(-1.05, 1.05)
        if horizontal == "q":
            axes.set(xscale="log", xlim=(0.93, 1.1 * max(x.max(), 2)))
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if x.max() < 300 else (1,)))
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axes.xaxis.set_minor_formatter(NullFormatter())
        else:
            axes.set_xlim(-1.05, 1.05)

    yield Plot("runs-q", "Mass ratio, and spin of the heavier body.", partial(draw, "q"))
    yield Plot("runs-spins", "The two spins, at all mass ratios.", partial(draw, "chi2"))
    yield Table("Runs by code and subset", counts_table(runs))


def _checks(findings: Sequence[Finding]) -> Iterator[Block]:
    yield f"Each condition is tested out to q = {MAX_Q:g} and |χ| = 1, as by 'nrfit check'."
    yield from (Table(title, cells) for title, cells in finding_tables(findings))


def _provenance(fit: Fit, subjects: Sequence[ReportedQuantity]) -> Iterator[Block]:
    made_by = fit.provenance.get("program_version", MISSING)
    name = os.path.basename(fit.name)
    yield f"The fit, from {name}, was made by nrfit {made_by}, and this page by {__version__}."
    sources = fit.provenance["sources"]
    keys = {"source": "name", "version": "version", "runs": "n_runs", "SHA-256": "sha256"}
    rows = [[str(source.get(key) or MISSING) for key in keys.values()] for source in sources]
    yield Table("Sources", Tabular(list(keys), rows, "llrl"))
    rows = [
        [name, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)]
        for name, value in sorted(fit.provenance["options"].items())
        if value or type(value) in (int, float)
    ]
    yield Table("Options", Tabular(["option", "value"], rows, "ll"))
    cited = [["the method", uib2016.CITATION]]
    cited += [[str(s.get("name")), str(s["citation"])] for s in sources if s.get("citation")]
    compared = (reported.published.items() for reported in subjects)
    cited += [[name, BUILT_IN[name].citation] for name in dict(chain(*compared))]
    yield Table("What to cite", Tabular(["for", "cite"], cited, "ll"))
