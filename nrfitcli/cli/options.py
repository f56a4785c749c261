"""Flags that several commands share, so that each means the same everywhere."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import click

from nrfitcli.files.output import STANDARD_STREAM, require_writable

F = TypeVar("F", bound=Callable[..., Any])

DEFAULT_MODEL = "uib2016"

FILE = click.Path(allow_dash=True, readable=False)
"""A path that shells complete. The library opens it, and words any error."""


class Number(click.FloatRange):
    """A number in a range. Unlike click's own, it refuses NaN."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


def stack(*options: Callable[[F], F]) -> Callable[[F], F]:
    """Join option decorators into one, in the order that --help should list them."""

    def decorate(function: F) -> F:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def output_option(default: str | None = STANDARD_STREAM) -> Callable[[F], F]:
    """Add ``-o``, and refuse a path that cannot be written before any work starts."""

    def writable(ctx: click.Context, param: click.Parameter, value: str | None) -> str | None:
        if value is not None and not ctx.resilient_parsing:
            require_writable(value)
        return value

    return click.option(
        "-o",
        "--output",
        type=FILE,
        metavar="FILE",
        default=default,
        show_default=True,
        callback=writable,
        help="Where to write the result (of a fitting step, the fit); - is standard output.",
    )


def format_option(*formats: str, otherwise: str | None = None) -> Callable[[F], F]:
    """Add ``--format``, passed as `form`.

    The default is the first of `formats`, or None if `otherwise` says how the command decides.
    """
    return click.option(
        "--format",
        "form",
        type=click.Choice(formats),
        default=None if otherwise else formats[0],
        show_default=otherwise or True,
        help="The form of the result.",
    )


def model_option(name: str, **settings: Any) -> Callable[[F], F]:
    """Add ``--model``, passed as `name`. `settings` say whether it repeats, and its default."""
    return click.option(
        "--model",
        name,
        type=FILE,
        metavar="MODEL",
        help="A fit file, - or a name from `nrfit models`.",
        **settings,
    )


def _parse_columns(ctx: click.Context, param: click.Parameter, pairs: Sequence[str]) -> Any:
    """Return the values of ``--column``, from our name of each column to the user's."""
    columns: dict[str, str] = {}
    for pair in pairs:
        ours, _, theirs = (part.strip() for part in pair.partition("="))
        if not ours or not theirs:
            raise click.BadParameter(f"{pair!r} is not of the form final_spin=NAME.")
        if columns.setdefault(ours, theirs) != theirs:
            raise click.BadParameter(f"{ours} is given twice.")
    return columns


column_option = click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="COLUMN=NAME",
    callback=_parse_columns,
    help="What a table calls a column, as in chi1=spin. Repeats.",
)


model_argument = click.argument("model", metavar="[MODEL]", type=FILE, default=DEFAULT_MODEL)

quantity_option = click.option(
    "--quantity",
    "quantities",
    multiple=True,
    metavar="NAME|FILE",
    help="final-spin, radiated-energy, peak-luminosity or a TOML definition. Repeats.",
)

seed_option = click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    show_default=True,
    help="Seed of the random choices.",
)
