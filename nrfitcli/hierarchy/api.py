"""`nrfitcli.fit`: what ``nrfit fit`` does, from Python."""

from __future__ import annotations

import os
from collections.abc import Sequence

from nrfitcli.catalog.load import load_catalog
from nrfitcli.catalog.table import Catalog
from nrfitcli.hierarchy.options import FitOptions
from nrfitcli.hierarchy.pipeline import begin, run_all
from nrfitcli.model.api import Model
from nrfitcli.physics.definition import resolve_quantities

Source = str | os.PathLike[str]


def fit(
    catalog: Catalog | Source | Sequence[Source] = "demo",
    *,
    quantities: Source | Sequence[Source] | None = None,
    criterion: str = FitOptions.criterion,
    max_relative_error: float = FitOptions.max_relative_error,
    ansatz: str = FitOptions.ansatz,
    eta_ansatz: str | None = None,
    spin_ansatz: str | None = None,
    spin_parameter: str | None = None,
    combine: str | None = None,
    start_from: Source | None = None,
    terms: str | Sequence[str] | None = None,
    joint: bool = False,
    refine: bool = False,
    max_terms: int | None = None,
) -> Model:
    """Run every step of the hierarchy, and return the model. `Model.save` writes its fit file.

    `catalog` is a `Catalog`, or what `load_catalog` takes. Each keyword is the flag of that
    name of ``nrfit fit``. Raises `InputError` for bad input, and `FitError` if no
    acceptable fit exists.
    """
    options = FitOptions(
        criterion=criterion,
        max_relative_error=max_relative_error,
        ansatz=ansatz,
        eta_ansatz=eta_ansatz,
        spin_ansatz=spin_ansatz,
        spin_parameter=spin_parameter,
        combine=combine,
        start_from=None if start_from is None else os.fspath(start_from),
        terms=terms if terms is None or isinstance(terms, str) else ",".join(terms) or "none",
        joint=joint,
        refine=refine,
        max_terms=max_terms,
    )
    wanted = resolve_quantities(quantities)
    if not isinstance(catalog, Catalog):
        catalog = load_catalog(catalog, quantities=wanted)
    return Model(run_all(begin(catalog, wanted, options)))
