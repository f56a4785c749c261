"""``nrfit catalog``: list, show, export and audit catalogs of runs."""

from __future__ import annotations

import click

from nrfitcli.cli import catalog_audit
from nrfitcli.cli.catalog_options import CatalogRequest, catalog_options
from nrfitcli.cli.options import format_option, output_option, quantity_option
from nrfitcli.files.output import write_json, write_text


@click.group("catalog")
def command() -> None:
    """List, show, export or audit catalogs of runs.

    \b
    Example:
      nrfit catalog show -c paper-bam
    """


@command.command("list")
@format_option("table", "json")
@output_option()
def list_catalogs(form: str, output: str) -> None:
    """List the catalogs that -c takes by name.

    \b
    Example:
      nrfit catalog list
    """
    from nrfitcli.present import catalog as present
    from nrfitcli.present.console import show

    if form == "json":
        write_json(output, present.listing_json())
    else:
        show(present.listing(), output)


@command.command("show")
@catalog_options
@quantity_option
@click.option("--all", "every_run", is_flag=True, help="Name every run that was left out.")
@format_option("table", "json")
@output_option()
def show_catalog(
    catalog: CatalogRequest, quantities: tuple[str, ...], every_run: bool, form: str, output: str
) -> None:
    """Count the runs, and say which were left out and why.

    \b
    Example:
      nrfit catalog show -c paper-bam -c paper-outliers
    """
    from nrfitcli.catalog.load import require_runs
    from nrfitcli.present import catalog as present
    from nrfitcli.present.console import show

    loaded = catalog.load(quantities, may_be_empty=True)
    if form == "json":
        write_json(output, present.overview_json(loaded))
    else:
        show(present.overview(loaded, every_run=every_run), output)
    require_runs(loaded)


@command.command("export")
@catalog_options
@quantity_option
@output_option()
def export_catalog(catalog: CatalogRequest, quantities: tuple[str, ...], output: str) -> None:
    """Write the runs as a plain CSV table, with m1 >= m2.

    \b
    Example:
      nrfit catalog export -c paper-bam -o runs.csv
    """
    from nrfitcli.catalog.table import plain_csv, runs_of

    write_text(output, plain_csv(runs_of(catalog.load(quantities))))


command.add_command(catalog_audit.command)
