"""HDF5 files of samples.

PESummary has a table ``LABEL/posterior_samples`` for each analysis, and GWTC-1 a table
``LABEL``. bilby has a group ``posterior``, with an array for each column.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa

from nrfitcli.errors import InputError, notice
from nrfitcli.files.cells import quoted
from nrfitcli.samples.batches import (
    SampleTable,
    batch_rows,
    damage_named,
    from_strings,
    typed_table,
)

_SAMPLES = "posterior_samples"
_OF_BILBY = "posterior"


@contextmanager
def open_hdf5(stream: BinaryIO, name: str, label: str | None) -> Iterator[SampleTable]:
    """Yield the samples of one analysis. `label` may be left out if there is only one."""
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{name} is an HDF5 file, which needs h5py. Install it with: pip install h5py"
        ) from None

    with damage_named(name, "HDF5"):
        file = h5py.File(stream, "r")
    with file:
        with damage_named(name, "HDF5"):
            tables = {key: table for key in file if (table := _table(file, key, h5py.Dataset))}
        label = _choose(list(tables), label, name)
        table = tables[label]
        with damage_named(name, "HDF5"):
            f_ref = _f_ref(file, label)
        samples = typed_table(name, table.columns, table.length, _parts(table, name))
        yield replace(samples, f_ref=f_ref)


class _Table(NamedTuple):
    columns: Sequence[str]
    length: int
    read: Callable[[slice], Any]
    """Returns some rows, as something that takes the name of a column as its index."""


def _table(file: Any, key: str, dataset: type[Any]) -> _Table | None:
    """Return the samples under a top-level key, if there are any."""
    node = file.get(key)
    for data in (file.get(f"{key}/{_SAMPLES}"), node):
        if isinstance(data, dataset) and data.dtype.names and data.ndim == 1:
            return _Table(data.dtype.names, len(data), data.__getitem__)
    if key != _OF_BILBY or not isinstance(node, Mapping):
        return None
    columns = {n: data for n, data in node.items() if isinstance(data, dataset) and data.ndim == 1}
    lengths = set(map(len, columns.values()))
    if len(lengths) != 1:
        return None
    return _Table(
        list(columns), min(lengths), lambda rows: {n: d[rows] for n, d in columns.items()}
    )


def _f_ref(file: Any, label: str) -> float | None:
    """Return the reference frequency, from where PyCBC, PESummary or bilby keeps it."""
    paths = (
        f"{label}/meta_data/meta_data/f_ref",
        "meta_data/likelihood/waveform_arguments/reference_frequency",
    )
    for value in (file.attrs.get("f_ref"), *(file[path][()] for path in paths if path in file)):
        with suppress(TypeError, ValueError, IndexError):
            return float(np.ravel(value)[0])
    return None


def _choose(labels: Sequence[str], label: str | None, name: str) -> str:
    if not labels:
        raise InputError(
            f"{name} has no table LABEL/{_SAMPLES}, as PESummary writes it, and no group "
            f"{_OF_BILBY} of equally long columns, as bilby does. Save the samples as CSV."
        )
    if label in labels:
        return str(label)
    if label is None and len(labels) == 1:
        notice(f"Reading the only analysis in {name}, {quoted(labels[0], 80)}.")
        return labels[0]
    fault = "holds several analyses" if label is None else f"has no analysis {quoted(label, 80)}"
    raise InputError(f"{name} {fault}. Choose with --label from {', '.join(labels)}.")


def _parts(table: _Table, name: str) -> Iterator[Sequence[pa.Array]]:
    step = batch_rows(table.columns)
    for start in range(0, table.length, step):
        with damage_named(name, "HDF5"):
            rows = table.read(slice(start, start + step))
        yield [_column(rows[field]) for field in table.columns]


def _column(values: np.ndarray[Any, Any]) -> pa.Array:
    """Return real numbers as they are, and the rest, such as a complex SNR, as text."""
    if values.ndim == 1 and values.dtype.kind in "iuf" and values.dtype.itemsize <= 8:
        native = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
        kind = pa.from_numpy_dtype(native.dtype)
        return pa.Array.from_buffers(kind, len(native), [None, pa.py_buffer(native)])
    cells = values.tolist()
    return from_strings([c.decode(errors="replace") if type(c) is bytes else str(c) for c in cells])
