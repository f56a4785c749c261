"""``nrfit fit-limit``: the test-particle limit."""

from __future__ import annotations

import click

from nrfitcli.cli.fit_options import fit_argument, fit_output_option
from nrfitcli.cli.options import quantity_option
from nrfitcli.cli.stepping import run_step


@click.command("fit-limit")
@fit_argument
@quantity_option
@fit_output_option
def command(source: str, quantities: tuple[str, ...], output: str) -> None:
    """Fit the test-particle limit with the form of the 1D spin fit.

    FIT is the file of an earlier step: fit.json by default, - for standard input.

    \b
    Example:
      nrfit rank-1d && nrfit fit-limit
    """
    run_step(source, "limit", quantities, output)
