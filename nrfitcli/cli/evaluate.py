"""``nrfit evaluate``: the remnant of one binary, or of a file of them."""

from __future__ import annotations

from typing import Any

import click

from nrfitcli.cli.options import (
    DEFAULT_MODEL,
    FILE,
    format_option,
    output_option,
    quantity_option,
    write_json,
)
from nrfitcli.files.output import write_text


class _Spin(click.ParamType):
    """A number, or a vector of three."""

    name = "Z|X,Y,Z"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            parts = tuple(map(float, value.strip("()[] ").split(",")))
        except ValueError:
            parts = ()
        if len(parts) not in (1, 3):
            self.fail(f"{value!r} is not a number such as 0.5, or a vector such as 0.3,0,0.4.")
        return parts


@click.command("evaluate")
@click.option("--q", type=float, metavar="NUMBER", help="The mass ratio m1/m2, above or below 1.")
@click.option("--m1", type=float, metavar="NUMBER", help="The mass of body 1, in any unit.")
@click.option("--m2", type=float, metavar="NUMBER", help="The mass of body 2, in the same unit.")
@click.option("--chi1", type=_Spin(), help="The spin of body 1; z is along the orbit's axis.")
@click.option("--chi2", type=_Spin(), help="The spin of body 2.")
@click.option(
    "--model",
    type=FILE,
    metavar="MODEL",
    default=DEFAULT_MODEL,
    show_default=True,
    help="A fit file, - or a name from `nrfit models`.",
)
@quantity_option
@click.option(
    "--interval", type=float, metavar="LEVEL", help="Add the prediction interval, such as 0.9."
)
@click.option("--confidence", is_flag=True, help="Make that the narrower confidence interval.")
@format_option("table", "json", "csv")
@output_option()
def command(
    model: str,
    quantities: tuple[str, ...],
    interval: float | None,
    confidence: bool,
    form: str,
    output: str,
    **given: Any,
) -> None:
    """Predict the remnant of one binary, or of a file of them.

    Give --q, or --m1 and --m2, and both dimensionless spins. The final mass and the radiated
    energy are in the units of the masses, or else in units of m1 + m2.

    \b
    Examples:
      nrfit evaluate --q 4 --chi1 0.5 --chi2 -0.3 --interval 0.9
      nrfit evaluate --m1 36 --m2 29 --chi1 0.3,0,0.4 --chi2 0 --format json
    """
    from nrfitcli.model.builtin import load_predictor
    from nrfitcli.samples.single import Binary, evaluate_one

    binary = Binary(_masses(given), given["chi1"], given["chi2"])
    record = evaluate_one(load_predictor(model).narrowed(quantities), binary, interval, confidence)
    if form == "json":
        write_json(output, record)
    elif form == "csv":
        from nrfitcli.samples.records import records_csv

        write_text(output, records_csv([record]))
    else:
        from nrfitcli.present.prediction import prediction_text

        write_text(output, prediction_text(binary, record, interval, confidence))


def _masses(given: dict[str, Any]) -> dict[str, float]:
    """Return the masses of one binary, if the flags describe the whole of it."""
    masses = {name: given[name] for name in ("q", "m1", "m2") if given[name] is not None}
    if list(masses) not in (["q"], ["m1", "m2"]):
        raise click.UsageError("Give either --q, or both --m1 and --m2.")
    if missing := [f"--{name}" for name in ("chi1", "chi2") if given[name] is None]:
        raise click.UsageError(f"Give {' and '.join(missing)}; 0 is a body without spin.")
    return masses
