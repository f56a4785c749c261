"""PESummary's HDF5 files, with a table ``LABEL/posterior_samples`` for each analysis."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from nrfitcli.errors import InputError, notice
from nrfitcli.files.cells import quoted
from nrfitcli.samples.arrow import from_strings
from nrfitcli.samples.table import SampleTable, batch_rows, damage_named, typed_table

_SAMPLES = "posterior_samples"


@contextmanager
def open_hdf5(stream: BinaryIO, name: str, label: str | None) -> Iterator[SampleTable]:
    """Yield the samples of one analysis. `label` may be left out if there is only one."""
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{name} is an HDF5 file, which needs h5py. Install that, or nrfit's extra 'hdf5'."
        ) from None

    with damage_named(name, "HDF5"):
        file = h5py.File(stream, "r")
    with file:
        with damage_named(name, "HDF5"):
            found = {key: file.get(f"{key}/{_SAMPLES}") for key in file}
            tables = {
                key: data
                for key, data in found.items()
                if isinstance(data, h5py.Dataset) and data.dtype.names and data.ndim == 1
            }
        data = tables[_choose(list(tables), label, name)]
        yield typed_table(name, data.dtype.names, len(data), _parts(data, name))


def _choose(labels: Sequence[str], label: str | None, name: str) -> str:
    if not labels:
        raise InputError(
            f"{name} has no table LABEL/{_SAMPLES}, as PESummary writes it. Convert it with "
            "summarypages, or save the samples as CSV."
        )
    if label in labels:
        return str(label)
    if label is None and len(labels) == 1:
        notice(f"Reading the only analysis in {name}, {quoted(labels[0], 80)}.")
        return labels[0]
    fault = "holds several analyses" if label is None else f"has no analysis {quoted(label, 80)}"
    raise InputError(f"{name} {fault}. Choose with --label from {', '.join(labels)}.")


def _parts(data: Any, name: str) -> Iterator[Sequence[pa.Array]]:
    step = batch_rows(data.dtype.names)
    for start in range(0, len(data), step):
        with damage_named(name, "HDF5"):
            rows = data[start : start + step]
        yield [_column(rows[field]) for field in data.dtype.names]


def _column(values: np.ndarray[Any, Any]) -> pa.Array:
    """Return real numbers as they are, and the rest, such as a complex SNR, as text."""
    if values.ndim == 1 and values.dtype.kind in "iuf" and values.dtype.itemsize <= 8:
        native = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
        kind = pa.from_numpy_dtype(native.dtype)
        return pa.Array.from_buffers(kind, len(native), [None, pa.py_buffer(native)])
    cells = values.tolist()
    return from_strings([c.decode(errors="replace") if type(c) is bytes else str(c) for c in cells])
