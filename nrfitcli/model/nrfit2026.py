"""The built-in refined fit to the SXS, RIT and BAM runs. docs/nrfit2026.md rebuilds its file."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import cache

from nrfitcli.model.fit import Fit

NAME = "nrfit2026"


@cache
def calibrated_fit() -> Fit:
    """Return the fit, with its covariance and without its runs."""
    from nrfitcli.model.fit_file import read_fit

    return replace(read_fit(os.path.join(os.path.dirname(__file__), f"{NAME}.json")), name=NAME)
