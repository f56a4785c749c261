"""Evaluating a model over a table of samples, a batch at a time, and summarising the results."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import IO, NamedTuple

import numpy as np

from nrfitcli._types import Array, Mask, Progress, no_progress
from nrfitcli.catalog.cuts import default_max_eccentricity
from nrfitcli.errors import InputError, notice, warn
from nrfitcli.files.cells import column_key, is_number, quoted
from nrfitcli.model.fit import Fit
from nrfitcli.model.prediction import predict
from nrfitcli.physics.binary import Binaries
from nrfitcli.samples.batches import Batch, SampleTable
from nrfitcli.samples.single import FREQUENCIES, in_mass_units, require_frequency
from nrfitcli.tables.conversion import Converted, Converter
from nrfitcli.tables.layout import Layout, find_layout
from nrfitcli.tables.spellings import SPELLINGS, Header, in_our_names


@dataclass(frozen=True)
class Request:
    """What to compute for each row."""

    predictor: Fit
    interval: float | None = None
    confidence: bool = False
    blank_invalid: bool = False
    """Whether a row that is no possible binary gets blanks, where it would be an error."""
    renamed: Mapping[str, str] = field(default_factory=dict)
    """The choices of ``--column``."""
    constants: Mapping[str, float] = field(default_factory=dict)
    """What holds for every row, by our name of the column that it stands for."""

    @property
    def evolves(self) -> bool:
        """Whether the model depends on the frequency at which the spins are given."""
        return "omega_ref" in self.predictor.precessing.inputs


@dataclass(frozen=True, eq=False)
class Result:
    """A batch, its binaries, and their outputs, which are NaN in the rows left blank."""

    batch: Batch
    binaries: Binaries
    outputs: Mapping[str, Array]


def evaluate_samples(
    table: SampleTable, request: Request, progress: Progress = no_progress
) -> Iterator[Result]:
    """Yield the results in the order of the rows."""
    layout, constants = _columns(table, request)
    eccentricity = layout.header.each(["eccentricity"])
    converter = Converter(layout)
    rows, blanks, first_fault, most_eccentric = 0, 0, "", 0.0
    read = {*layout.used.values(), *layout.rivals.values(), *eccentricity.values()}
    for batch in table.batches(read - constants.keys()):
        filled = {position: np.full(len(batch), x) for position, x in constants.items()}
        converted = converter.convert({**batch.numbers, **filled})
        if not rows:
            _describe(converter, request)
        valid = np.ones(len(batch), bool)
        for fault in converted.faults:
            valid &= ~fault.rows
        if converted.faults and not first_fault:
            first_fault = _explain(layout, batch, converted, int(valid.argmin()), rows)
            if not request.blank_invalid:
                raise InputError(f"{first_fault} To go past such rows, pass --blank-invalid.")
        yield Result(batch, converted.binaries, _outputs(request, converted, valid))
        rows, blanks = rows + len(batch), blanks + int(np.sum(~valid))
        for position in eccentricity.values():
            most_eccentric = np.fmax.reduce(batch.numbers[position], initial=most_eccentric)
        progress(f"{rows:,} rows", *table.progress(rows))
    if not rows:
        raise InputError(f"{table.name} has a header, but no rows.")
    if blanks:
        warn(f"Left {blanks:,} of {rows:,} rows blank. The first is {first_fault}")
    for text, doubt in converter.remarks():
        (warn if doubt else notice)(text)
    if most_eccentric > default_max_eccentricity(""):
        warn(
            f"The eccentricity in column {layout.header.spelled(eccentricity)} "
            f"reaches {most_eccentric:.3g}, but every orbit is taken as quasicircular."
        )


def _columns(table: SampleTable, request: Request) -> tuple[Layout, dict[int, float]]:
    """Return the layout, in which each constant is a further column, and those by position."""
    usual = "q, mass_ratio, eta, m1, m2, chi1, chi1x, a1, tilt1, phi12, omega_ref, and so on"
    renamed = in_our_names(request.renamed, SPELLINGS, usual)
    header = Header(table.name, table.columns, renamed)
    for ours in renamed.keys() - header.named.keys():
        raise header.lacks(ours)
    added = {ours: ("--" + ours.replace("_", "-"), x) for ours, x in request.constants.items()}
    chosen = [name for name in FREQUENCIES if name in added or name in renamed]
    frequencies = chosen[:1] or FREQUENCIES * request.evolves
    if request.evolves and not chosen and table.f_ref is not None and not header.each(FREQUENCIES):
        added["f_ref"] = (
            "the file's f_ref",
            require_frequency(f"f_ref of {table.name}", table.f_ref),
        )
    columns = (*table.columns, *(name for name, _ in added.values()))
    header = Header(
        table.name, columns, renamed | {ours: name for ours, (name, _) in added.items()}
    )
    layout = find_layout(header, frequencies)
    if "f_ref" in layout.frequency and not layout.in_suns:
        raise InputError(
            f"{header.spelled(layout.frequency)} is in Hz, so it needs the detector-frame masses "
            f"in suns, which {table.name} lacks. Add them, or give Mω with --omega-ref."
        )
    for ours in renamed.keys() - {"eccentricity", *layout.used.keys() - added.keys()}:
        raise InputError(
            f"--column {ours}={renamed[ours]} would have no effect: other columns "
            "take its place, or one that goes with it is missing."
        )
    return layout, {header.named[ours]: x for ours, (_, x) in added.items()}


def _describe(converter: Converter, request: Request) -> None:
    layout, spelled = converter.layout, converter.layout.header.spelled
    meaning = converter.meaning and f" ({converter.meaning})"
    when = "" if request.evolves else ". Spins are taken as they are, not evolved"
    if request.evolves and layout.frequency:
        when = f", at the frequency of {spelled(layout.frequency)}"
    notice(
        f"The mass ratio is from {spelled(layout.ratio)}{meaning}, and the spins from "
        f"{spelled(*layout.spins, layout.azimuths)}{when}."
    )
    for suffix, group in layout.totals.items():
        keys = f"final_mass{suffix} and radiated_energy{suffix}"
        notice(f"{keys} are in the units of {spelled(group)}.")
    for text, doubt in layout.remarks():
        (warn if doubt else notice)(f"{layout.header.name}: {text}")
    if layout.aligned and layout.hints:
        warn(
            f"The spins are taken as aligned, although there is a column {spelled(layout.hints)}. "
            "Precession needs the components of both spins, or their magnitudes and angles."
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


def _explain(layout: Layout, batch: Batch, converted: Converted, row: int, before: int) -> str:
    """Name a row of a batch, and say what is wrong with it."""
    line = f" (line {batch.lines[row]})" if batch.lines else ""
    place = f"{layout.header.name}, row {before + row + 1}{line}"
    fault = next(fault for fault in converted.faults if fault.rows[row])
    if not fault.column:
        return f"{place}: {fault.describe(row)}."
    position = layout.used[fault.column]
    place += f", column {layout.header.columns[position]}"
    value = batch.cells[position][row].as_py()
    cell = "" if value is None else str(value)
    if not np.isnan(batch.numbers[position][row]):
        return f"{place}: {cell:.40} is out of range; it must be {fault.describe(row)}."
    if is_number(cell.replace(",", "").replace(".", "")):
        return f"{place}: {quoted(cell)} is ambiguous. Use one decimal mark, and no other."
    return f"{place}: {quoted(cell)} is not a number." if cell else f"{place}: the cell is empty."


_WEIGHTS = ("weight", "weights", "logweight", "logweights")


class Spread(NamedTuple):
    """The distribution of one output over the rows that are not blank."""

    rows: int
    median: float
    p05: float
    p95: float


def flat_keys(spreads: Mapping[str, Spread]) -> dict[str, float]:
    """Return the summary as JSON and CSV give it."""
    record: dict[str, float] = {"n_rows": next(iter(spreads.values())).rows}
    for key, (_, median, p05, p95) in spreads.items():
        record |= {f"{key}_median": median, f"{key}_p05": p05, f"{key}_p95": p95}
    return record


class Summary:
    """Exact percentiles. The values wait on disk, and only one output is ever in memory."""

    def __init__(self, table: SampleTable) -> None:
        self._table = table
        self.spreads: dict[str, Spread] = {}
        """Filled in once `following` has passed on its last result."""

    def following(self, results: Iterable[Result]) -> Iterator[Result]:
        """Pass `results` on, and take note of them."""
        for column in self._table.columns:
            if column_key(column) in _WEIGHTS:
                warn(f"The summary counts every row equally; it does not use the column {column}.")
        with ExitStack() as stack:
            files: dict[str, IO[bytes]] = {}
            for result in results:
                for key, values in result.outputs.items():
                    if key not in files:
                        files[key] = stack.enter_context(tempfile.TemporaryFile())
                    files[key].write(values[~np.isnan(values)].tobytes())
                yield result
            self.spreads = {key: self._spread(file) for key, file in files.items()}

    def _spread(self, file: IO[bytes]) -> Spread:
        file.seek(0)
        values = np.fromfile(file)
        if not values.size:
            raise InputError(f"{self._table.name} has no valid row to summarise.")
        percentiles = np.percentile(values, [50, 5, 95], overwrite_input=True)
        return Spread(values.size, *percentiles.tolist())
