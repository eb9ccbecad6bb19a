"""Coefficient matrices: NumPy arrays while they are small, SciPy CSR arrays beyond.

One sparse operation costs as much as thirty dense ones on a small problem, and importing
`scipy.sparse` costs more than solving one, so sparse storage starts only where it pays.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any
"""A two-dimensional `numpy.ndarray` or `scipy.sparse.csr_array`."""

DENSE_ENTRIES = 100_000


def is_dense(matrix: Matrix) -> bool:
    return isinstance(matrix, np.ndarray)


def dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def sparse(*arguments: Any, **keywords: Any) -> Matrix:
    """Build a `scipy.sparse.csr_array`."""
    from scipy.sparse import csr_array

    return csr_array(*arguments, **keywords)


def from_entries(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Matrix:
    """A matrix with the given entries, which add up where they coincide."""
    if shape[0] * shape[1] > DENSE_ENTRIES:
        return sparse((values, (rows, columns)), shape=shape)
    matrix = np.zeros(shape, values.dtype)
    np.add.at(matrix, (rows, columns), values)
    return matrix


def diagonal(values: Array) -> Matrix:
    size = len(values)
    if size * size > DENSE_ENTRIES:
        return from_entries(values, np.arange(size), np.arange(size), (size, size))
    matrix = np.zeros((size, size), values.dtype)
    matrix.flat[:: size + 1] = values
    return matrix


@lru_cache(maxsize=256)
def identity(size: int) -> Matrix:
    return diagonal(np.ones(size))


def compose(left: Matrix, right: Matrix) -> Matrix:
    """`left @ right`, which is free when `right` is the shared `identity`."""
    height, width = right.shape
    return left if height == width and right is identity(width) else left @ right


def selection(columns: Array, width: int) -> Matrix:
    """The given rows of an identity matrix."""
    count = len(columns)
    return from_entries(np.ones(count), np.arange(count), columns, (count, width))


def scale_rows(matrix: Matrix, factors: Array) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * factors[:, None]
    return sparse(matrix.multiply(factors[:, None]))


def scale_columns(matrix: Matrix, factors: Array) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * factors
    return sparse(matrix.multiply(factors[None, :]))


def kron(left: Matrix, right: Matrix) -> Matrix:
    entries = left.shape[0] * left.shape[1] * right.shape[0] * right.shape[1]
    if entries <= DENSE_ENTRIES:
        return np.kron(dense(left), dense(right))
    from scipy.sparse import kron as sparse_kron

    return sparse_kron(sparse(left), sparse(right), format="csr")


Piece: TypeAlias = tuple[int, int, Matrix]
"""A submatrix, after the row and the column at which it starts."""


def assemble(pieces: Sequence[Piece], shape: tuple[int, int], dtype: Any = float) -> Matrix:
    """Sum submatrices into one matrix."""
    if shape[0] * shape[1] <= DENSE_ENTRIES:
        matrix = np.zeros(shape, dtype)
        for row, column, piece in pieces:
            height, width = piece.shape
            matrix[row : row + height, column : column + width] += dense(piece)
        return matrix
    parts = [(row, column, sparse(piece).tocoo()) for row, column, piece in pieces]
    none = np.zeros(0, np.intp)
    return from_entries(
        np.concatenate([np.zeros(0, dtype), *(part.data for _, _, part in parts)]),
        np.concatenate([none, *(part.row + row for row, _, part in parts)]),
        np.concatenate([none, *(part.col + column for _, column, part in parts)]),
        shape,
    )


def beside(parts: list[Matrix], height: int) -> Matrix:
    """Matrices of one height, side by side."""
    if len(parts) == 1:
        return parts[0]
    if all(map(is_dense, parts)):
        return np.concatenate(parts, axis=1) if parts else np.zeros((height, 0))
    starts = np.cumsum([0, *(part.shape[1] for part in parts)])
    pieces = [(0, start, part) for start, part in zip(starts, parts, strict=False)]
    return assemble(pieces, (height, starts[-1]))


def stored(matrix: Matrix) -> Array:
    """The entries that a matrix stores."""
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.data)


def adjoint(stack: Array) -> Array:
    """The conjugate transpose of each matrix of a stack."""
    return stack.conj().swapaxes(-1, -2)


def unit_rows(array: Array) -> Array:
    """The vectors along the last axis at length 1. Those that are zero stay zero."""
    lengths = np.linalg.norm(array, axis=-1, keepdims=True)
    return np.asarray(array / np.where(lengths > 0, lengths, 1.0))


def squared_modulus(values: Array) -> Array:
    return np.asarray((values * values.conj()).real)
