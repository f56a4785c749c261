"""``nrfit rank-1d``: the two one-dimensional steps."""

from __future__ import annotations

from typing import Any

import click

from nrfitcli.cli.catalog_options import CatalogRequest, catalog_options
from nrfitcli.cli.fit_options import axis_option, fit_output_option, one_d_options
from nrfitcli.cli.options import quantity_option
from nrfitcli.cli.stepping import begin_fit, finish


@click.command("rank-1d")
@catalog_options
@quantity_option
@one_d_options
@axis_option
@fit_output_option
def command(
    catalog: CatalogRequest,
    quantities: tuple[str, ...],
    axis: str | None,
    output: str,
    **options: Any,
) -> None:
    """Rank the fits in mass ratio and in effective spin, and start a fit file.

    \b
    Examples:
      nrfit rank-1d -c runs.csv --criterion aicc
      nrfit rank-1d --quantity final-spin --eta-ansatz 'R(3,1)'
    """
    from nrfitcli.hierarchy.pipeline import advance

    fit = advance(begin_fit(catalog, quantities, options), axis or "spin")
    finish(fit, dict.fromkeys(fit.fits, (axis,) if axis else ("eta", "spin")), output)
