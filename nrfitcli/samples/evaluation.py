"""Evaluating a model over a table of samples, a batch at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from nrfitcli._types import Array, Mask, Progress, no_progress
from nrfitcli.catalog.cuts import default_max_eccentricity
from nrfitcli.errors import InputError, notice, warn
from nrfitcli.files.cells import is_number, quoted
from nrfitcli.model.prediction import predict
from nrfitcli.model.predictor import Predictor
from nrfitcli.physics.binary import Binaries
from nrfitcli.samples.columns import Layout
from nrfitcli.samples.conversion import Converted, convert
from nrfitcli.samples.outputs import in_mass_units
from nrfitcli.samples.table import Batch, SampleTable


@dataclass(frozen=True)
class Request:
    """What to compute for each row."""

    predictor: Predictor
    interval: float | None = None
    confidence: bool = False
    blank_invalid: bool = False
    """Whether a row that is no possible binary gets blanks, where it would be an error."""


@dataclass(frozen=True, eq=False)
class Result:
    """A batch, its binaries, and their outputs, which are NaN in the rows left blank."""

    batch: Batch
    binaries: Binaries
    outputs: Mapping[str, Array]


def evaluate_samples(
    table: SampleTable, layout: Layout, request: Request, progress: Progress = no_progress
) -> Iterator[Result]:
    """Yield the results in the order of the rows."""
    rows, blanks, first_fault = 0, 0, ""
    least_q, most_q, most_eccentric = math.inf, 0.0, 0.0
    for batch in table.batches(layout.read):
        converted = convert(layout, batch.numbers, table.columns)
        valid = np.ones(len(batch), bool)
        for fault in converted.faults:
            valid &= ~fault.rows
        if converted.faults and not first_fault:
            first_fault = _explain(table, batch, converted, int(valid.argmin()), rows)
            if not request.blank_invalid:
                raise InputError(f"{first_fault} To go past such rows, pass --blank-invalid.")
        yield Result(batch, converted.binaries, _outputs(request, converted, valid))
        rows, blanks = rows + len(batch), blanks + int(np.sum(~valid))
        q = converted.binaries.q[valid]
        least_q, most_q = q.min(initial=least_q), q.max(initial=most_q)
        for position in layout.eccentricity.values():
            most_eccentric = np.fmax.reduce(batch.numbers[position], initial=most_eccentric)
        progress(f"{rows:,} rows", *table.progress(rows))
    if not rows:
        raise InputError(f"{table.name} has a header, but no rows.")
    if blanks:
        warn(f"Left {blanks:,} of {rows:,} rows blank. The first is {first_fault}")
    if list(layout.ratio) == ["q"] and least_q < 1 and most_q <= 1:
        (warn if layout.doubtful_q else notice)(
            "q never exceeds 1. It is read as m1/m2, so chi1 belongs to the lighter body. If "
            f"it is m2/m1, as in most posteriors, pass --column mass_ratio="
            f"{table.columns[layout.ratio['q']]}."
        )
    if most_eccentric > default_max_eccentricity(""):
        warn(
            f"The eccentricity in column {table.columns[layout.eccentricity['eccentricity']]} "
            f"reaches {most_eccentric:.3g}, but every orbit is taken as quasicircular."
        )


def _outputs(request: Request, converted: Converted, valid: Mask) -> dict[str, Array]:
    binaries = converted.binaries[valid] if converted.faults else converted.binaries
    fractions = predict(request.predictor, binaries, request.interval, request.confidence)
    if converted.faults:
        fractions = {key: _scattered(values, valid) for key, values in fractions.items()}
    outputs = dict(fractions)
    for suffix, total_mass in converted.totals.items():
        outputs |= in_mass_units(fractions, total_mass, suffix)
    return outputs


def _scattered(values: Array, valid: Mask) -> Array:
    filled = np.full(len(valid), np.nan)
    filled[valid] = values
    return filled


def _explain(table: SampleTable, batch: Batch, converted: Converted, row: int, before: int) -> str:
    """Name a row of a batch, and say what is wrong with it."""
    line = f" (line {batch.lines[row]})" if batch.lines else ""
    place = f"{table.name}, row {before + row + 1}{line}"
    fault = next(fault for fault in converted.faults if fault.rows[row])
    if fault.column is None:
        return f"{place}: {fault.describe(row)}."
    place += f", column {table.columns[fault.column]}"
    value = batch.cells[fault.column][row].as_py()
    cell = "" if value is None else str(value)
    if not np.isnan(batch.numbers[fault.column][row]):
        return f"{place}: {cell:.40} is out of range; it must be {fault.describe(row)}."
    if is_number(cell.replace(",", "").replace(".", "")):
        return f"{place}: {quoted(cell)} is ambiguous. Use one decimal mark, and no other."
    return f"{place}: {quoted(cell)} is not a number." if cell else f"{place}: the cell is empty."
