"""SciPy's and pydata's sparse arrays as their lists of indices and values, and back. Neither library is imported here.

Their own conversions trust an array's pointers and indices, so none is called on a format that has any.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ._types import Array, is_short_float

INT32, INT64 = np.dtype(np.int32), np.dtype(np.int64)
NOT_TAKEN = (
    "only contract, contract_path, gradients, einsum, tensordot and ncon take sparse operands, "
    "and not among BlockTensors"
)


class Structure(NamedTuple):
    shape: tuple[int, ...]
    # The compressed axis of a matrix.
    compressed: int | None
    # The indices along each axis, or the pointers of the compressed one. They are contiguous, and of one signed type.
    lists: list[Array]


class Parts(NamedTuple):
    structure: Structure
    values: Array


def is_pydatas(array: Any) -> bool:
    return isinstance(array, getattr(sys.modules.get("sparse"), "SparseArray", ()))


def _is_scipys(array: Any) -> bool:
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(array)


def is_sparse(array: Any) -> bool:
    return hasattr(type(array), "nnz") and (_is_scipys(array) or is_pydatas(array))


def _parts(shape: Sequence[int], compressed: int | None, lists: Sequence[Any], values: Any, name: str) -> Parts:
    arrays = [np.asarray(each) for each in lists]
    if any(array.ndim != 1 or (array.dtype.kind not in "iu" and array.size) for array in arrays):
        raise ValueError(f"{name} has indices or pointers that are not lists of integers")
    dtype = INT32 if all(np.can_cast(array.dtype, INT32) for array in arrays) else INT64
    usable = [np.require(array, dtype, ["C", "A"]) for array in arrays]
    return Parts(Structure(tuple(map(int, shape)), compressed, usable), np.asarray(values))


def _used(array: Any) -> tuple[Array, Array]:
    """The indices and values of a compressed array, without any room that it has after its last entry."""
    count = max(int(array.indptr[-1]), 0) if len(array.indptr) else 0
    return array.indices[:count], array.data[:count]


def _rows(pointers: Array, rows: int, count: int, name: str) -> Array:
    """The row of each of so many entries."""
    lengths: Array = np.diff(np.asarray(pointers, INT64))
    if len(pointers) != rows + 1 or pointers[0] != 0 or pointers[-1] != count or (lengths < 0).any():
        raise ValueError(f"{name} must have {rows + 1} pointers that ascend from 0 to its {count} entries")
    return np.repeat(np.arange(rows), lengths)


def _of_scipy(array: Any, name: str) -> Parts:
    if array.format == "coo":
        return _parts(array.shape, None, getattr(array, "coords", None) or (array.row, array.col), array.data, name)
    if array.format not in ("csr", "csc", "bsr"):
        return _of_scipy(array.tocsr() if array.format == "dia" else array.tocoo(), name)
    indices, values = _used(array)
    if array.format == "bsr":
        height, width = array.blocksize
        rows = _rows(array.indptr, array.shape[0] // height, len(indices), name)
        # An index that is too large must stay so, and not wrap around.
        columns = np.clip(indices.astype(INT64), -1, array.shape[1] // width)
        places = (
            rows[:, None, None] * height + np.arange(height)[:, None],
            columns[:, None, None] * width + np.arange(width),
        )
        return _parts(array.shape, None, [each.ravel() for each in np.broadcast_arrays(*places)], values.ravel(), name)
    if array.ndim == 1:
        _rows(array.indptr, 1, len(indices), name)
        return _parts(array.shape, None, [indices], values, name)
    compressed = int(array.format == "csc")
    return _parts(
        array.shape, compressed, [indices, array.indptr] if compressed else [array.indptr, indices], values, name
    )


def _unravelled(numbers: Array, shape: Sequence[int]) -> list[Array]:
    """The indices of some positions in row-major order. One that is outside the shape is so along the first axis."""
    later: list[Array] = []
    for length in shape[:0:-1]:
        numbers, index = np.divmod(numbers, max(length, 1))
        later.insert(0, index)
    return [numbers, *later]


def _of_pydata(array: Any, name: str, absent: float) -> Parts:
    if array.fill_value != 0 and array.fill_value != absent:
        raise ValueError(f"{name} has the fill value {array.fill_value}, but an absent entry is an empty sum")
    if not hasattr(array, "indptr"):
        listed = array if hasattr(array, "coords") else array.asformat("coo")
        return _parts(array.shape, None, list(listed.coords), listed.data, name)
    if array.ndim < 2:
        return _parts(array.shape, None, [array.indices] * array.ndim, array.data, name)
    if array.ndim == 2:
        lists = [array.indices, array.indptr] if array.compressed_axes[0] else [array.indptr, array.indices]
        return _parts(array.shape, int(array.compressed_axes[0]), lists, array.data, name)
    first, others = [*array.compressed_axes], [axis for axis in range(array.ndim) if axis not in array.compressed_axes]
    row_shape, column_shape = ([array.shape[axis] for axis in axes] for axes in (first, others))
    rows = _rows(array.indptr, math.prod(row_shape), len(array.indices), name)
    indices = _unravelled(rows, row_shape) + _unravelled(array.indices.astype(INT64), column_shape)
    return _parts(array.shape, None, [indices[at] for at in np.argsort(first + others)], array.data, name)


def take_apart(array: Any, name: str, absent: float) -> Parts:
    """A matrix with compressed rows or columns and a list of coordinates are not copied. `absent` is the empty sum."""
    return _of_pydata(array, name, absent) if is_pydatas(array) else _of_scipy(array, name)


def as_it_lies(array: Any) -> Structure | None:
    """The structure of one of SciPy's matrices in the commonest formats, without a look at its lists."""
    if hasattr(type(array), "nnz") and _is_scipys(array) and len(shape := array.shape) == 2:
        if array.format == "csr":
            return Structure(shape, 0, [array.indptr, array.indices])
        if array.format == "csc":
            return Structure(shape, 1, [array.indices, array.indptr])
        if array.format == "coo":
            return Structure(shape, None, [array.row, array.col])
    return None


def of_result(shape: Sequence[int], pointers: Array | None, indices: list[Array], values: Array) -> Parts:
    """One of the library's sparse results, whose lists are unsigned."""
    dtype = INT32 if max(*shape, len(values)) < 2**31 else INT64
    lists = indices if pointers is None else [pointers, *indices]
    signed = [each.view(dtype) if each.itemsize == dtype.itemsize else each.astype(dtype) for each in lists]
    return Parts(Structure(tuple(shape), None if pointers is None else 0, signed), values)


def put_together(parts: Parts, like: Sequence[Any], absent: float) -> Any:
    """pydata's COO if any of some sparse arrays is pydata's. Otherwise one of SciPy's arrays, or a matrix if all are."""
    (shape, compressed, lists), values = parts
    if any(map(is_pydatas, like)):
        indices = [
            _rows(each, shape[axis], len(values), "") if axis == compressed else each for axis, each in enumerate(lists)
        ]
        coordinates, fill_value = np.array(indices, INT64).reshape(len(shape), len(values)), values.dtype.type(absent)
        return sys.modules["sparse"].COO(coordinates, values, shape, fill_value=fill_value)
    # SciPy has no short floats.
    scipy, values = sys.modules["scipy.sparse"], values.astype("f") if is_short_float(values.dtype) else values
    kind = "matrix" if len(shape) == 2 and all(isinstance(array, scipy.spmatrix) for array in like) else "array"
    if compressed is None:
        return getattr(scipy, f"coo_{kind}")((values, tuple(lists)), shape=shape)
    return getattr(scipy, f"{('csr', 'csc')[compressed]}_{kind}")(
        (values, lists[1 - compressed], lists[compressed]), shape=shape
    )
