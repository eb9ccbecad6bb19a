"""MAT files of version 7.3: HDF5, with the axes of every array in reverse order."""

from functools import partial
from typing import Any

import h5py
import numpy as np

from conicast.matrices import Array
from conicast.problems.multicast.files.entry import Contents, Entry, require_readable, unreadable
from conicast.problems.multicast.files.mat5 import from_cell, from_rows

NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read_mat73(file: Any) -> Contents:
    return Contents(_members(file), matlab=True)


def _members(group: Any) -> dict[str, Entry]:
    return {
        name: _entry(name, group[name])
        for name in group
        if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink)
    }


def _entry(name: str, node: Any) -> Entry:
    load = partial(_value, name, node)
    if isinstance(node, h5py.Group):
        fields = partial(_members, node) if _class(node) == "struct" else None
        return Entry(name, None, load, fields=fields)
    known = _class(node) in NUMERIC and not node.attrs.get("MATLAB_empty")
    return Entry(name, node.shape[::-1] if known else None, load)


def _class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "double")
    return name.decode() if isinstance(name, bytes) else str(name)


def _value(name: str, node: Any) -> Array:
    kind = _class(node)
    if "MATLAB_sparse" in node.attrs:
        return _sparse(name, node)
    if isinstance(node, h5py.Group) or kind not in {*NUMERIC, "char", "cell"}:
        raise unreadable(name, kind)
    if node.attrs.get("MATLAB_empty"):
        return from_rows([]) if kind == "char" else np.zeros((0, 0))
    array = _numbers(name, node)
    if kind == "cell":
        return from_cell(name, array.shape, [_value(name, node.file[item]) for item in array.flat])
    if kind == "char":
        if len(array) == 1 and (texts := int(np.prod(node.attrs.get("Python.Shape", 1)))) > 1:
            array = array.reshape(texts, -1)  # hdf5storage joins an array's strings into one row
        return from_rows([row.astype("<u2").tobytes().decode("utf-16-le") for row in array])
    return array


def _numbers(name: str, dataset: Any) -> Array:
    require_readable(name, dataset.shape[::-1], dataset.nbytes)
    array = np.asarray(dataset[()]).T
    return np.asarray(array["real"] + 1j * array["imag"]) if array.dtype.names else array


def _sparse(name: str, group: Any) -> Array:
    starts = _numbers(name, group["jc"]).astype(int)
    shape = (int(group.attrs["MATLAB_sparse"]), len(starts) - 1)
    require_readable(name, shape, 0)
    if "data" not in group:
        return np.zeros(shape)
    values = _numbers(name, group["data"])
    matrix = np.zeros(shape, values.dtype)
    matrix[_numbers(name, group["ir"]), np.arange(shape[1]).repeat(np.diff(starts))] = values
    return matrix
