"""The published fit of Jiménez-Forteza, Keitel, Husa, Hannam, Khan and Pürrer.

Coefficients are those of arXiv:1611.00332v2 at full precision, each multiplied by the
prefactor that it has in the paper's equations. Its f_11 for the spin and f_10 for the
energy follow from the constraint at Ŝ = 1, so they are derived here as in any other fit.
"""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from functools import cache

from nrfitcli.files.fields import Fields
from nrfitcli.fitting.ansatz import Ansatz
from nrfitcli.formula.spin_difference import DifferenceForm
from nrfitcli.formula.surface import SurfaceForm
from nrfitcli.model.coverage import Coverage
from nrfitcli.model.fit import Fit
from nrfitcli.model.footprint import Footprint, read_footprint
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.step import Step
from nrfitcli.physics.quantity import FINAL_SPIN, RADIATED_ENERGY, Quantity

NAME = "uib2016"
CITATION = "Jiménez-Forteza, Keitel, Husa, Hannam, Khan and Pürrer, arXiv:1611.00332"
_REASON = "As published in arXiv:1611.00332v2."


def published_fit() -> Fit:
    """Return UIB2016, as a fit like any other. The paper's covariances are not included."""
    final_spin = _assemble(
        FINAL_SPIN,
        ("R(3,1)", "R(3,1)", "J=3 without f52", "lin2+quad3+mix3"),
        a={
            "a2": 5.24 * 3.8326341618708577,
            "a3": 1.3 * -9.487364155598392,
            "a5": 2.88 * 2.5134875145648374,
        },
        b={
            "b1": -0.194 * 1.0009563702914628,
            "b2": 0.0851 * 0.7877509372255369,
            "b3": 0.00954 * 0.6540138407185817,
            "b5": -0.579 * 0.8396665722805308,
        },
        f_limit={
            "21": 8.77367320110712,
            "31": 22.830033250479833,
            "50": 1.8804718791591157,
        },
        f_free={
            "12": 0.5118334706832706,
            "22": -32.060648277652994,
            "32": -153.83722669033995,
            "51": -4.770246856212403,
        },
        d={
            "10": 0.3223660562764661,
            "11": 9.332575956437443,
            "20": -0.059808322561702126,
            "30": 2.3170397514509933,
            "31": -3.2624649875884852,
        },
        variance=6.225e-8,
    )
    radiated_energy = _assemble(
        RADIATED_ENERGY,
        ("P(4)", "R(3,1)", "J=2 without f21", "lin2+quad3+mix1"),
        a={"a2": 0.5609904135313374, "a3": -0.84667563764404, "a4": 3.145145224278187},
        b={
            "b1": 0.346 * -0.2091189048177395,
            "b2": 0.211 * -0.19709136361080587,
            "b3": 0.128 * -0.1588185739358418,
            "b5": -0.212 * 2.9852925538232014,
        },
        f_limit={
            "20": 4.271313308472851,
            "30": 31.08987570280556,
            "50": 1.5673498395263061,
        },
        f_free={"11": 15.738082204419655, "31": -243.6299258830685, "51": -0.5808669012986468},
        d={
            "10": -0.09803730445895877,
            "11": -3.2283713377939134,
            "20": 0.01118530335431078,
            "30": -0.01978238971523653,
            "31": -4.91667749015812,
        },
        variance=2.061e-8,
    )
    return Fit(
        NAME,
        {fit.quantity.name: fit for fit in (final_spin, radiated_energy)},
        {"citation": CITATION, "options": {}, "sources": [], "synthetic": False},
    )


def _assemble(
    quantity: Quantity,
    choices: tuple[str, str, str, str],
    *,
    a: Mapping[str, float],
    b: Mapping[str, float],
    f_limit: Mapping[str, float],
    f_free: Mapping[str, float],
    d: Mapping[str, float],
    variance: float,
) -> QuantityFit:
    def products(f: Mapping[str, float]) -> dict[str, float]:
        return {f"g{ij}": b[f"b{ij[0]}"] * value for ij, value in f.items()}

    differences = {
        "d10": d["10"],
        "h11": d["10"] * d["11"],
        "d20": d["20"],
        "d30": d["30"],
        "h31": d["30"] * d["31"],
    }
    eta, spin = map(Ansatz.parse, choices[:2])
    surface, terms = SurfaceForm.parse(choices[2]), DifferenceForm.parse(choices[3])
    final = {**products(f_free), **differences}
    steps = {
        "eta": Step(eta, _REASON, a, n_data=92),
        "spin": Step(spin, _REASON, b, n_data=37),
        "limit": Step(spin, _REASON, products(f_limit)),
        "2d": Step(surface, _REASON, products(f_free), n_data=60),
        "3d": Step(terms, _REASON, final, n_data=298, noise_variance=variance),
    }
    return QuantityFit(quantity, "s-hat", Coverage(18.0, -0.95, 0.994, 18.0, (stand_in(),)), steps)


@cache
def stand_in() -> Footprint:
    """Return where the runs of 2016 lie, by a stand-in for the paper's unpublished table.

    It is of 449 runs: SXS up to 0305, RIT up to 0126, GaTech's and the paper's BAM runs.
    """
    with open(os.path.join(os.path.dirname(__file__), "stand_in.json"), encoding="utf-8") as file:
        return read_footprint(Fields(json.load(file)))


def published_part(quantity: Quantity) -> QuantityFit | None:
    """Return the paper's fit of the column that `quantity` is read from, if it has one."""
    return published_fit().part_for(quantity)
