"""The median and 90% range of each output, over a whole table."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from typing import IO, NamedTuple

import numpy as np

from nrfitcli.errors import InputError, warn
from nrfitcli.files.cells import column_key
from nrfitcli.samples.evaluation import Result
from nrfitcli.samples.table import SampleTable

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
