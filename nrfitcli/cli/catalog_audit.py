"""``nrfit catalog audit``: twins, outliers and suspected sign errors."""

from __future__ import annotations

import click

from nrfitcli.cli.catalog_options import CatalogRequest, catalog_options
from nrfitcli.cli.options import Number, format_option, output_option, quantity_option
from nrfitcli.files.output import write_json, write_text


@click.command("audit")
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
def command(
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
