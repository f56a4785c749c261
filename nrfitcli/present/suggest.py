"""The batch of ``nrfit suggest``, as a table, as JSON and as CSV."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from rich.console import RenderableType

from nrfitcli.assess.suggest import Batch
from nrfitcli.files.output import records_csv
from nrfitcli.model.fit import Fit, about
from nrfitcli.present.console import table
from nrfitcli.present.wording import model_label


def show_batch(fit: Fit, batch: Batch) -> Iterator[RenderableType]:
    """Yield the runs, and the uncertainty that is left after each."""
    name = model_label(fit.name, fit.synthetic)
    yield f"The next runs for {name}, with {batch.region}.\n"
    rows = [["now", "", "", "", *_sizes(batch.before)]]
    for place, run in enumerate(batch.runs, 1):
        spins = (f"{spin:.{2 if round(spin, 2) == spin else 4}f}" for spin in (run.chi1, run.chi2))
        rows.append([str(place), f"{run.q:.2f}", *spins, *_sizes(run.remaining)])
    yield table(["run", "q", "χ1", "χ2", *(quantity.label for quantity in fit.quantities)], rows)
    yield (
        "\nUnder each quantity is the model's RMS uncertainty over the region, by its own "
        "covariance, once the runs down to that row are in."
    )


def batch_json(fit: Fit, batch: Batch) -> dict[str, Any]:
    """Return all that the table shows."""
    return {
        **about(fit),
        "region": asdict(batch.region),
        "now": _keyed(batch.before),
        "runs": _records(batch),
    }


def batch_csv(batch: Batch) -> str:
    """Return a row per run, which ``evaluate --input`` takes as it is."""
    return records_csv(_records(batch))


def _records(batch: Batch) -> list[dict[str, float]]:
    return [
        {"q": run.q, "chi1": run.chi1, "chi2": run.chi2, **_keyed(run.remaining)}
        for run in batch.runs
    ]


def _keyed(sizes: Mapping[str, float]) -> dict[str, float]:
    return {f"{name}_uncertainty": size for name, size in sizes.items()}


def _sizes(sizes: Mapping[str, float]) -> list[str]:
    return [f"{size:.2e}" for size in sizes.values()]
