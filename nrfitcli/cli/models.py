"""``nrfit models``: the built-in models."""

from __future__ import annotations

import click

from nrfitcli.cli.options import format_option, output_option
from nrfitcli.files.output import write_json


@click.command("models")
@format_option("table", "json")
@output_option()
def command(form: str, output: str) -> None:
    """List the built-in models, which any MODEL option takes by name.

    \b
    Example:
      nrfit models
    """
    from nrfitcli.present.console import show
    from nrfitcli.present.models import models_json, show_models

    if form == "json":
        write_json(output, models_json())
    else:
        show(show_models(), output)
