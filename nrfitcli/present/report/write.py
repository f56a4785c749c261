"""Drawing a report's figures, and writing them and the page."""

from __future__ import annotations

import os

from nrfitcli._types import Progress, no_progress
from nrfitcli.catalog.table import Catalog
from nrfitcli.errors import InputError
from nrfitcli.files.output import open_output, write_text
from nrfitcli.model.fit import Fit
from nrfitcli.present.report.canvas import render
from nrfitcli.present.report.contents import contents
from nrfitcli.present.report.page import write_page
from nrfitcli.present.report.reported import ReportedModel
from nrfitcli.present.wording import SYNTHETIC_BANNER

FIGURE_FORMATS = ("pdf", "png")


def write_report(
    model: Fit,
    output: str,
    *,
    catalog: Catalog | None = None,
    figures: str | None = None,
    figure_format: str = FIGURE_FORMATS[0],
    progress: Progress = no_progress,
) -> int:
    """Write the page on any model, and return how many figures it has.

    The model is scored on `catalog`, or else on any runs that it carries. Each figure also
    becomes a file in the folder `figures`, if that is given.
    """
    if figure_format not in FIGURE_FORMATS:
        raise InputError(f"Figures can be {' or '.join(FIGURE_FORMATS)}, not {figure_format!r}.")
    report, synthetic = contents(model, catalog), ReportedModel(model, catalog).synthetic
    plots = list(report.plots())
    if figures is not None:
        _make_folder(figures)
    images = {}
    for done, plot in enumerate(plots):
        progress("Drawing figures", done, len(plots))
        files = render(plot, ["svg"] if figures is None else ["svg", figure_format], synthetic)
        images[plot.name] = files["svg"]
        if figures is not None:
            with open_output(os.path.join(figures, f"{plot.name}.{figure_format}")) as stream:
                stream.write(files[figure_format])
    write_text(output, write_page(report, images, SYNTHETIC_BANNER if synthetic else None))
    return len(plots)


def _make_folder(folder: str) -> None:
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder!r} for the figures: {error.strerror}. Give "
            "--figures another one."
        ) from error
