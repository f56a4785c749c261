"""Drawing a report's figures, and writing them and the page."""

from __future__ import annotations

import os

from nrfitcli._types import Progress
from nrfitcli.errors import InputError
from nrfitcli.files.output import open_output, write_text
from nrfitcli.model.fit import Fit
from nrfitcli.present.report.canvas import render
from nrfitcli.present.report.contents import contents
from nrfitcli.present.report.page import write_page
from nrfitcli.present.wording import SYNTHETIC_BANNER


def write_report(fit: Fit, output: str, folder: str | None, form: str, progress: Progress) -> int:
    """Write the page, and with `folder` each figure as a file too. Return how many it has."""
    report = contents(fit)
    plots = list(report.plots())
    if folder is not None:
        _make_folder(folder)
    images = {}
    for done, plot in enumerate(plots):
        progress("Drawing figures", done, len(plots))
        files = render(plot, ["svg"] if folder is None else ["svg", form], fit.synthetic)
        images[plot.name] = files["svg"]
        if folder is not None:
            with open_output(os.path.join(folder, f"{plot.name}.{form}")) as stream:
                stream.write(files[form])
    write_text(output, write_page(report, images, SYNTHETIC_BANNER if fit.synthetic else None))
    return len(plots)


def _make_folder(folder: str) -> None:
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder!r} for the figures: {error.strerror}. Give "
            "--figures another one."
        ) from error
