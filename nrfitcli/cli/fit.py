"""``nrfit fit``: every step at once."""

from __future__ import annotations

from typing import Any

import click

from nrfitcli.cli.catalog_options import CatalogRequest, catalog_options
from nrfitcli.cli.fit_options import axis_option, fit_options, fit_output_option
from nrfitcli.cli.options import quantity_option
from nrfitcli.cli.stepping import begin_fit, finish


@click.command("fit")
@catalog_options
@quantity_option
@fit_options
@axis_option
@fit_output_option
def command(
    catalog: CatalogRequest,
    quantities: tuple[str, ...],
    axis: str | None,
    output: str,
    **options: Any,
) -> None:
    """Run every step of the hierarchy, and write the fit file.

    \b
    Examples:
      nrfit fit                              # the synthetic demo
      nrfit fit -c sxs -c rit --refine
      nrfit fit -c paper-bam --start-from uib2016
    """
    from nrfitcli.hierarchy.pipeline import run_all
    from nrfitcli.present.console import progress_bar

    fit = begin_fit(catalog, quantities, options)
    with progress_bar() as progress:
        fit = run_all(fit, progress)
    hidden = {"eta": "spin", "spin": "eta", None: None}[axis]
    shown = {name: [s for s in part.steps if s != hidden] for name, part in fit.fits.items()}
    finish(fit, shown, output)
