"""What the fitting commands share: run a step, write the fit file, show what changed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from nrfitcli.errors import notice
from nrfitcli.files.output import STANDARD_STREAM

if TYPE_CHECKING:
    from nrfitcli.cli.catalog_options import CatalogRequest
    from nrfitcli.model.fit import Fit


def begin_fit(catalog: CatalogRequest, names: Sequence[str], options: Mapping[str, Any]) -> Fit:
    """Load the catalog, and return the fit that is about to be made of it."""
    from nrfitcli.hierarchy.options import FitOptions
    from nrfitcli.hierarchy.pipeline import begin
    from nrfitcli.physics.definition import resolve_quantities

    checked, quantities = FitOptions(**options), resolve_quantities(names)
    return begin(catalog.load(quantities), quantities, checked)


def run_step(
    source: str, target: str, quantities: Sequence[str], output: str, **changes: Any
) -> None:
    """Carry the fit in `source` through the step `target`, with new options `changes`."""
    from nrfitcli.hierarchy.pipeline import advance, new_steps
    from nrfitcli.model.builtin import load_fit
    from nrfitcli.present.console import progress_bar

    before = load_fit(source)
    with progress_bar() as progress:
        after = advance(before, target, progress, only=quantities, changes=changes)
    shown = {}
    for name, old in before.narrowed(quantities).fits.items():
        new = after.fits[name]
        changed = {target, *new_steps(old, new)}
        shown[name] = [step for step in new.steps if step in changed]
        if discarded := [step for step in old.steps if step not in new.steps]:
            notice(f"Discarded the later steps for {new.quantity.label}: {', '.join(discarded)}.")
    finish(after, shown, output)


def finish(fit: Fit, shown: Mapping[str, Sequence[str]], output: str) -> None:
    """Write the fit, then show its steps: on standard error, if the fit took standard output."""
    from nrfitcli.model.fit_file import write_fit
    from nrfitcli.present.console import show
    from nrfitcli.present.steps import show_steps

    write_fit(fit, output)
    show(show_steps(fit, shown), stderr=output == STANDARD_STREAM)
    if output != STANDARD_STREAM:
        finished = all(part.complete for part in fit.fits.values())
        uses = " Any --model takes it, and 'nrfit report' draws it." if finished else ""
        notice(f"Wrote {output}.{uses}")
