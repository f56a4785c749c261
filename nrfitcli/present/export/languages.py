"""Writing a model in the language that the user names."""

from __future__ import annotations

from dataclasses import replace

from nrfitcli.files.output import write_text
from nrfitcli.model.file.document import write_fit
from nrfitcli.model.fit import Fit
from nrfitcli.present.export.c import to_c
from nrfitcli.present.export.mathematica import to_mathematica
from nrfitcli.present.export.python import to_python
from nrfitcli.present.export.source import source_of
from nrfitcli.present.export.tex import to_latex

WRITERS = {"python": to_python, "c": to_c, "mathematica": to_mathematica, "latex": to_latex}


def export(model: Fit, language: str, target: str) -> None:
    """Write `model` to `target` by one of `WRITERS`, or for ``json`` as a fit without its runs."""
    if language == "json":
        write_fit(replace(model.require_complete(), runs=None, precessing_runs=None), target)
    else:
        write_text(target, WRITERS[language](source_of(model)))
