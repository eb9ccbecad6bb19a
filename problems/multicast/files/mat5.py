"""MAT files of version 5, which is what MATLAB's `save`, `save -v6` and `save -v7` write."""

from collections.abc import Mapping
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from conicast.errors import InputError
from conicast.matrices import Array
from conicast.problems.multicast.files.entry import Contents, Entry, require_readable, unreadable
from conicast.problems.multicast.files.mat5_elements import (
    NUMERIC,
    OPAQUE,
    STRUCT,
    Header,
    headers,
    isolated,
)


def read_mat5(path: Path) -> Contents:
    entries = {header.name: _entry(path, header) for header in headers(path) if header.name}
    return Contents(entries, matlab=True)


def write_mat5(path: Path, variables: Mapping[str, Array]) -> None:
    from scipy.io import savemat

    converted = {name: _for_matlab(value) for name, value in variables.items()}
    with path.open("wb") as stream:
        savemat(stream, converted, do_compression=True)  # which adds checksums


def from_cell(name: str, shape: tuple[int, ...], items: list[Array]) -> Array:
    """A cell array as one array: the cell's own axes, then those of what it holds."""
    items = [item.squeeze() for item in items]
    if len({(item.shape, item.dtype.kind == "U") for item in items}) > 1:
        raise InputError(f"{name} is a cell array whose cells differ in size or kind")
    stacked = np.array(items)
    return stacked.reshape((*(length for length in shape if length != 1), *stacked.shape[1:]))


def from_rows(rows: list[str]) -> Array:
    """The rows of a character matrix, without the blanks that pad them."""
    return np.array([row.rstrip() for row in rows] or [""])


def _for_matlab(value: Array) -> Array:
    """Whole numbers as doubles and lists of text as cell arrays, as MATLAB users have them."""
    if value.dtype.kind in "iu" and (np.abs(value) < 2**53).all():
        return value.astype(float)
    return value.astype(object) if value.dtype.kind == "U" and value.ndim else value


def _entry(path: Path, header: Header) -> Entry:
    name = header.name

    def raw() -> Any:
        from scipy.io import loadmat

        if header.matlab_class == OPAQUE:
            raise unreadable(name, "string or object")
        require_readable(name, header.shape, header.size_bytes)
        return loadmat(BytesIO(isolated(path, header)))[name]

    shape = header.shape if header.matlab_class in NUMERIC else None
    single = header.matlab_class == STRUCT and header.shape == (1, 1)
    fields = (lambda: _fields(raw())) if single else None
    return Entry(name, shape, lambda: _plain(name, raw()), header.size_bytes, fields)


def _fields(record: Array) -> dict[str, Entry]:
    entries = {}
    for name in record.dtype.names or ():
        value = record[name].item()
        nested = partial(_fields, value) if value.dtype.names and value.shape == (1, 1) else None
        shape = value.shape if value.dtype.kind in "biufc" else None
        entries[name] = Entry(name, shape, partial(_plain, name, value), fields=nested)
    return entries


def _plain(name: str, value: Any) -> Array:
    if hasattr(value, "toarray"):
        return np.asarray(value.toarray())
    if isinstance(value, str):  # SciPy returns its complaint in place of the value
        raise ValueError(value)
    if not isinstance(value, np.ndarray) or value.dtype.names:
        raise unreadable(name, "struct, string or object")
    if value.dtype.kind == "O":
        return from_cell(name, value.shape, [_plain(name, item) for item in value.flat])
    return from_rows(value.ravel().tolist()) if value.dtype.kind == "U" else value
