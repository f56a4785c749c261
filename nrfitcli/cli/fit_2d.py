"""``nrfit fit-2d``: the surface of equal spins."""

from __future__ import annotations

import click

from nrfitcli.cli.fit_options import fit_argument, fit_output_option
from nrfitcli.cli.options import quantity_option
from nrfitcli.cli.stepping import run_step


@click.command("fit-2d")
@fit_argument
@quantity_option
@fit_output_option
def command(source: str, quantities: tuple[str, ...], output: str) -> None:
    """Rank the surfaces in mass ratio and effective spin, on equal-spin runs.

    FIT is the file of an earlier step: fit.json by default, - for standard input.

    \b
    Example:
      nrfit rank-1d && nrfit fit-2d
    """
    run_step(source, "2d", quantities, output)
