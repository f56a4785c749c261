"""``nrfit models``: the built-in models."""

from __future__ import annotations

from collections.abc import Iterable

import click

from nrfitcli.cli.options import format_option, output_option
from nrfitcli.files.output import write_json

_BRIEFLY = {"final_spin": "spin", "radiated_energy": "mass"}


@click.command("models")
@format_option("table", "json")
@output_option()
def command(form: str, output: str) -> None:
    """List the built-in models, which any MODEL option takes by name.

    \b
    Example:
      nrfit models
    """
    from nrfitcli.model.builtin import BUILT_IN
    from nrfitcli.present.console import show, table

    listed = {
        name: {
            "name": name,
            "quantities": [quantity.name for quantity in entry.load().quantities],
            "description": entry.description,
            "citation": entry.citation,
        }
        for name, entry in BUILT_IN.items()
    }
    if form == "json":
        write_json(output, list(listed.values()))
        return
    rows = [
        [name, _gives(listed[name]["quantities"]), entry.description, entry.citation]
        for name, entry in BUILT_IN.items()
    ]
    show([table(["model", "gives", "what it is", "cite"], rows, "lllr")], output)


def _gives(quantities: Iterable[str]) -> str:
    return ", ".join(_BRIEFLY.get(name, name) for name in quantities)
