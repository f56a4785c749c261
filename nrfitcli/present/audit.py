"""The result of ``nrfit catalog audit``: as tables, as JSON, and as a list for ``--exclude``."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

from rich.console import RenderableType

from nrfitcli._text import printable
from nrfitcli.assess.audit.energy import Energies
from nrfitcli.assess.audit.findings import Audit
from nrfitcli.assess.audit.outliers import THRESHOLD, Outlier
from nrfitcli.assess.audit.scatter import Scatter
from nrfitcli.errors import warn
from nrfitcli.files.cells import escape_label, quoted
from nrfitcli.present.console import heading, table
from nrfitcli.present.wording import code_label, number, quantity_title

_MOST_SHOWN = 60
_UNLISTABLE = re.compile(r"(^|\s)#|\n")
"""What would start a comment, or another id."""


def show_audit(audit: Audit) -> Iterator[RenderableType]:
    """Yield the outliers, the twins and codes of each quantity, and the two energies."""
    kind = "synthetic runs" if audit.synthetic else "runs"
    count = len(audit.flagged)
    yield f"{count} of {audit.n_runs} {kind} flagged ({count / audit.n_runs:.1%}). None is removed."
    if audit.outliers:
        yield from _outliers(audit.outliers)
    yield heading(f"Twins, within {audit.tolerance:g} in η and each spin component")
    n_twins = sum(map(len, audit.twins))
    yield f"Configurations run more than once: {len(audit.twins)}, with {n_twins} runs in all."
    for name, scatter in audit.scatter.items():
        yield from _scatter(quantity_title(name), scatter)
    yield (
        "\nTwins are compared about the trend, without the outliers. Weights are relative to "
        "the first code; the paper's is the median over the code's runs."
    )
    yield from _energies(audit.energies)


def audit_json(audit: Audit) -> dict[str, Any]:
    """Return all that the tables show, and the ids of the twins."""
    return {
        "n_runs": audit.n_runs,
        "synthetic": audit.synthetic,
        "flagged": list(audit.flagged),
        "outliers": _records(audit.outliers),
        "sign_errors": [outlier.id for outlier in audit.outliers if outlier.sign_error],
        "twins": {"tolerance": audit.tolerance, "groups": audit.twins},
        "quantities": {
            name: {
                "twins": _records(scatter.comparisons),
                "codes": _records(scatter.codes),
                "reference": scatter.reference,
            }
            for name, scatter in audit.scatter.items()
        },
        "waveform_energy": {
            "codes": _records(audit.energies.codes),
            "mismatches": _records(audit.energies.mismatches),
        },
    }


def exclusion_list(audit: Audit) -> str:
    """Return the flagged runs as ``--exclude @FILE`` takes them, each with its reason."""
    lines = ["# Flagged by nrfit catalog audit, worst first. Delete a line to keep its run."]
    for name, outliers in audit.flagged.items():
        reasons = "; ".join(f"{_finding(each)}, score {each.score:.0f}" for each in outliers)
        line = f"{escape_label(name)}  # {reasons}"
        if _UNLISTABLE.search(name):
            warn(f"A list cannot hold the id {quoted(name)}. Give it to --exclude by itself.")
            line = f"# {printable(line)}"
        lines.append(line)
    return "\n".join(lines) + "\n"


def _records(rows: Sequence[Any]) -> list[dict[str, Any]]:
    return [row._asdict() for row in rows]


def _finding(outlier: Outlier) -> str:
    return "sign of " * outlier.sign_error + outlier.quantity.replace("_", " ")


def _outliers(outliers: Sequence[Outlier]) -> Iterator[RenderableType]:
    yield heading("Outliers, worst first")
    rows = [
        [
            each.id,
            format(each.q, ".3g"),
            *(format(spin, "z.2f") for spin in (each.chi1, each.chi2)),
            _finding(each),
            format(each.value, "#.3g"),
            format(each.value - each.expected, "+.1e"),
            format(each.score, ".0f"),
        ]
        for each in outliers[:_MOST_SHOWN]
    ]
    yield table(["run", "q", "χ1", "χ2", "what", "value", "off by", "score"], rows, "lrrrl")
    yield from _rest(len(outliers))
    yield (
        "\nThe score is the distance from what the other runs predict, over the scatter of the "
        "run's code and the doubt of that prediction. To fit without these runs, write them "
        "with --format exclude -o FILE, and give --exclude @FILE."
    )


def _scatter(title: str, scatter: Scatter) -> Iterator[RenderableType]:
    if scatter.comparisons:
        yield heading(f"{title}: differences between twins")
        pairs = [
            [
                f"within {code_label(code)}"
                if code == other
                else f"{code_label(code)} - {code_label(other)}",
                str(count),
                number(mean, "+.1e"),
                *(number(size, ".1e") for size in sizes),
            ]
            for code, other, count, mean, *sizes in scatter.comparisons
        ]
        yield table(["codes", "configurations", "mean", "median size", "RMS"], pairs)
    yield heading(f"{title}: the error of each code")
    rows = [
        [
            code_label(row.code),
            str(row.n_runs),
            *(number(error, ".1e") for error in (row.fit_scale, row.twin_error)),
            *(number(weight, ".2g") for weight in (row.twin_weight, row.paper_weight)),
        ]
        for row in scatter.codes
    ]
    columns = ["code", "runs", "about the trend", "by twins", "weight by twins", "paper's weight"]
    yield table(columns, rows)
    if scatter.reference:
        yield heading(f"{title}: the offset of each code from {scatter.reference}")
        rows = [
            [code_label(row.code), number(row.offset, "+.1e"), number(row.offset_error, ".1e")]
            for row in scatter.codes
        ]
        yield table(["code", "median of NR − model", "its error"], rows)


def _energies(energies: Energies) -> Iterator[RenderableType]:
    yield heading("Radiated energy: horizon minus waveform")
    if not energies.codes:
        yield "Not compared: no run has both radiated_energy and radiated_energy_waveform."
        return
    rows = [
        [code_label(code), str(count), f"{median:+.1e}", f"{rms:.1e}", f"{worst:+.1e}", name]
        for code, count, median, rms, worst, name in energies.codes
    ]
    yield table(["code", "runs", "median", "RMS", "worst", "at"], rows, "lrrrrl")
    if energies.mismatches:
        yield (
            f"\nThese differ by over {THRESHOLD:g} times what is usual for their code. That alone "
            "does not flag a run, since the waveform's energy is the likelier to be wrong."
        )
        rows = [
            [run.id, f"{run.horizon:.6f}", f"{run.waveform:.6f}", f"{run.score:.0f}"]
            for run in energies.mismatches[:_MOST_SHOWN]
        ]
        yield table(["run", "horizon", "waveform", "score"], rows)
        yield from _rest(len(energies.mismatches))


def _rest(count: int) -> Iterator[RenderableType]:
    if count > _MOST_SHOWN:
        yield f"And {count - _MOST_SHOWN} more, which --format json lists."
