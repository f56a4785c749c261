"""``nrfit report``: a fit's tables and figures as one HTML page."""

from __future__ import annotations

import click

from nrfitcli.cli.fit_options import fit_argument
from nrfitcli.cli.options import output_option, quantity_option
from nrfitcli.errors import InputError, notice
from nrfitcli.files.output import STANDARD_STREAM


@click.command("report")
@fit_argument
@quantity_option
@output_option("report.html")
@click.option(
    "--figures",
    type=click.Path(file_okay=False, readable=False),
    metavar="DIR",
    help="Also write each figure to a file in this folder.",
)
@click.option(
    "--figure-format",
    type=click.Choice(["pdf", "png"], case_sensitive=False),
    help="The form of those files.  [default: pdf]",
)
def command(
    source: str,
    quantities: tuple[str, ...],
    output: str,
    figures: str | None,
    figure_format: str | None,
) -> None:
    """Write a fit's tables, formulas and figures as one self-contained HTML page.

    FIT is the file of any step: fit.json by default, - for standard input. The page shows
    the steps that it has.

    \b
    Example:
      nrfit report fit.json -o report.html --figures figures
    """
    from nrfitcli.model.builtin.registry import load_fit
    from nrfitcli.present.console import progress_bar

    if figure_format and figures is None:
        raise InputError("--figure-format is for the files of --figures: give --figures DIR too.")
    fit = load_fit(source).require_hierarchy().narrowed(quantities)
    fit.require_runs()

    from nrfitcli.present.report.write import write_report

    with progress_bar() as progress:
        count = write_report(fit, output, figures, figure_format or "pdf", progress)
    if output != STANDARD_STREAM:
        notice(f"Wrote {output}.")
    if figures is not None:
        notice(f"Wrote {count} figures to {figures}.")
