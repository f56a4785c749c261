"""``nrfit refine``: correction terms that go past the paper's ansatz."""

from __future__ import annotations

import click

from nrfitcli.cli.fit_options import fit_argument, fit_output_option, max_terms_option
from nrfitcli.cli.options import quantity_option
from nrfitcli.cli.stepping import run_step


@click.command("refine")
@fit_argument
@quantity_option
@max_terms_option
@fit_output_option
def command(source: str, quantities: tuple[str, ...], max_terms: int | None, output: str) -> None:
    """Add correction terms that go past the paper's ansatz.

    The terms keep the test-particle limit and the exchange symmetry. They are fitted with a
    robust loss, and a noise scale for each code that is learnt from the runs. FIT is the
    file of an earlier step: fit.json by default, - for standard input.

    \b
    Examples:
      nrfit fit -c sxs -c rit && nrfit refine
      nrfit refine --max-terms 20 -o short.json
    """
    run_step(source, "refine", quantities, output, refine=True, max_terms=max_terms)
