"""``nrfit catalog``: list, show, export and audit catalogs of runs."""

from __future__ import annotations

import click

from nrfitcli.cli.catalog_options import CatalogRequest, catalog_options
from nrfitcli.cli.options import Number, format_option, output_option, quantity_option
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


@command.command("audit")
@catalog_options
@quantity_option
@click.option(
    "--tolerance",
    type=Number(min=0, max=0.1),
    help="How far twins may differ in eta and each spin.  [default: 2e-4; the paper's relaxed "
    "value is 1e-3]",
)
@format_option("table", "json", "exclude")
@output_option()
def audit_catalog(
    catalog: CatalogRequest,
    quantities: tuple[str, ...],
    tolerance: float | None,
    form: str,
    output: str,
) -> None:
    """Find outliers, sign errors and twins. Remove nothing.

    --format exclude writes the flagged runs as a list that --exclude @FILE takes.

    \b
    Examples:
      nrfit catalog audit -c paper-bam -c paper-outliers
      nrfit catalog audit -c sxs -c rit --format exclude -o bad.txt
    """
    from nrfitcli.assess.audit.findings import audit
    from nrfitcli.assess.twins import STRICT
    from nrfitcli.physics.definition import resolve_quantities
    from nrfitcli.present.audit import audit_json, exclusion_list, show_audit
    from nrfitcli.present.console import progress_bar, show

    wanted = resolve_quantities(quantities)
    loaded = catalog.load(wanted)
    with progress_bar() as progress:
        result = audit(loaded, wanted, STRICT if tolerance is None else tolerance, progress)
    if form == "json":
        write_json(output, audit_json(result))
    elif form == "exclude":
        write_text(output, exclusion_list(result))
    else:
        show(show_audit(result), output)
