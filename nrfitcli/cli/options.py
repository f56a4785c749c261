"""Flags that several commands share, so that each means the same everywhere."""

from __future__ import annotations

import math
from collections.abc import Callable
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


def output_option(default: str = STANDARD_STREAM) -> Callable[[F], F]:
    """Add ``-o``, and refuse a path that cannot be written before any work starts."""

    def writable(ctx: click.Context, param: click.Parameter, value: str) -> str:
        if not ctx.resilient_parsing:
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
        help="Where to write the result; - is standard output.",
    )


def format_option(*formats: str) -> Callable[[F], F]:
    """Add ``--format``, passed as `form`. The first of `formats` is the default."""
    return click.option(
        "--format",
        "form",
        type=click.Choice(formats),
        default=formats[0],
        show_default=True,
        help="The form of the result.",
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
