"""MAT files of version 5, which is what MATLAB's `save`, `save -v6` and `save -v7` write.

SciPy reads the values. The headers are read here, because its `whosmat` gives no sizes in bytes
and cannot be relied on for a workspace that holds an object, such as a string or a table.
"""

import struct
import zlib
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from conicast.errors import InputError
from conicast.matrices import Array
from conicast.problems.multicast.files.entry import Contents, Entry, require_readable, unreadable

COMPRESSED = 15
STRUCT, OPAQUE = 2, 17
NUMERIC = range(5, 16)


class Header(NamedTuple):
    name: str
    matlab_class: int
    shape: tuple[int, ...]
    size_bytes: int


def read_mat5(path: Path) -> Contents:
    entries = {header.name: _entry(path, header) for header in _headers(path) if header.name}
    return Contents(entries, matlab=True)


def write_mat5(path: Path, variables: Mapping[str, Array]) -> None:
    from scipy.io import savemat

    with path.open("wb") as stream:
        savemat(stream, {name: _for_matlab(value) for name, value in variables.items()})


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
        with path.open("rb") as stream:
            return loadmat(stream, variable_names=[name])[name]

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
    if not isinstance(value, np.ndarray):  # SciPy returns its complaint in place of the value
        raise ValueError(value)
    if value.dtype.names:
        raise unreadable(name, "struct, string or object")
    if value.dtype.kind == "O":
        return from_cell(name, value.shape, [_plain(name, item) for item in value.flat])
    return from_rows(value.ravel().tolist()) if value.dtype.kind == "U" else value


def _headers(path: Path) -> Iterator[Header]:
    end = path.stat().st_size
    with path.open("rb") as stream:
        order = "<" if stream.read(128).endswith(b"IM") else ">"
        while (start := stream.tell()) < end:
            head = stream.read(4096)
            kind, length = struct.unpack_from(f"{order}II", head)
            if start + 8 + length > end:
                raise EOFError("it ends inside a variable")
            if kind == COMPRESSED:
                head = zlib.decompressobj().decompress(head[8 : 8 + length], 1024)
            yield _header(head, order)
            stream.seek(start + 8 + length)


def _header(matrix: bytes, order: str) -> Header:
    """A matrix element starts with its tag, its flags, its shape (objects have none) and name."""
    size_bytes, flags = struct.unpack_from(f"{order}4xI8xI", matrix)
    matlab_class, rest, shape = flags & 0xFF, matrix[24:], b""
    if matlab_class != OPAQUE:
        shape, rest = _element(rest, order)
    name = _element(rest, order)[0].decode("latin-1")
    return Header(
        name, matlab_class, struct.unpack(f"{order}{len(shape) // 4}i", shape), size_bytes
    )


def _element(data: bytes, order: str) -> tuple[bytes, bytes]:
    """The payload of the first element, and what follows its padding."""
    kind, length = struct.unpack_from(f"{order}II", data)
    if short_length := kind >> 16:
        return data[4 : 4 + short_length], data[8:]
    return data[8 : 8 + length], data[8 + length + -length % 8 :]
