"""The comparison of models: as tables, as JSON and as CSV."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

from rich.console import RenderableType

from nrfitcli._text import counted, printable
from nrfitcli.assess.compare import Comparison, Score
from nrfitcli.assess.overlap import BY_RUNS, Overlap, Sources
from nrfitcli.files.output import records_csv
from nrfitcli.present.console import Tabular, heading, table
from nrfitcli.present.wording import number

_COLUMNS = ("model", "k", "mean", "stdev", "AICc", "BIC", "median", "95%", "seen")
LEGEND = (
    "k counts coefficients. Mean and stdev are of NR − fit; median and 95% are of its absolute "
    "value. 'seen' counts the runs here that a model was calibrated to; ~N is an "
    "estimate, and ? is unknown."
)


def comparison_table(comparison: Comparison) -> Tabular:
    """Return the table of one quantity."""
    return Tabular(_COLUMNS, [_row(score) for score in comparison.scores])


def show_comparisons(
    comparisons: Sequence[Comparison], sources: Sources
) -> Iterator[RenderableType]:
    """Yield a table for each quantity, and what a reader must know to judge them."""
    yield printable(f"Models scored on {', '.join(source['name'] for source in sources)}.")
    if _synthetic(sources):
        yield "SYNTHETIC runs: these figures say nothing about accuracy on real ones."
    for comparison in comparisons:
        count = counted(len(comparison.measured), "run")
        label = comparison.quantity.label.capitalize()
        yield heading(f"{label}, {count}")
        yield table(*comparison_table(comparison))
    yield "\n" + LEGEND
    scores = [score for comparison in comparisons for score in comparison.scores]
    if any(score.seen.n_runs for score in scores):
        yield (
            "A model scored on its own calibration runs looks better than it is. "
            "'nrfit validate' scores a fit on runs that it has not seen."
        )
    for name in dict.fromkeys(s.model for s in scores if s.synthetic and not s.refit):
        yield printable(f"{name} was fitted to SYNTHETIC data.")


def comparison_json(comparisons: Sequence[Comparison], sources: Sources) -> dict[str, Any]:
    """Return the tables as plain JSON, at full precision."""
    return {
        "synthetic": _synthetic(sources),
        "sources": list(sources),
        "quantities": {
            comparison.quantity.name: {
                "n_runs": len(comparison.measured),
                "models": [_record(score) for score in comparison.scores],
            }
            for comparison in comparisons
        },
    }


def comparison_csv(comparisons: Sequence[Comparison], sources: Sources) -> str:
    """Return a row for each quantity and model, with the keys of the JSON."""
    rows = [
        {
            "quantity": comparison.quantity.name,
            **_record(score),
            "n_runs": len(comparison.measured),
            "synthetic_runs": _synthetic(sources),
        }
        for comparison in comparisons
        for score in comparison.scores
    ]
    return records_csv(rows)


def _synthetic(sources: Sources) -> bool:
    return any(source["synthetic"] for source in sources)


def _record(score: Score) -> dict[str, Any]:
    return {
        "model": score.model,
        "refit": score.refit,
        "n_coefficients": score.n_coefficients,
        "mean": score.mean,
        "stdev": score.stdev,
        "aicc": score.aicc,
        "bic": score.bic,
        "median": score.median,
        "p95": score.p95,
        "n_seen": score.seen.n_runs,
        "seen_by": score.seen.basis,
        "synthetic": score.synthetic,
    }


def _row(score: Score) -> list[str]:
    return [
        "  refit" if score.refit else score.model,
        str(score.n_coefficients),
        *map(_error, (score.mean, score.stdev)),
        *(number(criterion, ".1f") for criterion in (score.aicc, score.bic)),
        *map(_error, (score.median, score.p95)),
        _seen(score.seen),
    ]


def _error(value: float | None) -> str:
    """Give the paper's two digits, with no padding in the exponent."""
    return re.sub(r"e\+?(-?)0", r"e\1", number(value, ".1e"))


def _seen(seen: Overlap) -> str:
    if seen.n_runs is None:
        return "?"
    return "~" * (seen.basis != BY_RUNS) + str(seen.n_runs)
