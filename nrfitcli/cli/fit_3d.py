"""``nrfit fit-3d``: the spin-difference terms, and the final choice."""

from __future__ import annotations

import click

from nrfitcli.cli.fit_options import fit_argument, fit_output_option, three_d_options
from nrfitcli.cli.options import quantity_option
from nrfitcli.cli.stepping import run_step


@click.command("fit-3d")
@fit_argument
@quantity_option
@three_d_options
@fit_output_option
def command(
    source: str, quantities: tuple[str, ...], terms: str | None, joint: bool, output: str
) -> None:
    """Rank the spin-difference terms, and choose the complete model.

    FIT is the file of an earlier step: fit.json by default, - for standard input. An
    automatic choice of an earlier step is revised if another gives a better model.

    \b
    Examples:
      nrfit rank-1d && nrfit fit-3d --terms lin,quad
      nrfit rank-1d -o - | nrfit fit-3d - -o model.json
    """
    run_step(source, "3d", quantities, output, terms=terms, joint=joint)
