"""Channels in a CSV file, one coefficient a row: station, user, antenna, real, imaginary."""

import re
from collections.abc import Sequence
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from attrs import Factory, frozen

from conicast.errors import InputError
from conicast.matrices import Array
from conicast.problems.multicast.files import axes
from conicast.problems.multicast.files.entry import Contents, in_memory
from conicast.problems.multicast.files.spreadsheet import UNDECODED, Numbers, read_rows
from conicast.problems.multicast.files.variables import plain

REQUIRED = ("user", "antenna", "real", "imaginary")
PER_USER = ("group", "serving_station", "noise", "noise_dbm", "sinr_db", "rate", "user_weight")
PER_STATION = ("power_limit", "power_limit_dbm", "station_weight")
EXTRAS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(PER_USER, ("user",)),
    **dict.fromkeys(PER_STATION, ("station",)),
    "antenna_limit": ("station", "antenna"),
    "antenna_group": ("station", "antenna"),
    "antenna_group_limit": (),
    "format_version": (),
}
"""Optional columns, and the axes along which each may vary."""
LABELS = ("group", "serving_station", "antenna_group")
COLUMNS = {plain(name): name for name in (*axes.NAMES, *REQUIRED, *EXTRAS)} | {
    "re": "real",
    "im": "imaginary",
    "imag": "imaginary",
    "serving": "serving_station",
}
WHOLE = re.compile(r"([+-]?\d+)(?:[.,]0*)?")
SCIENTIFIC = re.compile(r"[+-]?\d[.,]\d+[eE]\+?0?\d")  # as numpy.savetxt writes an index


@frozen
class Table:
    """Text cells by column, and the line that each row came from."""

    columns: dict[str, Sequence[str]]
    lines: Sequence[int]
    numbers: Numbers = Factory(Numbers)

    def floats(self, name: str) -> Array:
        cells = zip(self.columns[name], self.lines, strict=True)
        return np.array([self.numbers.read(cell, name, line) for cell, line in cells])

    def labels(self, name: str) -> Sequence[Any]:
        """Whole numbers if all the cells are, so that 10 sorts after 2; otherwise the text."""
        cells = self.columns[name]
        whole = {cell: WHOLE.fullmatch(_positional(cell)) for cell in dict.fromkeys(cells)}
        for cell in whole:
            if not cell or UNDECODED in cell:
                fault = "in an unknown encoding; save the file as CSV UTF-8" if cell else "empty"
                raise InputError(f"line {self.lines[cells.index(cell)]}: {name} is {fault}")
        digits = {cell: match[1] for cell, match in whole.items() if match}
        distinct = len(set(map(int, digits.values()))) == len(set(digits.values()))  # not 7 and 007
        return [int(digits[c]) for c in cells] if distinct and len(digits) == len(whole) else cells


@frozen
class Axis:
    """The labels along an axis in order, and the position of each row among them."""

    labels: list[Any]
    position: Array


def read_long_form(path: Path) -> Contents:
    table = _table(path)
    along = {name: _axis(table, name) for name in axes.NAMES}
    found = {"H": _channels(table, along)}
    for name in table.columns:
        if name in EXTRAS:
            found[name] = _extra(table, name, along)
        elif name not in (*axes.NAMES, *REQUIRED):
            found[name] = np.zeros(0)  # only its name is looked at, in case it is a slip
    if (serving := found.pop("serving_station", None)) is not None:
        found["station"] = _serving(serving, along["station"], "station" in table.columns)
        found["station_base"] = np.array(0)
    entries = {name: in_memory(name, array) for name, array in found.items()}
    return Contents(entries, axes=",".join(axes.NAMES))


def _positional(cell: str) -> str:
    return str(float(cell.replace(",", "."))) if SCIENTIFIC.fullmatch(cell) else cell


def _column(heading: str) -> str:
    return COLUMNS.get(plain(heading), heading)


def _table(path: Path) -> Table:
    rows = read_rows(path, lambda cells: len(set(map(_column, cells)) & set(REQUIRED)) >= 2)
    _, headings = next(rows, (0, []))
    names = [_column(heading) for heading in headings]
    if absent := [name for name in REQUIRED if name not in names]:
        lack = f"there is no column {absent[0]}" if names else "it is not a .npz, .npy or .mat file"
        raise InputError(f"{lack}; a CSV file needs the header station,{','.join(REQUIRED)}")
    if twice := [name for name in COLUMNS.values() if names.count(name) > 1]:
        raise InputError(f"there are two columns for {twice[0]}")
    width = max(index for index, name in enumerate(names) if name) + 1
    body = {line: cells for line, cells in rows if cells != headings and cells[0][:1] != "#"}
    _make_rectangular(body, width)
    columns = {name: [row[i] for row in body.values()] for i, name in enumerate(names) if name}
    return Table(dict(columns), list(body))


def _make_rectangular(body: dict[int, list[str]], width: int) -> None:
    """Restore the empty cells that spreadsheets leave off the end of a row."""
    if not body:
        raise InputError("there are no rows below the header")
    if [line for line, cells in body.items() if len(cells) < width] == [max(body)]:
        raise InputError(f"line {max(body)} has too few cells; is the file cut short?")
    for line, cells in body.items():
        if any(cells[width:]):
            raise InputError(
                f"line {line} has more cells than the header; "
                "with decimal commas, separate the cells by semicolons"
            )
        cells += [""] * (width - len(cells))


def _axis(table: Table, name: str) -> Axis:
    """Numbers go in rising order, and names in the order in which they first appear."""
    if name not in table.columns:
        return Axis([0], np.zeros(len(table.lines), int))
    cells = table.labels(name)
    labels = list(dict.fromkeys(cells))
    if isinstance(labels[0], int):
        labels.sort()
        first = int(labels[0] > 0)
        gaps = [n for n, label in enumerate(labels, first) if n != label]
        if gaps and name in ("station", "antenna"):
            raise InputError(f"no row has {name} {gaps[0]}; number them from 0 or 1 without gaps")
    position = {label: index for index, label in enumerate(labels)}
    return Axis(labels, np.array([position[cell] for cell in cells]))


def _place(along: dict[str, Axis], names: Sequence[str], index: Sequence[int]) -> str:
    pairs = zip(names, index, strict=True)
    shown = [(n, along[n].labels[i]) for n, i in pairs if n != "draw" or len(along[n].labels) > 1]
    return ", ".join(f"{name} {label}" for name, label in shown) or "the network"


def _channels(table: Table, along: dict[str, Axis]) -> Array:
    values = table.floats("real") + 1j * table.floats("imaginary")
    shape = tuple(len(axis.labels) for axis in along.values())
    seen: dict[tuple[int, ...], int] = {}
    indices = zip(*(axis.position.tolist() for axis in along.values()), strict=True)
    for index, line in zip(indices, table.lines, strict=True):
        if seen.setdefault(index, line) != line:
            place = _place(along, axes.NAMES, index)
            absent = " or ".join(name for name in axes.NAMES if name not in table.columns)
            advice = absent and f"; a column that tells them apart must be called {absent}"
            raise InputError(f"lines {seen[index]} and {line} both give H for {place}{advice}")
    if len(seen) < prod(shape):
        index = next(each for each in product(*map(range, shape)) if each not in seen)
        raise InputError(f"no row gives H for {_place(along, axes.NAMES, index)}; list zeros too")
    H = np.empty(shape, complex)
    H[tuple(axis.position for axis in along.values())] = values
    return H


def _extra(table: Table, name: str, along: dict[str, Axis]) -> Array:
    """A value per user or station, which is repeated on its rows or left blank on all but one."""
    names, cells = EXTRAS[name], table.columns[name]
    rows = [row for row, cell in enumerate(cells) if cell]
    if not rows:
        return np.zeros(0)
    filled = Table({name: [cells[r] for r in rows]}, [table.lines[r] for r in rows], table.numbers)
    values = filled.labels(name) if name in LABELS else filled.floats(name).tolist()
    found: dict[tuple[int, ...], tuple[Any, int]] = {}
    for row, value in zip(rows, values, strict=True):
        index = tuple(int(along[each].position[row]) for each in names)
        earlier, line = found.setdefault(index, (value, table.lines[row]))
        if earlier != value:
            raise InputError(
                f"lines {line} and {table.lines[row]} give {_place(along, names, index)} "
                f"two values of {name}: {earlier!r} and {value!r}"
            )
    shape = [len(along[each].labels) for each in names]
    for index in product(*map(range, shape)):
        if index not in found:
            raise InputError(f"no row gives {name} for {_place(along, names, index)}")
    return np.array([found[index][0] for index in sorted(found)]).reshape(shape)


def _serving(serving: Array, stations: Axis, labelled: bool) -> Array:
    """Serving stations, given by the labels of the station column, as counts from 0."""
    labels = stations.labels if labelled else serving.tolist()[:1]
    position = {str(label): index for index, label in enumerate(labels)}
    for label in serving.tolist():
        if str(label) not in position:
            raise InputError(f"serving_station is {label!r}, but no row has that station")
    return np.array([position[str(label)] for label in serving.tolist()], int)
